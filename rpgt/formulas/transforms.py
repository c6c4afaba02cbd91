"""A period's integrals as formulas in g*(s), its derivatives and the mean."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from math import factorial

from rpgt.expressions.identities import always_zero
from rpgt.expressions.tree import ONE, ZERO, Add, Call, Expr, Mark, add, number, substitute, walk
from rpgt.formulas.steps import Builder
from rpgt.model.chain import Integral, Period
from rpgt.model.model import Model
from rpgt.technique.notation import Letters

Curve = dict[tuple[Expr, int], Expr]
"""A sum of c·tᵐ·exp(−at), as c by (a, m)."""


class Transforms:
    """`is_zero` tells equal exit rates apart from unequal ones: equal ones give derivatives.

    The parameters in `fixed` are put into the laws first, since a law's formula may depend on
    the size of an argument. With `naming`, a law's long mean and its transforms stay symbols,
    which `means` and `named` define.
    """

    def __init__(
        self,
        model: Model,
        letters: Letters,
        is_zero: Callable[[Expr], bool] = always_zero,
        fixed: Mapping[str, Expr] | None = None,
        *,
        naming: bool = False,
    ) -> None:
        self._letters, self._is_zero = letters, is_zero
        self._laws = {
            clock: replace(law, arguments=tuple(substitute(a, fixed or {}) for a in law.arguments))
            for clock, law in model.scope.clocks.items()
        }
        self.means = {
            letters.mean(clock): law.family.mean(*law.arguments)
            for clock, law in self._laws.items()
            if naming and law.family.mean and _is_long(law.family.mean(*law.arguments))
        }
        self._naming = Builder("#law") if naming else None
        self.gaps: dict[Expr, None] = {}
        """The differences of exit rates that the formulas given so far divide by."""
        self._builder = Builder(letters["c"])
        self._rates: list[Expr] = [ZERO]
        self._curves: dict[int, dict[int, Curve] | None] = {}

    @property
    def steps(self) -> Mapping[Expr, Expr]:
        """The definitions that the formulas given so far use."""
        return self._builder.definitions

    @property
    def named(self) -> Mapping[Expr, Expr]:
        return self._naming.definitions if self._naming else {}

    def definitions(self, integrals: Mapping[Mark, Integral]) -> dict[Expr, Expr]:
        """A formula for each integral that has one, and the steps that those use."""
        found = {mark: self.formula(integral) for mark, integral in integrals.items()}
        return {**self.steps, **{mark: expr for mark, expr in found.items() if expr is not None}}

    def formula(self, integral: Integral, power: int = 0) -> Expr | None:
        """The integral, its integrand multiplied by a power of t. None for a race or a cycle."""
        period, state, fires = integral
        if len(period.clocks) > 1 or (curve := self.curve(period, state)) is None:
            return None
        part = self.moment if fires else self._survival
        return add(c * part(period.clocks[0], a, m + power) for (a, m), c in curve.items())

    def curve(self, period: Period, state: int) -> Curve | None:
        if id(period) not in self._curves:
            self._curves[id(period)] = self._solve(period)
        return (self._curves[id(period)] or {}).get(state)

    def _solve(self, period: Period) -> dict[int, Curve] | None:
        """The chance of being in each state t after the start. None for a cycle."""
        sources = {k: [m.source for m in period.inner if m.target == k] for k in period.states}
        try:
            order = list(TopologicalSorter(sources).static_order())
        except CycleError:
            return None
        curves: dict[int, Curve] = {}
        for state in order:
            moves = (*period.inner, *period.leaving)
            rate = self._known(add(m.rate for m in moves if m.source == state and not m.clock))
            terms: dict[tuple[Expr, int], list[Expr]] = {} if sources[state] else {(rate, 0): [ONE]}
            for move in (m for m in period.inner if m.target == state):
                for (before, m), c in curves[move.source].items():
                    if before is not rate:
                        self.gaps[rate - before] = None
                    for key, weight in _convolved(before, m, rate):
                        terms.setdefault(key, []).append(c * move.rate * weight)
            curves[state] = {key: self._builder.name(add(parts)) for key, parts in terms.items()}
        return curves

    def _known(self, rate: Expr) -> Expr:
        """One spelling for each distinct exit rate."""
        for other in self._rates:
            if self._is_zero(rate - other):
                return other
        self._rates.append(rate)
        return rate

    def _survival(self, clock: str, s: Expr, m: int) -> Expr:
        """∫ tᵐ exp(−st) (1 − G(t)) dt, by parts."""
        if s == ZERO:
            return self.moment(clock, s, m + 1) / (m + 1)
        before = self._survival(clock, s, m - 1) * m if m else ONE
        return self._builder.name((before - self.moment(clock, s, m)) / s)

    def moment(self, clock: str, s: Expr, m: int) -> Expr:
        """∫ tᵐ exp(−st) dG(t), which is ± the m-th derivative of g*(s)."""
        law = self._laws[clock]
        if s == ZERO and m < 2:
            mean: Expr = self._letters.mean(clock)
            if law.family.mean and mean not in self.means:
                mean = law.family.mean(*law.arguments)
            return mean if m else ONE
        if law.family.moment:
            formula = law.family.moment(s, m, *law.arguments)
            is_plain = not any(isinstance(node, Add) for node in walk(formula))
            return formula if is_plain or not self._naming else self._naming.name(formula)
        order = (number(m),) if m else ()
        transform = Call("laplace", (self._letters.law(clock), s, *order))
        return -transform if m % 2 else transform


def _is_long(mean: Expr) -> bool:
    return any(isinstance(node, Add | Call) for node in walk(mean))


def _convolved(before: Expr, m: int, rate: Expr) -> list[tuple[tuple[Expr, int], Expr]]:
    """The convolution of tᵐ·exp(−before·t) with exp(−rate·t)."""
    if before is rate:
        return [((rate, m + 1), ONE / (m + 1))]
    gap = rate - before
    weights = [
        gap ** (j - m - 1) * ((-1) ** (m - j) * factorial(m) // factorial(j)) for j in range(m + 1)
    ]
    return [*(((before, j), w) for j, w in enumerate(weights)), ((rate, 0), -weights[0])]
