"""Searches for the compact form of some results, given one or more lists of steps to them."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from fractions import Fraction
from typing import NamedTuple

from networkx.utils import UnionFind

from rpgt.errors import LimitError
from rpgt.expressions.printing import grammar
from rpgt.expressions.tree import INFINITY, UNDEFINED, Expr
from rpgt.formulas.closed.form import Closed, attempts, without_specials
from rpgt.formulas.compact import factors, naming
from rpgt.formulas.compact.collecting import Collector
from rpgt.formulas.compact.factors import Ratios, ratios_in
from rpgt.formulas.fingerprint import fingerprint, without_idle_parameters
from rpgt.formulas.steps import Steps, size

MOST_STEPS, _MOST_SYMBOLS = 600, 5_000
TERMS_ON_THE_WAY = 2_000
_COLLECTED_ORDERS, _BEST_SAVING = 3, 3
_STEPS_A_SYMBOL = 60
"""More steps than this for each symbol wanted are not worked out, since so much seldom cancels."""
_SHORT = 7
"""A measure of so few symbols is left as one expression."""
Values = Mapping[str, Fraction | None]


class Shortened(NamedTuple):
    """A compact form, and the positions of the results that were written from a closed form."""

    steps: Steps
    from_closed: Collection[int]


def shortened(
    steps: Steps,
    *others: Steps,
    taken: Collection[str] = (),
    values: Values | None = None,
    whole: Mapping[Expr, Expr] | None = None,
    closed: Sequence[Closed | None] = (),
) -> Shortened:
    """Return the results in the fewest symbols found. The `others` are other steps to them.

    A result is one expression where that is shortest, and all share their named parts. No part is
    given a name that is `taken`. The parameters' `values` decide which way up a ratio goes.
    `whole` defines inputs of the steps that are never multiplied out. `closed` has the closed
    forms that are known already.
    """
    orders = [without_specials(each) for each in (steps, *others)]
    results = dict(enumerate(orders[0].results))
    ordinary = [k for k, result in results.items() if result not in (INFINITY, UNDEFINED)]
    orders = [_only(each, ordinary) for each in orders]
    best = _best_parts(orders, values or {}, [closed[k] if closed else None for k in ordinary])
    stepped = {k for position, k in enumerate(ordinary) if position not in best.from_closed}
    found, given = (
        Steps.leading_to(each.results, {**(whole or {}), **dict(each.definitions)})
        for each in (best.steps, orders[0])
    )
    found = naming.lettered(_tidied(found), [*taken, *map(grammar, given.inputs)])
    if not _equal(found, given):
        found = naming.lettered(given, [*taken, *map(grammar, given.inputs)])
        stepped = set(ordinary)
    results |= zip(ordinary, found.results, strict=True)
    return Shortened(Steps(found.definitions, tuple(results.values())), results.keys() - stepped)


def within_reach(steps: Steps, most: float) -> list[bool]:
    """Estimate, without trying, whether each result can be shortened to `most` symbols."""
    steps = without_specials(steps)
    own = [_only(steps, [k]) for k in range(len(steps.results))]
    tried = [k for k, each in enumerate(own) if len(each.definitions) <= _STEPS_A_SYMBOL * most]
    long = [k for k in tried if size(own[k]) > _BEST_SAVING * most]
    terms = min(most, factors.MOST_TERMS)
    closed = dict(zip(long, _closed(_only(steps, long), terms), strict=True))
    hopeless = [k for k, c in closed.items() if not c or c.terms > terms]
    return [k in tried and k not in hopeless for k in range(len(steps.results))]


def _best_parts(
    orders: Sequence[Steps], values: Values, ready: Sequence[Closed | None]
) -> Shortened:
    """Write each family of results from its closed forms, unless its steps come out shorter."""
    own_forms = ready if all(ready) else _closed(min(orders, key=size))
    closed = [given or own for given, own in zip(ready, own_forms, strict=True)]
    small = {k: c for k, c in enumerate(closed) if c and c.terms <= factors.MOST_TERMS}
    ratios = ratios_in(list(small.values()), values)
    known: dict[Expr, Expr] = {ratio: above / below for ratio, (above, below) in ratios.items()}
    results: dict[int, Expr] = {}
    for family in _families(small):
        exprs = _from_closed_forms([small[k] for k in family], ratios)
        written, own = Steps.leading_to(exprs, known), [_only(each, family) for each in orders]
        effort = size(_tidied(written))
        is_short = effort <= _SHORT * len(family) or effort <= size(_collected(own))
        if is_short and _equal(written, own[0]):
            results |= zip(family, exprs, strict=True)
    for k, long in enumerate(closed):
        if long and k not in small and _beats_steps(long.expr, [_only(o, [k]) for o in orders]):
            results[k] = long.expr
    if rest := [k for k in range(len(closed)) if k not in results]:
        stepped = _collected([_only(each, rest) for each in orders])
        known |= dict(stepped.definitions)
        results |= zip(rest, stepped.results, strict=True)
    steps = Steps.leading_to([results[k] for k in sorted(results)], known)
    return Shortened(steps, results.keys() - rest)


def _beats_steps(closed: Expr, orders: Sequence[Steps]) -> bool:
    """Whether a long closed form is shorter than its steps, as with many states and few rates."""
    return size(closed) < size(orders[0]) and size(closed) <= size(_collected(orders))


def _families(fractions: Mapping[int, Closed]) -> list[list[int]]:
    """Group the fractions that share a denominator, as availability and the busy period do."""
    joined = UnionFind(fractions)
    first: dict[Expr, int] = {}
    for k, closed in fractions.items():
        for total in (closed.written(p) for p, n in closed.factors if n < 0 and len(p) > 1):
            joined.union(k, first.setdefault(total, k))
    return sorted(map(sorted, joined.to_sets()))


def _from_closed_forms(family: Sequence[Closed], ratios: Ratios) -> list[Expr]:
    plain = [closed.expr for closed in family]
    with suppress(LimitError):
        if len(family) > 1:
            return factors.over_one_denominator(family, ratios)
        if family[0].factors and size(short := factors.split(family[0], ratios)) < size(plain[0]):
            return [short]
    return plain


def _tidied(steps: Steps) -> Steps:
    return naming.written_in_place(naming.with_shared_parts(steps)) if is_small(steps) else steps


def is_small(steps: Steps, most: int = MOST_STEPS) -> bool:
    """Whether the steps are few enough to be shortened quickly."""
    return len(steps.definitions) <= most and size(steps) <= _MOST_SYMBOLS


def _only(steps: Steps, positions: Iterable[int]) -> Steps:
    return Steps.leading_to([steps.results[k] for k in positions], dict(steps.definitions))


def _equal(one: Steps, other: Steps) -> bool:
    return (found := fingerprint(one)) is not None and found == fingerprint(other)


def _closed(steps: Steps, wanted: float = math.inf) -> list[Closed | None]:
    found = attempts(steps, TERMS_ON_THE_WAY, wanted)
    return [
        each if isinstance(each, Closed) else _without_idle_parameters(_only(steps, [k]))
        for k, each in enumerate(found)
    ]


def _without_idle_parameters(steps: Steps) -> Closed | None:
    """Try for a closed form again, with numbers in place of parameters that cancel in the end."""
    if not is_small(steps) or (fewer := without_idle_parameters(steps)) is steps:
        return None
    (found,) = attempts(fewer, TERMS_ON_THE_WAY)
    return found if isinstance(found, Closed) else None


def _collected(orders: Sequence[Steps]) -> Steps:
    likely = sorted(orders, key=lambda steps: size(steps) - len(steps.definitions))
    found = []
    for steps in likely[:_COLLECTED_ORDERS]:
        with suppress(ValueError, ZeroDivisionError):  # it divides by a sum that comes to 0
            if is_small(steps) and size(steps) <= 2 * size(likely[0]):
                found.append(naming.written_in_place(Collector(steps).collected()))
    return min(found, key=size, default=likely[0])
