"""The parameters that a measure does not depend on, as its formula proves."""

from rpgt.expressions.tree import Expr, Mark, Name, names_in, walk
from rpgt.formulas.steps import Steps
from rpgt.methods.checked_forms import CheckedForms

_MOST_SYMBOLS = 200


def absent_parameters(forms: CheckedForms, name: str) -> list[str]:
    """Those of the diagram that drop out of a measure. One that cannot be proved to is not listed.

    A slope of zero would not do: it is also that of an optimum, or of an effect too small to see.
    """
    model = forms.model
    if not model.definitions.is_timeless(name) or (steps := _formula(forms, name)) is None:
        return []
    checker = forms.checker
    if any(claim.of == Name(name) for claim in (*checker.failing, *checker.unchecked)):
        return []
    nodes = (node for expr in steps.expressions for node in walk(expr))
    free: set[Expr] = {node for node in nodes if isinstance(node, Name | Mark)}
    free -= set(dict(steps.definitions))
    used = {leaf.name for leaf in free if isinstance(leaf, Name)}
    if len(used) < len(free) or used & set(model.measures):
        return []  # an integral with no formula, or another measure, may hold any parameter
    if used - set(model.parameters):  # a transform or a mean hides the arguments of its law
        used |= {n for law in model.scope.clocks.values() for n in names_in(*law.arguments)}
    # Branches that add up to 1 cannot change alone, whichever of them the formula holds.
    used |= set(names_in(*(total for d in model.diagrams for total in d.unit_sums)))
    candidates = (p for p in model.parameters if p in model.diagram_parameters)
    return [parameter for parameter in candidates if parameter not in used]


def _formula(forms: CheckedForms, name: str) -> Steps | None:
    """The closed form, in which all that can cancel has; or else the compact form, or the steps."""
    if closed := forms.formulas([name])[name].closed:
        return Steps((), (closed.expr,))
    if forms.readable([name], _MOST_SYMBOLS):
        return forms.shortest([name])
    return forms.steps([name]) if forms.has_steps(name) else None
