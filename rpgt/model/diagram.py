"""A state-transition diagram, however it was given."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from itertools import takewhile
from typing import Any, ClassVar, NamedTuple

from rpgt.errors import NOWHERE, Fault, LimitError, ModelError, Place, listed, located, suggest
from rpgt.expressions.names import canonical, state_name
from rpgt.expressions.tree import ONE, ZERO, Expr, Name
from rpgt.model.conditions import reader
from rpgt.model.graph import graph_of, reachable
from rpgt.model.plant.description import Plant
from rpgt.model.plant.parts import Decomposition

_NUMBERED = re.compile(r"(?:[^\W\d_]|[Ss]tate)[ _]?([0-9]{1,6})")
STATUSES = ("up", "reduced", "down", "failed")
WORKING = ("up", "reduced")
FUZZINESS = {status: ONE if status in WORKING else ZERO for status in STATUSES}
"""A state's usual weight in availability, by its status."""
Pin = tuple[Fraction, Fraction]
"""A place in a drawing, in grid steps to the right and down."""
Restart = bool | tuple[str, ...]
"""Whether a transition restarts every clock, or else the names of those that it does."""


class State(NamedTuple):
    """A state of a diagram. Its `fuzziness` is its weight in availability."""

    name: str
    status: str
    fuzziness: Expr
    label: str = ""
    values: tuple[int, ...] = ()
    """The values of the diagram's variables."""
    pin: Pin | None = None


class Transition(NamedTuple):
    """A transition at an exponential `rate`, or when `clock` ends, with probability `rate`."""

    source: int
    target: int
    rate: Expr
    clock: str | None = None
    restart: Restart = False
    events: tuple[str, ...] = ()
    """The names under which `frequency` counts it."""
    rule: Place = NOWHERE
    """The rule that makes it. For a listed transition this has a path, but no words."""
    as_written: Expr | None = None
    """Its branch times its clock, where an exponential clock has become a plain rate."""
    unit: str = ""
    """In a plant, the unit that sets it off."""
    keys: tuple[Place, ...] = ()
    """The keys of that unit which give its rate, such as `fails`."""

    def resets(self, clock: str) -> bool:
        """Return whether a clock loses its age on this transition, wherever that leads."""
        return clock == self.clock or self.restart is True or clock in (self.restart or ())

    @property
    def written(self) -> Expr:
        """Its expression as the user writes it, such as `p*repair`."""
        return self.as_written or (self.rate * Name(self.clock) if self.clock else self.rate)


@dataclass(frozen=True, eq=False)
class Diagram:
    """A state-transition diagram. States are known by their position in `states`."""

    states: Sequence[State]
    transitions: Sequence[Transition]
    start: Mapping[int, Expr] = field(default_factory=lambda: {0: ONE})
    """The probability of each state at time 0. A state that it lacks has none."""
    idle: frozenset[int] = frozenset({0})
    variables: tuple[str, ...] = ()
    events: tuple[str, ...] = ()
    """The names that `frequency` knows, whether or not a transition bears them."""
    base: int | None = None
    phase: str = ""
    duration: Expr | None = None
    handover: Mapping[int, int] = field(default_factory=dict)
    unit_sums: Mapping[Expr, Place] = field(default_factory=dict)
    """Sums of branches, or of the start's shares, that must come to 1, each with its place."""
    resumed: frozenset[str] = frozenset()
    """The clocks that stand still, and keep their age, in states that do not use them."""
    plant: Plant | None = None
    """The description that it was made from, if any."""
    decomposition: Decomposition | None = None
    """That plant's independent parts."""
    unfilled: tuple[Expr, ...] = ()
    """Only in an outline: the rates and capacity that may differ from state to state."""
    is_outline: ClassVar[bool] = False
    """Whether it only stands in for a plant's diagram that is not listed."""
    in_columns: ClassVar[bool] = False
    """Whether it is held as arrays, as `columns/` does for a large one."""

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(state.name for state in self.states)

    @property
    def kinds_of_transition(self) -> Sequence[Transition]:
        """Enough of the transitions to show every rate, clock and event."""
        return self.transitions

    @property
    def kinds_of_state(self) -> Sequence[State]:
        """A state for each fuzziness."""
        return list({id(state.fuzziness): state for state in self.states}.values())

    @property
    def statuses(self) -> set[str]:
        """The statuses that some state has."""
        return {state.status for state in self.states}

    def transitions_without(self, zero: Collection[Expr]) -> Sequence[Transition]:
        """Return the transitions that are left when these of the `rates` vanish."""
        return [m for m in self.transitions if m.rate not in zero] if zero else self.transitions

    @property
    def dead_ends(self) -> dict[int, bool]:
        """The absorbing states, each with whether it has a transition to itself."""
        left = {each.source for each in self.transitions if each.source != each.target}
        moving = {each.source for each in self.transitions}
        return {k: k in moving for k in range(len(self.states)) if k not in left}

    def first_where(self, condition: Expr, statuses: Collection[str] = STATUSES) -> State | None:
        """Return the first state, of these statuses, whose variables meet a condition."""
        holds = reader(condition, list(map(canonical, self.variables)))
        return next((s for s in self.states if s.status in statuses and holds(s.values)), None)

    def with_failed_exits(self, pattern: Transition) -> "Diagram":
        """Return the diagram in which each failed state has one exit, which is like `pattern`."""
        before = (each for each in self.transitions if each.source not in self.failed)
        after = (pattern._replace(source=state) for state in sorted(self.failed))
        return replace(self, transitions=(*before, *after), decomposition=None)

    def stopped_for_good(self) -> list[int]:
        """Return the states from which no path leads to a working state."""
        sources: dict[int, list[int]] = {k: [] for k in range(len(self.states))}
        for transition in self.transitions:
            sources[transition.target].append(transition.source)
        working = [k for k, state in enumerate(self.states) if state.status in WORKING]
        return sorted(sources.keys() - reachable(graph_of(sources), working))

    @cached_property
    def positions(self) -> Mapping[str, int]:
        """The position of each state, by its name."""
        return {name: position for position, name in enumerate(self.names)}

    def position(self, name: object) -> int:
        """Return the position of the state that has this name."""
        return find_state(self.positions, name)

    @property
    def own_variables(self) -> tuple[str, ...]:
        """The variables that the user declared. A plant's only count its units."""
        return () if self.plant else self.variables

    @cached_property
    def failed(self) -> frozenset[int]:
        """The positions of the failed states."""
        return frozenset(k for k, state in enumerate(self.states) if state.status == "failed")

    @cached_property
    def clocks(self) -> tuple[str, ...]:
        """The clocks in use that are not exponential."""
        return tuple(dict.fromkeys(each.clock for each in self.kinds_of_transition if each.clock))

    @cached_property
    def rates(self) -> Mapping[Expr, Transition]:
        """Each distinct rate or branch, with the first transition that has it."""
        by_object = {id(each.rate): each for each in reversed(self.kinds_of_transition)}
        first: dict[Expr, Transition] = {}
        for transition in sorted(by_object.values(), key=lambda transition: transition.source):
            first.setdefault(transition.rate, transition)
        return first

    @cached_property
    def weights(self) -> frozenset[Expr]:
        """The rates, branches and shares of the start. Where one is 0, the diagram is another."""
        return frozenset((*self.rates, *self.start.values()))

    def start_without(self, zero: Collection[Expr]) -> dict[int, Expr]:
        """Return the initial distribution without its `zero` shares. A lone share is `ONE`."""
        left = {state: share for state, share in self.start.items() if share not in zero}
        return left if len(left) > 1 else dict.fromkeys(left, ONE)

    @cached_property
    def tags(self) -> tuple[str, ...]:
        """What stands for each state in a subscript: its key, or the 0 and 1 of S0 and S1."""
        numbered = takewhile(bool, map(_NUMBERED.fullmatch, self.names))
        numbers = tuple(str(int(found[1])) for found in numbered if found)
        return numbers if len(set(numbers)) == len(self.names) else self.keys

    @cached_property
    def keys(self) -> tuple[str, ...]:
        """What stands for each state in JSON and sympy: its name if short, else its position."""
        if all(len(name) <= 6 and name.isascii() and name.isalnum() for name in self.names):
            return self.names
        return tuple(map(str, range(len(self.names))))

    def qualified(self, name: str) -> str:
        """Return a name as it is known outside this phase."""
        return f"{self.phase}.{name}" if self.phase else name

    def named(self, states: Iterable[int]) -> str:
        """Return the names of some states, for a message."""
        separator = "; " if self.own_variables else ", "
        return listed(self.names[k] for k in sorted(states)).replace(", ", separator)

    def place(self, detail: str = "") -> Fault:
        """Return a message about this diagram, with its phase in front if it has one."""
        return located(phase_place(self.phase), detail)

    def place_of(self, transition: Transition) -> Place:
        """Return where the rate of a transition is written."""
        if keys := transition.keys:
            return Place.entry("unit", transition.unit) / Place(" and ".join(keys), *keys[0].path)
        source, target = self.states[transition.source].name, self.states[transition.target].name
        rule = transition.rule
        words = f"{rule} in state {source}" if rule else f"transition {source} → {target}"
        return phase_place(self.phase) / Place(words, *rule.path, "rate")


class Unlisted(Sequence[Diagram]):
    """A plant's one diagram, whose states are listed when it is first read.

    Its `outline` has what is known without them. A `refusal` to list them is kept too.
    """

    def __init__(
        self, outline: Diagram, listing: Callable[[], Diagram], refusal: LimitError | None = None
    ) -> None:
        self.outline, self._listing, self.refusal = outline, listing, refusal
        self.found: tuple[Diagram, ...] = ()

    def __len__(self) -> int:
        return 1

    def __getitem__(self, position: Any) -> Any:
        if not self.found and not self.refusal:
            try:
                self.found = (self._listing(),)
            except LimitError as error:
                self.refusal = error
        if self.refusal:
            raise type(self.refusal)(*self.refusal.args)
        return self.found[position]


class ByPhase(Mapping[str, Diagram]):
    """Diagrams by the names of their phases. To ask for the names lists no state."""

    def __init__(self, diagrams: Sequence[Diagram]) -> None:
        self._diagrams = diagrams
        self._positions = {each.phase: k for k, each in enumerate(outlines_of(diagrams))}

    def __getitem__(self, phase: str) -> Diagram:
        return self._diagrams[self._positions[phase]]

    def __contains__(self, phase: object) -> bool:
        return phase in self._positions

    def __iter__(self) -> Iterator[str]:
        return iter(self._positions)

    def __len__(self) -> int:
        return len(self._positions)


def outlines_of(diagrams: Sequence[Diagram]) -> Sequence[Diagram]:
    """Return the diagrams, or the outline of one that is unlisted."""
    return (diagrams.outline,) if isinstance(diagrams, Unlisted) else diagrams


def phase_place(phase: str) -> Place:
    """Return the place of a phase, which is the whole model if the name is empty."""
    return Place.entry("phase", phase) if phase else NOWHERE


def variables_of(diagrams: Iterable[Diagram]) -> frozenset[str]:
    """Return the canonical names of the variables of all these diagrams."""
    return frozenset(canonical(name) for diagram in diagrams for name in diagram.variables)


def find_state(positions: Mapping[str, int], name: object) -> int:
    """Return the position of a state by its name, or refuse with the likeliest name."""
    text = state_name(name)
    for spelling in (text, text.replace(" ", "")):
        if spelling in positions:
            return positions[spelling]
    choice = f"The states are {listed(positions)}."
    raise ModelError(f"there is no state {text}.{suggest(text, positions, choice)}")
