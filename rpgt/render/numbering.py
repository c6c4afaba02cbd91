"""Numbering a manuscript: its sections, tables, figures and equations, and references to them.

A table with no caption takes that of its section. Whatever has a caption and is not referred to
gets a sentence that does so, so a page need not know whether it will be numbered.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, groupby
from string import ascii_uppercase

from rpgt.render.blocks import Block, Equation, Figure, Heading, Paragraph, Table, paragraph
from rpgt.render.named_parts import with_distinct_parts
from rpgt.render.text import Inline, Link, Math, Pieces, Reference, joined, pieces, plain

_Captioned = Table | Figure | Equation
Numbered = Heading | _Captioned
_KINDS = {Heading: "Section", Table: "Table", Figure: "Figure", Equation: "Equation"}


def numbered(blocks: Iterable[Block]) -> list[Block]:
    """Return the blocks with their numbers, and with every `Reference` turned into links."""
    counted = list(_counted(_with_appendices(with_distinct_parts(list(blocks)))))
    targets: dict[str, list[Numbered]] = {}
    for block in counted:
        if not isinstance(block, Paragraph) and block.label:
            targets.setdefault(block.label, []).append(block)
    texts = (block.text for block in counted if isinstance(block, Paragraph))
    cited = {p.label for text in texts for p in pieces(text) if isinstance(p, Reference)}
    return _introduced([_resolved(block, targets) for block in counted], cited)


def anchor(block: Numbered) -> str:
    """Return the name by which a writer links to a block, such as tab:3."""
    return f"{_KINDS[type(block)][:3].lower().replace('equ', 'eq')}:{block.number}"


def _with_appendices(blocks: Sequence[Block]) -> Iterator[Block]:
    """Yield the blocks, with those of each appendix at the end, under its letter and title."""
    appendices: dict[str, list[Block]] = {}
    for block in blocks:
        if isinstance(block, Paragraph) or not block.appendix:
            yield block
        else:
            appendices.setdefault(block.appendix, []).append(block)
    for k, (title, content) in enumerate(appendices.items()):
        yield Heading(title, label=title, number=ascii_uppercase[k], appendix=title)
        yield from content


def _counted(blocks: Iterable[Block]) -> Iterator[Block]:
    """Yield the blocks, each with the next number of its kind."""
    counts, section, subsection, heading = Counter[type](), 0, 0, ""
    for block in blocks:
        if isinstance(block, Heading) and block.appendix:
            heading = block.appendix
            yield replace(block, text=f"Appendix: {heading[0].lower()}{heading[1:]}")
        elif isinstance(block, Heading) and block.level == 1:
            section, subsection, heading = section + 1, 0, plain(block.text)
            yield replace(block, number=str(section))
        elif isinstance(block, Heading) and block.level == 2:
            subsection += 1
            yield replace(block, number=f"{section}.{subsection}")
        elif isinstance(block, Heading | Paragraph):
            yield block
        else:
            counts[type(block)] += 1
            caption = block.caption or ("" if isinstance(block, Equation) else heading)
            yield replace(block, number=str(counts[type(block)]), caption=_stopped(caption))


def _stopped(caption: Inline) -> Inline:
    """Return a caption that ends in a full stop."""
    text = plain(caption)
    return (*pieces(caption), ".") if text and not text.endswith(".") else caption


def _links(blocks: Sequence[Numbered], *, named: bool = True) -> Pieces:
    """Return links to some blocks, as "Tables 3 and 4" or "Tables 3 to 7; Figure 2"."""
    if len(kinds := [list(each) for _, each in groupby(blocks, type)]) > 1:
        return joined(map(_links, kinds), "; ")
    first, last = (Link(block.number, anchor(block)) for block in (blocks[0], blocks[-1]))
    is_appendix = isinstance(blocks[0], Heading) and blocks[0].appendix
    kind = "Appendix" if is_appendix else _KINDS[type(blocks[0])] + "s" * (len(blocks) > 1)
    kind += "\u00a0"
    if len(blocks) == 1:
        return (kind, first) if named else (first,)
    return (kind if named else "", first, " and " if len(blocks) == 2 else " to ", last)


def _resolved(block: Block, targets: dict[str, list[Numbered]]) -> Block:
    """Return the block with links to the `targets` in place of its references."""

    def parts(piece: str | Math) -> Pieces:
        if not isinstance(piece, Reference) or piece.label not in targets:
            return (piece,)
        before, _, after = piece.form.partition("{}")
        return (before, *_links(targets[piece.label], named=piece.named), after)

    def inline(text: Inline) -> Inline:
        if not any(isinstance(piece, Reference) for piece in pieces(text)):
            return text
        return tuple(part for piece in pieces(text) for part in parts(piece))

    if isinstance(block, Table):
        return replace(block, rows=[list(map(inline, row)) for row in block.rows])
    return Paragraph(inline(block.text)) if isinstance(block, Paragraph) else block


def _introduced(blocks: Sequence[Block], cited: set[str]) -> list[Block]:
    """Put before each run of tables, figures and equations the sentences that refer to them."""
    found: list[Block] = []
    for _, group in groupby(blocks, lambda block: isinstance(block, Paragraph | Heading)):
        run = list(group)
        shown = (b for b in run if isinstance(b, _Captioned))
        wanting = (b for b in shown if b.caption and b.label not in cited)
        alike = [list(each) for _, each in groupby(wanting, lambda b: (type(b), plain(b.caption)))]
        if alike:
            before = found.pop() if found and isinstance(found[-1], Paragraph) else Paragraph(())
            assert isinstance(before, Paragraph)
            found.append(_continued(before, alike))
        found += run
    return found


def _continued(before: Paragraph, groups: Sequence[Sequence[_Captioned]]) -> Paragraph:
    """Add a sentence on each group to a paragraph, or only their numbers if it ends in a colon."""
    *start, last = pieces(before.text) or ("",)
    if isinstance(last, str) and last.endswith(":"):
        return paragraph(*start, last[:-1], " (", _links(list(chain(*groups))), "):")
    parts = [part for group in groups for part in (" ", *_sentence(group))]
    return paragraph(*start, last, *(parts if plain(before.text) else parts[1:]))


def _sentence(blocks: Sequence[_Captioned]) -> Pieces:
    """Return a sentence such as "Table 3 gives the states", from the first block's caption."""
    first, *rest = _first_sentence(blocks[0].caption)
    if not isinstance(first, str) or not first.startswith("The "):
        return ("See ", *_links(blocks), ".")
    verb = "show" if isinstance(blocks[0], Figure) else "give"
    return (*_links(blocks), f" {verb}{'' if len(blocks) > 1 else 's'} t{first[1:]}", *rest)


def _first_sentence(caption: Inline) -> Iterator[str | Math]:
    for piece in pieces(caption):
        if isinstance(piece, str) and (stop := re.search(r"\.( |$)", piece)):
            yield piece[: stop.start() + 1]
            return
        yield piece
