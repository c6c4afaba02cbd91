"""The measures of a system, from its visits V and its mean sojourn times μ."""

from collections import Counter
from collections.abc import Iterator

from rpgt.errors import LimitError
from rpgt.expressions.tree import INFINITY, ONE, ZERO, Expr, Kind, Quantity, add
from rpgt.model.measures import Measures
from rpgt.model.rewards import Reward
from rpgt.technique.embedded_chain import Embedded
from rpgt.technique.path_probabilities import Excursion
from rpgt.technique.working import Working


def formula_of(quantity: Quantity, working: Working, measures: Measures) -> Expr:
    """Return a quantity in the symbols of the working."""
    require_working(quantity)
    if quantity.kind == Kind.MTSF:
        return mtsf(working)
    return steady_state(working, measures.reward(quantity))


def require_working(quantity: Quantity) -> None:
    """Refuse a quantity of a kind for which RPGT has no formula."""
    if quantity.kind not in (Kind.REWARD, Kind.LIMIT, Kind.MTSF):
        raise LimitError("RPGT has a working only for the MTSF and for steady-state measures.")


def mtsf(working: Working) -> Expr:
    """Return MTSF = Σⱼ V°(0, j)·μⱼ / (1 − L°(0)), on failure-free paths from the initial state 0.

    With several initial states, each has such a term, weighted by its share.
    """
    kernel = working.failure_free.kernel
    if not kernel.failure_is_certain:
        return INFINITY
    start, times = kernel.chain.start, {k: working.failure_free.period(k) for k in kernel.passing}
    return add(start[x.root] * x.total(times) / x.never_back() for x in working.lives)


def steady_state(working: Working, reward: Reward) -> Expr:
    """Return Σⱼ V(ξ, j)·eⱼ / Σⱼ V(ξ, j)·μ′ⱼ, where eⱼ is earned from j until the next regeneration.

    For availability eⱼ = fⱼ·μⱼ, with the fuzziness fⱼ. For the busy period it is the time for which
    the repairman is busy, and for his visits the probability that he is called.
    With several closed classes, each is weighted by the probability of ending in it.
    """
    probabilities = [mark for mark, _ in working.endings] or [ONE]
    ratios = (_ratio(working.whole, cycle, reward) for cycle in working.cycles)
    return add(p * ratio for p, ratio in zip(probabilities, ratios, strict=True))


def _ratio(chain: Embedded, cycle: Excursion, reward: Reward) -> Expr:
    """Return the reward per unit of time in one closed class."""
    if not chain.kernel.rows[cycle.root].weights:  # the state is never left
        loops = (each.rate for each in reward.transitions if each.source == cycle.root)
        return reward.states.get(cycle.root, ZERO) + add(loops)
    earned = {
        k: add([*earned_by_time(chain, reward, k), *earned_by_transitions(chain, reward, k)])
        for k in cycle.visits
    }
    return cycle.total(earned) / cycle.total({k: chain.period(k) for k in cycle.visits})


def earned_by_time(chain: Embedded, reward: Reward, state: int) -> Iterator[Expr]:
    """Yield the terms fμ′ if all the states on the way earn alike, and else each fₖ·τₖ."""
    times = chain.kernel.rows[state].times
    weights = {reward.states.get(k) for k in times}
    if len(weights) == 1:
        yield from (weight * chain.period(state) for weight in weights if weight)
    else:
        earned = (reward.states[k] * time for k, time in times.items() if k in reward.states)
        yield from map(chain.with_sojourns, earned)


def earned_by_transitions(chain: Embedded, reward: Reward, state: int) -> Iterator[Expr]:
    """Yield each p whose transitions all count, and how often each other one is made."""
    row, clocked = chain.kernel.rows[state], state in chain.kernel.chain.periods
    counts = Counter(each for k in row.times for each in reward.transitions if each.source == k)
    ways = {p: way for j in row.weights for p, way in chain.ways[state, j].items()}
    whole = [p for p, way in ways.items() if Counter(way) <= counts]
    yield from whole if len(whole) < len(ways) else [ONE]
    for transition in (counts - Counter(each for p in whole for each in ways[p])).elements():
        flow = row.flow(transition) if clocked else chain.period(state) * transition.rate
        yield from [chain.with_sojourns(flow)] if flow else []
