"""What every method is: something that says whether it can answer a question, and answers it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import lru_cache
from types import MappingProxyType
from typing import Any, Generic, NamedTuple, TypeVar

from rpgt.check import STEADY_STATE, Check
from rpgt.errors import LimitError, worded
from rpgt.expressions.evaluation import Number
from rpgt.expressions.tree import Expr, Kind, Quantity, Text
from rpgt.model.chain import Chain
from rpgt.model.diagram import Diagram
from rpgt.model.measures import TO_FAILURE
from rpgt.model.model import Model
from rpgt.model.point import Point

Q = TypeVar("Q")
A = TypeVar("A")
M = TypeVar("M", bound="Method[Any, Any]")


class NoMethodError(LimitError):
    """Every method has an objection to a question."""

    reasons: Sequence[str] = ()


class Question(NamedTuple):
    """A request for steady-state quantities at one point, and with `states` their probabilities."""

    point: Point
    quantities: tuple[Quantity, ...]
    states: bool = False
    all_digits: bool = False
    """Whether the answer must have all the point's digits, and not only a float's."""

    @property
    def state_quantities(self) -> list[Quantity]:
        """A quantity for the probability of each state, if those are wanted."""
        diagrams = self.point.model.diagrams if self.states else ()
        return [Quantity(Kind.REWARD, d.phase, Text(s.name)) for d in diagrams for s in d.states]

    @property
    def with_states(self) -> tuple[Quantity, ...]:
        """The quantities, and then one for each state if those are wanted."""
        return (*self.quantities, *self.state_quantities)

    def with_states_from(self, answer: "Answer") -> "Answer":
        """Return an answer for `with_states` with the states' probabilities in their own place."""
        return answer._replace(states=[answer.values[state] for state in self.state_quantities])

    @property
    def chains(self) -> list[Chain]:
        """The chains with clocks that it is about. For a time to failure they stop at failure."""
        model = self.point.model
        wanted = {(q.phase, q.kind in TO_FAILURE) for q in self.quantities}
        wanted |= {(phase, False) for phase in model.definitions.diagrams if self.states}
        clocked = ((model.diagram(p), f) for p, f in sorted(wanted) if model.diagram(p).clocks)
        return [chain_of(diagram, self.point.zero, stops) for diagram, stops in clocked]

    @property
    def overlap(self) -> str:
        """Why the regenerative technique does not apply, or nothing if it does."""
        return next(filter(None, (chain.overlap for chain in self.chains)), "")

    @property
    def needs_digits(self) -> str:
        """Why a method with only a float's digits cannot answer, or nothing if it can."""
        options = worded(command="--exact and --digits", python="exact and digits")
        return f"it cannot give {options}. Leave them out." if self.all_digits else ""

    def parts(self) -> list["Question"]:
        """Split it, where clocks overlap, into each diagram's steady state and time to failure."""
        if not self.overlap:
            return [self]
        groups: dict[tuple[str, bool] | None, list[Quantity]] = {None: []} if self.states else {}
        for q in self.quantities:
            stops = q.kind in TO_FAILURE
            groups.setdefault((q.phase, stops) if stops or not self.states else None, []).append(q)
        return [self._replace(quantities=tuple(qs), states=not key) for key, qs in groups.items()]


@lru_cache(maxsize=16)
def chain_of(diagram: Diagram, zero: frozenset[Expr], until_failure: bool) -> Chain:
    """Return the chain of a diagram without its `zero` rates, and keep it for the next call."""
    return Chain(diagram, zero, until_failure=until_failure)


class Answer(NamedTuple):
    """The values asked for in a `Question`, and the name of the method as it was run."""

    method: str
    values: Mapping[Quantity, Number]
    states: Sequence[Number] = ()
    in_floats: bool = False
    residual: float | None = None
    errors: Mapping[Quantity, float] = MappingProxyType({})
    """The absolute error of each value that has fewer sure digits than a table shows."""
    bound: float | None = None
    """On the relative error of each probability and mean time, if it is proved."""


class Method(ABC, Generic[Q, A]):
    """One way to answer one kind of question."""

    name: str
    only_checks: bool = False
    """Whether it gives just a sample of the values, or too few digits, to be the answer."""
    last_resort: bool = False
    """Whether it is too slow and rough to check another's answer."""

    def applies_to(self, question: Q) -> bool:
        """Tell whether it is meant for such questions. If not, a refusal does not name it."""
        return True

    @abstractmethod
    def objection(self, question: Q) -> str:
        """Return why it cannot answer, or nothing if it can."""

    @abstractmethod
    def answer(self, question: Q) -> A:
        """Solve for the answer. It is called only if there is no objection."""


class SteadyStateMethod(Method[Question, Answer]):
    """A method for the steady state and the time to failure."""

    def restated(self, question: Question) -> Question | None:
        """Return the question about another model that it hands to the other methods, if any."""
        return None

    def own_check(self, question: Question) -> Check:
        """Return what it checks by itself, apart from a comparison with the other methods."""
        return Check()


class OnAnotherModel(SteadyStateMethod):
    """A method that restates the question about another model, and asks the `methods_of` that."""

    def __init__(self, methods_of: Callable[[Model], Sequence[SteadyStateMethod]]) -> None:
        self._methods_of = methods_of

    @abstractmethod
    def restated(self, question: Question) -> Question:
        """Return the same question about the other model."""

    def _first(self, asked: Question) -> SteadyStateMethod:
        return next(applying(self._methods_of(asked.point.model), asked, STEADY_STATE))

    def objection(self, question: Question) -> str:
        try:
            self._first(self.restated(question))
        except NoMethodError as error:
            return " ".join(error.reasons)
        return ""

    def answer(self, question: Question) -> Answer:
        asked = self.restated(question)
        return question.with_states_from(self._first(asked).answer(asked))


def applying(methods: Sequence[M], question: object, kind: str) -> Iterator[M]:
    """Yield the methods that apply, in order. If none can answer, refuse with all their reasons."""
    reasons: dict[str, list[str]] = {}
    answered = False
    for method in methods:
        out_of_turn = method.last_resort if answered else method.only_checks
        if out_of_turn or not method.applies_to(question):
            continue
        if objection := method.objection(question):
            reasons.setdefault(objection, []).append(method.name)
        else:
            answered = True
            yield method
    if not answered:
        lines = (f"{', '.join(names)}: {reason}" for reason, names in reasons.items())
        refusal = NoMethodError("\n".join([f"no method gives this diagram's {kind}.", *lines]))
        refusal.reasons = list(reasons)
        raise refusal
