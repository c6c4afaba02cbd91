"""The regenerative methods for transient values, and when each applies."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from rpgt import limits
from rpgt.check import Check
from rpgt.engines import uniformisation
from rpgt.engines.method import Method
from rpgt.engines.transient import inversion, pade, products, renewal
from rpgt.engines.transient.kernel import entries_of
from rpgt.engines.transient.problem import Curves, Problem
from rpgt.errors import LimitError, command
from rpgt.expressions.tree import Kind, Quantity
from rpgt.model.chain import Chain
from rpgt.model.point import Point

_OFF_THE_CALENDAR = "a clock is not fixed, or starts at a random time."
_NOT_PLAIN = "a clock pauses, or keeps its age while another starts or stops."


class Restated(NamedTuple):
    """A problem about another diagram that stands for the one asked, and the check that it does."""

    problem: Problem
    check: Check
    for_user: Callable[[Curves], Curves]
    """Turns the answer to this problem into the answer to the one that was asked."""


class TransientMethod(Method[Problem, Curves]):
    """A method for transient values."""

    shows_error: bool = True
    """Whether it is accurate enough that its difference from the answer estimates the error."""

    def restated(self, question: Problem) -> Restated | None:
        """Return the problem about another diagram that it hands to the other methods, if any."""
        return None

    def own_check(self, question: Problem, *, checked: bool) -> Check:
        """Return what it says of its own error and, if `checked`, what it checks by itself."""
        return Check()


@dataclass(frozen=True)
class Regenerative(TransientMethod):
    """A method that needs all the clocks that start together to stop together."""

    name: str
    obstacle: Callable[[Problem], str]
    """Says what else keeps it from a problem, if anything does."""
    solve: Callable[[Problem], Curves]
    only_checks: bool = False
    shows_error: bool = True

    def objection(self, question: Problem) -> str:
        return self.obstacle(question) if question.chain.is_plain else _NOT_PLAIN

    def answer(self, question: Problem) -> Curves:
        return self.solve(question)


def _against_uniformisation(problem: Problem) -> str:
    return "it needs exponential times." if problem.chain.periods else ""


def _against_products(problem: Problem) -> str:
    if not problem.chain.periods:
        return "there is no clock."
    return "" if problem.on_a_calendar else _OFF_THE_CALENDAR


def _against_pade(problem: Problem) -> str:
    if problem.chain.periods and problem.size > pade.MOST_DENSE_STATES:
        return "with clocks, its matrices would be too large."
    return "" if problem.on_a_calendar else _OFF_THE_CALENDAR


def _against_renewal(problem: Problem) -> str:
    if problem.on_a_calendar:
        return "matrix exponentials are exact here."
    if (count := len(entries_of(problem.chain))) > limits.PERIODS:
        return f"clocks start or stop in {count:,} states, and the limit is {limits.PERIODS}."
    return ""


def _against_inversion(problem: Problem) -> str:
    applies = problem.chain.periods and len(problem.chain.regenerative) <= inversion.MOST_STATES
    return "" if applies else "it is for small diagrams with clocks."


def _against_limit(problem: Problem) -> str:
    if problem.chain.final or problem.size > uniformisation.KEPT_STATES:
        return "it is for small diagrams that go on after a failure."
    return _against_renewal(problem)


_check = partial(Regenerative, only_checks=True)
_rough_check = partial(_check, shows_error=False)
REGENERATIVE = (
    Regenerative("uniformisation", _against_uniformisation, products.uniformised),
    Regenerative("a product of matrix exponentials", _against_products, products.by_calendar),
    Regenerative("the forward renewal equations", _against_renewal, renewal.forward),
    _check("Padé approximants", _against_pade, pade.approximated),
    _check("the backward renewal equations", _against_renewal, renewal.backward),
    _rough_check("inversion of the Laplace transform", _against_inversion, inversion.inverted),
    _rough_check("the steady state", _against_limit, renewal.steady_state),
)
"""In the order in which they are tried."""


def require_few_periods(point: Point, quantities: Sequence[Quantity]) -> None:
    """Refuse transient values that no method can give, before the clocks are slowly followed.

    With too many states for supplementary variables, and with no stages or calendar, the renewal
    equations are all that is left.
    """
    model = point.model
    if any(model.scope.clocks[clock].family.stages for clock in model.running_clocks):
        return
    to_failure = (Kind.RELIABILITY, Kind.UNRELIABILITY)
    varying = (q for q in quantities if q.kind in (Kind.REWARD, Kind.AVERAGE, *to_failure))
    for phase, stops in dict.fromkeys((q.phase, q.kind in to_failure) for q in varying):
        diagram = model.diagram(phase)
        if len(diagram.states) <= limits.AGE_STATES or not diagram.clocks:
            continue
        chain = Chain(diagram, point.zero, until_failure=stops)
        if (
            (diagram.failed or not stops)
            and len(chain.reachable) > limits.AGE_STATES
            and (count := len(entries_of(chain))) > limits.PERIODS
            and not Problem(chain, point, {}, np.zeros(1), (), False).on_a_calendar
        ):
            simulate = command("simulate", time=True)
            raise LimitError(
                f"clocks start or stop in {count:,} states, and the limit is {limits.PERIODS} for "
                f"transient values. Ask for the steady state, or use {simulate}."
            )
