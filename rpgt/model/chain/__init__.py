"""What can happen in a diagram, and at which moments its past is forgotten."""

from rpgt.model.chain.chain import Chain
from rpgt.model.chain.period import Integral, OverlapError, Period

__all__ = ["Chain", "Integral", "OverlapError", "Period"]
