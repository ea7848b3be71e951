"""Flocks with scrapie whose truth is known: the records of one run of scrapie-flock."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import special
from support import model_of

import epizoo

SUSCEPTIBILITY = {
    "VRQ/VRQ": 1, "ARQ/VRQ": 0.755, "ARQ/ARQ": 0.502, "AHQ/VRQ": 0.156, "ARR/VRQ": 0.097,
    "AHQ/ARQ": 0.077, "ARQ/ARR": 0.036, "AHQ/AHQ": 0.025, "AHQ/ARR": 0, "ARR/ARR": 0,
}  # fmt: skip
ALLELES = {"VRQ": 0.3, "ARQ": 0.45, "AHQ": 0.1, "ARR": 0.15}
SHARES = np.array([ALLELES[g[:3]] * ALLELES[g[4:]] * (1 + (g[:3] != g[4:])) for g in SUSCEPTIBILITY])
# Those first infected are last year's lambs, whenever the season is.
MODEL = """
    extends: scrapie-flock
    time: {start: 2012-01-01, stop: 2020-01-01}
    axes:
      load: {kind: load, max: 12, cell: 1/12, growth: c, entry: "gamma_pdf(load, k, l)"}
    initial:
      I:
        count: introduced
        shape: sigma * hardy_weinberg(alleles) * between(age, 1 - d2, 1 - d1) * gamma_pdf(load, k, l)
"""


@dataclass(frozen=True)
class Truth:
    lambs: int = 220
    transmission: float = 0.05
    kappa: float = 1.47
    rate: float = 0.28
    k: float = 4
    l: float = 25
    introduced: int = 20
    season: tuple[float, float] = (1 / 6, 1 / 4)
    susceptibility: dict = field(default_factory=lambda: SUSCEPTIBILITY)
    growth: dict = field(default_factory=lambda: {"VRQ/VRQ": 1.1, "ARQ/VRQ": 0.95})
    other_growth: float = 0.8

    def mean_incubation(self, genotype):
        """For an `l` so large that hardly a first load exceeds 1."""
        return (np.log(self.l) - special.digamma(self.k)) / self.growth.get(genotype, self.other_growth)

    @property
    def values(self):
        return {
            **{name: getattr(self, name) for name in ("lambs", "kappa", "k", "l", "introduced")},
            **dict(zip(("d1", "d2"), self.season, strict=True)),
            "K": self.transmission,
            "lambda": self.rate,
            "sigma": self.susceptibility,
            "c": dict.fromkeys(self.susceptibility, self.other_growth) | self.growth,
        }


def simulate(truth, seed, min_age=0.0):
    """The records, with exact post-mortem tests and a column that says which of the living are infected."""
    found = epizoo.simulate(model_of(MODEL), runs=1, seed=seed, set=truth.values, records=True)
    animals = found.animals.set_index("id")
    gone, infected = animals["exit"].notna(), animals["compartment"] == "I"
    age = (pd.to_datetime(animals["exit"]) - pd.to_datetime(animals["birth"])).dt.days / 365.25
    records = animals[["genotype", "birth", "exit"]].assign(
        reason=np.where(gone, np.where(animals["reason"] == "cases", "scrapie", "culled"), ""),
        test=np.where(gone, np.where(infected, "positive", "negative"), ""),
        incubating=infected & ~gone,
    )
    return records[~(age < min_age)]


def varied(seed):
    """A flock of 500 to 5,000 animals with values of its own. They are not drawn from the priors of
    `identify`.

    The susceptibilities scatter about the paper's, so another genotype may be the most susceptible. The mean
    incubations differ within a flock by up to threefold.
    """
    random = np.random.default_rng([18, seed])

    def between(low, high, size=None):
        return np.exp(random.uniform(np.log(low), np.log(high), size))

    lambs, k = round(between(48, 440)), between(2.5, 8)
    l = k * between(4, 9)
    sigma = np.array(list(SUSCEPTIBILITY.values())) * random.lognormal(0, 0.4, len(SUSCEPTIBILITY))
    sigma /= sigma.max()
    ratio = np.sqrt(random.uniform(1, 3))
    years = between(1.5, 2.8) * between(1 / ratio, ratio, len(sigma))
    # Some 11 infections in a year of lambing, for each infected animal, as in scrapie-flock.
    usual = 11 / lambs * (SHARES @ list(SUSCEPTIBILITY.values())) / (SHARES @ sigma)
    return Truth(
        lambs=lambs,
        transmission=usual * between(0.6, 1.4),
        k=k,
        l=l,
        introduced=max(4, round(lambs * between(0.05, 0.13))),
        susceptibility=dict(zip(SUSCEPTIBILITY, sigma.tolist(), strict=True)),
        growth=dict(zip(SUSCEPTIBILITY, ((np.log(l) - special.digamma(k)) / years).tolist(), strict=True)),
    )
