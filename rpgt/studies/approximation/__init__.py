"""Rare-failure approximations, checked and with their errors. `study` is the place to start."""

from rpgt.studies.approximation.study import Approximation, Approximations

__all__ = ["Approximation", "Approximations"]
