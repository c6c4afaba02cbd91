"""The time from one regeneration to the next."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from rpgt.errors import LimitError
from rpgt.expressions.tree import Expr
from rpgt.model.diagram import Transition
from rpgt.model.laws.law import Law


class OverlapError(LimitError):
    """Clocks overlap in a way that the regenerative technique cannot follow."""


@dataclass(frozen=True)
class Period:
    """The time from a regeneration until the next, while clocks started then keep running."""

    clocks: tuple[str, ...]
    states: tuple[int, ...]
    """Those that it can pass through. The first is the regenerative state that starts it."""
    inner: tuple[Transition, ...]
    """The exponential moves across which the clocks keep their age."""
    leaving: tuple[Transition, ...]
    """The moves that end it."""

    def expressions(self, laws: Mapping[str, Law]) -> list[Expr]:
        """The rates and the laws' arguments that decide how it runs."""
        rates = [move.rate for move in (*self.inner, *self.leaving) if not move.clock]
        return rates + [argument for clock in self.clocks for argument in laws[clock].arguments]


class Integral(NamedTuple):
    """In a period: the chance that `clock` fires in `state`, or with none the time spent there."""

    period: Period
    state: int
    clock: str | None
