"""Closed forms: steps run on rational functions, to one reduced and factored fraction."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import TypeVar

from rpgt.errors import LimitError
from rpgt.expressions import tree
from rpgt.expressions.evaluation import evaluate
from rpgt.expressions.names import alphabetical, natural
from rpgt.expressions.printing import ATOM, grammar
from rpgt.expressions.tree import Add, Expr, Mark, Mul, Name, Num, Pow
from rpgt.formulas.closed.rational_functions import Factored, Field, Polynomial
from rpgt.formulas.steps import Steps, is_integral, leaves, replaced

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Closed:
    """A closed form: `scale` times powers of irreducible polynomials, or a `special` value."""

    variables: tuple[Expr, ...] = ()
    scale: Fraction = Fraction(1)
    factors: tuple[tuple[Polynomial, int], ...] = ()
    special: Expr | None = None

    @property
    def terms(self) -> int:
        return sum(len(polynomial) for polynomial, _ in self.factors)

    @cached_property
    def expr(self) -> Expr:
        if self.special is not None:
            return self.special
        parts: list[Expr] = [Num(self.scale)] if self.scale != 1 or not self.factors else []
        for polynomial, n in self.factors:
            base = self.written(polynomial)
            parts.append(base if n == 1 else Pow(base, tree.number(n)))
        return tree.product_of(parts)

    @property
    def text(self) -> str:
        """The formula in the model's grammar. FLINT writes a long polynomial much faster."""
        if self.terms < 500:
            return grammar(self.expr)
        names = {f"x{k}": grammar.within(v, ATOM) for k, v in enumerate(self.variables)}
        parts: list[Expr] = [Num(self.scale)]
        for polynomial, n in self.factors:
            text = re.sub(r"x\d+", lambda found: names[found[0]], str(polynomial))
            parts.append(Name(f"({text})") ** n)
        return grammar(tree.mul(parts))

    def written(self, polynomial: Polynomial) -> Expr:
        """Return a polynomial in the `variables` as an expression."""
        powers = [
            [x, x, *(Pow(x, tree.number(n)) for n in range(2, int(degree) + 1))]
            for x, degree in zip(self.variables, polynomial.degrees(), strict=False)
        ]
        terms: list[tuple[bool, Expr]] = []
        for exponents, scale in polynomial.terms():
            factors = [each[n] for each, n in zip(powers, exponents, strict=False) if n]
            if scale != 1 or not factors:
                factors.insert(0, tree.number(int(scale)))
            terms.append((scale < 0, tree.product_of(factors)))
        if terms[0][0] or isinstance(terms[-1][1], Num):
            terms.reverse()  # 1 - q and 1 + ρ, as they are usually written
        return Add(tuple(term for _, term in terms)) if len(terms) > 1 else terms[0][1]


def closed_forms(steps: Steps, most_terms: int) -> list[Closed]:
    """Return the closed form of each result, or raise `LimitError` if one has none."""
    found = attempts(steps, most_terms)
    if errors := [each for each in found if isinstance(each, LimitError)]:
        raise errors[0]
    return [each for each in found if isinstance(each, Closed)]


def attempts(steps: Steps, most_terms: int, wanted: float = math.inf) -> list[Closed | LimitError]:
    """Return the closed form of each result, or the error that says why it has none.

    One that shows early that it will have more than the `wanted` terms is given up.
    """
    steps, atoms = _with_atoms(without_specials(steps))
    symbols = sorted(steps.inputs, key=lambda symbol: _rank(atoms.get(symbol) or symbol))
    variables = tuple(atoms.get(symbol, symbol) for symbol in symbols)
    field = Field(len(symbols), most_terms, wanted)
    known: dict[Expr, Factored | LimitError] = {s: field.variable(k) for k, s in enumerate(symbols)}

    def value(node: Expr) -> Factored:
        if isinstance(found := known[node], LimitError):
            raise found.with_traceback(None)
        return found

    def tried(expr: Expr, finish: Callable[[Factored], T]) -> T | LimitError:
        try:
            return finish(evaluate(expr, value, field))
        except ZeroDivisionError:
            return LimitError("it divides by zero whatever the parameters, so it has no formula.")
        except LimitError as error:
            return error

    def abandoned(error: LimitError, symbol: Expr) -> None:
        """No work goes on steps that lead only to results which are now out of reach."""
        lost = {symbol}
        for later, expr in steps.definitions:
            if later not in known and not lost.isdisjoint(leaves(expr)):
                lost.add(later)
        lost |= {k for k, v in known.items() if isinstance(v, LimitError)}
        alive = [result for result in steps.results if lost.isdisjoint(leaves(result))]
        needed = dict(Steps.leading_to(alive, dict(steps.definitions)).definitions)
        known.update({k: error for k, _ in steps.definitions if k not in needed})

    for symbol, expr in steps.definitions:
        if symbol not in known:
            known[symbol] = found = tried(expr, lambda value: value)
            if isinstance(found, LimitError):
                abandoned(found, symbol)
    return [
        Closed(special=r) if _is_special(r) else tried(r, lambda v: _closed(field, v, variables))
        for r in steps.results
    ]


def _closed(field: Field, value: Factored, variables: tuple[Expr, ...]) -> Closed:
    value = field.split(value)
    factors = [(field.polynomials[k], n) for k, n in value.powers.items()]
    factors.sort(key=lambda pair: (len(pair[0]), [-int(n) for n in pair[0].monomial(0)]))
    return Closed(variables, Fraction(value.scale), tuple(factors))


def _rank(variable: Expr) -> tuple[int, Sequence[tuple[int, str]]]:
    """Order the variables: Greek rates, then Latin ones, then the rest, as in λ₁w₂g*(λ)."""
    if isinstance(variable, Name):
        return alphabetical(variable.name)
    # A sum's last term is made positive, and an integral is what is taken away from the means.
    return -1 if is_integral(variable) else 2, natural(grammar(variable))


def _is_special(expr: Expr) -> bool:
    return isinstance(expr, Mul) and expr in (tree.INFINITY, tree.UNDEFINED)


def without_specials(steps: Steps) -> Steps:
    """Write infinite, undefined and constant steps into those that use them: 1/∞ is 0."""
    fixed: dict[Expr, Expr] = {}
    kept = []
    for symbol, expr in steps.definitions:
        expr = replaced(expr, fixed) if fixed else expr
        if _is_special(expr) or isinstance(expr, Num):
            fixed[symbol] = expr
        else:
            kept.append((symbol, expr))
    return Steps(tuple(kept), tuple(replaced(r, fixed) if fixed else r for r in steps.results))


def _with_atoms(steps: Steps) -> tuple[Steps, dict[Expr, Expr]]:
    """Make one more variable of each part that is not rational, such as g*(λ) or √λ."""
    known = dict(steps.definitions)
    symbols: dict[Expr, Expr] = {}

    def atom(node: Expr) -> Expr | None:
        if not tree.is_irrational(node):
            return None
        whole = tree.rewrite(node, written_out)
        return symbols.setdefault(whole, Mark("atom", (str(len(symbols)),)))

    def written_out(node: Expr) -> Expr | None:
        if isinstance(node, Name | Mark) and node in known:
            return closed_forms(Steps.leading_to([node], known), 2_000)[0].expr
        return None

    def changed(expr: Expr) -> Expr:
        return tree.rewrite(expr, atom) if _has_atom(expr) else expr

    definitions = tuple((symbol, changed(expr)) for symbol, expr in steps.definitions)
    results = tuple(map(changed, steps.results))
    return Steps(definitions, results), {symbol: expr for expr, symbol in symbols.items()}


def _has_atom(expr: Expr) -> bool:
    return type(expr) is not Name and (
        tree.is_irrational(expr) or any(map(_has_atom, tree.children(expr)))
    )
