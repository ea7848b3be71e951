"""What a fit estimates: the plan's free values, and then the spreads that are not known."""

from __future__ import annotations

import math

import numpy as np

from epizoo.aliases import Floats
from epizoo.inference.data.placement import Data
from epizoo.inference.problem import Unknown
from epizoo.model.definition import Definition
from epizoo.model.entries import Range
from epizoo.model.fit_plan import FitPlan, Observed

# Bounds that no real spread reaches. Those of a deviation are shares of the largest observation.
_SIZES, _DEVIATIONS, _USUAL_SIZE = (1e-3, 1e6), (1e-9, 1e3), 3.0


def unknowns_of(model: Definition, plan: FitPlan, data: Data) -> list[Unknown]:
    free = [Unknown(each.key, each.low, each.high, _first_guess(model, each)) for each in plan.free]
    return free + [_spread(plan.observed[column], data.values[column]) for column in spread_columns(plan)]


def spread_columns(plan: FitPlan) -> list[int]:
    return [column for column, each in enumerate(plan.observed) if each.unknown_spread]


def _first_guess(model: Definition, free: Range) -> float:
    name, indices = free.entry
    return float(np.clip(np.nanmean(model.parameters[name].values.flat[list(indices)]), free.low, free.high))


def _spread(observed: Observed, values: Floats) -> Unknown:
    name = str(observed.unknown_spread)
    if observed.noise == "negative_binomial":
        return Unknown(name, *_SIZES, _USUAL_SIZE)
    scale = (float(np.nanmax(np.abs(values))) or 1.0) if observed.noise == "normal" else 1.0
    return Unknown(name, _DEVIATIONS[0] * scale, _DEVIATIONS[1] * scale, scale)


def suggested_spread(observed: Observed, values: Floats, expected: Floats) -> float | None:
    """What the residuals suggest, if they do."""
    with np.errstate(all="ignore"):
        gaps = values - expected if observed.noise == "normal" else np.log(values / expected)
        spread = math.sqrt(np.mean(gaps[np.isfinite(values)] ** 2))
    return spread if observed.noise != "negative_binomial" and math.isfinite(spread) else None


def extras_at(plan: FitPlan, data: Data, values: Floats) -> Floats:
    """`data.extras`, with the spreads that are among the unknowns' `values`."""
    extras = data.extras.copy()
    extras[spread_columns(plan)] = values[len(plan.free) :, None]
    return extras


def model_at(model: Definition, plan: FitPlan, values: Floats) -> Definition:
    return model.with_entries(zip((each.entry for each in plan.free), values, strict=False))
