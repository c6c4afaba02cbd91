"""Names for the types that recur. numpy is slow to import, so they are for annotations only."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, TypeAlias

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

# Annotated makes each an object that can stand in a union, which plain text cannot.
Array: TypeAlias = Annotated["NDArray[np.float64]", "numbers"]
"""While a derivative is taken, the entries are complex, and carry it in their imaginary parts."""
Indices: TypeAlias = Annotated["NDArray[np.intp]", "positions"]
Mask: TypeAlias = Annotated["NDArray[np.bool_]", "choices"]
Progress: TypeAlias = Callable[[int, int], None]
"""Told how much of a long task is done, and of how much."""
