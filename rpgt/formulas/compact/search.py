"""Finding the compact form of some results, from one or more ways of stepping to them."""

from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress

from rpgt.errors import LimitError
from rpgt.expressions import tree
from rpgt.expressions.printing import grammar
from rpgt.expressions.tree import INFINITY, UNDEFINED, Expr, Name
from rpgt.formulas.closed.form import Closed, attempts, without_specials
from rpgt.formulas.compact import naming, splitting
from rpgt.formulas.compact.collecting import Collector
from rpgt.formulas.compact.fingerprint import fingerprint
from rpgt.formulas.compact.size import size
from rpgt.formulas.steps import Steps

MOST_STEPS = 600
_ON_THE_WAY = 2_000
_COLLECTED_ORDERS = 3


def shortened(steps: Steps, *others: Steps, taken: Collection[str] = ()) -> Steps:
    """The same results in the fewest symbols found. The `others` are other steps to them.

    A result is one expression where that is shortest, and all share their named parts.
    No part is given a name that is `taken`.
    """
    orders = [without_specials(each) for each in (steps, *others)]
    single = [_one_expression(_only(orders[0], [k]), c) for k, c in enumerate(_closed(orders[0]))]
    whole = {k: expr for k, expr in enumerate(single) if expr and _will_do(expr, orders, k)}
    rest = [k for k in range(len(single)) if k not in whole]
    stepped = _collected([_only(each, rest) for each in orders]) if rest else Steps((), ())
    results = whole | dict(zip(rest, stepped.results, strict=True))
    ordinary = [k for k in sorted(results) if results[k] not in (INFINITY, UNDEFINED)]
    found = Steps(stepped.definitions, tuple(results[k] for k in ordinary))
    if len(found.definitions) <= MOST_STEPS:
        found = naming.written_in_place(naming.with_shared_parts(found))
    found = naming.lettered(found, [*taken, *map(grammar, steps.inputs)])
    if not _equal(found, _only(orders[0], ordinary)):
        found = _only(orders[0], ordinary)
    results |= zip(ordinary, found.results, strict=True)
    return Steps(found.definitions, tuple(results[k] for k in sorted(results)))


def _only(steps: Steps, positions: Iterable[int]) -> Steps:
    return Steps.leading_to([steps.results[k] for k in positions], dict(steps.definitions))


def _equal(one: Steps, other: Steps) -> bool:
    return (found := fingerprint(one)) is not None and found == fingerprint(other)


def _closed(steps: Steps) -> list[Closed | None]:
    found = attempts(steps, _ON_THE_WAY)
    return [
        each if isinstance(each, Closed) else _without_idle_parameters(_only(steps, [k]))
        for k, each in enumerate(found)
    ]


def _without_idle_parameters(steps: Steps) -> Closed | None:
    """Parameters that cancel in the end make the algebra on the way large. Numbers do as well."""
    if len(steps.definitions) > MOST_STEPS:
        return None
    usual = fingerprint(steps)
    idle = [x for x in steps.inputs if isinstance(x, Name) and fingerprint(steps, x) == usual]
    if not idle:
        return None
    numbers = [(x, tree.ONE / (k + 2)) for k, x in enumerate(idle)]
    (found,) = attempts(Steps((*numbers, *steps.definitions), steps.results), _ON_THE_WAY)
    return found if isinstance(found, Closed) else None


def _one_expression(steps: Steps, closed: Closed | None) -> Expr | None:
    if closed is None or closed.terms > splitting.MOST_TERMS:
        return None
    if closed.special is not None or not closed.factors:
        return closed.expr
    found = [closed.expr]
    with suppress(LimitError):
        # To save one symbol, β/(α + β) is not worth writing as 1/(1 + α/β).
        if size(short := splitting.split(closed)) < size(closed.expr) - 1:
            found.insert(0, short)
    return next((expr for expr in found if _equal(Steps((), (expr,)), steps)), None)


def _will_do(expr: Expr, orders: Sequence[Steps], position: int) -> bool:
    """Whether one expression is about as short as the steps can be made."""
    whole = size(naming.with_shared_parts(Steps((), (expr,))))
    return whole < 8 or whole <= size(_collected([_only(each, [position]) for each in orders]))


def _collected(orders: Sequence[Steps]) -> Steps:
    likely = sorted(orders, key=lambda steps: size(steps) - len(steps.definitions))
    found = []
    for steps in likely[:_COLLECTED_ORDERS]:
        with suppress(ValueError, ZeroDivisionError):  # it divides by a sum that comes to 0
            if len(steps.definitions) <= MOST_STEPS:
                found.append(naming.written_in_place(Collector(steps).collected()))
    return min(found, key=size, default=likely[0])
