"""The two checks that a paper makes of its kernel: Σⱼ pᵢⱼ = 1 and Σⱼ mᵢⱼ = μ′ᵢ."""

from dataclasses import replace

from rpgt.expressions.tree import ONE, Expr, sum_of
from rpgt.formulas.claims import SUM_OF_CHANCES, SUM_OF_MEANS, Claim
from rpgt.formulas.classical.recursions import Equality
from rpgt.formulas.forms import Forms
from rpgt.technique.embedded_chain import Embedded


def verified_sums(forms: Forms, chain: Embedded) -> tuple[list[Equality], list[Equality]]:
    """The sums of the p's and those of the m's, for each regenerative state that is ever left."""
    chances: list[Equality] = []
    means: list[Equality] = []
    claimed: dict[Claim, Expr] = {}
    periods = chain.kernel.chain.periods
    for state, row in chain.kernel.rows.items():
        if marks := [p for target in row.weights for p in chain.ways[state, target]]:
            period = chain.period(state)
            chances.append((sum_of(marks), ONE))
            claimed |= {Claim(SUM_OF_CHANCES, period): sum_of(marks)}
            if state not in periods or periods[state].is_plain:  # else the m's are not worked out
                means.append(
                    (sum_of([replace(p, letter=forms.letters["m"]) for p in marks]), period)
                )
                claimed |= {Claim(SUM_OF_MEANS, period): period}
    forms.confirm(list(claimed), forms.leading_to(claimed.values(), chain.definitions))
    return chances, means
