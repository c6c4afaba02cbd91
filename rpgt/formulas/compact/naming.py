"""Chooses which parts of a formula get a name: those used again, and those too deep to read."""

from collections import Counter
from collections.abc import Callable, Collection

from rpgt.expressions import tree
from rpgt.expressions.names import free_letter
from rpgt.expressions.printing import as_fraction, brackets_apart
from rpgt.expressions.tree import Add, Call, Expr, Mul, Name, Num, Pow
from rpgt.formulas.compact.nesting import multiplied, summed, without_leading_minus
from rpgt.formulas.steps import Steps, is_integral, is_long_symbol, is_symbol, leaves, size

_DEEPEST = 2
"""Fractions within fractions."""
_LONGEST, _MOST_DENOMINATORS = 24, 6
_WHOLE = 6
"""A result of so few symbols is repeated, where another measure is the same."""
_LETTERS = {
    "ratio": ("rho", "r"),
    "below": ("D", "Delta"),
    "integral": ("I", "J"),
    "": ("z", "y", "u"),
}


def _rebuilt(expr: Expr, change: Callable[[Expr], Expr | None]) -> Expr:
    """Rewrite an expression from the inside out, and put it in reading order."""
    if isinstance(expr, Add):
        expr = summed(_rebuilt(term, change) for term in expr.terms)
    elif isinstance(expr, Mul):
        expr = multiplied(1, [(_rebuilt(factor, change), 1) for factor in expr.factors])
    elif isinstance(expr, Pow) and isinstance(expr.exponent, Num) and not tree.is_irrational(expr):
        expr = multiplied(1, [(_rebuilt(expr.base, change), int(expr.exponent.value))])
    elif isinstance(expr, Pow):
        expr = Pow(_rebuilt(expr.base, change), _rebuilt(expr.exponent, change))
    elif isinstance(expr, Call) and not is_symbol(expr):
        expr = Call(expr.function, tuple(_rebuilt(each, change) for each in expr.arguments))
    return change(expr) or expr


def _depth(expr: Expr) -> int:
    if isinstance(expr, Mul | Pow) and (parts := as_fraction(expr))[1]:
        if apart := brackets_apart(*parts):
            return max(map(_depth, apart))
        return 1 + max(map(_depth, (*parts[0], *parts[1])))
    return 0 if is_symbol(expr) else max(map(_depth, tree.children(expr)), default=0)


def written_in_place(steps: Steps) -> Steps:
    """Substitute the steps whose names save nothing, unless a line would become hard to read."""
    uses = Counter(leaf for expr in steps.expressions for leaf in leaves(expr))
    known: dict[Expr, Expr] = {}

    def filled(expr: Expr) -> Expr:
        for leaf in dict.fromkeys(leaves(expr)):
            if leaf in known and (uses[leaf] == 1 or size(known[leaf]) < 2):
                whole = _rebuilt(expr, {leaf: known[leaf]}.get)
                readable = _depth(whole) <= max(_DEEPEST, _depth(expr)) and size(whole) <= _LONGEST
                expr = whole if readable or size(known[leaf]) < 2 else expr
        return expr

    for symbol, expr in steps.definitions:
        known[symbol] = filled(expr)
    return Steps.leading_to(list(map(filled, steps.results)), known)


def with_shared_parts(steps: Steps) -> Steps:
    """Give a name to each sum or function that occurs several times, the largest first."""
    for count in range(200):
        found = Counter(
            node
            for expr in steps.expressions
            for node in _parts(expr)
            if not isinstance(node, Pow) or tree.is_irrational(node)
            if not tree.is_negative(node)
            if node not in steps.results or size(node) > _WHOLE
        )
        gains = {part: _gain(part, n) for part, n in found.items() if n > 1}
        part = max(gains, key=gains.__getitem__, default=None)
        if part is None or gains[part] < 1:
            break
        name = Name(f"#shared{count}")
        known = {s: _replaced(expr, part, name) for s, expr in steps.definitions} | {name: part}
        steps = Steps.leading_to([_replaced(result, part, name) for result in steps.results], known)
    return steps


def _gain(part: Expr, uses: int) -> int:
    """Count the symbols that naming a part saves. A part as short as α + β saves none."""
    is_slight = size(part) < 3 and len(list(tree.walk(part))) < 7 and uses < 8
    return 0 if is_slight else (uses - 1) * size(part) - uses


def _parts(expr: Expr) -> list[Expr]:
    if is_symbol(expr) or isinstance(expr, Num):
        return [expr] if is_long_symbol(expr) else []
    return [expr, *(part for child in tree.children(expr) for part in _parts(child))]


def _replaced(expr: Expr, part: Expr, name: Name) -> Expr:
    if expr == part or is_symbol(expr) or isinstance(expr, Num):
        return name if expr == part else expr
    parts = tuple(_replaced(child, part, name) for child in tree.children(expr))
    if isinstance(expr, Call):
        return Call(expr.function, parts)
    if isinstance(expr, Pow):
        return Pow(*parts)
    return Add(parts) if isinstance(expr, Add) else Mul(parts)


def lettered(steps: Steps, taken: Collection[str]) -> Steps:
    """Name the steps: D for a denominator, ρ for a ratio, I for an integral, z for the rest."""
    terms = (term for result in steps.results for term in tree.terms_of(result))
    below = {factor for term in terms for factor in as_fraction(term)[1]}
    ratios = _ratios(steps)
    if len(below & dict(steps.definitions).keys()) > _MOST_DENOMINATORS:
        below = set()
    kinds = {s: "below" if s in below else "" for s, _ in steps.definitions}
    kinds |= dict.fromkeys(ratios, "ratio")
    kinds |= {symbol: "integral" for symbol, expr in steps.definitions if is_integral(expr)}
    totals, counts = Counter(kinds.values()), Counter[str]()
    names: dict[Expr, Expr] = {}
    for symbol, kind in kinds.items():
        counts[kind] += 1
        index = f"_{counts[kind]}" if totals[kind] > 1 else ""
        if kind == "ratio" and all(ratios.values()) and len(set(ratios.values())) == len(ratios):
            index = f"_{ratios[symbol]}"
        names[symbol] = Name(free_letter(_LETTERS[kind], taken) + index)

    def renamed(expr: Expr) -> Expr:
        return without_leading_minus(_rebuilt(expr, names.get))

    definitions = tuple((names[symbol], renamed(expr)) for symbol, expr in steps.definitions)
    return Steps(definitions, tuple(map(renamed, steps.results)))


def _ratios(steps: Steps) -> dict[Expr, str]:
    """Return the steps that are a ratio of two parameters, each with its numerator's index."""
    inputs, found = set(steps.inputs), {}
    for symbol, expr in steps.definitions:
        above, below = as_fraction(expr)
        if len(above) == len(below) == 1 and {*above, *below} <= inputs:
            found[symbol] = above[0].name.partition("_")[2] if isinstance(above[0], Name) else ""
    return found
