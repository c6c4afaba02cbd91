"""Prove bounds on formulas with functions such as exp, by interval branch and bound."""

from collections.abc import Mapping, Sequence
from fractions import Fraction

from flint import acb, arb

from rpgt.expressions.balls import BALLS, precision, rational
from rpgt.expressions.evaluation import to_float
from rpgt.expressions.tree import Call, Expr, Mul, Name, Num, Pow, walk
from rpgt.formulas.steps import Steps, differentiated
from rpgt.studies.uncertainty.ranges.box import Budget, Claim, Ends, UnprovedError

_BITS = 128
_SMOOTH = ("exp", "log", "sin", "cos", "erfc", "gammafn")


def is_smooth(expr: Expr) -> bool:
    """Return whether the expression calls only smooth functions, which balls can enclose."""
    return all(node.function in _SMOOTH for node in walk(expr) if isinstance(node, Call))


def _enclosed(steps: Steps, ends: Ends) -> list[arb]:
    """Return a FLINT ball round all the values of each result, or NaN if it may have no value."""
    with precision(_BITS):
        balls: dict[Expr, acb] = {
            Name(name): acb(arb(rational(low)).union(arb(rational(high))))
            for name, (low, high) in ends.items()
        }
        found = steps.values(balls.__getitem__, BALLS)
    return [value.real if value.imag.is_zero() else arb("nan") for value in found]


def is_surely_positive(expr: Expr, ends: Ends) -> bool:
    """Return whether the expression is proved positive for all values within `ends`."""
    if isinstance(expr, Mul):
        return all(is_surely_positive(factor, ends) for factor in expr.factors)
    if isinstance(expr, Pow):
        return is_surely_positive(expr.base, ends)
    if not any(_may_not_be_positive(node, ends) for node in walk(expr)):
        return True
    return is_smooth(expr) and bool(_enclosed(Steps((), (expr,)), ends)[0] > 0)


def _may_not_be_positive(node: Expr, ends: Ends) -> bool:
    if isinstance(node, Name):
        return ends[node.name][0] <= 0
    return isinstance(node, Call) or (isinstance(node, Num) and node.value <= 0)


class BallProver:
    """A prover of bounds on one measure, whose `steps` have parameters as their only inputs."""

    def __init__(self, steps: Steps, budget: Budget) -> None:
        self._steps, self._budget = steps, budget
        self._names = [leaf.name for leaf in steps.inputs if isinstance(leaf, Name)]
        size = _size(steps)
        budget.spend(100 * size * len(self._names))
        self._slopes = [differentiated(steps, name) for name in self._names]
        self._work = 100 + 5 * (2 * size + sum(map(_size, self._slopes)))

    def value(self, point: Mapping[str, Fraction]) -> Fraction | None:
        """Return the measure at a point, or None if it has no finite value there."""
        (ball,) = _enclosed(self._steps, {name: (point[name],) * 2 for name in self._names})
        return Fraction(float(ball)) if abs(ball) < 1e300 else None

    def prove(self, claim: Claim) -> None:
        """Prove the claim, or raise `UnprovedError`."""
        pending: list[Ends] = [{name: claim.ends[name] for name in self._names}]
        with precision(_BITS):
            while pending:
                self._budget.spend(self._work)
                pending += self._unsettled(claim, pending.pop())

    def _unsettled(self, claim: Claim, ends: Ends) -> Sequence[Ends]:
        """Try to prove the claim on one box, and return the smaller boxes left to prove."""
        bound = arb(rational(claim.bound))
        middle = {name: (low + high) / 2 for name, (low, high) in ends.items()}
        centre = claim.sign * _enclosed(self._steps, {n: (x, x) for n, x in middle.items()})[0]
        if not centre >= bound:
            raise UnprovedError(middle)
        whole = claim.sign * _enclosed(self._steps, ends)[0]
        if whole >= bound:
            return []
        slopes = {
            name: claim.sign * _enclosed(steps, ends)[0]
            for name, steps in zip(self._names, self._slopes, strict=True)
            if ends[name][0] < ends[name][1]
        }
        if not whole.is_finite() or not all(slope.is_finite() for slope in slopes.values()):
            return _halves(ends, {n: _share(ends[n], claim.ends[n]) for n in slopes})
        if fixed := {n: (ends[n][int(s <= 0)],) * 2 for n, s in slopes.items() if s >= 0 or s <= 0}:
            return [{**ends, **fixed}]
        reach = {n: s.abs_upper() * rational(middle[n] - ends[n][0]) for n, s in slopes.items()}
        if centre - sum(reach.values()) >= bound:  # by the mean value theorem
            return []
        return _halves(ends, {name: float(each) for name, each in reach.items()})


def _halves(ends: Ends, weights: Mapping[str, float]) -> list[Ends]:
    """Return the two halves of a box, split along the parameter of greatest weight."""
    if not weights:
        raise UnprovedError
    name = max(weights, key=weights.__getitem__)
    low, high = ends[name]
    return [{**ends, name: half} for half in ((low, (low + high) / 2), ((low + high) / 2, high))]


def _share(part: tuple[Fraction, Fraction], whole: tuple[Fraction, Fraction]) -> float:
    return to_float((part[1] - part[0]) / (whole[1] - whole[0]))


def _size(steps: Steps) -> int:
    return sum(1 for expr in steps.expressions for _ in walk(expr))
