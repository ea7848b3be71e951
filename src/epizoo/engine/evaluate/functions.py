"""The functions of the language that work cell by cell, with derivatives that stay finite."""

from __future__ import annotations

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy import special

_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
_TINY = 1e-290


@jax.custom_jvp
def divide(numerator: Array, denominator: Array) -> Array:
    """The quotient, with 0 / 0 = 0."""
    return numerator / jnp.where((denominator == 0) & (numerator == 0), 1.0, denominator)


@divide.defjvp
def _divide_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    # JAX's own rule squares the denominator, which underflows in a population that has all but died out.
    quotient = divide(*primals)
    empty = jnp.abs(primals[1]) < _TINY
    inverse = jnp.where(empty, 0.0, 1 / jnp.where(empty, 1.0, primals[1]))
    return quotient, (tangents[0] - jnp.where(empty, 0.0, quotient) * tangents[1]) * inverse


@jax.custom_jvp
def tangent_only(value: Array) -> Array:
    """Zero, with the derivatives of `value`. A program without derivatives never computes it."""
    return jnp.zeros_like(value)


@tangent_only.defjvp
def _tangent_only_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return tangent_only(primals[0]), jnp.where(jnp.isfinite(primals[0]), tangents[0], 0.0)


def power(base: Array, exponent: Array) -> Array:
    """`base ^ exponent`. At a base of 0, an infinite slope is taken as 0, since it would spoil all others."""
    at_zero = jnp.where(exponent == 1, base, lax.stop_gradient(0.0**exponent))
    return jnp.where(base == 0, at_zero, jnp.where(base == 0, 1.0, base) ** exponent)


def _sqrt(value: Array) -> Array:
    return jnp.where(value == 0, 0.0, jnp.sqrt(jnp.where(value == 0, 1.0, value)))


def _on_support(inside: Array, value: Array, log_density: Callable[[Array], Array]) -> Array:
    return jnp.where(inside, jnp.exp(log_density(jnp.where(inside, value, 0.5))), 0.0)


def _positive(*parameters: Array) -> Array:
    """1 where all are positive, and NaN elsewhere, so that a run stops at a meaningless distribution."""
    valid = parameters[0] > 0
    for parameter in parameters[1:]:
        valid &= parameter > 0
    return jnp.where(valid, 1.0, jnp.nan)


def beta_pdf(value: Array, p: Array, q: Array) -> Array:
    """v^(p - 1) (1 - v)^(q - 1) / B(p, q) on (0, 1)."""
    log_beta = special.gammaln(p) + special.gammaln(q) - special.gammaln(p + q)
    inside = (value > 0) & (value < 1)
    density = _on_support(inside, value, lambda v: (p - 1) * jnp.log(v) + (q - 1) * jnp.log1p(-v) - log_beta)
    return density * _positive(p, q)


def gamma_pdf(value: Array, shape: Array, rate: Array) -> Array:
    """rate (rate v)^(shape - 1) exp(-rate v) / Gamma(shape) for v >= 0."""
    density = rate * _on_support(value > 0, value, lambda v: _gamma_log_density(rate * v, shape))
    return jnp.where((value == 0) & (shape == 1), rate, density) * _positive(shape, rate)


def _gamma_log_density(scaled: Array, shape: Array) -> Array:
    return (shape - 1) * jnp.log(scaled) - scaled - special.gammaln(shape)


def normal_pdf(value: Array, mean: Array, sd: Array) -> Array:
    """exp(-((v - mean) / sd)^2 / 2) / (sd sqrt(2 pi))."""
    return jnp.exp(-0.5 * ((value - mean) / sd) ** 2 - jnp.log(sd) - _LOG_ROOT_TWO_PI)


def lognormal_pdf(value: Array, mu: Array, sigma: Array) -> Array:
    """The density of a variable whose logarithm is normal, with mean `mu` and deviation `sigma`."""
    return _on_support(value > 0, value, lambda v: _lognormal_log_density(v, mu, sigma))


def _lognormal_log_density(value: Array, mu: Array, sigma: Array) -> Array:
    return -0.5 * ((jnp.log(value) - mu) / sigma) ** 2 - jnp.log(sigma * value) - _LOG_ROOT_TWO_PI


def weibull_hazard(age: Array, shape: Array, rate: Array) -> Array:
    """shape rate (rate a)^(shape - 1), per unit of time; 0 before age 0."""
    hazard = shape * power(rate, shape) * power(jnp.abs(age), shape - 1)
    return jnp.where(age < 0, 0.0, hazard)


def _weibull_cumulative(age: Array, shape: Array, rate: Array) -> Array:
    return power(rate * age, shape)


def gamma_hazard(age: Array, shape: Array, rate: Array) -> Array:
    """The gamma density over its survival function, per unit of time."""

    def log_ratio(a: Array) -> Array:
        return _gamma_log_density(rate * a, shape) + _gamma_cumulative(a, shape, rate)

    return jnp.where((age == 0) & (shape == 1), rate, rate * _on_support(age > 0, age, log_ratio))


def _gamma_cumulative(age: Array, shape: Array, rate: Array) -> Array:
    scaled = jnp.where(age > 0, rate * age, 1.0)
    # Far in the tail the survival function underflows, and its asymptotic series takes over.
    far = (scaled > shape) & (_gamma_log_density(scaled, shape) < -600)
    tail = jnp.where(far, scaled, shape + 1)
    series = 1 + (shape - 1) / tail * (1 + (shape - 2) / tail * (1 + (shape - 3) / tail))
    in_tail = -_gamma_log_density(tail, shape) - jnp.log(jnp.where(far, series, 1.0))
    in_bulk = -jnp.log(special.gammaincc(shape, jnp.where(far, shape, scaled)))
    return jnp.where(age > 0, jnp.where(far, in_tail, in_bulk), 0.0) * _positive(shape, rate)


def lognormal_hazard(age: Array, mu: Array, sigma: Array) -> Array:
    """The lognormal density over its survival function, per unit of time."""
    return _on_support(
        age > 0, age, lambda a: _lognormal_log_density(a, mu, sigma) + _lognormal_cumulative(a, mu, sigma)
    )


def _lognormal_cumulative(age: Array, mu: Array, sigma: Array) -> Array:
    standard = (jnp.log(jnp.where(age > 0, age, 1.0)) - mu) / sigma
    return jnp.where(age > 0, -special.log_ndtr(-standard), 0.0) * _positive(sigma)


FUNCTIONS: dict[str, Callable[..., Array]] = {
    "+": jnp.add,
    "-": jnp.subtract,
    "*": jnp.multiply,
    "/": divide,
    "^": power,
    "neg": jnp.negative,
    "min": jnp.minimum,
    "max": jnp.maximum,
    "abs": jnp.abs,
    "exp": jnp.exp,
    "log": jnp.log,
    "sqrt": _sqrt,
    "sin": jnp.sin,
    "cos": jnp.cos,
    "tanh": jnp.tanh,
    "floor": jnp.floor,
    "beta_pdf": beta_pdf,
    "gamma_pdf": gamma_pdf,
    "lognormal_pdf": lognormal_pdf,
    "normal_pdf": normal_pdf,
    "weibull_hazard": weibull_hazard,
    "gamma_hazard": gamma_hazard,
    "lognormal_hazard": lognormal_hazard,
}

# Minus the logarithm of survival. Its difference across a cell gives the hazard's exact mean there.
CUMULATIVE_HAZARDS: dict[str, Callable[..., Array]] = {
    "weibull_hazard": _weibull_cumulative,
    "gamma_hazard": _gamma_cumulative,
    "lognormal_hazard": _lognormal_cumulative,
}

# These can turn finite arguments into a value that is not.
PARTIAL = frozenset({"/", "^", "log", "sqrt", "exp"})


def guarded(function: Callable[..., Array], *arguments: Array) -> Array:
    """`function(*arguments)`, with a derivative of 0 where its value is not finite."""
    raw = lax.stop_gradient(function(*arguments))
    finite = jnp.isfinite(raw)
    return jnp.where(finite, function(*(jnp.where(finite, each, 0.5) for each in arguments)), raw)
