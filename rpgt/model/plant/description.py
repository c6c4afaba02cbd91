"""Units, crews and the conditions of a plant, once they have been read and checked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import networkx as nx

from rpgt.errors import ModelError, Place, listed
from rpgt.expressions.tree import Call, Expr, distinct_nodes, is_large

IN_WORKING_ORDER = ("up", "reduced")
UNIT_STATUSES = (*IN_WORKING_ORDER, "service", "out")
WHILE_FAILED = ("suspend", "continue", "freeze")
SHOCKS = ("standby_fails", "start", "common_cause")
"""The keys for the ways to fail that are not transitions of the unit's own diagram."""


class UnitState(NamedTuple):
    """A state of one single unit."""

    name: str
    status: str
    """One of `UNIT_STATUSES`."""

    @property
    def works(self) -> bool:
        """Whether the unit is in working order there."""
        return self.status in IN_WORKING_ORDER


class UnitTransition(NamedTuple):
    """A transition of one single unit, between positions in `Unit.states`."""

    source: int
    target: int
    rate: Expr
    """As the user wrote it: it may hold clocks, `working(...)` and `number(...)`."""
    key: Place
    """Where the user wrote it, such as "fails" or "transition good → worn"."""
    restart: bool | tuple[str, ...] = False
    events: tuple[str, ...] = ()


@dataclass(frozen=True)
class Unit:
    """`count` identical units. One with `fails` and `repair` has the states good and failed."""

    name: str
    """As typed. Conditions and calls hold its canonical form."""
    symbol: str
    """The capitals that stand for it in the labels of states."""
    count: int
    running: int
    need: int
    states: tuple[UnitState, ...]
    transitions: tuple[UnitTransition, ...]
    has_own_diagram: bool
    standby_fails: Expr
    standby_for: tuple[int, ...]
    """Positions in `Plant.units`."""
    start: Expr
    common_cause: Expr
    fails_to: int | None
    """The state after a failure in standby, a failed start or a common cause."""
    given: frozenset[str]
    """The keys that the user wrote. The others have their defaults."""

    def place(self, *keys: str) -> Place:
        """Return the place of the unit. The `keys` lengthen its path, but not its words."""
        return Place.entry("unit", self.name, *keys)

    @property
    def needs_crew(self) -> bool:
        """Whether it has a state in which it needs a repairman."""
        return any(state.status == "service" for state in self.states)


@dataclass(frozen=True)
class Crew:
    """`size` repairmen who serve some of the units."""

    name: str
    size: int
    ranks: Mapping[int, int]
    """The units that it serves, by position, each with its rank. Rank 0 is the most urgent."""
    interrupt: str
    """One of never, resume and restart."""
    given: frozenset[str]
    is_unlimited: bool = False
    """If so, `size` is the number of single units that it serves, so that none ever waits."""


class Subsystem(NamedTuple):
    """One of the terms that `works` joins by `and`, with its units by position."""

    units: tuple[int, ...]
    works: Expr


@dataclass(frozen=True, eq=False)
class Plant:
    """Units, crews and conditions. In a condition a unit is a `Name`, and `atleast` a `Call`.

    A named piece of a condition is one object, which all its uses share. Written out, a condition
    may be enormous, so go through it with `distinct_nodes`.
    """

    units: tuple[Unit, ...]
    crews: tuple[Crew, ...]
    """With no [crews], one named "repairman" with nothing `given`, if any unit needs him."""
    works: Expr
    full: Expr | None
    """None stands for the default: every single unit is in an up state."""
    down: Expr
    capacity: Expr
    while_failed: str
    """One of `WHILE_FAILED`."""
    given: frozenset[str]
    """The keys of [system] that the user wrote."""
    copies: Mapping[str, str] = field(default_factory=dict)
    """Where several single units age by one clock at once: each copy's name, and that clock's."""
    pieces: Mapping[str, Expr] = field(default_factory=dict)
    """The named pieces in the conditions, each after those that it uses."""
    subsystems: tuple[Subsystem, ...] = ()
    """Under freeze, the subsystems in series. Each unit is in one, and nothing ties two."""

    @property
    def suspends(self) -> bool:
        """Whether units in working order neither fail nor age while the system is stopped."""
        return self.while_failed != "continue"

    @property
    def conditions(self) -> dict[str, Expr]:
        """The conditions by their keys in [system], without the default for `full`."""
        found = {"works": self.works, "full": self.full, "down": self.down}
        return {key: condition for key, condition in found.items() if condition is not None}

    @cached_property
    def has_large_condition(self) -> bool:
        """Whether a condition is too large to be written out."""
        return any(map(is_large, self.conditions.values()))

    def runs_short(self, crew: Crew) -> bool:
        """Return whether a crew has fewer repairmen than single units to serve."""
        return crew.size < sum(self.units[u].count for u in crew.ranks)

    @cached_property
    def amounts(self) -> list[tuple[Place, Expr]]:
        """Every rate, probability and capacity, with the place where it is written."""
        found = [(system_place("capacity"), self.capacity)]
        for unit in self.units:
            keyed = [(each.key, each.rate) for each in unit.transitions]
            keyed += [(Place.key(key), getattr(unit, key)) for key in SHOCKS]
            found += [(unit.place() / key, expr) for key, expr in keyed]
        return found


def system_place(key: str) -> Place:
    """Return the place of a key of [system]."""
    return Place(f"[system] {key}", "system", key)


def terms_in_series(condition: Expr) -> list[Expr]:
    """Return the terms that a condition joins by `and`, through brackets and named pieces."""

    def joined(node: Expr) -> tuple[Expr, ...]:
        return node.arguments if isinstance(node, Call) and node.function == "and" else ()

    return [node for node in distinct_nodes(condition, parts=joined) if not joined(node)]


def calling_order(units: Sequence[Unit]) -> list[int]:
    """Return the units' positions, with each standby after the units that it backs."""
    graph = nx.DiGraph((main, u) for u, unit in enumerate(units) for main in unit.standby_for)
    graph.add_nodes_from(range(len(units)))
    if not nx.is_directed_acyclic_graph(graph):
        circle = listed(units[u].name for u, _ in nx.find_cycle(graph))
        raise ModelError(
            f"standby_for goes round in a circle, through {circle}. Take it off the unit that runs "
            "first. Identical units that take turns are one unit, with count = 2 and running = 1."
        )
    return [u for generation in nx.topological_generations(graph) for u in sorted(generation)]
