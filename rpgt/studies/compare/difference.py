"""The difference between two models in one measure: its checked formula, and its proved sign."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from itertools import product
from typing import TYPE_CHECKING, NamedTuple

from rpgt.check import Check
from rpgt.errors import LimitError
from rpgt.evaluation.checked_forms import checked_forms, confirm_difference
from rpgt.expressions import tree
from rpgt.expressions.tree import Expr, Mark, Name
from rpgt.formulas.closed.form import Closed, closed_forms
from rpgt.formulas.forms import as_a_limit
from rpgt.formulas.steps import Steps
from rpgt.model.model import Model
from rpgt.studies.compare.signs import Proof, proved_sign

if TYPE_CHECKING:
    import sympy

GREATER, NEVER_LESS, EQUAL = "greater", "never less", "equal"
_MOST_TERMS = 5_000


class Difference(NamedTuple):
    """A measure of the `first` model less that of the `second`."""

    measure: str
    first: str
    second: str
    expr: Expr
    proved: str | None
    """What the first is for all positive rates: "greater", "never less" or "equal"."""

    @property
    def formula(self) -> "sympy.Expr":
        """The difference in sympy."""
        from rpgt.expressions.to_sympy import to_sympy

        return to_sympy(self.expr)


class ClockSymbol(NamedTuple):
    """What a symbol such as g is: its `role` in the distribution of a `clock` of some `models`."""

    role: str
    clock: str
    models: list[str]


class Differences:
    """Derives differences between models. The `fix` parameters are numbers in each."""

    def __init__(self, models: Mapping[str, Model], names: list[str], fix: Collection[str]) -> None:
        self._forms = {}
        for name, model in models.items():
            fixed = [each for each in fix if model.parameters.get(each) is not None]
            self._forms[name] = checked_forms(
                model, fix=fixed, max_terms=_MOST_TERMS, measures=names
            )
        values = [pair for model in models.values() for pair in model.parameters.items()]
        self._signed = {name for name, value in values if value and value < 0}
        self._taken = {name for name, _ in values}
        self._symbols: dict[object, Expr] = {}
        self.clocks: dict[Expr, ClockSymbol] = {}
        self._check = Check()

    @property
    def check(self) -> Check:
        """How the formulas so far were checked."""
        found = Check()
        for forms in self._forms.values():
            found |= forms.checker.check
        return found | self._check

    def _shared_symbols(self, name: str, used: Collection[str]) -> dict[str, Expr]:
        """Name a model's clocks so that one symbol is one distribution, in all the models."""
        forms, renamed = self._forms[name], {}
        for clock, role in product(forms.model.running_clocks, ("density", "distribution", "mean")):
            if (symbol := getattr(forms.letters, role)(clock).name) not in used:
                continue
            each, original = forms.model.scope.clocks[clock], forms.model.scope.original(clock)
            arguments = tuple(tree.substitute(a, forms.fixed) for a in each.arguments)
            key = role, original if each.kind == "general" else replace(each, arguments=arguments)
            if key not in self._symbols:
                self._symbols[key] = self._fresh(symbol)
            shared = renamed[symbol] = self._symbols[key]
            self.clocks.setdefault(shared, ClockSymbol(role, clock, [])).models.append(name)
        return renamed

    def _fresh(self, name: str) -> Name:
        stem = name if "_" in name else f"{name}_"
        choices = (name, *(f"{stem}{k}" for k in range(2, len(self._taken) + 3)))
        self._taken.add(found := next(each for each in choices if each not in self._taken))
        return Name(found)

    def _closed(self, name: str, measure: str) -> Closed:
        forms = self._forms[name]
        closed = forms.formulas([measure])[measure].closed if forms.derivable([measure]) else None
        if closed is None or any(isinstance(node, Mark) for node in tree.walk(closed.expr)):
            raise LimitError(f"in {name} it has no closed form of up to {_MOST_TERMS:,} terms")
        if closed.special is not None:
            raise LimitError(f"in {name} it is infinite or undefined")
        return closed

    def between(self, measure: str, *pair: str) -> Difference:
        """Return a difference, with the greater model first if one is. May raise `LimitError`."""
        owners: dict[Expr, tuple[int, Expr]] = {}
        sides, needs = [], []
        for k, name in enumerate(pair):
            closed, forms = self._closed(name, measure), self._forms[name]
            renamed = self._shared_symbols(name, tree.names_in(*closed.variables))
            sides.append(tree.substitute(closed.expr, renamed))
            owners |= {tree.substitute(v, renamed): (k, v) for v in closed.variables}
            for need in dict.fromkeys(n._replace(place="") for n in forms.users_model.requirements):
                needs.append(need._replace(expr=tree.substitute(need.expr, forms.fixed)))
        try:
            with as_a_limit():
                (closed,) = closed_forms(Steps((), (sides[0] - sides[1],)), _MOST_TERMS)
        except LimitError:
            raise LimitError(f"it takes more than {_MOST_TERMS:,} terms") from None
        proof = proved_sign(closed.expr, needs, self._signed)
        both = [self._forms[name] for name in pair]
        self._check |= confirm_difference(both, measure, closed, owners, proof and proof.sign)
        if proof and proof.sign < 0:
            pair, closed = pair[::-1], replace(closed, scale=-closed.scale)
        return Difference(measure, pair[0], pair[1], _without_minus(closed).expr, _in_words(proof))


def _without_minus(closed: Closed) -> Closed:
    """Take a leading minus into a factor that has terms of both signs, if there is one."""
    for k, (polynomial, n) in enumerate(closed.factors if closed.scale < 0 else ()):
        if n == 1 and min(polynomial.coeffs()) < 0:
            factors = (*closed.factors[:k], (-polynomial, 1), *closed.factors[k + 1 :])
            return replace(closed, scale=-closed.scale, factors=factors)
    return closed


def _in_words(proof: Proof | None) -> str | None:
    if proof is None:
        return None
    return EQUAL if not proof.sign else GREATER if proof.strict else NEVER_LESS
