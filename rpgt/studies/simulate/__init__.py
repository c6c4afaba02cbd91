"""Estimates and confidence intervals from simulated runs."""

from rpgt.studies.simulate.intervals import Estimate
from rpgt.studies.simulate.study import Simulation, simulate

__all__ = ["Estimate", "Simulation", "simulate"]
