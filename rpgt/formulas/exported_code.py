"""Measures as a function in Python, MATLAB/Octave or Mathematica, written from their steps."""

from __future__ import annotations

import keyword
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

from rpgt.errors import LimitError, ModelError, listed
from rpgt.expressions.printing import ATOM, POWER, Printer, as_decimal, grammar
from rpgt.expressions.tree import Call, Expr, Mark, Name, Num, Pow, walk
from rpgt.formulas.forms import Forms

_CAVEAT = "The steps divide by exit rates: where one is 0, use rpgt itself."
_CANCELS = "Formulas in g*(s) lose digits when failures are very rare or two rates are close."


@dataclass(frozen=True)
class _Language:
    functions: Mapping[str, str]
    reserved: Collection[str]
    signs: tuple[str, str, str]
    """Times, divided by, and to the power."""
    specials: tuple[str, str]


_USUAL = {name: name for name in ("exp", "log", "sin", "cos", "sqrt", "erfc", "min", "max")}
_MATLAB_WORDS = (
    "break case catch classdef continue else elseif end for function global if otherwise parfor "
    "persistent return spmd switch try while do until endif endfor endwhile endfunction endswitch "
    "Inf NaN struct isfield nargin error"
)
_LANGUAGES = {
    "python": _Language(
        {name: f"numpy.{name}" for name in _USUAL}
        | {"min": "numpy.minimum", "max": "numpy.maximum"}
        | {"erfc": "scipy.special.erfc", "gammafn": "scipy.special.gamma"},
        {*keyword.kwlist, "numpy", "scipy", "float"},
        ("*", "/", "**"),
        ('float("inf")', 'float("nan")'),
    ),
    "matlab": _Language(
        _USUAL | {"gammafn": "gamma"},
        {*_MATLAB_WORDS.split(), *_USUAL, "gamma", "given", "result"},
        (".*", "./", ".^"),
        ("Inf", "NaN"),
    ),
    "mathematica": _Language(
        {name: name.capitalize() for name in _USUAL} | {"gammafn": "Gamma"},
        {"measures", "defaults"},
        ("*", "/", "^"),
        ("Infinity", "Indeterminate"),
    ),
}


class _Code(Printer):
    def __init__(self, language: str) -> None:
        self._kind, self._language = language, _LANGUAGES[language]
        self.infinity, self.undefined = self._language.specials
        self._spellings: dict[str, str] = {}

    def name(self, name: str) -> str:
        """An identifier that the language allows, and that nothing else has."""
        if name not in self._spellings:
            text = re.sub(
                r"[^A-Za-z0-9_]", lambda c: "_" if c[0] == "." else f"u{ord(c[0]):x}", name
            )
            if self._kind == "mathematica":  # _ is a pattern there, and capitals are its own
                text = text.replace("_", "")
                text = text if text[:1].islower() else f"v{text}"
            text = text if text[0].isalpha() else f"v{text}"
            while text in self._language.reserved or text in self._spellings.values():
                text += "x" if self._kind == "mathematica" else "_"
            self._spellings[name] = text
        return self._spellings[name]

    def mark(self, mark: Mark) -> str:
        return self.name(grammar(mark))

    def number(self, expr: Num) -> tuple[str, int]:
        text = super().number(expr)[0]
        if self._kind == "mathematica" and expr.value.denominator != 1:
            text = f"({expr.value})"
        return text.replace("e", "*^") if self._kind == "mathematica" else text, ATOM

    def product(self, factors: list[Expr]) -> str:
        return f" {self._language.signs[0]} ".join(self.within(factor, POWER) for factor in factors)

    def fraction(self, above: list[Expr], below: list[Expr]) -> str:
        bottom = self.product(below) if len(below) == 1 else f"({self.product(below)})"
        return f"{self.product(above)} {self._language.signs[1]} {bottom}"

    def power(self, expr: Pow) -> tuple[str, int]:
        base, exponent = self.within(expr.base, ATOM), self.within(expr.exponent, ATOM)
        return f"{base} {self._language.signs[2]} {exponent}", POWER

    def function(self, expr: Call) -> str:
        head = self._language.functions[expr.function]
        form = "{}[{}]" if self._kind == "mathematica" else "{}({})"
        parts = list(map(self, expr.arguments))
        if expr.function in ("min", "max"):
            return reduce(lambda left, right: form.format(head, f"{left}, {right}"), parts)
        return form.format(head, parts[0])


def code(forms: Forms, names: Sequence[str], language: str) -> str:
    language = {"octave": "matlab"}.get(language, language)
    if language not in _LANGUAGES:
        raise ModelError(f"there is no language {language}. Choose {listed(_LANGUAGES)}.")
    model = forms.model
    steps = forms.numbered(names)
    calls = {n.function for expr in steps.expressions for n in walk(expr) if isinstance(n, Call)}
    inputs = steps.inputs
    if "laplace" in calls or any(
        not isinstance(n, Name) or n.name not in model.parameters for n in inputs
    ):
        raise LimitError(
            "these formulas hold g*(s) or integrals with no formula, which code cannot express. "
            "Choose a law that has a transform, or use derivation.lambdify."
        )
    write = _Code(language)
    defaults = {
        write.name(name): None if value is None else write(as_decimal(value))
        for name, value in model.parameters.items()
        if Name(name) in inputs
    }
    lines = [(write(symbol), write(expr)) for symbol, expr in steps.definitions]
    results = dict(zip(names, map(write, steps.results), strict=True))
    notes = [_CAVEAT, *([_CANCELS] if model.running_clocks else [])]
    if language == "matlab":
        results = {_Code(language).name(name): text for name, text in results.items()}
    writer = {"python": _python, "matlab": _matlab, "mathematica": _mathematica}[language]
    return "\n".join(writer(notes, defaults, lines, results)) + "\n"


Defaults = Mapping[str, str | None]
Lines = Sequence[tuple[str, str]]


def _python(
    notes: list[str], defaults: Defaults, lines: Lines, results: Mapping[str, str]
) -> list[str]:
    body = [f"    {name} = {text}" for name, text in lines]
    body += [
        "    return {",
        *(f"        {name!r}: {text}," for name, text in results.items()),
        "    }",
    ]
    imports = [
        f"import {m}" for m in ("numpy", "scipy.special") if any(f"{m}." in line for line in body)
    ]
    arguments = [
        f"    {name}={value}," if value else f"    {name}," for name, value in defaults.items()
    ]
    head = ["def measures(", *(["    *,", *arguments] if arguments else []), "):"]
    return [*(f"# {note}" for note in notes), *imports, "", "", *head, *body]


def _matlab(
    notes: list[str], defaults: Defaults, lines: Lines, results: Mapping[str, str]
) -> list[str]:
    head = [
        "function result = measures(given)",
        "% Save as measures.m. Call measures(), or measures(given) with a struct of parameters.",
        *(f"% {note}" for note in notes),
        "  if nargin < 1, given = struct(); end",
    ]
    for name, value in defaults.items():
        otherwise = f"{name} = {value}" if value else f"error('give {name} a value')"
        head.append(f"  if isfield(given, '{name}'), {name} = given.{name}; else, {otherwise}; end")
    body = [f"  {name} = {text};" for name, text in lines]
    return [*head, *body, *(f"  result.{name} = {text};" for name, text in results.items()), "end"]


def _mathematica(
    notes: list[str], defaults: Defaults, lines: Lines, results: Mapping[str, str]
) -> list[str]:
    rules = ", ".join(f"{name} -> {value}" for name, value in defaults.items() if value)
    found = ",\n".join(f'    "{name}" -> {text}' for name, text in results.items())
    return [
        "(* For numbers, evaluate: measures /. defaults *)",
        *(f"(* {note.replace('g*(s)', 'transforms')} *)" for note in notes),
        f"defaults = {{{rules}}};",
        f"measures = Module[{{{', '.join(name for name, _ in lines)}}},",
        *(f"  {name} = {text};" for name, text in lines),
        f"  {{\n{found}\n  }}",
        "];",
    ]
