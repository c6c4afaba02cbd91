"""Steps: named definitions, each in terms of earlier ones; and their size in symbols."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from dataclasses import dataclass

from rpgt.expressions import tree
from rpgt.expressions.derivatives import NoDerivativeError, derivative
from rpgt.expressions.evaluation import Arithmetic, V, evaluate
from rpgt.expressions.tree import ONE, ZERO, Call, Expr, Mark, Mul, Name, Num, Pow

Step = tuple[Expr, Expr]
_SYMBOLS = (Name, Mark)
_LONG_SYMBOL = 3
"""The size of a long symbol: enough for one that stands twice to be given a name."""


class Builder:
    """Names each distinct expression once. An `order` above 0 varies that of the elimination."""

    def __init__(self, letter: str, order: int = 0) -> None:
        self.letter, self.order = letter, order
        self.definitions: dict[Expr, Expr] = {}
        self._names: dict[Expr, Expr] = {}

    def name(self, expr: Expr) -> Expr:
        """Return an expression's name, defining it if it is new. A symbol is its own name."""
        if isinstance(expr, Name | Mark | Num):
            return expr
        fresh = Name(f"{self.letter}_{len(self._names) + 1}")
        name = self._names.setdefault(expr, fresh)
        if name is fresh:
            self.definitions[name] = expr
        return name

    def total(self, terms: Sequence[Expr]) -> Expr:
        """Return the name of the sum of the terms."""
        return self.name(tree.sum_of(terms))


def times(left: Expr, right: Expr) -> Expr:
    """Return a product. It gathers nothing, and so is several times faster than `*`."""
    if type(left) in _SYMBOLS and type(right) in _SYMBOLS and left != right:
        return Mul((left, right))
    return right if left is ONE else left if right is ONE else left * right


def over(above: Expr, below: Expr) -> Expr:
    """Return a quotient. It gathers nothing, and so is several times faster than `/`."""
    if type(above) in _SYMBOLS and type(below) in _SYMBOLS:
        cancels = type(above) is Name and above == below
        return ONE if cancels else Mul((above, Pow(below, tree.MINUS_ONE)))
    return above / below


def leaves(expr: Expr) -> list[Expr]:
    """Return the names and symbols in an expression, with repeats."""
    if type(expr) is Name or type(expr) is Mark:
        return [expr]
    found: list[Expr] = []
    for child in tree.children(expr):
        found += (child,) if type(child) in _SYMBOLS else leaves(child)
    return found


def replaced(expr: Expr, values: Mapping[Expr, Expr]) -> Expr:
    """Return the expression with each name or symbol that has a value replaced by it."""
    return tree.rewrite(expr, lambda node: values.get(node) if type(node) in _SYMBOLS else None)


@dataclass(frozen=True)
class Steps:
    """Definitions in the order of their use, and the results that they lead to."""

    definitions: tuple[Step, ...]
    results: tuple[Expr, ...]

    @classmethod
    def leading_to(cls, results: Iterable[Expr], known: Mapping[Expr, Expr]) -> Steps:
        """Return the steps to some results, with only the definitions that they need."""
        results = tuple(results)
        ordered: list[Step] = []
        seen: set[Expr] = set()
        pending = [(leaf, False) for result in results for leaf in leaves(result)][::-1]
        while pending:
            symbol, ready = pending.pop()
            if ready:
                ordered.append((symbol, known[symbol]))
            elif (expr := known.get(symbol)) is not None and symbol not in seen:
                seen.add(symbol)
                pending.append((symbol, True))
                pending += [(leaf, False) for leaf in reversed(leaves(expr))]
        return cls(tuple(ordered), results)

    @property
    def expressions(self) -> list[Expr]:
        return [*(expr for _, expr in self.definitions), *self.results]

    @property
    def inputs(self) -> list[Expr]:
        """The symbols that are used and not defined."""
        defined = {symbol for symbol, _ in self.definitions}
        used = dict.fromkeys(leaf for expr in self.expressions for leaf in leaves(expr))
        return [leaf for leaf in used if leaf not in defined]

    def values(self, leaf: Callable[[Expr], V], arithmetic: Arithmetic[V]) -> list[V]:
        """Evaluate the results in an arithmetic, where `leaf` gives the value of each input."""
        known: dict[Expr, V] = {}

        def value(node: Expr) -> V:
            found = known.get(node)
            if found is None:
                found = known[node] = leaf(node)
            return found

        for symbol, expr in self.definitions:
            known[symbol] = evaluate(expr, value, arithmetic)
        return [evaluate(result, value, arithmetic) for result in self.results]

    def for_reading(self, letter: str) -> Steps:
        """Write short steps that are used once in place, and number the rest from 1."""
        uses = Counter(leaf for expr in self.expressions for leaf in leaves(expr))
        changes: dict[Expr, Expr] = {}
        kept: list[Step] = []
        for symbol, old in self.definitions:
            expr = replaced(old, changes)
            if isinstance(symbol, Name) and symbol.name.startswith(f"{letter}_"):
                if uses[symbol] == 1 and isinstance(expr, Mul) and len(expr.factors) < 4:
                    changes[symbol] = expr
                    continue
                changes[symbol] = Name(f"{letter}_{len(kept) + 1}")
            kept.append((changes.get(symbol, symbol), expr))
        return Steps(tuple(kept), tuple(replaced(result, changes) for result in self.results))


def differentiated(steps: Steps, parameter: str, opaque: Container[Expr] = ()) -> Steps:
    """Return steps to each result's derivative. An `opaque` symbol hides the parameter."""
    builder = Builder("∂")
    slopes: dict[Expr, Expr] = {Name(parameter): ONE}

    def of_leaf(leaf: Expr) -> Expr:
        if leaf not in slopes and leaf in opaque:
            raise NoDerivativeError
        return slopes.get(leaf, ZERO)

    for symbol, expr in steps.definitions:
        slopes[symbol] = builder.name(derivative(expr, of_leaf))
    results = [derivative(result, of_leaf) for result in steps.results]
    return Steps.leading_to(results, dict(steps.definitions) | builder.definitions)


def is_symbol(expr: Expr) -> bool:
    """Whether an expression counts as one symbol, and is never taken apart."""
    of_distribution = isinstance(expr, Call) and expr.function in tree.OF_DISTRIBUTIONS
    return of_distribution or isinstance(expr, Name | Mark)


def is_integral(expr: Expr) -> bool:
    """Whether an expression is an integral that is left unevaluated."""
    return isinstance(expr, Call) and expr.function == "integral"


def is_long_symbol(expr: Expr) -> bool:
    """Whether it is an integral, or a transform whose argument has a fraction or a transform."""
    if not isinstance(expr, Call) or expr.function != "laplace":
        return is_integral(expr)
    return any(isinstance(node, Pow | Call) for node in tree.walk(expr.arguments[1]))


def size(form: Steps | Expr) -> int:
    """Count the symbols in an expression, or on the right of some steps. g*(s) is one."""
    if isinstance(form, Steps):
        return sum(map(size, form.expressions))
    if is_long_symbol(form):
        return _LONG_SYMBOL
    return 1 if is_symbol(form) else sum(map(size, tree.children(form)))
