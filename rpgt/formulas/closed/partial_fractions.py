"""R(t) from R*(s), by partial fractions. A cubic or higher factor gives a sum over its roots."""

from math import factorial

from rpgt.errors import LimitError, command
from rpgt.expressions.tree import HALF, ZERO, Call, Expr, Name, Num, add, call, substitute
from rpgt.formulas.closed.form import Closed, closed_forms
from rpgt.formulas.closed.rational_functions import Polynomial
from rpgt.formulas.steps import Steps, differentiated

_MOST_TERMS = 2_000


def inverted(transform: Closed, s: Name, t: Name) -> Expr:
    """Return the function of t that has this Laplace transform."""
    if s not in transform.variables or not transform.scale:
        return ZERO
    position = transform.variables.index(s)
    poles = [(p, -n) for p, n in transform.factors if n < 0 and p.degrees()[position]]
    if transform.terms > _MOST_TERMS or any(n > 1 and p.degrees()[position] > 2 for p, n in poles):
        solve = command("solve", time=True)
        raise LimitError(f"it has no useful formula in t. {solve} gives its values.")
    terms: list[Expr] = []
    for polynomial, order in poles:
        scales = _coefficients(transform, polynomial, position)
        if len(scales) == 2:
            terms += _at_pole(transform.expr, s, t, _reduced(-scales[0] / scales[1]), order)
        elif len(scales) == 3:
            terms += _at_pair(transform, polynomial, s, t, order, scales)
        else:
            factor, slope = map(transform.written, (polynomial, polynomial.derivative(position)))
            residue = _without(transform, polynomial) / slope
            terms.append(Call("rootsum", (residue * call("exp", s * t), s, factor)))
    return add(terms)


def _without(closed: Closed, polynomial: Polynomial) -> Expr:
    others = tuple((p, n) for p, n in closed.factors if p != polynomial)
    return Closed(closed.variables, closed.scale, others).expr


def _reduced(expr: Expr) -> Expr:
    return closed_forms(Steps((), (expr,)), 50 * _MOST_TERMS)[0].expr


def _coefficients(closed: Closed, polynomial: Polynomial, position: int) -> list[Expr]:
    """Return the coefficient of each power of one variable in a polynomial."""
    found = []
    for k in range(int(polynomial.degrees()[position]) + 1):
        part = polynomial.subs({position: 0})
        found.append(ZERO if part.is_zero() else closed.written(part) / factorial(k))
        polynomial = polynomial.derivative(position)
    return found


def _residues(rest: Expr, s: Name, root: Expr, order: int) -> list[Expr]:
    """Return the factor of each power of t beside exp(root·t), for `rest`/(s − root)^order."""
    steps, found = Steps((), (rest,)), []
    for k in range(order):
        value = substitute(steps.results[0], {s.name: root})
        found.append(_reduced(value / (factorial(k) * factorial(order - 1 - k))))
        steps = differentiated(steps, s.name)
    return found[::-1]


def _at_pole(whole: Expr, s: Name, t: Name, root: Expr, order: int) -> list[Expr]:
    """Return the terms in t that come from a linear factor."""
    rest = _reduced(whole * (s - root) ** order)
    return [c * t**k * call("exp", root * t) for k, c in enumerate(_residues(rest, s, root, order))]


def _at_pair(
    closed: Closed, polynomial: Polynomial, s: Name, t: Name, order: int, scales: list[Expr]
) -> list[Expr]:
    """Return the terms in t that come from a quadratic factor, whose roots are centre ± r."""
    constant, linear, lead = scales
    centre = _reduced(-linear / (lead * 2))
    square = _reduced(centre**2 - constant / lead)
    r = Name("√")
    rest = _without(closed, polynomial) / (lead * (s - centre + r)) ** order
    terms = []
    for k, residue in enumerate(_residues(rest, s, centre + r, order)):
        mirrored = substitute(residue, {r.name: -r})
        even = _in_square((residue + mirrored) / 2, r, square)
        odd = _in_square((residue - mirrored) / (r * 2), r, square)
        terms += [t**k * term for term in _pair(even, odd, centre, square, t)]
    return terms


def _in_square(expr: Expr, r: Name, square: Expr) -> Expr:
    """Return an even function of r, with r² written out."""
    closed = closed_forms(Steps((), (expr,)), 50 * _MOST_TERMS)[0]
    if r not in closed.variables or not closed.scale or not closed.factors:
        return closed.expr
    position, halves = closed.variables.index(r), []
    for sign in (1, -1):
        product = closed.factors[0][0] ** 0
        for polynomial, n in closed.factors:
            product = product * polynomial ** max(0, sign * n)
        scales = _coefficients(closed, product, position)[::2]
        halves.append(add(c * square**k for k, c in enumerate(scales)))
    return _reduced(Num(closed.scale) * halves[0] / halves[1])


def _pair(even: Expr, odd: Expr, centre: Expr, square: Expr, t: Name) -> list[Expr]:
    """Return the terms for two roots: damped waves if they are complex, and else exponentials."""
    if isinstance(square, Num) and square.value < 0:
        pace, decay = (-square) ** HALF, call("exp", centre * t)
        cosine, sine = call("cos", pace * t), call("sin", pace * t)
        return [even * decay * cosine * 2, odd * pace * decay * sine * -2]
    roots = (square**HALF * sign for sign in (1, -1))
    return [(even + odd * root) * call("exp", (centre + root) * t) for root in roots]
