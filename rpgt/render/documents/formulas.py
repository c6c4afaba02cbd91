"""The pages of formulas: measures, steps, transforms, derivatives and approximations."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain, groupby
from typing import TYPE_CHECKING

from rpgt.errors import advice
from rpgt.expressions.names import alphabetical
from rpgt.expressions.printing import grammar
from rpgt.expressions.tree import ZERO, Call, Expr, Mark, Name, walk
from rpgt.model.model import Model
from rpgt.render.blocks import Block, Paragraph, Table, equation, equations, paragraph, prose
from rpgt.render.named_parts import WHERE
from rpgt.render.numbers import family_words, number_of
from rpgt.render.quantities import time_of
from rpgt.render.text import (
    EQUALS,
    Inline,
    Math,
    Pieces,
    Reference,
    Sign,
    in_a_list,
    joined,
    math_of,
    see,
    symbol,
)
from rpgt.studies import formula_sheet
from rpgt.studies.formula_sheet import Brevity, Equalities, Equality, FormulaSheet, Outcome

if TYPE_CHECKING:
    from rpgt.studies.approximation import Approximation

_LETTERS = {"reliability": "R", "availability": "A"}
_APPENDIX, _PARTS_IN_TEXT = "The parts of the formulas", 12
_ARGUMENTS = {
    "sigma": "scale",
    "theta": "parameter",
    "p": "probability",
    "rate_1": "first rate",
    "rate_2": "second rate",
    "low": "from",
    "high": "to",
}
"""Words for a distribution's arguments. A file's letter would pass for one of the paper's."""
_OF_LOGNORMAL = {"mu": "log mean", "sigma": "log standard deviation"}
_LEAST_ERROR = 1e-10
"""With general distributions, a smaller one could be the rounding of the integrals."""


def _hint(brevity: Brevity, options: str, what: str = "it") -> str:
    """Return a sentence with the command that prints a long formula, if there is a command."""
    return f" To print {what}:\n  {brevity.command} {options}" if brevity.command else ""


def _hint_of_measures(brevity: Brevity, names: Sequence[str]) -> str:
    return _hint(brevity, f"--measure {names[0]}", "one" if len(names) > 1 else "it")


def _sentences(notes: Iterable[str]) -> list[Paragraph]:
    return [Paragraph(note[0].upper() + note[1:]) for note in notes if note]


def measure_blocks(
    sheet: FormulaSheet, found: formula_sheet.MeasureFormulas, brevity: Brevity
) -> Iterator[Block]:
    """Set out the formulas of some measures, and say why the others are not shown."""
    yield from _with_parts(found.compact, found.parts, brevity)
    if found.by_parts:
        yield from _shape_blocks(found.by_parts, brevity)
    if long := found.long:
        yield _too_long("Formulas", "work out or read", long, brevity)
    yield from equations(found.closed)
    if terms := found.long_closed:
        sizes = (n if count is None else f"{n} ({count:,} terms)" for n, count in terms.items())
        # One that was given up on may yet be short: the limit holds on the way to it too.
        task = "work out or read" if None in terms.values() else "read"
        yield _too_long("Closed forms", task, list(terms), brevity, list(sizes))
    for reason in dict.fromkeys(found.reasons.values()):
        alike = (name for name, its in found.reasons.items() if its == reason)
        yield Paragraph(f"{', '.join(alike)}: {reason}")
    if found.listing:
        yield from _listing_blocks(found.listing, brevity)
    yield from transform_blocks(sheet, found.transforms, brevity)


def _too_long(
    what: str, task: str, names: Sequence[str], brevity: Brevity, sizes: Sequence[str] = ()
) -> Paragraph:
    """Say that some formulas are left out: as a paper does, or with a command for them."""
    if brevity.in_paper:
        one, which = len(names) == 1, in_a_list(map(symbol, names))
        subject = f"The {what.lower().removesuffix('s' * one)} of "
        return paragraph(subject, which, f" {'is' if one else 'are'} too long to give here.")
    hint = _hint_of_measures(brevity, names)
    return Paragraph(f"{what} too long to {task} here: {', '.join(sizes or names)}.{hint}")


def _with_parts(
    formulas: Sequence[Equalities | Equality], parts: Sequence[Equality], brevity: Brevity
) -> Iterator[Block]:
    """Set out formulas and then their named parts, which go to an appendix if they are many."""
    group = list(parts)  # a new object, by which the group is known
    yield from (replace(equation(*row), parts=group) for row in formulas)
    definitions = [replace(equation(*row), parts=group) for row in parts]
    if brevity.in_paper and len(parts) > _PARTS_IN_TEXT:
        label = f"parts {id(group)}"
        where = Reference(_APPENDIX, " of {}")
        cited = Reference(label, otherwise=label)  # or two such sentences would pass for one
        yield paragraph("The other symbols are defined in ", cited, where, ".")
        yield from (replace(each, label=label, appendix=_APPENDIX) for each in definitions)
    elif parts:
        yield WHERE
        yield from definitions


def _shape_blocks(found: formula_sheet.ByParts, brevity: Brevity) -> Iterator[Block]:
    """Say what the symbols of a plant's parts mean, and give one formula for each shape."""
    meanings = ((math_of(each), f" is {words}") for each, words in found.meanings.items())
    label = f"parts of a plant {id(found)}"
    yield prose("For part $i${table}, {meanings}.", table=see(label), meanings=in_a_list(meanings))
    cells: dict[str, dict[Expr, Expr]] = {index: {} for index in found.names}
    for shape in found.shapes:
        yield prose("For $i$ = {indices}:", indices=in_ranges(shape.arguments))
        yield from equations(shape.definitions)
        for index, arguments in shape.arguments.items():
            cells[index] |= arguments
    heads = sorted(
        {head for own in cells.values() for head in own}, key=lambda x: alphabetical(grammar(x))
    )
    rows: list[list[Inline]] = [
        [index, found.names[index], *(math_of(own[head]) if head in own else "" for head in heads)]
        for index, own in cells.items()
    ]
    header: list[Inline] = [symbol("i"), "part", *map(math_of, heads)]
    caption = "The parts of the plant"
    yield Table(header, rows, "rw" + "l" * len(heads), 2, caption * brevity.in_paper, label=label)


def in_ranges(indices: Iterable[str]) -> Pieces:
    """Return some numbers in words, as "1, 2 and 5 to 9"."""
    runs = groupby(enumerate(sorted(indices, key=int)), lambda each: int(each[1]) - each[0])
    lists = ([index for _, index in run] for _, run in runs)
    return in_a_list(chain(*([f"{run[0]} to {run[-1]}"] if run[2:] else run for run in lists)))


def _listing_blocks(listing: formula_sheet.Listing, brevity: Brevity) -> Iterator[Block]:
    in_paper = brevity.in_paper
    if (count := len(listing.steps)) > brevity.steps:
        hint = _hint(brevity, "--steps", "them")
        hint = hint or advice(" The command rpgt derive --steps lists them.")
        steps = f"State elimination gives them in {count:,} steps."
        yield Paragraph(
            (steps if in_paper else f"The steps number {count:,}, too many to read here.") + hint
        )
    elif in_paper:
        yield Paragraph("State elimination gives them in steps:")
        yield from _with_parts(listing.results, listing.steps, brevity)
    else:
        yield Paragraph(f"These steps give {', '.join(listing.names)} exactly:")
        group = list(listing.steps)
        yield from (replace(equation(*row), parts=group) for row in (*group, *listing.results))


def transform_blocks(
    sheet: FormulaSheet, found: Mapping[str, Sequence[Outcome]], brevity: Brevity
) -> Iterator[Block]:
    """Set out the Laplace transform of each measure, and its formula in t if it has one."""
    taken = {*sheet.model.parameters, *sheet.model.constants, *sheet.model.measures}
    for name, outcomes in found.items():
        hint = _hint(brevity, f"--transforms --measure {name}")
        phase, dot, kind = name.rpartition(".")
        letter = _LETTERS.get(kind, kind)
        head = Name(phase + dot + (kind if letter in taken else letter))
        for outcome, function, variable in zip(outcomes, ("laplace", "at"), "st", strict=False):
            left = math_of(Call(function, (head, Name(sheet.letters[variable]))))
            is_long = outcome.past_max_terms or (outcome.expr is None and not outcome.error)
            if is_long and brevity.in_paper:
                subject: Inline = left
                if letter in taken:  # "reliability*(s)" is no symbol for a paper
                    what = "Laplace transform" if variable == "s" else "formula in time"
                    subject = paragraph(f"The {what} of the ", symbol(name)).text
                yield paragraph(subject, " is too long to give here.")
            elif outcome.past_max_terms:
                fault = f" takes more than {sheet.max_terms:,} terms to work out."
                remedy = " Put in values with --fix, or raise --max-terms." * bool(brevity.command)
                yield paragraph(left, fault + remedy)
            else:
                terms = f"has {outcome.terms:,} terms, too many"
                size = terms if variable == "s" else "is too long"
                yield _outcome_block(left, outcome, f" {size} to read here.{hint}")


def _outcome_block(left: Math, outcome: Outcome, if_long: str) -> Block:
    """Return the equation of a formula, or a sentence on why it is not shown."""
    if outcome.expr is not None:
        return equation(left, outcome.expr)
    return paragraph(left, f": {outcome.error}" if outcome.error else if_long)


def kolmogorov_blocks(sheet: FormulaSheet, *, with_names: bool = True) -> Iterator[Block]:
    """Set out the Chapman-Kolmogorov equations of each diagram, with their initial values."""
    t = sheet.letters["t"]
    for diagram in sheet.model.diagrams:
        found = sheet.kolmogorov_equations(diagram)
        if with_names and diagram.tags != tuple(state.name for state in diagram.states):
            numbers = "; ".join(f"{k} is {state.name}" for k, state in enumerate(diagram.states))
            yield Paragraph(f"The states are numbered: {numbers}.")
        start = ((math_of(found[k][0]), " is ", math_of(p)) for k, p in diagram.start.items())
        text = "{P} is the probability of state $i$ at time {t}. At time 0, {start}."
        yield prose(text, P=Mark(sheet.letters["P"], ("i",)), t=Name(t), start=in_a_list(start))
        for probability, change in found:
            left = math_of(Sign("d", r"\frac{d"), probability, Sign(f"/d{t}", f"}}{{d{t}}}"))
            yield equation(left, change)


def derivative_blocks(
    sheet: FormulaSheet, wanted: Mapping[str, Iterable[str]], brevity: Brevity
) -> Iterator[Block]:
    """Set out the derivative of each `wanted` measure with respect to each of its parameters."""
    yield from _sentences([sheet.no_formula(list(wanted), with_numbers=False)])
    for name in sheet.derivable(wanted):
        for parameter in wanted[name]:
            top, middle = Sign("∂", r"\frac{\partial\,"), Sign("/∂", r"}{\partial")
            left = math_of(top, Name(name), middle, Name(parameter), Sign("", "}"))
            found = sheet.derivative(name, parameter, brevity)
            hint = _hint(brevity, f"--formulas --measure {name} --parameter {parameter}")
            yield _outcome_block(left, found, f" has {found.terms:,} terms.{hint}")
    yield from caveat_blocks(sheet, brevity)


def method_blocks(sheet: FormulaSheet, names: Sequence[str] = ()) -> list[Block]:
    """Name the method that gave each formula so far, or each of those of the measures `names`."""
    return [Paragraph(note)] if (note := sheet.method_note(names)) else []


def caveat_blocks(
    sheet: FormulaSheet, brevity: Brevity, found: formula_sheet.Caveats | None = None
) -> Iterator[Block]:
    """Say which formulas shown fail at the model's own values, and give those that hold there."""
    found = found or sheet.caveats(brevity)
    yield from _sentences(found.notes)
    if found.case:
        settings = (math_of(Name(name), EQUALS, expr) for name, expr in found.case.items())
        yield prose("With {case}:", case=joined(settings, " and "))
        # The command would print the general formula.
        yield from measure_blocks(sheet, found.formulas, replace(brevity, command=""))
        yield from _sentences(found.case_notes)


def distribution_notation(sheet: FormulaSheet) -> Iterator[Block]:
    """Say what the symbols that come from clocks, such as g*(s), stand for."""
    model, letters = sheet.clocked, sheet.letters
    several = sheet.has_racing_clocks()
    if sheet.stages:
        yield from _stage_notation(model, sheet.stages)
    for clock in model.running_clocks:
        g, t = letters.density(clock), Name(letters["t"])
        text = "{clock} is {family}, with density {density}"
        text += ", distribution function {distribution}" if several else ""
        text += " and Laplace transform {transform}."
        if not model.scope.clocks[clock].family.mean:
            text += " Its mean is {mean}."
        if clock in model.scope.resumed:
            text += " After an interruption it goes on where it stopped (pre-emptive resume)."
        yield prose(
            text,
            clock=_the_distribution_of(model, clock),
            family=distribution_inline(model, clock),
            density=Call("at", (g, t)),
            distribution=Call("at", (letters.distribution(clock), t)),
            transform=Call("laplace", (g, Name(letters["s"]))),
            mean=letters.mean(clock),
        )
    if sheet.has_numerical_integrals():
        yield prose(
            "From a regeneration in state $i$ until the next, {tau} is the mean time spent in "
            "state $k$, and {phi} the probability that the running time ends there. Where they "
            "have no formula, as with a cycle, they are integrated numerically. A ring means that "
            "the system stops at its first failure.",
            tau=Mark(letters["tau"], ("i", "k")),
            phi=Mark(letters["phi"], ("i", "k")),
        )


def _the_distribution_of(model: Model, clock: str) -> Pieces:
    return ("The distribution of ", *time_of(model, clock))


def _stage_notation(model: Model, stages: Mapping[str, int]) -> Iterator[Block]:
    for clock, count in stages.items():
        size = f", in {count:,} exponential stage{'s' * (count > 1)}."
        yield paragraph(
            _the_distribution_of(model, clock), " is ", distribution_inline(model, clock), size
        )
    example = next((name for name in reversed(model.states) if name.endswith("]")), "")
    yield Paragraph(
        f"Since these times overlap, the formulas come from a diagram of {len(model.states):,} "
        "states, which the working lists. Each is one of the model's with the stages that its "
        f"times are in, such as {example}."
    )


def distribution_inline(model: Model, clock: str) -> Pieces:
    """Return a clock's distribution in words, as in "Weibull (shape 2, scale 5)"."""
    distribution = model.scope.clocks[clock]
    if distribution.hazard is not None:
        return ("given by its hazard ", math_of(distribution.hazard), " at age ", symbol("t"))
    named = distribution.named()
    if distribution.kind.endswith("lognormal"):
        named = [(_OF_LOGNORMAL.get(key, key), value) for key, value in named]
    arguments = joined((f"{_ARGUMENTS.get(key, key)} ", math_of(value)) for key, value in named)
    return (family_words(distribution.kind), *((" (", *arguments, ")") if arguments else ()))


def approximation_blocks(terms: formula_sheet.LeadingTerms, brevity: Brevity) -> Iterator[Block]:
    """Set out the approximations for rare failures, and their errors at the model's own values."""
    small, found, short, notes = terms
    if found:
        verb = "tend to 0 together" if len(small) > 1 else "tends to 0"
        rest = "each measure comes to its leading term, or to a constant and the first correction"
        yield paragraph("As ", joined(map(symbol, small)), f" {verb}, {rest}:")
    yield from (*_approximate_formulas(short), *_note_on_moments(short))
    if long := [each.measure for each in found if each not in short]:
        yield _too_long("Approximations", "read", long, brevity)
    if valued := [each for each in found if each.value is not None]:
        yield Paragraph("At the model's own values, with the relative errors:")
        yield _errors_table(valued)
    yield from _sentences(notes)


def _approximate_formulas(found: Sequence[Approximation]) -> Iterator[Block]:
    parts = list(dict(p for each in found for p in each.leading.steps.definitions).items())
    for each in found:
        shown = equation(Name(each.measure), each.leading.total, caption="The approximations")
        yield replace(shown, approximate=not each.exact, parts=parts)
    if parts:
        yield WHERE
        yield from (replace(equation(*row), parts=parts) for row in parts)


def _note_on_moments(found: Sequence[Approximation]) -> Iterator[Block]:
    exprs = (expr for each in found for expr in each.leading.steps.expressions)
    calls = (node for expr in exprs for node in walk(expr) if isinstance(node, Call))
    if any(call.function == "laplace" and call.arguments[1] == ZERO for call in calls):
        yield Paragraph(
            "A transform's second derivative at 0 is the mean square of the time, its third is "
            "minus the mean cube, and so on. These are taken to be finite."
        )


def _errors_table(found: Sequence[Approximation]) -> Table:
    header = ["measure", "approximation", "true value", "error", "error of the correction"]
    rows = []
    for each in found:
        values = (number_of(value, 7) for value in (each.value, each.true_value))
        errors = (_percent(error, each) for error in (each.error, each.correction_error))
        rows.append([symbol(each.measure), *values, *errors])
    caption = "The relative errors of the approximations"
    return Table(header, rows, "lrrrr", caption=caption).without_blank_columns()


def _percent(error: float | None, of: Approximation) -> Inline:
    if error is None:
        return ""
    if of.exact and not error:
        return "exact"
    if abs(error) < _LEAST_ERROR:
        return "negligible"
    if math.isinf(error):
        return "∞"
    shown = number_of(float(f"{100 * error:.2g}"), 4)
    return paragraph(shown, "%").text
