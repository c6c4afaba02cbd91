"""Circuits and the base state."""

import itertools

import pytest
from support import FEED, WARM, diagram, random_source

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


def closed_walks(arcs, state, allowed):
    """By trying every order of every set of states, with no graph library."""
    others = allowed - {state}
    orders = (p for size in range(len(others) + 1) for p in itertools.permutations(others, size))
    walks = ((state, *order, state) for order in orders)
    return [walk for walk in walks if arcs.issuperset(itertools.pairwise(walk))]


@pytest.mark.parametrize("seed", range(30))
def test_each_level_of_circuits_by_brute_force(seed):
    source = random_source(seed)
    derivation = rpgt.derive(rpgt.Model.from_dict(source))
    arcs = {(i, j) for i, row in source["transitions"].items() for j in row if i != j}
    for state in derivation.regenerative:
        roots = {(state, frozenset(source["states"]))}
        for level in ("primary", "secondary", "tertiary"):
            found = [(w, free) for root, free in roots for w in closed_walks(arcs, root, free)]
            listed = sorted(map(tuple, derivation.circuits(state)[level]))
            assert listed == sorted({walk for walk, _ in found})
            roots = {(w[k], free - set(w[:k])) for w, free in found for k in range(1, len(w) - 1)}


def test_base_states_are_as_published():
    assert [rpgt.derive(rpgt.load(path)).base for path in (FEED, WARM)] == ["0", "7"]


def test_a_base_state_must_recur():
    with pytest.raises(rpgt.ModelError, match=r"state a cannot be the base.*left for good.*b, c"):
        _ = rpgt.derive(diagram("a b 1; b c 1; c b 1"), base="a").base
