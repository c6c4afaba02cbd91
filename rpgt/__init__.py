"""Exact reliability formulas of a repairable system, from its state-transition diagram.

Names are imported when first used, so that the command starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from rpgt.display import Displayed
from rpgt.errors import CrossCheckError, LimitError, ModelError, ModelWarning, RpgtError

if TYPE_CHECKING:
    from rpgt.formats.models import example, load, save
    from rpgt.formulas.derivation import derive
    from rpgt.model.model import Model
    from rpgt.render.publish import draw, plot, report
    from rpgt.studies.audit import audit
    from rpgt.studies.break_even import break_even
    from rpgt.studies.optimise import optimise
    from rpgt.studies.sensitivity import sensitivity
    from rpgt.studies.simulate import simulate
    from rpgt.studies.solve import solve
    from rpgt.studies.sweep import sweep

__version__ = "0.1.0"

__all__ = [
    "CrossCheckError",
    "LimitError",
    "Model",
    "ModelError",
    "ModelWarning",
    "RpgtError",
    "audit",
    "break_even",
    "derive",
    "draw",
    "example",
    "load",
    "optimise",
    "plot",
    "report",
    "save",
    "sensitivity",
    "simulate",
    "solve",
    "sweep",
]

_HOMES = {
    "Model": "model.model",
    "derive": "formulas.derivation",
    **dict.fromkeys(("example", "load", "save"), "formats.models"),
    **dict.fromkeys(("draw", "plot", "report"), "render.publish"),
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'rpgt' has no attribute {name!r}")
    return getattr(import_module(f"rpgt.{_HOMES.get(name, f'studies.{name}')}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


def _markdown(thing: object) -> str:
    from rpgt.render.writers.markdown import markdown_of

    return markdown_of(thing)


Displayed.renderer = _markdown
