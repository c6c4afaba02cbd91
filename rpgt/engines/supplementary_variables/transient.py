"""Transient values by the supplementary variable method, in implicit steps of adaptive length."""

from collections.abc import Mapping
from functools import lru_cache, partial

import numpy as np

from rpgt.aliases import Array
from rpgt.check import GRID, TRANSIENT, Check
from rpgt.engines.supplementary_variables import confirmation
from rpgt.engines.supplementary_variables.axis import crossing
from rpgt.engines.supplementary_variables.coincidences import refuse_jumps, refuse_ties
from rpgt.engines.supplementary_variables.grid import AgeGrid, Budget, Field
from rpgt.engines.supplementary_variables.layout import GridLayout
from rpgt.engines.supplementary_variables.refinement import Refinement
from rpgt.engines.transient.methods import TransientMethod
from rpgt.engines.transient.problem import Curves, Problem
from rpgt.errors import LimitError
from rpgt.expressions.tree import ONE
from rpgt.model.rewards import Reward

_ORDER = 8
_FAINT = 1e-12
"""Steps are not shortened for the sake of a smaller probability."""
_ROUNDING = 2e-8
_FLOOR, _STATE_FLOOR = 1e-5, 1e-3
"""A smaller probability need only have the absolute error allowed for one of this size."""


def _stepped(
    layout: GridLayout, start: Mapping[int, float], times: Array, fineness: float, budget: Budget
) -> Array:
    """Return the use of the states on one grid, at each of some rising times above 0.

    It gives the rate of use and the use so far, stacked on the errors that the grid's own checks
    find in them.
    """
    axes = layout.axes(fineness, times[0])
    grid = AgeGrid(layout, axes, list(layout.ages), start, budget)
    misfit = layout.misfit(axes, layout.ages)
    rule, field, so_far = crossing(_ORDER), grid.initial(), layout.no_use()
    found, errors = np.zeros((2, 2, len(times), *so_far.shape))
    drift, error_so_far = 0.0, layout.no_use()
    # No rhythm is quicker than the clocks, so a step this short never hides one.
    least = min(layout.shortest_clock, times[0]) / (3 * fineness)
    now, step = 0.0, least
    while now < times[-1]:
        within = times[(times > now + step / 2) & (times <= now + 1.01 * step)]
        end = within[-1] if len(within) else min(now + step, times[-1])
        width = end - now
        after, uses, changes = _step(grid, field, width)
        roughness = _roughness(grid.use(field).real, uses, width) * fineness**6 / 1e-5
        step = width * min(0.85 * max(roughness, 1e-9) ** (-1 / _ORDER), 3)
        if roughness <= 1 or width <= 1.02 * least:
            passed = (times > now) & (times <= end)
            weights = rule.part((times[passed] - now) / width)
            found[0, passed] = np.tensordot(weights * rule.rates / width, uses, 1).real
            found[1, passed] = so_far + np.tensordot(weights, uses, 1).real
            so_far = so_far + np.tensordot(rule.whole, uses, 1).real
            # A step's own error is known by state. Later steps inherit its share of the whole.
            error = abs(np.tensordot(rule.whole, changes, 1))
            leak = abs(rule.whole @ uses[:, :, 0].sum(axis=1) - width)
            drift = max(drift, (error[:, 0].sum() + leak) / width)
            error_so_far = error_so_far + error
            errors[0, passed] = abs(np.tensordot(weights * rule.rates / width, changes, 1))
            errors[1, passed] = error_so_far
            errors[:, passed] += (drift + misfit) * abs(found[:, passed])
            now, field = end, after
        step = max(least, min(step, now * 2 / fineness**0.5))
    return np.array([found, errors])


def _step(grid: AgeGrid, field: Field, width: float) -> tuple[Field, Array, Array]:
    """Return the field after a step and, by term of the step, the states' use and its error."""
    rule, uses = crossing(_ORDER), []
    after = [0 * values for values in field]
    for rate, weight in zip(rule.rates[: _ORDER // 2] / width, rule.whole, strict=False):
        spent, change = grid.discounted(field, rate)
        uses.append([grid.use(spent), change])
        for total, values in zip(after, spent, strict=True):
            total += weight * rate * values
    after = grid.with_conjugate(after)
    mass = sum(values.sum() for values in after)  # rounding would leak over many cycles
    terms = np.concatenate([uses, np.conj(uses[::-1])])
    return [values / mass for values in after], terms[:, 0], terms[:, 1]


def _roughness(before: Array, uses: Array, width: float) -> float:
    """Return how far a step's polynomials start from where the last ended, relatively."""
    rule = crossing(_ORDER)
    weights = rule.part(np.linspace(0, 1, 4)) * rule.rates / width
    probabilities = np.tensordot(weights, uses[:, :, 0], 1).real
    sizes = abs(probabilities).max(axis=0) + _FAINT
    return float((abs(probabilities[0] - before[:, 0]) / sizes).max())


def at_the_start(layout: GridLayout, start: Mapping[int, float], earnings: Array) -> Array:
    """Return what is earned per unit time at 0, when a clock fires at its density's rate."""
    use = layout.no_use()
    for state, probability in start.items():
        use[state, 0] = probability
        for clock in layout.chain.clocks[state]:
            with np.errstate(all="ignore"):
                density = layout.profiles[clock].distribution.pdf(np.zeros(1))[0]
            use[state, layout.causes[clock]] = probability * density
    with np.errstate(invalid="ignore"):
        return np.asarray(np.where(earnings == 0, 0, earnings * use).sum(axis=(1, 2)))


class SupplementaryVariables(TransientMethod):
    """Transient values where clocks overlap, from a grid of their ages. `slack` is their error."""

    name, last_resort = GRID, True

    def applies_to(self, question: Problem) -> bool:
        return not question.chain.is_plain

    def objection(self, question: Problem) -> str:
        if question.point.has_complex_step:
            return "it takes no complex step."
        try:
            _solved(question)  # only trying shows whether the grids settle
        except LimitError as error:
            return str(error)
        return ""

    def answer(self, question: Problem) -> Curves:
        return _solved(question)[0]

    def own_check(self, question: Problem, *, checked: bool) -> Check:
        ours = self.answer(question)
        probabilities = [not reward.transitions for reward in _columns(question)]
        errors: Array = np.asarray(ours.slack[0]) / np.maximum(abs(ours.now), 1)
        check = Check(time_error=float(errors[:, probabilities].max(initial=1e-11)))
        return check | _confirmed(question) if checked else check


def _columns(problem: Problem) -> list[Reward]:
    """Return a reward for each column of the answer."""
    states = (Reward({k: ONE}) for k in range(problem.size) if problem.states)
    return [*problem.rewards, *states]


def _start(problem: Problem) -> tuple[dict[int, float], float]:
    """Return the initial shares, and their total, which is below 1 later in a mission."""
    total = float(problem.initial.sum())
    return {k: problem.initial[k] / total for k in sorted(problem.chain.starts)}, total


@lru_cache(maxsize=1)
def _solved(problem: Problem) -> tuple[Curves, Array]:
    """Return the curves, and the use of the states that they are sums of."""
    layout, (start, total) = GridLayout(problem.chain, problem.point), _start(problem)
    columns, later = _columns(problem), problem.times > 0
    earnings, times = layout.earnings(columns), problem.times[later]
    values, errors = np.zeros((2, 2, len(later), len(columns)))
    use = np.zeros((2, len(later), *earnings.shape[1:]))
    if not later.all():
        values[0, 0] = at_the_start(layout, start, earnings)
    if len(times):
        refuse_ties(layout, times[-1])
        refuse_jumps(layout, times)
        least = np.where(np.arange(len(columns)) < len(problem.rewards), _FLOOR, _STATE_FLOOR)
        floors = np.array([1 + 0 * times, times])[..., None] * least * layout.scales(columns)
        grids = Refinement(layout, partial(_stepped, layout, start, times), _ROUNDING, times[0])
        values[:, later], errors[:, later], use[:, later] = grids.estimate(
            lambda use: np.einsum("...sc,rsc->...r", use, earnings),
            lambda k: f"the values at t = {times[k // len(columns) % len(times)]:g}",
            floors,
        )
    values = np.where((earnings >= 0).all(axis=(1, 2)), values.clip(min=0), values)
    values, errors = total * values, total * errors
    return Curves(values[0], values[1], (errors[0], errors[1]), rough=True), use


def _confirmed(problem: Problem) -> Check:
    """Compare the curves with a quick simulation, and return the check."""
    (ours, use), (start, total) = _solved(problem), _start(problem)
    layout, sampled = GridLayout(problem.chain, problem.point), problem.sampled(4)
    states, labels, probabilities = confirmation.likely_states(layout, use[1, -1, :, 0])
    rewards = _columns(problem) + probabilities
    names = [*map(problem.name_of, range(problem.columns)), *labels]
    runs = confirmation.over_time(layout, start, rewards, problem.times[sampled])
    check, count, reached = Check.of(TRANSIENT, [GRID], None), len(problem.rewards), 0.0
    seen = np.asarray(~ours.now[:, :count].any(axis=0))
    for k, both in zip(sampled, runs, strict=False):
        reached = problem.times[k]
        for layer, what in enumerate(("", "the integral of ")):
            where = [f"at t = {problem.times[k]:g}, {what}{name}" for name in names]
            values = np.r_[(ours.now, ours.so_far)[layer][k] / total, use[layer, k, states, 0]]
            check |= confirmation.agreement(TRANSIENT, where, values, both[layer])
            seen |= confirmation.are_seen(values, both[layer])[:count]
    unseen = [f"{name} over time" for name, sure in zip(names, seen, strict=False) if not sure]
    late = [f"any measure after t = {reached:g}"] * bool(reached < problem.times[-1])
    return confirmation.except_for(check, unseen + late)
