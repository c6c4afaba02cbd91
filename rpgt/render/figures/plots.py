"""Plots of sweeps, of curves over time and of sensitivities."""

import math
import re
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from rpgt.aliases import Array
from rpgt.errors import LimitError, ModelError, worded
from rpgt.expressions.evaluation import to_float
from rpgt.render.figures.pictures import COLOURS, DASHES, add_legend, label, new_panels
from rpgt.render.numbers import number_text
from rpgt.render.text import Inline, symbol
from rpgt.studies.grid import Axis
from rpgt.studies.sensitivity.study import Sensitivity
from rpgt.studies.solve import Solution
from rpgt.studies.sweep import Sweep

Plottable = Sweep | Solution | Sensitivity
_MARKERS = "osD^v"
_MOST_CURVES = 20


class Curve(NamedTuple):
    """The points of one line in a plot, and its name in the legend."""

    name: str
    x: Array
    y: Array


def _symbol(name: str) -> str:
    stem, star, _ = name.partition("*")
    return label(("every ", symbol(stem.rstrip("_"))) if star and stem else symbol(name))


def _spans_decades(values: Array) -> bool:
    """Return whether most values would be squashed against the axis on a linear scale."""
    finite = values[np.isfinite(values)]
    positive = finite[finite > 0]
    if len(positive) < 2 or finite.min() < 0 or len(positive) < 0.7 * len(finite):
        return False
    top = positive.max()
    return bool(top > 99 * positive.min() and np.median(positive) < 0.11 * top)


def curves_figure(panels: Mapping[str, Sequence[Curve]], across: str) -> Figure:
    """Plot a panel of curves for each measure. `across` is the label of the horizontal axis."""
    figure, grid = new_panels(len(panels))
    for axes, (name, curves) in zip(grid, panels.items(), strict=True):
        for k, curve in enumerate(curves):
            order = np.argsort(curve.x, kind="stable")
            marker = _MARKERS[k % 5] if len(order) <= 15 else ""
            x, y = curve.x[order], np.where(np.isfinite(curve.y), curve.y, np.nan)[order]
            colour, dashes = COLOURS[k % 7], DASHES[k % 4]
            axes.plot(x, y, label=curve.name, c=colour, ls=dashes, marker=marker, ms=3, lw=1.2)
        xs, ys = (np.concatenate(each) for each in list(zip(*curves, strict=True))[1:])
        if _spans_decades(xs) and xs.min() > 0:
            axes.set_xscale("log")
        if _spans_decades(ys) and not re.match(r"(?i)(.*\.)?(reli|avail)ability\b", name):
            axes.set_yscale("log", nonpositive="mask")
        if not np.isfinite(ys).all():
            axes.set_title("infinite and undefined values are left out", size=7, loc="right")
        elif np.ptp(ys) <= 1e-13 * abs(ys[0]):  # do not magnify rounding
            margin = 0.05 * (abs(ys[0]) or 1)
            axes.set_ylim(ys[0] - margin, ys[0] + margin)
        axes.set(xlabel=across, ylabel=label(name))
        axes.grid(linewidth=0.3)
    add_legend(figure, "outside right center")
    return figure


def retitled(figure: Figure, titles: Mapping[str, Inline]) -> Figure:
    """Return the figure with these titles in place of the measures' names."""
    for axes in figure.axes:
        if (name := axes.get_ylabel()) in titles:
            axes.set_ylabel(label(titles[name]))
    return figure


def _setting(name: str, value: float) -> str:
    return f"{_symbol(name)} = {number_text(value, 6)}"


def _values(axis: Axis) -> Array:
    return np.asarray(next(iter(axis.columns.values()))[np.arange(len(axis))])


def sweep_figure(sweep: Sweep) -> Figure:
    """Plot a sweep as curves, or as heat maps if two parameters each have many values."""
    if len(sweep.grids) > 1:
        return _one_at_a_time(sweep)
    axes = [axis for axis in sweep.grids[0].axes if len(axis) > 1] or list(sweep.grids[0].axes[:1])
    if not axes[0].label and len(axes[0].columns) > 1:
        remedy = worded(command="Use --vary, or leave out --plot", python="Use vary=")
        raise ModelError(f"a table of points has no axis to plot along. {remedy}.")
    timed = axes[-1].label in ("t", "time")
    if len(axes) == 2 and min(map(len, axes)) > (_MOST_CURVES // 2 if timed else 6):
        return _heat_map(sweep, *axes)
    along = axes[-1] if timed else max(axes, key=len)
    others = [axis for axis in axes if axis is not along]
    if math.prod(map(len, others)) > _MOST_CURVES:
        holds = f"{_MOST_CURVES} curves, or a heat map of two parameters"
        raise LimitError(f"a plot holds {holds}. Vary fewer.")
    settings = ([_setting(axis.label, value) for value in _values(axis)] for axis in others)
    names, x = list(map(", ".join, product(*settings))), _values(along)
    panels = {}
    for measure, values in sweep.measures.items():
        table = np.moveaxis(values.reshape(list(map(len, axes))), axes.index(along), -1)
        rows = zip(names, table.reshape(-1, len(along)), strict=True)
        panels[measure] = [Curve(name, x, row) for name, row in rows]
    return curves_figure(panels, _symbol(along.label or next(iter(along.columns))))


def _one_at_a_time(sweep: Sweep) -> Figure:
    if len(sweep.grids[0].axes) > 1:
        panels = {
            f"{measure}, by {grid.varied}": list(_families(sweep, grid.varied, measure))
            for measure in sweep.measures
            for grid in sweep.grids
        }
        return _with_own_legends(curves_figure(panels, _symbol(sweep.grids[0].axes[1].label)))
    xs = {grid.varied: _values(grid.axes[0]) for grid in sweep.grids}
    given = {**sweep.model.parameters, **sweep.model.constants}
    own = {name: to_float(given[name] or 0) for name in xs}
    relative = len({tuple(x) for x in xs.values()}) > 1 and all(own.values())
    if relative:
        xs = {name: x / own[name] for name, x in xs.items()}
    panels = {
        measure: [Curve(_symbol(name), x, values[sweep.varied == name]) for name, x in xs.items()]
        for measure, values in sweep.measures.items()
    }
    across = "parameter ÷ its own value" if relative else "value of the parameter"
    return curves_figure(panels, across)


def _families(sweep: Sweep, varied: str, measure: str) -> Iterator[Curve]:
    values, times = map(_values, next(grid for grid in sweep.grids if grid.varied == varied).axes)
    rows = sweep.measures[measure][sweep.varied == varied].reshape(len(values), -1)
    for value, row in zip(values, rows, strict=True):
        yield Curve(_setting(varied, value), times, row)


def _with_own_legends(figure: Figure) -> Figure:
    figure.legends.clear()
    for axes in figure.axes:
        axes.legend(fontsize=7, frameon=False)
        axes.set_ylabel(axes.get_ylabel().partition(", by ")[0])
    return figure


def _heat_map(sweep: Sweep, first: Axis, second: Axis) -> Figure:
    figure, grid = new_panels(len(sweep.measures), 2.6)
    x, y = _values(first), _values(second)
    rising = np.ix_(np.argsort(x), np.argsort(y))
    for axes, (name, values) in zip(grid, sweep.measures.items(), strict=True):
        table = np.ma.masked_invalid(values.reshape(len(x), len(y))[rising].T)
        norm = LogNorm() if _spans_decades(values) else None
        mesh = axes.pcolormesh(_edges(x), _edges(y), table, norm=norm, rasterized=True)
        for spread, scale in ((x, axes.set_xscale), (y, axes.set_yscale)):
            if _spans_decades(spread) and spread.min() > 0:
                scale("log")
        axes.set(xlabel=_symbol(first.label), ylabel=_symbol(second.label))
        bar = figure.colorbar(mesh)
        bar.set_label(label(name), size=9)
        bar.ax.tick_params(labelsize=8)
        if not norm:
            bar.ax.ticklabel_format(useOffset=False)
    return figure


def _edges(centres: Array) -> Array:
    x = np.sort(centres)
    middles = np.sqrt(x[:-1] * x[1:]) if _spans_decades(x) and x[0] > 0 else (x[:-1] + x[1:]) / 2
    return np.concatenate([x[:1], middles, x[-1:]])


def _transient_figure(solution: Solution) -> Figure:
    if (transient := solution.transient) is None or not transient.measures:
        times = worded(command="--time 0:100:51", python='time="0:100:51"')
        raise ModelError(f"there is nothing over time to plot. Give times, as in {times}.")
    curves = transient.measures
    usual = [n for n in curves if n.rpartition(".")[2] in ("reliability", "availability")]
    names = list(curves) if len(curves) <= 6 else usual + list(solution.model.definitions.own)[:4]
    panels = {n: [Curve("", transient.time, curves[n])] for n in names if n in curves}
    return curves_figure(panels, _symbol("t"))


def sensitivity_figure(result: Sensitivity, titles: Mapping[str, Inline] | None = None) -> Figure:
    """Plot the relative sensitivities as bars, or as curves if there are several times."""
    if result.time is not None and len(result.time) > 1:
        order = list(result.model.parameters)
        kinds = {"derivative": result.derivatives, "relative sensitivity": result.relative}
        panels = {}
        for name, (kind, slopes) in product(result.measures, kinds.items()):
            first = sorted(list(slopes[name])[:12], key=order.index)
            curves = [Curve(_symbol(p), result.time, slopes[name][p]) for p in first]
            panels[f"{kind} of\n{name}"] = curves
        return curves_figure(panels, _symbol("t"))
    most = min(20, max(map(len, result.relative.values())))
    figure, grid = new_panels(len(result.relative), 0.8 + 0.15 * most)
    for axes, (name, shares) in zip(grid, result.relative.items(), strict=True):
        bars = {p: np.ravel(s)[0] for p, s in list(shares.items())[:most] if np.isfinite(s).all()}
        colours = [COLOURS[int(v < 0)] for v in bars.values()]
        axes.barh(range(len(bars)), list(bars.values()), 0.6, color=colours)
        axes.set_yticks(range(len(bars)), list(map(_symbol, bars)), size=9)
        axes.set_ylim(max(most, 1) - 0.4, -0.6)  # so that the bars of all panels are alike
        axes.axvline(0, color="black", linewidth=0.6)
        # Above, since a long name below would run into the axis's power of ten.
        axes.set_title(label((titles or {}).get(name, name)), size=9)
        axes.set_xlabel("relative sensitivity")
        axes.grid(axis="x", linewidth=0.3)
        axes.set_axisbelow(True)
    return figure


def figure_for(result: Plottable) -> Figure:
    """Plot a sweep, a solution or a sensitivity under the model's title."""
    if isinstance(result, Sweep):
        figure = sweep_figure(result)
    elif isinstance(result, Solution):
        figure = _transient_figure(result)
    else:
        figure = sensitivity_figure(result)
    if result.model.title:
        figure.suptitle(label(textwrap.fill(result.model.title, 80)), size=10)
    return figure
