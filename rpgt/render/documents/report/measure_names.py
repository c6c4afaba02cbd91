"""What a paper calls each measure: its heading, and a symbol that is not one of the user's."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from rpgt.expressions.names import GREEK, canonical, tidy
from rpgt.expressions.parser import OF_DIAGRAM
from rpgt.expressions.tree import Add, Call, Expr, Mark, Mul, Name, Pow
from rpgt.model.model import Model
from rpgt.model.sections import table_at
from rpgt.render.blocks import Block, Equation, Paragraph, Table
from rpgt.render.text import Inline, Math, Pieces, math_of, pieces


class _Kind(NamedTuple):
    title: str
    meaning: str
    symbols: tuple[str, ...] = ()
    """The field's symbol, and one for when the user has taken its letter."""


_KINDS = {
    "mtsf": _Kind("MTSF", "mean time to system failure", ("T_0", "MTSF")),
    "availability": _Kind(
        "Availability", "share of time working, weighted by fuzziness", ("A_0", "AV_0")
    ),
    "busy": _Kind("Busy period", "share of time for which the repairman is busy", ("B_0", "BP_0")),
    "visits": _Kind("Visits", "expected visits of the repairman per unit time", ("V_0", "EV_0")),
    "unavailability": _Kind("Unavailability", "1 − availability"),
    "up_fraction": _Kind("Full capacity share", "share of time at full capacity", ("AF_0",)),
    "reduced_fraction": _Kind(
        "Reduced capacity share", "share of time at reduced capacity", ("AR_0",)
    ),
    "failure_frequency": _Kind("Failure frequency", "system failures per unit time"),
    "mtbf": _Kind("MTBF", "unfailed time per failure", ("MTBF",)),
    "mttr": _Kind("MTTR", "failed time per failure", ("MTTR",)),
    "reliability": _Kind("Reliability", "probability of no failure so far"),
    "mission_reliability": _Kind("Mission reliability", "probability of no failure to the end"),
}


class MeasureNames:
    """The names under which a report shows a model's measures."""

    def __init__(self, model: Model) -> None:
        self._model = model
        variables = (name for diagram in model.diagrams for name in diagram.own_variables)
        own = (*model.parameters, *model.constants, *model.scope.clocks, *model.scope.defined)
        names = map(canonical, (*own, *variables, *model.definitions.own))
        # A₀ beside the user's A₁ and A₂ would pass for one of them, so a whole letter is taken.
        self._stems = {name.rpartition(".")[2].partition("_")[0] for name in names}
        self._symbols: dict[Expr, Expr] = {
            Name(name): found for name in model.measures if (found := self._symbol(name))
        }

    def _kind(self, name: str) -> _Kind | None:
        return None if name in self._model.definitions.own else _KINDS.get(name.rpartition(".")[2])

    def _symbol(self, name: str) -> Expr | None:
        kind, phase = self._kind(name), name.rpartition(".")[0]
        for letter, _, index in (each.partition("_") for each in (kind.symbols if kind else ())):
            if letter not in self._stems:
                return Mark(letter, (index,) if index else (), (phase,) if phase else ())
        return None

    def symbol(self, name: str) -> Inline:
        """Return a measure as it stands in formulas. An expression stays as it was typed."""
        if Name(name) in self._symbols:
            return math_of(self._symbols[Name(name)])
        return math_of(Name(name)) if name.replace(".", "_").isidentifier() else name

    def has_symbol(self, name: str) -> bool:
        """Return whether a measure has a symbol of the field, such as A₀."""
        return Name(name) in self._symbols

    def title(self, name: str) -> str:
        """Return a measure's name for a heading or an axis, as in "Availability of phase II"."""
        kind, phase = self._kind(name), name.rpartition(".")[0]
        if kind:
            return f"{kind.title} of phase {phase}" if phase else kind.title
        return name.replace("_", " ").capitalize() if _is_words(name) else name

    def phrase(self, name: str) -> Inline:
        """Return a measure's name for the middle of a sentence, as in "the availability"."""
        title = self.title(name)
        if not self._kind(name) and not _is_words(name):
            return self.symbol(name)
        if name.rpartition(".")[2] == "visits":
            return f"the number of v{title[1:]}"
        return f"the {title if title[1].isupper() else title[0].lower() + title[1:]}"

    def subject(self, name: str) -> Pieces:
        """Return a measure's name for the start of a sentence or a caption."""
        phrase = self.phrase(name)
        words = self._kind(name) or _is_words(name)
        return pieces(f"T{phrase[1:]}" if words and isinstance(phrase, str) else phrase)

    def entry(self, name: str) -> Inline:
        """Return a measure's name for the start of a row."""
        return self.title(name) if self._kind(name) or _is_words(name) else self.symbol(name)

    def heading(self, name: str) -> Inline:
        """Return a measure's name for the head of a column."""
        return self.symbol(name) if self.has_symbol(name) else self.entry(name)

    def meaning(self, name: str) -> str:
        """Return the user's description of a measure, or else ours, or else its definition."""
        if described := self._model.descriptions.get(canonical(name)):
            return described
        if kind := self._kind(name):
            return kind.meaning
        typed = str(table_at(self._model.source, "measures").get(name, ""))
        # No equation shows these functions.
        counted = re.search(rf"\b({'|'.join(OF_DIAGRAM)}|reward)\(", typed)
        return f"defined as {tidy(typed)}" if counted and typed != name else ""

    def in_symbols(self, block: Block) -> Block:
        """Return a block with each measure's symbol in place of its name in mathematics."""
        if isinstance(block, Equation):
            rights = tuple(_renamed(right, self._symbols) for right in block.rights)
            return replace(block, left=self._math(block.left), rights=rights)
        if isinstance(block, Table):
            header, *rows = (list(map(self._inline, row)) for row in (block.header, *block.rows))
            return replace(block, header=header, rows=rows)
        if isinstance(block, Paragraph):
            text = self._typeset(block.text) if isinstance(block.text, str) else block.text
            return Paragraph(self._inline(text))
        return block

    def _typeset(self, message: str) -> Inline:
        """Return a message with its names set as mathematics, but for the options it quotes."""
        words, *options = re.split(r"(?= --|\b\w+=)", message, maxsplit=1)
        return (*map(self._word, re.split(r"(\w+(?:\.\w+)?)", words)), *options)

    def _word(self, word: str) -> str | Math:
        if word in self._model.measures and word in ("mtsf", "mtbf", "mttr"):
            return word.upper()
        known = word in self._model.parameters or word in self._model.measures
        return math_of(Name(word)) if known and (word in GREEK or not word.isalpha()) else word

    def _inline(self, inline: Inline) -> Inline:
        if isinstance(inline, str):
            return inline
        return tuple(self._math(p) if isinstance(p, Math) else p for p in pieces(inline))

    def _math(self, math: Math) -> Math:
        parts = (_renamed(p, self._symbols) if isinstance(p, Expr) else p for p in math.parts)
        return Math(tuple(parts))


def _is_words(name: str) -> bool:
    """Return whether a name is plain words, as queue_length is and UT_0 and lambda_e are not."""
    words = name.split("_")
    return name.islower() and words[0] not in GREEK and all(w.isalpha() and w[1:] for w in words)


def _renamed(expr: Expr, names: Mapping[Expr, Expr]) -> Expr:
    """Replace names in an expression. Unlike `tree.substitute`, this keeps its shape."""

    def each(parts: tuple[Expr, ...]) -> tuple[Expr, ...]:
        return tuple(_renamed(part, names) for part in parts)

    match expr:
        case Name():
            return names.get(expr, expr)
        case Add():
            return Add(each(expr.terms))
        case Mul():
            return Mul(each(expr.factors))
        case Pow():
            return Pow(*each((expr.base, expr.exponent)))
        case Call():
            return Call(expr.function, each(expr.arguments))
    return expr
