"""The check on `products`: Padé approximants to the matrix exponential.

The generator is bordered by what is earned, A = [[Q, W], [0, 0]], so that exp(At) holds integrals
(Van Loan, "Computing integrals involving the matrix exponential", 1978).
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from fractions import Fraction
from functools import cache, partial

import numpy as np
import scipy  # which loads its slow `linalg` only if this method is taken
from scipy import sparse

from rpgt import limits
from rpgt.aliases import Array
from rpgt.engines.transient.problem import SAME_INSTANT, Curves, Problem, too_fine
from rpgt.errors import LimitError
from rpgt.expressions.parser import exact
from rpgt.progress import tell
from rpgt.threads import interruptibly

_VECTORS = 30
_MOST_WORK = 6e10
_MOST_GROWTH = 100
"""The basis is only nearly orthogonal. Large coefficients would cancel, and so round badly."""
DENSE_STATES, MOST_DENSE_STATES = 500, 2_500
_KRYLOV_WORK, _KRYLOV_JUMPS = 3e8, 3_000
"""Past both of these, it is worth factoring the generator, if its factors stay sparse."""
_MOST_STEPS, _MOST_SOLVING = 4_096, 2e9
_Node = tuple[Fraction, str | None]
"""The time that remains, and the clock that has just started."""


def krylov_steps(
    matrix: sparse.csr_array, start: Array, times: Array, defect: float
) -> Iterator[tuple[Array, Array]]:
    """Yield x and its integral at each of the rising times, where x′ = matrix·x keeps its sum.

    It uses Padé approximants on Krylov subspaces (Saad, 1992), and factors nothing. A step lasts
    while the projected solution obeys the full equations to within `defect`. A Markov chain never
    widens a difference in the 1-norm, so the error is at most the defect times the time.
    """
    x, spent, reached, work = start, np.zeros(len(start)), 0.0, 0.0
    basis = np.empty((_VECTORS + 1, len(start)))
    tick = 0.25 / (abs(matrix.diagonal()).max() or 1)
    for time in times:
        left = time - reached
        while left > 0 and abs(matrix @ x).sum() > defect:
            tell(f"checking the transient values, at t = {time - left:.4g} of {times[-1]:g}")
            if (work := work + _VECTORS * (matrix.nnz + 5_000)) > _MOST_WORK:
                raise LimitError("the Krylov steps are too many.")
            norm = np.linalg.norm(x)
            basis[0] = x / norm
            small, leak = _projected(matrix, basis)
            step, weights = _longest_step(small, tick, left, norm * leak / (defect / 10))
            x, within = norm * weights.reshape(2, -1) @ basis[: len(small)]
            x, spent, left = x * (start.sum() / x.sum()), spent + within, left - step
        spent, reached = spent + left * x, time  # standing still is now within the defect
        yield x, spent


def _projected(matrix: sparse.csr_array, basis: Array) -> tuple[Array, float]:
    """Fill in a basis by Arnoldi's method. Return the matrix in it, and the 1-norm left over."""
    small = np.zeros((_VECTORS + 1, _VECTORS))
    for k in range(_VECTORS):
        vector, earlier = matrix @ basis[k], basis[: k + 1]
        small[: k + 1, k] = earlier @ vector
        vector -= small[: k + 1, k] @ earlier
        small[k + 1, k] = np.linalg.norm(vector)
        if small[k + 1, k] < 1e-100:
            break
        np.divide(vector, small[k + 1, k], out=basis[k + 1])
    return small[: k + 1, : k + 1], float(abs(vector).sum())


def _longest_step(small: Array, tick: float, left: float, leak: float) -> tuple[float, Array]:
    """Return the longest step allowed, and the coefficients of x and then of its integral.

    `leak` is the defect for each unit of the last coefficient, as a share of what is allowed.
    """
    size = len(small)
    bordered = np.block([[small, 0 * small], [np.eye(size), 0 * small]])
    step, weights = 0.0, np.eye(2 * size)[0]
    for _ in range(16):
        onward = scipy.linalg.expm(bordered * tick)
        for _ in range(16):
            is_last = step + tick >= left
            after = (scipy.linalg.expm(bordered * (left - step)) if is_last else onward) @ weights
            if not (abs(after[size - 1]) * leak <= 1 and abs(after[:size]).sum() < _MOST_GROWTH):
                if not step:
                    raise LimitError("the Krylov steps are too short.")
                return step, weights
            if is_last:
                return left, after
            step, weights = step + tick, after
        tick *= 2
    return step, weights


def _bordered(problem: Problem, columns: int) -> sparse.csr_array:
    """Return the generator, bordered by what the first `columns` earn."""
    generator = problem.rates - sparse.diags_array(problem.rates.sum(axis=1))
    earned, nothing = problem.earned()[:, :columns], sparse.csr_array((columns, columns))
    return sparse.block_array([[generator, earned], [None, nothing]], format="csr")


def approximated(problem: Problem) -> Curves:
    """Return the values at a few of the times, worked from the last instant back to the first."""
    if problem.size > DENSE_STATES and not problem.chain.periods:
        return _sparsely(problem)
    size, columns = problem.size, problem.checked_columns
    bordered = _bordered(problem, columns).toarray()
    exponential = cache(lambda time: _exponential(bordered, size, float(time)))
    now, so_far = problem.unchecked(), problem.unchecked()
    for k in problem.sampled(3 if size <= DENSE_STATES else 1):
        values = _worth(problem, exact(problem.times[k]), bordered, exponential)
        now[k, :columns], so_far[k, :columns] = np.split(problem.initial @ values[:size], 2)
    return Curves(now, so_far, (1e-120, 1e-120))


def _exponential(bordered: Array, size: int, time: float) -> Array:
    """Return exp(At) by scaling and squaring scipy's Padé approximant, with rows that sum to 1."""
    halvings = 12 + max(0, math.frexp(abs(bordered[:size, :size]).max() * time)[1])
    matrix: Array = scipy.linalg.expm(bordered * math.ldexp(time, -halvings))
    matrix[:size, :size] = matrix[:size, :size].clip(min=0)
    for _ in range(halvings):
        matrix = matrix @ matrix
        matrix[abs(matrix) < 1e-150] = 0  # products of these are subnormal, and very slow
        matrix[:size] /= matrix[:size, :size].sum(axis=1, keepdims=True)
        matrix[size:] = np.eye(len(matrix))[size:]
    return matrix


def _worth(
    problem: Problem, time: Fraction, bordered: Array, exponential: Callable[[Fraction], Array]
) -> Array:
    """Return, by state at time 0, each column's value at `time` and then each one's integral."""
    size, columns, lives = problem.size, problem.checked_columns, problem.fixed_times
    at_the_end = np.hstack([bordered[:, size:], np.eye(len(bordered))[:, size:]])
    masks = {c: np.pad(m, (0, columns))[:, None] for c, m in problem.first_to_fire.items()}
    firings = {clock: _firing(problem, clock) for clock in masks}

    def started(states: Array) -> list[str | None]:
        return [c for c, mask in problem.first_to_fire.items() if states[mask].any()] or [None]

    following = {c: started(problem.first_to_fire[c] @ problem.branches(c)) for c in masks}
    onward: dict[_Node, list[_Node]] = {}
    pending = first = [(time, clock) for clock in started(problem.initial)]
    while pending:
        for left, clock in pending:
            if clock and clock in following[clock] and left > 4 * limits.INSTANTS * lives[clock]:
                raise too_fine(float(time))  # it starts itself again, and alone passes the limit
            fires = clock and float(lives[clock] - left) <= SAME_INSTANT * time
            onward[left, clock] = (
                [(left - lives[clock], c) for c in following[clock]] if clock and fires else []
            )
        pending = list({node for done in pending for node in onward[done] if node not in onward})
        if len(onward) > 4 * limits.INSTANTS:
            raise too_fine(float(time))
    worth: dict[_Node, Array] = {}

    def joined(nodes: list[_Node]) -> Array:
        """Take each clock's states from its own node. Those with no clock are alike in all."""
        whole = worth[nodes[0]]
        for node in nodes[1:]:
            whole = np.where(masks[node[1] or ""], worth[node], whole)
        return whole

    for left, clock in sorted(onward, key=lambda node: node[0]):
        if clock and (nodes := onward[left, clock]):
            worth[left, clock] = exponential(lives[clock]) @ (firings[clock] @ joined(nodes))
        else:
            worth[left, clock] = exponential(max(left, Fraction(0))) @ at_the_end
    return joined(first)


def _firing(problem: Problem, clock: str) -> Array:
    """Return the bordered matrix of what a clock's firing does."""
    size, fires = problem.size, problem.first_to_fire[clock]
    matrix = np.eye(size + problem.checked_columns)
    moved = sparse.hstack([problem.branches(clock), problem.earned(clock)]).toarray()
    matrix[:size][fires] = moved[fires, : len(matrix)]
    return matrix


def _sparsely(problem: Problem) -> Curves:
    """Return a few values of a large chain with no clock. Their error is absolute."""
    rates, time = problem.rates_reached, problem.times[-1]
    generator = sparse.csr_array((rates - sparse.diags_array(rates.sum(axis=1))).T)
    start, stiffness = problem.initial[problem.reached], abs(generator.diagonal()).max() * time
    if _worth_factoring(rates, stiffness):
        with suppress(LimitError):
            slack = 1e-10 + 1e-15 * stiffness
            return _curves(problem, {-1: _factored(problem, generator * time, start, slack)}, slack)
    sampled, slack = problem.sampled(3), 1e-12 + 1e-14 * stiffness
    found = krylov_steps(generator, start, problem.times[sampled], start.sum() * slack / time)
    by_time = {k: problem.spread(np.array(pair)) for k, pair in zip(sampled, found, strict=True)}
    return _curves(problem, by_time, slack)


def _worth_factoring(rates: sparse.csr_array, stiffness: float) -> bool:
    """Tell whether sparse LU would be quicker than Krylov steps."""
    from rpgt.engines.steady_state.large.direct import is_narrow, width  # slow to import

    size = rates.shape[0]
    if stiffness < _KRYLOV_JUMPS or stiffness * (rates.nnz + size + 5_000) < _KRYLOV_WORK:
        return False
    return size <= MOST_DENSE_STATES or is_narrow(width(rates), size)


def _curves(problem: Problem, by_time: dict[int, Array], slack: float) -> Curves:
    """Return curves from a row of values, and one of the rewards' integrals, for some times."""
    now, so_far, count = problem.unchecked(), problem.unchecked(), len(problem.rewards)
    for k, (values, integrals) in by_time.items():
        now[k], so_far[k, :count] = values, integrals[:count]
    largest = np.ones(problem.columns)
    largest[:count] = abs(problem.per_time).max(axis=0).toarray().ravel()
    return Curves(now, so_far, (slack * largest, slack * largest * problem.times[-1]))


def _factored(problem: Problem, generator: sparse.csr_array, start: Array, slack: float) -> Array:
    """Return the values and integrals at the last time, which `generator` is multiplied by."""
    size, count = len(start), len(problem.rewards)
    earned, nothing = problem.per_time.T * problem.times[-1], sparse.csr_array((count, count))
    matrix = sparse.block_array([[generator, None], [earned, nothing]], format="csc")
    end = _by_pade_steps(matrix, np.pad(start, (0, count)), size, slack)
    integrals = np.pad(end[size:], (0, problem.columns - count))
    return np.array([problem.spread(end[None, :size])[0], integrals])


def _by_pade_steps(matrix: sparse.csc_array, start: Array, size: int, slack: float) -> Array:
    """Return exp(matrix)·start by steps of the [5/6] Padé approximant, which damps stiff rates."""
    from scipy.sparse.linalg import splu  # slow to import

    above = np.polynomial.Polynomial([math.comb(5, j) / math.perm(11, j) for j in range(6)])
    signed = [math.comb(6, j) / math.perm(11, j) * (-1) ** j for j in range(7)]
    below = np.polynomial.Polynomial(signed)
    poles = [pole for pole in map(complex, below.roots()) if pole.imag > 0]
    identity, before, steps = sparse.eye_array(len(start), format="csc"), start, 4
    while steps <= _MOST_STEPS:
        tell(f"checking the transient values, in {steps:,} steps")
        shifted = (partial(splu, matrix / steps - z * identity) for z in poles)
        factors = [interruptibly(work, worthwhile=size > 1_000) for work in shifted]
        if steps * factors[0].nnz > _MOST_SOLVING:
            break
        parts = [(lu, above(z) / below.deriv()(z)) for lu, z in zip(factors, poles, strict=True)]
        end = start
        for _ in range(steps):
            end = 2 * np.sum([residue * lu.solve(end + 0j) for lu, residue in parts], axis=0).real
            end = end * (start.sum() / end[:size].sum())
        if abs(end - before)[:size].sum() < slack and steps > 4:
            return end
        before, steps = end, 2 * steps
    raise LimitError("the Padé steps did not settle.")
