"""The RPGT working of one diagram as data: p's, μ's, circuits, base state, L's and V's."""

from functools import cached_property

from rpgt import limits
from rpgt.expressions.tree import Expr, add
from rpgt.technique.base_state import base_state, require_recurrent
from rpgt.technique.circuits import Circuits, TooManyCircuitsError
from rpgt.technique.embedded_chain import Embedded
from rpgt.technique.path_probabilities import Excursion
from rpgt.technique.regeneration import Kernels


class Working:
    """Each part is enumerated when first asked for, and may raise `TooManyCircuitsError`."""

    def __init__(self, kernels: Kernels, base: object = None, most: int = limits.CIRCUITS) -> None:
        self._kernels, self.diagram, self._most = kernels, kernels.diagram, most
        self.whole = Embedded(kernels.whole, kernels.letters)
        self._chosen = self.diagram.base if base is None else self.diagram.position(base)
        if self._chosen is not None:
            require_recurrent(kernels.whole, self._chosen)
        self.enumerated: list[Excursion] = []
        self._chances: dict[Expr, Expr] = {}

    @cached_property
    def failure_free(self) -> Embedded:
        return Embedded(self._kernels.failure_free, self._kernels.letters, self.whole)

    @cached_property
    def circuits(self) -> Circuits:
        return Circuits(self.whole.kernel.graph, self._most)

    @cached_property
    def _base(self) -> tuple[int, str]:
        recurrent = self.whole.kernel.recurrent
        if self._chosen is not None:
            return self._chosen, "as given"
        if len(recurrent) == 1:
            return recurrent[0], "the only one that is never left"
        try:
            return base_state(self.circuits, recurrent), "chosen by its circuits"
        except TooManyCircuitsError:
            return recurrent[0], "the first recurrent one, as the circuits are too many to count"

    @property
    def base(self) -> int:
        return self._base[0]

    @property
    def base_reason(self) -> str:
        return self._base[1]

    def _excursion(self, chain: Embedded, root: int, states: list[int]) -> Excursion:
        self.enumerated.append(Excursion(chain, root, states, self._most))
        return self.enumerated[-1]

    @cached_property
    def cycles(self) -> list[Excursion]:
        """One for each closed class, from its base state."""
        return [
            self._excursion(self.whole, self.base if self.base in states else states[0], states)
            for states in self.whole.kernel.closed_classes
        ]

    @cached_property
    def approach(self) -> Excursion | None:
        """From the initial state until a closed class, where there are several."""
        if len(self.whole.kernel.closed_classes) == 1:
            return None
        return self._excursion(self.whole, self.diagram.initial, self.whole.kernel.passing)

    @cached_property
    def endings(self) -> list[tuple[Expr, Expr]]:
        """The probability of ending in each closed class."""
        if self.approach is None:
            return []
        rows, found = self.whole.kernel.rows, []
        for cycle in self.cycles:
            entry = {
                k: add(self.whole.p(k, j) for j in rows[k].weights if j in cycle.visits)
                for k in self.approach.visits
            }
            chance = self.approach.total(entry) / self.approach.never_back()
            found.append((self.whole.mark("a", cycle.root), chance))
        self._chances |= found
        return list(found)

    @cached_property
    def to_failure(self) -> Excursion | None:
        """From the initial state along failure-free paths, if failure lies surely ahead."""
        kernel = self.failure_free.kernel
        if not kernel.passing or not kernel.failure_is_certain:
            return None
        excursion = self._excursion(self.failure_free, self.diagram.initial, kernel.passing)
        excursion.never_back()
        return excursion

    @property
    def excursions(self) -> list[Excursion]:
        every = (*self.cycles, self.approach if self.endings else None, self.to_failure)
        return [excursion for excursion in every if excursion]

    @property
    def routes(self) -> int:
        """How many paths and circuits the measures are made of."""
        paths = sum(len(v.paths) for x in self.excursions for v in x.visits.values())
        return paths + sum(len(loop.circuits) for x in self.excursions for loop in x.loops.values())

    def definitions(self) -> dict[Expr, Expr]:
        """Every mark of the parts enumerated so far, but for the integrals."""
        found = self.failure_free.definitions | self.whole.definitions | self._chances
        return found | dict(
            pair for excursion in self.enumerated for pair in excursion.definitions()
        )
