"""Plots of uncertain measures: distributions, membership curves, and bands over time."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rpgt.aliases import Array
from rpgt.model.point import time_name
from rpgt.render.figures.panels import COLOURS, arranged, new_panels
from rpgt.render.figures.pictures import DrawnNames, label
from rpgt.render.text import pieces
from rpgt.studies.uncertainty.result import Membership, Uncertainty
from rpgt.studies.uncertainty.statistics import Spread

_BLUE, _ORANGE = COLOURS[:2]
_BARS = 60


def uncertainty_figure(result: Uncertainty) -> Figure:
    """Plot each measure's distribution or membership curve, or its band over several times."""
    names, time = DrawnNames(result.model), time_name(result.model)
    if len(result.time) > 1 and result.transient:
        figure, grid = new_panels(len(result.transient))
        for axes, (name, by_time) in zip(grid, result.transient.items(), strict=True):
            _band(axes, result, by_time)
            axes.set(xlabel=label(names.label(time)), ylabel=label(names.label(name, timed=True)))
        band = f"The line is the median, and the band the {_interval(result)}."
        darker = "The band is darker at higher levels of membership."
        return arranged(figure, note=band if result.samples else darker)
    shown = [(names.label(n), result.draws.get(n), each) for n, each in result.measures.items()]
    for name, (first, *_) in result.transient.items():
        when = names.setting(time, result.time[0])
        shown.append(((*pieces(names.label(name, timed=True)), " at ", *when), None, first))
    figure, grid = new_panels(len(shown))
    for axes, (words, draws, found) in zip(grid, shown, strict=True):
        if isinstance(found, Membership):
            _membership(axes, found)
        else:
            _distribution(axes, np.empty(0) if draws is None else draws, found, _interval(result))
        axes.set_xlabel(label(words))
    return arranged(figure)


def _interval(result: Uncertainty) -> str:
    return f"{100 * result.confidence:.10g}% interval"


def _membership(axes: Axes, found: Membership) -> None:
    cuts = sorted(found.cuts, key=lambda cut: cut.level)
    if len(cuts) == 1:  # an interval
        cuts = [cuts[0]._replace(level=0), cuts[0]._replace(level=cuts[0].level or 1)]
    x = np.array([*(cut.low for cut in cuts), *(cut.high for cut in cuts[::-1])])
    levels = [cut.level for cut in (*cuts, *cuts[::-1])]
    axes.plot(np.where(np.isfinite(x), x, np.nan), levels, c=_BLUE, marker="o", ms=2.5, lw=1.2)
    if not np.isfinite(x).all():
        axes.set_title("Infinite ends are left out")
    axes.set(ylim=(0, 1.05), ylabel="Membership")
    axes.grid()


def _distribution(axes: Axes, draws: Array, spread: Spread, interval: str) -> None:
    axes.set_yticks([])
    if not np.isfinite([spread.low, spread.median, spread.high]).all():
        axes.set_title("Infinite or undefined")
        return
    if len(draws := draws[np.isfinite(draws)]) and spread.low < spread.high:
        low, high = np.quantile(draws, [0.002, 0.998])
        is_wide = low > 0 and high > 50 * low
        bars = min(_BARS, len(draws) // 25)
        edges = (np.geomspace if is_wide else np.linspace)(low, high, bars + 1)
        axes.stairs(np.histogram(draws, edges)[0], edges, fill=True, color=_BLUE, alpha=0.45)
        axes.set_ylabel("Frequency")
        if is_wide:
            axes.set_xscale("log")
            axes.tick_params(which="minor", labelbottom=False)
    axes.axvline(spread.median, c="black", lw=1, label="Median")
    for end in (spread.low, spread.high):
        axes.axvline(end, c=_ORANGE, ls="--", lw=1, label=interval)


def _band(axes: Axes, result: Uncertainty, by_time: Sequence[Spread | Membership]) -> None:
    order = np.argsort(result.time)
    times, ordered = np.array(result.time)[order], [by_time[k] for k in order]
    if spreads := [each for each in ordered if isinstance(each, Spread)]:
        low, high = np.transpose([(each.low, each.high) for each in spreads])
        axes.fill_between(times, low, high, color=_BLUE, alpha=0.25, lw=0)
        axes.plot(times, [each.median for each in spreads], c=_BLUE, lw=1.2)
    else:
        by_level = (each.cuts for each in ordered if isinstance(each, Membership))
        for cuts in zip(*by_level, strict=True):
            low, high = np.transpose([(cut.low, cut.high) for cut in cuts])
            axes.fill_between(times, low, high, color=_BLUE, alpha=0.2, lw=0.6)
    axes.grid()
