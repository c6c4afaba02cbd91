"""The `audit` study, which passes a table or a diagram to the right kind of audit."""

from typing import overload

from rpgt.aliases import Progress
from rpgt.formats.files import PathLike
from rpgt.formats.models import holds_model, load
from rpgt.model.model import Model
from rpgt.studies.audit.drawn import DiagramAudit, audit_diagram
from rpgt.studies.audit.printed import Audit, audit_table


@overload
def audit(model: Model, table: Model) -> DiagramAudit: ...
@overload
def audit(
    model: Model, table: PathLike, *, encoding: str | None = None, progress: Progress | None = None
) -> Audit | DiagramAudit: ...
def audit(
    model: Model,
    table: PathLike | Model,
    *,
    encoding: str | None = None,
    progress: Progress | None = None,
) -> Audit | DiagramAudit:
    """Check a printed table, or a diagram drawn by hand.

    A printed cell agrees if it is out by less than one in its last digit.

    Parameters
    ----------
    model : The model that the table is said to come from, or the plant that the diagram shows.
    table : The path of a table whose columns are parameters and measures, or of two-way tables.
        Or the diagram, as a model or the path of one.
    encoding : The encoding of the file. By default it is detected.
    progress : Called with the number of printed rows done, and their total.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("printed.csv").write_text("lambda_4,mtsf\\n0.1,5.00\\n0.4,2.50")
    >>> rpgt.audit(rpgt.example("feed-plant"), "printed.csv").agreeing
    1
    """
    if isinstance(table, Model):
        return audit_diagram(model, table)
    if holds_model(table, encoding):
        return audit_diagram(model, load(table, max_states=model.max_states, encoding=encoding))
    return audit_table(model, table, encoding, progress)
