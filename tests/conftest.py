import json
import os
import warnings
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

import rpgt
from rpgt.cli.main import run

# The tests run side by side, and threads inside each would only fight over the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def cli(capsys, monkeypatch):
    """Runs the command in this process. Any exception but our own fails the test."""
    monkeypatch.setenv("COLUMNS", "100")

    def call(*arguments):
        status = run(list(map(str, arguments)))
        return Outcome(status, *capsys.readouterr())

    return call


@pytest.fixture
def file(tmp_path):
    def write(content, name="model.toml"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture(autouse=True)
def _quiet_doubts():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rpgt.ModelWarning)
        yield
