"""The syntax of the PRISM language, as far as a CTMC needs it."""

import re
from collections.abc import Iterator
from functools import cache
from typing import Any, TypeAlias

from lark import Lark, UnexpectedInput

from rpgt.errors import ModelError, quoted

Node: TypeAlias = Any
"""A tree of lark's, with `data` and `children`; or a token, which is text with a `line`."""

# Operators are in PRISM's order, loosest first. Its manual groups a => b => c to the left, and
# logic to the right. That, -a^b and a^b^c do not parse without brackets, so none is misread.
_GRAMMAR = r"""
start: ("ctmc" | "stochastic" | constant | formula | label | shared | module | copy | rewards)*

constant: "const" [type] NAME ["=" expr] ";" | old_type NAME ["=" expr] ";"
!type: "int" | "double" | "bool" | "rate" | "prob"
!old_type: "rate" | "prob"
formula: "formula" NAME "=" expr ";"
label: "label" STRING "=" expr ";"
shared: "global" variable
variable: NAME ":" (span | unbounded) ["init" expr] ";"
span: "[" expr ".." expr "]"
!unbounded: "bool" | "int"

module: "module" NAME (variable | command)* "endmodule"
copy: "module" NAME "=" NAME "[" renaming ("," renaming)* "]" "endmodule"
renaming: NAME "=" NAME
command: action expr "->" (update | branch ("+" branch)*) ";"
!action: "[" [NAME] "]"
branch: expr ":" update
update: "true" | assignment ("&" assignment)*
assignment: "(" NAME "'" "=" expr ")"

rewards: REWARDS [STRING] earning* "endrewards"
earning: [action] expr ":" expr ";"

?expr: implication | implication "?" implication ":" expr -> choice
?implication: equivalence ("=>" equivalence)?
?equivalence: disjunction ("<=>" disjunction)*
?disjunction: conjunction ("|" conjunction)*
?conjunction: negation ("&" negation)*
?negation: equality | "!" negation -> denial
!?equality: relation (("=" | "!=") relation)*
!?relation: sum (("<" | "<=" | ">" | ">=") sum)*
!?sum: product (("+" | "-") product)*
!?product: factor (("*" | "/") factor)*
?factor: signed | atom "^" signed -> power
?signed: atom | "-" signed -> minus
?atom: NUMBER | NAME | truth | call | "(" expr ")"
!truth: "true" | "false"
call: NAME "(" expr ("," expr)* ")"

REWARDS: "rewards"
NAME: /[A-Za-z_][A-Za-z0-9_]*/
NUMBER: /[0-9]*\.?[0-9]+([eE][-+]?[0-9]+)?/
STRING: /"[^"\n]+"/
%ignore /[\s\u200b\ufeff]+/
%ignore /\/\/[^\n]*/
"""
_OTHER_TYPES = "dtmc|mdp|pta|pomdp|popta|ctmdp|smg|csg|lts|ma|probabilistic|nondeterministic"
_NOT_IN_CTMC = "A ctmc has none."
_BLOCKS = {
    "init": "Give each variable its own init.",
    "system": "Remove it: modules synchronise on the actions that they share.",
    **dict.fromkeys(("invariant", "observables", "player"), _NOT_IN_CTMC),
}
"""The blocks that are not supported, each with its remedy."""
_SPELT = {"NAME": "a name", "NUMBER": "a number", "STRING": "a name in quotes"}


def parse_program(text: str) -> Node:
    """Return the syntax tree of a PRISM file, and refuse any that is not a plain ctmc."""
    code = re.sub(r'//[^\n]*|"[^"\n]*"', "", text)
    _require_ctmc(code)
    _refuse_unsupported(code)
    try:
        return _parser().parse(text)
    except UnexpectedInput as error:
        raise ModelError(_explained(error, text)) from None


def parts(node: Node, kind: str) -> Iterator[Node]:
    """Yield the children of a node that are of one kind."""
    return (child for child in node.children if getattr(child, "data", None) == kind)


def fault_at(node: Node, fault: str) -> ModelError:
    """Return an error that names the line where a tree or a token starts."""
    while not isinstance(node, str):
        node = next(child for child in node.children if child is not None)
    token: Node = node
    return ModelError(f"line {token.line}: {fault}")


@cache
def _parser() -> Lark:
    return Lark(_GRAMMAR, parser="lalr")


def _line(code: str, found: re.Match[str]) -> int:
    return code.count("\n", 0, found.end()) + 1


def _require_ctmc(code: str) -> None:
    alone = rf"(?m)^[ \t]*({_OTHER_TYPES})(?=\s+(?:const|module|formula|global|label)\b|\s*\Z)"
    is_ctmc = re.search(r"\b(ctmc|stochastic)\b", code)
    if other := re.search(alone if is_ctmc else rf"\b({_OTHER_TYPES})\b", code):
        raise ModelError(
            f"line {_line(code, other)}: the model's type is {other[1]}, and only a ctmc, whose "
            "transitions have rates, can be read."
        )
    if not is_ctmc:
        raise ModelError(
            "it names no model type, which to PRISM means an mdp. If its transitions have rates, "
            "put ctmc on the first line."
        )


def _refuse_unsupported(code: str) -> None:
    signs = [(rf"\bend{b}\b", b, f"{b} ... end{b}", remedy) for b, remedy in _BLOCKS.items()]
    signs += [(r":\s*clock\s*;", r"\w+\s*:\s*clock", "a variable of type clock", _NOT_IN_CTMC)]
    for sign, start, name, remedy in signs:
        if end := re.search(sign, code):
            *_, last = end, *re.finditer(rf"\b{start}\b", code[: end.end()])
            raise ModelError(f"line {_line(code, last)}: {name} is not supported. {remedy}")


def _explained(error: UnexpectedInput, text: str) -> str:
    """Return a syntax error as a sentence with its line and a remedy."""
    token = getattr(error, "token", None)
    if token is not None and token.type == "$END":
        return f"line {error.line}: the file ends too soon. Is a ; or an endmodule missing?"
    found = str(token or getattr(error, "char", ""))
    place = f"line {error.line}, {quoted(text.split(chr(10))[error.line - 1], 80)}"
    if found in ("=>", "^"):
        return f"{place}: this {found} can be read two ways. Put in brackets."
    if not found.isascii():
        return f"{place}: PRISM has no {found}. Retype it in plain ASCII."
    patterns = {each.name: each.pattern.value for each in _parser().terminals}
    names = sorted((getattr(error, "accepts", None) or set()) & patterns.keys())
    if "SEMICOLON" in names:
        remedy = "Is a ; missing before it?"
    elif 0 < len(names) <= 4:
        remedy = f"Write {' or '.join(_SPELT.get(name, patterns[name]) for name in names)} here."
    else:
        remedy = "Check the line against the PRISM language."
    return f"{place}: {quoted(found)} is out of place, at column {error.column}. {remedy}"
