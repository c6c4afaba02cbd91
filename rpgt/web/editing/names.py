"""Where a model mentions each name, and how one is renamed while the rest stays as typed."""

import re
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

from rpgt.errors import KeyPath, ModelError, quoted
from rpgt.expressions import tree
from rpgt.expressions.names import KEYWORDS, NOT_NUMBERS, canonical, checked
from rpgt.expressions.parser import OF_DIAGRAM, OF_UNITS, tokens
from rpgt.model.measures import BUILT_IN, OF_MISSION
from rpgt.model.overrides import stands_for
from rpgt.model.results import read_results
from rpgt.model.sections import is_unlimited
from rpgt.web.editing.text.document import Document

# Expressions are scanned here, since the parser keeps no places and gives nothing for a faulty one.
FUNCTIONS = frozenset(
    {*tree.FUNCTIONS, *tree.ROUNDINGS, *OF_DIAGRAM, "sqrt", "ln", "min", "max", "laplace"}
)
PLANT_FUNCTIONS = frozenset({*OF_UNITS, "atleast"})
_TAKE_NAMES = frozenset({"entries", "probability", "frequency", "reward", *OF_UNITS})
_NOT_LETTERS = r"\W⁰¹²³⁴-⁹₀-₉¼-¾"
_LETTER = rf"[^\d{_NOT_LETTERS}]"
_PIECE = re.compile(
    rf"""(?P<text>["“”„][^"“”„]*["“”„]|['‘’][^'‘’]*['‘’])
      | (?P<number>(?:[0-9]+\.(?!\.)[0-9]*|\.?[0-9]+)(?:[eE][-+−]?[0-9]+)?)
      | (?P<name>\\?{_LETTER}
            (?:_\{{\w+\}}|[^{_NOT_LETTERS}]|[\u0300-\u036f]|\.(?={_LETTER}))*[₀-₉]*)
      | (?P<sign>[=<>!]=|\S)""",
    re.VERBOSE,
)


class Word(NamedTuple):
    """A name in the text of an expression, with where it starts and ends."""

    start: int
    end: int
    text: str
    function: str = ""
    """If the word stands alone as an argument that names something, as in entries(2): of what."""
    argument: int = 0

    @property
    def name(self) -> str:
        return canonical(self.text)


@lru_cache(maxsize=4096)
def words_in(text: str, functions: frozenset[str], distribution: bool = False) -> tuple[Word, ...]:
    """Return the names in an expression, but not those of functions or their keywords."""
    pieces = list(_PIECE.finditer(text))
    signs = ["", *(piece[0].replace("[", "(").replace("]", ")") for piece in pieces), ""]
    calls, found = [("", 0)], []
    for before, sign, after, piece in zip(signs, signs[1:], signs[2:], pieces, strict=False):
        function, argument = calls[-1]
        if sign == "(":
            calls.append((_function(before, functions), 0))
        elif sign == ",":
            calls[-1] = function, argument + 1
        elif sign == ")":
            calls = calls[:-1] or calls
        elif piece.lastgroup == "sign" or sign in KEYWORDS:
            continue
        elif function in _TAKE_NAMES and before in ("(", ",") and after in (",", ")"):
            name = piece[0][1:-1] if piece.lastgroup == "text" else piece[0]
            found.append(Word(*piece.span(), name, function, argument))
        elif piece.lastgroup == "name" and sign.lower() not in NOT_NUMBERS:
            is_call = after == "(" and _function(sign, functions)
            if not is_call and not (distribution and (not before or after == "=")):
                found.append(Word(*piece.span(), sign))
    return tuple(found)


def _function(word: str, functions: frozenset[str]) -> str:
    name = word.rpartition(".")[2]
    return name if name in functions else ""


def replaced(text: str, words: list[Word], new: str) -> str:
    """Return an expression's text with each of these words replaced by `new`."""
    for word in reversed(words):
        head, tail = text[: word.start], text[word.end :]
        # Written close, 2 and e3 would be one number, and w and x one name.
        before = " " if _joins(head[-1:], new) else ""
        after = " " if re.match(r"\w", tail) and _joins(new, tail[0]) else ""
        text = head + before + new + after + tail
    return text


def _joins(left: str, right: str) -> bool:
    """Return whether two texts would be read as one token if they were written together."""
    pieces = _PIECE.findall(left + right + "1")
    return bool(left.strip()) and len(pieces) < len(_PIECE.findall(f"{left} {right}1"))


def differs_only_in(old: str, new: str, renamed: set[str]) -> bool:
    """Return whether the model's own reader sees the same expression but for the renamed words."""
    try:
        before = tokens(old)
    except ModelError:
        return True  # it is at fault as it was, and is shown to be
    try:
        after = tokens(new)
    except ModelError:
        return False
    changed = {canonical(a.text) for a, b in zip(before, after, strict=False) if a != b}
    return len(before) == len(after) and changed <= renamed


# The paths that hold expressions. A * stands for every key of a table, and every item of a list.
_TRANSITIONS = ("transitions.*.*", "transitions.*.*.rate", "transitions.*.*.*.rate")
_OF_DIAGRAM = (
    *_TRANSITIONS,
    *("states.*.fuzziness", "states.*.position.*", "initial.*", "duration", "measures.*"),
    *("variables.*", "ranges.*", "status.*", "position.*"),
    *("rules.*.when", "rules.*.for.*", "rules.*.set.*", "rules.*.rate"),
)
_OF_UNIT = ("fails", "repair", "count", "running", "need", "standby_fails", "start", "common_cause")
_EXPRESSIONS = (
    *(f"units.*.{pattern}" for pattern in (*_OF_UNIT, *_TRANSITIONS)),
    *("system.works", "system.full", "system.down", "system.capacity", "crews.*.size"),
    *(f"phases.*.{pattern}" for pattern in _OF_DIAGRAM),
    *_OF_DIAGRAM,
    *("clocks.*", "clocks.*.law", "parameters.*", "constants.*", "formulas.*", "rewards.*"),
)
_BY_NAME = ("results.*.set.*", "results.*.vary.*", "results.*.each.*", "results.*.case.*.*")
_OPTIONS = "set vary each case measure parameter for subject-to subject_to"
_OPTIONS += " minimise minimize maximise maximize"
_IN_RESULTS = (*(f"results.*.{key}" for key in _OPTIONS.split()), *_BY_NAME)
_NOT_NAMES = re.compile(r"(?:^|;)[\w\s]*\*[\w\s*]*=(?!=)|[(,]\s*\w+\s*=(?!=)|:\s*log\b")
"""A pattern before its values, the keyword of a distribution, and the mark of a log scale."""
_DECLARATIONS = {
    "a parameter": ("parameters.*",),
    "a constant": ("constants.*",),
    "a clock": ("clocks.*",),
    "a formula": ("formulas.*",),
    "a measure": ("measures.*", "phases.*.measures.*"),
    "a unit": ("units.*",),
    "a crew": ("crews.*",),
    "a variable": ("variables.*", "phases.*.variables.*", "states.*.variables.*"),
    "a counter of a rule": ("rules.*.for.*", "phases.*.rules.*.for.*"),
}


class Mention(NamedTuple):
    """A word, and the path of the expression that holds it."""

    path: KeyPath
    word: Word


def matching(document: Document, *patterns: str) -> Iterator[KeyPath]:
    """Yield the paths in the model that have the form of a pattern, such as `units.*.fails`."""
    for pattern in patterns:
        yield from _matching(document.source, pattern.split("."), ())


def _matching(value: object, pattern: list[str], path: KeyPath) -> Iterator[KeyPath]:
    if not pattern:
        yield path
    elif isinstance(value, dict):
        for key in value if pattern[0] == "*" else value.keys() & pattern[:1]:
            yield from _matching(value[key], pattern[1:], (*path, key))
    elif isinstance(value, list) and pattern[0] == "*":
        for index, item in enumerate(value):
            yield from _matching(item, pattern[1:], (*path, index))


def leaves(document: Document, *patterns: str) -> Iterator[KeyPath]:
    """Yield the paths that `matching` does, but of each item of a list, and of no table."""
    for path in matching(document, *patterns):
        yield from _leaves(document.get(*path), path)


def _leaves(value: object, path: KeyPath) -> Iterator[KeyPath]:
    if isinstance(value, list):
        for index, item in enumerate(value):
            yield from _leaves(item, (*path, index))
    elif not isinstance(value, dict):
        yield path


def functions_of(document: Document) -> frozenset[str]:
    """Return the names that are functions in this model, and not factors before a bracket."""
    found = FUNCTIONS | PLANT_FUNCTIONS if "units" in document.source else FUNCTIONS
    return found | {"reward"} if "rewards" in document.source else found


def mentions(document: Document) -> Iterator[Mention]:
    """Yield every name in every expression of the model."""
    functions = functions_of(document)
    for path in leaves(document, *_EXPRESSIONS):
        if path[0] == "crews" and is_unlimited(document.get(*path), document.source):
            continue
        if isinstance(text := document.get(*path), str):
            is_distribution = path[0] == "clocks"
            has_age = is_distribution and text.lstrip().lower().startswith("hazard")
            for word in words_in(text, functions, is_distribution):
                if not (has_age and word.text == "t"):
                    yield Mention(path, word)


def mentions_in_results(document: Document) -> Iterator[Mention]:
    """Yield every name in the options of [[results]], but not the parts of a pattern."""
    functions = functions_of(document)
    for path in dict.fromkeys(leaves(document, *_IN_RESULTS)):
        if isinstance(text := document.get(*path), str):
            skipped = [found.span() for found in _NOT_NAMES.finditer(text)]
            is_pattern = path[2] in ("parameter", "for") and "*" in text
            for word in () if is_pattern else words_in(text, functions):
                if not any(start <= word.start < end for start, end in skipped):
                    yield Mention(path, word)


def declared(document: Document) -> dict[str, str]:
    """Return what each name that is taken stands for, as in "a clock"."""
    found = dict.fromkeys((*BUILT_IN, *OF_MISSION), "a built-in measure")
    for kind, patterns in _DECLARATIONS.items():
        found |= {canonical(str(path[-1])): kind for path in matching(document, *patterns)}
    return found


def undeclared(document: Document) -> dict[str, Mention]:
    """Return the parameters that are used and not listed, each with its first mention."""
    taken = declared(document)
    found: dict[str, Mention] = {}
    for mention in mentions(document):
        name = mention.word.name
        if not mention.word.function and name not in taken and name.isidentifier():
            found.setdefault(name, mention)
    return found


ABOUT_NAMES = ("descriptions", "uncertainty")
_RESTARTS = ("transitions.*.*.restart", "transitions.*.*.*.restart", "rules.*.restart")
_AS_VALUES = {
    "clocks": [holder + each for holder in ("", "phases.*.", "units.*.") for each in _RESTARTS],
    "units": ["units.*.standby_for", "crews.*.serves", "crews.*.priority"],
}
_AS_KEYS = {"variables": ["ranges.*", "rules.*.set.*"]}
_AS_ARGUMENTS = {
    "clocks": ("frequency",),
    "units": ("probability", *OF_UNITS),
    "crews": ("attended",),
    "variables": ("probability",),
}


def keys_named(document: Document, name: str, *sections: str) -> list[KeyPath]:
    """Return the entries of these sections that have the name, in any of its spellings."""
    return _with_last_key(matching(document, *(f"{section}.*" for section in sections)), name)


def _with_last_key(paths: Iterable[KeyPath], name: str) -> list[KeyPath]:
    return [path for path in paths if canonical(str(path[-1])) == canonical(name)]


def listings_of(document: Document, section: str, name: str) -> list[KeyPath]:
    """Return where a clock or a unit is named outside any expression, as in a crew's priority."""
    paths = leaves(document, *_AS_VALUES.get(section, ()))
    names = (path for path in paths if isinstance(document.get(*path), str))
    return [path for path in names if canonical(document.cell(*path)) == canonical(name)]


def check_free(document: Document, name: str, but: str = "") -> None:
    """Refuse a name that is empty, ill-formed, or taken by anything but `but`."""
    if not name:
        raise ModelError("it needs a name. Type one, such as mu or pump.")
    kind = declared(document).get(checked(name), but)
    if kind != but:
        raise ModelError(f"{name} is already the name of {kind}. Choose another.")
    if name in ("format", "title", "initial"):
        raise ModelError(f"{name} is a word of the model file. Choose another name.")


def renamed(document: Document, section: str, old: str, new: str) -> Document:
    """Return the document with a name of a section changed wherever it is mentioned."""
    if new == old:
        return document
    if canonical(new) == canonical(old):
        checked(new)
    elif any(path[0] == section for path in keys_named(document, old, section)[1:]):
        check_free(document, new)  # two spellings of one name are being told apart
        return document.renamed({(section, old): new})
    else:
        _check_no_capture(document, section, old, new)
        _check_patterns(document, section, old, new)
    followed = with_words_replaced(document, _mentions_of(document, section, old), new)
    values = dict.fromkeys(listings_of(document, section, old), new)
    keys = keys_named(document, old, section, *ABOUT_NAMES)
    keys += _with_last_key(matching(document, *_AS_KEYS.get(section, ()), *_BY_NAME), old)
    return followed.put_all(values).renamed(dict.fromkeys(keys, new))


def _check_no_capture(document: Document, section: str, old: str, new: str) -> None:
    """Refuse a new name that would silently make two things one."""
    check_free(document, new)
    used = list(_mentions_of(document, section, old))
    if used and canonical(new) in undeclared(document):
        raise ModelError(f"{new} is already the name of a parameter. Choose another.")
    if used and new in functions_of(document):
        raise ModelError(f"{new} is the name of a function. Choose another.")
    if new == "t" and any(mention.path[0] == "clocks" for mention in used):
        raise ModelError("in a clock's distribution t stands for the age. Choose another name.")
    if keys_named(document, new, *ABOUT_NAMES) and keys_named(document, old, *ABOUT_NAMES):
        raise ModelError(f"{new} is already described. Remove that row, or choose another name.")


def _check_patterns(document: Document, section: str, old: str, new: str) -> None:
    """Refuse a new name that would silently change what a pattern in [[results]] stands for."""
    is_value = section in ("parameters", "constants", "clocks", "formulas")
    for entry in read_results(document.source) if is_value else ():
        for pattern in (each for each in entry.patterns if "*" in each):
            if stands_for(pattern, old) != stands_for(pattern, new):
                raise ModelError(
                    f"{entry.place}: the new name would change what {pattern} stands for. "
                    "Choose another, or rename it in the model's text."
                )


def _mentions_of(document: Document, section: str, name: str) -> Iterator[Mention]:
    functions = ("", *_AS_ARGUMENTS.get(section, ()))
    for mention in (*mentions(document), *mentions_in_results(document)):
        word = mention.word
        is_state_of_unit = word.function in ("number", "attended") and word.argument > 0
        if word.name == canonical(name) and word.function in functions and not is_state_of_unit:
            yield mention


def with_words_replaced(document: Document, found: Iterable[Mention], new: str) -> Document:
    """Replace these mentions by `new`, unless that would change an expression's meaning."""
    words: dict[KeyPath, list[Word]] = {}
    for path, word in found:
        words.setdefault(path, []).append(word)
    texts = {}
    for path, old in words.items():
        text = document.cell(*path)
        texts[path] = replaced(text, old, new)
        if not differs_only_in(text, texts[path], {word.name for word in old}):
            raise ModelError(
                f"line {document.line(path)}: the new name would change the meaning of "
                f"{quoted(text)}. Choose another, or rename it in the model's text."
            )
    return document.put_all(texts)
