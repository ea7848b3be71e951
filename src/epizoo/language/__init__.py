"""The model language: text to a checked, frozen `Definition`, by the passes in `passes.py`."""

from epizoo.language.diagnostics import Diagnostic, ModelError
from epizoo.language.documents import bundled_models
from epizoo.language.source import Source, load, load_text

__all__ = ["Diagnostic", "ModelError", "Source", "bundled_models", "load", "load_text"]
