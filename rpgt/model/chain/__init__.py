"""What can happen in a diagram, and at which moments its past is forgotten."""

from rpgt.model.chain.chain import Chain
from rpgt.model.chain.period import Integral, Key, OverlapError, Period

__all__ = ["Chain", "Integral", "Key", "OverlapError", "Period"]
