"""The numerical solution's values for the symbols of the RPGT working.

The working says only what each symbol means. Visits and loop factors come from linear equations,
and not from paths; integrals come from the engines' own densities.
"""

from collections.abc import Callable, Collection, Iterator, Mapping
from fractions import Fraction
from functools import cache, cached_property, partial

from flint import acb

from rpgt.engines.steady_state.exact import ByState, Exact, Weight, Weights
from rpgt.evaluation.formula_check.site import Shares, Site, probabilities_at
from rpgt.expressions.balls import BALLS, ball
from rpgt.expressions.tree import ONE, Expr
from rpgt.formulas import claims
from rpgt.formulas.claims import DENSITY, INTEGRAND, MARK, MEAN, SURVIVAL, Claim
from rpgt.model.chain import Chain, Period
from rpgt.model.diagram import Transition
from rpgt.technique.embedded_chain import Embedded
from rpgt.technique.notation import Letters
from rpgt.technique.working import Working

Meaning = tuple[Claim, Callable[[], acb]]
_EXACT = Exact()


class WorkingReferences:
    """Solves for each symbol of a working at one site, without using its formula."""

    def __init__(self, site: Site, working: Working, letters: Letters) -> None:
        self._working = working
        self._stopped = _Chain(site, working.failure_free, letters)
        self._whole = _Chain(site, working.whole, letters)

    def meanings(self) -> Iterator[Meaning]:
        """Yield each claim enumerated so far, and how to solve it. The whole chain's come last."""
        working = self._working
        yield from (*self._stopped.meanings(), *self._whole.meanings())
        for excursion in working.enumerated:
            chain = self._stopped if excursion.stopped else self._whole
            states = frozenset(excursion.visits)
            for k, visits in excursion.visits.items():
                yield Claim(MARK, visits.mark), partial(chain.visits, excursion.root, states, k)
            for loop, factor in excursion.loops.items():
                yield Claim(MARK, factor.mark), partial(chain.coming_back, *loop)
        for members in working.whole.kernel.closed_classes:
            for mark in (working.whole.mark("a", k) for k in members):
                yield Claim(MARK, mark), partial(self._whole.ending, members)


class _Chain:
    """Solves numerically for the symbols of one embedded chain: pᵢⱼ, qᵢⱼ(t), mᵢⱼ, μᵢ and Vᵢⱼ."""

    def __init__(self, site: Site, embedded: Embedded, letters: Letters) -> None:
        self._site, self._embedded, self._letters = site, embedded, letters
        self._chain: Chain = embedded.kernel.chain
        self._between = cache(self._visits_between)

    def meanings(self) -> Iterator[Meaning]:
        embedded = self._embedded
        for mark, (period, state, clock) in embedded.kernel.integrals.items():
            yield Claim(MARK, mark), partial(self._total, period.states[0], [(state, clock)])
            yield Claim(INTEGRAND, mark), partial(self._integrand, period, state, clock)
        for k in embedded.kernel.rows.keys() - self._chain.final:
            period_mark = embedded.period(k)
            yield Claim(MARK, period_mark), partial(self._time, k, whole=True)
            if period_mark.prime:
                yield Claim(MARK, embedded.mark("mu", k)), partial(self._time, k, whole=False)
            yield Claim(SURVIVAL, embedded.mark("R", k)), partial(self._survival, k)
            yield Claim(claims.SUM_OF_PROBABILITIES, period_mark), partial(self._site.known, 1)
            yield Claim(claims.SUM_OF_MEANS, period_mark), partial(self._all_means, k)
        for (source, _), ways in embedded.ways.items():
            for mark, transitions in ways.items():
                for kind, of in ((MARK, self._p), (DENSITY, self._q), (MEAN, self._m)):
                    yield Claim(kind, mark), partial(of, source, transitions)

    def _exact(self, expr: Expr) -> Weight:
        return _EXACT.lift(self._site.point(expr))

    def _known(self, value: Weight) -> acb:
        return self._site.known(_EXACT.lower(value))

    def _exits(self, state: int) -> list[Transition]:
        return [m for m in self._chain.exits[state] if not m.clock and m.target != state]

    def _exit_rate(self, state: int) -> Weight:
        return sum(self._exact(each.rate) for each in self._exits(state))

    def _total(self, start: int, keys: list[tuple[int, str | None]]) -> acb:
        totals = self._site.totals(self._chain.periods[start])
        return self._site.known(sum(Fraction(totals[key]) for key in keys))

    def _time(self, state: int, *, whole: bool) -> acb:
        if period := self._chain.periods.get(state):
            return self._total(state, [(k, None) for k in (period.states if whole else [state])])
        rate = self._exit_rate(state)
        return self._known(1 / rate) if rate else acb(float("inf"))

    def _probability(self, start: int, transition: Transition) -> Weight:
        if period := self._chain.periods.get(start):
            total = self._site.totals(period)[transition.source, transition.clock]
            return _EXACT.lift(total) * self._exact(transition.rate)
        return self._exact(transition.rate) / self._exit_rate(start)

    def _p(self, start: int, transitions: list[Transition]) -> acb:
        return self._known(sum(self._probability(start, each) for each in transitions))

    def _m(self, start: int, transitions: list[Transition]) -> acb:
        from rpgt.engines.periods import PeriodIntegrals

        if not (period := self._chain.periods.get(start)):
            return self._p(start, transitions) * self._time(start, whole=True)
        running = PeriodIntegrals(period, self._site.point)
        times, masses = running.laid_out()
        means = running.keyed((times[:, None, None] * masses).sum(axis=0))
        known, of = self._site.known, self._site.of
        return BALLS.sum([known(means[m.source, m.clock].item()) * of(m.rate) for m in transitions])

    def _all_means(self, start: int) -> acb:
        ways = (each for (source, _), each in self._embedded.ways.items() if source == start)
        return self._m(start, [one for each in ways for way in each.values() for one in way])

    def _distribution(self, clock: str, *, fires: bool) -> acb:
        """Return g(t) or 1 − G(t), with the values that the formulas are given for g and G."""
        if fires:
            return ball(self._site.made_up(self._letters.density(clock).name))
        return 1 - ball(self._site.made_up(self._letters.distribution(clock).name))

    def _staying(self, state: int) -> acb:
        leaving = [(state, None, each.rate) for each in self._exits(state)]
        return probabilities_at(self._site, {state: ONE}, [state], leaving)[state]

    def _survival(self, state: int) -> acb:
        running = (self._distribution(clock, fires=False) for clock in self._chain.clocks[state])
        return BALLS.product([self._staying(state), *running])

    def _there(self, period: Period) -> Shares:
        inner = [(m.source, m.target, m.rate) for m in period.inner]
        leaving = [(m.source, None, m.rate) for m in period.leaving if not m.clock]
        start = {period.states[0]: ONE}
        return probabilities_at(self._site, start, list(period.states), [*inner, *leaving])

    def _integrand(self, period: Period, state: int, fires: str | None) -> acb:
        distributions = (self._distribution(clock, fires=clock == fires) for clock in period.clocks)
        return BALLS.product([self._there(period)[state], *distributions])

    def _q(self, start: int, transitions: list[Transition]) -> acb:
        site = self._site
        if not (period := self._chain.periods.get(start)):
            return self._staying(start) * BALLS.sum([site.of(each.rate) for each in transitions])
        flows = [self._integrand(period, m.source, m.clock) * site.of(m.rate) for m in transitions]
        return BALLS.sum(flows)

    @cached_property
    def _probabilities(self) -> Weights:
        """The embedded chain, with its transitions from a state to itself."""
        rows: dict[int, dict[int, Weight]] = {k: {} for k in self._chain.regenerative}
        for k, row in rows.items():
            period = self._chain.periods.get(k)
            for each in period.leaving if period else self._exits(k):
                row[each.target] = row.get(each.target, 0) + self._probability(k, each)
        return rows

    def _use(self, states: Collection[int], start: ByState) -> ByState:
        onward = {k: {j: p for j, p in self._probabilities[k].items() if j != k} for k in states}
        return _EXACT.occupation(onward, sorted(states), start)

    def _visits_between(self, root: int, states: frozenset[int]) -> Mapping[int, Weight]:
        """Return the mean visits to each of `states` between two visits to the root."""
        return {root: 1, **self._use(states - {root}, self._probabilities[root])}

    def _entering(self, visits: ByState, targets: Collection[int]) -> acb:
        p = self._probabilities
        return self._known(sum(x * p[k].get(j, 0) for k, x in visits.items() for j in targets))

    def visits(self, root: int, states: frozenset[int], state: int) -> acb:
        return self._known(self._between(root, states)[state])

    def coming_back(self, state: int, within: frozenset[int]) -> acb:
        """Return the probability of a return to a state, by way of those `within` only."""
        return self._entering(self._between(state, within), [state])

    def ending(self, states: Collection[int]) -> acb:
        """Return the probability of ending in the closed class of these states."""
        start = {k: self._exact(share) for k, share in self._chain.start.items()}
        at_once = self._known(sum(share for k, share in start.items() if k in states))
        return at_once + self._entering(self._use(self._embedded.kernel.passing, start), states)
