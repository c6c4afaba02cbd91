"""Transition probabilities: pᵢⱼ, that j is the next regenerative state after i."""

from collections.abc import Iterator
from typing import NamedTuple

import networkx as nx

from rpgt.expressions.tree import ONE, Expr, Mul, Name, Pow, add
from rpgt.model.chain import Period
from rpgt.model.diagram import Transition
from rpgt.technique.regeneration import Kernel


class Probability(NamedTuple):
    """pᵢⱼ⁽ᵏ⁾: to the `target` j, `via` the non-regenerative states k, by one of `transitions`."""

    target: int
    via: tuple[int, ...]
    transitions: list[Transition]
    expr: Expr


def transition_probabilities(kernel: Kernel, state: int) -> Iterator[Probability]:
    """Yield the transition probabilities from a state. With no clock, pᵢⱼ = λᵢⱼ/λᵢ.

    With one, pᵢⱼ⁽ᵏ⁾ = φᵢₖ·bₖⱼ + τᵢₖ·λₖⱼ, where bₖⱼ is the clock's branch from k to j.
    """
    row, period = kernel.rows[state], kernel.chain.periods.get(state)
    if period is None:
        sojourn = ONE / row.exit_rate if len(row.weights) > 1 else None
        for target, rate in row.weights.items():
            transitions = [each for each in kernel.chain.exits[state] if each.target == target]
            yield Probability(target, (), transitions, _times(rate, sojourn) if sojourn else ONE)
        return
    graph = nx.DiGraph([each[:2] for each in period.inner if each.target != state])
    for target in row.weights:
        ways: dict[tuple[int, ...], list[Transition]] = {}
        for each in period.leaving:
            if each.target == target:
                ways.setdefault(_by_way_of(period, graph, each.source), []).append(each)
        for via, ending in ways.items():
            yield Probability(target, via, ending, add(filter(None, map(row.flow, ending))))


def _times(rate: Expr, sojourn: Expr) -> Expr:
    """Return the product. Usually there is nothing to gather, and `*` is slow to find that out."""
    return Mul((rate, sojourn)) if type(rate) is Name and type(sojourn) is Pow else rate * sojourn


def _by_way_of(period: Period, graph: nx.DiGraph, last: int) -> tuple[int, ...]:
    """Return the states that can be passed through before the period is left from `last`."""
    start, *later = period.states
    if last == start:
        return ()
    before = nx.ancestors(graph, last)
    return (*(state for state in later if state in before), last)
