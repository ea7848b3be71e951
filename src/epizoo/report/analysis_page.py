"""An analysis in plain words, tables and charts."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from epizoo.report.charts import GREY, PALETTE, Bars, Chart, Lines, Scale, Tiles, colours_for
from epizoo.report.model import length
from epizoo.report.tables import Summary, Table, number, percent

if TYPE_CHECKING:
    from epizoo.analysis.analyze import Analysis
    from epizoo.analysis.thresholds import Point, Scan
    from epizoo.engine.solution import Approximation, Solution
    from epizoo.report.page import Page

_MOST_BARS = 12
_MOST_LEVELS = 24
# A smaller relative error does not reach the four digits that are shown.
_SHOWN_ERROR = 5e-5
_REGIMES = {
    "the infection fades": "#cfe8dc",
    "regulated": PALETTE[0],
    "regulated, in cycles": PALETTE[3],
    "hosts grow": PALETTE[4],
    "hosts die out": PALETTE[1],
    "search failed": GREY,
}


def with_error(figure: Approximation | None) -> str:
    if figure is None:
        return "none"
    value = "infinite" if math.isinf(figure.value) else number(figure.value)
    return (
        f"{value} ± {number(figure.error, 1)}" if figure.error > _SHOWN_ERROR * abs(figure.value) else value
    )


def in_words(analysis: Analysis) -> list[str]:
    return [_invasion_in_words(analysis), _fate_in_words(analysis)]


def _invasion_in_words(analysis: Analysis) -> str:
    r0, rate, unit = analysis.r0, analysis.growth_rate, analysis.findings.model.time.unit
    if r0 is None:
        return "No flow is marked 'infects', so there is no R0."
    where = (
        f"the disease-free {analysis.about}"
        if analysis.about != "initial population"
        else "the initial population"
    )
    if rate is None:
        return "No infection depends on the infected, so R0 is 0."
    time = f"{number(math.log(2) / abs(rate.value), 3)} {unit}s" if rate.value else "no finite time"
    if rate.value > 0:
        return f"In {where}, a rare infection invades, and doubles in {time}."
    return f"In {where}, a rare infection fades, and halves in {time}."


def _fate_in_words(analysis: Analysis) -> str:
    rate, unit = analysis.host_growth_rate.value, analysis.findings.model.time.unit
    alone = {"regulated": "settle", "grows": "grow", "dies out": "die out"}[
        analysis.findings.disease_free.outcome
    ]
    alone += f" at a rate of {number(abs(rate), 3)} a {unit}" if rate and math.isfinite(rate) else ""
    if analysis.r0 is None:
        return f"The hosts {alone}."
    if analysis.outcome != "regulated":
        fate = "grow without bound" if analysis.outcome == "grows" else "die out"
    elif analysis.equilibrium:
        kind = "cycle" if analysis.findings.long_term.period else "equilibrium"
        stability = "a stable" if analysis.equilibrium.stable else "an unstable"
        fate = f"are regulated, with {stability} endemic {kind}"
    elif analysis.search_failed:
        fate = "stay bounded, but no equilibrium was found"
    else:
        fate = "outlast it: the infection " + ("burns out" if analysis.r0.value > 1 else "fades")
    return f"Without the disease, the hosts {alone}. With it, they {fate}."


def analysis_summary(analysis: Analysis, scan: Scan | None) -> Summary:
    model = analysis.findings.model
    invasion, fate = in_words(analysis)
    facts = [("Invasion", invasion), ("Long run", fate), *_facts(analysis)]
    tables = [
        _states_table(analysis),
        _groups_table(analysis, _MOST_LEVELS),
        _elasticity_table(analysis, 8),
        _threshold_table(scan),
    ]
    return Summary(model.title or model.name, facts, tables)


def left_out(analysis: Analysis) -> list[str]:
    """The events that the long run is without, and the imports that the disease-free state is without."""
    findings = analysis.findings
    return [*findings.long_term.one_off, *findings.long_term.ending, *findings.infection.imports]


def _facts(analysis: Analysis) -> list[tuple[str, str]]:
    findings, leaders = analysis.findings, analysis.leaders
    per, period = f" per {findings.model.time.unit}", findings.long_term.period
    of_r0, of_growth = (
        [f", in {', '.join(each)}" for each in (leaders.of_r0, leaders.of_growth)]
        if leaders and leaders.partial
        else ["", ""]
    )
    facts = [("Period", length(findings.model.time, period))] if period else []
    if len(findings.model.populations) > 1:
        facts.append(("Hosts", ", ".join(findings.hosts)))
    if names := left_out(analysis):
        facts.append(("Left out", ", ".join(names)))
    facts.append(("R0", with_error(analysis.r0) + of_r0))
    if analysis.r_initial:
        facts.append(("R as the file starts", with_error(analysis.r_initial)))
    if analysis.growth_rate:
        facts.append(("Growth rate", with_error(analysis.growth_rate) + per + of_growth))
    facts += [
        ("Hosts' own growth", with_error(analysis.host_growth_rate) + per),
        (
            "Outcome",
            analysis.outcome
            + {True: "; the infection persists", False: "; the infection fades", None: ""}[
                None if analysis.search_failed else findings.persists
            ],
        ),
    ]
    if analysis.equilibrium and analysis.equilibrium.eigenvalue:
        real, imaginary = (part.value for part in analysis.equilibrium.eigenvalue)
        facts.append(
            ("Leading eigenvalue", number(real) + (f" ± {number(imaginary)}i" if imaginary else "") + per)
        )
    return [*facts, ("Numerical error", percent(analysis.error))]


def _states_table(analysis: Analysis) -> Table:
    if analysis.equilibrium is None:
        return Table(
            ["Compartment", "Disease-free"],
            "cn",
            [[n, number(v.value)] for n, v in analysis.disease_free.items()],
        )
    totals = analysis.equilibrium.totals
    rows = [
        [n, number(v.value), with_error(totals.get(n)) if n in totals else "not settled"]
        for n, v in analysis.disease_free.items()
    ]
    return Table(
        [
            "Compartment",
            "Disease-free",
            "Mean over the cycle" if analysis.findings.long_term.period else "Equilibrium",
        ],
        "cnn",
        rows,
    )


def _groups_table(analysis: Analysis, most: int | None = None) -> Table:
    """The equilibrium by the levels of each group axis that has at most `most`."""
    by_group = analysis.equilibrium.by_group if analysis.equilibrium else {}
    places = dict.fromkeys(
        (axis, level)
        for axes in by_group.values()
        for axis, levels in axes.items()
        if most is None or len(levels) <= most
        for level in levels
    )
    rows = [
        [
            f"{axis} {level}",
            *(number(each[axis][level].value) if axis in each else "" for each in by_group.values()),
        ]
        for axis, level in places
    ]
    return Table(["At equilibrium", *by_group], "t" + "n" * len(by_group), rows)


def _ranked(analysis: Analysis) -> list[tuple[str, Approximation]]:
    found = (analysis.elasticities or {}).items()
    return sorted((item for item in found if abs(item[1].value) > 1e-5), key=lambda item: -abs(item[1].value))


def _elasticity_table(analysis: Analysis, most: int | None = None) -> Table:
    return Table(
        ["Parameter", "Elasticity of R0"], "cn", [[k, with_error(v)] for k, v in _ranked(analysis)[:most]]
    )


def _threshold_table(scan: Scan | None) -> Table:
    rows = [[each.kind, with_error(each.at)] for each in scan.thresholds] if scan else []
    return Table(["Threshold", scan.ranges[0].key if scan else ""], "tn", rows)


def analysis_charts(analysis: Analysis, scan: Scan | None) -> list[Chart]:
    """The main charts: those along the varied parameters, if there are any."""
    return scan_charts(scan) or [*elasticity_charts(analysis), *state_charts(analysis)]


def elasticity_charts(analysis: Analysis) -> list[Chart]:
    values = {key: each.value for key, each in _ranked(analysis) if "[" not in key}
    label = "% change in R0 for 1% more"
    return [Bars("Elasticities of R0", label, dict(list(values.items())[:_MOST_BARS]))] if values else []


def state_charts(analysis: Analysis) -> list[Chart]:
    totals = analysis.equilibrium.totals if analysis.equilibrium else analysis.disease_free
    title = "Equilibrium" if analysis.equilibrium else "Disease-free state"
    return [Bars(title, "count", {name: each.value for name, each in totals.items()})]


def scan_charts(scan: Scan | None) -> list[Chart]:
    if scan is None:
        return []
    if len(scan.ranges) == 2:
        return _outcome_maps(scan)
    x = Scale(scan.ranges[0].key, np.array([point.values[0] for point in scan.points]))
    marks = [(each.kind, each.at.value) for each in scan.thresholds]

    def along(values: Sequence[float | None]) -> np.ndarray:
        return np.array(values, float)

    charts: list[Chart] = []
    if any(point.r0 is not None for point in scan.points):
        charts.append(Lines("R0", x, "", {"R0": along([point.r0 for point in scan.points])}, marks=marks))
    names = list(dict.fromkeys(name for point in scan.points for name in point.totals or ()))
    for name, colour in colours_for(names).items():
        branches = {
            label: along(
                [p.totals.get(name) if p.totals and p.stable == stable else None for p in scan.points]
            )
            for label, stable in (("stable", True), ("unstable", False))
        }
        # Towards a regulation threshold, the equilibrium runs off to infinity.
        top = 12 * np.nanmedian(np.concatenate(list(branches.values())))
        curves = {
            label: np.where(v > (top or np.inf), np.nan, v)
            for label, v in branches.items()
            if np.isfinite(v).any()
        }
        colours = dict.fromkeys(curves, colour)
        charts.append(
            Lines(f"{name} at equilibrium", x, "count", curves, False, colours, ["unstable"], marks=marks)
        )
    if names:
        rates = along([point.eigenvalue.real if point.eigenvalue else None for point in scan.points])
        title = "Real part of the leading eigenvalue"
        charts.append(Lines(title, x, "", {title: rates}, marks=marks))
    return charts


def _regime(point: Point) -> str:
    if point.failure:
        return "search failed"
    if point.outcome != "regulated":
        return "hosts grow" if point.outcome == "grows" else "hosts die out"
    if point.totals is None:
        return "the infection fades"
    return "regulated" if point.stable else "regulated, in cycles"


def _outcome_maps(scan: Scan) -> list[Chart]:
    x, y = (
        Scale(each.key, np.unique([p.values[i] for p in scan.points])) for i, each in enumerate(scan.ranges)
    )
    regimes = [_regime(point) for point in scan.points]
    legend = {name: colour for name, colour in _REGIMES.items() if name in regimes}
    shape = len(x.values), len(y.values)
    charts: list[Chart] = [
        Tiles("Outcome", x, y, np.reshape([list(legend).index(r) for r in regimes], shape), legend)
    ]
    if any(point.r0 is not None for point in scan.points):
        charts.append(Tiles("R0", x, y, np.array([point.r0 for point in scan.points], float).reshape(shape)))
    return charts


def analysis_page(
    analysis: Analysis, scan: Scan | None, course: Solution | None, warnings: Sequence[str]
) -> Page:
    """`course` is the run from the equilibrium, over one period if it is a cycle."""
    from epizoo.report.diagram import flow_diagram
    from epizoo.report.page import Gallery, Page, Section
    from epizoo.report.run_charts import population_charts
    from epizoo.report.run_page import breakdowns

    model = analysis.findings.model
    cycle = population_charts(course) if course and len(course.times) > 1 else []
    sections = [
        Section("Summary", [*in_words(analysis), flow_diagram(model)]),
        Section(
            "Along " + " and ".join(each.key for each in scan.ranges) if scan else "",
            [Gallery(scan_charts(scan)), _threshold_table(scan)],
        ),
        Section("Elasticities", [Gallery(elasticity_charts(analysis)), _elasticity_table(analysis)]),
        Section("States", [_states_table(analysis), _groups_table(analysis), Gallery(cycle)]),
        *(
            Section(f"Equilibrium {each.title[0].lower()}{each.title[1:]}", each.blocks)
            for each in (breakdowns(course) if course else [])
        ),
    ]
    return Page("Analysis", model.title or model.name, model.source, _facts(analysis), warnings, sections)
