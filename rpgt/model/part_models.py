"""The small, ordinary model of each part of a plant. Parts of one shape share one model."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import cast

from rpgt.errors import LimitError, ModelError
from rpgt.expressions import tree
from rpgt.expressions.names import canonical, state_name
from rpgt.expressions.printing import grammar
from rpgt.expressions.tree import ONE, ZERO, Call, Expr, Name, Num, Text
from rpgt.model.conditions import reader
from rpgt.model.grouping import grouped
from rpgt.model.model import Model, build
from rpgt.model.plant.description import SHOCKS, Unit, UnitTransition
from rpgt.model.plant.parts import COUNTS, Atom, Part, joined, with_children
from rpgt.model.plant.tally import Tally, names_given
from rpgt.model.sections import Table


@dataclass(frozen=True, eq=False)
class _Shape:
    """A small model, and some atoms in its names."""

    model: Model
    atoms: tuple[Expr, ...]

    @cached_property
    def in_variables(self) -> list[Expr]:
        assert self.model.plant
        return list(map(Tally(self.model.plant).translated, self.atoms))

    @cached_property
    def outcomes(self) -> tuple[tuple[int, ...], ...]:
        diagram = self.model.diagram()
        readers = [reader(atom, diagram.variables) for atom in self.in_variables]
        found = (tuple(int(read(state.values)) for read in readers) for state in diagram.states)
        return tuple(dict.fromkeys(found))

    @cached_property
    def conditions(self) -> tuple[Expr, ...]:
        return tuple(_having(self.in_variables, outcome) for outcome in self.outcomes)


@dataclass(frozen=True, eq=False)
class PartModel:
    """The model of a part's shape, and what its names stand for in this part."""

    _shape: _Shape
    arguments: Mapping[str, Expr]
    """For each of its parameters, the plant's parameter or number. Always give it these values."""
    clocks: Mapping[str, str]
    """For each of its clocks, the plant's."""
    units: Mapping[str, str]
    """For each of the plant's units in this part, its name in the small model."""

    @property
    def model(self) -> Model:
        """A subsystem works as it does in the plant. A part works while its outcome is as new."""
        return self._shape.model

    @property
    def atoms(self) -> Sequence[Expr]:
        """The atoms, in the small model's variables."""
        return self._shape.in_variables

    @property
    def outcomes(self) -> tuple[tuple[int, ...], ...]:
        """The values that the atoms take together. The first are those of new units."""
        return self._shape.outcomes

    @property
    def conditions(self) -> tuple[Expr, ...]:
        """The condition for each outcome, in the small model's variables."""
        return self._shape.conditions

    @contextmanager
    def in_own_names(self) -> Iterator[None]:
        """Within this block, make a refusal about the small model use the plant's names."""
        try:
            yield
        except (ModelError, LimitError) as error:
            own = {new: old for old, new in self.units.items()} | dict(self.clocks)
            own |= {name: grammar(value) for name, value in self.arguments.items()}
            origin = re.escape(self.model.origin or "\0")
            renamed = partial(re.sub, rf"{origin}|\b[ugx]_\d+", lambda m: own.get(m[0], m[0]))
            error.args = tuple(renamed(str(text)) for text in error.args)
            if isinstance(error, ModelError):
                error.faults = tuple(each.reworded(renamed(each)) for each in error.faults)
                for fault in error.faults:
                    fault.path = tuple(own.get(str(key), key) for key in fault.path)
            raise


def part_model(model: Model, part: Part, atoms: Sequence[Atom] = ()) -> PartModel:
    """Return the small model of a part or a subsystem, with the outcomes of some of its atoms."""
    assert model.decomposition
    kept = model.decomposition.small_models
    if (
        key := (part.units, part.copy > 0, id(part.works), *(atom.condition for atom in atoms))
    ) not in kept:
        writer = _ShapeWriter(model, part)
        source, renamed = writer.source(atoms), tuple(writer.renamed(a.condition) for a in atoms)
        if (text := repr(source)) not in kept:
            kept[text] = writer.built(source)
        shape = kept.setdefault((text, renamed), _Shape(cast("Model", kept[text]), renamed))
        clocks = {new: old for old, new in writer.clocks.items()}
        kept[key] = PartModel(cast("_Shape", shape), writer.arguments, clocks, writer.units)
    return cast("PartModel", kept[key])


def own_model(model: Model, part: Part, atoms: Sequence[Atom] = ()) -> Model:
    """Return the small model of a part or a subsystem, in the user's own names and values."""
    writer = _Writer(model, part)
    return writer.built(writer.source(atoms))


def _having(atoms: Sequence[Expr], values: Sequence[int]) -> Expr:
    """Return the condition that atoms have these values."""

    def has(atom: Expr, value: int) -> Expr:
        if isinstance(atom, Call) and atom.function not in COUNTS:
            return atom if value else Call("not", (atom,))
        return Call("==", (atom, tree.number(value)))

    return joined("and", list(map(has, atoms, values)))


class _Writer:
    """Writes a part as the source of a model by itself."""

    def __init__(self, model: Model, part: Part) -> None:
        assert model.plant and model.decomposition
        self._model, self._plant, self._part = model, model.plant, part
        self._decomposition = model.decomposition
        self._members = {u: self._plant.units[u] for u in part.units}
        if part.copy:
            self._members = {
                u: replace(it, count=1, running=1, need=1) for u, it in self._members.items()
            }
        self._named = {canonical(unit.name): unit for unit in self._members.values()}
        self.units = {
            u.name: self._name("u", k, u.name) for k, u in enumerate(self._named.values())
        }
        self.clocks: dict[str, str] = {}
        self.arguments: dict[str, Expr] = {}
        self._parameters: dict[str, str] = {}
        self._formulas: dict[str, str] = {}

    def _name(self, letter: str, position: int, own: str) -> str:
        """Return the small model's name for something: here, the user's `own`."""
        return own

    def built(self, source: Table) -> Model:
        """Return the model of this source, with the values that the part has."""
        known = self._model.parameters
        values = {n: known[e.name] if isinstance(e, Name) else e for n, e in self.arguments.items()}
        return build({**source, "parameters": values}, self._model.origin, self._model.max_states)

    def source(self, atoms: Sequence[Atom]) -> Table:
        """Return the source, but for its parameters' values."""
        units = {self.units[unit.name]: self._unit(unit) for unit in self._members.values()}
        works, goes_on = self._part.works, self._plant.while_failed == "continue"
        if works is None:
            works, goes_on = joined("and", [self._as_new(atom.condition) for atom in atoms]), True
        system = {
            "works": self._condition(works),
            "while_failed": "continue" if goes_on else "suspend",
        }
        clocks = {new: self._clock_entry(old) for old, new in self.clocks.items()}
        sections = {"units": units, "system": system, "crews": self._crews(), "clocks": clocks}
        return sections | {"formulas": self._formulas}

    def _as_new(self, atom: Expr) -> Expr:
        """Return the condition that an atom has the value which it has when all units are new."""

        def new(node: Expr) -> Expr | None:
            if isinstance(node, Name):
                return ONE if self._named[node.name].count else ZERO
            if not isinstance(node, Call) or node.function not in (*COUNTS, "atleast"):
                return None
            if node.function == "atleast":
                least, *others = (tree.rewrite(each, new) for each in node.arguments)
                return tree.call(">=", tree.add(tree.call("!=", it, ZERO) for it in others), least)
            if node.function == "attended":
                return ZERO
            name, *states = names_given(node)
            unit = self._named[canonical(name)]
            is_first = not states or state_name(states[0]) == unit.states[0].name
            return tree.number(unit.count * is_first)

        value = int(cast("Num", tree.rewrite(atom, new)).value)
        if isinstance(atom, Name):
            return atom if value else Call("not", (atom,))
        return _having([atom], [value])

    def _condition(self, condition: Expr) -> str:
        """Return a condition as text. Its named pieces stay pieces, since it may be very large."""
        pieces, written = self._decomposition.piece_names, dict[int, Expr]()
        for node in tree.distinct_nodes(condition, parts=tree.operands):
            if not (operands := tree.operands(node)):
                written[id(node)] = self.renamed(node)
                continue
            written[id(node)] = with_children(node, [written[id(each)] for each in operands])
            if id(node) in pieces:
                name = self._name("c", len(self._formulas), pieces[id(node)])
                self._formulas[name], written[id(node)] = grammar(written[id(node)]), Name(name)
        return grammar(written[id(condition)])

    def renamed(self, expr: Expr) -> Expr:
        """Return a rate or a small condition in the small model's names."""
        return tree.rewrite(expr, self._renamed)

    def _renamed(self, node: Expr) -> Expr | None:
        if isinstance(node, Call) and node.function in COUNTS:  # a crew's count is a sum
            names = (
                self.units[self._members[u].name] for u in self._decomposition.tally.units_in(node)
            )
            return tree.add(Call(node.function, (Text(n), *node.arguments[1:])) for n in names)
        if not isinstance(node, Name):
            return None
        if node.name in self._named:
            return Name(canonical(self.units[self._named[node.name].name]))
        if node.name in self._model.scope.clocks:
            return Name(self._clock(node.name))
        if node.name not in self._parameters:
            self._parameters[node.name] = self._argument(node, node.name)
        return Name(self._parameters[node.name])

    def _argument(self, value: Expr, own: str) -> str:
        name = self._name("x", len(self.arguments), own)
        self.arguments[name] = value
        return name

    def _clock(self, name: str) -> str:
        return self.clocks.setdefault(name, self._name("g", len(self.clocks), name))

    def _clock_entry(self, name: str) -> Table:
        scope = self._model.scope
        arguments = tuple(map(self.renamed, scope.clocks[name].arguments))
        entry: dict[str, object] = {"law": str(replace(scope.clocks[name], arguments=arguments))}
        if name in scope.resumed:
            entry["interrupted"] = "resume"
        return entry | {"shared": True} if name in scope.shared else entry

    def _rate(self, rate: Expr) -> str:
        return grammar(self.renamed(rate))

    def _unit(self, unit: Unit) -> Table:
        entry: dict[str, object] = {"count": unit.count, "need": unit.need}
        if unit.running < unit.count:
            entry["running"] = unit.running
        if unit.standby_for:
            entry["standby_for"] = [self.units[self._members[u].name] for u in unit.standby_for]
        if unit.has_own_diagram:
            entry |= self._own_diagram(unit)
        else:
            entry |= {str(each.key): self._rate(each.rate) for each in unit.transitions}
        unusual = (key for key in SHOCKS if getattr(unit, key) != (ONE if key == "start" else ZERO))
        return entry | {key: self._rate(getattr(unit, key)) for key in unusual}

    def _own_diagram(self, unit: Unit) -> Table:
        names, rows = [state.name for state in unit.states], dict[str, dict[str, list[Table]]]()
        for each in unit.transitions:
            cell = rows.setdefault(names[each.source], {}).setdefault(names[each.target], [])
            cell.append(self._transition(each))
        fails_to = {} if unit.fails_to is None else {"fails_to": names[unit.fails_to]}
        return {"states": dict(unit.states), "transitions": rows, **fails_to}

    def _transition(self, transition: UnitTransition) -> Table:
        restart = transition.restart
        clocks = restart if isinstance(restart, bool) else list(map(self._clock, restart))
        return {"rate": self._rate(transition.rate), "restart": clocks}

    def _crews(self) -> Table:
        """Return the crews of the part's units, each with no more repairmen than it can use."""
        crews: dict[str, Table] = {}
        of_unit = self._decomposition.crew_of
        served = grouped((u for u in self._members if u in of_unit), lambda u: of_unit[u].name)
        for k, units in enumerate(served.values()):
            crew, names = of_unit[units[0]], {u: self.units[self._members[u].name] for u in units}
            jobs = sum(self._members[u].count for u in units)
            entry: dict[str, object] = {"size": min(crew.size, jobs), "serves": [*names.values()]}
            ranks = grouped(sorted(units, key=crew.ranks.__getitem__), crew.ranks.__getitem__)
            if len(ranks) > 1:
                priority = [[names[u] for u in equals] for equals in ranks.values()]
                entry |= {"priority": priority, "interrupt": crew.interrupt}
            crews[self._name("crew", k, crew.name)] = entry
        return crews


class _ShapeWriter(_Writer):
    """Writes a part in standard names, with a parameter for each rate that is a plain number."""

    def _name(self, letter: str, position: int, own: str) -> str:
        return f"{letter}_{position + 1}"

    def _rate(self, rate: Expr) -> str:
        is_number = isinstance(rate, Num) and rate != ZERO
        return self._argument(rate, "") if is_number else super()._rate(rate)
