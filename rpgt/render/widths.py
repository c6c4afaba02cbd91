"""How wide text and formulas come out in print, in ems, estimated on the generous side."""

from itertools import chain

from rpgt.expressions.names import GREEK
from rpgt.expressions.printing import as_fraction, grammar
from rpgt.expressions.tree import Add, Call, Expr, Mark, Mul, Name, Num, Pow, Text, is_negative
from rpgt.render.text import Inline, Sign, pieces

ROOM = 46.0
"""The width of a line, in ems."""
_SMALL = 0.78
_SIGNS = {"convolution": 1.6, "stieltjes_convolution": 1.6, "laplace_stieltjes": 1.6}
_SIGNS |= {"integral": 3.0, "limit": 2.5}
"""What each of these adds to the width of its arguments."""


def text_width(text: str) -> float:
    """Return the estimated width of plain text."""
    return sum(_character(c) for c in text)


def _character(c: str) -> float:
    if c > "\u017f":
        known = c < "\u0400" or "\u2000" <= c < "\u2300"
        return 0.8 if known else 4.6  # LaTeX shows the rest by code
    if c in "mwMW%&#@":
        return 0.95
    return 0.76 if c.isupper() else 0.34 if c in "il.,:;'()[] " else 0.53


def width(expr: Expr) -> float:
    """Return the estimated width of an expression as LaTeX sets it."""
    if isinstance(expr, Name):
        stem, _, index = expr.name.partition("_")
        if len(stem) > 1 and stem not in GREEK:
            return text_width(expr.name) + 0.8
        stem, index = GREEK.get(stem, stem), GREEK.get(index, index)
        return max(0.6, text_width(stem)) + _SMALL * text_width(index)
    if isinstance(expr, Mark):
        lower, upper = ",".join(expr.index), f"({','.join(expr.via)})"
        letter = max(0.75, text_width(GREEK.get(expr.letter, expr.letter)))
        return letter + _SMALL * max(text_width(lower), text_width(upper))
    if isinstance(expr, Add):
        return sum(map(width, expr.terms)) + 1.25 * (len(expr.terms) - 1)
    if isinstance(expr, Call):
        inner = sum(map(width, expr.arguments))
        if expr.function == "exp":
            flat = sum(map(_bracketed, chain(*as_fraction(expr.arguments[0])))) + 1.3
            return 0.7 + _SMALL * max(inner, flat)
        if expr.function in _SIGNS:
            return inner + _SIGNS[expr.function]
        named = expr.function not in ("laplace", "at")
        return inner + 1.4 + (text_width(expr.function) + len(expr.arguments) if named else 0)
    if not isinstance(expr, Num | Mul | Pow):
        return text_width(expr.text if isinstance(expr, Text) else grammar(expr))
    above, below = as_fraction(expr)
    sides = (_factor(s[0]) if len(s) == 1 else sum(map(_bracketed, s)) for s in (above, below))
    return max(sides) + 0.3 * bool(below) + 0.8 * is_negative(expr)


def _factor(expr: Expr) -> float:
    if isinstance(expr, Num):
        return text_width(grammar(expr)) + 2 * ("e" in grammar(expr))
    if isinstance(expr, Pow):
        return _bracketed(expr.base) + _SMALL * width(expr.exponent)
    return width(expr)


def _bracketed(expr: Expr) -> float:
    return _factor(expr) + (1.3 if isinstance(expr, Add | Mul) else 0.05)


def inline_width(inline: Inline) -> float:
    """Return the estimated width of a line of text and mathematics."""
    return sum(
        text_width(piece) if isinstance(piece, str) else sum(map(_part_width, piece.parts))
        for piece in pieces(inline)
    )


def _part_width(part: Expr | Sign) -> float:
    if isinstance(part, Sign):
        return text_width(part.text) + 2 * (r"\times" in part.tex) + 0.3
    return width(part)
