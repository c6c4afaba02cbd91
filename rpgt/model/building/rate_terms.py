"""Splitting a transition's expression into terms: a plain rate, and a branch of each clock."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from rpgt.errors import Faults, ModelError, Place, quoted
from rpgt.expressions import tree
from rpgt.expressions.identities import always_zero
from rpgt.expressions.printing import grammar
from rpgt.expressions.tree import ONE, ZERO, Add, Call, Expr, Name, Pow, is_negative, walk
from rpgt.model.diagram import Transition
from rpgt.model.distributions.distribution import Distribution
from rpgt.model.grouping import grouped
from rpgt.model.scope import Scope


class RateTerm(NamedTuple):
    """A plain rate, or else the probability of this branch when a clock ends."""

    rate: Expr
    clock: str | None


def rate_terms(expr: Expr, clocks: Mapping[str, Distribution]) -> tuple[RateTerm, ...]:
    """Split an expression such as `p*repair + theta` into its terms that are not zero."""
    parts = tree.split_linear(expr, lambda node: isinstance(node, Name) and node.name in clocks)
    if parts is None:
        raise ModelError(
            f"in {quoted(grammar(expr))} a clock is not simply multiplied by a probability. "
            'Write "repair", "p*repair" or "repair + theta".'
        )
    found = []
    for clock, rate in parts.items():
        powers = (node for node in walk(rate) if isinstance(node, Pow))
        if any(node.base == ZERO and is_negative(node.exponent) for node in powers):
            raise ModelError("the rate divides by zero.")
        if plainly_negative(rate):
            raise ModelError(f"the rate {grammar(rate)} is negative. A rate is 0 or more.")
        if rate != ZERO:
            found.append(RateTerm(rate, clock.name if isinstance(clock, Name) else None))
    return tuple(found)


def plainly_negative(rate: Expr) -> bool:
    """Return whether a rate is negative for all positive parameters, by its form alone."""
    inner = (node for term in tree.terms_of(rate) for node in walk(term))
    return all(map(is_negative, tree.terms_of(rate))) and not any(
        isinstance(node, Add | Call) or (isinstance(node, Pow) and is_negative(node.base))
        for node in inner
    )


def is_unit_sum(total: Expr) -> bool:
    """Return whether a sum of probabilities is 1 for all values of the parameters."""
    return total == ONE or always_zero(total - 1)


def is_open_sum(total: Expr, scope: Scope) -> bool:
    """Return whether a sum depends on parameters that have values, and so is checked later."""
    names = tree.names_in(total)
    return bool(names) and all(scope.defaults.get(name) is not None for name in names)


def branch_sums(
    transitions: Iterable[Transition],
    names: Sequence[str],
    scope: Scope,
    faults: Faults,
    for_several: str = "For several units under repair at once, use a clock for each.",
) -> dict[Expr, Place]:
    """Check that each clock's branches add up to 1, and return the sums that depend on values."""
    branches = grouped((t for t in transitions if t.clock), lambda t: (t.source, t.clock))
    firsts: dict[tuple[Expr, ...], Transition] = {}
    for group in branches.values():
        firsts.setdefault(tuple(each.rate for each in group), group[0])
    open_sums: dict[Expr, Place] = {}
    for parts, first in firsts.items():
        total, clock = tree.add(parts), first.clock
        where = Place(f"clock {clock} in state {names[first.source]}", *first.rule.path, "rate")
        if is_unit_sum(total):
            continue
        if is_open_sum(total, scope):
            open_sums[total] = faults.place / where
        else:
            faults.add(
                where,
                f"its branches add up to {grammar(total)}, not 1. Share it out as p*{clock} and "
                f"(1 - p)*{clock}. {for_several}",
            )
    return open_sums


def without_exponential_clocks(
    transitions: Iterable[Transition], clocks: Mapping[str, Distribution]
) -> tuple[Transition, ...]:
    """Return the transitions with each exponential clock as a plain rate, since it keeps no age."""
    rates = {name: each.arguments[0] for name, each in clocks.items() if each.kind == "exponential"}
    products: dict[tuple[Expr, str], tuple[Expr, Expr]] = {}

    def lowered(transition: Transition) -> Transition:
        if transition.clock is None or transition.clock not in rates:
            return transition
        key = transition.rate, transition.clock
        if key not in products:
            products[key] = transition.rate * rates[transition.clock], transition.written
        return transition._replace(rate=products[key][0], clock=None, as_written=products[key][1])

    return tuple(map(lowered, transitions) if rates else transitions)
