"""The linear equations of one panel of `volterra`, by the rule of Grassmann, Taksar and Heyman.

Over 10¹² cycles, a pivot found by subtraction would leak more than a rare failure does. So each is
a sum: of `blocks[i, j]`, which act along the moves from entry i to the others, and of `lacks[i]`,
which is what those lack of the identity. Each is a matrix from a series to its values at the nodes.
`given` is by entry, node and column. The arguments are overwritten.
"""

import numpy as np

from rpgt.aliases import Array


def solved_forward(blocks: Array, lacks: Array, given: Array) -> Array:
    """xⱼ = givenⱼ + Σᵢ blocksᵢⱼ·xᵢ."""
    inverses = _eliminate(blocks.swapaxes(2, 3), lacks.swapaxes(1, 2), transposed=True)
    for k in reversed(range(len(given))):
        series = inverses[k] @ given[k]
        onward = blocks[k, :k] @ series
        # What rounding has lost is passed on too, for a long panel would magnify it.
        lost = given[k] - lacks[k] @ series - onward.sum(axis=0)
        given[:k] += onward + blocks[k, :k] @ (inverses[k] @ lost)
        given[k] = series
    for k in range(len(given)):
        given[k] += (blocks[:k, k] @ given[:k]).sum(axis=0)
    return given


def solved_backward(blocks: Array, lacks: Array, given: Array) -> Array:
    """xᵢ = givenᵢ + Σⱼ blocksᵢⱼ·xⱼ, as the change from the first node, where x is what is given."""
    start = given[:, 0].copy()
    given -= lacks[:, :, :1] * start[:, None]
    given -= np.einsum("ijt,ijc->itc", blocks[..., 0], start[:, None] - start)
    inverses = _eliminate(blocks, lacks, transposed=False)
    for k in reversed(range(len(given))):
        given[:k] += blocks[:k, k] @ given[k]
    for k in range(len(given)):
        given[k] = inverses[k] @ (given[k] + (blocks[k, :k] @ given[:k]).sum(axis=0))
    given[:, 0] += start
    return given


def _eliminate(blocks: Array, lacks: Array, *, transposed: bool) -> Array:
    """Routes every move through each entry around it, last first. Returns each pivot's inverse."""
    inverses = np.empty(lacks.shape)
    for k in reversed(range(len(lacks))):
        pivot = lacks[k] + blocks[k, :k].sum(axis=0)
        pivot = pivot.T if transposed else pivot
        scale = abs(pivot).max(axis=1)
        inverses[k] = np.linalg.inv(pivot / scale[:, None]) / scale
        into = np.flatnonzero(blocks[:k, k].any(axis=(1, 2)))
        out = np.flatnonzero(blocks[k, :k].any(axis=(1, 2)))
        blocks[into, k] = shares = blocks[into, k] @ (inverses[k].T if transposed else inverses[k])
        blocks[np.ix_(into, out)] += shares[:, None] @ blocks[k, out]
        lacks[into] += shares @ lacks[k]
    return inverses
