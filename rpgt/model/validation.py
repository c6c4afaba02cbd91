"""Warnings: things that a model may have, but seldom on purpose."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from fractions import Fraction
from itertools import pairwise
from math import prod

from rpgt.errors import Code, Fault, ModelError, Reader, closest, listed, shell_word, worded
from rpgt.expressions import tree
from rpgt.expressions.names import GREEK, canonical
from rpgt.expressions.tree import Call, Name, names_in
from rpgt.model.chain import Chain
from rpgt.model.descriptions import mentioned_names
from rpgt.model.diagram import Diagram, State, variables_of
from rpgt.model.grouping import grouped
from rpgt.model.measures import Measures, measure_path
from rpgt.model.results import read_results
from rpgt.model.scope import Scope
from rpgt.model.sections import Table, table_at, tables_at
from rpgt.model.slips.maintenance import unplanned_stops, warnings_about_maintenance
from rpgt.model.slips.plant import warnings_about_plant

CONSTANT_RATES = (
    "Rates cannot vary with time: for ageing, use a clock such as weibull(shape=2, scale=5)."
)
_FAILURE = re.compile(r"(?i)fail|down|broke|dead|fault|outage|crash|lost|loss|unavail|error|stop")
_SUCCESS = re.compile(r"(?i)(sys(tem)?_?|is_?)?(up|ok|work(s|ing)|operational|available|alive)")


def warnings_about_diagrams(
    diagrams: Sequence[Diagram], scope: Scope, source: Table
) -> Iterator[str]:
    """Yield each likely slip in the diagrams, or in the plant that they were made from."""
    for name in times_in_rates(diagrams):
        yield Fault(
            f"{name} in a rate is a parameter with one fixed value, and not the time. "
            f"{CONSTANT_RATES} If a fixed value is meant, another name ends this warning.",
            ("parameters", name),
        )
    parts = list(zip(diagrams, tables_at(source, "phases") or [source], strict=True))
    for diagram, own in parts:
        yield from warnings_about_maintenance(diagram, scope, source, own)
    if plant := diagrams[0].plant:
        yield from warnings_about_plant(diagrams[0], plant, scope, source)
        return
    if not any(diagram.failed for diagram in diagrams):
        for diagram, own in parts:
            yield from map(diagram.place, _check_no_failure(diagram, scope, own))
    starts: set[int] = set()
    for diagram in diagrams:
        yield from map(diagram.place, _check_diagram(diagram, starts | set(diagram.start)))
        if not diagram.in_columns:
            yield from map(diagram.place, _check_spelling(diagram))
        starts = set(diagram.handover.values())
    for pair in pairwise(diagrams):
        yield from _check_handover(*pair)
    for diagram, own in parts:
        if "idle" not in own:
            yield from map(diagram.place, _check_idle(diagram))
    if not source.keys() & {"phases", "initial", "rules"}:
        yield from _check_start(diagrams[0])


def unused_names(
    source: Table, scope: Scope, diagrams: Sequence[Diagram], used: Collection[str]
) -> list[str]:
    """Return the parameters and clocks that nothing uses, not even a rule that never applies."""
    fired = {name for d in diagrams for each in d.kinds_of_transition for name in each.events}
    spare = [name for name in scope.defaults if name not in used]
    spare += [name for name in scope.clocks if name not in fired and name not in scope.copies]
    mentioned = set(mentioned_names(source, diagrams)) if spare else set()
    if spare:  # a price may be used by nothing but a measure that an entry of [[results]] defines
        texts = (text for entry in read_results(source) for text in entry.expressions)
        mentioned |= set(map(canonical, re.findall(r"[^\W\d]\w*", " ".join(texts))))
    return [name for name in spare if name not in mentioned]


def warnings_about_names(
    unused: Sequence[str], scope: Scope, parameters: Mapping[str, object]
) -> Iterator[str]:
    """Warn of each unused parameter or clock, and suggest the name that it may be meant for.

    Beside a general clock, a parameter may be waiting for a particular case, and is no slip.
    """
    clocks = scope.clocks
    has_cases = any(distribution.kind == "general" for distribution in clocks.values())
    valueless = [name for name, value in parameters.items() if value is None]
    for name in unused:
        kind = "clock" if name in clocks else "parameter"
        hint = f" Is {meant} a slip for it?" if (meant := closest(name, valueless)) else ""
        if hint or name in clocks or not has_cases:
            yield Fault(f"{kind} {name} is never used.{hint}", (f"{kind}s", name), code=Code.UNUSED)


def warnings_about_products(
    parameters: Mapping[str, Fraction | None],
    scope: Scope,
    diagrams: Sequence[Diagram],
    described: Collection[str],
) -> Iterator[str]:
    """Warn of a parameter, such as pθ, whose name is other names with no sign between them."""
    variables = variables_of(diagram for diagram in diagrams if not diagram.plant)
    known = {*parameters, *scope.defined, *scope.clocks, *variables}
    for name, value in parameters.items():
        is_one_letter = name.isascii() and name.partition("_")[0] in GREEK  # with its subscript
        factors = [] if name in described or is_one_letter else _factors(name, known)
        if not factors or len(set(factors)) < len(factors):
            continue
        values = [parameters.get(canonical(factor)) for factor in factors]
        is_equal = None not in values and value == prod(each or 0 for each in values)
        looks_alike = not name.isascii() or len(name) == 2
        if value is None or is_equal or looks_alike:
            product = "*".join(factors)
            remedy = f'"{name}" = "{product}" under [parameters]'
            if name not in scope.defaults or not all(canonical(f) in parameters for f in factors):
                remedy = f"{product} in its place"
            yield Fault(
                f"parameter {name} is a parameter by itself, and not the product of "
                f"{' and '.join(factors)}, so it does not change with them. For the product, "
                f"write {remedy}. If it is meant, describe it under [descriptions], or rename it.",
                ("parameters", name),
                code=Code.BAD_NAME,
            )


def _factors(name: str, known: Collection[str]) -> list[str]:
    """Return the fewest known names that spell `name` side by side, or none if none do."""
    spelt: dict[int, list[str]] = {0: []}
    for end in range(1, len(name) + 1):
        pieces = {k: name[k:end] for k in spelt if name[k:end] != name}
        ways = [[*spelt[k], piece] for k, piece in pieces.items() if canonical(piece) in known]
        if ways:
            spelt[end] = min(ways, key=len)
    return spelt.get(len(name), [])


def times_in_rates(diagrams: Sequence[Diagram]) -> list[str]:
    """Return the parameters in rates whose names suggest that they were meant for the time."""
    used = names_in(*(rate for diagram in diagrams for rate in diagram.rates))
    return [name for name in ("t", "time") if name in used]


def warnings_about_t(measures: Measures, parameters: Mapping[str, object]) -> list[str]:
    """Warn where t is a parameter in a measure that has a value at each time."""
    names = list(filter(measures.varies, measures.holding_t))
    if measures.t_is_time or not names:
        return []
    warning = (
        f"t in measure {listed(names)} is a parameter with one fixed value, and not the time. "
        f"{how_to_mean_time(parameters)} If a fixed value is meant, another name ends this warning."
    )
    return [Fault(warning, measure_path(names[0]))]


def how_to_mean_time(parameters: Mapping[str, object]) -> str:
    """Say what must change for the parameter t to become the time."""
    times = worded(command="--time", python="time=")
    if parameters.get("t") is not None:
        return f"For the time, give t no value, and give the times with {times}."
    return (
        "It is the time only if it is not under [parameters], not in the diagram, "
        "and not inside accumulated(...) or mean(...)."
    )


def _first(diagram: Diagram, states: Collection[int]) -> tuple[str, str]:
    """Return the path of the first of these states."""
    return "states", diagram.states[min(states)].name


def _check_diagram(diagram: Diagram, starts: set[int]) -> Iterator[str]:
    """Warn of states that are unreachable, absorbing but not failed, or not handed over."""
    states, unreached = range(len(diagram.states)), set()
    if not diagram.in_columns:  # rules make only the states that they reach
        unreached = set(states).difference(Chain(diagram, starts=starts).reachable)
    if unreached:
        warning = f"no path leads from the initial state to state {diagram.named(unreached)}."
        yield Fault(f"{warning} Is a transition missing?", _first(diagram, unreached))
    ignored = unreached | diagram.failed
    final = {k: loops for k, loops in diagram.dead_ends.items() if k not in ignored}
    ends = {"has no exit": [k for k in final if not final[k]]}
    if len(states) - len(unreached) > 1:  # one state alone with a loop is a renewal process
        ends["only ever returns to itself"] = [k for k in final if final[k]]
    for words, stuck in ends.items():
        if stuck:
            yield Fault(
                f"state {diagram.named(stuck)} is not failed and {words}, "
                "so the system can stay there for ever. Is a transition missing?",
                _first(diagram, stuck),
            )
    if diagram.handover and (unlisted := set(states) - ignored - set(diagram.handover)):
        yield Fault(
            f"handover does not list state {diagram.named(unlisted)}, from which the next phase "
            "starts in its own initial state.",
            ("handover",),
        )


def _check_no_failure(diagram: Diagram, scope: Scope, source: Table) -> Iterator[str]:
    """Warn of a diagram with no failed state, if something else in it looks meant for failure."""
    start = "no state is failed, so the reliability is 1 and the MTSF is infinite."
    planned = "A down state is a planned stop, and no failure."
    status = table_at(source, "status")
    if "states" in source:
        entries = tables_at(source, "states")
        meant = {k for k, e in enumerate(entries) if "fuzziness" in e}
        if down := set(unplanned_stops(diagram, scope)) - meant:
            yield Fault(
                f"state {diagram.named(down)} is down, but {start} {planned} For a failure, write "
                'the status "failed". If a planned stop is meant, give the state fuzziness = 0.',
                (*_first(diagram, down), "status"),
            )
    elif "failed" not in status and "down" in diagram.statuses:
        if diagram.clocks and not unplanned_stops(diagram, scope):
            return
        yield Fault(
            f'{start} {planned} For a failure, write failed = "{status["down"]}" under [status]. '
            "If a planned stop is meant, write failed = 0 there.",
            ("status", "down"),
        )
    elif "failed" not in status:
        labels = (str(rule.get("label")) for rule in tables_at(source, "rules"))
        from_prism = any(label.startswith("PRISM") for label in labels)
        if condition := _likely_failure(diagram, scope, any_name=from_prism):
            likely, never = (_failed_line(c, as_option=from_prism) for c in (condition, "0"))
            yield Fault(
                f"{start} If the system is failed where {condition} holds, {likely}. "
                f"If it cannot fail, {never}.",
                ("status", "failed"),
            )
        elif not (status or from_prism or source.keys() & {"measures", "rewards"}):
            yield Fault(
                f'{start} Say where the system is failed, as in failed = "n == 2" under [status]. '
                "If it cannot fail, write failed = 0 there.",
                ("status", "failed"),
            )


def _failed_line(condition: str, *, as_option: bool) -> str:
    """Return the advice to make a condition the model's `failed`."""
    if not as_option or Reader.on_page.get():
        return f'write failed = "{condition}" under [status]'
    option = worded(command=f"--failed {shell_word(condition)}", python=f'failed="{condition}"')
    return f"give {option}"


def _likely_failure(diagram: Diagram, scope: Scope, *, any_name: bool) -> str:
    """Return the named condition that looks most like failure, and is false at the start."""
    variables, found = variables_of([diagram]), []
    for name in scope.formulas:
        condition = scope.defined[name]
        is_condition = isinstance(condition, Call) and condition.function in tree.LOGIC - {"if"}
        is_condition |= isinstance(condition, Name)  # a bool of PRISM's
        if not is_condition or not variables.issuperset(names_in(condition)):
            continue
        if _SUCCESS.fullmatch(name):
            found.append((1, f"not {name}", tree.call("not", condition)))
        elif _FAILURE.search(name):  # a short name, as down, is more likely the whole system's
            found.append((0 if _FAILURE.fullmatch(name) else 2, name, condition))
        elif any_name:
            found.append((3, name, condition))
    for _, text, condition in sorted(found, key=lambda each: each[0]):
        with suppress(ModelError):  # a formula that nothing uses may be undefined in some state
            if diagram.first_where(condition) not in (None, diagram.states[0]):
                return text
    return ""


def _check_spelling(diagram: Diagram) -> Iterator[str]:
    """Warn of states whose names differ only in case."""
    for states in grouped(diagram.states, lambda state: state.name.casefold()).values():
        if len(states) > 1 and not _case_has_meaning(states):
            yield Fault(
                f"states {listed(state.name for state in states)} differ only in case, and are "
                "taken as different states. If they are one, spell it the same way throughout.",
                ("states", states[0].name),
                code=Code.BAD_NAME,
            )


def _case_has_meaning(states: Sequence[State]) -> bool:
    """Return whether states look named as in papers, with small letters for failed units."""
    names = [state.name for state in states]
    if any(n not in (n.lower(), n.upper(), n.title(), n.capitalize()) for n in names):
        return True
    return len(names[0]) <= 2 and len({state.status for state in states}) == len(states)


def _check_start(diagram: Diagram) -> Iterator[str]:
    """Warn of a start that is not up, since sorting a table's rows changes which is first."""
    (first,) = (diagram.states[k] for k in diagram.start)
    if first.status != "up" and any(state.status == "up" for state in diagram.states):
        yield Fault(
            f"the system starts in state {first.name}, which is listed first but is "
            f"{first.status}. List an up state first, or set initial.",
            ("states", first.name, "status"),
        )


def _check_idle(diagram: Diagram) -> Iterator[str]:
    """Warn if the repairman is idle by default only in a state that is not up."""
    up = {k for k in (*diagram.start, *diagram.idle) if diagram.states[k].status == "up"}
    if len(diagram.start) > 1 and up and up.isdisjoint(diagram.idle):
        yield Fault(
            f"the repairman is taken to be idle in state {diagram.named(diagram.idle)} alone, "
            "which initial names first. Name an up state first, or set idle.",
            ("initial",),
        )


def _check_handover(diagram: Diagram, following: Diagram) -> Iterator[str]:
    """Warn of a phase that shares states with the next, but has no handover."""
    sure_start = set(diagram.start) if len(diagram.start) == 1 else set()
    alive = set(range(len(diagram.states))) - diagram.failed - sure_start
    again = [k for k in alive if diagram.states[k].name in following.positions]
    if again and not diagram.handover:
        yield diagram.place(
            f"it has no handover, so state {diagram.named(again)} does not carry on into phase "
            f"{following.phase}, which starts afresh. Add a handover if it should."
        )
