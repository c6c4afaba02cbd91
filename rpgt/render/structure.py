"""A plant's condition as a structure: units in series, in parallel or k out of n."""

from collections.abc import Iterator
from typing import NamedTuple

from rpgt import limits
from rpgt.expressions.names import canonical
from rpgt.expressions.printing import grammar
from rpgt.expressions.tree import (
    Call,
    Expr,
    Name,
    Num,
    distinct_nodes,
    is_large,
    operands,
    rewrite,
    substitute,
)
from rpgt.model.plant.description import Plant, Unit


class Group(NamedTuple):
    """Parts of which `need` must work: all of them in series, and one in parallel."""

    need: int
    parts: tuple["Structure", ...]


Structure = Unit | Group | str
"""Text is a condition that is no arrangement of units, as one with `not` or a comparison is."""


def structure_of(condition: Expr, plant: Plant) -> Structure:
    """Return a condition on a plant's units as nested groups in series, in parallel or k of n.

    If that would repeat too much, each named piece in the condition is left as its name.
    """
    units = {canonical(unit.name): unit for unit in plant.units}
    unwritten = plant.pieces if _is_too_long(condition) else {}
    pieces = {id(piece): name for name, piece in unwritten.items()}

    def read(expr: Expr) -> Structure:
        if id(expr) in pieces and expr is not condition and not isinstance(expr, Name):
            return pieces[id(expr)]
        match expr:
            case Name(name) if name in units:
                return units[name]
            case Num(value):
                return "always" if value else "never"
            case Call("and", parts):
                return _group(len(parts), tuple(map(read, parts)))
            case Call("or", parts):
                return _group(1, tuple(map(read, parts)))
            case Call("atleast", (Num(need), *some)) if need in range(1, len(some) + 1):
                return _group(int(need), tuple(map(read, some)))
        return as_typed(expr, plant)

    return read(condition)


def _is_too_long(condition: Expr) -> bool:
    """Whether a condition with its pieces written out has too many blocks, or is too deep."""
    blocks: dict[int, int] = {}
    for node in distinct_nodes(condition, parts=operands):
        blocks[id(node)] = sum(blocks[id(each)] for each in operands(node)) or 1
    return blocks[id(condition)] > limits.DRAWN_BLOCKS or is_large(condition)


def _group(need: int, parts: tuple[Structure, ...]) -> Structure:
    return parts[0] if len(parts) == 1 else Group(need, parts)


def as_typed(expr: Expr, plant: Plant) -> str:
    """Return a condition as a model file has it, with its pieces and units by their names."""
    pieces = {id(piece): Name(name) for name, piece in plant.pieces.items() if piece is not expr}
    short = rewrite(expr, lambda node: pieces.get(id(node)))
    return grammar(substitute(short, {canonical(u.name): Name(u.name) for u in plant.units}))


def leaves(structure: Structure) -> Iterator[Unit | str]:
    """Yield the units and other conditions in a structure, from left to right."""
    if isinstance(structure, Group):
        for part in structure.parts:
            yield from leaves(part)
    else:
        yield structure
