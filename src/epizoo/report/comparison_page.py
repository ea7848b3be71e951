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
        "Mean of each series" if found.chance else "Series": _series_overlaid(found),
    }
    return study_page("Comparison", found.base.definition, comparison_summary(found), parts, warnings)


def comparison_charts(found: Comparison[Any]) -> list[Chart]:
    effects, of_runs = found.effects.items(), ", mean of the runs" * bool(found.chance)
    return [
        *(_charts_of_chance(found) if found.chance else ()),
        _overlaid(found, f"Prevalence{of_runs}", {name: each.prevalence for name, each in effects}),
        _overlaid(found, f"Cases since the start{of_runs}", {name: each.cases for name, each in effects}),
    ]


def _charts_of_chance(found: Comparison[Simulation]) -> list[Chart]:
    averted = {name: each.averted for name, each in found.effects.items()}
    intervals = {name: each.interval for name, each in found.effects.items()}
    charts: list[Chart] = [Bars("Cases averted", "mean, with its 95% interval", averted, intervals)]
    if faded := {name: run.fade_out for name, run in found.runs.items() if run.fade_out}:
        shares, lows, highs = (
            _overlaid(found, FADE_OUT, {name: 100 * each[part] for name, each in faded.items()})
            for part in range(3)
        )
        bands = {name: (lows.curves[name], highs.curves[name]) for name in faded}
        charts.append(replace(shares, y_label="% of runs", bands=bands, top=100))
    return charts


def comparison_summary(found: Comparison[Any]) -> Summary:
    model, level = found.base.definition, found.watched.level
    rows = []
    for name, effect in found.effects.items():
        run = found.runs[name]
        row = {"Scenario": name, "Cases": number(effect.cases[-1]), "Averted": number(effect.averted)}
        if found.chance:
            row |= dict(zip(("95% from", "to"), map(number, effect.interval), strict=True))
            row["Fade-out"] = last_share(run.fade_out) if run.fade_out else ""
        row["Final prevalence"] = number(effect.prevalence[-1])
        row[f"Below {level:g} from"] = (
            "not reached" if effect.below is None else moment(model.time, effect.below)
        )
        if not found.chance:
            row["Error"] = percent(run.error.largest) if run.error else ""
        rows.append(row)
    facts = [span_fact(model.time), ("Cases are", found.watched.cases or "new infections")]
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
