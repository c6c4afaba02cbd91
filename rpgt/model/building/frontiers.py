"""The same search as in `exploration.py`, and the same numbering, a whole frontier at a time."""

from collections.abc import Iterator, Mapping
from operator import mul
from typing import NamedTuple

import numpy as np

from rpgt import limits
from rpgt.aliases import Indices
from rpgt.errors import ModelError
from rpgt.expressions.names import canonical
from rpgt.expressions.tree import ZERO, Expr
from rpgt.model.building.exploration import Rule, RuleApplier, RuleSystem, StateFunction, TooLarge
from rpgt.model.building.rate_terms import rate_terms
from rpgt.model.columns.amounts import Amounts, amounts_of
from rpgt.model.columns.diagram import ColumnDiagram, StateColumns, TransitionColumns
from rpgt.model.columns.rows import NotInColumnsError, Rows, repeated, whole_numbers
from rpgt.model.conditions import Values
from rpgt.model.diagram import FUZZINESS, Transition
from rpgt.progress import tell

_WIDE = 40
"""A narrower frontier is quicker one state at a time."""


class RuleTransitions(NamedTuple):
    """One rule's transitions out of some states. `changes` has the new values, by variable."""

    sources: Indices
    rates: Amounts
    changes: dict[int, Indices]


class FrontierSearch:
    """A breadth-first search on arrays, with a column for each state and a row a variable.

    A state is known by a key: a random weighted sum of its values. Every target is in
    the end compared in full, so two states with one key cannot go unnoticed.
    """

    def __init__(self, system: RuleSystem) -> None:
        self._system, self._applier = system, RuleApplier(system)
        self._names = list(map(canonical, system.variables))
        self._weights = np.random.default_rng(0).integers(2**62, size=len(self._names)) * 2 + 1
        self._seen: set[int] = set()
        self._found: list[Indices] = []

    def diagram(
        self, conditions: Mapping[str, StateFunction], is_idle: StateFunction | None
    ) -> ColumnDiagram | None:
        """Return the diagram, or None if it has a fault or must be made one state at a time."""
        try:
            values = self._states()
            rows = Rows.of(self._names, values)
            statuses = rows.statuses({key: each.expr for key, each in conditions.items()})
            idle = rows.where(is_idle.expr).picked.tolist() if is_idle else [0]
            transitions = self._transitions(values)
        except TooLarge as excess:
            raise self._system.runaway(excess, np.hstack(self._found).tolist()) from None
        except (NotInColumnsError, ModelError):
            return None
        shares = Amounts.unscaled(list(FUZZINESS.values()), statuses)
        states = StateColumns(self._system.variables, values, statuses, shares)
        return ColumnDiagram(states, transitions, idle=frozenset(idle))

    def _states(self) -> Indices:
        """Return every state that can be reached, in the order found."""
        frontier = np.array([self._system.start], np.int64).T
        self._seen.add(int(self._keys(frontier)[0]))
        self._found.append(frontier)
        while frontier.size:
            is_wide = frontier.shape[1] >= _WIDE
            frontier = self._beyond(frontier) if is_wide else self._until_wide(frontier)
            tell(f"{len(self._seen):,} states")
        return np.hstack(self._found)

    def _keys(self, states: Indices) -> Indices:
        """Return each state's hash key. The sums wrap round at 64 bits."""
        return np.asarray(self._weights @ states).view(np.uint64)

    def _until_wide(self, frontier: Indices) -> Indices:
        """Search one state at a time until the frontier is wide or empty, and return it."""
        queue: list[Values] = list(map(tuple, frontier.T.tolist()))
        weights, done = self._weights.tolist(), 0
        try:
            while 0 < len(queue) - done < _WIDE and done < 10_000:
                for target in self._applier.targets(queue[done]):
                    if (key := sum(map(mul, weights, target)) % 2**64) not in self._seen:
                        self._seen.add(key)
                        queue.append(target)
                        self._applier.admit(len(self._seen), min(target), max(target))
                done += 1
        finally:
            found = np.array(queue, float).clip(-(2**62), 2**62).astype(np.int64).T
            self._found.append(found[:, frontier.shape[1] :])
        return found[:, done:]

    def _beyond(self, frontier: Indices) -> Indices:
        """Return the new states that are one transition beyond a frontier."""
        fired = list(self._fired(frontier, self._applier))
        targets = np.hstack([_targets(frontier, each) for each in fired])
        order = np.argsort(np.concatenate([each.sources for each in fired]), kind="stable")
        keys, firsts = np.unique(self._keys(targets)[order], return_index=True)
        known = np.fromiter(map(self._seen.__contains__, keys.tolist()), bool, len(keys))
        self._seen.update(keys[~known].tolist())
        new = targets[:, order[np.sort(firsts[~known])]]
        self._found.append(new)
        self._applier.admit(len(self._seen), new.min(initial=0), new.max(initial=0))
        return new

    def _fired(self, states: Indices, applier: RuleApplier) -> Iterator[RuleTransitions]:
        """Yield each rule's transitions out of the states."""
        everywhere = Rows.of(self._names, states)
        for rule in self._system.rules:
            rows = _cases(rule, everywhere, applier)
            rates = amounts_of(rule.rate, rows)
            if ZERO in rates.exprs:
                kept = rates.other_than_zero()
                rows, rates = rows.take(kept), rates.take(kept)
            changes = {k: whole_numbers(new.expr, rows) for k, new in rule.changes if len(rows)}
            for allowed in rule.allowed if changes else ():
                allowed.check(changes[allowed.position].min())
                allowed.check(changes[allowed.position].max())
            yield RuleTransitions(rows.picked, rates, changes)

    def _transitions(self, states: Indices) -> TransitionColumns:
        """Return the transitions among all the states, once those have been found."""
        keys = self._keys(states)
        order = np.argsort(keys)
        keys, parts, patterns = keys[order], [], []
        fired = self._fired(states, RuleApplier(self._system))
        for rule, each in zip(self._system.rules, fired, strict=True):
            values = _targets(states, each)
            targets = order[_places(keys, self._keys(values))]
            if not np.array_equal(states[:, targets], values):
                raise NotInColumnsError
            parts.append((each.sources, targets, each.rates))
            patterns += [_pattern(rule, rate) for rate in each.rates.exprs]
        sources, ends, rates = zip(*parts, strict=True)
        joined = np.concatenate(sources), np.concatenate(ends), Amounts.joined(rates)
        return TransitionColumns.in_order(*joined, patterns)


def _places(rising: Indices, wanted: Indices) -> Indices:
    """Return the position of each wanted key among the sorted keys."""
    order, places = np.argsort(wanted), np.empty(len(wanted), np.intp)
    places[order] = np.searchsorted(rising, wanted[order])  # in order, the search stays in cache
    return places.clip(max=len(rising) - 1)


def _pattern(rule: Rule, rate: Expr) -> Transition:
    """Return a transition with no ends, which stands for all of a rule's with this rate."""
    rate_terms(rate, {})  # refuses a rate that is plainly wrong
    return Transition(0, 0, rate, None, rule.restart, rule.events, rule.title)


def _targets(states: Indices, fired: RuleTransitions) -> Indices:
    targets = states.take(fired.sources, axis=1)
    for variable, values in fired.changes.items():
        targets[variable] = values
    return targets


def _cases(rule: Rule, rows: Rows, applier: RuleApplier) -> Rows:
    """Return a row for each state and each value of the counters for which the rule applies."""
    if rule.early_guard:
        rows = rows.where(rule.early_guard.expr)
    for counter, low, high in rule.ranges if len(rows) else ():
        firsts = whole_numbers(low.expr, rows)
        counts = (whole_numbers(high.expr, rows) + 1 - firsts).clip(min=0)
        if np.bincount(rows.picked, counts).max() > limits.FOR_RANGE:
            raise NotInColumnsError
        applier.spend(int(counts.sum()))
        places, offsets = repeated(counts)
        if not len(rows := rows.take(places, **{counter: firsts[places] + offsets})):
            break
    return rows.where(rule.late_guard.expr) if rule.late_guard and len(rows) else rows
