"""Diagrams, read back from their geometry as a reader would read them."""

import random
from collections import defaultdict
from itertools import combinations, pairwise

import numpy as np
import pygraphviz
import pytest
import sympy
from support import EXAMPLES, MACHINES, NAMES, QUEUE, diagram, random_source

import rpgt
from rpgt.expressions.to_sympy import to_sympy
from rpgt.render.figures.diagram.geometry import crossings, inside
from rpgt.render.figures.diagram.parts import BUNDLES
from rpgt.render.figures.diagram.scene import Arrow
from rpgt.render.figures.sheet import scene_of
from rpgt.render.text import pieces

pytestmark = pytest.mark.filterwarnings("ignore:the diagram is too large for a page")


def path_of(arrow):
    t = np.linspace(0, 1, 300)[:, None]
    curve = np.array(arrow.curve)
    parts = (curve[k : k + 4] for k in range(0, len(curve) - 1, 3))
    bends = [
        (1 - t) ** 3 * a + 3 * t * (1 - t) * ((1 - t) * b + t * c) + t**3 * d
        for a, b, c, d in parts
    ]
    return np.vstack([*bends, arrow.tip])


def distance(label, path):
    return np.hypot(*np.maximum(abs(path - label.at) - np.divide(label.size, 2), 0).T).min()


def states_of(scene):
    """Those of the legend have no text."""
    return [node for node in scene.nodes if node.lines]


def state_at(point, nodes):
    """The one state on whose outline the point lies."""
    around = point + 2 * np.array([(np.cos(a), np.sin(a)) for a in np.arange(12) * np.pi / 6])
    (found,) = (k for k, node in enumerate(nodes) if 0 < inside(node, around).sum() < 12)
    return found


def table_of(scene):
    """Each number that has a rate just to its right."""
    return {
        number: rate.text
        for number, rate in pairwise(scene.labels)
        if number.framed and rate.from_left and rate.at[1] == number.at[1]
    }


def as_read(scene):
    """The rate between each pair of states, if each label belongs to the arrow nearest to it."""
    nodes, paths, table = states_of(scene), list(map(path_of, scene.arrows)), table_of(scene)
    rates = {number.text: rate for number, rate in table.items()}
    labels = [label for label in scene.labels if not label.from_left and label not in table]
    assert len(labels) == len(paths)
    for a, b in combinations([*nodes, *labels], 2):
        assert (abs(np.subtract(a.at, b.at)) >= np.add(a.size, b.size) / 2).any(), "an overlap"
    found = {}
    for label in labels:
        path = min(paths, key=lambda path: distance(label, path))
        assert distance(label, path) < 4
        ends = state_at(path[0], nodes), state_at(path[-1], nodes)
        assert ends not in found
        assert not any(inside(node, path).any() for k, node in enumerate(nodes) if k not in ends)
        rate = rates[label.text] if label.framed else label.text
        found[ends] = sympy.expand(to_sympy(pieces(rate)[0].parts[0]))
    return found


def as_modelled(model):
    rates, first = defaultdict(int), 0
    for phase in reversed(model.diagrams):  # a picture is built from the bottom
        for move in phase.transitions:
            rates[first + move.source, first + move.target] += to_sympy(move.written)
        first += len(phase.states)
    return {ends: sympy.expand(rate) for ends, rate in rates.items()}


def pinned_source(seed):
    draw, source = random.Random(seed), random_source(seed)
    cells = draw.sample([[x, y] for x in range(4) for y in range(3)], len(source["states"]))
    for state, cell in zip(source["states"].values(), cells, strict=True):
        if seed % 2 or state["status"] == "up":
            state["position"] = cell
    return source


def rules_source(seed):
    draw = random.Random(seed)
    tops = dict(zip("ijk", draw.choice([[7], [11], [3, 2], [2, 4], [2, 1, 1]]), strict=False))
    jumps = [(name, 1) for name in tops]
    jumps += [(draw.choice(list(tops)), draw.choice([-3, -2, -1, -1, 2])) for _ in range(3)]
    rules = [
        {
            "when": f"0 <= {name} + {jump} <= {tops[name]}",
            "set": {name: f"{name} + {jump}"},
            "rate": draw.choice(["a", "(i + 1)*b", f"a*b^{name} + a/(1 + b)"]),
        }
        for name, jump in jumps
    ]
    variables, status = dict.fromkeys(tops, 0), {"failed": f"i == {tops['i']}"}
    return {"variables": variables, "status": status, "rules": rules}


def listed_source(seed):
    return random_source(seed + 37, 11)


SOURCES = {"listed": listed_source, "pins": pinned_source, "rules": rules_source}


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("kind", SOURCES)
def test_no_arrow_is_lost_misattached_or_mislabelled(kind, seed):
    model = rpgt.Model.from_dict(SOURCES[kind](seed))
    scene = scene_of(model)
    assert as_read(scene) == as_modelled(model)
    for node, state in zip(states_of(scene), model.diagrams[0].states, strict=True):
        assert node.lines[0] in (state.name, str(state.values).replace(" ", ""))
        assert node.status == state.status


@pytest.mark.parametrize("name", NAMES)
def test_each_example_is_drawn_as_it_is_modelled(name):
    model = rpgt.load(EXAMPLES / f"{name}.toml")
    assert as_read(scene_of(model, "states")) == as_modelled(model)


def centres(scene):
    return np.array([node.at for node in states_of(scene)]).round(6)


def test_the_queue_is_a_grid():
    model = rpgt.load(QUEUE)
    x, y = centres(scene_of(model)).T
    n, stage, broken = np.transpose([state.values for state in model.diagrams[0].states])
    assert len(set(zip(y, n, strict=True))) == len(set(y)) == 5
    assert len(set(zip(x, stage, broken, strict=True))) == len(set(x)) == 4


def test_the_machine_repair_is_a_chain_with_numbered_arcs():
    model = rpgt.load(MACHINES)
    scene = scene_of(model)
    x, y = centres(scene).T
    assert len(set(x)) == 1
    assert [model.diagrams[0].states[k].values[0] for k in np.argsort(-y)] == list(range(19))
    assert len(table_of(scene)) == 58
    assert BUNDLES in [label.text for label in scene.labels]


@pytest.mark.parametrize("seed", range(4))
def test_pins_are_kept_but_for_the_length_of_a_step(seed):
    source = pinned_source(seed)
    states = source["states"].values()
    pins = np.array([state["position"] for state in states if "position" in state])
    drawn = centres(scene_of(rpgt.Model.from_dict(source)))[["position" in s for s in states]]
    for given, at in zip(pins.T, (drawn * (1, -1)).T, strict=True):
        step = np.ptp(at) / max(np.ptp(given), 1)
        assert at - at.min() == pytest.approx(step * (given - given.min()), abs=1e-4)
        assert (step > 20) == (np.ptp(given) > 0)


def test_a_dot_file_keeps_the_pins(tmp_path):
    states = {"a": {"status": "up", "position": [1, 0]}}
    states["b"] = {"status": "failed", "position": [0, 1]}
    rpgt.draw(diagram("a b 1; b a 2", states=states), tmp_path / "d.dot")
    graph = pygraphviz.AGraph(tmp_path / "d.dot")
    graph.layout("dot")
    a, b = (np.array(node.attr["pos"].split(","), float) for node in graph)
    assert (a > b).all()


def test_pins_too_close_to_tell_apart_are_refused():
    pins = {"a": [0, 0], "b": [1e-12, 0], "c": [1, 0]}
    states = {name: {"status": "up", "position": pin} for name, pin in pins.items()}
    with pytest.raises(rpgt.LimitError, match="too close to be drawn apart"):
        rpgt.draw(diagram("a b 1; b c 1; c a 1", states=states))


def test_crossings_are_counted():
    def straight(start, end):
        return Arrow(list(np.linspace(start, end, 4)), end)

    across = [straight((0, y), (100, y)) for y in (21, 43)]
    down = [straight((x, 0), (x, 100)) for x in (17, 52, 71, 150)]
    assert (crossings(across), crossings(across + down)) == (0, 6)
