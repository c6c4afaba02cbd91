"""A clock's law, as a model writes it."""

from dataclasses import dataclass
from importlib import import_module

from rpgt.errors import ModelError, listed, suggest
from rpgt.expressions.parser import parse_call
from rpgt.expressions.printing import grammar
from rpgt.expressions.tree import Expr
from rpgt.model.laws.family import Family

KINDS = (
    "general",
    "exponential",
    "deterministic",
    "erlang",
    "gamma",
    "weibull",
    "lognormal",
    "uniform",
    "rayleigh",
    "lindley",
    "inverse_gaussian",
)
"""Each is a module here, with a `FAMILY`. It is imported when a model uses it."""


def family_of(kind: str) -> Family:
    family: Family = import_module(f"rpgt.model.laws.{kind}").FAMILY
    return family


@dataclass(frozen=True)
class Law:
    """A law with its arguments in the order that its family names them."""

    kind: str
    arguments: tuple[Expr, ...] = ()

    @property
    def family(self) -> Family:
        return family_of(self.kind)

    def named(self) -> list[tuple[str, Expr]]:
        return list(zip(self.family.arguments, self.arguments, strict=True))

    def __str__(self) -> str:
        if len(self.arguments) == 1:
            return f"{self.kind}({grammar(self.arguments[0])})"
        arguments = ", ".join(f"{key}={grammar(value)}" for key, value in self.named())
        return f"{self.kind}({arguments})" if arguments else self.kind


def parse_law(value: object) -> Law:
    if not isinstance(value, str):
        raise ModelError(f'a clock needs a law, such as "deterministic({value})".')
    name, given = parse_call(value)
    kind = name.lower()
    if kind not in KINDS:
        choice = f"The laws are {listed(KINDS)}."
        raise ModelError(f"there is no law {name}.{suggest(kind, KINDS, choice)}")
    keys = list(family_of(kind).arguments)
    if len(keys) == 1:
        given = [(key or keys[0], argument) for key, argument in given]
    if sorted(str(key) for key, _ in given) != sorted(keys):
        form = f"{kind}({', '.join(f'{key}=...' for key in keys)})" if keys else kind
        why = ", naming both arguments, since texts disagree on their order" * (len(keys) > 1)
        raise ModelError(f"write {form}{why}.")
    arguments = dict(given)
    return Law(kind, tuple(arguments[key] for key in keys))
