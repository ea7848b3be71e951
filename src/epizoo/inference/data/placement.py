"""Observations, and where each stands in a model."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from epizoo.aliases import Floats
from epizoo.files.account import Account
from epizoo.model.definition import Definition


@dataclass(frozen=True)
class Band:
    """Each row's two ends on a clock, `x` or `y`. They are equal for a point."""

    low: Floats
    high: Floats


@dataclass(frozen=True)
class Placement:
    """`timed` is False if the table has no times, so that every row stands at `stop`.

    `ends` are the times at which any row of the table ends, be it blank.
    """

    time: Floats
    since: Floats
    until: Floats
    timed: bool
    levels: dict[str, np.ndarray]
    bands: dict[str, Band]
    ends: Floats | None = None

    def named_axes(self, model: Definition) -> list[str]:
        in_space = model.space is not None and any(name not in model.axes for name in self.bands)
        return [
            n
            for n, axis in model.axes.items()
            if n in (*self.levels, *self.bands) or (axis is model.space and in_space)
        ]

    def of(self, rows: np.ndarray) -> Placement:
        """That of some rows, by a mask or by their indices."""
        return replace(
            self,
            time=self.time[rows],
            since=self.since[rows],
            until=self.until[rows],
            levels={name: each[rows] for name, each in self.levels.items()},
            bands={name: Band(each.low[rows], each.high[rows]) for name, each in self.bands.items()},
        )

    def label(self, model: Definition, name: str, row: int) -> str:
        """A row's level or band on one axis, in words."""
        if name in self.levels:
            return model.levels(name)[self.levels[name][row]]
        low, high = self.bands[name].low[row], self.bands[name].high[row]
        return f"{name} {low:g}" + (
            "" if low == high else f" to {high:g}" if np.isfinite(high) else " and over"
        )

    def place_of(self, model: Definition, row: int) -> str:
        return ", ".join(self.label(model, name, row) for name in (*self.levels, *self.bands))

    def labels(self, *, in_time: bool = True) -> np.ndarray:
        """A number for each row, which is the same for those at one time and place."""
        times = [self.time, self.since, self.until] if in_time else [0 * self.time]
        ends = (end for band in self.bands.values() for end in (band.low, band.high))
        return np.unique(
            np.column_stack([*times, *self.levels.values(), *ends]), axis=0, return_inverse=True
        )[1].ravel()


class Data(NamedTuple):
    """The rows that hold any observation. `values[i, row]` is column `i`, and NaN where it is blank.

    `limits` holds the least and the greatest that each censored value can be, and NaN for the others.
    `spreads` are NaN where the noise's is not known. `totals` are the running totals of a cumulative column.
    """

    values: Floats
    trials: Floats
    placement: Placement
    row_numbers: np.ndarray
    limits: Floats | None = None
    account: Account | None = None
    spreads: Floats | None = None
    totals: Floats | None = None

    @property
    def extras(self) -> Floats:
        """What each noise takes beside its mean, unless that is estimated: the spread, or the trials."""
        return (
            self.trials
            if self.spreads is None
            else np.where(np.isnan(self.spreads), self.trials, self.spreads)
        )

    def with_blank_copies(self, rows: np.ndarray) -> Data:
        """With these rows once more at the end, where they observe nothing."""
        order = np.concatenate([np.arange(len(self.row_numbers)), rows])
        is_copy = np.arange(len(order)) >= len(self.row_numbers)

        def taken(columns: Floats | None, *, blank: bool) -> Any:
            return None if columns is None else np.where(is_copy & blank, np.nan, columns[..., order])

        return Data(
            taken(self.values, blank=True),
            taken(self.trials, blank=False),
            self.placement.of(order),
            self.row_numbers[order],
            taken(self.limits, blank=True),
            self.account,
            taken(self.spreads, blank=False),
            taken(self.totals, blank=False),
        )
