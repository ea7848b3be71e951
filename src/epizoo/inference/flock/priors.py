"""The priors of level 3. They are wide enough for any flock with scrapie, and the report states them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.special import betaincinv, gammaincinv, logit

from epizoo.aliases import Floats
from epizoo.inference.flock.knowledge import TYPICAL_GENOTYPE
from epizoo.inference.flock.state import (
    BOUGHT,
    DAM_INFECTED,
    DAM_UNKNOWN,
    FRESH,
    OLDER,
    POOLING,
    SCATTER,
    SHAPE,
    SHARES,
    TYPICAL,
    YEARLING,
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

    def __str__(self) -> str:
        return f"log-normal about {self.median:.3g}"


class Beta(NamedTuple):
    a: float
    b: float

    @property
    def interval(self) -> tuple[float, float]:
        low, high = betaincinv(self.a, self.b, [0.025, 0.975])
        return low, high

    def __str__(self) -> str:
        return f"beta({self.a:g}, {self.b:g})"


class Gamma(NamedTuple):
    shape: float
    rate: float

    @property
    def interval(self) -> tuple[float, float]:
        low, high = gammaincinv(self.shape, [0.025, 0.975]) / self.rate
        return low, high

    def __str__(self) -> str:
        return f"gamma({self.shape:g}, {self.rate:g})"


# The infections that one infected animal would cause in a year, were the flock all of the worst genotype.
_YEARLY_INFECTIONS = LogNormal(2, 1.2)
# By origin, the share of the most susceptible genotype that arrives infected. It is most often small, above
# all among the older animals, since records tend to begin with an outbreak. That from a dam may be any.
_ARRIVALS = {
    YEARLING: Beta(0.5, 2),
    OLDER: Beta(0.25, 3),
    BOUGHT: Beta(0.5, 2),
    DAM_UNKNOWN: Beta(0.25, 3),
    DAM_INFECTED: Beta(1, 1),
}
# The share of those that are only just infected: most often nearly all, or nearly none.
_FRESH = Beta(0.5, 0.5)
# A cohort's genotypes differ from the flock's as a sample of this many would, since a few rams sire it.
_COHORT_LIKENESS = 50


class Priors(NamedTuple):
    transmission: LogNormal
    # What the user knows of each genotype's mean incubation, or None. It counts as a measurement of it.
    incubation: tuple[LogNormal | None, ...]
    # In years. Scrapie takes about two; this allows from 0.8 to 5.9.
    typical: LogNormal = LogNormal(2.2, 0.5)
    # The standard deviation of the genotypes' log mean incubations: from nearly alike to some tenfold apart.
    spread: LogNormal = LogNormal(0.25, 0.5)
    # The records say little of the gamma shape k. They do show the scatter 1 / (sqrt(k) log(l / k)), which is
    # about the coefficient of variation of one genotype's incubation times. The two give l.
    shape: LogNormal = LogNormal(4, 0.7)
    scatter: LogNormal = LogNormal(0.3, 0.5)
    # One genotype, any of them, has the susceptibility 1, and the others are Beta(a, 1). This is the law of
    # a, so the flock shows how common resistance is: from 33% to 91% of the genotypes are below 0.1.
    exponent: Gamma = Gamma(3, 15)

    @classmethod
    def of(cls, flock: Flock, given: Mapping[str, tuple[float, float]]) -> Priors:
        mean_size = (flock.left - flock.arrived).sum() / (flock.stop - flock.start)
        laws = {name: LogNormal.between(*ends) for name, ends in given.items()}
        median = _YEARLY_INFECTIONS.median / (mean_size * flock.season[1])
        priors = cls(LogNormal(median, _YEARLY_INFECTIONS.sd), tuple(map(laws.get, flock.known)))
        return priors._replace(typical=laws.get(TYPICAL_GENOTYPE, priors.typical))

    @property
    def layout(self) -> Layout:
        return Layout(len(self.incubation))

    def stated(self, flock: Flock) -> dict[str, LogNormal | Beta | Gamma]:
        """Each prior that bears on this flock, by its name for a reader."""
        laws = {
            "typical incubation, in years": self.typical,
            **{
                f"mean incubation {g}, as given": law
                for g, law in zip(flock.known, self.incubation, strict=True)
            },
            "spread between genotypes, of log mean incubation": self.spread,
            "scatter within a genotype, 1 / (sqrt(k) log(l / k))": self.scatter,
            "first load k": self.shape,
            "transmission K": self.transmission,
            "exponent of susceptibility, a": self.exponent,
            "share infected at the start, of yearlings": _ARRIVALS[YEARLING],
            "share infected at the start, of older animals": _ARRIVALS[OLDER],
            "share infected when bought": _ARRIVALS[BOUGHT] if flock.bought.any() else None,
            "share of each of those that is only just infected": _FRESH,
            "share infected by their dam": _ARRIVALS[DAM_INFECTED] if flock.records.has_dams else None,
            "share infected by an unknown dam": _ARRIVALS[DAM_UNKNOWN] if flock.records.has_dams else None,
        }
        return {name: law for name, law in laws.items() if law}

    def _pairs(self) -> Floats:
        """The mean and standard deviation of each logarithm, or a share's two exponents."""
        layout = self.layout
        pairs = np.tile([0, np.inf], (layout.size, 1))
        laws = {SHAPE: self.shape, SCATTER: self.scatter, POOLING: self.spread, TYPICAL: self.typical}
        laws |= {index: law for index, law in enumerate(self.incubation, layout.incubation.start) if law}
        for index, law in (laws | {layout.transmission.start: self.transmission}).items():
            pairs[index] = math.log(law.median), law.sd
        pairs[SHARES:FRESH], pairs[FRESH:TYPICAL] = [_ARRIVALS[each] for each in sorted(_ARRIVALS)], _FRESH
        return pairs.T

    def fields(self) -> dict[str, Any]:
        """For a `Chain`."""
        first, second = self._pairs()
        return {
            "prior_first": first,
            "prior_second": second,
            "exponent_shape": self.exponent.shape,
            "exponent_rate": self.exponent.rate,
            "cohort_likeness": _COHORT_LIKENESS,
        }

    def draw(self, random: np.random.Generator, count: int) -> Floats:
        """By draw and parameter, without what the user knows of single genotypes."""
        layout, (first, second) = self.layout, self._pairs()
        normal, size = random.standard_normal((count, layout.size)), (count, layout.genotypes)
        values = first + np.where(np.isinf(second), 0, second) * normal
        shares = slice(SHARES, TYPICAL)
        values[:, shares] = logit(random.beta(first[shares], second[shares], values[:, shares].shape))
        spread = np.exp(values[:, [POOLING]])
        values[:, layout.incubation] = values[:, [TYPICAL]] + spread * normal[:, layout.incubation]
        below = random.exponential(size=size) / random.gamma(
            self.exponent.shape, 1 / self.exponent.rate, (count, 1)
        )
        below[np.arange(count), random.integers(layout.genotypes, size=count)] = 0
        values[:, layout.transmission] = values[:, [layout.transmission.start]] - below
        values[:, layout.frequency] = np.log(random.exponential(size=size))
        return values

    def start(self, random: np.random.Generator) -> Floats:
        """For a chain: halfway from the priors' middle to a draw, with all genotypes alike."""
        layout, draws = self.layout, self.draw(random, 100)
        draws[:, layout.transmission] = draws[:, layout.transmission].max(1, keepdims=True)
        values = (np.median(draws, 0) + draws[0]) / 2
        for index, law in enumerate(self.incubation, layout.incubation.start):
            values[index] = math.log(law.median) if law else values[index]
        return values

    def moved(self, values: Floats) -> Iterator[tuple[str, float, Floats]]:
        """Each main prior, moved down and up by its standard deviation on the scale of logarithms.

        It gives the prior's name, the factor, and the log ratio of the new density to the old at each draw.
        """
        logs = values[:, self.layout.transmission]
        for name, law, at in (
            ("typical incubation", self.typical, values[:, TYPICAL]),
            ("spread between genotypes", self.spread, values[:, POOLING]),
            ("scatter within a genotype", self.scatter, values[:, SCATTER]),
            ("transmission K", self.transmission, logs.max(1)),
        ):
            for side in (-1, 1):
                yield name, math.exp(side * law.sd), side * (at - math.log(law.median)) / law.sd
        (shape, rate), below = self.exponent, (logs.max(1, keepdims=True) - logs).sum(1)
        for factor in np.exp(np.array([-1, 1]) / math.sqrt(shape)).tolist():
            power = shape + self.layout.genotypes - 1
            yield (
                "exponent of susceptibility",
                factor,
                power * np.log((rate + below) / (rate / factor + below)),
            )
