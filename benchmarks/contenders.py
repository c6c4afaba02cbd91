"""One contender on one piece of work, in a process of its own. `run.py` starts these.

Each contender is set up first, untimed, and returns the work to time and a way to read its answers.
"""

import json
import os
import resource
import sys
import tempfile
import time
import tomllib
from fractions import Fraction
from itertools import pairwise
from pathlib import Path

import numpy as np
from large_plants import DATA_CENTRE
from rules_in_prism import in_prism

import rpgt
from rpgt.threads import in_threads

BOTH = ["mtsf", "availability"]
FOUR = [*BOTH, "busy", "visits"]
ENOUGH_SECONDS, MOST_REPEATS = 2, 25
MOST_STATES = 2_000_000


def probe(model):
    """A point at which to compare formulas: every parameter different, and none of them zero."""
    return {name: Fraction(k + 3, 41) for k, name in enumerate(model.parameters)}


def clear_caches():
    from sympy.core.cache import clear_cache

    from rpgt.expressions import names, parser

    clear_cache()
    parser._parse_text.cache_clear()
    names.canonical.cache_clear()


def rpgt_fractions(path, method):
    """From the model in memory to reduced and factored fractions on FLINT."""
    import flint

    from rpgt.formulas.forms import Forms

    model = rpgt.load(path)
    point = probe(model)

    def value(closed):
        # Whole numbers only go into these polynomials, so use a ring over the rationals.
        values = [flint.fmpq(*point[v.name].as_integer_ratio()) for v in closed.variables]
        ring = flint.fmpq_mpoly_ctx.from_context(closed.factors[0][0].context())
        parts = [flint.fmpq_mpoly(p, ring)(*values) ** n for p, n in closed.factors]
        return float(closed.scale) * float(np.prod(parts))

    return (
        lambda: Forms(model, max_terms=10**7, method=method).closed(BOTH),
        lambda forms: list(map(value, forms)),
    )


def rpgt_sympy(path, method):
    """From the file to sympy expressions, with all their checks."""
    point = probe(rpgt.load(path))
    return (
        lambda: rpgt.derive(rpgt.load(path), method=method).formulas(BOTH),
        lambda found: [_at(formula, point) for formula in found.values()],
    )


def _at(formula, point):
    import sympy

    return float(formula.xreplace({sympy.Symbol(n): sympy.Rational(v) for n, v in point.items()}))


def storm(path, solver):
    """From a parsed PRISM program to Storm's rational functions."""
    import stormpy
    from stormpy.environments import Environment, EquationSolverType

    from rpgt.formats.prism.writer import prism_text

    model = rpgt.load(path)
    point = probe(model)
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "model.prism")
        file.write_text(prism_text(model, values=False))
        program = stormpy.parse_prism_program(file, prism_compatibility=True)
    asked = stormpy.parse_properties('T=? [F !"up"]; LRA=? ["up"]', program)
    environment = Environment()
    environment.solver().set_linear_equation_solver_type(getattr(EquationSolverType, solver))

    def work():
        built = stormpy.build_model[stormpy.RationalFunction](program, asked)
        results = (
            stormpy.model_checking(built, each, only_initial_states=True, environment=environment)
            for each in asked
        )
        return [result.get_value(built.initial_states[0]) for result in results]

    def value(function):
        number = stormpy.RationalFunctionCoefficient
        return float(
            function.evaluate({v: number(str(point[v.name])) for v in function.gather_variables()})
        )

    return work, lambda found: list(map(value, found))


def rpgt_steady_state(path, size):
    """From the file to the unavailability, with the bound on its error."""
    import rpgt.engines.steady_state.large.balance  # imports are not timed
    import rpgt.studies.solve

    def work():
        model = rpgt.load(path, {"N": size}, max_states=MOST_STATES)
        return rpgt.solve(model, measures=["unavailability"])

    return work, lambda found: [found.measures["unavailability"]]


def storm_steady_state(path, size):
    """From the PRISM file to the same, with Storm's own solver and tolerance."""
    import stormpy

    text = in_prism(path, size)

    def work():
        with tempfile.TemporaryDirectory() as folder:
            file = Path(folder, "model.prism")
            file.write_text(text)
            program = stormpy.parse_prism_program(file, prism_compatibility=True)
        asked = stormpy.parse_properties('LRA=? ["failed"]', program)
        built = stormpy.build_model(program, asked)
        result = stormpy.model_checking(built, asked[0], only_initial_states=True)
        return result.get_value(built.initial_states[0])

    return work, lambda found: [found]


def rpgt_plant(path, *measures):
    """From a plant's file to its measures, with all their checks."""
    import oxidd.bdd  # noqa: F401 - imports are not timed

    import rpgt.studies.solve

    return (
        lambda: rpgt.solve(rpgt.load(path), measures=measures),
        lambda found: list(found.measures.values()),
    )


def repyability_plant(path):
    """From the data centre's file and block diagram to its unavailability and mean up time."""
    from repyability import PerfectReliability, RepairableRBD
    from surpyval import Exponential

    def work():
        units = tomllib.loads(Path(path).read_text())["units"]
        edges = [edge for line in DATA_CENTRE.split(";") for edge in pairwise(line.split())]
        blocks = {name: PerfectReliability for _, name in edges if name != "out"}
        needs = {"chilled": 2}
        for name, unit in units.items():
            rates = (
                Exponential.from_params([float(Fraction(unit[k]))]) for k in ("fails", "repair")
            )
            block = dict(zip(("reliability", "repairability"), rates, strict=True))
            if "count" not in unit:
                blocks[name] = block
                continue
            (before,), needs[name] = (a for a, b in edges if b == name), unit["need"]
            edges.remove((before, name))
            for copy in (f"{name} {k}" for k in range(unit["count"])):
                edges += [(before, copy), (copy, name)]
                blocks[copy] = block
        diagram = RepairableRBD(edges, blocks, k=needs)
        return diagram.mean_unavailability(), diagram.mean_up_time()

    return work, lambda found: list(map(float, found))


def _arcs(model):
    """The states' statuses, and each (source, target, rate) with the rate in sympy."""
    from rpgt.expressions.to_sympy import to_sympy

    diagram = model.diagram()
    arcs = [(each.source, each.target, to_sympy(each.rate)) for each in diagram.transitions]
    return [state.status for state in diagram.states], arcs


def sympy_solve_den(path):
    """From polynomial matrices to a numerator and a denominator, which are not even reduced."""
    import sympy
    from sympy.polys.matrices import DomainMatrix

    model = rpgt.load(path)
    statuses, arcs = _arcs(model)
    size, up = len(statuses), [k for k, status in enumerate(statuses) if status != "failed"]
    generator = sympy.zeros(size)
    for source, target, rate in arcs:
        generator[source, target] += rate
        generator[source, source] -= rate
    balance = generator.T
    balance[0, :] = sympy.ones(1, size)
    systems = [(-generator[up, up], sympy.ones(len(up), 1)), (balance, sympy.eye(size)[:, 0])]
    systems = [
        DomainMatrix.from_Matrix(a.expand()).unify(DomainMatrix.from_Matrix(b)) for a, b in systems
    ]

    def work():
        (times, below), (shares, total) = (a.solve_den(b) for a, b in systems)
        return [(times[0, 0].element, below), (sum(shares[k, 0].element for k in up), total)]

    return work, lambda found: [
        _at(a.as_expr(), probe(model)) / _at(b.as_expr(), probe(model)) for a, b in found
    ]


def _grid(model, points):
    random = np.random.default_rng(1)
    return {name: random.uniform(0.05, 1, int(points)) for name in model.parameters}


def _summary(found):
    return [float(found[name].mean()) for name in FOUR]


def rpgt_grid(path, points):
    """Every parameter differs at every point. Deriving, lambdifying and compiling are timed too."""
    import llvmlite.binding  # noqa: F401 - imports are not timed

    model = rpgt.load(path)
    grid = _grid(model, points)
    return lambda: rpgt.derive(model).lambdify(FOUR)(**grid), _summary


def rpgt_second_call(path, points, way, threads, check="checked"):
    """The whole of a later call of the same function, `compiled` or `plain`, on `one` or `all`."""
    if way == "plain":
        sys.modules["llvmlite"] = None  # as if it were not installed
    else:
        import llvmlite.binding  # noqa: F401 - without it this row would be the plain one
    if threads == "one":
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    model = rpgt.load(path)
    grid = _grid(model, points)
    function = rpgt.derive(model).lambdify(FOUR, check=check == "checked")
    function(**grid)
    return lambda: function(**grid), _summary


def rpgt_scalar_calls(path, calls, check):
    """A loop of calls on one point each, after the first."""
    function = rpgt.derive(rpgt.load(path)).lambdify(FOUR, check=check == "checked")
    function()
    rates = np.linspace(0.05, 1, int(calls)).tolist()
    return lambda: [function(lambda_1=rate) for rate in rates][-1], _summary


def numpy_grid(path, points, threads="one"):
    """Batched `numpy.linalg.solve`, in blocks of the size that suits it best."""
    model = rpgt.load(path)
    grid, (statuses, arcs) = _grid(model, points), _arcs(model)
    size, up = len(statuses), np.flatnonzero(np.array(statuses) != "failed")

    def block(part):
        generator = np.zeros((len(grid["w_1"][part]), size, size))
        for source, target, rate in arcs:
            generator[:, source, target] = grid[rate.name][part]
        exits = generator.sum(axis=2)
        generator[:, range(size), range(size)] = -exits
        times = np.linalg.solve(-generator[:, up[:, None], up], np.ones(len(up)))
        generator[:, :, 0] = 1
        shares = np.linalg.solve(generator.transpose(0, 2, 1), np.eye(size)[0])
        return times[:, 0], shares[:, up].sum(axis=1), 1 - shares[:, 0], shares[:, 0] * exits[:, 0]

    def work():
        parts = [slice(k, k + 1_000) for k in range(0, int(points), 1_000)]
        blocks = in_threads(block, parts, worthwhile=threads == "all")
        return dict(zip(FOUR, map(np.concatenate, zip(*blocks, strict=True)), strict=True))

    return work, _summary


def rpgt_weibull(path, points):
    """A whole sweep, with its cross-check."""
    import scipy.stats  # noqa: F401 - imports are not timed

    model = rpgt.load(path, {"repair": "weibull(shape=2, scale=d)"})
    return lambda: rpgt.sweep(model, {"d": f"1:10:{points}"}), lambda found: [found["mtsf"].mean()]


def rpgt_cut_offs(path, each, count):
    """The break-even revenue from the file, at `count` values of a cost or a rate."""
    import rpgt.studies.break_even.study  # imports are not timed

    values = {each: np.linspace(5, 50, int(count))}
    return (
        lambda: rpgt.break_even(rpgt.load(path), "profit", "C_0", each=values),
        lambda found: [found.rows[0].value],
    )


def main(name, *arguments):
    work, answers = globals()[name](*arguments)
    clear_caches()
    print("\nready", flush=True)
    seconds = []
    # Storm keeps what it has factored for as long as its process lives, so it runs once.
    repeats = 1 if name.startswith("storm") else MOST_REPEATS
    while sum(seconds) < ENOUGH_SECONDS and len(seconds) < repeats:
        found = None
        clear_caches()
        start = time.perf_counter()
        found = work()
        seconds.append(time.perf_counter() - start)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print("\ntimed", flush=True)
    print(
        json.dumps({"seconds": float(np.median(seconds)), "mib": peak, "answers": answers(found)})
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
