"""The classical method: renewal equations in t, their transforms, and the limits N/D.

A `Recursion` writes the equations for Φᵢ(t), Aᵢ(t), Bᵢ(t) or Vᵢ(t), or for any other share of time
or count. `limit_of` solves those same equations as s → 0, in the p's and μ's, so to check a limit
is to check its equations.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import takewhile
from typing import NamedTuple

from rpgt.errors import LimitError, listed
from rpgt.expressions import tree
from rpgt.expressions.names import GREEK, canonical, free_letter
from rpgt.expressions.printing import grammar
from rpgt.expressions.tree import (
    ONE,
    ZERO,
    Add,
    Call,
    Expr,
    Kind,
    Mark,
    Mul,
    Name,
    Quantity,
    sum_of,
)
from rpgt.formulas.claims import MEASURE, SUM_OF_MEANS, SUM_OF_PROBABILITIES, Claim
from rpgt.formulas.closed.form import Closed, attempts
from rpgt.formulas.compact.naming import written_in_place
from rpgt.formulas.forms import Forms
from rpgt.formulas.steps import Builder, Steps, size
from rpgt.model.diagram import Diagram
from rpgt.model.rewards import Reward
from rpgt.technique.embedded_chain import Embedded
from rpgt.technique.measures import earned_by_time, earned_by_transitions

# The letters of the classical method, which must be neither the user's nor the working's.

_CHOICES = {
    "Phi": ("Phi", "Psi", "Theta"),
    "Q": ("Q", "J"),
    "A": ("A", "Y"),
    "B": ("B", "E"),
    "M": ("M", "U"),
    "W": ("W", "Z"),
    "K": ("K", "Xi"),
    "N": ("N", "Sigma"),
    "D": ("D", "Delta"),
    "x": ("x", "omega", "nu"),
    "v": ("v", "gamma", "delta"),
}
MOST_EQUATIONS, _MOST_ARCS = 16, 60
ROLES = {"mtsf": ("Phi", ""), "availability": ("A", "M"), "busy": ("B", "W"), "visits": ("V", "K")}
"""For each measure, the letter of its function, and that of what comes before a regeneration."""
Equality = tuple[Expr, Expr]
_Weights = Mapping[int, Expr]
_MOST_TERMS, _MOST_SYMBOLS, _SHORT = 100, 200, 12
_SOURCE = -1
_WITH_EQUATIONS = (Kind.MTSF, Kind.REWARD, Kind.LIMIT)
_COUNTS = ("visits", "failure_frequency", "entries", "frequency", "failures")
_SUBSCRIPTS = {"mtsf": "T", "availability": "A", "busy": "B", "visits": "V"}
_TAGS = {"up_fraction": "F", "reduced_fraction": "R", "unavailability": "U"}
"""The superscripts of the other built-in measures."""


def classical_letters(forms: Forms) -> dict[str, str]:
    """Choose a free letter for each role. Vᵢ(t) shares that of the working's Vᵢⱼ, as in papers."""
    model, letters, running = forms.model, forms.letters, forms.model.running_clocks
    clocks = (f(c).name for c in running for f in (letters.density, letters.distribution))
    own = map(canonical, model.definitions.own)
    taken = [*model.parameters, *own, *letters.in_use, *clocks]
    found = {"V": letters["V"]}
    for role, options in _CHOICES.items():
        used = [*taken, *found.values()]
        key = free_letter(options, list(map(tree.key_of, used)))
        found[role] = tree.Shown.for_key(free_letter(options, used), key)
    return found


class Subject(NamedTuple):
    """The `quantity` that a set of equations is about, and the measure `name` that holds it."""

    name: str
    quantity: Quantity
    is_whole: bool = True
    """Whether the measure is just this quantity."""
    part: str = ""
    """Its number, in a measure that holds several."""


def subjects(forms: Forms, names: Sequence[str]) -> list[Subject]:
    """Return all that the measures are made of and that has equations; if none, RPGT's four."""
    measures, found = forms.model.definitions, list[Subject]()
    needed = measures.needed(names)
    for name in (n for n in measures.definitions if n in needed and _has_equations(forms, n)):
        definition = measures.definitions[name]
        held = dict.fromkeys(n for n in tree.walk(definition) if isinstance(n, Quantity))
        for k, quantity in enumerate(held, 1):
            found.append(Subject(name, quantity, quantity == definition, str(k) * (len(held) > 1)))
    four = [diagram.qualified(kind) for diagram in forms.model.diagrams for kind in ROLES]
    return found or subjects(forms, four)


def _has_equations(forms: Forms, name: str) -> bool:
    nodes = tree.walk(forms.model.definitions.definitions[name])
    # Where clocks overlap, the parts of a plant may give a measure that its diagram does not.
    is_by_parts = forms.is_by_parts(name) and forms.working().overlap
    return all(
        n.kind in _WITH_EQUATIONS and not is_by_parts for n in nodes if isinstance(n, Quantity)
    )


def without_equations(forms: Forms, names: Sequence[str]) -> str:
    """Say which of the measures, or of those that they are made of, have no equations."""
    needed = forms.model.definitions.needed(names)
    if not (lacking := [name for name in needed if not _has_equations(forms, name)]):
        return ""
    return (
        f"there are no recursive equations of {listed(lacking)}: they are given for the MTSF, "
        "for shares of time and for numbers of transitions"
        + (", unless clocks overlap." if any(map(forms.is_by_parts, lacking)) else ".")
    )


class Arc(NamedTuple):
    """A transition of the embedded chain, with its probability `p`."""

    p: Mark
    target: int
    counts: bool
    """Whether it is the failure, or a call of the repairman."""


class Renewal(NamedTuple):
    """The equation of one regenerative state."""

    arcs: list[Arc]
    before: Expr
    """All that is earned before the next regeneration, but for the arcs that count."""


class Recursion:
    """The equations of a `subject`, one for each regenerative state of its `chain`.

    They are those of one `kind` of RPGT's four measures: any other count is like the visits, and
    any other share of time like the availability or the busy period.
    """

    def __init__(self, forms: Forms, subject: Subject) -> None:
        measures, quantity = forms.model.definitions, subject.quantity
        require_few_equations(forms, measures.diagrams[quantity.phase])
        working = forms.working(quantity.phase)
        self.subject, self.letters = subject, classical_letters(forms)
        self.kind = kind = _kind_of(quantity)
        self.is_usual = subject.name == working.diagram.qualified(kind)
        self.chain: Embedded = working.failure_free if kind == "mtsf" else working.whole
        self.reward = Reward() if kind == "mtsf" else measures.reward(quantity)
        self._usual = forms.letters
        self._t, self._s = Name(forms.letters["t"]), Name(forms.letters["s"])
        self._is_count = kind in ("mtsf", "visits")
        self.symbols = self._symbols(is_own=subject.name in measures.own)
        """The unknown function and its source, with no index yet."""
        kernel = self.chain.kernel
        self.start = kernel.chain.start
        self.rows = {k: self._row(k) for k in kernel.rows if k not in kernel.chain.final}

    def _row(self, state: int) -> Renewal:
        chain, earned = self.chain, list(earned_by_transitions(self.chain, self.reward, state))
        arcs = [
            Arc(p, target, target in chain.kernel.chain.final or p in earned or ONE in earned)
            for target in chain.kernel.rows[state].weights
            for p in chain.ways[state, target]
        ]
        on_the_way = [x for x in earned if x != ONE and all(x != arc.p for arc in arcs)]
        return Renewal(arcs, sum_of([*earned_by_time(chain, self.reward, state), *on_the_way]))

    def _symbols(self, *, is_own: bool) -> tuple[Mark, Mark]:
        """Choose the symbols. As in papers, the function of a measure B_I is Bᵢ with I above it."""
        function, source = (self.letters.get(role, "") for role in ROLES[self.kind])
        if self.is_usual:
            return Mark(function), Mark(source)
        name = self.subject.name.removeprefix(f"{self.subject.quantity.phase}.")
        part = (self.subject.part,) * bool(self.subject.part)
        stem, _, index = canonical(name).partition("_")
        if is_own and index and (len(stem) == 1 or stem in GREEK):
            return Mark(stem, via=(index, *part)), Mark(source, via=(stem + index, *part))
        tag = (_TAGS.get(name, name), *part)
        return Mark(function, via=tag), Mark(source, via=tag)

    @property
    def numerator(self) -> Expr:
        """The N of the limit N/D."""
        diagram, letter, index = self.chain.diagram, self.letters["N"], _SUBSCRIPTS[self.kind]
        if self.is_usual:
            return Name(diagram.qualified(f"{letter}_{index}"))
        return Mark(letter, (index,), (*self.symbols[1].via, *filter(None, [diagram.phase])))

    def function(self, state: int) -> Mark:
        """Return the unknown function of a state: Φᵢ, Aᵢ, Bᵢ or Vᵢ."""
        return replace(self.symbols[0], index=self._usual.tags(self.chain.diagram, [state]))

    def source(self, state: int) -> Mark:
        """Return a state's term for the time before the next regeneration: Mᵢ, Wᵢ or Kᵢ."""
        return replace(self.symbols[1], index=self.function(state).index)

    def at_t(self, mark: Mark) -> Expr:
        """Return a symbol as a function of t, such as Aᵢ(t)."""
        return Call("at", (mark, self._t))

    def at_s(self, mark: Mark) -> Expr:
        """Return the Laplace transform; or Laplace–Stieltjes, for a distribution or a count."""
        return Call("laplace_stieltjes" if self._is_count else "laplace", (mark, self._s))

    def from_the_start(self) -> Expr:
        """Return the transform of the measure. A failed initial state adds its share of 1."""
        ends = {k: self.at_s(self.function(k)) if k in self.rows else ONE for k in self.start}
        return sum_of([share * ends[k] for k, share in self.start.items()])

    def _kernel(self, arc: Arc) -> Mark:
        return replace(arc.p, letter=self.letters["Q"] if self._is_count else self._usual["q"])

    def _onward(self, arc: Arc, at: Expr) -> Expr:
        """Return what follows the arc, where `at` is the function of its target."""
        if arc.target not in self.rows:
            return ONE
        return Add((ONE, at)) if arc.counts else at

    def in_time(self) -> Iterator[Equality]:
        """Yield the renewal equation of each regenerative state."""
        operation = "stieltjes_convolution" if self._is_count else "convolution"
        return self._equations(self.at_t, lambda pair: Call(operation, pair))

    def transformed(self) -> Iterator[Equality]:
        """Yield the transform of each renewal equation."""
        return self._equations(self.at_s, Mul)

    def _equations(
        self, at: Callable[[Mark], Expr], joined: Callable[[tuple[Expr, Expr]], Expr]
    ) -> Iterator[Equality]:
        for state, row in self.rows.items():
            terms = [at(self.source(state))] if row.before != ZERO else []
            for arc in row.arcs:
                kernel = at(self._kernel(arc))
                onward = self._onward(arc, at(self.function(arc.target)))
                terms.append(kernel if onward == ONE else joined((kernel, onward)))
            yield at(self.function(state)), sum_of(terms)


def require_few_equations(forms: Forms, diagram: Diagram) -> None:
    """Raise `LimitError` if the diagram has too many renewal equations to print."""
    whole = forms.working(diagram.phase).whole
    states, arcs = len(whole.kernel.rows), sum(map(len, whole.ways.values()))
    if states > MOST_EQUATIONS or arcs > _MOST_ARCS:
        raise LimitError(
            f"the classical equations are too many to print: {states:,} for each measure, with "
            f"{arcs:,} terms. They are given for up to {MOST_EQUATIONS}, with {_MOST_ARCS} terms."
        )


def _kind_of(quantity: Quantity) -> str:
    """Return the one of RPGT's four measures whose equations are like those of a quantity."""
    if quantity.kind == Kind.MTSF:
        return "mtsf"
    of = quantity.of.function if isinstance(quantity.of, Call) else getattr(quantity.of, "name", "")
    if of in _COUNTS:
        return "visits"
    return "busy" if of == "busy" or isinstance(quantity.of, Call) else "availability"


class Limit(NamedTuple):
    """A measure as a limit of its transform, and as a `ratio` whose parts have `definitions`."""

    limit: Expr
    ratio: Expr
    definitions: list[Equality]


def limit_of(forms: Forms, recursion: Recursion) -> Limit:
    """Return a measure's limit as s → 0, or raise `LimitError` if it is not one ratio N/D.

    The equations are checked first, so that they may be shown even then.
    """
    is_life, diagram = recursion.kind == "mtsf", recursion.chain.diagram
    if is_life:
        states = _before_failure(recursion)
        ways = [_from_the_start(recursion, states)]
    else:
        _confirm(forms, recursion, *_steady_state(recursion))
        states = _recurrent(recursion)
        ways = [_without_escape(_visits(recursion, states, root)) for root in states]
    solved = _polynomials(ways) or _in_steps(recursion, min(ways, key=size))
    weights, named = _named(recursion, dict(zip(states, solved.results, strict=False)))
    top = recursion.numerator
    bottom = Name(diagram.qualified(f"{recursion.letters['D']}_{'T' if is_life else 'A'}"))
    above, below = _sides(recursion, weights, solved.results[-1])
    definitions = [(top, above), (bottom, below), *named, *solved.definitions]
    _confirm(forms, recursion, top / bottom, definitions)
    s, start = Name(forms.letters["s"]), recursion.from_the_start()
    inside = (ONE - start) / s if is_life else s * start
    return Limit(Call("limit", (inside, s)), top / bottom, definitions)


def _confirm(forms: Forms, recursion: Recursion, ratio: Expr, parts: Iterable[Equality]) -> None:
    steps = forms.leading_to([ratio], {**recursion.chain.definitions, **dict(parts)})
    subject = recursion.subject
    of = Name(subject.name) if subject.is_whole else subject.quantity
    forms.confirm([Claim(MEASURE, of)], steps)


def _before_failure(recursion: Recursion) -> list[int]:
    if recursion.start.keys().isdisjoint(recursion.rows):
        raise LimitError("the system starts in a failed state, so the MTSF is 0.")
    if not recursion.chain.kernel.failure_is_certain:
        raise LimitError("the system may never fail, so the MTSF is infinite.")
    return list(recursion.rows)


def _steady_state(recursion: Recursion) -> tuple[Expr, list[Equality]]:
    """Return the closed classes' ratios, weighted by their probabilities, and the steps."""
    kernel, rows = recursion.chain.kernel, recursion.rows
    known: list[Equality] = []
    entries = dict(recursion.start)
    if is_split := len(kernel.closed_classes) > 1:
        steps = _from_the_start(recursion, kernel.passing)
        known += steps.definitions
        for k, count in zip(kernel.passing, steps.results, strict=False):
            for p, target, _ in rows[k].arcs:
                entries[target] = entries.get(target, ZERO) + count * p / steps.results[-1]
    total: Expr = ZERO
    for states in kernel.closed_classes:
        loops = (each.rate for each in recursion.reward.transitions if each.source == states[0])
        ratio = recursion.reward.states.get(states[0], ZERO) + tree.add(loops)
        if rows[states[0]].arcs:
            steps = _visits(recursion, states, states[0])
            known += steps.definitions
            *visits, escape = steps.results
            above, below = _sides(recursion, dict(zip(states, visits, strict=True)), escape)
            ratio = above / below
        total += ratio * (tree.add(entries.get(k, ZERO) for k in states) if is_split else ONE)
    return total, known


def _recurrent(recursion: Recursion) -> list[int]:
    """Return the states of the one closed class, or raise `LimitError` if N/D does not apply."""
    states, *others = recursion.chain.kernel.closed_classes
    if others:
        raise LimitError(
            "the system can end up in several sets of states, so the limit is not one ratio. "
            "The RPGT working gives a ratio for each."
        )
    if not recursion.rows[states[0]].arcs:
        raise LimitError("the system stays in one state in the end, and the limit is that state's.")
    return states


def _sides(recursion: Recursion, weights: _Weights, escape: Expr) -> tuple[Expr, Expr]:
    """Return N and D, from the weights xᵢ of the states.

    The MTSF is Σ xᵢμ′ᵢ over the weight of an `escape` to failure. The others are Σ xᵢeᵢ/Σ xᵢμ′ᵢ,
    where eᵢ is what is earned from i until the next regeneration.
    """
    time = tree.add(weight * recursion.chain.period(k) for k, weight in weights.items())
    if recursion.kind == "mtsf":
        return time, escape
    return tree.add(weight * _earned(recursion.rows[k]) for k, weight in weights.items()), time


def _earned(row: Renewal) -> Expr:
    counted = [arc.p for arc in row.arcs if arc.counts]
    return row.before + (ONE if len(counted) == len(row.arcs) else tree.add(counted))


def _without_escape(visits: Steps) -> Steps:
    return Steps.leading_to(visits.results[:-1], dict(visits.definitions))


def _polynomials(ways: Sequence[Steps]) -> Steps | None:
    """Return the shortest of these solutions with denominators cleared, unless all are too long."""
    found = list(takewhile(bool, map(_cleared, sorted(ways, key=size))))
    return Steps((), tuple(min(found, key=_effort))) if found else None


def _in_steps(recursion: Recursion, visits: Steps) -> Steps:
    """Return the visits as elimination gives them, naming each part that is used again."""
    steps, marks = written_in_place(visits), dict[str, Expr]()
    definitions = []
    for count, (symbol, expr) in enumerate(steps.definitions, 1):
        index = recursion.chain.diagram.qualified(str(count))
        mark = Mark(recursion.letters["v"], (index,), bar=recursion.chain.stopped)
        definitions.append((mark, tree.substitute(expr, marks)))
        marks[grammar(symbol)] = mark
    return Steps(tuple(definitions), tuple(tree.substitute(x, marks) for x in steps.results))


def _effort(weights: Sequence[Expr]) -> tuple[int, int]:
    """Return a sort key for weights: their size, then their minus signs, so p beats 1 − p."""
    nodes = (node for weight in weights for node in tree.walk(weight))
    return sum(map(size, weights)), sum(map(tree.is_negative, nodes))


def _from_the_start(recursion: Recursion, states: Collection[int]) -> Steps:
    """Return the mean visits from the start. Several initial states get a common source."""
    first, *others = recursion.start
    return _visits(recursion, states, _SOURCE if others else first)


def _visits(recursion: Recursion, states: Collection[int], root: int) -> Steps:
    """Return the mean visits to each state between two to the root, then P(no return)."""
    builder = Builder(f"#x{root}")
    arcs: dict[int, dict[int, Expr]] = {k: dict.fromkeys(states, ZERO) for k in states}
    for k in states:
        row = recursion.rows[k].arcs
        for arc in (arc for arc in row if arc.target in states):
            arcs[k][arc.target] += arc.p if len(row) > 1 else ONE
    if root == _SOURCE:
        arcs[root] = {k: recursion.start.get(k, ZERO) for k in states}
        arcs = {k: row | {root: ZERO} for k, row in arcs.items()}
    shares = []
    for state in (k for k in reversed(list(states)) if k != root):
        onward = arcs.pop(state)
        leaves = builder.name(ONE - onward.pop(state))
        share = {k: builder.name(row.pop(state) / leaves) for k, row in arcs.items()}
        for k, part in ((k, part) for k, part in share.items() if part != ZERO):
            arcs[k] = {j: builder.name(p + part * onward[j]) for j, p in arcs[k].items()}
        shares.append((state, share))
    visits: dict[int, Expr] = {root: ONE}
    for state, share in reversed(shares):
        visits[state] = builder.name(tree.add(visits[k] * part for k, part in share.items()))
    results = [*(visits[k] for k in states), ONE - arcs[root][root]]
    return Steps.leading_to(results, builder.definitions)


def _cleared(steps: Steps) -> list[Expr]:
    """Return the results times their least common denominator, or nothing if that is too long."""
    found = attempts(steps, _MOST_TERMS)
    closed = [each for each in found if isinstance(each, Closed)]
    if len(closed) < len(found):
        return []
    factored = [{c.written(p): n for p, n in c.factors} for c in closed]
    below = {base: min(each.get(base, 0) for each in factored) for f in factored for base in f}
    cleared = []
    for each, powers in zip(closed, factored, strict=True):
        left = ((base, powers.get(base, 0) - lowest) for base, lowest in below.items())
        factors = sorted((base**n for base, n in left), key=size)
        cleared.append(tree.mul([tree.number(each.scale), *factors]))
    return cleared if sum(map(size, cleared)) <= _MOST_SYMBOLS else []


def _named(recursion: Recursion, weights: _Weights) -> tuple[_Weights, list[Equality]]:
    """Give long weights names. A ring marks those of the system that stops at failure."""
    if sum(map(size, weights.values())) <= _SHORT:
        return weights, []
    letter, ring = recursion.letters["x"], recursion.chain.stopped
    marks = {k: Mark(letter, recursion.function(k).index, bar=ring) for k in weights}
    return marks, [(marks[k], weight) for k, weight in weights.items()]


def verified_sums(forms: Forms, chain: Embedded) -> tuple[list[Equality], list[Equality]]:
    """Return Σⱼ pᵢⱼ = 1 and Σⱼ mᵢⱼ = μ′ᵢ, checked, for each regenerative state that is left."""
    probabilities: list[Equality] = []
    means: list[Equality] = []
    claimed: dict[Claim, Expr] = {}
    periods = chain.kernel.chain.periods
    for state, row in chain.kernel.rows.items():
        if marks := [p for target in row.weights for p in chain.ways[state, target]]:
            period = chain.period(state)
            probabilities.append((sum_of(marks), ONE))
            claimed |= {Claim(SUM_OF_PROBABILITIES, period): sum_of(marks)}
            if state not in periods or periods[state].is_plain:  # else the m's are not worked out
                parts = [replace(p, letter=forms.letters["m"]) for p in marks]
                means.append((sum_of(parts), period))
                claimed |= {Claim(SUM_OF_MEANS, period): period}
    forms.confirm(list(claimed), forms.leading_to(claimed.values(), chain.definitions))
    return probabilities, means
