"""The priors of level 3. They are wide enough for any flock with scrapie, and the report states them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import betaincinv, logit

from epizoo.aliases import Floats
from epizoo.inference.flock.state import (
    DAM_INFECTED,
    FRESH,
    POOLING,
    SCATTER,
    SHAPE,
    SHARES,
    TYPICAL,
    Layout,
)
from epizoo.inference.flock.window import Flock
from epizoo.inference.profile import Z_95


class LogNormal(NamedTuple):
    median: float
    sd: float  # of the logarithm

    @classmethod
    def between(cls, low: float, high: float) -> LogNormal:
        return cls(math.sqrt(low * high), math.log(high / low) / (2 * Z_95))

    @property
    def interval(self) -> tuple[float, float]:
        return self.median * math.exp(-Z_95 * self.sd), self.median * math.exp(Z_95 * self.sd)

    def log_density(self, logs: Floats) -> Floats:
        return -0.5 * ((logs - math.log(self.median)) / self.sd) ** 2


class Beta(NamedTuple):
    a: float
    b: float

    @property
    def interval(self) -> tuple[float, float]:
        low, high = betaincinv(self.a, self.b, [0.025, 0.975])
        return low, high


# In years. Scrapie takes about two (Ziyadi and others 2008); this allows from 0.8 to 5.9.
TYPICAL_INCUBATION = LogNormal(2.2, 0.5)
# The standard deviation of the genotypes' log mean incubations: from nearly alike to some tenfold apart.
SPREAD = LogNormal(0.25, 0.5)
# The records say little of the gamma shape k. They do show the scatter 1 / (sqrt(k) log(l / k)), which is about
# the coefficient of variation of one genotype's incubation times. The two give l.
LOAD_SHAPE, LOAD_SCATTER = LogNormal(4, 0.7), LogNormal(0.3, 0.5)
# The infections that one infected animal would cause in a year, were the flock all of the worst genotype.
YEARLY_INFECTIONS = LogNormal(2, 1.2)
# One genotype, any of them, has 1. Of the others a third are below 0.1, as resistant genotypes are common.
SUSCEPTIBILITY = Beta(0.5, 1)
# The share of the most susceptible genotype that arrives infected: most often small, and at times large.
ARRIVALS = Beta(0.5, 3)
# Flat: the share of those that are only just infected, and of such lambs that an infected dam infects.
FLAT = Beta(1, 1)
# A cohort's genotypes differ from the flock's as a sample of this many would, since a few rams sire it.
_COHORT_LIKENESS = 50


@dataclass(frozen=True)
class Priors:
    """`incubation` is what the user knows of each genotype's mean, or None."""

    transmission: LogNormal
    incubation: tuple[LogNormal | None, ...]

    @classmethod
    def of(cls, flock: Flock, given: Mapping[str, tuple[float, float]]) -> Priors:
        mean_size = (flock.left - flock.arrived).sum() / (flock.stop - flock.start)
        return cls(
            LogNormal(YEARLY_INFECTIONS.median / (mean_size * flock.season[1]), YEARLY_INFECTIONS.sd),
            tuple(LogNormal.between(*given[name]) if name in given else None for name in flock.known),
        )

    @property
    def layout(self) -> Layout:
        return Layout(len(self.incubation))

    def fields(self) -> dict[str, Any]:
        """For a `Chain`: the mean and standard deviation of each logarithm, or a share's two exponents."""
        layout = self.layout
        pairs = np.tile([0, np.inf], (layout.size, 1))
        laws = {SHAPE: LOAD_SHAPE, SCATTER: LOAD_SCATTER, POOLING: SPREAD, TYPICAL: TYPICAL_INCUBATION}
        laws |= {index: law for index, law in enumerate(self.incubation, layout.incubation.start) if law}
        for index, law in (laws | {layout.transmission.start: self.transmission}).items():
            pairs[index] = math.log(law.median), law.sd
        pairs[SHARES:FRESH], pairs[SHARES + DAM_INFECTED], pairs[FRESH:TYPICAL] = ARRIVALS, FLAT, FLAT
        return {
            "prior_first": pairs[:, 0],
            "prior_second": pairs[:, 1],
            "susceptibility_power": SUSCEPTIBILITY.a,
            "cohort_likeness": _COHORT_LIKENESS,
        }

    def start(self, random: np.random.Generator) -> Floats:
        """Values to start a chain from. They scatter by half of the priors' widths, so chains start far apart."""
        layout, fields = self.layout, self.fields()
        centre, width = fields["prior_first"].copy(), fields["prior_second"].copy()
        centre[SHARES:TYPICAL] = logit(centre[SHARES:TYPICAL] / (centre + width)[SHARES:TYPICAL])
        centre[layout.transmission] = centre[layout.transmission.start]
        width[SHARES:TYPICAL] = width[layout.transmission] = width[layout.frequency] = 1
        free = np.isinf(width)
        values = centre + np.where(free, SPREAD.median, width) / 2 * random.standard_normal(layout.size)
        return values + free * values[TYPICAL]


def mean_incubation() -> LogNormal:
    """The prior of one genotype's mean incubation, as the log-normal law of the same variance."""
    variance = TYPICAL_INCUBATION.sd**2 + SPREAD.median**2 * math.exp(2 * SPREAD.sd**2)
    return LogNormal(TYPICAL_INCUBATION.median, math.sqrt(variance))
