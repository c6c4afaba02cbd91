"""A plant's description as the arrays that simulated runs look up. No state is listed."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from fractions import Fraction
from functools import partial, reduce
from typing import NamedTuple

import networkx as nx
import numpy as np

from rpgt import limits
from rpgt.aliases import Array, Indices, Mask
from rpgt.engines.distributions import Fixed, numeric_distribution
from rpgt.errors import LimitError, Place
from rpgt.expressions import tree
from rpgt.expressions.arrays import Arrays
from rpgt.expressions.names import canonical
from rpgt.expressions.printing import grammar
from rpgt.expressions.tree import ONE, ZERO, Add, Call, Expr, Mul, Name, Num, Pow, Text
from rpgt.model.plant.description import Plant, Unit, calling_order
from rpgt.model.plant.tally import Tally
from rpgt.model.point import Point

ACTIVE, STANDBY, COMMON, SHARED = range(4)
"""When a single unit can take a transition: while its exits run, while it waits as a standby,
while it is in working order, or at any time."""


class Rule(NamedTuple):
    """One term of a unit's transition: a rate, or the probability of a branch of a clock."""

    place: Place
    source: int
    target: int
    amount: Expr
    when: int = ACTIVE
    clock: str = ""
    restart: bool | tuple[str, ...] = False
    events: tuple[str, ...] = ()


class Program:
    """Some expressions of a plant's counts, to be evaluated for many runs at once.

    A count is a sum of tallies. Each state has two: of the single units that wait, and of the rest.
    """

    def __init__(self, exprs: Sequence[Expr], counts: Mapping[str, slice], point: Point) -> None:
        def operation(node: Expr) -> str | slice | float:
            if isinstance(node, Name) and node.name in counts:
                return counts[node.name]
            if isinstance(node, Name | Num):
                return point.machine(node).real
            return node.function if isinstance(node, Call) else type(node).__name__

        nodes = list(tree.distinct_nodes(*exprs))
        at = {id(node): k for k, node in enumerate(nodes)}
        self._steps = [(operation(n), [at[id(each)] for each in tree.children(n)]) for n in nodes]
        self._rows = max(rows.stop for rows in counts.values())
        self._results = [at[id(expr)] for expr in exprs]

    def __call__(self, states: Indices, on: Mask) -> Array:
        """Return a row for each expression, from each single unit's state and whether it is on."""
        runs = states.shape[1]
        cells = (2 * states + on) * runs + np.arange(runs)
        tallies = 1.0 * np.bincount(cells.ravel(), minlength=self._rows * runs).reshape(-1, runs)
        values: list[Array] = []
        with np.errstate(all="ignore"):  # the branch of an `if` that is not taken may be 1/0
            for operation, operands in self._steps:
                if isinstance(operation, str):
                    values.append(
                        np.asarray(_applied(operation, [values[k] for k in operands]), float)
                    )
                elif isinstance(operation, slice):
                    values.append(reduce(np.add, tallies[operation]))
                else:
                    values.append(np.asarray(operation))
        results = np.empty((len(self._results), runs))
        for row, k in zip(results, self._results, strict=True):
            row[:] = values[k]
        return results


def _applied(function: str, values: list[Array]) -> Array:
    """Apply an operation. Counts are whole, so a comparison overlooks the rounding of floats."""
    arrays = Arrays()
    if function in tree.COMPARISONS:
        compare: Callable[..., object] = tree.COMPARISONS[function]
        return np.asarray(compare((values[0] - values[1]).round(9), 0))
    if function in tree.ROUNDINGS:
        return arrays.call(function, [values[0].round(9)])
    if function == "if":
        return np.where(*values)
    if function in ("and", "or"):
        return reduce(np.logical_and if function == "and" else np.logical_or, values, values[0])
    if function == "not":
        return np.logical_not(values[0])
    if function == Pow.__name__:
        return arrays.power(*values)
    by_name = {Add.__name__: arrays.sum, Mul.__name__: arrays.product}
    return by_name.get(function, partial(arrays.call, function))(values)


class PlantTables:
    """A plant at one point. Every single unit is told apart, and has its own copy of each rule.

    The states of all the units are numbered in one row. A *slot* holds one single unit's copy of
    a clock, or a shared clock. The flags are those of `RunTables`, as far as they can be known.
    """

    one_class = must_fail = True  # if not, the runs show it
    clockwork = runs_agree = False

    def __init__(self, plant: Plant, point: Point, rewards: Sequence[Expr]) -> None:
        units, tally = plant.units, Tally(plant)
        self.unit = np.repeat(np.arange(len(units)), [unit.count for unit in units])
        """By single unit, its unit. `new` has its first state."""
        if len(self.unit) > limits.SIMULATED_UNITS:
            raise LimitError(
                f"this plant has {len(self.unit):,} single units, and too many states to list. "
                f"Such a plant is simulated with up to {limits.SIMULATED_UNITS:,}. Use fewer."
            )
        first = np.cumsum([0, *(len(unit.states) for unit in units)])
        self.units, self.new, self.suspends = units, first[self.unit], plant.suspends
        states = [state for unit in units for state in unit.states]
        self.works = np.array([state.works for state in states])
        self.service = np.array([state.status == "service" for state in states])
        rules = [list(_rules(u, unit, tally, point)) for u, unit in enumerate(units)]
        self._tabulate_rules(rules, first)
        self._tabulate_clocks(point)
        delays = self.works[self.source] | ("down" in plant.given)
        self.delaying = np.unique(self.clock[self.slot[delays[self.plain :]]]).tolist()
        """The clocks whose long times can put off the first failure."""
        self._tabulate_crews(plant)
        self._find_what_lasts(rules, first, tally, point)
        self._tabulate_rewards(plant, rewards, tally)
        counts = {
            tally.variables[k]: slice(2 * (first[u] + s) + skip, 2 * (first[u] + s) + 2)
            for skip, variables in enumerate((tally.numbers, tally.attendances))
            for (u, s), k in variables.items()
        }
        amounts = [rule.amount for own in rules for rule in own]
        self._program = Program([*self._conditions, *self._held, *amounts], counts, point)
        self._sections = np.cumsum([5, len(plant.subsystems), len(rewards)])
        self.starts = {
            u: Program([tally.amount(units[u].start)], counts, point)
            for u in calling_order(units)
            if units[u].standby_for or units[u].running < units[u].count
        }
        """For each unit with standbys, in the order of calling, the probability of a start."""
        del self._conditions, self._held  # too deep to be sent to another process

    def _tabulate_rules(self, rules: list[list[Rule]], first: Indices) -> None:
        """Give each single unit its unit's rules. The rates come first, and then the branches."""
        offsets = np.cumsum([0, *map(len, rules)])
        copies = [
            (single, offsets[u] + k, rule)
            for single, u in enumerate(self.unit)
            for k, rule in enumerate(rules[u])
        ]
        copies.sort(key=lambda copy: bool(copy[2].clock))
        self.rules = [rule for _, _, rule in copies]
        self.plain = sum(not rule.clock for rule in self.rules)
        rows = [(single, k, rule.source, rule.target, rule.when) for single, k, rule in copies]
        self.single, self.amount, sources, targets, self.when = np.array(rows, int).reshape(-1, 5).T
        self.source, self.target = (first[self.unit[self.single]] + s for s in (sources, targets))
        self.common = np.where(self.when == COMMON, self.unit[self.single], -1)
        """By rule, the unit whose common cause it is, or -1."""
        self.failed_start = np.zeros(len(self.unit), int)
        """By single unit, a rule that has the effect of a failed start."""
        self.failed_start[self.single[self.when == STANDBY]] = np.flatnonzero(self.when == STANDBY)

    def _tabulate_clocks(self, point: Point) -> None:
        """Find the slots, and what makes each lose its age."""
        scope = point.model.scope
        keys = [
            (-1 if rule.when == SHARED else single, rule.clock)
            for single, rule in zip(self.single.tolist(), self.rules, strict=True)
        ][self.plain :]
        slots = {key: k for k, key in enumerate(dict.fromkeys(keys))}
        self.slot = np.array([slots[key] for key in keys], int)
        """By rule that is a branch, its slot. By slot, `owner` has its single unit, or -1."""
        self.owner = np.array([single for single, _ in slots], int)
        self.clocks = list(dict.fromkeys(clock for _, clock in slots))
        self.clock = np.array([self.clocks.index(clock) for _, clock in slots], int)
        self.distributions = [numeric_distribution(point, clock) for clock in self.clocks]
        fixed = [each.value if isinstance(each, Fixed) else 0 for each in self.distributions]
        self.rounding = 1e-11 * np.array(fixed)[self.clock, None]
        """By slot, what may be left of a fixed time that has ended."""
        self.lasting = np.array(
            [s < 0 or c in scope.resumed or not self._unit_of(s).has_own_diagram for s, c in slots],
            bool,
        )
        """By slot, whether it keeps its age while it is not used."""
        self.used = np.zeros((len(slots), len(self.works)), bool)
        """By slot and state, whether an exit is on that clock."""
        self.used[self.slot, self.source[self.plain :]] = True
        self.drops = ~(self.used[:, self.target] | self.lasting[:, None])
        """By slot and rule, whether the age is lost."""
        for c, clock in enumerate(self.clocks):
            restarts = [
                rule.restart is True or clock in (rule.restart or ()) for rule in self.rules
            ]
            self.drops[self.clock == c] |= restarts
        self.drops &= self.owner[:, None] == self.single

    def _unit_of(self, single: int) -> Unit:
        return self.units[int(self.unit[single])]

    def _tabulate_crews(self, plant: Plant) -> None:
        """Give each single unit its crew, its rank there, and under freeze its subsystem."""
        table = np.zeros((3, len(plant.units)), int)
        for c, crew in enumerate(plant.crews):
            for u, rank in crew.ranks.items():
                table[:2, u] = c, rank
        for k, subsystem in enumerate(plant.subsystems):
            table[2, list(subsystem.units)] = k
        self.crew, self.rank, self.subsystem = table[:, self.unit]
        self.size = np.array([crew.size for crew in plant.crews], int)
        self.interrupt = np.array([crew.interrupt for crew in plant.crews], str)

    def _find_what_lasts(
        self, rules: list[list[Rule]], first: Indices, tally: Tally, point: Point
    ) -> None:
        """Find the states that each unit ends among, and how long it remembers its start."""
        self.recurrent = np.zeros(len(self.works), bool)
        stays = [each.mean() + each.std() ** 2 / each.mean() for each in self.distributions]
        for u, single in zip(*np.unique(self.unit, return_index=True), strict=True):
            size, ageing = len(self.units[u].states), np.zeros(len(self.units[u].states), bool)
            graph, rates = nx.empty_graph(size, nx.DiGraph), np.zeros(size)
            for rule in rules[u]:
                if self.service[first[u] + rule.source] and not self.size[self.crew[single]]:
                    continue
                if any(name in tally.variables for name in tree.names_in(rule.amount)):
                    graph.add_edge(rule.source, rule.target)
                elif value := point.machine(rule.amount).real:
                    graph.add_edge(rule.source, rule.target)
                    rates[rule.source] += value * (rule.when == ACTIVE and not rule.clock)
                ageing[rule.source] |= bool(rule.clock)
            for states in nx.attracting_components(graph):
                self.recurrent[first[u] + np.array(list(states))] = True
            # A unit with two states forgets its start in the shorter stay, and not in the longer.
            stays += sorted(1 / rates[(rates > 0) & ~ageing])[: size - 1]
        self.longest_stay = float(max(stays, default=0))

    def _tabulate_rewards(self, plant: Plant, rewards: Sequence[Expr], tally: Tally) -> None:
        """Find what each reward earns in a unit of time, or which transitions it counts."""
        works, down = tally.translated(plant.works), tally.translated(plant.down)
        running, failed = _choice(down, ZERO, _choice(works)), _choice(down, ZERO, _not(works))
        others = [
            k for (u, s), k in tally.numbers.items() if plant.units[u].states[s].status != "up"
        ]
        worn = Add((ZERO, *(Name(tally.variables[k]) for k in others)))
        full = _not(worn) if plant.full is None else tally.translated(plant.full)
        busy = _choice(Add((ZERO, *map(tally.attended, range(len(plant.units))))))
        capacity = _choice(running, tally.amount(plant.capacity))
        subsystems = [tally.translated(each.works) for each in plant.subsystems]
        self._conditions = [works, running, failed, busy, capacity, *subsystems]
        shares = {
            "availability": capacity,
            "unavailability": Add((ONE, Mul((-ONE, capacity)))),
            "up_fraction": _choice(running, _choice(full)),
            "reduced_fraction": _choice(running, _not(full)),
            "failed_fraction": failed,
            "unfailed_fraction": _not(failed),
            "busy": busy,
        }
        self._held: list[Expr] = []
        self.counted_firings = np.zeros((len(self.clocks), len(rewards)), bool)
        self.kinds = np.array(
            [of.name if isinstance(of, Name) else _call(of) for of in rewards], str
        )
        self.counted = np.zeros((len(self.rules), len(rewards)), bool)
        """By rule and reward, whether it counts, if the system does what the reward asks for."""
        for column, (kind, of) in enumerate(zip(self.kinds, rewards, strict=True)):
            arguments = tree.children(of)
            names = {canonical(each.text) for each in arguments if isinstance(each, Text)}
            if kind in ("probability", "mean"):
                self._held.append(arguments[0] if kind == "mean" else _choice(arguments[0]))
                continue
            self._held.append(shares.get(kind, ZERO))
            self.counted[:, column] = kind not in shares
            if kind == "frequency":
                self.counted[:, column] = [not names.isdisjoint(rule.events) for rule in self.rules]
                self.counted_firings[:, column] = [clock in names for clock in self.clocks]
            elif kind == "failures":
                units = [tally.unit(name) for name in names]
                self.counted[:, column] = np.isin(self.unit[self.single], units)
        self.counts_firings = np.asarray(self.counted[self.plain :].any(axis=0))
        weighted = ("availability", "unavailability") if plant.capacity != ONE else ()
        self.indicators = [k in (*shares, "probability") and k not in weighted for k in self.kinds]

    def values(self, states: Indices, on: Mask) -> list[Array]:
        """Return four tables: of the system, its subsystems, the rewards and the rules' amounts.

        The system's rows are: `works`, it runs, it is failed, a crew is busy, and the capacity.
        """
        return np.split(self._program(states, on), self._sections)

    def in_whole_periods(self, length: float) -> float:
        """Lengthen a time to a multiple of the fixed times: of as many as fit, shared ones first.

        A mean over a part of a period of testing would be biased.
        """
        fixed = [
            (self.owner[self.clock == c].min() < 0, each.value)
            for c, each in enumerate(self.distributions)
            if isinstance(each, Fixed)
        ]
        period = Fraction(0)
        for _, time in sorted(fixed, reverse=True):
            own = Fraction(f"{time:.12g}")
            if (common := own * max((period / own).numerator, 1)) <= length:
                period = common
        return float(period * math.ceil(length / period)) if period else length

    def is_constant(self, column: int, among: "Mask | None" = None) -> bool:
        """Whether a reward is the same whatever happens. Without the states, it is not known."""
        return False

    def is_known_at_start(self, column: int | None) -> bool:
        """Whether all runs give a reward, or else the reliability, the same value at time 0."""
        return column is None or not self.counted[:, column].any()


def _call(of: Expr) -> str:
    """Return the function of a reward, or refuse one that names states of the whole plant."""
    by_name = isinstance(of, Call) and isinstance(of.arguments[0], Text)
    if isinstance(of, Call) and not (by_name and of.function in ("entries", "probability")):
        return of.function
    raise LimitError(
        f"{grammar(of)} names states, but this plant has too many to list. "
        "Write a condition on its units, as in probability(pump and not fan)."
    )


def _choice(condition: Expr, then: Expr = ONE, otherwise: Expr = ZERO) -> Expr:
    return Call("if", (condition, then, otherwise))


def _not(condition: Expr) -> Expr:
    return Call("not", (condition,))


def _rules(u: int, unit: Unit, tally: Tally, point: Point) -> Iterator[Rule]:
    """Yield the terms of a unit's own transitions, and then its other ways to fail."""
    scope = point.model.scope
    for each in unit.transitions:
        rate = tally.amount(each.rate)
        off = {name: ZERO for name in tree.names_in(rate) if name in scope.clocks}
        plain = tree.substitute(rate, off)
        ends = unit.place() / each.key, each.source, each.target
        rule = Rule(*ends, plain, restart=each.restart, events=each.events)
        if plain != ZERO:
            yield rule
        for clock in off:
            branch = tree.substitute(rate, off | {clock: ONE}) - plain
            term = rule._replace(amount=branch, events=(*each.events, clock))
            if clock in scope.shared:
                yield term._replace(clock=clock, when=SHARED)
            elif scope.clocks[clock].kind == "exponential":
                yield term._replace(amount=branch * scope.clocks[clock].arguments[0])
            else:
                yield term._replace(clock=clock)
    # Each single unit has its share of a common cause, which then strikes them all.
    shocks = {"standby_fails": (STANDBY, ONE), "common_cause": (COMMON, tally.working(u))}
    for key, (when, among) in shocks.items():
        if unit.fails_to is None or not {key, "start" if when == STANDBY else key} & unit.given:
            continue
        place, rate = unit.place() / Place.key(key), tally.amount(getattr(unit, key)) / among
        for s in (s for s, state in enumerate(unit.states) if state.works):
            yield Rule(place, s, unit.fails_to, rate, when, restart=not unit.has_own_diagram)
