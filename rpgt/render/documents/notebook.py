"""The page with which a model or a result shows itself in a notebook."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from rpgt.model.model import Model
from rpgt.render.blocks import Block, Heading, Paragraph, Table
from rpgt.render.documents import design, results, solution
from rpgt.render.documents.comparison import comparison_blocks
from rpgt.render.documents.derivation import derivation_blocks
from rpgt.render.documents.sweep import sweep_blocks
from rpgt.render.documents.working import states_table
from rpgt.render.figures.diagram.parts import arrow_labels
from rpgt.render.text import Inline, joined, pieces
from rpgt.studies.derivation import Derivation
from rpgt.studies.formula_sheet import Brevity

_MOST_STATES = 40


def _model_blocks(model: Model) -> Iterator[Block]:
    yield from solution.title(model)
    if not model.is_listed:
        yield Paragraph(
            "The plant is large, so its states are listed only if something needs them."
        )
    for diagram in model.diagrams if model.is_listed else ():
        states, transitions = len(diagram.states), len(diagram.transitions)
        if diagram.phase:
            yield Heading(f"Phase {diagram.phase}", 2)
        if states > _MOST_STATES:
            yield Paragraph(f"{states:,} states and {transitions:,} transitions.")
            continue
        table, leaving = states_table(diagram), [list[Inline]() for _ in diagram.states]
        for (source, target), rate in arrow_labels(diagram).items():
            leaving[source].append((f"{diagram.tags[target]}: ", *pieces(rate)))
        exits = map(joined, leaving)
        rows = [[*row, each] for row, each in zip(table.rows, exits, strict=True)]
        yield Table([*table.header, "to: rate"], rows, table.align + "w")
        yield from solution.key_blocks(model)
    yield Paragraph(solution.own_values(model))
    yield from solution.assumption_blocks(model)


def _derivation_blocks(found: Derivation) -> Iterator[Block]:
    return derivation_blocks(found._sheet, found.model.definitions.headline(), (), Brevity(60, 0))


def _uncertainty_blocks(result: Any) -> Iterator[Block]:
    from rpgt.render.documents.uncertainty import uncertainty_blocks  # scipy.stats is slow to load

    return uncertainty_blocks(result)


_PAGES: dict[str, Callable[[Any], Iterator[Block]]] = {
    "Model": _model_blocks,
    "Derivation": _derivation_blocks,
    "Solution": solution.solution_blocks,
    "Sweep": partial(sweep_blocks, most=40),
    "Sensitivity": results.sensitivity_blocks,
    "Importance": results.importance_blocks,
    "Optimum": design.optimum_blocks,
    "Rows": design.rows_blocks,
    "BreakEven": design.break_even_blocks,
    "Comparison": comparison_blocks,
    "Audit": results.audit_blocks,
    "DiagramAudit": results.diagram_audit_blocks,
    "Simulation": results.simulation_blocks,
    "Fits": results.fits_blocks,
    "Uncertainty": _uncertainty_blocks,
}
"""By the name of each class, so that to show one result does not import every study."""


def notebook_blocks(thing: object) -> Iterator[Block]:
    """Set out a model, or the result of any study, for a notebook."""
    kinds = (kind.__name__ for kind in type(thing).__mro__)
    return next(_PAGES[kind] for kind in kinds if kind in _PAGES)(thing)
