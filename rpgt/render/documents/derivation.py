"""What `rpgt derive` shows."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence

from rpgt.errors import LimitError
from rpgt.formulas.forms import Forms
from rpgt.model.measures import NEED_TIME
from rpgt.render.blocks import Block, Heading, Paragraph, sentence
from rpgt.render.documents.formulas import (
    Brevity,
    equation_blocks,
    formula_blocks,
    law_notation,
    steps_blocks,
    transform_blocks,
)
from rpgt.render.documents.results import idle_text, title
from rpgt.render.documents.working import (
    base_text,
    circuit_blocks,
    kernel_blocks,
    measure_blocks,
    path_blocks,
    states_table,
)


def usual_measures(forms: Forms, parts: Collection[str], *, everything: bool = False) -> list[str]:
    """What is derived when no measure is named. `everything` adds the rest, if they are small."""
    model, definitions = forms.model, forms.model.definitions
    over_time = [
        d.qualified(kind)
        for d in model.diagrams
        for kind in ("reliability", "availability", "ttf_variance")
    ]
    if "transforms" in parts and not {"working", "steps"} & set(parts):
        return over_time
    names = [name for name in definitions.headline() if definitions.is_timeless(name)]
    if (
        everything
        and "steps" not in parts
        and all(map(Brevity(5_000).fits, (f.closed for f in forms.formulas(names).values())))
    ):
        return [name for name in definitions.long_run() if definitions.is_timeless(name)]
    return names


def derivation_blocks(
    forms: Forms, names: Sequence[str], parts: Collection[str], brevity: Brevity
) -> Iterator[Block]:
    """`parts` may hold "steps", "working", "transforms" and "equations"."""
    model, kinds = forms.model, forms.model.definitions.kinds
    yield from (*title(model), *law_notation(forms))
    if "equations" in parts:
        yield from (Heading("Chapman-Kolmogorov equations"), *equation_blocks(forms))
    if "working" in parts:
        yield from _working(forms, names, brevity)
    if "steps" in parts:
        yield from (Heading("Steps"), *steps_blocks(forms.numbered(names), names))
    if "transforms" in parts:
        timed = [name for name in names if model.definitions.varies(name)]
        yield from (Heading("Transforms"), *transform_blocks(forms, timed, brevity))
        yield from formula_blocks(forms, [name for name in names if name not in timed], brevity)
    if not parts:
        yield from formula_blocks(forms, names, brevity)
    elif "working" in parts:
        yield from formula_blocks(
            forms, [n for n in names if not model.definitions.is_timeless(n)], brevity
        )
    if not parts and any(not kinds(name) & NEED_TIME for name in names):
        bases = " ".join(base_text(forms.working(diagram.phase)) for diagram in model.diagrams)
        yield Paragraph(f"{bases} {idle_text(model)}")


def _working(forms: Forms, names: Sequence[str], brevity: Brevity) -> Iterator[Block]:
    complete = True
    for diagram in forms.model.diagrams:
        working, of = (
            forms.working(diagram.phase),
            f" of phase {diagram.phase}" if diagram.phase else "",
        )
        yield from (Heading(f"States{of}"), states_table(diagram))
        yield from (
            Heading(f"Transition probabilities and sojourn times{of}"),
            *kernel_blocks(forms, working),
        )
        try:
            yield from (Heading(f"Circuits{of}"), *circuit_blocks(working, 2_000))
            yield from (Heading(f"Paths{of}"), *path_blocks(forms, working, float("inf")))
        except LimitError as error:
            complete = False
            yield Paragraph(sentence(str(error)))
    yield Heading("Measures")
    yield from measure_blocks(forms, names, brevity, in_marks=complete)
