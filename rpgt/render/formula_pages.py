"""The pages that show formulas: closed forms, steps, transforms, equations and derivatives."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from rpgt.errors import LimitError
from rpgt.model.expression import Call, Mark, Name, walk
from rpgt.model.measures import NEED_TIME
from rpgt.render.document import (
    Block,
    Math,
    Paragraph,
    Sign,
    equation,
    joined,
    math_of,
    paragraph,
)
from rpgt.symbolic.closed import Closed
from rpgt.symbolic.equations import kolmogorov
from rpgt.symbolic.forms import Forms, Formula
from rpgt.symbolic.program import IN_STEPS
from rpgt.symbolic.steps import Steps

_LETTERS = {"reliability": "R", "availability": "A"}


@dataclass(frozen=True)
class Brevity:
    """How much of a formula is worth showing. `command` is the one that prints all of it."""

    terms: float = float("inf")
    steps: float = float("inf")
    command: str = ""

    def fits(self, closed: Closed | None) -> bool:
        size = sum(1 for _ in walk(closed.special)) / 5 if closed and closed.special else 0
        return closed is not None and max(closed.terms, size) <= self.terms

    def hint(self, options: str, what: str = "it") -> str:
        return f" To print {what}:\n  {self.command} {options}" if self.command else ""


def steps_blocks(steps: Steps, names: Sequence[str]) -> Iterator[Block]:
    yield from (equation(symbol, expr) for symbol, expr in steps.definitions)
    yield from (
        equation(Name(name), result) for name, result in zip(names, steps.results, strict=True)
    )


def _function(forms: Forms, name: str, *, transformed: bool) -> Math:
    phase, dot, kind = name.rpartition(".")
    letter = _LETTERS.get(kind, kind)
    head = Name(phase + dot + (kind if letter in forms.model.parameters else letter))
    if transformed:
        return math_of(Call("laplace", (head, Name(forms.letters["s"]))))
    return math_of(Call("at", (head, Name(forms.letters["t"]))))


def formula_blocks(forms: Forms, names: Sequence[str], brevity: Brevity) -> Iterator[Block]:
    """Each closed form that is short enough, then what there is to say of the others."""
    timed = [name for name in names if forms.model.definitions.kinds(name) & NEED_TIME]
    formulas = forms.formulas([name for name in names if name not in timed])
    yield from brief_formulas(forms, [n for n, f in formulas.items() if f.closed], brevity)
    for reason in dict.fromkeys(formula.reason for formula in formulas.values() if formula.reason):
        yield Paragraph(
            f"{', '.join(n for n, f in formulas.items() if f.reason == reason)}: {reason}"
        )
    if stepped := [name for name, formula in formulas.items() if formula.has_steps]:
        yield from some_steps(forms, stepped, brevity)
    yield from transform_blocks(forms, timed, brevity)


def brief_formulas(forms: Forms, names: Sequence[str], brevity: Brevity) -> Iterator[Block]:
    """For the side of a table of numbers: the short formulas, and one line for all the rest."""
    formulas = forms.formulas([n for n in names if forms.model.definitions.kinds(n) <= IN_STEPS])
    short = {n: f.closed.expr for n, f in formulas.items() if f.closed and brevity.fits(f.closed)}
    yield from (equation(Name(name), expr) for name, expr in short.items())
    yield from too_long({n: f for n, f in formulas.items() if n not in short}, brevity)


def too_long(formulas: Mapping[str, Formula], brevity: Brevity) -> Iterator[Block]:
    if formulas:
        sizes = (f"{n} ({f.closed.terms:,} terms)" if f.closed else n for n, f in formulas.items())
        hint = brevity.hint(
            f"--measure {next(iter(formulas))}", "one" if len(formulas) > 1 else "it"
        )
        yield Paragraph(f"Too long to read here: {', '.join(sizes)}.{hint}")


def some_steps(forms: Forms, names: Sequence[str], brevity: Brevity) -> Iterator[Block]:
    count = len(forms.steps(names).definitions)
    if count <= brevity.steps:
        yield from steps_blocks(forms.numbered(names), names)
    else:
        yield Paragraph(
            f"There are {count:,} steps, too many to read here.{brevity.hint('--steps', 'them')}"
        )


def transform_blocks(forms: Forms, names: Sequence[str], brevity: Brevity) -> Iterator[Block]:
    for name in names:
        left = _function(forms, name, transformed=True)
        try:
            transform = forms.transform(name)
            if brevity.fits(transform):
                yield equation(left, transform.expr)
            else:
                hint = brevity.hint(f"--transforms --measure {name}")
                yield paragraph(
                    left,
                    f" is a fraction of {transform.terms:,} terms, too long to read here.{hint}",
                )
            left = _function(forms, name, transformed=False)
            if brevity.fits(inverse := Closed(special=forms.in_time(name))):
                yield equation(left, inverse.expr)
            else:
                yield paragraph(
                    left,
                    f" is too long to read here.{brevity.hint(f'--transforms --measure {name}')}",
                )
        except LimitError as error:
            yield paragraph(left, f": {error}")


def equation_blocks(forms: Forms) -> Iterator[Block]:
    t = forms.letters["t"]
    for diagram in forms.model.diagrams:
        equations = kolmogorov(diagram, forms.letters)
        some, start = math_of(Mark(forms.letters["P"], ("i",))), equations[diagram.initial][0]
        yield paragraph(
            some,
            " is the probability of state ",
            math_of("i"),
            " at time ",
            math_of(Name(t)),
            ". At time 0, ",
            math_of(start, Sign(" = 1", "= 1")),
            " and the others are 0.",
        )
        if diagram.tags != tuple(state.name for state in diagram.states):
            yield Paragraph(
                "States are numbered: "
                + "; ".join(f"{k} is {s.name}" for k, s in enumerate(diagram.states))
                + "."
            )
        for chance, change in equations:
            yield equation(
                math_of(Sign("d", r"\frac{d"), chance, Sign(f"/d{t}", f"}}{{d{t}}}")), change
            )


def slope_blocks(
    forms: Forms, wanted: Mapping[str, Sequence[str]], brevity: Brevity
) -> Iterator[Block]:
    for name, parameters in wanted.items():
        for parameter in parameters:
            top, middle = Sign("∂", r"\frac{\partial\,"), Sign("/∂", r"}{\partial")
            left = math_of(top, Name(name), middle, Name(parameter), Sign("", "}"))
            try:
                slope = forms.slope(name, parameter)
            except LimitError as error:
                yield paragraph(left, f": {error}")
                continue
            long = f" has {slope.terms:,} terms.{brevity.hint(f'--formulas --measure {name} --parameter {parameter}')}"
            yield equation(left, slope.expr) if brevity.fits(slope) else paragraph(left, long)


def law_notation(forms: Forms) -> Iterator[Block]:
    """What the symbols that come from clocks stand for."""
    model, letters = forms.model, forms.letters
    for clock in dict.fromkeys(clock for diagram in model.diagrams for clock in diagram.clocks):
        law, g = model.scope.clocks[clock], letters.law(clock)
        t, s = Name(letters["t"]), Name(letters["s"])
        parts: list[str | Math] = [
            f"Clock {clock} is ",
            *law_inline(forms, clock),
            ", with density ",
            math_of(Call("at", (g, t))),
        ]
        parts += [" and Laplace transform ", math_of(Call("laplace", (g, s))), "."]
        yield paragraph(
            *parts,
            *(
                [" Its mean is ", math_of(letters.mean(clock)), "."]
                if law.kind == "general"
                else []
            ),
        )
    if forms.integrals():
        tau, phi = (math_of(Mark(letters[role], ("i", "k"))) for role in ("tau", "phi"))
        used = any(
            forms.transforms.formula(integral) is None for integral in forms.integrals().values()
        )
        if used:
            yield paragraph(
                "From a regeneration in state i until the next, ",
                tau,
                " is the mean time spent in state k, and ",
                phi,
                " the probability that the clock fires there. With a cycle or a race they have no formula, "
                "and are integrated numerically. A ring means that the system stops at its first failure.",
            )


def law_inline(forms: Forms, clock: str) -> tuple[str | Math, ...]:
    law = forms.model.scope.clocks[clock]
    arguments = joined((f"{key} ", math_of(value)) for key, value in law.named())
    return (law.kind.replace("_", " "), *((" (", *arguments, ")") if arguments else ()))
