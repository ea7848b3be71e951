"""Whether chains have mixed: R-hat and effective sizes of ranks (Vehtari and others 2021), by ArviZ."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from arviz_stats.base import array_stats

from epizoo.aliases import Floats
from epizoo.inference.profile import Estimate

# Where the effective size of the tails is taken, as in that paper.
_TAILS = (0.05, 0.95)
# An interval that holds this share of the prior is little more than the prior's own, which holds 95%. For a
# normal prior, it is then over two thirds as wide.
_LITTLE_MORE = 0.8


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


def estimate_from(draws: Floats, of_the_prior: Floats, *, is_at_a_bound: bool = False) -> Estimate:
    """The median and the central 95%. It is undetermined if the data have added little to the prior."""
    median, low, high = np.quantile(draws, [0.5, 0.025, 0.975]).tolist()
    estimate = Estimate.between(median, low, high)
    is_the_prior = low < high and ((of_the_prior >= low) & (of_the_prior <= high)).mean() > _LITTLE_MORE
    return (
        replace(estimate, verdict="undetermined")
        if is_the_prior or is_at_a_bound or np.isnan(median)
        else estimate
    )
