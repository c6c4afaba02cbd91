"""Each φ and τ of the working, defined by its integral."""

from collections.abc import Iterator

from rpgt.errors import LimitError
from rpgt.expressions.tree import Call, Expr, Mark, Name, walk
from rpgt.formulas.forms import Forms
from rpgt.formulas.integrands import Integrands
from rpgt.formulas.kernel_table import short_forms
from rpgt.render.blocks import EQUALS, Block, Paragraph, captioned, equation, math_of, prose
from rpgt.technique.embedded_chain import Embedded
from rpgt.technique.working import Working

_MOST_INTEGRALS, _MOST_TERMS = 120, 60


def integral_blocks(forms: Forms, working: Working) -> Iterator[Block]:
    """One that is a μ is given under that name."""
    chains = {
        mark: chain
        for chain in (working.whole, working.failure_free)
        for mark in chain.kernel.integrals
        if chain is working.whole or mark not in working.whole.kernel.integrals
    }
    if not chains:
        return
    letters, t = forms.letters, Name(forms.letters["t"])
    symbols = {role: Mark(letters[role], ("i", "k")) for role in ("tau", "phi", "P")}
    text = (
        "From a regeneration in state $i$ until the next, {tau} is the mean time spent in "
        "state $k$, and {phi} the probability that a clock fires there"
    )
    paused = any(chain.kernel.integrals[mark].period.pauses for mark, chain in chains.items())
    text += " (for a pause's own clock, how often it does on average)" * paused
    if len(chains) > _MOST_INTEGRALS:
        yield prose(f"{text}. Their {len(chains):,} integrals are too many to print.", **symbols)
        return
    yield prose(f"{text}:", **symbols)
    integrals = {mark: _integral(forms, chain, mark) for mark, chain in chains.items()}
    of_whole = {integrals[mark] for mark in working.whole.kernel.integrals}
    values = short_forms(forms, list(chains), {}, _MOST_TERMS)
    for (mark, chain), value in zip(chains.items(), values, strict=True):
        name = chain.with_sojourns(mark)
        if mark.bar and value != mark and integrals[mark] in of_whole:
            continue  # stopping at failure does not change it, and no formula holds it
        # With no formula, τ itself stands in the formulas of the measures.
        left = math_of(name, EQUALS, mark) if name != mark == value else math_of(name)
        shown = equation(left, integrals[mark], None if value in (mark, integrals[mark]) else value)
        yield from captioned("The integrals", [shown] if shown.rights else [])
    pairs = zip(chains, values, strict=True)
    if any(integrals[mark] is None and value in (mark, None) for mark, value in pairs):
        yield Paragraph(
            "Those not listed have no formula that is short, and are found numerically."
        )
    if paused:
        yield Paragraph(
            "A resumed clock stands still during a pause. So these are found in its own time, in "
            "which an interruption leads at once to wherever its pause ends. The mean time of "
            "each pause is then added."
        )
    nodes = (node for each in integrals.values() if each for node in walk(each))
    if any(isinstance(node, Mark) for node in nodes):
        yield prose(
            "{P} is the probability that the exponential moves alone lead from state $i$ to "
            "state $k$ in time {t}, with no regeneration. With a cycle it is found numerically.",
            P=Call("at", (symbols["P"], t)),
            t=t,
        )


def _integral(forms: Forms, chain: Embedded, mark: Mark) -> Expr | None:
    try:
        return Integrands(forms, chain).integral(mark)
    except LimitError:  # its integrand has no formula, or a very long one
        return None
