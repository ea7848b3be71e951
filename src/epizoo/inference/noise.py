"""How an observation scatters about the model's expectation. Each log-density includes its constants.

The functions take arrays of NumPy or of JAX.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.scipy.special
import numpy as np
import scipy.special

from epizoo.aliases import Floats
from epizoo.inference.data.observations import LARGEST_LIMIT

_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
# Keeps the log-likelihood finite, and pointing the right way, where the model expects nothing at all.
_FLOOR = 1e-12
# The logarithm of no chance, kept finite for the derivatives' sake.
_NO_CHANCE = -1e30
_LARGEST_MEAN = 1e15


Array = Any


def _xp(array: Array) -> Any:
    return jax.numpy if isinstance(array, jax.Array) else np


def _special(array: Array) -> Any:
    return jax.scipy.special if isinstance(array, jax.Array) else scipy.special


@dataclass(frozen=True)
class NoiseModel:
    """Each function takes the expectation m, and then `extra`: the spread, or the trials or exposure.

    `information` is Fisher's, about m, and `variance` is that of the observation. `draw` makes new ones.
    """

    log_density: Callable[[Array, Array, Array], Array]
    information: Callable[[Array, Array], Array]
    variance: Callable[[Array, Array], Array]
    draw: Callable[[np.random.Generator, Floats, Floats], Array]
    # For what is not counted: the standard normal value of an observation.
    standardised: Callable[[Array, Array, Array], Array] | None = None

    def log_chance(
        self, counts: Array, observed: Array, mean: Array, extra: Array, low: Array, high: Array
    ) -> Array:
        """The log-density; or if `low` is not NaN, the log of the chance of a value from it to `high`."""
        xp, special = _xp(mean), _special(mean)
        censored, above = ~xp.isnan(low), high == np.inf
        if self.standardised:
            z = self.standardised(observed, mean, extra)  # `observed` is the one limit that there is
            chance = special.log_ndtr(xp.where(above, -z, z))
        else:
            low, high = xp.where(censored, low, 0.0), xp.where(censored, high, 0.0)
            least, most, size = low[..., None], high[..., None], extra[..., None]
            inside = xp.where(above[..., None], counts < least, (counts >= least) & (counts <= most))
            inside &= (counts <= size) | (self.log_density is not _binomial)
            terms = self.log_density(xp.where(inside, counts, 0.0), mean[..., None], size)
            summed = special.logsumexp(xp.where(inside, terms, _NO_CHANCE), axis=-1)
            # Far in the upper tail the complement is lost to rounding, and its first term stands in.
            rest = xp.log(xp.maximum(-xp.expm1(summed), _FLOOR))
            chance = xp.where(
                above, xp.where(rest > math.log(_FLOOR), rest, self.log_density(low, mean, extra)), summed
            )
        return xp.where(censored, chance, self.log_density(observed, mean, extra))


class Censoring(NamedTuple):
    """The limits of each observation, and all the counts up to the largest limit."""

    low: Any
    high: Any
    counts: Any


def censoring_of(limits: Floats | None) -> Censoring | None:
    if limits is None:
        return None
    largest = min(np.max(limits[np.isfinite(limits)], initial=0), LARGEST_LIMIT)
    return Censoring(limits[0], limits[1], np.arange(largest + 1.0))


def _positive(expected: Array) -> Array:
    # A count over an interval is a difference, and may fall a rounding error below zero.
    xp = _xp(expected)
    return xp.where(expected < -1e-6, np.nan, xp.where(expected < 0, 0.0, expected) + _FLOOR)


def _share(expected: Array) -> Array:
    xp, valid = _xp(expected), (expected > -1e-3) & (expected < 1 + 1e-3)
    inside = xp.where(expected < 0, 0.0, xp.where(expected > 1, 1.0, expected))
    return xp.where(valid, _FLOOR + (1 - 2 * _FLOOR) * inside, np.nan)


def _normal(observed: Array, expected: Array, sd: Array) -> Array:
    return -0.5 * ((observed - expected) / sd) ** 2 - _xp(sd).log(sd) - _LOG_ROOT_TWO_PI


def _lognormal(observed: Array, median: Array, sd: Array) -> Array:
    log = _xp(median).log
    return _normal(log(observed), log(_positive(median)), sd) - log(observed)


def _poisson(observed: Array, rate: Array, exposure: Array) -> Array:
    expected = _positive(rate) * exposure
    return observed * _xp(rate).log(expected) - expected - _special(rate).gammaln(observed + 1)


def _negative_binomial(observed: Array, expected: Array, size: Array) -> Array:
    """With the variance m + m^2 / size."""
    xp, gammaln, ratio = _xp(expected), _special(expected).gammaln, _positive(expected) / size
    ways = gammaln(observed + size) - gammaln(size) - gammaln(observed + 1)
    return ways + observed * xp.log(ratio) - (size + observed) * xp.log1p(ratio)


def _binomial(observed: Array, share: Array, trials: Array) -> Array:
    xp, gammaln, share = _xp(share), _special(share).gammaln, _share(share)
    ways = gammaln(trials + 1) - gammaln(observed + 1) - gammaln(trials - observed + 1)
    return ways + observed * xp.log(share) + (trials - observed) * xp.log1p(-share)


def _draw_count(random: np.random.Generator, mean: Floats) -> Floats:
    """One too large for NumPy's Poisson has next to no scatter."""
    return np.where(mean < _LARGEST_MEAN, random.poisson(np.minimum(mean, _LARGEST_MEAN)), mean)


NOISES = {
    "normal": NoiseModel(
        _normal,
        lambda m, sd: 0 * m + sd**-2,
        lambda m, sd: 0 * m + sd**2,
        lambda random, m, sd: random.normal(m, sd),
        lambda x, m, sd: (x - m) / sd,
    ),
    "lognormal": NoiseModel(
        _lognormal,
        lambda m, sd: (sd * _positive(m)) ** -2,
        lambda m, sd: (sd * m) ** 2,
        lambda random, m, sd: m * random.lognormal(0 * m, sd),
        lambda x, m, sd: _xp(m).log(x / _positive(m)) / sd,
    ),
    "poisson": NoiseModel(
        _poisson,
        lambda m, n: n / _positive(m),
        lambda m, n: n * _positive(m),
        lambda random, m, n: _draw_count(random, np.maximum(m, 0) * n),
    ),
    "negative_binomial": NoiseModel(
        _negative_binomial,
        lambda m, size: 1 / (_positive(m) + m**2 / size),
        lambda m, size: _positive(m) + m**2 / size,
        lambda random, m, size: _draw_count(random, random.gamma(size, np.maximum(m, 0) / size)),
    ),
    "binomial": NoiseModel(
        _binomial,
        lambda p, n: n / (_share(p) * (1 - _share(p))),
        lambda p, n: n * _share(p) * (1 - _share(p)),
        lambda random, p, n: random.binomial(n.astype(int), np.clip(p, 0, 1)),
    ),
}
