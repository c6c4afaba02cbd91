"""Transient values and missions: the first method that applies gives them, and others check."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from rpgt import limits
from rpgt.aliases import Array, Indices
from rpgt.check import TIME_TOLERANCE, TRANSIENT, Check
from rpgt.engines.calendar.transient import OnTheCalendar
from rpgt.engines.method import applying
from rpgt.engines.phase_type.expansion import CarriedMeasures
from rpgt.engines.phase_type.transient import InStages
from rpgt.engines.steady_state.exact import ByState
from rpgt.engines.supplementary_variables.transient import SupplementaryVariables
from rpgt.engines.transient.methods import REGENERATIVE, TransientMethod, require_few_periods
from rpgt.engines.transient.problem import Curves, Problem, too_fine
from rpgt.errors import LimitError
from rpgt.evaluation.result import ByQuantity, Evaluation, Request, errors_of, rounded
from rpgt.evaluation.shared_inputs import arrays, confirm
from rpgt.expressions.arrays import Arrays
from rpgt.expressions.evaluation import to_machine
from rpgt.expressions.printing import grammar
from rpgt.expressions.tree import Expr, Kind, Quantity
from rpgt.model.arrays import handover_rewards
from rpgt.model.chain import Chain
from rpgt.model.diagram import Diagram
from rpgt.model.measures import OF_MISSION, TIME
from rpgt.model.point import Point
from rpgt.model.rewards import Reward

METHODS: Sequence[TransientMethod] = (
    OnTheCalendar(),
    *REGENERATIVE,
    InStages(),
    SupplementaryVariables(),
)
"""In the order in which they are tried."""
_Named = dict[str, Array]
_MOST_VALUES = 200_000_000
_OUTCOMES = {Kind.RELIABILITY: ("up", "reduced", "down"), Kind.UNRELIABILITY: ("failed",)}


def measures_at(point: Point, request: Request, steady: Evaluation[Quantity]) -> Evaluation[str]:
    """Return each measure at each time, given those of its quantities that are `steady`.

    With no times they are the measures of a mission, each as an array of one value.
    """
    if point.has_complex_step:
        request = request._replace(checked=False)  # a complex step is checked by differences
    definitions, names, times = point.model.definitions, request.names, request.times
    quantities = definitions.quantities(names)
    if request.checked:
        require_few_periods(point, quantities)
        confirm.confirm_measures(point, names, states=request.states)
    found = Evaluation[Quantity]({})
    for diagram in point.model.diagrams if times else ():
        own = [quantity for quantity in quantities if quantity.phase == diagram.phase]
        found |= _rewards(point, diagram, own, request)
        if any(quantity.kind in _OUTCOMES for quantity in own):
            found |= _reliability(point, diagram, request._replace(states=False))
    if any(quantity.kind in OF_MISSION for quantity in quantities):
        found |= _mission(point, request._replace(states=False))
    return measures_of(point, request, steady, found)


def measures_of(
    point: Point, request: Request, steady: Evaluation[Quantity], found: Evaluation[Quantity]
) -> Evaluation[str]:
    """Return the measures at each time that some steady and some transient quantities make."""
    definitions, names, times = point.model.definitions, request.names, request.times
    found |= Evaluation({TIME: np.array(times, float)} if times else {})
    fixed = {quantity: to_machine(value) for quantity, value in steady.values.items()}
    count = len(times) or 1

    def measures(known: ByQuantity) -> _Named:
        def leaf(node: Expr) -> Array:
            if not isinstance(node, Quantity):
                return np.asarray(point.machine(node))
            return np.asarray(known[node] if node in known else fixed[node])

        with np.errstate(all="ignore"):
            values = definitions.evaluate(names, leaf, Arrays())
        return {name: value + np.zeros(count) for name, value in values.items()}

    errors = _errors(point, names, steady | found, count) if steady.errors or found.errors else {}
    values = _sure_values(measures, found)
    return Evaluation(values, errors, found.check, found.states, is_rough=bool(errors))


def _errors(point: Point, names: Sequence[str], known: Evaluation[Quantity], count: int) -> _Named:
    """Return, for each measure that rests on a rough quantity, its errors at `count` times."""
    values = {quantity: np.resize(value, count) for quantity, value in known.values.items()}
    errors = {quantity: np.resize(error, count) for quantity, error in known.errors.items()}
    rows = [errors_of(point, names, row) for row in Evaluation(values, errors).readings()]
    return {n: np.array([row[n] for row in rows]) for n in names if any(row[n] for row in rows)}


def _sure_values(measures: Callable[[ByQuantity], _Named], known: Evaluation[Quantity]) -> _Named:
    """Return the measures without the digits that a difference such as 1 − reliability loses."""
    values = measures(known.values)
    if known.check.time_error is None:
        return values
    share = min(known.check.time_error / 10, 1e-12)  # the relative error of each quantity
    errors = {name: np.zeros_like(value) for name, value in values.items()}
    for quantity, curve in known.values.items():
        for name, shifted in measures({**known.values, quantity: curve * (1 + 1e-9)}).items():
            with np.errstate(invalid="ignore"):
                errors[name] += abs(shifted - values[name]) * (share / 1e-9)
    return {name: rounded(value, errors[name]) for name, value in values.items()}


def _rewards(
    point: Point, diagram: Diagram, quantities: Sequence[Quantity], request: Request
) -> Evaluation[Quantity]:
    """Return the reward rates, their means since time 0, and if asked the states' probabilities."""
    earning = [q for q in quantities if q.kind in (Kind.REWARD, Kind.AVERAGE)]
    if not earning and not request.states:
        return Evaluation({})
    rewards = {grammar(q): point.model.definitions.reward(q) for q in earning}
    chain, times = Chain(diagram, point.zero), np.array(request.times, float)
    now, so_far, check = _solved(point, chain, _start(point, diagram), rewards, request)
    mean = np.where(times > 0, so_far / np.where(times > 0, times, 1), now[: len(rewards)])
    places = {name: k for k, name in enumerate(rewards)}
    layers = {q: (now if q.kind == Kind.REWARD else mean)[places[grammar(q)]] for q in earning}
    probabilities, *errors = now[len(rewards) :].swapaxes(0, 1)
    probabilities = rounded(probabilities, 2 * errors[0]) if errors else probabilities
    names = map(diagram.qualified, diagram.names if request.states else ())
    return replace(_unstacked(layers, check), states=dict(zip(names, probabilities, strict=True)))


def _reliability(point: Point, diagram: Diagram, request: Request) -> Evaluation[Quantity]:
    """Return the reliability and the unreliability of a diagram."""
    now, check = np.multiply.outer([[1.0], [0.0]], np.ones(len(request.times))), Check()
    if diagram.failed:
        chain = Chain(diagram, point.zero, until_failure=True)
        rewards = point.model.definitions.rewards(diagram.phase)
        outcomes = {str(kind): rewards.time_with(statuses) for kind, statuses in _OUTCOMES.items()}
        now, _, check = _solved(point, chain, _start(point, diagram), outcomes, request)
    quantities = (Quantity(kind, diagram.phase) for kind in _OUTCOMES)
    return _at_most_one(_unstacked(dict(zip(quantities, now, strict=True)), check))


def _mission(point: Point, request: Request) -> Evaluation[Quantity]:
    """Return the probabilities of reaching, and of not reaching, the end of each phase."""
    diagrams, layers, check = point.model.diagrams, {}, Check()
    start, lost = _start(point, diagrams[0]), 0.0
    relative = absolute = 0.0  # two bounds on the error that rough phases pass to later ones
    for diagram, following in zip(diagrams, (*diagrams[1:], diagrams[-1]), strict=True):
        assert diagram.duration is not None
        if start:
            at_end = request._replace(times=[point.machine(diagram.duration)])
            chain = Chain(diagram, point.zero, until_failure=True, starts=start)
            handed = handover_rewards(diagram, following.start_without(point.zero))
            if request.checked:
                faults = arrays.faults_of_handover(point, diagram, following, handed)
                confirm.require_none(map(diagram.place, faults))
            rewards = {f"the start in {following.states[k].name}": r for k, r in handed.items()}
            of_phase = point.model.definitions.rewards(diagram.phase)
            rewards[Kind.UNRELIABILITY] = of_phase.time_with(("failed",))
            now, _, more = _solved(point, chain, start, rewards, at_end)
            values, errors = now[:, 0, 0], abs(now[:, 1:, 0]).sum(axis=1)
            share = float((errors / np.maximum(abs(values), 1e-200)).max())
            relative, absolute = relative + share + relative * share, absolute + errors.sum()
            start = {k: p for k, p in zip(handed, values[:-1], strict=True) if abs(p) > 1e-300}
            lost, check = lost + values[-1], check | more
        for kind, value in ((Kind.SURVIVAL, sum(start.values())), (Kind.LOSS, lost)):
            error = min(relative * abs(value), absolute) if relative < 1 else absolute
            layers[Quantity(kind, diagram.phase)] = np.array([value * 1.0, error])
    return _at_most_one(_unstacked(layers, check))


def _start(point: Point, diagram: Diagram) -> dict[int, complex]:
    return {k: point.machine(share) for k, share in diagram.start_without(point.zero).items()}


def _unstacked(layers: Mapping[Quantity, Array], check: Check) -> Evaluation[Quantity]:
    """Separate each quantity's layer of values from its layer of errors, if it has one."""
    errors = {quantity: both[1].real for quantity, both in layers.items() if both[1:].any()}
    return Evaluation({quantity: both[0] for quantity, both in layers.items()}, errors, check)


def _at_most_one(found: Evaluation[Quantity]) -> Evaluation[Quantity]:
    values = {q: p if np.iscomplexobj(p) else np.minimum(p, 1.0) for q, p in found.values.items()}
    return replace(found, values=values)


def _solved(
    point: Point, chain: Chain, start: ByState, rewards: dict[str, Reward], request: Request
) -> tuple[Array, Array, Check]:
    """Return the rewards and any states' probabilities, the rewards' integrals, and the check.

    Each array is by reward or state, by layer, and by time. The first layer has the values, and a
    rough method adds a second with their errors.
    """
    diagram, times = chain.diagram, np.array(request.times) * 1.0
    if len(times) * len(diagram.states) > _MOST_VALUES:
        raise LimitError(
            f"{len(times):,} times for {len(diagram.states):,} states are too many values. "
            "Ask for fewer times."
        )
    rising, positions = np.unique(times, return_inverse=True)
    problem = Problem(chain, point, start, rising, [*rewards.values()], request.states, [*rewards])
    curves, check = _cross_checked(problem, request.checked)
    order = slice(None) if np.array_equal(rising, times) else positions
    now, so_far = (
        (np.stack(np.broadcast_arrays(values, slack)) if curves.rough else values[None])[:, order]
        for values, slack in zip(curves[:2], curves.slack, strict=True)
    )
    return now.transpose(2, 0, 1), so_far.transpose(2, 0, 1)[: len(rewards)], check


def _cross_checked(problem: Problem, checked: bool) -> tuple[Curves, Check]:
    """Solve for the transient values and, if `checked`, compare them with the other methods'."""
    first, *others = applying(METHODS, problem, TRANSIENT)
    if restated := first.restated(problem):
        curves, check = _cross_checked(restated.problem, checked)
        return restated.for_user(curves), restated.check | check
    if checked:
        _confirm_inputs(problem)
    ours, checked = first.answer(problem), checked and bool(problem.times.any())
    if ours.rough or not checked:
        return ours, first.own_check(problem, checked=checked)
    check, seconds = Check.of(TRANSIENT, [first.name], None), []
    for method in others:
        with suppress(LimitError):  # one that gives up is not named
            theirs = method.answer(problem)
            if not (np.isnan(theirs.so_far).all() and np.isnan(theirs.now).all()):
                check |= _compared(problem, {first.name: ours, method.name: theirs})
                seconds += [theirs] if method.shows_error else []
    if not seconds and not problem.on_a_calendar:
        raise too_fine(problem.times[-1])
    if not seconds and not problem.chain.periods and problem.size > limits.STEP_STATES:
        raise LimitError(
            f"up to t = {problem.times[-1]:g}, the rates are too far apart for a second method to "
            f"confirm the values of {problem.size:,} states. Ask for an earlier time or the steady "
            "state, or make the diagram smaller."
        )
    for theirs in seconds:
        check |= Check(time_error=_absolute_error(problem, ours, theirs))
        ours = _without_doubtful_digits(ours, theirs)
    return ours, check


def _confirm_inputs(problem: Problem) -> None:
    """Check the chain, the distributions and the matrices that all the methods share."""
    chain, point = problem.chain, problem.point
    is_usual = chain.starts == chain.diagram.start_without(point.zero).keys()
    if not is_usual or isinstance(point.model.definitions, CarriedMeasures):
        confirm.confirm_chain(point, chain, bool(chain.final), frozenset(problem.start))
    if not problem.on_a_calendar:
        running = {clock for state in chain.reachable for clock in chain.clocks[state]}
        confirm.confirm_distributions(point, sorted(running))
    confirm.require_none(map(chain.diagram.place, arrays.faults_of_matrices(problem)))


def _compared(problem: Problem, by_method: Mapping[str, Curves]) -> Check:
    """Compare two methods by their relative differences, beyond the error that each admits."""
    (first, ours), (second, theirs) = by_method.items()
    found = []
    for k, (a, b) in enumerate(((ours.now, theirs.now), (ours.so_far, theirs.so_far))):
        rows = np.flatnonzero(~np.isnan(b).all(axis=1) | np.isnan(a).any(axis=1))
        rows = rows if len(rows) else np.zeros(1, np.intp)
        slack = _at(ours.slack[k], rows) + _at(theirs.slack[k], rows)
        a, b, times = a[rows], b[rows], problem.times[rows]
        with np.errstate(all="ignore"):
            gaps = (abs(a - b) - slack) / np.maximum(abs(a), abs(b))
        gaps = np.where(np.isnan(a), 1, np.nan_to_num(gaps).clip(min=0))
        gaps[times == 0] = 0  # the start is given
        time, column = divmod(int(gaps.argmax()), problem.columns)
        what = ("the integral of " if k else "") + problem.name_of(column)
        values = f"{a[time, column]} by {first} and {b[time, column]} by {second}"
        found.append((float(gaps[time, column]), f"at t = {times[time]:g}, {what} is {values}"))
    gap, worst = max(found)
    return Check.of(TRANSIENT, list(by_method), gap, worst, gap <= TIME_TOLERANCE)


def _at(slack: Array | float, rows: Indices) -> Array | float:
    return slack[rows] if isinstance(slack, np.ndarray) and slack.ndim == 2 else slack


def _absolute_error(problem: Problem, ours: Curves, theirs: Curves) -> float:
    """Estimate the error of any probability: ten times the largest difference, or rounding."""
    counts = [k for k, reward in enumerate(problem.rewards) if reward.transitions]
    rows = np.flatnonzero(~np.isnan(theirs.now).all(axis=1))
    a, b = ours.now[rows], theirs.now[rows]
    with np.errstate(invalid="ignore"):
        errors = (10 * abs(a - b) + _at(ours.slack[0], rows)) / np.maximum(abs(a), 1)
    least = 1e-15 if problem.on_a_calendar else 1e-11
    return float(np.nan_to_num(np.delete(errors, counts, axis=1)).max(initial=least))


def _without_doubtful_digits(ours: Curves, theirs: Curves) -> Curves:
    """Round our values to the digits that hold, by our own error and a second method's values."""
    if not any(map(np.any, ours.slack)):  # nothing to round but where the methods differ
        rows = np.flatnonzero(~np.isnan(theirs.now).all(axis=1))
        errors = abs(ours.now[rows] - theirs.now[rows]) - _at(theirs.slack[0], rows)
        if not (errors > 0).any():
            return ours
    with np.errstate(all="ignore"):
        errors = np.fmax(abs(ours.now - theirs.now) - theirs.slack[0], ours.slack[0])
    return ours._replace(
        now=rounded(ours.now, errors), so_far=rounded(ours.so_far, 0 * ours.so_far + ours.slack[1])
    )
