"""Scenarios side by side, in tables and charts."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from epizoo.aliases import Floats
from epizoo.report.charts import GREY, Bars, Chart, Lines, colours_for
from epizoo.report.model import moment, span_fact
from epizoo.report.run_charts import time_scale
from epizoo.report.simulation_charts import FADE_OUT
from epizoo.report.simulation_tables import chance_facts, last_share, method_facts
from epizoo.report.study_pages import study_page, worth_showing
from epizoo.report.tables import Summary, Table, number, percent

if TYPE_CHECKING:
    from epizoo.report.page import Page
    from epizoo.studies.comparison import Comparison
    from epizoo.studies.simulation import Simulation


def comparison_page(found: Comparison[Any], warnings: Sequence[str]) -> Page:
    parts = {
        "Prevalence and cases": comparison_charts(found),
        "Mean of each series"
        if found.chance
        else "Series" + ", at the medians of the fit" * bool(found.draws): _series_overlaid(found),
    }
    return study_page("Comparison", found.base.definition, comparison_summary(found), parts, warnings)


def comparison_charts(found: Comparison[Any]) -> list[Chart]:
    charts: list[Chart] = []
    if found.chance or found.draws:
        averted = {name: each.averted for name, each in found.effects.items()}
        intervals = {name: each.interval for name, each in found.effects.items()}
        middle = "mean" if found.chance else "median"
        charts.append(Bars("Cases averted", f"{middle}, with its 95% interval", averted, intervals))
    if found.chance:
        charts += _fade_out_charts(found)
    of = ", mean of the runs" if found.chance else ", median and 95% of the draws" * bool(found.draws)
    for part, title in ((1, "Prevalence"), (0, "Cases since the start")):
        chart = _overlaid(
            found,
            title + of,
            {name: (each.cases, each.prevalence)[part] for name, each in found.effects.items()},
        )
        bands = {name: each.bands[part] for name, each in found.effects.items() if each.bands}
        charts.append(_with_bands(found, chart, bands))
    return charts


def _with_bands(found: Comparison[Any], chart: Lines, bands: Mapping[str, Sequence[Floats]]) -> Lines:
    lows, highs = (
        _overlaid(found, "", {name: each[end] for name, each in bands.items()}).curves for end in (0, 1)
    )
    return replace(chart, bands={name: (lows[name], highs[name]) for name in bands})


def _fade_out_charts(found: Comparison[Simulation]) -> list[Chart]:
    faded = {name: [100 * each for each in run.fade_out] for name, run in found.runs.items() if run.fade_out}
    shares = _overlaid(found, FADE_OUT, {name: each[0] for name, each in faded.items()})
    shares = _with_bands(found, shares, {name: each[1:] for name, each in faded.items()})
    return [replace(shares, y_label="% of runs", top=100)] if faded else []


def comparison_summary(found: Comparison[Any]) -> Summary:
    model, level = found.base.definition, found.watched.level
    rows = []
    for name, effect in found.effects.items():
        run = found.runs[name]
        row = {"Scenario": name, "Cases": number(effect.cases[-1]), "Averted": number(effect.averted)}
        if found.chance or found.draws:
            row |= dict(zip(("95% from", "to"), map(number, effect.interval), strict=True))
        if found.chance:
            row["Fade-out"] = last_share(run.fade_out) if run.fade_out else ""
        row["Final prevalence"] = number(effect.prevalence[-1])
        row[f"Below {level:g} from"] = (
            "not reached" if effect.below is None else moment(model.time, effect.below)
        )
        if not found.chance:
            row["Error"] = percent(run.error.largest) if run.error else ""
        rows.append(row)
    facts = [span_fact(model.time), ("Cases are", found.watched.cases or "new infections")]
    if found.draws:
        facts.append(("Posterior", f"{found.draws:,} draws, the same in each scenario"))
    if found.chance:
        schemes = [(run.scheme.method, run.scheme.step, run.bias) for run in found.runs.values()]
        facts += [*chance_facts(found.chance, "of each scenario"), *method_facts(model.time, schemes)]
    table = Table(list(rows[0]), "c" + "n" * (len(rows[0]) - 1), [list(row.values()) for row in rows])
    return Summary(model.title, facts, [table])


def _overlaid(found: Comparison[Any], title: str, curves: Mapping[str, Floats]) -> Lines:
    """Each scenario's curve over the times of them all, with the base in grey."""
    base, *others = runs = found.runs
    times = np.unique(np.concatenate([run.times for run in runs.values()]))
    common = {
        name: np.interp(times, runs[name].times, values, np.nan, np.nan) for name, values in curves.items()
    }
    x = time_scale(found.base.definition.time, times)
    return Lines(title, x, "", common, colours={base: GREY, **colours_for(others)})


def _series_overlaid(found: Comparison[Any]) -> list[Chart]:
    series = {
        name: {key: each.mean for key, each in run.spreads.items()} if found.chance else run.series.merged()
        for name, run in found.runs.items()
    }
    return [
        _overlaid(found, each, {name: own[each] for name, own in series.items() if each in own})
        for each in worth_showing(found.base.definition)
    ]
