"""Moves of the parameters, given the animals' histories. `priors.py` has the priors.

The histories hold a parameter far more tightly than the records do, so a fresh draw given them goes only a
little way. A move to the opposite side of its conditional law goes further: overrelaxed slice sampling
(Neal 2003, section 6), here on a lattice.
"""

from __future__ import annotations

import math

from epizoo.inference.flock.kernel.animals import uniform
from epizoo.inference.flock.kernel.fates import log_fate, set_growth, tabulate
from epizoo.inference.flock.state import (
    CLEAN,
    DAM_UNKNOWN,
    EARLIER,
    FIRST_SLOT,
    FRESH,
    INCUBATION,
    ON_ARRIVAL,
    POOLING,
    SCATTER,
    SHAPE,
    SHARES,
    TYPICAL,
    Chain,
)
from epizoo.stochastic.kernel.memory import compiled, inlined

# The lattices are tuned to this many points in a slice, about one to a standard deviation. A move that
# finds more than the second number is given up, from whichever of them it starts.
_POINTS, _MOST_POINTS = 2.5, 40
# The parts of the posterior. A number from 0 on stands for the incubation of that genotype.
_TRANSMISSION, _POOLING, _FREQUENCIES, _LAW = range(-4, 0)
# The parameters that mix easily move once in this many sweeps.
_TURNS = 3


@inlined
def _normal(chain: Chain, index: int, value: float) -> float:
    return -0.5 * ((value - chain.prior_first[index]) / chain.prior_second[index]) ** 2


@inlined
def _logistic(value: float) -> float:
    return 1 / (1 + math.exp(-value))


@compiled
def _transmission(chain: Chain) -> float:
    """The parameters are log(K sigma), so K is the largest of them."""
    first, top, total = INCUBATION + chain.genotypes, -math.inf, 0.0
    for g in range(chain.genotypes):
        chain.beta[g] = math.exp(chain.values[first + g])
        top = max(top, chain.values[first + g])
    below = chain.exponent_rate
    for g in range(chain.genotypes):
        total += chain.infections_of[g] * chain.values[first + g] - chain.beta[g] * chain.exposure[g]
        below += top - chain.values[first + g]
    # The susceptibilities' prior, with its exponent integrated out.
    total -= (chain.exponent_shape + chain.genotypes - 1) * math.log(below)
    for index in range(SHARES, TYPICAL):
        # The logarithms of a share and of its complement.
        rest = -math.log1p(math.exp(chain.values[index]))
        total += chain.prior_first[index] * (chain.values[index] + rest) + chain.prior_second[index] * rest
    for origin in range(CLEAN):
        share = _logistic(chain.values[SHARES + origin]) * math.exp(-top)
        fresh = _logistic(chain.values[FRESH + origin]) if origin < DAM_UNKNOWN else 1.0
        log_share, log_fresh, log_earlier = math.log(share), math.log(fresh), math.log1p(-fresh)
        for g in range(chain.genotypes):
            row = 3 * (origin * chain.genotypes + g)
            chain.arrival_logs[row + EARLIER] = log_share + chain.values[first + g] + log_earlier
            chain.arrival_logs[row + ON_ARRIVAL] = log_share + chain.values[first + g] + log_fresh
            chain.arrival_logs[row + FIRST_SLOT] = math.log(1 - share * chain.beta[g])
            for place in range(row, row + 3):
                if chain.arrivals[place]:
                    total += chain.arrivals[place] * chain.arrival_logs[place]
    return total + _normal(chain, first, top)


@compiled
def _pooling(chain: Chain) -> float:
    """Log mean incubations are normal about a typical one. What a user knows of one is a further factor."""
    values, spread = chain.values, math.exp(chain.values[POOLING])
    total = _normal(chain, POOLING, values[POOLING]) + _normal(chain, TYPICAL, values[TYPICAL])
    for index in range(INCUBATION, INCUBATION + chain.genotypes):
        total += _normal(chain, index, values[index])
        total -= 0.5 * ((values[index] - values[TYPICAL]) / spread) ** 2 + values[POOLING]
    return total


@compiled
def _frequencies(chain: Chain) -> float:
    """Each cohort is Dirichlet-multinomial about the flock's frequencies: normalised gamma weights."""
    first, weights, total = INCUBATION + 2 * chain.genotypes, 0.0, 0.0
    for g in range(chain.genotypes):
        weights += math.exp(chain.values[first + g])
        total += chain.values[first + g]
    for g in range(chain.genotypes):
        chain.urn[g] = chain.cohort_likeness * math.exp(chain.values[first + g]) / weights
        empty = math.lgamma(chain.urn[g])
        for cohort in range(chain.cohorts):
            count = chain.in_cohort[cohort * chain.genotypes + g]
            if count:
                total += math.lgamma(chain.urn[g] + count) - empty
    return total - weights


@compiled
def _fates(chain: Chain, genotype: int) -> float:
    set_growth(chain, genotype)
    total = 0.0
    for at in range(chain.listed_starts[genotype], chain.listed_starts[genotype + 1]):
        total += log_fate(
            chain, genotype, chain.listed_elapsed[at], chain.listed_age[at], chain.listed_case[at]
        )
    return total


@compiled
def _score(chain: Chain, part: int) -> float:
    """A part of the log posterior. It brings up to date what follows from the parameters of that part."""
    if part == _TRANSMISSION:
        return _transmission(chain)
    if part == _FREQUENCIES:
        return _frequencies(chain)
    total = _pooling(chain)
    if part >= 0:
        total += _fates(chain, part)
    elif part == _LAW:
        tabulate(chain)
        total += _normal(chain, SHAPE, chain.values[SHAPE]) + _normal(chain, SCATTER, chain.values[SCATTER])
        for g in range(chain.genotypes):
            total += _fates(chain, g)
    return total


@inlined
def _shift(chain: Chain, first: int, count: int, by: float) -> None:
    for index in range(first, first + count):
        chain.values[index] += by


@compiled
def _reflect(chain: Chain, part: int, first: int, count: int) -> None:
    """Shifts `count` parameters as one, to their mirror image in the run of points in a slice."""
    move = first if count == 1 else first + INCUBATION + 3 * chain.genotypes
    step = chain.steps[move] * (0.5 + uniform(chain))
    if not step:
        return
    level, points, mirror = _score(chain, part) + math.log(uniform(chain)), 1, 0.0
    for side in range(-1, 2, 2):
        gone = 0.0
        while points <= _MOST_POINTS:
            _shift(chain, first, count, side * step)
            gone += side * step
            if not _score(chain, part) > level:
                break
            points, mirror = points + 1, mirror + side * step
        _shift(chain, first, count, -gone)
    if points <= _MOST_POINTS:
        _shift(chain, first, count, mirror)
    chain.steps[move] *= (points / _POINTS) ** chain.tuning


@compiled
def refresh(chain: Chain) -> None:
    """All that follows from the parameters, which a move leaves at the last values that it tried."""
    _transmission(chain)
    tabulate(chain)
    if chain.untyped:
        _frequencies(chain)
    for slot in range(chain.slots):
        chain.uptake[slot] = 0.0
    for g in range(chain.genotypes):
        set_growth(chain, g)
        for slot in range(chain.slots):
            chain.uptake[slot] += chain.beta[g] * chain.susceptible[g * chain.slots + slot]


@compiled
def move_parameters(chain: Chain) -> None:
    """Those that hold the chain back move in every sweep, and the others take turns."""
    genotypes, turn = chain.genotypes, chain.sweeps
    for g in range(genotypes):
        chain.exposure[g] = 0.0
        for slot in range(chain.slots):
            infectious = chain.infectious[slot] + chain.outside + chain.infections[slot] / 2
            chain.exposure[g] += chain.contact[slot] * chain.susceptible[g * chain.slots + slot] * infectious
    first = INCUBATION + genotypes
    for g in range(genotypes):
        _reflect(chain, _TRANSMISSION, first + g, 1)
        _reflect(chain, g, INCUBATION + g, 1)
    for index in range(SHARES + turn % _TURNS, TYPICAL, _TURNS):
        _reflect(chain, _TRANSMISSION, index, 1)
    if chain.untyped:
        _reflect(chain, _FREQUENCIES, first + genotypes + turn % genotypes, 1)
    _reflect(chain, _POOLING, POOLING, 1)
    _reflect(chain, _POOLING, TYPICAL, 1)
    _reflect(chain, _LAW, SCATTER, 1)
    if turn % _TURNS == 0:
        _reflect(chain, _LAW, SHAPE, 1)
    elif turn % _TURNS == 1:
        _reflect(chain, _TRANSMISSION, first, genotypes)
    else:
        _reflect(chain, _LAW, TYPICAL, genotypes + 1)
    refresh(chain)
