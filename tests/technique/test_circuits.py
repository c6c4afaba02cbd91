"""Circuits and the base state."""

import networkx as nx
import pytest
from support import FEED, WARM, diagram

import rpgt


def circuits(text):
    return sorted(circuit.split(",") for circuit in text.split())


# Table 2 of Bansal and Goel (2016), in the rows that have no slip.
@pytest.mark.parametrize(
    ("state", "primary", "secondary", "tertiary"),
    [
        (2, "2,1,2", "1,0,1 1,8,1", "0,9,0 0,5,0 0,6,0 0,3,0"),
        (4, "4,3,4", "3,7,3 3,0,3", "0,1,0 0,9,0 0,6,0 0,5,0"),
        (7, "7,3,7", "3,0,3 3,4,3", "0,9,0 0,1,0 0,5,0 0,6,0"),
        (8, "8,1,8", "1,0,1 1,2,1", "0,5,0 0,6,0 0,3,0 0,9,0"),
        (9, "9,0,9 9,10,9 9,11,9", "0,1,0 0,5,0 0,6,0 0,3,0", "1,8,1 1,2,1 3,7,3 3,4,3"),
        (10, "10,9,10", "9,0,9 9,11,9", "0,1,0 0,5,0 0,6,0 0,3,0"),
        (11, "11,9,11", "9,0,9 9,10,9", "0,1,0 0,5,0 0,6,0 0,3,0"),
    ],
)
def test_the_feed_plants_circuits_are_the_papers(cli, state, primary, secondary, tertiary):
    found = cli("derive", FEED, "--format", "json", "-m", "mtsf").json["circuits"][str(state)]
    levels = [sorted(found[level]) for level in ("primary", "secondary", "tertiary")]
    assert levels == list(map(circuits, (primary, secondary, tertiary)))


def test_primary_circuits_are_the_simple_cycles():
    model = rpgt.load(WARM)
    cycles, derivation = list(nx.simple_cycles(model.graph)), rpgt.derive(model)
    for state in model.states:
        expected = [[*c[c.index(state) :], *c[: c.index(state) + 1]] for c in cycles if state in c]
        assert sorted(derivation.circuits(state)["primary"]) == sorted(expected)


def test_base_states_are_as_published():
    assert [rpgt.derive(rpgt.load(path)).base for path in (FEED, WARM)] == ["0", "7"]


def test_a_base_state_must_recur():
    with pytest.raises(rpgt.ModelError, match=r"state a cannot be the base.*left for good.*b, c"):
        _ = rpgt.derive(diagram("a b 1; b c 1; c b 1"), base="a").base
