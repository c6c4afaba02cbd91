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

    if solution.check.residual is not None:  # the diagram is too large for formulas
        return [], rpgt.Check()
    usual = solution.model.definitions.headline()
    names = [name for name in solution.measures if asked or name in usual]
    try:
        sheet = FormulaSheet(checked_forms(solution.model, max_terms=2_000, measures=names))
        return short_formula_blocks(sheet, names, command), sheet.check
    except CrossCheckError:
        raise
    except Exception as error:  # whatever befalls the formulas, the numbers stand
        reason = str(error) or repr(error)
        return [Paragraph(f"No formulas could be worked out: {reason}")], rpgt.Check()
