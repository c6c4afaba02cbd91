"""The `simulate` study: estimates and confidence intervals by Monte Carlo simulation."""

import math
import secrets
from collections.abc import Mapping
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import starmap

from rpgt.aliases import Progress
from rpgt.check import Check
from rpgt.display import Displayed
from rpgt.errors import LimitError, ModelError
from rpgt.evaluation import require_no_time
from rpgt.evaluation.monte_carlo import GROUPS, Estimate, simulated
from rpgt.model.measures import NEED_TIME
from rpgt.model.model import Model
from rpgt.model.point import checked_point
from rpgt.studies.arguments import Names, Times, require_sampling, times_of, with_asked
from rpgt.studies.executors import in_order

_MOST_RUNS = 10_000_000


@dataclass(frozen=True, eq=False)
class Simulation(Displayed):
    """The estimates of a Monte Carlo simulation, which `simulate` returns.

    Attributes
    ----------
    measures : An `Estimate` of each steady-state measure.
    time : The times asked for.
    transient : For each measure that changes with time, an `Estimate` at each time.
    seed, runs, confidence : The options that were used, with which it can be repeated.
    check : Says that the estimates have one method only.
    notes : How the intervals were made and judged.

    Examples
    --------
    >>> rpgt.simulate(rpgt.example("feed-plant"), measures="reliability", time=[1, 5]).time
    (1.0, 5.0)
    """

    model: Model = field(repr=False)
    measures: Mapping[str, Estimate]
    time: tuple[float, ...]
    transient: Mapping[str, tuple[Estimate, ...]]
    seed: int
    runs: int
    confidence: float
    check: Check = field(default_factory=Check)
    notes: tuple[str, ...] = ()


def simulate(
    model: Model,
    *,
    measures: Names = None,
    time: Times = None,
    seed: int | None = None,
    runs: int = 2_000,
    horizon: float | None = None,
    confidence: float = 0.95,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Simulation:
    """Estimate the measures of any model by Monte Carlo simulation.

    A plant with too many states to list is simulated from its description.

    Parameters
    ----------
    model : The model to simulate.
    measures, time : What to estimate, and at which times, as for `solve`.
    seed : The seed of the random numbers. By default, a new one.
    runs : The number of independent runs.
    horizon : The length of a run for the steady-state measures. By default it is chosen.
    confidence : The level of the intervals.
    executor : A `concurrent.futures` executor to share the runs among.
    progress : Called with the number of batches of runs done, and their total.

    Examples
    --------
    >>> round(rpgt.simulate(rpgt.example("feed-plant"), seed=1).measures["mtsf"].estimate)
    5
    """
    seed = secrets.randbelow(10**9) if seed is None else seed
    require_sampling(seed, confidence)
    if not GROUPS <= runs <= _MOST_RUNS:
        raise ModelError(f"ask for between {GROUPS} and {_MOST_RUNS:,} runs.")
    if horizon is not None and not 0 < horizon < math.inf:
        raise ModelError("the horizon must be a finite time above 0.")
    model, asked = with_asked(model, measures)
    times, definitions = times_of(time), model.definitions
    names = [n for n in asked or definitions.steady_state() if not definitions.kinds(n) & NEED_TIME]
    timed = [n for n in asked or definitions.over_time() if times and definitions.varies(n)]
    require_no_time(model, [name for name in asked if name not in names + timed])
    run = partial(
        simulated,
        checked_point(model, {}, names + timed),
        runs=runs,
        seed=seed,
        horizon=horizon,
        confidence=confidence,
        run_each=partial(in_order, executor=executor) if executor else starmap,
        progress=progress,
    )
    found = run(names, timed, times)
    assert found is not None
    transient = {name: tuple(found.estimate(name, k) for k in range(len(times))) for name in timed}
    estimates = {name: found.estimate(name, None) for name in names}
    missing = [name for name in names if math.isnan(estimates[name].estimate)]
    if missing and model.plant and model.can_be_listed:  # its failures may be too rare for the runs
        with suppress(LimitError):
            if again := run(missing, [], [], only_cycles=True):
                biased = {name: again.estimate(name, None) for name in missing}
                estimates |= {name: it for name, it in biased.items() if math.isfinite(it.estimate)}
                found.notes |= again.notes
    check, notes = Check.of("estimates", ["simulation"], None), tuple(found.notes)
    options = seed, runs, confidence
    return Simulation(model, estimates, tuple(times), transient, *options, check, notes)
