"""Random numbers. Each run has a stream of its own, made from the seed and the run's number.

Numba's own generator takes a seed of 32 bits, and its binomial and hypergeometric draws take time in
proportion to the count. NumPy's cannot be passed to a C function.
"""

from __future__ import annotations

import math

import numpy as np

from epizoo.stochastic.kernel.memory import compiled, inlined
from epizoo.stochastic.structs import Run

_u = np.uint64
# Below this mean, a count is found by adding up its probabilities.
_SMALL_MEAN = 30.0
_POISSON, _BINOMIAL, _HYPERGEOMETRIC = range(3)


@compiled
def start_stream(run: Run) -> None:
    """As NumPy starts its SFC64 (Doty-Humphrey): three words, a counter, and some draws to mix them."""
    state = run.random
    state[0], state[1], state[2], state[3] = run.seed[0], run.seed[1], run.seed[2] ^ _u(run.number), _u(1)
    for _ in range(20):
        uniform(run)


@inlined
def uniform(run: Run) -> float:
    """In (0, 1)."""
    state = run.random
    a, b, c, counter = state[0], state[1], state[2], state[3]
    bits = a + b + counter
    state[0], state[1] = b ^ (b >> _u(11)), c + (c << _u(3))
    state[2], state[3] = ((c << _u(24)) | (c >> _u(40))) + bits, counter + _u(1)
    return (float(np.int64(bits >> _u(12))) + 0.5) * 2.0**-52


@inlined
def below(run: Run, count: float) -> int:
    return int(uniform(run) * count)


@compiled
def snapped(value: float) -> float:
    """`value`, made whole if only rounding keeps it from being so."""
    nearest = np.floor(value + 0.5)
    return nearest if abs(value - nearest) <= min(1e-9 * max(value, 1.0), 1e-4) else value


@compiled
def rounded(run: Run, value: float) -> float:
    """Up or down at random, keeping the mean."""
    value = snapped(value)
    whole = np.floor(value)
    return whole + (1.0 if value > whole and uniform(run) < value - whole else 0.0)


@compiled
def poisson(run: Run, mean: float) -> float:
    if mean >= _SMALL_MEAN:
        return _by_ratio(run, _POISSON, np.log(mean), 0.0, 0.0, mean, mean, np.floor(mean), np.inf)
    count, left, term = 0.0, uniform(run), np.exp(-mean)
    while left > term > 0:
        count, left = count + 1, left - term
        term *= mean / count
    return count if term > 0 else 0.0


@compiled
def binomial(run: Run, trials: float, chance: float) -> float:
    rare = min(chance, 1 - chance)
    mean, count = trials * rare, 0.0
    if mean >= _SMALL_MEAN:
        odds, mode = np.log(rare / (1 - rare)), np.floor(mean + rare)
        count = _by_ratio(run, _BINOMIAL, odds, trials, 0.0, mean, mean * (1 - rare), mode, trials)
    elif mean > 0:
        left = uniform(run)
        # The chance of none is at least 1 - mean, which saves most small draws their logarithm.
        term, odds = np.exp(trials * np.log1p(-rare)) if left > 1 - mean else 1.0, rare / (1 - rare)
        while left > term > 0 and count < trials:
            count, left = count + 1, left - term
            term *= odds * (trials - count + 1) / count
        count = count if term > 0 else 0.0
    return count if rare == chance else trials - count


@compiled
def hypergeometric(run: Run, good: float, total: float, drawn: float) -> float:
    """How many of `good` are among so many `drawn` from `total`, without replacement."""
    few, many = min(good, drawn), max(good, drawn)
    if many == total:
        return few
    if few < _SMALL_MEAN:
        count = 0.0
        for done in range(int(few)):
            count += 1.0 if uniform(run) * (total - done) < many - count else 0.0
        return count
    mean, mode = few * many / total, np.floor((few + 1) * (many + 1) / (total + 2))
    variance = mean * (1 - many / total) * (total - few) / (total - 1)
    return _by_ratio(run, _HYPERGEOMETRIC, total - few - many, few, many, mean, variance, mode, few)


@compiled
def _by_ratio(
    run: Run, kind: int, a: float, b: float, c: float, mean: float, variance: float, mode: float, most: float
) -> float:
    """Stadlober's (1989) ratio of uniforms, whose one hat covers all three distributions."""
    width = 2 * math.sqrt(2 / math.e) * np.sqrt(variance + 0.5) + 3 - 2 * math.sqrt(3 / math.e)
    least, at_mode = max(0.0, -a) if kind == _HYPERGEOMETRIC else 0.0, _log_factorials(kind, a, b, c, mode)
    while True:
        height = uniform(run)
        count = np.floor(mean + 0.5 + width * (uniform(run) - 0.5) / height)
        if least <= count <= most:
            tilt = 0.0 if kind == _HYPERGEOMETRIC else (count - mode) * a
            if 2 * np.log(height) <= tilt + at_mode - _log_factorials(kind, a, b, c, count):
                return count


@compiled
def _log_factorials(kind: int, a: float, b: float, c: float, count: float) -> float:
    """Those by which the probability of `count` is divided."""
    total = math.lgamma(count + 1)
    if kind != _POISSON:
        total += math.lgamma(b - count + 1)
    if kind == _HYPERGEOMETRIC:
        total += math.lgamma(c - count + 1) + math.lgamma(a + count + 1)
    return total
