"""Breaking long formulas over lines, and naming the parts that cannot be broken in place."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

from rpgt.expressions import tree
from rpgt.expressions.names import free_letter
from rpgt.expressions.printing import PRODUCT, Printer, as_fraction
from rpgt.expressions.tree import Add, Call, Expr, Mul, Name, Num, Pow, product_of
from rpgt.render.blocks import Block, Equation, Figure, Heading, Paragraph, Table
from rpgt.render.text import Math, math_of
from rpgt.render.widths import ROOM, inline_width, width

_NUMBER = 2.5
"""The room that an equation's number takes, in ems."""


class Line(NamedTuple):
    """One printed line of an equation."""

    left: Math | None
    """None on a line that carries on from the one above."""
    relation: str
    """= or ≈; or + or × where a sum or product carries on."""
    rights: tuple[Expr, ...]
    ends: Equation | None = None
    """The numbered equation whose number stands on this line."""

    def tex(self, printer: Printer) -> tuple[str, str]:
        """Return in LaTeX the parts before and after the point of alignment."""
        left, first = self.left.tex(printer) if self.left else "", self.rights[0]
        if self.relation == "=":
            return left, " ".join(f"= {printer(right)}" for right in self.rights)
        if self.relation == "≈":
            return left, rf"\approx {printer(first)}"
        if self.relation == "×":
            return left, rf"\quad \times {printer.within(first, PRODUCT)}"
        terms = first.terms if isinstance(first, Add) else (first,)
        return left, r"\quad {}" + "".join(map(printer.continued, terms))


@dataclass(frozen=True)
class Aligned:
    """A run of equations, each of which is broken into lines."""

    equations: Sequence[Sequence[Line]]


FittedBlock = Heading | Paragraph | Table | Figure | Aligned


def break_lines(blocks: Iterable[Block], room: float = ROOM) -> Iterator[FittedBlock]:
    """Yield the blocks, with each run of equations broken into lines that fit the page."""
    blocks = list(blocks)
    breaker = _Breaker(_letters_in(blocks))
    for _, group in groupby(blocks, lambda block: isinstance(block, Equation)):
        run = list(group)
        yield from (block for block in run if not isinstance(block, Equation))
        if equations := [block for block in run if isinstance(block, Equation)]:
            margin = max(2, *(inline_width(equation.left) for equation in equations))
            margin += _NUMBER if equations[0].number else 0
            yield Aligned([breaker.lines(e, max(room - margin - 2.5, 12)) for e in equations])


def _letters_in(blocks: Sequence[Block]) -> list[str]:
    """Return the letters in the equations and tables, which a named part must not take."""
    equations = [block for block in blocks if isinstance(block, Equation)]
    cells = (cell for b in blocks if isinstance(b, Table) for row in b.rows for cell in row)
    maths = [e.left for e in equations] + [cell for cell in cells if isinstance(cell, Math)]
    exprs = [part for math in maths for part in math.parts if isinstance(part, Expr)]
    marks = [expr.letter for expr in exprs if isinstance(expr, tree.Mark) and expr.index]
    return [*marks, *tree.names_in(*exprs, *(right for e in equations for right in e.rights))]


class _Breaker:
    """Breaks equations into lines. A part that it names keeps its name throughout the document."""

    def __init__(self, taken: list[str]) -> None:
        above, below = free_letter(("N", "U"), taken), free_letter(("D", "W"), taken)
        self._letters = {False: above, True: below}
        self._names: dict[Expr, Name] = {}
        self._counts = {False: 0, True: 0}
        self._undefined: list[Expr] = []
        self._room = ROOM

    def lines(self, equation: Equation, room: float) -> list[Line]:
        """Return an equation's lines, followed by those that define the parts newly named."""
        self._room = room
        lines = self._chain(equation.left, equation.rights)
        if equation.approximate:
            lines[0] = lines[0]._replace(relation="≈")
        if equation.number and lines:
            lines[-1] = lines[-1]._replace(ends=equation)
        while self._undefined:
            part = self._undefined.pop(0)
            lines += self._chain(math_of(self._names[part]), [part])
        return lines

    def _chain(self, left: Math, rights: Sequence[Expr]) -> list[Line]:
        lines: list[Line] = []
        for relation, expr in (part for right in rights for part in self._broken(right)):
            whole = not isinstance(expr, Add) or expr in rights  # and not the start of a long sum
            joins = lines and relation == lines[-1].relation == "=" and whole
            if joins and sum(width(e) + 1.5 for e in (*lines[-1].rights, expr)) < self._room:
                lines[-1] = lines[-1]._replace(rights=(*lines[-1].rights, expr))
            else:
                lines.append(Line(None if lines else left, relation, (expr,)))
        return lines

    def _name(self, expr: Expr, *, below: bool = False) -> Expr:
        if isinstance(expr, Name | Num):
            return expr
        if expr not in self._names:
            self._counts[below] += 1
            self._names[expr] = Name(f"{self._letters[below]}_{self._counts[below]}")
            self._undefined.append(expr)
        return self._names[expr]

    def _broken(self, expr: Expr) -> Iterator[tuple[str, Expr]]:
        if isinstance(expr, Add):
            for k, row in enumerate(self._rows([self._narrowed(term) for term in expr.terms])):
                yield "+" if k else "=", Add(tuple(row)) if len(row) > 1 else row[0]
        elif isinstance(expr, Mul) and not as_fraction(expr)[1]:
            for k, row in enumerate(self._rows(list(map(self._narrowed, expr.factors)))):
                yield "×" if k else "=", Mul(tuple(row))  # a lone sum in it keeps its brackets
        else:
            yield "=", self._narrowed(expr)

    def _rows(self, items: Sequence[Expr]) -> list[list[Expr]]:
        rows: list[list[Expr]] = []
        used = self._room + 1
        for item in items:
            if (used := used + (size := width(item) + 1.25)) > self._room + 1:
                rows.append([])
                used = size
            rows[-1].append(item)
        return rows

    def _fits(self, expr: Expr) -> bool:
        return width(expr) <= self._room - 1.5

    def _narrowed(self, expr: Expr) -> Expr:
        if self._fits(expr) or not isinstance(expr, Add | Mul | Pow | Call):
            return expr
        if isinstance(expr, Add):
            return self._name(expr)
        if isinstance(expr, Call):
            return Call(expr.function, tuple(map(self._short, expr.arguments)))
        above, below = as_fraction(expr)
        if isinstance(expr, Pow) and not below:
            return Pow(self._short(expr.base), self._short(expr.exponent))
        sign = [tree.MINUS_ONE] if tree.is_negative(expr) else []
        divisors = self._side(below, below=True) if below else []
        under = [Pow(factor, tree.MINUS_ONE) for factor in divisors]
        return product_of([*sign, *self._side(above, below=False), *under])

    def _short(self, expr: Expr) -> Expr:
        return self._name(expr) if width(expr) > 6 else expr

    def _side(self, factors: list[Expr], *, below: bool) -> list[Expr]:
        """Return one side of a fraction, with its widest sum named, or failing that all of it."""
        if self._fits(product_of(factors)):
            return factors
        widest = max(factors, key=width)
        if isinstance(widest, Add) and width(product_of(factors)) - width(widest) < self._room / 3:
            return [self._name(f, below=below) if f is widest else f for f in factors]
        return [self._name(product_of(factors), below=below)]


def aligned_tex(lines: Sequence[Line], printer: Printer) -> str:
    """Return the lines of an equation in LaTeX, aligned if there are several."""
    rows = [line.tex(printer) for line in lines]
    if len(rows) == 1:
        return " ".join(rows[0])
    return r"\begin{aligned}" + r" \\ ".join(f"{a} &{b}" for a, b in rows) + r"\end{aligned}"
