"""Simulated records with all that a real flock has, event by event. It shares no code with epizoo."""

import heapq
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import integrate, stats

GENOTYPES = ("ARQ/ARQ", "ARQ/VRQ", "VRQ/VRQ")
FIRST_DAY, YEAR = pd.Timestamp("2012-01-01"), 365.25


@dataclass(frozen=True)
class Farm:
    """Times are in years from the first day. `lambs` and `bought` are numbers a year."""

    years: int = 8
    lambs: int = 150
    bought: int = 0
    season: tuple[float, float] = (0.2, 0.3)
    kappa: float = 1.5
    rate: float = 0.25
    max_age: float = 12
    untyped: float = 0
    untyped_cases: float = 0
    # The share of the culled that are tested, and the test's sensitivity and specificity.
    post_mortem: tuple[float, float, float] = (0, 1, 1)
    # Likewise for tests of the living, half a year before the end.
    live: tuple[float, float, float] = (0, 1, 1)
    known_dams: float = 0


@dataclass(frozen=True)
class Disease:
    """A pair is the share of the worst genotype that comes infected, and that of those only just so."""

    transmission: float = 0.05
    susceptibility: tuple[float, ...] = (0.15, 0.5, 1)
    incubation: tuple[float, ...] = (2.4, 2.1, 1.8)
    frequencies: tuple[float, ...] = (0.4, 0.35, 0.25)
    k: float = 4
    l: float = 25
    yearlings: tuple[float, float] = (0.3, 1)
    older: tuple[float, float] = (0, 1)
    bought: tuple[float, float] = (0, 1)
    from_dam: float = 0
    from_unknown_dam: float = 0
    off_season: float = 0
    outside: float = 0


class Incubation:
    """The time in which a first load, gamma and cut at 1, grows to 1, in units of its mean."""

    def __init__(self, k, l):
        self._law = stats.gamma(k, scale=1 / l)
        self._mass = self._law.cdf(1)
        depths = np.linspace(0, -np.log(self._law.ppf(1e-12 * self._mass)), 4001)
        self.depth = integrate.trapezoid(self._law.cdf(np.exp(-depths)), depths) / self._mass

    def draw(self, random, size=None):
        return -np.log(self._law.ppf(random.uniform(0, self._mass, size))) / self.depth

    def survival(self, time):
        return self._law.cdf(np.exp(-time * self.depth)) / self._mass

    def density(self, time):
        load = np.exp(-time * self.depth)
        return self._law.pdf(load) * load * self.depth / self._mass


def day(time):
    return (FIRST_DAY + pd.to_timedelta(np.round(np.asarray(time) * YEAR), "D")).normalize()


def _animals(random, farm):
    """Birth, arrival and the time at which each would be culled."""
    crops = np.repeat(np.arange(-int(farm.max_age), farm.years), farm.lambs)
    birth = arrival = crops + random.uniform(*farm.season, len(crops))
    purchases = random.uniform(0, farm.years, farm.bought * farm.years)
    birth = np.append(birth, purchases - random.uniform(0.5, 3, len(purchases)))
    arrival = np.maximum(np.append(arrival, purchases), 0)
    cull = birth + np.minimum(random.weibull(farm.kappa, len(birth)) / farm.rate, farm.max_age)
    return (each[cull > arrival] for each in (birth, arrival, cull))


class _Outbreak:
    def __init__(self, random, farm, disease):
        self.random, self.farm, self.disease = random, farm, disease
        self.birth, self.arrival, self.exit = _animals(random, farm)
        count = len(self.birth)
        self.genotype = random.choice(len(GENOTYPES), count, p=disease.frequencies)
        self.sigma = np.array(disease.susceptibility)[self.genotype]
        self.law = Incubation(disease.k, disease.l)
        self.incubation = np.array(disease.incubation)[self.genotype] * self.law.draw(random, count)
        self.infection, self.dam = np.full(count, np.inf), np.full(count, -1)
        self.there, self.case = np.zeros(count, bool), np.zeros(count, bool)
        edges = np.arange(farm.years)[:, None] + farm.season
        self.agenda = [(time, -1) for time in [*edges.ravel(), farm.years]]
        self.agenda += [
            (time, each) for times in (self.arrival, self.exit) for each, time in enumerate(times)
        ]
        heapq.heapify(self.agenda)

    def run(self):
        now, (begin, end), disease = 0.0, self.farm.season, self.disease
        while now < self.farm.years:
            time, animal = self.agenda[0]
            contact = 1 if begin <= (now + time) / 2 % 1 < end else disease.off_season
            infected = self.infection <= now
            weights = np.cumsum(self.sigma * (self.there & ~infected))
            rate = (
                disease.transmission
                * contact
                * weights[-1]
                * ((self.there & infected).sum() + disease.outside)
            )
            if (wait := self.random.exponential()) < rate * (time - now):
                now += wait / rate
                self._infect(np.searchsorted(weights, self.random.uniform(0, weights[-1])), now)
                continue
            now, _ = heapq.heappop(self.agenda)
            if animal >= 0:
                self.there[animal] = now < self.exit[animal]
                if self.there[animal]:
                    self._arrive(animal, now)
        return self

    def _infect(self, animal, time):
        self.infection[animal] = time
        if (onset := time + self.incubation[animal]) < self.exit[animal]:
            self.exit[animal], self.case[animal] = onset, True
            heapq.heappush(self.agenda, (onset, animal))

    def _arrive(self, animal, now):
        random, disease, age = self.random, self.disease, now - self.birth[animal]
        share, fresh = disease.bought if now else disease.yearlings if age <= 1 else disease.older
        if not age:
            share, fresh = disease.from_unknown_dam, 1
            ewes = np.flatnonzero(self.there & (self.birth < now - 1))
            if len(ewes):
                dam = random.choice(ewes)
                is_known = random.uniform() < self.farm.known_dams
                self.dam[animal] = dam if is_known else -1
                if is_known or not share:
                    share = disease.from_dam * (self.infection[dam] <= now)
        if random.uniform() >= share * self.sigma[animal]:
            return
        if random.uniform() < fresh:
            self._infect(animal, now)
            return
        # Infected at birth if young, and else at any time of its life; and not yet ill.
        grid = np.linspace(0, age, 400)
        mean = disease.incubation[self.genotype[animal]]
        chances = self.law.survival(grid / mean)
        since = age if age <= 1 else random.choice(grid, p=chances / chances.sum())
        times = since + np.linspace(0, 6 * mean, 2000)
        survival = self.law.survival(times / mean)
        self.incubation[animal] = np.interp(-random.uniform(0, survival[0]), -survival, times)
        self._infect(animal, now - since)


def outbreak(seed, farm, disease):
    """The records, and each animal's true genotype, and whether it was first infected or is incubating."""
    random = np.random.default_rng(seed)
    flock = _Outbreak(random, farm, disease).run()
    count, gone = len(flock.birth), flock.exit < farm.years
    case, when, ids = flock.case & gone, farm.years - 0.5, np.array([f"E{each}" for each in range(count)])

    def results(eligible, infected, share, sensitivity, specificity):
        positive = random.uniform(size=count) < np.where(infected, sensitivity, 1 - specificity)
        return np.where(eligible & (random.uniform(size=count) < share), np.where(positive, "pos", "neg"), "")

    untyped = random.uniform(size=count) < np.where(case, farm.untyped_cases, farm.untyped)
    genotype = np.array(GENOTYPES)[flock.genotype]
    records = pd.DataFrame(
        {
            "id": ids,
            "genotype": np.where(untyped, "", genotype),
            "birth": day(flock.birth),
            "exit": day(flock.exit).where(gone),
            "reason": np.where(case, "scrapie", np.where(gone, "culled", "")),
        }
    )
    if farm.bought:
        records["entry"] = day(flock.arrival).where(flock.arrival > np.maximum(flock.birth, 0))
    if farm.post_mortem[0]:
        records["test"] = results(gone & ~case, flock.infection <= flock.exit, *farm.post_mortem)
    if farm.live[0]:
        there = (flock.arrival < when) & (flock.exit > when)
        records["live_test"] = results(there, flock.infection <= when, *farm.live)
        records["live_test_date"] = day(np.full(count, when)).where(records["live_test"] != "")
    if farm.known_dams:
        records["dam"] = np.where(flock.dam >= 0, ids[flock.dam], "")
    truth = {
        "genotype": genotype,
        "first": (flock.arrival == 0) & (flock.infection <= 0),
        "incubating": ~gone & np.isfinite(flock.infection),
    }
    return records, pd.DataFrame(truth, ids)


def window(farm):
    return {"start": FIRST_DAY.date(), "stop": day([farm.years])[0].date()}
