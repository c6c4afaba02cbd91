"""The symbols of the working, chosen so that none can be taken for a parameter."""

from collections.abc import Callable, Collection, Iterable

from rpgt.expressions.names import GREEK, canonical, free_letter
from rpgt.expressions.tree import Mark, Name, Shown
from rpgt.model.diagram import Diagram
from rpgt.model.model import Model

_CHOICES = {
    "p": ("p", "rho"),
    "P": ("P", "pi"),
    "mu": ("mu", "eta", "zeta"),
    "m": ("m", "M", "kappa"),
    "q": ("q", "Q"),
    "R": ("R", "S", "H"),
    "tau": ("tau", "upsilon"),
    "phi": ("phi", "psi", "chi"),
    "L": ("L", "Lambda"),
    "V": ("V", "W"),
    "a": ("a", "Pi"),
    "z": ("z", "y", "u"),
    "c": ("c", "kappa", "b"),
    "s": ("s", "sigma", "xi"),
    "t": ("t", "x"),
    "u": ("u", "v", "omega"),
    "g": ("g", "h", "f"),
}


def _starts_with_a_state(index: str, tags: Collection[str]) -> bool:
    """Return whether an index, such as the 12 of p₁₂, could be read as two states."""
    return any(index[:k] in tags for k in range(1, len(index)))


def _indices(model: Model, of: Callable[[Diagram], tuple[str, ...]]) -> dict[str, tuple[str, ...]]:
    """Return each phase's indices of states, with the phase's name if two phases share one."""
    indices = [index for diagram in model.diagrams for index in of(diagram)]
    if len(model.diagrams) > 1 and len(set(indices)) < len(
        indices
    ):  # a plant's parts are phases too
        return {d.phase: tuple(map(d.qualified, of(d))) for d in model.diagrams}
    return {d.phase: of(d) for d in model.diagrams}


class Letters:
    """Chooses a letter for each role in the working that the model leaves free."""

    def __init__(self, model: Model) -> None:
        taken = [*model.parameters, *map(canonical, model.definitions.own)]
        self._letters = {role: free_letter(options, taken) for role, options in _CHOICES.items()}
        if any(self._letters[role] != role for role in "pq"):
            # These always have two indices, so a parameter p or q₁ cannot be taken for one.
            tags = {"i", *(tag for diagram in model.diagrams for tag in diagram.tags)}
            alike = [name for name in taken if _starts_with_a_state(name.partition("_")[2], tags)]
            for role in (role for role in "pq" if free_letter([role], alike) == role):
                self._letters[role] = Shown.for_key(role, self._letters[role])
        self._clocks, self._taken = model.running_clocks, {*taken, *model.running_clocks}
        self._tags, keys = _indices(model, lambda d: d.tags), _indices(model, lambda d: d.keys)
        if self._tags != keys:
            self._tags = {p: tuple(map(Shown.for_key, self._tags[p], keys[p])) for p in keys}

    def __getitem__(self, role: str) -> str:
        return self._letters[role]

    @property
    def in_use(self) -> list[str]:
        return list(self._letters.values())

    def tags(self, diagram: Diagram, states: Iterable[int]) -> tuple[str, ...]:
        """Return what stands for each of these states in an index."""
        return tuple(map(self._tags[diagram.phase].__getitem__, states))

    def mark(self, role: str, diagram: Diagram, *states: int, bar: bool = False) -> Mark:
        """Return the symbol with this role and these states as its index. `bar` gives it a ring."""
        return Mark(self[role], self.tags(diagram, states), bar=bar)

    def density(self, clock: str) -> Name:
        """Return the name of a clock's density: the g of g*(s)."""
        stem = clock.partition("_")[0]
        if len(stem) == 1 or stem in GREEK:
            return Name(clock)
        return Name(self["g"] if len(self._clocks) == 1 else f"{self['g']}_{clock}")

    def distribution(self, clock: str) -> Name:
        """Return the name of a clock's distribution function: the G of G(t)."""
        stem, bar, index = self.density(clock).name.partition("_")
        has_capital = stem.islower() and (stem.capitalize() in GREEK or len(stem) == 1)
        has_capital &= stem.capitalize() + bar + index not in self._taken
        return Name((stem.capitalize() if has_capital else f"F_{stem}") + bar + index)

    def mean(self, clock: str) -> Name:
        """Return the name of a clock's mean time."""
        return Name(f"{self['m']}_{self.density(clock).name.replace('_', '')}")
