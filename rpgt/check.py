"""The record of what each kind of answer was compared with, and how far the methods agree."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from rpgt.errors import CrossCheckError, advice

TOLERANCE = 1e-9
TIME_TOLERANCE = 1e-7
STEADY_STATE, TRANSIENT = "long run", "values at a time"
GRID = "a grid of ages"
DECOMPOSITION = "decomposition"
_FIELD_WORDS = {
    STEADY_STATE: "steady state",
    TRANSIENT: "transient values",
    GRID: "the supplementary variable method",
    "the numeric side": "the numerical solution",
    "simulation": "Monte Carlo simulation",
    "with overlaps": "with overlapping clocks",
    "fitted laws": "fitted distributions",
}
"""What people read in place of the names that programs compare, which keep their spelling."""


def in_field_words(text: str) -> str:
    """Return the text with each released name of a method or a kind of answer as people read it."""
    names = rf"(?<!Monte Carlo )\b({'|'.join(_FIELD_WORDS)})\b"
    return re.sub(names, lambda found: _FIELD_WORDS[found[0]], text)


class Comparison(NamedTuple):
    """How one kind of answer was checked. The first of its `routes` gave the answer."""

    routes: tuple[str, ...]
    difference: float | None
    """The largest relative difference, or None where the check is not of that kind."""
    agrees: bool
    worst: str
    """Where the methods are furthest apart, for a message."""

    def __or__(self, other: Comparison) -> Comparison:
        """Return both together, with every method that served for some of the answers."""
        worse = max(
            self, other, key=lambda c: (not c.agrees, -1 if c.difference is None else c.difference)
        )
        return worse._replace(routes=tuple(dict.fromkeys((*self.routes, *other.routes))))


@dataclass(frozen=True)
class Check:
    """How the answers in a result were checked.

    Attributes
    ----------
    compared : By kind of answer, the `routes` compared, their `difference` and whether it `agrees`.
    agrees : Whether every comparison does, and the residual is at most 1e-9.
    method : The independent linear solve that was used for the steady state.
    max_relative_difference : The largest in the steady state, or None with no second method.
    residual : For a diagram too large for formulas, the worst imbalance of a state's flows.
    bound : For such a diagram, a bound on the relative error of each probability and mean time.
    time_error : An estimate of the largest absolute error of a probability at a given time.
    grid_error : The largest estimated relative error of a steady state by supplementary variables.
    errors : For each measure found by that method, an estimate of its absolute error as given.
    points : At how many sets of parameter values the steady state was checked.

    Examples
    --------
    >>> check = rpgt.solve(rpgt.example("feed-plant")).check
    >>> check.agrees, check.compared["long run"].routes
    (True, ('state elimination', "RPGT's paths and circuits", 'exact linear solve'))
    """

    method: str = ""
    max_relative_difference: float | None = None
    residual: float | None = None
    time_error: float | None = None
    points: int = 0
    compared: Mapping[str, Comparison] = field(default_factory=dict, hash=False)
    grid_error: float | None = None
    errors: Mapping[str, float] = field(default_factory=dict, hash=False)
    bound: float | None = None

    @staticmethod
    def of(
        kind: str,
        routes: Sequence[str],
        difference: float | None,
        worst: str = "",
        agrees: bool | None = None,
    ) -> Check:
        """Return the record of one comparison. Unless told, it agrees within `TOLERANCE`."""
        agrees = (difference or 0) <= TOLERANCE if agrees is None else agrees
        return Check(compared={kind: Comparison(tuple(routes), difference, bool(agrees), worst)})

    @property
    def agrees(self) -> bool:
        """Whether every comparison agrees.

        >>> rpgt.solve(rpgt.example("feed-plant")).check.agrees
        True
        """
        return (self.residual or 0) <= TOLERANCE and all(c.agrees for c in self.compared.values())

    def __or__(self, other: Check) -> Check:
        def larger(name: str) -> float | None:
            values = (getattr(self, name), getattr(other, name))
            return max((value for value in values if value is not None), default=None)

        both, errors = self.compared.keys() & other.compared.keys(), {**self.errors, **other.errors}
        merged = {kind: self.compared[kind] | other.compared[kind] for kind in both}
        return Check(
            self.method or other.method,
            larger("max_relative_difference"),
            larger("residual"),
            larger("time_error"),
            self.points + other.points,
            {**self.compared, **other.compared, **merged},
            larger("grid_error"),
            {name: max(error, self.errors.get(name, 0)) for name, error in errors.items()},
            larger("bound"),
        )

    def at(self, where: str) -> Check:
        """Return the check with a place, such as a row of a sweep, named in its messages."""
        placed = {k: c._replace(worst=f"at {where}, {c.worst}") for k, c in self.compared.items()}
        return replace(self, compared=placed) if where else self

    def insist(self, result: object = None) -> None:
        """Raise `CrossCheckError`, which carries the `result`, unless every comparison agrees."""
        if not self.agrees:
            faults = [in_field_words(c.worst) for c in self.compared.values() if not c.agrees]
            raise CrossCheckError(
                f"THE CROSS-CHECK FAILED: {'; '.join(faults) or 'the residual is too large'}. "
                "Do not use these answers. Please report this, with the model"
                f"{advice(' and the command')}.",
                result,
            )
