"""A fixed time."""

from rpgt.aliases import Array
from rpgt.expressions.tree import Expr, call
from rpgt.model.laws.complex_step import before
from rpgt.model.laws.family import POSITIVE, Family, Shape


def moment(s: Expr, m: int, value: Expr) -> Expr:
    return value**m * call("exp", -(s * value))


def _on_arrays(value: Array) -> Shape:
    return Shape(None, lambda t: before(t, value).astype(float), (value,), bounded=True)


FAMILY = Family({"value": POSITIVE}, lambda value: value, moment, _on_arrays)
