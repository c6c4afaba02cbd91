"""The model from which formulas come: the user's, or else one with clocks in stages."""

from collections.abc import Collection, Iterable
from contextlib import suppress

from rpgt.errors import listed, worded
from rpgt.expressions.tree import Expr, Quantity
from rpgt.methods.method import chain_of
from rpgt.methods.stages.confirmation import confirmation, not_enough
from rpgt.model.measures import RELIABILITY, TO_FAILURE, UNRELIABILITY
from rpgt.model.model import Model
from rpgt.model.point import Point
from rpgt.model.stages import NoStagesError, in_stages, shape_parameters

Zero = frozenset[Expr]


def overlap(model: Model, quantity: Quantity, zero: Zero = frozenset()) -> str:
    """Why a quantity has no regenerative periods, if only the `zero` rates vanish."""
    stops = quantity.kind in (*TO_FAILURE, RELIABILITY, UNRELIABILITY)
    diagram = model.definitions.diagrams.get(quantity.phase)
    return chain_of(diagram, zero, stops).overlap if diagram and diagram.clocks else ""


def for_formulas(
    model: Model,
    quantities: Iterable[Quantity],
    fixed: Collection[str] = (),
    zero: Zero = frozenset(),
) -> Model:
    """The expanded model, if that has formulas for more of these quantities."""
    wanted = list(quantities)
    if before := sum(bool(overlap(model, q, zero)) for q in wanted):
        # A shape that stays a symbol gives no number of stages, so its clock stays a clock.
        symbols = {name: None for name in model.parameters if name not in fixed}
        with suppress(NoStagesError):
            staged = in_stages(Point(model, symbols))
            if sum(bool(overlap(staged, q, zero)) for q in wanted) < before:
                confirmation(staged).insist()
                return staged
    return model


def why_no_formula(model: Model, quantity: Quantity, fixed: Collection[str]) -> str:
    """For a quantity of the user's model that `for_formulas` cannot help: the cause and remedy."""
    free = [name for name in shape_parameters(model) if name not in fixed]
    try:
        if not any(model.parameters[name] is None for name in free):
            staged = in_stages(Point(model))
            if overlap(staged, quantity):
                raise NoStagesError(not_enough(staged))
    except NoStagesError as error:
        cause = f"{overlap(model, quantity).rstrip('.')}, and {str(error).rstrip('.')}"
        return f"{cause}; Erlang laws of a few stages would have formulas"
    flags = " ".join(f"--fix {name}" for name in free)
    option = worded(command=f"`rpgt derive {flags}`", python=f"rpgt.derive with fix={free}")
    return (
        f"the clocks overlap, and the number of their stages rests on {listed(free)}; "
        f"{option} gives formulas for one whole value"
    )
