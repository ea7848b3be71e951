"""Random-walk Metropolis moves of the parameters, given the animals' histories. `priors.py` has the priors."""

from __future__ import annotations

import math

from epizoo.inference.flock.kernel.animals import accepts, uniform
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

# The best share of accepted moves for a walk in one dimension (Gelman, Roberts and Gilks 1996).
_ACCEPTED = 0.44
# The parts of the posterior. A number from 0 on stands for the incubation of that genotype.
_TRANSMISSION, _POOLING, _FREQUENCIES, _LAW = range(-4, 0)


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
    for g in range(chain.genotypes):
        total += chain.infections_of[g] * chain.values[first + g] - chain.beta[g] * chain.exposure[g]
        total += chain.susceptibility_power * (chain.values[first + g] - top)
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
    """Each cohort is Dirichlet-multinomial about the flock's frequencies, which are normalised gamma weights."""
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


@compiled
def _walk(chain: Chain, part: int, score: float, first: int, count: int) -> float:
    """Tries one step of `count` parameters together, and gives the score after it."""
    move = first if count == 1 else first + INCUBATION + 3 * chain.genotypes
    # Steps that are never short travel further for the same acceptance (Yang and Rodriguez 2013).
    chance = 2 * uniform(chain) - 1
    step = chain.steps[move] * (chance + math.copysign(1.0, chance))
    for index in range(first, first + count):
        chain.values[index] += step
    trial = _score(chain, part)
    accepted = accepts(chain, trial - score)
    if chain.tuning:
        chain.steps[move] *= math.exp(chain.tuning * (accepted - _ACCEPTED))
    if accepted:
        return trial
    for index in range(first, first + count):
        chain.values[index] -= step
    return score


@compiled
def refresh(chain: Chain) -> None:
    """All that follows from the parameters, which a rejected move leaves at its own values."""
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
def _walk_each(chain: Chain, part: int, first: int, end: int) -> None:
    score = _score(chain, part)
    for index in range(first, end):
        score = _walk(chain, part, score, index, 1)


@compiled
def move_parameters(chain: Chain) -> None:
    """Those that hold the chain back move in every sweep, and the others take turns."""
    genotypes, turn = chain.genotypes, chain.sweeps
    for g in range(genotypes):
        chain.exposure[g] = 0.0
        for slot in range(chain.slots):
            infectious = chain.infectious[slot] + chain.outside + chain.infections[slot] / 2
            chain.exposure[g] += chain.contact[slot] * chain.susceptible[g * chain.slots + slot] * infectious
    first, score = INCUBATION + genotypes, _score(chain, _TRANSMISSION)
    for index in range(first, first + genotypes):
        score = _walk(chain, _TRANSMISSION, score, index, 1)
    score = _walk(chain, _TRANSMISSION, score, first, genotypes)
    for index in range(SHARES + turn % 2, TYPICAL, 2):
        score = _walk(chain, _TRANSMISSION, score, index, 1)
    if chain.untyped:
        index = first + genotypes + turn % genotypes
        _walk_each(chain, _FREQUENCIES, index, index + 1)
    for g in range(genotypes):
        _walk_each(chain, g, INCUBATION + g, INCUBATION + g + 1)
    _walk_each(chain, _POOLING, POOLING, POOLING + 1)
    _walk_each(chain, _POOLING, TYPICAL, TYPICAL + 1)
    score = _walk(chain, _LAW, _score(chain, _LAW), SCATTER, 1)
    if turn % 2:
        _walk(chain, _LAW, score, SHAPE, 1)
    else:
        _walk(chain, _LAW, score, TYPICAL, genotypes + 1)
    refresh(chain)
