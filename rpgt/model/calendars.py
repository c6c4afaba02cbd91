"""Fixed times that keep in step: whether a diagram keeps a calendar."""

from collections.abc import Collection, Mapping

from rpgt.expressions.tree import Expr
from rpgt.model.chain import Chain
from rpgt.model.diagram import Diagram, Transition
from rpgt.model.distributions.distribution import SHIFTED, Distribution


def keeps_calendar(
    diagram: Diagram,
    clocks: Mapping[str, Distribution],
    zero: Collection[Expr] = (),
    fixed: Collection[str] = ("deterministic",),
) -> bool:
    """Tell whether a diagram's probabilities may repeat for ever, and so have no limit.

    They have a limit if every state leads to a transition at a random time that no running clock
    of a `fixed` kind outlives, for all that follows is then shifted at random. If in doubt, True.
    """
    timed = {clock for clock in diagram.clocks if clocks[clock].kind in fixed}
    if not timed:
        return False
    chain = Chain(diagram, zero)
    # These cannot end at once, so another clock may always come first.
    late = {c for c in diagram.clocks if clocks[c].kind.startswith((SHIFTED, "uniform"))} | timed
    unsure = {k for k in chain.reachable if any(each.target != k for each in chain.exits[k])}

    def forgets(transition: Transition) -> bool:
        running = timed.intersection(chain.clocks[transition.source], chain.kept(transition))
        return transition.target not in unsure or not (running or transition.clock in timed)

    def must_forget(state: int) -> bool:
        causes = {each.clock for each in chain.exits[state] if forgets(each)}
        return bool(causes - late) or (bool(causes) and causes.issuperset(chain.clocks[state]))

    while sure := set(filter(must_forget, unsure)):
        unsure -= sure
    return bool(unsure)
