"""Whole animals and chance, in Numba. Other layers use these names, and the tools that compile a kernel."""

from epizoo.stochastic.faults import Notes
from epizoo.stochastic.scheme import METHODS, Scheme
from epizoo.stochastic.simulator import Lives, Runs, Simulator

__all__ = ["METHODS", "Lives", "Notes", "Runs", "Scheme", "Simulator"]
