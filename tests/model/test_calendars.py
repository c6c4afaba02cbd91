"""Which diagrams keep a calendar."""

import pytest

import rpgt
from rpgt.model.calendars import keeps_calendar

CLOCKS = {
    "T": "deterministic(50)",
    "d": "deterministic(5)",
    "late": "uniform(low=60, high=70)",
    "wear": "weibull(shape=2, scale=100)",
}
PREVENTIVE = {"b": {"a": 1}, "c": {"a": "d"}}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("transitions", "keeps"),
    [
        ({"a": {"b": 1, "a": "T"}, "b": {"a": "T"}}, True),
        ({"a": {"b": 1}, "b": {"a": "T"}}, False),
        ({"a": {"b": "T"}, "b": {"a": "d"}}, True),
        ({"a": {"b": "T"}, "b": {"a": 1}}, False),
        ({"a": {"b": "late"}, "b": {"a": "d"}}, False),
        ({"a": {"b": 1}, "b": {"c": "T"}, "c": {"b": "d"}}, True),  # from a random start
        ({"a": {"b": "wear", "c": "T"}, **PREVENTIVE}, False),
        ({"a": {"b": "late", "c": "T"}, **PREVENTIVE}, True),  # the life never ends first
        ({"a": {"b": 1, "a": "T"}, "b": {"b": "T"}}, False),  # it ends in one state
    ],
)
def test_which_diagrams_keep_a_calendar(transitions, keeps):
    states = {"a": "up", "b": "failed", "c": "down"}
    model = rpgt.Model.from_dict({"clocks": CLOCKS, "states": states, "transitions": transitions})
    assert keeps_calendar(model.diagram(), model.scope.clocks) is keeps
