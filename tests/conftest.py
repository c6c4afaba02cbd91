"""What all tests share: the settings of their process, and fixtures such as `cli` and `file`."""

import gc
import json
import os
import subprocess
import sys
import warnings
from functools import cache
from pathlib import Path
from typing import NamedTuple

import pytest
import typer.main
from hypothesis import HealthCheck, settings

import rpgt
from rpgt.cli.main import run
from rpgt.evaluation.steady_state import KEPT

# The tests run side by side, and threads inside each would only fight over the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Many tests start the command. With no bytecode kept, each would compile the package afresh.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False
# As in the command: expressions are many and small, and seldom in cycles.
gc.set_threshold(2_000_000)
# typer would build all the commands afresh at each call.
typer.main.get_command = cache(typer.main.get_command)
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

QUICK = (
    "technique",
    "acceptance/test_plant_formulas.py",
    "acceptance/test_quick_run.py",
    "cli/test_unforeseen.py",
    "cli/test_wording.py",
    "engines/phase_type/test_phase_reference.py",
    "engines/steady_state/test_sparse.py",
    "engines/supplementary_variables/test_supplementary_variables.py",
    "engines/transient/test_transient.py",
    "evaluation/test_cross_check.py",
    "evaluation/test_digits.py",
    "expressions",
    "formats/prism/test_reading_prism.py",
    "formats/test_format_2.py",
    "formats/test_logs.py",
    "formulas/test_lambdify.py",
    "formulas/test_methods.py",
    "model/test_graph.py",
    "model/test_model.py",
    "model/test_preemption.py",
    "render/test_block_diagram.py",
    "render/test_numbering.py",
    "studies/test_fitted_models.py",
    "studies/test_importance.py",
    "studies/test_messages.py",
    "web/editing/test_edits.py",
    "web/editing/test_placed_faults.py",
    "web/test_saving.py",
)
"""The folders and files that `pytest -m "not slow"` runs, in under a minute.

All others count as slow, so a new file never lengthens the quick run unseen. Within these, mark a
test of more than a second or two with `pytest.mark.slow`.
"""
QUICK_SEEDS = 3


@pytest.hookimpl(tryfirst=True)  # before `-m` reads the marks
def pytest_collection_modifyitems(items):
    """Mark as slow each test outside `QUICK`, and each seeded case after the first few."""
    quick = {Path(__file__).parent / name for name in QUICK}
    for item in items:
        seed = item.callspec.params.get("seed", 0) if hasattr(item, "callspec") else 0
        if quick.isdisjoint([item.path, item.path.parent]) or seed >= QUICK_SEEDS:
            item.add_marker("slow")


def pytest_collection_finish():
    gc.freeze()  # the imported modules stay to the end, so they need no search for cycles


def pytest_runtest_logfinish():
    gc.collect(1)  # cheapest now, when most of what the test made has gone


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


@pytest.fixture(scope="session")
def _tex_format(tmp_path_factory):
    """TeX's memory after it has read our preamble, which it then skips in a document."""
    from rpgt.render.writers.tex import PREAMBLE

    source = tmp_path_factory.mktemp("tex") / "preamble.tex"
    skip = r"\long\def\documentclass#1\begin{\begin}\dump"
    source.write_text(PREAMBLE.replace(r"\begin{document}", skip))
    command = ["pdflatex", "-ini", "-interaction=nonstopmode", "&pdflatex", source.name]
    subprocess.run(command, cwd=source.parent, capture_output=True, check=True)
    return source.with_suffix(".fmt")


@pytest.fixture
def preamble_read_once(_tex_format, monkeypatch):
    """Spares each run of pdflatex the loading of the same packages."""
    from rpgt.render.writers.tex import _ENGINES

    monkeypatch.setitem(_ENGINES, "pdflatex", (*_ENGINES["pdflatex"], f"-fmt={_tex_format}"))


@pytest.fixture(scope="session")
def _scheduler():
    from rpgt.web import calls
    from rpgt.web.worker.scheduler import Scheduler

    scheduler = Scheduler(calls.warm_up)
    yield scheduler
    scheduler.close()


class _Lent:
    """A scheduler that outlives its page."""

    def __init__(self, scheduler):
        self._scheduler, self.submit = scheduler, scheduler.submit

    def supersede(self, job):
        self._last = job
        self._scheduler.supersede(job)

    def close(self):
        """Wait for the last model to be solved, since only its own page may cancel that."""
        self._last.outcome.exception(timeout=120)


@pytest.fixture(scope="module")
def one_worker(_scheduler):
    """Pages that are open one after another share a worker, which takes seconds to start."""
    from rpgt.web import workspace

    own, lent = workspace.Scheduler, _Lent(_scheduler)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(workspace, "Scheduler", lambda warm_up=None: lent if warm_up else own())
        yield


@pytest.fixture(autouse=True)
def _nothing_kept():
    """What one test derives with a planted fault must not reach the next."""
    vars(KEPT).clear()


@pytest.fixture(autouse=True)
def _quiet_doubts():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rpgt.ModelWarning)
        yield
