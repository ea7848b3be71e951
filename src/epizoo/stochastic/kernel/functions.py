"""The functions of the language on single numbers. They mean what those of the engine do."""

from __future__ import annotations

import math

import numpy as np

from epizoo.aliases import Floats
from epizoo.model import calendar
from epizoo.stochastic.kernel.memory import compiled, inlined

_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
# A time this close below a knot or the edge of a season is on it: as a share of the knot, and in years.
_AT_A_KNOT, _AT_A_SEASON = 1e-12, 1e-11
_PRECISION, _MOST_TERMS = 1e-16, 100_000

absolute, exp, expm1, log, log1p, sqrt = np.abs, np.exp, np.expm1, np.log, np.log1p, np.sqrt
sin, cos, tanh, least, greatest = np.sin, np.cos, np.tanh, np.minimum, np.maximum
floor, hypot = np.floor, np.hypot
calendar_years = compiled(calendar.calendar_years)


@inlined
def divide(numerator: float, denominator: float) -> float:
    return 0.0 if numerator == 0 and denominator == 0 else numerator / denominator


@inlined
def power(base: float, exponent: float) -> float:
    return np.power(base, exponent)


@inlined
def less(left: float, right: float) -> float:
    return 1.0 if left < right else 0.0


@inlined
def at_most(left: float, right: float) -> float:
    return 1.0 if left <= right else 0.0


@inlined
def equal(left: float, right: float) -> float:
    return 1.0 if left == right else 0.0


@inlined
def unequal(left: float, right: float) -> float:
    return 1.0 if left != right else 0.0


@inlined
def where(condition: float, then: float, otherwise: float) -> float:
    if condition == 0 or condition == 1:
        return then if condition == 1 else otherwise
    return condition * then + (1 - condition) * otherwise


@inlined
def harmonic(own: float, beyond: float) -> float:
    """The harmonic mean. A value that is not valid is passed on, so that it is noticed."""
    if not (own >= 0 and beyond >= 0):
        return beyond if own >= 0 else own
    return 2 * own * divide(beyond, own + beyond)


@compiled
def seasons_passed(begin: float, end: float, years: float) -> tuple[float, float]:
    """How often the season has begun, and how often it has ended."""
    length = min(max(end - begin + 1, 0.0) if end < begin else end - begin, 1.0)
    since = years - begin + _AT_A_SEASON
    return np.floor(since), np.floor(since) - 1 if length == 1 else np.floor(since - length)


@compiled
def season(begin: float, end: float, years: float) -> float:
    begun, ended = seasons_passed(begin, end, years)
    return begun - ended


@compiled
def knot_before(tables: Floats, knots: int, count: int, stepped: bool, place: float) -> int:
    """The last knot up to `place`, or the first of all."""
    left, right = 0, count
    while right - left > 1:
        middle = (left + right) // 2
        knot = tables[knots + middle]
        if place >= (knot - _AT_A_KNOT * abs(knot) if stepped else knot):
            left = middle
        else:
            right = middle
    return left


@compiled
def look_up(tables: Floats, values: int, knots: int, count: int, stepped: bool, place: float) -> float:
    left = knot_before(tables, knots, count, stepped, place)
    value, knot = tables[values + left], tables[knots + left]
    if stepped or left == count - 1 or place <= knot:
        return value
    return value + (place - knot) / (tables[knots + left + 1] - knot) * (tables[values + left + 1] - value)


@compiled
def beta_pdf(value: float, p: float, q: float) -> float:
    """v^(p - 1) (1 - v)^(q - 1) / B(p, q) on (0, 1)."""
    if not (p > 0 and q > 0):
        return np.nan
    if not 0 < value < 1:
        return 0.0
    log_beta = math.lgamma(p) + math.lgamma(q) - math.lgamma(p + q)
    return np.exp((p - 1) * np.log(value) + (q - 1) * np.log1p(-value) - log_beta)


@compiled
def gamma_pdf(value: float, shape: float, rate: float) -> float:
    """rate (rate v)^(shape - 1) exp(-rate v) / Gamma(shape) for v >= 0."""
    if not (shape > 0 and rate > 0):
        return np.nan
    if not value > 0:
        return rate if value == 0 and shape == 1 else 0.0
    return rate * np.exp((shape - 1) * np.log(rate * value) - rate * value - math.lgamma(shape))


@compiled
def normal_pdf(value: float, mean: float, sd: float) -> float:
    """exp(-((v - mean) / sd)^2 / 2) / (sd sqrt(2 pi))."""
    return np.exp(-0.5 * ((value - mean) / sd) ** 2 - np.log(sd) - _LOG_ROOT_TWO_PI)


@compiled
def lognormal_pdf(value: float, mu: float, sigma: float) -> float:
    return normal_pdf(np.log(value), mu, sigma) / value if value > 0 else 0.0


@compiled
def weibull_hazard(age: float, shape: float, rate: float) -> float:
    """shape rate (rate a)^(shape - 1), per unit of time; 0 before age 0."""
    if age < 0 or (rate == 0 and age > 0):
        return 0.0
    return shape * rate * np.power(rate * age, shape - 1)


@compiled
def gamma_hazard(age: float, shape: float, rate: float) -> float:
    """The gamma density over its survival: by a series below the mean, and Legendre's fraction above."""
    scaled, density = rate * age, gamma_pdf(age, shape, rate)
    if not (scaled > 0 and density >= 0):
        return density
    if scaled < shape + 1:
        term = total = 1 / shape
        for number in range(1, _MOST_TERMS):
            term *= scaled / (shape + number)
            total += term
            if term < _PRECISION * total:
                break
        return density / (1 - density * age * total)
    # Lentz's method.
    fraction = above = denominator = scaled + 1 - shape
    below = 0.0
    for number in range(1, _MOST_TERMS):
        numerator, denominator = number * (shape - number), denominator + 2
        below, above = 1 / (denominator + numerator * below), denominator + numerator / above
        fraction *= above * below
        if abs(above * below - 1) < 4 * _PRECISION:
            break
    return fraction / age


@compiled
def normal_hazard(standard: float) -> float:
    """Far in the tail the survival function underflows, and its asymptotic series takes over."""
    if standard > 30:
        small = 1 / standard**2
        return standard / (1 - small * (1 - 3 * small * (1 - 5 * small * (1 - 7 * small))))
    return 2 * normal_pdf(standard, 0.0, 1.0) / math.erfc(standard / math.sqrt(2))


@compiled
def lognormal_hazard(age: float, mu: float, sigma: float) -> float:
    """The lognormal density over its survival function, per unit of time."""
    if not sigma > 0:
        return np.nan
    return normal_hazard((np.log(age) - mu) / sigma) / (sigma * age) if age > 0 else 0.0
