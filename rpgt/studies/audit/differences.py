"""List the differences between a hand-drawn diagram and its plant, each with a sentence."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from rpgt.errors import listed
from rpgt.expressions.printing import grammar
from rpgt.expressions.tree import add
from rpgt.formulas.fingerprint import PRIME
from rpgt.model.diagram import Diagram
from rpgt.studies.audit.equivalence import Arrow, Outline, totals
from rpgt.studies.audit.matching import Pairing, RateMismatch, bundles, matched

_EVENTS = {
    "fails": "fails",
    "repair": "is repaired",
    "standby_fails": "fails in standby",
    "common_cause": "fails by a common cause",
}


def _state_words(diagram: Diagram, position: int) -> str:
    """Return a state's label, or its name if it has no label."""
    state = diagram.states[position]
    return state.label or state.name


def _cause_of(arrows: Iterable[Arrow]) -> str:
    """Return the plant's events that cause these transitions, such as "E fails", or their rules."""
    causes = []
    for each in (arrow.transition for arrow in arrows):
        events = [_EVENTS.get(key) or "goes {1} → {2}".format(*key.path) for key in each.keys]
        causes.append(f"{each.unit} {' or '.join(events)}" if events else each.rule)
    return " or ".join(filter(None, dict.fromkeys(causes)))


def _status_cause(diagram: Diagram, position: int) -> str:
    """Return, in words, the condition in [system] that settles a state's status."""
    if (plant := diagram.plant) is None or plant.has_large_condition:
        return ""
    full = "every unit is up" if plant.full is None else f"full = {grammar(plant.full)}"
    return {
        "up": f"{full} holds" if plant.full else full,
        "reduced": "it works, but " + (f"{full} does not hold" if plant.full else f"not {full}"),
        "down": f"down = {grammar(plant.down)} holds",
        "failed": f"works = {grammar(plant.works)} does not hold",
    }[diagram.states[position].status]


class Difference(NamedTuple):
    """One way in which a hand-drawn diagram differs from its plant.

    `state` and `target` are the diagram's own names, or empty where it has no such state.
    """

    kind: str
    message: str
    state: str = ""
    target: str = ""
    by_hand: str = ""
    plant: str = ""
    cause: str = ""


def wrong_distributions(plant: Outline, hand: Outline) -> Iterator[Difference]:
    """Yield a difference for each clock whose distribution is not the plant's."""
    for clock, family in hand.families.items():
        drawn, due = hand.model.scope.clocks[clock], plant.model.scope.clocks.get(family)
        if due is None or _distribution(hand, clock) == _distribution(plant, family):
            continue
        message = f"clock {clock} is {drawn}, but the plant's {family} is {due}."
        yield Difference("wrong law", message, by_hand=str(drawn), plant=str(due))


def _distribution(outline: Outline, clock: str) -> tuple[object, ...]:
    distribution = outline.model.scope.clocks[clock]
    return distribution.kind, distribution.hazard, *map(outline.residue, distribution.arguments)


def unreached(hand: Outline) -> Iterator[Difference]:
    """Yield a difference for each drawn state that is never reached."""
    for name in (hand.name(k) for k in range(len(hand.marks)) if k not in hand.reached):
        yield Difference("superfluous state", f"state {name} is never reached.", name)


class Comparison:
    """A hand-drawn diagram and its plant, with each drawn state matched to one of the plant's."""

    def __init__(self, plant: Outline, hand: Outline) -> None:
        self.plant, self.hand, self._pairing = plant, hand, Pairing(plant, hand)
        self._images, self._likeliest = matched(self._pairing)
        self._drawn_as = {image: k for k, image in reversed(list(enumerate(self._images)))}
        names = (plant.name(own) if own >= 0 else None for own in self._likeliest)
        self.states = {hand.name(k): name for k, name in enumerate(names)}
        """The plant's state for each that is drawn."""

    def differences(self) -> list[Difference]:
        """Return every difference in the start, the states, the transitions and the clocks."""
        found = [*self._wrong_start(), *self._missing_states()]
        for state, image in enumerate(self._images):
            if image < 0:
                name = self.hand.name(state)
                message = f"the plant has no state like {name}."
                found.append(Difference("superfluous state", message, name))
                continue
            marks = self._pairing.wrong_marks(state, image)
            found += (self._wrong_mark(state, key) for key in marks)
            found += (self._wrong_arrow(state, mismatch) for mismatch in self._mismatches(state))
        return found + list(dict.fromkeys(self._wrong_ages()))

    def _mismatches(self, state: int) -> list[RateMismatch]:
        return self._pairing.mismatches(state, self._images)

    def _own(self, image: int) -> str:
        """Return the drawn name of one of the plant's states, or "" if it is not drawn."""
        return self.hand.name(self._drawn_as[image]) if image in self._drawn_as else ""

    def _named(self, image: int) -> str:
        return self._own(image) or f"the missing state {_state_words(self.plant.diagram, image)}"

    def _wrong_start(self) -> Iterator[Difference]:
        if self._pairing.starts_wrongly(self._images):
            drawn = _start_words(self.hand, map(self.hand.name, self.hand.start))
            names = (self._named(self._pairing.first[k]) for k in self.plant.start)
            due = _start_words(self.plant, names)
            message = f"the diagram starts in {drawn}, but the plant in {due}."
            yield Difference("wrong start", message, by_hand=drawn, plant=due)

    def _missing_states(self) -> Iterator[Difference]:
        ways_in: dict[int, tuple[int, list[Arrow]]] = {}
        for source in sorted(self._pairing.due, key=lambda image: image not in self._drawn_as):
            for target, arrows in self._pairing.due[source].items():
                ways_in.setdefault(target, (source, arrows))
        for image in (k for k in self._pairing.members if k not in self._drawn_as):
            words, cause = _state_words(self.plant.diagram, image), ""
            message = f"the plant also has {words}, which is {self.plant.marks[image].status}."
            if image in ways_in:
                source, arrows = ways_in[image]
                cause = _cause_of(arrows)
                how = f"when {cause}" if cause else f"at {_rate(arrows)}"
                message += f" It follows {self._named(source)} {how}."
            yield Difference("missing state", message, plant=words, cause=cause)

    def _wrong_mark(self, state: int, key: str) -> Difference:
        name, own, diagram = self.hand.name(state), self._likeliest[state], self.plant.diagram
        drawn, due = _mark_words(self.hand, state)[key], _mark_words(self.plant, own)[key]
        at_work = "no repairman is at work" if own in diagram.idle else "a repairman is at work"
        causes = {"status": _status_cause(diagram, own), "idle": at_work if diagram.plant else ""}
        cause = causes.get(key, "")
        message = f"state {name} is {drawn}, but the plant's {_state_words(diagram, own)} is {due}"
        message += f": {cause}." if cause else "."
        return Difference(f"wrong {key}", message, name, "", drawn, due, cause)

    def _wrong_arrow(self, state: int, mismatch: RateMismatch) -> Difference:
        """Describe a mismatch as a wrong target, a missing or extra arrow, or a wrong rate."""
        name, image = self.hand.name(state), self._images[state]
        drawn = self._pairing.drawn(state, self._images).get(mismatch.drawn, [])
        exits = self.plant.arrows[self._likeliest[state]]
        due = bundles(exits, self._pairing.first, image).get(mismatch.due, [])
        astray: list[Arrow] = []
        if mismatch.drawn != mismatch.due:
            gap = _weight(drawn) - _weight(self._pairing.due[image].get(mismatch.drawn, []))
            astray = _amounting_to(gap, drawn)
            drawn, due = astray or drawn, _amounting_to(gap, due) or due
        targets = list(dict.fromkeys(self.hand.name(arrow.target) for arrow in drawn))
        arrow, goal = f"{name} → {listed(targets)}", self._named(mismatch.due)
        ours, theirs, cause = _rate(drawn), _rate(due), _cause_of(due)
        if mismatch.drawn != mismatch.due:
            part = f"at {ours}" if astray else f"has {ours}, of which {theirs}"
            kind, message = "wrong target", f"{arrow} {part} should lead to {goal}"
        elif not drawn:
            kind, message = "missing arrow", f"{name} should lead to {goal} at {theirs}"
        elif not due:
            kind, message = "extra arrow", f"{arrow} at {ours} is no transition of the plant"
            message += f" in {_state_words(self.plant.diagram, self._likeliest[state])}"
        else:
            together = " in all" if len(targets) > 1 else ""
            kind, message = "wrong rate", f"{arrow} has {ours}{together}, and should have {theirs}"
        target = targets[0] if targets else self._own(mismatch.due)
        return Difference(kind, _when(message, cause), name, target, ours, theirs, cause)

    def _wrong_ages(self) -> Iterator[Difference]:
        """Yield the transitions that are right but for what they do to a clock's age."""
        for state, image in enumerate(self._images):
            if image < 0 or not (ages := {*self.hand.ages(state)} & {*self.plant.ages(image)}):
                continue
            wrong = {end for mismatch in self._mismatches(state) for end in mismatch}
            for target, drawn in self._pairing.drawn(state, self._images).items():
                if target in wrong or any(self._lacks_clock(a.target) for a in drawn):
                    continue
                due = self._pairing.due[image].get(target, [])
                for clock in sorted(ages):
                    if _keeping(clock, drawn) != _keeping(clock, due):
                        yield from self._wrong_age(clock, drawn, due)

    def _lacks_clock(self, state: int) -> bool:
        """Whether a wrong arrow out of a state explains why a clock has no age there."""
        image = self._images[state]
        fewer = image >= 0 and len(self.hand.ages(state)) < len(self.plant.ages(image))
        return fewer and bool(self._mismatches(state))

    def _wrong_age(self, clock: str, drawn: list[Arrow], due: list[Arrow]) -> Iterator[Difference]:
        kept = [sum(a.kept.count(clock) for a in side) / len(side) for side in (drawn, due)]
        keeps = kept[0] > kept[1]
        extreme = max if keeps else min
        transition = extreme(drawn, key=lambda arrow: arrow.kept.count(clock)).transition
        paused = [_stands_still(clock, *side) for side in ((self.hand, drawn), (self.plant, due))]
        resumes = [clock in _resumed(side) for side in (self.hand, self.plant)]
        if any(paused) and resumes[0] != resumes[1]:
            ours, theirs = ("resume" if each else "restart" for each in resumes)
            message = f"clock {clock}, once pre-empted, will {ours}; in the plant it will "
            message += f'{theirs}. Give it interrupted = "{theirs}".'
            yield Difference("wrong clock", message, by_hand=ours, plant=theirs)
        elif keeps or clock in self.hand.ages(transition.target) or clock in _resumed(self.hand):
            ours, theirs = ("keeps its age", "starts afresh")[:: 1 if keeps else -1]
            source, target = self.hand.name(transition.source), self.hand.name(transition.target)
            message = _when(f"clock {clock} {ours} on {source} → {target}", cause := _cause_of(due))
            message += f" In the plant it {theirs}."
            yield Difference("wrong clock", message, source, target, ours, theirs, cause)


def _stands_still(clock: str, outline: Outline, arrows: Iterable[Arrow]) -> bool:
    """Return whether the clock is paused at either end of any of these transitions."""
    ends = (end for arrow in arrows for end in (arrow.transition.source, arrow.target))
    return any(outline.families[c] == clock for end in ends for c in outline.ageing.paused[end])


def _resumed(outline: Outline) -> set[str]:
    return {outline.families.get(clock, clock) for clock in outline.diagram.resumed}


def _keeping(clock: str, arrows: Iterable[Arrow]) -> dict[int, int]:
    """Return the total weight of the transitions, by how many copies of the clock they keep."""
    return totals((arrow.kept.count(clock), arrow.weight) for arrow in arrows)


def _weight(arrows: list[Arrow]) -> int:
    return sum(arrow.weight for arrow in arrows)


def _amounting_to(weight: int, arrows: list[Arrow]) -> list[Arrow]:
    """Return all of the transitions, or else one, if that has the given weight. Or else none."""
    parts = (arrows, *([arrow] for arrow in arrows))
    return next((part for part in parts if (_weight(part) - weight) % PRIME == 0), [])


def _rate(arrows: list[Arrow]) -> str:
    return grammar(add(arrow.transition.written for arrow in arrows)) if arrows else ""


def _when(message: str, cause: str) -> str:
    return f"{message}, when {cause}." if cause else f"{message}."


def _start_words(outline: Outline, names: Iterable[str]) -> str:
    shares = outline.diagram.start.values()
    if len(shares) == 1:
        return listed(names)
    return listed(f"{name} ({grammar(share)})" for name, share in zip(names, shares, strict=True))


def _mark_words(outline: Outline, state: int) -> dict[str, str]:
    return {
        "status": outline.marks[state].status,
        "idle": "idle" if outline.marks[state].idle else "busy",
        "fuzziness": f"of fuzziness {grammar(outline.diagram.states[state].fuzziness)}",
    }
