"""What a paper calls each measure and parameter: in a heading, on an axis and as a symbol."""

import re
from collections.abc import Iterable
from dataclasses import replace
from fnmatch import fnmatchcase
from itertools import takewhile
from typing import NamedTuple

from rpgt.expressions.names import GREEK, canonical
from rpgt.expressions.parser import parse
from rpgt.expressions.tree import Expr, Mark, Name
from rpgt.model.model import Model
from rpgt.model.overrides import stands_for
from rpgt.model.point import time_name
from rpgt.model.sections import table_at
from rpgt.render.blocks import Block, Equation, Paragraph, Table
from rpgt.render.named_parts import renamed_equation, renamed_math
from rpgt.render.numbers import given_number, given_value
from rpgt.render.quantities import in_steady_state
from rpgt.render.text import Inline, Math, Pieces, in_a_list, joined, math_of, pieces, plain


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
        variables = (name for diagram in model.outlines for name in diagram.own_variables)
        own = (*model.parameters, *model.constants, *model.scope.clocks, *model.scope.defined)
        names = map(canonical, (*own, *variables, *model.definitions.own))
        # A₀ beside the user's A₁ and A₂ would pass for one of them, so a whole letter is taken.
        self._stems = {name.rpartition(".")[2].partition("_")[0] for name in names}
        self._symbols: dict[Expr, Expr] = {
            Name(name): found for name in model.measures if (found := self._symbol(name))
        }
        in_words = (n for n in model.definitions.own if "_" in n and _is_words(n))
        self._printed = {Name(n): Name(n.replace("_", " ")) for n in in_words} | self._symbols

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
            return self._unnamed(name) or self.symbol(name)
        typed = str(table_at(self._model.source, "measures").get(name, ""))
        is_count = name.endswith("s") and re.fullmatch(r"(entries|frequency)\([^()]*\)", typed)
        if is_count or name.rpartition(".")[2] == "visits":
            return f"the number of {title[0].lower()}{title[1:]}"
        return f"the {title if title[1].isupper() else title[0].lower() + title[1:]}"

    def subject(self, name: str) -> Pieces:
        """Return a measure's name for the start of a sentence or a caption."""
        phrase = self.phrase(name)
        words = self._kind(name) or _is_words(name)
        return pieces(f"T{phrase[1:]}" if words and isinstance(phrase, str) else phrase)

    def subjects(self, names: Iterable[str]) -> Pieces:
        """Return several measures for the start of a sentence, as in "The MTSF and the profit"."""
        first, *others = names
        return in_a_list([self.subject(first), *map(self.phrase, others)])

    def entry(self, name: str) -> Inline:
        """Return a measure's name for the start of a row."""
        return self.title(name) if self._kind(name) or _is_words(name) else self.symbol(name)

    def heading(self, name: str) -> Inline:
        """Return a measure's name for the head of a column."""
        return self.symbol(name) if self.has_symbol(name) else self.entry(name)

    def key(self, name: str) -> Inline:
        """Return the short name of a measure, a parameter or a pattern: λᵢ for lambda_*."""
        if name in self._model.measures:
            return self._unnamed(name) or self.heading(name)
        stem, _, index = name.partition("_")
        if index == "*" and stem.isalpha():
            return math_of(Mark(stem, ("i",)))
        return joined((math_of(Name(each)) for each in self._members(name)), " = ")

    def words(self, name: str) -> str:
        """Return the description of a name, with a capital. A pattern has what its names share."""
        if name == time_name(self._model):
            return "Time"
        names = [name] if name in self._model.measures else self._members(name)
        texts = [self._model.descriptions.get(canonical(each), "").split() for each in names]
        alike = takewhile(lambda words: len(set(words)) == 1, zip(*texts, strict=False))
        text = " ".join(words[0] for words in alike)
        if any(len(each) > len(text.split()) for each in texts):  # "failure rate of unit"
            text = re.split(r"(?:^| )(?:of|in|for|at|from|to|per|during|when)\b|,", text)[0]
            text = text if " " in text else ""
        return text[0].upper() + text[1:] if re.match(r"[a-z]+\b", text) else text

    def label(self, name: str, *, timed: bool = False) -> Inline:
        """Return the words and the symbol for an axis or a legend, as in "Repair rate, β".

        A `timed` measure is P₁(t), and has no symbol like A₀, which stands for the steady state.
        """
        words = self.words(name)
        if words and name not in self._model.measures and _is_words(name):  # it is no symbol
            return words
        if name in self._model.measures and (typed := self._unnamed(name)):
            return words or typed
        if name in self._model.measures and (self._kind(name) or _is_words(name)):
            title = self.title(name)
            if words and title.lower() not in words.lower():
                title = f"{title} ({self.meaning(name)})"
            elif words:
                title = words
            repeats = plain(self.symbol(name)).startswith(title.split()[0])  # MTSF
            has_symbol = self.has_symbol(name) and not timed and not repeats
            return (title, ", ", *pieces(self.symbol(name))) if has_symbol else title
        key = (*pieces(self.key(name)), *(("(", math_of("t"), ")") if timed else ()))
        return (words, ", ", *key) if words else key

    def setting(self, name: str, value: float | str) -> Pieces:
        """Return a parameter or a pattern with its value, as in "λ₁ = 0.5", or a distribution."""
        if isinstance(value, str):
            return pieces(given_value(value))
        return (*pieces(self.key(name)), " = ", *pieces(given_number(value)))

    def typed_setting(self, name: str, value: str, *, verb: str = " = ") -> Pieces:
        """Return a setting whose value is text, as in "λ = 2μ". A clock's has the `verb`."""
        if any(stands_for(name, clock) for clock in self._model.scope.clocks):
            return joined((self.key(name), given_value(value)), verb)
        return joined((self.key(name), math_of(parse(value))), " = ")

    def _members(self, pattern: str) -> list[str]:
        inputs = (*self._model.parameters, *self._model.constants, *self._model.scope.clocks)
        found = [name for name in inputs if fnmatchcase(canonical(name), canonical(pattern))]
        return found or [pattern]

    def _unnamed(self, name: str) -> Pieces:
        """Return the typeset expression of a measure that was asked for with no name, if it was."""
        typed = str(table_at(self._model.source, "measures").get(name, "")).strip()
        if not re.fullmatch(r"measure_\d+", name) and typed != f"{name.replace('_', '(', 1)})":
            return ()
        return self.as_typed(typed)

    def as_typed(self, typed: str) -> Pieces:
        """Typeset an expression or a condition, in the order in which it was typed."""
        signs = {"==": "=", "<=": "≤", ">=": "≥", "!=": "≠", "*": "×", "-": "−"}
        tokens = re.split(r"([\d.]+e-\d+|[\w.]+|[=<>!]=|\*+|-)", typed)
        return joined((self._token(signs.get(token, token)) for token in tokens if token), "")

    def _token(self, token: str) -> Inline:
        if token == "probability":
            return math_of("P")
        if token in self._model.measures:
            in_words = _is_words(token) and not self.has_symbol(token)
            return token.replace("_", " ") if in_words else self.key(token)
        is_symbol = token in self._model.parameters or re.fullmatch("[A-Za-z]", token)
        return math_of(Name(token)) if is_symbol else token

    def meaning(self, name: str) -> str:
        """Return a measure's `explanation` as plain text."""
        return plain(self.explanation(name))

    def explanation(self, name: str) -> Inline:
        """Return the user's description of a measure, or else ours, or else what it counts."""
        if described := self._model.descriptions.get(canonical(name)):
            return described
        if kind := self._kind(name):
            return kind.meaning
        return in_steady_state(self._model, name)

    def in_symbols(self, block: Block) -> Block:
        """Return a block with each measure's symbol, or its words, for its name in mathematics."""
        if isinstance(block, Equation):
            return renamed_equation(block, self._printed)
        if isinstance(block, Table):
            header, *rows = (list(map(self._inline, row)) for row in (block.header, *block.rows))
            return replace(block, header=header, rows=rows)
        if isinstance(block, Paragraph):
            text = self.typeset(block.text) if isinstance(block.text, str) else block.text
            return Paragraph(self._inline(text))
        return block

    def typeset(self, message: str) -> Inline:
        """Return a message with its names set as mathematics, but for the options it quotes."""
        words, *options = re.split(r"(?= --|\b\w+=)", message, maxsplit=1)
        return (*map(self._word, re.split(r"(\b[A-Z]\(t\)|\w+(?:\.\w+)?)", words)), *options)

    def _word(self, word: str) -> str | Math:
        if re.fullmatch(r"[A-Z]\(t\)", word):
            return math_of(Name(word[0]), "(", Name("t"), ")")
        if word in self._model.measures and word in ("mtsf", "mtbf", "mttr"):
            return word.upper()
        known = word in self._model.parameters or word in self._model.measures
        return math_of(Name(word)) if known and (word in GREEK or not word.isalpha()) else word

    def _inline(self, inline: Inline) -> Inline:
        if isinstance(inline, str):
            return inline
        return tuple(self._math(p) if isinstance(p, Math) else p for p in pieces(inline))

    def _math(self, math: Math) -> Math:
        return renamed_math(math, self._printed)


def _is_words(name: str) -> bool:
    """Return whether a name is plain words, as queue_length is and UT_0 and lambda_e are not."""
    words = name.split("_")
    return name.islower() and words[0] not in GREEK and all(w.isalpha() and w[1:] for w in words)
