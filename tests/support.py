"""What many tests share: models from text, and the reference values of the bundled ones."""

import json
import textwrap
from pathlib import Path

import numpy as np
import pytest

import epizoo
from epizoo import engine, language

REFERENCE = json.loads((Path(__file__).parent / "reference.json").read_text())


def slow(*values, **options):
    """A case of a parametrised test that only `make test-all` runs."""
    return pytest.param(*values, marks=pytest.mark.slow, **options)


def source_of(text):
    return language.load_text("epizoo: 1\n" + textwrap.dedent(text))


def solution_of(source, times=None, *, tol=None, error=False, detail=False, **changes):
    model = (source_of(source) if isinstance(source, str) else source).changed(**changes).definition
    times = engine.output_times(model, [model.time.stop] if times is None else times)
    return engine.simulate(model, times, tol=tol, estimate_error=error, detail=detail)


def series_of(source, times=None, **options):
    return solution_of(source, times, **options).series.merged()


def final_of(source, **options):
    return {name: values[-1] for name, values in series_of(source, **options).items()}


def observed_orders(errors):
    """The orders of convergence shown by the errors on grids that halve."""
    errors = np.abs(errors)
    return np.log2(errors[:-1] / errors[1:])


def reference_errors(solution, years):
    """Each reference series' largest error, relative to its largest value. `years` are the output times."""
    found, errors = solution.series.merged(), {}
    for group, names in next(iter(years.values())).items():
        for name in names:
            exact = np.array([values[group][name] for values in years.values()])
            errors[name] = np.abs(found[name] - exact).max() / np.abs(exact).max()
    return errors


def model_of(text):
    return epizoo.Model(source_of(text))


# Adaptive steps and a fixed one, each with the relative error that it leaves in a plain model.
STEPPERS = pytest.mark.parametrize(
    ("step", "within"), [(None, 1e-6), (1 / 128, 1e-4)], ids=["adaptive", "fixed"]
)
