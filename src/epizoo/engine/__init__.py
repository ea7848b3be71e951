"""The back end for expected values. Importing this package imports JAX.

The layers above use these names alone, and the plain data of `solution`.
"""

from epizoo.engine import first_import  # noqa: F401
from epizoo.engine.drivers.accuracy import (
    WORRYING_ERROR,
    Assessment,
    assess,
    halvings_for,
    judged,
    relative_errors,
)
from epizoo.engine.drivers.batch import Batch
from epizoo.engine.drivers.blame import not_converged
from epizoo.engine.drivers.differentiable import as_function
from epizoo.engine.drivers.dynamics import Dynamics
from epizoo.engine.drivers.endpoint import Endpoint
from epizoo.engine.drivers.ladders import coarser_everywhere, finer
from epizoo.engine.drivers.observer import Observer, Prediction, Rows, Weights
from epizoo.engine.drivers.simulate import chosen_grid, simulate
from epizoo.engine.evaluate.functions import FUNCTIONS
from epizoo.engine.float64 import in_float64
from epizoo.engine.runtime import Compiled, kept_program, precision
from epizoo.engine.steppers.choice import implicit_grid
from epizoo.model.times import output_times

__all__ = [
    "FUNCTIONS",
    "WORRYING_ERROR",
    "Assessment",
    "Batch",
    "Compiled",
    "Dynamics",
    "Endpoint",
    "Observer",
    "Prediction",
    "Rows",
    "Weights",
    "as_function",
    "assess",
    "chosen_grid",
    "coarser_everywhere",
    "finer",
    "halvings_for",
    "implicit_grid",
    "in_float64",
    "judged",
    "kept_program",
    "not_converged",
    "output_times",
    "precision",
    "relative_errors",
    "simulate",
]
