"""Choosing the checks of shared inputs for a question. A fault raises `CrossCheckError`."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from functools import partial
from weakref import WeakKeyDictionary

from rpgt.check import Check
from rpgt.engines.method import chain_of
from rpgt.engines.phase_type.expansion import CarriedMeasures
from rpgt.engines.steady_state.balance_equations import SteadyStateSolver
from rpgt.evaluation.shared_inputs import structure
from rpgt.expressions.tree import Kind, Quantity
from rpgt.model.chain import Chain
from rpgt.model.diagram import Diagram
from rpgt.model.measures import OF_MISSION, TIME, TO_FAILURE
from rpgt.model.point import Point

_STOP_AT_FAILURE = {*TO_FAILURE, *OF_MISSION, Kind.RELIABILITY, Kind.UNRELIABILITY}
_PASSED: WeakKeyDictionary[Diagram, set[Hashable]] = WeakKeyDictionary()


def require_none(faults: Iterable[str]) -> None:
    """Raise `CrossCheckError` for the first of the faults, if there is one."""
    for fault in faults:
        Check.of("shared inputs", (), None, fault, agrees=False).insist()


def _once(diagram: Diagram, piece: Hashable, faults: Callable[[], Iterator[str]]) -> None:
    """Run a check unless this piece of the diagram has passed it already."""
    if piece not in (passed := _PASSED.setdefault(diagram, set())):
        require_none(map(diagram.place, faults()))
        passed.add(piece)


def confirm_measures(point: Point, names: Sequence[str], *, states: bool = False) -> None:
    """Check all that these measures, and with `states` the states' probabilities, rest on."""
    require_none(structure.faults_of_measures(point, names))
    confirm_quantities(point, point.model.definitions.quantities(names), states=states)


def confirm_description(point: Point, names: Sequence[str]) -> None:
    """Check all that these measures rest on, where no state is listed."""
    require_none(structure.faults_of_measures(point, names))
    require_none(structure.faults_of_values(point))
    confirm_distributions(point, point.model.clocks)


def confirm_quantities(point: Point, quantities: Sequence[Quantity], *, states: bool) -> None:
    """Check the rates at a point, and the rewards and chains behind these quantities."""
    require_none(structure.faults_of_rates(point))
    model, definitions = point.model, point.model.definitions
    # The rewards of stages or of a calendar are the user's. Each has a confirmation of its own.
    while isinstance(definitions, CarriedMeasures):
        definitions = definitions.plain
    for quantity in quantities:
        if quantity.of is None:
            continue
        diagram, reward = definitions.diagrams[quantity.phase], definitions.reward(quantity)
        faults = partial(structure.faults_of_reward, point, diagram, quantity.of, reward)
        _once(diagram, quantity.of, faults)
    wanted = {(q.phase, q.kind in _STOP_AT_FAILURE) for q in quantities if q != TIME}
    wanted |= {(diagram.phase, False) for diagram in model.diagrams if states}
    for phase, stops in sorted(wanted):
        confirm_chain(point, chain_of(model.diagram(phase), point.zero, stops), stops, None)


def confirm_chain(point: Point, chain: Chain, stops: bool, starts: frozenset[int] | None) -> None:
    """Check a chain against its diagram. It `stops` at failure, and may have its own `starts`."""
    if chain.diagram.in_columns:
        from rpgt.evaluation.shared_inputs.arrays import faults_of_columns  # numpy is slow

        _once(chain.diagram, point.zero, partial(faults_of_columns, point, chain.diagram))
    else:
        faults = partial(structure.faults_of_chain, chain, point.zero, stops, starts)
        _once(chain.diagram, (point.zero, stops, starts), faults)


def confirm_distributions(point: Point, clocks: Iterable[str]) -> None:
    """Check the numerical solution's distributions of these clocks against the model's own."""
    for clock in clocks:
        from rpgt.evaluation.shared_inputs.arrays import faults_of_clock

        distribution = point.model.scope.clocks[clock]
        values = tuple(map(point, distribution.arguments))
        if not any(value.imag for value in values):
            faults = partial(faults_of_clock, point, clock)
            _once(point.model.outlines[0], (distribution, values), faults)


def confirm_periods(point: Point, solved: SteadyStateSolver) -> None:
    """Check the integrals over the periods that a linear solve has used so far."""
    for chain, totals in solved.period_totals():
        from rpgt.evaluation.shared_inputs.arrays import faults_of_totals

        periods = [chain.periods[k] for k in structure.sample(list(totals))]
        running = (clock for period in periods for each in period.running for clock in each)
        confirm_distributions(point, dict.fromkeys(running))
        for period in periods:
            faults = faults_of_totals(point, chain.diagram, period, totals[period.states[0]])
            require_none(map(chain.diagram.place, faults))
