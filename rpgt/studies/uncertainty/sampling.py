"""Sample the measures at quasi-random (Sobol) inputs, and check them against plain Monte Carlo."""

import math
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from rpgt.aliases import Array
from rpgt.check import Check
from rpgt.errors import LimitError, ModelError, listed
from rpgt.evaluation import evaluate, is_quick
from rpgt.model.measures import NEED_TIME
from rpgt.model.model import Model
from rpgt.model.point import require_values
from rpgt.progress import tell
from rpgt.studies.arguments import Inequality, option, with_inequalities
from rpgt.studies.uncertainty.inputs import Input
from rpgt.studies.uncertainty.result import Target, Uncertainty
from rpgt.studies.uncertainty.statistics import ROWS, Sample, Spread, probability_of, spread_of

Key = tuple[str, float | None]
"""A measure and a time, which is None for the steady state."""
Samples = Mapping[Key, Sample]
_METHODS = ("quasi-random points", "plain random draws")
_BY_CHANCE = 1e-9
"""The methods disagree if a gap as wide as theirs would come by chance less often than this."""
_QUICK, _WITH_CLOCKS, _ONE_BY_ONE = 2**17, 2**13, 2**9
_STACKED = (2**15, 2**13, 2**11, 2**10)
_QUICK_PIECE, _STACKED_PIECE, _SLOW_PIECE = 16_384, 512, 32
_TESTS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_DRAWN = "That value was drawn from its distribution. Choose one that cannot reach it."
_FEWEST, _MOST_VALUES = 256, 200_000_000


class Request(NamedTuple):
    """What an uncertainty study is asked for: measures, times, targets and how to sample."""

    steady: Sequence[str]
    timed: Sequence[str]
    times: Sequence[float]
    targets: Sequence[str]
    samples: int | None
    seed: int
    confidence: float


class Sampler:
    """A sampler of the `steady` measures in steady state, and the `timed` ones at each time."""

    def __init__(self, model: Model, inputs: Sequence[Input], request: Request) -> None:
        steady, timed, times = request.steady, request.timed, request.times
        self._model, self._inputs, self._times = model, inputs, times
        self._steady, self._timed = steady, timed
        self._parameters = [name for each in inputs for name in each.parameters]
        self._is_stacked = bool(timed) and is_quick(model, timed, times)
        self._is_quick = (self._is_stacked or not timed) and (not steady or is_quick(model, steady))
        self.check = Check()

    @property
    def usual_size(self) -> int:
        """As many points as take a few seconds."""
        if not self._is_quick:
            return _ONE_BY_ONE
        if self._is_stacked:
            states = len(self._model.states)
            return _STACKED[(states > 6) + (states > 16) + (len(self._times) > 30)]
        return _WITH_CLOCKS if self._model.clocks else _QUICK

    def samples(self, size: int, seed: int) -> Samples:
        """Return each measure's sample. `size` is a power of 2: half first points, half second."""
        *scramblings, plain = np.random.default_rng(seed).spawn(ROWS + 1)
        count = len(self._parameters)
        engines = (stats.qmc.Sobol(2 * count, bits=40, rng=random) for random in scramblings)
        shares = np.vstack([engine.random(size // (2 * ROWS)) for engine in engines]).T
        shares += 2.0**-41  # from the edge of a cell to its middle, so that none is 0
        first, second = self._values(shares[:count]), self._values(shares[count:])
        points = [first, second]
        if len(self._inputs) > 1:
            points += (first | {n: second[n] for n in each.parameters} for each in self._inputs)
        found = [self._at(each, f"set {k} of {len(points)}") for k, each in enumerate(points, 1)]
        samples = {}
        for key in found[0]:
            at_first, at_second, *mixed = (each[key].reshape(ROWS, -1) for each in found)
            samples[key] = Sample(at_first, at_second, mixed)
        self._confirm(samples, size // 4, plain)
        return samples

    def _values(self, shares: Array) -> dict[str, Array]:
        found: dict[str, Array] = {}
        for each in self._inputs:
            own = shares[len(found) : len(found) + len(each.parameters)]
            found |= zip(each.parameters, each.quantiles(own), strict=True)
        return found

    def _confirm(self, samples: Samples, size: int, random: np.random.Generator) -> None:
        """Check the samples against plain random draws, which do not use the quantiles."""
        values: dict[str, Array] = {}
        for each in self._inputs:
            values |= zip(each.parameters, each.drawn(size, random), strict=True)
        plain = self._at(values, "the second method")
        apart = [key[0] for key, sample in samples.items() if _differ(sample.values, plain[key])]
        worst = f"{' and '.join(_METHODS)} give different distributions of {', '.join(apart)}"
        self.check |= Check.of("distributions", _METHODS, None, worst, not apart)

    def _at(self, columns: Mapping[str, Array], stage: str) -> dict[Key, Array]:
        size = len(columns[self._parameters[0]])
        step = _STACKED_PIECE if self._is_stacked else _QUICK_PIECE
        step, pieces = step if self._is_quick else _SLOW_PIECE, []
        for start in range(0, size, step):
            tell(f"{stage}, point {start:,} of {size:,}")
            part = {name: column[start : start + step] for name, column in columns.items()}
            try:
                pieces.append(self._piece(part, [] if start else [0]))
            except ModelError as error:
                raise ModelError(*error.faults, _DRAWN) from None
        return {key: np.concatenate([piece[key] for piece in pieces]) for key in pieces[0]}

    def _piece(self, columns: Mapping[str, Array], checked: list[int]) -> dict[Key, Array]:
        found: dict[Key, Array] = {}
        for names, times in ((self._steady, ()), (self._timed, self._times)):
            if names:
                result = evaluate(self._model, columns, names, times, check=checked)
                self.check |= result.check
                for name, values in result.values.items():
                    keys: list[Key] = [(name, time) for time in times] or [(name, None)]
                    found |= zip(keys, np.atleast_2d(values.T), strict=True)
        self.check.insist()
        return found


def _differ(ours: Array, plain: Array) -> bool:
    """Return whether two samples differ in distribution, by the Kolmogorov-Smirnov test."""
    if np.isnan(ours).any() or np.isnan(plain).any():
        return False  # nothing is said of such a measure
    return bool(stats.ks_2samp(ours.ravel(), plain, method="asymp").pvalue < _BY_CHANCE)


def spreads_of(model: Model, inputs: Sequence[Input], request: Request) -> Uncertainty:
    """Return the distribution of each measure, and the probability of each target."""
    steady, timed, times, texts, size, seed, confidence = request
    full, targets = model, {}
    for text in texts:
        full, targets[text] = with_inequalities(full, text, "target")
    sides = {text: _sides(tests) for text, tests in targets.items()}
    at_times = [t for t in targets if times and any(map(full.definitions.varies, sides[t]))]
    all_steady = [*steady, *(side for t in targets if t not in at_times for side in sides[t])]
    all_timed = [*timed, *(side for text in at_times for side in sides[text])]
    for text in targets:
        if text not in at_times and any(full.definitions.kinds(n) & NEED_TIME for n in sides[text]):
            raise ModelError(f"the target {text} is at a time. Give {option('time')}.")
    inputs = _needed(full, inputs, [*all_steady, *all_timed])
    sampler = Sampler(full, inputs, request._replace(steady=all_steady, timed=all_timed))
    count = (len(all_steady) + len(all_timed) * len(times)) * (len(inputs) + 2) // 2
    size = _size(sampler.usual_size if size is None else size, count)
    samples, names = sampler.samples(size, seed), [each.name for each in inputs]

    def spread(name: str, time: float | None) -> Spread:
        found = spread_of(samples[name, time], names, confidence)
        # The values themselves have a numerical error, apart from that of sampling.
        own = sampler.check.errors.get(name, 0) if time is None else sampler.check.time_error or 0
        errors = {k: e if k.endswith("shares") else e + own for k, e in found.errors.items()}
        return found._replace(errors=errors)

    measures = {name: spread(name, None) for name in steady}
    transient = {name: tuple(spread(name, time) for time in times) for name in timed}
    probabilities = tuple(
        _target(text, tests, time, samples)
        for text, tests in targets.items()
        for time in (times if text in at_times else [None])
    )
    result = Uncertainty(
        model,
        measures,
        tuple(times),
        transient,
        {each.name: each.known for each in inputs},
        sampler.check,
        tuple(_notes([*measures.items(), *((n, s) for n in timed for s in transient[n])])),
        probabilities,
        {name: samples[name, None].values.ravel() for name in steady},
        seed,
        size,
        confidence,
    )
    sampler.check.insist(result)
    return result


def _sides(tests: Sequence[Inequality]) -> list[str]:
    return [side for test in tests for side in (test.left, test.right)]


def _needed(model: Model, inputs: Sequence[Input], names: Sequence[str]) -> list[Input]:
    """Return the inputs that these measures depend on. Every other parameter must have a value."""
    needed = model.parameters_of(list(names))
    drawn = {name for each in inputs for name in each.parameters}
    require_values(model, [name for name in needed if name not in drawn], model.parameters)
    if found := [each for each in inputs if not set(needed).isdisjoint(each.parameters)]:
        return found
    uncertain = listed(each.name for each in inputs)
    raise ModelError(f"these measures do not depend on {uncertain}. Ask for one that does.")


def _size(asked: int, values_each: int) -> int:
    """Return the next power of 2 from `asked`, since only then are the points evenly spread."""
    if asked < _FEWEST:
        raise ModelError(f"{option('samples')} must be at least {_FEWEST}.")
    size = 1 << (asked - 1).bit_length()
    if size * values_each > _MOST_VALUES:
        raise LimitError(
            f"that is more than {_MOST_VALUES:,} values. Ask for fewer samples, measures or times."
        )
    return size


def _target(text: str, tests: Sequence[Inequality], time: float | None, samples: Samples) -> Target:
    sides = {side: samples[side, time].values for side in _sides(tests)}
    if any(np.isnan(values).any() for values in sides.values()):
        return Target(text, time, math.nan, math.nan)
    met = np.all([_TESTS[test.sign](sides[test.left], sides[test.right]) for test in tests], axis=0)
    return Target(text, time, *probability_of(met))


def _notes(spreads: Sequence[tuple[str, Spread]]) -> Iterator[str]:
    def those(test: Callable[[Spread], bool]) -> str:
        return listed(dict.fromkeys(name for name, spread in spreads if test(spread)))

    if names := those(lambda s: math.isnan(s.median)):
        yield f"there are no figures for {names}: it is undefined at some of the sampled values."
    if names := those(lambda s: math.isnan(s.mean) and not math.isnan(s.median)):
        yield (
            f"there is no mean of {names}: its tail is so heavy that the mean cannot be estimated. "
            "Use the median."
        )
    if names := those(lambda s: math.isnan(s.low) and not math.isnan(s.median)):
        yield f"the samples are too few for the interval of {names}. Raise {option('samples')}."
    if names := those(lambda s: s.of_ranks):
        yield (
            f"the shares of {names} are those of its ranks, since its tail is so heavy that its "
            "variance cannot be estimated."
        )
