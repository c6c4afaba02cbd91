"""The `uncertainty` study: its options, and the choice between sampling and fuzzy ranges."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from rpgt.errors import ModelError, listed, located, raising_at, worded
from rpgt.evaluation import require_no_time
from rpgt.expressions.names import canonical, tidy
from rpgt.formats.files import PathLike
from rpgt.model.measures import NEED_TIME
from rpgt.model.model import Model
from rpgt.model.sections import table_at
from rpgt.model.uncertainty import Fuzzy, Probability
from rpgt.studies import arguments
from rpgt.studies.arguments import Names, Times, as_list, option, times_of, with_asked, within_reach
from rpgt.studies.uncertainty.inputs import Input, input_of
from rpgt.studies.uncertainty.ranges.study import ranges_of
from rpgt.studies.uncertainty.result import Membership, Uncertainty
from rpgt.studies.uncertainty.sampling import Request, spreads_of
from rpgt.studies.values import listed_out

_LEVELS, _MOST_LEVELS = (0.0, 0.25, 0.5, 0.75, 1.0), 101
_NEARLY_ONE = 1 - 1e-8
_USUAL_IN_TIME = ("reliability", "availability")


def uncertainty(
    model: Model,
    *,
    measures: Names = None,
    time: Times = None,
    targets: Names = None,
    data: PathLike | None = None,
    unit: str | None = None,
    dates: str | None = None,
    encoding: str | None = None,
    cuts: Sequence[float] | str | None = None,
    confidence: float = 0.95,
    samples: int | None = None,
    seed: int = 0,
) -> Uncertainty:
    """Propagate the uncertainty of the parameters to the measures.

    Parameters
    ----------
    model : A model with [uncertainty], unless there is `data`.
    measures, time : What to give, and at which times, as for `solve`.
    targets : Such as "availability >= 0.99". The probability of each is given.
    data : A log. What it says of a parameter or clock replaces [uncertainty].
    unit, dates, encoding : How to read the log, as for `fit`.
    cuts : For fuzzy numbers, the levels from 0 to 1 at which to give the ranges.
    confidence : The probability that each interval holds.
    samples : At how many points to sample. By default, as many as take a few seconds.
    seed : The same seed gives the same result.

    Examples
    --------
    >>> found = rpgt.uncertainty(rpgt.example("uncertain-standby"), targets="mtsf > 1000")
    >>> round(found.targets[0].chance, 1)
    0.7
    """
    arguments.require_sampling(seed, confidence)
    texts = as_list(targets)
    model, asked = with_asked(model, measures)
    times = list(dict.fromkeys(times_of(time)))
    request = Request(*_measures(model, asked, times), times, texts, samples, seed, confidence)
    fuzzy = {name: each for name, each in model.uncertain.items() if isinstance(each, Fuzzy)}
    if data is None:
        _refuse("is for a log, and none is given", unit=unit, dates=dates)
        if not model.uncertain:
            fault = (
                "nothing in it is uncertain. Add a section [uncertainty], with a line such as "
                f'lambda = "gamma(shape=4, rate=40)", or give a log with {option("data")}. '
                f"A value given with {worded(command='--set', python='set')} is taken as certain."
            )
            raise ModelError(located(model.origin, fault))
        if len(fuzzy) == len(model.uncertain):
            why = "needs distributions, and this model has ranges"
            _refuse(why, target=texts or None, samples=samples)
            return _with_advice(_with_ranges(model, fuzzy, request, cuts))
    _refuse("is for fuzzy numbers, and these parameters have distributions", cuts=cuts)
    if data is None:
        return _with_advice(_with_distributions(model, request, ()))
    from rpgt.formats.logs.reader import read_log
    from rpgt.studies.uncertainty.from_log import inputs_from

    logged = inputs_from(model, read_log(data, unit=unit, dates=dates, encoding=encoding))
    found = _with_distributions(logged.model, request, logged.inputs)
    notes, check = (*logged.notes, *found.notes), found.check | logged.check
    return _with_advice(replace(found, model=model, notes=notes, check=check))


def _with_advice(found: Uncertainty) -> Uncertainty:
    """Add a note if the availability is too near 1 for its figures to differ."""
    each = found.measures.get("availability")
    if each is None or "unavailability" in found.measures:
        return found
    low = min(cut.low for cut in each.cuts) if isinstance(each, Membership) else each.low
    if not low > _NEARLY_ONE:
        return found
    note = (
        "the availability is so near 1 that rounding hides how it varies, and with what. "
        "Ask for the measure unavailability, which keeps its digits."
    )
    return replace(found, notes=(*found.notes, note))


def _refuse(why: str, **options: object) -> None:
    """Refuse any of these options that was given, saying why it does not apply."""
    for name, value in options.items():
        if value is not None:
            raise ModelError(f"{option(name)} {why}. Leave it out.")


def _measures(model: Model, asked: list[str], times: list[float]) -> tuple[list[str], list[str]]:
    """Return the steady-state measures to give, and the transient ones."""
    definitions = model.definitions
    chosen = asked or within_reach(model, definitions.headline())
    steady = [n for n in chosen if not definitions.kinds(n) & NEED_TIME]
    usual = [n for n in definitions.over_time() if n.rpartition(".")[2] in _USUAL_IN_TIME]
    chosen = (asked or within_reach(model, usual, timed=True)) if times else []
    timed = list(filter(definitions.varies, chosen))
    require_no_time(model, [name for name in asked if name not in steady + timed])
    return steady, timed


def _as_written(model: Model) -> dict[str, str]:
    entries = table_at(model.source, "uncertainty").items()
    return {canonical(str(name)): tidy(str(text)) for name, text in entries}


def _with_distributions(model: Model, request: Request, logged: Sequence[Input]) -> Uncertainty:
    inputs, words = list(logged), _as_written(model)
    in_log = {each.name for each in logged}
    for name, entry in model.uncertain.items():
        if isinstance(entry, Probability) and name not in in_log:
            inputs.append(input_of(name, words[name], entry))
    drawn = {each.name for each in inputs}
    if ranges := [name for name in model.uncertain if name not in drawn | set(model.unused)]:
        raise ModelError(
            f"{listed(ranges)} has a range, and {listed(each.name for each in inputs)} a "
            "distribution. The two cannot be combined, since a range gives no probabilities. "
            "Give a distribution in its place, such as uniform(low=..., high=...)."
        )
    return spreads_of(model, inputs, request)


def _with_ranges(
    model: Model, fuzzy: Mapping[str, Fuzzy], request: Request, cuts: Sequence[float] | str | None
) -> Uncertainty:
    levels, words = _levels(cuts, fuzzy), _as_written(model)
    times = tuple(request.times)
    steady = ranges_of(model, request.steady, fuzzy, levels, ())
    timed = ranges_of(model, request.timed, fuzzy, levels, times)
    return Uncertainty(
        model,
        {name: Membership(steady.cuts[name, None]) for name in request.steady},
        times,
        {name: tuple(Membership(timed.cuts[name, t]) for t in times) for name in request.timed},
        {name: words[name] for name in fuzzy},
        steady.check | timed.check,
        tuple(dict.fromkeys((*steady.notes, *timed.notes))),
    )


def _levels(cuts: Sequence[float] | str | None, fuzzy: Mapping[str, Fuzzy]) -> list[float]:
    if cuts is None:
        are_intervals = all(each.cut(0) == each.cut(1) for each in fuzzy.values())
        return [0.0] if are_intervals else list(_LEVELS)
    with raising_at(option("cuts")):
        levels = listed_out(cuts, _MOST_LEVELS)
    if not 0 <= min(levels) <= max(levels) <= 1:
        raise ModelError(f"{option('cuts')} takes levels from 0 to 1, such as 0,0.5,1.")
    return levels
