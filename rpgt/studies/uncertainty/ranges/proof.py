"""Prove that a measure nowhere passes the ends that the search has found.

On a face of the box where some rate vanishes the diagram is another, and needs its own proof.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import cache
from itertools import product

from rpgt import limits
from rpgt.errors import LimitError
from rpgt.evaluation.checked_forms import for_formulas
from rpgt.expressions import tree
from rpgt.expressions.identities import always_zero
from rpgt.expressions.parser import exact
from rpgt.expressions.tree import ONE, ZERO, Add, Expr, Mark, Mul, Name, Num, Pow
from rpgt.formulas.closed.form import closed_forms
from rpgt.formulas.step_form import StepForms
from rpgt.formulas.steps import Steps
from rpgt.formulas.transforms import Transforms
from rpgt.model.chain import OverlapError
from rpgt.model.model import Model
from rpgt.studies.uncertainty.ranges.box import Box, Budget, Claim, Ends, UnprovedError
from rpgt.studies.uncertainty.ranges.enclosures import BallProver, is_smooth, is_surely_positive
from rpgt.studies.uncertainty.ranges.rational import RationalProver

MOST_FACES = 16
Pins = tuple[tuple[str, Fraction], ...]
"""Parameters that are held at an end."""
TOLERANCE = Fraction(1, 10**9)
"""A proved end is the true one to within this share of itself."""
WORK = 3_000_000
"""For each measure, over all levels."""
_MOST_STEPS = 1_500
_TERMS_ON_BALLS = 300
End = tuple[float, Mapping[str, float]]
"""A measure's value, and the point where it has it."""
_Prover = RationalProver | BallProver


def faces(rates: Iterable[Expr], ends: Ends) -> list[Pins]:
    """Return the box and its faces where a rate is 0. Raise `UnprovedError` if one is 0 inside."""
    choices: dict[str, list[Pins]] = {}
    for name, end in sorted({pin for rate in rates for pin in _zeros(rate, ends)}):
        choices.setdefault(name, [()]).append(((name, end),))
    if 2 ** len(choices) > MOST_FACES:
        raise UnprovedError
    return [sum(chosen, ()) for chosen in product(*choices.values())]


def _zeros(expr: Expr, ends: Ends) -> Iterator[tuple[str, Fraction]]:
    """Yield the ends of ranges at which the expression may be 0. Elsewhere it is positive."""
    if is_surely_positive(expr, ends):
        return
    if line := _line(expr):
        name, slope, constant = line
        least, greatest = sorted(ends[name], key=lambda end: slope * end)
        if slope * least + constant < 0 or slope * greatest + constant <= 0:
            raise UnprovedError
        yield from [(name, least)] if slope * least + constant == 0 else []
    elif isinstance(expr, Add | Mul):
        for part in expr.terms if isinstance(expr, Add) else expr.factors:
            yield from _zeros(part, ends)
    elif isinstance(expr, Pow) and isinstance(expr.exponent, Num) and expr.exponent.value > 0:
        yield from _zeros(expr.base, ends)
    else:
        raise UnprovedError


def _line(expr: Expr) -> tuple[str, Fraction, Fraction] | None:
    """Return the name, slope and constant of an expression such as 1 − p, or else None."""
    parts = tree.split_linear(expr, lambda node: isinstance(node, Name)) or {}
    numbers = {key: value.value for key, value in parts.items() if isinstance(value, Num)}
    names = [key for key in parts if isinstance(key, Name)]
    if len(names) != 1 or len(numbers) < len(parts):
        return None
    return names[0].name, numbers[names[0]], numbers.get(ONE, Fraction(0))


class Proofs:
    """The proofs of the ranges of steady-state measures, in boxes within the `widest`."""

    def __init__(self, model: Model, names: Sequence[str], widest: Box) -> None:
        forms = StepForms(for_formulas(model, model.definitions.quantities(names)))
        known = {n: v for n, v in model.parameters.items() if n not in widest.ends}
        known |= {name: low for name, (low, high) in widest.ends.items() if low == high}
        fixed = {name: value for name, value in known.items() if value is not None}
        self._budgets = {name: Budget(WORK) for name in names}
        self._face = cache(lambda pins: _Face(forms, fixed | dict(pins)))

    def prove(self, name: str, box: Box, low: End, high: End) -> None:
        """Prove that `low` and `high` are a measure's extremes, or raise `UnprovedError`."""
        if not math.isfinite(low[0]) or not math.isfinite(high[0]):
            raise UnprovedError
        budget = self._budgets[name]
        budget.allow_half()
        pinned = faces(self._face(()).rates, box.ends)
        provers = {pins: self._face(pins).prover(name, budget) for pins in pinned}
        for sign, (value, at) in ((1, low), (-1, high)):
            found, point = Fraction(value), {n: exact(x) for n, x in at.items()}
            slack = abs(found) * TOLERANCE
            # The formula must give the value that was cross-checked.
            holding = (pins for pins in provers if all(at[n] == float(end) for n, end in pins))
            own = provers[max(holding, key=len)].value(point)
            if own is None or abs(own - found) > slack:
                raise UnprovedError
            for pins, prover in provers.items():
                try:
                    prover.prove(Claim(box.ends, sign, sign * found - slack))
                except UnprovedError as failure:
                    witness = failure.witness and {**failure.witness, **dict(pins)}
                    raise UnprovedError(witness) from None


class _Face:
    """The diagram and its formulas when some parameters have `fixed` values."""

    def __init__(self, forms: StepForms, fixed: Mapping[str, Fraction]) -> None:
        self._model = forms.model
        self._fixed: dict[str, Expr] = {name: Num(value) for name, value in fixed.items()}
        rates = {w: self._fix(w) for diagram in self._model.diagrams for w in diagram.weights}
        self.rates = {rate for rate in rates.values() if rate != ZERO}
        self._form = forms.without(frozenset(w for w, rate in rates.items() if rate == ZERO))
        self._provers: dict[str, _Prover | None] = {}

    def prover(self, name: str, budget: Budget) -> _Prover:
        if name not in self._provers:
            self._provers[name] = None
            with suppress(LimitError, OverlapError):
                self._provers[name] = _prover(self._steps(name), budget)
        if (prover := self._provers[name]) is None:
            raise UnprovedError
        return prover

    def _fix(self, expr: Expr) -> Expr:
        return tree.substitute(expr, self._fixed)

    def _steps(self, name: str) -> Steps:
        """Return a measure's steps, with formulas for integrals and numbers for what is fixed."""
        steps = self._form.of_measures([name])
        if len(steps.definitions) > _MOST_STEPS:
            raise UnprovedError
        known = dict(steps.definitions)
        if integrals := self._form.integrals(self._model.definitions.quantities([name])):
            transforms = Transforms(
                self._model, self._form.letters, lambda e: always_zero(self._fix(e)), self._fixed
            )
            known |= transforms.definitions(integrals)
        known = {symbol: self._fix(expr) for symbol, expr in known.items()}
        return Steps.leading_to(map(self._fix, steps.results), known)


def _prover(steps: Steps, budget: Budget) -> _Prover | None:
    """Return the prover that suits these steps, or None if there is none."""
    if any(type(leaf) is Mark for leaf in steps.inputs):
        return None  # an integral with no formula
    if not all(map(is_smooth, steps.expressions)):
        return None
    nodes = (node for expr in steps.expressions for node in tree.walk(expr))
    is_rational = not any(map(tree.is_irrational, nodes))
    with suppress(LimitError):
        (closed,) = closed_forms(steps, limits.TERMS if is_rational else _TERMS_ON_BALLS)
        if closed.special is not None:
            return None
        # What has cancelled in a closed form cannot widen a ball.
        reduced = None if is_rational else Steps((), (closed.expr,))
        return BallProver(reduced, budget) if reduced else RationalProver(closed, budget)
    return BallProver(steps, budget)
