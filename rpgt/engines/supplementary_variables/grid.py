"""The equations of one grid, whose unknowns are the flows by which states are entered."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from itertools import accumulate, pairwise

import networkx as nx
import numpy as np
import scipy

from rpgt import limits
from rpgt.aliases import Array
from rpgt.engines.supplementary_variables.axis import Axis, crossing
from rpgt.engines.supplementary_variables.block import Block
from rpgt.engines.supplementary_variables.layout import GridLayout
from rpgt.model.chain import Entry
from rpgt.model.diagram import Transition
from rpgt.progress import tell

Field = list[Array]
"""For each block, a value for each of its states and each term of each cell."""
_Exits = dict[tuple[str | None, tuple[str, ...]], list[tuple[Entry, float]]]
"""By the clock that fires and those that are kept, the entries made and their rates."""
_Map = Callable[[Array], Array]
_Settle = Callable[[Array | None], tuple[Array, Field]]
"""Solves for the flows, from any that are known already, and gives their field too."""
_RESIDUAL, _MOST_ATTEMPTS = 1e-13, 4
_ABOVE_ROUNDING = 3e-10
"""The residual for flows that were scaled to fit the clocks. To chase rounding would undo that."""
_FITS_STEADY, _FITS_IN_A_STEP = (1e-9, 1e-21), (1e-7, 1e-13)
"""A use fits the clocks if they change it by this share of itself, plus this of the largest."""
_MOST_STEPS, _MOST_VALUES = 400, 30_000_000
_TELL_EVERY = 5_000_000


class UnsettledError(ArithmeticError):
    """A grid is too large, or its equations do not settle within the work allowed."""


@dataclass
class Budget:
    """The work allowed for a grid. It counts terms and not seconds, so answers can be repeated."""

    allowed: float
    task: str
    spent: float = 0.0

    def spend(self, work: float) -> None:
        """Count some work, and raise `UnsettledError` if that passes the limit."""
        before, self.spent = self.spent, self.spent + work
        if self.spent > self.allowed:
            raise UnsettledError
        if self.spent // _TELL_EVERY > before // _TELL_EVERY:
            tell(f"{self.task}, {self.spent / self.allowed:.0%} of its limit of work")


def work_of_a_pass(layout: GridLayout, fineness: float, first_time: float) -> float:
    """Return about the work of one pass over all the states, without making the grid."""
    panels = {clock: len(e) - 1 for clock, e in layout.edges(fineness, first_time).items()}
    return sum(_work([panels[c] for c in ages], layout.order, 1) for ages in layout.ages.values())


def _work(panels: Sequence[int], order: int, states: int) -> float:
    """Return the work of a pass over a block: its terms, and a fixed cost for each wave."""
    return float(states * math.prod(order * count for count in panels) + 500 * (sum(panels) + 5))


class AgeGrid:
    """The equations of some states on one grid. A transition that leaves them leads to `start`."""

    def __init__(
        self,
        layout: GridLayout,
        axes: Mapping[str, Axis],
        states: Sequence[int],
        start: Mapping[int, float],
        budget: Budget,
    ) -> None:
        self._layout, self._axes, self._start, self._budget = layout, axes, start, budget
        terms = sum(self._size(layout.ages[state]) for state in states)
        if terms > limits.AGE_TERMS:
            raise UnsettledError
        self._groups = self._grouped(states)
        self._group_of = {state: k for k, group in enumerate(self._groups) for state in group}
        self._blocks = [self._block(group) for group in self._groups]
        self._exits = {state: self._exits_of(state) for state in states}
        # A pass takes the blocks in turn, so only the flows that lead back are unknown.
        back = dict.fromkeys(
            entry
            for state, exits in self._exits.items()
            for entries in exits.values()
            for entry, _ in entries
            if self._group_of[entry.state] <= self._group_of[state]
        )
        ends = accumulate((self._size(entry.aged) for entry in back), initial=0)
        self._unknowns = {e: slice(*pair) for e, pair in zip(back, pairwise(ends), strict=True)}
        self._count = sum(self._size(entry.aged) for entry in back)
        self._work = sum(
            _work([len(axes[c].widths) for c in layout.ages[group[0]]], layout.order, len(group))
            for group in self._groups
        )

    def _size(self, clocks: Sequence[str]) -> int:
        """Return the number of terms in the product of these clocks' axes."""
        return math.prod(len(self._axes[clock].start) for clock in clocks)

    def _changes_no_age(self, transition: Transition) -> bool:
        ages, kept = self._layout.ages, self._layout.chain.kept(transition)
        return not transition.clock and ages[transition.source] == kept == ages[transition.target]

    def _grouped(self, states: Sequence[int]) -> list[list[int]]:
        """Group the states that alternate while clocks run, for they may do so fast."""
        chain, graph = self._layout.chain, nx.DiGraph()
        graph.add_nodes_from(states)
        exits = (each for k in states for each in chain.exits[k])
        graph.add_edges_from(each[:2] for each in exits if self._changes_no_age(each))
        groups = []
        for group in map(sorted, nx.strongly_connected_components(graph.subgraph(states))):
            small = len(group) ** 2 * self._size(self._layout.ages[group[0]]) <= limits.AGE_TERMS
            together = small and any(chain.clocks[state] for state in group)
            groups += [group] if together else [[state] for state in group]
        targets = {k: [each.target for each in chain.exits[k]] for k in states}
        onward = nx.DiGraph({-1: list(self._start)} | targets)
        place = {state: k for k, state in enumerate(nx.bfs_tree(onward, -1))}
        return sorted(groups, key=lambda group: min(place[state] for state in group))

    def _is_inner(self, transition: Transition) -> bool:
        """Tell whether a transition stays within its block and changes no age."""
        together = self._group_of[transition.source] == self._group_of.get(transition.target)
        return together and self._changes_no_age(transition)

    def _block(self, group: list[int]) -> Block:
        layout, leaving = self._layout, np.zeros((len(group), len(group)))
        for row, state in enumerate(group):
            for transition in layout.chain.exits[state]:
                is_inner = self._is_inner(transition)
                if not transition.clock and not (is_inner and transition.target == state):
                    leaving[row, row] += layout.rate(transition)
                    if is_inner:
                        leaving[row, group.index(transition.target)] -= layout.rate(transition)
        ages = layout.ages[group[0]]
        running = np.array([[c in layout.chain.clocks[k] for c in ages] for k in group], bool)
        return Block([self._axes[clock] for clock in ages], layout.order, running, leaving)

    def _exits_of(self, state: int) -> _Exits:
        """Return the entries that a state leads to, outside its block's own equations."""
        exits: _Exits = defaultdict(list)
        for transition in self._layout.chain.exits[state]:
            rate, kept = self._layout.rate(transition), self._layout.chain.kept(transition)
            if transition.target not in self._group_of:
                restarts = [(Entry(k), rate * p) for k, p in self._start.items()]
                exits[transition.clock, ()] += restarts
            elif not self._is_inner(transition):
                exits[transition.clock, kept].append((Entry(transition.target, kept), rate))
        return exits

    def _leaving(self, state: int, spent: Array, clock: str | None, kept: Sequence[str]) -> Array:
        """Return a clock's firings, or with none the time, by the places of the clocks `kept`."""
        ages, order = self._layout.ages[state], self._layout.order
        if clock:
            last = spent[(slice(None),) * ages.index(clock) + (slice(-order, None),)]
            rates = crossing(order).rates / self._axes[clock].widths[-1]
            spent = last * rates.reshape(-1, *[1] * (len(ages) - 1 - ages.index(clock)))
        return np.ravel(np.sum(spent, tuple(k for k, c in enumerate(ages) if c not in kept)))

    def _entered(self, entry: Entry, flow: Array) -> Array:
        """Spread a flow over a state's cells. Clocks that are not kept are drawn afresh.

        One that has yet to run is drawn beforehand.
        """
        ages = self._layout.ages[entry.state]
        starts = [self._axes[clock].start for clock in ages]
        shape = [len(s) if c in entry.aged else 1 for c, s in zip(ages, starts, strict=True)]
        fresh = (
            start.reshape(-1, *[1] * (len(ages) - 1 - k))
            for k, start in enumerate(starts)
            if ages[k] not in entry.aged
        )
        return reduce(np.multiply, fresh, flow.reshape(shape))

    def _pass(self, flows: Array, stays: Field, source: Field | None = None) -> tuple[Array, Field]:
        """Return the flows back that these flows lead to, and the time spent on the way."""
        self._budget.spend(self._work)
        waiting: dict[int, dict[Entry, Array]] = defaultdict(dict)
        for entry, place in self._unknowns.items():
            waiting[entry.state][entry] = flows[place]
        back, field = np.zeros(self._count, complex), []
        for k, (group, block) in enumerate(zip(self._groups, self._blocks, strict=True)):
            entering = source[k].copy() if source else np.zeros(block.shape, complex)
            for row, state in enumerate(group):
                for entry, flow in waiting[state].items():
                    entering[row] += self._entered(entry, flow)
            field.append(block.spent(entering, stays[k]))
            for state, spent in zip(group, field[-1], strict=True):
                for (clock, kept), entries in self._exits[state].items():
                    flow = self._leaving(state, spent, clock, kept)
                    for entry, rate in entries:
                        if self._group_of[entry.state] <= k:
                            back[self._unknowns[entry]] += rate * flow
                        else:
                            onward = waiting[entry.state]
                            onward[entry] = onward.get(entry, 0) + rate * flow
        return back, field

    def _onward(self, stays: Field, flows: Array) -> Array:
        return self._pass(flows, stays)[0]

    def _scales(self, flows: Array) -> Array:
        """Return, for each unknown, the size of the flow that it is part of."""
        scales = np.zeros(self._count)
        for place in self._unknowns.values():
            scales[place] = np.linalg.norm(flows[place])
        return scales

    def _settled(self, onward: _Map, given: Array, sizes: Array, flows: Array | None) -> Array:
        """Solve for the flows that are `given` plus those that they lead `onward` to.

        Each is measured against its own size, so that a rare one keeps its digits. The `sizes` are
        a guess, and while they prove far out, what is left of the equations is solved again.
        Any `flows` that are known already are improved.
        """
        if flows is None:
            flows, residual, tolerance = 0 * given, given, _RESIDUAL
        else:
            residual, tolerance = given + onward(flows) - flows, _ABOVE_ROUNDING
            sizes = self._scales(flows) if flows.any() else sizes
        scales = _above_nothing(sizes)
        for _ in range(_MOST_ATTEMPTS):

            def action(x: Array, scales: Array = scales) -> Array:
                return np.asarray(x - onward(x * scales) / scales)

            flows = flows + scales * solved(action, residual / scales, tolerance)
            used, scales = scales, _above_nothing(self._scales(flows))
            if np.all(abs(np.log10(scales / used)) < 2):
                return flows
            residual = given + onward(flows) - flows
        # A flow that is truly 0 is all rounding, and its size never settles.
        if not np.linalg.norm(residual) <= 1e3 * _RESIDUAL * scales.max():
            raise UnsettledError
        return flows

    def _spread(self, onward: _Map, flows: Array) -> Array:
        """Return the flows plus those that they lead to, until every entry is reached."""
        total = flows
        for _ in self._unknowns:
            if (reached := np.count_nonzero(self._scales(total))) == self._count:
                break
            flows = onward(flows)
            total = total + flows
            if np.count_nonzero(self._scales(total)) == reached:
                break
        return total

    def initial(self) -> Field:
        """Return the probability of each term of each cell at time 0."""
        field = [np.zeros(block.shape, complex) for block in self._blocks]
        for state, probability in self._start.items():
            k = self._group_of[state]
            entered = self._entered(Entry(state), np.array(probability))
            field[k][self._groups[k].index(state)] = entered
        return field

    def balance(self, random: np.random.Generator) -> Array:
        """Return the use of the states in the steady state per unit of time, and its error.

        The first guess is random: a part of the answer that the equations hardly pin down then
        differs from grid to grid, and shows as error.
        """
        stays = [block.stays(0) for block in self._blocks]
        onward = partial(self._onward, stays)
        guess = self._spread(onward, self._pass(np.zeros(self._count), stays, self.initial())[0])
        for place in self._unknowns.values():
            guess[place] *= random.uniform(0.5, 1.5)
        guess /= guess.sum()

        def settled(flows: Array | None) -> tuple[Array, Field]:
            # What is rare soon after the start may be common in the steady state.
            sizes = self._scales(guess) + 1e-2 * self._scales(guess).max()
            if flows is not None and flows.any():
                flows = flows / flows.sum()
            flows = self._settled(lambda x: onward(x) - guess * x.sum(), guess, sizes, flows)
            return flows, self._pass(flows, stays)[1]

        field, change = self._aggregated(settled, None, 0)
        use = self.use(field)
        return np.array([(use / use[:, 0].sum()).real, abs(change / use[:, 0].sum())])

    def discounted(self, source: Field, discount: complex) -> tuple[Field, Array]:
        """Return the Laplace transform of what follows from a `source`, and its use's error."""
        stays = [block.stays(discount) for block in self._blocks]
        onward = partial(self._onward, stays)
        given, field = self._pass(np.zeros(self._count), stays, source)
        sizes = self._scales(self._spread(onward, given)) if given.any() else None

        def settled(flows: Array | None) -> tuple[Array, Field]:
            if sizes is None:
                return given, field
            flows = self._settled(onward, given, sizes, flows)
            return flows, self._pass(flows, stays, source)[1]

        return self._aggregated(settled, source, discount)

    def _aggregated(
        self, settled: _Settle, source: Field | None, discount: complex
    ) -> tuple[Field, Array]:
        """Solve until each clock's running time fits its distribution.

        While a clock outlasts a great many transitions, its progress in each is lost in rounding.
        Its own axis has no such loss, so the flows are scaled to fit that, and solved again. This
        is iterative aggregation and disaggregation (Takahashi, 1975). Return the field, and the
        change in its use that the clocks still call for.
        """
        try:
            flows, field = settled(None)
        except UnsettledError:  # several slow clocks can keep it from the tight tolerance
            flows, field = settled(np.zeros(self._count, complex))
        misfits: list[float] = []
        own, of_largest = _FITS_IN_A_STEP if source else _FITS_STEADY
        while True:
            ratios = {clock: self._ratios(clock, field, source, discount) for clock in self._axes}
            ages = (self._layout.ages[group[0]] for group in self._groups)
            scaled = [_scaled(*each, ratios) for each in zip(field, ages, strict=True)]
            use = self.use(field)
            change, allowed = self.use(scaled) - use, own * abs(use) + of_largest * abs(use).max(0)
            misfits.append((abs(change) / (allowed + 1e-300)).max())
            stalled = len(misfits) > 3 and not misfits[-1] < misfits[-4] / 2
            if misfits[-1] < 1 or stalled or not flows.any():
                return field, change
            for entry, place in self._unknowns.items():
                shape = [len(ratios[clock]) for clock in entry.aged]
                flows[place] = _scaled(flows[place].reshape(shape), entry.aged, ratios).ravel()
            flows, field = settled(flows)

    def _ratios(self, clock: str, field: Field, source: Field | None, discount: complex) -> Array:
        """By term of a clock's axis, return the running time that is due over that found.

        A clock that always fires runs for its mean time at each start. One that is cancelled takes
        what it had left with it, and one that is paused uses none. So what is due follows from
        its distribution, how often it starts, and the rate at which each term is cancelled.
        """
        layout, axis = self._layout, self._axes[clock]
        running, lost, given = np.zeros((3, len(axis.start)), complex)
        starts = 0j
        for k, group in enumerate(self._groups):
            for row, state in enumerate(group):
                spent = field[k][row]
                if clock in layout.ages[state]:
                    held = self._leaving(state, spent, None, [clock])
                    running += held * (clock in layout.chain.clocks[state])
                    lost += held * discount
                    given += self._leaving(state, source[k][row], None, [clock]) if source else 0
                for (cause, kept), entries in self._exits[state].items():
                    if clock in kept:
                        continue
                    cancels = clock in layout.ages[state] and cause != clock
                    flow = self._leaving(state, spent, cause, [clock] * cancels)
                    for entry, rate in entries:
                        lost += rate * flow * cancels
                        starts += rate * flow.sum() * (clock in layout.ages[entry.state])
        ran = abs(running) > 1e-250
        stopping = np.divide(lost, running, out=0 * lost, where=ran)
        due = axis.time_in_terms(given + starts * axis.start, stopping)
        return np.asarray(np.divide(due, running, out=np.ones_like(due), where=ran))

    def with_conjugate(self, field: Field) -> Field:
        """Return a field plus that of the conjugate discount."""
        return [x + block.conjugate(x) for x, block in zip(field, self._blocks, strict=True)]

    def use(self, field: Field) -> Array:
        """Sum a field into the time in each state, and each clock's firings there."""
        use, causes = self._layout.no_use().astype(complex), self._layout.causes
        for group, values in zip(self._groups, field, strict=True):
            for state, spent in zip(group, values, strict=True):
                for clock in (None, *self._layout.chain.clocks[state]):
                    use[state, causes[clock]] = self._leaving(state, spent, clock, ())[0]
        return use


def _above_nothing(sizes: Array) -> Array:
    """Return the sizes, kept far enough above 0 to divide by."""
    return np.asarray(np.maximum(sizes, 1e-60 * sizes.max(initial=0) + 1e-140))


def _scaled(values: Array, clocks: Sequence[str], ratios: Mapping[str, Array]) -> Array:
    """Multiply the last axes of `values`, which are those of the `clocks`, by their ratios."""
    for k, clock in enumerate(reversed(clocks)):
        values = values * ratios[clock].reshape(-1, *[1] * k)
    return values


def solved(action: _Map, given: Array, tolerance: float) -> Array:
    """Return the x for which action(x) is `given`, with a residual no longer than `tolerance`.

    This is GMRES (Saad and Schultz, 1986).
    """
    if (size := np.linalg.norm(given)) <= tolerance:
        return 0 * given
    most = min(_MOST_STEPS, _MOST_VALUES // len(given))
    basis, triangle = np.empty((most + 1, len(given)), complex), np.zeros((most, most), complex)
    rotations = np.zeros((most + 1, most + 1), complex)
    np.fill_diagonal(rotations, 1)
    basis[0] = given / size
    for k in range(most):
        known, vector, column = basis[: k + 1], action(basis[k]), np.zeros(k + 1, complex)
        for _ in range(2):  # once is not orthogonal enough
            shares = (known @ vector.conj()).conj()
            vector, column = vector - shares @ known, column + shares
        rest, column = np.linalg.norm(vector), rotations[: k + 1, : k + 1] @ column
        length = np.hypot(abs(column[k]), rest)
        if not 0 < length < np.inf:
            break
        turn = np.array([[column[k].conjugate(), rest], [-rest, column[k]]]) / length
        rotations[k : k + 2, : k + 2] = turn @ rotations[k : k + 2, : k + 2]
        triangle[:k, k], triangle[k, k] = column[:k], length
        if size * abs(rotations[k + 1, 0]) <= tolerance:
            turned = size * rotations[: k + 1, 0]
            weights = scipy.linalg.solve_triangular(triangle[: k + 1, : k + 1], turned)
            return np.asarray(weights @ known)
        basis[k + 1] = vector / rest
    raise UnsettledError
