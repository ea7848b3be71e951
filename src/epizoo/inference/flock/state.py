"""One Markov chain, as Python and the kernel both see it.

Time is cut into *slots*. An animal's *options* are its possible histories, in order of time: infected before
it arrived, infected as it arrived, infected in each slot that it was there, and never infected. To *arrive*
is to be born, to be bought in, or to be there when the records begin.
"""

from __future__ import annotations

from dataclasses import dataclass

from epizoo.aliases import Floats
from epizoo.stochastic.structs import Bits, Ints, Struct

# An animal's first options. Counts of arrivals use the third place for all who arrived uninfected.
EARLIER, ON_ARRIVAL, FIRST_SLOT = range(3)
# Origins. Each but the last has its own share of infected arrivals. The first three may be so EARLIER.
YEARLING, OLDER, BOUGHT, DAM_UNKNOWN, DAM_INFECTED, CLEAN = range(6)
# In years. One that arrives infected and younger had it from birth; an older one, from any time of its life.
YOUNG = 1.0

# The parameters, each as a logarithm or a logit. Those by genotype follow, as `Layout` says.
SHAPE, SCATTER, POOLING, SHARES = range(4)
FRESH = SHARES + CLEAN
TYPICAL = FRESH + DAM_UNKNOWN
INCUBATION = TYPICAL + 1
# What a draw holds after the parameters, and before the number infected in each slot.
FIRST_INFECTED, INCUBATING, MEAN_DEPTH, SLOT_ERROR, COUNTS = range(5)
# The nodes of the law of incubation: five or more to a standard deviation, for all but a sliver of the prior.
NODES = 160


@dataclass(frozen=True)
class Layout:
    """Where the parameters by genotype are."""

    genotypes: int

    @property
    def incubation(self) -> slice:
        return slice(INCUBATION, INCUBATION + self.genotypes)

    @property
    def transmission(self) -> slice:
        return slice(INCUBATION + self.genotypes, INCUBATION + 2 * self.genotypes)

    @property
    def frequency(self) -> slice:
        return slice(INCUBATION + 2 * self.genotypes, self.size)

    @property
    def size(self) -> int:
        return INCUBATION + 3 * self.genotypes


class Chain(Struct):
    """Times are in years. An array called `..._starts` gives each item's stretch of another."""

    # The records. A slot's `contact` is its length, times the season's factor on transmission.
    animals: int
    genotypes: int
    slots: int
    cohorts: int
    untyped: int
    contact: Floats
    # By animal. It infects others in the slots from `infects_from` up to, and without, `infects_until`.
    first_slot: Ints
    infects_from: Ints
    infects_until: Ints
    case: Ints
    alive: Ints
    typed: Ints
    cohort: Ints
    at_start: Ints
    arrival_age: Floats
    left: Floats
    # A ewe's lambs; and for a lamb, the number of its dam's options that come before its birth.
    lamb_starts: Ints
    lambs: Ints
    dam_options: Ints
    # By option: the share of the slot that the animal was there; the time from then until it was last seen;
    # the cumulative chance of being proposed; and the logarithm of the factors that no parameter changes,
    # over the chance of being proposed.
    option_starts: Ints
    presence: Floats
    elapsed: Floats
    proposal: Floats
    weight: Floats
    # log Gamma(n + outside) for each count n, where `outside` is infection from outside, in infected animals.
    outside: float
    log_gamma: Floats

    # The priors: two numbers for each parameter, whose meaning `priors.py` gives.
    prior_first: Floats
    prior_second: Floats
    exponent_shape: float
    exponent_rate: float
    cohort_likeness: float

    # The state, and the sums over it.
    random: Bits
    values: Floats
    option: Ints
    genotype: Ints
    origin: Ints
    infectious: Ints
    infections: Ints
    susceptible: Floats
    arrivals: Ints
    infections_of: Ints
    infected_of: Ints
    in_cohort: Ints

    # What follows from the state. `uptake` is the sum of K sigma over a slot's susceptible animals.
    beta: Floats
    uptake: Floats
    exposure: Floats
    arrival_logs: Floats
    urn: Floats
    growth: Floats
    log_growth: Floats
    # The infected, by genotype.
    listed_starts: Ints
    listed_next: Ints
    listed_elapsed: Floats
    listed_age: Floats
    listed_case: Ints
    # The law of the depth, -log(first load): its constants, and the logarithms of two integrals at the nodes.
    shape: float
    mode: float
    log_scale: float
    mean_depth: float
    per_depth: float
    log_survival: Floats
    log_remainder: Floats

    # The spacings of the lattices, of which one of 0 holds its parameter still; and the gain of their tuning.
    steps: Floats
    tuning: float
    sweeps: int
    # A draw is kept after this many sweeps; or none, if it is 0.
    thinning: int

    # What is gathered: visits to the options, and to each genotype and status of a living animal; the draws;
    # the cases expected between `years`; and a living animal's chance of onset between the times `ahead`.
    visits: Floats
    living: Floats
    kept: int
    draws: Floats
    periods: int
    years: Floats
    expected: Floats
    horizons: int
    ahead: Floats
    onsets: Floats
