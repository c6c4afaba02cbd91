"""Mean sojourn times: μᵢ in a state, and μ′ᵢ until the next regeneration."""

from rpgt.expressions.tree import INFINITY, ONE, Expr, add
from rpgt.technique.regeneration import Kernel


def time_to_regeneration(kernel: Kernel, state: int) -> Expr:
    """Return μ′ᵢ = Σₖ τᵢₖ while a clock runs. With no clock it is μᵢ = 1/λᵢ."""
    row = kernel.rows[state]
    if state in kernel.chain.periods:
        return add(row.times.values())
    return ONE / row.exit_rate if row.weights else INFINITY


def sojourn_time(kernel: Kernel, state: int) -> Expr | None:
    """Return μᵢ = τᵢᵢ where that differs from μ′ᵢ, unless i can be entered again on the way."""
    period = kernel.chain.periods.get(state)
    if period and period.inner and all(each.target != state for each in period.inner):
        return kernel.rows[state].times[state]
    return None
