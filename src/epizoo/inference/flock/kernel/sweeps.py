"""Sweeps of a chain over the animals and the parameters, and what is gathered from them."""

from __future__ import annotations

import math

from numba import types

from epizoo.inference.flock.kernel.animals import age_if_earlier, move_animals, never
from epizoo.inference.flock.kernel.fates import log_fate
from epizoo.inference.flock.kernel.parameters import move_parameters, refresh
from epizoo.inference.flock.state import (
    COUNTS,
    FIRST_INFECTED,
    FIRST_SLOT,
    INCUBATING,
    INCUBATION,
    MEAN_DEPTH,
    SLOT_ERROR,
    Chain,
)
from epizoo.stochastic.kernel.memory import _StructType, compiled

SIGNATURE = types.void(_StructType(Chain), types.int64)


@compiled
def _list_infected(chain: Chain) -> None:
    for g in range(chain.genotypes):
        chain.listed_next[g] = chain.listed_starts[g]
        chain.listed_starts[g + 1] = chain.listed_starts[g] + chain.infected_of[g]
    for animal in range(chain.animals):
        genotype, option = chain.genotype[animal], chain.option[animal]
        infected, place = option < never(chain, animal), chain.option_starts[animal] + option
        if not chain.thinning:
            chain.visits[place] += 1
        elif chain.alive[animal]:
            chain.living[2 * (animal * chain.genotypes + genotype) + infected] += 1
        if infected:
            at = chain.listed_next[genotype]
            chain.listed_next[genotype] += 1
            chain.listed_elapsed[at], chain.listed_case[at] = chain.elapsed[place], chain.case[animal]
            chain.listed_age[at] = age_if_earlier(chain, animal, option)


@compiled
def _spared(chain: Chain, animal: int, time: float) -> float:
    """The logarithm of the chance that an infected animal has no onset up to `time`."""
    option = chain.option[animal]
    elapsed = max(chain.elapsed[chain.option_starts[animal] + option] + time - chain.left[animal], 0.0)
    return log_fate(chain, chain.genotype[animal], elapsed, age_if_earlier(chain, animal, option), 0)


@compiled
def _gather_onsets(chain: Chain, animal: int) -> None:
    """The cases expected in a period are the hazard of onset, summed over the time spent infected."""
    left, before = chain.left[animal], 0.0
    for period in range(chain.periods):
        after = _spared(chain, animal, min(chain.years[period + 1], left))
        chain.expected[period * chain.genotypes + chain.genotype[animal]] += before - after
        before = after
    if chain.alive[animal]:
        for at in range(chain.horizons):
            later = _spared(chain, animal, left + chain.ahead[at])
            chain.onsets[animal * chain.horizons + at] += 1 - math.exp(later - before)


@compiled
def _keep(chain: Chain) -> None:
    size = INCUBATION + 3 * chain.genotypes
    row = chain.kept * (size + COUNTS + chain.slots)
    chain.kept += 1
    for index in range(size):
        chain.draws[row + index] = chain.values[index]
    row += size
    for animal in range(chain.animals):
        if chain.option[animal] < never(chain, animal):
            chain.draws[row + FIRST_INFECTED] += chain.at_start[animal] and chain.option[animal] < FIRST_SLOT
            chain.draws[row + INCUBATING] += chain.alive[animal]
            _gather_onsets(chain, animal)
    # To hold the exponent at its mean leaves out a factor of sinh(r / 2) / (r / 2) for each infection.
    errors, infections = 0.0, 0
    for slot in range(chain.slots):
        chain.draws[row + COUNTS + slot] = chain.infectious[slot] + chain.infections[slot] / 2
        errors += chain.infections[slot] * (chain.contact[slot] * chain.uptake[slot]) ** 2 / 24
        infections += chain.infections[slot]
    chain.draws[row + MEAN_DEPTH], chain.draws[row + SLOT_ERROR] = (
        chain.mean_depth,
        errors / max(infections, 1),
    )


@compiled
def advance(chain: Chain, sweeps: int) -> None:
    refresh(chain)
    for _ in range(sweeps):
        move_animals(chain)
        _list_infected(chain)
        move_parameters(chain)
        chain.sweeps += 1
        if chain.thinning and chain.sweeps % chain.thinning == 0:
            _keep(chain)
