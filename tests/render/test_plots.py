"""Plots: what they show, that grey tells their curves apart, and that all their words have room."""

from itertools import combinations

import numpy as np
import pytest
from matplotlib.text import Text

import rpgt
from rpgt.errors import LimitError, ModelError, ModelWarning

LONG = "rate at which the MAIN FEED PUMP, at $5 an hour, wears out when it runs in wet weather"


def unit(**descriptions):
    """One unit, with A = w/(λ + w) and a profit of C₀A − C₁."""
    return rpgt.Model.from_dict(
        {
            "parameters": {"lambda": 0.25, "w": 1, "C_0": 100, "C_1": 40},
            "states": {"0": "up", "1": "failed"},
            "transitions": {"0": {"1": "lambda"}, "1": {"0": "w"}},
            "measures": {"UT_0": "availability", "profit": "C_0*UT_0 - C_1"},
            "descriptions": descriptions,
        }
    )


def legend_of(figure):
    (legend,) = figure.legends
    return [legend.get_title().get_text(), *(text.get_text() for text in legend.get_texts())]


def curves_of(axes):
    return [line for line in axes.lines if not line.get_label().startswith("_")]


def test_the_first_parameter_runs_along_and_the_second_has_the_curves():
    model = unit(w="repair rate", UT_0="mean up time")
    figure = rpgt.plot(rpgt.sweep(model, {"lambda": [1, 3, 4], "w": [1, 2, 4, 5]}, measures="UT_0"))
    (axes,) = figure.axes
    assert axes.get_xlabel() == r"$\lambda$"
    assert axes.get_ylabel() == r"Mean up time, $\mathrm{UT}_{0}$"
    assert legend_of(figure) == ["Repair rate", "$w$ = 1", "$w$ = 2", "$w$ = 4", "$w$ = 5"]
    assert axes.lines[1].get_xydata() == pytest.approx(np.array([[1, 2 / 3], [3, 0.4], [4, 1 / 3]]))


def test_rates_varied_alone_share_the_words_that_they_have_in_common():
    model = rpgt.example("warm-standby")
    figure = rpgt.plot(rpgt.sweep(model, {"w_*": [1, 2]}, measures="mtsf", one_at_a_time=True))
    assert figure.axes[0].get_xlabel() == "Repair rate, $w_{i}$"
    assert legend_of(figure)[2] == "Repair rate of unit D, $w_{2}$"


def test_a_legend_is_shared_only_by_panels_that_have_its_curves():
    vary = {"C_0": [1, 2], "C_1": [1, 2], "w": [3, 4]}
    figure = rpgt.plot(rpgt.sweep(unit(), vary, measures="UT_0", one_at_a_time=True))
    assert not figure.legends
    assert [bool(axes.get_legend()) for axes in figure.axes] == [True, False]
    first, on_top = figure.axes[0].lines  # neither cost changes the up time
    assert on_top.get_markersize() > first.get_markersize()


def test_a_dozen_curves_differ_without_their_colours():
    figure = rpgt.plot(rpgt.sweep(unit(), {"lambda": "0.1:1:40", "w": "1..12"}, measures="UT_0"))
    lines = figure.axes[0].lines
    assert len({line.get_marker() for line in lines}) == len(lines) == 12


def test_a_profit_is_marked_where_it_crosses_zero():
    """C₀ = C₁/0.8. One crossing falls on a point, one between two, and one curve has none."""
    found = rpgt.sweep(unit(), {"C_0": [0, 50, 100], "C_1": [40, 60, 90]}, measures="profit")
    marks = curves_of(rpgt.plot(found).axes[0])[-1]
    assert marks.get_label() == "Break-even point"
    assert marks.get_xydata() == pytest.approx(np.array([[50, 0], [75, 0]]))


def test_probabilities_share_an_axis():
    times = np.linspace(0, 4, 5)
    down = 0.2 * (1 - np.exp(-1.25 * times))
    solved = rpgt.solve(unit(), measures=["probability(0)", "P_1 = probability(1)"], time=times)
    for options, names in (
        ({"together": True}, ["", "$P$(0)", "$P_{1}$($t$)"]),
        ({"states": True}, ["State", "$P_{0}$($t$)", "$P_{1}$($t$)"]),
    ):
        figure = rpgt.plot(solved, **options)
        (axes,) = figure.axes
        assert (axes.get_ylabel(), legend_of(figure)) == ("Probability", names)
        assert axes.lines[1].get_ydata() == pytest.approx(down)


def test_distributions_have_the_curves_or_else_are_named_along_the_bottom():
    """The cold standby's MTSF is (2 − g*)/(λ(1 − g*))."""
    model, repairs = rpgt.example("cold-standby"), {"repair": "exponential(1);deterministic(1)"}
    expected = [(2 - g) / (1 - g) for g in (0.5, np.exp(-1))]
    (axes,) = rpgt.plot(rpgt.sweep(model, repairs | {"lambda": [1, 2]}, measures="mtsf")).axes
    assert [line.get_ydata()[0] for line in axes.lines] == pytest.approx(expected)
    (axes,) = rpgt.plot(rpgt.sweep(model.set({"lambda": 1}), repairs, measures="mtsf")).axes
    assert axes.lines[0].get_ydata() == pytest.approx(expected)
    assert axes.get_xticklabels()[1].get_text().startswith("deterministic(")


def test_options_that_do_not_apply_are_refused(cli):
    with pytest.raises(ModelError, match="together= is for a sweep or a solution"):
        rpgt.plot(rpgt.sensitivity(unit(), "mtsf"), together=True)
    with pytest.raises(LimitError, match="1 to 24 states"):
        rpgt.plot(rpgt.solve(rpgt.example("erlang-queue"), {"N": 7}, time=[0, 1]), states=True)
    assert "Add --plot FILE" in cli("solve", "m.toml", "--together").err


def test_a_description_that_the_font_lacks_gives_way_to_the_symbol():
    with pytest.warns(ModelWarning, match="description of w"):
        figure = rpgt.plot(rpgt.sweep(unit(w="मरम्मत दर"), {"w": [1, 2]}, measures="mtsf"))
    assert figure.axes[0].get_xlabel() == "$w$"


def written(figure):
    """Return the texts that are drawn. matplotlib keeps others, as for ticks out of view."""
    drawn, draw = [], Text.draw
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Text, "draw", lambda text, on: (drawn.append(text), draw(text, on)))
        figure.draw_without_rendering()
    return [text for text in drawn if text.get_visible() and text.get_text()]


WORDY = {"lambda": LONG, "w": "W" * 60, "UT_0": LONG, "C_0": LONG, "profit": LONG}
ALONE = {"lambda": [1, 2], "w": [1, 2]}
PLOTS = {
    "family": lambda m: rpgt.sweep(m, {"C_0": "0:1e9:4", "w": "1..9"}, measures="profit"),
    "long ticks": lambda m: rpgt.sweep(m, {"w": "1:1.000001:3"}, measures=["UT_0", "profit"]),
    "alone": lambda m: rpgt.sweep(m, ALONE, measures="UT_0", one_at_a_time=True),
    "own legends": lambda m: rpgt.sweep(
        m, ALONE | {"t": [0, 1]}, measures="unavailability", one_at_a_time=True
    ),
    "heat map": lambda m: rpgt.sweep(m, {"w": "1..13", "C_0": "1e8:1e9:13"}, measures="profit"),
    "bars": lambda m: rpgt.sensitivity(m.set({"lambda": 1e-8}), ["UT_0", "profit"]),
}


@pytest.mark.parametrize("kind", PLOTS)
def test_long_words_are_neither_cut_off_nor_written_over(kind):
    figure = rpgt.plot(PLOTS[kind](unit(**WORDY)))
    boxes = [(text.get_text(), text.get_window_extent()) for text in written(figure)]
    assert any("PUMP" in text for text, _ in boxes)
    for text, box in boxes:
        assert figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max), text
    boxes += [("a panel", axes.bbox) for axes in figure.axes]
    for (one, box), (other, other_box) in combinations(boxes, 2):
        assert not box.padded(-0.5).overlaps(other_box), (one, other)
    assert figure.get_figwidth() < 8
