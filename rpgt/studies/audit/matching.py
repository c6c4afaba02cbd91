"""Match each drawn state to a state of the plant, its *image*, so as to leave the fewest faults.

States are paired outwards from the start, the most alike first, so that a sound arrow gets to a
state before a faulty one does. Then other matchings are tried round each fault that is left.
"""

import heapq
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from itertools import islice, product
from typing import NamedTuple

from rpgt.formulas.fingerprint import PRIME
from rpgt.model.diagram import State
from rpgt.studies.audit.equivalence import Arrow, Outline, like_states, totals

Images = list[int]
"""For each drawn state, the first of the plant's like states that it stands for, or `_no_image`."""
Bundles = dict[int, list[Arrow]]
"""The arrows from one state, by the image of their target."""
_Offer = tuple[float, int, int]
"""A pair that may be made: their distance, the state and the image."""
# The cost of a matching, in hundredths of a wrong arrow. A label only settles a tie.
_FAULT, _SUPERFLUOUS, _MISSING, _LABEL = 100, 95, 90, 2
_DEPTH = 2
_UNLIKE = 2.5
"""A state that no arrow leads to gets no image, if it is further than this from all."""
_EFFORT = 20_000
"""How many states may be paired afresh, in all the other matchings together."""
_MOST_UNUSED = 40


def _no_image(state: int) -> int:
    """Return the image for a drawn state that the plant lacks: a negative number of its own."""
    return -1 - state


class RateMismatch(NamedTuple):
    """A wrong rate into the image `drawn`. If `due` is another, some of the rate belongs there."""

    drawn: int
    due: int


class Pairing:
    """A plant and its drawn diagram, which can list the faults of any matching of their states.

    `first` lumps the plant's like states, `members` lists them, and `due` has their arrows.
    """

    def __init__(self, plant: Outline, hand: Outline) -> None:
        self.plant, self.hand = plant, hand
        self.first = like_states(plant)
        self.members: dict[int, list[int]] = {}
        for state in sorted(plant.reached):
            self.members.setdefault(self.first[state], []).append(state)
        self.due = {k: bundles(plant.arrows[k], self.first, k) for k in self.members}
        self.start = totals((self.first[k], share) for k, share in plant.start.items())

    def drawn(self, state: int, images: Images) -> Bundles:
        """Return the arrows out of a drawn state, by the image of their target."""
        return bundles(self.hand.arrows[state], images, images[state])

    def mismatches(self, state: int, images: Images) -> list[RateMismatch]:
        """Return where the rates out of a drawn state differ from those out of its image."""
        drawn, due = self.drawn(state, images), self.due[images[state]]
        gaps = totals(
            (target, sign * arrow.weight)
            for sign, side in ((1, drawn), (-1, due))
            for target, arrows in side.items()
            for arrow in arrows
        )
        found = []
        for here, there in [(a, b) for a in gaps for b in gaps if gaps[a] + gaps[b] == PRIME]:
            whole = _weights(drawn.get(here, ())) | _weights(due.get(there, ()))
            if here in gaps and there in gaps and gaps[here] in whole:
                found.append(RateMismatch(here, there))
                del gaps[here], gaps[there]
        return found + [RateMismatch(target, target) for target in gaps]

    def wrong_marks(self, state: int, image: int) -> list[str]:
        """Return which of status, idle and fuzziness differ between a state and its image."""
        drawn, due = self.hand.marks[state], self.plant.marks[image]
        wrong = [key for key in drawn._fields if getattr(drawn, key) != getattr(due, key)]
        # A wrong status brings its own fuzziness.
        return [key for key in wrong if key != "fuzziness" or "status" not in wrong]

    def starts_wrongly(self, images: Images) -> bool:
        """Return whether the diagram's initial probabilities differ from the plant's."""
        return totals((images[k], share) for k, share in self.hand.start.items()) != self.start


def bundles(arrows: Iterable[Arrow], images: Sequence[int], own: int) -> Bundles:
    """Group arrows by their target's image, leaving out those that change nothing."""
    found: Bundles = {}
    for arrow in arrows:
        if not arrow.quiet or images[arrow.target] != own:
            found.setdefault(images[arrow.target], []).append(arrow)
    return found


def _weights(arrows: Iterable[Arrow]) -> set[int]:
    """Return the weight of each arrow, and that of all of them together."""
    each = [arrow.weight for arrow in arrows]
    return {*each, sum(each) % PRIME}


def matched(pairing: Pairing) -> tuple[Images, list[int]]:
    """Return each drawn state's image, and which of the like states its label suggests."""
    matcher = _StateMatcher(pairing)
    images = matcher.best()
    states, members = pairing.plant.diagram.states, pairing.members
    return images, [
        max(members.get(image, [image]), key=lambda k: k >= 0 and _letters(states[k]) == own)
        for image, own in zip(images, matcher.letters, strict=True)
    ]


def _letters(state: State) -> str:
    """Return the sorted letters of a label, since papers differ in brackets, marks and order."""
    text = (state.label or state.name).partition("[")[0]
    return "".join(sorted(filter(str.isalpha, text)))


class _StateMatcher:
    """A local search for the matching with the least cost in faults."""

    def __init__(self, pairing: Pairing) -> None:
        self.pairing, self.hand, self.plant = pairing, pairing.hand, pairing.plant
        self.states = range(len(self.hand.marks))
        self.letters = list(map(_letters, self.hand.diagram.states))
        self._labels = {
            image: {_letters(self.plant.diagram.states[k]) for k in members} - {""}
            for image, members in pairing.members.items()
        }
        self._sources: list[set[int]] = [set() for _ in self.states]
        for transition in self.hand.diagram.transitions:
            self._sources[transition.target].add(transition.source)
        self._due_sources: dict[int, set[int]] = {}
        for image, due in pairing.due.items():
            for target in due:
                self._due_sources.setdefault(target, set()).add(image)
        self._distance = cache(self._find_distance)

    def best(self) -> Images:
        """Return the best matching that is found within the effort allowed."""
        images, trials = self._improved(self._spread({})), _EFFORT // len(self.states)
        cost, pins = self._cost(images), dict[int, int]()
        while trials > 0:
            others = ((k, i) for k in self._suspects(images) for i in self._choices(k, images))
            for state, image in islice(others, trials):
                trials -= 1
                other = self._improved(self._spread({**pins, state: image}))
                if self._cost(other) < cost:
                    images, cost, pins[state] = other, self._cost(other), image
                    break
            else:
                break
        return images

    def _spread(self, pins: Mapping[int, int]) -> Images:
        """Pair the states outwards from the start and from the `pins`."""
        found: dict[int, int] = {}
        offers = [(-1.0, state, image) for state, image in pins.items()]
        starts = product(self.hand.start, self.pairing.start)
        offers += [(self._distance(state, image), state, image) for state, image in starts]
        while offers := offers or self._last_offers(found):
            heapq.heapify(offers)
            while offers:
                _, state, image = heapq.heappop(offers)
                if state not in found:
                    found[state] = image
                    for offer in self._offers(state, image, found) if image >= 0 else ():
                        heapq.heappush(offers, offer)
        return [found.get(state, _no_image(state)) for state in self.states]

    def _offers(self, state: int, image: int, found: Mapping[int, int]) -> Iterator[_Offer]:
        """Yield each way to pair the targets of a matched pair."""
        for arrow in (a for a in self.hand.arrows[state] if a.target not in found):
            for due in self.plant.arrows[image]:
                target = self.pairing.first[due.target]
                distance = _rates_apart(arrow, due) + self._distance(arrow.target, target)
                yield distance, arrow.target, target

    def _last_offers(self, found: Mapping[int, int]) -> list[_Offer]:
        """Return possible pairs for the states that no arrow has led to."""
        left, unused = [k for k in self.states if k not in found], self._unused(found.values())
        offers = ((self._distance(k, image), k, image) for k in left for image in unused)
        return [offer for offer in offers if offer[0] < _UNLIKE]

    def _unused(self, images: Iterable[int]) -> list[int]:
        return sorted(self.pairing.members.keys() - images)[:_MOST_UNUSED]

    def _find_distance(self, state: int, image: int, depth: int = _DEPTH) -> float:
        """Return how unlike two states look, as far as `depth` arrows ahead."""
        drawn, due = self.hand.arrows[state], self.plant.arrows[image]
        if depth:
            ahead = sum(self._nearest(arrow, due, depth - 1) for arrow in drawn)
            return self._distance(state, image, 0) + 0.7 * ahead / max(len(drawn), 1)
        distance = len(self.pairing.wrong_marks(state, image)) + _exits_apart(drawn, due)
        return distance + 0.2 * (self.letters[state] not in self._labels[image])

    def _nearest(self, arrow: Arrow, due: Sequence[Arrow], depth: int) -> float:
        first = self.pairing.first
        alike = (other for other in due if _rates_apart(arrow, other) < 1)
        ahead = (self._distance(arrow.target, first[other.target], depth) for other in alike)
        return min(_UNLIKE, min(ahead, default=math.inf))

    def _improved(self, images: Images) -> Images:
        """Change the image of one state at a time, for as long as that leaves fewer faults."""
        used, changed = Counter(images), True
        while changed:
            changed = False
            for state in self._suspects(images):
                used[old := images[state]] -= 1
                choices = [old, *self._choices(state, images)]
                costs = [self._cost_as(state, image, images, used) for image in choices]
                images[state] = choices[costs.index(min(costs))]
                used[images[state]] += 1
                changed |= images[state] != old
        return images

    def _cost_as(self, state: int, image: int, images: Images, used: Counter[int]) -> int:
        """Give a state this image, and return the part of the cost that depends on it."""
        images[state] = image
        cost = sum(self._cost_at(k, images) for k in {state, *self._sources[state]})
        cost += _FAULT * self.pairing.starts_wrongly(images)
        return cost - _MISSING * (image >= 0 and not used[image])

    def _suspects(self, images: Images) -> list[int]:
        """Return the states that have a fault, and those that they lead to."""
        faulty = [k for k in self.states if self._cost_at(k, images) > _LABEL]
        faulty += self.hand.start if self.pairing.starts_wrongly(images) else ()
        ahead = (arrow.target for k in faulty for arrow in self.hand.arrows[k])
        return list(dict.fromkeys([*faulty, *ahead]))

    def _choices(self, state: int, images: Images) -> list[int]:
        """Return the other images that a state's neighbours suggest, the likeliest first."""
        found = {*self._unused(images), *self.pairing.start}
        for source in self._sources[state]:
            found.update(self.pairing.due.get(images[source], ()))
        for arrow in self.hand.arrows[state]:
            found.update(self._due_sources.get(images[arrow.target], ()))
        likely = sorted(found, key=lambda image: (self._distance(state, image), image))[:5]
        return [image for image in (*likely, _no_image(state)) if image != images[state]]

    def _cost(self, images: Images) -> int:
        cost = sum(self._cost_at(state, images) for state in self.states)
        cost += _MISSING * len(self.pairing.members.keys() - images)
        return cost + _FAULT * self.pairing.starts_wrongly(images)

    def _cost_at(self, state: int, images: Images) -> int:
        if (image := images[state]) < 0:
            return _SUPERFLUOUS
        faults = len(self.pairing.wrong_marks(state, image))
        faults += len(self.pairing.mismatches(state, images))
        return _FAULT * faults + _LABEL * (self.letters[state] not in self._labels[image])


def _rates_apart(arrow: Arrow, other: Arrow) -> float:
    """Return how unlike two rates are. λ is close to 2λ, since a diagram may count its units."""
    if arrow.weight == other.weight:
        return 0
    return 0.2 if arrow.names & other.names or not (arrow.names or other.names) else 1


def _exits_apart(drawn: Sequence[Arrow], due: Sequence[Arrow]) -> float:
    if not (sum(arrow.weight for arrow in drawn) - sum(arrow.weight for arrow in due)) % PRIME:
        return 0
    ours, theirs = ({name for arrow in side for name in arrow.names} for side in (drawn, due))
    return 0.7 + len(ours ^ theirs) / max(len(ours | theirs), 1)
