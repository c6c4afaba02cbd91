"""Path probabilities: the visits V and the loop factors L.

V(ξ, j), the mean number of visits to j between visits to ξ, is a sum over the simple paths
ξ = m₀, m₁, …, mₖ = j:

    V(ξ, j) = Σ Πᵢ p(mᵢ₋₁, mᵢ) / (1 − L(mᵢ | m₀ … mᵢ₋₁))

The loop factor L(m | T) is the probability of coming back to m without touching the states T.
It is the same sum, over the circuits through m that avoid T.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from rpgt.expressions.tree import MINUS_ONE, ONE, Add, Expr, Mark, Mul, Pow, add, product_of, sum_of
from rpgt.technique.circuits import Circuits, Loop, States, Walk
from rpgt.technique.embedded_chain import Embedded


class LoopFactor(NamedTuple):
    """A loop factor L: its symbol, its circuits, and the sum over them."""

    mark: Mark
    circuits: Sequence[Walk]
    expr: Expr


class Visits(NamedTuple):
    """A mean number of visits V: its symbol, its simple paths, and the sum over them."""

    mark: Mark
    paths: Sequence[Walk]
    expr: Expr


class Excursion:
    """The V's and L's from one visit to `root` until the next, within `states`."""

    def __init__(self, chain: Embedded, root: int, states: list[int], circuits: Circuits) -> None:
        self.root, self._chain, self._states = root, chain, frozenset(states)
        self.stopped = chain.stopped
        self.loops: dict[Loop, LoopFactor] = {}
        self._marks: dict[Loop, Mark] = {}
        self._sums: dict[Loop, Expr] = {}
        self._circuits = circuits
        paths: dict[int, list[Walk]] = {k: [] for k in states}
        for path in circuits.paths(root, self._states):
            paths[path[-1]].append(path)
        self.visits: dict[int, Visits] = {}
        for k, each in paths.items():
            mark = replace(chain.mark("V", root, k), bar=chain.stopped)
            self.visits[k] = Visits(mark, each, self._path_probability(each, self._states))
        self._define_loops()

    def _path_probability(self, walks: Sequence[Walk], allowed: States) -> Expr:
        """Return Σ Π p/(1 − L). Terms are not gathered: there may be thousands, all unlike."""
        terms = []
        for walk in walks:
            factors = [self._chain.p(source, target) for source, target in pairwise(walk)]
            loops = self._circuits.hanging_on(walk, allowed)
            terms.append(product_of(factors + list(map(self._all_returns, loops))))
        return add(terms) if any(isinstance(term, Add) for term in terms) else sum_of(terms)

    def _all_returns(self, loop: Loop) -> Expr:
        """Return 1/(1 − L), made once for all the paths that it hangs on."""
        if (found := self._sums.get(loop)) is None:
            found = self._sums[loop] = Pow(self._one_less(loop), MINUS_ONE)
        return found

    def _one_less(self, loop: Loop) -> Expr:
        """Return 1 − L. A loop is numbered when it is first met."""
        if loop not in self._marks:
            self._marks[loop] = self._chain.next_loop()
        return Add((ONE, Mul((MINUS_ONE, self._marks[loop]))))

    def _define_loops(self) -> None:
        while len(self.loops) < len(self._marks):  # defining one brings in those that hang on it
            for loop in list(self._marks)[len(self.loops) :]:
                circuits = self._circuits.of(loop)
                factor = self._path_probability(circuits, loop.within)
                self.loops[loop] = LoopFactor(self._marks[loop], circuits, factor)

    def never_back(self) -> Expr:
        """Return 1 − L(ξ), the probability of not returning to the root."""
        loop = self._circuits.loop(self.root, self._states)
        probability = self._one_less(loop) if loop else ONE
        self._define_loops()
        return probability

    def total(self, each: Mapping[int, Expr]) -> Expr:
        """Return Σⱼ V(ξ, j)·each[j]."""
        return add(visits.mark * each[k] for k, visits in self.visits.items() if k in each)

    def definitions(self) -> Iterator[tuple[Expr, Expr]]:
        """Yield each L and V with the sum that it stands for."""
        yield from ((loop.mark, loop.expr) for loop in self.loops.values())
        yield from ((visits.mark, visits.expr) for visits in self.visits.values())
