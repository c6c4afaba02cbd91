"""A document as data. Pages are built from these blocks, and each writer sets them its own way."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

from rpgt.expressions.evaluation import to_float
from rpgt.expressions.printing import digits_of
from rpgt.expressions.tree import Expr
from rpgt.expressions.unicode import readable


class Sign(NamedTuple):
    """A piece of mathematics that is not an expression, in Unicode and in LaTeX."""

    text: str
    tex: str


@dataclass(frozen=True)
class Math:
    parts: tuple[Expr | Sign, ...]

    @property
    def text(self) -> str:
        return "".join(p.text if isinstance(p, Sign) else readable(p) for p in self.parts)

    def tex(self, printer: Callable[[Expr], str]) -> str:
        return " ".join(p.tex if isinstance(p, Sign) else printer(p) for p in self.parts)


EQUALS = Sign(" = ", "=")
Inline = str | Math | tuple[str | Math, ...]
"""A str is always plain text, whatever it holds."""


def math_of(*parts: Expr | Sign | str) -> Math:
    """A str here is a sign that is the same in both notations, such as a bracket."""
    return Math(tuple(Sign(part, part) if isinstance(part, str) else part for part in parts))


def pieces(inline: Inline) -> tuple[str | Math, ...]:
    found = inline if isinstance(inline, tuple) else (inline,)
    return tuple(printable(piece) if isinstance(piece, str) else piece for piece in found)


def printable(text: str) -> str:
    """Without the control characters that would steer a terminal or break XML."""
    return re.sub("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", "\ufffd", text)


def plain(inline: Inline) -> str:
    return printable("".join(p if isinstance(p, str) else p.text for p in pieces(inline)))


def joined(items: Iterable[Inline], separator: str = ", ") -> tuple[str | Math, ...]:
    return tuple(piece for item in items for piece in (separator, *pieces(item)))[1:]


@dataclass(frozen=True)
class Heading:
    text: str
    level: int = 1
    """0 is the title."""


@dataclass(frozen=True)
class Paragraph:
    text: Inline


@dataclass(frozen=True)
class Equation:
    """left = rights[0] = rights[1] ..."""

    left: Math
    rights: tuple[Expr, ...]


@dataclass(frozen=True)
class Table:
    header: Sequence[Inline]
    rows: Sequence[Sequence[Inline]]
    align: str
    """For each column: l, r, or w for one whose text may wrap."""
    keys: int = 1
    """How many columns are repeated when a wide table is cut into several."""


@dataclass(frozen=True)
class Figure:
    caption: str
    make: Callable[[], Any]
    """Gives a matplotlib figure."""
    tikz: str = ""


Block = Heading | Paragraph | Equation | Table | Figure


def paragraph(*parts: str | Math) -> Paragraph:
    return Paragraph(parts)


def prose(template: str, **parts: Inline | Expr) -> Paragraph:
    """Our own words, with {name} where a part goes, and $i$ for a letter set as mathematics."""
    found: list[str | Math] = []
    for k, text in enumerate(re.split(r"(\{\w+\}|\$\w\$)", template)):
        part = text if k % 2 == 0 else math_of(text[1]) if text[0] == "$" else parts[text[1:-1]]
        found += [math_of(part)] if isinstance(part, Expr) else pieces(part)
    return Paragraph(tuple(found))


def equation(left: Expr | Math, *rights: Expr | None) -> Equation:
    sides = tuple(dict.fromkeys(right for right in rights if right is not None))
    return Equation(left if isinstance(left, Math) else math_of(left), sides)


def sentence(text: str) -> str:
    """A message as a sentence, unless it starts with a name, whose case matters."""
    usual = text.partition(" ")[0] in ("the", "a", "it", "this", "formulas", "too", "runs")
    return (text[0].upper() + text[1:] if usual else text).rstrip(".") + "."


def number_text(value: Any, digits: int = 10) -> str:
    if isinstance(value, Fraction):
        return digits_of(value.numerator) + (
            f"/{digits_of(value.denominator)}" * (value.denominator > 1)
        )
    if hasattr(value, "_mpf_"):
        return str(value)
    value = to_float(value)
    if not math.isfinite(value):
        return "undefined" if math.isnan(value) else "∞" if value > 0 else "-∞"
    return re.sub(r"e\+?(-?)0*", r"e\1", format(value + 0.0, f".{digits}g"))


def number_sign(value: Any, digits: int = 10) -> Sign:
    text = number_text(value, digits)
    mantissa, _, exponent = text.partition("e") if text[-1].isdigit() else (text, "", "")
    tex = mantissa.replace("∞", r"\infty").replace("undefined", r"\text{undefined}")
    return Sign(text, tex + (rf" \times 10^{{{exponent}}}" if exponent else ""))


def number_of(value: Any, digits: int = 10) -> Inline:
    """A number for a table. It can be copied from a terminal, and is typeset elsewhere."""
    sign = number_sign(value, digits)
    return math_of(sign) if sign.text[0] == "-" or r"\times" in sign.tex else sign.text


def cut(table: Table, widths: Sequence[float], room: float) -> list[Table]:
    """The table in as many parts, side by side, as it takes for each to fit."""
    keys = list(range(table.keys if sum(widths[: table.keys]) < 0.7 * room else 1))
    parts: list[list[int]] = [[]]
    for column in range(len(keys), len(widths)):
        if parts[-1] and sum(widths[k] for k in (*keys, *parts[-1], column)) > room:
            parts.append([])
        parts[-1].append(column)
    return [
        Table(
            [table.header[k] for k in chosen],
            [[row[k] for k in chosen] for row in table.rows],
            "".join(table.align[k] for k in chosen),
        )
        for chosen in ([*keys, *part] for part in parts)
    ]
