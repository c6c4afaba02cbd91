"""Commands do no work, and import no package, that their output does not need."""

import random
import subprocess
import sys
from pathlib import Path

import pytest

import rpgt
from rpgt import progress
from rpgt.cli.main import run
from rpgt.formulas.closed import rational_functions
from rpgt.formulas.compact import search
from rpgt.formulas.transforms import Transforms
from rpgt.model.building.units import exploration, size
from rpgt.model.building.units.exploration import PlantSearch
from rpgt.render.blocks import Table
from rpgt.render.writers import terminal

EXAMPLES = Path(__file__).parents[2] / "examples"
QUEUE = """
constants = { K = 30 }
parameters = { lambda = 0.9 }
clocks = { service = "deterministic(1)" }
variables = { n = 0 }
status = { failed = "n == K" }
rules = [
    { when = "n < K", set = { n = "n + 1" }, rate = "lambda" },
    { when = "n > 0", set = { n = "n - 1" }, rate = "service" },
]
"""
TOO_LONG = "Formulas too long to work out or read here: mtsf, availability, busy, visits"


@pytest.fixture
def queue(tmp_path):
    (path := tmp_path / "queue.toml").write_text(QUEUE)
    return str(path)


def test_many_integrals_are_not_written_out(queue, monkeypatch, capsys):
    monkeypatch.setattr(Transforms, "formula", lambda *_: pytest.fail("it was written out"))
    assert run(["solve", queue]) == 0
    assert TOO_LONG in capsys.readouterr().out


@pytest.mark.parametrize(
    ("options", "formula"),
    [(["--set", "K=3"], "availability = "), (["-m", "reduced_fraction"], "reduced_fraction = 0")],
)
def test_a_short_formula_is_still_printed(options, formula, queue, capsys):
    assert run(["solve", queue, *options]) == 0
    assert formula in capsys.readouterr().out


def test_many_steps_are_not_multiplied_out(monkeypatch, capsys):
    worked, attempts = [], search.attempts
    monkeypatch.setattr(search, "attempts", lambda s, *n: worked.append(s) or attempts(s, *n))
    assert run(["solve", str(EXAMPLES / "erlang-queue.toml"), "--set", "N=200", "-m", "busy"]) == 0
    assert "too long to work out" in capsys.readouterr().out
    assert not any(steps.definitions for steps in worked)


@pytest.mark.parametrize(
    "options", [["--time", "0:100:3"], ["--set", "repair=weibull(shape=2, scale=5)"]]
)
def test_slow_packages_are_not_imported(options):
    slow = {"sympy", "matplotlib", "scipy.stats", "lark"}
    arguments = ["solve", str(EXAMPLES / "cold-standby.toml"), *options]
    code = f"import sys; from rpgt.cli.main import run; assert run({arguments}) == 0; "
    code += f"assert not {slow} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)


def test_a_report_imports_no_study_that_it_lacks(tmp_path):
    slow = {"scipy.stats", "scipy.optimize", "rpgt.studies.fit", "rpgt.studies.audit"}
    arguments = ["report", str(EXAMPLES / "cold-standby.toml"), "-o", str(tmp_path / "r.html")]
    code = f"import sys; from rpgt.cli.main import run; assert run({arguments}) == 0; "
    code += f"assert not {slow} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)


@pytest.mark.parametrize("seed", range(20))
def test_a_table_of_numbers_looks_as_rich_would_set_it(seed):
    draw = random.Random(seed)
    align = "".join(draw.choices("lr", k=draw.randint(1, 5)))
    cells = ["t", "0.125", "λ₁", "故障", "both units", "1e-10"]
    rows = [draw.choices(cells + [""] * bool(k), k=len(align)) for k in range(4)]
    ours = terminal._padded(rows, Table(rows[0], rows[1:], align))
    theirs = terminal._folded(rows, align, 200, fits=True)
    assert [line.rstrip() for line in ours] == [line.rstrip() for line in theirs]


FLEET = """
parameters = { lambda = 0.1, mu = 1 }
constants = { n = 400, k = 200, r = 40 }
units.p = { count = "n", need = "k", fails = "lambda", repair = "mu" }
crews.c.size = "r"
"""


@pytest.fixture
def left(monkeypatch):
    """The situations that the search has left."""
    states, leave = [], PlantSearch._leave
    monkeypatch.setattr(PlantSearch, "_leave", lambda self, s: states.append(s) or leave(self, s))
    return states


def written(tmp_path, text):
    (path := tmp_path / "plant.toml").write_text(text)
    return str(path)


def test_a_large_crew_makes_no_state_larger(tmp_path, left):
    rpgt.load(written(tmp_path, FLEET))
    assert len(left) == 202
    assert max(len(list(situation.everyone())) for situation in left) == 3


@pytest.mark.parametrize(
    ("jobs", "waiting", "expected"),
    [([5, 1, 9], 7, [1, 3, 3]), ([5, 1, 9], 12, [1, 5, 6]), ([10**15] * 2, 3, [1, 2])],
)
def test_the_forecast_does_not_count_the_repairmen_one_by_one(jobs, waiting, expected):
    assert sorted(size._levelled(dict(enumerate(jobs)), waiting).values()) == expected


def test_a_polynomial_too_long_to_print_is_not_factored(tmp_path, monkeypatch, capsys):
    terms, factors = [], rational_functions.irreducible_factors
    monkeypatch.setattr(
        rational_functions, "irreducible_factors", lambda p: terms.append(len(p)) or factors(p)
    )
    assert run(["solve", written(tmp_path, FLEET), "-m", "availability"]) == 0
    assert "too long to work out" in capsys.readouterr().out
    assert max(terms, default=0) < 100


def test_a_high_power_of_a_short_sum_is_still_printed(tmp_path, capsys):
    text = FLEET + '[system]\nwhile_failed = "continue"'
    options = ["--set", "n=90", "--set", "k=90", "--set", "r=90", "-m", "availability"]
    assert run(["solve", written(tmp_path, text), *options]) == 0
    assert "availability = " in capsys.readouterr().out


def weibull_plant(kinds, need):
    names = [f"u{k}" for k in range(kinds)]
    lines = [f'clocks.f_{u} = "weibull(shape=2, scale=100)"' for u in names]
    lines += [f'units.{u} = {{ fails = "f_{u}", repair = 1 }}' for u in names]
    lines += [f'system.works = "atleast({need}, {", ".join(names)})"']
    return "\n".join([*lines, 'system.while_failed = "continue"', f"crews.c.size = {kinds - 1}"])


@pytest.fixture
def early_forecast(monkeypatch):
    monkeypatch.setattr(exploration, "_WORTH_A_FORECAST", 5_000)


@pytest.mark.usefixtures("early_forecast")
@pytest.mark.parametrize(("need", "options"), [(7, []), (8, ["-m", "availability"])])
def test_too_many_ages_are_refused_before_the_plant_is_built(need, options, tmp_path, left, capsys):
    assert run(["solve", written(tmp_path, weibull_plant(8, need)), *options]) != 0
    assert "all have an age at once, and the limit is 3" in capsys.readouterr().err
    assert len(left) < 50


@pytest.mark.usefixtures("early_forecast")
def test_the_time_to_the_first_of_many_failures_is_still_given(tmp_path, capsys):
    assert run(["solve", written(tmp_path, weibull_plant(7, 7)), "--json"]) == 0
    assert '"mtsf": 33.496229' in capsys.readouterr().out  # 100·Γ(3/2)/√7


@pytest.mark.usefixtures("early_forecast")
def test_such_a_plant_still_loads_and_tells_how_far_it_is(tmp_path):
    news = []
    with progress.listening(news.append):
        # With all seven failed, any one of them may be waiting for the six repairmen.
        assert len(rpgt.load(written(tmp_path, weibull_plant(7, 6))).states) == 2**7 - 1 + 7
    assert news
