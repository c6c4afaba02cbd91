"""The `fit` study: fit distributions to the times in a log, and rank them."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import reduce
from operator import or_

import numpy as np

from rpgt.aliases import Array, Mask
from rpgt.check import Check
from rpgt.display import Displayed
from rpgt.errors import ModelError, located
from rpgt.formats.files import PathLike, refuse_overwriting
from rpgt.formats.logs.reader import read_log
from rpgt.model.distributions.family import Records
from rpgt.studies.arguments import as_list
from rpgt.studies.fit.estimate import Fit, Ranking, choose_family, misfit_notes, ranked
from rpgt.studies.fit.into_model import write_into
from rpgt.studies.fit.likelihood.likelihoods import LIKELIHOODS, USUAL, Sample, likelihood_of
from rpgt.studies.fit.likelihood.maximum import NoFit, peak_of

Numbers = Sequence[float] | Array
Flags = Sequence[bool] | Mask
_EXTREME = 1e100


def records_from(times: Numbers, ended: Flags | None) -> Records:
    """Return the records for a list of times that a Python caller gives in place of a log."""
    values = _flat(times, "iufO")
    if values is None or not len(values):
        raise ModelError("give the path of a log, or a list of times such as [120, 340, 90].")
    if len(wrong := np.flatnonzero(~((values >= 0) & (values < _EXTREME)))):
        fault = f"time {wrong[0] + 1} of the list is {values[wrong[0]]:g}"
        raise ModelError(f"{fault}. A time is a number from 0 to 1e100.")
    flags = np.ones(len(values)) if ended is None else _flat(ended, "biufO")
    if flags is None or len(flags) != len(values) or not np.isin(flags, (0, 1)).all():
        raise ModelError(f"ended= needs True or False for each of the {len(values):,} times.")
    # Complex numbers sort by one part and then by the other.
    rows, counts = np.unique(values + 1j * (1 - flags), return_counts=True)
    return Records(rows.real, rows.imag == 0, counts.astype(float))


def _flat(given: object, kinds: str) -> Array | None:
    """Return a flat array of floats, or None. Dates and time spans fail: their unit is unknown."""
    try:
        found = np.asarray(given)
        usable = found.ndim == 1 and found.dtype.kind in kinds and not np.ma.is_masked(given)
        return found.astype(float) if usable else None
    except (TypeError, ValueError, OverflowError):
        return None


@dataclass(frozen=True, eq=False)
class Fits(Displayed):
    """The distributions fitted to a log, which `fit` returns.

    Attributes
    ----------
    fits : By name in order of appearance, and then by AIC. Each has `name`, `law`, `arguments`,
        `intervals`, `mean`, `log_likelihood` and `aic`.
    confidence : The level of the intervals.
    check : How the numbers were checked.
    notes : Which distributions were left out, and how far the data can choose among the rest.

    Examples
    --------
    >>> rpgt.fit([3, 5], law="exponential").fits[0].arguments
    {'rate': 0.25}
    """

    fits: tuple[Fit, ...]
    confidence: float
    check: Check
    notes: tuple[str, ...]
    _rankings: Mapping[str, Ranking] = field(repr=False)
    _asked: tuple[str, ...] = field(repr=False)
    _origin: str = field(repr=False)

    def write(self, model: PathLike, output: PathLike, *, encoding: str | None = None) -> list[str]:
        """Copy the file `model` to `output` with the fitted values, and say what was changed.

        A parameter gets the exponential fit. A clock gets the best of the distributions that were
        named; or else the one that it has; or else the best of all. `encoding` is the model's.

        >>> from pathlib import Path
        >>> _ = Path("log.csv").write_text("name,time\\nw_4,3\\nw_4,5\\n")
        >>> rpgt.save(rpgt.example("feed-plant"), "plant.toml")
        >>> changes = rpgt.fit("log.csv").write("plant.toml", "fitted.toml")
        >>> rpgt.load("fitted.toml").parameters["w_4"]
        Fraction(1, 4)
        """
        refuse_overwriting(output, [self._origin])
        return write_into(model, output, self._rankings, self._asked, encoding)


def fit(
    log: PathLike | Numbers,
    *,
    ended: Flags | None = None,
    law: Sequence[str] | str | None = None,
    unit: str | None = None,
    dates: str | None = None,
    confidence: float = 0.95,
    encoding: str | None = None,
) -> Fits:
    """Fit distributions by maximum likelihood. Raise `CrossCheckError` if scipy disagrees.

    Parameters
    ----------
    log : The path of a .csv, .tsv or .xlsx log, or the times themselves.
    ended : Beside a list of times, False for each that is censored.
    law : The distribution or distributions to fit, in place of the usual seven.
    unit : The unit in which to count the time between a file's dates, such as "hours".
    dates : "day-first" or "month-first", for dates that can be read in both ways.
    confidence : The level of the intervals.
    encoding : The file's encoding, if it is guessed wrongly.

    Examples
    --------
    >>> found = rpgt.fit([120, 340, 90, 450], ended=[True, True, True, False], law="exponential")
    >>> found.fits[0].arguments
    {'rate': 0.003}
    """
    asked = tuple(dict.fromkeys(as_list(law)))
    for each in asked:
        likelihood_of(each)
    if not 0.5 <= confidence <= 0.9999:
        raise ModelError("the confidence must be from 0.5 to 0.9999, such as 0.95.")
    if isinstance(log, str | os.PathLike):
        if ended is not None:
            raise ModelError("ended= goes with a list of times. Give a file the column ended.")
        origin, logs = str(log), read_log(log, unit=unit, dates=dates, encoding=encoding)
    elif unit or dates or encoding:
        raise ModelError("unit=, dates= and encoding= are for a file. Leave them out for a list.")
    else:
        origin, logs = "", {"": records_from(log, ended)}
    rankings = {name: ranked(name, logs[name], asked or USUAL, confidence) for name in logs}
    notes = tuple(located(name, note) for name, each in rankings.items() for note in each.notes)
    if not (found := [estimate for each in rankings.values() for estimate in each.estimates]):
        remedy = "Try the exponential distribution."
        raise ModelError(*(located(origin, f"{note}. {remedy}") for note in notes))
    check = reduce(or_, (estimate.check for estimate in found))
    result = Fits(tuple(e.fit for e in found), confidence, check, notes, rankings, asked, origin)
    check.insist(result)
    return result


def best_distribution(records: Records) -> tuple[str, tuple[str, ...]]:
    """Return the family to use where a model names none, and notes on that choice."""
    sample = Sample.confirmed(records)
    if not sample.events or not sample.exposure:
        return "exponential", ("the log cannot choose a distribution, so the exponential is taken",)
    short, peaks = sample.summary(), {}
    for family in USUAL:
        with suppress(NoFit):
            peaks[family] = peak_of(family, short)
    aics = {name: 2 * len(LIKELIHOODS[name].arguments) - 2 * p.height for name, p in peaks.items()}
    best, notes = choose_family(aics, sample)
    return best, (*notes, *misfit_notes(best, peaks[best], sample))
