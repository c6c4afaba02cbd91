"""Fitted survival curves against the Kaplan-Meier curve of the log."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rpgt.aliases import Array
from rpgt.errors import LimitError
from rpgt.render.figures.panels import MOST_PANELS, arranged, new_panels, style_of
from rpgt.render.figures.pictures import label
from rpgt.render.text import symbol
from rpgt.studies.fit.estimate import Ranking, kaplan_meier, survival
from rpgt.studies.fit.likelihood.likelihoods import LIKELIHOODS
from rpgt.studies.fit.study import Fits

_MOST_STEPS, _MOST_MARKS = 2_000, 60


def _thinned(values: Array, most: int) -> Array:
    kept = np.linspace(0, len(values) - 1, min(len(values), most)).round().astype(int)
    return np.asarray(values[kept])


def _title(distribution: str) -> str:
    return distribution.replace("_", " ").title()


def _observed(axes: Axes, ranking: Ranking) -> None:
    steps = kaplan_meier(ranking.sample)
    times, shares = np.r_[0, np.exp(steps.logs)], np.r_[1, steps.survival]
    x = np.r_[_thinned(times, _MOST_STEPS), ranking.records.times.max()]
    y = np.r_[_thinned(shares, _MOST_STEPS), shares[-1]]
    axes.step(x, y, where="post", c="0.45", lw=1.8, label="The log (Kaplan-Meier)")
    if len(cut := np.exp(_thinned(np.sort(ranking.sample.censored.logs), _MOST_MARKS))):
        heights = shares[np.searchsorted(times, cut, side="right") - 1]
        axes.plot(cut, heights, "k|", ms=6, label="Censored", zorder=3)


def _fitted(axes: Axes, ranking: Ranking, times: Array) -> None:
    if not ranking.sample.events:
        bound = ranking.estimates[0].fit.intervals["rate"][1]
        axes.plot(times, np.exp(-bound * times), "k:", lw=1, label="At the rate's upper bound")
        return
    for rank, (fit, peak, _) in enumerate(ranking.estimates):
        k = list(LIKELIHOODS).index(fit.law)  # it looks the same in every panel
        shares, width = survival(fit.law, peak, np.log(times)), 0.9 if rank else 1.8
        style = style_of(k)
        style.update(lw=width, ms=3.5, markevery=(8 * k + 6, 60))
        axes.plot(times, shares, label=_title(fit.law), **style)


def _panel(axes: Axes, name: str, ranking: Ranking) -> None:
    times = ranking.records.times[ranking.records.times > 0]
    _observed(axes, ranking)
    if times.max() > 30 * np.median(times):
        axes.set_xscale("log")
        along = np.geomspace(times.min() / 1.5, times.max() * 1.2, 300)
    else:
        along = np.linspace(1e-6, 1.04, 300) * times.max()
    _fitted(axes, ranking, along)
    axes.set(xlim=(along[0] if axes.get_xscale() == "log" else 0, along[-1]))
    if axes.get_ylim()[0] < 0.5:  # otherwise few have ended, and the top is all there is to see
        axes.set_ylim(-0.02, 1.04)
    best = f"Lowest AIC: {_title(ranking.estimates[0].fit.law)}" * (len(ranking.estimates) > 1)
    named = (symbol(name) if name.isidentifier() else name, ". " if best else "") if name else ()
    axes.set_title(label((*named, best)))
    axes.set(xlabel="Time", ylabel="Survival probability")
    axes.grid()


def fits_figure(result: Fits) -> Figure:
    """Plot the fitted survival curves of each name in a log against its Kaplan-Meier curve."""
    rankings = result._rankings
    if len(rankings) > MOST_PANELS:
        raise LimitError(f"a plot holds {MOST_PANELS} names at most. Plot a part of the log.")
    figure, panels = new_panels(len(rankings))
    for axes, (name, ranking) in zip(panels, rankings.items(), strict=True):
        _panel(axes, name, ranking)
    arranged(figure)
    for line in figure.legends[0].get_lines():
        line.set_linewidth(1.2)
    return figure
