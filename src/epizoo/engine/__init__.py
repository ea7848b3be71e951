"""Model -> pure JAX step -> solution. Importing this package imports JAX.

The layers above use these names alone, and the plain data of `solution`.
"""

from epizoo.engine.accuracy import coarser_everywhere
from epizoo.engine.batch import Batch
from epizoo.engine.dynamics import Dynamics
from epizoo.engine.function import as_function
from epizoo.engine.runtime import Compiled, kept, precision
from epizoo.engine.sampling import Rows, Sampler, Weights
from epizoo.engine.simulate import chosen_grid, simulate
from epizoo.engine.times import output_times

__all__ = [
    "Batch",
    "Compiled",
    "Dynamics",
    "Rows",
    "Sampler",
    "Weights",
    "as_function",
    "chosen_grid",
    "coarser_everywhere",
    "kept",
    "output_times",
    "precision",
    "simulate",
]
