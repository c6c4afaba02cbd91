"""The distributions, integrals and matrices that methods share, each checked against a known fact.

As in `structure`, each `faults_of_` function yields a sentence for each difference that it finds.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np
from flint import arb

from rpgt.aliases import Array
from rpgt.engines.distributions import NumericDistribution, numeric_distribution
from rpgt.errors import RpgtError
from rpgt.evaluation.shared_inputs import structure
from rpgt.evaluation.shared_inputs.structure import around, differ, sample, transitions_from
from rpgt.expressions.tree import ONE, Expr, Name
from rpgt.model.chain import Key, Period
from rpgt.model.columns.diagram import ColumnDiagram
from rpgt.model.diagram import Diagram, Transition
from rpgt.model.distributions.distribution import Distribution
from rpgt.model.distributions.hazard import hazard_curve
from rpgt.model.point import Point
from rpgt.model.rewards import Reward

if TYPE_CHECKING:
    from scipy.sparse import csr_array

    from rpgt.engines.transient.problem import Problem

_AGES = 1.07 * 3.0 ** np.arange(-14, 4)
"""As multiples of a typical time. None is a round number, at which a density may jump."""
_FEW_STATES = 16


# Distributions


def faults_of_clock(point: Point, clock: str) -> Iterator[str]:
    """Check a clock's distribution against its family, and its mean against the formula."""
    distribution, ours = point.model.scope.clocks[clock], numeric_distribution(point, clock)
    values = list(map(point.machine, distribution.for_floats))
    yield from faults_of_distribution(f"clock {clock}", ours, distribution, values)
    with suppress(RpgtError):  # the formula may break a limit, such as that on exponents
        mean = distribution.family.mean
        if mean and differ(ours.mean(), point.machine(mean(*distribution.arguments))):
            yield f"the mean of clock {clock} is not that of {distribution}"


def faults_of_distribution(
    name: str, ours: NumericDistribution, distribution: Distribution, values: Sequence[complex]
) -> Iterator[str]:
    """Check a distribution against its family in `model.distributions`, which has its own code."""
    with np.errstate(all="ignore"):
        theirs = distribution.family.on_arrays(*(np.array([value.real]) for value in values))
        (low, high), mean = ours.support(), ours.mean()
        marks = np.concatenate(theirs.landmarks)
        ages = low + np.outer(np.unique(marks[marks > low]) - low, _AGES).ravel()
        ages = np.append(ages[(ages > low) & (ages != high)], [mean * 0.93, mean * 1.07])
        # A narrow density is an exponential of large terms that nearly cancel.
        slack = 1e-7 + 1e-12 * np.float64(mean / (ours.std() or mean)) ** 2
        if (abs(ours.sf(ages) - theirs.survival(ages)) > slack).any():
            yield f"the survival function of {name} is not that of {distribution}"
        if theirs.density:
            first, second = (f(ages) * (ages - low) for f in (ours.pdf, theirs.density))
            if (abs(first - second) > slack * (1 + abs(second))).any():
                yield f"the density of {name} is not that of {distribution}"
        before, after = theirs.survival(np.nextafter([low, high], [0, np.inf]).clip(1e-300, 1e300))
        if (low > 0 and before < 1 - 1e-9) or (high < np.inf and after > 1e-9):
            yield f"the range of {name} is not that of {distribution}"
    if distribution.hazard is not None:
        yield from _faults_of_hazard(name, distribution, values, ours, ages)


def _faults_of_hazard(
    name: str,
    distribution: Distribution,
    values: Sequence[complex],
    ours: NumericDistribution,
    ages: Array,
) -> Iterator[str]:
    """Check the hazard curve and its range of ages, which both sides share, against the formula."""
    hazard, keys = distribution.hazard, map(Name, distribution.family.arguments)
    assert hazard is not None
    leaves: dict[Expr, arb] = dict(zip(keys, map(around, values), strict=True))
    # Probability that falls outside the range shows as a jump of the survival at one of its ends.
    edges = hazard_curve(hazard, tuple(distribution.family.arguments), tuple(values)).edges
    first, last = edges[[0, -1]]
    if ours.pdf(edges[:1])[0] * first > 1e-9 or ours.sf(edges[-1:])[0] > 1e-30:
        yield f"the ages from {first:g} to {last:g} do not hold all the probability of {name}"
    for age, alive, density in zip(ages, ours.sf(ages), ours.pdf(ages), strict=True):
        known = structure.enclosure(hazard, {**leaves, Name("t"): around(age)}.__getitem__)
        known += (known + 1 / age) * arb(0, 1e-7)
        if alive > 1e-9 and structure.is_outside(density / alive, known):
            yield f"the hazard of {name} at t = {age:g} is not that of {distribution}"


# The integrals over a period


def faults_of_totals(
    point: Point, diagram: Diagram, period: Period, totals: Mapping[Key, float]
) -> Iterator[str]:
    """Check that a period conserves probability, and that its length fits its clocks' means."""
    name = f"the period that starts in state {diagram.states[period.states[0]].name}"
    entered, left = defaultdict[int, float](float), defaultdict[int, float](float)
    entered[period.states[0]] = 1.0
    for transitions, stays in ((period.inner, True), (period.leaving, False)):
        for each in transitions:
            flow = (totals[each.source, each.clock] * point.machine(each.rate)).real
            left[each.source] += flow
            entered[each.target] += flow * stays
    for state in period.states:
        if abs(entered[state] - left[state]) > 1e-7 * left[state] + 1e-8:
            yield f"in {name}, state {diagram.states[state].name} is not left as often as entered"
    distributions = point.model.scope.clocks
    for clock in period.clocks:
        if any(point.machine(argument).imag for argument in distributions[clock].arguments):
            continue
        runs = (k for k, cs in zip(period.states, period.running, strict=True) if clock in cs)
        time = sum(totals[k, None].real for k in runs)
        mean = numeric_distribution(point, clock).mean()
        least = mean if _always_fires(period, clock) else 0.0
        if not least * (1 - 1e-8) <= time <= mean * (1 + 1e-8):
            yield f"in {name}, clock {clock} runs for {time:.9g}, and its mean is {mean:.9g}"


def _always_fires(period: Period, clock: str) -> bool:
    """Tell whether nothing but its own end can take a clock's age away."""
    if period.pauses:
        return all(each.clock == clock for each in period.leaving)
    runs = {k for k, cs in zip(period.states, period.running, strict=True) if clock in cs}

    def interrupts(transitions: Sequence[Transition]) -> bool:
        return any(each.source in runs and each.clock != clock for each in transitions)

    return not interrupts([*period.leaving, *(m for m in period.inner if m.target not in runs)])


# Matrices


def faults_of_columns(point: Point, diagram: Diagram) -> Iterator[str]:
    """Check the arrays of a large diagram against a sample of its states and transitions."""
    assert isinstance(diagram, ColumnDiagram)
    states = sample(range(len(diagram.states)))
    live, failed = diagram.transitions_without(point.zero), diagram.states.having("failed")
    for k, transitions in transitions_from(diagram.transitions, states).items():
        state = diagram.states[k]
        rows = np.arange(*np.searchsorted(live.sources, np.array([k, k + 1], live.sources.dtype)))
        rates = live.rates.take(rows).values(point.machine)
        ours = _summed(zip(live.targets[rows].tolist(), rates, strict=True))
        theirs = _summed((each.target, point.machine(each.rate)) for each in transitions)
        if _differ_anywhere(ours, theirs):
            yield f"the arrays hold wrong transitions out of state {state.name}"
        if not failed[k] == (k in diagram.failed) == (state.status == "failed"):
            yield f"the arrays hold a wrong status for state {state.name}"


def _summed(entries: Iterable[tuple[int, complex]]) -> dict[int, complex]:
    row: dict[int, complex] = defaultdict(float)
    for column, value in entries:
        row[column] += value
    return row


def _differ_anywhere(ours: Mapping[int, complex], theirs: Mapping[int, complex]) -> bool:
    return any(differ(ours.get(k, 0), theirs.get(k, 0)) for k in {*ours, *theirs})


def _row(matrix: "csr_array", row: int) -> dict[int, complex]:
    own = slice(*matrix.indptr[row : row + 2])
    return _summed(zip(matrix.indices[own].tolist(), matrix.data[own].tolist(), strict=True))


def faults_of_matrices(problem: "Problem") -> Iterator[str]:
    """Check a sample of the rows of a transient problem's matrices against the diagram."""
    chain, diagram = problem.chain, problem.chain.diagram
    nonzero = np.flatnonzero(problem.initial).tolist()
    if _differ_anywhere({k: problem.initial[k] for k in nonzero}, problem.start):
        yield "the vector of initial probabilities is wrong"
    if diagram.clocks:
        states = sample(chain.reachable, _FEW_STATES)
        for clock in (None, *sample(diagram.clocks, 4)):
            rates = problem.branches(clock) if clock else problem.rates
            yield from _faults_of_rates(problem, clock, rates, states)
            earned = problem.earned(clock)
            yield from _faults_of_rewards(problem, clock, {k: _row(earned, k) for k in states})
        yield from _faults_of_calendar(problem)
    else:
        yield from _faults_of_reached(problem)
        places = sample(range(len(problem.reached)), _FEW_STATES)
        rows = {int(problem.reached[place]): place for place in places}
        yield from _faults_of_rates(problem, None, problem.rates, rows)
        per_time = {k: _row(problem.per_time, row) for k, row in rows.items()}
        yield from _faults_of_rewards(problem, None, per_time)


def _faults_of_rates(
    problem: "Problem", clock: str | None, matrix: "csr_array", states: Iterable[int]
) -> Iterator[str]:
    diagram, value = problem.chain.diagram, problem.point.machine
    for k, transitions in transitions_from(diagram.transitions, states).items():
        own = (m for m in transitions if m.clock == clock and (clock or m.target != k))
        row = _summed((m.target, value(m.rate)) for m in own if k not in problem.chain.final)
        if _differ_anywhere(_row(matrix, k), row):
            yield f"the matrix of rates has a wrong row for state {diagram.states[k].name}"


def _faults_of_rewards(
    problem: "Problem", clock: str | None, rows: Mapping[int, Mapping[int, complex]]
) -> Iterator[str]:
    """Check what each state earns at an end of the clock, or with none in a unit of time."""
    diagram, value = problem.chain.diagram, problem.point.machine
    for column, reward in enumerate(problem.rewards):
        for k, transitions in transitions_from(reward.transitions, rows).items():
            earned = sum(value(each.rate) for each in transitions if each.clock == clock)
            earned += 0 if clock else value(structure.weight_in(reward, k))
            if differ(rows[k].get(column, 0), earned):
                yield f"the matrix of rewards has a wrong row for state {diagram.states[k].name}"


def _faults_of_reached(problem: "Problem") -> Iterator[str]:
    """Check that leaving out the states that are never reached changes no product with a vector."""
    reached = problem.reached
    if len(reached) == problem.size:
        return
    everywhere, flows = np.zeros((2, problem.size))
    everywhere[reached] = inside = 1 + np.arange(len(reached)) * structure.GOLDEN % 1
    flows[reached] = inside @ abs(problem.rates_reached)
    whole = everywhere @ abs(problem.rates)
    if not everywhere[list(problem.start)].all() or (abs(flows - whole) > 1e-9 * whole).any():
        yield "the states that can be reached are wrong"


def _faults_of_calendar(problem: "Problem") -> Iterator[str]:
    """Check that, where all clocks are fixed, the shortest of those that run ends first."""
    chain, distributions = problem.chain, problem.point.model.scope.clocks
    if not (problem.on_a_calendar and chain.is_plain):
        return
    for state in sample([k for k in chain.reachable if chain.clocks[k]]):
        times = [problem.point.machine(distributions[c].arguments[0]) for c in chain.clocks[state]]
        firing = [clock for clock, states in problem.first_to_fire.items() if states[state]]
        shortest = min(time.real for time in times)
        if len(firing) != 1 or differ(float(problem.fixed_times[firing[0]]), shortest):
            yield f"the fixed time that ends in state {chain.diagram.states[state].name} is wrong"


def faults_of_handover(
    point: Point, diagram: Diagram, following: Diagram, handed: Mapping[int, Reward]
) -> Iterator[str]:
    """Check that each unfailed state goes where the model says, or to the next phase's start."""
    for k in sample(range(len(diagram.states))):
        state = diagram.states[k]
        shares = {diagram.handover[k]: ONE} if k in diagram.handover else following.start
        theirs = {j: point.machine(p) for j, p in shares.items() if state.status != "failed"}
        ours = {j: point.machine(structure.weight_in(reward, k)) for j, reward in handed.items()}
        if _differ_anywhere(ours, theirs):
            yield f"state {state.name} is handed over wrongly to the next phase"
