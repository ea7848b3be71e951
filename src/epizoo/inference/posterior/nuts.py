"""The No-U-Turn sampler (Hoffman and Gelman 2014), from BlackJAX, with a dense metric."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from blackjax.mcmc import hmc, nuts
from jax import Array

from epizoo import engine
from epizoo.aliases import Floats
from epizoo.inference.likelihood import Likelihood, with_gradient
from epizoo.inference.posterior.chains import Link, Trace, Tuning
from epizoo.inference.posterior.prior import Prior

# The mean chance of accepting that steps are tuned to: at first, and once some have diverged.
USUAL_TARGET, _CAREFUL_TARGET = 0.85, 0.96
# With a metric that suits the posterior, a longer path shows a fault, and would only cost time.
_MOST_DOUBLINGS = 8


class Nuts:
    """Its setting is the target, and its memo the gradient. A step that diverged is flagged."""

    window, most_draws = 40, 5000

    def __init__(self, likelihood: Likelihood, prior: Prior) -> None:
        self._likelihood, self._prior = likelihood, prior
        self._transition = engine.kept_program(
            partial(_transition, likelihood.pure, prior), ("nuts", likelihood.key, prior.key)
        )
        self._weighted = engine.kept_program(partial(_weighted, prior), ("weighted", prior.key))

    def start(self, position: Floats, tuning: Tuning, random: np.random.Generator) -> Link:
        score = self._likelihood.score(self._prior.values(position))
        value, gradient = self._weighted(position, np.float64(score.value), score.gradient)
        return Link(position, float(value), np.asarray(gradient))

    def step(self, link: Link, scale: float, tuning: Tuning, random: np.random.Generator) -> Link:
        state = hmc.HMCState(link.position, np.float64(link.log_density), link.memo)
        key, length = (
            random.integers(2**32, size=2, dtype=np.uint32),
            np.float64(scale * len(link.position) ** -0.25),
        )
        found = np.asarray(
            self._transition(key, state, length, tuning.covariance, self._likelihood.arguments)
        )
        (position, gradient), (value, accepted, diverged) = found[:-3].reshape(2, -1), found[-3:]
        return Link(
            position,
            value,
            gradient,
            (0.0 if math.isnan(accepted) else accepted) - tuning.setting,
            bool(diverged),
        )

    def retuned(self, tuning: Tuning, window: Trace, random: np.random.Generator) -> Tuning:
        has_diverged = window.since(window.length // 2).flagged.sum() > 1
        return tuning._replace(setting=_CAREFUL_TARGET) if has_diverged else tuning


def _weighted(prior: Prior, position: Array, value: Array, gradient: Array) -> tuple[Array, Array]:
    """The log-density and its gradient, given the log-likelihood and its gradient in the values."""

    def tilted(position: Array) -> Array:
        values = prior.values(position)
        return prior.log_density(position) + value + gradient @ (values - jax.lax.stop_gradient(values))

    total, slopes = jax.value_and_grad(tilted)(position)
    is_sound = jnp.isfinite(total) & jnp.isfinite(slopes).all()
    return jnp.where(is_sound, total, -jnp.inf), jnp.where(is_sound, slopes, 0.0)


def _transition(
    evaluate: Any,
    prior: Prior,
    key: Array,
    state: hmc.HMCState,
    length: Array,
    covariance: Array,
    arguments: Any,
) -> Array:
    """As one array, which is quicker to fetch than five."""

    def value_and_gradient(position: Array) -> tuple[Array, Array]:
        return _weighted(prior, position, *evaluate(prior.values(position), *arguments)[:2])

    key = jax.random.wrap_key_data(key, impl="threefry2x32")
    state, info = nuts.build_kernel()(
        key, state, with_gradient(value_and_gradient), length, covariance, _MOST_DOUBLINGS
    )
    ending = jnp.array([state.logdensity, info.acceptance_rate, info.is_divergent], float)
    return jnp.concatenate([state.position, state.logdensity_grad, ending])
