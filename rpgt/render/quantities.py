"""The quantities that measures are made of, in a paper's words and not in a model file's."""

import re
from collections.abc import Iterable

from rpgt.expressions.names import canonical
from rpgt.expressions.tree import ONE, Call, Expr, Kind, Name, Quantity, Text, split_linear, walk
from rpgt.model.model import Model
from rpgt.render.text import Inline, Pieces, in_a_list, math_of, pieces, symbol

_TIME, _COUNT, _MEAN = "time", "count", "mean"
_BUILT_IN = {
    "up_fraction": (_TIME, "the system works at full capacity"),
    "reduced_fraction": (_TIME, "the system works at reduced capacity"),
    "failed_fraction": (_TIME, "the system is failed"),
    "unfailed_fraction": (_TIME, "the system is not failed"),
    "unavailability": (_MEAN, "the share of capacity that is lost"),
    "failure_frequency": (_COUNT, "system failures"),
}


def at_a_time(model: Model, quantity: Quantity, t: Expr) -> Inline:
    """Return what a quantity is at time t, as in "the mean number of system failures by time t"."""
    sort, what = _words(model, quantity)
    start = {_TIME: "the probability that ", _COUNT: "the mean number of ", _MEAN: "the mean of "}
    return (start[sort], *pieces(what), " by time " if sort == _COUNT else " at time ", math_of(t))


def in_steady_state(model: Model, name: str) -> Inline:
    """Return what a measure's shares of time and counts are. It is empty if it holds none."""
    measures = model.definitions
    definition = measures.definitions[name]
    held = [n for n in walk(definition) if isinstance(n, Quantity) and isinstance(n.of, Call)]
    if not (held := list(dict.fromkeys(held))):
        return ""
    words = in_a_list(_steady(model, quantity) for quantity in held)
    parts = split_linear(definition, lambda node: isinstance(node, Quantity)) or {}
    if list(parts) != held[:1] or held[0].kind != Kind.REWARD:
        return ("a function of ", *words)
    weight = parts[held[0]]
    return words if weight == ONE else (*words, ", multiplied by ", math_of(weight))


def time_of(model: Model, clock: str) -> Pieces:
    """Return a clock as a paper speaks of it: "the repair time g of a pump"."""
    original = model.scope.original(clock)
    words = model.descriptions.get(original, "time").removeprefix("the ")
    is_a_word = clock.isalpha() and clock in words.split() and len(clock) > 1
    noun, *rest = re.split(r"(?= (?:of|in|for|to|between|during|until) |,)", words, maxsplit=1)
    return (f"the {words}",) if is_a_word else (f"the {noun} ", symbol(clock), *rest)


def _steady(model: Model, quantity: Quantity) -> Pieces:
    sort, what = _words(model, quantity)
    start = {_TIME: "the share of time in which ", _COUNT: "the number of ", _MEAN: "the mean of "}
    return (start[sort], *pieces(what), " per unit time" * (sort == _COUNT))


def _words(model: Model, quantity: Quantity) -> tuple[str, Inline]:
    """Return the sort of a quantity, and the words for what holds, is counted or is averaged."""
    if not isinstance(of := quantity.of, Call):
        return _BUILT_IN.get(of.name if isinstance(of, Name) else "", (_MEAN, ""))
    texts = [each.text for each in of.arguments if isinstance(each, Text)]
    if of.function == "entries":
        return _COUNT, ("entries into state ", *in_a_list(texts, "or"))
    if of.function == "failures":
        return _COUNT, ("system failures caused by ", *in_a_list(texts, "or"))
    if of.function == "frequency":
        return _COUNT, in_a_list(_events(model, texts))
    variables = map(
        canonical, next(d for d in model.outlines if d.phase == quantity.phase).variables
    )
    if of.function == "probability" and texts:
        if len(texts) == 1 and canonical(texts[0]) in variables:
            return _TIME, (symbol(canonical(texts[0])), " is not 0")
        return _TIME, ("the system is in state ", *in_a_list(texts, "or"))
    return _TIME if of.function == "probability" else _MEAN, math_of(of.arguments[0])


def _events(model: Model, names: Iterable[str]) -> Iterable[Inline]:
    for name in names:
        if (clock := canonical(name)) in model.scope.clocks:
            yield ("completions of ", *time_of(model, clock))
        else:
            yield f"{name.replace('_', ' ')} transitions"
