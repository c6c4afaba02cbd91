"""The subsystems of a plant with while_failed = "freeze", and the check that nothing ties two."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from rpgt.errors import ModelError, listed
from rpgt.expressions.tree import ZERO, Num, names_in
from rpgt.model.plant.description import SHOCKS, Crew, Plant, Subsystem, terms_in_series
from rpgt.model.plant.tally import Tally
from rpgt.model.scope import Scope

_OR_SUSPEND = 'Or write while_failed = "suspend", under which all repairs go on.'


def with_subsystems(plant: Plant, scope: Scope, *, has_crews: bool) -> Plant:
    """Return the plant with its subsystems. Unless it `has_crews`, each gets one repairman."""
    tally, subsystems, owners = Tally(plant), list[Subsystem](), dict[int, int]()
    for term in terms_in_series(plant.works):
        if isinstance(term, Num):
            continue
        for u in (units := tally.units_in(term)):
            if owners.setdefault(u, len(subsystems)) != len(subsystems):
                raise _refusal(f"{plant.units[u].name} is in two of them. Name it in one only.")
        subsystems.append(Subsystem(tuple(units), term))
    if len(subsystems) < 2:
        raise _refusal('there are not two such terms. Write works as in "A and (B or C)".')
    if spare := [unit.name for u, unit in enumerate(plant.units) if u not in owners]:
        raise _refusal(
            f"none of them names {listed(spare)}. For a unit that never stops the system, add a "
            f"term that always holds, such as working({spare[0]}) >= 0."
        )
    crews = plant.crews if has_crews else tuple(_own_repairmen(plant, subsystems))
    plant = replace(plant, subsystems=tuple(subsystems), crews=crews)
    for tie in _ties(plant, Tally(plant), scope, owners):
        raise _refusal(tie)
    return plant


def _refusal(fault: str) -> ModelError:
    meaning = 'under "freeze", the terms that works joins by and are separate subsystems'
    return ModelError(f"{meaning}. But {fault} {_OR_SUSPEND}")


def _own_repairmen(plant: Plant, subsystems: Sequence[Subsystem]) -> Iterator[Crew]:
    """Yield a crew of one for each subsystem that needs it."""
    for number, subsystem in enumerate(subsystems, 1):
        if ranks := {u: 0 for u in subsystem.units if plant.units[u].needs_crew}:
            yield Crew(f"repairman_{number}", 1, ranks, "never", frozenset())


def _ties(plant: Plant, tally: Tally, scope: Scope, owners: Mapping[int, int]) -> Iterator[str]:
    """Yield in words, with its remedy, each thing that two subsystems share."""
    units = plant.units
    if plant.down != ZERO:
        yield "down stops the whole plant, and belongs to none of them. Remove it."
    for crew in filter(plant.runs_short, plant.crews):
        served = {owners[u]: units[u].name for u in crew.ranks if units[u].count}
        if crew.size and len(served) > 1:
            yield (
                f"the crew {crew.name} serves several of them, through {listed(served.values())}. "
                'Give each its own crew, or give this one size = "unlimited".'
            )
    for u, unit in enumerate(units):
        for main in (units[v].name for v in unit.standby_for if owners[v] != owners[u]):
            yield (
                f"{unit.name} is a standby for {main}, which is in another. "
                f"Put both in one term, as in ({main} or {unit.name})."
            )
        rates = [*(each.rate for each in unit.transitions), *(getattr(unit, k) for k in SHOCKS)]
        for other in (units[v].name for v in tally.units_in(*rates) if owners[v] != owners[u]):
            yield f"{unit.name} counts {other}, which is in another. Take that out of its rates."
        for clock in (name for name in names_in(*rates) if name in scope.shared):
            yield f"the shared clock {clock} cannot stand still with one of them. Do not share it."
