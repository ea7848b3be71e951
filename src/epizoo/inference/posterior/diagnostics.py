"""Whether chains have mixed: R-hat and effective sizes of ranks (Vehtari and others 2021), by ArviZ."""

from __future__ import annotations

import warnings
from typing import NamedTuple

import numpy as np
from arviz_stats.base import array_stats

from epizoo.aliases import Floats

_TAILS = (0.025, 0.975)


class Diagnosis(NamedTuple):
    r_hat: Floats
    size: Floats
    size_of_tails: Floats


def diagnose(draws: Floats) -> Diagnosis:
    """`draws` are by chain, draw and unknown. A chain that never moves gives the worst of each."""
    by_unknown = np.moveaxis(draws, -1, 0)
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        r_hat, size = array_stats.rhat(by_unknown), array_stats.ess(by_unknown)
        tails = array_stats.ess(by_unknown, method="tail", prob=_TAILS)
    return Diagnosis(
        np.nan_to_num(r_hat, nan=np.inf, posinf=np.inf),
        *(np.nan_to_num(each, nan=1.0) for each in (size, tails)),
    )
