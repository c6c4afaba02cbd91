"""The compact forms of a model's measures, with their shared parts named once."""

from collections.abc import Callable, Sequence

from rpgt.expressions import tree
from rpgt.expressions.names import canonical
from rpgt.expressions.tree import Expr, Name, Quantity
from rpgt.formulas.compact.search import shortened
from rpgt.formulas.steps import Steps
from rpgt.model.model import Model

_ORDERS, _FEW_STEPS = 10, 100


def compact_measures(
    model: Model, names: Sequence[str], steps_to: Callable[[Sequence[str], int], Steps]
) -> Steps:
    """Steps in which every measure needed is defined by its name, after the parts.

    `steps_to` gives the steps in any order of elimination. A measure that is arithmetic on others,
    such as a profit, stays in those.
    """
    measures = model.definitions
    needed = measures.needed(names)
    solved = [name for name in needed if _has_quantity(measures.definitions[name])]
    symbols = {Name(name) for name in needed}

    def own_steps(order: int) -> Steps:
        steps = steps_to(solved, order)
        known = {symbol: expr for symbol, expr in steps.definitions if symbol not in symbols}
        return Steps.leading_to(steps.results, known)

    first = own_steps(0)
    others = map(own_steps, range(1, _ORDERS if len(first.definitions) <= _FEW_STEPS else 1))
    found = shortened(first, *others, taken=[*model.parameters, *map(canonical, model.measures)])
    known: dict[Expr, Expr] = {
        Name(n): steps_to([n], 0).results[0] for n in needed if n not in solved
    }
    known |= dict(found.definitions) | dict(zip(map(Name, solved), found.results, strict=True))
    listed = (
        *(symbol for symbol, _ in found.definitions),
        *(Name(n) for n in model.measures if n in needed),
    )
    return Steps(Steps.leading_to(listed, known).definitions, tuple(map(Name, names)))


def _has_quantity(definition: Expr) -> bool:
    return any(isinstance(node, Quantity) for node in tree.walk(definition))
