"""The prior, on the scale that is sampled.

A position u is the logit of where an unknown's coordinate (see `Unknown`) lies between its bounds, so every u
is allowed. The density of u is that of the value times |d value / du|.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import expit, logit

from epizoo import engine
from epizoo.aliases import Floats
from epizoo.errors import InputError
from epizoo.inference.formulas import Formulas
from epizoo.inference.problem import Score, Unknown
from epizoo.inference.unknowns import spread_columns
from epizoo.model import expressions as ex
from epizoo.model.definition import Definition
from epizoo.model.fit_plan import FitPlan

# A value on its bound starts this far inside, as a share of the range.
_INSIDE = 1e-4
# The prior's own draws come from so many chains of the slice sampler, each after so many sweeps.
_DRAWS, _SWEEPS, _MOST_SHRINKS = 2000, 12, 60


class Prior:
    """A free value without a prior is flat between its bounds.

    A deviation has Jeffreys's prior, 1 / sd. For a size k, 1 / sqrt(k) is exponential with mean 1, which
    allows Poisson noise without favouring it (after Simpson and others 2017).
    """

    def __init__(self, model: Definition, plan: FitPlan, unknowns: Sequence[Unknown]) -> None:
        self.unknowns, self.formulas, self._plan = unknowns, Formulas(model, plan), plan
        self._low, self._high = np.array([each.box for each in unknowns]).T
        self._units = np.array([each.slope(0.0) for each in unknowns])
        self._signs = np.sign([each.low for each in unknowns])
        noises = [""] * len(plan.free) + [plan.observed[column].noise for column in spread_columns(plan)]
        self._sizes = np.flatnonzero([each == "negative_binomial" for each in noises])
        self._deviations = np.flatnonzero([each.endswith("normal") for each in noises])
        self._read = _tied_by_priors(plan)
        self._by_row = engine.Compiled(jax.vmap(self.log_density))
        read = {node.name for node in ex.walk(plan.priors.values()) if isinstance(node, ex.ParameterValue)}
        fixed = [model.parameters[name].values.tobytes() for name in sorted(read & set(model.parameters))]
        # All that `log_density` depends on.
        bounds = [(each.name, each.low, each.high, each.slope(0.0)) for each in unknowns]
        self.key = repr((bounds, plan.free, dict(plan.priors), noises, fixed))

    def values(self, position: Any) -> Any:
        """For NumPy or JAX, and for any number of positions."""
        return self._values_and_slopes(position)[0]

    def _values_and_slopes(self, position: Any) -> tuple[Any, Any]:
        xp, sigmoid = (jnp, jax.nn.sigmoid) if isinstance(position, Array) else (np, expit)
        low, width, units, signs = (
            xp.broadcast_to(each, position.shape)
            for each in (self._low, self._high - self._low, self._units, self._signs)
        )
        coordinate = low + width * sigmoid(position)
        curved = xp.where(signs < 0, 0.0, coordinate)
        values = xp.where(signs > 0, xp.exp(curved), units * xp.where(signs < 0, coordinate, xp.sinh(curved)))
        slopes = xp.where(signs > 0, values, units * xp.cosh(curved))
        return values, slopes * width * sigmoid(position) * sigmoid(-position)

    def slopes(self, position: Floats) -> Floats:
        return np.asarray(self._values_and_slopes(position)[1])

    def position(self, values: Sequence[float] | Floats) -> Floats:
        coordinates = np.array(
            [each.coordinate(value) for each, value in zip(self.unknowns, values, strict=True)]
        )
        return np.asarray(
            logit(np.clip((coordinates - self._low) / (self._high - self._low), _INSIDE, 1 - _INSIDE))
        )

    def log_density(self, position: Array) -> Array:
        """Up to a constant."""
        values, slopes = self._values_and_slopes(position)
        sizes, deviations = values[self._sizes], values[self._deviations]
        spreads = (sizes**-0.5 + 1.5 * jnp.log(sizes)).sum() + jnp.log(deviations).sum()
        total = self.formulas.log_prior(values) - spreads + jnp.log(slopes).sum()
        return jnp.where(jnp.isnan(total), -jnp.inf, total)

    def log_densities(self, positions: Floats) -> Floats:
        return np.asarray(self._by_row(positions))

    def weighted(self, values: Floats, score: Score) -> Score:
        """The score of a likelihood with the written priors, whose slope squared stands for curvature."""
        if not self._plan.priors:
            return score
        value, slopes = self.formulas.log_prior_with_slopes(values)
        # Where it pulls hard, a prior is taken to pull for about one unit of the search.
        reach = np.array(
            [each.slope(each.coordinate(v)) for each, v in zip(self.unknowns, values, strict=True)]
        )
        pull = np.minimum(slopes**2, np.abs(slopes) / reach)
        return Score(score.value + float(value), score.gradient + slopes, score.information + np.diag(pull))

    def check(self, name: str) -> None:
        """Refuses priors that allow nothing."""
        guess = self.position([each.guess for each in self.unknowns])
        trials = np.vstack([guess, np.random.default_rng(0).logistic(size=(_DRAWS - 1, len(guess)))])
        if self._plan.priors and not np.isfinite(self.log_densities(trials)).any():
            raise InputError(
                f"{name}: the priors are 0, negative or not a number at the model's values, and wherever "
                "else they were tried within the bounds\n"
                "  help: look at their arguments, and at the bounds"
            )

    def draws(self, positions: Floats, random: np.random.Generator) -> Floats:
        """The values of draws from the prior alone, by slice sampling (Neal 2003) from these `positions`."""
        positions = positions[random.integers(len(positions), size=_DRAWS)]
        for index in self._read * _SWEEPS:
            self._slice(positions, index, random)
        values = self.values(positions)
        for index, free in enumerate(self._plan.free):
            if index not in self._read:
                values[:, index] = random.uniform(free.low, free.high, _DRAWS)
        return np.asarray(values)

    def _slice(self, positions: Floats, index: int, random: np.random.Generator) -> None:
        def log_density(shares: Floats) -> Floats:
            trial = positions.copy()
            trial[:, index] = logit(shares)
            return self.log_densities(trial) - np.log(shares * (1 - shares))

        shares = np.clip(expit(positions[:, index]), 1e-12, 1 - 1e-12)
        level = log_density(shares) - random.exponential(size=_DRAWS)
        low, high, is_open = np.zeros(_DRAWS), np.ones(_DRAWS), np.ones(_DRAWS, bool)
        for _ in range(_MOST_SHRINKS):
            trial = random.uniform(low, high)
            is_taken = is_open & (log_density(trial) > level)
            low, high = np.where(trial < shares, trial, low), np.where(trial < shares, high, trial)
            shares, is_open = np.where(is_taken, trial, shares), is_open & ~is_taken
            if not is_open.any():
                break
        positions[:, index] = logit(shares)


def _tied_by_priors(plan: FitPlan) -> list[int]:
    """The free values that have a prior, or that one reads."""
    read = {node.name for node in ex.walk(plan.priors.values()) if isinstance(node, ex.ParameterValue)}
    return [index for index, each in enumerate(plan.free) if each.key in plan.priors or each.entry[0] in read]
