"""Tests that two forms are one rational function, in exact arithmetic modulo a large prime.

Unequal forms agree at a point drawn at random with a probability of at most their degree over the
prime, which is below 1e-30 (the Schwartz–Zippel lemma). A part that is not rational is a variable.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from hashlib import blake2b

from rpgt.expressions.printing import grammar
from rpgt.expressions.tree import ONE, Expr, Name
from rpgt.formulas.steps import Steps

PRIME = 2**127 - 1
_WHOLE = 10**6


def fingerprint(steps: Steps, changed: Expr | None = None) -> list[int] | None:
    """Return the results at a fixed random point, with one input `changed`; None for 1/0."""
    try:
        return steps.values(lambda leaf: pseudo_random(grammar(leaf), leaf == changed), _Residues())
    except ValueError:
        return None


def without_idle_parameters(steps: Steps) -> Steps:
    """Return the steps with numbers in place of the parameters that cancel in the end."""
    if (usual := fingerprint(steps)) is None:
        return steps
    idle = [x for x in steps.inputs if isinstance(x, Name) and fingerprint(steps, x) == usual]
    numbers = [(x, ONE / (k + 2)) for k, x in enumerate(idle)]
    return Steps((*numbers, *steps.definitions), steps.results) if idle else steps


def residue(expr: Expr) -> int:
    """Return an expression's value at the fixed random point, modulo `PRIME`."""
    found = fingerprint(Steps((), (expr,)))
    return found[0] if found else pseudo_random(grammar(expr))  # the latter if it divides by 0


def pseudo_random(*key: object) -> int:
    """Return a number below `PRIME` that looks random, and depends only on the key."""
    return int.from_bytes(blake2b(repr(key).encode(), digest_size=16).digest()) % PRIME


class _Residues:
    def number(self, value: Fraction) -> int:
        return value.numerator * pow(value.denominator, -1, PRIME) % PRIME

    def sum(self, terms: Sequence[int]) -> int:
        return sum(terms) % PRIME

    def product(self, factors: Sequence[int]) -> int:
        return math.prod(factors) % PRIME

    def power(self, base: int, exponent: int) -> int:
        whole = (exponent + _WHOLE) % PRIME - _WHOLE
        return pow(base, whole, PRIME) if whole <= _WHOLE else pseudo_random("^", base, exponent)

    def call(self, function: str, arguments: Sequence[int]) -> int:
        return pseudo_random(function, *arguments)
