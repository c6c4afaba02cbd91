"""The independent parts of a plant, found from its description, and how their results combine.

Units are tied if one can change how another behaves. Tied units form one part. The system's
conditions are then written over atoms, each of which speaks of one part alone.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from typing import NamedTuple

from networkx.utils import UnionFind

from rpgt import limits
from rpgt.errors import NoRouteError, listed
from rpgt.expressions import tree
from rpgt.expressions.tree import ONE, ZERO, Call, Expr, Kind, Name, Num, Quantity, Text
from rpgt.model.grouping import grouped
from rpgt.model.plant.description import SHOCKS, Plant, Unit, terms_in_series
from rpgt.model.plant.tally import Tally, names_given

COUNTS = ("working", "number", "attended")
_OF_ANY_TIME = (Kind.REWARD, Kind.LIMIT, Kind.AVERAGE)
_OF_STOPS = ("failed_fraction", "unfailed_fraction", "failure_frequency")
_OF_CAPACITY = ("availability", "unavailability")
_NO_PART, _SEVERAL = -1, -2
"""These stand for a part's position: the first for a constant, the second for anything else."""


@dataclass(frozen=True, slots=True, eq=False)
class Atom(Name):
    """A name for a condition on one part, or for a count in it. Its values are whole numbers."""

    part: int
    condition: Expr


class Part(NamedTuple):
    """Units that are tied to each other, and to no other unit."""

    units: tuple[int, ...]
    """Positions in `Plant.units`."""
    name: str
    copy: int = 0
    """If the part is one single unit of an untied group: which one, from 1."""
    works: Expr | None = None
    """If the part is a subsystem in series: the condition under which it works."""


class Term(NamedTuple):
    """A term of a reward: the mean of `weight` while a condition holds.

    If it is `counted`, it is how often the condition becomes true, through any of the `units`.
    """

    weight: Expr
    condition: Expr
    counted: bool = False
    units: tuple[str, ...] = ()


class Route(StrEnum):
    """How the results of parts combine (Barlow and Proschan, Statistical Theory, 1975)."""

    INDEPENDENT = "independent"  # the parts' probabilities go into the system's conditions
    FREEZE = "freeze"  # A = 1/(1 + Σ Uᵢ/Aᵢ), over the subsystems
    SERIES = "series"  # R(t) = Π Rᵢ(t), over the subsystems
    NO_REPAIR = "no repair"  # R(t) is the probability that the system works at t


class Decomposition:
    """A plant's parts and subsystems, and its conditions in terms of them. It lists no state.

    `random_shared` are the shared clocks that have no fixed time, and so tie their units.
    """

    def __init__(self, plant: Plant, random_shared: Collection[str] = ()) -> None:
        self.plant, self._random_shared = plant, frozenset(random_shared)
        self.tally = Tally(plant)
        self.crew_of = {u: crew for crew in plant.crews for u in crew.ranks}
        self.piece_names = {id(piece): name for name, piece in plant.pieces.items()}
        self._atoms: dict[tuple[int, Expr], Atom] = {}
        self._over_atoms: dict[int, tuple[Expr, int, Expr]] = {}
        """By a node's identity: the node, its part, and the node over atoms."""
        self._terms: dict[Expr, list[Term]] = {}
        self.small_models: dict[object, object] = {}
        """What `part_models` has made, kept here for all the models that differ only in values."""

    def __reduce__(self) -> tuple[object, ...]:
        """Copy or pickle it afresh, since what it has kept goes by the identity of objects."""
        return Decomposition, (self.plant, self._random_shared)

    def _ties(self) -> Iterator[Sequence[int]]:
        """Yield groups of tied units. A unit alone ties its own single units to each other."""
        plant, on_clock = self.plant, dict[str, list[int]]()
        yield from (
            list(crew.ranks) for crew in plant.crews if crew.size and plant.runs_short(crew)
        )
        for u, unit in enumerate(plant.units):
            amounts = amounts_of(unit)
            others = [*unit.standby_for, *self.tally.units_in(*amounts)]
            if others or unit.running < unit.count or unit.common_cause != ZERO:
                yield u, *others
            for clock in self._random_shared.intersection(tree.names_in(*amounts)):
                on_clock.setdefault(clock, []).append(u)
        yield from on_clock.values()

    @cached_property
    def parts(self) -> tuple[Part, ...]:
        """The parts, in the order of their first units."""
        units, groups, tied = self.plant.units, UnionFind(), set[int]()
        for tie in self._ties():
            groups.union(*tie)
            tied.update(tie)
        found = []
        for group in grouped(range(len(units)), groups.__getitem__).values():
            first = units[group[0]]
            if group[0] not in tied and 1 < first.count <= limits.COPIES:
                copies = range(1, first.count + 1)
                found += [Part((group[0],), f"{first.name} {k}", k) for k in copies]
            else:
                found.append(self._part_of(group))
        return tuple(found)

    def _part_of(self, units: Sequence[int], works: Expr | None = None) -> Part:
        return Part(tuple(units), listed(self.plant.units[u].name for u in units), works=works)

    @cached_property
    def _parts_of(self) -> dict[int, list[int]]:
        """By unit, the position of its part, or those of its copies."""
        found: dict[int, list[int]] = {}
        for k, part in enumerate(self.parts):
            for u in part.units:
                found.setdefault(u, []).append(k)
        return found

    @cached_property
    def subsystems(self) -> tuple[Part, ...]:
        """The untied subsystems in series. Terms of `works` that share a part are one subsystem."""
        if self.plant.subsystems:
            return tuple(self._part_of(*subsystem) for subsystem in self.plant.subsystems)
        terms, groups = terms_in_series(self.plant.works), UnionFind()
        # A node is joined to its operands, so that one pass serves however much the terms share.
        for node in tree.distinct_nodes(*terms, parts=tree.operands):
            if operands := tree.operands(node):
                groups.union(id(node), *(id(each) for each in operands if not _is_number(each)))
            else:
                groups.union(id(node), *(self._first_part(u) for u in self.tally.units_in(node)))
        units = grouped(range(len(self.plant.units)), lambda u: groups[self._first_part(u)])
        found: list[Part] = []
        for key, own in grouped(terms, lambda term: groups[id(term)]).items():
            if key in units:
                found += self._in_series(self._part_of(units[key], joined("and", own)))
        return tuple(found)

    def _first_part(self, unit: int) -> Part:
        return self.parts[self._parts_of[unit][0]]

    def _in_series(self, subsystem: Part) -> list[Part]:
        """Return a subsystem, or its single units if they are untied and all are needed."""
        unit, first = self.plant.units[subsystem.units[0]], self._first_part(subsystem.units[0])
        all_needed = isinstance(subsystem.works, Name) and unit.need == unit.count
        if not (first.copy and all_needed):
            return [subsystem]
        copies = self._parts_of[subsystem.units[0]]
        return [self.parts[k]._replace(works=subsystem.works) for k in copies]

    @cached_property
    def works(self) -> Expr:
        """The system's `works`, over atoms."""
        return self.over_atoms(self.plant.works)

    def over_atoms(self, expr: Expr) -> Expr:
        """Return a condition or an amount in terms of atoms. Shared nodes stay shared."""
        for node in tree.distinct_nodes(expr):
            if id(node) not in self._over_atoms:
                self._over_atoms[id(node)] = node, *self._split(node)
        return self._over_atoms[id(expr)][2]

    def _split(self, node: Expr) -> tuple[int, Expr]:
        """Return a node's part, and the node over atoms. Its children have been split already."""
        if isinstance(node, Name) and node.name not in self.tally.units:
            count = self._counts.get(node.name)  # a variable of the diagram, or else a parameter
            return self._of_units(count) if count else (_SEVERAL, node)
        if isinstance(node, Name) or (isinstance(node, Call) and node.function in COUNTS):
            return self._of_units(node)
        children = [self._over_atoms[id(child)] for child in tree.children(node)]
        parts = {part for _, part, _ in children} - {_NO_PART}
        part = _SEVERAL if len(parts) > 1 else parts.pop() if parts else _NO_PART
        function = node.function if isinstance(node, Call) else ""
        if self.plant.has_large_condition and tree.operands(node):  # an atom must be small
            part = _SEVERAL
        elif part >= 0 and function in (tree.LOGIC | {"atleast"}) - {"if"}:
            return part, self._atom(part, node)
        elif function in ("and", "or"):
            return part, joined(function, list(self._gathered(function, children)))
        return part, with_children(node, [split for _, _, split in children])

    def _gathered(self, function: str, operands: list[tuple[Expr, int, Expr]]) -> Iterator[Expr]:
        """Yield the operands of `and` or `or` over atoms, with those of one part as one atom."""
        for part, own in grouped(operands, lambda operand: operand[1]).items():
            if part >= 0 and len(own) > 1:
                yield self._atom(part, joined(function, [node for node, _, _ in own]))
            else:
                yield from (split for _, _, split in own)

    def _of_units(self, leaf: Expr) -> tuple[int, Expr]:
        """Split a unit's name, or a count such as `working(pump)`."""
        units, atoms = self.tally.units_in(leaf), list[Atom]()
        for u in units:
            own = leaf if len(units) == 1 else self._count("attended", u)  # a crew's is a sum
            atoms += (self._atom(k, own) for k in self._parts_of[u])
        if len(atoms) == 1 and not self.parts[atoms[0].part].copy:
            return atoms[0].part, atoms[0]
        if isinstance(leaf, Name):
            return _SEVERAL, Call("atleast", (tree.number(self.plant.units[units[0]].need), *atoms))
        return _SEVERAL, tree.sum_of(atoms)

    def _atom(self, part: int, condition: Expr) -> Atom:
        if not self._counts.keys().isdisjoint(tree.names_in(condition)):
            condition = tree.substitute(condition, self._counts)
        new = Atom(f"#{len(self._atoms)}", part, condition)
        return self._atoms.setdefault((part, condition), new)

    def _count(self, function: str, unit: int, *states: int) -> Expr:
        own = self.plant.units[unit]
        return Call(function, (Text(own.name), *(Text(own.states[s].name) for s in states)))

    @cached_property
    def _counts(self) -> dict[str, Expr]:
        """What each variable of the whole diagram counts, as a user would write it."""
        tally = self.tally
        kinds = ("number", tally.numbers), ("attended", tally.attendances)
        return {tally.variables[k]: self._count(f, *of) for f, ks in kinds for of, k in ks.items()}

    @staticmethod
    def atoms_in(*exprs: Expr) -> dict[int, tuple[Atom, ...]]:
        """Return the atoms in some expressions by their parts, in order of first use."""
        atoms = (node for node in tree.distinct_nodes(*exprs) if isinstance(node, Atom))
        return {k: tuple(own) for k, own in grouped(atoms, lambda atom: atom.part).items()}

    def terms(self, of: Expr) -> list[Term]:
        """Return a reward as a sum of terms over atoms, or raise `NoRouteError`."""
        if of not in self._terms:
            self._terms[of] = self._built_in(of.name) if isinstance(of, Name) else self._own(of)
        return self._terms[of]

    def _built_in(self, name: str) -> list[Term]:
        if name in ("busy", "visits"):
            return [Term(ONE, self._busy, counted=name == "visits")]
        if name in _OF_STOPS:
            failed = _negated(self._failed) if name == "unfailed_fraction" else self._failed
            return [Term(ONE, failed, counted=name == "failure_frequency")]
        working, capacity = self._unless_down(self.works), self.plant.capacity
        if name == "availability":
            return [Term(self.over_atoms(capacity), working)]
        if name == "unavailability":
            lost = [Term(self.over_atoms(ONE - capacity), working)] if capacity != ONE else []
            return [Term(ONE, _negated(working)), *lost]
        if name not in ("up_fraction", "reduced_fraction"):
            raise NoRouteError("it weighs the states of the whole diagram.")
        full = self._full if name == "up_fraction" else _negated(self._full)
        return [Term(ONE, Call("and", (working, full)))]

    def _own(self, of: Expr) -> list[Term]:
        """Return the terms of a call in a measure of the user's own."""
        function, arguments = (of.function, of.arguments) if isinstance(of, Call) else ("", ())
        if function == "failures":
            return [Term(ONE, self._failed, True, tuple(names_given(Call(function, arguments))))]
        if function == "mean":
            return [Term(self.over_atoms(term), ONE) for term in tree.terms_of(arguments[0])]
        if function == "probability" and not isinstance(arguments[0], Text):
            return [Term(ONE, self.over_atoms(arguments[0]))]
        raise NoRouteError("it counts transitions or states of the whole diagram.")

    def _unless_down(self, condition: Expr) -> Expr:
        if self.plant.down == ZERO:
            return condition
        return Call("and", (_negated(self.over_atoms(self.plant.down)), condition))

    @cached_property
    def _failed(self) -> Expr:
        return self._unless_down(_negated(self.works))

    @cached_property
    def _busy(self) -> Expr:
        """The condition that some repairman is at work."""
        atoms: list[Expr] = []
        for k, part in enumerate(self.parts):
            if served := [u for u in part.units if self.plant.units[u].needs_crew]:
                jobs = tree.sum_of([self._count("attended", u) for u in served])
                atoms.append(self._atom(k, Call(">", (jobs, ZERO))))
        return joined("or", atoms)

    @cached_property
    def _full(self) -> Expr:
        """The system's `full`. By default, every single unit is in an up state."""
        if self.plant.full is not None:
            return self.over_atoms(self.plant.full)
        atoms: list[Expr] = []
        for k, part in enumerate(self.parts):
            states = (
                (u, *each) for u in part.units for each in enumerate(self.plant.units[u].states)
            )
            if unfit := [self._count("number", u, s) for u, s, it in states if it.status != "up"]:
                atoms.append(self._atom(k, Call("==", (tree.sum_of(unfit), ZERO))))
        return joined("and", atoms)

    def route(self, quantity: Quantity, *, at_time: bool = False) -> Route:
        """Return how the parts give a quantity, or raise `NoRouteError` with the reason."""
        if len(self.parts) < 2:
            raise NoRouteError("all the units are tied together, so the plant is one part.")
        if quantity.kind not in _OF_ANY_TIME:
            return self._route_to_failure
        assert quantity.of is not None
        if self.plant.while_failed == "continue":
            self.terms(quantity.of)
            return Route.INDEPENDENT
        if self.plant.while_failed == "suspend":
            raise NoRouteError(
                "units stand still while the system is stopped, so the parts are not independent. "
                'They are with while_failed = "continue".'
            )
        if quantity.kind == Kind.AVERAGE or (at_time and quantity.kind == Kind.REWARD):
            raise NoRouteError(
                "subsystems that freeze each other combine only in the steady state."
            )
        given = _OF_STOPS + (_OF_CAPACITY if self.plant.capacity == ONE else ())
        if not (isinstance(quantity.of, Name) and quantity.of.name in given):
            raise NoRouteError(
                "subsystems that freeze each other give only how long and how often it stops."
            )
        return Route.FREEZE

    def objection(self, quantity: Quantity, *, at_time: bool = False) -> str:
        """Return why the parts do not give a quantity, or "" if they do."""
        try:
            self.route(quantity, at_time=at_time)
        except NoRouteError as error:
            return str(error)
        return ""

    @property
    def _route_to_failure(self) -> Route:
        """The route to reliability and the MTSF. Before the first stop, nothing stands still."""
        if self.plant.down != ZERO:
            raise NoRouteError("a planned stop (down) ties the parts' times to failure together.")
        if self._fails_for_good:
            return Route.NO_REPAIR
        if len(self.subsystems) < 2:
            raise NoRouteError(
                "with repair, the time to failure follows from parts only if they are in series."
            )
        return Route.SERIES

    @cached_property
    def _fails_for_good(self) -> bool:
        """Whether no unit returns to working order, and no failure can make the system work."""
        for unit in self.plant.units:
            works = [state.works for state in unit.states]
            if any(works[each.target] > works[each.source] for each in unit.transitions):
                return False
        return all(map(_is_monotone, tree.distinct_nodes(self.plant.works, parts=tree.operands)))


def _is_monotone(node: Expr) -> bool:
    """Return whether a node of a condition plainly cannot become true by a failure."""
    match node:
        case Name() | Num() | Call("and" | "or" | "atleast"):
            return True
        case Call(">=" | ">", (total, Num())):
            terms = map(tree.coefficient, tree.terms_of(total))
            return all(
                scale.value > 0 and isinstance(count, Call) and count.function == "working"
                for scale, count in terms
            )
    return False


def _is_number(node: Expr) -> bool:
    return isinstance(node, Num)


def _negated(condition: Expr) -> Expr:
    return Call("not", (condition,))


def amounts_of(unit: Unit) -> list[Expr]:
    """Return every rate and probability of a unit."""
    return [*(each.rate for each in unit.transitions), *(getattr(unit, key) for key in SHOCKS)]


def joined(connective: str, conditions: Sequence[Expr]) -> Expr:
    """Return conditions joined by "and" or by "or". There may be only one, or none."""
    if len(conditions) > 1:
        return Call(connective, tuple(conditions))
    return conditions[0] if conditions else ONE if connective == "and" else ZERO


def with_children(node: Expr, children: Sequence[Expr]) -> Expr:
    """Return a node with other children. Nothing is folded, so nothing is walked or hashed."""
    if isinstance(node, Call):
        return Call(node.function, tuple(children))
    if isinstance(node, tree.Pow):
        return tree.Pow(*children)
    return type(node)(tuple(children)) if isinstance(node, tree.Add | tree.Mul) else node
