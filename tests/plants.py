"""A plain generator for plants, which shares no code with rpgt.

Every single unit is told apart, every queue keeps its whole order, and an Erlang time is a row of
phases. It reads the dictionary of a file with [units], and solves the chain with numpy.
"""

import ast
import functools
import math
import re
from typing import NamedTuple

import numpy as np
from phases import limit
from scipy.sparse import csr_array
from scipy.sparse.linalg import expm_multiply


class Unsuitable(Exception):
    """The plant is too large for this generator, or the rules leave a choice open."""


class Single(NamedTuple):
    state: str
    runs: bool = False
    ages: tuple = ()
    """(clock, phases done) for each clock that has begun."""


class Node(NamedTuple):
    singles: tuple
    attended: tuple = ()
    """The singles under repair, in the order in which their jobs began."""
    queue: tuple = ()


@functools.cache
def _compiled(text):
    def quoted(call):
        return f"{call[1]}(*{call[2].replace(',', ' ').split()})"

    text = re.sub(r"\b(working|number|attended)\(([^)]*)\)", quoted, text)
    return compile(re.sub(r"\blambda\b", "lambda_", text), "expression", "eval")


def _value(text, names):
    return eval(_compiled(str(text)), {"min": min, "max": max}, names)  # noqa: S307


def _listed(names):
    return [names] if isinstance(names, str) else list(names)


class Unit:
    def __init__(self, keys, constants):
        self.keys, self.is_plain = keys, "states" not in keys
        self.count = _value(keys.get("count", 1), constants)
        self.running = _value(keys.get("running", self.count), constants)
        self.need = _value(keys.get("need", 1), constants)
        self.standby_for = _listed(keys.get("standby_for", ()))
        if self.is_plain:
            self.states = {"good": "up", "failed": "service" if "repair" in keys else "out"}
            arrows = {
                "good": {"failed": keys.get("fails", 0)},
                "failed": {"good": keys.get("repair", 0)},
            }
        else:
            self.states, arrows = keys["states"], keys["transitions"]
        self.exits = {
            state: {
                target: arrow if isinstance(arrow, dict) else {"rate": arrow}
                for target, arrow in arrows.get(state, {}).items()
            }
            for state in self.states
        }
        self.fails_to = keys.get("fails_to") or next(s for s in self.states if not self.works(s))

    def works(self, state):
        return self.states[state] in ("up", "reduced")

    def mentions(self, state):
        return set(re.findall(r"\w+", " ".join(str(a["rate"]) for a in self.exits[state].values())))


class Rules:
    """What may happen next in a plant. A single unit is known by its place in `Node.singles`."""

    def __init__(self, source):
        constants = source.get("constants", {})
        given = source.get("parameters", {}) | constants
        self.values = {"lambda_" if name == "lambda" else name: x for name, x in given.items()}
        self.system = source.get("system", {})
        self.units = {name: Unit(keys, constants) for name, keys in source["units"].items()}
        self.names = [name for name, unit in self.units.items() for _ in range(unit.count)]
        self.formulas, self.terms = source.get("formulas", {}), {}
        self.crews = source.get("crews", {"repairman": {}})
        if self.system.get("while_failed") == "freeze":
            self.terms = dict(self._terms(self.system.get("works", " and ".join(self.units))))
            own = {term: {"serves": names} for term, names in self.terms.items()}
            self.crews = source.get("crews", own)
        self.distributions, self.resumed = {}, set()
        for name, clock in source.get("clocks", {}).items():
            clock = clock if isinstance(clock, dict) else {"law": clock}
            self.distributions[name] = _value(clock["law"], self.values | {"erlang": dict})
            if clock.get("interrupted") == "resume":
                self.resumed.add(name)

    def _terms(self, text):
        """Each term that `and` joins, with its units."""
        node = ast.parse(text, mode="eval").body
        if isinstance(node, ast.BoolOp) and isinstance(node.op, ast.And):
            for part in node.values:
                yield from self._terms(ast.unparse(part))
        elif text in self.formulas:
            yield from self._terms(self.formulas[text])
        else:
            yield text, self._units_in(text)

    def _units_in(self, text):
        words = re.findall(r"\w+", text)
        inner = (u for word in words for u in self._units_in(self.formulas.get(word, "")))
        return [*(word for word in words if word in self.units), *inner]

    def unit(self, i):
        return self.units[self.names[i]]

    def status(self, node, i):
        return self.unit(i).states[node.singles[i].state]

    def crew(self, i):
        return next(
            name
            for name, keys in self.crews.items()
            if self.names[i] in _listed(keys.get("serves", self.units))
        )

    def rank(self, i):
        priority = _listed(self.crews[self.crew(i)].get("priority", ()))
        ranks = (k for k, equals in enumerate(priority) if self.names[i] in _listed(equals))
        return next(ranks, len(priority))

    def members(self, name):
        return [i for i, own in enumerate(self.names) if own == name]

    def working(self, node, name):
        return [i for i in self.members(name) if self.unit(i).works(node.singles[i].state)]

    def holds(self, node, name):
        return len(self.working(node, name)) >= self.units[name].need

    def wanted(self, node, name):
        others = self.units[name].standby_for
        return not others or any(self.wanted(node, o) and not self.holds(node, o) for o in others)

    def depth(self, name):
        """Standbys are called from the front of their chain to its back, and equals as listed."""
        return max((1 + self.depth(other) for other in self.units[name].standby_for), default=0)

    def free_places(self, node, name):
        places = self.units[name].running if self.wanted(node, name) else 0
        return places - sum(node.singles[i].runs for i in self.members(name))

    def scope(self, node):
        """The names that an expression may use."""

        def number(name, state):
            return sum(node.singles[i].state == state for i in self.members(name))

        def attended(name, state=None):
            return sum(
                name in (self.names[i], self.crew(i)) and state in (None, node.singles[i].state)
                for i in node.attended
            )

        names = {
            **self.values,
            **{name: self.holds(node, name) for name in self.units},
            "working": lambda name: len(self.working(node, name)),
            "number": number,
            "attended": attended,
            "atleast": lambda k, *conditions: sum(conditions) >= k,
        }
        for name, text in self.formulas.items():  # each must come after those that it uses
            names[name] = _value(text, names)
        return names

    def system_status(self, node):
        scope = self.scope(node)
        if _value(self.system.get("down", False), scope):
            return "down"
        if not _value(self.system.get("works", " and ".join(self.units)), scope):
            return "failed"
        as_new = all(self.status(node, i) == "up" for i in range(len(self.names)))
        return "up" if _value(self.system.get("full", as_new), scope) else "reduced"

    def first(self):
        node = Node(tuple(Single(next(iter(self.unit(i).states))) for i in range(len(self.names))))
        for name in self.units:
            for i in self.working(node, name)[: self.free_places(node, name)]:
                node = self._run(node, i)
        return node

    def moves(self, node):
        """(the next node, the rate, the name of the unit that sets it off)."""
        scope = self.scope(node)
        stopped = self.system_status(node) in ("failed", "down")
        wears = not stopped or self.system.get("while_failed") == "continue"
        failed = [names for term, names in self.terms.items() if not _value(term, scope)]
        for name in (name for name in self.units if all(name in names for names in failed)):
            for after, rate in self._events(node, name, scope, wears):
                if rate:
                    for settled, chance in self._call_standbys(self._stand_down(after), scope):
                        yield settled, rate * chance, name

    def _events(self, node, name, scope, wears):
        unit, working = self.units[name], self.working(node, name)
        for i in self.members(name):
            runs = node.singles[i].runs
            if (runs and wears) or i in node.attended or self.status(node, i) == "out":
                yield from self._exits(node, i, scope)
            elif wears and i in working:
                yield self._fail(node, i), _value(unit.keys.get("standby_fails", 0), scope)
        if wears and working:
            shock = _value(unit.keys.get("common_cause", 0), scope)
            yield functools.reduce(self._fail, working, node), shock

    def _exits(self, node, i, scope):
        single, unit = node.singles[i], self.unit(i)
        ages, still = dict(single.ages), scope | dict.fromkeys(self.distributions, 0)
        ending = {}
        for clock in sorted(unit.mentions(single.state) & set(self.distributions)):
            done, law = ages.get(clock, 0) + 1, self.distributions[clock]
            if done < law["shape"]:
                older = tuple(sorted((ages | {clock: done}).items()))
                yield _changed(node, i, ages=older), law["rate"]
            else:
                ending[clock] = law["rate"]
        for target, arrow in unit.exits[single.state].items():
            restart = arrow.get("restart") or ()
            afresh = set(self.distributions if restart is True else restart)
            plain = _value(arrow["rate"], still)
            yield self._transition(node, i, target, afresh), plain
            for clock, rate in ending.items():
                branch = _value(arrow["rate"], still | {clock: 1}) - plain
                yield self._transition(node, i, target, afresh | {clock}), branch * rate

    def _fail(self, node, i):
        return self._transition(node, i, self.unit(i).fails_to, set())

    def _transition(self, node, i, target, afresh):
        single, unit = node.singles[i], self.unit(i)
        kept = set() if unit.is_plain else (unit.mentions(target) | self.resumed) - afresh
        ages = tuple(age for age in single.ages if age[0] in kept)
        node = _changed(node, i, state=target, runs=False, ages=ages)
        if unit.works(target) and self.free_places(node, self.names[i]) > 0:
            node = self._run(node, i)
        if unit.states[target] == "service":
            return node if i in node.attended else self._join(node, i)
        return self._release(node, i) if i in node.attended else node

    def _run(self, node, i):
        single = node.singles[i]
        begun = dict.fromkeys(self.unit(i).mentions(single.state) & set(self.distributions), 0)
        return _changed(node, i, runs=True, ages=tuple(sorted((begun | dict(single.ages)).items())))

    def _join(self, node, i):
        keys = self.crews[self.crew(i)]
        jobs = [j for j in node.attended if self.crew(j) == self.crew(i)]
        if len(jobs) < _value(keys.get("size", 1), self.values | {"unlimited": math.inf}):
            return node._replace(attended=(*node.attended, i))
        least = max(reversed(jobs), key=self.rank, default=i)
        if keys.get("interrupt", "never") == "never" or self.rank(least) <= self.rank(i):
            return node._replace(queue=(*node.queue, i))
        if keys["interrupt"] == "restart":
            lost = self.unit(least).mentions(node.singles[least].state)
            ages = tuple(age for age in node.singles[least].ages if age[0] not in lost)
            node = _changed(node, least, ages=ages)
        return Node(node.singles, (*_without(node.attended, least), i), (least, *node.queue))

    def _release(self, node, i):
        attended = _without(node.attended, i)
        waiting = [j for j in node.queue if self.crew(j) == self.crew(i)]
        if not waiting:
            return node._replace(attended=attended)
        urgent = min(waiting, key=self.rank)
        return Node(node.singles, (*attended, urgent), _without(node.queue, urgent))

    def _stand_down(self, node):
        for i, name in enumerate(self.names):
            if node.singles[i].runs and not self.wanted(node, name):
                node = _changed(node, i, runs=False)
        return node

    def _call_standbys(self, node, scope):
        """The nodes in which the calls may end, with their chances."""
        i = self._next_called(node)
        if i is None:
            yield node, 1
            return
        starts = _value(self.unit(i).keys.get("start", 1), scope)
        for after, chance in ((self._run(node, i), starts), (self._fail(node, i), 1 - starts)):
            if chance:
                for settled, further in self._call_standbys(after, scope):
                    yield settled, chance * further

    def _next_called(self, node):
        def turn(i):
            single = node.singles[i]
            return list(self.unit(i).states).index(single.state), not single.ages

        for name in sorted(self.units, key=self.depth):
            waiting = [i for i in self.working(node, name) if not node.singles[i].runs]
            if waiting and (places := self.free_places(node, name)) > 0:
                equals = [i for i in waiting if turn(i) == min(map(turn, waiting))]
                if len(equals) > places and len({node.singles[i] for i in equals}) > 1:
                    raise Unsuitable("standbys of different ages have the same turn")
                return equals[0]
        return None


def _changed(node, i, **fields):
    singles = list(node.singles)
    singles[i] = singles[i]._replace(**fields)
    return node._replace(singles=tuple(singles))


def _without(jobs, i):
    return tuple(j for j in jobs if j != i)


class Reference:
    """The measures of a plant, and the mean of each of `means`, under the names that rpgt takes."""

    def __init__(self, source, means=(), most=2000):
        self.rules, self.means = Rules(source), means
        self.nodes, arcs = self._explore(most)
        size = len(self.nodes)
        statuses = np.array([self.rules.system_status(node) for node in self.nodes])
        self.failed, self.start = statuses == "failed", np.eye(1, size)[0]
        rates = np.zeros((size, size))
        failures = {name: np.zeros(size) for name in self.rules.units}
        for i, j, rate, name in arcs:
            rates[i, j] += rate * (i != j)
            failures[name][i] += rate * (self.failed[j] and not self.failed[i])
        self.generator = rates - np.diag(rates.sum(axis=1))
        self.until_failure = self.generator * ~self.failed[:, None]
        busy = np.array([bool(node.attended) for node in self.nodes])
        capacity = self._values(self.rules.system.get("capacity", 1))
        self.rewards = {
            "unavailability": 1 - capacity * np.isin(statuses, ("up", "reduced")),
            "reduced_fraction": statuses == "reduced",
            "busy": busy,
            "visits": ~busy * (rates @ busy),
            "failure_frequency": sum(failures.values()),
            **{f"failures({name})": rate for name, rate in failures.items()},
            **{f"mean({text})": self._values(text) for text in means},
        }

    def _explore(self, most):
        nodes, arcs = [self.rules.first()], []
        places = {nodes[0]: 0}
        for i, node in enumerate(nodes):
            for after, rate, name in self.rules.moves(node):
                if places.setdefault(after, len(nodes)) == len(nodes):
                    nodes.append(after)
                arcs.append((i, places[after], rate, name))
            if len(nodes) > most:
                raise Unsuitable(f"more than {most} nodes")
        return nodes, arcs

    def _values(self, text):
        return np.array([_value(text, self.rules.scope(node)) for node in self.nodes], float)

    def _measures(self, chances):
        return {name: chances @ reward for name, reward in self.rewards.items()}

    def steady_state(self):
        ends, times = limit(self.until_failure, self.start)
        mtsf = math.inf if ends @ ~self.failed > 1e-12 else times.sum()
        return {"mtsf": mtsf, **self._measures(limit(self.generator, self.start)[0])}

    def at(self, time):
        def chances(generator):
            return expm_multiply(csr_array(generator.T) * time, self.start)

        reliability = chances(self.until_failure) @ ~self.failed
        return {"reliability": reliability, **self._measures(chances(self.generator))}
