"""rpgt audit: a printed table against the true values, or a diagram against its plant."""

from dataclasses import replace
from typing import Annotated

from typer import Argument, Exit

import rpgt
from rpgt.cli import options as o
from rpgt.cli.console import answer, busy

_TABLE = "Columns of parameters and measures, or two-way tables. Or a diagram drawn by hand."


@o.takes_model
def audit(
    table: Annotated[str, Argument(metavar="TABLE", help=_TABLE)],
    source: o.Source,
    as_json: o.Json = False,
) -> None:
    """Check a printed table, or a diagram drawn by hand."""
    from rpgt.formats.models import holds_model
    from rpgt.render.documents.results import audit_blocks, diagram_audit_blocks
    from rpgt.render.writers.json_data import audit_data, diagram_audit_data
    from rpgt.studies.audit import drawn, printed

    if holds_model(table, source.encoding):
        models = drawn.set_in_both(*_load_both(source, table), source.values)
        with busy("Auditing"):
            diagram = drawn.audit_diagram(*models)
        answer(diagram_audit_data(diagram) if as_json else diagram_audit_blocks(diagram))
        raise Exit(0 if diagram.agrees else 1)
    model = source.load()
    with busy("Auditing") as progress:
        result = printed.audit_table(model, table, source.encoding, progress)
    answer(audit_data(result) if as_json else audit_blocks(result))
    raise Exit(0 if result.agreeing == result.cells else 1)


def _load_both(source: o.Source, other: str) -> tuple["rpgt.Model", "rpgt.Model"]:
    """Load a plant and its diagram, with only those settings that each needs in order to load."""
    bare, values = replace(source, settings=None), source.values
    first = replace(bare, failed=None).load_with(values)
    if source.failed and not first.plant:  # a plant has its own conditions, so it is for the other
        first = bare.load_with(values)
    failed = source.failed if first.plant else None
    return first, replace(bare, path=other, failed=failed, phase=None).load_with(values)
