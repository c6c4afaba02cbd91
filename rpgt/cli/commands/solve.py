"""rpgt solve: every measure at one point."""

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

from typer import Option

import rpgt
from rpgt.cli import options as o
from rpgt.cli.console import answer, busy, show
from rpgt.errors import CrossCheckError

if TYPE_CHECKING:
    from rpgt.render.blocks import Block

_STATES = "Also show the probability of each state, and plot it if there is a plot."

_MOST_PARTS = 60


@o.takes_model
def solve(
    source: o.Source,
    measures: o.Measures = None,
    time: o.Times = None,
    exact: Annotated[bool, Option("--exact", help="Give fractions.")] = False,
    digits: Annotated[int | None, Option(metavar="N", help="Give N significant digits.")] = None,
    states: Annotated[bool, Option("--states", help=_STATES)] = False,
    plot: o.Plot = None,
    together: o.Together = False,
    as_json: o.Json = False,
) -> None:
    """Give the measures, their short formulas and the cross-check.

    They are for the steady state, which is the long-run average where no limit exists.
    """
    from rpgt.render.blocks import Paragraph
    from rpgt.render.documents.solution import solution_blocks
    from rpgt.render.writers.json_data import solution_data

    o.require_plot(plot, together)
    model = source.load_to_solve(measures)
    try:
        with busy("Solving"):
            solution = rpgt.solve(model, measures=measures, time=time, exact=exact, digits=digits)
    except CrossCheckError as error:
        if as_json and isinstance(error.result, rpgt.Solution):
            answer(solution_data(error.result))
        raise
    if plot:
        rpgt.plot(solution, plot, together=together, states=states)
    if as_json:
        answer(solution_data(solution))
        return
    try:
        formulas, check = _short_formulas(solution, source.again("derive"), asked=bool(measures))
    except CrossCheckError:  # the numbers have passed their own check
        show(solution_blocks(solution, states=states))
        raise
    checked = replace(solution, check=solution.check | check)
    blocks = list(solution_blocks(checked, formulas, states=states))
    if model.plant and len(model.plant.units) > 1 and not measures:
        blocks.append(Paragraph(f"To see which unit matters:\n  {source.again('importance')}"))
    show(blocks)


def _short_formulas(
    solution: "rpgt.Solution", command: str, *, asked: bool
) -> tuple[list["Block"], "rpgt.Check"]:
    """Return the formulas that fit beside the numbers, and their check."""
    from rpgt.evaluation.checked_forms import checked_forms
    from rpgt.render.blocks import Paragraph
    from rpgt.render.documents.solution import short_formula_blocks
    from rpgt.studies.formula_sheet import FormulaSheet

    model, plant = solution.model, solution.model.decomposition
    usual = model.definitions.headline()
    names = [name for name in solution.measures if asked or name in usual]
    if solution.check.residual is not None or not model.is_listed:  # only its parts have formulas
        is_short = plant is not None and len({part.units for part in plant.parts}) <= _MOST_PARTS
        made_of = model.definitions.quantities
        names = [
            n for n in names if plant and is_short and not any(map(plant.objection, made_of([n])))
        ]
        if not names:
            return [], rpgt.Check()
    try:
        sheet = FormulaSheet(checked_forms(model, max_terms=2_000, measures=names))
        return short_formula_blocks(sheet, names, command), sheet.check
    except CrossCheckError:
        raise
    except Exception as error:  # whatever befalls the formulas, the numbers stand
        reason = str(error) or repr(error)
        return [Paragraph(f"No formulas could be worked out: {reason}")], rpgt.Check()
