"""Measures, built in and the user's own, as arithmetic on quantities of the diagrams."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from rpgt.errors import Code, Faults, KeyPath, ModelError, Place, listed, suggest
from rpgt.expressions import tree
from rpgt.expressions.evaluation import Arithmetic, V, evaluate
from rpgt.expressions.names import canonical, tidy
from rpgt.expressions.parser import OF_DIAGRAM, parse, parse_of_units, parse_with_rewards
from rpgt.expressions.tree import ONE, Call, Expr, Kind, Name, Quantity, names_in, rewrite, walk
from rpgt.model.diagram import ByPhase, Diagram, outlines_of, phase_place, variables_of
from rpgt.model.grouping import Numbered
from rpgt.model.plant.tally import in_variables
from rpgt.model.requirements import requirements
from rpgt.model.rewards import Reward, Rewards, reward
from rpgt.model.scope import Scope, calls_on_units
from rpgt.model.sections import Table, declared, in_dependency_order, table_at, tables_at

TIME = Quantity(Kind.TIME)
TIMELESS = frozenset({Kind.REWARD, Kind.LIMIT, Kind.MTSF, Kind.TTF_SQUARE})
"""The kinds of quantity that a formula or a linear solve gives, with no transient analysis."""
TO_FAILURE = frozenset({Kind.MTSF, Kind.TTF_SQUARE})
NEED_TIME = frozenset({Kind.AVERAGE, Kind.RELIABILITY, Kind.UNRELIABILITY, Kind.TIME})
OF_MISSION = frozenset({Kind.SURVIVAL, Kind.LOSS})

_SHARES = ("availability", "unavailability", "up_fraction", "reduced_fraction", "busy")
REWARDS = (*_SHARES, "visits", "failure_frequency")
ON_REQUEST = ("ttf_variance", "mission_unreliability")
_OF_FAILURES = ("mtsf", "mtbf", "mttr", "ttf_variance", "reliability", "unreliability")
BUILT_IN = frozenset({*REWARDS, *_OF_FAILURES, "interval_availability"})
"""The measures of every diagram. No parameter or constant can have one of these names."""


@dataclass(frozen=True, eq=False)
class Measures:
    """A model's measures, each defined in terms of parameters, quantities and other measures."""

    definitions: Mapping[str, Expr]
    own: tuple[str, ...]
    """The user's measures."""
    diagrams: Mapping[str, Diagram]
    _rewards: dict[tuple[str, Expr], Reward] = field(default_factory=dict, repr=False)
    holding_t: tuple[str, ...] = ()
    """The measures that hold the name t, themselves or through other measures."""
    t_is_time: bool = False
    _needed: dict[tuple[str, ...], list[str]] = field(default_factory=dict, init=False, repr=False)
    _made_of: dict[tuple[str, ...], dict[Quantity, None]] = field(
        default_factory=dict, init=False, repr=False
    )

    def reward(self, quantity: Quantity) -> Reward:
        """Return the reward that a quantity is the mean of."""
        assert quantity.of is not None
        key = quantity.phase, quantity.of
        if key not in self._rewards:
            self._rewards[key] = reward(self.rewards(quantity.phase), quantity.of)
        return self._rewards[key]

    def rewards(self, phase: str) -> Rewards:
        """Return what makes the rewards of a phase's diagram."""
        if not (diagram := self.diagrams[phase]).in_columns:
            return Rewards(diagram)
        from rpgt.model.columns.rewards import ColumnRewards  # numpy is slow to import

        return ColumnRewards(diagram)

    def find(self, name: str) -> str:
        """Return the name under which a measure is defined."""
        wanted = canonical(name)
        for known in self.definitions:
            if wanted == canonical(known):
                return known
        of_phases = [known for known in self.definitions if known.endswith(f".{wanted}")]
        if of_phases:
            raise ModelError(f"{name} is a measure of one phase. Ask for {listed(of_phases)}.")
        like = "MTSF" if wanted.lower() == "mttf" else name
        choice = suggest(like, self.definitions, f"There are {listed(self.definitions, 30)}.")
        raise ModelError(f"there is no measure {name}.{choice}")

    def needed(self, names: Iterable[str]) -> list[str]:
        """Return these measures and all that they use, each after those that it uses."""
        if (key := tuple(names)) not in self._needed:
            found = Numbered(name for name in key if name in self.definitions)
            for name in found:
                found.meet(n for n in names_in(self.definitions[name]) if n in self.definitions)
            used = {name: self.definitions[name] for name in found}
            self._needed[key] = in_dependency_order(used, "measures")
        return list(self._needed[key])

    def names_used(self, names: Iterable[str]) -> list[str]:
        """Return the parameters and measures that these measures' definitions name."""
        exprs = [self.definitions[name] for name in names]
        rewards = (node.of for expr in exprs for node in walk(expr) if isinstance(node, Quantity))
        # A bare name there is that of a built-in reward. Only a call can hold parameters.
        return names_in(*exprs, *(reward for reward in rewards if isinstance(reward, Call)))

    def quantities(self, names: Iterable[str]) -> list[Quantity]:
        """Return the quantities of the diagrams that these measures are made from."""
        if (key := tuple(names)) not in self._made_of:
            nodes = (node for name in self.needed(key) for node in walk(self.definitions[name]))
            self._made_of[key] = dict.fromkeys(n for n in nodes if isinstance(n, Quantity))
        return list(self._made_of[key])

    def kinds(self, name: str) -> set[str]:
        """Return the kinds of quantity that a measure is made from."""
        return {quantity.kind for quantity in self.quantities([name])}

    def is_timeless(self, name: str) -> bool:
        """Return whether a measure can be had without transient analysis."""
        return self.kinds(name) <= TIMELESS

    def varies(self, name: str) -> bool:
        """Return whether a measure has a transient value."""
        return bool(self.kinds(name) & {Kind.REWARD, *NEED_TIME})

    def steady_state(self) -> list[str]:
        """Return the measures reported when none is named and there is no time."""
        return [name for name in self._usual() if not self.kinds(name) & NEED_TIME]

    def over_time(self) -> list[str]:
        """Return the measures reported at a time when none is named."""
        varying = [name for name in self._usual() if self.varies(name)]
        return sorted(varying, key=lambda name: not name.endswith("reliability"))

    @property
    def of_time(self) -> tuple[str, ...]:
        """The user's measures in which t is the time."""
        return self.holding_t if self.t_is_time else ()

    def headline(self) -> list[str]:
        """Return the measures that a paper reports: the four of RPGT, and the user's own."""
        four, also = ("mtsf", "availability", "busy", "visits"), (*self.own, "mission_reliability")
        return [n for n in self.steady_state() if n in also or n.rpartition(".")[2] in four]

    def _usual(self) -> list[str]:
        return [name for name in self.definitions if name.rpartition(".")[2] not in ON_REQUEST]

    def evaluate(
        self, names: Sequence[str], leaf: Callable[[Expr], V], arithmetic: Arithmetic[V]
    ) -> dict[str, V]:
        """Evaluate measures, where `leaf` gives the values of parameters and quantities."""
        values: dict[str, V] = {}

        def known(node: Expr) -> V:
            if isinstance(node, Name) and node.name in values:
                return values[node.name]
            return leaf(node)

        for name in self.needed(names):
            values[name] = evaluate(self.definitions[name], known, arithmetic)
        return {name: values[name] for name in names}


def _built_in(diagram: Diagram) -> dict[str, Expr]:
    """Return the definition of each built-in measure of a diagram."""

    def of(kind: Kind, name: str | None = None) -> Expr:
        return Quantity(kind, diagram.phase, Name(name) if name else None)

    failures = of(Kind.LIMIT, "failure_frequency")
    found = {
        "mtsf": of(Kind.MTSF),
        **{name: of(Kind.REWARD, name) for name in REWARDS},
        "mtbf": of(Kind.LIMIT, "unfailed_fraction") / failures,
        "mttr": of(Kind.LIMIT, "failed_fraction") / failures,
        "ttf_variance": of(Kind.TTF_SQUARE) - of(Kind.MTSF) ** 2,
        "reliability": of(Kind.RELIABILITY),
        "unreliability": of(Kind.UNRELIABILITY),
        "interval_availability": of(Kind.AVERAGE, "availability"),
    }
    if diagram.phase:
        found |= {"mission_reliability": of(Kind.SURVIVAL), "mission_unreliability": of(Kind.LOSS)}
    return {diagram.qualified(name): expr for name, expr in found.items()}


def read_measures(
    source: Table, diagrams: Sequence[Diagram], scope: Scope, faults: Faults
) -> Measures:
    """Read [measures], and return them together with the built-in measures."""
    by_phase, diagrams = ByPhase(diagrams), outlines_of(diagrams)
    definitions = {n: expr for diagram in diagrams for n, expr in _built_in(diagram).items()}
    tables = {"": source}
    if last := diagrams[-1].phase:
        definitions |= {kind: Quantity(kind, last) for kind in (Kind.SURVIVAL, Kind.LOSS)}
        tables |= {d.phase: t for d, t in zip(diagrams, tables_at(source, "phases"), strict=True)}
    spellings = {canonical(name): name for name in definitions}
    entries = []
    for phase, holder in tables.items():
        for name, typed, value in declared(holder, "measures", faults.within(phase_place(phase))):
            name, typed = (f"{phase}.{part}" if phase else part for part in (name, typed))
            if name in spellings or (name in scope and name not in scope.formulas):
                fault = "that name is already taken. Choose another."
                faults.add(_place(typed), fault, Code.BAD_NAME)
            else:
                spellings[name] = typed
                entries.append((typed, phase, value))
    own = tuple(typed for typed, _, _ in entries)
    measures = Measures(definitions, own, by_phase)
    outlines = {diagram.phase: diagram for diagram in diagrams}
    shorthand = Shorthand(source, scope, diagrams, spellings, faults)
    for typed, phase, value in entries:
        definitions[typed] = ONE  # stands in if it is at fault
        with faults.at(_place(typed)):
            expr = shorthand.written_out(value)
            definitions[typed] = rewrite(
                expr, _Reader(measures, outlines, spellings, scope, phase).resolve
            )
    with faults.at(""):
        order = in_dependency_order(definitions, "measures", measure_path)
        if holding := _holding_t(measures, order):
            measures = replace(measures, holding_t=holding)
            if not _is_t_a_parameter(measures, source, scope, diagrams):
                measures = replace(measures, t_is_time=True)
                definitions |= {n: tree.substitute(definitions[n], {"t": TIME}) for n in holding}
        for name in order:
            with faults.at(_place(name)):
                definitions[name] = rewrite(definitions[name], _accumulating(definitions))
    return measures


def measure_path(name: str) -> KeyPath:
    """Return where a measure is defined. One of a phase is named `phase.name`."""
    phase, _, own = name.rpartition(".")
    return (*phase_place(phase).path, "measures", own)


def _place(name: str) -> Place:
    return Place(f"measure {name}", *measure_path(name))


def _holding_t(measures: Measures, order: Sequence[str]) -> tuple[str, ...]:
    """Return the measures that hold t. In `order`, each measure comes after those that it uses."""
    found = [] if "t" in measures.definitions else ["t"]
    for name in order if found else ():
        if not set(found).isdisjoint(measures.names_used([name])):
            found.append(name)
    return tuple(found[1:])


def _is_t_a_parameter(
    measures: Measures, source: Table, scope: Scope, diagrams: Sequence[Diagram]
) -> bool:
    """Tell whether the model declares t, or uses it in a place where the time cannot stand."""
    if "t" in scope or "t" in table_at(source, "uncertainty"):
        return True
    needs = requirements(diagrams, scope.clocks)
    timeless = [need.expr for need in needs]
    for node in (node for name in measures.holding_t for node in walk(measures.definitions[name])):
        if isinstance(node, Quantity) and node.of is not None:
            timeless.append(node.of)
        elif isinstance(node, Call) and node.function == "accumulated":
            timeless.append(node)
    return not {"t", *measures.holding_t}.isdisjoint(names_in(*timeless))


def parser_of_measures(source: Table) -> Callable[[object], Expr]:
    """Return the parser for a model's measures. Units and rewards add functions to it."""
    if "units" in source:
        return parse_of_units
    return parse_with_rewards if "rewards" in source else parse


class Shorthand:
    """Replaces the formulas, rewards and units in a user's measure by what they stand for."""

    def __init__(
        self,
        source: Table,
        scope: Scope,
        diagrams: Sequence[Diagram],
        measures: Collection[str],
        faults: Faults,
    ) -> None:
        self._parse = parser_of_measures(source)
        self._scope, self._measures = scope, measures
        self._plant, self._variables = diagrams[0].plant, set(variables_of(diagrams))
        # Their names are matched as they are spelt, as those of states are.
        self._rewards: dict[str, Expr] = {}
        for name, value in table_at(source, "rewards").items():
            with faults.at(Place.entry("reward", name)):
                self._rewards[tidy(str(name))] = parse(value)
        if "rewards" in source and (self._plant or diagrams[0].phase):
            fault = "a plant or a mission has none. Use mean(...) in [measures]."
            faults.add(Place.section("rewards"), fault)

    def written_out(self, value: object) -> Expr:
        """Return a measure in terms of parameters, other measures and calls on the variables."""
        expr = rewrite(self._parse(value), self._longhand)
        return in_variables(expr, self._plant) if self._plant else expr

    def _longhand(self, node: Expr) -> Expr | None:
        """Return what a node stands for, or None if it stays as it is."""
        if isinstance(node, Name):
            return self._name(node.name)
        if not isinstance(node, Call):
            return None
        function = node.function.rpartition(".")[2]
        if function == "reward":
            return Call("mean", (self._of_state(self._reward(node.arguments[0])),))
        if function not in ("probability", "mean"):
            return None
        only, *more = node.arguments
        if (
            isinstance(only, tree.Text)
            and not more
            and canonical(only.text) in self._scope.formulas
        ):
            only = Name(canonical(only.text))
        return Call(node.function, tuple(map(self._of_state, (only, *more))))

    def _of_state(self, expr: Expr) -> Expr:
        return self._scope.filled(expr)

    def _name(self, name: str) -> Expr | None:
        """Return a name's definition, if it has one. A measure hides a formula of its name."""
        if name in self._scope.formulas:
            if name in self._measures:
                return None
            expr = self._scope.filled(Name(name))
            if self._variables.intersection(names_in(expr)) or (
                self._plant and (tree.operands(expr) or calls_on_units(expr))
            ):
                raise ModelError(
                    f"{name} has a value in each state. Write probability({name}) or mean({name})."
                )
        return self._scope.defined.get(name)

    def _reward(self, name: Expr) -> Expr:
        known = f"There are {listed(self._rewards)}." if self._rewards else "The model has none."
        if not isinstance(name, tree.Text):
            raise ModelError(f"reward(...) takes the name of a reward. {known}")
        if name.text not in self._rewards:
            choice = suggest(name.text, self._rewards, known)
            raise ModelError(f"there is no reward {name.text}.{choice}")
        return self._rewards[name.text]


@dataclass(frozen=True)
class _Reader:
    """Turns the names and calls in a user's measure into measures and quantities."""

    measures: Measures
    outlines: Mapping[str, Diagram]
    spellings: Mapping[str, str]
    scope: Scope
    phase: str

    def resolve(self, node: Expr) -> Expr | None:
        if isinstance(node, Name):
            return self._name(node.name)
        if not isinstance(node, Call):
            return None
        phase, _, function = node.function.rpartition(".")
        if function in (*tree.LOGIC, *tree.ROUNDINGS, "laplace"):
            what = f"{function}(...)" if function in tree.ROUNDINGS else "a condition"
            raise ModelError(f"{what} can stand only inside probability(...) or mean(...).")
        if function == "accumulated":
            return Call(function, (rewrite(node.arguments[0], self.resolve),))
        if function not in OF_DIAGRAM and function != "failures":
            return None
        phase = phase or self.phase
        if phase not in self.measures.diagrams:
            phases = [f"{name}.{function}(...)" for name in self.measures.diagrams if name]
            raise ModelError(f"write {listed(phases) or function + '(...)'}.")
        variables = variables_of([self.outlines[phase]])
        for name in (name for name in names_in(node) if name not in variables):
            if name in self.spellings or name in self.scope.clocks or "." in name:
                raise ModelError(f"{name} cannot stand inside {function}(...). Take it outside.")
        quantity = Quantity(Kind.REWARD, phase, Call(function, node.arguments))
        self._check(quantity, Call(function, node.arguments))
        return quantity

    def _check(self, quantity: Quantity, of: Call) -> None:
        """Find the faults in a reward. An outline will do, unless it names states."""
        outline = self.outlines[quantity.phase]
        names_states = of.function in ("probability", "entries") and any(
            isinstance(argument, tree.Text) for argument in of.arguments
        )
        if outline.is_outline and not names_states:
            reward(Rewards(outline), of)
        else:
            self.measures.reward(quantity)

    def _name(self, name: str) -> Expr:
        for spelling in (f"{self.phase}.{name}", name):
            if spelling in self.spellings:
                return Name(self.spellings[spelling])
        if name in self.scope.clocks:
            raise ModelError(f"{name} is a clock. For how often it fires, use frequency({name}).")
        if any(name in map(canonical, d.variables) for d in self.outlines.values()):
            raise ModelError(f"{name} is a variable. For its mean, write mean({name}).")
        of_phase = "." in name or any(known.endswith(f".{name}") for known in self.spellings)
        if of_phase and name not in self.scope.defaults:
            self.measures.find(name)
        return Name(name)


def _accumulating(definitions: Mapping[str, Expr]) -> Callable[[Expr], Expr | None]:
    """Return a rewrite of accumulated(x), for linear x, as t times x's mean over (0, t]."""
    written: dict[str, Expr] = {}

    def written_out(node: Expr) -> Expr | None:
        if not isinstance(node, Name) or node.name not in definitions:
            return None
        if node.name not in written:
            written[node.name] = rewrite(definitions[node.name], written_out)
        return written[node.name]

    def varies(node: Expr) -> bool:
        return isinstance(node, Quantity) and node.kind in (Kind.REWARD, *NEED_TIME)

    def change(node: Expr) -> Expr | None:
        if not isinstance(node, Call) or node.function != "accumulated":
            return None
        parts = tree.split_linear(rewrite(rewrite(node.arguments[0], change), written_out), varies)
        if parts is None or any(isinstance(q, Quantity) and q.kind != Kind.REWARD for q in parts):
            raise ModelError(
                "accumulated(...) takes a rate of cost or gain: a weighted sum of shares of time "
                "and frequencies, with no product or ratio of them."
            )
        return TIME * tree.add(
            weight * (Quantity(Kind.AVERAGE, q.phase, q.of) if isinstance(q, Quantity) else q)
            for q, weight in parts.items()
        )

    return change
