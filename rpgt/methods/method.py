"""What every method is: something that says whether it can answer a question, and answers it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import ClassVar, NamedTuple

from rpgt.expressions.evaluation import Number
from rpgt.expressions.tree import Quantity, Text
from rpgt.formulas.step_form import StepForms
from rpgt.model.measures import REWARD
from rpgt.model.point import Point


class Question(NamedTuple):
    """Some quantities of a model at one point, and with `states` each state's probability."""

    kind: str
    point: Point
    quantities: tuple[Quantity, ...]
    states: bool = False
    times: tuple[float, ...] = ()
    all_digits: bool = False
    """Whether the answer must have all the point's digits, and not only a float's."""

    @property
    def with_states(self) -> tuple[Quantity, ...]:
        """The quantities, and then one for each state if those are wanted."""
        diagrams = self.point.model.diagrams if self.states else ()
        states = (Quantity(REWARD, d.phase, Text(s.name)) for d in diagrams for s in d.states)
        return (*self.quantities, *states)


class Answer(NamedTuple):
    """For a question at a time, each value is an array with an entry for each time."""

    method: str
    values: Mapping[Quantity, Number]
    states: Sequence[Number] = ()
    in_floats: bool = False
    residual: float | None = None
    time_error: float | None = None


class Method(ABC):
    """To add one, write a subclass in a module of its own, and list it in `solver.METHODS`."""

    name: ClassVar[str]
    kind: ClassVar[str]
    """The kind of question that it is asked."""

    def __init__(self, step_forms: StepForms) -> None:
        self.step_forms, self.model = step_forms, step_forms.model

    @abstractmethod
    def objection(self, question: Question) -> str:
        """Why it cannot answer, or nothing if it can."""

    @abstractmethod
    def answer(self, question: Question) -> Answer:
        """Called only if there is no objection."""
