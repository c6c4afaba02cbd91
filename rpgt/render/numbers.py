"""Numbers as they are printed: alone, as settings of parameters, and in tables."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction

from rpgt.expressions.evaluation import Number, to_float
from rpgt.expressions.printing import digits_of
from rpgt.expressions.tree import Name
from rpgt.render.blocks import EQUALS, Inline, Math, Sign, Table, joined, math_of


def number_text(value: Number, digits: int = 10) -> str:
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
    text = number_text(value, digits)
    mantissa, _, exponent = text.partition("e") if text[-1].isdigit() else (text, "", "")
    tex = mantissa.replace("∞", r"\infty").replace("undefined", r"\text{undefined}")
    return Sign(text, tex + (rf" \times 10^{{{exponent}}}" if exponent else ""))


def number_of(value: Number, digits: int = 10) -> Inline:
    """A number for a table. It can be copied from a terminal, and is typeset elsewhere."""
    sign = number_sign(value, digits)
    return math_of(sign) if sign.text[0] == "-" or r"\times" in sign.tex else sign.text


def number_parts(math: Math) -> tuple[str, str] | None:
    """The digits and the power of ten of a lone number, for a writer that sets it as text."""
    found = re.fullmatch(r"(-?\d+\.?\d*)(?:e(-?\d+))?", math.text)
    return (found[1].replace("-", "−"), (found[2] or "").replace("-", "−")) if found else None


def settings(values: Mapping[str, Number]) -> tuple[str | Math, ...]:
    return joined(math_of(Name(n), EQUALS, number_sign(to_float(v))) for n, v in values.items())


def number_table(
    header: Sequence[Inline], columns: Iterable[Iterable[float]], digits: int
) -> Table:
    rows = [[number_of(value, digits) for value in row] for row in zip(*columns, strict=True)]
    return Table(header, rows, "r" * len(header))
