"""The report: the mathematical part of a paper, section by section."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import Any

from rpgt.errors import ModelError, listed, suggest
from rpgt.model.model import Model
from rpgt.render.blocks import Block, Figure, Heading, Paragraph, plain
from rpgt.render.documents.report_formulas import FormulaSections, up_to_a_limit
from rpgt.render.documents.report_numbers import NumberSections
from rpgt.studies.arguments import with_asked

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


@dataclass(frozen=True)
class Options:
    sections: Sequence[str] | None = None
    skip: Sequence[str] = ()
    measures: Sequence[str] | None = None
    vary: Mapping[str, Any] | None = None
    cases: Sequence[Mapping[str, object]] | None = None
    time: Sequence[float] | str | None = None


def report_blocks(model: Model, options: Options) -> list[Block]:
    """A section with nothing to say is left out."""
    for name in (*(options.sections or ()), *options.skip):
        if name not in SECTIONS:
            choice = suggest(name, SECTIONS, f"There are {listed(SECTIONS, 20)}.")
            raise ModelError(f"there is no section {name}.{choice}")
    model, asked = with_asked(model, options.measures)
    formulas = FormulaSections(model, asked, options.cases, chosen=bool(options.sections))
    numbers = NumberSections(model, asked, options.vary, options.time, large=formulas.large)
    found: list[Block] = [Heading(model.title or "Reliability analysis", 0)]
    for name, heading in SECTIONS.items():
        if name in (options.sections or SECTIONS) and name not in options.skip:
            section = getattr(formulas, name, None) or getattr(numbers, name)
            if content := list(up_to_a_limit(section)):
                found += [Heading(heading), *_said_once(content)]
    return _numbered(found)


def _said_once(blocks: list[Block]) -> Iterator[Block]:
    """An explanation that fits every phase of a mission stands with the first alone."""
    said: set[str] = set()
    for block in blocks:
        text = plain(block.text) if isinstance(block, Paragraph) else ""
        if text not in said:
            yield block
        if text.endswith("."):
            said.add(text)


def _numbered(blocks: list[Block]) -> list[Block]:
    numbers = count(1)
    return [
        replace(b, caption=f"Figure {next(numbers)}. {b.caption}") if isinstance(b, Figure) else b
        for b in blocks
    ]
