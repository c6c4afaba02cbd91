"""The published systems against a separate 60-digit solver, by the command and on arrays."""

import numpy as np
import pytest
from support import EXAMPLES, REFERENCE, close

import rpgt

CASES = pytest.mark.parametrize(
    "case", REFERENCE, ids=[f"{c['model']}-{k}" for k, c in enumerate(REFERENCE)]
)


def tolerance(case):
    return 1e-12 if case["model"] in ("feed-plant", "warm-standby") else 1e-9


@CASES
def test_solve_prints_the_reference(cli, case):
    options = [part for name, value in case["set"].items() for part in ("--set", f"{name}={value}")]
    if "transient" in case:
        options += ["--time", ",".join(map(str, case["transient"]["time"]))]
    found = cli("solve", EXAMPLES / f"{case['model']}.toml", "--json", *options).json
    for part in ("measures", "states"):
        for name, value in case.get(part, {}).items():
            assert found[part][name] == (
                value if value == "inf" else close(value, tolerance(case))
            ), name
    curves = dict(case.get("transient", {}))
    for name, values in curves.pop("states", {}).items():
        assert found["transient"]["states"][name] == close(values, 1e-9), name
    for name, values in curves.items():
        assert found["transient"][name] == close(values, 1e-9), name
    assert found["check"]["max_relative_difference"] < 1e-12


@CASES
def test_arrays_give_the_reference(case):
    model = rpgt.example(case["model"]).set(case["set"])
    names = [name for name in case["measures"] if "mission" not in name]
    columns = {
        name: np.array([1.01, 1, 0.99]) * float(value) for name, value in model.parameters.items()
    }
    found = rpgt.derive(model).lambdify(names)(columns)
    for name in names:
        assert found[name][1] == close(float(case["measures"][name]), tolerance(case)), name
