"""Labels of a plant's states, written as papers write them: A(B)d*EF."""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import product
from string import digits

from rpgt.model.building.units.states import ClockCopy, PlantState, Role, SingleUnit
from rpgt.model.grouping import grouped
from rpgt.model.plant.description import Plant, Unit

_SHORT = 3


def symbols_for(names: Sequence[str]) -> list[str]:
    """Return a short symbol for each unit, with as few letters as tell the units apart."""
    capitals = [name.upper() for name in names]
    stems: dict[str, set[str]] = {}
    for name, k in product(capitals, range(1, _SHORT + 1)):
        stems.setdefault(name[:k], set()).add(name.rstrip(digits))
    symbols = [_abbreviated(name, stems) for name in capitals]
    usable = len(set(symbols)) == len(symbols) and all(s != s.lower() for s in symbols)
    return symbols if usable else [f"U{k}" for k, _ in enumerate(names, 1)]


def _abbreviated(name: str, stems: Mapping[str, set[str]]) -> str:
    """Shorten a name. `stems` has the names that begin in each way, less their last digits."""
    if len(name) <= 2:
        return name
    stem, bar, ending = name.rpartition("_")
    if bar and stem and ending:
        return stem[0] + (ending if ending.isdecimal() else ending[0])
    stem = name.rstrip(digits)
    starts = (stem[:k] for k in range(1, _SHORT + 1))
    start = next((s for s in starts if stems[s] == {stem}), stem)
    return start + name.removeprefix(stem)


def labels(
    plant: Plant, plant_states: Sequence[PlantState], names: Mapping[ClockCopy, str]
) -> list[str]:
    """Return each state's label. Queues and ages are shown only where labels would be alike."""
    letters = all(len(u.symbol) == u.count == 1 and not u.has_own_diagram for u in plant.units)
    found = [("" if letters else " ").join(_parts(plant, each)) for each in plant_states]
    for details in (partial(_order, plant), partial(_ages, names)):
        alike = grouped(range(len(found)), found.__getitem__)
        for group in (group for group in alike.values() if len(group) > 1):
            more = [details(plant_states[k]) for k in group]
            for k, text in zip(group, more, strict=True) if len(set(more)) > 1 else ():
                found[k] += f" [{text}]" if text else ""
    return found


def _parts(plant: Plant, plant_state: PlantState) -> list[str]:
    """Return the piece of a label for each group of units. A standby is in brackets."""
    numbers: Counter[tuple[int, int, int]] = Counter()
    for single, role, number in plant_state.everyone():
        numbers[single.unit, role, single.state] += number
    parts = []
    for (unit, role, state), number in sorted(numbers.items()):
        text = _written(plant.units[unit], state, number, "*" * (role == Role.ATTENDED))
        parts.append(f"({text})" if role == Role.WAITING else text)
    return parts


def _written(unit: Unit, state: int, number: int = 1, mark: str = "") -> str:
    """Return the symbol of a unit in a state: a capital if it works, else a small letter."""
    works = unit.states[state].works
    is_obvious = state == 0 or (not works and sum(not s.works for s in unit.states) == 1)
    symbol = unit.symbol if works else unit.symbol.lower()
    ending = "" if is_obvious else f":{unit.states[state].name}"
    return f"{number if number > 1 else ''}{symbol}{mark}{ending}"


def _order(plant: Plant, plant_state: PlantState) -> str:
    """Return the order of the jobs in each crew's queue, as part of a label."""

    def written(job: SingleUnit, number: int, mark: str = "") -> str:
        return _written(plant.units[job.unit], job.state, number, mark)

    lines = []
    for crew, queue in zip(plant.crews, plant_state.queues, strict=True):
        ordered = crew.interrupt != "never" and len({job[:2] for job, _ in queue.attended}) > 1
        jobs = [written(job, 1, "*") for job, n in queue.attended if ordered for _ in range(n)]
        lines.append(" ".join(jobs + [written(job, number) for job, number in queue.waiting]))
    return "; ".join(filter(None, lines))


def _ages(names: Mapping[ClockCopy, str], plant_state: PlantState) -> str:
    """Return the clocks that have an age, as part of a label. A paused one is in brackets."""
    ages = (
        f"({name})" if role in (Role.WAITING, Role.QUEUED) else name
        for single, role, _ in plant_state.everyone()
        for name in (names[single.unit, *age] for age in single.ages)
    )
    return " ".join(ages)
