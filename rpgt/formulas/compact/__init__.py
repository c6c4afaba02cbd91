"""Compact forms: a measure as a person would write it, in a few named parts and a result.

Several candidates are made, by `collecting` the steps and by `splitting` a closed form, and the
smallest is kept. `search` is the place to start.
"""

from rpgt.formulas.compact.search import shortened
from rpgt.formulas.compact.size import size

__all__ = ["shortened", "size"]
