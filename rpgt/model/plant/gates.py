"""A condition as a graph of gates, made ready for its decision diagram.

A module is a gate whose variables occur nowhere else (Birnbaum and Esary, "Modules of coherent
binary systems", 1965). It is solved by itself, and stands for one variable in the gates above it.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple, TypeVar

from rpgt.expressions import tree
from rpgt.expressions.tree import Call, Expr, Name
from rpgt.model.grouping import grouped
from rpgt.model.plant.tally import HOLDS_IF

T = TypeVar("T")
Variables = Sequence[Sequence[Mapping[str, int]]]
"""For each variable and each of its values, the number that each of its names then stands for."""
Rank = Callable[[int, int], tuple[float, int]]
RANKS: tuple[Rank, ...] = (
    lambda new, size: (new / size, size),
    lambda new, size: (new, 0),
    lambda new, size: (new / size, -size),
)
"""Ways to rank a gate by how many of its variables have no place in the order yet, out of all."""
_FEW_INPUTS = 50


def bottom_up(root: T, below: Callable[[T], Iterable[T]], done: set[T]) -> Iterator[T]:
    """Yield, and add to `done`, all that a root leads to, each after what is below it."""
    pending = [] if root in done else [(root, iter(below(root)))]
    while pending:
        node, rest = pending[-1]
        for child in rest:
            if child not in done:
                pending.append((child, iter(below(child))))
                break
        else:
            pending.pop()
            done.add(node)
            yield node


class Gate(NamedTuple):
    """An operation on other gates, or with no inputs a constant or a name of a `variable`."""

    expr: Expr
    """Only its kind counts, and not its own operands."""
    inputs: tuple[int, ...] = ()
    variable: int | None = None

    @property
    def function(self) -> str:
        return self.expr.function if isinstance(self.expr, Call) else ""


class Circuit:
    """The `gates` of an expression by number, with its `root` and its `modules`."""

    def __init__(self, expr: Expr, variables: Variables) -> None:
        self.gates: list[Gate] = []
        self.variables = variables
        self.root = self._read(expr)
        self.used = sorted({gate.variable for gate in self.gates if gate.variable is not None})
        self._merge_nested()
        self._gather_inseparable()
        closed, self._leaves = self._closed()
        self.modules = {g for g in closed if self.gates[g].function in HOLDS_IF} - {self.root}

    def _read(self, expr: Expr) -> int:
        owners = {name: k for k, values in enumerate(self.variables) for name in values[0]}
        numbers: dict[int, int] = {}
        alike: dict[object, int] = {}
        for node in tree.distinct_nodes(expr):
            inputs = tuple(numbers[id(child)] for child in tree.children(node))
            owner = owners.get(node.name) if isinstance(node, Name) else None
            gate = Gate(node, inputs, owner)
            key = (type(node), gate.function, inputs) if inputs else node
            numbers[id(node)] = alike.setdefault(key, len(self.gates))
            if len(alike) > len(self.gates):
                self.gates.append(gate)
        return numbers[id(expr)]

    def in_order(self, rank: Rank, *, backwards: bool) -> list[int]:
        """Return the gates depth first, which keeps together the variables that belong together.

        The next input is the one of least `rank`, and of equals the first, or `backwards` the last.
        """
        order, met = [], 0

        def key(g: int) -> tuple[float, int]:
            return rank((self._leaves[g] & ~met).bit_count(), self._leaves[g].bit_count() or 1)

        def inputs(g: int) -> Iterator[int]:
            rest = list(self.gates[g].inputs[:: -1 if backwards else 1])
            while 1 < len(rest) <= _FEW_INPUTS:  # each input changes the ranks of the others
                rest.remove(best := min(rest, key=key))
                yield best
            yield from sorted(rest, key=key)

        for g in bottom_up(self.root, inputs, set()):
            order.append(g)
            met |= self._leaves[g]
        return order

    def _users(self) -> dict[int, list[int]]:
        users: dict[int, list[int]] = {}
        for g in bottom_up(self.root, lambda g: self.gates[g].inputs, set()):
            users[g] = []
            for each in dict.fromkeys(self.gates[g].inputs):
                users[each].append(g)
        return users

    def _merge_nested(self) -> None:
        """Write a and (b and c) as a and b and c, where the brackets serve nothing else."""
        for g, users in self._users().items():
            inner = self.gates[g]
            if len(users) == 1 and inner.function in ("and", "or"):
                outer = self.gates[users[0]]
                if outer.function == inner.function:
                    k = outer.inputs.index(g)
                    inputs = outer.inputs[:k] + inner.inputs + outer.inputs[k + 1 :]
                    self.gates[users[0]] = outer._replace(inputs=inputs)

    def _gather_inseparable(self) -> None:
        """Make one module of the modules that always occur together, in series or in parallel."""
        users, (closed, _) = self._users(), self._closed()
        for shared, members in grouped(closed, lambda g: tuple(users[g])).items():
            functions = {self.gates[g].function for g in shared}
            if len(members) > 1 and functions in ({"and"}, {"or"}):
                new, inside = len(self.gates), set(members)
                self.gates.append(Gate(Call(functions.pop()), tuple(members)))
                for g in shared:
                    inputs = (new if each in inside else each for each in self.gates[g].inputs)
                    self.gates[g] = self.gates[g]._replace(inputs=tuple(dict.fromkeys(inputs)))

    def _closed(self) -> tuple[list[int], dict[int, int]]:
        """Return the gates that are the only way to their variables, and each gate's variables.

        There a module counts as one variable. Sets are held as the bits of a number.
        """
        users, count = self._users(), len(self.gates)
        names = grouped(users, lambda g: self.gates[g].variable)
        closed = []
        below: dict[int, int] = {}
        touching: dict[int, int] = {}  # the gates that use, or share a variable with, one below
        leaves: dict[int, int] = {}
        for g in users:
            gate = self.gates[g]
            is_name = gate.variable is not None
            below[g], leaves[g] = 1 << g, 1 << (count + (gate.variable or 0)) if is_name else 0
            touching[g] = sum(1 << n for n in names[gate.variable]) if is_name else 0
            for each in gate.inputs:
                if leaves[each]:
                    below[g] |= below[each]
                    leaves[g] |= leaves[each]
                    touching[g] |= touching[each] | sum(1 << user for user in users[each])
            if leaves[g] and not touching[g] & ~below[g]:
                closed.append(g)
                leaves[g] = 1 << g
        return closed, leaves
