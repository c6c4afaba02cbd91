"""The page with which a model or a result shows itself in a notebook."""

from collections.abc import Iterable, Iterator

from rpgt.model.model import Model
from rpgt.render.blocks import Block, Heading, Inline, Paragraph, Table, joined, pieces
from rpgt.render.documents import results, solution
from rpgt.render.documents.derivation import derivation_blocks
from rpgt.render.documents.working import states_table
from rpgt.render.figures.diagram.parts import arrow_labels
from rpgt.studies.audit import Audit, DiagramAudit
from rpgt.studies.break_even.study import BreakEven
from rpgt.studies.derivation import Derivation
from rpgt.studies.formula_sheet import Brevity
from rpgt.studies.importance.study import Importance
from rpgt.studies.optimise.study import Optimum
from rpgt.studies.sensitivity.study import Sensitivity
from rpgt.studies.simulate import Simulation
from rpgt.studies.solve import Solution
from rpgt.studies.sweep import Sweep

_MOST_STATES = 40


def _model_blocks(model: Model) -> Iterator[Block]:
    yield from solution.title(model)
    for diagram in model.diagrams:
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


def notebook_blocks(thing: object) -> Iterable[Block]:
    """Set out a model, or the result of any study, for a notebook."""
    match thing:
        case Model():
            return _model_blocks(thing)
        case Derivation():
            names = thing.model.definitions.headline()
            return derivation_blocks(thing._sheet, names, (), Brevity(60, 0))
        case Solution():
            return solution.solution_blocks(thing)
        case Sweep():
            return results.sweep_blocks(thing, 40)
        case Sensitivity():
            return results.sensitivity_blocks(thing)
        case Importance():
            return results.importance_blocks(thing)
        case Optimum():
            return results.optimum_blocks(thing)
        case BreakEven():
            return results.break_even_blocks(thing)
        case Audit():
            return results.audit_blocks(thing)
        case DiagramAudit():
            return results.diagram_audit_blocks(thing)
        case Simulation():
            return results.simulation_blocks(thing)
    return _statistical_blocks(thing)


def _statistical_blocks(thing: object) -> Iterable[Block]:
    """Set out fits or an uncertainty. They are apart since scipy.stats is slow to import."""
    from rpgt.render.documents.uncertainty import uncertainty_blocks
    from rpgt.studies.fit.study import Fits
    from rpgt.studies.uncertainty.result import Uncertainty

    if isinstance(thing, Fits):
        return results.fits_blocks(thing)
    assert isinstance(thing, Uncertainty)
    return uncertainty_blocks(thing)
