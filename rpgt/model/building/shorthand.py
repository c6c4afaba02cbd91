"""The names in a user's measure that stand for more: definitions, formulas and rewards."""

from collections.abc import Callable, Collection, Sequence

from rpgt.errors import Faults, ModelError, Place, listed, suggest
from rpgt.expressions.names import canonical, tidy
from rpgt.expressions.parser import parse, parse_of_units, parse_with_rewards
from rpgt.expressions.tree import Call, Expr, Name, Text, names_in, rewrite, substitute
from rpgt.model.diagram import Diagram, variables_of
from rpgt.model.plant.tally import in_variables
from rpgt.model.scope import Scope
from rpgt.model.sections import Table, table_at


def parser_of_measures(source: Table) -> Callable[[object], Expr]:
    """Return the parser for a model's measures. Units and rewards add functions to it."""
    if "units" in source:
        return parse_of_units
    return parse_with_rewards if "rewards" in source else parse


class Shorthand:
    """Replaces the formulas, rewards and units in a user's measure by what they stand for."""

    def __init__(
        self,
        source: Table,
        scope: Scope,
        diagrams: Sequence[Diagram],
        measures: Collection[str],
        faults: Faults,
    ) -> None:
        self._parse = parser_of_measures(source)
        self._scope, self._measures = scope, measures
        self._plant, self._variables = diagrams[0].plant, set(variables_of(diagrams))
        # Their names are matched as they are spelt, as those of states are.
        self._rewards: dict[str, Expr] = {}
        for name, value in table_at(source, "rewards").items():
            with faults.at(Place.entry("reward", name)):
                self._rewards[tidy(str(name))] = parse(value)
        if "rewards" in source and (self._plant or diagrams[0].phase):
            fault = "a plant or a mission has none. Use mean(...) in [measures]."
            faults.add(Place.section("rewards"), fault)

    def written_out(self, value: object) -> Expr:
        """Return a measure in terms of parameters, other measures and calls on the variables."""
        expr = rewrite(self._parse(value), self._longhand)
        return in_variables(expr, self._plant) if self._plant else expr

    def _longhand(self, node: Expr) -> Expr | None:
        """Return what a node stands for, or None if it stays as it is."""
        if isinstance(node, Name):
            return self._name(node.name)
        if not isinstance(node, Call):
            return None
        function = node.function.rpartition(".")[2]
        if function == "reward":
            return Call("mean", (self._of_state(self._reward(node.arguments[0])),))
        if function not in ("probability", "mean"):
            return None
        only, *more = node.arguments
        if isinstance(only, Text) and not more and canonical(only.text) in self._scope.formulas:
            only = Name(canonical(only.text))
        return Call(node.function, tuple(map(self._of_state, (only, *more))))

    def _of_state(self, expr: Expr) -> Expr:
        return substitute(expr, self._scope.defined)

    def _name(self, name: str) -> Expr | None:
        """Return a name's definition, if it has one. A measure hides a formula of its name."""
        if name in self._scope.formulas:
            if name in self._measures:
                return None
            if self._variables.intersection(names_in(self._scope.defined.get(name, Name(name)))):
                raise ModelError(
                    f"{name} has a value in each state. Write probability({name}) or mean({name})."
                )
        return self._scope.defined.get(name)

    def _reward(self, name: Expr) -> Expr:
        known = f"There are {listed(self._rewards)}." if self._rewards else "The model has none."
        if not isinstance(name, Text):
            raise ModelError(f"reward(...) takes the name of a reward. {known}")
        if name.text not in self._rewards:
            choice = suggest(name.text, self._rewards, known)
            raise ModelError(f"there is no reward {name.text}.{choice}")
        return self._rewards[name.text]
