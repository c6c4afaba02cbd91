"""What a state of a plant counts, and `working(pump)` and its kin in terms of those counts."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

from rpgt.errors import ModelError, listed, suggest
from rpgt.expressions import tree
from rpgt.expressions.names import canonical, state_name
from rpgt.expressions.parser import OF_UNITS
from rpgt.expressions.tree import ONE, ZERO, Call, Expr, Name, Num, Text, rewrite
from rpgt.model.conditions import Reader, Value, Values, reader
from rpgt.model.plant.description import Plant

HOLDS_IF: Mapping[str, Callable[[Sequence[Value]], bool]] = {
    "and": all,
    "or": any,
    "not": lambda values: not values[0],
    "atleast": lambda values: sum(map(bool, values[1:])) >= values[0],
}


class _Variables(tuple[str, ...]):
    """Names in order, among which one is found at once, even if there are thousands."""

    @cached_property
    def _positions(self) -> dict[object, int]:
        return {name: k for k, name in enumerate(self)}

    def __contains__(self, name: object) -> bool:
        return name in self._positions

    def index(self, name: object, *_: object) -> int:
        return self._positions[name]


class Tally:
    """The variables: how many of each unit are in each of its states, and how many attended."""

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self.units = {canonical(unit.name): u for u, unit in enumerate(plant.units)}
        self.numbers: dict[tuple[int, int], int] = {}
        """The position in `variables`, by unit and state. Likewise `attendances`."""
        self.attendances: dict[tuple[int, int], int] = {}
        self.unit = unit_finder([unit.name for unit in plant.units])
        self._crews = {canonical(crew.name): crew for crew in plant.crews}
        self._translations: dict[int, tuple[Expr, Expr]] = {}
        """By `id`, each piece of a condition and its translation. Held here, it keeps its id."""
        names: dict[str, int] = {}
        for stem, u in self.units.items():
            for s, state in enumerate(plant.units[u].states):
                name = f"{stem}_{state.name}"
                name = name if name.isidentifier() and canonical(name) == name else f"{stem}_in_{s}"
                self.numbers[u, s] = _appended(names, name)
                if state.status == "service":
                    self.attendances[u, s] = _appended(names, f"{name}_attended")
        self.variables: tuple[str, ...] = _Variables(names)

    def working(self, unit: int) -> Expr:
        """Return the expression for how many of a unit are in working order."""
        states = self._plant.units[unit].states
        return tree.add(self.number(unit, s) for s, state in enumerate(states) if state.works)

    def number(self, unit: int, state: int) -> Expr:
        """Return the variable for how many of a unit are in one of its states."""
        return Name(self.variables[self.numbers[unit, state]])

    def attended(self, unit: int, state: int | None = None) -> Expr:
        """Return the expression for how many of a unit are under repair, perhaps in one state."""
        states = range(len(self._plant.units[unit].states)) if state is None else [state]
        places = (self.attendances[unit, s] for s in states if (unit, s) in self.attendances)
        return tree.add(Name(self.variables[k]) for k in places)

    def translated(self, condition: Expr) -> Expr:
        """Return a condition as written, in terms of the variables. Shared pieces stay shared."""
        known = self._translations

        def new_operands(node: Expr) -> Sequence[Expr]:
            return () if id(node) in known else tree.operands(node)

        for node in tree.distinct_nodes(condition, parts=new_operands):
            if id(node) not in known:
                parts = [known[id(part)][1] for part in tree.operands(node)]
                known[id(node)] = node, self._joined(node, parts) if parts else self._test(node)
        return known[id(condition)][1]

    def _test(self, node: Expr) -> Expr:
        """Translate a unit's name or a comparison."""
        if isinstance(node, Name) and node.name in self.units:
            unit = self.units[node.name]
            return tree.call(">=", self.working(unit), tree.number(self._plant.units[unit].need))
        return self.amount(node)

    def _joined(self, node: Expr, parts: Sequence[Expr]) -> Expr:
        """Join translated parts as `node` joins its own."""
        assert isinstance(node, Call)
        if node.function == "atleast":
            return self._atleast(parts[0], parts[1:])
        return tree.call(node.function, *parts)

    def reader(self, condition: Expr) -> Reader:
        """Return a function of the variables that tells whether a written condition holds."""
        if not tree.is_large(condition):
            return reader(self.translated(condition), self.variables)
        nodes = list(tree.distinct_nodes(condition, parts=tree.operands))
        tests = {id(node): self.reader(node) for node in nodes if not tree.operands(node)}

        def holds(values: Values) -> Value:  # each piece is worked out once
            known = {key: test(values) for key, test in tests.items()}
            for node in nodes:
                if isinstance(node, Call) and id(node) not in tests:
                    known[id(node)] = HOLDS_IF[node.function](
                        [known[id(a)] for a in node.arguments]
                    )
            return known[id(condition)]

        return holds

    def units_in(self, *exprs: Expr) -> list[int]:
        """Return the positions of the units that these conditions or rates depend on."""
        found: set[int] = set()
        for node in tree.distinct_nodes(*exprs):
            if isinstance(node, Name) and node.name in self.units:
                found.add(self.units[node.name])
            elif isinstance(node, Call) and node.function in OF_UNITS:
                crew = self._crews.get(canonical(name := names_given(node)[0]))
                found.update(
                    crew.ranks if crew and node.function == "attended" else [self.unit(name)]
                )
        return sorted(found)

    def amount(self, expr: Expr) -> Expr:
        """Return a rate or a number as written, in terms of the variables."""
        return tree.rewrite(expr, self._replacement)

    def _replacement(self, node: Expr) -> Expr | None:
        if isinstance(node, Name) and node.name in self.units:
            name = self._plant.units[self.units[node.name]].name
            raise ModelError(
                f"{name} by itself is true or false, and no number. "
                f"For the number in working order, write working({name})."
            )
        if not isinstance(node, Call):
            return None
        if tree.operands(node):
            return self.translated(node)
        if node.function == "if":
            test, *choices = node.arguments
            return tree.call("if", self.translated(test), *map(self.amount, choices))
        if node.function == "failures":
            raise ModelError("failures(...) is a measure by itself, and cannot stand here.")
        return self._count(node) if node.function in OF_UNITS else None

    def _atleast(self, least: Expr, conditions: Sequence[Expr]) -> Expr:
        if not isinstance(least, Num) or least.value.denominator != 1:
            raise ModelError("atleast starts with a whole number, as in atleast(2, A, B, C).")
        if least.value > len(conditions):
            raise ModelError(
                f"atleast({least.value}, ...) lists only {len(conditions)}, so it never holds. "
                f"It counts each name once: for identical units, write need = {least.value}."
            )
        holding = [tree.call("if", each, ONE, ZERO) for each in conditions]
        return tree.call(">=", tree.sum_of(holding), least)  # `add` would hash each piece in full

    def _count(self, call: Call) -> Expr:
        first, *rest = names_given(call)
        if call.function == "attended" and not rest and canonical(first) in self._crews:
            return tree.add(map(self.attended, self._crews[canonical(first)].ranks))
        unit = self.unit(first)
        if call.function == "working":
            return self.working(unit)
        if not rest:
            return self.attended(unit)
        state = self._state(unit, rest[0])
        return (self.number if call.function == "number" else self.attended)(unit, state)

    def _state(self, unit: int, name: str) -> int:
        owner = self._plant.units[unit]
        names = [state.name for state in owner.states]
        if state_name(name) not in names:
            choice = suggest(name, names, f"Its states are {listed(names)}.")
            raise ModelError(f"unit {owner.name} has no state {name}.{choice}")
        return names.index(state_name(name))


def unit_finder(names: Sequence[str]) -> Callable[[object], int]:
    """Return a function that gives a unit's position, or refuses with the likeliest name."""
    positions = {canonical(name): u for u, name in enumerate(names)}

    def find(name: object) -> int:
        if (key := canonical(str(name))) not in positions:
            choice = suggest(str(name), names, f"The units are {listed(names)}.")
            raise ModelError(f"there is no unit {name}.{choice}")
        return positions[key]

    return find


def names_given(call: Call) -> list[str]:
    """Return the arguments of a call such as working(pump), which must all be names."""
    names = [argument.text for argument in call.arguments if isinstance(argument, Text)]
    if len(names) < len(call.arguments):
        raise ModelError(f"{call.function}(...) takes names, and no arithmetic.")
    return names


def _appended(names: dict[str, int], name: str) -> int:
    """Append a name, made unique with underscores, and return its position."""
    while name in names:
        name += "_"
    return names.setdefault(name, len(names))


def in_variables(measure: Expr, plant: Plant) -> Expr:
    """Return a measure that speaks of units, rewritten in the diagram's variables."""
    tally = Tally(plant)

    def change(node: Expr) -> Expr | None:
        if isinstance(node, Name) and node.name in tally.units:
            name = plant.units[tally.units[node.name]].name
            raise ModelError(f"{name} is a unit. Write probability({name}) or working({name}).")
        if not isinstance(node, Call):
            return None
        if node.function == "probability":
            return _probability(node, tally)
        if node.function == "mean":
            return Call("mean", (tally.amount(node.arguments[0]),))
        if node.function == "failures":
            units = (plant.units[tally.unit(name)] for name in names_given(node))
            return Call("failures", tuple(Text(unit.name) for unit in units))
        if node.function == "atleast":
            raise ModelError("a condition can stand only inside probability(...) or mean(...).")
        return Call("mean", (tally.amount(node),)) if node.function in OF_UNITS else None

    return rewrite(measure, change)


def _probability(call: Call, tally: Tally) -> Expr:
    """Rewrite probability(...). A lone name is a unit's if there is one, else a state's."""
    conditions = [
        Name(canonical(a.text)) if isinstance(a, Text) and canonical(a.text) in tally.units else a
        for a in call.arguments
    ]
    if all(isinstance(condition, Text) for condition in conditions):
        return call
    if len(conditions) > 1:
        raise ModelError("probability takes one condition. Join several with and, or with or.")
    return Call("probability", (tally.translated(conditions[0]),))
