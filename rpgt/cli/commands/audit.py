"""rpgt audit: a printed table against the true values."""

from typing import Annotated

from typer import Argument, Exit

import rpgt
from rpgt.cli import options as o
from rpgt.cli.console import answer, progress_bar

_TABLE = "Columns of parameters, optionally t, and measures."


@o.takes_model
def audit(
    table: Annotated[str, Argument(metavar="TABLE", help=_TABLE)],
    source: o.Source,
    as_json: o.Json = False,
) -> None:
    """Compare a printed table with the true values."""
    from rpgt.render.documents.results import audit_blocks
    from rpgt.render.writers.json_data import audit_data

    model = source.load()
    with progress_bar("Auditing") as progress:
        result = rpgt.audit(model, table, encoding=source.encoding, progress=progress)
    answer(audit_data(result) if as_json else audit_blocks(result))
    if result.agreeing < result.cells:
        raise Exit(1)
