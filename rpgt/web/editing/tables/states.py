"""The tables of states and transitions, and keeping all that names a state in step with it."""

import json
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import count

from rpgt.errors import KeyPath, ModelError, quoted, suggest
from rpgt.expressions.names import KEYWORDS, canonical, state_name
from rpgt.expressions.parser import one_number
from rpgt.model.building.pins import pin_at
from rpgt.model.diagram import STATUSES
from rpgt.model.sections import table_at
from rpgt.web.editing import names
from rpgt.web.editing.tables.grid import Cells, Column, PageTable, Row, typeset
from rpgt.web.editing.text.document import Document
from rpgt.web.editing.text.values import typed

_PLAIN_NUMBER = re.compile("0|[1-9][0-9]{0,14}")
_KEYS = ("transitions.*", "transitions.*.*", "initial.*")
_VALUES = ("initial", "idle", "base")


def positions(document: Document) -> dict[str, list[float]]:
    """Return the position of each state that is pinned by two numbers."""
    found = {}
    for key in document.table("states"):
        if (place := document.get("states", key, "position")) is not None:
            with suppress(ModelError):
                found[state_name(key)] = _steps(place)
    return found


def moved(document: Document, places: Mapping[str, object]) -> Document:
    """Return the document with states pinned at new positions, unless two would coincide."""
    values: dict[KeyPath, object] = {}
    pinned = positions(document)
    wanted = {_state_key(document, name): _steps(place) for name, place in places.items()}
    staying = (name for name in pinned if _state_key(document, name) not in wanted)
    taken = {tuple(pinned[name]): name for name in staying}
    for key, place in wanted.items():
        if (other := taken.setdefault(tuple(place), key)) != key:
            raise ModelError(f"state {key} would lie on state {other}. Put it somewhere else.")
        if old := pinned.get(state_name(key)):
            axes = (axis for axis in (0, 1) if old[axis] != place[axis])
            values |= {("states", key, "position", axis): place[axis] for axis in axes}
        else:
            values |= document.beside_main(("states", key), "status", "position", place)
    return document.put_all(values)


def _steps(place: object) -> list[float]:
    """Return a position as it is written: whole numbers, or rounded to four decimals."""
    if not isinstance(place, list | tuple) or len(place) != 2:
        raise ModelError(f"{quoted(place)} is not a position. Give two numbers, x and y.")
    steps = pin_at(*(round(one_number(value), 4) for value in place))
    return [int(step) if step.denominator == 1 else float(step) for step in steps]


class States(PageTable):
    """The table with a row for each state under [states]."""

    name, title = "states", "States"
    hint = "A state is up, reduced (working below capacity), down (stopped on purpose) or failed."

    def columns(self, document: Document) -> Sequence[Column]:
        return [
            Column("name", "Name", _next_name(document)),
            Column("status", "Status", choices=list(STATUSES)),
            Column("label", "Label", "optional"),
        ]

    def rows(self, document: Document) -> Iterator[Row]:
        listed = {key: state_name(key) for key in document.table("states")}
        counts = Counter(listed.values())
        for key, name in listed.items():
            path = ("states", key)
            status = document.main_cell(path, "status")
            status = known if (known := state_name(status).lower()) in STATUSES else status
            cells = {"name": name, "status": status, "label": document.cell(*path, "label")}
            yield Row(name if counts[name] == 1 else key, cells, path)

    def spelling(self, name: str) -> str:
        return state_name(name)

    def set(self, document: Document, row: Row, column: str, value: str) -> Document:
        if column == "name":
            return _renamed(document, row, state_name(value))
        if column == "status":
            return document.put_main(row.path, "status", value)
        if not value:
            return document.without((*row.path, "label"))
        return document.put_all(document.beside_main(row.path, "status", "label", value))

    def add(self, document: Document, cells: Cells) -> Document:
        name = state_name(cells.get("name", "")) or _next_name(document)
        _check_free(document, name)
        entry = {"status": cells.get("status") or "up"}
        if label := cells.get("label"):
            entry["label"] = label
        in_full = len(entry) > 1 or document.splicer.ends_in_section(("states",))
        added = document.put(("states", name), entry if in_full else entry["status"])
        if cells.get("x") or cells.get("y"):
            return moved(added, {name: [cells.get("x"), cells.get("y")]})
        return added

    def remove(self, document: Document, row: Row) -> Document:
        name = row.cells["name"]
        if _has_twin(document, name):
            return document.without(row.path)
        naming = [*_as_keys(document, name), *_as_values(document, name)]
        rest = _uncounted(document, name).without(row.path, *naming)
        # Left with no state, `idle = []` would say that the repairman is always busy.
        holders = {path[:-1] for path in naming if len(path) > 1}
        return rest.without_empty(holders - {("transitions",)})


def initial_state(document: Document) -> str | None:
    """Return the name of the initial state. Of several, it is the one named first."""
    given = document.get("initial")
    if given is not None and not isinstance(given, Mapping):
        return state_name(given)
    return next(map(state_name, given or document.table("states")), None)


def starting_in(document: Document, name: str) -> Document:
    """Return the document with this state as the initial one."""
    name = state_name(_state_key(document, name))
    return document.put(("initial",), _as_value(name))


def _as_value(name: str) -> int | str:
    return int(name) if _PLAIN_NUMBER.fullmatch(name) else name


def _next_name(document: Document) -> str:
    """Return the lowest number that is not yet named as a state anywhere."""
    taken = {state_name(path[-1]) for path in names.matching(document, "states.*", *_KEYS)}
    taken |= {state_name(document.get(*path)) for path in names.leaves(document, *_VALUES)}
    return next(str(number) for number in count() if str(number) not in taken)


def _check_free(document: Document, name: str) -> None:
    if not name:
        raise ModelError("a state needs a name. Type one, such as 0 or working.")
    if name in map(state_name, document.table("states")):
        raise ModelError(f"there is already a state {name}. Choose another name.")


def _has_twin(document: Document, name: str) -> bool:
    """Return whether two keys under [states] spell this name."""
    return [state_name(key) for key in document.table("states")].count(name) > 1


def _as_keys(document: Document, name: str) -> list[KeyPath]:
    """Return the paths at which a key names a state."""
    keys = (path for path in names.matching(document, *_KEYS) if isinstance(path[-1], str))
    return [path for path in keys if _means(document, path[-1], name)]


def _as_values(document: Document, name: str) -> list[KeyPath]:
    """Return the paths at which a value names a state."""
    paths = names.leaves(document, *_VALUES)
    return [path for path in paths if _means(document, document.get(*path), name)]


def _means(document: Document, written: object, name: str) -> bool:
    """Return whether a text names this state as the model reads it, as `n = 2` does n=2."""
    text = state_name(written)
    if text.replace(" ", "") == name != text:
        return text not in map(state_name, document.table("states"))
    return text == name


def _in_measures(document: Document, name: str) -> Iterator[names.Mention]:
    for mention in (*names.mentions(document), *names.mentions_in_results(document)):
        word = mention.word
        if word.function in ("entries", "probability") and _means(document, word.text, name):
            yield mention


def _uncounted(document: Document, name: str) -> Document:
    """Take a state out of each entries(...) and probability(...), which must have others."""
    for path, word in reversed(list(_in_measures(document, name))):
        text = document.cell(*path)
        head, tail = text[: word.start], text[word.end :]
        if tail.lstrip().startswith(","):
            tail = tail.lstrip()[1:].lstrip()
        elif head.rstrip().endswith(","):
            head = head.rstrip()[:-1]
        else:
            which = "a result's measure" if path[0] == "results" else f"the measure {path[-1]}"
            raise ModelError(
                f"{which} counts state {name} by itself. Change or remove that measure first."
            )
        document = document.put(path, head + tail)
    return document


def _renamed(document: Document, row: Row, new: str) -> Document:
    old = row.cells["name"]
    if new == old:
        return document
    _check_free(document, new)
    if _has_twin(document, old):
        return document.renamed({row.path: new})
    keys = _as_keys(document, old)
    if {path[:-1] for path in keys} & {path[:-1] for path in _as_keys(document, new)}:
        raise ModelError(
            f"some transitions already name a state {new}, which is not listed. "
            "Mend or remove them first, or choose another name."
        )
    if counted := list(_in_measures(document, old)):
        if (kind := names.declared(document).get(canonical(new))) in ("a variable", "a formula"):
            raise ModelError(f"a measure would take {new} for {kind}. Choose another name.")
        document = names.with_words_replaced(document, counted, _as_argument(new))
    document = document.put_all(dict.fromkeys(_as_values(document, old), _as_value(new)))
    return document.renamed(dict.fromkeys([row.path, *keys], new))


def _as_argument(name: str) -> str:
    """Return the name as it stands in probability(...)."""
    if re.fullmatch("[A-Za-z_][A-Za-z0-9_]*|[0-9]+", name) and name not in KEYWORDS:
        return name
    if re.search("['\"“”„‘’\\[\\]−–‐‑‒×·⋅∙∗•÷⁄∕≤≥≠∞]", name):
        raise ModelError(
            f"a measure counts this state, and could not name it as {quoted(name)}. "
            "Choose a name of letters and digits."
        )
    return f"'{name}'"


class Transitions(PageTable):
    """The table with a row for each transition under [transitions]."""

    name, title = "arrows", "Transitions"
    hint = "A rate is a number, a name such as lambda, an expression such as 2*lambda, or a clock."

    def columns(self, document: Document) -> Sequence[Column]:
        states = list(map(state_name, document.table("states")))
        return [
            Column("from", "From", choices=states),
            Column("to", "To", choices=states),
            Column("rate", "Rate", "lambda"),
        ]

    def rows(self, document: Document) -> Iterator[Row]:
        for start, targets in document.table("transitions").items():
            for end, value in table_at(targets).items():
                pair: KeyPath = ("transitions", start, end)
                paths = [pair]
                if isinstance(value, list):
                    paths = [(*pair, k) for k in range(len(value))]
                for index, path in enumerate(paths):
                    rate = document.main_cell(path, "rate")
                    cells = {"from": state_name(start), "to": state_name(end), "rate": rate}
                    yield Row(json.dumps([start, end, index], ensure_ascii=False), cells, path)

    def shown(self, document: Document, row: Row) -> str:
        return typeset(row.cells["rate"])

    def set(self, document: Document, row: Row, column: str, value: str) -> Document:
        if column == "rate":
            return document.put_main(row.path, "rate", typed(value))
        ends = {**row.cells, column: _state_key(document, value)}
        if state_name(ends[column]) == row.cells[column]:
            return document
        pair = _pair(document, ends["from"], ends["to"])
        if column == "to" and len(row.path) == len(pair) and document.get(*pair) is None:
            return document.renamed({row.path: ends["to"]})
        return self.remove(_with_transition(document, pair, document.verbatim(*row.path)), row)

    def add(self, document: Document, cells: Cells) -> Document:
        start, end = (_state_key(document, cells.get(column, "")) for column in ("from", "to"))
        return _with_transition(document, _pair(document, start, end), typed(cells.get("rate", "")))

    def remove(self, document: Document, row: Row) -> Document:
        pair = row.path[:3]
        return document.without(row.path).without_empty([pair]).without_empty([pair[:2]])


def _state_key(document: Document, name: str) -> str:
    """Return the key under [states] of a state that must exist."""
    states = document.table("states")
    if not name:
        raise ModelError("no state is chosen. Choose one, or add a state first.")
    if (key := _spelt(document, ("states",), name)) not in states:
        raise ModelError(f"there is no state {name}.{suggest(name, states, 'Add it first.')}")
    return key


def _spelt(document: Document, path: KeyPath, name: str) -> str:
    """Return a state's name as the table at `path` spells it, if that has it."""
    if name in (keys := document.table(*path)):
        return name
    return next((key for key in keys if state_name(key) == state_name(name)), name)


def _pair(document: Document, start: str, end: str) -> KeyPath:
    row = ("transitions", _spelt(document, ("transitions",), start))
    return (*row, _spelt(document, row, end))


def _with_transition(document: Document, pair: KeyPath, transition: object) -> Document:
    """Add a transition. A second between the same states makes a list."""
    old = document.get(*pair)
    if old is None:
        return document.put(pair, transition)
    if not isinstance(old, list):
        return document.put(pair, [document.verbatim(*pair), transition])
    if document.splicer.ends_in_section(pair):
        return document.put(pair, [*old, transition])
    return document.put((*pair, len(old)), transition)
