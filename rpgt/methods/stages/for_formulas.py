"""The model from which formulas come: the user's, or else one with clocks in stages."""

from collections.abc import Collection, Iterable
from contextlib import suppress

from rpgt.errors import command, listed, worded
from rpgt.expressions.tree import Quantity
from rpgt.methods.method import chain_of
from rpgt.methods.stages.confirmation import confirmation, not_enough
from rpgt.model.measures import RELIABILITY, TO_FAILURE, UNRELIABILITY
from rpgt.model.model import Model
from rpgt.model.point import Point
from rpgt.model.stages import NoStagesError, StagedModel, in_stages, shape_parameters


def for_formulas(
    model: Model, quantities: Iterable[Quantity], fixed: Collection[str] = ()
) -> Model:
    """The expanded model if that has formulas for more of these quantities."""
    wanted = list(quantities)
    if before := sum(bool(overlap(model, q)) for q in wanted):
        with suppress(NoStagesError):
            staged = _with_fixed_shapes(model, fixed)
            if sum(bool(overlap(staged, q)) for q in wanted) < before:
                confirmation(staged).insist()
                return staged
    return model


def overlap(model: Model, quantity: Quantity) -> str:
    """Why a quantity has no regenerative periods, for general values of the parameters."""
    stops = quantity.kind in (*TO_FAILURE, RELIABILITY, UNRELIABILITY)
    diagram = model.definitions.diagrams.get(quantity.phase)
    return chain_of(diagram, frozenset(), stops).overlap if diagram and diagram.clocks else ""


def _with_fixed_shapes(model: Model, fixed: Collection[str]) -> StagedModel:
    """A shape that stays a symbol gives no number of stages, so its clock stays a clock."""
    return in_stages(Point(model, {name: None for name in model.parameters if name not in fixed}))


def why_no_formula(model: Model, quantity: Quantity, fixed: Collection[str]) -> str:
    """For a quantity that overlaps in the model that `for_formulas` gave: the cause and remedy."""
    model = model.plain if isinstance(model, StagedModel) else model
    cause, numbers = overlap(model, quantity).rstrip("."), command("solve")
    try:
        if overlap(staged := in_stages(Point(model)), quantity):
            raise NoStagesError(not_enough(staged))
    except NoStagesError as error:
        return (
            f"{cause}, and {str(error).rstrip('.')}; Erlang laws with few stages would give "
            f"formulas, and for numbers there is {numbers}, or else {command('simulate')}."
        )
    free = [name for name in shape_parameters(model) if name not in fixed]
    flags = " ".join(f"--fix {name}" for name in free)
    option = worded(command=f"`rpgt derive {flags}`", python=f"rpgt.derive with fix={free}")
    return (
        f"the clocks overlap, so they are expanded into stages, whose number rests on "
        f"{listed(free)}; use {option}, or {numbers} for numbers."
    )
