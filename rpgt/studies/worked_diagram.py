"""The working of one diagram as a paper gives it: kernel, circuits, paths and renewal equations.

All is derived and checked here, and handed to `rpgt.render` as plain records to set out.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from rpgt.errors import LimitError
from rpgt.expressions.tree import ZERO, Call, Expr, Mark, Name, walk
from rpgt.formulas import classical
from rpgt.formulas.classical import Limit, Recursion, Subject
from rpgt.formulas.kernel_table import Arc, Integrands, Sojourns, short_forms
from rpgt.studies.formula_sheet import Equalities, Equality, FormulaSheet
from rpgt.technique.embedded_chain import Embedded

Row = tuple[Equality | None, Equality]
"""A function of t if it has a formula, and its integral: qᵢⱼ(t) and pᵢⱼ, or Rᵢ(t) and μᵢ."""
Walks = Sequence[Sequence[int]]
"""Paths or circuits, each as the positions of its states."""
_MOST_INTEGRALS, _MOST_TERMS = 120, 60


class KernelTables(NamedTuple):
    """The transition probabilities and the mean sojourn times."""

    transitions: list[Row]
    into_failure: list[Row]
    """The further transitions of a system that stops at its first failure."""
    sojourns: list[Row]
    means: list[Equality]
    """Each μ′ᵢ and mᵢⱼ, which a diagram with clocks has."""


class Integrals(NamedTuple):
    """The φᵢₖ and τᵢₖ of a diagram with clocks. Beyond a limit they are only counted."""

    number: int
    paused: bool
    """Whether a clock stands still while its job is pre-empted."""
    listed: list[tuple[Expr | None, Equalities]] | None = None
    """Each as its second symbol if that is needed, and its name, integral and closed form."""
    any_unlisted: bool = False
    any_numerical: bool = False
    """Whether an integrand holds a probability Pᵢₖ(t) that has no formula."""


class Paths(NamedTuple):
    """The visits along the simple paths from a `root` state, and the loop factors on the way."""

    root: int
    kind: str
    """From where they run: "base", "start", or "failure-free" from the start."""
    visits: dict[Expr, Walks]
    loops: dict[Expr, Walks]
    formulas: list[Equalities]


class RenewalEquations(NamedTuple):
    """The equations of one `kind` of measure, their transforms, and the limit that gives it."""

    kind: str
    subject: Subject
    is_usual: bool
    """Whether it is one of RPGT's four measures, and not only of the same kind."""
    function: Mark
    """Its function of t, with no index."""
    source: Mark | None
    """What is earned before the next regeneration, if anything is."""
    in_time: list[Equality]
    sources: list[Equality] | LimitError
    transformed: list[Equality]
    limit: Limit | LimitError


class ClassicalWorking(NamedTuple):
    """The sums that check the kernel, the letter of its integral Q, and the equations."""

    sums_of_probabilities: list[Equality]
    sums_of_means: list[Equality]
    kernel_letter: str
    measures: list[RenewalEquations]


class WorkedDiagram:
    """The checked working of a model's diagram in one phase, each part derived when asked for."""

    def __init__(self, sheet: FormulaSheet, phase: str = "") -> None:
        self._forms, self._working = sheet.forms, sheet.forms.working(phase)
        self.diagram, self.letters = self._working.diagram, sheet.letters
        self.model = sheet.model

    def base(self) -> tuple[int, str]:
        """Return the base state, and why it is that one."""
        return self._working.base_and_reason

    def count_paths(self) -> int:
        """Return how many paths and circuits the measures are made of."""
        return self._working.size

    def has_more_paths_than(self, most: int) -> bool:
        """Return whether the measures are made of more paths and circuits than this."""
        return self._working.exceeds(most)

    def circuits(self) -> dict[int, Sequence[Walks]]:
        """Return the primary, secondary, tertiary and deeper circuits, by regenerative state."""
        classified = self._working.circuits.classified
        return {k: list(classified(k).values()) for k in self._working.whole.kernel.rows}

    def kernel(self) -> KernelTables:
        """Return the transition probabilities and the mean sojourn times."""
        chain, clocked = self._working.whole, bool(self.diagram.clocks)
        whole, stopped = (Sojourns(self._forms, e) for e in (chain, self._working.failure_free))
        arcs = whole.arcs()
        known = {arc.mark for arc in arcs}
        more = [arc for arc in stopped.arcs() if arc.mark not in known] if clocked else []
        stays, means = whole.stays(), list[Equality]()
        if clocked:
            each = dict(pair for stay in (*stays, *stopped.stays()) for pair in stay.means)
            shown = {stay.means[0][0] for stay in stays}
            means += (pair for pair in each.items() if pair[0] not in shown)
            means += (arc.mean for arc in (*arcs, *more) if arc.mean)
        sojourns: list[Row] = [
            ((self._of_t(chain.mark("R", s.state)), s.survival), s.means[0]) for s in stays
        ]
        return KernelTables(list(map(self._row, arcs)), list(map(self._row, more)), sojourns, means)

    def _of_t(self, mark: Mark) -> Expr:
        return Call("at", (mark, Name(self.letters["t"])))

    def _row(self, arc: Arc) -> Row:
        q = self._of_t(replace(arc.mark, letter=self.letters["q"]))
        return (q, arc.density) if arc.density else None, (arc.mark, arc.probability)

    def integrals(self) -> Integrals:
        """Return each φ and τ as an integral. One that is a μ is given under that name."""
        whole, stopped = self._working.whole, self._working.failure_free
        chains = dict.fromkeys(whole.kernel.integrals, whole)
        chains |= {mark: stopped for mark in stopped.kernel.integrals if mark not in chains}
        paused = any(chain.kernel.integrals[mark].period.pauses for mark, chain in chains.items())
        if not 0 < len(chains) <= _MOST_INTEGRALS:
            return Integrals(len(chains), paused)
        integrals = {mark: self._integral(chain, mark) for mark, chain in chains.items()}
        of_whole = {integrals[mark] for mark in whole.kernel.integrals}
        values = short_forms(self._forms, list(chains), {}, _MOST_TERMS)
        listed: list[tuple[Expr | None, Equalities]] = []
        unlisted = False
        for (mark, integral), value in zip(integrals.items(), values, strict=True):
            name, closed = chains[mark].with_sojourns(mark), None if value == mark else value
            if mark.bar and value != mark and integral in of_whole:
                pass  # stopping at failure does not change it, and no formula holds it
            elif integral or closed:
                # With no formula, τ itself stands in the formulas of the measures.
                listed.append((mark if name != mark == value else None, (name, integral, closed)))
            unlisted |= not (integral or closed)
        nodes = (node for each in integrals.values() if each for node in walk(each))
        numerical = any(isinstance(node, Mark) for node in nodes)
        return Integrals(len(chains), paused, listed, unlisted, numerical)

    def _integral(self, chain: Embedded, mark: Mark) -> Expr | None:
        try:
            return Integrands(self._forms, chain).integral(mark)
        except LimitError:  # its integrand has no formula, or a very long one
            return None

    def paths(self) -> Iterator[Paths]:
        """Yield the paths from each base state, and those from each initial state."""
        for excursion in self._forms.excursions(self._working):
            visits, loops = excursion.visits.values(), excursion.loops.values()
            marks = [each.mark for each in visits]
            short = short_forms(self._forms, marks, self._working.definitions(), 8)
            formulas: list[Equalities] = [(loop.mark, loop.expr, None) for loop in loops]
            formulas += ((v.mark, v.expr, closed) for v, closed in zip(visits, short, strict=True))
            kind = "start" if excursion in self._working.approaches else "base"
            yield Paths(
                excursion.root,
                "failure-free" if excursion.stopped else kind,
                {each.mark: each.paths for each in visits},
                {loop.mark: loop.circuits for loop in loops},
                formulas,
            )

    def endings(self) -> list[Equality]:
        """Return the probability of ending in each closed class, if there are several."""
        return self._working.endings

    def classical(self, names: Sequence[str]) -> ClassicalWorking:
        """Return the renewal equations of all in this diagram that the `names` are made of."""
        forms, phase = self._forms, self.diagram.phase
        subjects = (s for s in classical.subjects(forms, names) if s.quantity.phase == phase)
        recursions = [Recursion(forms, subject) for subject in subjects]
        sums = classical.verified_sums(forms, self._working.whole)
        letter = classical.classical_letters(forms)["Q"]
        return ClassicalWorking(*sums, letter, list(map(self._renewal_equations, recursions)))

    def _renewal_equations(self, recursion: Recursion) -> RenewalEquations:
        function, source = recursion.symbols
        earning = [k for k, row in recursion.rows.items() if row.before != ZERO]
        return RenewalEquations(
            recursion.kind,
            recursion.subject,
            recursion.is_usual,
            function,
            source if earning else None,
            list(recursion.in_time()),
            self._sources(recursion, earning if recursion.reward.states else ()),
            list(recursion.transformed()),
            self._limit(recursion),
        )

    def _sources(self, recursion: Recursion, states: Iterable[int]) -> list[Equality] | LimitError:
        """Return what is earned at time t before a regeneration, from each of these states."""
        earning, weights = Integrands(self._forms, recursion.chain).earning, recursion.reward.states
        try:
            return [(self._of_t(recursion.source(k)), earning(k, weights)) for k in states]
        except LimitError as error:  # the limit needs only their integrals
            return error

    def _limit(self, recursion: Recursion) -> Limit | LimitError:
        try:
            return classical.limit_of(self._forms, recursion)
        except LimitError as error:
            return error
