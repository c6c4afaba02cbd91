"""Values at a time: by uniformisation, or with general laws from the renewal equations."""

from rpgt.methods.check import AT_A_TIME
from rpgt.methods.method import Answer, Method, Question


class FollowingInTime(Method):
    name, kind = "following the chain in time", AT_A_TIME

    def objection(self, question: Question) -> str:
        return ""

    def answer(self, question: Question) -> Answer:
        from rpgt.numeric.transient.over_time import OverTime  # scipy is slow to import

        followed = OverTime(question.point, question.times)
        values = {quantity: followed.value(quantity) for quantity in question.quantities}
        states = [
            curve
            for diagram in (self.model.diagrams if question.states else ())
            for curve in followed.course(diagram).probabilities(len(diagram.states)).T
        ]
        return Answer(self.name, values, states, in_floats=True, time_error=followed.error)
