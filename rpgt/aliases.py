"""Names for the types that recur. numpy is slow to import, so they are for annotations only."""

from collections.abc import Callable
from typing import TYPE_CHECKING, TypeAlias

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

Array: TypeAlias = "NDArray[np.float64]"
"""While a derivative is taken, the entries are complex, and carry it in their imaginary parts."""
Indices: TypeAlias = "NDArray[np.intp]"
Mask: TypeAlias = "NDArray[np.bool_]"
Progress: TypeAlias = Callable[[int, int], None]
"""Told how much of a long task is done, and of how much."""
