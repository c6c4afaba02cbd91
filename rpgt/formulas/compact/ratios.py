"""Pairs of parameters that enter only by their ratio, as in 1 + ρ + ρ² with ρ = λ/μ."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from itertools import combinations

from rpgt.expressions.printing import grammar
from rpgt.expressions.tree import Expr, Name
from rpgt.formulas.closed.factoring import Polynomial
from rpgt.formulas.closed.form import Closed
from rpgt.formulas.compact.factors import Ratios
from rpgt.formulas.compact.nesting import of_polynomial

_Terms = list[dict[Expr, int]]


def ratios_in(fractions: Sequence[Closed], values: Mapping[str, Fraction | None]) -> Ratios:
    """Only those with a square or more are worth a name. The smaller value goes above."""
    sums = [_terms(c, p) for c in fractions for p, _ in c.factors if len(p) > 1]
    terms = (term for each in sums if len(each) > 2 for term in each)
    squared = dict.fromkeys(x for t in terms for x, n in t.items() if n > 1 and isinstance(x, Name))
    found: dict[Expr, tuple[Expr, Expr]] = {}
    for x, y in combinations(sorted(squared, key=lambda x: values.get(grammar(x)) or 0), 2):
        unpaired = not any(x in pair or y in pair for pair in found.values())
        if unpaired and all(_is_homogeneous(each, x, y) for each in sums):
            found[Name(f"#ratio{len(found)}")] = x, y
    return found


def _terms(closed: Closed, polynomial: Polynomial) -> _Terms:
    return [{closed.variables[x]: n for x, n in term} for term in of_polynomial(polynomial)]


def _is_homogeneous(terms: _Terms, x: Expr, y: Expr) -> bool:
    return len({term.get(x, 0) + term.get(y, 0) for term in terms}) == 1
