"""Models and results as Markdown, which a notebook sets with its own mathematics."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence

from rpgt.expressions.latex import Latex
from rpgt.formulas.derivation import Derivation
from rpgt.formulas.forms import Forms
from rpgt.model.model import Model
from rpgt.render.blocks import Block, Heading, Inline, Paragraph, Table, joined, pieces, printable
from rpgt.render.documents import results
from rpgt.render.documents.derivation import derivation_blocks
from rpgt.render.documents.formulas import Brevity
from rpgt.render.documents.working import states_table
from rpgt.render.figures.layout import arrow_labels
from rpgt.render.writers.line_breaking import Aligned, Set, aligned_tex, broken
from rpgt.studies.audit import Audit
from rpgt.studies.break_even import BreakEven
from rpgt.studies.optimise import Optimum
from rpgt.studies.sensitivity import Sensitivity
from rpgt.studies.simulate import Simulation
from rpgt.studies.solve import Solution
from rpgt.studies.sweep import Sweep

_printer = Latex(lambda text: re.sub(r"[\\{}$|<>&%#]", "?", printable(text)))


def _model_blocks(model: Model) -> Iterator[Block]:
    yield from results.title(model)
    for diagram in model.diagrams:
        yield from [Heading(f"Phase {diagram.phase}", 2)] if diagram.phase else []
        if len(diagram.states) > results.MOST_STATES:
            yield Paragraph(
                f"{len(diagram.states):,} states and {len(diagram.transitions):,} transitions."
            )
            continue
        table, arrows = states_table(diagram), arrow_labels(diagram)
        exits = [
            joined(
                (f"{diagram.tags[j]}: ", *pieces(rate)) for (i, j), rate in arrows.items() if i == k
            )
            for k in range(len(diagram.states))
        ]
        rows = [[*row, moves] for row, moves in zip(table.rows, exits, strict=True)]
        yield Table([*table.header, "to: rate"], rows, table.align + "w")
    yield Paragraph(results.own_values(model))


def _blocks(thing: object) -> Iterable[Block]:
    match thing:
        case Model():
            return _model_blocks(thing)
        case Derivation():
            forms: Forms = thing._forms
            return derivation_blocks(forms, thing.model.definitions.headline(), (), Brevity(60, 0))
        case Solution():
            return results.solution_blocks(thing)
        case Sweep():
            return results.sweep_blocks(thing, 40)
        case Sensitivity():
            return results.sensitivity_blocks(thing)
        case Optimum():
            return results.optimum_blocks(thing)
        case BreakEven():
            return results.break_even_blocks(thing)
        case Audit():
            return results.audit_blocks(thing)
    assert isinstance(thing, Simulation)
    return results.simulation_blocks(thing)


def _inline(inline: Inline) -> str:
    def text(piece: str) -> str:
        # MathJax reads the finished page, so a dollar sign has to stand in an element of its own.
        return re.sub(r"[\\`*_\[\]<>&#|~!]", lambda c: f"&#{ord(c[0])};", piece).replace(
            "$", "<span>&#36;</span>"
        )

    return "".join(
        text(p) if isinstance(p, str) else f"${p.tex(_printer)}$" for p in pieces(inline)
    )


def _row(cells: Sequence[Inline]) -> str:
    return "| " + " | ".join(map(_inline, cells)) + " |"


def _block(block: Set) -> str:
    if isinstance(block, Heading):
        return f"{'#' * (block.level + 3)} {_inline(block.text)}"
    if isinstance(block, Aligned):
        return f"$${aligned_tex([line for lines in block.equations for line in lines], _printer)}$$"
    if isinstance(block, Table):
        rule = "|" + "|".join("--:" if kind == "r" else ":--" for kind in block.align) + "|"
        return "\n".join([_row(block.header), rule, *map(_row, block.rows)])
    return _inline(block.text) if isinstance(block, Paragraph) else ""


def markdown_of(thing: object) -> str:
    return "\n\n".join(map(_block, broken(_blocks(thing))))
