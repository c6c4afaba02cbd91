"""Plots of uncertain measures: distributions, membership curves, and bands over time."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rpgt.aliases import Array
from rpgt.render.figures.pictures import COLOURS, add_legend, label, new_panels
from rpgt.render.text import Inline, symbol
from rpgt.studies.uncertainty.result import Membership, Uncertainty
from rpgt.studies.uncertainty.statistics import Spread

_BLUE, _ORANGE = COLOURS[:2]
_BARS = 60


def uncertainty_figure(result: Uncertainty, titles: Mapping[str, Inline] | None = None) -> Figure:
    """Plot each measure's distribution or membership curve, or its band over several times."""
    if len(result.time) > 1 and result.transient:
        figure, grid = new_panels(len(result.transient))
        for axes, (name, by_time) in zip(grid, result.transient.items(), strict=True):
            _band(axes, result, by_time)
            axes.set_ylabel(label(name))
        return figure
    at_a_time = {f"{n} at t = {result.time[0]:g}": at[0] for n, at in result.transient.items()}
    shown = {**result.measures, **at_a_time}
    figure, grid = new_panels(len(shown))
    for axes, (name, found) in zip(grid, shown.items(), strict=True):
        if isinstance(found, Membership):
            _membership(axes, found)
        else:
            _distribution(axes, result.draws.get(name, np.empty(0)), found, _interval(result))
        axes.set_xlabel(label((titles or {}).get(name, name)))
    add_legend(figure, "outside lower center", columns=2)
    return figure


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
        axes.set_title("infinite ends are left out", size=7, loc="right")
    axes.set(ylim=(0, 1.05), ylabel="membership")
    axes.grid(linewidth=0.3)


def _distribution(axes: Axes, draws: Array, spread: Spread, interval: str) -> None:
    axes.set_yticks([])
    if not np.isfinite([spread.low, spread.median, spread.high]).all():
        axes.set_title("infinite or undefined", size=7, loc="right")
        return
    if len(draws := draws[np.isfinite(draws)]) and spread.low < spread.high:
        low, high = np.quantile(draws, [0.002, 0.998])
        is_wide = low > 0 and high > 50 * low
        bars = min(_BARS, len(draws) // 25)
        edges = (np.geomspace if is_wide else np.linspace)(low, high, bars + 1)
        axes.stairs(np.histogram(draws, edges)[0], edges, fill=True, color=_BLUE, alpha=0.45)
        if is_wide:
            axes.set_xscale("log")
            axes.tick_params(which="minor", labelbottom=False)
    axes.axvline(spread.median, c="black", lw=1, label="median")
    for end in (spread.low, spread.high):
        axes.axvline(end, c=_ORANGE, ls="--", lw=1, label=interval)


def _band(axes: Axes, result: Uncertainty, by_time: Sequence[Spread | Membership]) -> None:
    order = np.argsort(result.time)
    times, ordered = np.array(result.time)[order], [by_time[k] for k in order]
    if spreads := [each for each in ordered if isinstance(each, Spread)]:
        low, high = np.transpose([(each.low, each.high) for each in spreads])
        axes.fill_between(times, low, high, color=_BLUE, alpha=0.25, lw=0)
        axes.plot(times, [each.median for each in spreads], c=_BLUE, lw=1.2)
        words = f"median and {_interval(result)}"
    else:
        by_level = (each.cuts for each in ordered if isinstance(each, Membership))
        for cuts in zip(*by_level, strict=True):
            low, high = np.transpose([(cut.low, cut.high) for cut in cuts])
            axes.fill_between(times, low, high, color=_BLUE, alpha=0.2, lw=0.6)
        words = "darker at higher levels of membership"
    axes.set_title(words, size=7, loc="right")
    axes.set_xlabel(label(symbol("t")))
    axes.grid(linewidth=0.3)
