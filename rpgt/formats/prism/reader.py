"""Reads a PRISM file of type ctmc as a model of rules. Start at `read_prism`."""

import math
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import NamedTuple

from rpgt import errors, limits
from rpgt.errors import ModelError, advice, listed, located, suggest, worded
from rpgt.expressions.names import canonical
from rpgt.expressions.parser import parse
from rpgt.expressions.tree import Expr, names_in
from rpgt.formats.prism.own_exports import restored
from rpgt.formats.prism.program import Module, Program, spellings
from rpgt.formats.prism.syntax import Node, fault_at, parse_program, parts
from rpgt.formats.prism.terms import ONE, OR, PRODUCT, TRUE, Term, all_of, product_of
from rpgt.formats.toml import Source, section_in
from rpgt.model.overrides import matching
from rpgt.model.sections import table_at

Values = Mapping[str, object]
_TRUTHS = {"true": 1, "false": 0}


class _Transition(NamedTuple):
    """One branch of a command, or one from each of the modules that share an action."""

    action: str
    """Empty for a command that has none."""
    guard: Term
    rate: Term
    changes: Mapping[str, Term]
    places: tuple[Node, ...]
    """The first token of each command that takes part."""


def _transitions_of(program: Program) -> list[_Transition]:
    """Return every transition, with commands that share an action synchronised."""
    transitions: list[_Transition] = []
    shared: dict[str, dict[str, list[_Transition]]] = {}
    for module in program.modules:
        for command in parts(module.body, "command"):
            for transition in _branches(command, module, program):
                if transition.action:
                    by_module = shared.setdefault(transition.action, {})
                    by_module.setdefault(module.name, []).append(transition)
                else:
                    transitions.append(transition)
    for action, choices in shared.items():
        if (count := math.prod(map(len, choices.values()))) > limits.SYNCHRONISED:
            raise errors.LimitError(
                f"the modules can take action {action} together in {count:,} ways, and the most "
                f"is {limits.SYNCHRONISED:,}. Merge commands with (condition ? a : b)."
            )
        transitions += map(_synchronised, product(*choices.values()))
    return transitions


def _action_of(node: Node) -> str:
    return str(node.children[1] or "")


def _branches(command: Node, module: Module, program: Program) -> Iterator[_Transition]:
    """Yield a transition for each branch of a command."""
    head, condition, *branches = command.children
    action, guard = module.renamed(_action_of(head)), program.read(condition, "bool", module)
    for branch in branches:
        rate, update = ONE, branch
        if branch.data == "branch":
            rate, update = program.read(branch.children[0], "double", module), branch.children[1]
        changes = _changes(update, module, program)
        yield _Transition(action, guard, rate, changes, (head.children[0],))


def _changes(update: Node, module: Module, program: Program) -> dict[str, Term]:
    """Return the new value of each variable that an update assigns."""
    changes = {}
    for token, value in (assignment.children for assignment in update.children):
        name = module.renamed(token)
        if (variable := program.variables.get(name)) is None:
            choice = suggest(name, program.variables, "Declare it as one.")
            raise fault_at(token, f"it updates {name}, which is not a variable.{choice}")
        if variable.module.name not in ("", module.name):
            fault = f"module {module.name} updates {name}, which belongs to {variable.module.name}."
            raise fault_at(token, f"{fault} Make it global, or synchronise on an action.")
        if name in changes:
            raise fault_at(token, f"it updates {name} twice. Keep one of the two.")
        changes[name] = program.read(value, variable.type, module)
    return changes


def _synchronised(transitions: Sequence[_Transition]) -> _Transition:
    changes: dict[str, Term] = {}
    for transition in transitions:
        for name in changes.keys() & transition.changes.keys():
            fault = f"two modules update the global {name} in action {transition.action}."
            raise fault_at(transition.places[0], f"{fault} Leave it to one of them.")
        changes |= transition.changes
    guard, rate = all_of(t.guard for t in transitions), product_of(t.rate for t in transitions)
    places = tuple(transition.places[0] for transition in transitions)
    return _Transition(transitions[0].action, guard, rate, changes, places)


def read_prism(text: str, origin: str, values: Values, failed: str | None) -> tuple[Source, Values]:
    """Return the source, with the values that shape its diagram, and the values left to set."""
    text = re.sub(r"\r\n?", "\n", text)
    try:
        reader = _Reader(Program(parse_program(text)))
        source = reader.source(failed)
        left = reader.fill_in(source, values)
    except ModelError as error:
        raise ModelError(*(located(origin, fault) for fault in error.faults)) from None
    except RecursionError:
        fault = "an expression is nested too deeply. Simplify it."
        raise ModelError(located(origin, fault)) from None
    _require_values(reader.unset(source), origin)
    for note in reader.notes:
        warnings.warn(located(origin, note), errors.ModelWarning, stacklevel=4)
    return restored(source, text, keep_failed=failed is None), left


class _Reader:
    def __init__(self, program: Program) -> None:
        self._program, self._spelt = program, program.spelt
        self.notes = list(_respelt(program.spelt, "name"))

    def source(self, failed: str | None) -> Source:
        program = self._program
        if not program.variables:
            raise ModelError("it has no variables, and so no states. Declare some in a module.")
        source: Source = {"constants": {}, "parameters": {}, "formulas": {}}
        source |= {"variables": {}, "ranges": {}, "status": {}}
        formulas = section_in(source, "formulas")
        for name, node in program.formulas.items():
            formulas[self._spelt[name]] = _value(program.read(node))
        labels = {name: self._add_label(name, formulas) for name in program.labels}
        self._add_variables(source)
        transitions = _transitions_of(program)
        source |= {"rules": list(self._rules(transitions)), "rewards": self._rewards(transitions)}
        self._add_constants(source)  # last, when it is known which of them shape the diagram
        if failed is not None:
            section_in(source, "status")["failed"] = _checked_condition(failed, source)
        elif "failed" in labels:
            section_in(source, "status")["failed"] = labels["failed"]
        return {key: part for key, part in source.items() if part or key == "rewards"}

    def _add_label(self, name: str, formulas: Source) -> str:
        """Add a label to the formulas and return its name, which is changed if it is taken."""
        program, spelt = self._program, self._spelt[name]
        term = program.read(program.labels[name], "bool")
        if name in {*program.constants, *program.variables, *program.formulas}:
            if _longhand(term.text, formulas) == _longhand(spelt, formulas):
                return spelt
            taken = {canonical(other) for other in (*self._spelt.values(), *formulas)}
            spelt = f"{name}_label"
            while canonical(spelt) in taken:
                spelt += "_"
            self.notes.append(f'the label "{name}" is {spelt} here, as {name} is something else.')
        formulas[spelt] = _value(term)
        return spelt

    def _add_variables(self, source: Source) -> None:
        for name, variable in self._program.variables.items():
            _, span, first = variable.declaration.children
            start: str | int = 0
            if span.data == "span":
                low, high = (self._program.fixed(n, "int", variable.module) for n in span.children)
                section_in(source, "ranges")[self._spelt[name]] = f"{low.text} .. {high.text}"
                start = _value(low)
            if first is not None:
                start = _value(self._program.fixed(first, variable.type, variable.module))
            section_in(source, "variables")[self._spelt[name]] = start

    def _rules(self, transitions: Sequence[_Transition]) -> Iterator[Source]:
        actions = spellings((t.action for t in transitions if t.action), lambda name: False)
        self.notes += _respelt(actions, "action")
        for transition in transitions:
            lines = list(dict.fromkeys(place.line for place in transition.places))
            rule: Source = {"name": actions[transition.action]} if transition.action else {}
            rule["label"] = f"PRISM line{'s' * (len(lines) > 1)} {listed(lines)}"
            rule |= {} if transition.guard == TRUE else {"when": transition.guard.text}
            changes = {self._spelt[name]: _value(term) for name, term in transition.changes.items()}
            yield rule | {"set": changes, "rate": _value(transition.rate)}

    def _rewards(self, transitions: Sequence[_Transition]) -> dict[str, str]:
        """Return what each reward structure earns per unit of time, by its name or its number."""
        rewards = {}
        for count, structure in enumerate(parts(self._program.tree, "rewards"), 1):
            word, title, *items = structure.children
            if (name := title[1:-1] if title else str(count)) in rewards:
                raise fault_at(word, f"two reward structures are named {name}. Rename one.")
            earned = (text for item in items for text in self._earnings(item, transitions))
            rewards[name] = " + ".join(earned) or "0"
        return rewards

    def _earnings(self, item: Node, transitions: Sequence[_Transition]) -> Iterator[str]:
        """Yield a reward item's rates. A transition earns even if it changes nothing."""
        head, condition, value = item.children
        guard, amount = self._program.read(condition, "bool"), self._program.read(value, "double")
        if head is None:
            yield _where(guard, amount)
            return
        chosen = [transition for transition in transitions if transition.action == _action_of(head)]
        if not chosen and _action_of(head):
            choice = suggest(_action_of(head), {t.action for t in transitions}, "Remove the line.")
            raise fault_at(head, f"no command has the action {_action_of(head)}.{choice}")
        for transition in chosen:
            yield _where(all_of([transition.guard, guard]), product_of([amount, transition.rate]))

    def _add_constants(self, source: Source) -> None:
        program = self._program
        values = {
            name: "" if value is None else _value(program.fixed(value, kind))
            for name, (_, kind, value) in program.constants.items()
        }
        for name, constant in program.constants.items():
            of_double = "formulas" if name in program.tested else "parameters"
            section = of_double if constant.type == "double" else "constants"
            section_in(source, section)[self._spelt[name]] = values[name]

    def fill_in(self, source: Source, values: Values) -> Values:
        """Put in the values that shape the diagram, and return those still to be set."""
        constants = {canonical(self._spelt[n]): each for n, each in self._program.constants.items()}
        shaping = [section_in(source, key) for key in ("constants", "formulas") if key in source]
        holders = {canonical(name): holder for holder in shaping for name in holder}
        left = {}
        for given, value in values.items():
            key = self._spelt[given] if given in self._program.constants else given
            names = _matches(key, list(constants))
            if names and all(constants[name].type == "bool" for name in names):
                value = _TRUTHS.get(str(value).lower(), value)
            for name in (name for name in names if name in holders):
                holders[name][self._spelt[constants[name].name]] = value
            if not names or not all(name in holders for name in names):
                left[key] = value
        return left

    def unset(self, source: Source) -> list[Node]:
        """Return the names of the constants that shape the diagram and still have no value."""
        shaping = {**table_at(source, "constants"), **table_at(source, "formulas")}
        names = (constant.name for constant in self._program.constants.values())
        return [name for name in names if shaping.get(self._spelt[name]) == ""]


def _require_values(unset: Sequence[Node], origin: str) -> None:
    faults = []
    for name in unset:
        how = worded(command=f"--set {name}=VALUE", python=f"values={{'{name}': VALUE}}")
        remedy = advice(f"with {how}", page="in that file, and open it again")
        fault = f"the constant {name} has no value. Give it one {remedy}."
        faults.append(located(origin, f"line {name.line}", fault))
    if faults:
        error = errors.UnsetError(*faults)
        error.names = tuple(map(str, unset))
        raise error


def _matches(pattern: str, names: Sequence[str]) -> list[str]:
    try:
        return matching(str(pattern), names)
    except ModelError:  # `Model.set` will say what is wrong
        return []


def _value(term: Term) -> str | int:
    return int(term.text) if term.text.isdigit() and len(term.text) < 16 else term.text


def _where(guard: Term, amount: Term) -> str:
    if guard == TRUE:
        return amount.within(PRODUCT)
    return f"({amount.within(OR)} if {guard.within(OR)} else 0)"


def _longhand(text: str, formulas: Values) -> Expr:
    """Parse a condition, or its definition if it is the name of a formula."""
    return parse(formulas.get(text, text))


def _respelt(spelt: Mapping[str, str], what: str) -> Iterator[str]:
    for name, ours in spelt.items():
        if name != ours:
            yield f"the {what} {name} is {ours} here, since rpgt would take it for something else."


def _checked_condition(condition: str, source: Source) -> str:
    sections = ("variables", "formulas", "constants", "parameters")
    known = [name for section in sections for name in table_at(source, section)]
    faults = errors.Faults()
    with faults.at(worded(command="--failed", python="failed=")):
        for name in set(names_in(parse(condition))).difference(map(canonical, known)):
            choice = suggest(name, known, f"There are {listed(known, 30)}.")
            if name in _TRUTHS:
                choice = " For a bool b, write b or not b."
            raise ModelError(f"no variable, formula, label or constant is named {name}.{choice}")
    faults.raise_any()
    return condition
