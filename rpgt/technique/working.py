"""The RPGT working of one diagram as data: p's, μ's, circuits, base state, L's and V's."""

from functools import cached_property
from itertools import islice

import networkx as nx

from rpgt import limits
from rpgt.expressions.tree import Expr, add
from rpgt.model.chain import OverlapError
from rpgt.model.graph import graph_of, reachable
from rpgt.technique.base_state import base_state, require_recurrent
from rpgt.technique.circuits import Circuits, TooManyCircuitsError
from rpgt.technique.embedded_chain import Embedded
from rpgt.technique.path_probabilities import Excursion
from rpgt.technique.regeneration import Kernels


class Working:
    """The working of one diagram. Each part is enumerated on demand, within a limit of `most`."""

    def __init__(self, kernels: Kernels, base: object = None, most: int = limits.CIRCUITS) -> None:
        self._kernels, self.diagram, self._most = kernels, kernels.diagram, most
        self.overlap = kernels.overlap
        """Why there is no working of the steady state. Then `whole` too stops at failure."""
        kernel = kernels.failure_free if self.overlap else kernels.whole
        self.whole = Embedded(kernel, kernels.letters)
        self._chosen = self.diagram.base if base is None else self.diagram.position(base)
        if self._chosen is not None and not self.overlap:
            require_recurrent(kernels.whole, self._chosen)
        self.enumerated: list[Excursion] = []
        self._probabilities: dict[Expr, Expr] = {}

    @cached_property
    def failure_free(self) -> Embedded:
        """The embedded chain of the system that stops at its first failure."""
        return Embedded(self._kernels.failure_free, self._kernels.letters, self.whole)

    @cached_property
    def circuits(self) -> Circuits:
        return Circuits(self.whole.kernel.graph, self._most)

    @cached_property
    def base_and_reason(self) -> tuple[int, str]:
        """The base state, and the reason for it."""
        recurrent = self.whole.kernel.recurrent
        if self.overlap:
            start = min(self.whole.kernel.chain.starts)
            return start, "the start, as only the time to failure has a working"
        if self._chosen is not None:
            return self._chosen, "as given"
        if len(recurrent) == 1:
            return recurrent[0], "the only regenerative state that recurs"
        try:
            return base_state(self.circuits, recurrent), "chosen by its circuits"
        except TooManyCircuitsError:
            return recurrent[0], "the first recurrent one, as the circuits are too many to count"

    @property
    def base(self) -> int:
        return self.base_and_reason[0]

    def _excursion(self, chain: Embedded, root: int, states: list[int]) -> Excursion:
        whole = chain is self.whole
        circuits = self.circuits.afresh() if whole else Circuits(chain.kernel.graph, self._most)
        self.enumerated.append(Excursion(chain, root, states, circuits))
        return self.enumerated[-1]

    @cached_property
    def cycles(self) -> list[Excursion]:
        """The excursion from the base state of each closed class."""
        if self.overlap:
            raise OverlapError(self.overlap)
        return [
            self._excursion(self.whole, self.base if self.base in states else states[0], states)
            for states in self.whole.kernel.closed_classes
        ]

    def _from_the_start(self, chain: Embedded) -> list[Excursion]:
        """Return an excursion from each initial state that is left for good, among such states."""
        passing = chain.kernel.graph.subgraph(chain.kernel.passing)
        roots = (k for k in chain.kernel.chain.start if k in passing)
        return [self._excursion(chain, k, reachable(passing, [k])) for k in roots]

    @cached_property
    def approaches(self) -> list[Excursion]:
        """The excursions from the initial states to a closed class, where there are several."""
        return self._from_the_start(self.whole) if not self.overlap and len(self.cycles) > 1 else []

    @cached_property
    def endings(self) -> list[tuple[Expr, Expr]]:
        """The probability of ending in each closed class."""
        kernel, found = self.whole.kernel, []
        if len(kernel.closed_classes) == 1:
            return []
        start = kernel.chain.start
        for cycle in self.cycles:
            entry = {
                k: add(self.whole.p(k, j) for j in kernel.rows[k].weights if j in cycle.visits)
                for k in kernel.passing
            }
            at_once = (share for k, share in start.items() if k in cycle.visits)
            later = (start[x.root] * x.total(entry) / x.never_back() for x in self.approaches)
            found.append((self.whole.mark("a", cycle.root), add([*at_once, *later])))
        self._probabilities |= found
        return list(found)

    @cached_property
    def lives(self) -> list[Excursion]:
        """The excursions from the initial states on failure-free paths, if failure is certain."""
        if not self.failure_free.kernel.failure_is_certain:
            return []
        found = self._from_the_start(self.failure_free)
        for excursion in found:
            excursion.never_back()
        return found

    @property
    def excursions(self) -> list[Excursion]:
        """All the excursions that the measures are made of."""
        if self.overlap:
            return self.lives
        return [*self.cycles, *(self.approaches if self.endings else ()), *self.lives]

    def exceeds(self, most: int) -> bool:
        """Return whether `size` is above `most`, with no sums built if the paths alone show it."""
        kernel = self.failure_free.kernel
        if kernel.failure_is_certain:
            passing = graph_of(
                {k: [j for j in kernel.graph[k] if j in kernel.passing] for k in kernel.passing}
            )
            roots = (k for k in kernel.chain.start if k in passing)
            paths = (path for k in roots for path in nx.all_simple_paths(passing, k, set(passing)))
            if next(islice(paths, most, None), None):
                return True
        return self.size > most

    @property
    def size(self) -> int:
        """How many paths and circuits the measures are made of."""
        paths = sum(len(v.paths) for x in self.excursions for v in x.visits.values())
        return paths + sum(len(loop.circuits) for x in self.excursions for loop in x.loops.values())

    def definitions(self, chain: Embedded | None = None) -> dict[Expr, Expr]:
        """Return the definition of each symbol enumerated so far, but for the integrals.

        The p's and μ's are those of both embedded chains, or of the one `chain`.
        """
        chains = [chain] if chain else [self.failure_free, self.whole]
        found = {mark: expr for each in chains for mark, expr in each.definitions.items()}
        visits = (pair for excursion in self.enumerated for pair in excursion.definitions())
        return found | self._probabilities | dict(visits)
