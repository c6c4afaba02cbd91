"""The pages of the RPGT working, in the order of a paper."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress

from rpgt.errors import LimitError
from rpgt.model.chain import Chain
from rpgt.model.diagram import Diagram
from rpgt.model.expression import Call, Expr, Mark, Name, Quantity, walk
from rpgt.render.breaking import width
from rpgt.render.document import (
    EQUALS,
    Block,
    Inline,
    Math,
    Paragraph,
    Table,
    equation,
    math_of,
    paragraph,
)
from rpgt.render.formula_pages import Brevity, some_steps
from rpgt.symbolic.forms import Forms
from rpgt.symbolic.program import IN_STEPS
from rpgt.symbolic.sojourns import Arc, Sojourns, short_forms
from rpgt.symbolic.steps import leaves
from rpgt.symbolic.working import Excursion, Working

_CELL = 19.0


def states_table(diagram: Diagram) -> Table:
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


def _generic(forms: Forms, role: str, *index: str, **look: bool) -> Math:
    return math_of(Mark(forms.letters[role], index, **look))  # type: ignore[arg-type]


def _in_table(
    header: Sequence[Inline], rows: Sequence[Sequence[tuple[Expr, Expr] | None]]
) -> Iterator[Block]:
    """Rows of definitions as a table; one with a part too wide for a cell follows as equations."""
    room = _CELL * 2.2 / len(header)
    fits = [all(width(cell[0]) + width(cell[1]) < room for cell in row if cell) for row in rows]
    if sum(fits) > len(rows) / 2:
        cells = [
            [math_of(c[0], EQUALS, c[1]) if c else "" for c in row]
            for row, fit in zip(rows, fits, strict=True)
            if fit
        ]
        yield Table(header, cells, "l" * len(header))
        rows = [row for row, fit in zip(rows, fits, strict=True) if not fit]
    yield from (equation(*cell) for row in rows for cell in row if cell)


def _arc_rows(forms: Forms, arcs: Iterable[Arc]) -> list[list[tuple[Expr, Expr] | None]]:
    t = Name(forms.letters["t"])
    return [
        [
            (
                Call("at", (Mark(forms.letters["q"], a.mark.index, a.mark.via, bar=a.mark.bar), t)),
                a.density,
            )
            if a.density
            else None,
            (a.mark, a.chance),
        ]
        for a in arcs
    ]


def kernel_blocks(forms: Forms, working: Working) -> Iterator[Block]:
    whole = Sojourns(forms, working.whole)
    arcs, clocked, t = whole.arcs(), bool(working.diagram.clocks), Name(forms.letters["t"])
    q = math_of(Call("at", (Mark(forms.letters["q"], ("i", "j")), t)))
    text: list[str | Math] = [
        q,
        " is the density of the time from a regeneration in state i to the next, in state j, and ",
    ]
    text += [_generic(forms, "p", "i", "j"), " is its integral."]
    if clocked:
        text += [
            " States in brackets are passed on the way, while a clock runs on. A capital letter is a law's distribution function."
        ]
    yield paragraph(*text)
    yield from _in_table(["density", "probability"], _arc_rows(forms, arcs))
    if clocked:
        known = {arc.mark for arc in arcs}
        if stopped := [
            arc for arc in Sojourns(forms, working.failure_free).arcs() if arc.mark not in known
        ]:
            yield Paragraph(
                "For the time to failure, the system stops in the first failed state that it enters:"
            )
            yield from _in_table(["density", "probability"], _arc_rows(forms, stopped))
            arcs += stopped
    survival = Mark(forms.letters["R"], ("i",))
    text = [
        math_of(Call("at", (survival, t))),
        " is the probability of staying in state i beyond ",
        math_of(t),
        ", and ",
    ]
    text += [_generic(forms, "mu", "i"), " the mean sojourn time."]
    if clocked:
        text += [
            " ",
            _generic(forms, "mu", "i", prime=True),
            " is the mean time to the next regeneration, and ",
        ]
        text += [
            _generic(forms, "m", "i", "j"),
            " the part of it that ends in state j. A ring marks what differs when the system stops at failure.",
        ]
    yield paragraph(*text)
    yield from _stays(forms, working, whole)
    yield from (equation(*arc.mean) for arc in arcs if arc.mean)


def _stays(forms: Forms, working: Working, whole: Sojourns) -> Iterator[Block]:
    rows: list[list[tuple[Expr, Expr] | None]] = []
    means: dict[Mark, Expr] = {}
    for stay in whole.stays():
        left = Call("at", (working.whole.mark("R", stay.state), Name(forms.letters["t"])))
        rows.append([(left, stay.survival), stay.means[0]])
        means |= stay.means
    yield from _in_table(["survival", "mean sojourn time"], rows)
    if working.diagram.clocks:
        means |= [
            pair for stay in Sojourns(forms, working.failure_free).stays() for pair in stay.means
        ]
        yield from (
            equation(mark, expr)
            for mark, expr in means.items()
            if [mark] != [r[1][0] for r in rows if r[1] and r[1][0] == mark]
        )


def _routes(diagram: Diagram, routes: Iterable[Sequence[int]]) -> str:
    return (
        " ".join("(" + ",".join(diagram.tags[k] for k in route) + ")" for route in routes) or "none"
    )


def base_text(working: Working) -> str:
    where = f" of phase {working.diagram.phase}" if working.diagram.phase else ""
    return f"The base state{where} is {working.diagram.states[working.base].name}, {working.base_reason}."


def circuit_blocks(working: Working, most: float) -> Iterator[Block]:
    levels = {k: [*working.circuits.levels(k), [], [], []] for k in working.whole.kernel.rows}
    rows = [
        [*each[:3], list(dict.fromkeys(c for level in each[3:] for c in level))]
        for each in levels.values()
    ]
    size = 4 if any(row[3] for row in rows) else 3
    header = ["state", "primary", "secondary", "tertiary", "deeper"][: size + 1]
    yield Paragraph(
        "A primary circuit passes through the state itself. A secondary circuit hangs on a later state "
        "of a primary one and avoids its earlier states; a tertiary one hangs likewise on a secondary."
    )
    few = sum(len(level) for row in rows for level in row) <= most
    if not few:
        yield Paragraph("They are too many to list, so the table counts them.")
    cells = [
        [
            working.diagram.tags[k],
            *(
                _routes(working.diagram, level) if few else f"{len(level):,}"
                for level in row[:size]
            ),
        ]
        for k, row in zip(levels, rows, strict=True)
    ]
    yield Table(header, cells, "l" + ("w" if few else "r") * size)
    yield Paragraph(f"{base_text(working)} No measure depends on the choice.")


def _excursion(forms: Forms, working: Working, excursion: Excursion) -> Iterator[Block]:
    diagram, known = working.diagram, working.definitions()
    visits, loops = list(excursion.visits.values()), list(excursion.loops.values())
    rows = [[math_of(v.mark), _routes(diagram, v.paths)] for v in visits]
    yield Table(["visits", "simple paths"], rows, "lw")
    if loops:
        yield Table(
            ["loop factor", "its circuits"],
            [[math_of(x.mark), _routes(diagram, x.circuits)] for x in loops],
            "lw",
        )
    yield from (equation(loop.mark, loop.expr) for loop in loops)
    short = short_forms(forms, [v.mark for v in visits], known, 8)
    yield from (equation(v.mark, v.expr, closed) for v, closed in zip(visits, short, strict=True))


def path_blocks(forms: Forms, working: Working, most: float) -> Iterator[Block]:
    excursions = [x for x in (*working.cycles, working.approach, working.to_failure) if x]
    endings = working.endings
    count = sum(len(v.paths) for x in excursions for v in x.visits.values())
    count += sum(len(loop.circuits) for x in excursions for loop in x.loops.values())
    if count > most:
        raise LimitError(
            f"the working has {count:,} paths and circuits, too many to print here. `rpgt derive --working` lists them."
        )
    yield paragraph(
        _generic(forms, "V", "i", "j"),
        ", the mean number of visits to state j between visits to state i, is a sum over the "
        "simple paths from i to j. Each path's probability is divided by ",
        math_of("1-", Name(forms.letters["L"])),
        " for each later state on it, where the loop factor ",
        math_of(Name(forms.letters["L"])),
        " is the sum over all the circuits through that state which avoid the earlier ones.",
    )
    for excursion in excursions:
        root = working.diagram.states[excursion.root].name
        if excursion is working.to_failure:
            yield Paragraph(
                f"From the initial state {root}, along failure-free paths (marked with a ring):"
            )
        elif excursion is working.approach:
            yield Paragraph(
                f"From the initial state {root}, until a set of states that is never left:"
            )
        else:
            yield Paragraph(f"From the base state {root}:")
        yield from _excursion(forms, working, excursion)
    if endings:
        yield Paragraph("The probability of ending among the states of each base state:")
        yield from (equation(*ending) for ending in endings)


def measure_blocks(
    forms: Forms, names: Sequence[str], brevity: Brevity, *, in_marks: bool = True
) -> Iterator[Block]:
    """Each measure from its RPGT formula to its closed form, or else to its steps."""
    definitions = forms.model.definitions
    names = [name for name in names if definitions.kinds(name) <= IN_STEPS]
    formulas, long, used = forms.formulas(names), [], []
    for name, formula in formulas.items():
        worked: Expr | None = None
        with suppress(LimitError):
            worked = forms.in_marks(name) if in_marks or _of_measures(forms, name) else None
        used += leaves(worked) if worked else []
        closed = formula.closed.expr if formula.closed and brevity.fits(formula.closed) else None
        long += [] if closed or _of_measures(forms, name) else [name]
        if worked or closed:
            yield equation(Name(name), worked, closed)
    if times := [mark for mark in dict.fromkeys(used) if mark in forms.integrals()]:
        yield paragraph(
            _generic(forms, "tau", "i", "k"),
            " is the mean time spent in state k from a regeneration in state i until the next:",
        )
        yield from (
            equation(m, c)
            for m, c in zip(times, short_forms(forms, times, {}, 60), strict=True)
            if c and c != m
        )
    if long:
        sizes = ", ".join(
            f"{n} ({f'{c.terms:,}' if (c := formulas[n].closed) else f'over {forms.max_terms:,}'} terms)"
            for n in long
        )
        yield Paragraph(
            f"The closed forms of {sizes} are too long to print here. These steps give the same values exactly."
        )
        yield from some_steps(forms, long, brevity)


def _of_measures(forms: Forms, name: str) -> bool:
    """Whether it is plain arithmetic on other measures, as a profit is."""
    return not any(
        isinstance(node, Quantity) for node in walk(forms.model.definitions.definitions[name])
    )
