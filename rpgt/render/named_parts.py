"""Renaming the parts of formulas, such as D and z₁, so that a document defines each name once."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

from rpgt.expressions.tree import Add, Call, Expr, Mul, Name, Pow, names_in
from rpgt.render.blocks import Block, Equation, Paragraph
from rpgt.render.text import Math

_Parts = Sequence[tuple[Expr, Expr]]
WHERE = Paragraph("where")


def with_distinct_parts(blocks: Sequence[Block]) -> list[Block]:
    """Return the blocks with a letter's parts numbered anew, if two groups use one name.

    A part that only repeats an earlier one, as ρ = λ/μ may, keeps its name and is not given again.
    """
    groups = {id(b.parts): b.parts for b in blocks if isinstance(b, Equation) and b.parts}
    names, repeats = _new_names(groups)
    found: list[Block] = []
    for block in blocks:
        if isinstance(block, Equation) and block.parts:
            if (id(block.parts), block.left.parts[0]) in repeats:
                continue
            block = renamed_equation(block, names[id(block.parts)])
        found.append(block)
    pairs = pairwise([*found, WHERE])
    return [block for block, after in pairs if block != WHERE or isinstance(after, Equation)]


def _new_names(
    groups: Mapping[int, _Parts],
) -> tuple[dict[int, dict[Expr, Expr]], set[tuple[int, object]]]:
    """Return each group's new names, and the parts that repeat those of an earlier group."""
    first: dict[tuple[Name, Expr, int], int] = {}
    owners = {
        (key, name): first.setdefault((name, expr, key if is_nested else 0), key)
        for key, parts in groups.items()
        for name, expr, is_nested in _numbered_parts(parts)
    }
    uses = Counter(name for name, _, _ in first)
    letters = {_letter(name) for name, count in uses.items() if count > 1}
    names: dict[int, dict[Expr, Expr]] = {key: {} for key in groups}
    counts = Counter[str]()
    for (key, name), owner in owners.items():
        if (letter := _letter(name)) in letters:
            counts[letter] += owner == key
            names[key][name] = names[owner].get(name, Name(f"{letter}_{counts[letter]}"))
    return names, {(key, name) for (key, name), owner in owners.items() if owner != key}


def _numbered_parts(parts: _Parts) -> Iterator[tuple[Name, Expr, bool]]:
    """Yield each part and whether it holds another. A clock's mean, m_g, is no arbitrary name."""
    own = set(names_in(*(name for name, _ in parts)))
    for name, expr in parts:
        if isinstance(name, Name) and (name.name.partition("_")[2] or "0").isdecimal():
            yield name, expr, not own.isdisjoint(names_in(expr))


def _letter(name: Name) -> str:
    return name.name.partition("_")[0]


def renamed_equation(equation: Equation, names: Mapping[Expr, Expr]) -> Equation:
    """Return an equation with other names on all its sides."""
    rights = tuple(_renamed(right, names) for right in equation.rights)
    return replace(equation, left=renamed_math(equation.left, names), rights=rights)


def renamed_math(math: Math, names: Mapping[Expr, Expr]) -> Math:
    """Return mathematics with other names in it."""
    return Math(tuple(_renamed(p, names) if isinstance(p, Expr) else p for p in math.parts))


def _renamed(expr: Expr, names: Mapping[Expr, Expr]) -> Expr:
    """Replace names in an expression. Unlike `tree.substitute`, this keeps its shape."""

    def each(parts: tuple[Expr, ...]) -> tuple[Expr, ...]:
        return tuple(_renamed(part, names) for part in parts)

    match expr:
        case Name():
            return names.get(expr, expr)
        case Add():
            return Add(each(expr.terms))
        case Mul():
            return Mul(each(expr.factors))
        case Pow():
            return Pow(*each((expr.base, expr.exponent)))
        case Call():
            return Call(expr.function, each(expr.arguments))
    return expr
