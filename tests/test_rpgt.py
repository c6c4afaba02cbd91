"""Circuits, base states, paths, and the three forms of each measure."""

import itertools
from fractions import Fraction

import networkx as nx
import pytest
import sympy
from support import BENCH, FEED, WARM, at, close, diagram, exact_measures, random_source, run_steps

import rpgt
from rpgt.model.parser import parse
from rpgt.symbolic.to_sympy import to_sympy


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


def test_circuits_at_one_state_are_added_and_not_multiplied():
    model = rpgt.load(FEED)
    assert at(rpgt.derive(model).visits()["V_0_1"], model) == sympy.Rational(1, 4)


def test_the_feed_plants_formulas(cli):
    l4, l5, w4, w5 = sympy.symbols("lambda_4 lambda_5 w_4 w_5")
    derivation = rpgt.derive(rpgt.load(FEED))
    assert derivation.formula("mtsf") == 1 / (l4 + l5)
    assert derivation.formula("availability") == w4 * w5 / (w4 * w5 + l4 * w5 + l5 * w4)
    assert derivation.latex("mtsf") == r"\frac{1}{\lambda_{4} + \lambda_{5}}"
    assert r"L_{1}^{\circ} &= p_{0,1} p_{1,0} + " in derivation.latex("mtsf", "working")
    assert "mtsf = 1/(λ₄+λ₅)" in cli("solve", FEED).out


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


@pytest.mark.parametrize("seed", range(25))
def test_closed_forms_are_reduced_and_factored(seed):
    formula = rpgt.derive(rpgt.Model.from_dict(random_source(seed, 5))).formula("availability")
    above, below = sympy.fraction(formula)
    assert sympy.gcd(sympy.expand(above), sympy.expand(below)).is_number
    for base in (factor.as_base_exp()[0] for factor in sympy.Mul.make_args(formula)):
        assert base.is_number or [n for _, n in sympy.factor_list(base)[1]] == [1]


@pytest.mark.parametrize("path", [WARM, BENCH / "priority-4-2.toml"])
def test_large_formulas_are_what_sympy_itself_would_build(cli, path):
    printed = cli("derive", path, "--format", "json", "-m", "mtsf").json["formulas"]["mtsf"]
    assert rpgt.derive(rpgt.load(path)).formula("mtsf") == to_sympy(parse(printed))


def test_a_particular_case_is_the_general_formula_with_equal_rates():
    model, x, y = rpgt.load(WARM), *sympy.symbols("lambda w")
    particular = rpgt.derive(model.set({"lambda_*": "lambda", "w_*": "w"})).formula("availability")
    equal = {sympy.Symbol(name): x if name[0] == "l" else y for name in model.parameters}
    assert particular.free_symbols == {x, y}
    assert (
        sympy.cancel(rpgt.derive(model).formula("availability").xreplace(equal) - particular) == 0
    )


def test_fixing_parameters_leaves_the_rest():
    formula = rpgt.derive(rpgt.load(FEED), fix=["lambda_5"]).formula("mtsf")
    assert sympy.cancel(formula - 1 / (sympy.Symbol("lambda_4") + sympy.Rational(1, 10))) == 0


def test_a_dense_diagram_is_solved_and_its_working_declined():
    arrows = ";".join(f"{i} {j} x" for i, j in itertools.permutations(range(12), 2))
    model = diagram(arrows, "11", parameters={"x": 1})
    assert rpgt.solve(model, exact=True).measures["availability"] == Fraction(11, 12)
    derivation = rpgt.derive(model)
    assert (derivation.formula("mtsf"), derivation.base) == (1 / sympy.Symbol("x"), "0")
    with pytest.raises(rpgt.LimitError, match="20,000 paths and circuits"):
        derivation.working("availability")


def test_a_closed_form_past_the_limit_gives_way_to_the_steps(cli):
    path = BENCH / "priority-9-4.toml"
    found = cli("derive", path, "--format", "json", "-m", "availability").json
    assert found["formulas"] == {"availability": None}
    assert any("200,000 terms" in note for note in found["notes"])
    steps, model = found["steps"]["availability"], rpgt.load(path)
    known = {
        name.replace("lambda", "lam"): float(value) for name, value in model.parameters.items()
    }
    for name, text in [*steps["definitions"], ("result", steps["result"])]:
        known[name] = eval(text.replace("lambda", "lam").replace("^", "**"), known)  # noqa: S307
    solution = rpgt.solve(model)
    assert solution.check.method == "exact linear solve"
    assert known["result"] == close(solution.measures["availability"])


def test_a_long_formula_is_summarised_with_the_command_that_prints_it(cli):
    assert "mtsf (963 terms)" in (text := cli("derive", WARM).out)
    assert f"rpgt derive {WARM} --measure mtsf" in text
    assert cli("derive", WARM, "--measure", "mtsf").out.count("+") > 950


def test_a_base_state_must_recur():
    with pytest.raises(rpgt.ModelError, match=r"state a cannot be the base.*left for good.*b, c"):
        _ = rpgt.derive(diagram("a b 1; b c 1; c b 1"), base="a").base


def test_steps_fit_sympys_own_lambdify():
    model = rpgt.load(FEED)
    definitions, result = rpgt.derive(model).steps("availability")
    symbols = sympy.symbols(list(model.parameters))
    function = sympy.lambdify(symbols, result, cse=lambda expr: (definitions, expr))
    assert function(*map(float, model.parameters.values())) == close(0.8)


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
