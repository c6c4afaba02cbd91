"""The steps at one point, in fractions or in many digits."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import Any

from rpgt.errors import LimitError, listed
from rpgt.expressions.evaluation import Number, Scalars, evaluate
from rpgt.expressions.tree import Expr, Mark, Quantity
from rpgt.formulas.step_form import Program
from rpgt.formulas.steps import Steps
from rpgt.formulas.transforms import Transforms
from rpgt.model.laws import Law
from rpgt.model.model import Model
from rpgt.model.point import Point
from rpgt.technique.notation import Letters
from rpgt.technique.regeneration import Integral

UNDERFLOW = 1e-290


class Programs:
    """A model's programs: a rate that is zero changes the diagram, and so the steps."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._programs: dict[tuple[frozenset[Expr], frozenset[Mark]], Program] = {}
        self._steps: dict[tuple[int, tuple[Quantity, ...]], Steps] = {}

    def program(
        self, zero: frozenset[Expr] = frozenset(), vanishing: frozenset[Mark] = frozenset()
    ) -> Program:
        if (zero, vanishing) not in self._programs:
            self._programs[zero, vanishing] = Program(self.model, zero, vanishing)
        return self._programs[zero, vanishing]

    def steps(self, program: Program, quantities: Sequence[Quantity]) -> Steps:
        key = id(program), tuple(quantities)
        if key not in self._steps:
            self._steps[key] = program.of_quantities(quantities)
        return self._steps[key]

    def values(
        self, point: Point, quantities: Sequence[Quantity], *, all_digits: bool = False
    ) -> dict[Quantity, Number]:
        """With `all_digits`, integrals too have the point's digits, and not just a float's."""
        integrals = self.program(point.zero).integrals(quantities)
        known = (
            (_by_formula if all_digits else _by_quadrature)(point, integrals) if integrals else {}
        )
        program = self.program(point.zero, frozenset(m for m, v in known.items() if v == 0))
        steps = self.steps(program, quantities)

        def leaf(node: Expr) -> Number:
            return point.scalars.working(known[node] if isinstance(node, Mark) else point(node))

        return dict(zip(quantities, steps.values(leaf, point.scalars), strict=True))

    def measures(self, point: Point, names: Sequence[str]) -> dict[str, Number]:
        definitions = self.model.definitions
        known = self.values(point, definitions.quantities(names))
        return definitions.evaluate(
            names, lambda n: known[n] if isinstance(n, Quantity) else point(n), point.scalars
        )


def _by_quadrature(point: Point, integrals: Mapping[Mark, Integral]) -> dict[Mark, Number]:
    import numpy as np

    from rpgt.quadrature.double_exponential import integrate

    periods = {id(integral.period): integral.period for integral in integrals.values()}
    solved = {
        key: integrate(period, point.model.scope.clocks, lambda e: np.array([point.machine(e)]))
        for key, period in periods.items()
    }
    values = {m: solved[id(i.period)][i.state, i.clock].item() for m, i in integrals.items()}
    return {mark: value if abs(value) > UNDERFLOW else 0.0 for mark, value in values.items()}


def _by_formula(point: Point, integrals: Mapping[Mark, Integral]) -> dict[Mark, Number]:
    """From g*(s), with more and more spare digits until what cancels leaves enough."""
    model, wanted = point.model, point.scalars
    letters = Letters(model)
    known = Transforms(model, letters, lambda e: point(e) == 0).definitions(integrals)
    if missing := [c for m, i in integrals.items() if m not in known for c in i.period.clocks]:
        raise LimitError(
            f"the integrals of clock {listed(dict.fromkeys(missing))} have no formula, so they are "
            "known to about 13 digits only. Leave out --digits and --exact."
        )
    steps = Steps.leading_to(integrals, known)
    laws = {letters.law(clock): law for clock, law in model.scope.clocks.items()}
    before: list[Number] = []
    for spare in (20, 60, 200, 600):
        scalars = _WithTransforms(wanted.digits + spare, point)
        finer = scalars.point
        values = steps.values(lambda n: laws[n] if n in laws else finer(n), scalars)  # noqa: B023
        tolerance = scalars.mp.mpf(10) ** -wanted.digits
        if all(isinstance(value, Fraction) for value in values) or (
            before
            and all(
                value and abs(scalars.rounded(old) / scalars.rounded(value) - 1) < tolerance
                for old, value in zip(before, values, strict=True)
            )
        ):
            return dict(zip(integrals, values, strict=True))
        before = values
    raise LimitError("the clocks' integrals did not reach that many digits. Ask for fewer.")


class _WithTransforms(Scalars):
    """Also evaluates g*(s) for the two laws that have no formula for it."""

    def __init__(self, digits: int, point: Point) -> None:
        super().__init__(digits)
        self.point = Point(point.model, point.values, self)
        self._known: dict[tuple[object, ...], Number] = {}

    def call(self, function: str, arguments: Sequence[Number]) -> Number:
        if function != "laplace":
            return super().call(function, arguments)
        key = (id(arguments[0]), *arguments[1:])
        if key not in self._known:
            self._known[key] = self._transform(arguments[0], arguments)
        return self._known[key]

    def _transform(self, law: Law, arguments: Sequence[Number]) -> Number:
        mp, s, order = self.mp, self.rounded(arguments[1]), int(sum(arguments[2:]))
        first, second = (self.rounded(evaluate(a, self.point, self)) for a in law.arguments)

        def integrand(u: Number) -> Number:
            # u is the logarithm of a unit exponential, or a standard normal.
            if law.kind == "weibull":
                t, density = second * mp.exp(u / first), mp.exp(u - mp.exp(u))
            else:
                t, density = mp.exp(first + second * u), mp.npdf(u)
            return density * (-t) ** order * mp.exp(-s * t)

        far = 2.4 * self.digits + 10 * order + 20
        reach = (2 * far) ** 0.5 + order * second
        ends = (-far, mp.log(far) + 1 + order / first) if law.kind == "weibull" else (-reach, reach)
        return _trapezoid(mp, integrand, *map(mp.mpf, ends))


def _trapezoid(mp: Any, function: Callable[[Number], Number], low: Number, high: Number) -> Number:
    """For a smooth function that dies away at both ends, each halving doubles the digits.

    mpmath's own rule crowds its points at the ends, where these functions are already nil.
    """
    count = int(4 * (high - low))
    step = (high - low) / count
    total = step * mp.fsum(function(low + k * step) for k in range(count))
    while count < 2_000_000:
        between = step * mp.fsum(function(low + (k + 0.5) * step) for k in range(count))
        if abs(total - between) < abs(total) * mp.eps**0.7:
            return (total + between) / 2
        total, step, count = (total + between) / 2, step / 2, 2 * count
    raise LimitError("a clock's transform did not reach that many digits. Ask for fewer.")
