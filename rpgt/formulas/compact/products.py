"""The compact form of a plant: its structure, as A₁A₂(1 − U₃U₄), and then each part's formulas."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

from networkx.utils import UnionFind

from rpgt.errors import LimitError
from rpgt.expressions import tree
from rpgt.expressions.names import canonical, free_letter
from rpgt.expressions.printing import as_fraction, grammar
from rpgt.expressions.tree import INFINITY, ONE, UNDEFINED, ZERO, Call, Expr, Kind, Name, Num
from rpgt.formulas.closed.form import closed_forms, without_specials
from rpgt.formulas.closed.partial_fractions import inverted
from rpgt.formulas.compact import naming
from rpgt.formulas.compact.nesting import as_power
from rpgt.formulas.compact.search import TERMS_ON_THE_WAY, is_small, shortened
from rpgt.formulas.elimination import TooManyStepsError
from rpgt.formulas.product_form import STEADY, ProductForm, Share, States, Structure
from rpgt.formulas.step_form import StepForm, solved
from rpgt.formulas.steps import Builder, Step, Steps, leaves, replaced, size
from rpgt.model.diagram import Diagram
from rpgt.model.grouping import grouped
from rpgt.model.model import Model
from rpgt.model.part_models import part_model
from rpgt.model.plant.decision_diagram import DecisionDiagram
from rpgt.model.plant.parts import Atom, Part, Route

_WORDS = {
    "works": ("A", "Lambda"),
    "is failed": ("U", "M"),
    "has no repairman at work": ("I", "V"),
    "has a repairman at work": ("B", "W"),
}
"""The letters for the probability of some states, and for the rate at which they are left."""
_RATES = {"works": "failure rate", "is failed": "repair rate"}
_SPARE = "PQSWXYZ"
_ARGUMENTS = {"fails": ("lambda", "alpha", "a"), "repair": ("mu", "beta", "b")}


class Need(NamedTuple):
    """What a symbol such as A₃ stands for: a part's share, perhaps over another, or at time t."""

    above: Share
    below: Share | None = None
    over_time: Part | None = None


class Shape(NamedTuple):
    """The formulas, with the index i, that some parts share."""

    definitions: Sequence[Step]
    arguments: Mapping[str, Mapping[Expr, Expr]]
    """By the number of each part, what each symbol that the model lacks, as λᵢ, stands for."""


class ByParts(NamedTuple):
    """A compact form as it is shown: the `structure`, and the formulas of each of its `shapes`."""

    structure: Mapping[Expr, Expr]
    shapes: Sequence[Shape]
    meanings: Mapping[Expr, str]
    names: Mapping[str, str]
    """The name of each part, by its number."""
    in_full: Mapping[Expr, Expr]
    """Each part's own copy of the formulas of its shape."""

    def size_of_shapes(self, symbols: Iterable[Expr]) -> int:
        """Count the symbols in the shapes' formulas for these symbols of the parts."""
        heads = {Name(f"{_by_letter(each)}_i") for each in symbols if each in self.in_full}
        each = (Steps.leading_to(heads, dict(shape.definitions)) for shape in self.shapes)
        return sum(size(expr) for steps in each for _, expr in steps.definitions)


class _Readable(Structure):
    """Writes quantities as a person would: products for branches that share no part."""

    def __init__(self, form: ProductForm, taken: Collection[str], most: float) -> None:
        super().__init__(form.parts, form, Builder("#structure"))
        self.most_nodes = int(min(self.most_nodes, most))
        self.needs: dict[Expr, Need] = {}
        self.letters: dict[str, str] = {}
        """The letter for each meaning."""
        self.taken, self.over_time = list(taken), False

    def letter(self, meaning: str, *choices: str) -> str:
        """Return the letter that has this meaning, or give it a free one."""
        if meaning not in self.letters:
            self.letters[meaning] = free_letter([*choices, *_SPARE], self.taken)
            self.taken.append(self.letters[meaning])
        return self.letters[meaning]

    def _symbol(self, need: Need, meaning: str, *choices: str) -> Expr:
        symbol = Name(f"{self.letter(meaning, *choices)}_{need.above.part}")
        self.needs[symbol] = need
        return symbol

    def _words(self, share: Share) -> str:
        """Say what it is for a part to be in the states of a share."""
        diagram = self.parts.diagram(share.part)
        every = frozenset(range(len(diagram.states)))
        usual = every - diagram.failed, diagram.failed, diagram.idle, every - diagram.idle
        atoms = self.parts.atoms_of(self.parts.parts[share.part])
        is_plain = (
            len(self.parts.classes(Call("and", tuple(atoms)))[0].states) < 3 if atoms else True
        )
        pairs = list(zip(_WORDS, usual, strict=True))[0 if is_plain else 2 :]
        known = (words for words, own in pairs if own == share.states)
        return next(known, f"is in {_labels(diagram, share.states)}")

    def share(self, share: Share) -> Expr:
        diagram, words = self.parts.diagram(share.part), self._words(share)
        if share.into is not None:
            if not share.reward(diagram).transitions:
                return ZERO
            between = (
                f"goes from {_labels(diagram, share.states)} to {_labels(diagram, share.into)}"
            )
            is_all = len(share.states | share.into) == len(diagram.states) and not share.units
            what = "fails" if is_all and words in _RATES else between
            by = f" through {' or '.join(share.units)}" * bool(share.units)
            return self._symbol(Need(share), f"how often it {what}{by}", "nu", "f")
        if len(share.states) in (0, len(diagram.states)):
            return ONE if share.states else ZERO
        letter = _WORDS.get(words, "P")[0]
        if self.over_time:
            need = Need(share, over_time=self.parts.parts[share.part])
            letter = {"A": "R", "U": "F"}.get(letter, letter)
            return self._symbol(need, f"the probability that it {words} at time t", letter)
        return self._symbol(Need(share), f"the probability that it {words}", letter)

    def ratio(self, above: Share, below: Share) -> Expr:
        if above.into is None:
            meaning = "its unavailability over its availability, U/A, when it stands alone"
            return self._symbol(Need(above, below), meaning, "x", "y")
        words = self._words(below)
        meaning = f"its {_RATES.get(words, 'rate of change')} while it {words}"
        return self._symbol(Need(above, below), meaning, _WORDS.get(words, "PH")[1])

    def quantity(self, quantity: tree.Quantity) -> Expr:
        self.over_time = quantity.kind not in STEADY
        if not self.over_time:
            return super().quantity(quantity)
        survives = quantity.kind == Kind.RELIABILITY
        if self.decomposition.route(quantity) == Route.NO_REPAIR:
            return self.probability(self.decomposition.works, survives)
        each = (
            Need(Share(self.parts.index(part), frozenset()), over_time=part)
            for part in self.decomposition.subsystems
        )
        product = tree.mul(self._symbol(need, "its reliability at time t", "R") for need in each)
        return product if survives else 1 - product

    def _alone(self, condition: Expr, truth: bool) -> Share | None:
        """If a condition is on one part, return the states in which it has this truth value."""
        if len(self.decomposition.atoms_in(condition)) != 1:
            return None
        ((index, values, classes),) = self.parts.classes(condition)
        if isinstance(condition, Name):
            holds = [bool(each[condition.name]) for each in values]
        else:
            holds = [self.decided(condition).holds([k]) for k in range(len(values))]
        kept = (states for states, value in zip(classes, holds, strict=True) if value == truth)
        return Share(index, frozenset().union(*kept))

    def _branches(self, condition: Expr) -> Sequence[Expr]:
        """Return the operands of a connective. Those that share a part are put together."""
        operands = [each for each in tree.operands(condition) if not _is_count(condition, each)]
        joined, first = UnionFind(range(len(operands))), dict[int, int]()
        for k, operand in enumerate(operands):
            for part in self.decomposition.atoms_in(operand):
                joined.union(k, first.setdefault(part, k))
        groups = grouped(range(len(operands)), joined.__getitem__).values()
        if not isinstance(condition, Call) or len(groups) == len(operands):
            return operands
        if len(groups) == 1 or condition.function == "atleast":
            return ()
        each = (tuple(operands[k] for k in group) for group in groups)
        return [Call(condition.function, some) if some[1:] else some[0] for some in each]

    def probability(self, condition: Expr, truth: bool) -> Expr:
        if share := self._alone(condition, truth):
            return self.share(share)
        branches, kind = self._branches(condition), getattr(condition, "function", "")
        if branches and kind == "not":
            return self.probability(branches[0], not truth)
        if branches and kind in ("and", "or"):
            product = tree.mul(self.probability(each, kind == "and") for each in branches)
            return product if truth == (kind == "and") else 1 - product
        if alike := self._alike(condition, branches):
            (least, up, down), n = alike, len(branches)
            counts = range(n, least - 1, -1) if truth else range(least - 1, -1, -1)
            if len(counts) > 1 and len(counts) == n:
                return 1 - (down if truth else up) ** n
            return tree.add(up**j * down ** (n - j) * math.comb(n, j) for j in counts)
        _, diagram, weights, _ = self._over_modules(condition)
        return diagram.probabilities(weights, self.arithmetic)[not truth]

    def _over_modules(
        self, condition: Expr
    ) -> tuple[Expr, DecisionDiagram, list[list[Expr]], list[Expr]]:
        """Return a condition with a variable for each module, its diagram, weights and modules."""
        rest, modules = _with_modules(condition)
        variables = [each.values for each in self.parts.classes(rest)]
        diagram = self.within_limit(rest, [*variables, *([{n: 1}, {n: 0}] for n in modules)])
        name, own = self.builder.name, list(modules.values())
        weights = [[name(self.probability(each, x)) for x in (True, False)] for each in own]
        return rest, diagram, self.weights(rest) + weights, own

    def _alike(self, condition: Expr, branches: Sequence[Expr]) -> tuple[int, Expr, Expr] | None:
        """For k out of n copies of a part, return k, and one copy's availability and its lack."""
        if not branches or len(shares := {self._alone(each, True) for each in branches}) > 1:
            return None
        least = tree.children(condition)[0]
        if None in shares or not isinstance(least, Num) or not 0 < least.value <= len(branches):
            return None
        up, down = (self.probability(branches[0], truth) for truth in (True, False))
        return int(least.value), up, down

    def frequency(self, condition: Expr, units: tuple[str, ...] = ()) -> Expr:
        if units:
            return super().frequency(condition, units)
        # In the steady state a condition becomes false as often as it becomes true.
        if (holds := self._alone(condition, True)) and (fails := self._alone(condition, False)):
            before, after = (holds, fails) if 0 in holds.states else (fails, holds)
            return self.share(before._replace(into=after.states))
        branches, kind = self._branches(condition), getattr(condition, "function", "")
        if branches and kind == "not":
            return self.frequency(branches[0])
        if branches and kind in ("and", "or"):
            return self.probability(condition, kind == "and") * self._rate(condition, kind == "and")
        if alike := self._alike(condition, branches):
            (k, up, down), n = alike, len(branches)
            return up**k * down ** (n - k) * self._rate(branches[0], True) * (k * math.comb(n, k))
        rest, diagram, weights, modules = self._over_modules(condition)
        critical = diagram.criticalities(weights, self.arithmetic)
        pairs = zip(reversed(modules), reversed(critical), strict=False)
        terms = [self.frequency(module) * each for module, own in pairs for each in own.values()]
        return self.arithmetic.sum(self.crossings(rest, critical, ()) + terms)

    def _rate(self, condition: Expr, truth: bool) -> Expr:
        """Return the rate at which a condition loses this truth value, while it has it."""
        if (own := self._alone(condition, truth)) and (rest := self._alone(condition, not truth)):
            return self.ratio(own._replace(into=rest.states), own) if rest.states else ZERO
        branches, kind = self._branches(condition), getattr(condition, "function", "")
        if branches and kind == "not":
            return self._rate(branches[0], not truth)
        if branches and kind == ("and" if truth else "or"):
            return tree.add(self._rate(each, truth) for each in branches)
        return _cancelled(self.frequency(condition) / self.probability(condition, truth))


def _with_modules(condition: Expr) -> tuple[Expr, dict[str, Expr]]:
    """Put a name in place of each module: a branch whose parts stand nowhere else."""
    nodes = list(tree.distinct_nodes(condition))
    inside: dict[int, Counter[int]] = {}  # by node, how many paths lead from it to each part
    for node in nodes:
        own = Counter([node.part] if isinstance(node, Atom) else [])
        inside[id(node)] = sum((inside[id(child)] for child in tree.children(node)), own)
    paths = Counter({id(condition): 1})
    for node in reversed(nodes):
        for child in tree.children(node):
            paths[id(child)] += paths[id(node)]
    total, modules, written = inside[id(condition)], dict[str, Expr](), dict[int, Expr]()

    def is_module(node: Expr, ways: int) -> bool:
        return bool(own := inside[id(node)]) and all(total[k] == ways * n for k, n in own.items())

    def named(module: Expr) -> Expr:
        modules[name := f"#module{len(modules)}"] = module
        return Name(name)

    def rewritten(node: Expr) -> Expr:
        if not isinstance(node, Call) or not tree.operands(node):
            return node
        if id(node) not in written and node is not condition and is_module(node, paths[id(node)]):
            written[id(node)] = named(node)
        elif id(node) not in written:
            own = [x for x in node.arguments if is_module(x, paths[id(node)])]
            joins = node.function in ("and", "or") and 1 < len(own) < len(node.arguments)
            rest = [
                rewritten(x) for x in node.arguments if not (joins and any(x is y for y in own))
            ]
            together = [named(Call(node.function, tuple(own)))] if joins else []
            written[id(node)] = Call(node.function, (*rest, *together))
        return written[id(node)]

    return rewritten(condition), modules


def _is_count(condition: Expr, operand: Expr) -> bool:
    is_atleast = isinstance(condition, Call) and condition.function == "atleast"
    return is_atleast and operand is tree.children(condition)[0]


def _labels(diagram: Diagram, states: States) -> str:
    return " or ".join(f"“{diagram.states[k].label}”" for k in sorted(states))


def _cancelled(expr: Expr) -> Expr:
    """Return a product without the factors that stand both above and below the line."""
    exponents: dict[Expr, int] = {}
    for base, n in map(as_power, tree.factors_of(expr)):
        exponents[base] = exponents.get(base, 0) + n
    return expr if ZERO in exponents else tree.mul(base**n for base, n in exponents.items())


class _General(NamedTuple):
    """A part's formulas in stand-ins for its rates, which all parts of its shape have alike."""

    steps: Steps
    arguments: Mapping[Expr, Expr]
    keys: Mapping[Expr, str]
    """The key of the unit, such as `fails`, that each stand-in comes from."""


class Products:
    """Finds the compact forms of a plant's measures by its parts.

    `written_out` puts the distributions and the fixed parameters into steps.
    """

    def __init__(self, form: ProductForm, written_out: Callable[[Steps], Steps]) -> None:
        self._form, self._parts, self._written_out = form, form.parts, written_out
        self._shapes: dict[Model, StepForm] = {}
        self._short: dict[Steps, Steps] = {}
        self._variables = Name(form.letters["s"]), Name(form.letters["t"])

    def _structure(
        self, names: Sequence[str], taken: Collection[str], most: float = math.inf
    ) -> tuple[Steps, _Readable]:
        """Return measures in the parts' symbols. A decision diagram may have `most` nodes."""
        model, form = self._parts.model, self._form
        clocks = (form.letters.density(clock).name for clock in form.model.running_clocks)
        used = [*taken, *model.parameters, *model.constants, *map(canonical, model.measures)]
        writer = _Readable(form, [*used, *clocks, *(x.name for x in self._variables)], most)
        written = [solved(model.definitions.definitions[n], writer.quantity) for n in names]
        return Steps.leading_to(map(_cancelled, written), writer.builder.definitions), writer

    def is_within_reach(self, name: str, most: float) -> bool:
        """Tell whether the structure of a measure might be written in `most` symbols."""
        with suppress(LimitError):
            needed = self._parts.model.definitions.needed([name])
            return most == math.inf or size(self._structure(needed, (), most)[0]) <= 2 * most
        return False

    def shortest(self, names: Sequence[str], taken: Collection[str]) -> ByParts:
        """Return the compact forms of measures, in symbols that are not `taken`."""
        steps, writer = self._structure(names, taken)
        steps = self._written_out(_tidied(steps, free_letter("zyuw", writer.taken)))
        writer.taken += map(grammar, dict(steps.definitions))
        symbols = sorted(filter(writer.needs.get, steps.inputs), key=_by_letter)
        needs, shapes, in_full = writer.needs, list[Shape](), dict[Expr, Expr]()
        for alike in grouped(symbols, lambda symbol: needs[symbol].over_time is None).values():
            by_part = grouped(alike, lambda symbol: needs[symbol].above.part)
            general = {
                i: self._general([needs[x] for x in by_part[i]]) for i in sorted(by_part, key=int)
            }
            keys = {i: (general[i].steps, tuple(map(_by_letter, by_part[i]))) for i in general}
            for (_, heads), indices in grouped(keys, keys.__getitem__).items():
                shapes.append(self._shape({i: general[i] for i in indices}, heads, writer, in_full))
        indices = sorted({needs[symbol].above.part for symbol in symbols}, key=int)
        letters = set(map(_by_letter, symbols))
        meanings: dict[Expr, str] = {
            Name(f"{letter}_i"): words
            for words, letter in writer.letters.items()
            if letter in letters
        }
        structure = dict(steps.definitions) | dict(
            zip(map(Name, names), steps.results, strict=True)
        )
        return ByParts(
            structure, _merged(shapes), meanings, {i: self._parts.name(i) for i in indices}, in_full
        )

    def _shape(
        self,
        alike: Mapping[str, _General],
        heads: Sequence[str],
        writer: _Readable,
        in_full: dict[Expr, Expr],
    ) -> Shape:
        """Return the formulas that some parts share, and add each part's copy to `in_full`."""
        first = next(iter(alike.values()))
        short = self._shortened(first)
        if {INFINITY, UNDEFINED} & set(short.results):
            raise LimitError("one of the parts never changes in the steady state.")
        stems = {
            symbol: writer.letter(f"#{grammar(symbol)}", _by_letter(symbol), *"uvwyq")
            for symbol, _ in short.definitions
        }

        def written(index: str, arguments: Mapping[Expr, Expr]) -> list[Step]:
            new: dict[Expr, Expr] = {old: Name(f"{stem}_{index}") for old, stem in stems.items()}
            lefts = [*(Name(f"{head}_{index}") for head in heads), *new.values()]
            rights = (*short.results, *(expr for _, expr in short.definitions))
            return list(
                zip(lefts, (replaced(e, new | dict(arguments)) for e in rights), strict=True)
            )

        for index, each in alike.items():
            in_full |= written(index, each.arguments)
        shown: dict[Expr, Expr] = {}
        columns: dict[Expr, Mapping[str, Expr]] = {}
        for slot in filter(first.arguments.get, short.inputs):
            values = {index: each.arguments[slot] for index, each in alike.items()}
            if (symbol := _with_index(values)) is None:
                choices = _ARGUMENTS.get(first.keys.get(slot, ""), ())
                numbered = (
                    n for n in writer.taken if n.partition("_")[2].strip("i0123456789") == ""
                )
                taken = [*(n for n in numbered if "_" in n), *writer.letters.values()]
                letter = free_letter([*choices, *"cdehk"], [*taken, *map(grammar, columns)])
                columns[symbol := Name(f"{letter}_i")] = values
            shown[slot] = symbol
        return Shape(written("i", shown), {i: {x: c[i] for x, c in columns.items()} for i in alike})

    def _shortened(self, general: _General) -> Steps:
        if (steps := general.steps) not in self._short:
            known = self._parts.model.parameters
            values = {
                grammar(slot): each.value if isinstance(each, Num) else known.get(grammar(each))
                for slot, each in general.arguments.items()
            }
            is_timed = self._variables[1] in steps.inputs and not steps.definitions
            short = steps if is_timed else shortened(steps, values=values).steps
            self._short[steps] = Steps(short.definitions, tuple(map(_over_one, short.results)))
        return self._short[steps]

    def _general(self, needs: Sequence[Need]) -> _General:
        """Return a part's steps, by way of its shape if that has the very same diagram."""
        index, over_time = needs[0].above.part, needs[0].over_time
        part = over_time or self._parts.parts[index]
        model = self._parts.model_of(part)
        if not model.is_listed:
            raise TooManyStepsError
        if found := self._by_shape(part, model.diagram(), needs):
            return found
        form, phase = (StepForm(model, self._form.zero), "") if over_time else (self._form, index)
        results = [self._formula(form, phase, need) for need in needs]
        steps = self._written_out(Steps.leading_to(results, form.builder.definitions))
        return self._in_stand_ins(steps, model.diagram(), {})

    def _by_shape(self, part: Part, own: Diagram, needs: Sequence[Need]) -> _General | None:
        """Return a part's steps in the parameters of its shape, which stand for numbers too."""
        is_timed = (
            any(need.over_time for need in needs) and len(own.states) > 2
        )  # rates may coincide
        if own.clocks or is_timed or own.weights & set(self._form.zero):
            return None
        shape = part_model(self._parts.model, part, self._parts.atoms_of(part))
        diagram = shape.model.diagram()
        ways = ([each[:2] for each in d.transitions] for d in (own, diagram))
        if next(ways) != next(ways) or any(need.above.units for need in needs):
            return None
        if shape.model not in self._shapes:
            self._shapes[shape.model] = StepForm(shape.model, ())
        form = self._shapes[shape.model]
        results = [self._formula(form, "", need) for need in needs]
        values = self._written_out(Steps((), tuple(shape.arguments.values()))).results
        arguments: dict[Expr, Expr] = dict(zip(map(Name, shape.arguments), values, strict=True))
        return self._in_stand_ins(
            Steps.leading_to(results, form.builder.definitions), diagram, arguments
        )

    def _formula(self, form: StepForm, phase: str, need: Need) -> Expr:
        """Return the last step to what is needed of a part. A formula in t is written in full."""
        diagram = form.model.diagram(phase)
        if need.over_time:
            s, t = self._variables
            reward = need.above.reward(diagram) if need.above.states else None
            steps = Steps.leading_to(
                [form.transform_of(phase, reward, s)], form.builder.definitions
            )
            steps = steps if form.model in self._shapes else self._written_out(steps)
            return inverted(closed_forms(steps, TERMS_ON_THE_WAY)[0], s, t)
        above, below = (
            form.builder.name(form.steady_state(phase, share.reward(diagram))) if share else ONE
            for share in need[:2]
        )
        return above / below

    def _in_stand_ins(self, steps: Steps, diagram: Diagram, given: Mapping[Expr, Expr]) -> _General:
        """Rename the symbols of a part's steps by their order, so that like parts are equal."""
        steps = without_specials(steps)
        inputs = [each for each in steps.inputs if each not in self._variables]
        slots: dict[Expr, Expr] = {old: Name(f"rate_{k}") for k, old in enumerate(inputs, 1)}
        new = slots | {old: Name(f"#{k}") for k, (old, _) in enumerate(steps.definitions)}
        definitions = tuple(
            (new[symbol], replaced(expr, new)) for symbol, expr in steps.definitions
        )
        renamed = Steps(definitions, tuple(replaced(result, new) for result in steps.results))
        plain = (each for each in diagram.transitions if len(each.keys) == 1)
        keys = {slots[x]: str(m.keys[0]) for m in plain for x in leaves(m.rate) if x in slots}
        return _General(renamed, {slots[old]: given.get(old, old) for old in inputs}, keys)


def _over_one(expr: Expr) -> Expr:
    """Write μ/(λ + μ) as 1/(1 + λ/μ), which has a symbol fewer."""
    above, below = as_fraction(expr)
    if len(above) == len(below) == 1 and above[0] in tree.terms_of(below[0]):
        others = (term / above[0] for term in tree.terms_of(below[0]) if term != above[0])
        return expr if tree.is_negative(expr) else min(expr, 1 / (1 + tree.add(others)), key=size)
    return expr


def _merged(shapes: Sequence[Shape]) -> list[Shape]:
    """Return the shapes, with one that has only some of another's formulas made part of it."""
    found: list[Shape] = []
    for shape in sorted(shapes, key=lambda each: -len(each.definitions)):
        own = set(shape.definitions)
        k = next((k for k, other in enumerate(found) if own <= set(other.definitions)), len(found))
        found[k:] = found[k:] or [Shape(shape.definitions, {})]
        found[k] = found[k]._replace(arguments={**found[k].arguments, **shape.arguments})
    return sorted(found, key=lambda each: min(map(int, each.arguments)))


def _by_letter(symbol: Expr) -> str:
    return grammar(symbol).partition("_")[0]


def _with_index(values: Mapping[str, Expr]) -> Expr | None:
    """Return one symbol for the values of all the parts, as λᵢ for λ₁ and λ₄, if there is one."""
    texts = {index: grammar(value) for index, value in values.items() if isinstance(value, Name)}
    if len(texts) < len(values):
        return None
    stems = {t.removesuffix(index) if t.endswith(index) else "" for index, t in texts.items()}
    if len(stems) == 1 and (stem := stems.pop()) and not stem[-1].isdecimal():
        return Name(f"{stem}i")
    return next(iter(values.values())) if len(set(texts.values())) == 1 else None


def _tidied(steps: Steps, letter: str) -> Steps:
    """Write the nodes of a decision diagram in place where that reads well, and number the rest."""
    if steps.definitions and is_small(steps):
        steps = naming.written_in_place(steps)
    new: dict[Expr, Expr] = {
        old: Name(f"{letter}_{k}") for k, (old, _) in enumerate(steps.definitions, 1)
    }
    definitions = tuple((new[symbol], replaced(expr, new)) for symbol, expr in steps.definitions)
    return Steps(definitions, tuple(replaced(result, new) for result in steps.results))
