"""The key to the labels of a plant's states."""

import re

from rpgt.model.diagram import Diagram
from rpgt.model.plant.description import Plant
from rpgt.render.text import in_a_list, plain

_SIGNS = {
    "(": "Round brackets hold a standby that waits.",
    "*": "A star marks a unit that a repairman attends.",
    ":": "After a colon comes the unit's state in its own diagram.",
    "[": "Square brackets tell like states apart, by the order of the queue or running times.",
}


def label_key(diagram: Diagram, plant: Plant) -> str:
    """Return the sentences that explain the signs which a plant's state labels use."""
    case = "a unit is in capitals if it is in working order, and otherwise in small letters"
    sentences = [f"In a state's label, {case}."]
    if short := [f"{u.symbol} is {u.name}" for u in plant.units if u.count and u.symbol != u.name]:
        sentences.append(f"{plain(in_a_list(short))}.")
    if any(re.search(r"(^|[ (\[])\d", state.label) for state in diagram.states):
        sentences.append("A number in front counts identical units.")
    used = {sign for state in diagram.states for sign in state.label}
    return " ".join([*sentences, *(meaning for sign, meaning in _SIGNS.items() if sign in used)])
