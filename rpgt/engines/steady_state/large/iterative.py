"""Iterative solves of the balance equations: GMRES, preconditioned by sweeps and aggregation.

GMRES (Saad and Schultz, 1986) works on each state's relative change, so that rare states keep their
digits.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres, splu

from rpgt.aliases import Array, Indices
from rpgt.engines.steady_state.large.arcs import FAINTEST, Arcs
from rpgt.engines.steady_state.large.refinement import Correct, UnsettledError
from rpgt.progress import tell

_DEPTH = 3
Step = Callable[[Array], Array]
_SWEEPS, _CYCLES, _ROUNDS, _RESTART = 100, 30, 3, 40


class Sweeps:
    """Gauss-Seidel sweeps, forwards and backwards. None subtracts, so all amounts keep digits."""

    def __init__(self, arcs: Arcs) -> None:
        self.arcs = arcs
        self._onward, self._back = _triangles(arcs.matrix)
        diagonal = sparse.diags_array(arcs.leaving, format="csr")
        # SuperLU takes a triangle as it stands, and then solves it in compiled code.
        self._forwards, self._backwards = (
            splu((diagonal - part).T, "NATURAL", diag_pivot_thresh=0, relax=1, panel_size=1)
            for part in (self._onward, self._back)
        )
        self._onward, self._back = self._onward.T, self._back.T

    def forwards(self, given: Array) -> tuple[Array, Array]:
        """Return a change that takes away some of an imbalance, and the imbalance left."""
        change = self._forwards.solve(given)
        return change, self._back @ change

    def backwards(self, given: Array, change: Array) -> Array:
        """Return a better change than `change`, from a backward sweep."""
        return np.asarray(self._backwards.solve(given + self._onward @ change))

    def correction(self, given: Array) -> Array:
        """Return the change from one sweep each way."""
        return self.backwards(given, self._forwards.solve(given))

    def improved(self, x: Array) -> Array:
        """Return amounts that are one sweep each way nearer to the balance."""
        x = self._backwards.solve(self._onward @ self._forwards.solve(self._back @ x))
        return floored(self.arcs, x)


def floored(arcs: Arcs, x: Array) -> Array:
    """Return the amounts normalised, and kept above 0."""
    return np.maximum(arcs.normalised(x), FAINTEST * 1e-20 / arcs.leaving)


def _triangles(matrix: sparse.csr_array) -> list[sparse.csr_array]:
    """Return the arcs that lead to a later state, and those that lead to an earlier one."""
    rows = np.repeat(np.arange(matrix.shape[0], dtype=np.int32), np.diff(matrix.indptr))
    later, parts = matrix.indices > rows, []
    for kept in (later, ~later):
        starts = np.concatenate(([0], np.cumsum(kept)))[matrix.indptr].astype(np.int32)
        entries = matrix.data[kept], matrix.indices[kept], starts
        parts.append(sparse.csr_array(entries, shape=matrix.shape))
    return parts


class Levels:
    """Multilevel aggregation: the states gathered into ever larger groups, at the amounts `x`.

    Sweeps soon balance the states that exchange much, and hardly move the share of a whole group
    that is seldom left. A chain of the groups does that, and so on up to a single group. See Horton
    and Leutenegger, "A multi-level solution algorithm for steady-state Markov chains" (1994).
    """

    def __init__(self, sweeps: Sweeps, x: Array) -> None:
        self._sweeps, self._x = sweeps, x
        self._groups, coarse = _gathered(sweeps.arcs, x)
        self._above = Levels(Sweeps(coarse), np.ones(coarse.size)) if coarse.size > 1 else None
        self._sink = self._groups[sweeps.arcs.outflows(x).argmax()]

    def correction(self, given: Array) -> Array:
        """Return a change that takes away most of an imbalance, from one cycle of all levels."""
        change, left = self._sweeps.forwards(given)
        if self._above:
            gathered = np.asarray(np.bincount(self._groups, left), float)
            # Imbalances add up to 0. The rounding in the busiest group's could swamp the others.
            gathered[self._sink] = 0
            gathered[self._sink] = -gathered.sum()
            factors = self._above.correction(gathered)
            change += self._x * (factors - factors[self._sink])[self._groups]
        return self._sweeps.backwards(given, change)


def improved(sweeps: Sweeps, x: Array) -> Array:
    """Return amounts nearer to the balance, with each group scaled by the chain of groups."""
    x = sweeps.improved(sweeps.improved(x))
    groups, coarse = _gathered(sweeps.arcs, x)
    if coarse.size > 1:
        factors = improved(Sweeps(coarse), np.ones(coarse.size))
        x = floored(sweeps.arcs, x * factors[groups])
    return sweeps.improved(x)


def _gathered(arcs: Arcs, x: Array) -> tuple[Indices, Arcs]:
    """Return each state's group, and the flows between the groups."""
    flows = sparse.csr_array(arcs.matrix * x[:, None])
    flows.data = np.maximum(flows.data, 1e-305)
    groups = _groups(_strongest_neighbours(sparse.csr_array(flows + flows.T)))
    count, whole = int(groups.max()) + 1, flows.tocoo()
    sources, targets = groups[whole.row], groups[whole.col]
    apart = sources != targets
    entries = whole.data[apart], (sources[apart], targets[apart])
    between = sparse.csr_array(entries, shape=(count, count)).tocoo()
    return groups, Arcs(count, between.row, between.col, between.data)


def _strongest_neighbours(exchange: sparse.csr_array) -> Indices:
    """Return the state with which each exchanges most.

    Of equals the first is taken, so that following them ends in a pair and not in a circle.
    """
    starts = exchange.indptr[:-1]
    greatest = np.repeat(np.maximum.reduceat(exchange.data, starts), np.diff(exchange.indptr))
    candidates = np.where(exchange.data == greatest, exchange.indices, len(starts))
    return np.asarray(np.minimum.reduceat(candidates, starts), np.intp)


def _groups(neighbours: Indices) -> Indices:
    """Group each state with its strongest neighbour, in trees that are cut to a few layers."""
    states = np.arange(len(neighbours))
    parents = np.where(neighbours[neighbours] == states, np.minimum(neighbours, states), neighbours)
    depths, ancestors = (parents != states).astype(np.intp), parents
    while (further := depths[ancestors]).any():
        depths, ancestors = depths + further, ancestors[ancestors]
    is_head = (depths % _DEPTH == 0) & (np.bincount(parents, minlength=len(states)) > 0)
    heads = states
    for _ in range(_DEPTH):
        heads = np.where(is_head[heads], heads, parents[heads])
    return np.asarray((np.cumsum(is_head) - 1)[heads])


class _Effort(NamedTuple):
    restarts: int
    finest: float
    """The least share of an error that one correction tries to leave."""


_QUICK = _Effort(2, 1e-13)
_THOROUGH = _Effort(6, 1e-4)
"""Where rates are far apart rounding allows no more, and further corrections do the rest."""


def by_iteration(arcs: Arcs) -> Iterator[tuple[Array, Correct]]:
    """Yield rough solutions: first from sweeps alone, which is quick, then with aggregation."""
    sweeps, x = Sweeps(arcs), floored(arcs, np.eye(1, arcs.size)[0])
    x = _roughly(arcs, x, sweeps.improved, _SWEEPS)
    yield x, _krylov(arcs, x, sweeps.correction, _QUICK)
    for _ in range(_ROUNDS):
        x = _roughly(arcs, x, lambda x: improved(sweeps, x), _CYCLES)
        with suppress(UnsettledError):
            x = floored(arcs, np.maximum(x + _thorough(sweeps, x)(arcs.imbalance(x), 0), x / 1e3))
        yield x, _thorough(sweeps, x)


def _thorough(sweeps: Sweeps, x: Array) -> Correct:
    return _krylov(sweeps.arcs, x, Levels(sweeps, x).correction, _THOROUGH)


def _roughly(arcs: Arcs, x: Array, improved: Step, most: int) -> Array:
    """Repeat a step until every amount, however small, has about its right size."""
    for _ in range(most):
        before, x = x, improved(x)
        ratios = arcs.outflows(x) / arcs.outflows(before)
        tell(f"changing by a factor of {ratios.max() / ratios.min():.3g}")
        if not ratios.max() > 1.1 * ratios.min():
            break
    return x


def _krylov(arcs: Arcs, x: Array, preconditioner: Step, effort: _Effort) -> Correct:
    """Return a correction by GMRES on the estimated error, which a small residual could hide."""
    flows, entering = arcs.outflows(x), arcs.matrix.T
    sizes = flows / arcs.leaving

    def estimated(change: Array) -> Array:
        return np.asarray(preconditioner(change * flows - entering @ (change * sizes)) / sizes)

    operator = LinearOperator((arcs.size, arcs.size), estimated, dtype=float)

    def correct(imbalance: Array, share: float) -> Array:
        if not (size := abs(imbalance / flows).max()):
            return np.zeros(arcs.size)
        given = preconditioner(imbalance / size) / sizes
        if not np.isfinite(given).all():
            raise UnsettledError
        share = min(max(share, effort.finest), 1e-2)
        found, failed = gmres(
            operator, given, rtol=share, restart=_RESTART, maxiter=effort.restarts
        )
        if failed and not abs(estimated(found) - given).max() < 1e-2 * abs(given).max():
            raise UnsettledError
        return np.asarray(found * sizes * size)

    return correct
