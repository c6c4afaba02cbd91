"""Exports measures as a function in Python, MATLAB/Octave or Mathematica.

Whatever the language, the steps are first written as Python, run and cross-checked.
"""

import inspect
import keyword
import re
from collections.abc import Mapping, Sequence
from fractions import Fraction

import sympy

from rpgt.errors import LimitError, ModelError, listed
from rpgt.expressions import tree
from rpgt.expressions.printing import as_fraction, decimal_text, digits_of, grammar
from rpgt.expressions.to_sympy import to_sympy
from rpgt.expressions.tree import Add, Call, Expr, Name, Num, Pow, is_negative
from rpgt.formulas.claims import MEASURE, Claim
from rpgt.formulas.closed.form import without_specials
from rpgt.formulas.code import runtime
from rpgt.formulas.forms import Forms
from rpgt.formulas.steps import Steps

_NOTES = """\
# measures(**parameters) takes numbers or numpy arrays, and returns a dict. Its values are right
# to 1e-9, however rare the failures: where floats would lose digits it imports and uses mpmath.
# The steps divide by exit rates: where one is 0 a value may be inf or nan. Use rpgt there."""
_TERMS_TO_A_BRACKET = 100
_CAVEAT = "The steps divide by exit rates: where one is 0, use rpgt itself."
_CANCELS = "Formulas in g*(s) lose digits when failures are very rare or two rates are close."
_COMPLEX = "Where a root or logarithm of a negative number is taken, the measure is undefined."
_IF_REAL = "if_real"
_IF_REAL_IN_MATLAB = f"""
function x = {_IF_REAL}(x)
% {_COMPLEX}
  x(imag(x) ~= 0) = NaN;
end"""
Defaults = Mapping[str, tuple[str, str | None]]
"""For each parameter, its identifier and its value."""
Lines = Sequence[tuple[str, str]]
_MATLAB_WORDS = (
    # The keywords of MATLAB and of Octave
    "arguments break case catch classdef continue do else elseif end end_try_catch "
    "end_unwind_protect endarguments endclassdef endenumeration endevents endfor endfunction endif "
    "endmethods endparfor endproperties endspmd endswitch endwhile enumeration events for function "
    "global if methods otherwise parfor persistent properties return spmd switch try until "
    "unwind_protect unwind_protect_cleanup while "
    # The names that the code itself relies on
    "Inf NaN inf struct isfield nargin nargout varargin varargout error exp log sin cos sqrt erfc "
    "min max gamma given result if_real"
)
_RESERVED = {
    "python": {*keyword.kwlist, "functools", "numpy", "scipy", "float"},
    "matlab": set(_MATLAB_WORDS.split()),
    "mathematica": {"measures", "defaults"},
}


class _Printer:
    """Prints an expression for the runtime's arithmetic `_m`, which rounds no number early."""

    def __init__(self, spelt: Mapping[str, str]) -> None:
        self._spelt = spelt

    def __call__(self, expr: Expr) -> str:
        if expr in (tree.INFINITY, tree.UNDEFINED):
            return f"_m.number({int(expr == tree.INFINITY)}) / 0"
        if isinstance(expr, Add):
            return self._sum(expr.terms)
        return ("-" if is_negative(expr) else "") + self._unsigned(expr)

    def _sum(self, terms: Sequence[Expr]) -> str:
        if len(terms) > _TERMS_TO_A_BRACKET:  # Python's compiler recurses along a sum
            half = len(terms) // 2
            return f"({self._sum(terms[:half])}) + ({self._sum(terms[half:])})"
        rest = (f" {'-' if is_negative(t) else '+'} {self._unsigned(t)}" for t in terms[1:])
        return self(terms[0]) + "".join(rest)

    def _unsigned(self, expr: Expr) -> str:
        above, below = as_fraction(expr)
        texts = list(map(self._factor, (*above, *below)))
        if below and all(text.isdecimal() for text in texts[: len(above) + 1]):
            texts[0] = f"_m.number({texts[0]})"
        return " / ".join([" * ".join(texts[: len(above)]), *texts[len(above) :]])

    def _factor(self, expr: Expr) -> str:
        if isinstance(expr, Num):
            whole = expr.value.denominator == 1 and 0 <= expr.value < 2**53
            return str(expr.value) if whole else f'_m.number("{_exactly(expr.value)}")'
        if isinstance(expr, Pow) and not tree.is_whole(expr.exponent):
            return f'_m.call("power", {self(expr.base)}, {self(expr.exponent)})'
        if isinstance(expr, Pow):
            base, exponent = self._factor(expr.base), self._factor(expr.exponent)
            base = f"_m.number({base})" if base.isdecimal() else base
            base = f"({base})" if isinstance(expr.base, Pow) else base
            return f"{base} ** {exponent}"
        if isinstance(expr, Call):
            name = "gamma" if expr.function == "gammafn" else expr.function
            return f'_m.call("{name}", {", ".join(map(self, expr.arguments))})'
        return self._spelt.get(grammar(expr)) or f"({self(expr)})"


def _exactly(value: Fraction) -> str:
    return decimal_text(value) or f"{digits_of(value.numerator)}/{digits_of(value.denominator)}"


def _default(value: Fraction) -> str:
    """Write a default value: as a float if that reads back exactly, or else as a Fraction."""
    text = decimal_text(value)
    if text and abs(value) < 1e300 and Fraction(repr(float(text))) == value:
        return text
    return f'Fraction("{_exactly(value)}")'


def python_source(
    steps: Steps,
    names: Sequence[str],
    parameters: Mapping[str, Fraction | None],
    rates: Sequence[Expr],
    spelt: Mapping[str, str],
) -> str:
    """Return the steps as a Python program. It takes 0/0 as a limit unless one of `rates` is 0."""
    written, own = _Printer(spelt), [spelt[name] for name in parameters]
    defaults = [
        f"    {spelt[name]}," if value is None else f"    {spelt[name]}={_default(value)},"
        for name, value in parameters.items()
    ]
    runner = "_evaluate" if any(map(_may_cancel, steps.expressions)) else "_evaluate_positive"
    _, _, library = inspect.getsource(runtime).partition('"""\n\n')
    imports, mark, library = library.partition("# What follows")
    lines = [
        _NOTES,
        imports,
        "def measures(",
        *(["    *,", *defaults] if defaults else []),
        "):",
        f"    return {runner}({', '.join(['_steps', '_rates', *own])})\n\n",
        f"def _steps({', '.join(['_m', *own])}):",
        *(f"    {written(symbol)} = {_step(written(expr))}" for symbol, expr in steps.definitions),
        "    return {",
        *(f"        {n!r}: {written(r)}," for n, r in zip(names, steps.results, strict=True)),
        "    }\n\n",
        f"def _rates({', '.join(['_m', *own])}):",
        f"    return dict(enumerate([{', '.join(map(written, rates))}]))\n\n",
        mark + library,
    ]
    return "\n".join(lines)


def _may_cancel(expr: Expr) -> bool:
    if is_negative(expr) or tree.is_irrational(expr):
        return True
    return any(map(_may_cancel, (expr.base,) if isinstance(expr, Pow) else tree.children(expr)))


def _step(text: str) -> str:
    """Wrap a step that is a bare integer, which Python would otherwise divide in plain floats."""
    return f"_m.number({text})" if text.removeprefix("-").isdecimal() else text


class PythonProgram:
    """Runs the exported Python, which holds only our own code, numbers and sanitised names."""

    def __init__(self, source: str, spelt: Mapping[str, str]) -> None:
        self._spelt, space = spelt, dict[str, runtime._Steps]()
        exec(compile(source, "<exported>", "exec"), space)  # noqa: S102
        self._measures, self._steps = space["measures"], space["_steps"]

    def __call__(self, values: Mapping[str, Fraction]) -> list[float]:
        given = {word: values[name] for name, word in self._spelt.items()}
        return list(self._measures(**given).values())

    def float_errors(self, values: Mapping[str, Fraction]) -> list[float]:
        """Return a bound on each result's relative error if the steps are run in plain floats."""
        results = runtime._in_floats(self._steps, [values[name] for name in self._spelt]).values()
        return [
            0.0 if abs(true) in (0, float("inf")) else float(result.error) / abs(true)
            for result, true in zip(results, self(values), strict=True)
        ]


def _matlab_program(
    notes: list[str], defaults: Defaults, lines: Lines, results: Mapping[str, str]
) -> list[str]:
    head = [
        "function result = measures(given)",
        "% Save as measures.m. Call measures(), or measures(given) with a struct of parameters.",
        *(f"% {note}" for note in notes),
        "  if nargin < 1, given = struct(); end",
    ]
    for name, (word, value) in defaults.items():
        # A field may have a name that a variable may not, such as gamma. Either spelling will do.
        fields = dict.fromkeys([name, word] if name.isascii() else [word])
        tests = "; else".join(f"if isfield(given, '{f}'), {word} = given.('{f}')" for f in fields)
        otherwise = f"{word} = {value}" if value else f"error('give {next(iter(fields))} a value')"
        head.append(f"  {tests}; else, {otherwise}; end")
    body = [f"  {name} = {text};" for name, text in lines]
    body += [f"  result.{name} = {text};" for name, text in results.items()]
    has_roots = any(f"{_IF_REAL}(" in line for line in body)
    return [*head, *body, "end", *([_IF_REAL_IN_MATLAB] if has_roots else [])]


def _mathematica_program(
    notes: list[str], defaults: Defaults, lines: Lines, results: Mapping[str, str]
) -> list[str]:
    rules = ", ".join(f"{name} -> {value}" for name, value in defaults.values() if value)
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


def _in_matlab(expr: sympy.Expr) -> str:
    """Print for MATLAB, with pi (a possible parameter) and huge ratios (Inf/Inf) as decimals."""
    huge = (x for x in expr.atoms(sympy.Rational) if max(abs(x.p), x.q) > 10**300)
    expr = expr.xreplace({x: x.n(20) for x in (sympy.pi, *huge)})
    expr = expr.replace(_may_be_complex, sympy.Function(_IF_REAL))
    return str(sympy.octave_code(expr, user_functions={_IF_REAL: _IF_REAL}))


def _may_be_complex(node: sympy.Expr) -> bool:
    """Whether it is a root or a logarithm of something that is not a number."""
    is_root = node.is_Pow and not node.exp.is_Integer
    return bool((is_root or isinstance(node, sympy.log)) and not node.args[0].is_positive)


def _in_mathematica(expr: sympy.Expr) -> str:
    if any(max(abs(x.p), x.q) > 10**4_000 for x in expr.atoms(sympy.Rational)):
        raise LimitError("a number in this code would have over 4,000 digits. Fix fewer values.")
    return str(sympy.mathematica_code(expr))


def _identifiers(names: Sequence[str], language: str) -> dict[str, str]:
    """Map each name to a distinct identifier that the language allows."""
    spelt: dict[str, str] = {}
    taken = set(_RESERVED[language])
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


class Export:
    """The steps to some measures as source code, cross-checked when it is made."""

    def __init__(self, forms: Forms, names: Sequence[str], language: str) -> None:
        self.language = {"octave": "matlab"}.get(language, language)
        if self.language not in _RESERVED:
            raise ModelError(f"there is no language {language}. Choose {listed(_RESERVED)}.")
        self._forms, self._names, self._steps = forms, names, forms.numbered(names)
        self._parameters = _parameters(forms, self._steps)
        spelt = self._spelt("python")
        steps = without_specials(self._steps)
        self._python = python_source(steps, names, self._parameters, self._rates(), spelt)
        self.program = PythonProgram(self._python, {n: spelt[n] for n in self._parameters})
        forms.confirm([Claim(MEASURE, Name(name)) for name in names], self.program)

    def _spelt(self, language: str) -> dict[str, str]:
        steps = (grammar(symbol) for symbol, _ in self._steps.definitions)
        return _identifiers([*self._parameters, *steps], language)

    def _rates(self) -> list[Expr]:
        """Return the model's rates, if equal exit rates can make the steps 0/0."""
        forms = self._forms
        diagrams = forms.solved.diagrams if forms.transforms.gaps else ()
        present = (rate for diagram in diagrams for rate in diagram.rates if rate not in forms.zero)
        rates = dict.fromkeys(tree.substitute(rate, forms.fixed) for rate in present)
        return [r for r in rates if self._parameters.keys() >= set(tree.names_in(r))]

    def text(self, doubts: Sequence[str]) -> str:
        """Return the source code, with `doubts` among its opening comments."""
        if self.language == "python":
            return "".join(f"# {doubt}\n" for doubt in doubts) + self._python
        in_matlab, spelt = self.language == "matlab", self._spelt(self.language)
        printed = _in_matlab if in_matlab else _in_mathematica
        laid_out = _matlab_program if in_matlab else _mathematica_program

        def written(expr: Expr) -> str:
            return printed(to_sympy(expr, lambda leaf: spelt[grammar(leaf)]))

        def default(value: Fraction) -> str:
            return (decimal_text(value) if in_matlab else None) or written(Num(value))

        defaults = {
            name: (spelt[name], None if value is None else default(value))
            for name, value in self._parameters.items()
        }
        lines = [(written(symbol), written(expr)) for symbol, expr in self._steps.definitions]
        keys = _identifiers(self._names, "matlab").values() if in_matlab else self._names
        results = dict(zip(keys, map(written, self._steps.results), strict=True))
        notes = [_CAVEAT, *([_CANCELS] if self._forms.solved.running_clocks else []), *doubts]
        if not in_matlab and any(map(tree.may_not_be_real, self._steps.expressions)):
            notes.append(_COMPLEX)
        return "\n".join(laid_out(notes, defaults, lines, results)) + "\n"


def _parameters(forms: Forms, steps: Steps) -> dict[str, Fraction | None]:
    """Return the parameters that the steps use, and refuse steps that need anything else."""
    calls = {n.function for e in steps.expressions for n in tree.walk(e) if isinstance(n, Call)}
    inputs = set(map(grammar, steps.inputs))
    if calls & tree.OF_DISTRIBUTIONS or not forms.model.parameters.keys() >= inputs:
        raise LimitError(
            "these formulas hold g*(s) or integrals with no formula, which code cannot express. "
            "Choose a distribution that has a transform, or use derivation.lambdify."
        )
    return {name: value for name, value in forms.model.parameters.items() if name in inputs}
