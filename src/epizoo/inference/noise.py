"""How an observation scatters about the model's expectation. Each log-density includes its constants."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
# Keeps the log-likelihood finite, and pointing the right way, where the model expects nothing at all.
_FLOOR = 1e-12


@dataclass(frozen=True)
class NoiseModel:
    """Each function takes the expectation m, and then `extra`: the spread, or the trials or exposure.

    `information` is Fisher's, about m, and `variance` is that of the observation.
    """

    log_density: Callable[[Array, Array, Array], Array]
    information: Callable[[Array, Array], Array]
    variance: Callable[[Array, Array], Array]
    spread: str | None = None


def _positive(expected: Array) -> Array:
    # A count over an interval is a difference, and may fall a rounding error below zero.
    return jnp.where(expected < -1e-6, jnp.nan, jnp.where(expected < 0, 0.0, expected) + _FLOOR)


def _share(expected: Array) -> Array:
    valid = (expected > -1e-3) & (expected < 1 + 1e-3)
    inside = jnp.where(expected < 0, 0.0, jnp.where(expected > 1, 1.0, expected))
    return jnp.where(valid, _FLOOR + (1 - 2 * _FLOOR) * inside, jnp.nan)


def _normal(observed: Array, expected: Array, sd: Array) -> Array:
    return -0.5 * ((observed - expected) / sd) ** 2 - jnp.log(sd) - _LOG_ROOT_TWO_PI


def _lognormal(observed: Array, median: Array, sd: Array) -> Array:
    return _normal(jnp.log(observed), jnp.log(_positive(median)), sd) - jnp.log(observed)


def _poisson(observed: Array, rate: Array, exposure: Array) -> Array:
    expected = _positive(rate) * exposure
    return observed * jnp.log(expected) - expected - gammaln(observed + 1)


def _negative_binomial(observed: Array, expected: Array, size: Array) -> Array:
    """With the variance m + m^2 / size."""
    ratio = _positive(expected) / size
    ways = gammaln(observed + size) - gammaln(size) - gammaln(observed + 1)
    return ways + observed * jnp.log(ratio) - (size + observed) * jnp.log1p(ratio)


def _binomial(observed: Array, share: Array, trials: Array) -> Array:
    ways = gammaln(trials + 1) - gammaln(observed + 1) - gammaln(trials - observed + 1)
    return ways + observed * jnp.log(_share(share)) + (trials - observed) * jnp.log1p(-_share(share))


NOISES = {
    "normal": NoiseModel(_normal, lambda m, sd: 0 * m + sd**-2, lambda m, sd: 0 * m + sd**2, "sd"),
    "lognormal": NoiseModel(
        _lognormal, lambda m, sd: (sd * _positive(m)) ** -2, lambda m, sd: (sd * m) ** 2, "sd_log"
    ),
    "poisson": NoiseModel(_poisson, lambda m, n: n / _positive(m), lambda m, n: n * _positive(m)),
    "negative_binomial": NoiseModel(
        _negative_binomial,
        lambda m, size: 1 / (_positive(m) + m**2 / size),
        lambda m, size: _positive(m) + m**2 / size,
        "size",
    ),
    "binomial": NoiseModel(
        _binomial,
        lambda p, n: n / (_share(p) * (1 - _share(p))),
        lambda p, n: n * _share(p) * (1 - _share(p)),
    ),
}
