"""Sweeps and sensitivities in tables and charts, and the page that every study has."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from epizoo.aliases import Floats
from epizoo.model.definition import Definition
from epizoo.report.charts import Bars, Chart, Lines, Scale, Tiles
from epizoo.report.model import moment
from epizoo.report.run_charts import disease_flows
from epizoo.report.simulation_charts import FADE_OUT
from epizoo.report.simulation_tables import chance_facts, method_facts
from epizoo.report.tables import Summary, Table, number, percent

if TYPE_CHECKING:
    from epizoo.report.page import Page
    from epizoo.studies.options import Design
    from epizoo.studies.sensitivity import Sensitivity
    from epizoo.studies.sweep import Sweep

_MOST_CHARTS, _MOST_BARS, _MOST_FAILURES = 12, 14, 20
# A curve by point; and with whole animals its band, and what the two are.
_Drawn = tuple[Floats, tuple[Floats, Floats] | None, str]
_MEASURES = {
    "total": "Total share of the variance",
    "first": "Share of the variance by itself",
    "mu_star": "Mean absolute effect",
    "mu": "Mean effect",
    "sigma": "Spread of the effects",
    "elasticities": "Elasticity",
}


def study_page(
    kind: str,
    model: Definition,
    summary: Summary,
    parts: Mapping[str, Sequence[Chart] | Table],
    warnings: Sequence[str],
) -> Page:
    from epizoo.report.page import Gallery, Page, Section

    sections = [
        Section(title, [part if isinstance(part, Table) else Gallery(part)]) for title, part in parts.items()
    ]
    return Page(
        kind,
        summary.title,
        model.source,
        summary.facts,
        warnings,
        [Section("Summary", summary.tables), *sections],
    )


def worth_showing(model: Definition) -> list[str]:
    return [*model.outputs, *disease_flows(model), *model.compartments][:_MOST_CHARTS]


def sweep_page(model: Definition, found: Sweep, warnings: Sequence[str]) -> Page:
    parts: dict[str, Sequence[Chart] | Table] = {
        "Means at the stop, over the runs" if found.scatter else "Each series at the stop": sweep_charts(
            model, found
        ),
        "Failed points": _failures_table(found),
    }
    return study_page("Sweep", model, sweep_summary(model, found), parts, warnings)


def sweep_summary(model: Definition, found: Sweep) -> Summary:
    keys, results, resumed, failed = found.points.keys, found.results, found.resumed, len(found.failed)
    facts = [("Points", f"{len(results.status):,}, in {', '.join(keys)}"), ("Failed", f"{failed:,}")]
    facts += [("Resumed with", f"{resumed:,} done")] * bool(resumed)
    if scatter := found.scatter:
        facts += chance_facts(scatter.chance, "at each point")
        facts += method_facts(
            model.time, list(zip(scatter.methods, scatter.steps, results.error, strict=True))
        )
    else:
        facts.append(("Numerical error", "at most " * math.isfinite(found.error) + percent(found.error)))
    finals = dict(zip(model.series, results.final.T, strict=True))
    finals |= {FADE_OUT.lower(): scatter.fade_out.share} if scatter and scatter.fade_out else {}
    rows = [
        [name, *(number(value) for value in np.quantile(values[np.isfinite(values)], [0, 0.5, 1]))]
        for name, values in finals.items()
        if np.isfinite(values).any()
    ]
    heading = f"{'Mean at' if scatter else 'At'} {moment(model.time, model.time.stop)}"
    return Summary(model.title, facts, [Table([heading, "Least", "Median", "Most"], "cnnn", rows)])


def sweep_charts(model: Definition, found: Sweep) -> list[Chart]:
    """Curves along one parameter, and heat maps over a grid of two; otherwise each against each."""
    keys, points = found.points.keys, found.points.values
    axes = [np.unique(column, return_inverse=True) for column in points.T]
    charts: list[Chart] = []
    for name, (values, band, label) in _drawn_at_the_stop(model, found).items():
        if (
            len(keys) == 2
            and len(axes[0][0]) * len(axes[1][0]) == len(points)
            and min(len(a[0]) for a in axes) > 1
        ):
            grid = np.full([len(axis[0]) for axis in axes], np.nan)
            grid[axes[0][1], axes[1][1]] = values
            charts.append(Tiles(name, Scale(keys[0], axes[0][0]), Scale(keys[1], axes[1][0]), grid))
            continue
        some = np.random.default_rng(0).permutation(len(points))[:1000]
        for key, column in zip(keys, points.T, strict=True):
            order = some[np.argsort(column[some])]
            x, curves = Scale(key, column[order]), {name: values[order]}
            if band and len(keys) == 1:
                charts.append(Lines(name, x, label, curves, bands={name: (band[0][order], band[1][order])}))
            else:
                charts.append(Lines(name, x, "", curves, dots=[name] * (len(keys) > 1)))
    return charts[: 2 * _MOST_CHARTS]


def _drawn_at_the_stop(model: Definition, found: Sweep) -> dict[str, _Drawn]:
    names, scatter = worth_showing(model), found.scatter
    if not scatter:
        return {name: (found.results.final[:, model.series.index(name)], None, "") for name in names}
    drawn: dict[str, _Drawn] = {}
    if faded := scatter.fade_out:
        drawn[FADE_OUT] = faded.share, (faded.low, faded.high), "share, with its 95% interval"
    for name in names:
        spread = scatter.spreads[name]
        drawn[name] = spread.mean, (spread.low, spread.high), "mean, and 95% of runs"
    return drawn


def _failures_table(found: Sweep) -> Table:
    keys, points, results = found.points.keys, found.points.values, found.results
    return Table(
        [*keys, "Reason"],
        "n" * len(keys) + "t",
        [[*map(number, points[i]), results.status[i]] for i in found.failed[:_MOST_FAILURES]],
    )


def _ranked(found: Sensitivity) -> list[str]:
    leading = next(iter(found.measures.values()))
    return sorted(leading, key=lambda key: -abs(leading[key]))


def sensitivity_page(model: Definition, design: Design, found: Sensitivity, warnings: Sequence[str]) -> Page:
    parts = {"Ranking": sensitivity_charts(found)}
    return study_page("Sensitivity", model, sensitivity_summary(model, design, found), parts, warnings)


def sensitivity_summary(model: Definition, design: Design, found: Sensitivity) -> Summary:
    def cell(measure: str, key: str) -> str:
        low, high = found.intervals.get(measure, {}).get(key, (0, 0))
        return number(found.measures[measure][key], 3) + (
            f" ± {number((high - low) / 2, 1)}" if high - low > 1e-9 else ""
        )

    rows = [[key, *(cell(measure, key) for measure in found.measures)] for key in _ranked(found)]
    table = Table(
        ["Parameter", *(_MEASURES[each] for each in found.measures)], "c" + "n" * len(found.measures), rows
    )
    of = design.of
    what = of if of not in model.series else f"{of} at {moment(model.time, model.time.stop)}"
    facts = [
        ("Of", what),
        ("Method", design.method),
        ("Runs", f"{found.runs:,}"),
        ("Numerical error", percent(found.error)),
    ]
    return Summary(model.title, facts, [table])


def sensitivity_charts(found: Sensitivity) -> list[Chart]:
    keys = _ranked(found)[:_MOST_BARS]
    return [
        Bars(
            _MEASURES[name],
            "",
            {key: found.measures[name][key] for key in keys},
            {key: intervals[key] for key in keys},
        )
        for name, intervals in found.intervals.items()
    ]
