"""Breaking a long formula over lines, and naming the parts that cannot be broken in place."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from itertools import chain
from typing import NamedTuple

from rpgt.model.expression import (
    ONE,
    Add,
    Call,
    Expr,
    Mark,
    Mul,
    Name,
    Num,
    Pow,
    Text,
    is_negative,
    names_in,
)
from rpgt.model.names import GREEK, free_letter
from rpgt.model.printing import Printer, as_fraction, grammar
from rpgt.render.document import Equation, Inline, Math, Sign, math_of, pieces

ROOM = 43.0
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
            return text_width(expr.name) + 0.1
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
    parts = (
        p
        for piece in pieces(inline)
        for p in (piece.parts if isinstance(piece, Math) else (piece,))
    )
    return sum(
        text_width(p)
        if isinstance(p, str)
        else text_width(p.text) + 2 * (r"\times" in p.tex) + 0.3
        if isinstance(p, Sign)
        else width(p)
        for p in parts
    )


class Line(NamedTuple):
    left: Math | None
    """None on a line that carries on from the one above."""
    relation: str
    """=, or + or × where a sum or product carries on."""
    expr: Expr

    def tex(self, printer: Printer) -> tuple[str, str]:
        """The parts before and after the point of alignment."""
        left = self.left.tex(printer) if self.left else ""
        if self.relation == "=":
            return left, f"= {printer(self.expr)}"
        if self.relation == "×":
            return left, rf"\quad \times {printer.within(self.expr, 2)}"
        terms = self.expr.terms if isinstance(self.expr, Add) else (self.expr,)
        return left, r"\quad {}" + "".join(map(printer.continued, terms))


def lines_of(equation: Equation, room: float = ROOM) -> list[Line]:
    """The equation, and then the definition of each part that had to be named."""
    room = max(room - max(inline_width(equation.left), 2) - 3, 12)
    if sum(width(right) + 1.5 for right in equation.rights) < room:
        return [
            Line(equation.left if not k else None, "=", r) for k, r in enumerate(equation.rights)
        ]
    taken = names_in(*equation.rights)
    letters = {False: free_letter(("N", "U"), taken), True: free_letter(("D", "W"), taken)}
    named: list[tuple[Name, Expr]] = []

    def name(expr: Expr, below: bool) -> Expr:
        count = sum(symbol.name.startswith(letters[below]) for symbol, _ in named)
        named.append((Name(letters[below] + (f"_{count}" if count else "")), expr))
        return named[-1][0]

    lines = [Line(None, *part) for right in equation.rights for part in _broken(right, room, name)]
    lines[0] = lines[0]._replace(left=equation.left)
    for symbol, expr in named:
        parts = enumerate(list(_broken(expr, room, name)))
        lines += [Line(None if k else math_of(symbol), *part) for k, part in parts]
    return lines


Namer = Callable[[Expr, bool], Expr]


def _broken(expr: Expr, room: float, name: Namer) -> Iterator[tuple[str, Expr]]:
    if isinstance(expr, Add):
        rows = _rows([_narrowed(term, room - 1.5, name) for term in expr.terms], room, 1.25)
        yield from (
            ("+" if k else "=", Add(tuple(r)) if len(r) > 1 else r[0]) for k, r in enumerate(rows)
        )
    elif isinstance(expr, Mul) and not as_fraction(expr)[1] and width(expr) > room:
        factors = [
            name(f, False)
            if isinstance(f, Add) and width(f) > room - 2
            else _narrowed(f, room - 2, name)
            for f in expr.factors
        ]
        yield from (
            ("×" if k else "=", _product(r)) for k, r in enumerate(_rows(factors, room, 1.3))
        )
    else:
        yield "=", _narrowed(expr, room, name)


def _rows(items: Sequence[Expr], room: float, gap: float) -> list[list[Expr]]:
    rows: list[list[Expr]] = []
    used = room
    for item in items:
        if (used := used + (size := width(item) + gap)) > room:
            rows.append([])
            used = size
        rows[-1].append(item)
    return rows


def _product(factors: Sequence[Expr]) -> Expr:
    return Mul(tuple(factors)) if len(factors) > 1 else factors[0]


def _narrowed(expr: Expr, room: float, name: Namer) -> Expr:
    if width(expr) <= room or not isinstance(expr, Mul | Pow | Call):
        return expr
    if isinstance(expr, Call):
        return Call(
            expr.function,
            tuple(
                name(a, False) if width(a) > 6 and not isinstance(a, Name | Num) else a
                for a in expr.arguments
            ),
        )
    above, below = as_fraction(expr)
    if not below and isinstance(expr, Pow):
        return Pow(
            *(
                name(e, False) if width(e) > 6 and not isinstance(e, Name | Num) else e
                for e in (expr.base, expr.exponent)
            )
        )
    top, bottom = _product(above), _product(below or [ONE])
    if width(top) > room - 1.5 and not isinstance(top, Name | Num):
        top = name(top, False)
    if width(bottom) > room - 1.5 and not isinstance(bottom, Name | Num):
        bottom = name(bottom, True)
    return (
        (-ONE if is_negative(expr) else ONE) * top / bottom
        if not isinstance(top, Add)
        else Mul((*([-ONE] * is_negative(expr)), top, ONE / bottom))
    )


def aligned_rows(equation: Equation, printer: Printer, room: float = ROOM) -> list[tuple[str, str]]:
    """LaTeX for the two columns of an alignment. A short chain of equalities stays on one line."""
    lines = lines_of(equation, room)
    rows = [line.tex(printer) for line in lines]
    if (
        inline_width(equation.left) + sum(width(right) + 1.5 for right in equation.rights)
        < room - 3
    ):
        return [(rows[0][0], " ".join(right for _, right in rows))]
    return rows
