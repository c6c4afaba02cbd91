"""Grids, their files, and workers."""

import asyncio
import csv
import io
import json
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import openpyxl
import pytest
from support import COLD, FEED, QUEUE, close

import rpgt
from rpgt.render.writers import sweep_files
from rpgt.studies import executors
from rpgt.studies import sweep as sweeping

GRID = ("--vary", "lambda_4=0.1,0.4", "--vary", "w_1=0.5:0.9:5", "-m", "mtsf")
MTSFS = [5] * 5 + [2] * 5


def test_a_full_grid():
    found = rpgt.sweep(rpgt.load(FEED), {"lambda_*": [0.1, 0.25], "w_1": "0.5:0.9:5"})
    assert found["w_1"].tolist() == [0.5, 0.6, 0.7, 0.8, 0.9] * 2
    assert found["mtsf"].reshape(found.shape)[:, 3] == close([5, 2])
    assert found.to_pandas().query("lambda_5 == 0.25")["mtsf"].tolist() == close([2] * 5)


def test_one_at_a_time():
    found = rpgt.sweep(rpgt.load(FEED), {"lambda_*": [0.4, 0.9]}, one_at_a_time=True)
    assert found.varied.tolist() == [f"lambda_{k}" for k in range(1, 6) for _ in "ab"]
    assert found["mtsf"] == close([5] * 6 + [2, 1] * 2)


def test_constants_and_a_log_scale():
    found = rpgt.sweep(rpgt.load(QUEUE), {"N": "2..4", "alpha": "1e-3:1e1:5:log"})
    assert found["alpha"].tolist() == [0.001, 0.01, 0.1, 1, 10] * 3
    assert found["mtsf"] == close(1 / found["alpha"])
    assert np.all(np.diff(found["queue_length"].reshape(found.shape), axis=0) > 0)


def test_a_table_of_points(cli, file):
    points = file("Points to try\n\nλ₄;λ₅\n0,1;0,1\n0,25;0,25\n".encode("utf-16"), "points.csv")
    rows = cli("sweep", FEED, "--points", points, "--json").json["rows"]
    assert [row["mtsf"] for row in rows] == close([5, 2])


@pytest.mark.parametrize(
    ("suffix", "read"),
    [
        ("csv", lambda p: [row["mtsf"] for row in csv.DictReader(io.StringIO(p.read_text()))]),
        ("tsv", lambda p: [line.split("\t")[2] for line in p.read_text().splitlines()[1:]]),
        ("json", lambda p: [row["mtsf"] for row in json.loads(p.read_text())["rows"]]),
        ("xlsx", lambda p: [row[2] for row in openpyxl.load_workbook(p).active.values][1:]),
        (
            "tex",
            lambda p: [line.split()[4] for line in p.read_text().splitlines() if line[0] == "0"],
        ),
        ("txt", lambda p: [line.split()[2] for line in p.read_text("utf-8").splitlines()[2:]]),
    ],
)
def test_each_kind_of_file(cli, tmp_path, suffix, read):
    path = tmp_path / f"out.{suffix}"
    assert cli("sweep", FEED, *GRID, "-o", path).status == 0
    assert list(map(float, read(path))) == close(MTSFS)


def test_a_sweeps_file_serves_as_a_table_of_points(cli, tmp_path):
    cli("sweep", FEED, "--vary", "lambda_*=0,0.4", "--one-at-a-time", "-o", tmp_path / "out.csv")
    found = rpgt.sweep(rpgt.load(FEED), points=tmp_path / "out.csv")
    assert found["mtsf"] == close([5] * 6 + [10, 2] * 2)


@pytest.mark.parametrize(
    ("vary", "remedy"),
    [
        ("w_1=0.5:0.9", "from:to:count"),
        ("w_1=0.5:0.9:0.1", "not a step"),
        ("w_1=a,b", "not a number"),
        ("w_1=nan", "finite"),
        ("w_1=-1,1", "0 or more"),
        ("W1=1", "Did you mean w_1"),
        ("w_1=0:1:1e12", "1,000,000,000"),
        ("w_1", "write it as"),
    ],
)
def test_bad_axes(cli, vary, remedy):
    outcome = cli("sweep", FEED, "--vary", vary)
    assert (outcome.status, outcome.out) == (2, "")
    assert remedy in outcome.err


@pytest.fixture
def small_pieces(monkeypatch):
    monkeypatch.setattr(sweeping, "_QUICK_PIECE", 500)


def test_memory_does_not_grow_with_the_points(cli, small_pieces, tmp_path):
    def peak(count):
        tracemalloc.start()
        cli(
            "sweep",
            FEED,
            "--vary",
            f"lambda_4=0.1:1:{count}",
            "-m",
            "mtsf",
            "-o",
            tmp_path / "out.csv",
        )
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(10)
    assert peak(50_000) < peak(5_000) + 300_000
    assert len((tmp_path / "out.csv").read_text().splitlines()) == 5_001


AXES = {"lambda_4": "0:1:200", "w_5": "0.1:2:100"}


def test_threads_change_nothing(small_pieces):
    model = rpgt.load(FEED)
    with ThreadPoolExecutor(3) as pool:
        assert (
            rpgt.sweep(model, AXES, executor=pool)
            .to_pandas()
            .equals(rpgt.sweep(model, AXES).to_pandas())
        )


@pytest.mark.parametrize(
    "command",
    [
        ("sweep", QUEUE, "--vary", "N=2..4", "--vary", "alpha=0.1:1:9", "--format", "csv"),
        (
            "simulate",
            COLD,
            "--seed",
            5,
            "--runs",
            2_500,
            "--horizon",
            2_000,
            "--set",
            "lambda=0.1",
            "--json",
        ),
    ],
)
def test_processes_change_nothing(cli, command):
    alone = cli(*command)
    assert alone.status == 0
    assert cli(*command, "--jobs", 2) == alone


@pytest.fixture
def cluster():
    from distributed import LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as started:
        yield started


def test_a_cluster_that_loses_a_worker(cli, small_pieces, cluster):
    """It dies at the worst moment: a result of its own is on the way, and is reported lost."""
    from distributed import Client

    scheduler, victim = cluster.scheduler, cluster.workers[0].worker_address
    gather, killed = scheduler.handlers["gather"], []

    async def gather_and_kill(keys, **options):
        held = set() if killed else {task.key for task in scheduler.workers[victim].has_what}
        answer = await gather(keys=keys, **options)
        if not killed and (own := [client.futures[key] for key in held.intersection(keys)]):
            killed.append(victim)
            await cluster.workers[0].process.process.kill()
            for _ in range(1_000):  # let the news reach the client before the answer does
                if victim not in scheduler.workers and own[0].status != "finished":
                    break
                await asyncio.sleep(0.002)
        return answer

    scheduler.handlers["gather"] = gather_and_kill
    model = rpgt.load(FEED)
    with Client(cluster) as client:
        found = rpgt.sweep(model, AXES, executor=client.get_executor(pure=False))
    assert killed
    assert found.to_pandas().equals(rpgt.sweep(model, AXES).to_pandas())
    command = ("simulate", FEED, "--seed", 2, "--horizon", 50, "--json")
    assert cli(*command, "--scheduler", cluster.scheduler_address).out == cli(*command).out


@pytest.mark.parametrize("lost", ["scheduler", "workers"])
def test_a_lost_cluster(cli, small_pieces, monkeypatch, lost):
    from distributed import LocalCluster

    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None, "silence_logs": 50}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **local) as cluster:
        header = sweep_files._header

        def lose_it(plan):  # on the first piece, with others yet to be sent
            monkeypatch.setattr(executors, "_PATIENCE", 0)
            if lost == "scheduler":
                cluster.close()
            else:
                cluster.sync(cluster.workers[0].close)
            return header(plan)

        monkeypatch.setattr(sweep_files, "_header", lose_it)
        grid = "--vary", "lambda_4=0:1:20000", "--format", "csv"
        outcome = cli("sweep", FEED, *grid, "--scheduler", cluster.scheduler_address)
    assert outcome.status == 2
    assert "the work is unfinished. Start the cluster again" in outcome.err
    assert "Traceback" not in outcome.err


def test_points_above_the_headings_are_not_dropped_in_silence(cli, file):
    points = file("w_1\n0.5\n\nw_1,w_2\n0.6,0.7\n", "points.csv")
    assert "row 2 holds numbers" in cli("sweep", FEED, "--points", points, "-m", "mtsf").err
