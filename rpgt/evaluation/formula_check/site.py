"""A point at which formulas are checked, and the numerical solution's measures there."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cache, cached_property, partial

from flint import acb, arb, arb_mat

from rpgt.engines.decomposition.combination import Combination, combination
from rpgt.engines.method import chain_of
from rpgt.engines.steady_state.balance_equations import Equations, SteadyStateSolver
from rpgt.engines.steady_state.exact import Exact
from rpgt.expressions.balls import BALLS, ball, size
from rpgt.expressions.evaluation import Number, V, evaluate, to_float, to_fraction
from rpgt.expressions.printing import grammar
from rpgt.expressions.tree import Expr, Kind, Mark, Quantity, names_in
from rpgt.model.chain import Chain, Key, Period
from rpgt.model.diagram import Diagram
from rpgt.model.model import Model
from rpgt.model.point import Point
from rpgt.model.sample_points import five_digits

ROUGH, EXACT = (1e-12, 1e-49), (1e-70, 0.0)
"""The relative and absolute error of the numerical solution: in floats, and in fractions."""
_FAINT, _STEP = 1e-60, Fraction(1, 10**25)
Shares = Mapping[int, acb]
_Arc = tuple[int, int | None, Expr]


class PartsSolver:
    """Solves each part of a plant by its linear equations, and combines them as the engine does.

    `applies` tells the quantities for which this is wanted.
    """

    def __init__(self, model: Model, applies: Callable[[Quantity], bool] = bool) -> None:
        self.model, self.applies = model, applies
        self._combination = cache(self._combined)
        self._point = cache(lambda small, values, scalars: Point(small, dict(values), scalars))
        self._solver = cache(SteadyStateSolver)

    def _combined(self, quantity: Quantity) -> Combination:
        assert self.model.decomposition
        return combination(self.model, self.model.decomposition.route(quantity), [quantity])

    def combined(
        self,
        point: Point,
        quantity: Quantity,
        of_part: Callable[[Point, Quantity], V],
        weight: Callable[[Expr], V],
    ) -> V:
        """Return a quantity, given how to find those of a part at its own point."""
        plan, known = self._combination(quantity), []
        for part, needs in zip(plan.parts, plan.needs, strict=True):
            values = tuple((name, point(expr)) for name, expr in part.arguments.items())
            at = self._point(part.model, values, point.scalars)
            known.append({need: of_part(at, need) for need in needs})
        value: V = plan.values(known, weight)[quantity]
        return value

    def value(self, point: Point, quantity: Quantity) -> Number:
        """Return a steady-state quantity."""
        rounded, steady = point.scalars.rounded, replace(quantity, kind=Kind.REWARD)
        of_part = cache(lambda at, need: rounded(self._solver(at).value(need)))
        return self.combined(point, steady, of_part, lambda expr: rounded(point(expr)))


class Site:
    """A point with its numerical solution. `zero` holds the rates that the formulas take as 0."""

    def __init__(
        self, point: Point, zero: Collection[Expr], *, own: bool, parts: PartsSolver | None = None
    ) -> None:
        self.point, self.model, self.own, self.parts = point, point.model, own, parts
        self.steady_state = SteadyStateSolver(point)
        self.zero_rates = [rate for rate in point.zero if rate not in zero]
        self.rough = self.steady_state.solver.rough or bool(self.model.running_clocks)
        self.totals = cache(self._totals)

    def is_by_parts(self, quantity: Quantity) -> bool:
        """Tell whether a quantity comes from a plant's parts, and not from its whole diagram."""
        return self.parts is not None and self.parts.applies(quantity)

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
        """The s of a Laplace transform."""
        return Fraction(61_427, 100_000) / self.time

    def made_up(self, symbol: str) -> Fraction:
        """Return an arbitrary value for a symbol that an identity holds for, such as G(t)."""
        number = int.from_bytes(symbol.encode(), "big")
        return Fraction(10_000 + pow(number, 5, 79_999), 100_000)

    @property
    def values(self) -> dict[str, Fraction]:
        return {name: to_fraction(value) for name, value in self.point.values.items()}


class MeasureReferences:
    """Solves for the measures at one site, as balls, without using any formula."""

    def __init__(self, site: Site) -> None:
        self._site, self._definitions = site, site.model.definitions
        self._moved: dict[tuple[str, Number], Point] = {}
        self._solver = cache(
            lambda at: site.steady_state if at is site.point else SteadyStateSolver(at)
        )
        self._quantity = cache(self._solved)

    def _solved(self, point: Point, quantity: Quantity) -> Number:
        if (parts := self._site.parts) and parts.applies(quantity):
            return parts.value(point, quantity)
        return self._solver(point).value(quantity)

    def _number(self, name: str, point: Point) -> Number:
        def leaf(node: Expr) -> Number:
            value = self._quantity(point, node) if isinstance(node, Quantity) else point(node)
            return point.scalars.working(value)

        return self._definitions.evaluate([name], leaf, point.scalars)[name]

    def _ball(self, name: str, quantity: Callable[[Quantity], acb], point: Point) -> acb:
        """Evaluate a measure as a ball, which widens where terms cancel, as at break-even."""
        return self._definitions.evaluate(
            [name], lambda n: quantity(n) if isinstance(n, Quantity) else ball(point(n)), BALLS
        )[name]

    def measure(self, name: str, point: Point | None = None) -> acb:
        """Return a measure's steady-state value, at the site or at a `point` near it."""
        site = self._site
        at = point or site.point
        value = self._ball(name, lambda q: site.known(self._quantity(at, q)), at)
        if value.is_finite():
            return value
        number = self._number(name, at)  # balls know nothing of 1/∞
        if site.rough and 0 < abs(number) < math.inf:
            return value  # it divides by a number too small for floats to vouch for
        return site.known(number) if abs(number) < math.inf else ball(number)

    def quantity(self, quantity: Quantity) -> acb:
        """Return the steady-state value of one of the quantities that measures are made of."""
        return self._site.known(self._quantity(self._site.point, quantity))

    def _with(self, parameter: str, value: Number) -> Point:
        point = self._site.point
        moved = Point(point.model, {**point.values, parameter: value}, point.scalars)
        return self._moved.setdefault((parameter, value), moved)

    def slope(self, name: str, parameter: str) -> acb:
        """Return a derivative: by a tiny difference of exact solves, or by the complex step."""
        site, value = self._site, self.measure(name)
        x = site.values[parameter]
        if not value.is_finite():
            return acb(math.nan)
        scale = abs(x) or Fraction(1)
        arguments = (a for each in site.model.scope.clocks.values() for a in each.arguments)
        if site.rough and (parameter in names_in(*arguments) or not site.is_plain):
            return self._by_differences(name, parameter, scale / 500)
        if site.rough:
            scalars = site.point.scalars
            step = scalars.rounded(scale * _STEP)
            moved = self._with(parameter, scalars.mp.mpc(scalars.rounded(x), step))
            slope = site.known(self._number(name, moved).imag / step)
            return slope + arb(0, 10 * value.rad()) / ball(scale)
        step = scale * _STEP
        near, far = (self.measure(name, self._with(parameter, x + k * step)) for k in (1, 2))
        error = arb(0, (abs(value) * 1e-40 / ball(scale).real).upper())
        return (4 * near - far - 3 * value) / ball(2 * step) + error

    def _by_differences(self, name: str, parameter: str, step: Fraction) -> acb:
        """Return a derivative by Richardson's extrapolation, where no complex step is possible."""
        x = self._site.values[parameter]

        def central(h: Fraction) -> acb:
            after, before = (self.measure(name, self._with(parameter, x + d)) for d in (h, -h))
            return (after - before) / ball(2 * h)

        wide, middle, narrow = (central(step / n) for n in (1, 2, 4))
        coarse, fine = (4 * middle - wide) / 3, (4 * narrow - middle) / 3
        return fine + (fine - coarse).mid() / 15 + arb(0, size(fine - coarse))

    def transform(self, name: str) -> acb:
        """Return the Laplace transform: the value at an exponential time of rate s, over s."""
        site = self._site
        return self._from_probabilities(name, self._at_exponential_time) / ball(site.s)

    def in_time(self, name: str) -> acb:
        """Return a measure's transient value, at the site's own time."""
        return self._ball(name, self._at_its_time, self._site.point)

    def _from_probabilities(self, name: str, shares_of: Callable[[Equations], Shares]) -> acb:
        """Evaluate a measure that is linear in the state probabilities that `shares_of` gives."""
        return self._ball(name, partial(self._earned, shares_of=shares_of), self._site.point)

    def _earned(self, wanted: Quantity, shares_of: Callable[[Equations], Shares]) -> acb:
        site = self._site
        diagram = site.model.diagram(wanted.phase)
        chain = Chain(diagram, site.point.zero, until_failure=wanted.kind != Kind.REWARD)
        shares = shares_of(Equations(chain, site.point, site.steady_state.solver))
        if wanted.kind != Kind.REWARD:
            failing = wanted.kind != Kind.RELIABILITY
            return sum((x for k, x in shares.items() if (k in diagram.failed) == failing), acb())
        reward = self._definitions.reward(wanted)
        weights = [*reward.states.items(), *((m.source, m.rate) for m in reward.transitions)]
        return sum((shares[k] * site.of(w) for k, w in weights if k in shares), acb())

    def _at_its_time(self, wanted: Quantity) -> acb:
        """Return a quantity at the site's own time."""
        site = self._site
        if not site.parts or wanted.kind == Kind.REWARD or not site.parts.applies(wanted):
            return self._earned(wanted, self._at_time)

        @cache
        def of_part(point: Point, need: Quantity) -> acb:
            own = Site(point, (), own=False)
            own.time = site.time
            return MeasureReferences(own)._at_its_time(need)

        return site.parts.combined(site.point, wanted, of_part, site.of)

    def _at_exponential_time(self, equations: Equations) -> Shares:
        solver = self._site.steady_state.solver
        s = solver.lift(self._site.s)
        weights = {k: {**row, -1: s} for k, row in equations.weights.items()}
        times = solver.occupation(weights, list(weights), equations.start)
        return {k: self._site.known(solver.lower(time * s)) for k, time in times.items()}

    def _at_time(self, equations: Equations) -> Shares:
        chain = equations.chain
        arcs = [(m.source, m.target, m.rate) for k in chain.reachable for m in chain.exits[k]]
        return probabilities_at(self._site, chain.start, chain.reachable, arcs)


def probabilities_at(
    site: Site, start: Mapping[int, Expr], states: list[int], transitions: Sequence[_Arc]
) -> Shares:
    """Return the rows of exp(Qt), weighted by `start`. A transition to None leaves `states`."""
    position = {state: k for k, state in enumerate(states)}
    generator = arb_mat(len(states), len(states))
    for source, target, expr in (each for each in transitions if each[0] != each[1]):
        rate = (site.of(expr) * ball(site.time)).real
        generator[position[source], position[source]] -= rate
        if target is not None:
            generator[position[source], position[target]] += rate
    whole = generator.exp()
    rows = [(position[state], site.of(share)) for state, share in start.items()]
    return {j: sum((p * whole[i, k] for i, p in rows), acb()) for j, k in position.items()}


def changes(site: Site, diagram: Diagram, marks: list[Mark]) -> dict[Expr, acb]:
    """Return the right-hand sides of the Kolmogorov equations, at made-up probabilities."""
    chain = Chain(diagram, site.point.zero, starts=range(len(marks)))
    found: dict[Expr, acb] = {mark: acb() for mark in marks}
    exact = Exact()
    for source, row in Equations(chain, site.point, exact).weights.items():
        for target, rate in row.items():
            flow = site.known(site.made_up(grammar(marks[source])) * exact.lower(rate))
            found[marks[source]] -= flow
            found[marks[target]] += flow
    return found
