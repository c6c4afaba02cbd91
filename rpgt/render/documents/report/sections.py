"""The report: the mathematical part of a paper, section by section."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import chain
from warnings import warn

from rpgt.errors import ModelError, ModelWarning, listed, suggest, worded
from rpgt.model.model import Model
from rpgt.render.blocks import Block, Heading, Paragraph, Table
from rpgt.render.documents.report.formula_sections import (
    FormulaSections,
    up_to_a_limit,
    without_advice,
)
from rpgt.render.documents.report.number_sections import NumberSections
from rpgt.render.documents.report.part_sections import PartSections
from rpgt.render.documents.report.result_sections import ResultSections
from rpgt.render.documents.report.summary import summary_blocks
from rpgt.render.measure_names import MeasureNames
from rpgt.render.numbering import numbered
from rpgt.render.text import plain
from rpgt.studies.report import Analysis

SECTIONS = {
    "summary": "Summary of results",
    "assumptions": "The plant and its assumptions",
    "notation": "States and notation",
    "diagram": "Transition diagram",
    "probabilities": "Transition probabilities and mean sojourn times",
    "circuits": "Circuits and the base state",
    "paths": "Paths and visits",
    "measures": "Measures of the system",
    "parts": "The working of each part",
    "classical": "The recursive equations",
    "approximations": "Approximations for rare failures",
    "cases": "Particular cases",
    "equations": "Chapman-Kolmogorov equations and transforms",
    "values": "Numerical values",
    "subsystems": "The subsystems",
    "importance": "Which unit matters",
    "results": "Numerical results",
    "maintenance": "Which subsystem to maintain first",
    "time": "Transient analysis",
    "tables": "The effect of each parameter",
    "sensitivity": "Sensitivity",
    "uncertainty": "Uncertainty",
    "profit": "Profit",
    "check": "Cross-check",
}


def report_blocks(analysis: Analysis, sections: Sequence[str], skip: Sequence[str]) -> list[Block]:
    """Return a numbered report of the chosen `sections`, or else all that have something to say."""
    for name in (*sections, *skip):
        if name not in SECTIONS:
            choice = suggest(name, SECTIONS, f"There are {listed(SECTIONS, 30)}.")
            raise ModelError(f"there is no section {name}.{choice}")
    if "approximations" in sections and not analysis.small:
        option = worded(command="--small", python="small")
        raise ModelError(f"the section approximations needs the small parameters. Give {option}.")
    wanted = [name for name in SECTIONS if name in (sections or SECTIONS) and name not in skip]
    if "results" in wanted and analysis.results:  # first, to tell of a bad entry at once
        wanted = [name for name in wanted if sections or name not in _replaced(analysis)]
    names = MeasureNames(analysis.model)
    formulas = FormulaSections(analysis, names, chosen=bool(sections))
    numbers = NumberSections(analysis, names)
    results = ResultSections(analysis, chosen=bool(sections))
    parts = PartSections(analysis)
    body: list[list[Block]] = []
    for name in (name for name in wanted if name != "summary"):
        if section := getattr(formulas, name, None) or getattr(parts, name, None):
            blocks = _section(name, section)
            body.append([b.for_report() if isinstance(b, Table) else b for b in blocks])
        elif name == "results":  # what the author asked for is given in full, or is an error
            blocks = list(results.results())
            body.append([Heading(SECTIONS[name]), *blocks] if blocks else [])
        else:
            body.append(_section(name, getattr(numbers, name, None) or getattr(results, name)))
        if sections and not body[-1]:
            warn(
                f"the section {name} is left out: it has nothing to say of this model.",
                ModelWarning,
                stacklevel=2,
            )
    if "summary" in wanted:  # written last, since it points to the rest
        labels = {block.label for block in chain(*body) if not isinstance(block, Paragraph)}
        body.insert(0, _section("summary", partial(summary_blocks, analysis, names, labels)))
    title = Heading(analysis.model.title or "Reliability analysis", 0)
    warnings, text = map(without_advice, (_warnings(analysis.model), _without_repeats(body)))
    return numbered([title, *warnings, *map(names.in_symbols, text)])


def _replaced(analysis: Analysis) -> list[str]:
    """Return the default sections that give way to [[results]]: those that no option asks for."""
    asked = {"time": analysis.times or analysis.transient, "tables": analysis.vary}
    return [
        n for n in ("maintenance", "time", "tables", "sensitivity", "profit") if not asked.get(n)
    ]


def _warnings(model: Model) -> Iterator[Block]:
    """Yield the model's warnings. They open the report, whichever sections are chosen."""
    for warning in model.warnings:
        yield Paragraph(f"Warning: {warning.removeprefix(f'{model.origin}: ')}")


def _section(name: str, blocks: Callable[[], Iterator[Block]]) -> list[Block]:
    content = list(up_to_a_limit(blocks))
    return [Heading(SECTIONS[name]), *_said_once(content)] if content else []


def _without_repeats(sections: Sequence[list[Block]]) -> Iterator[Block]:
    """Yield the sections, but for those that only say again why the model cannot be solved."""
    said: list[Block] = []
    for section in sections:
        if len(section) != 2 or section[1] not in said:
            yield from section
        said += (block for block in section if isinstance(block, Paragraph))


def _said_once(blocks: list[Block]) -> Iterator[Block]:
    """Yield the blocks without repeated sentences, such as one that fits every phase."""
    said: set[str] = set()
    for block in blocks:
        text = plain(block.text) if isinstance(block, Paragraph) else ""
        if text not in said:
            yield block
        if text.endswith("."):
            said.add(text)
