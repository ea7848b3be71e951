"""Interval arithmetic: bounds on each function of the language, from bounds on its arguments.

Each argument comes as its two ends. Bounds may be wider than the true range, which costs time and no
accuracy. Where a function has no value, they are NaN or infinite.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from epizoo.aliases import Floats
from epizoo.stochastic.kernel import functions as f
from epizoo.stochastic.kernel.memory import compiled, inlined

Interval = tuple[float, float]
_OfThree = Callable[[float, float, float], float]
_TINY, _USEFUL = 1e-300, 1e-3


@inlined
def _hull(one: float, other: float) -> Interval:
    return np.minimum(one, other), np.maximum(one, other)


@inlined
def add(a: float, b: float, c: float, d: float) -> Interval:
    return a + c, b + d


@inlined
def subtract(a: float, b: float, c: float, d: float) -> Interval:
    return a - d, b - c


@inlined
def neg(a: float, b: float) -> Interval:
    return -b, -a


@inlined
def scale(factor: float, a: float, b: float) -> Interval:
    if factor > 0:
        return factor * a, factor * b
    return (0.0, 0.0) if factor == 0 else (factor * b, factor * a)


@inlined
def multiply(a: float, b: float, c: float, d: float) -> Interval:
    if a >= 0 and c >= 0 and b * d >= 0:
        return a * c, b * d
    first, second = scale(a, c, d), scale(b, c, d)
    return np.minimum(first[0], second[0]), np.maximum(first[1], second[1])


@compiled
def divide(a: float, b: float, c: float, d: float) -> Interval:
    if a == 0 and b == 0:
        return 0.0, 0.0
    if a >= 0 and c >= 0:
        # A divisor that is all but 0 at its lower end gives a bound of no use.
        return f.divide(a, d), b / c if c > _USEFUL * d else np.inf
    if c > 0 or d < 0:
        first, second = _hull(a / c, a / d), _hull(b / c, b / d)
        return np.minimum(first[0], second[0]), np.maximum(first[1], second[1])
    return -np.inf, np.inf


@compiled
def absolute(a: float, b: float) -> Interval:
    return (0.0, max(-a, b)) if a < 0 < b else _hull(abs(a), abs(b))


@compiled
def power(a: float, b: float, c: float, d: float) -> Interval:
    if a < 0 <= b:
        if not (c == d == np.floor(c)):
            a = 0.0
        elif c % 2 == 0:
            a, b = absolute(a, b)
        elif c < 0:
            return -np.inf, np.inf
    first, second = _hull(np.power(a, c), np.power(a, d)), _hull(np.power(b, c), np.power(b, d))
    return np.minimum(first[0], second[0]), np.maximum(first[1], second[1])


def _named(bounds: Callable[..., Interval], function: Callable[..., float]) -> Callable[..., Interval]:
    """Machine code from the cache is linked by name, so no two functions may share one."""
    bounds.__qualname__ = bounds.__name__ = function.__name__
    return compiled(bounds)


def _rising(
    function: Callable[[float], float], lowest: float = -math.inf
) -> Callable[[float, float], Interval]:
    """For a function that rises from the argument `lowest` on."""

    def bounds(a: float, b: float) -> Interval:
        return function(min(max(a, lowest), b)), function(b)

    return _named(bounds, function)


exp, expm1, tanh, floor = _rising(np.exp), _rising(np.expm1), _rising(np.tanh), _rising(np.floor)
log, log1p, sqrt = _rising(np.log, 0.0), _rising(np.log1p, -1.0), _rising(np.sqrt, 0.0)


@compiled
def calendar_years(a: float, b: float, since: float, _: float) -> Interval:
    return f.calendar_years(a, since), f.calendar_years(b, since)


@compiled
def _wave(a: float, b: float, at_a: float, at_b: float, peak: float) -> Interval:
    low, high = _hull(at_a, at_b)
    first, last = (a - peak) / (2 * np.pi), (b - peak) / (2 * np.pi)
    return -1.0 if np.floor(first - 0.5) < np.floor(last - 0.5) else low, 1.0 if np.floor(first) < np.floor(
        last
    ) else high


@compiled
def sin(a: float, b: float) -> Interval:
    return _wave(a, b, np.sin(a), np.sin(b), np.pi / 2)


@compiled
def cos(a: float, b: float) -> Interval:
    return _wave(a, b, np.cos(a), np.cos(b), 0.0)


@compiled
def least(a: float, b: float, c: float, d: float) -> Interval:
    return np.minimum(a, c), np.minimum(b, d)


@compiled
def greatest(a: float, b: float, c: float, d: float) -> Interval:
    return np.maximum(a, c), np.maximum(b, d)


@compiled
def harmonic(a: float, b: float, c: float, d: float) -> Interval:
    return f.harmonic(a, c), f.harmonic(b, d)


@compiled
def less(a: float, b: float, c: float, d: float) -> Interval:
    return f.less(b, c), f.less(a, d)


@compiled
def at_most(a: float, b: float, c: float, d: float) -> Interval:
    return f.at_most(b, c), f.at_most(a, d)


@compiled
def equal(a: float, b: float, c: float, d: float) -> Interval:
    return f.at_most(b, c) * f.at_most(d, a), f.at_most(a, d) * f.at_most(c, b)


@compiled
def unequal(a: float, b: float, c: float, d: float) -> Interval:
    low, high = equal(a, b, c, d)
    return 1 - high, 1 - low


@compiled
def where(a: float, b: float, c: float, d: float, e: float, g: float) -> Interval:
    """It is linear in the condition, so its extremes are at that one's ends."""
    low, high = np.inf, -np.inf
    for condition in (a, b):
        then, otherwise = scale(condition, c, d), scale(1 - condition, e, g)
        low, high = np.minimum(low, then[0] + otherwise[0]), np.maximum(high, then[1] + otherwise[1])
    return low, high


@compiled
def season(a: float, b: float, c: float, d: float, earliest: float, latest: float) -> Interval:
    first, last = f.seasons_passed(b, d, earliest), f.seasons_passed(a, c, latest)
    if (c < b) != (d < a) or first[0] != last[0] or first[1] != last[1]:
        return 1.0 if a == b and c == d and c - a >= 1 else 0.0, 1.0
    return first[0] - first[1], first[0] - first[1]


@compiled
def look_up(
    tables: Floats, values: int, knots: int, count: int, stepped: bool, a: float, b: float
) -> Interval:
    low, high = _hull(
        f.look_up(tables, values, knots, count, stepped, a),
        f.look_up(tables, values, knots, count, stepped, b),
    )
    for knot in range(
        f.knot_before(tables, knots, count, stepped, a) + 1,
        f.knot_before(tables, knots, count, stepped, b) + 1,
    ):
        low, high = min(low, tables[values + knot]), max(high, tables[values + knot])
    return low, high


def _turning(
    function: _OfThree, turn: Callable[[float, float], float], end: float = math.inf
) -> Callable[..., Interval]:
    """For a function that turns once at most, at `turn`, and may jump at 0 and at `end`.

    If its other arguments vary too, it is looked at in their corners alone. The kernel counts what that
    misses.
    """

    def bounds(a: float, b: float, c: float, d: float, e: float, g: float) -> Interval:
        low, high = np.inf, -np.inf
        earliest, latest = np.inf, -np.inf
        for first, second in ((c, e), (c, g), (d, e), (d, g)):
            middle = turn(first, second)
            earliest, latest = min(earliest, middle), max(latest, middle)
            for place in (a, b, middle, 0.0, _TINY, end * (1 - 1e-16)):
                value = function(min(max(place, a), b), first, second)
                low, high = np.minimum(low, value), np.maximum(high, value)
            if c == d and e == g:
                return low, high
        if earliest <= b and latest >= a:
            for first, second in ((c, e), (c, g), (d, e), (d, g)):
                high = np.maximum(high, function(turn(first, second), first, second))
        return low, high

    return _named(bounds, function)


@compiled
def _never(_first: float, _second: float) -> float:
    return -np.inf


@compiled
def _normal_mode(mean: float, _sd: float) -> float:
    return mean


@compiled
def _beta_mode(p: float, q: float) -> float:
    return (p - 1) / (p + q - 2) if p + q != 2 else 0.5


@compiled
def _gamma_mode(shape: float, rate: float) -> float:
    return (shape - 1) / rate


@compiled
def _lognormal_mode(mu: float, sigma: float) -> float:
    return np.exp(mu - sigma**2)


@compiled
def _lognormal_hazard_peak(mu: float, sigma: float) -> float:
    """Where normal_hazard(z) - z = sigma, by bisection."""
    left, right = -sigma, 1 / sigma
    for _ in range(50):
        middle = (left + right) / 2
        left, right = (middle, right) if f.normal_hazard(middle) - middle > sigma else (left, middle)
    return np.exp(mu + sigma * left)


normal_pdf = _turning(f.normal_pdf, _normal_mode)
beta_pdf = _turning(f.beta_pdf, _beta_mode, 1.0)
gamma_pdf = _turning(f.gamma_pdf, _gamma_mode)
lognormal_pdf = _turning(f.lognormal_pdf, _lognormal_mode)
weibull_hazard = _turning(f.weibull_hazard, _never)
gamma_hazard = _turning(f.gamma_hazard, _never)
lognormal_hazard = _turning(f.lognormal_hazard, _lognormal_hazard_peak)
