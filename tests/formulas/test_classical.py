"""The classical method: its printed equations are solved here by sympy, and compared."""

from pathlib import Path

import pytest
import sympy
from support import (
    COLD,
    FEED,
    MISSION,
    QUEUE,
    WARM,
    at,
    close,
    diagram,
    exact_measures,
    generator,
    random_source,
)

import rpgt
from rpgt.cli.notations import derivation_text
from rpgt.evaluation.checked_forms import checked_forms
from rpgt.formulas import kernel_table
from rpgt.formulas.classical import Recursion, classical_letters
from rpgt.technique import embedded_chain

INSPECTION = Path(__file__).parents[1] / "data" / "inspection-and-server.toml"
S = sympy.Rational(3, 7)
STANDBY = "0 1 lambda; 1 0 g; 1 2 lambda; 2 1 g"
FIXED = {"parameters": {"lambda": "0.25"}, "clocks": {"g": "deterministic(2)"}}


def text_of(model, parts=("classical",), notation="text"):
    return derivation_text(checked_forms(model), [], list(parts), notation, [])


def classical(cli, file, model):
    path = file("")
    rpgt.save(model, path)
    return cli("derive", path, "--classical", "--steps", "--format", "json").json["classical"]


def parsed(text, known):
    """A transform at s is one symbol, and so is each letter."""
    names = dict.fromkeys(("laplace", "laplace_stieltjes"), lambda function, _: function)
    return sympy.sympify(text, locals=names).xreplace(
        {sympy.Symbol(n): v for n, v in known.items()}
    )


def solved(entry, known, start):
    equations = [parsed(f"{a} - ({b})", known) for a, b in entry["transforms"].items()]
    unknowns = [parsed(left, {}) for left in entry["transforms"]]
    (values,) = sympy.linsolve(equations, unknowns)
    return values[unknowns.index(sympy.Symbol(start))]


def ratio(entry, known):
    for name, text in entry["definitions"]:
        known = known | {name: parsed(text, known)}
    return parsed(entry["result"], known)


@pytest.mark.parametrize("seed", range(11))
def test_random_diagrams(cli, file, seed):
    source = random_source(seed, 5)
    found, q = classical(cli, file, rpgt.Model.from_dict(source)), generator(source)
    states, known = list(source["states"].values()), {}
    weights = [
        sympy.Rational(s.get("fuzziness", int(s["status"] in ("up", "reduced")))) for s in states
    ]
    for i in range(q.rows):
        stay = 1 / (S - q[i, i])
        known |= {f"M_{i}": weights[i] * stay, f"W_{i}": stay}
        known |= {f"{letter}_{i}_{j}": q[i, j] * stay for letter in "qQ" for j in range(q.rows)}
        if q[i, i]:
            known |= {f"mu_{i}": -1 / q[i, i]}
            known |= {f"p_{i}_{j}": -q[i, j] / q[i, i] for j in range(q.rows)}
    chances = (S * sympy.eye(q.rows) - q).inv()[0, :]
    alive = [k for k, state in enumerate(states) if state["status"] != "failed"]
    survival = sum((S * sympy.eye(len(alive)) - q[alive, alive]).inv()[0, :])
    assert solved(found["mtsf"], known, "Phi_0") == 1 - S * survival
    assert solved(found["availability"], known, "A_0") == chances.dot(weights)
    assert solved(found["busy"], known, "B_0") == sum(chances[1:])
    assert solved(found["visits"], known, "V_0") == -chances[0] * q[0, 0]
    limits = {name: ratio(entry, known) for name, entry in found.items() if "result" in entry}
    assert limits.items() <= exact_measures(source).items()


@pytest.mark.parametrize("seed", range(5))
def test_the_users_own_measures_in_random_diagrams(cli, file, seed):
    source = random_source(seed, 5)
    measures = {"B_I": "probability(1)", "E_a": "entries(0, 1)"}
    found = classical(cli, file, rpgt.Model.from_dict(source | {"measures": measures}))
    q, known = generator(source), {}
    for i in range(q.rows):
        stay = 1 / (S - q[i, i])
        known |= {f"W_{i}_via_BI": stay}
        known |= {f"{letter}_{i}_{j}": q[i, j] * stay for letter in "qQ" for j in range(q.rows)}
    chances = (S * sympy.eye(q.rows) - q).inv()[0, :]
    entries = sum(chances[i] * q[i, j] for j in (0, 1) for i in range(q.rows) if i != j)
    assert solved(found["B_I"], known, "B_0_via_I") == chances[1]
    assert solved(found["E_a"], known, "E_0_via_a") == entries


def test_each_measure_that_is_asked_for_is_given_or_explained(cli):
    asked = ("B_I", "R_p", "profit", "ttf_variance", "mtbf")
    out = cli("derive", INSPECTION, "--classical", *(f"--measure={name}" for name in asked)).out
    for line in (
        "B₀^(I)(t) = q₀,₁(t) © B₁^(I)(t)",
        "W₁^(BI)(t) = 1 − H(t)",
        "B_I = lim(s→0) s·B₀^(I)*(s) = N[B]^(BI)/D_A",
        "T₈^(S)(t) = Q₈,₇(t) Ⓢ (1+T₇^(S)(t))",
        "R_p = (1 − a)·N[V]^(Rp)/D_A",
        "mtbf = ",
        "profit = ",
    ):
        assert f"  {line}" in out
    assert "no recursive equations of ttf_variance" in out


def test_wrong_equations_of_a_part_of_a_measure_are_withheld(monkeypatch):
    def counting_all(self, state, row=Recursion._row):
        found = row(self, state)
        return found._replace(arcs=[arc._replace(counts=True) for arc in found.arcs])

    monkeypatch.setattr(Recursion, "_row", counting_all)
    with pytest.raises(rpgt.CrossCheckError, match="frequency"):
        derivation_text(checked_forms(rpgt.load(INSPECTION)), ["R_p"], ["classical"], "text", [])


def test_a_count_in_a_state_that_is_never_left():
    rules = [{"when": "n == 0", "set": {"n": "1"}, "rate": "x"}]
    rules += [{"name": "test", "set": {"n": "n"}, "rate": "y"}]
    source = {"variables": {"n": 0}, "rules": rules, "status": {"failed": "n == 1"}}
    text = text_of(rpgt.Model.from_dict(source | {"measures": {"T_a": "frequency(test)"}}))
    assert "T₁^(a)(t) = K₁^(Ta)(t)" in text


def test_the_textbook_cold_standby():
    text = text_of(diagram(STANDBY, "2", clocks={"g": "general"}))
    for line in (
        "Φ₁(t) = Q₁,₀(t) Ⓢ Φ₀(t) + Q₁,₂(t)",
        "A₁(t) = M₁(t) + q₁,₀(t) © A₀(t) + q₁,₁⁽²⁾(t) © A₁(t)",
        "M₁(t) = exp(−λt)(1 − G(t))",
        "W₁(t) = 1 − G(t)",
        "V₀(t) = Q₀,₁(t) Ⓢ (1+V₁(t))",
        "N_T = μ₀ + μ₁",
        "D_T = 1 − p₁,₀",
        "N_A = p₁,₀·μ₀ + μ₁",
        "D_A = p₁,₀·μ₀ + μ′₁",
        "φ₁,₁ = ∫₀^∞ exp(−λt)·g(t) dt = g*(λ)",
    ):
        assert f"  {line}\n" in text
    assert "p₁,₀ + p₁,₁⁽²⁾ = 1" in text
    assert "m₁,₀ + m₁,₁⁽²⁾ = μ′₁" in " ".join(text.split())


def test_the_working_writes_a_sojourn_time_where_it_can():
    model = diagram(STANDBY, "2", **FIXED)
    assert "τ₁,₁" not in text_of(model, ["working"])
    definitions, result = rpgt.derive(model).working("availability")
    assert sympy.Symbol("mu_1") in result.free_symbols & dict(definitions).keys()


def test_a_call_between_regenerations_has_a_term_of_its_own(cli, file):
    """State 1 is idle while a clock runs on, and its failure calls the repairman."""
    model = rpgt.Model.from_dict(
        {
            "states": {"0": "up", "1": "up", "2": "failed"},
            "idle": ["0", "1"],
            "transitions": {"0": {"1": "1"}, "1": {"0": "g", "2": "lambda"}, "2": {"0": "g"}},
            **FIXED,
        }
    )
    entry = classical(cli, file, model)["visits"]
    assert entry["equations"]["at(V_1, t)"].startswith("at(K_1, t) + ")
    assert dict(entry["definitions"])["N_V"] == "mu_1*lambda"


def test_the_integrals_of_a_race():
    clocks = {"g": "gamma(shape=2, rate=1)", "h": "rayleigh(1)"}
    arrows = "0 1 lambda; 1 0 g; 1 2 lambda; 2 0 g; 1 3 h; 2 3 h; 3 0 1"
    model = diagram(arrows, "2 3", parameters={"lambda": "0.25"}, clocks=clocks)
    text = text_of(model, ["working"])
    assert "φ₁,₂^(h) = ∫₀^∞ (1 − exp(−λt))(1 − G(t))·h(t) dt" in text
    assert "μ₁ = ∫₀^∞ exp(−λt)(1 − G(t))(1 − H(t)) dt" in text


def test_a_cycle_under_one_clock_names_its_probabilities():
    arrows = "0 1 lambda; 1 0 g; 1 2 lambda; 2 1 3; 2 0 g"
    text = text_of(diagram(arrows, "2", **FIXED))
    assert "τ₁,₂ = ∫₀^∞ P₁,₂(t)(1 − G(t)) dt" in text
    assert "M₁(t) = P₁,₁(t)(1 − G(t))" in text


def test_no_symbol_is_one_of_the_users():
    model = diagram("0 1 A + Q + N_T + Phi; 1 0 B*M*W*D*V*q", "1")
    text = text_of(model)
    letters = classical_letters(checked_forms(model)).values()
    assert len(set(letters)) == len(letters)
    assert not set(letters) & {name.partition("_")[0] for name in model.parameters}
    assert "Ψ₀(t) = J₀,₁(t)" in text


def test_wrong_equations_are_withheld(monkeypatch):
    def with_no_call_counted(self, state, row=Recursion._row):
        found = row(self, state)
        return found._replace(arcs=[arc._replace(counts=False) for arc in found.arcs])

    monkeypatch.setattr(Recursion, "_row", with_no_call_counted)
    with pytest.raises(rpgt.CrossCheckError, match="visits"):
        text_of(rpgt.load(COLD))


def test_a_wrong_integrand_is_withheld(monkeypatch):
    monkeypatch.setattr(kernel_table.Integrands, "_closed", lambda self, factor: 2 * factor)
    with pytest.raises(rpgt.CrossCheckError, match="integrand"):
        text_of(rpgt.load(COLD), ["working"])


def test_probabilities_that_do_not_add_up_are_withheld(monkeypatch):
    def halved(kernel, state, right=embedded_chain.transition_probabilities):
        return (p._replace(expr=p.expr / 2) for p in right(kernel, state))

    monkeypatch.setattr(embedded_chain, "transition_probabilities", halved)
    with pytest.raises(rpgt.CrossCheckError, match="sum of the p's"):
        text_of(rpgt.load(COLD))


def test_a_long_limit_comes_in_steps(cli):
    entry = cli("derive", WARM, "--classical", "-m", "busy", "--format", "json").json["classical"]
    model = rpgt.load(WARM)
    known = {name: at(expr, model) for name, expr in rpgt.derive(model).probabilities().items()}
    assert "v_1" in dict(entry["busy"]["definitions"])
    assert float(ratio(entry["busy"], known)) == close(rpgt.solve(model).measures["busy"])


def test_json_gives_the_four_measures_beside_one_of_the_users(cli):
    found = cli("derive", INSPECTION, "--classical", "-m", "B_I", "--json").json["classical"]
    assert set(found) == {"B_I", "mtsf", "availability", "busy", "visits"}


def test_a_large_diagram_says_so(cli):
    out = cli("derive", QUEUE, "--classical").out
    assert "too many to print" in out
    assert len(out.splitlines()) < 15


def test_each_phase_has_its_own(cli):
    out = cli("derive", MISSION, "--classical", "--format", "json").json
    assert out["classical"]["II.mtsf"]["result"] == "II.N_T/II.D_T"


@pytest.mark.parametrize(
    ("model", "options", "shown"),
    [(COLD, [], True), (FEED, [], False), (FEED, ["--section", "classical"], True)],
)
def test_a_report_has_it_for_general_distributions_or_on_request(
    cli, tmp_path, model, options, shown
):
    path = tmp_path / "report.html"
    cli("report", model, "--skip", "diagram,time,tables,sensitivity", *options, "-o", path)
    assert ("The recursive equations" in path.read_text("utf-8")) == shown


def test_keys_keep_the_names_of_states_and_avoid_those_of_parameters(cli, file):
    """Programs rely on these keys, which are those of the first release. The print is shorter."""
    states, rates = {"S0": "up", "S1": "failed"}, {"S0": {"S1": "p"}, "S1": {"S0": "q"}}
    model = rpgt.Model.from_dict({"states": states, "transitions": rates})
    assert {"rho_S0_S1", "mu_S0"} <= rpgt.derive(model).probabilities().keys()
    found = classical(cli, file, model)
    assert found["mtsf"]["equations"] == {"at(Phi_S0, t)": "at(J_S0_S1, t)"}
    assert "Φ₀(t) = Q₀,₁(t)" in text_of(model) and "p₀,₁ = 1" in text_of(model)
