"""How an object shows itself in a notebook."""

from collections.abc import Callable
from typing import ClassVar


class Displayed:
    """A base for objects that a notebook typesets.

    The renderers lie far above these objects, so the top of the package hands one down.
    """

    renderer: ClassVar[Callable[[object], str]] = repr

    def _repr_markdown_(self) -> str:
        return Displayed.renderer(self)
