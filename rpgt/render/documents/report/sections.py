"""The report: the mathematical part of a paper, section by section."""

from collections.abc import Iterator, Sequence

from rpgt.errors import ModelError, listed, suggest
from rpgt.render.blocks import Block, Heading, Paragraph, plain
from rpgt.render.documents.report.formula_sections import FormulaSections, up_to_a_limit
from rpgt.render.documents.report.number_sections import NumberSections
from rpgt.render.numbering import numbered
from rpgt.studies.report import Analysis

SECTIONS = {
    "notation": "States and notation",
    "diagram": "Transition diagram",
    "probabilities": "Transition probabilities and mean sojourn times",
    "circuits": "Circuits and the base state",
    "paths": "Paths and visits",
    "measures": "Measures of the system",
    "cases": "Particular cases",
    "equations": "Chapman-Kolmogorov equations and transforms",
    "values": "Numerical values",
    "time": "Behaviour over time",
    "tables": "The effect of each parameter",
    "sensitivity": "Sensitivity",
    "profit": "Profit",
    "check": "Cross-check",
}


def report_blocks(analysis: Analysis, sections: Sequence[str], skip: Sequence[str]) -> list[Block]:
    """The chosen `sections`, or else all. A section with nothing to say is left out."""
    for name in (*sections, *skip):
        if name not in SECTIONS:
            choice = suggest(name, SECTIONS, f"There are {listed(SECTIONS, 20)}.")
            raise ModelError(f"there is no section {name}.{choice}")
    formulas, numbers = FormulaSections(analysis, chosen=bool(sections)), NumberSections(analysis)
    found: list[Block] = [Heading(analysis.model.title or "Reliability analysis", 0)]
    for name, heading in SECTIONS.items():
        if name in (sections or SECTIONS) and name not in skip:
            section = getattr(formulas, name, None) or getattr(numbers, name)
            if content := list(up_to_a_limit(section)):
                found += [Heading(heading), *_said_once(content)]
    return numbered(found)


def _said_once(blocks: list[Block]) -> Iterator[Block]:
    """An explanation that fits every phase of a mission stands with the first alone."""
    said: set[str] = set()
    for block in blocks:
        text = plain(block.text) if isinstance(block, Paragraph) else ""
        if text not in said:
            yield block
        if text.endswith("."):
            said.add(text)
