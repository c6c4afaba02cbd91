"""The model of a text, and keys that tell which earlier answers an edit has left true."""

from collections.abc import Callable, Hashable, Mapping
from functools import lru_cache
from typing import Any, Generic, TypeVar

from rpgt.errors import ModelError
from rpgt.expressions.names import canonical
from rpgt.formats.toml import Source, read_toml
from rpgt.model.model import Model, build
from rpgt.model.sections import Keys, Table, named_tables, table_at

Data = dict[str, Any]
"""What the page is sent: only what JSON can hold."""
_MAKE_STATES = ("states", "transitions", "variables", "rules", "units", "phases")
_LOOKS = ("title", "format", "position")
T = TypeVar("T")
_MOST = 8


@lru_cache(maxsize=2)  # few, since a model may have half a million states
def model_of(text: str, origin: str) -> Model | None:
    """Return the model of a text, or None if it has no state yet, as on a page just begun."""
    source = read_toml(text, origin)
    known = source.keys() <= {*Keys.MODEL, *Keys.DIAGRAM}
    if known and not any(map(source.get, _MAKE_STATES)):
        return None
    return build(source, origin)


def required_model(text: str, origin: str) -> Model:
    """Return the model of a text, and refuse one that has no state yet."""
    if (model := model_of(text, origin)) is None:
        raise ModelError("the model is empty. Add a state or a unit first.")
    return model


def lacking(model: Model) -> list[str]:
    """Return the parameters and clocks that need a value or a distribution before any number."""
    needed = set(model.diagram_parameters)
    unset = [name for name, value in model.parameters.items() if value is None and name in needed]
    return [*unset, *model.general_clocks]


def key_of_numbers(model: Model) -> str:
    """Return a key that is equal for models that differ only in titles and positions."""
    return repr(_without_looks(model.source))


def key_of_formulas(model: Model) -> str:
    """Return a key that also ignores the values of the parameters that stay symbols."""
    source = _without_looks(model.source)
    entries = table_at(source.pop("parameters", {})).items()
    defined = {name: value for name, value in entries if canonical(name) not in model.parameters}
    return repr((source, defined, list(model.parameters)))


def _without_looks(table: Table) -> Source:
    kept = {key: value for key, value in table.items() if key not in _LOOKS}
    if isinstance(states := kept.get("states"), Mapping):
        kept["states"] = {name: _unpinned(entry) for name, entry in states.items()}
    if phases := named_tables(kept, "phases"):
        kept["phases"] = {name: _without_looks(phase) for name, phase in phases.items()}
    return kept


def _unpinned(state: object) -> Source:
    entry = state if isinstance(state, Mapping) else {"status": state}
    return {key: value for key, value in entry.items() if key != "position"}


class Recent(Generic[T]):
    """A small least-recently-used cache, whose key need not be the arguments of the work."""

    def __init__(self) -> None:
        self._kept: dict[Hashable, T] = {}

    def get(self, key: Hashable) -> T | None:
        """Return what is kept under a key, or None."""
        return self.keep(key, self._kept[key]) if key in self._kept else None

    def keep(self, key: Hashable, value: T) -> T:
        self._kept.pop(key, None)
        self._kept[key] = value
        if len(self._kept) > _MOST:
            del self._kept[next(iter(self._kept))]
        return value

    def get_or_make(self, key: Hashable, make: Callable[[], T]) -> T:
        """Return what is kept under a key, or else make it and keep it."""
        found = self.get(key)
        return self.keep(key, make()) if found is None else found
