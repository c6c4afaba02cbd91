"""What every method is: something that says whether it can answer a question, and answers it."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import ClassVar, Generic, NamedTuple, TypeVar

from rpgt.errors import LimitError
from rpgt.expressions.evaluation import Number
from rpgt.expressions.tree import Quantity, Text
from rpgt.formulas.step_form import StepForms
from rpgt.model.measures import REWARD
from rpgt.model.point import Point

Q = TypeVar("Q")
A = TypeVar("A")


class Question(NamedTuple):
    """Long-run quantities of a model at one point, and with `states` each state's probability."""

    point: Point
    quantities: tuple[Quantity, ...]
    states: bool = False
    all_digits: bool = False
    """Whether the answer must have all the point's digits, and not only a float's."""

    @property
    def with_states(self) -> tuple[Quantity, ...]:
        """The quantities, and then one for each state if those are wanted."""
        diagrams = self.point.model.diagrams if self.states else ()
        states = (Quantity(REWARD, d.phase, Text(s.name)) for d in diagrams for s in d.states)
        return (*self.quantities, *states)


class Answer(NamedTuple):
    """The values asked for in a `Question`, and the name of the method as it was run."""

    method: str
    values: Mapping[Quantity, Number]
    states: Sequence[Number] = ()
    in_floats: bool = False
    residual: float | None = None


class Method(ABC, Generic[Q, A]):
    """One route to one kind of answer."""

    name: ClassVar[str]
    only_checks: ClassVar[bool] = False
    """Whether it gives just a sample of the values, or too few digits, to be the answer."""

    @abstractmethod
    def objection(self, question: Q) -> str:
        """Why it cannot answer, or nothing if it can."""

    @abstractmethod
    def answer(self, question: Q) -> A:
        """Called only if there is no objection."""


class LongRunMethod(Method[Question, Answer]):
    """It serves one model, so that it can keep what it derives."""

    def __init__(self, step_forms: StepForms) -> None:
        self.step_forms, self.model = step_forms, step_forms.model


def applying(methods: Sequence[Method[Q, A]], question: Q, kind: str) -> Iterator[Method[Q, A]]:
    """The methods that apply, in order. If none can answer, a refusal with all their reasons."""
    reasons, answered = [], False
    for method in methods:
        if method.only_checks and not answered:
            continue
        if objection := method.objection(question):
            reasons.append(f"{method.name}: {objection}")
        else:
            answered = True
            yield method
    if not answered:
        raise LimitError("\n".join([f"no method gives this diagram's {kind}.", *reasons]))
