"""Exact reliability formulas of a repairable system, from its state-transition diagram.

Names are imported when first used, so that the command starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from rpgt.display import Displayed
from rpgt.errors import CrossCheckError, LimitError, ModelError, ModelWarning, RpgtError

if TYPE_CHECKING:
    from rpgt.check import Check
    from rpgt.evaluation.monte_carlo import Estimate
    from rpgt.formats.models import example, load, save
    from rpgt.model.model import Model
    from rpgt.render.publish import draw, plot, report
    from rpgt.studies.audit import Audit, DiagramAudit, audit
    from rpgt.studies.break_even.study import BreakEven, break_even
    from rpgt.studies.compare.study import Comparison, compare
    from rpgt.studies.derivation import Derivation, derive
    from rpgt.studies.fit.study import Fits, fit
    from rpgt.studies.importance.study import Importance, importance
    from rpgt.studies.optimise.study import Optimum, optimise
    from rpgt.studies.sensitivity.study import Sensitivity, sensitivity
    from rpgt.studies.simulate import Simulation, simulate
    from rpgt.studies.solve import Solution, Transient, solve
    from rpgt.studies.sweep import Sweep, sweep
    from rpgt.studies.uncertainty.result import Uncertainty
    from rpgt.studies.uncertainty.study import uncertainty

__version__ = "0.1.0"

__all__ = [
    "Audit",
    "BreakEven",
    "Check",
    "Comparison",
    "CrossCheckError",
    "Derivation",
    "DiagramAudit",
    "Estimate",
    "Fits",
    "Importance",
    "LimitError",
    "Model",
    "ModelError",
    "ModelWarning",
    "Optimum",
    "RpgtError",
    "Sensitivity",
    "Simulation",
    "Solution",
    "Sweep",
    "Transient",
    "Uncertainty",
    "audit",
    "break_even",
    "compare",
    "derive",
    "draw",
    "example",
    "fit",
    "importance",
    "load",
    "optimise",
    "plot",
    "report",
    "save",
    "sensitivity",
    "simulate",
    "solve",
    "sweep",
    "uncertainty",
]

_NAMES_BY_MODULE = {
    "formats.models": ("example", "load", "save"),
    "check": ("Check",),
    "model.model": ("Model",),
    "render.publish": ("draw", "plot", "report"),
    "studies.audit": ("Audit", "DiagramAudit", "audit"),
    "studies.break_even.study": ("BreakEven", "break_even"),
    "studies.compare.study": ("Comparison", "compare"),
    "studies.derivation": ("Derivation", "derive"),
    "studies.fit.study": ("Fits", "fit"),
    "studies.importance.study": ("Importance", "importance"),
    "studies.optimise.study": ("Optimum", "optimise"),
    "studies.sensitivity.study": ("Sensitivity", "sensitivity"),
    "evaluation.monte_carlo": ("Estimate",),
    "studies.simulate": ("Simulation", "simulate"),
    "studies.solve": ("Solution", "Transient", "solve"),
    "studies.sweep": ("Sweep", "sweep"),
    "studies.uncertainty.result": ("Uncertainty",),
    "studies.uncertainty.study": ("uncertainty",),
}


def __getattr__(name: str) -> object:
    for module, names in _NAMES_BY_MODULE.items():
        if name in names:
            return getattr(import_module(f"rpgt.{module}"), name)
    raise AttributeError(f"module 'rpgt' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


def _markdown(thing: object) -> str:
    from rpgt.render.writers.markdown import markdown_of

    return markdown_of(thing)


Displayed.renderer = _markdown
