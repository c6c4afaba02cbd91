"""The names that a model's diagrams share: constants, parameters, formulas and clocks."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fractions import Fraction

from rpgt import limits
from rpgt.errors import Code, Faults, ModelError, Place, listed, quoted
from rpgt.expressions import tree
from rpgt.expressions.names import canonical
from rpgt.expressions.parser import OF_DIAGRAM, OF_UNITS, parse, parse_of_units
from rpgt.expressions.printing import grammar
from rpgt.expressions.tree import Call, Expr, Name, Num, names_in, number, substitute
from rpgt.model.distributions.distribution import Distribution, parse_distribution
from rpgt.model.sections import Table, declared, in_dependency_order, keyed, table_at, whole_number

_MOST_NODES = 1_000_000


@dataclass(frozen=True)
class Scope:
    """The constants, parameters, formulas and clocks of a model, by canonical name."""

    constants: Mapping[str, int]
    defaults: Mapping[str, Fraction | None]
    """The parameters that stay symbols."""
    defined: Mapping[str, Expr]
    """Constants, formulas, and parameters given by an expression: all are substituted."""
    clocks: Mapping[str, Distribution]
    resumed: frozenset[str] = frozenset()
    """The clocks with pre-emptive resume, which keep their age while they are paused."""
    restart: bool = False
    """Whether a transition restarts every clock, unless it says otherwise."""
    copies: Mapping[str, str] = field(default_factory=dict)
    """The clocks that a plant adds for its single units, each with the user's that it copies."""
    formulas: Mapping[str, Expr] = field(default_factory=dict)
    """The names for expressions of the variables, as they are written."""
    large: frozenset[str] = frozenset()
    """The pieces of a plant's conditions that are too long or too deep to be written out."""
    shared: frozenset[str] = frozenset()
    """The clocks that are one for a whole plant, and run by the calendar from time 0."""

    def with_copies(self, copies: Mapping[str, str]) -> "Scope":
        """Return the scope with the copies of clocks that a plant adds."""
        distributions = {name: self.clocks[original] for name, original in copies.items()}
        return replace(self, clocks={**self.clocks, **distributions}, copies=copies)

    def original(self, clock: str) -> str:
        """Return the user's clock that a clock is a copy of, or else the clock itself."""
        return self.copies.get(clock, clock)

    def __contains__(self, name: str) -> bool:
        return name in self.defaults or name in self.defined or name in self.clocks

    def read(self, value: object, variables: Collection[str] = ()) -> Expr:
        """Parse an expression in the parameters and `variables`, and fill in definitions."""
        expr = self.filled(parse(value))
        if counts := calls_on_units(expr):
            raise ModelError(f"{counts[0]}(...) changes with the state, and cannot stand here.")
        return plain(expr, variables)

    def filled(self, expr: Expr, *, is_condition: bool = False) -> Expr:
        """Fill in the definitions. Only a plant's condition can hold a `large` one."""
        if self.large:
            _require_small(expr, self.large, is_condition)
        return substitute(expr, self.defined)

    def read_timeless(self, value: object) -> Expr:
        """Parse an expression as `read` does, and refuse one that holds a clock."""
        expr = self.read(value)
        if clocks := [name for name in names_in(expr) if name in self.clocks]:
            raise ModelError(f"the clock {clocks[0]} can stand only in a transition.")
        return expr


def plain(expr: Expr, variables: Collection[str] = ()) -> Expr:
    """Return `expr`, if it holds no measure and its conditions depend on `variables` alone."""
    for node in tree.walk(expr):
        if isinstance(node, Name) and "." in node.name:
            raise ModelError(f"{node.name} can be used only in [measures]. For a product, use *.")
        if isinstance(node, Call):
            if node.function.rpartition(".")[2] in OF_DIAGRAM:
                raise ModelError(f"{node.function}(...) can be used only in [measures].")
            if node.function == "laplace":
                raise ModelError("laplace(...) appears in results, and cannot be used in a model.")
            if node.function in tree.ROUNDINGS:
                of_variables(node, variables)
            if node.function in tree.LOGIC:
                of_variables(node.arguments[0] if node.function == "if" else node, variables)
    return expr


def calls_on_units(expr: Expr) -> list[str]:
    """Return the functions in an expression that only a plant has, such as `atleast`."""
    functions = (node.function for node in tree.walk(expr) if isinstance(node, Call))
    return [name for name in functions if name == "atleast" or name in OF_UNITS]


def parse_formula(value: object, source: Table) -> Expr:
    """Parse an entry of [formulas]. In a plant it may use `atleast`, and count units."""
    if "units" not in source:
        return parse(value)
    with suppress(ModelError):  # where a parameter is named working, working(x) stays a product
        counts = {"working", "attended"}.intersection(names_in(expr := parse(value)))
        sections = (table_at(source, key) for key in ("parameters", "constants", "formulas"))
        if not counts or counts <= {canonical(str(name)) for each in sections for name in each}:
            return expr
    return parse_of_units(value)


def of_variables(expr: Expr, variables: Collection[str]) -> Expr:
    """Return `expr`, if it depends on nothing but `variables`."""
    if others := [name for name in names_in(expr) if name not in variables]:
        known = f" The variables are {listed(variables)}." if variables else ""
        raise ModelError(
            f"{quoted(grammar(expr))} depends on {listed(others)}, but only constants and "
            f"variables can shape a diagram.{known}"
        )
    return expr


def read_scope(source: Table, faults: Faults) -> Scope:
    """Read [constants], [parameters], [formulas] and [clocks]."""
    kinds: dict[str, str] = {}
    exprs: dict[str, Expr] = {}
    distributions: dict[str, Distribution] = {}
    resumed, shared = set(), set()
    for kind in ("constant", "parameter", "formula", "clock"):
        for name, _, value in declared(source, kind + "s", faults):
            place = Place.entry(kind, name)
            if name in kinds:
                faults.add(place, f"it is also a {kinds[name]}. Rename one of them.", Code.BAD_NAME)
                continue
            kinds[name] = kind
            with faults.at(place):
                if kind == "clock":
                    distributions[name] = Distribution("general")  # stands in if it is at fault
                    distribution, resumes = _clock(value, place, faults)
                    distributions[name] = parse_distribution(distribution)
                    resumed |= {name} if resumes else set()
                    shared |= {name} if _is_shared(table_at(value), source) else set()
                elif kind == "formula":
                    exprs[name] = parse_formula(value, source)
                elif kind != "parameter" or not (value is None or value == ""):
                    exprs[name] = parse(value)
    defaults, defined, large = _resolve(exprs, kinds, faults, "units" in source)
    constants = {n: whole_number(e) for n, e in defined.items() if kinds[n] == "constant"}
    symbols = [name for name in kinds if kinds[name] == "parameter" and name not in defined]
    if not isinstance(restart := source.get("restart", False), bool):
        fault = "write true or false, without quotes. To name clocks, use a transition's."
        faults.add(Place.key("restart"), fault)
    values = {name: defaults.get(name) for name in symbols}
    formulas = {name: expr for name, expr in exprs.items() if kinds[name] == "formula"}
    clocks = distributions, frozenset(resumed), restart is True
    scope = Scope(constants, values, defined, *clocks, formulas=formulas, large=large)
    scope = replace(scope, shared=frozenset(shared))
    for name, distribution in distributions.items():
        with faults.at(Place.entry("clock", name)):
            if distribution.hazard is not None and "t" in scope:
                kind = kinds["t"]
                raise ModelError(f"in a hazard t is the age, so give the {kind} t another name.")
            distributions[name] = distribution.read_by(scope.read_timeless)
    return scope


def _clock(value: object, place: str, faults: Faults) -> tuple[object, bool]:
    """Return a clock's distribution as written, and whether it resumes after a pause."""
    if not isinstance(value, Mapping):
        return value, False
    if "law" not in keyed(value, ("law", "interrupted", "shared"), place, faults):
        raise ModelError('it has no law. Write { law = "general", interrupted = "resume" }.')
    interrupted = value.get("interrupted", "restart")
    if interrupted not in ("restart", "resume"):
        raise ModelError(f'interrupted is "restart" or "resume", not {quoted(interrupted)}.')
    return value["law"], interrupted == "resume"


def _is_shared(clock: Table, source: Table) -> bool:
    """Read a clock's key `shared`."""
    if not isinstance(shared := clock.get("shared", False), bool):
        raise ModelError(f"shared is true or false, without quotes, and not {quoted(shared)}.")
    if shared and "units" not in source:
        raise ModelError(
            "shared is for a plant of [units]. Here a clock is already one for the whole diagram. "
            "Remove shared, and to keep the calendar give the clock a transition in every state."
        )
    if shared and "interrupted" in clock:
        raise ModelError("a shared clock never stops. Remove interrupted, or shared.")
    return shared


def _resolve(
    exprs: Mapping[str, Expr], kinds: Mapping[str, str], faults: Faults, is_plant: bool
) -> tuple[dict[str, Fraction], dict[str, Expr], frozenset[str]]:
    """Return the default values, the definitions filled in, and the names of the large ones."""
    large: set[str] = set()
    defaults: dict[str, Fraction] = {}
    defined: dict[str, Expr] = {}
    order: list[str] = []
    with faults.at(""):
        order = in_dependency_order(exprs, "constants or parameters", lambda n: (f"{kinds[n]}s", n))
    sizes: dict[str, tuple[int, int]] = {}
    for name in order:
        if kinds[name] == "constant":
            defined[name] = number(1)  # stands in if the value is at fault
        with faults.at(Place.entry(kinds[name], name)):
            is_piece = is_plant and kinds[name] == "formula"
            _require_small(exprs[name], large, is_piece)
            sizes[name] = nodes, depth = _expanded_size(exprs[name], sizes)
            if nodes > _MOST_NODES or depth > 3 * limits.NESTING:
                if not (is_piece and (isinstance(exprs[name], Name) or tree.operands(exprs[name]))):
                    raise ModelError(
                        "written out, its definition is too long or too deep. Simplify it."
                    )
                large.add(name)
            expr = substitute(exprs[name], defined)  # each use shares the definition's object
            # Which names are variables is not known yet. That is checked where a formula is used.
            own = exprs[name] if is_piece and tree.operands(expr) else expr
            plain(own, names_in(own) if kinds[name] == "formula" else ())
            if isinstance(expr, Num):
                del sizes[name]
                large.discard(name)
            if kinds[name] == "constant":
                defined[name] = number(whole_number(expr))
            elif isinstance(expr, Num) and kinds[name] == "parameter":
                defaults[name] = expr.value
            else:
                defined[name] = expr
    return defaults, defined, frozenset(large)


def _require_small(expr: Expr, large: Collection[str], is_condition: bool) -> None:
    """Refuse a large piece, unless only and, or, not and atleast join it to a condition."""
    others = [expr]
    if is_condition:
        nodes = tree.distinct_nodes(expr, parts=tree.operands)
        others = [node for node in nodes if not (isinstance(node, Name) or tree.operands(node))]
    for name in (name for name in names_in(*others) if name in large):
        raise ModelError(
            f"written out, {name} is too long or too deep to stand here. Use it only in works, "
            "full or down, joined by and, or, not or atleast."
        )


def _expanded_size(expr: Expr, sizes: Mapping[str, tuple[int, int]]) -> tuple[int, int]:
    """Return the nodes and depth of `expr` with definitions written out."""
    if isinstance(expr, Name):
        return sizes.get(expr.name, (1, 0))
    parts = [_expanded_size(child, sizes) for child in tree.children(expr)]
    nodes = 1 + sum(count for count, _ in parts)
    depth = 1 + max((depth for _, depth in parts), default=0)
    return min(nodes, _MOST_NODES + 1), depth
