"""Reading [uncertainty]: a distribution or a fuzzy number for each uncertain parameter."""

from collections.abc import Collection, Sequence
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

from rpgt.errors import Code, Fault, Faults, ModelError, Place, listed, quoted, suggest
from rpgt.expressions.evaluation import constant_value, to_float, to_fraction
from rpgt.expressions.parser import exact, parse_call
from rpgt.expressions.printing import grammar
from rpgt.expressions.tree import Expr, names_in
from rpgt.model.distributions.distribution import Distribution, known_kinds, parse_distribution
from rpgt.model.requirements import requirements
from rpgt.model.scope import Scope, plain
from rpgt.model.sections import Table, declared

_FORMS = {
    "interval": ((2,), "interval(low, high)"),
    "fuzzy": ((3, 4), "fuzzy(low, likeliest, high), or with four numbers for a trapezoid"),
}
_EXAMPLES = '"gamma(shape=4, rate=40)", "interval(0.8, 1.2)" or "fuzzy(0.8, 1, 1.2)"'
_Given = Sequence[tuple[str | None, Expr]]


class Fuzzy(NamedTuple):
    """A trapezoidal fuzzy number. Triangles and intervals are special cases."""

    corners: tuple[Fraction, Fraction, Fraction, Fraction]

    def cut(self, level: float | Fraction) -> tuple[Fraction, Fraction]:
        """Return the alpha-cut: the range of values whose membership is at least `level`."""
        (a, b, c, d), share = self.corners, level if isinstance(level, Fraction) else exact(level)
        return a + share * (b - a), d - share * (d - c)


class Probability(NamedTuple):
    """A parameter's distribution, with its arguments as numbers. It may also be a beta."""

    law: Distribution
    arguments: tuple[float, ...]


def read_uncertainty(
    source: Table, scope: Scope, parameters: Collection[str], faults: Faults
) -> dict[str, Fuzzy | Probability]:
    """Read [uncertainty], and return each parameter's distribution or fuzzy number."""
    found = {}
    for name, typed, value in declared(source, "uncertainty", faults):
        with faults.at(Place(f"uncertainty of {typed}", "uncertainty", typed)):
            _require_parameter(name, scope, parameters)
            found[name] = _entry(value)
    return found


def _require_parameter(name: str, scope: Scope, parameters: Collection[str]) -> None:
    if name in scope.clocks:
        raise ModelError(
            "it is a clock. Give its distribution parameters, as in weibull(shape=k, scale=d), "
            "and give the uncertainty of those."
        )
    if name in scope.constants:
        raise ModelError("it is a constant, which shapes the diagram. Sweep it instead.")
    if name in scope.defined:
        raise ModelError("it is defined by an expression. Give the uncertainty of its parts.")
    if name not in parameters:
        choice = suggest(name, parameters, f"There are {listed(parameters, 20)}.")
        raise ModelError(f"no parameter has that name.{choice}")


def _entry(value: object) -> Fuzzy | Probability:
    if not isinstance(value, str) or "(" not in value:
        raise ModelError(f"write it in quotes, as {_EXAMPLES}, not {quoted(value)}.")
    name, given = parse_call(value)
    if (kind := name.lower()) in _FORMS:
        return _fuzzy(kind, given)
    if kind == "beta":
        return _beta(given)
    known = [*(kind for kind in known_kinds() if kind != "general"), "beta", *_FORMS]
    if kind not in known:
        choice = suggest(kind, known, f"There are {listed(known, len(known))}.")
        raise ModelError(f"there is no distribution {name}.{choice}")
    return _probability(parse_distribution(value).read_by(plain))


def _number(expr: Expr) -> Fraction:
    value = constant_value(plain(expr, variables=names_in(expr)))
    if not abs(to_float(value)) < 1e300:
        raise ModelError(f"{grammar(expr)} is not a finite number. Give one.")
    return to_fraction(value)


def _fuzzy(kind: str, given: _Given) -> Fuzzy:
    counts, form = _FORMS[kind]
    if len(given) not in counts or any(key for key, _ in given):
        raise ModelError(f"write {form}, with no names and with decimal points.")
    values = [_number(expr) for _, expr in given]
    if any(a > b for a, b in pairwise(values)):
        raise ModelError(f"its numbers must rise from left to right. Write {form}.")
    low, high = values[0], values[-1]
    middle = values[1:-1] or values
    return Fuzzy((low, middle[0], middle[-1], high))


def _beta(given: _Given) -> Probability:
    if sorted(str(key) for key, _ in given) != ["a", "b"]:
        raise ModelError("write beta(a=..., b=...), naming both arguments.")
    values = [float(_number(dict(given)[key])) for key in "ab"]
    if min(values) <= 0:
        raise ModelError("a and b must be above 0.")
    return Probability(Distribution("beta"), tuple(values))


def _probability(distribution: Distribution) -> Probability:
    arguments = tuple(float(_number(argument)) for argument in distribution.arguments)
    for need in requirements((), {"": distribution}):
        if not need.holds(value := _number(need.expr)):
            fault = f"{need.what} is {float(value):g}, but must be {need.must_be}."
            raise ModelError(Fault(fault, code=Code.OUT_OF_RANGE))
    if distribution.family.fault and (fault := distribution.family.fault(*arguments)):
        raise ModelError(fault)
    return Probability(distribution, arguments)
