"""Epidemics in animal populations structured by age, time since infection, genotype and place.

Start from `epizoo.load`, which reads a model file, and call `run` on what it returns.
"""

from epizoo.api.analysis import AnalysisResult, analyze
from epizoo.api.bundled import models, new, schema
from epizoo.api.checking import CheckResult, check
from epizoo.api.comparison import ComparisonResult, compare
from epizoo.api.exploring import Explorer, explore
from epizoo.api.fitting import FitResult, fit
from epizoo.api.identification import IdentificationResult, identify
from epizoo.api.model import Model, load, run
from epizoo.api.optimization import OptimizationResult, optimize
from epizoo.api.result import Result
from epizoo.api.sensitivities import SensitivityResult, sensitivity
from epizoo.api.simulation import SimulationResult, simulate
from epizoo.api.sweeps import SweepResult, sweep
from epizoo.errors import ComputationError, EpizooError, EpizooWarning, InputError
from epizoo.version import VERSION as __version__

__all__ = [
    "AnalysisResult",
    "CheckResult",
    "ComparisonResult",
    "ComputationError",
    "EpizooError",
    "EpizooWarning",
    "Explorer",
    "FitResult",
    "IdentificationResult",
    "InputError",
    "Model",
    "OptimizationResult",
    "Result",
    "SensitivityResult",
    "SimulationResult",
    "SweepResult",
    "__version__",
    "analyze",
    "check",
    "compare",
    "explore",
    "fit",
    "identify",
    "load",
    "models",
    "new",
    "optimize",
    "run",
    "schema",
    "sensitivity",
    "simulate",
    "sweep",
]
