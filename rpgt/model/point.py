"""A model at one set of parameter values, checked before any number is computed."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

from rpgt.errors import Faults, listed, suggest
from rpgt.expressions.evaluation import Number, Scalars, evaluate, is_undefined, to_machine
from rpgt.expressions.printing import grammar
from rpgt.expressions.tree import ONE, Call, Expr, Name, Pow, children, names_in

if TYPE_CHECKING:
    from rpgt.model.model import Model

NOT_NEGATIVE, POSITIVE, SHARE, UNITY, COUNT, FINITE = (
    "0 or more",
    "above 0",
    "between 0 and 1",
    "1",
    "a whole number above 0",
    "a finite number",
)


class Requirement(NamedTuple):
    """What an expression of the model must come to for the model to make sense."""

    expr: Expr
    must_be: str
    place: str
    what: str

    def holds(self, value: Number) -> Number:
        """Whether a finite value will do. Works on arrays too."""
        if self.must_be == COUNT:
            return (value > 0) & (value % 1 == 0)
        if self.must_be == UNITY:
            return abs(value - 1) < 1e-14
        if self.must_be == SHARE:
            return (value >= 0) & (value <= 1)
        if self.must_be == FINITE:
            return value == value
        return value > 0 if self.must_be == POSITIVE else value >= 0


def requirements(model: Model) -> list[Requirement]:
    found = list(_of_clocks(model))
    for diagram in model.diagrams:
        for rate, move in diagram.rates.items():
            what = f"the branch of {move.clock}" if move.clock else "the rate"
            found.append(Requirement(rate, NOT_NEGATIVE, diagram.place_of(move), what))
        for total, place in diagram.unit_sums.items():
            found.append(Requirement(total, UNITY, place, "the sum of its branches"))
        for state in {id(state.fuzziness): state for state in diagram.states}.values():
            place = diagram.place(f"state {state.name}")
            found.append(Requirement(state.fuzziness, SHARE, place, "the fuzziness"))
        if diagram.duration is not None:
            found.append(
                Requirement(diagram.duration, NOT_NEGATIVE, diagram.place(), "the duration")
            )
    signed = (name for need in found if need.must_be != FINITE for name in _bases(need.expr))
    own = [Requirement(Name(n), NOT_NEGATIVE, f"parameter {n}", "") for n in dict.fromkeys(signed)]
    return own + found


def _of_clocks(model: Model) -> Iterator[Requirement]:
    for name in model.running_clocks:
        law, place = model.scope.clocks[name], f"clock {name}"
        for key, argument in law.named():
            special = {("lognormal", "mu"): FINITE, ("uniform", "low"): NOT_NEGATIVE}
            special["erlang", "shape"] = COUNT
            must_be = special.get((law.kind, key), POSITIVE)
            yield Requirement(argument, must_be, place, f"the {key}")
        if law.kind == "uniform":
            yield Requirement(law.arguments[1] - law.arguments[0], POSITIVE, place, "high - low")


def _bases(expr: Expr) -> Iterator[str]:
    """The names in an expression, but for those in exponents, which may well be negative."""
    if isinstance(expr, Name):
        yield expr.name
    elif not (isinstance(expr, Call) and expr.function == "exp"):
        for child in (expr.base,) if isinstance(expr, Pow) else children(expr):
            yield from _bases(child)


class Point:
    """Called with an expression in the parameters, it gives the value."""

    def __init__(
        self,
        model: Model,
        values: Mapping[str, Number] | None = None,
        scalars: Scalars | None = None,
    ) -> None:
        self.model = model
        self.values = {**model.parameters, **(values or {})}
        self.scalars = scalars or Scalars()
        # By identity: large diagrams share a few expressions, and hashing a tree is slow.
        self._known: dict[int, tuple[Expr, Number]] = {id(ONE): (ONE, Fraction(1))}
        self._machine: dict[int, float | complex] = {}

    def __call__(self, expr: Expr) -> Number:
        if id(expr) not in self._known:
            self._known[id(expr)] = expr, evaluate(expr, self._parameter, self.scalars)
        return self._known[id(expr)][1]

    def _parameter(self, node: Expr) -> Number:
        assert isinstance(node, Name)
        if self.values[node.name] is None:
            require_values(self.model, [node.name], self.values)
        return self.values[node.name]

    def machine(self, expr: Expr) -> float | complex:
        if id(expr) not in self._machine:
            self._machine[id(expr)] = to_machine(self(expr))
        return self._machine[id(expr)]

    @cached_property
    def zero(self) -> frozenset[Expr]:
        """The rates that vanish here. The numbers are those of the diagram without them."""
        rates = (rate for diagram in self.model.diagrams for rate in diagram.rates)
        return frozenset(rate for rate in rates if self(rate) == 0)

    def checked(self) -> Point:
        """This point, unless a value is missing or makes no sense."""
        model = self.model
        require_values(model, model.diagram_parameters, self.values)
        faults = Faults(model.origin)
        for need in model.requirements:
            if need.what and len(faults) and isinstance(need.expr, Name):
                continue  # already reported by name
            with faults.at(need.place):
                value = self(need.expr).real
                if is_undefined(value) or abs(value) == math.inf or not need.holds(value):
                    faults.add(need.place, self._fault(need, value))
        faults.raise_any()
        return self

    def _fault(self, need: Requirement, value: Number) -> str:
        def shown(number: Number) -> str:
            return str(self.scalars.mp.nstr(self.scalars.rounded(number), 10)).removesuffix(".0")

        subject = f"{need.what} {grammar(need.expr)}" if need.what else "it"
        if not names_in(need.expr):
            subject = need.what
        values = [f"{n} = {shown(self.values[n])}" for n in names_in(need.expr) if need.what]
        result = "undefined" if is_undefined(value) else shown(value)
        where = f" at {listed(values)}" if values and not isinstance(need.expr, Name) else ""
        return f"{subject} is {result}{where}, but must be {need.must_be}."


def require_values(model: Model, names: list[str], values: Mapping[str, Number]) -> None:
    """Refuse to compute numbers while a parameter has no value or a clock no law."""
    faults = Faults(model.origin)
    spare = [name for name in model.parameters if name in model.unused] + list(model.measures)
    for name in (name for name in names if values[name] is None):
        remedy = f"Give it one in the file, or with --set {name}=VALUE."
        faults.add("", f"parameter {name} has no value.{suggest(name, spare, remedy)}")
    for clock in model.general_clocks:
        faults.add(
            "",
            f"clock {clock} has a general law, which gives formulas but no numbers. Choose a law, "
            f"as in --set '{clock}=deterministic(5)' or --set '{clock}=weibull(shape=2, scale=5)'.",
        )
    faults.raise_any()
