"""Prints an expression in the model grammar. Other notations override single methods."""

from collections.abc import Mapping
from decimal import Decimal, localcontext
from fractions import Fraction
from typing import ClassVar

from rpgt.expressions import tree
from rpgt.expressions.names import alphabetical
from rpgt.expressions.tree import HALF, ONE, Add, Call, Expr, Mark, Mul, Name, Num, Pow

CONDITION, SUM, PRODUCT, POWER, ATOM = range(5)


def digits_of(whole: int) -> str:
    """Return an integer as text. `str` refuses one of more than 4,300 digits."""
    return format(Decimal(whole), "f")


def decimal_text(value: Fraction) -> str | None:
    """Return a number as an exact decimal, or None if its decimal never ends."""
    with localcontext() as context:
        context.prec = value.numerator.bit_length() + value.denominator.bit_length() + 2
        quotient = (Decimal(value.numerator) / value.denominator).normalize()
    if Fraction(quotient) != value:
        return None
    return format(quotient, "f" if -6 <= quotient.adjusted() < 16 else "e").replace("e+", "e")


def as_decimal(value: Fraction) -> Num:
    """Return a number that prints as a decimal if that ends, and else as a fraction."""
    return Num(value, bool(decimal_text(value)))


def in_reading_order(expr: Expr) -> Expr:
    """Reorder a sum: positive terms first, Greek letters before Latin, and λ₂ before λ₁₀."""

    def key(term: Expr) -> tuple[bool, list[object]]:
        return tree.is_negative(term), [alphabetical(name) for name in tree.names_in(term)]

    return Add(tuple(sorted(expr.terms, key=key))) if isinstance(expr, Add) else expr


def as_fraction(expr: Expr) -> tuple[list[Expr], list[Expr]]:
    """Return the factors of the numerator and of the denominator, without the sign."""
    above: list[Expr] = []
    below: list[Expr] = []
    for factor in tree.factors_of(expr):
        if isinstance(factor, Num):
            top, bottom = abs(factor.value.numerator), factor.value.denominator
            if factor.decimal and decimal_text(factor.value):
                if top != bottom:
                    above.append(Num(abs(factor.value), decimal=True))
            else:
                above += [tree.number(top)] if top != 1 else []
                below += [tree.number(bottom)] if bottom != 1 else []
        elif isinstance(factor, Pow) and isinstance(n := factor.exponent, Num) and n.value < 0:
            below.append(factor.base if n.value == -1 else Pow(factor.base, Num(-n.value)))
        else:
            above.append(factor)
    return above or [ONE], below


def brackets_apart(above: list[Expr], below: list[Expr]) -> list[Expr]:
    """Return the sums to set beside a small fraction and not on it, as in (λ/w)(1 + ν/w)."""
    sums = [factor for factor in above if isinstance(factor, Add)]
    tall = any(as_fraction(term)[1] for total in sums for term in total.terms)
    small = len(sums) < len(above) and not any(isinstance(f, Add) for f in below)
    return list(sums) if tall and small else []


def accents(mark: Mark, bar: str, prime: str) -> str:
    """Return the mark's bar and prime, where it has them, as one notation writes them."""
    return (bar if mark.bar else "") + (prime if mark.prime else "")


class Printer:
    """Prints the model grammar: `parse(Printer()(expr))` is `expr` again."""

    minus = "-"
    infinity = "inf"
    undefined = "nan"
    forms: ClassVar[Mapping[str, str]] = {}
    """How the notation lays out the arguments of the functions that it has a sign for."""

    def __call__(self, expr: Expr) -> str:
        return self.ranked(expr)[0]

    def within(self, expr: Expr, rank: int) -> str:
        """Print the expression, in brackets if it binds more loosely than `rank`."""
        text, own = self.ranked(expr)
        return self.bracket(expr, text) if own < rank else text

    def ranked(self, expr: Expr) -> tuple[str, int]:
        """Return the printed expression, and the precedence of its outermost operator."""
        if isinstance(expr, Name):
            return self.name(expr.name), ATOM
        if isinstance(expr, Add):
            return self.sum(expr), SUM
        if isinstance(expr, Mul) and expr in (tree.INFINITY, tree.UNDEFINED):
            return self.infinity if expr == tree.INFINITY else self.undefined, ATOM
        if isinstance(expr, Num | Mul | Pow):
            text, rank = self.unsigned(expr)
            return (self.minus + text, SUM) if tree.is_negative(expr) else (text, rank)
        if isinstance(expr, Call):
            return self.call(expr)
        if isinstance(expr, Mark):
            return self.mark(expr), ATOM
        if isinstance(expr, tree.Quantity):
            return self.ranked(expr.of or Name(expr.kind))
        assert isinstance(expr, tree.Text)
        return self.text(expr.text), ATOM

    def unsigned(self, expr: Expr) -> tuple[str, int]:
        """Print a number, a product or a power without its sign, as `ranked` does."""
        above, below = as_fraction(expr)
        if below:
            return self.fraction(above, below), PRODUCT
        if len(above) > 1:
            return self.product(above), PRODUCT
        if isinstance(only := above[0], Num):
            return self.number(only)
        return self.power(only) if isinstance(only, Pow) else (self.within(only, PRODUCT), ATOM)

    def sum(self, expr: Add) -> str:
        return self.within(expr.terms[0], SUM) + "".join(map(self.continued, expr.terms[1:]))

    def continued(self, term: Expr) -> str:
        """Print a term after the first, with its sign."""
        if tree.is_negative(term):
            return f" {self.minus} {self.unsigned(term)[0]}"
        return f" + {self.within(term, PRODUCT)}"

    def number(self, expr: Num) -> tuple[str, int]:
        text = decimal_text(expr.value) if expr.decimal else None
        return text or digits_of(expr.value.numerator), ATOM

    def name(self, name: str) -> str:
        return name

    def text(self, text: str) -> str:
        plain = text.isascii() and (text.isidentifier() or text.isdecimal())
        return text if plain else f"'{text}'" if '"' in text else f'"{text}"'

    def mark(self, mark: Mark) -> str:
        parts = [tree.key_of(mark.letter) + accents(mark, "bar", "prime"), *mark.index]
        return "_".join(map(tree.key_of, [*parts, *(["via", *mark.via] if mark.via else [])]))

    def bracket(self, expr: Expr, text: str) -> str:
        return f"({text})"

    def product(self, factors: list[Expr]) -> str:
        return "*".join(self.within(factor, POWER) for factor in factors)

    def fraction(self, above: list[Expr], below: list[Expr]) -> str:
        bottom = self.product(below)
        return f"{self.product(above)}/" + (f"({bottom})" if len(below) > 1 else bottom)

    def power(self, expr: Pow) -> tuple[str, int]:
        if expr.exponent == HALF:
            return self.call(Call("sqrt", (expr.base,)))
        return f"{self.within(expr.base, ATOM)}^{self.within(expr.exponent, ATOM)}", POWER

    def call(self, expr: Call) -> tuple[str, int]:
        if expr.function in ("if", "not", "and", "or", *tree.COMPARISONS):
            return self.logic(expr), CONDITION
        return self.function(expr), ATOM

    def function(self, expr: Call) -> str:
        if form := self.forms.get(expr.function):
            rank = CONDITION if expr.function in ("at", "rootsum") else PRODUCT
            return form.format(*(self.within(argument, rank) for argument in expr.arguments))
        return f"{expr.function}({', '.join(map(self, expr.arguments))})"

    def word(self, word: str) -> str:
        """Print a connective or a sign of comparison, with the space round it."""
        return f" {word} "

    def logic(self, expr: Call) -> str:
        parts = [self.within(argument, SUM) for argument in expr.arguments]
        if expr.function == "if":
            return parts[1] + self.word("if") + parts[0] + self.word("else") + parts[2]
        if expr.function == "not":
            return self.word("not").lstrip() + parts[0]
        return self.word(expr.function).join(parts)


grammar = Printer()
