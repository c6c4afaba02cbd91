"""The decision diagram and its cut sets, against a list of every assignment."""

import math
import random
from fractions import Fraction
from itertools import permutations, product

import pytest

import rpgt
from rpgt import limits
from rpgt.expressions.tree import ONE, Add, Call, Mul, Name, number
from rpgt.model.plant import decision_diagram as diagrams
from rpgt.model.plant.decision_diagram import FLOATS, decision_diagram, outcomes
from rpgt.studies.importance.cut_sets import cheapest

RULES = {"and": all, "or": any, "not": lambda xs: not xs[0]}
RULES["atleast"] = lambda xs: sum(map(bool, xs[1:])) >= xs[0]


def random_structure(seed):
    """Return variables, their weights, a condition, and that condition as a Python function."""
    draw, variables, weights, pieces = random.Random(seed), [], [], []
    for k in range(draw.randint(3, 6)):
        size = draw.choice([1, 2, 2, 2, 2, 3, 5])
        names = [f"x{k}", f"y{k}"][: 1 + (size > 2)]
        values = [{n: 0 if v == 1 else draw.randint(v == 0, 2) for n in names} for v in range(size)]
        shares = [draw.randint(1, 9) for _ in values]
        variables.append(values)
        weights.append([Fraction(share, sum(shares)) for share in shares])
        pieces += [(Name(n), lambda at, n=n: at[n]) for n in names]
    unused = pieces[:]
    while len(unused) > 1:
        chosen = [unused.pop(draw.randrange(len(unused))) for _ in range(2)]
        chosen += draw.sample(pieces, draw.choice([0, 0, 1, 2]))
        kind = draw.choice(["and", "or", "and", "or", "atleast", "sum", "not"])
        pieces.append(_joined(kind, chosen))
        unused.append(pieces[-1])
    return variables, weights, *unused[0]


def _joined(kind, chosen):
    if kind == "not":
        return _joined(
            "or", [(Call("not", (chosen[0][0],)), lambda at: not chosen[0][1](at)), chosen[1]]
        )
    if kind == "atleast":
        chosen = [(number(2), lambda at: 2), *chosen]
    exprs, tests = zip(*chosen, strict=True)
    if kind == "sum":
        total = Add((Mul((number(2), exprs[0])), *exprs[1:]))
        return Call(">", (total, ONE)), lambda at: sum(t(at) for t in (tests[0], *tests)) > 1
    return Call(kind, exprs), lambda at: RULES[kind]([test(at) for test in tests])


@pytest.mark.parametrize("seed", range(100))
def test_random_structures(seed):
    variables, weights, condition, test = random_structure(seed)
    holds, share = {}, {}
    for values in product(*(range(len(each)) for each in variables)):
        holds[values] = test(
            {n: x for k, v in enumerate(values) for n, x in variables[k][v].items()}
        )
        share[values] = math.prod(weights[k][v] for k, v in enumerate(values))
    works = sum(share[values] for values in holds if holds[values])
    diagram = decision_diagram(condition, variables, second_order=bool(seed % 2))
    assert diagram.probabilities(weights, FLOATS) == (works, 1 - works)
    for k, critical in enumerate(diagram.criticalities(weights, FLOATS)):
        expected = {}
        for a, b in permutations(range(len(variables[k])), 2):
            where = [s for s in holds if s[k] == a and holds[s] > holds[*s[:k], b, *s[k + 1 :]]]
            expected |= {(a, b): sum(map(share.get, where)) / weights[k][a]} if where else {}
        assert critical == expected

    costs = {
        (k, v): (7 * k % 5 + 1) * v for k, own in enumerate(variables) for v in range(1, len(own))
    }
    minimal = []
    for values in (each for each in holds if not holds[each]):  # the smaller come first
        if not any(all(map(int.__le__, other, values)) for other in minimal):
            minimal.append(values)
    sets = [{(k, v) for k, v in enumerate(values) if v} for values in minimal]
    found = cheapest(diagram, costs, 4)
    assert [cost for cost, _ in found] == sorted(sum(map(costs.get, each)) for each in sets)[:4]
    assert all(set(each) in sets for _, each in found)
    assert len({frozenset(each) for _, each in found}) == len(found)


def units(count):
    names = [f"u{k}" for k in range(count)]
    return list(map(Name, names)), [[{name: 1}, {name: 0}] for name in names]


def test_pieces_are_not_multiplied_out_and_tiny_probabilities_keep_their_digits():
    names, variables = units(1200)
    piece = names[0]
    for name in names[1:]:  # as a tree, this doubles each time
        piece = Call("and", (Call("or", (piece, piece)), name))
    diagram, weights = decision_diagram(piece, variables), [[1.0, 1e-30]] * 1200
    assert diagram.probabilities(weights, FLOATS)[1] == pytest.approx(1200e-30, rel=1e-12, abs=0)
    assert diagram.criticalities(weights, FLOATS)[600] == {(0, 1): 1}


def test_the_values_of_an_amount_keep_its_parameters():
    (a, b), variables = units(2)
    found = outcomes((a + b) * Name("c"), variables)
    shares = {value: d.probabilities([[0.5, 0.5]] * 2, FLOATS)[0] for value, d in found.items()}
    assert shares == {number(0): 0.25, Name("c"): 0.5, 2 * Name("c"): 0.25}


def test_the_second_order_is_another():
    names, variables = units(5)
    vote = Call("atleast", (number(3), *names))
    first, second = (decision_diagram(vote, variables, second_order=it) for it in (False, True))
    assert list(first.levels)[:5] == list(second.levels)[4::-1]


def test_a_diagram_past_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr(limits, "DECISION_NODES", 2000)
    (names, variables), draw = units(60), random.Random(1)
    tangle = Call("and", tuple(Call("or", tuple(draw.sample(names, 3))) for _ in range(90)))
    with pytest.raises(rpgt.LimitError, match="more than 2,000 nodes"):
        decision_diagram(tangle, variables)


def test_a_wrong_diagram_is_caught(monkeypatch):
    halves = diagrams._halves
    monkeypatch.setattr(diagrams, "_halves", lambda *given: halves(*given)[::-1])
    names, variables = units(6)
    with pytest.raises(rpgt.CrossCheckError, match="differs from its condition"):
        decision_diagram(Call("atleast", (number(5), *names)), variables)


def test_blocks_need_no_states_and_leave_large_pieces_whole():
    plain = {f"u{k}": {"fails": 1, "repair": 9} for k in range(40)}
    pieces = {f"c_{k}": f"(c_{k - 1} or u{k}) and c_{k - 1}" for k in range(1, 40)} | {"c_0": "u0"}
    system = {"works": "c_39 and u0", "while_failed": "continue"}
    in_pieces = {"formulas": pieces, "system": system, "crews": {"all": {"size": "unlimited"}}}
    for sections, shown in (({}, "u39"), (in_pieces, "c_39")):
        (axes,) = rpgt.draw(rpgt.Model.from_units(plain, **sections), only="blocks").axes
        assert shown in [text.get_text() for text in axes.texts]


def test_the_command_draws_blocks_and_lists_no_state(cli, file, tmp_path, monkeypatch):
    drawn = []
    monkeypatch.setattr(rpgt, "draw", lambda model, *_, **__: drawn.append(model))
    path = file("[units]\na = { fails = 1, repair = 2 }\nb = { fails = 1, repair = 2 }")
    assert cli("draw", path, "--only", "blocks", "-o", tmp_path / "b.svg").status == 0
    assert not drawn[0].is_listed
