"""The report: the mathematical part of a paper. `sections` is the place to start."""

from rpgt.render.documents.report.sections import SECTIONS, report_blocks

__all__ = ["SECTIONS", "report_blocks"]
