"""The laws that a clock may follow, and their arguments."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from rpgt.errors import ModelError, listed, suggest
from rpgt.expressions.parser import parse_call
from rpgt.expressions.printing import grammar
from rpgt.expressions.tree import Expr

ARGUMENTS: Mapping[str, tuple[str, ...]] = {
    "general": (),
    "exponential": ("rate",),
    "deterministic": ("value",),
    "erlang": ("shape", "rate"),
    "gamma": ("shape", "rate"),
    "weibull": ("shape", "scale"),
    "lognormal": ("mu", "sigma"),
    "uniform": ("low", "high"),
    "rayleigh": ("sigma",),
    "lindley": ("theta",),
    "inverse_gaussian": ("mean", "shape"),
}


@dataclass(frozen=True)
class Law:
    """A law with its arguments in the order of `ARGUMENTS`."""

    kind: str
    arguments: tuple[Expr, ...] = ()

    def named(self) -> list[tuple[str, Expr]]:
        return list(zip(ARGUMENTS[self.kind], self.arguments, strict=True))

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
    if kind not in ARGUMENTS:
        choice = f"The laws are {listed(ARGUMENTS)}."
        raise ModelError(f"there is no law {name}.{suggest(kind, ARGUMENTS, choice)}")
    keys = ARGUMENTS[kind]
    if len(keys) == 1:
        given = [(key or keys[0], argument) for key, argument in given]
    if sorted(str(key) for key, _ in given) != sorted(keys):
        form = f"{kind}({', '.join(f'{key}=...' for key in keys)})" if keys else kind
        why = ", naming both arguments, since texts disagree on their order" * (len(keys) > 1)
        raise ModelError(f"write {form}{why}.")
    arguments = dict(given)
    return Law(kind, tuple(arguments[key] for key in keys))
