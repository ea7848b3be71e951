"""The chance of what became of an infected animal.

Its load grows by `depth` = -log(first load) factors of e before onset. With a gamma first load, the depth has
the density f(d) ~ exp(-k (x + exp(-x))), x = d - log(l / k), on d > 0. S is its survival and R the integral
of S from d on. Both are tabulated by the trapezoidal rule, and fall as exp(-k d) beyond the table.
"""

from __future__ import annotations

import math

from epizoo.aliases import Floats
from epizoo.inference.flock.state import INCUBATION, NODES, SCATTER, SHAPE, YOUNG, Chain
from epizoo.stochastic.kernel.memory import compiled, inlined

# The table ends this many standard deviations, and this many lengths of the exponential tail, past the mode.
_DEVIATIONS, _TAILS = 4.0, 6.0
# A difference of survivals is at least this share of the larger, below which rounding decides it.
_RESOLVED = 1e-12


@compiled
def tabulate(chain: Chain) -> None:
    k = math.exp(chain.values[SHAPE])
    mode = math.exp(-chain.values[SCATTER]) / math.sqrt(k)
    end = _DEVIATIONS / math.sqrt(k) + _TAILS / k
    width = (mode + end) / (NODES - 1)
    x, decay, factor = end, math.exp(-end), math.exp(width)
    density = math.exp(-k * (x + decay - 1))
    survival, remainder = density / k, density / k**2
    for node in range(NODES - 1, -1, -1):
        chain.log_survival[node], chain.log_remainder[node] = math.log(survival), math.log(remainder)
        if node:
            x, decay = x - width, decay * factor
            before = math.exp(-k * (x + decay - 1))
            # Euler and Maclaurin's correction by the slopes at the two ends makes the rule fourth order.
            slopes = k * (before * (decay - 1) - density * (decay / factor - 1))
            gained = max(width * (density + before) / 2 + width**2 / 12 * slopes, 0.0)
            remainder += width * (survival + gained / 2) + width**2 / 12 * (density - before)
            survival, density = survival + gained, before
    for node in range(NODES):
        chain.log_survival[node] -= math.log(survival)
        chain.log_remainder[node] -= math.log(survival)
    chain.shape, chain.mode, chain.per_depth = k, mode, 1 / width
    chain.log_scale, chain.mean_depth = k - math.log(survival), remainder / survival


@compiled
def set_growth(chain: Chain, genotype: int) -> None:
    chain.log_growth[genotype] = math.log(chain.mean_depth) - chain.values[INCUBATION + genotype]
    chain.growth[genotype] = math.exp(chain.log_growth[genotype])


@inlined
def _read(chain: Chain, table: Floats, depth: float) -> float:
    place = depth * chain.per_depth
    if not place < NODES - 1:
        return table[NODES - 1] - chain.shape * (place - (NODES - 1)) / chain.per_depth
    node = int(place)
    return table[node] + (place - node) * (table[node + 1] - table[node])


@compiled
def _between(chain: Chain, table: Floats, depth: float, further: float) -> float:
    """The logarithm of the fall of a tabulated function from `depth` to `depth + further`."""
    near = _read(chain, table, depth)
    return near + math.log(max(-math.expm1(_read(chain, table, depth + further) - near), _RESOLVED))


@inlined
def _since_infection(chain: Chain, genotype: int, elapsed: float, case: int) -> float:
    depth = elapsed * chain.growth[genotype]
    if not case:
        return _read(chain, chain.log_survival, depth)
    x = depth - chain.mode
    return chain.log_growth[genotype] + chain.log_scale - chain.shape * (x + math.exp(-x))


@compiled
def _since_arrival(chain: Chain, genotype: int, elapsed: float, age: float, case: int) -> float:
    """Given that it had not fallen ill by the `age` at which it arrived."""
    if age <= YOUNG:
        return _since_infection(chain, genotype, elapsed + age, case) - _since_infection(
            chain, genotype, age, 0
        )
    depth, life = elapsed * chain.growth[genotype], age * chain.growth[genotype]
    table = chain.log_survival if case else chain.log_remainder
    return (
        case * chain.log_growth[genotype]
        + _between(chain, table, depth, life)
        - _between(chain, chain.log_remainder, 0.0, life)
    )


@inlined
def log_fate(chain: Chain, genotype: int, elapsed: float, age: float, case: int) -> float:
    """Of onset after the time `elapsed`, as a density in 1/year; or if it is no `case`, of no onset by then.

    The time is that since infection if `age` is 0. Otherwise it is that since it arrived, infected, at that
    age.
    """
    if age:
        return _since_arrival(chain, genotype, elapsed, age, case)
    return _since_infection(chain, genotype, elapsed, case)
