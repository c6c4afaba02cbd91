"""The parameters that a measure does not depend on, as its formula proves."""

from rpgt.errors import LimitError
from rpgt.expressions.tree import Expr, Mark, Name, names_in, walk
from rpgt.methods.checked_forms import CheckedForms


def absent_parameters(forms: CheckedForms, name: str) -> list[str]:
    """Those of the diagram that drop out of a measure. One that cannot be proved to is not listed.

    A slope of zero would not do: it is also that of an optimum, or of an effect too small to see.
    """
    model = forms.model
    if not model.definitions.is_timeless(name) or not (exprs := _formula(forms, name)):
        return []
    checker = forms.checker
    if any(claim.of == Name(name) for claim in (*checker.failing, *checker.unchecked)):
        return []
    if any(isinstance(node, Mark) for expr in exprs for node in walk(expr)):
        return []  # an integral with no formula may hold any parameter
    used = set(names_in(*exprs))
    if used - set(model.parameters):  # a transform or a mean hides the arguments of its law
        used |= {n for law in model.scope.clocks.values() for n in names_in(*law.arguments)}
    # Branches that add up to 1 cannot change alone, whichever of them the formula holds.
    used |= set(names_in(*(total for d in model.diagrams for total in d.unit_sums)))
    candidates = (p for p in model.parameters if p in model.diagram_parameters)
    return [parameter for parameter in candidates if parameter not in used]


def _formula(forms: CheckedForms, name: str) -> list[Expr]:
    """The closed form, in which all that can cancel has; or failing that, the steps."""
    if closed := forms.formulas([name])[name].closed:
        return [closed.expr]
    try:
        return forms.steps([name]).expressions
    except LimitError:
        return []
