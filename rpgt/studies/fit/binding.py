"""Find which parameter or clock of a model each name in a log stands for.

To tell how a parameter is used, the rates are multiplied out into terms. A parameter that is a term
by itself, times any number, is a rate. One whose reciprocal is such a term is a mean time. Whatever
multiplies those is only a factor, which times cannot give.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

from rpgt.errors import Faults, ModelError, listed, located, quoted, suggest
from rpgt.expressions import tree
from rpgt.expressions.names import canonical
from rpgt.expressions.printing import grammar
from rpgt.expressions.tree import ONE, Add, Expr, Mul, Name, Num, Pow, names_in
from rpgt.model.diagram import Diagram
from rpgt.model.model import Model

_MOST_TERMS = 1_000
_SMALL_POWERS: dict[Expr, int] = {tree.number(n): n for n in range(2, 21)}
_RENAME = "Name the rows after the rate or the clock whose times they are."


class _Term(NamedTuple):
    """One term of a multiplied-out rate, with the power of each name in it."""

    rate: Expr
    """The whole of which it is a term."""
    powers: dict[str, Fraction | None]
    """None for a name inside a function, or inside a sum that cannot be multiplied out."""
    negative: bool


class Roles:
    """How a model uses each parameter: as a rate, as a mean time, or as neither."""

    def __init__(self, model: Model) -> None:
        self._model = model

    def of(self, name: str) -> str:
        """Return a parameter's role, "rate" or "mean". Raise `ModelError` if it has neither."""
        self._refuse_other_uses(name)
        terms = self._terms.get(name)
        if not terms:
            raise ModelError(
                f"{name} is in none of the model's rates, so times cannot give it. {_RENAME}"
            )
        power = terms[0].powers[name]
        for term in terms:
            is_lone = len(term.powers) == 1
            if power not in (1, -1) or term.powers[name] != power or (is_lone and term.negative):
                raise ModelError(
                    f"in {quoted(grammar(term.rate))}, {name} is not simply a rate or a mean "
                    f"time, so times cannot give it. {_RENAME}"
                )
        if name not in self._lone:
            self._require_shared_out(name, terms)
        return "rate" if power == 1 else "mean"

    def timed(self) -> list[str]:
        """Return the parameters and clocks that can be fitted to times."""
        found = []
        for name in self._model.parameters:
            with suppress(ModelError):
                self.of(name)
                found.append(name)
        scope = self._model.scope
        return found + [clock for clock in scope.clocks if clock not in scope.copies]

    def _refuse_other_uses(self, name: str) -> None:
        for clock, distribution in self._model.scope.clocks.items():
            if distribution.kind != "exponential" and name in names_in(*distribution.arguments):
                own = self._model.scope.original(clock)
                raise ModelError(
                    f"{name} is an argument of the clock {own}, which is {distribution}. "
                    f"Name its rows {own}, and the whole distribution is fitted."
                )
        if use := self._other_uses.get(name):
            raise ModelError(f"{name} is in {use}, so times cannot give it. {_RENAME}")

    def _require_shared_out(self, name: str, terms: list[_Term]) -> None:
        """Refuse a name that is only in products such as p*x, unless p is known to be a factor."""
        rate = quoted(grammar(terms[0].rate))
        others = {other for term in terms for other in term.powers} - {name}
        if rates := sorted(others & self._lone):
            raise ModelError(
                f"in {rate}, {name} is a factor of {rates[0]}, so times cannot give it. {_RENAME}"
            )
        factors = {other for lone in self._lone for t in self._terms[lone] for other in t.powers}
        is_known = others <= factors - self._lone and name not in factors
        if not is_known and not self._is_split(name):
            raise ModelError(
                f"{name} stands only in products such as {rate}, so it is not clear that the "
                "times give it. Make the product one parameter, and name the rows after that."
            )

    @property
    def _diagrams(self) -> Sequence[Diagram]:
        """The diagrams, or a large plant's outline if that has every rate."""
        return self._model.diagrams if self._model.counts_units else self._model.outlines

    def _is_split(self, name: str) -> bool:
        """Return whether a state splits this rate, as into p*x and q*x where p + q = 1."""
        values = {n: Num(value) for n, value in self._model.parameters.items() if value is not None}
        values[name] = ONE
        for diagram in self._diagrams:
            shares: dict[int, list[Expr]] = defaultdict(list)
            for transition in diagram.kinds_of_transition:
                parts = (term for term in tree.terms_of(transition.rate) if name in names_in(term))
                shares[transition.source] += (tree.coefficient(part)[1] for part in parts)
            for own in {tuple(own) for own in shares.values() if len(own) > 1}:
                if tree.substitute(tree.add(own), values) == ONE:
                    return True
        return False

    @cached_property
    def _terms(self) -> dict[str, list[_Term]]:
        """The terms that hold each name."""
        model, found = self._model, defaultdict(list)
        transitions = (each for diagram in self._diagrams for each in diagram.kinds_of_transition)
        rates = dict.fromkeys(each.rate for each in transitions if not each.clock)
        for clock, distribution in model.scope.clocks.items():
            if distribution.kind == "exponential" and clock not in model.unused:
                rates[distribution.arguments[0]] = None
        for rate in rates:
            for part in _multiplied_out(rate):
                term = _Term(rate, _powers(part), tree.is_negative(part))
                for name in term.powers:
                    found[name].append(term)
        return dict(found)

    @cached_property
    def _lone(self) -> set[str]:
        """The parameters that make up some term by themselves."""
        return {n for n, terms in self._terms.items() if any(len(t.powers) == 1 for t in terms)}

    @cached_property
    def _other_uses(self) -> dict[str, str]:
        return {name: use for use, expr in self._not_rates() for name in names_in(expr)}

    def _not_rates(self) -> Iterator[tuple[str, Expr]]:
        for diagram in self._diagrams:
            branches = {(t.clock, t.rate) for t in diagram.kinds_of_transition if t.clock}
            for clock, branch in branches:
                yield f"a branch of the clock {self._model.scope.original(clock)}", branch
            yield from (("probabilities that add up to 1", total) for total in diagram.unit_sums)
            yield from (("an initial state's probability", p) for p in diagram.start.values())
            yield from (("a state's fuzziness", s.fuzziness) for s in diagram.kinds_of_state)
            if diagram.duration is not None:
                yield f"the duration of phase {diagram.phase}", diagram.duration


def _multiplied_out(expr: Expr) -> list[Expr]:
    if isinstance(expr, Add):
        return [part for term in expr.terms for part in _multiplied_out(term)]
    if isinstance(expr, Pow) and isinstance(expr.base, Add) and expr.exponent in _SMALL_POWERS:
        return _multiplied_out(Mul((expr.base,) * _SMALL_POWERS[expr.exponent]))
    if not isinstance(expr, Mul):
        return [expr]
    products: list[Expr] = [ONE]
    for parts in map(_multiplied_out, expr.factors):
        if len(products) * len(parts) > _MOST_TERMS:
            return [expr]
        products = list(tree.terms_of(tree.add(p * part for p in products for part in parts)))
    return products


def _powers(term: Expr) -> dict[str, Fraction | None]:
    found: dict[str, Fraction | None] = {}
    for factor in tree.factors_of(term):
        base, power = (factor.base, factor.exponent) if isinstance(factor, Pow) else (factor, ONE)
        if isinstance(base, Name) and isinstance(power, Num) and base.name not in found:
            found[base.name] = power.value
        else:
            found |= dict.fromkeys(names_in(factor))
    return found


class Binding(NamedTuple):
    """The parameter or clock of a model that some times in a log are about."""

    name: str
    role: str
    """For a parameter "rate" or "mean", by how the model uses it. Otherwise "clock"."""
    family: str
    """The name of its distribution in the model, which is "exponential" for a parameter."""


def bindings(model: Model, names: Collection[str]) -> dict[str, Binding]:
    """Return the binding of each name in a log. If `names` maps to records, errors give rows."""
    faults, roles = Faults(), Roles(model)
    found: dict[str, Binding] = {}
    for name in names:
        place = getattr(names[name], "place", "") if isinstance(names, Mapping) else ""
        row = located(place).sentence  # the last part of the place; a log with no names needs none
        with faults.at(place if name else place.removesuffix(f": {row}")):
            binding = _binding(model, roles, name)
            for other, earlier in found.items():
                _refuse_overlap(model, (other, earlier), (name, binding))
            found[name] = binding
    faults.raise_any()
    return found


def _binding(model: Model, roles: Roles, written: str) -> Binding:
    name, scope = canonical(written), model.scope
    if name in scope.clocks and name not in scope.copies:
        return Binding(name, "clock", scope.clocks[name].kind)
    if name in model.parameters:
        return Binding(name, roles.of(name), "exponential")
    timed = roles.timed()
    choice = f"Times can be about {listed(timed, 20)}." if timed else ""
    if not name:
        fault = "the log does not say what its times are about. Add a column name, with the "
        raise ModelError(f"{fault}model's parameter or clock on each row. {choice}".strip())
    if name in scope.defined:
        parts = [part for part in names_in(scope.defined[name]) if part in timed]
        other = f"Name these rows {parts[0]} if they are its times, or give" if parts else "Give"
        raise ModelError(
            f"the model fixes {name} as {quoted(grammar(scope.defined[name]))}, so it cannot be "
            f"fitted. {other} it a number of its own under [parameters]."
        )
    if own := _of_unit(model, name, timed):
        raise ModelError(
            f"{written} is a unit, and the name must say which of its times this is. "
            f"Write the parameter or clock: {listed(own)}."
        )
    hint = suggest(name, timed, choice)
    raise ModelError(
        f"{model.origin or 'the model'} has no parameter or clock {quoted(written)}.{hint}"
    )


def _of_unit(model: Model, name: str, timed: Collection[str]) -> list[str]:
    """Return the rates and clocks of the unit with this name, if there is one."""
    units = model.plant.units if model.plant else ()
    named = (unit for unit in units if canonical(unit.name).lower() == name.lower())
    rates = (transition.rate for unit in named for transition in unit.transitions)
    return [used for used in names_in(*rates) if used in timed]


def _refuse_overlap(model: Model, *pair: tuple[str, Binding]) -> None:
    """Refuse two sets of times that would both decide one value."""
    (first, one), (second, other) = pair
    clocks = model.scope.clocks
    uses = [names_in(*clocks[b.name].arguments) if b.role == "clock" else [] for b in (one, other)]
    if one.name == other.name or one.name in uses[1] or other.name in uses[0]:
        fault = f"{first} and {second} would both decide one rate. Give their rows one name."
        raise ModelError(fault)
