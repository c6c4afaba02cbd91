"""Time rpgt beside its peers in one run, check that they agree, and print the ratios.

    python benchmarks/run.py [--limit SECONDS] [PART ...]

Needs Linux, `scram`, and the extras `peers` and `fast`. Exits with 1 if any two answers disagree.
"""

import argparse
import compileall
import functools
import itertools
import json
import math
import os
import random
import re
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path
from typing import NamedTuple

import large_plants

HERE = Path(__file__).parent
EXAMPLES, MODELS = HERE.parent / "examples", HERE / "models"
WARM = EXAMPLES / "warm-standby.toml"
COLD, QUEUE = EXAMPLES / "cold-standby.toml", MODELS / "fixed-service-queue.toml"
RPGT = [sys.executable, "-m", "rpgt"]
METHODS = {"rpgt": "RPGT, confirmed", "elimination": "elimination"}
PUBLISHED = ("feed-plant", "warm-standby", "erlang-queue", "machine-repair", "phased-mission")
FEW_CIRCUITS = ("feed-plant", "warm-standby", "priority-4-2")


class Timing(NamedTuple):
    seconds: float
    mib: float = 0
    answers: tuple = ()
    timed_out: bool = False

    def __str__(self):
        text = f"{1000 * self.seconds:.3g} ms" if self.seconds < 1 else f"{self.seconds:.3g} s"
        return f"time-out at {text}" if self.timed_out else text


def contend(limit, *arguments):
    """The limit applies to the timed work alone, not to imports or to reading the answers."""
    command = [sys.executable, HERE / "contenders.py", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        timer, lines = threading.Timer(limit, process.kill), []
        for line in process.stdout:
            lines.append(line)
            if line == "ready\n":
                timer.start()
            elif line == "timed\n":
                timer.cancel()
        expired = timer.finished.is_set() and "timed\n" not in lines
        timer.cancel()
    if expired:
        return Timing(limit, timed_out=True)
    if process.returncode:
        sys.exit(f"{arguments} failed")
    return Timing(**json.loads(lines[-1]))


def versus(ours, peer):
    """The peer's time, and how many times ours that is."""
    if not all(
        math.isclose(a, b, rel_tol=1e-9) for a, b in zip(ours.answers, peer.answers, strict=False)
    ):
        sys.exit(f"The answers disagree: {ours.answers} against {peer.answers}")
    ratio = peer.seconds / ours.seconds
    times = f"{ratio:,.0f}" if ratio > 10 else f"{ratio:.2g}"
    return f"{peer} ({'over ' * peer.timed_out}{times}×)"


def whole_process(command):
    with tempfile.TemporaryFile("w+") as output:
        start = time.perf_counter()
        process = subprocess.Popen(command, stdout=output)
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - start, status
        if status:
            sys.exit(f"{command} failed")
        output.seek(0)
        return Timing(seconds, usage.ru_maxrss / 1024), output.read()


def with_imports(name, *arguments):
    """A contender's work done once, in a new process."""
    work = f"contenders.{name}(*sys.argv[2:])[0]()"
    code = f"import sys; sys.path.insert(0, sys.argv[1]); import contenders; {work}"
    command = [sys.executable, "-c", code, HERE, *arguments]
    return sorted(whole_process(command)[0] for _ in range(3))[1]


def header(*cells):
    print(f"\n| {' | '.join(cells)} |\n|{'---|' * len(cells)}")


def row(*cells):
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def formulas(limit):
    header(
        "MTSF and availability as reduced fractions",
        "Method",
        "rpgt",
        "Peak memory",
        "Storm",
        "sympy",
    )
    paths = [EXAMPLES / f"{name}.toml" for name in PUBLISHED if name != "phased-mission"]
    for path in paths + [MODELS / f"priority-{size}.toml" for size in ("4-2", "5-2", "4-3", "5-3")]:
        storms = [contend(limit, "storm", path, solver) for solver in ("ELIMINATION", "EIGEN")]
        peers = min(storms), contend(limit, "sympy_solve_den", path)
        works = [(path.stem, "rpgt_fractions")]
        works += [("the same, from the file to sympy", "rpgt_sympy")] * (path == WARM)
        methods = ("rpgt", "elimination") if path.stem in FEW_CIRCUITS else ("elimination",)
        for (name, work), method in itertools.product(works, methods):
            ours = contend(10 * limit, work, path, method)
            ratios = (versus(ours, peer) for peer in peers)
            row(name, METHODS[method], ours, f"{ours.mib:.0f} MiB", *ratios)


def large(limit):
    """Storm stops at its own tolerance, so its distance from our value is shown, not judged."""
    header("Unavailability", "States", "rpgt", "Peak memory", "Storm", "Storm's value is off by")
    for name, size, states in (
        ("four-lines", 9, 10**4),
        ("four-lines", 17, 18**4),
        ("four-lines", 31, 32**4),
        ("stiff-banks", 15, 16**4),
        ("shocks", 99, 100**2),
    ):
        path = MODELS / f"{name}.toml"
        ours, peer = (
            contend(6 * limit, f"{by}_steady_state", path, size) for by in ("rpgt", "storm")
        )
        off = "" if peer.timed_out else f"{abs(peer.answers[0] / ours.answers[0] - 1):.0e}"
        storm = versus(ours, peer._replace(answers=()))
        row(name, f"{states:,}", ours, f"{ours.mib:.0f} MiB", storm, off)


def by_parts(limit):
    header("A plant by its parts", "rpgt", "Peak memory", "Beside")
    centre = MODELS / "data-centre.toml"
    ours = contend(limit, "rpgt_plant", centre, "unavailability", "mtbf")
    peer = versus(ours, contend(limit, "repyability_plant", centre))
    row("The data centre, 37 items", ours, f"{ours.mib:.0f} MiB", f"RePyability: {peer}")
    ours = with_imports("rpgt_plant", centre, "unavailability", "mtbf")
    peer = versus(ours, with_imports("repyability_plant", centre))
    row("The same, whole process", ours, f"{ours.mib:.0f} MiB", f"RePyability: {peer}")
    with tempfile.TemporaryDirectory() as folder:
        model, tree = Path(folder, "plant.toml"), Path(folder, "tree.xml")
        model.write_text(large_plants.tree_as_model())
        tree.write_text(large_plants.tree_for_scram())
        ours = contend(limit, "rpgt_plant", model, "unavailability")
        command = ["scram", "--bdd", "--probability", "true", "-l", "1", tree]
        scram, report = sorted(whole_process(command) for _ in range(5))[2]
        theirs = float(re.search(r'<sum-of-products[^>]* probability="([^"]+)"', report)[1])
        if not math.isclose(ours.answers[0], theirs, rel_tol=1e-5):  # it prints six digits
            sys.exit(f"The answers disagree: {ours.answers[0]} against {theirs}")
        row(
            "A fault tree of 500 units",
            ours,
            f"{ours.mib:.0f} MiB",
            f"SCRAM: {versus(ours, scram)}",
        )
        before = None
        for count in (10, 100, 1_000):
            model.write_text(large_plants.in_series(count))
            ours = contend(limit, "rpgt_plant", model, "unavailability")
            growth = f"{ours.seconds / before.seconds:.2g} times the row above" if before else ""
            row(f"{count:,} standby pairs in series", before := ours, f"{ours.mib:.0f} MiB", growth)
        model.write_text(large_plants.in_series(50))
        imports = [sys.executable, "-c", "import sympy, networkx"]
        both = [*RPGT, "derive", model, "--measure", "availability"], imports
        rounds = [[whole_process(each)[0] for each in both] for _ in range(7)]
        ours, peer = (sorted(times)[3] for times in zip(*rounds, strict=True))
        beside = f"{ours.seconds / peer.seconds:.2g} times the import of sympy and networkx"
        row("The formula of 50 such pairs, whole process", ours, f"{ours.mib:.0f} MiB", beside)


def grids(limit):
    header("Four measures of the warm standby", "rpgt", "Batched numpy")
    for points in (100, 10_000, 100_000, 1_000_000, 10_000_000):
        ours = contend(limit, "rpgt_grid", WARM, points)
        row(
            f"{points:,} points", ours, versus(ours, contend(2 * limit, "numpy_grid", WARM, points))
        )
    header("A million points, second call", "Compiled", "Plain", "Batched numpy")
    for threads, name in (("one", "One thread each"), ("all", "All threads each")):
        ours, plain = (
            contend(limit, "rpgt_second_call", WARM, 10**6, way, threads)
            for way in ("compiled", "plain")
        )
        peer = contend(limit, "numpy_grid", WARM, 10**6, threads)
        row(name, ours, versus(ours, plain), versus(ours, peer))
    header("The cross-check of lambdify", "Checked", "Unchecked")
    for name, *work in (
        ("A million points, second call, one thread", "rpgt_second_call", 10**6, "compiled", "one"),
        ("The same on all threads", "rpgt_second_call", 10**6, "compiled", "all"),
        ("200 calls on one point", "rpgt_scalar_calls", 200),
    ):
        ours, unchecked = (
            contend(limit, work[0], WARM, *work[1:], check) for check in ("checked", "unchecked")
        )
        row(name, ours, versus(ours, unchecked))
    header("Sweep of the cold standby with Weibull repair", "rpgt")
    for points in (10_000, 100_000):
        row(
            f"{points:,} points",
            contend(limit, "rpgt_weibull", EXAMPLES / "cold-standby.toml", points),
        )


def commands(_limit, repeats):
    header("Whole process", "Time", "Ratio to the first")
    folder = tempfile.TemporaryDirectory()
    report = Path(folder.name, "report.html")
    work = {
        '`python -c "import sympy, networkx"`': [sys.executable, "-c", "import sympy, networkx"],
        "`rpgt solve` on the warm standby": [*RPGT, "solve", WARM],
        "`rpgt --help`": [*RPGT, "--help"],
        "`rpgt solve` on priority-9-4": [*RPGT, "solve", MODELS / "priority-9-4.toml"],
        "`rpgt derive` on priority-9-4, to its steps": [
            *RPGT,
            "derive",
            MODELS / "priority-9-4.toml",
        ],
        "`rpgt solve` on a fixed-service queue of 100": [*RPGT, "solve", QUEUE, "--set", "K=100"],
        "`rpgt solve` on the cold standby at 101 times": [
            *RPGT,
            "solve",
            COLD,
            "--time",
            "0:100:101",
        ],
    }
    for name in PUBLISHED:
        model = EXAMPLES / f"{name}.toml"
        work[f"`rpgt report` on {name}, to HTML"] = [*RPGT, "report", model, "-o", report]
    with folder:
        rounds = [
            [whole_process(each)[0].seconds for each in work.values()] for _ in range(repeats)
        ]
    medians = list(map(statistics.median, zip(*rounds, strict=True)))
    for name, seconds in zip(work, medians, strict=True):
        row(name, Timing(seconds), f"{seconds / medians[0]:.2f}")


def cutoffs(limit):
    header("Break-even revenue of the phased mission", "One cut-off point", "100 of them")
    mission = EXAMPLES / "phased-mission.toml"
    for kind, name in (("a cost", "C_4"), ("a repair rate", "alpha_3")):
        command = [*RPGT, "break-even", mission, "--parameter", "C_0"]
        both = [*command, "--set", f"{name}=5"], [*command, "--each", f"{name}=5:50:100"]
        rounds = [[whole_process(each)[0].seconds for each in both] for _ in range(7)]
        one, many = (Timing(statistics.median(times)) for times in zip(*rounds, strict=True))
        row(f"For each value of {kind}, whole process", one, versus(one, many))
        one, many = (contend(limit, "rpgt_cut_offs", mission, name, count) for count in (1, 100))
        row("The same, from the file and without imports", one, versus(one, many))


def page(_limit):
    from in_browser import edit_times, open_page, slider_times

    header("The warm standby in the page", "Median", "Slowest")
    with open_page(WARM) as opened:
        for name, times in (
            (
                "From a changed value to the new numbers",
                edit_times(opened, "Value of lambda_1", "0.{}"),
            ),
            (
                "From a changed rate to the new numbers",
                edit_times(opened, "Rate of 0 to 1", "0.{}*lambda_3"),
            ),
            ("From a slider's move to the new numbers", slider_times(opened, "lambda_2")),
        ):
            row(name, Timing(statistics.median(times)), Timing(max(times)))


def growth(_limit):
    header("Growth, whole process", "Time", "Peak memory")
    for size in (2_500, 25_000):
        timing, text = whole_process(
            [*RPGT, "solve", EXAMPLES / "erlang-queue.toml", "--set", f"N={size}", "--json"]
        )
        length = json.loads(text)["measures"]["queue_length"]
        row(
            f"Erlang queue, {4 * size:,} states: queue_length {length:.15g}",
            timing,
            f"{timing.mib:.0f} MiB",
        )
    for kind, count in itertools.product(("CSV", "Parquet"), (1_000, 10_000)):
        with tempfile.TemporaryDirectory() as folder:
            axes = ["--vary", f"lambda_1=0.01:0.5:{count}", "--vary", "w_1=0.1:2:1000"]
            timing, _ = whole_process(
                [*RPGT, "sweep", WARM, *axes, "-o", Path(folder, f"sweep.{kind.lower()}")]
            )
        row(
            f"Sweep of the warm standby to {kind}, {1_000 * count:,} points",
            timing,
            f"{timing.mib:.0f} MiB",
        )


def data(_limit):
    header("`rpgt fit`, all seven distributions, whole process", "Time", "Peak memory")
    draw = random.Random(1)
    for size, watched in ((100, 400), (10**6, math.inf), (10**6, 400)):
        with tempfile.TemporaryDirectory() as folder:
            log = Path(folder, "log.csv")
            with log.open("w") as file:
                file.write("time,ended\n")
                for _ in range(size):
                    life, end = draw.weibullvariate(150, 1.7), watched * (1 - draw.random())
                    file.write(f"{min(life, end)!r},{'yes' if life <= end else 'no'}\n")
            timing, text = whole_process([*RPGT, "fit", log, "--json"])
        if size > 100 and abs(json.loads(text)["fits"][0]["arguments"]["shape"] - 1.7) > 0.01:
            sys.exit("The fit missed the distribution that made the log")
        cut = ", a third censored" if watched < math.inf else ""
        row(f"{size:,} distinct times{cut}", timing, f"{timing.mib:.0f} MiB")


def main():
    every = formulas, large, by_parts, grids, commands, cutoffs, page, growth, data
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(parts)}")
    parser.add_argument("--limit", type=float, default=30, help="seconds allowed to each peer")
    parser.add_argument("--rounds", type=int, default=15, help="runs of each whole command")
    options = parser.parse_args()
    parts["commands"] = functools.partial(commands, repeats=options.rounds)
    if unknown := set(options.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()}")
    # pip compiles the peers as it installs them, but not an editable checkout.
    compileall.compile_dir(HERE.parent / "rpgt", quiet=1)
    for name in options.parts or parts:
        parts[name](options.limit)


if __name__ == "__main__":
    main()
