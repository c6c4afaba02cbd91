"""Paths, and the measures that RPGT makes of them."""

import itertools
from fractions import Fraction

import pytest
import sympy
from support import FEED, at, diagram, exact_measures, random_source, run_steps

import rpgt


def circuits(text):
    return sorted(circuit.split(",") for circuit in text.split())


def test_circuits_at_one_state_are_added_and_not_multiplied():
    model = rpgt.load(FEED)
    assert at(rpgt.derive(model).visits()["V_0_1"], model) == sympy.Rational(1, 4)


@pytest.mark.parametrize("seed", range(60))
def test_working_steps_closed_form_and_linear_solve_agree_from_every_base(seed):
    source = random_source(seed)
    model, expected = rpgt.Model.from_dict(source), exact_measures(source)
    solved, derivation = rpgt.solve(model, exact=True), rpgt.derive(model)
    assert solved.check.max_relative_difference == 0
    for name, value in expected.items():
        assert sympy.sympify(solved.measures[name]) == value
        assert at(derivation.formula(name), model) == value
        assert run_steps(derivation.steps(name), model) == value
    for base in (state for state, share in solved.states.items() if share):
        worked = rpgt.derive(model, base=base)
        assert {name: run_steps(worked.working(name), model) for name in expected} == expected


def test_a_dense_diagram_is_solved_and_its_working_declined():
    arrows = ";".join(f"{i} {j} x" for i, j in itertools.permutations(range(12), 2))
    model = diagram(arrows, "11", parameters={"x": 1})
    assert rpgt.solve(model, exact=True).measures["availability"] == Fraction(11, 12)
    derivation = rpgt.derive(model)
    assert (derivation.formula("mtsf"), derivation.base) == (1 / sympy.Symbol("x"), "0")
    with pytest.raises(rpgt.LimitError, match="20,000 paths and circuits"):
        derivation.working("availability")


def test_the_working_never_borrows_a_parameters_name():
    model = diagram(
        "0 1 mu_0; 1 0 z_1; 1 2 p_0_1; 2 0 L_1",
        "2",
        parameters={"mu_0": 1, "z_1": 2, "p_0_1": 3, "L_1": 4},
    )
    derivation = rpgt.derive(model)
    assert (
        run_steps(derivation.working("mtsf"), model)
        == run_steps(derivation.steps("mtsf"), model)
        == 2
    )
