"""The `solve` study: every measure at one set of parameter values, cross-checked."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property, partial
from typing import Any

from rpgt import limits
from rpgt.aliases import Array
from rpgt.check import GRID, TIME_TOLERANCE, TRANSIENT, Check
from rpgt.display import Displayed
from rpgt.errors import LimitError, ModelError, TooLargeError, listed
from rpgt.evaluation import Evaluation, NoMethodError, Precision, clocked_chains, evaluate
from rpgt.expressions.evaluation import Number, Scalars, context, is_undefined, to_float
from rpgt.expressions.tree import Kind
from rpgt.model.grouping import grouped
from rpgt.model.measures import NEED_TIME, OF_MISSION, TO_FAILURE
from rpgt.model.model import Model
from rpgt.model.point import Point, checked_point
from rpgt.studies.arguments import Names, Times, give_a_value, option, times_of, with_asked

_OF_ANY_TIME = {Kind.REWARD, Kind.LIMIT, Kind.AVERAGE}


@dataclass(frozen=True, eq=False)
class Transient:
    """The transient values of a `Solution`: those at given times.

    Attributes
    ----------
    time : The times, as an array.
    measures : An array for each measure, with a value for each time.
    states : An array of probabilities for each state.

    Examples
    --------
    >>> rpgt.solve(rpgt.example("feed-plant"), time=5).transient.measures["reliability"].round(4)
    array([0.3679])
    """

    time: Array
    measures: Mapping[str, Array]
    states: Mapping[str, Array]


@dataclass(frozen=True, eq=False)
class Solution(Displayed):
    """The measures of a model at one set of values, which `solve` returns.

    Attributes
    ----------
    measures : The steady-state value of each measure, or NaN if it is undefined.
    states : The steady-state probability of each state. Where clocks overlap, it is empty unless
        a measure needs it. For a large plant it is found when it is first read, and is empty if
        the states are too many to list.
    transient : The values at the times asked for, or None.
    check : How the numbers were checked.
    notes : Why a measure is undefined, infinite, imprecise or left out.

    Examples
    --------
    >>> rpgt.solve(rpgt.example("feed-plant")).measures["mtsf"]
    5.0
    """

    model: Model = field(repr=False)
    measures: Mapping[str, Number]
    states: Mapping[str, Number] = field(repr=False)
    transient: Transient | None = field(repr=False)
    check: Check
    notes: tuple[str, ...] = ()


def solve(
    model: Model,
    values: Mapping[str, object] | None = None,
    *,
    measures: Names = None,
    time: Times = None,
    exact: bool = False,
    digits: int | None = None,
) -> Solution:
    """Find the measures at one point. Raise `CrossCheckError` if the methods disagree.

    Parameters
    ----------
    model : The model to solve.
    values : Values to use in place of the model's own, as for `Model.set`.
    measures : Names, expressions or "name = expression". By default, the model's measures.
    time : A time, a list of times, or text such as "0:100:11".
    exact : Whether to give fractions in place of floats.
    digits : How many digits to give, as mpmath numbers.

    Examples
    --------
    >>> rpgt.solve(rpgt.example("feed-plant"), {"w_4": 0.4}, exact=True).measures["availability"]
    Fraction(8, 11)
    """
    if digits is not None and (exact or not 1 <= digits <= limits.DIGITS):
        raise ModelError(f"ask for between 1 and {limits.DIGITS:,} digits, or for exact fractions.")
    model, asked = with_asked(model.set(values), measures)
    times, definitions = times_of(time), model.definitions
    names, timed, notes = _chosen(model, asked, bool(times))
    fine = exact or digits is not None
    point = _point(model, [*names, *timed], exact, digits)
    curves = None
    if times and not fine and any(len(d.states) > limits.AGE_STATES for d in model.outlines):
        # These are the likelier to be refused, and a large steady state is slow to find.
        curves = _transient(point, timed, times)
    try:
        if not asked and _may_lack_some(point):
            steady, curves, lacking = _what_can_be_had(point, names, timed, times, fine)
            names, notes = list(steady.values), notes + lacking
        else:
            steady = _steady_state(point, names, fine)
    except NoMethodError as error:
        if asked or fine or _may_lack_some(point) or not _overlap(point):
            raise
        names = [name for name in names if definitions.kinds(name) <= TO_FAILURE]
        notes.append(f"Only the time to failure is given, as {error}")
        steady = _steady_state(point, names, fine)
    found, states, check = steady.values, steady.states, steady.check
    transient = None
    if times:
        import numpy as np

        curves = curves or _transient(point, timed, times)
        of_states = curves.states if model.is_listed else _States(model, times, exact, digits)
        transient = Transient(np.array(times), curves.values, of_states)
        check |= replace(curves.check, points=0)
    floats = [name for name in names if definitions.kinds(name) & OF_MISSION]
    rough = [*floats, "transient values"] if times else floats
    if fine and rough:
        notes.append(f"Only ordinary precision is available for {listed(rough)}.")
    shown = {
        n: to_float(v) if n in floats else _as_asked(n, v, exact, digits) for n, v in found.items()
    }
    if fine or not set(map(type, states.values())) <= {float}:  # a large diagram's stay as they are
        states = {name: _as_asked(f"state {name}", v, exact, digits) for name, v in states.items()}
    if check.bound and 0 in shown.values() and 0 in states.values():
        notes.append(f"A probability below {limits.SMALLEST_PROBABILITY:g} is taken as 0.")
    notes += [note for name in names if (note := _reason(name, found[name], shown[name]))]
    of_states = states if model.is_listed else _States(model, [], exact, digits)
    solution = Solution(model, shown, of_states, transient, check, (*notes, *time_notes(check)))
    check.insist(solution)
    return solution


def _point(model: Model, names: list[str], exact: bool, digits: int | None) -> Point:
    return checked_point(model, {}, names, Scalars((digits or 20) + 30, exact=exact))


@dataclass(frozen=True, eq=False)
class _States(Mapping[str, Any]):
    """The probabilities of an unlisted plant's states, which are found when they are first read."""

    model: Model
    times: list[float]
    exact: bool
    digits: int | None

    @cached_property
    def _found(self) -> Mapping[str, Any]:
        point = _point(self.model, [], self.exact, self.digits)
        precision = Precision(all_digits=not self.times and (self.exact or bool(self.digits)))
        try:
            self.model.diagram()
            found = evaluate(self.model, point, [], self.times, states=True, precision=precision)
            found.check.insist()
            if self.times:
                return found.states
            return {n: _as_asked(n, p, self.exact, self.digits) for n, p in found.states.items()}
        except LimitError:
            return {}

    def __getitem__(self, name: str) -> Any:
        return self._found[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._found)

    def __len__(self) -> int:
        return len(self._found)


def _may_lack_some(point: Point) -> bool:
    """Whether a plant's parts may give some measures while its whole diagram gives no others."""
    if not (parts := point.model.decomposition) or len(parts.parts) < 2:
        return False
    return not point.model.is_listed or (parts.plant.while_failed != "suspend" and _overlap(point))


def _what_can_be_had(
    point: Point, names: list[str], timed: list[str], times: list[float], fine: bool
) -> tuple[Evaluation[str], Evaluation[str], list[str]]:
    """Return the steady-state and the transient measures that can be had, and notes on the rest."""
    steady, refusals = _each(point, names, partial(_steady_state, point, fine=fine))
    curves, at_times = _each(point, timed, partial(_transient, point, times=times))
    if not steady.values and not curves.values:
        raise refusals.get("availability") or next(iter(refusals.values()))
    return steady, curves, [*_left_out(refusals, ""), *_left_out(at_times, " at the given times")]


def _left_out(refusals: Mapping[str, LimitError], when: str) -> Iterator[str]:
    """Yield a note for each reason why some measures are left out."""

    def reason(name: str) -> str:
        error = refusals[name]
        return error.in_brief if isinstance(error, TooLargeError) else str(error)

    for why, names in grouped(refusals, reason).items():
        which = f"measure {names[0]} is" if len(names) == 1 else f"measures {listed(names)} are"
        yield f"The {which} left out{when}: {why}"


def _each(
    point: Point, names: list[str], solved: Callable[[list[str]], Evaluation[str]]
) -> tuple[Evaluation[str], dict[str, LimitError]]:
    """Solve the measures in groups that are alike, and return with them why any was refused."""
    definitions, parts = point.model.definitions, point.model.decomposition
    assert parts

    def likeness(name: str) -> tuple[bool, frozenset[str]]:
        objections = map(parts.objection, definitions.quantities([name]))
        return definitions.kinds(name) <= _OF_ANY_TIME, frozenset(objections)

    groups, found, refusals = list(grouped(names, likeness).values()), Evaluation[str]({}), {}
    for group in groups:
        try:
            found |= solved(group)
        except LimitError as error:
            if len(group) > 1:  # it may be the refusal of only one of them
                groups += ([name] for name in group)
            else:
                refusals[group[0]] = error
    return replace(found, values={n: found.values[n] for n in names if n in found.values}), refusals


def _steady_state(point: Point, names: list[str], fine: bool) -> Evaluation[str]:
    states = point.model.is_listed and (not _overlap(point) or _need_all(point, names))
    return evaluate(point.model, point, names, states=states, precision=Precision(all_digits=fine))


def _transient(point: Point, names: list[str], times: list[float]) -> Evaluation[str]:
    # Following the periods is slow, and would delay a refusal, so it comes last.
    states = point.model.is_listed and (
        _need_all(point, names) or all(chain.is_plain for chain in clocked_chains(point))
    )
    return evaluate(point.model, point, names, times, states=states)


def _overlap(point: Point) -> bool:
    return any(chain.overlap for chain in clocked_chains(point))


def _need_all(point: Point, names: list[str]) -> bool:
    """Whether these measures depend on what happens after a failure."""
    kinds = point.model.definitions.kinds
    return any(kinds(name) & _OF_ANY_TIME for name in names)


def _chosen(model: Model, asked: list[str], at_time: bool) -> tuple[list[str], ...]:
    """Return the steady-state measures and the transient ones, with notes on any left out."""
    definitions = model.definitions
    if asked:
        names = [n for n in asked if not (at_time and definitions.kinds(n) & NEED_TIME)]
        return names, [n for n in asked if at_time and definitions.varies(n)], []
    names, timed = definitions.steady_state(), definitions.over_time() if at_time else []
    prices = {n for n, v in model.parameters.items() if v is None} - {*model.diagram_parameters}
    notes, lacking = [], set()
    for name in definitions.own:
        if missing := sorted(prices.intersection(model.parameters_of([name]))):
            why = f"{listed(missing)} has no value. {give_a_value()}"
            notes.append(f"The measure {name} is left out: {why}")
            lacking.add(name)
    for name in () if at_time else definitions.of_time:
        notes.append(
            f"The measure {name} holds the time t, so it has a value only at a given time."
        )
    return [n for n in names if n not in lacking], [n for n in timed if n not in lacking], notes


def _as_asked(name: str, value: Number, exact: bool, digits: int | None) -> Number:
    """Return a value as a float, a fraction or a number of so many digits, as was asked."""
    if not (exact or digits) or is_undefined(value) or abs(value) == math.inf:
        return to_float(value)
    if digits:
        return +Scalars(digits).rounded(value)
    if not isinstance(value, Fraction):
        use = option("digits")
        raise LimitError(f"{name} is not a fraction: it holds an exponential or a root. Use {use}.")
    return value


def _reason(name: str, value: Number, shown: Number) -> str:
    """Return a note on why a value is undefined, infinite or out of range, or ""."""
    kind, it = name.rpartition(".")[2], f"The measure {name}"
    if is_undefined(value):
        if kind in ("mtbf", "mttr"):
            return f"{it} is undefined: in the steady state there are no failures to divide by."
        why = "it comes to 0/0, ∞ − ∞ or the like at these values, as far as their digits hold"
        return f"{it} is undefined: {why}."
    if abs(value) == math.inf:
        why = {
            "mtsf": "failure is not certain",
            "mtbf": "in the steady state there are no failures",
            "mttr": "a failed state is never left",
        }.get(kind, "it divides by 0, or uses an infinite measure")
        return f"{it} is infinite: {why}."
    if value != 0 and abs(shown) in (0, math.inf):
        size = context(15).nstr(Scalars().rounded(value), 10)
        return f"{it} is {size}, beyond the range of ordinary numbers."
    return ""


def time_notes(check: Check) -> list[str]:
    """Return a note if the transient values are less accurate than usual."""
    on_a_grid = TRANSIENT in check.compared and GRID in check.compared[TRANSIENT].routes
    if on_a_grid or (check.time_error or 0) <= TIME_TOLERANCE:
        return []
    why = "one of the times is very near a jump or kink of the curve"
    return [f"Transient values may be out by as much as {check.time_error:.0e}: {why}."]
