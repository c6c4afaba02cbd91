"""Warnings: things that a model may have, but seldom on purpose."""

from collections.abc import Collection, Iterator, Sequence
from itertools import pairwise

from rpgt.errors import suggest
from rpgt.model.chain import Chain
from rpgt.model.diagram import Diagram
from rpgt.model.sections import Table


def doubts_about_diagrams(diagrams: Sequence[Diagram], source: Table) -> Iterator[str]:
    starts: set[int] = set()
    for diagram in diagrams:
        yield from map(diagram.place, _of_diagram(diagram, starts | {diagram.initial}))
        starts = set(diagram.handover.values())
    for pair in pairwise(diagrams):
        yield from _of_handover(*pair)
    if not source.keys() & {"phases", "initial", "rules"}:
        yield from _of_start(diagrams[0])


def doubts_about_names(
    unused: Sequence[str], clocks: Collection[str], valueless: Sequence[str]
) -> Iterator[str]:
    for name in unused:
        kind = "clock" if name in clocks else "parameter"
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
            f"handover does not list state {diagram.named(unlisted)}, from which the next phase "
            "starts in its own initial state."
        )


def _of_start(diagram: Diagram) -> Iterator[str]:
    """Doubt a start that is not up, since sorting a table's rows changes which is first."""
    first = diagram.states[diagram.initial]
    if first.status != "up" and any(state.status == "up" for state in diagram.states):
        yield (
            f"the system starts in state {first.name}, which is listed first but is "
            f"{first.status}. List an up state first, or set initial."
        )


def _of_handover(diagram: Diagram, following: Diagram) -> Iterator[str]:
    alive = set(range(len(diagram.states))) - diagram.failed - {diagram.initial}
    again = [k for k in alive if diagram.states[k].name in following.positions]
    if again and not diagram.handover:
        yield diagram.place(
            f"it has no handover, so state {diagram.named(again)} does not carry on into phase "
            f"{following.phase}, which starts afresh. Add a handover if it should."
        )
