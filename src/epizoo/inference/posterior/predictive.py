"""New observations under a posterior: at the rows of the table, and at more up to the model's stop."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.stats import binom

from epizoo.aliases import Floats
from epizoo.inference.data.placement import Data
from epizoo.inference.fitted import Curve
from epizoo.inference.noise import NOISES
from epizoo.inference.posterior.ahead import times_ahead
from epizoo.inference.unknowns import extras_at
from epizoo.model.definition import Definition
from epizoo.model.fit_plan import FitPlan

QUANTILES = (0.5, 0.025, 0.975)
# New observations of each row that are drawn, unless all rows together would pass the second.
_OBSERVATIONS, _ALL_OBSERVATIONS = 8000, 2 * 10**7
_MOST_ROWS_AHEAD = 20_000
# So many rows outside their bands would arise by chance less often than this.
_SURPRISING = 1e-3


@dataclass(frozen=True)
class Forecast:
    """For each observed column and place, by time: the median, and the two ends of the central 95%.

    `rows` has for each the index of its column, and of a row of the table at its place. If a row covers a
    period, such as a month, the `times` are the `middles`.
    """

    times: Floats
    series: dict[str, Floats]
    rows: dict[str, tuple[int, int]]
    middles: bool


class Outlook:
    """`rows` are the table's, and then blank ones for each time to come, at each place that it has."""

    def __init__(self, model: Definition, plan: FitPlan, data: Data) -> None:
        self._model, self._plan, self._data, placement = model, plan, data, data.placement
        self._places = placement.labels(in_time=False)
        coming = times_ahead(model.time, placement, _MOST_ROWS_AHEAD // (self._places.max() + 1))
        self._coming, self._ahead = coming, dict[tuple[int, int], list[int]]()
        self._last_rows = list(self._latest_observed())
        added: dict[tuple[int, float, float, float], int] = {}
        for column, place, row in self._last_rows:
            # A running total goes on from its own last value, however long ago that was.
            is_total = plan.observed[column].cumulative
            since = np.append(placement.until[row], coming.until)[:-1] if is_total else coming.since
            self._ahead[column, place] = [
                len(self._places) + added.setdefault((place, *each), len(added))
                for each in zip(coming.time, since, coming.until, strict=True)
            ]
        places, *times = np.reshape(list(added), (-1, 4)).T
        self.rows = rows = data.with_blank_copies(
            np.unique(self._places, return_index=True)[1][places.astype(int)]
        )
        for own, new in zip(
            (rows.placement.time, rows.placement.since, rows.placement.until), times, strict=True
        ):
            own[len(self._places) :] = new
        for column, place, row in self._last_rows:
            for array in (rows.trials, rows.spreads):
                if array is not None:
                    array[column, self._ahead[column, place]] = array[column, row]

    def _latest(self, among: np.ndarray) -> int:
        return int(np.flatnonzero(among)[np.argmax(self._data.placement.until[among])])

    def _latest_observed(self) -> Iterator[tuple[int, int, int]]:
        """Each column and place that was observed, with the last row in which it was."""
        for column, values in enumerate(self._data.values):
            for place in np.unique(self._places[np.isfinite(values)]):
                yield column, place, self._latest((self._places == place) & np.isfinite(values))

    def predicted(
        self, values: Floats, expected: Floats, random: np.random.Generator
    ) -> tuple[Curve, Forecast | None]:
        """Given the unknowns' `values` by draw, and what each expects by column and row."""
        data, known, new = self._data, len(self._places), self._drawn(values, expected, random)
        with np.errstate(all="ignore"):
            _, low, high = np.quantile(new[..., :known], QUANTILES, axis=0)
            middle = np.median(expected[..., :known], axis=0) * data.trials
            residuals = (data.values - middle) / new[..., :known].std(0)
        if data.limits is not None:
            residuals = np.where(np.isnan(data.limits[0]), residuals, np.nan)
        curve, series, rows = Curve(middle, low, high, residuals), {}, {}
        for column, place, row in self._last_rows:
            ahead, observed = new[:, column, self._ahead[column, place]], self._plan.observed[column]
            if observed.cumulative and data.totals is not None:
                ahead = data.totals[column, row] + ahead.cumsum(1)
            name = observed.column + (
                f"[{data.placement.place_of(self._model, row)}]" if self._places.any() else ""
            )
            series[name], rows[name] = np.quantile(ahead, QUANTILES, axis=0), (column, row)
        times, _, until = self._coming
        return curve, Forecast(
            times, series, rows, bool((times < until).any())
        ) if data.placement.timed else None

    def _drawn(self, values: Floats, expected: Floats, random: np.random.Generator) -> Floats:
        """New observations by draw, column and row; NaN where the model or the noise gives none."""
        count = max(min(_OBSERVATIONS, _ALL_OBSERVATIONS // expected[0].size), len(values))
        draws, new = np.arange(count) % len(values), np.empty((count, *expected.shape[1:]))
        extras = np.array([extras_at(self._plan, self.rows, each) for each in values])
        for column, observed in enumerate(self._plan.observed):
            means, extra = expected[draws, column], extras[draws, column]
            is_sound = np.isfinite(means) & np.isfinite(extra)
            drawn = NOISES[observed.noise].draw(
                random, np.where(is_sound, means, 0), np.where(is_sound, extra, 1)
            )
            new[:, column] = np.where(is_sound, drawn, np.nan)
        return new

    def warnings(self, curve: Curve) -> Iterator[str]:
        values = np.where(np.isfinite(curve.residuals), self._data.values, np.nan)
        for observed, own, low, high in zip(self._plan.observed, values, curve.low, curve.high, strict=True):
            outside, rows = ((own < low) | (own > high)).sum(), np.isfinite(own).sum()
            if binom.sf(outside - 1, rows, 0.05) < _SURPRISING:
                yield (
                    f"{outside} of the {rows} values of '{observed.column}' lie outside their 95% bands, so "
                    "the model, its noise or its priors miss something, and the forecast is too sure"
                )


def thinned(draws: Floats, most: int) -> Floats:
    """At most so many of those by chain and draw, evenly."""
    flat = draws.reshape(-1, *draws.shape[2:])
    return flat[np.linspace(0, len(flat) - 1, min(most, len(flat))).round().astype(int)]
