"""A number with its numerical error, from its values on two grids."""

from __future__ import annotations

import math
from dataclasses import dataclass

from epizoo.analysis.setting import Setting


@dataclass(frozen=True)
class Figure:
    """`error` is absolute, and NaN where the coarser grid gave no value."""

    value: float
    error: float


def figure(setting: Setting, fine: float, coarse: float | None) -> Figure:
    """By Richardson's rule. The error stated is that of the fine grid, even if extrapolation removes most.

    Cells in space are the user's choice, and a coarser grid may miss a season that is one cell of a clock
    long. In those two cases the fine value stands.
    """
    if coarse is None or not math.isfinite(fine - coarse):
        return Figure(fine, math.nan)
    correction = (fine - coarse) / 3
    irregular = bool(setting.grid.space or (setting.period and setting.grid.clocks))
    return Figure(
        fine if irregular or abs(correction) > abs(fine) / 2 else fine + correction, abs(correction)
    )
