"""A point at which formulas are checked, with all else that they and their references need."""

from collections.abc import Collection, Mapping
from fractions import Fraction
from functools import cache, cached_property

from flint import acb

from rpgt.engines.method import chain_of
from rpgt.engines.steady_state.balance_equations import SteadyStateSolver
from rpgt.expressions.balls import BALLS, ball
from rpgt.expressions.evaluation import evaluate, to_float, to_fraction
from rpgt.expressions.tree import Expr
from rpgt.model.chain import Key, Period
from rpgt.model.point import Point
from rpgt.model.sample_points import five_digits

ROUGH, EXACT = (1e-12, 1e-49), (1e-70, 0.0)
"""The relative and absolute error of the numerical solution: in floats, and in fractions."""
_FAINT = 1e-60


class Site:
    """A point with its numerical solution. `zero` holds the rates that the formulas take as 0."""

    def __init__(self, point: Point, zero: Collection[Expr], *, own: bool) -> None:
        self.point, self.model, self.own = point, point.model, own
        self.steady_state = SteadyStateSolver(point)
        self.zero_rates = [rate for rate in point.zero if rate not in zero]
        self.rough = self.steady_state.solver.rough or bool(self.model.running_clocks)
        self.totals = cache(self._totals)

    def known(self, value: Fraction | float) -> acb:
        """Return a number from the numerical solution as a ball, with its possible error."""
        return ball(value, *(ROUGH if self.rough else EXACT))

    def of(self, expr: Expr) -> acb:
        """Evaluate an expression in the parameters."""
        return evaluate(expr, lambda name: ball(self.point(name)), BALLS)

    def _totals(self, period: Period) -> Mapping[Key, float]:
        """Return the numerical solution's own integrals over a period."""
        from rpgt.engines.steady_state.period_totals import totals_of

        return totals_of(period, self.point)

    @cached_property
    def is_general(self) -> bool:
        """Whether all that the formulas allow for can happen here, so that they must hold.

        A rate of zero makes another diagram. So does a probability too small for floats.
        """
        if self.zero_rates:
            return False
        return all(total > _FAINT for p in self._periods for total in self.totals(p).values())

    @cached_property
    def _periods(self) -> list[Period]:
        clocked = (diagram for diagram in self.model.diagrams if diagram.clocks)
        chains = (chain_of(d, self.point.zero, stops) for d in clocked for stops in (False, True))
        return [each for chain in chains if not chain.overlap for each in chain.periods.values()]

    @property
    def is_plain(self) -> bool:
        return all(period.is_plain for period in self._periods)

    @cached_property
    def time(self) -> Fraction:
        """The t of a formula in t: long enough for slow transitions, but not for all to decay."""
        rates = (to_float(self.point(r)) for d in self.model.diagrams for r in d.rates)
        slowest = min((rate for rate in rates if 1e-12 < rate < 1e300), default=1.0)
        return five_digits(0.83719 / slowest)

    @cached_property
    def s(self) -> Fraction:
        return Fraction(61_427, 100_000) / self.time

    def made_up(self, symbol: str) -> Fraction:
        """Return an arbitrary value for a symbol that an identity holds for, such as G(t)."""
        number = int.from_bytes(symbol.encode(), "big")
        return Fraction(10_000 + pow(number, 5, 79_999), 100_000)

    @property
    def values(self) -> dict[str, Fraction]:
        return {name: to_fraction(value) for name, value in self.point.values.items()}
