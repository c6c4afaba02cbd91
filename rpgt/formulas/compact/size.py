"""The size of a form: the number of symbols on its right-hand sides, with g*(…) as one."""

from rpgt.expressions.tree import Call, Expr, Mark, Name, children
from rpgt.formulas.steps import Steps


def is_symbol(expr: Expr) -> bool:
    return isinstance(expr, Name | Mark) or (isinstance(expr, Call) and expr.function == "laplace")


def size(form: Steps | Expr) -> int:
    if isinstance(form, Steps):
        return sum(map(size, form.expressions))
    return 1 if is_symbol(form) else sum(map(size, children(form)))
