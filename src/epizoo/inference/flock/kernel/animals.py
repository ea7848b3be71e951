"""Metropolis-Hastings moves of one animal's unseen history, and of its genotype if that is unknown.

A slot with the contact w, with I infectious animals and n new infections, gives the likelihood the factor

    Gamma(I + e + n) / Gamma(I + e) * exp(-w B (I + e + n / 2)) * product over the n of (w K sigma presence).

Here e is infection from outside, and B the sum of K sigma presence over the susceptible, the n counting half.
This is the likelihood in continuous time, integrated over the times of infection within the slot with its
exponent held at the mean. So the newly infected infect others at once, and the error is of second order.
"""

from __future__ import annotations

import math

from epizoo.inference.flock.kernel.fates import log_fate
from epizoo.inference.flock.state import CLEAN, DAM_INFECTED, EARLIER, FIRST_SLOT, INCUBATION, Chain
from epizoo.stochastic.kernel import draws
from epizoo.stochastic.kernel.memory import compiled, inlined


@inlined
def uniform(chain: Chain) -> float:
    return draws.uniform(chain)  # type: ignore[arg-type]  # it reads only the field `random`


@inlined
def accepts(chain: Chain, log_ratio: float) -> bool:
    return log_ratio >= 0 or uniform(chain) < math.exp(log_ratio)


@inlined
def never(chain: Chain, animal: int) -> int:
    return chain.option_starts[animal + 1] - chain.option_starts[animal] - 1


@inlined
def age_if_earlier(chain: Chain, animal: int, option: int) -> float:
    return chain.arrival_age[animal] if option == EARLIER else 0.0


@inlined
def _arrival(chain: Chain, origin: int, genotype: int, option: int) -> int:
    return 3 * (origin * chain.genotypes + genotype) + min(option, FIRST_SLOT)


@inlined
def _own(chain: Chain, animal: int, genotype: int, option: int) -> float:
    """The logarithm of the factors of this animal alone, over the chance of proposing that option."""
    place = chain.option_starts[animal] + option
    total = chain.weight[place] + chain.arrival_logs[_arrival(chain, chain.origin[animal], genotype, option)]
    if option == never(chain, animal):
        return total
    total += (option >= FIRST_SLOT) * chain.values[INCUBATION + chain.genotypes + genotype]
    age = age_if_earlier(chain, animal, option)
    return total + log_fate(chain, genotype, chain.elapsed[place], age, chain.case[animal])


@inlined
def _still_susceptible(at: int, option: int) -> float:
    """1 before the slot of infection, a half in it, and 0 after."""
    return 0.5 * min(max(option - at + 1, 0), 2)


@inlined
def _in_slots(chain: Chain, animal: int, genotype: int, option: int, apply: bool) -> float:
    """The change in the logarithm of the slots' factors; or with `apply`, it makes the change."""
    was, old, start = chain.genotype[animal], chain.option[animal], chain.option_starts[animal]
    low = max(min(old, option), FIRST_SLOT) if was == genotype else FIRST_SLOT
    total, offset, slots, outside = 0.0, chain.first_slot[animal] - FIRST_SLOT, chain.slots, chain.outside
    since, until = chain.infects_from[animal], chain.infects_until[animal]
    old_beta, new_beta = chain.beta[was], chain.beta[genotype]
    for at in range(low, min(max(old, option) + 1, never(chain, animal))):
        slot, presence = at + offset, chain.presence[start + at]
        before, after = presence * _still_susceptible(at, old), presence * _still_susceptible(at, option)
        count, new, uptake = chain.infectious[slot], chain.infections[slot], chain.uptake[slot]
        next_count = count + ((since <= slot) & (slot < until)) * (int(at > option) - int(at > old))
        next_new = new + int(at == option) - int(at == old)
        next_uptake = uptake + new_beta * after - old_beta * before
        if apply:
            chain.infectious[slot], chain.infections[slot] = next_count, next_new
            chain.uptake[slot] = next_uptake
            chain.susceptible[was * slots + slot] -= before
            chain.susceptible[genotype * slots + slot] += after
        else:
            total += (
                (chain.log_gamma[next_count + next_new] - chain.log_gamma[next_count])
                - (chain.log_gamma[count + new] - chain.log_gamma[count])
                - chain.contact[slot]
                * (next_uptake * (next_count + outside + next_new / 2) - uptake * (count + outside + new / 2))
            )
    return total


@compiled
def _in_lambs(chain: Chain, ewe: int, option: int, apply: bool) -> float:
    """Likewise for the factors of her lambs' births."""
    total = 0.0
    for place in range(chain.lamb_starts[ewe], chain.lamb_starts[ewe + 1]):
        lamb = chain.lambs[place]
        origin = DAM_INFECTED if option < chain.dam_options[lamb] else CLEAN
        if origin != chain.origin[lamb]:
            old = _arrival(chain, chain.origin[lamb], chain.genotype[lamb], chain.option[lamb])
            new = _arrival(chain, origin, chain.genotype[lamb], chain.option[lamb])
            total += chain.arrival_logs[new] - chain.arrival_logs[old]
            if apply:
                chain.arrivals[old] -= 1
                chain.arrivals[new] += 1
                chain.origin[lamb] = origin
    return total


@inlined
def _count(chain: Chain, animal: int, sign: int) -> None:
    genotype, option = chain.genotype[animal], chain.option[animal]
    chain.arrivals[_arrival(chain, chain.origin[animal], genotype, option)] += sign
    chain.in_cohort[chain.cohort[animal] * chain.genotypes + genotype] += sign
    if option < never(chain, animal):
        chain.infected_of[genotype] += sign
        chain.infections_of[genotype] += sign * (option >= FIRST_SLOT)


@compiled
def _consider(chain: Chain, animal: int, genotype: int, option: int, log_ratio: float) -> None:
    log_ratio += _own(chain, animal, genotype, option)
    log_ratio -= _own(chain, animal, chain.genotype[animal], chain.option[animal])
    log_ratio += _in_slots(chain, animal, genotype, option, False)
    has_lambs = chain.lamb_starts[animal] < chain.lamb_starts[animal + 1]
    if not accepts(chain, log_ratio + (_in_lambs(chain, animal, option, False) if has_lambs else 0.0)):
        return
    _in_slots(chain, animal, genotype, option, True)
    if has_lambs:
        _in_lambs(chain, animal, option, True)
    _count(chain, animal, -1)
    chain.genotype[animal], chain.option[animal] = genotype, option
    _count(chain, animal, 1)


@compiled
def move_animals(chain: Chain) -> None:
    """An independence sampler for each history. Most proposals are the present state, and cost nothing."""
    for animal in range(chain.animals):
        start, option, chance = chain.option_starts[animal], never(chain, animal), uniform(chain)
        if chance < chain.proposal[start + option - 1]:
            last, option = option - 1, 0
            for at in range(last):
                option += chain.proposal[start + at] <= chance
        genotype = chain.genotype[animal]
        if option != chain.option[animal]:
            _consider(chain, animal, genotype, option, 0.0)
        other = genotype if chain.typed[animal] else int(uniform(chain) * chain.genotypes)
        if other != genotype:
            # Polya's urn: the cohort's own frequencies are integrated out.
            row = chain.cohort[animal] * chain.genotypes
            odds = (chain.urn[other] + chain.in_cohort[row + other]) / (
                chain.urn[genotype] + (chain.in_cohort[row + genotype] - 1)
            )
            _consider(chain, animal, other, chain.option[animal], math.log(odds))
