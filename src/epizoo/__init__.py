"""Epidemics in animal populations structured by age, time since infection, genotype and place.

Start from `epizoo.load`, which reads a model file, and call `run` on what it returns.
"""

from epizoo.api.analysis import AnalysisResult, analyze
from epizoo.api.fitting import FitResult, fit
from epizoo.api.identification import IdentificationResult, identify
from epizoo.api.model import Model, load
from epizoo.api.result import Result
from epizoo.errors import ComputationError, EpizooError, EpizooWarning, InputError
from epizoo.version import VERSION as __version__

__all__ = [
    "AnalysisResult",
    "ComputationError",
    "EpizooError",
    "EpizooWarning",
    "FitResult",
    "InputError",
    "Model",
    "Result",
    "__version__",
    "analyze",
    "fit",
    "IdentificationResult",
    "identify",
    "load",
]
