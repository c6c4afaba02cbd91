"""What a formula claims to be, so that a checker can find the same number by another method."""

from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple, Protocol

from rpgt.expressions.tree import Expr
from rpgt.formulas.closed.form import Closed
from rpgt.formulas.steps import Steps

MEASURE, TRANSFORM, IN_TIME, SLOPE = "measure", "transform", "formula in t", "derivative"
MARK, DENSITY, MEAN, SURVIVAL, CHANGE = "mark", "density", "mean", "survival", "equation"
INTEGRAND, SUM_OF_PROBABILITIES, SUM_OF_MEANS = "integrand", "sum of the p's", "sum of the m's"


class Claim(NamedTuple):
    """That a formula is the value of something of this `kind`."""

    kind: str
    of: Expr
    """A measure's name or quantity, or a mark of the working: for a q or an m, that of its p.

    For a sum over the ways out of a state, it is the state's mean time to the next regeneration.
    """
    parameter: str = ""
    """What a derivative is taken with respect to."""


Formulas = Steps | Sequence[Closed]
"""A result or a closed form for each claim."""
Program = Callable[[Mapping[str, Fraction]], Sequence[float]]
"""Exported code: from the parameters' values, a number for each claim."""


class Checker(Protocol):
    """Something that compares formulas with the numerical solution."""

    def confirm(self, claims: Sequence[Claim], formulas: Formulas | Program) -> None:
        """Raise `CrossCheckError` if one is wrong, or `LimitError` if one has no value anywhere."""
