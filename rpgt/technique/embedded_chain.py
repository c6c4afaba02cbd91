"""The embedded chain in the papers' notation: pᵢⱼ, pᵢⱼ⁽ᵏ⁾, μᵢ and μ′ᵢ."""

from __future__ import annotations

from dataclasses import replace
from itertools import count

from rpgt.expressions.tree import Expr, Mark, rewrite, sum_of
from rpgt.model.diagram import Transition
from rpgt.technique.notation import Letters
from rpgt.technique.regeneration import Kernel
from rpgt.technique.sojourn_times import sojourn_time, time_to_regeneration
from rpgt.technique.transition_probabilities import transition_probabilities


class Embedded:
    """The p's and μ's of a kernel as symbols, and their `definitions`.

    Given the `whole` chain, this is the one stopped at failure, and what differs bears a ring.
    """

    def __init__(self, kernel: Kernel, letters: Letters, whole: Embedded | None = None) -> None:
        self.kernel, self._letters = kernel, letters
        self.diagram = kernel.chain.diagram
        self.definitions: dict[Expr, Expr] = {}
        self.ways: dict[tuple[int, int], dict[Mark, list[Transition]]] = {}
        """For each pair of regenerative states, its p's, each with the transitions that end it."""
        self._sojourns: dict[Expr, Expr] = {}
        clocked = {k: row for k, row in kernel.rows.items() if row.firings}
        self._truncated = {k for k in clocked if whole and clocked[k] != whole.kernel.rows.get(k)}
        self._ringed = {k for k in self._truncated if whole and _differs(kernel, whole.kernel, k)}
        self.stopped, self._loops = whole is not None, count(1)
        for state in kernel.rows.keys() - kernel.chain.final:
            self._define(state)
        self.ways = dict(sorted(self.ways.items()))

    def _define(self, state: int) -> None:
        """Define the p's and μ's of one regenerative state."""
        mu, period = self.mark("mu", state), time_to_regeneration(self.kernel, state)
        self.definitions[self.period(state)] = period
        if sojourn := sojourn_time(self.kernel, state):
            self.definitions[mu] = sojourn
        if state in self.kernel.chain.periods and self.definitions.get(mu) in self.kernel.integrals:
            self._sojourns[self.definitions[mu]] = mu
        for p in transition_probabilities(self.kernel, state):
            mark = self.mark("p", state, p.target)
            mark = replace(mark, via=self._letters.tags(self.diagram, p.via)) if p.via else mark
            self.ways.setdefault((state, p.target), {})[mark] = p.transitions
            self.definitions[mark] = p.expr

    def mark(self, role: str, *states: int) -> Mark:
        """Return the symbol with this role, such as "p" or "mu", for these states."""
        return self._letters.mark(role, self.diagram, *states, bar=states[0] in self._ringed)

    def with_sojourns(self, expr: Expr) -> Expr:
        """Return the expression with μᵢ written for each τᵢᵢ that is the same thing."""
        return rewrite(expr, self._sojourns.get) if self._sojourns else expr

    def next_loop(self) -> Mark:
        """Return the symbol of a new loop factor: L₁, then L₂, and so on."""
        index = self.diagram.qualified(str(next(self._loops)))
        return Mark(self._letters["L"], (index,), bar=self.stopped)

    def p(self, source: int, target: int) -> Expr:
        """Return the transition probability between two regenerative states, by any way."""
        return sum_of(list(self.ways[source, target]))

    def period(self, state: int) -> Mark:
        """Return the mean time to the next regeneration: μ, or μ' if states may come between."""
        mark = self.mark("mu", state)
        if len(self.kernel.rows[state].times) == 1:
            return mark
        return replace(mark, prime=True, bar=state in self._truncated)


def _differs(stopped: Kernel, whole: Kernel, state: int) -> bool:
    """Whether stopping at failure can change a p from this state that both chains have."""
    period = whole.chain.periods.get(state)
    if period is None or not period.is_plain:
        return True
    failed = stopped.chain.final
    comes_back = any(m.source in failed and m.target not in failed for m in period.inner)
    restarts = any(m.target in period.states and m.target in failed for m in period.leaving)
    return comes_back or restarts
