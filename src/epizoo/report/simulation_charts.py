"""The charts of runs with whole animals: bands, fade-out and final sizes."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from epizoo.aliases import Floats
from epizoo.model.definition import Definition
from epizoo.report.charts import PALETTE, Chart, Lines, Scale
from epizoo.report.model import moment
from epizoo.report.run_charts import time_scale

if TYPE_CHECKING:
    from epizoo.studies.simulation import Simulation

FADE_OUT = "Chance of fade-out"
SINGLE_RUNS = 5
MOST_BANDS = 24
_MOST_BINS = 50


def band_charts(found: Simulation, names: Iterable[str]) -> list[Chart]:
    """For each series its median and mean, the central 95% of the runs, and the first few of them."""
    model, series, spreads = found.definition, found.series, found.spreads
    return [
        Lines(
            name,
            time_scale(model.time, found.times),
            "count since the start" if name in model.flows else "count" * (name in model.whole),
            {"median": spreads[name].median, "mean": spreads[name].mean},
            colours={"median": PALETTE[0], "mean": PALETTE[1]},
            dashed=["mean"],
            bands={"median": (spreads[name].low, spreads[name].high)},
            traces=list(series[name][:SINGLE_RUNS]),
        )
        for name in list(names)[:MOST_BANDS]
    ]


def outbreak_charts(found: Simulation) -> list[Chart]:
    """The chance of fade-out over time, and the spread of final sizes."""
    model, charts = found.definition, list[Chart]()
    if found.fade_out:
        title, (share, low, high) = FADE_OUT, (100 * each for each in found.fade_out)
        x = time_scale(model.time, found.times)
        charts.append(Lines(title, x, "% of runs", {title: share}, bands={title: (low, high)}, top=100))
    if flows := infecting_flows(model):
        sizes = np.sum([found.series[name][:, -1] for name in flows], axis=0)
        label = f"new infections up to {moment(model.time, found.times[-1])}"
        charts.append(_histogram("Final size", label, sizes))
    return charts


def infecting_flows(model: Definition) -> list[str]:
    """Those of whole animals."""
    whole = model.whole
    return [f.name for f in model.flows.values() if f.infects and (f.target or f.sources[0]) in whole]


def _histogram(title: str, label: str, counts: Floats) -> Lines:
    """Each bin holds as many whole numbers as every other, or the bars would make a false comb."""
    least, span = counts.min(), np.ptp(counts) + 1
    width = math.ceil(span / min(_MOST_BINS, max(10, 2 * math.sqrt(len(counts)))))
    # An empty bin at each end keeps the first and the last bar clear of the frame.
    edges = least - 0.5 + width * np.arange(-1, math.ceil(span / width) + 2)
    shares = 100 * np.histogram(counts, edges)[0] / len(counts)
    per_bin = "% of runs" + f", in bins of {width:,}" * (width > 1)
    return Lines(title, Scale(label, edges), per_bin, {title: shares}, steps=True)
