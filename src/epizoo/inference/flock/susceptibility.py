"""Level 2: the paper's two estimators of relative susceptibility, which need no model of incubation."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from epizoo.aliases import Floats
from epizoo.files.record_words import UNKNOWN
from epizoo.inference.flock.culling import Culling
from epizoo.inference.flock.window import Flock

# The reference genotype's count of cases enters every ratio. With ten, its standard error is a third of it.
_ENOUGH_CASES = 10
# In years: longer than most incubations of scrapie, which take about two.
_FOLLOWED_FOR = 3.0


@dataclass(frozen=True)
class Shares:
    """By genotype, relative to the highest of those with enough cases."""

    of_cases: Floats
    cohort_ratio: Floats


def estimate_shares(flock: Flock, culling: Culling) -> Shares:
    cases = flock.by_genotype(flock.case) * (np.array(flock.genotypes) != UNKNOWN)
    candidates = cases >= min(_ENOUGH_CASES, cases.max())
    with np.errstate(all="ignore"):
        shares = np.nan_to_num(flock.by_genotype(flock.case) / flock.by_genotype(~flock.alive))
        # Formula (10), the right way up: minus the logarithm of the share that escaped infection, among the
        # animals that were all there early enough for their infections to have shown by the end.
        early = flock.watched <= flock.stop - _FOLLOWED_FOR
        spared = np.exp(culling.hazard_up_to(flock.ages[0]) - culling.hazard_up_to(flock.stop - flock.birth))
        spared *= flock.stop - flock.birth < (culling.max_age or np.inf)
        pressure = np.maximum(
            -np.log(flock.by_genotype(early & flock.alive) / flock.by_genotype(early * spared)), 0
        )
        pressure[np.isinf(pressure)] = np.nan  # With no survivor it is unknown, and so is any ratio to it.
        ratio = pressure / pressure[candidates][np.argmax(shares[candidates])]
    return Shares(
        shares / shares[candidates].max(),
        np.where(np.isfinite(ratio) & flock.records.dated, ratio, np.nan),
    )
