"""A posterior in tables and charts: the forecast, priors beside posteriors, and pairs."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from epizoo.aliases import Floats
from epizoo.model.definition import Definition
from epizoo.report.charts import DATA, GREY, Chart, Cloud, Lines, Scale
from epizoo.report.model import moment
from epizoo.report.run_charts import time_scale
from epizoo.report.tables import Table, number

if TYPE_CHECKING:
    from epizoo.inference.fitted import Fit
    from epizoo.inference.posterior.predictive import Forecast
    from epizoo.inference.posterior.summary import Posterior
    from epizoo.report.page import Section

VERDICTS = (
    "An estimate is weak if its 95% interval spans more than a factor of four. It is undetermined if its "
    "posterior is little more than its prior, or runs up against a bound."
)
_MOST_PANELS, _MOST_DENSITIES, _MOST_PAIRS, _MOST_DOTS, _MOST_LINES, _BINS = 12, 24, 6, 2000, 12, 36


def sections(model: Definition, fit: Fit, posterior: Posterior) -> list[Section]:
    from epizoo.report.page import Gallery, Section

    ahead = Gallery(list(_forecast_charts(model, fit, posterior.forecast)) if posterior.forecast else [])
    pairs = Gallery(_pairs(posterior))
    return [
        Section(
            "Forecast",
            [
                "The band holds 95% of what will be observed, if nothing changes but as the model says."
                * bool(ahead),
                ahead,
                forecast_table(model, posterior.forecast),
            ],
        ),
        Section(
            "Priors and posteriors", [Gallery(list(itertools.islice(_densities(posterior), _MOST_DENSITIES)))]
        ),
        Section(
            "Pairs",
            [
                "The pairs that are most closely tied come first. Each chain has a colour, and they should "
                "mingle." * bool(pairs),
                pairs,
            ],
        ),
    ]


def forecast_table(model: Definition, forecast: Forecast | None) -> Table:
    """A few of its times, from the next to the last."""
    rows = []
    if forecast and len(forecast.times):
        count = max(2, _MOST_LINES // len(forecast.series) // 2)
        shown = np.unique(np.linspace(0, len(forecast.times) - 1, count).round().astype(int))
        rows = [
            [name, moment(model.time, forecast.times[index]), *(number(each, 3) for each in band[:, index])]
            for name, band in forecast.series.items()
            for index in shown.tolist()
        ]
    if more := len({row[0] for row in rows} - {row[0] for row in rows[:_MOST_LINES]}):
        rows[_MOST_LINES:] = [[f"and {more:,} more", *[""] * 4]]
    when = "In the period about" if forecast and forecast.middles else "At"
    return Table(["Forecast of", when, "Median", "95% from", "to"], "cnnnn", rows)


def _forecast_charts(model: Definition, fit: Fit, forecast: Forecast) -> Iterator[Chart]:
    data, places = fit.data, fit.data.placement.labels(in_time=False)
    highest = sorted(forecast.series, key=lambda name: -np.nansum(forecast.series[name][2]))[:_MOST_PANELS]
    for name in (name for name in forecast.series if name in highest and len(forecast.times)):
        column, last = forecast.rows[name]
        observed = fit.plan.observed[column]
        seen = (data.totals if observed.cumulative and data.totals is not None else data.values)[column]
        rows = np.flatnonzero((places == places[last]) & np.isfinite(seen))
        rows = rows[np.argsort(data.placement.time[rows], kind="stable")]
        # As if each sample had been as large as the last, which is the size that is forecast.
        past = seen[rows] * (data.trials[column, last] / data.trials[column, rows] if observed.trials else 1)
        median, low, high = np.pad(forecast.series[name], ((0, 0), (len(rows), 0)), constant_values=np.nan)
        yield Lines(
            name,
            time_scale(model.time, np.concatenate([data.placement.time[rows], forecast.times])),
            f"of {number(data.trials[column, last])} {observed.trials}" if observed.trials else "",
            {"forecast": median, "data": np.pad(past, (0, len(forecast.times)), constant_values=np.nan)},
            colours={"data": DATA},
            dots=["data", *["forecast"] * (len(forecast.times) == 1)],
            bands={"forecast": (low, high)},
        )


def _scale(name: str, draws: Floats) -> Scale:
    """Logarithmic if the draws span much."""
    low, high = np.quantile(draws, [0.005, 0.995])
    return (
        Scale(f"log10 of {name}", np.log10(draws))
        if draws.min() > 0 and high > 30 * low
        else Scale(name, draws)
    )


def _densities(posterior: Posterior) -> Iterator[Chart]:
    for after, before in (
        (posterior.draws, posterior.of_the_prior),
        (posterior.derived_draws, posterior.derived_of_the_prior),
    ):
        for name, prior in before.items():
            if not (np.isfinite(after[name]).all() and np.ptp(after[name])):
                continue
            x = _scale(name, after[name].ravel())
            draws, prior = (
                np.asarray(x.values, float),
                prior if x.label == name else np.log10(prior[prior > 0]),
            )
            # Wide enough to show the prior's slope, but not so wide that the posterior is a spike.
            low, high = np.quantile(draws, [0.001, 0.999])
            ends = np.nanquantile(np.append(prior, [low, high]), [0.005, 0.995])
            first, last = np.clip(ends, [low - (high - low), high], [low, high + (high - low)])
            edges = np.linspace(first, last, 2 * _BINS + 1)
            curves = {"posterior": _density(draws, edges), "prior": np.repeat(_density(prior, edges[::4]), 4)}
            yield Lines(name, Scale(x.label, edges), "density", curves, True, {"prior": GREY})


def _density(draws: Floats, edges: Floats) -> Floats:
    return np.histogram(draws, edges)[0] / (max(len(draws), 1) * np.diff(edges))


def _pairs(posterior: Posterior) -> list[Chart]:
    draws = {name: each for name, each in posterior.draws.items() if np.ptp(each)}
    pairs = sorted(itertools.combinations(draws, 2), key=lambda pair: -posterior.tie(*pair))
    chains, length = posterior.log_density.shape
    stride = max(1, chains * length // _MOST_DOTS)
    # Draw by draw, so that no chain lies on top of the others.
    scales = {name: _scale(name, each[:, ::stride].T.ravel()) for name, each in draws.items()}
    return [
        Cloud(f"{one} and {other}", scales[one], scales[other], np.arange(len(scales[one].values)) % chains)
        for one, other in pairs[:_MOST_PAIRS]
    ]
