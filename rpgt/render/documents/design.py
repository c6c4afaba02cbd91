"""The pages that show break-even points and optima, singly or as tables."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from rpgt.expressions.tree import Name
from rpgt.render.blocks import Block, Table, equation, paragraph
from rpgt.render.documents.solution import check_blocks, notes, title
from rpgt.render.numbers import number_of, number_text, sure_sign
from rpgt.render.text import EQUALS, Inline, Pieces, joined, math_of, symbol

if TYPE_CHECKING:  # to show one study is no reason to import them all
    from rpgt.studies.break_even.study import BreakEven
    from rpgt.studies.optimise.study import Optimum


def _sure_setting(name: str, value: float, error: float, digits: int = 10) -> Inline:
    return math_of(Name(name), EQUALS, sure_sign(value, error, digits))


def optimum_blocks(result: Optimum) -> Iterator[Block]:
    """Set out the best point that was found, and the constraints there."""
    yield from title(result.model)
    value = number_of(result.value)
    errors = {n: e for n, e in result.errors.items() if n not in result.on_bounds}
    best = joined(_sure_setting(n, v, errors.get(n, 0)) for n, v in result.best.items())
    extreme = "greatest" if result.maximised else "least"
    if result.unbounded:
        start = f"There seems to be no {extreme} {result.measure}: it runs away near "
        yield paragraph(start, best, ".")
    elif result.feasible:
        yield paragraph(f"The {extreme} {result.measure} is ", value, ", at ", best, ".")
    else:
        start = "Nothing feasible was found: no point tried meets every constraint. The nearest is "
        yield paragraph(start, best, f", where {result.measure} is ", value, ".")
    if rows := [[text, number_of(side, 12)] for text, side in result.constraints.items()]:
        yield Table(["constraint", "left side"], rows, "lr")
    if bounds := joined(map(symbol, result.on_bounds)):
        yield paragraph("The point is on a bound of ", bounds, ". A wider range may do better.")
    yield from (*notes(result.notes), *check_blocks(result.check))


def roots_of(result: BreakEven, digits: int = 10) -> Pieces:
    """Return the break-even points in words, as in "λ = 0.1 and at λ = 0.4"."""
    roots = zip(result.values, result.errors, strict=True)
    each = (_sure_setting(result.parameter, v, e if v else 0, digits) for v, e in roots)
    return joined(each, " and at ")


def break_even_blocks(result: BreakEven) -> Iterator[Block]:
    """Set out the values at which a measure reaches its target, and their formula if any."""
    if answers := roots_of(result):
        target = number_text(result.target, 15)
        yield paragraph(f"The value of {result.measure} is {target} at ", answers, ".")
    if result.expr is not None:
        yield equation(Name(result.parameter), result.expr)
    yield from (*notes(result.notes), *check_blocks(result.check))
