"""The doubles of a PRISM file that cannot stay symbols at the values that they have.

PRISM knows only numbers. So it allows a negative double in a rate, and never follows a branch of
rate 0, even one that would leave a variable's range. Here a parameter in a rate stands for any
positive number. Such doubles therefore become fixed numbers: a new value builds the diagram anew,
and no formula or sweep can carry them to where the diagram would be another.
"""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from fractions import Fraction

from rpgt.errors import Faults, ModelError, ModelWarning, listed, located
from rpgt.expressions.identities import always_zero
from rpgt.expressions.names import canonical
from rpgt.expressions.parser import parse
from rpgt.expressions.printing import as_decimal, grammar
from rpgt.expressions.tree import Expr, Name, names_in, number, substitute
from rpgt.formats.toml import Source
from rpgt.model.model import Model
from rpgt.model.overrides import overridden, read_settings
from rpgt.model.scope import read_scope
from rpgt.model.sections import table_at, tables_at

Numbers = Mapping[str, Fraction]
_NEGATIVE = "a symbol in a rate cannot be negative"


def with_fixed_doubles(
    source: Source, values: Mapping[str, object], origin: str, build: Callable[[Source], Model]
) -> Model:
    """Build the model, with no more doubles fixed than it needs. `build` sets the `values`."""
    fixed: dict[str, Fraction] = {}
    try:
        model = build(source)
    except ModelError:
        known, rates = _values_and_rates(source, values)
        zero = {name: known[name] for rate in rates for name in _making_zero(rate, known)}
        negative = _negative(names_in(*rates), known)
        if not (fixed := zero | negative):
            raise
        model = build(_fixing(source, fixed))
        _tell(zero, "PRISM leaves out a branch of rate 0", origin)
        _tell(negative, _NEGATIVE, origin)
    if negative := _negative(_not_negative(model), model.parameters):
        model = build(_fixing(source, fixed | negative))
        _tell(negative, _NEGATIVE, origin)
    return model


def _negative(names: Iterable[str], values: Mapping[str, Fraction | None]) -> dict[str, Fraction]:
    """Return those of the names that have a negative value. They are read only if one may."""
    negative = {name: value for name, value in values.items() if value and value < 0}
    return {name: negative[name] for name in names if name in negative} if negative else {}


def _not_negative(model: Model) -> Iterator[str]:
    """Yield each parameter that must not be negative. A negative rate stays an error."""
    for need in model.requirements:
        if isinstance(need.expr, Name) and not need.what:
            yield need.expr.name


def _values_and_rates(source: Source, values: Mapping[str, object]) -> tuple[Numbers, list[Expr]]:
    """Return the parameters' values and the rules' rates. Nothing, if the source is at fault."""
    faults = Faults()
    try:
        scope = read_scope(source, faults)
        settings = read_settings(values, scope, scope.defaults, faults)
        scope = read_scope(overridden(source, settings), faults)
        known = {name: value for name, value in scope.defaults.items() if value is not None}
        rates = (parse(rule["rate"]) for rule in tables_at(source, "rules"))
        return known, [substitute(rate, scope.defined) for rate in rates]
    except ModelError:
        return {}, []


def _making_zero(rate: Expr, known: Numbers) -> list[str]:
    """Return a few names whose values make the rate 0, as p = 1 does for (1 - p)*lambda."""

    def is_zero(names: list[str]) -> bool:
        return always_zero(substitute(rate, {name: number(known[name]) for name in names}))

    names = [name for name in names_in(rate) if name in known]
    if not is_zero(names):
        return [name for name in names if known[name] == 0]  # it may be 0 in some states
    for name in list(names):
        if is_zero(fewer := [other for other in names if other != name]):
            names = fewer
    return names


def _fixing(source: Source, fixed: Numbers) -> Source:
    """Return the source with these parameters, and those made from them, among its formulas."""
    given = table_at(source, "parameters")
    spelt = {canonical(name): name for name in given}
    numbers: Source = {spelt.get(n, n): grammar(as_decimal(value)) for n, value in fixed.items()}
    parameters = {n: value for n, value in given.items() if n not in numbers}
    while made := [
        name
        for name, value in parameters.items()
        if value != "" and {*map(canonical, numbers)}.intersection(names_in(parse(value)))
    ]:
        numbers |= {name: parameters.pop(name) for name in made}
    formulas = {**table_at(source, "formulas"), **numbers}
    return source | {"parameters": parameters, "formulas": formulas}


def _tell(fixed: Numbers, reason: str, origin: str) -> None:
    if not fixed:
        return
    numbers = listed(f"{name} = {grammar(as_decimal(value))}" for name, value in fixed.items())
    note = (
        f"{numbers} is taken as a fixed number, since {reason}. "
        "It can be set, but is no symbol in formulas and cannot be swept."
    )
    warnings.warn(located(origin, note), ModelWarning, stacklevel=5)
