"""Find the states that behave alike (lumpability), and so whether two diagrams are one process.

Each rate is held as a residue: its value modulo a prime, at fixed random values of the names.
Symbolic rates can then be added and compared fast.
"""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import NamedTuple, TypeVar

from rpgt.expressions.tree import Expr, Name, names_in, substitute
from rpgt.formulas.fingerprint import PRIME, residue
from rpgt.model.chain import Ageing
from rpgt.model.diagram import Transition
from rpgt.model.model import Model

K = TypeVar("K", bound=Hashable)


class Arrow(NamedTuple):
    """A transition as the audit compares it: by its rate's residue and its effect on the clocks."""

    transition: Transition
    target: int
    weight: int
    """The residue of its rate, or of its branch times its clock's family."""
    names: frozenset[str]
    kept: tuple[str, ...]
    """The family of each clock that keeps its age."""
    quiet: bool
    """Whether it leaves every clock alone. Between like states it then changes nothing."""


class Mark(NamedTuple):
    """What the measures see of a state."""

    status: str
    idle: bool
    fuzziness: int


class Outline:
    """A model's diagram in a form to compare: the `arrows` and the `marks` of each state.

    `families` names the plant's clock of which each clock here is a copy. `values` stand in for
    parameters, where the other diagram is written in numbers.
    """

    def __init__(
        self, model: Model, families: Mapping[str, str], values: Mapping[str, Expr]
    ) -> None:
        self.model, self.diagram, self.families = model, model.diagram(), families
        self._values = values
        self._residues: dict[Expr, int] = {}
        exits: list[list[Transition]] = [[] for _ in self.diagram.states]
        for transition in self.diagram.transitions:
            exits[transition.source].append(transition)
        self.ageing = Ageing(exits, self.diagram.resumed, self.diagram.start)
        self.reached = {entry.state for entry in self.ageing.entries}
        """The states that can be reached from the start."""
        self.arrows = [list(map(self._arrow, transitions)) for transitions in exits]
        self.names = {name for row in self.arrows for arrow in row for name in arrow.names}
        self.start = {k: self.residue(share) for k, share in self.diagram.start.items()}
        self.marks = [
            Mark(state.status, k in self.diagram.idle, self.residue(state.fuzziness))
            for k, state in enumerate(self.diagram.states)
        ]

    def residue(self, expr: Expr) -> int:
        """Return an expression's value modulo a prime, by which it is compared."""
        if expr not in self._residues:
            self._residues[expr] = residue(substitute(expr, self._values))
        return self._residues[expr]

    def ages(self, state: int) -> list[str]:
        """Return the family of each clock that runs, or is paused, in a state."""
        return [self.families[c] for c in self.ageing.clocks[state] + self.ageing.paused[state]]

    def _arrow(self, transition: Transition) -> Arrow:
        clock = transition.clock
        rate = transition.rate * Name(self.families[clock]) if clock else transition.rate
        kept = tuple(sorted(self.families[each] for each in self.ageing.kept(transition)))
        quiet = not clock and len(kept) == len(self.ages(transition.source))
        names = frozenset(names_in(rate)).difference(self._values)
        return Arrow(transition, transition.target, self.residue(rate), names, kept, quiet)

    def name(self, state: int) -> str:
        return self.diagram.states[state].name


class _Edge(NamedTuple):
    target: int
    effect: Hashable
    """What it does to the clocks."""
    weight: int
    quiet: bool


def totals(weights: Iterable[tuple[K, int]]) -> dict[K, int]:
    """Return the sum of the residues under each key, leaving out the sums that are 0."""
    sums: dict[K, int] = {}
    for key, weight in weights:
        sums[key] = (sums.get(key, 0) + weight) % PRIME
    return {key: total for key, total in sums.items() if total}


def like_states(outline: Outline) -> list[int]:
    """Return, for each state, the first that behaves as it does. A clock's copies count as one."""
    edges = [[_Edge(a.target, a.kept, a.weight, a.quiet) for a in row] for row in outline.arrows]
    return _lumped(outline.marks, edges)


def equivalent(one: Outline, other: Outline) -> bool:
    """Return whether the two diagrams' statuses follow one process, at all parameter values."""
    marks: list[Hashable] = []
    edges: list[list[_Edge]] = []
    starts = [_unfold(outline, marks, edges) for outline in (one, other)]
    first = _lumped(marks, edges)
    ours, theirs = (totals((first[k], share) for k, share in start.items()) for start in starts)
    return ours == theirs


def _lumped(marks: Sequence[Hashable], edges: Sequence[Sequence[_Edge]]) -> list[int]:
    """Return the first state of each state's block in the coarsest lumping.

    The blocks are split until the states of each have the same rates into every other block.
    """
    first = _firsts(marks)
    while True:
        rates = [_rates(row, own, first) for own, row in zip(first, edges, strict=True)]
        finer = _firsts(zip(first, rates, strict=True))
        if finer == first:
            return first
        first = finer


def _rates(edges: Iterable[_Edge], own: int, first: Sequence[int]) -> Hashable:
    seen = (edge for edge in edges if not edge.quiet or first[edge.target] != own)
    return frozenset(totals(((first[e.target], e.effect), e.weight) for e in seen).items())


def _firsts(keys: Iterable[Hashable]) -> list[int]:
    """Return, for each key, the position at which it first occurs."""
    seen: dict[Hashable, int] = {}
    return [seen.setdefault(key, k) for k, key in enumerate(keys)]


def _unfold(outline: Outline, marks: list[Hashable], edges: list[list[_Edge]]) -> dict[int, int]:
    """Add a node for each state and order of its clocks' ages. Return the initial probabilities.

    Two diagrams may hand out the copies of a clock differently, but "the older g" means the same.
    """
    ageing, offset = outline.ageing, len(marks)
    nodes = [(state, ageing.clocks[state]) for state in outline.start]
    places = {node: offset + k for k, node in enumerate(nodes)}
    for state, order in nodes:
        ranks, row = _ranks(outline, order), []
        for arrow in outline.arrows[state]:
            kept = [clock for clock in order if clock in ageing.kept(arrow.transition)]
            fresh = [clock for clock in ageing.clocks[arrow.target] if clock not in kept]
            node = arrow.target, tuple(sorted([*kept, *fresh], key=outline.families.__getitem__))
            if node not in places:
                places[node] = offset + len(nodes)
                nodes.append(node)
            ending = arrow.transition.clock
            effect = ranks.get(ending or ""), frozenset(ranks[clock] for clock in kept)
            quiet = not ending and len(kept) == len(order)
            row.append(_Edge(places[node], effect, arrow.weight, quiet))
        marks.append((outline.marks[state], frozenset(ranks.values())))
        edges.append(row)
    return dict(enumerate(outline.start.values(), offset))


def _ranks(outline: Outline, order: Iterable[str]) -> dict[str, tuple[str, int]]:
    """Return each clock's family, and its place by age among the running copies of that family."""
    counts, ranks = Counter[str](), {}
    for clock in order:
        family = outline.families[clock]
        ranks[clock] = family, counts[family]
        counts[family] += 1
    return ranks
