"""The records as slots of time, and as each animal's possible histories. `state.py` has the terms."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.special import gammaln

from epizoo.aliases import Floats
from epizoo.errors import InputError
from epizoo.files.account import listed_rows
from epizoo.files.records import DAYS_IN_A_YEAR
from epizoo.inference.flock.knowledge import Accuracy, Knowledge
from epizoo.inference.flock.state import (
    BOUGHT,
    CLEAN,
    DAM_INFECTED,
    DAM_UNKNOWN,
    EARLIER,
    FIRST_SLOT,
    OLDER,
    ON_ARRIVAL,
    YEARLING,
    YOUNG,
)
from epizoo.inference.flock.window import Flock, share_of_year
from epizoo.spelling import spelt

# The infected may treble within a season. With three slots to it, `error` is then about 0.5%.
_SLOTS_IN_SEASON = 3
# In years: in the season, short beside the scatter of incubation times; and out of it, for the chart's sake.
_LONGEST_SLOT, _LONGEST_QUIET_SLOT = 1 / 8, 1 / 2
# These two keep an odd record possible, and are too small to matter otherwise: the share of a year's contacts
# that fall outside lambing, as in Ziyadi and others (2008); and infection from outside, in infected animals.
OFF_SEASON, OUTSIDE = 0.01, 0.02
# An animal that came and went on one day was there for this long.
_SHORTEST_STAY = 0.5 / DAYS_IN_A_YEAR


def slots_of(flock: Flock) -> tuple[Floats, Floats]:
    """Their edges, and each one's contact. Time runs from 0 at the start of the records."""
    (begin, length), span = flock.season, flock.stop - flock.start + _SHORTEST_STAY
    busy = max(_SLOTS_IN_SEASON, math.ceil(length / _LONGEST_SLOT))
    quiet = math.ceil((1 - length) / _LONGEST_QUIET_SLOT)
    in_a_year = np.append(np.linspace(0, length, busy + 1)[:-1], np.linspace(length, 1, quiet + 1)[:-1])
    first = (begin - share_of_year(flock.start)) % 1
    edges = (first + np.arange(-1, math.ceil(span))[:, None] + in_a_year).ravel()
    edges = np.concatenate([[0], edges[(edges > _SHORTEST_STAY) & (edges < span - _SHORTEST_STAY)], [span]])
    in_season = ((edges[1:] + edges[:-1]) / 2 - first) % 1 < length
    return edges, np.diff(edges) * np.where(in_season, 1, OFF_SEASON * length / (1 - length) if quiet else 1)


class Histories:
    """Arrays go by animal, or by option with `owner` the animal."""

    def __init__(self, flock: Flock, knowledge: Knowledge) -> None:
        self.flock = flock
        self.edges, self.contact = slots_of(flock)
        self.arrived = flock.arrived - flock.start
        self.left = np.maximum(flock.left - flock.start, self.arrived + _SHORTEST_STAY)
        self.first_slot = np.searchsorted(self.edges[1:-1], self.arrived, "right")
        last_slot = np.maximum(np.searchsorted(self.edges[1:-1], self.left), self.first_slot)
        self.never = FIRST_SLOT + last_slot - self.first_slot + 1
        self.starts = np.append(0, np.cumsum(self.never + 1))
        self.owner = owner = np.repeat(np.arange(len(self.never)), self.never + 1)
        self.option = np.arange(len(owner)) - self.starts[owner]
        self.infected = self.option < self.never[owner]
        in_slot = self.infected & (self.option >= FIRST_SLOT)
        self.slot = slot = np.where(in_slot, self.first_slot[owner] + self.option - FIRST_SLOT, 0)
        # The infection falls evenly between these times.
        self._since = np.where(
            in_slot, np.maximum(self.edges[slot], self.arrived[owner]), self.arrived[owner]
        )
        self._until = np.where(in_slot, np.minimum(self.edges[slot + 1], self.left[owner]), self._since)
        self.presence = (self._until - self._since) / np.diff(self.edges)[slot]
        self.elapsed = self.left[owner] - (self._since + self._until) / 2

        born_here = ~(flock.at_start | flock.bought)
        self.dam = np.where(born_here, flock.dam, -1)
        self.origin = np.select(
            [flock.at_start & (flock.start - flock.birth <= YOUNG), flock.at_start, flock.bought],
            [YEARLING, OLDER, BOUGHT],
            np.where((self.dam < 0) & flock.records.has_dams, DAM_UNKNOWN, CLEAN),
        )
        allowed = np.select(
            [self.option == EARLIER, self.option == ON_ARRIVAL, ~self.infected],
            [~born_here[owner], ((self.origin < CLEAN) | (self.dam >= 0))[owner], ~flock.case[owner]],
            self.presence * self.contact[slot],
        )
        with np.errstate(divide="ignore"):
            self.fixed = np.log(allowed) + self._of_tests(knowledge)
        if (impossible := ~np.logical_or.reduceat(self.startable, self.starts[:-1])).any():
            rows = listed_rows(flock.records.rows[flock.chosen][impossible].tolist())
            raise InputError(
                f"{flock.records.name}, {rows}: no time of infection agrees with the tests, "
                "if they are as exact as stated\n  help: correct them, or give "
                f"{spelt('live_sensitivity')}, {spelt('live_specificity')} and {spelt('sensitivity')}"
            )

    @property
    def startable(self) -> np.ndarray:
        """The options that are possible whatever the other animals' are."""
        return np.isfinite(self.fixed) & ~((self.option == ON_ARRIVAL) & (self.dam >= 0)[self.owner])

    def _of_tests(self, knowledge: Knowledge) -> Floats:
        """The log probability of an animal's results, under each option."""
        flock, owner = self.flock, self.owner

        def chance(results: Floats, infected: Floats, accuracy: Accuracy) -> Floats:
            positive = infected * accuracy.sensitivity + (1 - infected) * (1 - accuracy.specificity)
            return np.where(np.isnan(results), 1, np.where(results == 1, positive, 1 - positive))

        # Tests in life cut a slot into pieces. In each, it is known which tests came after the infection.
        times = np.where(np.isnan(flock.live_test), np.inf, flock.live_time - flock.start)[owner]
        times = np.maximum(times, self.arrived[owner, None]) + _SHORTEST_STAY / 2  # at some time of that day
        width = (self._until - self._since)[:, None]
        shares = np.where(
            width > 0, np.clip((times - self._since[:, None]) / np.where(width, width, 1), 0, 1), 1
        )
        cuts = np.sort(np.column_stack([np.zeros(len(owner)), shares, np.ones(len(owner))]))
        in_life = np.zeros(len(owner))
        for low, high in zip(cuts.T[:-1], cuts.T[1:], strict=True):
            by_then = (shares >= high[:, None]) & self.infected[:, None]
            in_life += (high - low) * chance(flock.live_test[owner], 1.0 * by_then, knowledge.live).prod(1)
        return np.log(in_life * chance(flock.test[owner], 1.0 * self.infected, knowledge.post_mortem))

    def records(self) -> dict[str, Any]:
        """The fields of a `Chain` that never change."""
        flock, middles = self.flock, (self.edges[1:] + self.edges[:-1]) / 2
        lambs = np.flatnonzero(self.dam >= 0)
        lambs = lambs[np.argsort(self.dam[lambs], kind="stable")]
        dam_options = np.zeros(len(self.dam), int)
        for lamb, dam in zip(lambs, self.dam[lambs], strict=True):
            times = self.left[dam] - self.elapsed[self.starts[dam] + FIRST_SLOT : self.starts[dam + 1] - 1]
            dam_options[lamb] = FIRST_SLOT + (times < self.arrived[lamb]).sum()
        # A cohort runs from halfway between two lambing seasons.
        turn = flock.season[0] + (flock.season[1] - 1) / 2 - share_of_year(flock.start)
        cohorts, cohort = np.unique(np.floor(flock.birth - flock.start - turn), return_inverse=True)
        return {
            "animals": len(self.dam),
            "genotypes": len(flock.known),
            "slots": len(middles),
            "cohorts": len(cohorts),
            "untyped": int((~flock.typed).sum()),
            "contact": self.contact,
            "first_slot": self.first_slot,
            "infects_from": np.searchsorted(middles, self.arrived),
            "infects_until": np.searchsorted(middles, self.left),
            "case": flock.case,
            "alive": flock.alive,
            "typed": flock.typed,
            "cohort": cohort,
            "at_start": flock.at_start,
            "arrival_age": flock.arrived - flock.birth,
            "left": self.left,
            "lamb_starts": np.searchsorted(self.dam[lambs], np.arange(len(self.dam) + 1)),
            "lambs": lambs,
            "dam_options": dam_options,
            "option_starts": self.starts,
            "presence": self.presence,
            "elapsed": self.elapsed,
            "outside": OUTSIDE,
            "log_gamma": gammaln(np.arange(len(self.dam) + 1) + OUTSIDE),
        }

    def state(self, records: dict[str, Any], genotype: np.ndarray, option: np.ndarray) -> dict[str, Any]:
        """The fields of a `Chain` in which the animals have these genotypes and options."""
        count, slots, owner = records["genotypes"], records["slots"], self.owner
        from_dam = (self.dam >= 0) & (option[self.dam] < records["dam_options"])
        origin = np.where(from_dam, DAM_INFECTED, self.origin)
        in_slot, since = self.infected & (self.option >= FIRST_SLOT), self.option - option[owner]
        there = (self.slot >= records["infects_from"][owner]) & (self.slot < records["infects_until"][owner])
        infected, susceptible = option < self.never, self.presence * (1 - np.sign(since)) / 2
        arrival = 3 * (origin * count + genotype) + np.minimum(option, FIRST_SLOT)
        return {
            "option": option,
            "genotype": genotype,
            "origin": origin,
            "infectious": np.bincount(self.slot[in_slot & there & (since > 0)], minlength=slots),
            "infections": np.bincount(self.slot[in_slot & (since == 0)], minlength=slots),
            "susceptible": np.bincount(genotype[owner] * slots + self.slot, susceptible, count * slots),
            "arrivals": np.bincount(arrival, minlength=3 * (CLEAN + 1) * count),
            "infections_of": np.bincount(genotype[infected & (option >= FIRST_SLOT)], minlength=count),
            "infected_of": np.bincount(genotype[infected], minlength=count),
            "in_cohort": np.bincount(records["cohort"] * count + genotype, None, records["cohorts"] * count),
        }
