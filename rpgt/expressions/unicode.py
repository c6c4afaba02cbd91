"""Expressions in Unicode, for people to read: 1/(λ₄+λ₅)."""

from itertools import pairwise

from rpgt.expressions.names import GREEK
from rpgt.expressions.printing import ATOM, POWER, PRODUCT, Printer, accents
from rpgt.expressions.tree import HALF, Add, Call, Expr, Mark, Name, Num, Pow

_LOWERED = str.maketrans("0123456789ijk", "₀₁₂₃₄₅₆₇₈₉ᵢⱼₖ")
_RAISED = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")
_WORDS = {"==": "=", "!=": "≠", "<=": "≤", ">=": "≥"}
_FORMS = {
    "laplace_stieltjes": "{}**({})",
    "convolution": "{} © {}",
    "stieltjes_convolution": "{} Ⓢ {}",
    "limit": "lim({1}→0) {0}",
    "rootsum": "Σ[{}, over the roots {} of {}]",
    "at": "{}({})",
}


def _digits(*parts: str) -> bool:
    return all(part.isascii() and part.isdecimal() for part in parts)


def is_letter(expr: Expr) -> bool:
    """Whether it is one letter, perhaps with an index, which needs no sign of multiplication."""
    base = expr.base if isinstance(expr, Pow) else expr
    if not isinstance(base, Name):
        return isinstance(base, Mark)
    stem = base.name.partition("_")[0]
    return "." not in base.name and len(GREEK.get(stem, stem)) == 1


class Readable(Printer):
    """Prints an expression with Greek letters, subscripts and superscripts."""

    minus = "−"
    infinity = "∞"
    undefined = "undefined"
    forms = _FORMS

    def name(self, name: str) -> str:
        phase, dot, own = name.rpartition(".")
        stem, bar, index = own.partition("_")
        tail = index.translate(_LOWERED) if _digits(index) or index == "i" else bar + index
        return phase + dot + GREEK.get(stem, stem) + tail

    def mark(self, mark: Mark) -> str:
        text = GREEK.get(mark.letter, mark.letter) + accents(mark, "°", "′")
        index, via = ",".join(mark.index), ",".join(mark.via)
        lowered = _digits(*mark.index) or set(mark.index) <= set("ijk")
        text += index.translate(_LOWERED) if lowered else f"[{index}]"
        if mark.via:
            raised = via.translate(_RAISED).replace(",", "˒")
            text += f"⁽{raised}⁾" if _digits(*mark.via) else f"^({via})"
        return text

    def bracket(self, expr: Expr, text: str) -> str:
        short = isinstance(expr, Add) and len(text) <= 30 and "−" not in text
        return f"({text.replace(' + ', '+') if short else text})"

    def product(self, factors: list[Expr]) -> str:
        text = self.within(factors[0], POWER) if factors else ""
        for before, factor in pairwise(factors):
            piece = self.within(factor, POWER)
            text += piece if self._touch(before, text, factor, piece) else f"·{piece}"
        return text

    @staticmethod
    def _touch(left: Expr, before: str, right: Expr, after: str) -> bool:
        """Whether two factors can stand side by side and not be misread as one name."""
        if isinstance(left, Mark) or isinstance(right, Mark):
            return False
        if not (is_letter(right) or after.startswith("(")):
            return False
        if isinstance(left, Num):
            return "e" not in before
        if isinstance(left, Pow) and not before[-1].isdigit():
            return False
        if isinstance(right, Pow) and right.base == left:
            return False
        last = readable(left)
        if (meeting := last[-1] + after[0]).isascii() and meeting.isalpha():
            return False  # ab may be a name of its own
        return before.endswith(")") or (is_letter(left) and "_" not in last and "^" not in last)

    def power(self, expr: Pow) -> tuple[str, int]:
        base, exponent = self.within(expr.base, ATOM), self.within(expr.exponent, ATOM)
        if expr.exponent == HALF:
            return f"√{base}", POWER
        return base + (exponent.translate(_RAISED) if _digits(exponent) else f"^{exponent}"), POWER

    def call(self, expr: Call) -> tuple[str, int]:
        if expr.function != "integral":
            return super().call(expr)
        integrand, by, *upper = expr.arguments
        end = self.within(upper[0], ATOM) if upper else self.infinity
        return f"∫₀^{end} {self.within(integrand, PRODUCT)} d{self(by)}", PRODUCT

    def function(self, expr: Call) -> str:
        if expr.function == "laplace":
            distribution, at, *order = expr.arguments
            times = int(self(order[0])) if order else 0
            primes = "′" * times if times < 4 else f"⁽{str(times).translate(_RAISED)}⁾"
            return f"{self(distribution)}*{primes}{self.bracket(at, self(at))}"
        if expr.function == "gammafn":
            return "√π" if expr.arguments == (HALF,) else f"Γ({self(expr.arguments[0])})"
        return super().function(expr)

    def word(self, word: str) -> str:
        return f" {_WORDS.get(word, word)} "


readable = Readable()
