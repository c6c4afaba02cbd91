"""A model at one set of parameter values, checked before any number is computed."""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from keyword import iskeyword
from typing import Self

from rpgt.errors import Code, Fault, Faults, Place, advice, listed, shell_word, suggest, worded
from rpgt.expressions.evaluation import Number, Scalars, evaluate, is_undefined, to_machine
from rpgt.expressions.printing import grammar
from rpgt.expressions.tree import ONE, Expr, Name, names_in
from rpgt.model.model import Model
from rpgt.model.requirements import Requirement
from rpgt.model.validation import CONSTANT_RATES, how_to_mean_time, times_in_rates


class Point:
    """A model with values for its parameters. Call it with an expression to evaluate that."""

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
        """Return the value of an expression as a float, or a complex number."""
        if id(expr) not in self._machine:
            self._machine[id(expr)] = to_machine(self(expr))
        return self._machine[id(expr)]

    @property
    def has_complex_step(self) -> bool:
        """Whether some value carries a derivative in its imaginary part."""
        return any(value.imag for value in self.values.values() if value)

    @cached_property
    def zero(self) -> frozenset[Expr]:
        """The rates and shares that vanish here. The numbers are those without them."""
        rates = [rate for diagram in self.model.diagrams for rate in diagram.weights]
        if self.model.counts_units:  # the states may have been listed since it was checked
            self.checked()
        return frozenset(rate for rate in rates if self(rate) == 0)

    @property
    def vanishing(self) -> frozenset[Expr]:
        """The same as `zero`, but for an unlisted plant they are those of its outline."""
        if self.model.is_listed:
            return self.zero
        return frozenset(rate for rate in self.model.outlines[0].weights if self(rate) == 0)

    def checked(self) -> Self:
        """Return this point, or raise if a value is missing or out of its range."""
        model = self.model
        require_values(model, model.diagram_parameters, self.values)
        faults = Faults(model.origin)
        for need in model.requirements:
            if need.what and len(faults) and isinstance(need.expr, Name):
                continue  # already reported by name
            with faults.at(need.place):
                value = self(need.expr).real
                if is_undefined(value) or abs(value) == math.inf or not need.holds(value):
                    faults.add(need.place, self._fault(need, value), Code.OUT_OF_RANGE)
        faults.raise_any()
        for clock, fault in self.faults_of_distributions().items():
            faults.add(Place.entry("clock", clock), fault)
        faults.raise_any()
        return self

    def faults_of_distributions(self) -> dict[str, str]:
        """Return, by clock, what is wrong with a distribution's arguments taken together."""
        distributions = {c: self.model.scope.clocks[c] for c in self.model.clocks}
        found = {
            clock: each.family.fault(*(self.machine(argument).real for argument in each.arguments))
            for clock, each in distributions.items()
            if each.family.fault
        }
        return {clock: fault for clock, fault in found.items() if fault}

    def _fault(self, need: Requirement, value: Number) -> str:
        """Return the sentence that says how a value fails a requirement."""

        def shown(number: Number) -> str:
            return str(self.scalars.mp.nstr(self.scalars.rounded(number), 10)).removesuffix(".0")

        subject = f"{need.what} {grammar(need.expr)}" if need.what else "it"
        if not names_in(need.expr):
            subject = need.what
        values = [f"{n} = {shown(self.values[n])}" for n in names_in(need.expr) if need.what]
        result = "undefined" if is_undefined(value) else shown(value)
        where = f" at {listed(values)}" if values and not isinstance(need.expr, Name) else ""
        return f"{subject} is {result}{where}, but must be {need.must_be}."


def checked_point(
    model: Model, values: Mapping[str, Number], names: Sequence[str], scalars: Scalars | None = None
) -> Point:
    """Return the point with these values, if the measures `names` have all that they need there."""
    point = Point(model, values, scalars)
    require_values(model, model.parameters_of(list(names)), point.values)
    return point.checked()


def require_values(model: Model, names: list[str], values: Mapping[str, Number]) -> None:
    """Refuse to compute while a parameter has no value, or a clock no definite distribution."""
    faults = Faults(model.origin)
    spare = [name for name in model.parameters if name in model.unused] + list(model.measures)
    for name in (name for name in names if values[name] is None):
        setting = _setting(name, "VALUE")
        remedy = advice(
            f"Give it one in the file, or with {setting}.", page="Give it one under Parameters."
        )
        if name in times_in_rates(model.outlines):
            fixed = "If a fixed number is meant, give it another name and a value."
            fault = f"a rate holds {name}, which has no value. {CONSTANT_RATES} {fixed}"
        elif name == "t":
            fault = f"parameter t has no value. {how_to_mean_time(values)}"
            fault += f" If a fixed number is meant, {advice(f'use {setting}', page='give it one')}."
        else:
            fault = f"parameter {name} has no value.{suggest(name, spare, remedy)}"
        faults.add("", Fault(fault, ("parameters", name)), Code.NO_VALUE)
    for clock in model.general_clocks:
        examples = (_setting(clock, d) for d in ("deterministic(5)", "weibull(shape=2, scale=5)"))
        fault = f"clock {clock} has a general distribution, which gives formulas but no numbers."
        remedy = advice(
            f"Choose a distribution, as in {' or '.join(examples)}.",
            page="Choose a distribution under Clocks, such as deterministic(5).",
        )
        faults.add("", Fault(f"{fault} {remedy}", ("clocks", clock)), Code.NO_VALUE)
    faults.raise_any()


def _setting(name: str, value: str) -> str:
    """Return the option or call by which the reader would set `name`, quoted as needed."""
    flag = f"{name}={value}"
    if "(" in value:
        flag, value = shell_word(flag), f'"{value}"'
    argument = f'{{"{name}": {value}}}' if iskeyword(name) else f"{name}={value}"
    return worded(command=f"--set {flag}", python=f"model.set({argument})")


def time_name(model: Model) -> str:
    """Return the name of time in a table: `t`, unless the model has a `t` of its own."""
    return "time" if "t" in model.parameters or "t" in model.constants else "t"
