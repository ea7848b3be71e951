"""What many runs have in common: the spread of a series, and intervals for a share and for a mean."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from epizoo.aliases import Floats

_TAIL = 0.025
_Z = 1.959963984540054  # the normal quantile that leaves that tail
# The most that is copied at a time, so that summarising needs next to no memory beside the runs.
_NUMBERS_IN_A_BLOCK = 2**20


class Spread(NamedTuple):
    """Over the runs. `low` and `high` hold the central 95% of them."""

    mean: Floats
    sd: Floats
    median: Floats
    low: Floats
    high: Floats


class Share(NamedTuple):
    """A share of the runs, with a 95% interval for the chance that it estimates."""

    share: Floats
    low: Floats
    high: Floats


def spread_of(values: Floats) -> Spread:
    """Along the first dimension. One run has no `sd`, which is then NaN."""
    runs, columns = len(values), values.reshape(len(values), -1)
    found = np.full((len(Spread._fields), columns.shape[1]), math.nan)
    width = max(1, _NUMBERS_IN_A_BLOCK // runs)
    with np.errstate(invalid="ignore", over="ignore"):
        for first in range(0, columns.shape[1], width):
            block, (mean, sd, *quantiles) = (
                columns[:, first : first + width].T.copy(),
                found[:, first : first + width],
            )
            block.sort()
            mean[:] = block.mean(1)
            sd[:] = block.std(1, ddof=1) if runs > 1 else math.nan
            for row, each in zip(quantiles, np.quantile(block, [0.5, _TAIL, 1 - _TAIL], 1), strict=True):
                row[:] = each
    return Spread(*found.reshape(-1, *values.shape[1:]))


def wilson(share: Floats, runs: int) -> Share:
    """The score interval (Wilson 1927), which keeps a width when no run, or every run, is counted."""
    weight = _Z**2 / runs
    centre = (share + weight / 2) / (1 + weight)
    half = np.sqrt(weight * share * (1 - share) + weight**2 / 4) / (1 + weight)
    return Share(share, np.where(share == 0, 0.0, centre - half), np.where(share == 1, 1.0, centre + half))


def margin_of_mean(values: Floats) -> float:
    """Half the width of Student's 95% interval; NaN for one value."""
    from scipy.special import stdtrit

    if len(values) < 2:
        return math.nan
    with np.errstate(invalid="ignore"):
        return float(stdtrit(len(values) - 1, 1 - _TAIL) * values.std(ddof=1) / math.sqrt(len(values)))
