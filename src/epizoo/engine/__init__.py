"""Model -> pure JAX step -> solution. Importing this package imports JAX."""

from epizoo.engine.function import as_function
from epizoo.engine.simulate import simulate
from epizoo.engine.times import output_times

__all__ = ["as_function", "output_times", "simulate"]
