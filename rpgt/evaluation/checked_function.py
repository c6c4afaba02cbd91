"""The function that `Derivation.lambdify` returns, cross-checked against the linear solve."""

import random
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from functools import lru_cache
from itertools import compress
from typing import NamedTuple

import numpy as np

from rpgt import limits
from rpgt.aliases import Array, Indices, Mask
from rpgt.check import STEADY_STATE, TOLERANCE, Check
from rpgt.engines.method import Answer, Question, chain_of
from rpgt.engines.steady_state.balance_equations import LinearSolve
from rpgt.errors import LimitError, listed
from rpgt.evaluation.formula_check.site import PartsSolver
from rpgt.evaluation.shared_inputs.confirm import confirm_measures, confirm_periods
from rpgt.evaluation.steady_state import compared
from rpgt.expressions.arrays import Arrays
from rpgt.expressions.evaluation import evaluate
from rpgt.expressions.parser import exact
from rpgt.expressions.tree import Expr, Kind, Name, Quantity
from rpgt.formulas.grid_function import GridFunction
from rpgt.formulas.product_form import ProductForms
from rpgt.formulas.step_form import StepForms
from rpgt.model.chain import Chain
from rpgt.model.diagram import Diagram
from rpgt.model.graph import closed_classes
from rpgt.model.model import Model
from rpgt.model.point import Point

Columns = Mapping[str, Array]
_OURS, _IN_FLOATS = "state elimination", "linear solve"
_SEARCHED = 1_000_000
"""How many values a call searches for extremes. More would show in its time."""
_ONE_BY_ONE = 6
"""The most points to check where the floating-point solve does not apply, as with clocks."""
_DENSE_STATES = 200


class CheckedFunction(GridFunction):
    """A `GridFunction` whose first call, and every large one, is cross-checked at a few points.

    `check` is the record so far. Once it disagrees, every call raises `CrossCheckError`.
    """

    def __init__(self, forms: StepForms, names: Sequence[str]) -> None:
        super().__init__(forms, names)
        self._checked_calls, self._trusted = 0, False
        self._parts = None
        if isinstance(forms, ProductForms):
            self._parts = PartsSolver(forms.parts.model, forms.without().is_by_parts)

    def _on_columns(self, columns: Columns, size: int) -> list[Array]:
        outputs = super()._on_columns(columns, size)
        if outputs and size and (size >= limits.CHECKED_CALL or not self._trusted):
            rows = self._sample(columns, outputs, size)
            given = {name: each[rows if len(each) > 1 else [0]] for name, each in columns.items()}
            found = {name: each[rows] for name, each in zip(self.measures, outputs, strict=True)}
            self.check = check = self._compared(given, found, len(rows)) | self.check
            self._checked_calls, self._trusted = self._checked_calls + 1, check.agrees
            check.insist()
        return outputs

    def _sample(self, columns: Columns, outputs: list[Array], size: int) -> list[int]:
        """Choose the points to check: extremes of measures and parameters, the ends, and two more.

        After the first call, a very large one searches only some measures, taking them in turn.
        """
        turn = self._checked_calls % len(outputs)
        arrays = [*outputs[turn:], *outputs[:turn], *columns.values()]
        count = max(_SEARCHED // size, 1 if self._trusted else len(outputs))
        extremes = [int(k) for each in arrays[:count] for k in (each.argmin(), each.argmax())]
        others = random.Random(self._checked_calls).choices(range(size), k=2)
        return list(dict.fromkeys([*extremes[:2], 0, size - 1, *others, *extremes[2:]]))

    def _compared(self, given: Columns, found: Columns, size: int) -> Check:
        """Solve at all the points at once in floats, and exactly at a few where that differs."""
        check, gaps = Check(), np.full(size, np.nan)
        if not (self._parts and any(map(self._parts.applies, self._quantities))):
            gaps = _FloatSolver(self._model, given, size).gaps(found)
        agree = gaps <= TOLERANCE
        agree[0] &= self._trusted  # the first call has one exact solve at least
        if agree.any():
            gap = float(gaps[agree].max())
            check = Check.of(STEADY_STATE, (_OURS, _IN_FLOATS), gap)
            check |= Check(_IN_FLOATS, gap, points=int(agree.sum()))
        unsolved = np.isnan(gaps)
        open_rows = [*np.flatnonzero(~agree & ~unsolved), *np.flatnonzero(unsolved)[:_ONE_BY_ONE]]
        for row in open_rows:
            values = {name: each[row % len(each)] for name, each in given.items()}
            at_row = self._exactly(values, {name: each[row].item() for name, each in found.items()})
            check = at_row | check
        return check if check.compared else Check.of(STEADY_STATE, [_OURS], None)

    def _exactly(self, values: Mapping[str, float], found: Mapping[str, float]) -> Check:
        """Compare with the linear solve at one point, unless that is beyond its reach."""
        point = Point(self._model, {name: exact(value) for name, value in values.items()})
        try:
            answer = self._solved(point)
        except (LimitError, ArithmeticError):
            return Check()
        where = listed((f"{name} = {value:g}" for name, value in values.items()), 30)
        return compared(point, _OURS, found, {}, [answer]).at(where or "the model's own values")

    def _solved(self, point: Point) -> Answer:
        """Solve the linear equations: those of a plant's parts, where the steps go through them."""
        parts, made_of = self._parts, self._model.definitions.quantities
        own = {q: parts.value(point, q) for q in self._quantities if parts and parts.applies(q)}
        confirm_measures(point, [n for n in self.measures if own.keys().isdisjoint(made_of([n]))])
        rest = tuple(quantity for quantity in self._quantities if quantity not in own)
        answer = LinearSolve(confirm_periods).answer(Question(point, rest))
        return answer._replace(values={**answer.values, **own})


class _FloatSolver:
    """Solves the balance equations of small exponential diagrams at several points at once.

    A value is NaN where the solve does not apply. It is far quicker than an exact solve.
    """

    def __init__(self, model: Model, given: Columns, size: int) -> None:
        self._model, self._arrays, self._ones = model, Arrays(), np.ones(size)
        self._known: dict[Expr, Array] = {Name(n): each * self._ones for n, each in given.items()}
        self._solved: dict[Chain, Array] = {}
        self._zero: dict[Diagram, frozenset[Expr]] = {}

    def gaps(self, found: Columns) -> Array:
        """Return at each point the largest relative difference from the measures `found`."""
        with np.errstate(all="ignore"):
            solved = self._model.definitions.evaluate(list(found), self._value, self._arrays)
            ours, theirs = (np.array([x[n] * self._ones for n in found]) for x in (found, solved))
            gaps = np.where(ours == theirs, 0, np.fmin(abs(ours / theirs - 1), 1))
        return np.asarray(np.where(np.isnan(theirs), np.nan, gaps).max(axis=0, initial=0))

    def _value(self, expr: Expr) -> Array:
        if (value := self._known.get(expr)) is None:
            if isinstance(expr, Name):
                value = self._arrays.number(self._model.parameters[expr.name] or Fraction(0))
            elif isinstance(expr, Quantity):
                value = self._quantity(expr)
            else:
                value = evaluate(expr, self._value, self._arrays)
            value = self._known[expr] = value * self._ones
        return value

    def _values(self, exprs: Iterable[Expr]) -> Array:
        return np.array(list(map(self._value, exprs))).reshape(-1, len(self._ones))

    def _quantity(self, quantity: Quantity) -> Array:
        diagram, kind = self._model.diagram(quantity.phase), quantity.kind
        if diagram.clocks or len(diagram.states) > _DENSE_STATES or kind == Kind.TTF_SQUARE:
            return self._ones * np.nan
        if diagram not in self._zero:
            unused = np.asarray(~self._values(diagram.weights).any(axis=1))
            self._zero[diagram] = frozenset(compress(diagram.weights, unused))
        if (chain := chain_of(diagram, self._zero[diagram], kind == Kind.MTSF)) not in self._solved:
            self._solved[chain] = self._times(chain)
        times = self._solved[chain]
        if kind == Kind.MTSF:
            failed = _layout(chain).final
            return np.asarray(~failed @ times / (failed @ times))
        reward = self._model.definitions.reward(quantity)
        states = [*reward.states, *(each.source for each in reward.transitions)]
        rates = self._values([*reward.states.values(), *(each.rate for each in reward.transitions)])
        return np.asarray((times[states] * rates).sum(axis=0) / times.sum(axis=0))

    def _times(self, chain: Chain) -> Array:
        """Return the time in each state, or the entries to a final one, per unit time in the root.

        Counting from one state keeps the digits where failures are rare.
        """
        root, rest, final, arcs, exprs = _layout(chain)
        times, rates = (np.zeros((len(final),) * n + self._ones.shape) for n in (1, 2))
        if root is None:
            return times * np.nan
        np.add.at(rates, arcs, self._values(exprs))
        matrix = -rates[rest[:, None], rest]
        matrix[np.diag_indices(len(rest))] = (rates.sum(axis=1) + final[:, None])[rest]
        try:
            times[rest] = np.linalg.solve(matrix.T, rates[root, rest].T[..., None])[..., 0].T
        except np.linalg.LinAlgError:  # a rate is 0 at some of the points
            return times * np.nan
        times[root] = 1
        return times


class _ChainLayout(NamedTuple):
    """What `_FloatSolver` needs of a chain, whatever the values of its rates."""

    root: int | None
    """The state to count from: the only start before failure, or one of the only closed class."""
    rest: Indices
    final: Mask
    arcs: tuple[Indices, Indices]
    rates: list[Expr]


@lru_cache(maxsize=16)
def _layout(chain: Chain) -> _ChainLayout:
    first, *others = closed_classes(chain.graph, chain.starts)
    root = None if others else min(chain.starts.intersection(first) or first)
    if chain.final:
        root = min(chain.starts) if len(chain.starts) == 1 else None
    rest = np.array([k for k in chain.reachable if k != root], np.intp)
    final = np.array([k in chain.final for k in range(len(chain.exits))])
    arcs = [each for exits in chain.exits for each in exits if each.source != each.target]
    sources, targets = np.array([each[:2] for each in arcs], np.intp).reshape(-1, 2).T
    return _ChainLayout(root, rest, final, (sources, targets), [each.rate for each in arcs])
