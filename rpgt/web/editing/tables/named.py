"""The tables of named things: parameters, constants, clocks, measures, variables, units, crews."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from rpgt.errors import ModelError, quoted
from rpgt.expressions.names import canonical, tidy
from rpgt.web.editing import names
from rpgt.web.editing.tables.grid import Cells, Column, PageTable, Row, typeset
from rpgt.web.editing.text.document import Document
from rpgt.web.editing.text.values import Verbatim, typed

_LISTS = ("standby_for", "serves", "priority")
_GROUP = r"[(\[]([^()\[\]]*)[)\]]"
DISTRIBUTIONS = [
    "general",
    "exponential(rate=1)",
    "deterministic(5)",
    "erlang(shape=2, rate=1)",
    "gamma(shape=2, rate=1)",
    "weibull(shape=2, scale=5)",
    "lognormal(mu=0, sigma=1)",
    "uniform(low=1, high=3)",
    "rayleigh(sigma=1)",
    "lindley(theta=1)",
    "inverse_gaussian(mean=2, shape=1)",
    "hyperexponential(p=0.5, rate_1=1, rate_2=2)",
    "hazard(0.1 + 0.01*t)",
]


@dataclass(frozen=True)
class NamedValues(PageTable):
    """A section whose keys are names that expressions may use."""

    name: str
    title: str
    hint: str
    example: str
    others: tuple[Column, ...]

    def columns(self, document: Document) -> Sequence[Column]:
        return [Column("name", "Name", self.example), *self.others]

    def rows(self, document: Document) -> Iterator[Row]:
        for key in document.table(self.name):
            yield Row(key, {"name": key, **self.cells(document, key)}, (self.name, key))

    def cells(self, document: Document, key: str) -> Cells:
        """Return the cells of a name's row, but for the name itself."""
        return {self.others[0].name: document.cell(self.name, key)}

    def shown(self, document: Document, row: Row) -> str:
        return typeset(row.id)

    def spelling(self, name: str) -> str:
        return canonical(name)

    def set(self, document: Document, row: Row, column: str, value: str) -> Document:
        if column == "name":
            return names.renamed(document, self.name, row.id, tidy(value))
        return self.filled(document, row.id, column, value)

    def filled(self, document: Document, key: str, column: str, value: str) -> Document:
        """Return the document with a cell filled in. A blank keeps its key and its comment."""
        return document.put((self.name, key), typed(value))

    def add(self, document: Document, cells: Cells) -> Document:
        name, column = tidy(cells.get("name", "")), self.others[0].name
        names.check_free(document, name)
        return self.filled(document, name, column, cells.get(column, ""))

    def remove(self, document: Document, row: Row) -> Document:
        has_twin = len(names.keys_named(document, row.id, self.name)) > 1
        about = [] if has_twin else names.keys_named(document, row.id, *names.ABOUT_NAMES, "ranges")
        return document.without(row.path, *about)


class Parameters(NamedValues):
    """The table of parameters, with their values and descriptions."""

    def rows(self, document: Document) -> Iterator[Row]:
        """Yield the listed parameters, and then those that are only used or only described."""
        words = {canonical(key): key for key in document.table("descriptions")}
        for key in (*document.table(self.name), *self._unlisted(document)):
            described = words.get(canonical(key))
            description = "" if described is None else document.cell("descriptions", described)
            cells = {"name": key, "value": document.cell(self.name, key)}
            yield Row(key, cells | {"description": description}, (self.name, key))

    def _unlisted(self, document: Document) -> list[str]:
        found = {name: mention.word.text for name, mention in names.undeclared(document).items()}
        if {m.path[0] for m in names.mentions(document) if m.word.name == "t"} == {"measures"}:
            found.pop("t", None)  # it is the time
        taken = names.declared(document)
        for *_, key in names.matching(document, *(f"{section}.*" for section in names.ABOUT_NAMES)):
            if (name := canonical(str(key))) not in taken and name.isidentifier():
                found.setdefault(name, str(key))
        return [text if text.isidentifier() else name for name, text in found.items()]

    def filled(self, document: Document, key: str, column: str, value: str) -> Document:
        if column == "description":
            path, *_ = *names.keys_named(document, key, "descriptions"), ("descriptions", key)
            return document.put_or_remove(path, value)
        return super().filled(document, key, column, value)

    def add(self, document: Document, cells: Cells) -> Document:
        added = super().add(document, cells)
        if description := cells.get("description"):
            return self.filled(added, tidy(cells["name"]), "description", description)
        return added

    def remove(self, document: Document, row: Row) -> Document:
        if (rest := super().remove(document, row)) is document:
            line = document.line(names.undeclared(document)[canonical(row.id)].path)
            raise ModelError(
                f"{row.id} is listed because line {line} of the model uses it. "
                "Take it out of that rate or expression, and its row goes too."
            )
        return rest


class Clocks(NamedValues):
    """The table of clocks, with their distributions."""

    def cells(self, document: Document, key: str) -> Cells:
        return {"law": document.main_cell((self.name, key), "law")}

    def filled(self, document: Document, key: str, column: str, value: str) -> Document:
        return document.put_main((self.name, key), "law", value or "general")

    def add(self, document: Document, cells: Cells) -> Document:
        """Add a clock. A parameter of that name becomes the clock."""
        name = cells.get("name", "")
        rest = document.without(*names.keys_named(document, name, "parameters", "uncertainty"))
        return super().add(rest, cells)

    def remove(self, document: Document, row: Row) -> Document:
        """Remove a clock. If it is used, it becomes a parameter and keeps its description."""
        rest = document.without(*names.listings_of(document, self.name, row.id))
        unlisted = rest.without(row.path)
        return (
            unlisted
            if canonical(row.id) in names.undeclared(unlisted)
            else super().remove(rest, row)
        )


class Members(NamedValues):
    """Units or crews: each is a table, with a column for each of its usual keys."""

    def cells(self, document: Document, key: str) -> Cells:
        cells = {name: document.cell(self.name, key, name) for name, *_ in self.others}
        entry = document.table(self.name, key)
        return cells | {n: _list_text(entry[n]) for n in cells if n in _LISTS and n in entry}

    def shown(self, document: Document, row: Row) -> str:
        own = "states" in document.table(*row.path)
        return "It has a diagram of its own, which is edited in the text." if own else ""

    def filled(self, document: Document, key: str, column: str, value: str) -> Document:
        changed = document.put_or_remove((self.name, key, column), _stored(column, value))
        # Written with dots, it would go with its last key.
        return changed.put((self.name, key), {}) if changed.get(self.name, key) is None else changed

    def add(self, document: Document, cells: Cells) -> Document:
        name = tidy(cells.get("name", ""))
        names.check_free(document, name)
        given = (column for column, *_ in self.others if cells.get(column))
        return document.put((self.name, name), {key: _stored(key, cells[key]) for key in given})

    def remove(self, document: Document, row: Row) -> Document:
        """Remove a unit or a crew. A unit also leaves the crews' priorities."""
        listings = names.listings_of(document, self.name, row.id)
        places = [path for path in listings if path[0] == "crews" and path[-1] != "serves"]
        rest = document.without(row.path, *places)
        return rest.without_empty([path[:-1] for path in places if path[2:-2] == ("priority",)])


def _list_text(value: object) -> str:
    """Return a list as a cell shows it: ["C", ["A", "B"]] as C, (A, B)."""
    if not isinstance(value, list):
        return str(value)
    items = (f"({_list_text(item)})" if isinstance(item, list) else str(item) for item in value)
    return ", ".join(items) or "()"


def _stored(column: str, text: str) -> object:
    """Return the value to store for a cell's text, which in some columns is a list of units."""
    if column not in _LISTS or not text:
        return typed(text)
    text = re.sub("[\"']", "", text)
    if re.search(r"[()\[\]]", re.sub(_GROUP, "", text)):
        raise ModelError(f"the brackets in {quoted(text)} do not pair up. Write it as C, (A, B).")
    if column == "priority":
        items = re.findall(rf"{_GROUP}|([^\s,;()\[\]]+)", text)
        return [group for inner, name in items if (group := name or _names(inner))]
    units = _names(re.sub(r"[()\[\]]", " ", text))
    if column == "serves" and not units:
        return Verbatim("[]")  # nobody, where a blank means everybody
    return units[0] if column == "standby_for" and len(units) == 1 else units


def _names(text: str) -> list[str]:
    return re.findall(r"[^\s,;]+", text)


PARAMETERS = Parameters(
    "parameters",
    "Parameters",
    "Numbers need a value for each. Formulas keep the symbols.",
    "lambda",
    (Column("value", "Value", "0.01"), Column("description", "Description", "optional")),
)
CONSTANTS = NamedValues(
    "constants",
    "Constants",
    "Whole numbers that shape the diagram, such as how many units there are.",
    "N",
    (Column("value", "Value", "3"),),
)
CLOCKS = Clocks(
    "clocks",
    "Clocks",
    "A time that is not exponential. Write its name on a transition, in place of a rate.",
    "repair",
    (Column("law", "Distribution", "general", suggestions=DISTRIBUTIONS),),
)
MEASURES = NamedValues(
    "measures",
    "Your own measures",
    "Arithmetic on parameters and on measures such as availability, busy and visits.",
    "profit",
    (Column("expression", "Expression", "100*availability - 20*busy"),),
)
VARIABLES = NamedValues(
    "variables",
    "Variables",
    "Whole numbers that tell the states apart. Their values here give the initial state.",
    "n",
    (Column("value", "At the start", "0"),),
)
UNITS = Members(
    "units",
    "Units",
    "Describe the units, and the diagram is made for you. Each needs a name and a failure rate.",
    "pump",
    (
        Column("count", "How many", "1"),
        Column("running", "Running", "all"),
        Column("fails", "Failure rate", "lambda"),
        Column("repair", "Repair rate", "never"),
        Column("need", "Needed", "1"),
        Column("standby_fails", "Failure rate in standby", "0"),
        Column("standby_for", "Standby for", "no other"),
        Column("start", "Start probability", "1"),
        Column("common_cause", "Common-cause rate", "0"),
    ),
)
CREWS = Members(
    "crews",
    "Crews",
    "With no crew, one repairman serves all units in order of arrival. "
    "In a priority, the most urgent comes first and equals go in brackets: C, (A, B).",
    "fitter",
    (
        Column("size", "Repairmen", "1, or unlimited"),
        Column("serves", "Serves", "all units"),
        Column("priority", "Priority", "all equal"),
        Column("interrupt", "Pre-emption", "never", choices=["", "never", "resume", "restart"]),
    ),
)
