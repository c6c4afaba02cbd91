"""The pages of the working in the order of a paper, by RPGT and by the renewal equations."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby
from math import inf

from rpgt.errors import LimitError, advice
from rpgt.expressions.names import canonical
from rpgt.expressions.tree import ONE, Call, Expr, Mark, Name, rewrite
from rpgt.model.chain import Chain
from rpgt.model.diagram import Diagram
from rpgt.render.blocks import (
    Block,
    Equation,
    Heading,
    Paragraph,
    Table,
    equation,
    equations,
    paragraph,
    prose,
)
from rpgt.render.documents.solution import MEANINGS, notes, of_phase, sentence
from rpgt.render.named_parts import renamed_equation
from rpgt.render.quantities import at_a_time
from rpgt.render.text import EQUALS, Inline, Reference, Sign, joined, math_of, symbol
from rpgt.render.widths import width
from rpgt.studies.formula_sheet import Equality, FormulaSheet
from rpgt.studies.worked_diagram import ClassicalWorking, RenewalEquations, Walks, WorkedDiagram

_Definitions = Sequence[Equality | None]
_CELL = 21.0
"""The width, in ems, beyond which a definition does not fit in a table."""
_CIRCUITS, _PATHS = "The circuits", "The paths and loops"
"""The titles of appendices."""
_STARTS = {
    "failure-free": "the initial state {}, along failure-free paths, which a ring marks",
    "start": "the initial state {}, until a set of states that is never left",
    "base": "the base state {}",
}
_HEADINGS = {
    "mtsf": "Mean time to system failure",
    "availability": "Availability",
    "busy": "Busy period",
    "visits": "Visits of the repairman",
}
_MEANINGS = {
    "mtsf": "is the distribution function of the time to failure",
    "availability": "is the availability at time {t}",
    "busy": "is the probability that the repairman is busy at time {t}",
    "visits": "is the mean number of the repairman's visits by time {t}",
}
_SOURCES = {
    "availability": "is the part of it in which there has been no regeneration since",
    "busy": "is the part of it in which there has been no regeneration since",
    "visits": "counts those, up to the next regeneration, that no other term counts",
}


def states_table(diagram: Diagram) -> Table:
    """Return the table of the states, with their status and whether each is regenerative."""
    regenerative = set(Chain(diagram).regenerative)
    columns: dict[str, list[Inline]] = {
        "index": list(diagram.tags),
        "state": [state.name for state in diagram.states],
        "label": [state.label for state in diagram.states],
        "status": [state.status for state in diagram.states],
        "fuzziness": [math_of(state.fuzziness) for state in diagram.states],
        "repairman": ["idle" if k in diagram.idle else "busy" for k in range(len(diagram.states))],
        "regenerative": ["yes" if k in regenerative else "no" for k in range(len(diagram.states))],
    }
    unneeded = {"index": columns["index"] == columns["state"], "label": not any(columns["label"])}
    unneeded["regenerative"] = not diagram.clocks
    kept = {name: cells for name, cells in columns.items() if not unneeded.get(name)}
    align = "".join("w" if name in ("state", "label") else "l" for name in kept)
    return Table(list(kept), list(zip(*kept.values(), strict=True)), align)


def _explained(working: WorkedDiagram, template: str, **more: Inline | Expr) -> Paragraph:
    """Return a paragraph in which {p}, {mu} and so on are the symbols at any states i, j and k."""
    letters, t = working.letters, Name(working.letters["t"])
    marks: dict[str, Inline | Expr] = {
        **{role: Mark(letters[role], ("i", "j")) for role in ("p", "m", "V")},
        **{role: Mark(letters[role], ("i", "k")) for role in ("tau", "phi")},
        "q": _of_t(working, letters["q"], "i", "j"),
        "P": _of_t(working, letters["P"], "i", "k"),
        "R": _of_t(working, letters["R"], "i"),
        "mu": Mark(letters["mu"], ("i",)),
        "period": Mark(letters["mu"], ("i",), prime=True),
        "L": Mark(letters["L"], ("k",)),
        "rest": ONE - Mark(letters["L"], ("k",)),
    }
    return prose(template, t=t, **marks, **more)


def _of_t(working: WorkedDiagram, letter: str, *index: str) -> Expr:
    return Call("at", (Mark(letter, index), Name(working.letters["t"])))


def _in_table(header: Sequence[str], rows: Sequence[_Definitions], caption: str) -> Iterator[Block]:
    """Set out rows of definitions as a table. A row too wide for it follows as equations."""

    def fits(row: _Definitions) -> bool:
        return all(width(cell[0]) + width(cell[1]) < _CELL for cell in row if cell)

    if len(narrow := list(filter(fits, rows))) > len(rows) / 2:
        cells = [[math_of(c[0], EQUALS, c[1]) if c else "" for c in row] for row in narrow]
        yield Table(header, cells, "l" * len(header), caption=caption)
        rows = [row for row in rows if not fits(row)]
        caption = caption.replace("The ", "The other ", 1)
    yield from equations((cell for row in rows for cell in row if cell), caption)


def _transitions_table(rows: Sequence[_Definitions], caption: str) -> Iterator[Block]:
    first = 0 if any(density for density, _ in rows) else 1
    return _in_table(["density", "probability"][first:], [row[first:] for row in rows], caption)


def kernel_chapters(working: WorkedDiagram) -> Iterator[Block]:
    """Set out the states and then the kernel, each under its heading."""
    of = of_phase(working.diagram)
    yield from (Heading(f"States{of}"), states_table(working.diagram))
    yield Heading(f"Transition probabilities and sojourn times{of}")
    yield from kernel_blocks(working)


def kernel_blocks(working: WorkedDiagram) -> Iterator[Block]:
    """Set out the transition probabilities and the mean sojourn times."""
    found, clocked = working.kernel(), bool(working.diagram.clocks)
    text = (
        "{q} is the density of the time from a regeneration in state $i$ to the next, in state "
        "$j$, and {p} is its integral."
    )
    if clocked:
        text += " States in brackets are passed on the way, with no regeneration."
        text += " A density's capital letter is its distribution function."
    yield _explained(working, text)
    yield from _transitions_table(found.transitions, "The transition probabilities")
    if not all(density for density, _ in found.transitions):
        yield Paragraph(
            "No density is given where states form a cycle, or times outlast one another or pause."
        )
    if found.into_failure:
        yield Paragraph("For the time to failure, the system stops at its first failed state:")
        yield from _transitions_table(found.into_failure, "The transitions into failure")
    where = f", in phase {working.diagram.phase}" if working.diagram.phase else ""
    text = "{R} is the probability of staying in state $i$ beyond {t}, and {mu} the mean sojourn"
    yield _explained(working, text + " time{where}.", where=where)
    yield from _in_table(["survival", "mean sojourn time"], found.sojourns, "The sojourn times")
    if clocked:
        yield _explained(
            working,
            "{period} is the mean time to the next regeneration, and {m} the part of it that ends "
            "in state $j$. A ring marks what differs when the system stops at failure.",
        )
        yield from equations(found.means, "The mean times to a regeneration")
        yield from _integral_blocks(working)


def _integral_blocks(working: WorkedDiagram) -> Iterator[Block]:
    """Set out each φ and τ of the working, defined by its integral."""
    found = working.integrals()
    text = (
        "From a regeneration in state $i$ until the next, {tau} is the mean time spent in "
        "state $k$, and {phi} the probability that the running time ends there"
    )
    text += " (for the time of a pause, the mean number of times that it ends there)" * found.paused
    if found.listed is None:
        text += f". Their {found.number:,} integrals are too many to print."
        yield from [_explained(working, text)] if found.number else []
        return
    yield _explained(working, f"{text}:")
    for alias, (name, *forms) in found.listed:
        left = math_of(name, EQUALS, alias) if alias else name
        yield equation(left, *forms, caption="The integrals")
    if found.any_unlisted:
        yield Paragraph("Those not listed have no short formula, and are found numerically.")
    if found.paused:
        yield Paragraph(
            "A resumed job stands still during a pause. So these are found in its own time, in "
            "which an interruption leads at once to wherever its pause ends. The mean time of "
            "each pause is then added."
        )
    if found.any_numerical:
        yield _explained(
            working,
            "{P} is the probability that the exponential transitions alone lead from state $i$ to "
            "state $k$ in time {t}, with no regeneration. With a cycle it is found numerically.",
        )


def _walks_text(diagram: Diagram, walks: Walks) -> str:
    """Return paths or circuits as a paper writes them: (0,1,0) (0,2,0)."""
    tags = (",".join(diagram.tags[k] for k in states) for states in walks)
    return " ".join(f"({each})" for each in tags) or "none"


def base_text(working: WorkedDiagram) -> str:
    """Return the sentence that names the base state, and says why it is that one."""
    diagram, (base, reason) = working.diagram, working.base()
    name, tag = diagram.states[base].name, diagram.tags[base]
    index = f" (index {tag})" if tag != name else ""
    return f"The base state{of_phase(diagram)} is {name}{index}, {reason}."


def circuit_blocks(working: WorkedDiagram, most: float, in_text: float = inf) -> Iterator[Block]:
    """Set out the circuits of each state, or only count them if there are more than `most`.

    More than `in_text` are counted in the text, and listed in an appendix.
    """
    circuits = working.circuits()
    rows = circuits.values()
    size = 4 if any(row[3] for row in rows) else 3
    header = ["state", "primary", "secondary", "tertiary", "deeper"][: size + 1]
    yield Paragraph(
        "A primary circuit passes through the state itself. A secondary circuit hangs on a later "
        "state of a primary one and avoids its earlier states; a tertiary one hangs likewise on "
        "a secondary."
    )
    count = sum(len(level) for row in rows for level in row)

    def table(cell: Callable[[Walks], str], align: str, caption: str) -> Table:
        tags = working.diagram.tags
        cells = [[tags[k], *map(cell, row[:size])] for k, row in circuits.items()]
        return Table(header, cells, "l" + align * size, caption=caption)

    if count > most:
        yield Paragraph("They are too many to list, so the table counts them.")
    elif count > in_text:
        yield paragraph(Reference(_CIRCUITS), " lists them.")
    if count > min(most, in_text):
        yield table(lambda walks: f"{len(walks):,}", "r", "The number of circuits of each state")
    if count <= most:
        listed = table(partial(_walks_text, working.diagram), "w", "The circuits")
        yield replace(listed, appendix=_CIRCUITS if count > in_text else "")
    yield Paragraph(f"{base_text(working)} No measure depends on the choice.")


def path_blocks(working: WorkedDiagram, most: float, in_text: float = inf) -> Iterator[Block]:
    """Set out the paths and the visits along them, or refuse if there are more than `most`.

    If those from one state are more than `in_text`, they are listed in an appendix.
    """
    if (count := working.count_paths()) > most:
        raise LimitError(
            f"the working has {count:,} paths and circuits, too many to list here."
            + advice(" `rpgt derive --working` lists them.")
        )
    yield _explained(
        working,
        "{V}, the mean number of visits to state $j$ between visits to state $i$, is a sum over "
        "the simple paths from $i$ to $j$. Each path's probability is divided by {rest} for each "
        "later state on it. The loop factor {L} is the sum over all the circuits through that "
        "state which avoid the earlier ones.",
    )

    def rows(walks: Mapping[Expr, Walks]) -> list[list[Inline]]:
        return [[math_of(mark), _walks_text(working.diagram, each)] for mark, each in walks.items()]

    for found in working.paths():
        root = working.diagram.tags[found.root]
        origin = f"from state {root}" + " before failure" * (found.kind == "failure-free")
        count = sum(map(len, (*found.visits.values(), *found.loops.values())))
        appendix = _PATHS if count > in_text else ""
        where = Reference(appendix, ", with the paths that {} lists") if appendix else ""
        yield paragraph(f"From {_STARTS[found.kind].format(root)}", where, ":")
        for header, walks, caption in (
            (["visits", "simple paths"], found.visits, f"The paths {origin}"),
            (["loop factor", "its circuits"], found.loops, f"The loops met {origin}"),
        ):
            if walks:
                yield Table(header, rows(walks), "lw", caption=caption, appendix=appendix)
        yield from equations(found.formulas)
    if endings := working.endings():
        yield Paragraph("The probability of ending among the states of each base state:")
        yield from equations(endings)


def classical_blocks(working: WorkedDiagram, names: Sequence[str]) -> Iterator[Block]:
    """Set out the renewal equations that the `names` need. The kernel's tables must come before."""
    found = working.classical(names)
    if not found.measures:
        return
    if found.sums_of_probabilities:
        yield from _sums(working, found)
    yield _explained(
        working,
        "{Q} is the integral of {q} from 0 to {t}. The sign {c} is a convolution, and {s} a "
        "Stieltjes convolution. One star marks a Laplace transform, and two a Laplace-Stieltjes "
        "transform.",
        Q=_of_t(working, found.kernel_letter, "i", "j"),
        c=math_of(Sign("©", r"\text{©}")),
        s=math_of(Sign("Ⓢ", r"\circledS")),
    )
    defined: set[Expr] = set()
    for name, group in groupby(found.measures, lambda each: each.subject.name):
        parts = list(group)
        yield Heading(_heading(working, parts[0]), 2)
        for part in parts:
            yield from _renewal_blocks(working, part) if part.in_time else ()
            if isinstance(part.limit, LimitError):
                yield Paragraph(sentence(str(part.limit)))
        limits = list(_limit_blocks(working.model.definitions.definitions[name], parts, defined))
        plain = (x for x in defined if isinstance(x, Name))
        raised: dict[Expr, Expr] = {x: _with_phase_above(x.name) for x in plain}
        yield from (renamed_equation(b, raised) if isinstance(b, Equation) else b for b in limits)


def _with_phase_above(name: str) -> Expr:
    """Return a name such as I.N_T with its phase as a superscript, as a report's measures have."""
    phase, _, own = name.rpartition(".")
    letter, _, index = own.partition("_")
    return Mark(letter, (index,), (phase,)) if phase else Name(name)


def _heading(working: WorkedDiagram, measure: RenewalEquations) -> Inline:
    name, phase = measure.subject.name, working.diagram.phase
    where = f" in phase {phase}" if phase else ""
    if measure.is_usual:
        return _HEADINGS[measure.kind] + where
    words = working.model.descriptions.get(canonical(name))
    if not words and name not in working.model.definitions.own:
        words = MEANINGS.get(name.rpartition(".")[2])
    if not words:
        return ("The measure ", symbol(name))
    return words[0].upper() + words[1:] + where


def other_measure_blocks(sheet: FormulaSheet, names: Sequence[str]) -> Iterator[Block]:
    """Set out the measures that have no renewal equations of their own, or say why not."""
    formulas, lack = sheet.without_recursion(names)
    if formulas:
        yield from (Paragraph("The other measures follow from these:"), *equations(formulas))
    yield from notes([lack])


def _sums(working: WorkedDiagram, found: ClassicalWorking) -> Iterator[Block]:
    """Set out the two checks of the kernel: Σⱼ pᵢⱼ = 1 and Σⱼ mᵢⱼ = μ′ᵢ."""

    def listed(sums: Sequence[Equality]) -> Inline:
        return joined((math_of(total, EQUALS, value) for total, value in sums), "; ")

    letters, t = working.letters, Name(working.letters["t"])
    integral = Call("integral", (t * _of_t(working, letters["q"], "i", "j"), t))
    sums = listed(found.sums_of_probabilities)
    yield prose("The probabilities from each state add up to 1: {sums}.", sums=sums)
    yield prose(
        "With {m}, the mean times add up to the mean time to the next regeneration: {sums}. "
        "Each of these sums has been verified numerically.",
        m=math_of(Mark(letters["m"], ("i", "j")), EQUALS, integral),
        sums=listed(found.sums_of_means),
    )


def _renewal_blocks(working: WorkedDiagram, measure: RenewalEquations) -> Iterator[Block]:
    t = Name(working.letters["t"])
    function, source = (
        Call("at", (replace(each, index=("i",)), t)) if each else ""
        for each in (measure.function, measure.source)
    )
    text = "{function} " + (_MEANINGS[measure.kind] if measure.is_usual else "is {meaning}")
    text += ", from a regeneration in state $i$ at time 0."
    if measure.source:
        text += f" {{source}} {_SOURCES[measure.kind]}."
    meaning = at_a_time(working.model, measure.subject.quantity, t)
    yield _explained(working, text, function=function, source=source, meaning=meaning)
    yield from equations(measure.in_time, "The function of each state")
    if isinstance(measure.sources, LimitError):
        yield Paragraph(f"Here {measure.sources}")
    elif measure.sources:
        yield from (Paragraph("where"), *equations(measure.sources))
    yield Paragraph("Taking transforms:")
    yield from equations(measure.transformed, "The transforms")


def _limit_blocks(
    definition: Expr, parts: Sequence[RenewalEquations], defined: set[Expr]
) -> Iterator[Block]:
    """Set out a measure by its limits N/D, and what is not `defined` already, as D may be."""
    found = {p.subject.quantity: p.limit for p in parts if not isinstance(p.limit, LimitError)}
    if len(found) < len(parts):
        return
    ratios: dict[Expr, Expr] = {quantity: each.ratio for quantity, each in found.items()}
    new = {x: expr for each in found.values() for x, expr in each.definitions if x not in defined}
    defined.update(new)
    yield Paragraph("Solving these, and taking the limit:")
    name = Name(parts[0].subject.name)
    if parts[0].subject.is_whole:
        yield from equations((name, each.limit, each.ratio) for each in found.values())
    else:
        yield from equations((each.limit, each.ratio) for each in found.values())
        yield equation(name, rewrite(definition, ratios.get))
    yield from (Paragraph("where"), *equations(new.items()))
    if weights := [symbol for symbol in new if isinstance(symbol, Mark) and not symbol.via]:
        text = "{x} is in proportion to the mean number of regenerations in state $i$."
        yield prose(text, x=replace(weights[0], index=("i",)))
