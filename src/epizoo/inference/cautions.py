"""What deserves a warning in a fit by any method."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from epizoo import engine
from epizoo.aliases import Floats
from epizoo.inference.data.placement import Data
from epizoo.inference.data.running_totals import never_falls
from epizoo.inference.fitted import Curve
from epizoo.model.definition import Definition
from epizoo.model.fit_plan import FitPlan, Observed
from epizoo.model.grid import Grid
from epizoo.spelling import spelt

# A fit magnifies errors, so it warns sooner than a run does.
MISLEADING_ERROR = 1e-2
# Pearson's statistic for each degree of freedom, above which intervals are too narrow by over 40%.
_OVERDISPERSED = 2.0


def about_the_noise(plan: FitPlan, data: Data, curve: Curve) -> Iterator[str]:
    for observed, values, means, column in zip(
        plan.observed, data.values, curve.expected, curve.residuals, strict=True
    ):
        if observed.noise != "normal" and (impossible := (values > 0) & (means < 1e-9)).any():
            row = data.row_numbers[np.argmax(impossible)]
            yield f"row {row} has '{observed.column}' where the model allows none, which distorts the fit"
        freedom = np.isfinite(values).sum() - len(plan.free) / len(plan.observed)
        if observed.noise in ("poisson", "binomial") and freedom >= 1:
            dispersion = np.nansum(column**2) / freedom
            if dispersion > max(_OVERDISPERSED, 1 + 4 * math.sqrt(2 / freedom)):
                cure = _cure(observed, values, data)
                yield (
                    f"'{observed.column}' is far more scattered than {observed.noise} noise allows "
                    f"(overdispersion {dispersion:.3g}), so the intervals are too narrow: {cure}"
                )


def _cure(observed: Observed, values: Floats, data: Data) -> str:
    if observed.noise != "poisson":
        return "the model misses something"
    if observed.counts_new and not observed.cumulative and never_falls(values, data):
        return "if it is a running total, add 'cumulative: true'; or else try negative_binomial noise"
    return "try negative_binomial noise"


def about_the_grid(fitted: Definition, grid: Grid, error: float) -> Iterator[str]:
    if math.isinf(error):
        yield f"the grid is too coarse for the fitted values: {engine.not_converged(fitted, grid)}"
    elif not error <= MISLEADING_ERROR:
        size = f"an error of {error:.1%}" if math.isfinite(error) else "an unknown error"
        yield (
            f"the grid is too coarse for the fitted values, and causes {size}: "
            f"try {spelt('step', grid.step / 4)}" + f" or more {spelt('cells')}" * bool(grid.space)
        )
