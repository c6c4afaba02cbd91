"""The integrals of a period whose clocks start together, and outlive one another.

All have the age t. The probability of state k is wₖ(t) times the survivals of the clocks that run
there, where w′ = w·A(t). A holds the exponential rates and the densities, each times the survivals
of the clocks that its transition stops. That is solved forwards, by a polynomial on each panel
(discontinuous Galerkin), which damps fast rates as they are damped in truth.
"""

from collections.abc import Callable, Iterable

import numpy as np
from numpy.polynomial import legendre

from rpgt.aliases import Array
from rpgt.formulas.quadrature.double_exponential import Clocks, Value, Values, refuse_ties
from rpgt.model.chain import Key, Period

_ORDER, _HALVINGS, _BLOCK = 12, 7, 2_000_000
_NODES, _WEIGHTS = legendre.leggauss(_ORDER)
_BASIS = np.linalg.inv(legendre.legvander(_NODES, _ORDER - 1))
_AT_START, _AT_END = legendre.legval([-1.0, 1.0], _BASIS).T
_STIFFNESS = (
    np.outer(_AT_END, _AT_END) - legendre.legval(_NODES, legendre.legder(_BASIS)) * _WEIGHTS
)


def outliving_totals(period: Period, distributions: Clocks, value: Value) -> dict[Key, Array]:
    """Return the period's integrals by state and clock, solving at one point after another."""
    exprs = period.expressions(distributions)
    points = np.stack(np.broadcast_arrays(*map(value, exprs)), axis=1)
    with np.errstate(all="ignore"):
        each = (dict(zip(exprs, point, strict=True)) for point in points)
        found = [_Solver(period, distributions, values).totals() for values in each]
    return dict(zip(period.keys, np.transpose(found), strict=True))


class _Solver:
    def __init__(self, period: Period, distributions: Clocks, values: Values) -> None:
        self._period, self._values = period, values
        self._position = {state: k for k, state in enumerate(period.states)}
        self._kind = np.result_type(*values.values(), float)
        running = ((c, distributions[c]) for c in period.clocks)
        self._shapes = {
            c: d.family.on_arrays(*(values[a][None] for a in d.for_floats)) for c, d in running
        }
        refuse_ties(period.clocks, list(self._shapes.values()))
        self._exits = np.zeros(len(period.states), self._kind)
        for transition in (m for m in (*period.inner, *period.leaving) if not m.clock):
            self._exits[self._position[transition.source]] += values[transition.rate]

    def totals(self) -> Array:
        edges = self._refined(self._first_edges())
        before = self._totals_on(edges)
        for _ in range(_HALVINGS):
            edges = np.sort(np.concatenate([edges, (edges[1:] + edges[:-1]) / 2]))
            found = self._totals_on(edges)
            if np.all(abs(found - before) <= 1e-11 * abs(found) + 1e-60):
                by_key = dict(zip(self._period.keys, found, strict=True))
                leaving = self._period.leaving
                ends = (by_key[m.source, m.clock] * self._values[m.rate] for m in leaving)
                if abs(sum(ends) - 1) < 1e-10:
                    return np.where(found.real < 0, -found, found)  # the faintest may have no sign
            before = found
        raise self._period.too_extreme()

    def _first_edges(self) -> Array:
        """Return panel edges that grow fourfold from 0, and from each kink if a rate is fast."""
        shapes, pace = self._shapes.values(), abs(self._exits).max()
        marks = np.concatenate([mark for shape in shapes for mark in shape.landmarks])
        # A derivative may move a kink away from 0.
        marks, at_zero = marks[marks.real > 0], marks[marks.real == 0]
        shortest = min(marks.real.min(), 1 / pace if pace else np.inf)
        ladder = shortest * 4.0 ** np.arange(-450 if any(s.singular for s in shapes) else -30, 200)
        alive = np.max([abs(shape.survival(ladder)) for shape in shapes], axis=0)
        needed = np.concatenate([[True], alive[:-1] > 1e-80])
        mass = self._mass(ladder) / self._mass(np.array([shortest]))
        needed &= (ladder > 1e-18 * shortest) | (mass > 1e-18)
        layers = [m + ladder[(ladder * pace > 0.5) & (ladder < m.real)] for m in marks]
        edges = np.concatenate([[0], ladder[needed], marks, *layers])
        # Where a derivative moves a kink, no other edge may sit on it.
        return np.unique(np.concatenate([edges[~np.isin(edges.real, marks.real)], marks, at_zero]))

    def _mass(self, times: Array) -> Array:
        return np.asarray(sum(abs(self._density(c, times)) * times for c in self._shapes))

    def _refined(self, edges: Array) -> Array:
        """Halve each panel that misses some of a distribution's mass, as at a narrow peak."""
        for _ in range(60):
            times, weights = _quadrature(edges)
            rough = np.zeros(len(times), bool)
            for clock, shape in self._shapes.items():
                if shape.density:
                    alive = np.where(edges == 0, 1, shape.survival(edges))
                    mass = (self._density(clock, times) * weights).sum(axis=1)
                    rough |= abs((mass + np.diff(alive)).real) > 1e-13
            if not rough.any() or len(edges) > 2_000:
                break
            edges = np.unique(np.concatenate([edges, ((edges[1:] + edges[:-1]) / 2)[rough]]))
        return edges

    def _density(self, clock: str, times: Array) -> Array:
        density = self._shapes[clock].density
        return np.nan_to_num(density(times)) if density else np.zeros(times.shape)

    def _alive(self, clocks: Iterable[str], times: Array) -> Array:
        product = np.ones(times.shape, self._kind)
        for clock in clocks:
            product = product * np.nan_to_num(self._shapes[clock].survival(times))
        return product

    def _transitions(self, times: Array, firing: Callable[[str | None], Array | float]) -> Array:
        """Return A(t). `firing` gives each clock's density, and 1 for exponential transitions."""
        size = len(self._position)
        matrix = np.zeros((*times.shape, size, size), self._kind)
        for transition in self._period.inner:
            rate = self._values[transition.rate] * firing(transition.clock)
            ends = self._position[transition.source], self._position[transition.target]
            stopped = self._period.dropped(transition)
            matrix[..., ends[0], ends[1]] += rate * self._alive(stopped, times)
        staying = np.diag(self._exits) * np.asarray(firing(None))[..., None, None]
        return np.asarray(matrix - staying)

    def _counted(self, times: Array, firing: Callable[[str | None], Array | float]) -> Array:
        """Return what a w of 1 adds to each total."""
        period = self._period
        others = ([c for c in period.clocks_in(k) if c != clock] for k, clock in period.keys)
        pairs = zip(period.keys, others, strict=True)
        return np.stack([firing(c) * self._alive(rest, times) for (_, c), rest in pairs], axis=-1)

    def _totals_on(self, edges: Array) -> Array:
        times, weights = _quadrature(edges)
        densities: dict[str | None, Array] = {c: self._density(c, times) for c in self._shapes}
        densities[None] = np.ones(times.shape)
        inside = _propagators(self._transitions(times, densities.__getitem__), weights)
        across = np.einsum("q,pqij->pij", _AT_END, inside)
        columns = [self._position[state] for state, _ in self._period.keys]
        fixed = {s.landmarks[0].item(): c for c, s in self._shapes.items() if not s.density}
        w, totals = np.eye(len(self._position), dtype=self._kind)[0], np.zeros(len(columns))
        starts = np.empty((len(times), len(w)), self._kind)
        for panel, end in enumerate(edges[1:].tolist()):
            starts[panel], w = w, w @ across[panel]
            if clock := fixed.get(end):
                moment, firing = np.array([end]), _only(clock)
                totals = totals + w[columns] * self._counted(moment, firing)[0]
                w = w + w @ self._transitions(moment, firing)[0]
        at_nodes = np.einsum("pi,pqij->pqj", starts, inside)[..., columns]
        counted = self._counted(times, densities.__getitem__)
        return np.asarray(totals + np.einsum("pq,pqk,pqk->k", weights, at_nodes, counted))


def _only(clock: str) -> Callable[[str | None], float]:
    return lambda other: float(other == clock)


def _quadrature(edges: Array) -> tuple[Array, Array]:
    """Return the Gauss–Legendre nodes and their weights, by panel."""
    half = np.diff(edges)[:, None] / 2
    return edges[:-1, None] + half * (1 + _NODES), half * _WEIGHTS


def _propagators(matrices: Array, weights: Array) -> Array:
    """Return, by panel and node, the matrix that takes w at the panel's start to w there."""
    panels, _, size, _ = matrices.shape
    identity, found = np.eye(size), []
    for part in np.array_split(np.arange(panels), 1 + panels * (_ORDER * size) ** 2 // _BLOCK):
        flows = np.einsum("pq,pqij,qr->pqjri", weights[part], matrices[part], np.eye(_ORDER))
        system = np.kron(_STIFFNESS, identity) - flows.reshape(len(part), *[_ORDER * size] * 2)
        given = np.broadcast_to(np.kron(_AT_START[:, None], identity), (*system.shape[:2], size))
        found.append(np.linalg.solve(system, given).reshape(-1, _ORDER, size, size))
    return np.concatenate(found).swapaxes(2, 3)
