"""Clocks of phase type, expanded into exponential stages. A phase is a part of a mission here."""

from rpgt.model.stages.diagram import NoStagesError, Staged
from rpgt.model.stages.model import StagedModel, in_stages, shape_parameters

__all__ = ["NoStagesError", "Staged", "StagedModel", "in_stages", "shape_parameters"]
