"""The decision diagram of a condition on independent variables, and what follows from it.

A node asks for the value of one variable, and has a child for each answer (Bryant, "Graph-based
algorithms for Boolean function manipulation", 1986). The library OxiDD builds the diagram in bits.
It is then kept as plain lists, which are walked in any arithmetic with nothing subtracted.
"""

import math
import os
import random
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, cached_property, reduce
from itertools import permutations, product
from operator import add, mul
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar, cast

from rpgt import limits
from rpgt.check import Check
from rpgt.errors import LimitError
from rpgt.expressions import tree
from rpgt.expressions.evaluation import Arithmetic
from rpgt.expressions.tree import Add, Call, Expr, Mul, Name, Num
from rpgt.model.plant.gates import RANKS, Circuit, Gate, Variables, bottom_up
from rpgt.model.plant.tally import HOLDS_IF

if TYPE_CHECKING:
    from oxidd.bdd import BDDFunction

V = TypeVar("V")
FAILS, HOLDS = 0, 1
_Amount = int | Expr
_Pair = tuple[int, int]


class _Plain:
    """An `Arithmetic` by + and *, for floats, fractions and arrays alike."""

    def number(self, value: Fraction) -> Any:
        return int(value)

    def sum(self, terms: Sequence[Any]) -> Any:
        return reduce(add, terms)

    def product(self, factors: Sequence[Any]) -> Any:
        return reduce(mul, factors)

    def power(self, base: Any, exponent: Any) -> Any:
        return base**exponent

    def call(self, function: str, arguments: Sequence[Any]) -> Any:
        raise TypeError(function)


FLOATS: Arithmetic[Any] = _Plain()


class Node(NamedTuple):
    """A question for the value of a variable, and the node that follows each answer."""

    variable: int
    children: tuple[int, ...]


class Module(NamedTuple):
    """A piece of the condition that shares no variable with the rest, and its own nodes."""

    variable: int
    """What stands for it in later modules, with the values `FAILS` and `HOLDS`."""
    root: int
    nodes: range


@dataclass(frozen=True, eq=False)
class DecisionDiagram:
    """A condition as `nodes`, children first. The last of its `modules` is the whole condition.

    In its methods, `weights[k][v]` is the probability that variable k has value v.
    """

    nodes: Sequence[Node]
    """The first two stand for the ends, `FAILS` and `HOLDS`."""
    modules: Sequence[Module]
    levels: dict[int, int]
    """The order in which the variables are asked for."""

    @property
    def size(self) -> int:
        return len(self.nodes)

    @cached_property
    def variables(self) -> frozenset[int]:
        """The variables that it asks for."""
        return frozenset(n.variable for n in self.nodes[2:]) - {m.variable for m in self.modules}

    def holds(self, values: Sequence[int]) -> bool:
        """Tell whether the condition holds when the variables have these values."""
        known = dict(enumerate(values))
        for variable, at, _ in self.modules:
            while at > HOLDS:
                at = self.nodes[at].children[known[self.nodes[at].variable]]
            known[variable] = at
        return at == HOLDS

    def probabilities(
        self, weights: Sequence[Sequence[V]], arithmetic: Arithmetic[V]
    ) -> tuple[V, V]:
        """Return the probabilities that the condition holds, and that it does not."""
        _, holding, failing = self._walk(weights, arithmetic)
        return holding[self.modules[-1].root], failing[self.modules[-1].root]

    def _walk(
        self, weights: Sequence[Sequence[V]], arithmetic: Arithmetic[V]
    ) -> tuple[dict[int, Sequence[V]], list[V], list[V]]:
        """Return the weights with those of the modules, and each node's two probabilities."""
        zero, one = (arithmetic.number(Fraction(n)) for n in (0, 1))
        known, holding, failing = dict(enumerate(weights)), [zero, one], [one, zero]
        for module in self.modules:
            for variable, children in map(self.nodes.__getitem__, module.nodes):
                if arithmetic is FLOATS and len(children) == 2:  # the usual case, made quick
                    (p, q), (u, v) = cast("Any", known[variable]), children
                    holding.append(p * holding[u] + q * holding[v])
                    failing.append(p * failing[u] + q * failing[v])
                    continue
                holding.append(_mean(known[variable], children, holding, HOLDS, arithmetic))
                failing.append(_mean(known[variable], children, failing, FAILS, arithmetic))
            known[module.variable] = failing[module.root], holding[module.root]
        return known, holding, failing

    def criticalities(
        self, weights: Sequence[Sequence[V]], arithmetic: Arithmetic[V]
    ) -> list[dict[_Pair, V]]:
        """Return, by variable and pair (a, b) of its values, the probability that it is critical.

        That is, the other variables are such that the condition holds at a and does not at b.
        The pairs for which that is impossible are left out.
        """
        known, holding, failing = self._walk(weights, arithmetic)
        differences, numbers = self._differences
        apart = holding + failing
        for variable, children in differences:
            apart.append(_mean(known[variable], children, apart, HOLDS, arithmetic))
        found = {self.modules[-1].variable: {(HOLDS, FAILS): holding[HOLDS]}}
        for module in reversed(self.modules):
            terms: dict[tuple[int, _Pair], list[V]] = {}
            for node, reach in self._reached(module, known, arithmetic):
                variable, children = self.nodes[node]
                for (a, at_a), (b, at_b) in permutations(enumerate(children), 2):
                    if number := numbers[at_a, at_b]:
                        term = arithmetic.product((reach, apart[number]))
                        terms.setdefault((variable, (a, b)), []).append(term)
            outside: dict[tuple[int, _Pair], list[V]] = {}
            for (variable, pair), each in terms.items():
                within = arithmetic.sum(each)
                for (end, _), critical in found.get(module.variable, {}).items():
                    key = variable, pair if end == HOLDS else (pair[1], pair[0])
                    outside.setdefault(key, []).append(arithmetic.product((within, critical)))
            for (variable, pair), each in outside.items():
                found.setdefault(variable, {})[pair] = arithmetic.sum(each)
        return [found.get(k, {}) for k in range(len(weights))]

    def _reached(
        self, module: Module, weights: dict[int, Sequence[V]], arithmetic: Arithmetic[V]
    ) -> Iterator[tuple[int, V]]:
        """Yield each node of a module with the probability that a walk from its root meets it."""
        ways = {module.root: [arithmetic.number(Fraction(1))]}
        for node in reversed(module.nodes):
            yield node, (reach := arithmetic.sum(ways.pop(node)))
            variable, children = self.nodes[node]
            for weight, child in zip(weights[variable], children, strict=True):
                if child > HOLDS:
                    ways.setdefault(child, []).append(arithmetic.product((reach, weight)))

    @cached_property
    def _differences(self) -> tuple[list[Node], dict[_Pair, int]]:
        """The nodes of "u holds and v does not" for the children of each node, numbered by (u, v).

        The numbers go on from those of "u holds" and then "v does not hold" for every node.
        """
        nodes, size, levels = self.nodes, self.size, self.levels
        numbers: dict[_Pair, int] = {}
        made: dict[Node, int] = {}
        pending = [pair for node in nodes[:1:-1] for pair in permutations(node.children, 2)]
        while pending:
            u, v = pair = pending.pop()
            if pair in numbers:
                continue
            if u in (v, FAILS) or v == HOLDS:
                numbers[pair] = FAILS
            elif v == FAILS or u == HOLDS:
                numbers[pair] = u if v == FAILS else size + v
            else:
                (variable, left), (other, right) = nodes[u], nodes[v]
                if levels[variable] < levels[other]:
                    right = (v,) * len(left)
                elif variable != other:
                    variable, left = other, (u,) * len(right)
                below = list(zip(left, right, strict=True))
                if missing := [each for each in below if each not in numbers]:
                    pending += (pair, *missing)
                    continue
                node = Node(variable, tuple(map(numbers.__getitem__, below)))
                is_possible = any(node.children)
                numbers[pair] = (
                    made.setdefault(node, 2 * size + len(made)) if is_possible else FAILS
                )
                if len(numbers) > 2 * limits.DECISION_NODES:  # about half are impossible
                    raise _too_large()
        return list(made), numbers


def _mean(
    weights: Sequence[V], children: Sequence[int], of: list[V], sure: int, arithmetic: Arithmetic[V]
) -> V:
    """Return the weighted sum over the children, where the end `sure` counts 1 and the other 0."""
    never = 1 - sure
    terms = [
        weight if child == sure else arithmetic.product((weight, of[child]))
        for weight, child in zip(weights, children, strict=True)
        if child != never
    ]
    return terms[0] if len(terms) == 1 else arithmetic.sum(terms)


def _too_large() -> LimitError:
    return LimitError(
        f"the decision diagram of the condition needs more than {limits.DECISION_NODES:,} nodes. "
        "Name each unit in fewer places, or use Monte Carlo simulation."
    )


def decision_diagram(
    condition: Expr, variables: Variables, *, second_order: bool = False
) -> DecisionDiagram:
    """Return the decision diagram of a condition, whose pieces may be shared objects.

    With `second_order` the variables are taken in another order, for a cross-check.
    """
    return _diagrams(Call("and", (condition,)), variables, second_order, only=1)[1]


def outcomes(
    amount: Expr, variables: Variables, *, second_order: bool = False
) -> dict[Expr, DecisionDiagram]:
    """Return each value that an amount takes, with the diagram of the condition that it does so."""
    return {_lifted(v): d for v, d in _diagrams(amount, variables, second_order).items()}


def _diagrams(
    expr: Expr, variables: Variables, second_order: bool, only: int | None = None
) -> dict[_Amount, DecisionDiagram]:
    """Return the diagram of each value of an expression, or of `only` one, once it is checked."""
    circuit = Circuit(expr, variables)
    builder = _built(circuit, second_order)
    values = builder.cases[circuit.root] if only is None else [only]
    found = {value: builder.diagram(value) for value in values}
    _confirm(expr, circuit, found)
    return found


def _built(circuit: Circuit, backwards: bool) -> "_Builder":
    """Try some orders of the variables in ever more room, so that a bad one wastes little time."""
    from oxidd.util import DDMemoryError

    # Its idle thread would reserve 1 GiB, which fails where memory is limited.
    os.environ.setdefault("OXIDD_STACK_SIZE", str(2**25))
    order = cache(lambda rank: circuit.in_order(rank, backwards=backwards))
    for share, rank in product((1024, 64, 8, 1), RANKS):
        with suppress(DDMemoryError):
            return _Builder(circuit, order(rank), limits.DECISION_NODES // share + 1)
    raise _too_large()


class _Builder:
    """Finds the `cases` of each gate: each value that it takes, and the bits for which it does."""

    def __init__(self, circuit: Circuit, order: Sequence[int], room: int) -> None:
        from oxidd.bdd import BDDManager

        self._circuit, self._manager = circuit, BDDManager(room, room, 1)
        self._never, self._always = self._manager.false(), self._manager.true()
        self._kept: list[BDDFunction] = []  # so that the room in use does not depend on timing
        self._bits: dict[int, range] = {}
        self._owners: list[int] = []
        self._counts = dict(enumerate(map(len, circuit.variables)))
        self._modules: dict[int, BDDFunction] = {}
        self.cases: dict[int, dict[_Amount, BDDFunction]] = {}
        for g in order:
            self.cases[g] = self._cases(circuit.gates[g])
            if g in circuit.modules and self._truth(g) not in (self._never, self._always):
                variable = len(self._counts)
                self._modules[variable], self._counts[variable] = self._truth(g), 2
                self.cases[g] = self._of_variable(variable, (FAILS, HOLDS))

    def _choice(self, test: "BDDFunction", yes: "BDDFunction", no: "BDDFunction") -> "BDDFunction":
        self._kept.append(test.ite(yes, no))
        if len(self._kept) > limits.DECISION_NODES:
            raise _too_large()
        return self._kept[-1]

    def _of_variable(self, variable: int, amounts: Sequence[int]) -> "dict[_Amount, BDDFunction]":
        """Return the cases of a name. A variable's value is in binary, with its top bit first."""
        if variable not in self._bits:
            self._bits[variable] = self._manager.add_vars((len(amounts) - 1).bit_length())
            self._owners += [variable] * len(self._bits[variable])
        bits, never = self._bits[variable], self._never
        padded = [*amounts, *[amounts[-1]] * (2 ** len(bits) - len(amounts))]
        rows: list[dict[_Amount, BDDFunction]] = [{amount: self._always} for amount in padded]
        for bit in map(self._manager.var, reversed(bits)):
            rows = [
                {v: self._choice(bit, on.get(v, never), off.get(v, never)) for v in off | on}
                for off, on in zip(rows[::2], rows[1::2], strict=True)
            ]
        return rows[0]

    def _truth(self, g: int) -> "BDDFunction":
        """Return the bits for which a gate is not 0."""
        found = self._never
        for value, where in self.cases[g].items():
            if not isinstance(value, int | Num):
                raise LimitError("a comparison in the condition has no value for some counts.")
            found = self._choice(where, self._always, found) if value else found
        return found

    def _cases(self, gate: Gate) -> "dict[_Amount, BDDFunction]":
        if gate.variable is not None and isinstance(gate.expr, Name):
            values = self._circuit.variables[gate.variable]
            return self._of_variable(gate.variable, [each[gate.expr.name] for each in values])
        if not gate.inputs:
            return {_lowered(gate.expr): self._always}
        if gate.function in HOLDS_IF:
            holds = self._connected(gate)
            return {1: holds, 0: self._choice(holds, self._never, self._always)}
        inputs = [self.cases[each] for each in gate.inputs]
        if isinstance(gate.expr, Add | Mul) or gate.function in ("min", "max"):
            inputs.sort(key=lambda cases: -max(map(self._level, cases.values())))
            return reduce(lambda first, second: self._combined(gate, first, second), inputs)
        return self._combined(gate, *inputs)

    def _level(self, function: "BDDFunction") -> int:
        level = function.node_level()
        return len(self._owners) if level is None else level

    def _connected(self, gate: Gate) -> "BDDFunction":
        """Return the bits for which enough inputs hold. Starting low down keeps each step small."""
        function, inputs = gate.function, gate.inputs
        if function == "not":
            return self._choice(self._truth(inputs[0]), self._never, self._always)
        need = len(inputs) if function == "and" else 1
        if function == "atleast":
            (least,), inputs = self.cases[inputs[0]], inputs[1:]
            assert isinstance(least, int)
            need = max(least, 0)
        at_least = {0: self._always}
        for done, each in enumerate(sorted(map(self._truth, inputs), key=self._level)[::-1], 1):
            at_least = {0: self._always} | {
                k: self._choice(each, at_least[k - 1], at_least.get(k, self._never))
                for k in range(max(1, need - len(inputs) + done), min(need, done) + 1)
            }
        return at_least.get(need, self._never)

    def _combined(
        self, gate: Gate, *inputs: "dict[_Amount, BDDFunction]"
    ) -> "dict[_Amount, BDDFunction]":
        """Return the cases of an operation, from each combination of the cases of its inputs."""
        found: dict[_Amount, BDDFunction] = {}
        for chosen in product(*(cases.items() for cases in inputs)):
            values, (where, *others) = zip(*chosen, strict=True)
            for other in others:
                where = self._choice(other, where, self._never)
            if where.satisfiable():
                value = _applied(gate.expr, values)
                found[value] = self._choice(where, self._always, found.get(value, self._never))
        return found

    def diagram(self, value: _Amount) -> DecisionDiagram:
        """Return the diagram of the condition that the whole expression has this value."""
        nodes, modules = [Node(-1, ()), Node(-1, ())], []
        numbers, done = {self._never: FAILS, self._always: HOLDS}, {self._never, self._always}
        asked: dict[BDDFunction, tuple[int, list[BDDFunction]]] = {}

        def below(function: "BDDFunction") -> "list[BDDFunction]":
            variable, children = self._owners[self._level(function)], [function]
            for bit in self._bits[variable]:
                children = [half for each in children for half in _halves(each, bit)]
            asked[function] = variable, children[: self._counts[variable]]
            return asked[function][1]

        whole = self.cases[self._circuit.root].get(value, self._never)
        for name, root in (*self._modules.items(), (len(self._counts), whole)):
            start = len(nodes)
            for function in bottom_up(root, below, done):
                variable, children = asked.pop(function)
                numbers[function] = len(nodes)
                nodes.append(Node(variable, tuple(map(numbers.__getitem__, children))))
            modules.append(Module(name, numbers[root], range(start, len(nodes))))
        return DecisionDiagram(nodes, modules, {v: k for k, v in enumerate(self._bits)})


def _halves(function: "BDDFunction", bit: int) -> "Sequence[BDDFunction]":
    """Return what a function becomes when a bit at or above its top is 0, and when it is 1."""
    halves = function.cofactors() if function.node_level() == bit else None
    return halves[::-1] if halves else (function, function)


def _lowered(expr: Expr) -> _Amount:
    """Return a whole number as an int, which is much faster, and anything else as it is."""
    return int(expr.value) if isinstance(expr, Num) and tree.is_whole(expr) else expr


def _lifted(amount: _Amount) -> Expr:
    return tree.number(amount) if isinstance(amount, int) else amount


def _applied(operation: Expr, values: Sequence[_Amount]) -> _Amount:
    """Return the value of an operation on these operands."""
    if isinstance(operation, Call):
        return _lowered(tree.call(operation.function, *map(_lifted, values)))
    if not isinstance(operation, Add | Mul):
        return _lowered(tree.power(*map(_lifted, values)))
    if len(whole := [value for value in values if isinstance(value, int)]) == len(values):
        return sum(whole) if isinstance(operation, Add) else math.prod(whole)
    return _lowered((tree.add if isinstance(operation, Add) else tree.mul)(map(_lifted, values)))


def _value(nodes: Sequence[Expr], names: Mapping[str, int]) -> _Amount:
    """Return the value of the last of some nodes, each of which comes after its operands."""
    known: dict[int, Any] = {}
    for node in nodes:
        given = [known[id(child)] for child in tree.children(node)]
        if isinstance(node, Name):
            known[id(node)] = names.get(node.name, node)
        elif isinstance(node, Call) and node.function in HOLDS_IF:
            known[id(node)] = int(HOLDS_IF[node.function](given))
        else:
            known[id(node)] = _applied(node, given) if given else _lowered(node)
    value: _Amount = known[id(nodes[-1])]
    return value


def _confirm(expr: Expr, circuit: Circuit, found: dict[_Amount, DecisionDiagram]) -> None:
    """Compare diagrams with their expression at samples, with ever fewer values not the first."""
    draw, nodes, variables = random.Random(0), list(tree.distinct_nodes(expr)), circuit.variables
    for power in range(len(circuit.used).bit_length() + 1):
        values = [0] * len(variables)
        for k in circuit.used:
            values[k] = draw.randrange(len(variables[k])) if draw.random() < 0.5**power else 0
        due = _value(
            nodes, {n: x for k in circuit.used for n, x in variables[k][values[k]].items()}
        )
        # An amount with parameters may be written in another order, and then cannot be compared.
        agrees = not isinstance(due, int | Num) or all(
            diagram.holds(values) == (value == due) for value, diagram in found.items()
        )
        fault = "the decision diagram differs from its condition"
        Check.of("structure", ("decision diagram", "condition"), None, fault, agrees).insist()
