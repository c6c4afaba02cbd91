"""Plots of sweeps, of curves over time and of sensitivities."""

import math
import re
from collections.abc import Iterator, Sequence
from itertools import product, zip_longest
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from rpgt.aliases import Array
from rpgt.errors import LimitError, ModelError, worded
from rpgt.expressions.evaluation import to_float
from rpgt.expressions.tree import Mark
from rpgt.model.model import Model
from rpgt.model.point import time_name
from rpgt.model.sections import table_at
from rpgt.render.figures.panels import (
    COLOURS,
    SMALL,
    arranged,
    new_panels,
    own_legend,
    set_type,
    style_of,
)
from rpgt.render.figures.pictures import DrawnNames, label, serif
from rpgt.render.text import Inline, joined, math_of, pieces
from rpgt.studies.grid import Axis, Grid
from rpgt.studies.sensitivity.study import Sensitivity
from rpgt.studies.solve import Solution
from rpgt.studies.sweep import Sweep

Plottable = Sweep | Solution | Sensitivity
_MOST_CURVES, _CLEAR_CURVES, _MOST_MARKERS, _MOST_BARS = 24, 12, 15, 20


class Curve(NamedTuple):
    """The points of one line in a plot, and its name in the legend."""

    name: Inline
    x: Array
    y: Array


class Panel(NamedTuple):
    """Curves on one pair of axes, and the words for those axes and for the top of the legend."""

    vertical: Inline
    horizontal: Inline
    curves: Sequence[Curve]
    legend: Inline = ""
    marks: Sequence[tuple[float, float]] = ()
    """Points to ring, such as those where a profit is 0, and what the legend calls them."""
    marked: str = "Break-even point"
    linear: bool = False
    """Whether the vertical scale stays linear even if the values span many powers of ten."""
    cases: Sequence[Inline] = ()
    """Names for the places 0, 1, 2, ... along the bottom, if that is no scale of numbers."""


def _spans_decades(values: Array) -> bool:
    """Return whether most values would be squashed against the axis on a linear scale."""
    finite = values[np.isfinite(values)]
    positive = finite[finite > 0]
    if len(positive) < 2 or finite.min() < 0 or len(positive) < 0.7 * len(finite):
        return False
    top = positive.max()
    return bool(top > 99 * positive.min() and np.median(positive) < 0.11 * top)


def _is_logarithmic(x: Array) -> bool:
    return _spans_decades(x) and x.min() > 0


def _check_room(curves: int) -> None:
    if curves > _MOST_CURVES:
        holds = f"{_MOST_CURVES} curves, or a heat map of two parameters"
        raise LimitError(f"a plot holds {holds}. Vary fewer, or plot fewer measures.")


def curves_figure(panels: Sequence[Panel], title: str = "", note: str = "") -> Figure:
    """Plot panels of curves. Panels with the same curves share a legend."""
    _check_room(max(len(panel.curves) for panel in panels))
    figure, grid = new_panels(len(panels))
    names = [[label(curve.name) for curve in panel.curves] for panel in panels]
    shared = all(set(each) & set(names[0]) for each in names)
    everywhere = list(dict.fromkeys(name for each in names for name in each))
    for axes, panel, own in zip(grid, panels, names, strict=True):
        for k, name in enumerate(own):
            _draw(axes, panel, k, style_of(everywhere.index(name) if shared and name else k))
        _set_scales(axes, panel)
        _mark(axes, panel)
        axes.set(xlabel=label(panel.horizontal), ylabel=label(panel.vertical))
        axes.grid()
        if not shared:
            own_legend(axes, label(panel.legend))
    if not all(np.isfinite(curve.y).all() for panel in panels for curve in panel.curves):
        note = f"Infinite and undefined values are left out. {note}".strip()
    legend = next((label(panel.legend) for panel in panels if panel.legend), "")
    return arranged(figure, title, legend, note)


def _draw(axes: Axes, panel: Panel, k: int, style: dict[str, Any]) -> None:
    """Draw a panel's curve number k, with markers that show even where it lies on another."""
    curve, count = panel.curves[k], len(panel.curves)
    order = np.argsort(curve.x, kind="stable")
    if panel.cases:  # nothing lies between them
        style |= {"ls": "", "ms": 6}
    elif len(order) > _MOST_MARKERS:
        step = math.ceil(len(order) / 7)
        style |= {"markevery": ((2 * k + 1) * step // (2 * count), step)}
        style |= {"marker": ""} if count == 1 else {}
    elif below := sum(_coincide(curve, other) for other in panel.curves[:k]):
        style |= {"ms": min(4.5 + 2.5 * below, 11), "mfc": "none"}
    y = np.where(np.isfinite(curve.y), curve.y, np.nan)
    axes.plot(curve.x[order], y[order], label=label(curve.name) or None, **style)


def _coincide(one: Curve, other: Curve) -> bool:
    return np.array_equal(one.x, other.x) and np.allclose(one.y, other.y, rtol=1e-12, atol=0)


def _set_scales(axes: Axes, panel: Panel) -> None:
    xs, ys = (np.concatenate(each) for each in list(zip(*panel.curves, strict=True))[1:])
    if panel.cases:
        _name_cases(axes, panel.cases)
    elif _is_logarithmic(xs):
        axes.set_xscale("log")
    elif (xs == xs.round()).all() and np.ptp(xs):
        axes.locator_params("x", integer=True)
    if _spans_decades(ys) and not panel.linear and not panel.marks:
        axes.set_yscale("log", nonpositive="mask")
    if not len(ys := ys[np.isfinite(ys)]):
        return
    if np.ptp(ys) <= 1e-13 * abs(ys[0]):  # do not magnify rounding
        margin = 0.05 * (abs(ys[0]) or 1)
        axes.set_ylim(ys[0] - margin, ys[0] + margin)
    elif min(ys.max(), -ys.min()) > 1e-6 * np.ptp(ys):
        axes.axhline(0, c="0.3", lw=0.6, zorder=1.8)


def _mark(axes: Axes, panel: Panel) -> None:
    """Ring the panel's marks, and draw a thin line from each down to the axis."""
    if len(panel.marks):
        x, y = np.transpose(panel.marks)
        axes.plot(x, y, "o", ms=8, mfc="none", mec="black", mew=1, label=panel.marked, zorder=3)
        foot = axes.set_ylim(axes.get_ylim())[0]
        axes.vlines(x, foot, y, colors="0.3", linewidths=0.5, linestyles=":")


def _name_cases(axes: Axes, cases: Sequence[Inline]) -> None:
    slanted: dict[str, Any] = {"rotation": 35, "rotation_mode": "anchor", "ha": "right"}
    axes.set_xticks(range(len(cases)), map(label, cases), fontproperties=serif(SMALL), **slanted)
    axes.set_xlim(-0.5, len(cases) - 0.5)


def _zeros(curve: Curve) -> Iterator[tuple[float, float]]:
    """Yield the points at which a curve, as it is drawn, goes from one side of 0 to the other."""
    order, is_log = np.argsort(curve.x), _is_logarithmic(curve.x)
    x, y = np.log(curve.x[order]) if is_log else curve.x[order], curve.y[order]
    y = np.where(np.isfinite(y), y, np.nan)
    away = np.flatnonzero(y)
    for k in away[:-1][y[away[:-1]] * y[away[1:]] < 0]:
        at = x[k] + (x[k + 1] - x[k]) * y[k] / (y[k] - y[k + 1])
        yield math.exp(at) if is_log else at, 0


def _is_probability(model: Model, name: str) -> bool:
    typed = str(table_at(model.source, "measures").get(name, name))
    usual = r"(.*\.)?((reli|avail)ability|(up|reduced)_fraction)|probability\([^()]*\)"
    return bool(re.fullmatch(usual, typed.strip()))


def _of_measures(
    model: Model,
    curves: dict[str, list[Curve]],
    along: Inline,
    legend: str,
    *,
    timed: bool,
    together: bool,
) -> list[Panel]:
    """Return a panel for each measure's curves, or one for them all."""
    names = DrawnNames(model)
    linear = {name: _is_probability(model, name) for name in curves}
    if together and len(curves) > 1:
        every = [
            curve._replace(name=joined(filter(None, (names.label(name, timed=timed), curve.name))))
            for name, each in curves.items()
            for curve in each
        ]
        vertical = "Probability" if all(linear.values()) else "Value"
        return [Panel(vertical, along, every, linear=all(linear.values()))]
    panels = []
    for name, each in curves.items():
        marks = [at for curve in each for at in _zeros(curve)] if "profit" in name.lower() else []
        vertical_words = names.label(name, timed=timed)
        panels.append(Panel(vertical_words, along, each, legend, marks, linear=linear[name]))
    return panels


def _name(axis: Axis) -> str:
    return axis.label or axis.first


def _settings(axis: Axis, names: DrawnNames) -> list[Inline]:
    return [names.setting(_name(axis), value) for value in axis.values]


def sweep_figure(sweep: Sweep, *, together: bool = False, title: str = "") -> Figure:
    """Plot a sweep as curves, or as heat maps if two parameters each have many values.

    Each measure has a panel, unless they go `together`. A profit is ringed where it crosses 0.
    """
    if len(sweep.grids) > 1:
        panels = _one_at_a_time(sweep, together)
    else:
        axes = [a for a in sweep.grids[0].axes if len(a) > 1] or list(sweep.grids[0].axes[:1])
        if not axes[0].label and len(axes[0].columns) > 1:
            remedy = worded(command="Use --vary, or leave out --plot", python="Use vary=")
            raise ModelError(f"a table of points has no axis to plot along. {remedy}.")
        along = _horizontal(axes)
        curves = len(sweep) // len(along)
        is_dense = len(axes) == 2 and curves > _CLEAR_CURVES and len(along) > 6
        if is_dense and not (together or any(axis.of_distributions for axis in axes)):
            return _heat_map(sweep, *axes, title=title)
        panels = _families(sweep, axes, along, together)
    return curves_figure(panels, title)


def _horizontal(axes: Sequence[Axis]) -> Axis:
    """Return the axis to plot along: time, or the first of numbers unless another is far longer."""
    if axes[-1].is_time:
        return axes[-1]
    first, *_ = numeric = [axis for axis in axes if not axis.of_distributions] or axes
    longest = max(numeric, key=len)
    enough = 5 if len(first) <= 3 else min(3 * len(first), _CLEAR_CURVES + 1)
    is_short = len(first) <= 6 and len(longest) >= enough
    return longest if is_short else first


def _families(
    sweep: Sweep, axes: Sequence[Axis], along: Axis, together: bool, varied: str = ""
) -> list[Panel]:
    """Return the measures along one axis, with a curve for each value of the other axes."""
    names, others = DrawnNames(sweep.model), [axis for axis in axes if axis is not along]
    _check_room(math.prod(map(len, others)))  # before so many are made
    keys = list(map(joined, product(*(_settings(axis, names) for axis in others))))
    curves, x = {}, np.arange(float(len(along))) if along.of_distributions else along.values
    for measure, values in sweep.measures.items():
        own = values[sweep.varied == varied] if varied else values
        table = np.moveaxis(own.reshape(list(map(len, axes))), axes.index(along), -1)
        lines = zip(keys, table.reshape(-1, len(along)), strict=True)
        curves[measure] = [Curve(key, x, line) for key, line in lines]
    legend = names.words(_name(others[0])) if len(others) == 1 else ""
    timed = time_name(sweep.model) in sweep.parameters
    across = names.label(_name(along))
    panels = _of_measures(sweep.model, curves, across, legend, timed=timed, together=together)
    if along.of_distributions:
        return [panel._replace(cases=_settings(along, names), marks=()) for panel in panels]
    return panels


def _one_at_a_time(sweep: Sweep, together: bool) -> list[Panel]:
    """Return the panels of parameters that vary alone. Those with the same values share one."""
    if len(sweep.grids[0].axes) > 1:
        by_grid = (_families(sweep, g.axes, g.axes[-1], together, g.varied) for g in sweep.grids)
        return [panel for alike in zip(*by_grid, strict=True) for panel in alike]
    groups: dict[object, list[Grid]] = {}
    for grid in sweep.grids:
        (axis,) = grid.axes
        groups.setdefault(axis if axis.of_distributions else tuple(axis.values), []).append(grid)
    given = {**sweep.model.parameters, **sweep.model.constants}
    own = {grid.varied: to_float(given.get(grid.varied) or 0) for grid in sweep.grids}
    is_few = len(groups) == 1 or len(groups) * len(sweep.measures) <= 6
    if is_few or any(grid.axes[0].of_distributions for grid in sweep.grids):
        return [panel for each in groups.values() for panel in _alone(sweep, each, {}, together)]
    return _alone(sweep, sweep.grids, own if all(own.values()) else {}, together)


def _alone(
    sweep: Sweep, grids: Sequence[Grid], own: dict[str, float], together: bool
) -> list[Panel]:
    """Return panels with a curve for each parameter, whose values are divided by any `own`."""
    names = DrawnNames(sweep.model)
    if len(grids) == 1:
        (axis,) = grids[0].axes
        return _families(sweep, [axis], axis, together, grids[0].varied)
    xs = {g.varied: g.axes[0].values / own.get(g.varied, 1) for g in grids}
    stems = {name.partition("_")[0] if "_" in name else "" for name in xs}
    across: Inline = "Value of the parameter that is varied"
    if own:
        across = "Parameter, as a multiple of its base value"
    elif len(stems) == 1 and all(stems):
        across = names.label(f"{stems.pop()}_*")
    key = names.label if len(grids) == len(sweep.grids) and not together else names.key
    curves = {
        measure: [Curve(key(name), x, values[sweep.varied == name]) for name, x in xs.items()]
        for measure, values in sweep.measures.items()
    }
    return _of_measures(sweep.model, curves, across, "", timed=False, together=together)


def _heat_map(sweep: Sweep, first: Axis, second: Axis, *, title: str) -> Figure:
    figure, grid = new_panels(len(sweep.measures), spare=45)
    names, x, y = DrawnNames(sweep.model), first.values, second.values
    rising, timed = np.ix_(np.argsort(x), np.argsort(y)), second.is_time
    for axes, (name, values) in zip(grid, sweep.measures.items(), strict=True):
        table = np.ma.masked_invalid(values.reshape(len(x), len(y))[rising].T)
        norm = LogNorm() if _spans_decades(values) else None
        mesh = axes.pcolormesh(_edges(x), _edges(y), table, norm=norm, rasterized=True)
        for spread, scale in ((x, axes.set_xscale), (y, axes.set_yscale)):
            if _is_logarithmic(spread):
                scale("log")
        axes.tick_params(which="both", direction="out")
        axes.set(xlabel=label(names.label(_name(first))), ylabel=label(names.label(_name(second))))
        axes.set_title(label(names.label(name, timed=timed)))
        set_type(figure.colorbar(mesh, cax=axes.inset_axes((1.04, 0, 0.05, 1))).ax)
    return arranged(figure, title)


def _edges(centres: Array) -> Array:
    x = np.sort(centres)
    middles = np.sqrt(x[:-1] * x[1:]) if _is_logarithmic(x) else (x[:-1] + x[1:]) / 2
    return np.concatenate([x[:1], middles, x[-1:]])


def transient_figure(
    solution: Solution, *, together: bool = False, states: bool = False, title: str = ""
) -> Figure:
    """Plot the measures over time, or with `states` the probability of each state on one axis."""
    if (transient := solution.transient) is None or not transient.measures:
        times = worded(command="--time 0:100:51", python='time="0:100:51"')
        raise ModelError(f"there is nothing over time to plot. Give times, as in {times}.")
    model, found = solution.model, transient.measures
    time = DrawnNames(model).label(time_name(model))
    shown = list(found)
    if len(found) > 6 and set(found) >= set(model.definitions.over_time()):  # none was chosen
        usual = [n for n in found if n.rpartition(".")[2] in ("reliability", "availability")]
        shown = usual + [name for name in model.definitions.own if name in found][:4]
    curves = {name: [Curve("", transient.time, found[name])] for name in shown}
    if not states:
        panels = _of_measures(model, curves, time, "", timed=True, together=together)
        return curves_figure(panels, title)
    if not 0 < len(transient.states) <= _MOST_CURVES:
        how = worded(command="-m 'probability(...)' --together", python="measures= and together=")
        raise LimitError(
            f"a plot holds 1 to {_MOST_CURVES} states. Choose or group them with {how}."
        )
    lines = [Curve(_state(name), transient.time, y) for name, y in transient.states.items()]
    return curves_figure([Panel("Probability", time, lines, "State", linear=True)], title)


def _state(name: str) -> Inline:
    return (math_of(Mark("P", (name,))), "(", math_of("t"), ")") if name.isdecimal() else name


def sensitivity_figure(result: Sensitivity, *, title: str = "") -> Figure:
    """Plot the relative sensitivities as bars, or as curves if there are several times."""
    if result.time is not None and len(result.time) > 1:
        return _sensitivity_curves(result, result.time, title)
    names, count = DrawnNames(result.model), max(map(len, result.relative.values()))
    most = min(_MOST_BARS, count)
    figure, grid = new_panels(len(result.relative), 20 + 12 * most)
    for axes, (name, shares) in zip(grid, result.relative.items(), strict=True):
        bars = {p: np.ravel(s)[0] for p, s in list(shares.items())[:most] if np.isfinite(s).all()}
        colours = [COLOURS[int(v < 0)] for v in bars.values()]
        axes.barh(range(len(bars)), list(bars.values()), 0.6, color=colours)
        keys = [label(names.key(p)) for p in bars]
        axes.set_yticks(range(len(bars)), keys, fontproperties=serif(SMALL + 1))
        axes.tick_params("y", length=0)
        axes.set_ylim(max(most, 1) - 0.4, -0.6)  # so that the bars of all panels are alike
        axes.axvline(0, color="black", linewidth=0.6)
        axes.set_title(label(names.label(name, timed=result.time is not None)))
        axes.set_xlabel("Relative sensitivity")
        axes.grid(axis="x")
    return arranged(figure, title, note=_only(most, count))


def _only(shown: int, count: int) -> str:
    note = f"Only the first {shown} of {count} parameters in the ranking are shown."
    return note if shown < count else ""


def _sensitivity_curves(result: Sensitivity, times: Array, title: str) -> Figure:
    names = DrawnNames(result.model)
    ranked = [p for rank in zip_longest(*result.relative.values()) for p in rank if p]
    ranked = list(dict.fromkeys(ranked))
    shown = [p for p in result.model.parameters if p in ranked[:_CLEAR_CURVES]]
    kinds = {"Derivative of ": result.derivatives, "Relative sensitivity of ": result.relative}
    panels = [
        Panel(
            (kind, *pieces(names.phrase(name))),
            names.label(time_name(result.model)),
            [Curve(names.label(p), times, slopes[name][p]) for p in shown if p in slopes[name]],
            linear=True,
        )
        for name, (kind, slopes) in product(result.measures, kinds.items())
    ]
    return curves_figure(panels, title, _only(len(shown), len(ranked)))


def figure_for(result: Plottable, *, together: bool = False, states: bool = False) -> Figure:
    """Plot a sweep, a solution or a sensitivity under the model's title."""
    title = result.model.title
    if isinstance(result, Sweep):
        return sweep_figure(result, together=together, title=title)
    if isinstance(result, Solution):
        return transient_figure(result, together=together, states=states, title=title)
    return sensitivity_figure(result, title=title)
