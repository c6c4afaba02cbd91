"""What a PRISM file declares: its constants, formulas and variables, and modules by renaming."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple

from rpgt.errors import listed, suggest
from rpgt.expressions.names import KEYWORDS, NOT_NUMBERS, canonical
from rpgt.formats.prism.syntax import Node, fault_at, parts
from rpgt.formats.prism.terms import ATOM, COMPARISON, Term, Translator
from rpgt.model.measures import BUILT_IN
from rpgt.model.sections import Keys

_LONGEST_FORMULA = 1_000_000
_TYPES = {"rate": "double", "prob": "double"}


def spellings(names: Iterable[str], is_barred: Callable[[str], bool]) -> dict[str, str]:
    """Map each PRISM name to itself, or with _ after it if rpgt would take it for another.

    Of names that we would merge, such as x1 and x_1, all are changed. A condition that uses one as
    the file has it is then refused, and does not silently mean the other.
    """
    found = {name: name for name in names}
    taken = Counter(map(canonical, found))
    for name in found:
        if taken[canonical(name)] > 1 or _is_word(name) or is_barred(name):
            while canonical(found[name]) in taken:
                found[name] += "_"
            taken[canonical(found[name])] = 1
    return found


def _is_word(name: str) -> bool:
    return name in KEYWORDS or name.lower() in NOT_NUMBERS


class Module(NamedTuple):
    """A PRISM module. A copy has the original's `body`, and a `renaming`."""

    name: str
    body: Node
    renaming: Mapping[str, str]

    def renamed(self, name: str) -> str:
        return self.renaming.get(name, str(name))


OUTSIDE = Module("", None, {})


class Constant(NamedTuple):
    """A declared constant. Its `value` is None if the file leaves it open."""

    name: Node
    type: str
    value: Node


class Variable(NamedTuple):
    """A declared variable, with the module that owns it."""

    declaration: Node
    module: Module
    """`OUTSIDE` for a global one."""

    @property
    def type(self) -> str:
        return "bool" if self.declaration.children[1].children[0] == "bool" else "int"


class Program:
    """The declarations of a parsed PRISM file, by which its expressions are translated."""

    def __init__(self, tree: Node) -> None:
        self.tree = tree
        self.constants: dict[str, Constant] = {}
        self.formulas: dict[str, Node] = {}
        self.variables: dict[str, Variable] = {}
        self.modules = list(_modules(tree))
        self._declare()
        self.labels = _labels(tree)
        self._mentions = Counter(tree.scan_values(lambda value: value in ("idle", "base")))
        names = [*self.constants, *self.formulas, *self.variables, *self.labels]
        self.spelt = spellings(names, self._is_barred)
        self.tested: set[str] = set()
        """The names that anything read so far compares or rounds."""
        self._definitions: dict[tuple[str, str], Term | None] = {}

    def read(self, node: Node, wanted: str = "", module: Module = OUTSIDE) -> Term:
        """Translate an expression of the `wanted` type, as it stands in a module."""
        term = Translator(lambda name: self._named(name, module))(node, wanted)
        self.tested |= term.tests
        return term

    def fixed(self, node: Node, wanted: str, module: Module = OUTSIDE) -> Term:
        """Translate an expression that must be the same in every state."""
        term = self.read(node, wanted, module)
        if varying := sorted(term.uses & self.variables.keys()):
            raise fault_at(node, f"only constants can stand here, and not {listed(varying)}.")
        return term

    def _declare(self) -> None:
        for node in parts(self.tree, "constant"):
            typed, name, value = node.children
            kind = str(typed.children[0]) if typed else "int"
            self.constants[self._new(name, name)] = Constant(name, _TYPES.get(kind, kind), value)
        for name, value in (node.children for node in parts(self.tree, "formula")):
            self.formulas[self._new(name, name)] = value
        declared = [(node.children[0], OUTSIDE) for node in parts(self.tree, "shared")]
        declared += [(node, each) for each in self.modules for node in parts(each.body, "variable")]
        for node, module in declared:
            name = self._new(module.renamed(node.children[0]), module.name or node)
            self.variables[name] = Variable(node, module)
        for module in self.modules:
            for name in self.formulas.keys() & {*module.renaming, *module.renaming.values()}:
                fault = f"the formula {name} cannot be in a renaming. Rename what it is made of."
                raise fault_at(module.name, fault)

    def _new(self, name: str, place: Node) -> str:
        if name in self.constants or name in self.formulas or name in self.variables:
            raise fault_at(place, f"the name {name} is declared twice. Rename one of the two.")
        if name in ("true", "false"):
            raise fault_at(place, f"{name} is a word of the language. Choose another name.")
        return str(name)

    def _is_barred(self, name: str) -> bool:
        """Whether a model file could not have this name, or would take it for a misplaced key."""
        if name in ("idle", "base"):
            return name in {*self.constants, *self.variables} and self._mentions[name] < 2
        return name in Keys.SCALAR or (name in BUILT_IN and name in self.constants)

    def _named(self, token: Node, module: Module) -> Term:
        name = module.renamed(token)
        if name in self.variables:
            return Term(self.spelt[name], ATOM, self.variables[name].type, frozenset({name}))
        if name in self.constants:
            return self._constant(self.constants[name])
        if name in self.formulas:
            term = self._definition(token, OUTSIDE)
            if term.uses.isdisjoint(module.renaming):
                return term._replace(text=self.spelt[name], rank=ATOM)
            return self._definition(token, module)  # PRISM writes formulas out, and then renames
        known = [*self.constants, *self.formulas, *self.variables]
        where = f" in module {module.name}" if module.renaming else ""
        remedy = suggest(name, known, "Declare it.")
        raise fault_at(token, f"{name}{where} is not declared.{remedy}")

    def _constant(self, constant: Constant) -> Term:
        """Translate the use of a constant into its name, with all that its value rests on."""
        name, kind, value = constant
        uses = self._definition(name, OUTSIDE).uses if value is not None else frozenset()
        term = Term(self.spelt[name], ATOM, kind, uses | {str(name)})
        # It may be set to any number, but must compare as 0 or 1.
        return term._replace(text=f"{term.text} != 0", rank=COMPARISON) if kind == "bool" else term

    def _definition(self, name: Node, module: Module) -> Term:
        """Translate a constant's or formula's definition once, and refuse a circular one."""
        key = str(name), module.name
        if key not in self._definitions:
            self._definitions[key] = None
            if constant := self.constants.get(name):
                self._definitions[key] = self.fixed(constant.value, constant.type)
            else:
                self._definitions[key] = self.read(self.formulas[name], "", module)
        if (term := self._definitions[key]) is None:
            raise fault_at(name, f"{name} is defined in terms of itself. Break the circle.")
        if module.renaming and len(term.text) > _LONGEST_FORMULA:
            raise fault_at(name, f"written out, the formula {name} is too long. Simplify it.")
        return term


def _labels(tree: Node) -> dict[str, Node]:
    labels = {}
    for title, value in (node.children for node in parts(tree, "label")):
        if not ((name := title[1:-1]).isidentifier() and name.isascii()):
            raise fault_at(title, f"{title} cannot name a label. Use only letters, digits and _.")
        if name in labels:
            raise fault_at(title, f"the label {title} is given twice. Keep one of them.")
        labels[name] = value
    return labels


def _modules(tree: Node) -> Iterator[Module]:
    nodes: dict[str, Node] = {}
    for node in (node for node in tree.children if node.data in ("module", "copy")):
        if (name := node.children[0]) in nodes:
            raise fault_at(name, f"two modules are named {name}. Rename one of them.")
        nodes[name] = node
    return (_module(node, nodes) for node in nodes.values())


def _module(node: Node, nodes: Mapping[str, Node], copies: tuple[str, ...] = ()) -> Module:
    """Return a module as a body and its renaming. `copies` are the modules waiting for this one."""
    if node.data == "module":
        return Module(node.children[0], node, {})
    name, original, *pairs = node.children
    if original not in nodes:
        choice = suggest(original, nodes, f"Copy one of {listed(n for n in nodes if n != name)}.")
        raise fault_at(original, f"there is no module {original}.{choice}")
    if name in copies:
        raise fault_at(name, f"module {name} is a copy of itself. Write one module out in full.")
    base = _module(nodes[original], nodes, (*copies, name))
    renaming: dict[str, str] = {}
    for old, new in (pair.children for pair in pairs):
        if old in renaming:
            raise fault_at(old, f"{old} is renamed twice. Keep one of the two.")
        renaming[str(old)] = str(new)
    own = (base.renamed(variable.children[0]) for variable in parts(base.body, "variable"))
    if kept := [variable for variable in own if variable not in renaming]:
        raise fault_at(name, f"module {name} must rename the variable {listed(kept)} too.")
    twice = {old: renaming.get(new, new) for old, new in base.renaming.items()}
    return Module(name, base.body, renaming | twice)
