"""Translates PRISM's expressions into rpgt's grammar, with the types that PRISM gives them."""

from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from typing import NamedTuple

from rpgt.errors import listed, quoted, suggest
from rpgt.formats.prism.syntax import Node, fault_at

CHOICE, OR, AND, NOT, COMPARISON, SUM, PRODUCT, SIGNED, ATOM = range(9)
_ARITY = {"floor": 1, "ceil": 1, "round": 1, "pow": 2, "mod": 2, "log": 2, "min": 0, "max": 0}
_WANTED = {"bool": "true or false", "int": "an int", "double": "a number"}
_REMEDIES = {
    ("double", "int"): "In PRISM / always gives a double. Use floor(...) or ceil(...).",
    ("bool", "int"): "Write (condition ? 1 : 0).",
    ("bool", "double"): "Write (condition ? 1 : 0).",
}


class Term(NamedTuple):
    """A translated expression. Its `rank` is the precedence of its outermost operator."""

    text: str
    rank: int
    type: str
    """bool, int or double. In our grammar true is 1 and false is 0."""
    uses: frozenset[str] = frozenset()
    """The constants and variables that its value rests on, however indirectly."""
    tests: frozenset[str] = frozenset()
    """Those of them that it compares or rounds. They cannot stay symbols."""

    def within(self, rank: int) -> str:
        """Return the text, in brackets if it binds less tightly than `rank`."""
        return self.text if self.rank >= rank else f"({self.text})"


TRUE, FALSE, ONE = Term("1", ATOM, "bool"), Term("0", ATOM, "bool"), Term("1", ATOM, "int")


def made_of(terms: Sequence[Term], text: str, rank: int, kind: str = "") -> Term:
    """Return a term made from others. Unless its type is given, it is the widest of theirs."""
    kind = kind or next(k for k in ("double", "int", "bool") if any(t.type == k for t in terms))
    uses = frozenset().union(*(term.uses for term in terms))
    tests = frozenset().union(*(term.tests for term in terms)) if kind == "double" else uses
    return Term(text, rank, kind, uses, tests)


def all_of(conditions: Iterable[Term]) -> Term:
    """Return the conjunction of some conditions."""
    return _joined([each for each in conditions if each != TRUE] or [TRUE], " and ", AND)


def product_of(factors: Iterable[Term]) -> Term:
    """Return the product of some terms, leaving out any 1."""
    return _joined([each for each in factors if each != ONE] or [ONE], "*", PRODUCT)


def _joined(terms: Sequence[Term], sign: str, rank: int) -> Term:
    if len(terms) == 1:
        return terms[0]
    return made_of(terms, sign.join(term.within(rank) for term in terms), rank)


def _negated(term: Term) -> Term:
    return made_of([term], f"not {term.within(SUM)}", NOT)


def _compared(left: Term, sign: str, right: Term) -> Term:
    text = f"{left.within(SUM)} {sign} {right.within(SUM)}"
    return made_of([left, right], text, COMPARISON, "bool")


def _remainder(number: Term, divisor: Term) -> Term:
    """Return PRISM's mod, which is never negative. A divisor below 1 is an error where met."""
    whole = f"floor({number.within(PRODUCT)}/{divisor.within(ATOM)})"
    text = f"{number.within(SUM)} - {divisor.within(PRODUCT)}*{whole}"
    if divisor.text.isdigit() and int(divisor.text):
        return made_of([number, divisor], text, SUM)
    return made_of([number, divisor], f"{text} if {divisor.within(SUM)} > 0 else 1/0", CHOICE)


class Translator:
    """Turns syntax trees into terms. `name` gives the term that a name in the file stands for."""

    def __init__(self, name: Callable[[Node], Term]) -> None:
        self._name = name

    def __call__(self, node: Node, wanted: str = "") -> Term:
        """Translate a node, which must be of the type wanted. An int will do for a double."""
        if not isinstance(node, str):
            term: Term = getattr(self, f"_{node.data}")(*node.children)
        elif node[0].isdigit() or node[0] == ".":
            term = Term(str(node), ATOM, "int" if node.isdigit() else "double")
        else:
            term = self._name(node)
        if wanted and term.type != wanted and (term.type, wanted) != ("int", "double"):
            fault = f"is of type {term.type}, where {_WANTED[wanted]} is needed."
            remedy = _REMEDIES.get((term.type, wanted), "Compare it with something.")
            raise fault_at(node, f"{quoted(term.text)} {fault} {remedy}")
        return term

    def _each(self, nodes: Iterable[Node], wanted: str) -> list[Term]:
        return [self(node, wanted) for node in nodes]

    def _like(self, node: Node, other: Term) -> Term:
        return self(node, "bool" if other.type == "bool" else "double")

    def _truth(self, word: str) -> Term:
        return TRUE if word == "true" else FALSE

    def _choice(self, condition: Node, first: Node, second: Node) -> Term:
        test, then = self(condition, "bool"), self(first)
        otherwise = self._like(second, then)
        text = f"{then.within(OR)} if {test.within(OR)} else {otherwise.text}"
        return made_of([test, then, otherwise], text, CHOICE)

    def _implication(self, left: Node, right: Node) -> Term:
        return _joined([_negated(self(left, "bool")), self(right, "bool")], " or ", OR)

    def _equivalence(self, *nodes: Node) -> Term:
        return reduce(lambda left, right: _compared(left, "==", right), self._each(nodes, "bool"))

    def _disjunction(self, *nodes: Node) -> Term:
        return _joined(self._each(nodes, "bool"), " or ", OR)

    def _conjunction(self, *nodes: Node) -> Term:
        return all_of(self._each(nodes, "bool"))

    def _denial(self, node: Node) -> Term:
        return _negated(self(node, "bool"))

    def _equality(self, first: Node, *rest: Node) -> Term:
        term = self(first)
        for sign, node in zip(rest[::2], rest[1::2], strict=True):
            term = _compared(term, "==" if sign == "=" else "!=", self._like(node, term))
        return term

    def _relation(self, left: Node, sign: Node, right: Node, *more: Node) -> Term:
        if more:
            raise fault_at(sign, "PRISM has no chain of comparisons. Write a<b & b<c.")
        return _compared(self(left, "double"), sign, self(right, "double"))

    def _sum(self, *nodes: Node) -> Term:
        return self._chain(nodes, " {} ", SUM)

    def _product(self, *nodes: Node) -> Term:
        return self._chain(nodes, "{}", PRODUCT)

    def _chain(self, nodes: Sequence[Node], spacing: str, rank: int) -> Term:
        terms, signs = self._each(nodes[::2], "double"), nodes[1::2]
        text = terms[0].within(rank) + "".join(
            spacing.format(sign) + term.within(rank + 1)
            for sign, term in zip(signs, terms[1:], strict=True)
        )
        return made_of(terms, text, rank, "double" if "/" in signs else "")

    def _minus(self, node: Node) -> Term:
        term = self(node, "double")
        return made_of([term], f"-{term.within(ATOM)}", SIGNED)

    def _power(self, *nodes: Node) -> Term:
        terms = self._each(nodes, "double")
        return made_of(terms, "^".join(term.within(ATOM) for term in terms), SIGNED)

    def _call(self, name: Node, *nodes: Node) -> Term:
        if name == "func" and isinstance(nodes[0], str):  # an old way to write a call
            return self._call(*nodes)
        if name not in _ARITY:
            choice = suggest(name, _ARITY, f"There are {listed(_ARITY)}.")
            raise fault_at(name, f"the function {name} is not supported.{choice}")
        if not nodes or _ARITY[name] not in (0, len(nodes)):
            raise fault_at(name, f"{name} cannot take {len(nodes)} arguments.")
        if name == "pow":
            return self._power(*nodes)
        terms = self._each(nodes, "int" if name == "mod" else "double")
        first, last = terms[0], terms[-1]
        if name == "mod":
            return _remainder(first, last)
        if name == "log":
            return made_of(terms, f"log({first.text})/log({last.text})", PRODUCT, "double")
        if name == "round":  # a tie goes up
            return made_of(terms, f"floor({first.within(SUM)} + 1/2)", ATOM, "int")
        text = f"{name}({', '.join(term.text for term in terms)})"
        return made_of(terms, text, ATOM, "" if name in ("min", "max") else "int")
