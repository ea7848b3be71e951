"""Model -> pure JAX step -> solution. Importing this package imports JAX.

The layers above use these names alone, and the plain data of `solution`.
"""

from epizoo.engine.accuracy import coarser
from epizoo.engine.dynamics import Dynamics
from epizoo.engine.function import as_function
from epizoo.engine.simulate import chosen_grid, simulate
from epizoo.engine.times import output_times

__all__ = ["Dynamics", "as_function", "chosen_grid", "coarser", "output_times", "simulate"]
