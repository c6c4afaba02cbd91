"""Exact tests of identity."""

import random

import pytest
import sympy

import rpgt
from rpgt.expressions.identities import always_zero
from rpgt.expressions.parser import parse
from rpgt.model.building.rules import _probe


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("3*a - 4*b + c", False),
        ("a/(a + b) + b/(a + b) - 1", True),
        ("exp(a*(b + c)) - exp(a*b + a*c)", True),
        ("exp(a) - exp(b)", False),
        ("max(a - b, 0)", False),
        ("min(a, 1) - a", False),
        ("(a + 1e-60)*b - a*b", False),
        ("1/(a*(b + 1) - a*b - a)", False),
    ],
)
def test_identities(text, expected):
    assert always_zero(parse(text)) is expected


@pytest.mark.parametrize("seed", range(20))
def test_it_agrees_with_sympy(seed):
    draw = random.Random(seed)
    sums = (" + ".join(f"{draw.randint(1, 99999)}/100000*{n}" for n in "abc") for _ in range(2))
    product = "({})*({})".format(*sums)
    text = f"{product} - ({sympy.expand(product)}) + {draw.choice([0, 1])}*(3*a - 4*b + c)/10**6"
    assert always_zero(parse(text)) == (sympy.expand(text) == 0)


def test_a_probe_is_not_misled_by_a_coincidence():
    probe = _probe(parse("n*(3*a - 4*b + c)"), ["n"])
    assert (bool(probe((0,))), bool(probe((2,)))) == (False, True)


def test_branches_that_only_seem_to_add_up_are_refused():
    moves = {"a": {"a": "(1 + 3*x - 4*y)*g", "b": "z*g"}, "b": {"a": "1"}}
    source = {"states": {"a": "up", "b": "failed"}, "clocks": {"g": "deterministic(1)"}}
    with pytest.raises(rpgt.ModelError, match="add up"):
        rpgt.Model.from_dict({**source, "transitions": moves})
