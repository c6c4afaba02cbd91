"""How each measure responds to each parameter."""

from rpgt.studies.sensitivity.study import Sensitivity, sensitivity

__all__ = ["Sensitivity", "sensitivity"]
