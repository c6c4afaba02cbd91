"""Warnings: things that a model may have, but seldom on purpose."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from rpgt.errors import located, suggest
from rpgt.model.chain import Chain
from rpgt.model.diagram import Diagram

if TYPE_CHECKING:
    from rpgt.model.model import Model


def doubts(model: Model) -> tuple[str, ...]:
    found = list(_of_names(model))
    starts: set[int] = set()
    for diagram in model.diagrams:
        found += map(diagram.place, _of_diagram(diagram, starts | {diagram.initial}))
        starts = set(diagram.handover.values())
    return tuple(located(model.origin, doubt) for doubt in found)


def _of_names(model: Model) -> Iterator[str]:
    valueless = [name for name, value in model.parameters.items() if value is None]
    for name in model.unused:
        kind = "clock" if name in model.scope.clocks else "parameter"
        meant = suggest(name, valueless).removeprefix(" Did you mean ").removesuffix("?")
        yield f"{kind} {name} is never used." + (f" Is {meant} a slip for it?" if meant else "")


def _of_diagram(diagram: Diagram, starts: set[int]) -> Iterator[str]:
    chain = Chain(diagram, starts=starts)
    reachable = set(chain.reachable)
    if unreached := set(range(len(diagram.states))) - reachable:
        yield (
            f"no path leads from the initial state to state {diagram.named(unreached)}. "
            "Is a transition missing?"
        )
    unfailed = reachable - diagram.failed
    if stuck := [k for k in unfailed if all(move.target == k for move in chain.exits[k])]:
        yield (
            f"state {diagram.named(stuck)} is not failed and has no exit, "
            "so the system can stay there for ever. Is a transition missing?"
        )
    if diagram.handover and (unlisted := unfailed - set(diagram.handover)):
        yield (
            f"handover does not list state {diagram.named(unlisted)}, "
            "from which the next phase starts in its own initial state."
        )
