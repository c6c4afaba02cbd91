"""The renewal equations for Φᵢ(t), Aᵢ(t), Bᵢ(t) and Vᵢ(t), and their transforms."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from rpgt.errors import LimitError
from rpgt.expressions.tree import ONE, ZERO, Add, Call, Expr, Mark, Mul, Name, Quantity, sum_of
from rpgt.formulas.classical.symbols import classical_letters
from rpgt.formulas.forms import Forms
from rpgt.model.diagram import Diagram
from rpgt.model.measures import REWARD
from rpgt.model.rewards import Reward
from rpgt.technique.embedded_chain import Embedded
from rpgt.technique.measures import held, moved

MOST_EQUATIONS, _MOST_ARCS = 16, 60
ROLES = {
    "mtsf": ("Phi", ""),
    "availability": ("A", "M"),
    "busy": ("B", "W"),
    "visits": ("V", "K"),
}
"""For each measure, the letter of its function, and that of what comes before a regeneration."""
Equality = tuple[Expr, Expr]


class Arc(NamedTuple):
    p: Mark
    target: int
    counts: bool
    """Whether it is the failure, or a call of the repairman."""


class Renewal(NamedTuple):
    """The equation of one regenerative state."""

    arcs: list[Arc]
    before: Expr
    """All that is earned before the next regeneration, but for the arcs that count."""


class Recursion:
    """The equations of one `kind` of measure, one for each regenerative state of its `chain`."""

    def __init__(self, forms: Forms, diagram: Diagram, kind: str) -> None:
        require_few_equations(forms, diagram)
        working = forms.working(diagram.phase)
        self.kind, self.name, self.letters = kind, diagram.qualified(kind), classical_letters(forms)
        self.chain: Embedded = working.failure_free if kind == "mtsf" else working.whole
        self.reward = Reward()
        if kind != "mtsf":
            self.reward = forms.model.definitions.reward(
                Quantity(REWARD, diagram.phase, Name(kind))
            )
        self._usual = forms.letters
        self._t, self._s = Name(forms.letters["t"]), Name(forms.letters["s"])
        self._is_count = kind in ("mtsf", "visits")
        kernel = self.chain.kernel
        self.start = kernel.chain.start
        self.rows: Mapping[int, Renewal] = {
            k: self._row(k) for k in kernel.rows if k not in kernel.chain.final
        }

    def _row(self, state: int) -> Renewal:
        chain, earned = self.chain, list(moved(self.chain, self.reward, state))
        arcs = [
            Arc(p, target, target in chain.kernel.chain.final or p in earned or ONE in earned)
            for target in chain.kernel.rows[state].weights
            for p in chain.ways[state, target]
        ]
        on_the_way = [x for x in earned if x != ONE and all(x != arc.p for arc in arcs)]
        return Renewal(arcs, sum_of([*held(chain, self.reward, state), *on_the_way]))

    def function(self, state: int) -> Mark:
        """Φᵢ, Aᵢ, Bᵢ or Vᵢ."""
        return self._mark(ROLES[self.kind][0], state)

    def source(self, state: int) -> Mark:
        """Mᵢ, Wᵢ or Kᵢ."""
        return self._mark(ROLES[self.kind][1], state)

    def _mark(self, role: str, state: int) -> Mark:
        return Mark(self.letters[role], self._usual.tags(self.chain.diagram, [state]))

    def at_t(self, mark: Mark) -> Expr:
        return Call("at", (mark, self._t))

    def at_s(self, mark: Mark) -> Expr:
        """Laplace's transform; or for a distribution function or a count, Stieltjes's."""
        return Call("laplace_stieltjes" if self._is_count else "laplace", (mark, self._s))

    def from_the_start(self) -> Expr:
        """The transform of the measure. From a failed state, the time to failure has 1."""
        return sum_of(
            [
                share * (self.at_s(self.function(k)) if k in self.rows else ONE)
                for k, share in self.start.items()
            ]
        )

    def _kernel(self, arc: Arc) -> Mark:
        return replace(arc.p, letter=self.letters["Q"] if self._is_count else self._usual["q"])

    def _onward(self, arc: Arc, at: Expr) -> Expr:
        """What follows the arc, where `at` is the function of its target."""
        if arc.target not in self.rows:
            return ONE
        return Add((ONE, at)) if arc.counts else at

    def in_time(self) -> Iterator[Equality]:
        operation = "stieltjes_convolution" if self._is_count else "convolution"
        for state, row in self.rows.items():
            terms = [self.at_t(self.source(state))] if row.before != ZERO else []
            for arc in row.arcs:
                kernel = self.at_t(self._kernel(arc))
                onward = self._onward(arc, self.at_t(self.function(arc.target)))
                terms.append(kernel if onward == ONE else Call(operation, (kernel, onward)))
            yield self.at_t(self.function(state)), sum_of(terms)

    def transformed(self) -> Iterator[Equality]:
        for state, row in self.rows.items():
            terms = [self.at_s(self.source(state))] if row.before != ZERO else []
            for arc in row.arcs:
                kernel = self.at_s(self._kernel(arc))
                onward = self._onward(arc, self.at_s(self.function(arc.target)))
                terms.append(kernel if onward == ONE else Mul((kernel, onward)))
            yield self.at_s(self.function(state)), sum_of(terms)


def require_few_equations(forms: Forms, diagram: Diagram) -> None:
    whole = forms.working(diagram.phase).whole
    states, arcs = len(whole.kernel.rows), sum(map(len, whole.ways.values()))
    if states > MOST_EQUATIONS or arcs > _MOST_ARCS:
        raise LimitError(
            f"the classical equations are too many to print: {states:,} for each measure, with "
            f"{arcs:,} terms. They are given for up to {MOST_EQUATIONS}, with {_MOST_ARCS} terms."
        )


def kinds_among(forms: Forms, diagram: Diagram, names: Sequence[str]) -> list[str]:
    """Those of the four measures that the `names` are made of; if none, all four."""
    needed = forms.model.definitions.needed(names)
    return [kind for kind in ROLES if diagram.qualified(kind) in needed] or list(ROLES)
