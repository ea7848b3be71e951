"""Simulates a flock with scrapie animal by animal, and writes its records.

It follows the bundled model scrapie-flock, and uses nothing of epizoo. Run from the project's folder, it
makes examples/simulated-flock.csv.
"""

import datetime
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import special

SUSCEPTIBILITY = {
    "VRQ/VRQ": 1, "ARQ/VRQ": 0.755, "ARQ/ARQ": 0.502, "AHQ/VRQ": 0.156, "ARR/VRQ": 0.097,
    "AHQ/ARQ": 0.077, "ARQ/ARR": 0.036, "AHQ/AHQ": 0.025, "AHQ/ARR": 0, "ARR/ARR": 0,
}  # fmt: skip
FIRST_DAY = datetime.date(2012, 1, 1)


@dataclass(frozen=True)
class Truth:
    lambs: int = 220
    years: int = 8
    transmission: float = 0.05
    kappa: float = 1.47
    rate: float = 0.28
    k: float = 4
    l: float = 25
    introduced: int = 20
    season: tuple[float, float] = (1 / 6, 1 / 4)
    alleles: dict = field(default_factory=lambda: {"VRQ": 0.3, "ARQ": 0.45, "AHQ": 0.1, "ARR": 0.15})
    susceptibility: dict = field(default_factory=lambda: SUSCEPTIBILITY)
    growth: dict = field(default_factory=lambda: {"VRQ/VRQ": 1.1, "ARQ/VRQ": 0.95})
    other_growth: float = 0.8

    def mean_incubation(self, genotype):
        """For an `l` so large that hardly a first load exceeds 1."""
        return (np.log(self.l) - special.digamma(self.k)) / self.growth.get(genotype, self.other_growth)


def simulate(truth, seed, min_age=0.0):
    """The records, with exact post-mortem tests and a column that says which of the living are infected."""
    random = np.random.default_rng(seed)
    years = np.repeat(np.arange(-12, truth.years), truth.lambs)
    birth = years + random.uniform(*truth.season, len(years))
    pairs = random.choice(list(truth.alleles), (len(birth), 2), p=list(truth.alleles.values()))
    genotype = np.array(["/".join(sorted(pair)) for pair in pairs])
    sigma = np.array([truth.susceptibility[each] for each in genotype], float)
    growth = np.array([truth.growth.get(each, truth.other_growth) for each in genotype])
    culled = birth + np.minimum(random.weibull(truth.kappa, len(birth)) / truth.rate, 12)
    loads = (
        special.gammaincinv(truth.k, random.uniform(0, special.gammainc(truth.k, truth.l), len(birth)))
        / truth.l
    )
    incubation = -np.log(loads) / growth

    infected = np.full(len(birth), np.inf)
    weights = sigma * (years == -1) * (culled > 0)
    infected[random.choice(len(birth), truth.introduced, replace=False, p=weights / weights.sum())] = 0
    slices = 120
    step = (truth.season[1] - truth.season[0]) / slices
    for time in (
        np.arange(truth.years)[:, None] + truth.season[0] + step * (np.arange(slices) + 0.5)
    ).ravel():
        there = (birth < time) & (np.minimum(culled, infected + incubation) > time)
        pressure = truth.transmission * (there & (infected < time)).sum() * step
        infected[there & (infected > time) & (random.random(len(birth)) < -np.expm1(-sigma * pressure))] = (
            time
        )

    left = np.minimum(culled, infected + incubation)
    gone, case = left < truth.years, infected + incubation < culled

    def dates(times):
        return [FIRST_DAY + datetime.timedelta(days=int(np.floor(365.25 * time))) for time in times]

    records = pd.DataFrame({
        "genotype": genotype,
        "birth": dates(birth),
        "exit": np.where(gone, dates(left), None),
        "reason": np.where(gone, np.where(case, "scrapie", "culled"), ""),
        "test": np.where(gone, np.where(infected < left, "positive", "negative"), ""),
        "incubating": ~gone & np.isfinite(infected),
    })[(left > 0) & ~(gone & (left - birth < min_age))].sort_values("birth", kind="stable")  # fmt: skip
    return records.set_axis(pd.Index([f"S{number:04}" for number in range(1, len(records) + 1)], name="id"))


if __name__ == "__main__":
    flock = simulate(Truth(), seed=1)
    with open("examples/simulated-flock.csv", "w", newline="") as file:  # noqa: PTH123
        file.write(
            "# Simulated records of a flock with scrapie, made by simulate_flock.py. "
            "These are not real animals.\n"
        )
        flock.drop(columns=["test", "incubating"]).to_csv(file)
    print(flock["incubating"].sum(), "animals are incubating at the end")
