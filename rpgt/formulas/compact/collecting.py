"""Shortens steps by substituting each into those that use it, wherever that saves symbols."""

from fractions import Fraction

from rpgt.expressions.tree import Add, Expr, Mul, Name, Num
from rpgt.formulas.compact import nesting
from rpgt.formulas.compact.nesting import Laurent, Monomial, Nester, gathered, times
from rpgt.formulas.steps import Steps, leaves, size
from rpgt.progress import tell

_MOST_TERMS = 12


class Collector:
    """Holds steps as polynomials in the parameters and earlier steps, in order to merge them."""

    def __init__(self, steps: Steps) -> None:
        """Read each definition, and each result, into a Laurent polynomial."""
        self._variables: list[Expr] = []
        self._sizes: list[int] = []
        self._nester = Nester(self._sizes, factoring=False)
        self._values: dict[Expr, Laurent] = {}
        self._steps: dict[int, Laurent] = {}
        self._named: dict[frozenset[object], Laurent] = {}
        self._users: dict[int, set[int]] = {}
        self._whole = dict(steps.definitions)
        for symbol, expr in steps.definitions:
            self._values[symbol] = self._name(self._read(expr))
        self._results = [self._step(self._read(result)) for result in steps.results]

    def _variable(self, expr: Expr | None) -> int:
        self._variables.append(expr or Name(f"#{len(self._variables)}"))
        self._sizes.append(size(self._variables[-1]))
        return len(self._variables) - 1

    def _step(self, terms: Laurent) -> int:
        self._define(step := self._variable(None), terms)
        return step

    def _define(self, step: int, terms: Laurent) -> None:
        for x in _used(self._steps.get(step, {})):
            self._users[x].discard(step)
        for x in _used(terms):
            self._users.setdefault(x, set()).add(step)
        self._steps[step] = terms

    def _name(self, terms: Laurent) -> Laurent:
        if len(terms) < 2 and all(len(monomial) < 2 for monomial in terms):
            return terms
        if (key := frozenset(terms.items())) not in self._named:
            self._named[key] = {((self._step(terms), 1),): 1}
        return self._named[key]

    def _read(self, expr: Expr) -> Laurent:
        """Return an expression as a polynomial, making a step of each sum inside a product."""
        if isinstance(expr, Num):
            return gathered([((), _int_if_whole(expr.value))])
        if isinstance(expr, Add):
            return gathered(pair for term in expr.terms for pair in self._read(term).items())
        if isinstance(expr, Mul):
            product: Laurent = {(): 1}
            for factor in map(self._read, expr.factors):
                product = _product(product, self._name(factor) if len(factor) > 1 else factor)
            return product
        base, n = nesting.as_power(expr)
        if base is not expr:
            ((monomial, scale),) = self._name(self._read(base)).items()
            return {times((), monomial, n): _raised(scale, n)}
        if expr not in self._values:  # a parameter, or a function, which is kept whole
            self._values[expr] = {((self._variable(expr), 1),): 1}
        return self._values[expr]

    def _cost(self, terms: Laurent) -> int:
        return self._nester.nested(terms).size

    def _substitute(self, step: int) -> bool:
        """Replace a step by its value everywhere, unless that is longer. Return whether it was."""
        tell(f"shortening the formulas, with {len(self._steps):,} steps left")
        value, users = self._steps[step], self._users.get(step, set())
        changed = {user: _substituted(self._steps[user], step, value) for user in users}
        longest = {user: _MOST_TERMS + len(self._steps[user]) for user in users}
        if any(terms is None or len(terms) > longest[user] for user, terms in changed.items()):
            return False
        before = self._cost(value) + sum(self._cost(self._steps[user]) for user in users)
        after = sum(self._cost(terms or {}) for terms in changed.values())
        uses = sum(_uses(self._nester.nested(self._steps[user]), step) for user in users)
        # One that is used once can stand in brackets, and so costs nothing as it is.
        if after > before - (uses == 1):
            return False
        for user, terms in changed.items():
            self._define(user, terms or {})
        self._define(step, {})
        del self._steps[step]
        return True

    def collected(self) -> Steps:
        """Return the steps that are left once every worthwhile substitution is made."""
        for _ in range(3):
            inner = [step for step in reversed(self._steps) if step not in self._results]
            if not sum(map(self._substitute, inner)):
                break
        known = {
            self._variables[step]: nesting.written(self._nester.nested(terms), self._variables)
            for step, terms in self._steps.items()
        }
        results = [known[self._variables[step]] for step in self._results]
        # A step inside a function's argument still has its original name.
        hidden = {leaf for expr in known.values() for leaf in leaves(expr)} & self._whole.keys()
        return Steps.leading_to(results, (self._whole if hidden else {}) | known)


def _int_if_whole(scale: Fraction) -> Fraction | int:
    """Return a whole coefficient as an int, which is much quicker to multiply and to hash."""
    return scale.numerator if scale.denominator == 1 else scale


def _raised(scale: Fraction | int, n: int) -> Fraction | int:
    return scale if n == 1 or scale == 1 else _int_if_whole(Fraction(scale) ** n)


def _used(terms: Laurent) -> set[int]:
    return {x for monomial in terms for x, _ in monomial}


def _uses(nested: nesting.Nested, variable: int) -> int:
    own = sum(x == variable for x, _ in nested.monomial)
    return own + sum(_uses(part, variable) for part in nested.parts)


def _product(left: Laurent, right: Laurent) -> Laurent:
    return gathered((times(m, n), c * d) for m, c in left.items() for n, d in right.items())


def _substituted(terms: Laurent, variable: int, value: Laurent) -> Laurent | None:
    """Substitute a value for a variable. Return None if that needs a power of a sum, or 1/0."""
    found: list[tuple[Monomial, Fraction | int]] = []
    for monomial, scale in terms.items():
        n = dict(monomial).get(variable, 0)
        if n not in (0, 1) and len(value) != 1:
            return None
        if not n:
            found.append((monomial, scale))
            continue
        rest = times(monomial, ((variable, n),), -1)
        found += [(times(rest, m, n), scale * _raised(c, n)) for m, c in value.items()]
    return gathered(found)
