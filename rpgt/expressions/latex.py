"""Expressions and plain text in LaTeX that pdflatex sets with no special package."""

import unicodedata
from collections.abc import Callable
from itertools import pairwise

from rpgt.expressions import printing
from rpgt.expressions.names import GREEK
from rpgt.expressions.printing import ATOM, POWER, PRODUCT, Printer, as_fraction
from rpgt.expressions.tree import HALF, Call, Expr, Mark, Name, Num, Pow, walk
from rpgt.expressions.unicode import is_letter

_IN_MATH = {letter: "\\" + word for word, letter in GREEK.items()}
_IN_MATH |= {"→": r"\to", "≤": r"\le", "≥": r"\ge", "≠": r"\ne", "∞": r"\infty", "−": "-"}
_IN_MATH |= {"′": "'", "∂": r"\partial", "√": r"\surd", "≈": r"\approx", "±": r"\pm"}
_IN_MATH |= {low: f"{{}}_{digit}" for digit, low in enumerate("₀₁₂₃₄₅₆₇₈₉")}
_IN_MATH |= {high: f"{{}}^{digit}" for digit, high in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")}
_ESCAPES = {sign: "\\" + sign for sign in "_%&#${}"} | {"[": "{[}", "]": "{]}", "-": "-{}"}
_ESCAPES |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_ESCAPES |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
_ESCAPES |= {'"': r"\textquotedbl{}", "`": r"\textasciigrave{}", "…": r"\dots{}"}
_ESCAPES |= {sign: rf"\ensuremath{{{command}}}" for sign, command in _IN_MATH.items()}
_BEYOND_T1 = "ĦħĸĿŀŉŦŧſ"
_WORDS = {"==": "=", "!=": r"\ne", "<=": r"\le", ">=": r"\ge", "<": "<", ">": ">"}
_FORMS = {
    "convolution": r"{} \;\text{{©}}\; {}",
    "stieltjes_convolution": r"{} \;\circledS\; {}",
    "limit": r"\lim_{{{1} \to 0}} {0}",
    "rootsum": r"\sum_{{{1}:\ {2} = 0}} {0}",
    "at": "{}({})",
}


def settable(character: str) -> bool:
    """Whether pdflatex has the character."""
    latin = ord(character) < 0x180 and character not in _BEYOND_T1
    known = character in _ESCAPES or character in "–—‘’“”€"
    return known or (latin and unicodedata.category(character)[0] != "C")


def escaped(text: str) -> str:
    """Escape text for LaTeX. A character that pdflatex lacks is shown by its code."""
    return "".join(_ESCAPES.get(c, c) if settable(c) else f"{{[}}U+{ord(c):04X}{{]}}" for c in text)


class Latex(Printer):
    """Prints an expression in LaTeX. `words` sets the user's own characters inside it."""

    infinity = r"\infty"
    undefined = r"\text{undefined}"
    forms = _FORMS

    def __init__(self, words: Callable[[str], str] = escaped) -> None:
        self._words = words

    def _part(self, part: str) -> str:
        if part in GREEK:
            return "\\" + part
        if part.isascii() and part.replace("_", "").isalnum():
            alone = len(part) == 1 or part.isdecimal()
            return part if alone else r"\mathrm{" + part.replace("_", r"\_") + "}"
        return self.text(part)

    def name(self, name: str) -> str:
        phase, _, own = name.rpartition(".")
        stem, _, index = own.partition("_")
        if index and stem and (len(stem) == 1 or stem in GREEK or index.isdecimal()):
            text = f"{self._part(stem)}_{{{self._part(index)}}}"
        else:
            text = self._part(own)
        plain = phase.isascii() and phase.isalnum()
        upright = rf"\mathrm{{{phase}}}" if plain else self.text(phase)
        return f"{upright}.{text}" if phase else text

    def text(self, text: str) -> str:
        return rf"\text{{{self._words(text)}}}"

    def mark(self, mark: Mark) -> str:
        raised = printing.accents(mark, r"\circ", r"\prime")
        # Phase I is upright, as phases II and III are.
        via = (r"\mathrm{I}" if part == "I" else self._part(part) for part in mark.via)
        raised += f"({','.join(via)})" if mark.via else ""
        lowered = f"_{{{','.join(map(self._part, mark.index))}}}" if mark.index else ""
        return self._part(mark.letter) + lowered + (f"^{{{raised}}}" if raised else "")

    def number(self, expr: Num) -> tuple[str, int]:
        digits, _, exponent = super().number(expr)[0].partition("e")
        if not exponent:
            return digits, ATOM
        return (rf"{digits} \times " if digits != "1" else "") + f"10^{{{exponent}}}", PRODUCT

    def bracket(self, expr: Expr, text: str) -> str:
        tall = any(as_fraction(node)[1] for node in walk(expr) if isinstance(node, Num | Pow))
        return rf"\left({text}\right)" if tall else f"({text})"

    def product(self, factors: list[Expr]) -> str:
        text = self.within(factors[0], PRODUCT)
        for before, factor in pairwise(factors):
            piece = self.within(factor, POWER)
            close = is_letter(factor) and (is_letter(before) or isinstance(before, Num))
            words = any(isinstance(f, Name) and not is_letter(f) for f in (before, factor))
            dotted = piece[0].isdigit() or (words and not isinstance(before, Num))
            text += (r" \cdot " if dotted else " " if close else r"\, ") + piece
        return text

    def fraction(self, above: list[Expr], below: list[Expr]) -> str:
        if apart := printing.brackets_apart(above, below):
            small = self.fraction([factor for factor in above if factor not in apart], below)
            return small + "".join(self.within(total, POWER) for total in apart)
        top, bottom = (self(s[0]) if len(s) == 1 else self.product(s) for s in (above, below))
        return rf"\frac{{{top}}}{{{bottom}}}"

    def power(self, expr: Pow) -> tuple[str, int]:
        if expr.exponent == HALF:
            return rf"\sqrt{{{self(expr.base)}}}", POWER
        base = self.within(expr.base, ATOM)
        if base == "e" or (isinstance(expr.base, Mark) and "^" in base):  # e is a parameter here
            base = f"({base})"
        return f"{base}^{{{self(expr.exponent)}}}", POWER

    def call(self, expr: Call) -> tuple[str, int]:
        if expr.function == "exp":
            return f"e^{{{self._flat(expr.arguments[0])}}}", POWER
        if expr.function == "integral":
            integrand, by, *upper = expr.arguments
            end = f"{{{self(upper[0])}}}" if upper else self.infinity
            return rf"\int_0^{end} {self.within(integrand, PRODUCT)} \, d{self(by)}", PRODUCT
        return super().call(expr)

    def _flat(self, expr: Expr) -> str:
        """Print a quotient with a slash, which reads better than a fraction in an exponent."""
        above, below = as_fraction(expr)
        if not below or len(below) > 1:
            return self(expr)
        sign = "-" if self(expr).startswith("-") else ""
        return f"{sign}{self.product(above)}/{self.within(below[0], POWER)}"

    def function(self, expr: Call) -> str:
        if expr.function == "laplace":
            distribution, at, *order = expr.arguments
            times = int(self(order[0])) if order else 0
            primes = r"\prime" * times if times < 4 else f"({times})"
            return self._starred(distribution, f"*{primes}") + self.bracket(at, self(at))
        if expr.function == "laplace_stieltjes":
            return f"{self._starred(expr.arguments[0], '**')}({self(expr.arguments[1])})"
        if expr.function in self.forms:
            return super().function(expr)
        if expr.function == "gammafn" and expr.arguments == (HALF,):
            return r"\sqrt{\pi}"
        head = r"\Gamma" if expr.function == "gammafn" else self._part(expr.function)
        return head + self.bracket(expr, ", ".join(map(self, expr.arguments)))

    def _starred(self, function: Expr, stars: str) -> str:
        """Print a function with a transform's stars, which join any superscript that it has."""
        text = self(function)
        if isinstance(function, Mark) and (function.via or function.bar or function.prime):
            return f"{text[:-1]}{stars}}}"
        return f"{text}^{{{stars}}}"

    def word(self, word: str) -> str:
        return f" {_WORDS[word]} " if word in _WORDS else rf"\ \text{{{word}}}\ "


latex = Latex()
