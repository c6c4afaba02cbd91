"""Reading [[results]]: the studies whose tables and figures a report is to hold.

Only an entry's form is checked here. Its names and values are read by its study, when that runs.
"""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from numbers import Real

from rpgt.errors import Code, Fault, Faults, ModelError, Place, listed, quoted, suggest
from rpgt.expressions.names import pairs, tidy
from rpgt.model.overrides import stands_for
from rpgt.model.sections import Table, as_list, keyed, tables_at

_OPTIONS = {
    "sweep": ("vary", "measure", "time", "one-at-a-time", "layout", "together", "digits"),
    "break-even": ("parameter", "measure", "target", "between", "time", "each", "digits"),
    "optimise": ("minimise", "maximise", "vary", "subject-to", "time", "each", "digits"),
    "sensitivity": ("measure", "parameter", "time"),
    "compare": ("case", "measure", "parameter", "between", "time"),
}
_OF_EVERY_STUDY = ("study", "caption", "show", "set", "phase")
_SPELLINGS = {"minimize": "minimise", "maximize": "maximise", "for": "parameter"}
_FILES = ("output", "plot", "points", "model", "models", "file")
_CHOICES = {"show": ("table", "figure", "both"), "layout": ("matrix", "nested", "rows")}
_PAIRS = {"vary": "w_1=0.5:0.9:5", "each": "C_1=100,200", "set": "lambda=0.1", "case": "w=2; p=1"}
_NEEDS = {
    "sweep": (("vary", "time"), 'Say what varies, as in vary = ["w_1=0.5:0.9:5"].'),
    "break-even": (("parameter",), 'Name what to solve for, as in parameter = "C_0".'),
    "optimise": (("vary",), 'Say what is free, as in vary = ["mu=2:20"].'),
    "compare": (("case",), 'Give the designs, as in case = ["R=1", "R=2"].'),
}
_Pairs = Mapping[str, str]


@dataclass(frozen=True)
class Entry:
    """One entry of [[results]]. Each option is text, as it would be on the command line."""

    place: Place
    study: str
    caption: str = ""
    show: str = "both"
    set: _Pairs = field(default_factory=dict)
    phase: str = ""
    measure: tuple[str, ...] = ()
    parameter: tuple[str, ...] = ()
    vary: _Pairs = field(default_factory=dict)
    each: _Pairs = field(default_factory=dict)
    case: tuple[_Pairs, ...] = ()
    time: str | None = None
    between: str | None = None
    target: str = "0"
    minimise: str | None = None
    maximise: str | None = None
    subject_to: tuple[str, ...] = ()
    one_at_a_time: bool = False
    layout: str = "matrix"
    together: bool = False
    digits: int | None = None

    def changes(self, names: Collection[str]) -> bool:
        """Return whether the entry gives other values to any of these names."""
        return any(stands_for(pattern, name) for pattern in self.patterns for name in names)

    @property
    def expressions(self) -> list[str]:
        """The measures, constraints and values in the entry, any of which may use a parameter."""
        values = [text for group in (self.set, self.vary, *self.case) for text in group.values()]
        return [*self.measure, *self.subject_to, self.minimise or self.maximise or "", *values]

    @property
    def patterns(self) -> list[str]:
        """The names, each of which may hold *, that the entry sets or varies."""
        groups = (self.set, self.vary, self.each, self.parameter, *self.case)
        return [pattern for group in groups for pattern in group]


def read_results(source: Table, origin: str = "") -> list[Entry]:
    """Return the entries of [[results]] in the order written, or raise all their faults."""
    faults, given, found = Faults(origin), source.get("results", []), []
    if not isinstance(given, list | tuple) or not all(isinstance(e, Mapping) for e in given):
        faults.add(Place.key("results"), "start each entry with [[results]], in double brackets.")
        given = []
    for k, table in enumerate(given):
        with faults.at(place := Place(f"[[results]] entry {k + 1}", "results", k)):
            found.append(_entry(table, place))
    faults.raise_any()
    return found


def _entry(table: Table, place: Place) -> Entry:
    study = str(table.get("study", "")).replace("_", "-").replace("optimize", "optimise")
    if study not in _OPTIONS:
        fault = f"there is no study {quoted(study)}." if study else "it has no study."
        choice = suggest(study, _OPTIONS, f'Write study = "sweep", or any of {listed(_OPTIONS)}.')
        raise ModelError(Fault(fault + choice, ("study",)))
    faults, given, options = Faults(), dict[str, object](), {}
    for typed, value in table.items():
        key = _SPELLINGS.get(typed, str(typed).replace("_", "-"))
        if key in _FILES:
            fault = "a model file never names another file. Remove this key."
            faults.add(Place.key(typed), fault, Code.BAD_NAME)
        elif key in given:
            faults.add(Place.key(typed), "it is given twice, in two spellings. Keep one.")
        else:
            given[key] = value
    keyed(given, known := (*_OF_EVERY_STUDY, *_OPTIONS[study]), "", faults)
    for key in (key for key in known if key in given and key != "study"):
        with faults.at(Place.key(key)):
            options[key.replace("-", "_")] = _option(key, given[key])
    faults.raise_any()
    return _complete(Entry(place, study, **options))  # type: ignore[arg-type]


def _complete(entry: Entry) -> Entry:
    """Return the entry, or refuse it if it lacks what its study needs."""
    keys, remedy = _NEEDS.get(entry.study, ((), ""))
    if keys and not any(getattr(entry, key) for key in keys):
        raise ModelError(f"it has no {keys[0]}. {remedy}")
    if entry.study == "optimise" and (entry.minimise is None) == (entry.maximise is None):
        raise ModelError('name one measure, as in minimise = "cost" or maximise = "profit".')
    if entry.study in ("break-even", "compare") and len(entry.parameter) > 1:
        raise ModelError("it takes one parameter. Write an entry for each.")
    if entry.study == "break-even" and len(entry.measure) > 1:
        raise ModelError("it takes one measure. Write an entry for each.")
    has_axis = entry.parameter or re.search(r"[,:]|\.\.", entry.time or "")
    if entry.show == "figure" and entry.study == "optimise":
        raise ModelError("an optimum has no figure. Remove show, and add a sweep for the curve.")
    if entry.show == "figure" and entry.study == "compare" and not has_axis:
        raise ModelError("its figure needs an axis. Give parameter, or several times.")
    return entry


def _option(key: str, value: object) -> object:
    """Return the value of a key, in the form that its field of `Entry` has."""
    if key in ("one-at-a-time", "together"):
        if not isinstance(value, bool):
            raise ModelError("write true or false, with no quotes.")
        return value
    if key == "digits":
        if type(value) is not int or not 1 <= value <= 9:
            raise ModelError("write a whole number from 1 to 9, with no quotes.")
        return value
    if key in _CHOICES and value not in _CHOICES[key]:
        raise ModelError(f"write one of {listed(map(quoted, _CHOICES[key]))}.")
    if key == "case":
        cases = (c if isinstance(c, Mapping) else _text(c).split(";") for c in as_list(value))
        return tuple(_pairs(key, case) for case in cases)
    if key in _PAIRS:
        return _pairs(key, value)
    if key in ("measure", "parameter", "subject-to"):
        return tuple(map(_text, as_list(value)))
    if key in ("time", "between"):
        return (":" if key == "between" else ",").join(map(_text, as_list(value))) or None
    return tidy(_text(value)) if key == "caption" else _text(value)


def _text(value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, str | Real | Decimal):
        raise ModelError(f"write one number, or one text in quotes, and not {quoted(value)}.")
    return str(value)


def _pairs(key: str, value: object) -> _Pairs:
    """Read values by name, from a list of NAME=VALUES texts or from a table."""
    if not isinstance(value, Mapping):
        return pairs(map(_text, as_list(value)), key, _PAIRS[key])
    lists = {str(name): list(map(_text, as_list(item))) for name, item in value.items()}
    # Distributions have commas of their own, and so have semicolons between them.
    texts = (f"{n}={(';' if _has_calls(v) else ', ').join(v)}" for n, v in lists.items())
    return pairs(texts, key, _PAIRS[key])


def _has_calls(texts: list[str]) -> bool:
    return any(re.match(r"\s*[A-Za-z_]+\s*\(", text) for text in texts)


def results_of_phase(source: Table, phase: str) -> list[Table]:
    """Return the entries that name this phase, as they are written for that phase by itself."""
    chosen = [e for e in tables_at(source, "results") if str(e.get("phase", "")) == phase]
    return [{key: value for key, value in e.items() if key != "phase"} for e in chosen]
