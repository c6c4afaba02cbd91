"""What defines a family of distributions, such as the Weibull, and what one is fitted to."""

from collections.abc import Callable, Mapping
from enum import StrEnum
from typing import NamedTuple, NoReturn

from rpgt.aliases import Array, Mask
from rpgt.errors import LimitError
from rpgt.expressions.evaluation import Number
from rpgt.expressions.tree import ONE, Expr


class MustBe(StrEnum):
    """What an argument, a rate or a sum must come to, in the words of a message."""

    NOT_NEGATIVE = "0 or more"
    POSITIVE = "above 0"
    SHARE = "between 0 and 1"
    COUNT = "a whole number above 0"
    FINITE = "a finite number"
    UNITY = "1"


class Shape(NamedTuple):
    """A distribution's density and survival function, on arrays of times.

    A tiny imaginary part carries a derivative through them (the complex-step method).
    """

    density: Callable[[Array], Array] | None
    """None for a fixed time."""
    survival: Callable[[Array], Array]
    landmarks: tuple[Array, ...]
    """Its kinks, or else where its mass lies. Quadrature is cut there."""
    bounded: bool = False
    singular: bool = False
    """Whether the density is infinite at 0."""


class Smoothed(NamedTuple):
    """A change of variable that makes a distribution easy to integrate to many digits.

    The time is a function of u, whose density is smooth, and nil beyond `low` and `high`.
    """

    time: Callable[[Number], Number]
    density: Callable[[Number], Number]
    low: Number
    high: Number


class Stage(NamedTuple):
    """One exponential stage of a time, with its rates to the end and `onward` to later stages."""

    ends: Expr | None
    onward: tuple[tuple[int, Expr], ...] = ()


class Stages(NamedTuple):
    """A phase-type distribution. It runs through the `block`, from stage 0, `repeats` times."""

    block: tuple[Stage, ...]
    repeats: Expr = ONE

    def in_series(self, count: int) -> tuple[Stage, ...]:
        """Return all the stages, given the value of `repeats`."""
        size, found = len(self.block), []
        for first in range(0, count * size, size):
            for ends, onward in self.block:
                later = tuple((first + k, rate) for k, rate in onward)
                if ends is None or first + size == count * size:
                    found.append(Stage(ends, later))
                else:
                    found.append(Stage(None, (*later, (first + size, ends))))
        return tuple(found)


def _no_numbers(*arguments: object) -> NoReturn:
    """Refuse to give numbers, in place of a function that a family lacks."""
    raise LimitError("this family lacks `on_arrays` or `smoothed`, so it has no such numbers.")


class Family(NamedTuple):
    """A family of distributions, as functions that take its arguments last and in order."""

    arguments: Mapping[str, MustBe]
    """Their names, and what each must be."""
    mean: Callable[..., Expr] | None = None
    moment: Callable[..., Expr] | None = None
    """Given s and m, the formula of ∫ tᵐ exp(−st) dG(t). Without it, formulas keep g*(s)."""
    on_arrays: Callable[..., Shape] = _no_numbers
    smoothed: Callable[..., Smoothed] = _no_numbers
    """For many digits with no `moment`: given mpmath's context, the log of the range, and m."""
    positive: Callable[..., Mapping[str, Expr]] = lambda *arguments: {}
    """Whatever else must be above 0, by name."""
    raw_moment: Callable[..., Expr] | None = None
    """Given m above 1, the mean of tᵐ. It is needed only where `moment` fails at s = 0."""
    stages: Callable[..., Stages] | None = None
    """For a phase-type distribution. It lets its clock overlap others and still have formulas."""
    fault: Callable[..., str] | None = None
    """Given floats, why they make no distribution, beyond what each argument must be."""
    in_floats_only: bool = False
    """Whether `on_arrays` is all that it has: no `mean`, `moment` or `smoothed`."""
    for_floats: Callable[..., tuple[Expr, ...]] = lambda *arguments: arguments
    """What `on_arrays` is given: the arguments, and any difference that floats would spoil."""


class Records(NamedTuple):
    """The observed times of one kind in a log. Rows that are alike are merged.

    A log gives them in rising order. Of two equal times, the one that ended comes first.
    """

    times: Array
    ended: Mask
    """False for a censored time: the true time is longer."""
    counts: Array
    """How many times each entry stands for."""
    place: str = ""
    """Where the first of them stands, such as "log.csv: row 7"."""
