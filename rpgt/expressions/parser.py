"""The expression grammar. Nothing that a user types ever reaches eval or sympify."""

from __future__ import annotations

import math
import numbers
import re
import unicodedata
from collections.abc import Callable, Mapping
from decimal import Decimal, InvalidOperation
from fractions import Fraction
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple, TypeVar

from rpgt import limits
from rpgt.errors import ModelError, quoted
from rpgt.expressions import tree
from rpgt.expressions.names import KEYWORDS, NOT_NUMBERS, canonical, tidy
from rpgt.expressions.tree import HALF, MINUS_ONE, Call, Expr, Name, Num, Text

if TYPE_CHECKING:
    import sympy
_SIGNS = str.maketrans(
    dict.fromkeys("−–‐‑‒", "-")
    | dict.fromkeys("×·⋅∙∗•", "*")
    | dict.fromkeys("÷⁄∕", "/")
    | dict.fromkeys("“”„", '"')
    | dict.fromkeys("‘’", "'")
    | {"≤": "<=", "≥": ">=", "≠": "!=", "[": "(", "]": ")", "∞": " inf "}
)
_SUPERSCRIPT = re.compile("[⁺⁻]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_AFTER_SUBSCRIPT = re.compile("(?<=[₀-₉])(?![₀-₉])")
_LATEX_INDEX = re.compile(r"_\{(\w+)\}")
_SKIPPED = re.compile(r" |\\[A-Za-z]")
_QUOTED = re.compile(r"""("[^"]*"|'[^']*')""")
_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]+\.(?!\.)[0-9]*|\.?[0-9]+)(?:[eE][-+]?[0-9]+)?)
      | (?P<sign>\*\*|==|!=|<=|>=|\.\.|[-+*/^(),<>=])""",
    re.VERBOSE,
)
T = TypeVar("T")
_Arities = Mapping[str, tuple[int, int]]
OF_DIAGRAM = frozenset({"entries", "probability", "frequency", "mean", "accumulated"})
_TAKE_NAMES = frozenset({"entries", "probability", "frequency"})
_ARITY = dict.fromkeys((*tree.FUNCTIONS, "sqrt", "ln", "mean", "accumulated"), (1, 1))
_ARITY |= dict.fromkeys(("min", "max", *_TAKE_NAMES), (1, limits.STATES))
_ARITY |= {"laplace": (2, 3)} | dict.fromkeys(tree.ROUNDINGS, (1, 1))
OF_UNITS = {"working": (1, 1), "number": (2, 2), "attended": (1, 2), "failures": (1, limits.STATES)}
"""The calls that take names of units, with their least and most arguments."""
_ARITY_IN_A_PLANT = _ARITY | OF_UNITS | {"atleast": (2, limits.STATES)}
# Read as a parameter times a bracket, these would give a wrong formula silently.
_UNSUPPORTED = frozenset({"abs", "log_2", "log_10", "pow", "rootsum", "round", "sum", "tan"})
_HINTS = {"%": " Write 5% as 0.05.", "&": " Write and.", "|": " Write or."}
_HINTS |= {",": " Write decimals with a point, and no thousands separators."}
_HINTS |= {"=": " To compare, write ==."}
_SYMPY_NAMES = {"Min": "min", "Max": "max", "gamma": "gammafn"}


class Token(NamedTuple):
    """One number, name, quoted text or sign of an expression, or its end."""

    kind: str  # number, name, text, sign or end
    text: str


def tokens(source: str) -> list[Token]:
    """Split an expression into tokens, as it is typed or as it is pasted out of a paper."""
    _refuse_pasted_numbers(source)
    found: list[Token] = []
    for position, piece in enumerate(_QUOTED.split(tidy(source).translate(_SIGNS))):
        found += [Token("text", piece[1:-1])] if position % 2 else _tokens_outside_quotes(piece)
    return [*found, Token("end", "")]


def _tokens_outside_quotes(text: str) -> list[Token]:
    # Raised and lowered digits mean something, which NFKC is about to flatten.
    text = _SUPERSCRIPT.sub(lambda raised: f"^({raised[0]})", text)
    text = _LATEX_INDEX.sub(r"_\1", _AFTER_SUBSCRIPT.sub(" ", text))
    if fraction := re.search("[¼-¾⅐-⅞]", text):
        raise ModelError(f"write {fraction[0]} with a slash, as in 1/2.")
    text = unicodedata.normalize("NFKC", text).translate(_SIGNS)
    found, position = [], 0
    while position < len(text):
        if _SKIPPED.match(text, position):
            position += 1
            continue
        token = _token_at(text, position)
        found.append(token)
        position += len(token.text)
    return found


def _token_at(text: str, start: int) -> Token:
    if match := _TOKEN.match(text, start):
        return Token(str(match.lastgroup), match[0])
    if not text[start].isidentifier():
        hint = _HINTS.get(text[start], "")
        raise ModelError(f"{text[start]!r} has no meaning in an expression.{hint}")
    end = start + 1
    while end < len(text) and _continues_name(text, end):
        end += 1
    word = text[start:end]
    return Token("sign" if word in KEYWORDS else "name", word)


def _continues_name(text: str, position: int) -> bool:
    if text[position] == ".":
        return text[position + 1 : position + 2].isidentifier()
    return ("a" + text[position]).isidentifier()


def _refuse_pasted_numbers(text: str) -> None:
    """Refuse numbers pasted from print, which as arithmetic would silently be other numbers."""
    if slip := re.search(r"(?:^\s*(?=10.\d+\s*$)|[\d.]\s?[×·⋅*xX]\s?)10[-−–](\d+)", text):
        raise ModelError(f"an exponent seems to have been lost in pasting. Write 10^-{slip[1]}.")
    if slip := re.search(r"(?<![\w.])([\d.]+)\s?[xX]\s?10(?=[\^⁻])", text):
        raise ModelError(f"the letter x is not a sign of multiplication. Write {slip[1]}*10.")
    if slip := re.search(r"(?<![\w.^])(\d+)[·⋅∙](?!10[\^⁻⁰¹²³⁴-⁹])(\d+)", text):
        whole, left, right = slip.group(0, 1, 2)
        raise ModelError(f"{whole} is ambiguous. Write {left}.{right} or {left}*{right}.")


def parse(value: object) -> Expr:
    """Return the expression for text, a number or a sympy expression. Decimals are exact.

    >>> parse("2λ₁") == parse("2*lambda_1"), parse(0.15).value
    (True, Fraction(3, 20))
    """
    if isinstance(value, Expr):
        return value
    if isinstance(value, str):
        return _parse_text(value)
    if hasattr(value, "free_symbols"):
        return _from_sympy(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real | Decimal):
        raise ModelError(f"expected a number or an expression, not {quoted(value)}.")
    if isinstance(value, numbers.Rational):
        return Num(tree.bounded(Fraction(int(value.numerator), int(value.denominator))))
    return decimal_number(str(value))


def parse_of_units(value: object) -> Expr:
    """Parse an expression of a plant. In any other model `number(x)` is a product, like `f(x)`."""
    if isinstance(value, str):
        return _parse_all(value, _Parser.expression, _ARITY_IN_A_PLANT)
    return parse(value)


def parse_with_rewards(value: object) -> Expr:
    """Parse a measure of a model with [rewards]. In any other, `reward(x)` is a product."""
    if isinstance(value, str):
        return _parse_all(value, _Parser.expression, _ARITY | {"reward": (1, 1)})
    return parse(value)


def one_number(value: object) -> Fraction:
    """Return the exact value of an expression that must be a plain number."""
    if not isinstance(expr := parse(value), Num):
        raise ModelError(f"{quoted(value)} is not a number. Give one.")
    return expr.value


def exact(value: float) -> Fraction:
    """Return the decimal that a float was most likely typed as."""
    return Fraction(repr(float(value)))


def decimal_number(text: str) -> Num:
    """Read a decimal exactly, and refuse one that is not finite or is out of all proportion."""
    try:
        value = Decimal(text)
    except InvalidOperation:
        value = Decimal(math.nan)
    if not value.is_finite():
        raise ModelError(f"{quoted(text)} is not a finite number. Give an ordinary value.")
    if abs(value.adjusted()) > limits.EXPONENT or len(text) > 4000:
        raise ModelError(f"{quoted(text)} is too large, too small or too long a number.")
    return Num(Fraction(value), decimal=not text.isdecimal())


def parse_range(text: object) -> tuple[Expr, Expr]:
    """Parse `low .. high` into its two ends."""

    def ends(parser: _Parser) -> tuple[Expr, Expr]:
        low = parser.expression()
        parser.expect("..")
        return low, parser.expression()

    return _parse_all(str(text), ends)


def parse_call(text: str) -> tuple[str, list[tuple[str | None, Expr]]]:
    """Parse a name with arguments that may be named, as in `gamma(shape=2, rate=mu)`."""
    return _parse_all(text, _Parser.named_call)


@lru_cache(maxsize=4096)
def _parse_text(text: str) -> Expr:
    return _parse_all(text, _Parser.expression)


def _parse_all(text: str, rule: Callable[[_Parser], T], functions: _Arities = _ARITY) -> T:
    try:
        parser = _Parser(tokens(text), functions)
        result = rule(parser)
        parser.expect("")
    except ModelError as error:
        raise ModelError(f"cannot read {quoted(text)}: {error}") from None
    return result


def _from_sympy(value: sympy.Basic) -> Expr:
    from sympy import preorder_traversal  # slow to import, but the caller has done so
    from sympy.core.function import AppliedUndef

    if any(atom.is_NumberSymbol or not (atom.is_Symbol or atom.is_real) for atom in value.atoms()):
        raise ModelError(f"{quoted(value)} holds a sympy constant. Use a decimal or a Symbol.")
    if any(not canonical(symbol.name).isidentifier() for symbol in value.free_symbols):
        raise ModelError(f"a symbol in {quoted(value)} is not a plain name. Rename it.")
    text = str(value)
    # In our grammar f(x) is a product, so an unknown function must not slip through.
    for node in preorder_traversal(value):
        if node.is_Function and str(node.func) not in {*tree.FUNCTIONS, *_SYMPY_NAMES}:
            raise ModelError(f"{quoted(text)} uses {node.func}, which a model cannot hold.")
        if isinstance(node, AppliedUndef):
            raise ModelError(f"{quoted(text)} uses an undefined function, {node.func}.")
    ours = re.sub(r"\b\w+(?=\()", lambda name: _SYMPY_NAMES.get(name[0], name[0]), text)
    return _parse_text(ours)


class _Parser:
    """Recursive descent, loosest binding first. Sums and products are loops, not recursion."""

    def __init__(self, found: list[Token], functions: _Arities) -> None:
        self._tokens, self._functions = found, functions
        self._at = 0
        self._depth = 0

    @property
    def _next(self) -> Token:
        return self._tokens[self._at]

    def _accept(self, *signs: str) -> str | None:
        token = self._next
        if token.kind != "sign" or token.text not in signs:
            return None
        self._at += 1
        return token.text

    def expect(self, sign: str) -> None:
        if not self._accept(sign) and (sign or self._next.kind != "end"):
            raise self._unexpected(repr(sign) if sign else "an operator")

    def _unexpected(self, wanted: str) -> ModelError:
        token = self._next
        if token.kind == "end":
            return ModelError(f"it ends where {wanted} should follow.")
        hint = _HINTS.get(token.text, "")
        if token.text == "=" and self._tokens[self._at - 2].text in ("(", ","):
            hint += " A distribution such as weibull(shape=2, scale=5) needs a name under [clocks]."
        return ModelError(f"found {quoted(token.text)} where {wanted} should be.{hint}")

    def _nested(self, rule: Callable[[], Expr]) -> Expr:
        self._depth += 1
        if self._depth > limits.NESTING:
            raise ModelError(f"it is nested more than {limits.NESTING} deep. Name parts of it.")
        result = rule()
        self._depth -= 1
        return result

    def expression(self) -> Expr:
        value = self._joined("or", lambda: self._joined("and", self._negation))
        if not self._accept("if"):
            return value
        condition = self._joined("or", lambda: self._joined("and", self._negation))
        self.expect("else")
        return tree.call("if", condition, value, self._nested(self.expression))

    def _joined(self, word: str, rule: Callable[[], Expr]) -> Expr:
        parts = [rule()]
        while self._accept(word):
            parts.append(rule())
        return tree.call(word, *parts) if len(parts) > 1 else parts[0]

    def _negation(self) -> Expr:
        if self._accept("not"):
            return tree.call("not", self._nested(self._negation))
        left, links = self._sum(), []
        while sign := self._accept(*tree.COMPARISONS):
            right = self._sum()
            links.append(tree.call(sign, left, right))
            left = right
        return tree.call("and", *links) if len(links) > 1 else links[0] if links else left

    def _sum(self) -> Expr:
        terms = [self._product()]
        while sign := self._accept("+", "-"):
            terms.append(self._product() if sign == "+" else -self._product())
        return tree.add(terms) if len(terms) > 1 else terms[0]

    def _product(self) -> Expr:
        factors, divided = [self._signed()], False
        while True:
            if sign := self._accept("*", "/"):
                divided = sign == "/"
                factors.append(tree.power(self._signed(), MINUS_ONE) if divided else self._signed())
            elif self._next.kind == "name" or self._next == ("sign", "("):
                if divided:
                    raise ModelError("a/b c is read two ways. Write a/(b*c) or a/b*c.")
                factors.append(self._signed())
            else:
                return tree.mul(factors) if len(factors) > 1 else factors[0]

    def _signed(self) -> Expr:
        if sign := self._accept("+", "-"):
            value = self._nested(self._signed)
            return -value if sign == "-" else value
        base = self._atom()
        if not self._accept("^", "**"):
            return base
        exponent = self._nested(self._signed)
        tree.require_modest(exponent)
        return tree.power(base, exponent)

    def _atom(self) -> Expr:
        if self._accept("("):
            inner = self._nested(self.expression)
            self.expect(")")
            return inner
        token = self._next
        if token.kind not in ("number", "name"):
            raise self._unexpected("a number or a name")
        self._at += 1
        if token.kind == "number":
            return decimal_number(token.text)
        name = canonical(token.text)
        function = name.rpartition(".")[2]
        if function in self._functions and self._accept("("):
            return self._nested(lambda: self._call(name, function))
        if self._next == ("sign", "(") and name.lower() in _UNSUPPORTED | self._functions.keys():
            known = "sqrt, exp, log, min and max"
            raise ModelError(f"there is no function {token.text}. The usual ones are {known}.")
        if name.lower() in NOT_NUMBERS:
            raise ModelError(f"{name} is not a finite number. Give an ordinary value.")
        return Name(name)

    def _call(self, name: str, function: str) -> Expr:
        if name != function and function not in OF_DIAGRAM:
            raise ModelError(f"{function} is not a measure of a phase. Write {function}(...).")
        arguments = [self._argument(function)]
        while self._accept(","):
            arguments.append(self._argument(function))
        self.expect(")")
        least, most = self._functions[function]
        if not least <= len(arguments) <= most:
            raise ModelError(f"{function} cannot take {len(arguments)} arguments.")
        if function == "sqrt":
            return tree.power(arguments[0], HALF)
        if function in OF_DIAGRAM:
            return Call(name, tuple(arguments))
        return tree.call("log" if function == "ln" else name, *arguments)

    def _argument(self, function: str) -> Expr:
        token = self._next
        takes_names = function in _TAKE_NAMES or function in OF_UNITS or function == "reward"
        if takes_names and token.kind in ("name", "number", "text"):
            after = self._tokens[self._at + 1]
            if after.kind == "sign" and after.text in (",", ")"):
                self._at += 1
                return Text(token.text)
        return self.expression()

    def named_call(self) -> tuple[str, list[tuple[str | None, Expr]]]:
        name = self._next
        if name.kind != "name":
            raise self._unexpected("the name of a distribution")
        self._at += 1
        arguments: list[tuple[str | None, Expr]] = []
        if self._accept("("):
            while not arguments or self._accept(","):
                key = None
                if self._next.kind == "name" and self._tokens[self._at + 1] == ("sign", "="):
                    key = canonical(self._next.text)
                    self._at += 2
                arguments.append((key, self.expression()))
            self.expect(")")
        return name.text, arguments
