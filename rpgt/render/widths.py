"""How wide text and formulas come out in print, in ems, estimated on the generous side."""

from __future__ import annotations

from itertools import chain

from rpgt.expressions.names import GREEK
from rpgt.expressions.printing import as_fraction, grammar
from rpgt.expressions.tree import Add, Call, Expr, Mark, Mul, Name, Num, Pow, Text, is_negative
from rpgt.render.blocks import Inline, Sign, pieces

ROOM = 46.0
"""The width of a line, in ems."""
_SMALL = 0.78


def text_width(text: str) -> float:
    return sum(_character(c) for c in text)


def _character(c: str) -> float:
    if c > "\u017f":
        return (
            0.8 if c < "\u0400" or "\u2000" <= c < "\u2300" else 4.6
        )  # LaTeX shows the rest by code
    return (
        0.95 if c in "mwMW%&#@" else 0.76 if c.isupper() else 0.34 if c in "il.,:;'()[] " else 0.53
    )


def width(expr: Expr) -> float:
    """An estimate, on the generous side, of the width as LaTeX sets it."""
    if isinstance(expr, Name):
        stem, _, index = expr.name.partition("_")
        if len(stem) > 1 and stem not in GREEK:
            return text_width(expr.name) + 0.8
        return max(0.6, text_width(GREEK.get(stem, stem))) + _SMALL * text_width(
            GREEK.get(index, index)
        )
    if isinstance(expr, Mark):
        return 0.75 + _SMALL * max(
            text_width(",".join(expr.index)), text_width(f"({','.join(expr.via)})")
        )
    if isinstance(expr, Add):
        return sum(map(width, expr.terms)) + 1.25 * (len(expr.terms) - 1)
    if isinstance(expr, Call):
        inner = sum(map(width, expr.arguments))
        if expr.function == "exp":
            return 0.7 + _SMALL * max(
                inner, sum(map(_bracketed, chain(*as_fraction(expr.arguments[0])))) + 1.3
            )
        return (
            inner
            + 1.4
            + (
                0
                if expr.function in ("laplace", "at")
                else text_width(expr.function) + len(expr.arguments)
            )
        )
    if not isinstance(expr, Num | Mul | Pow):
        return text_width(expr.text if isinstance(expr, Text) else grammar(expr))
    above, below = as_fraction(expr)
    sides = (
        sum(map(_bracketed, side)) if len(side) != 1 else _factor(side[0])
        for side in (above, below)
    )
    return max(sides) + 0.3 * bool(below) + 0.8 * is_negative(expr)


def _factor(expr: Expr) -> float:
    if isinstance(expr, Num):
        return text_width(grammar(expr)) + 2 * ("e" in grammar(expr))
    return (
        _bracketed(expr.base) + _SMALL * width(expr.exponent)
        if isinstance(expr, Pow)
        else width(expr)
    )


def _bracketed(expr: Expr) -> float:
    return _factor(expr) + (1.3 if isinstance(expr, Add | Mul) else 0.05)


def inline_width(inline: Inline) -> float:
    return sum(
        text_width(piece) if isinstance(piece, str) else sum(map(_part_width, piece.parts))
        for piece in pieces(inline)
    )


def _part_width(part: Expr | Sign) -> float:
    if isinstance(part, Sign):
        return text_width(part.text) + 2 * (r"\times" in part.tex) + 0.3
    return width(part)
