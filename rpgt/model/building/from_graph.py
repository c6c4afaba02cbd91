"""Models to and from networkx graphs, and from a successor function."""

from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping
from contextlib import suppress
from typing import TypeVar

import networkx as nx

from rpgt.errors import Faults, ModelError
from rpgt.expressions.names import canonical, state_name
from rpgt.expressions.parser import parse_of_units
from rpgt.expressions.printing import grammar
from rpgt.expressions.tree import Call, add, walk
from rpgt.model.building.pins import written
from rpgt.model.diagram import Diagram, Restart, Transition
from rpgt.model.plant.description import Plant
from rpgt.model.plant.tally import Tally, in_variables
from rpgt.model.scope import parse_formula
from rpgt.model.sections import Keys, Table, picked, table_at

S = TypeVar("S", bound=Hashable)
Successors = Callable[[S], Mapping[S, object] | Iterable[tuple[S, object]]]


def source_of_graph(graph: nx.DiGraph) -> dict[str, object]:
    """Return the contents of a model file that says what the graph says."""
    if not hasattr(graph, "is_directed") or not graph.is_directed():
        raise ModelError("a diagram needs a directed graph: a networkx DiGraph or MultiDiGraph.")
    faults = Faults()
    source = {key: value for key, value in graph.graph.items() if key in Keys.MODEL + Keys.DIAGRAM}
    states: dict[str, object] = {}
    for node, data in graph.nodes(data=True):
        if state_name(node) in states:
            faults.add(f"node {node!r}", "another node has the same name. Rename one of them.")
        states[state_name(node)] = picked(data, *Keys.STATE)
    transitions: dict[str, dict[str, list[Table]]] = {}
    for start, end, data in graph.edges(data=True):
        if "rate" not in data:
            faults.add(f"edge {start} → {end}", 'it has no rate. Add rate="lambda" or a number.')
        row = transitions.setdefault(state_name(start), {})
        row.setdefault(state_name(end), []).append(picked(data, "rate", "restart", "name"))
    faults.raise_any()
    return source | {"states": states, "transitions": transitions}


def source_of_successors(
    start: S, successors: Successors[S], status: Callable[[S], str], most: int
) -> tuple[dict[str, object], dict[S, str]]:
    """Return the states and transitions found from `start`, and the name given to each state."""
    names, found = {start: _name_of(start)}, [start]
    transitions: dict[str, dict[str, list[object]]] = {}
    for state in found:
        exits = successors(state)
        for target, rate in exits.items() if isinstance(exits, Mapping) else exits:
            if target not in names:
                if len(found) >= most:
                    raise ModelError(
                        f"the successor function makes more than {most:,} states, the last being "
                        f"{_name_of(target)}. Bound it, or raise max_states."
                    )
                names[target] = _name_of(target)
                found.append(target)
            transitions.setdefault(names[state], {}).setdefault(names[target], []).append(rate)
    if len(set(names.values())) < len(names):
        raise ModelError("two different states print alike. Give them distinct str() forms.")
    states = {names[s]: {"status": status(s), "variables": _variables_of(s)} for s in found}
    return {"states": states, "transitions": transitions}, names


def _variables_of(state: object) -> dict[str, int]:
    """Return the fields of a state that is a named tuple of whole numbers, or else nothing."""
    fields = state._asdict() if hasattr(state, "_asdict") else {}
    whole = all(isinstance(value, int) for value in fields.values())
    return {name: int(value) for name, value in fields.items()} if whole else {}


def _name_of(state: object) -> str:
    variables = _variables_of(state)
    return ",".join(f"{name}={value}" for name, value in variables.items()) or state_name(state)


def arrows(diagram: Diagram, clocks: Collection[str]) -> dict[tuple[int, int, Restart, str], str]:
    """Return the expression on each arrow, by source, target, restart and the name of its rule."""
    grouped: dict[tuple[int, int, Restart, str], list[Transition]] = {}
    for transition in diagram.transitions:
        name = next((event for event in transition.events if event not in clocks), "")
        key = transition.source, transition.target, transition.restart, name
        grouped.setdefault(key, []).append(transition)
    return {key: grammar(add(each.written for each in group)) for key, group in grouped.items()}


def graph_of(diagram: Diagram, settings: Table) -> nx.DiGraph:
    """Return a frozen graph that `Model.from_networkx` reads back as the same diagram."""
    edges = arrows(diagram, [canonical(name) for name in table_at(settings, "clocks")])
    parallel = len({key[:2] for key in edges}) < len(edges)
    graph = (nx.MultiDiGraph if parallel else nx.DiGraph)(**settings)
    names = diagram.names
    shares = {names[k]: grammar(share) for k, share in diagram.start.items()}
    graph.graph["initial"] = shares if len(shares) > 1 else next(iter(shares))
    graph.graph["idle"] = [names[k] for k in sorted(diagram.idle)]
    if diagram.base is not None:
        graph.graph["base"] = names[diagram.base]
    for state in diagram.states:
        graph.add_node(state.name, status=state.status, fuzziness=grammar(state.fuzziness))
        if state.label:
            graph.nodes[state.name]["label"] = state.label
        if state.pin:
            graph.nodes[state.name]["position"] = written(state.pin)
        if state.values:
            values = dict(zip(diagram.variables, state.values, strict=True))
            graph.nodes[state.name]["variables"] = values
    for (source, target, restart, name), rate in edges.items():
        clocks = list(restart) if isinstance(restart, tuple) else restart
        extras = {key: value for key, value in (("restart", clocks), ("name", name)) if value}
        graph.add_edge(names[source], names[target], rate=rate, **extras)
    return nx.freeze(graph)


def settings_for_listing(settings: Table, diagram: Diagram) -> Table:
    """Return a plant's clocks and measures as a listing of its states needs them."""
    assert diagram.plant is not None
    given = {canonical(str(name)): each for name, each in table_at(settings, "clocks").items()}
    clocks: dict[str, object] = {}
    for name in diagram.clocks:  # only those that run; the others stay as names of transitions
        clock = given[diagram.plant.copies.get(name, name)]
        clock = table_at(clock).get("law", clock)
        clocks[name] = {"law": clock, "interrupted": "resume"} if name in diagram.resumed else clock
    measures = {n: _measure(n, text, diagram) for n, text in table_at(settings, "measures").items()}
    gone = given.keys() - clocks.keys()
    described = {n: text for n, text in table_at(settings, "descriptions").items() if n not in gone}
    changed = {"clocks": clocks, "measures": measures, "descriptions": described}
    changed["formulas"] = dict(_formulas(settings, diagram.plant))
    return {key: value for key, value in {**settings, **changed}.items() if value != {}}


def _formulas(settings: Table, plant: Plant) -> Iterator[tuple[str, object]]:
    """Yield a plant's formulas in terms of variables, since a listing has no units."""
    tally = Tally(plant)
    for name, text in table_at(settings, "formulas").items():
        expr = parse_formula(text, {**settings, "units": {}})
        with suppress(ModelError):  # only a formula that nothing uses can be at fault
            translated = tally.translated(expr)
            yield name, text if translated == expr else grammar(translated)


def _measure(name: str, written: object, diagram: Diagram) -> object:
    """Return a plant's measure in terms of variables, since a listing has no units."""
    assert diagram.plant is not None
    expr = in_variables(parse_of_units(written), diagram.plant)
    functions = {node.function for node in walk(expr) if isinstance(node, Call)}
    # A listed transition has one name, and does not know its unit.
    named_twice = any(len({*each.events} - {each.clock}) > 1 for each in diagram.transitions)
    if "failures" in functions or ("frequency" in functions and named_twice):
        raise ModelError(
            f"measure {name} counts transitions by unit, which a list of states cannot do. "
            "Leave it out, or keep the model as units."
        )
    unchanged = expr == parse_of_units(written)
    return written if unchanged else grammar(expr)
