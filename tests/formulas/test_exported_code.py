"""Formulas as Python, MATLAB and Mathematica."""

import re
import shutil
import subprocess

import pytest
from support import (
    COLD,
    MACHINES,
    MISSION,
    WARM,
    close,
    diagram,
    needs,
)

import rpgt


@pytest.mark.parametrize(
    ("path", "values"),
    [(WARM, {}), (COLD, {"repair": "rayleigh(d)"}), (MACHINES, {"mu_L": 2}), (MISSION, {})],
)
def test_exported_python_runs(path, values):
    model, space = rpgt.load(path, values), {}
    exec(rpgt.derive(model).code("python"), space)  # noqa: S102
    found = space["measures"]()
    assert found == close(rpgt.solve(model, measures=list(found)).measures, 1e-10)


@needs(shutil.which("octave-cli"), "Octave")
def test_exported_matlab_runs_in_octave(cli, tmp_path):
    cli("derive", COLD, "--format", "matlab", "-o", tmp_path / "measures.m")
    script = "r = measures(struct('d', [5 8])); printf('%.15g ', r.mtsf)"
    run = subprocess.run(
        ["octave-cli", "-q", "--eval", script], cwd=tmp_path, capture_output=True, check=True
    )
    assert list(map(float, run.stdout.split())) == close(
        rpgt.sweep(rpgt.load(COLD), {"d": [5, 8]})["mtsf"]
    )


def test_exported_mathematica_parses_to_our_formula():
    from sympy.parsing.mathematica import parse_mathematica

    model = diagram(
        "a b E*lambda_1; b a 1e-7; b c exp(-N)", "c", parameters={"E": 2, "lambda_1": 0.5, "N": 1}
    )
    text = rpgt.derive(model).code("mathematica", "mtsf")
    known = {}
    for name, formula in re.findall(
        r"(\w+)\"? (?:=|->) ([^,;{}\n]+)(?=[,;}\n])", text.replace("Module[", "{")
    ):
        known[parse_mathematica(name)] = parse_mathematica(formula).xreplace(known)
    assert "_" not in text
    assert float(known[parse_mathematica("mtsf")]) == close(rpgt.solve(model).measures["mtsf"])


def test_code_cannot_hold_a_general_law(cli):
    assert cli("derive", COLD, "--set", "repair=general", "--format", "python").status == 2
