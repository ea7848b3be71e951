"""A fit in tables and charts."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from epizoo.model.definition import Definition
from epizoo.report import posterior_charts
from epizoo.report.charts import DATA, PALETTE, Bars, Chart, Lines, Scale
from epizoo.report.estimates import VERDICTS, estimates_table, profile_charts
from epizoo.report.model import moment
from epizoo.report.run_charts import time_scale
from epizoo.report.tables import Summary, Table, number, percent
from epizoo.spelling import spelt

if TYPE_CHECKING:
    from epizoo.inference.fitted import Fit
    from epizoo.report.page import Page

_MOST_PANELS = 12


def fit_summary(model: Definition, fit: Fit) -> Summary:
    placement = fit.data.placement
    placed = [*(["time"] if placement.timed else []), *placement.levels, *placement.bands]
    where = (f", by {' and '.join(placed)}" if placed else "") + (
        "" if placement.timed else f", at {moment(model.time, model.time.stop)}"
    )
    facts = [("Observations", f"{np.isfinite(fit.data.values).sum():,}{where}"), *_facts_of_the_method(fit)]
    marginals = (fit.posterior.marginals, fit.posterior.derived_marginals) if fit.posterior else (None, None)
    spreads = Table(
        ["Spread", "Estimate"], "cn", [[name, number(value)] for name, value in fit.spreads.items()]
    )
    tables = [
        estimates_table(fit.estimates, "Parameter", marginals[0]),
        estimates_table(fit.derived, "Derived", marginals[1]),
        spreads,
        *([posterior_charts.forecast_table(model, fit.posterior.forecast)] if fit.posterior else []),
    ]
    return Summary(model.title, facts, tables)


def _facts_of_the_method(fit: Fit) -> Iterator[tuple[str, str]]:
    at = ", at the medians" if fit.posterior else "" if fit.estimates else ", at the model's own values"
    error = (
        f" ± {fit.filtering.standard_error:.2g}" if fit.filtering and np.isfinite(fit.log_likelihood) else ""
    )
    if fit.filtering:
        yield (
            "Method",
            f"particle {'MCMC' if fit.posterior else 'filter'}, with {fit.filtering.particles:,} particles",
        )
    elif fit.posterior:
        yield "Method", f"NUTS; {fit.posterior.flagged.sum():,.0f} steps diverged"
    if fit.posterior:
        chains, resumed = fit.posterior.flagged, ", resumed after a break" * fit.posterior.resumed
        yield "Draws", f"{chains.size:,}, in {len(chains)} chains{resumed}"
        if fit.posterior.forecast and not len(fit.posterior.forecast.times):
            yield "Forecast", f"none: it needs a later {spelt('stop')}"
    if fit.seed is not None:
        yield "Seed", str(fit.seed)
    yield "Log-likelihood", f"{fit.log_likelihood:.2f}{error}{at}"
    if np.isfinite(fit.aic):
        yield "AIC", f"{fit.aic:.2f}"
    if fit.estimates:
        yield "Converged", "yes" if fit.converged else "no"
    yield "Numerical error", "none: the runs are exact" if fit.step is None else percent(fit.error)


def _positions(model: Definition, fit: Fit) -> dict[str, np.ndarray]:
    """Each row's position on everything by which the rows differ; a band by its middle."""
    placement = fit.data.placement
    found = {"": placement.time, **placement.levels}
    found |= {
        n: np.where(np.isfinite(b.high), (b.low + b.high) / 2, b.low) for n, b in placement.bands.items()
    }
    return {name: values for name, values in found.items() if np.ptp(values) > 0} or {"": placement.time}


def fit_charts(model: Definition, fit: Fit) -> list[Chart]:
    """Each column along time or a clock, with a panel for each level or band of what else varies."""
    positions, charts = _positions(model, fit), list[Chart]()
    along = max(
        positions, key=lambda name: (name not in fit.data.placement.levels, len(np.unique(positions[name])))
    )
    others = [name for name in positions if name != along]
    keys = np.column_stack([np.zeros(len(positions[along])), *(positions[name] for name in others)])
    for index, observed in enumerate(fit.plan.observed):
        present, trials = np.isfinite(fit.data.values[index]), fit.data.trials[index]
        with np.errstate(invalid="ignore"):
            data, expected, low, high = (each[index] / trials for each in (fit.data.values, *fit.curve[:3]))
        panels = [present & (keys == key).all(1) for key in np.unique(keys[present], axis=0)]
        fullest = sorted(range(len(panels)), key=lambda panel: -np.nansum(np.abs(data[panels[panel]])))
        for panel in sorted(fullest[:_MOST_PANELS]):
            rows = np.flatnonzero(panels[panel])
            rows = rows[np.argsort(positions[along][rows], kind="stable")]
            title = ", ".join([observed.column, *(_label(model, fit, name, rows[0]) for name in others)])
            unit = (
                f"share of {observed.trials}" if observed.trials else "new in each row" * observed.cumulative
            )
            if along in fit.data.placement.levels:
                names = [_label(model, fit, along, row) for row in rows.tolist()]
                bands = dict(zip(names, zip(low[rows], high[rows], strict=True), strict=True))
                charts.append(
                    Bars(
                        f"{title}: data, with the fit's band",
                        unit,
                        dict(zip(names, data[rows], strict=True)),
                        bands,
                    )
                )
                continue
            x = (
                Scale(along, positions[along][rows])
                if along
                else time_scale(model.time, positions[along][rows])
            )
            curves = {"fit, with its 95% band": expected[rows], "data": data[rows]}
            charts.append(
                Lines(
                    title,
                    x,
                    unit,
                    curves,
                    colours={"data": DATA},
                    dots=["data"],
                    band=(low[rows], high[rows]),
                )
            )
    return charts


def _label(model: Definition, fit: Fit, name: str, row: int) -> str:
    placement = fit.data.placement
    return placement.label(model, name, row) if name else moment(model.time, placement.time[row])


def _residual_charts(fit: Fit) -> list[Chart]:
    charts: list[Chart] = []
    for observed, residuals in zip(fit.plan.observed, fit.curve.residuals, strict=True):
        order = np.argsort(fit.data.row_numbers, kind="stable")
        rows = Scale("row of the table", fit.data.row_numbers[order])
        curves, colours = {observed.column: residuals[order]}, {observed.column: PALETTE[1]}
        usual = np.full(len(residuals), 1.96)
        charts.append(
            Lines(
                observed.column, rows, "residual", curves, False, colours, dots=curves, band=(-usual, usual)
            )
        )
    return charts


def fit_page(model: Definition, fit: Fit, warnings: Sequence[str]) -> Page:
    from epizoo.report.diagram import flow_diagram
    from epizoo.report.page import Gallery, Page, Section

    summary = fit_summary(model, fit)
    is_predictive = fit.method != "likelihood"
    band = (
        f"The band is for a new observation{', given the rows before it' * bool(fit.filtering)}, so about "
        "95% of the data should lie in it."
        if is_predictive
        else "The band is for the expected value, so the data themselves scatter more widely."
    )
    residuals = "Each is in standard deviations. About 95% should lie in the band, in no pattern."
    verdicts = posterior_charts.VERDICTS if fit.posterior else VERDICTS
    sections = [
        Section("Estimates", [verdicts * bool(fit.estimates), *summary.tables[:3]]),
        *(posterior_charts.sections(model, fit, fit.posterior) if fit.posterior else ()),
        Section("Data and fit", [band, Gallery(fit_charts(model, fit))]),
        Section("Residuals", [residuals, Gallery(_residual_charts(fit))]),
        Section("Profiles", [Gallery(profile_charts(fit.derived | fit.estimates))]),
        Section("Model", [flow_diagram(model)]),
    ]
    return Page("Fit", summary.title, model.source, summary.facts, warnings, sections)
