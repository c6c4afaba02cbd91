"""The report's section on uncertain and fuzzy parameters."""

from collections.abc import Iterator
from functools import partial

from rpgt.render.blocks import Block, Figure, paragraph
from rpgt.render.documents import uncertainty as page
from rpgt.render.documents.solution import notes_together
from rpgt.render.figures.uncertainty import uncertainty_figure
from rpgt.render.measure_names import MeasureNames
from rpgt.render.text import see
from rpgt.studies.uncertainty.result import Uncertainty


def uncertainty_section(result: Uncertainty, names: MeasureNames) -> Iterator[Block]:
    """Set out the distributions or the ranges of the measures, with their plot."""
    start = "So far each parameter has had one value. Here some are uncertain"
    inputs = page.inputs_table(result).for_report("The uncertain parameters", "uncertain")
    if result.samples:
        independent = ", and are taken to be independent of one another. "
        spread = ("Each measure then has a distribution", see("spreads"), ". ")
        yield paragraph(start, see("uncertain"), independent, spread, page.method_text(result))
        yield from (inputs, *_of_distributions(result, names))
    else:
        ranges = ". At each level of membership, a measure ranges over the values that it takes "
        freely = "as they move freely within their cuts"
        yield paragraph(start, see("uncertain"), ranges + freely, see("cuts"), ".")
        cuts = page.cuts_table(result, names.entry)
        yield from (inputs, cuts.for_report("The range of each measure", "cuts"))
    caption = f"The {'distribution' if result.samples else 'membership curve'} of each measure"
    yield Figure(caption, partial(uncertainty_figure, result))
    yield from notes_together(result.notes)


def _of_distributions(result: Uncertainty, names: MeasureNames) -> Iterator[Block]:
    spreads = page.spreads_table(result, names.entry)
    yield spreads.for_report("The measures with intervals", "spreads")
    if len(result.inputs) > 1:
        words = "A parameter's share of the variance is its first-order Sobol index"
        yield paragraph(words, see("shares"), ".")
        shares = page.shares_table(result, names.entry)
        yield shares.for_report("The shares of the variance", "shares")
    yield from page.statement(result, names.phrase)
