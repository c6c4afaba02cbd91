"""The numerical solution's values of measures: steady state, transient, derivative, transform."""

import math
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import cache

from flint import acb, arb, arb_mat

from rpgt.engines.steady_state.balance_equations import Equations, SteadyStateSolver
from rpgt.engines.steady_state.exact import Exact
from rpgt.evaluation.formula_check.site import Site
from rpgt.expressions.balls import BALLS, ball, size
from rpgt.expressions.evaluation import Number
from rpgt.expressions.printing import grammar
from rpgt.expressions.tree import Expr, Kind, Mark, Quantity, names_in
from rpgt.model.chain import Chain
from rpgt.model.diagram import Diagram
from rpgt.model.point import Point

_STEP = Fraction(1, 10**25)
Shares = Mapping[int, acb]
_Arc = tuple[int, int | None, Expr]


class MeasureReferences:
    """Solves for the measures at one site, as balls, without using any formula."""

    def __init__(self, site: Site) -> None:
        self._site, self._definitions = site, site.model.definitions
        self._moved: dict[tuple[str, Number], Point] = {}
        solver = cache(lambda at: site.steady_state if at is site.point else SteadyStateSolver(at))
        self._quantity = cache(lambda point, quantity: solver(point).value(quantity))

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
        site = self._site
        at = point or site.point
        value = self._ball(name, lambda q: site.known(self._quantity(at, q)), at)
        if value.is_finite():
            return value
        number = self._number(name, at)  # balls know nothing of 1/∞
        if site.rough and 0 < abs(number) < math.inf:
            return value  # it divides by a number too small for floats to vouch for
        return site.known(number) if abs(number) < math.inf else ball(number)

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
        return self._from_probabilities(name, self._at_time)

    def _from_probabilities(self, name: str, shares_of: Callable[[Equations], Shares]) -> acb:
        """Evaluate a measure that is linear in the state probabilities that `shares_of` gives."""
        site = self._site

        def quantity(wanted: Quantity) -> acb:
            diagram = site.model.diagram(wanted.phase)
            chain = Chain(diagram, site.point.zero, until_failure=wanted.kind != Kind.REWARD)
            shares = shares_of(Equations(chain, site.point, site.steady_state.solver))
            if wanted.kind != Kind.REWARD:
                failing = wanted.kind != Kind.RELIABILITY
                counted = (x for k, x in shares.items() if (k in diagram.failed) == failing)
                return sum(counted, acb())
            reward = self._definitions.reward(wanted)
            weights = [*reward.states.items(), *((m.source, m.rate) for m in reward.transitions)]
            return sum((shares[k] * site.of(w) for k, w in weights if k in shares), acb())

        return self._ball(name, quantity, site.point)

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
