"""Evaluates a formula at a site, as a ball: a midpoint with a bound on its error."""

from collections.abc import Mapping
from fractions import Fraction
from functools import cache, cached_property

import flint
from flint import acb, acb_poly

from rpgt.evaluation.formula_check.site import ROUGH, Site
from rpgt.expressions import tree
from rpgt.expressions.balls import BALLS, NO_VALUE, ball, rational
from rpgt.expressions.evaluation import Number
from rpgt.expressions.printing import grammar
from rpgt.expressions.tree import INFINITY, Add, Call, Expr, Mark, Mul, Name, Num, Pow
from rpgt.formulas.claims import Formulas
from rpgt.formulas.closed.form import Closed, without_specials
from rpgt.formulas.closed.rational_functions import Polynomial, over_rationals
from rpgt.formulas.evaluation import by_quadrature
from rpgt.formulas.forms import Forms
from rpgt.formulas.quadrature.many_digits import WithTransforms
from rpgt.formulas.steps import Steps
from rpgt.model.distributions.distribution import Distribution

_AS_WRITTEN = 100
"""A closed form of up to so many terms is evaluated as it is printed, and a longer one by FLINT."""
_TRANSFORM_DIGITS = {False: 25, True: 60}
"""Of a g*(s) that has to be integrated, at the first try and at later ones."""


class FormulaValues:
    """Evaluates formulas at one site, giving each of their symbols its meaning."""

    def __init__(self, forms: Forms, site: Site) -> None:
        self._forms, self._site, letters = forms, site, forms.letters
        self._by_density: dict[Expr, Distribution] = {}
        self._distributions: dict[Expr, Distribution] = {}
        self._means: dict[Expr, Expr] = {}
        for clock in site.model.running_clocks:
            each, g = site.model.scope.clocks[clock], letters.density(clock)
            self._by_density[g] = self._distributions[letters.distribution(clock)] = each
            mean, slope = each.family.mean, Call("laplace", (g, tree.ZERO, tree.ONE))
            self._means[letters.mean(clock)] = mean(*each.arguments) if mean else -slope
        self._t = Name(letters["t"])
        self._floats: dict[Expr, tuple[float, float]] = {}
        self._transforms = cache(lambda digits: WithTransforms(digits, site.point))
        self._known: dict[Expr, acb] = {}
        self._digits = _TRANSFORM_DIGITS[False]
        self.integrated = False
        """Whether the last formulas held an integral, which is known to some digits only."""

    def of(self, formulas: Formulas, *, finer: bool) -> list[acb]:
        """Evaluate formulas at FLINT's present precision. `finer` gives integrals more digits."""
        self._known, self._digits, self.integrated = {}, _TRANSFORM_DIGITS[finer], False
        if isinstance(formulas, Steps):
            steps = without_specials(formulas)
            for symbol, expr in steps.definitions:
                self._known[symbol] = self._value(expr)
            return list(map(self._result, steps.results))
        return [
            self._result(closed.expr) if closed.terms <= _AS_WRITTEN else self._long(closed)
            for closed in formulas
        ]

    @property
    def at_equal_rates(self) -> bool:
        """Whether two exit rates that the formulas take to differ are equal here."""
        return any(self._site.point(gap) == 0 for gap in self._forms.transforms.gaps)

    def _result(self, expr: Expr) -> acb:
        return acb(float("inf")) if expr == INFINITY else self._value(expr)

    def _value(self, expr: Expr) -> acb:
        if isinstance(expr, Name | Mark):
            if expr not in self._known:
                self._known[expr] = self._symbol(expr)
            return self._known[expr]
        if isinstance(expr, Num):
            return BALLS.number(expr.value)
        if isinstance(expr, Call) and expr.function == "laplace":
            return self._transform(*expr.arguments)
        if isinstance(expr, Call) and expr.function == "rootsum":
            return self._over_roots(*expr.arguments)
        if isinstance(expr, Call) and expr.function == "at" and expr.arguments[1] == self._t:
            return ball(self._site.made_up(grammar(expr.arguments[0])))
        if isinstance(expr, Call) and expr.function in ("at", "integral"):
            return self._written_integral(expr)
        parts = list(map(self._value, tree.children(expr)))
        if isinstance(expr, Call):
            return BALLS.call(expr.function, parts)
        if isinstance(expr, Pow):
            return BALLS.power(*parts)
        return BALLS.sum(parts) if isinstance(expr, Add) else BALLS.product(parts)

    def _written_integral(self, expr: Expr) -> acb:
        from rpgt.evaluation.formula_check.written_integrals import value_and_error  # numpy is slow

        if expr not in self._floats:
            self._floats[expr] = value_and_error(expr, self._distributions, self._site.point)
        (value, error), self.integrated = self._floats[expr], True
        return ball(value, ROUGH[0], error + 1e-16)

    def _exactly(self, symbol: Expr) -> Fraction | None:
        site, letters = self._site, self._forms.letters
        if not isinstance(symbol, Name) or symbol in self._means:
            return None
        if symbol.name in site.point.values:
            return site.point.values[symbol.name]
        return {letters["s"]: site.s, letters["t"]: site.time}[symbol.name]

    def _symbol(self, symbol: Name | Mark) -> acb:
        if (value := self._exactly(symbol)) is not None:
            return ball(value)
        if isinstance(symbol, Name):
            return self._value(self._means[symbol])
        if symbol.letter == self._forms.letters["P"]:
            return ball(self._site.made_up(grammar(symbol)))
        self.integrated = True
        return ball(self._integrals[symbol], ROUGH[0])

    @cached_property
    def _integrals(self) -> Mapping[Mark, Number]:
        """The values of the integrals that have no formula."""
        formula, integrals = self._forms.transforms.formula, self._forms.integrals()
        left = {mark: integral for mark, integral in integrals.items() if formula(integral) is None}
        return by_quadrature(self._site.point, left)

    def _transform(self, name: Expr, at: Expr, order: Expr = tree.ZERO) -> acb:
        """Evaluate a derivative of g*(s). A general distribution has a definite stand-in."""
        assert isinstance(order, Num)
        distribution, m = self._by_density[name], int(order.value)
        if distribution.family.moment:
            formula = distribution.family.moment(at, m, *distribution.arguments)
            return self._value(formula) * (-1) ** m
        self.integrated = True
        s = self._value(at).real  # after a pause with a clock, it holds another transform
        middle = Fraction(s.mid().str(self._digits + 5, radius=False))
        error = 1e3 * float(s.rad()) / float(middle) if middle else 0
        if distribution.family.in_floats_only:
            from rpgt.evaluation.formula_check.written_integrals import moment_in_floats

            moment = moment_in_floats(distribution, self._site.point, float(middle), m)
            return ball(moment * (-1) ** m, ROUGH[0] + error)
        value = self._transforms(self._digits).call("laplace", [distribution, middle, order.value])
        return ball(value, 10.0 ** (4 - self._digits) + error)

    def _over_roots(self, term: Expr, s: Expr, polynomial: Expr) -> acb:
        try:
            roots = self._as_polynomial(s, polynomial).roots(
                tol=flint.arb(2) ** (-flint.ctx.prec // 2), maxprec=4 * flint.ctx.prec
            )
        except ValueError:  # they cannot be told apart at this precision
            return NO_VALUE
        total = acb(0)
        for root in roots:
            self._known[s] = root
            total += self._value(term)
        self._known.pop(s, None)
        return total

    def _as_polynomial(self, s: Expr, expr: Expr) -> acb_poly:
        """Return an expression as a polynomial in s."""
        if expr == s:
            return acb_poly([0, 1])
        if s not in tree.walk(expr):
            return acb_poly([self._value(expr)])
        if isinstance(expr, Pow) and isinstance(expr.exponent, Num):
            return self._as_polynomial(s, expr.base) ** int(expr.exponent.value)
        first, *rest = (self._as_polynomial(s, part) for part in tree.children(expr))
        for part in rest:
            first = first * part if isinstance(expr, Mul) else first + part
        return first

    def _long(self, closed: Closed) -> acb:
        powers = (self._polynomial(p, closed.variables) ** n for p, n in closed.factors)
        return BALLS.product([BALLS.number(closed.scale), *powers])

    def _polynomial(self, polynomial: Polynomial, variables: tuple[Expr, ...]) -> acb:
        """Evaluate a long polynomial. FLINT substitutes the parameters first, exactly."""
        values = enumerate(map(self._exactly, variables))
        exact = {k: rational(value) for k, value in values if value is not None}
        if len(exact) == len(variables):
            return acb(over_rationals(polynomial)(*exact.values()))
        others = {k: self._value(v) for k, v in enumerate(variables) if k not in exact}
        total = acb(0)
        for exponents, scale in over_rationals(polynomial).subs(exact).terms():
            powers = (value ** exponents[k] for k, value in others.items() if exponents[k])
            total += BALLS.product([acb(scale), *powers])
        return total
