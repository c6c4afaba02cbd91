"""Numbers as they are printed: alone, as settings of parameters, and in tables."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction

from rpgt.expressions.evaluation import Number, to_float
from rpgt.expressions.parser import parse_call
from rpgt.expressions.printing import as_fraction, digits_of
from rpgt.expressions.tree import ONE, Expr, Mul, Name, Num, Pow, is_negative
from rpgt.render.text import EQUALS, Inline, Math, Pieces, Sign, joined, math_of

_NAMED_AFTER = re.compile("weibull|rayleigh|lindley|gaussian|erlang")
_USUAL, _MOST = 5, 9
"""Significant digits. The cross-check vouches for no more than the second."""


def number_text(value: Number, digits: int = 10) -> str:
    """Return a number as text: a fraction in full, and a float to so many significant digits."""
    if isinstance(value, Fraction):
        whole = digits_of(value.numerator)
        return f"{whole}/{digits_of(value.denominator)}" if value.denominator > 1 else whole
    if hasattr(value, "_mpf_"):
        return str(value)
    value = to_float(value)
    if not math.isfinite(value):
        return "undefined" if math.isnan(value) else "∞" if value > 0 else "-∞"
    return re.sub(r"e\+?(-?)0*", r"e\1", format(value + 0.0, f".{digits}g"))


def number_sign(value: Number, digits: int = 10) -> Sign:
    """Return a number both as text and in LaTeX."""
    text = number_text(value, digits)
    mantissa, _, exponent = text.partition("e") if text[-1].isdigit() else (text, "", "")
    tex = mantissa.replace("∞", r"\infty").replace("undefined", r"\text{undefined}")
    return Sign(text, tex + (rf" \times 10^{{{exponent}}}" if exponent else ""))


def sure_sign(value: float, error: float, digits: int) -> Sign:
    """Return a number to at most `digits`, and to no more than its error leaves, or as 0 ± that."""
    if not error or not math.isfinite(value + error):
        return number_sign(value, digits)
    place = math.ceil(math.log10(2 * error) - 1e-9)
    if value and (held := math.floor(math.log10(abs(value))) - place + 1) > 0:
        return number_sign(value, min(digits, held))
    bound = number_sign(10.0 ** math.ceil(math.log10(abs(value) + error)), 1)
    return Sign(f"0 ± {bound.text}", rf"0 \pm {bound.tex}")


def number_of(value: Number, digits: int = 10) -> Inline:
    """Return a number for a table, which can be copied from a terminal and is typeset elsewhere."""
    sign = number_sign(value, digits)
    return math_of(sign) if sign.text[0] == "-" or r"\times" in sign.tex else sign.text


def cell_of(sign: Sign) -> Inline:
    """Return a number's sign for a table: as plain text, unless it needs to be typeset."""
    return sign.text if sign.text == sign.tex and sign.text[0] != "-" else math_of(sign)


def number_parts(math: Math) -> tuple[str, str] | None:
    """Return the digits and the power of ten of a lone number, or None for other mathematics."""
    found = re.fullmatch(r"(-?\d+\.?\d*)(?:e(-?\d+))?", math.text)
    return (found[1].replace("-", "−"), (found[2] or "").replace("-", "−")) if found else None


def settings(values: Mapping[str, Number]) -> Pieces:
    """Return values as a list such as "λ = 0.1, w = 2"."""
    return joined(math_of(Name(n), EQUALS, number_sign(to_float(v))) for n, v in values.items())


def column_of(
    values: Iterable[Number], error: float = 0.0, digits: int | None = None
) -> list[Inline]:
    """Return numbers to be read together, to the same decimal place if they are of like size.

    `error` bounds the absolute error of each. `digits` are the significant digits of the largest.

    >>> column_of([0.8, 0.7654321]), column_of([0.9999997]), column_of([0.123456], error=1e-4)
    (['0.80000', '0.76543'], ['0.999999700'], ['0.123'])
    >>> column_of([0.201897, 0.000746586], digits=4)
    ['0.2019', '0.0007']
    """
    floats = [to_float(value) for value in values]
    sizes = [abs(value) for value in floats if math.isfinite(value) and value]
    if not sizes:
        return [number_of(value) for value in floats]
    usual = min(digits or _USUAL, _MOST)
    fewest = min(digits, 2) if digits else _USUAL - 1  # of the smallest
    if digits and 1e-3 <= max(sizes) < 1e6:
        decimals = usual - 1 - _place(max(sizes))
        if 10.0**-decimals <= min(sizes) < 1e-3:  # 0.0007 beside 0.2019, as papers print it
            return [_fixed(value, min(decimals, _sure_decimals(error))) for value in floats]
    sure, digits = _sure_decimals(error), usual if digits else _digits(sizes)
    if not (min(sizes) >= 1e-3 and max(sizes) < min(1e6, 1e3 * min(sizes))):
        return [_alone(value, digits, usual, sure) for value in floats]
    top, low = _place(max((size for size in sizes if size != 1), default=1)), _place(min(sizes))
    decimals = max(digits - 1 - top, fewest - 1 - low, 0)
    return [_fixed(value, min(decimals, sure)) for value in floats]


def quoted_number(value: Number, error: float = 0.0) -> Inline:
    """Return one number for a sentence, with no zeros at its end unless its `error` rounds it."""
    size = abs(to_float(value))
    if not 0 < size < math.inf:
        return number_of(to_float(value))
    decimals = _digits([size]) - 1 - _place(size)
    if _sure_decimals(error) < decimals:
        return column_of([value], error)[0]
    if not 1e-3 <= size < 1e6:
        return number_of(to_float(value), _USUAL)
    return _fixed(to_float(value), max(decimals, 0), padded=False)


def one_minus(lack: float) -> Inline:
    """Return a probability near 1 by what it lacks, as in "1 − 2e-9"."""
    return math_of(Sign("1 − ", "1 -"), number_sign(lack, 3))


def given_number(value: Number) -> Inline:
    """Return a value that was chosen and not computed, so with all its digits up to ten."""
    size = to_float(value)
    return number_of(size, 6 if float(f"{size:.6g}") == size else 10)


def given_value(value: float | str) -> Inline:
    """Return a value that an input takes: a number, or a distribution such as exponential(w)."""
    if not isinstance(value, str):
        return given_number(value)
    kind, given = parse_call(value)
    arguments = (math_of(*((Name(key), EQUALS) if key else ()), *_flat(e)) for key, e in given)
    return (f"{family_words(kind)}(", *joined(arguments), ")")


def family_words(kind: str) -> str:
    """Return the name of a family of distributions as a paper spells it: "inverse Gaussian"."""
    return _NAMED_AFTER.sub(lambda name: name[0].capitalize(), kind.lower().replace("_", " "))


def _flat(expr: Expr) -> tuple[Expr | str, ...]:
    """Return the parts of an expression, with a simple fraction such as 1/w kept on one line."""
    if isinstance(expr, Mul | Pow) and not is_negative(expr):
        above, below = as_fraction(expr)
        if len(above) <= len(below) == 1 and all(type(e) in (Name, Num) for e in (*above, *below)):
            return (*(above or [ONE]), "/", *below)
    return (expr,)


def _sure_decimals(error: float) -> int:
    """Return to how many decimal places a number with this error is right."""
    return math.floor(-math.log10(2 * error)) if 0 < error < math.inf else 400


def _place(size: float) -> int:
    """Return the power of ten of a number's first digit."""
    return math.floor(math.log10(size))


def _digits(sizes: Sequence[float]) -> int:
    """Return how many digits show three of what a probability lacks of 1, and of the spread."""
    gaps = [1 - size for size in sizes if 0.9 < size < 1]
    if (spread := max(sizes) - min(sizes)) > 1e-9 * max(sizes):
        gaps.append(spread / 10.0 ** (_place(min(sizes)) + 1))
    return min(max([_USUAL, *(2 - _place(gap) for gap in gaps)]), _MOST)


def _alone(value: float, digits: int, usual: int, sure: int) -> Inline:
    """Return a number to its own significant digits, but to at most `sure` decimal places."""
    if not value or not math.isfinite(value):
        return number_of(value)
    place = _place(abs(value))
    if -3 <= place < 6 or place + sure < 0:
        return _fixed(value, min(max((digits if place == -1 else usual) - 1 - place, 0), sure))
    mantissa, _, exponent = f"{value:.{min(max(usual - 2, 0), place + sure)}e}".partition("e")
    power = int(exponent)
    return math_of(Sign(f"{mantissa}e{power}", rf"{mantissa} \times 10^{{{power}}}"))


def _fixed(value: float, decimals: int, *, padded: bool = True) -> Inline:
    if not math.isfinite(value):
        return number_of(value)
    text = f"{round(value, decimals) + 0.0:.{max(decimals, 0)}f}"
    nearly_one = value != 1 and float(text) == 1  # a bare 1 would pass for a certainty
    if not padded and not nearly_one and "." in text:
        text = text.rstrip("0").rstrip(".")
    return math_of(text) if text.startswith("-") else text
