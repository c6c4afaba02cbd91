"""A line of text as data: its words, its mathematics, and its references to numbered blocks."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

from rpgt.expressions.tree import Expr, Name
from rpgt.expressions.unicode import readable


class Sign(NamedTuple):
    """A piece of mathematics that is not an expression, in Unicode and in LaTeX."""

    text: str
    tex: str


@dataclass(frozen=True)
class Math:
    """Mathematics within a line of text: expressions and signs, one after another."""

    parts: tuple[Expr | Sign, ...]

    @property
    def text(self) -> str:
        """The mathematics in Unicode."""
        return "".join(p.text if isinstance(p, Sign) else readable(p) for p in self.parts)

    def tex(self, printer: Callable[[Expr], str]) -> str:
        """Return the mathematics in LaTeX, with its expressions written by `printer`."""
        return " ".join(p.tex if isinstance(p, Sign) else printer(p) for p in self.parts)


class Reference(str):
    """A mention of the blocks that bear a `label`, for `numbering` to resolve.

    It becomes its `form`, with "Table 3" for {}, or only the number if it is not `named`. Where
    there are no numbers, or no such block, it is the plain text `otherwise`.
    """

    label: str
    form: str
    named: bool

    def __new__(
        cls, label: str, form: str = "{}", otherwise: str = "", *, named: bool = True
    ) -> "Reference":
        made = super().__new__(cls, otherwise)
        made.label, made.form, made.named = label, form, named
        return made


class Link(str):
    """The number of a block, as text, with the `anchor` at which that block stands."""

    anchor: str

    def __new__(cls, number: str, anchor: str) -> "Link":
        made = super().__new__(cls, f"({number})" if anchor.startswith("eq:") else number)
        made.anchor = anchor
        return made


def see(label: str) -> Reference:
    """Return a reference in brackets, which vanishes where there is nothing to refer to."""
    return Reference(label, " ({})")


EQUALS = Sign(" = ", "=")
Pieces = tuple[str | Math, ...]
Inline = str | Math | Pieces
"""A str is always plain text, whatever it holds."""


def math_of(*parts: Expr | Sign | str) -> Math:
    """Join expressions and signs. A str is a sign that is the same in Unicode and LaTeX."""
    return Math(tuple(Sign(part, part) if isinstance(part, str) else part for part in parts))


def symbol(name: str) -> Math:
    """Return a name, such as lambda_1, set as mathematics."""
    return math_of(Name(name))


def pieces(inline: Inline) -> Pieces:
    """Return a line of text as a tuple of its words and its mathematics."""
    found = inline if isinstance(inline, tuple) else (inline,)
    return tuple(printable(piece) if type(piece) is str else piece for piece in found)


def printable(text: str) -> str:
    """Return the text without the control characters that would steer a terminal or break XML."""
    return re.sub("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", "\ufffd", text)


def plain(inline: Inline) -> str:
    """Return a line as plain text, with its mathematics in Unicode."""
    return printable("".join(p if isinstance(p, str) else p.text for p in pieces(inline)))


def joined(items: Iterable[Inline], separator: str = ", ") -> Pieces:
    """Return the items with a separator between them."""
    return tuple(piece for item in items for piece in (separator, *pieces(item)))[1:]


def in_a_list(items: Iterable[Inline], last: str = "and") -> Pieces:
    """Return the items as "a, b and c"."""
    *others, final = items
    return (*joined(others), f" {last} ", *pieces(final)) if others else pieces(final)
