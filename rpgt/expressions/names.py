"""One spelling for each name: λ1, λ₁, λ_1, lambda1 and lambda_1 are one parameter."""

import re
import unicodedata
from collections.abc import Collection, Iterable
from functools import lru_cache

from rpgt.errors import ModelError, quoted, shell_word

_WORDS = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho "
    "sigma tau upsilon phi chi psi omega"
)
GREEK = dict(zip(_WORDS.split(), "αβγδεζηθικλμνξοπρστυφχψω", strict=True))
GREEK |= {word.capitalize(): c.upper() for word, c in GREEK.items() if c in "γδθλξπσφψω"}
del GREEK["omicron"]
_SPELT = {letter: word for word, letter in GREEK.items()}

KEYWORDS = frozenset({"and", "or", "not", "if", "else"})
NOT_NUMBERS = frozenset({"inf", "infinity", "nan"})

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u2060\ufeff\u00ad\u200e\u200f"))
_NUMBERED = re.compile(r"([^\W\d_]+)(\d+)")


def tidy(text: str) -> str:
    """Return text without the invisible differences that pasting brings."""
    return " ".join(unicodedata.normalize("NFC", text).translate(_INVISIBLE).split())


@lru_cache(maxsize=4096)
def canonical(name: str) -> str:
    """Return the one spelling of a name: Greek letters spelt out, and the index after `_`.

    >>> canonical("λ₁"), canonical("w3"), canonical("I.µ")
    ('lambda_1', 'w_3', 'I.mu')
    """
    phase, dot, name = unicodedata.normalize("NFKC", tidy(name)).rpartition(".")
    name = re.sub(r"[\\{}]", "", name)
    stem, bar, index = name.partition("_")
    if not bar and (numbered := _NUMBERED.fullmatch(name)):
        stem, bar, index = numbered[1], "_", numbered[2]
    return phase + dot + _SPELT.get(stem, stem) + bar + index


def checked(name: object) -> str:
    """Return the canonical form of a name that the user declares, or refuse a bad name."""
    result = canonical(str(name))
    if not result.isidentifier() or len(result) > 100:
        raise ModelError(
            f"{quoted(name)} cannot be a name. Start with a letter, and use only letters, digits "
            "and _."
        )
    if result in KEYWORDS or result.lower() in NOT_NUMBERS:
        raise ModelError(f"{result} is a word of the expression grammar. Choose another name.")
    return result


def state_name(value: object) -> str:
    """Return a state's name as text. A spreadsheet's 1.0 is state 1."""
    text = tidy(str(value))
    return text.partition(".")[0] if re.fullmatch(r"\d+\.0+", text) else text


def natural(name: str) -> tuple[tuple[int, str], ...]:
    """Return a sort key under which w_2 comes before w_10."""
    parts = re.split(r"(\d+)", name)
    return tuple((len(part) if part.isdecimal() else 0, part) for part in parts)


def alphabetical(name: str) -> tuple[int, tuple[tuple[int, str], ...]]:
    """Return a sort key for factors and terms: Greek letters first, as in λ₁w₂."""
    return int(name.partition("_")[0] not in GREEK), natural(name)


def free_letter(candidates: Iterable[str], taken: Collection[str]) -> str:
    """Return the first candidate that is not the stem of any taken name."""
    stems = {name.partition("_")[0] for name in taken}
    letters = list(candidates)
    while all(letter in stems for letter in letters):
        letters.append(letters[-1] + letters[0])
    return next(letter for letter in letters if letter not in stems)


def pairs(texts: Iterable[str] | None, option: str, example: str) -> dict[str, str]:
    """Read the NAME=VALUE texts of a flag, or of a key in a file. A name that is set again wins."""
    found: dict[str, str] = {}
    is_flag = option.startswith("--")
    for text in texts or ():
        name, sign, value = (part.strip() for part in text.strip().strip("'").partition("="))
        if not (name and sign and value):
            form = f"{option} {shell_word(example)}" if is_flag else f'{option} = ["{example}"]'
            raise ModelError(f"{f'{option} ' * is_flag}{quoted(text)}: write it as in {form}.")
        if found.pop(name, None) and option.lstrip("-") != "set":
            fault = f"{f'{option} ' * is_flag}{name} is given twice."
            raise ModelError(f"{fault} Give all its values in one place.")
        found[name] = value
    return found
