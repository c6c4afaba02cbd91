"""Measures as a function in Python, MATLAB/Octave or Mathematica, by sympy's printers."""

import keyword
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple

import sympy
from sympy.printing.numpy import SciPyPrinter

from rpgt.errors import LimitError, ModelError, listed
from rpgt.expressions.printing import decimal_text, grammar
from rpgt.expressions.to_sympy import to_sympy
from rpgt.expressions.tree import Call, Expr, Num, walk
from rpgt.formulas.forms import Forms

_CAVEAT = "The steps divide by exit rates: where one is 0, use rpgt itself."
_MODULES = ("functools", "numpy", "scipy.constants", "scipy.special")
_CANCELS = "Formulas in g*(s) lose digits when failures are very rare or two rates are close."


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
    imports = [f"import {m}" for m in _MODULES if any(f"{m}." in line for line in body)]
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


class _Language(NamedTuple):
    printed: Callable[[sympy.Expr], str]
    reserved: Collection[str]
    laid_out: Callable[[list[str], Defaults, Lines, Mapping[str, str]], list[str]]


def _in_matlab(expr: sympy.Expr) -> str:
    """A parameter may be called pi, so the constant is written out."""
    return str(sympy.octave_code(expr.xreplace({sympy.pi: sympy.pi.n(20)})))


_MATLAB_WORDS = (
    "break case catch classdef continue else elseif end for function global if otherwise parfor "
    "persistent return spmd switch try while do until endif endfor endwhile endfunction endswitch "
    "Inf NaN inf struct isfield nargin error exp log sin cos sqrt erfc min max gamma given result"
)
_LANGUAGES = {
    "python": _Language(
        lambda expr: SciPyPrinter().doprint(expr),
        {*keyword.kwlist, "functools", "numpy", "scipy", "float"},
        _python,
    ),
    "matlab": _Language(_in_matlab, _MATLAB_WORDS.split(), _matlab),
    "mathematica": _Language(sympy.mathematica_code, ("measures", "defaults"), _mathematica),
}


def _identifiers(names: Sequence[str], language: str) -> dict[str, str]:
    """For each name, an identifier that the language allows and that nothing else has."""
    spelt: dict[str, str] = {}
    taken = set(_LANGUAGES[language].reserved)
    for name in names:
        text = re.sub(r"[^A-Za-z0-9_]", lambda c: "_" if c[0] == "." else f"u{ord(c[0]):x}", name)
        if language == "mathematica":  # _ is a pattern there, and capitals are its own
            text = text.replace("_", "")
            text = text if text[:1].islower() else f"v{text}"
        text = text if text[0].isalpha() else f"v{text}"
        while text in taken:
            text += "x" if language == "mathematica" else "_"
        spelt[name] = text
        taken.add(text)
    return spelt


def code(forms: Forms, names: Sequence[str], language: str) -> str:
    language = {"octave": "matlab"}.get(language, language)
    if language not in _LANGUAGES:
        raise ModelError(f"there is no language {language}. Choose {listed(_LANGUAGES)}.")
    model, steps = forms.model, forms.numbered(names)
    calls = {n.function for expr in steps.expressions for n in walk(expr) if isinstance(n, Call)}
    inputs = list(map(grammar, steps.inputs))
    if "laplace" in calls or not model.parameters.keys() >= set(inputs):
        raise LimitError(
            "these formulas hold g*(s) or integrals with no formula, which code cannot express. "
            "Choose a law that has a transform, or use derivation.lambdify."
        )
    parameters = {name: value for name, value in model.parameters.items() if name in inputs}
    spelt = _identifiers([*parameters, *(grammar(s) for s, _ in steps.definitions)], language)

    def written(expr: Expr) -> str:
        return _LANGUAGES[language].printed(to_sympy(expr, lambda leaf: spelt[grammar(leaf)]))

    defaults: dict[str, str | None] = {}
    for name, value in parameters.items():
        decimal = value is not None and language != "mathematica" and decimal_text(value)
        defaults[spelt[name]] = None if value is None else decimal or written(Num(value))
    lines = [(written(symbol), written(expr)) for symbol, expr in steps.definitions]
    keys = _identifiers(names, language).values() if language == "matlab" else names
    results = dict(zip(keys, map(written, steps.results), strict=True))
    notes = [_CAVEAT, _CANCELS] if model.running_clocks else [_CAVEAT]
    return "\n".join(_LANGUAGES[language].laid_out(notes, defaults, lines, results)) + "\n"
