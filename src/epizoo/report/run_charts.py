"""Which charts tell the story of a run. The choice follows from the model's structure alone."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING

import numpy as np

from epizoo.aliases import Floats
from epizoo.model.calendar import to_dates
from epizoo.model.definition import ClockAxis, Definition, Flow, GroupAxis, Timing, Transition, is_sudden
from epizoo.model.expressions import Number
from epizoo.model.infection import infection_of, law_of
from epizoo.report.charts import GREY, PALETTE, Bars, Chart, HeatMap, Lines, Scale, colours_for
from epizoo.report.model import moment

if TYPE_CHECKING:
    from epizoo.engine.solution import Detail, Solution

_DWARFED = 0.12  # a curve below this share of its chart's height gets a chart of its own as well
_MOST_BARS = 14


def time_scale(timing: Timing, times: Floats) -> Scale:
    if (dates := to_dates(timing, times)) is not None:
        return Scale("", dates)
    return Scale(f"time ({timing.unit}s)", times)


def population_charts(solution: Solution) -> list[Chart]:
    x, charts = time_scale(solution.definition.time, solution.times), list[Chart]()
    for population in solution.definition.populations:
        curves, colours = {name: solution.series.totals[name] for name in population}, colours_for(population)
        total = np.sum(list(curves.values()), axis=0)
        # The space in its label keeps the total apart from every compartment's name.
        shown = (
            {"all together": total, **curves}
            if len(curves) > 1 and np.ptp(total) > 1e-3 * total.max()
            else curves
        )
        charts.append(
            Lines(", ".join(population), x, "count", shown, colours={"all together": GREY, **colours})
        )
        charts += [
            Lines(f"{name}, on its own scale", x, "count", {name: values}, colours=colours)
            for name, values in curves.items()
            if 0 < values.max() < _DWARFED * total.max()
        ]
    return charts


def disease_flows(model: Definition) -> list[str]:
    """New cases, and then the flows that only the diseased take. Without infections, every flow.

    Left out are what befalls the habitat, and a move that the healthy make by the same law, such as maturing.
    """
    flows = [flow for flow in model.flows.values() if not is_sudden(flow)]
    if not any(flow.infects for flow in model.flows.values()):
        return [flow.name for flow in flows]
    diseased = set(infection_of(model, by_value=False).diseased)

    def law(flow: Flow) -> object:
        # Two plain numbers may be equal by chance.
        by_chance = isinstance(flow, Transition) and isinstance(flow.rate, Number)
        return flow.name if by_chance else (getattr(flow, "axis", None), bool(flow.target), law_of(flow))

    of_the_healthy = {law(flow) for flow in flows if not diseased & {*flow.sources, flow.target}}
    animals = [f for f in flows if f.sources and not model.compartments[f.sources[0]].continuous]
    cases = [f for f in flows if f.infects or (f in animals and is_new_case(f, diseased))]
    fates = [f for f in animals if set(f.sources) <= diseased and law(f) not in of_the_healthy]
    return list(dict.fromkeys(flow.name for flow in (*cases, *fates)))


def is_new_case(flow: Flow, diseased: Collection[str]) -> bool:
    return flow.target in diseased and any(source not in diseased for source in flow.sources)


def incidence_charts(solution: Solution) -> list[Chart]:
    """Each flow of the disease as its mean rate between output times, and all as counts since the start."""
    timing = solution.definition.time
    counts = {name: solution.series.flows[name] for name in disease_flows(solution.definition)}
    times = solution.times
    if times[0] > timing.start:
        times = np.insert(times, 0, timing.start)
        counts = {name: np.insert(values, 0, 0.0) for name, values in counts.items()}
    if len(times) < 2 or not counts:
        return []
    x, colours = time_scale(timing, times), colours_for(list(counts))
    rates = {name: np.maximum(np.diff(values), 0) / np.diff(times) for name, values in counts.items()}
    return [
        *(Lines(name, x, f"per {timing.unit}", {name: rates[name]}, True, colours) for name in rates),
        Lines("Since the start", x, "count", counts),
    ]


def output_charts(solution: Solution) -> list[Chart]:
    x = time_scale(solution.definition.time, solution.times)
    return [Lines(name, x, "", {name: values}) for name, values in solution.series.outputs.items()]


def group_charts(solution: Solution, detail: Detail, axis: GroupAxis) -> list[Chart]:
    model, charts = solution.definition, list[Chart]()
    x, colours = time_scale(model.time, solution.times), colours_for(axis.levels[: len(PALETTE)])
    for name, counts in _by(detail, axis.name, list(model.compartments)).items():
        if len(solution.times) == 1:
            charts.append(_level_bars(f"{name} by {axis.name}", "count", axis, counts[0]))
            continue
        curves = _largest(dict(zip(axis.levels, counts.T, strict=True)), len(PALETTE))
        shades = colours if len(axis.levels) <= len(PALETTE) else {}
        charts.append(Lines(f"{name} by {axis.name}", x, "count", curves, colours=shades))
    for name, counts in _by(detail, axis.name, disease_flows(model)).items():
        charts.append(
            _level_bars(f"{name} by {axis.name}", f"count up to {_end(solution)}", axis, counts[-1])
        )
    return charts


def _level_bars(title: str, label: str, axis: GroupAxis, counts: Floats) -> Bars:
    bars = _largest(dict(zip(axis.levels, counts, strict=True)), _MOST_BARS)
    return Bars(title, label, {level: float(count) for level, count in bars.items()})


def clock_charts(solution: Solution, detail: Detail, axis: ClockAxis) -> list[Chart]:
    """Densities, since a load's cells differ in width. Those held at the clock's end have none."""
    model, charts = solution.definition, list[Chart]()
    edges = np.unique(detail.edges[axis.name])
    widths = np.diff(detail.edges[axis.name])
    wide = widths > 0
    along = Scale(axis.name if axis.kind == "load" else f"{axis.name} ({model.time.unit}s)", edges)
    label = (
        f"count per unit of {axis.name}"
        if axis.kind == "load"
        else f"count per {model.time.unit} of {axis.name}"
    )
    for name, counts in _by(detail, axis.name, list(model.compartments)).items():
        density, title = counts[:, wide] / widths[wide], f"{name} by {axis.name}"
        if len(solution.times) > 1:
            charts.append(HeatMap(title, time_scale(model.time, solution.times), along, density, label))
        else:
            charts.append(Lines(title, along, label, {title: density[0]}, steps=True))
    colours = colours_for(disease_flows(model))
    for name, counts in _by(detail, axis.name, disease_flows(model)).items():
        # A flow at the end of this very clock has nothing to show along it.
        if getattr(model.flows[name], "axis", None) != axis.name:
            title = f"{name} by {axis.name}, up to {_end(solution)}"
            density = counts[-1, wide] / widths[wide]
            charts.append(Lines(title, along, label, {title: density}, True, {title: colours[name]}))
    return charts


def held_at_end(solution: Solution, detail: Detail, axis: ClockAxis) -> dict[str, float]:
    """By compartment, the count held at the end of the clock at the last output time, if it matters."""
    held = np.diff(detail.edges[axis.name]) == 0
    last = {name: c[-1] for name, c in _by(detail, axis.name, list(solution.definition.compartments)).items()}
    return {name: float(c[held].sum()) for name, c in last.items() if c[held].sum() > 1e-3 * c.sum()}


def _by(detail: Detail, axis: str, names: list[str]) -> dict[str, Floats]:
    """The counts along `axis` of those of `names` that have it, and that are not empty throughout."""
    found = {name: detail.by_axis.get((name, axis)) for name in names}
    return {name: counts for name, counts in found.items() if counts is not None and counts.any()}


def _largest(levels: Mapping[str, Floats], most: int) -> dict[str, Floats]:
    """At most `most` entries, in their order: the smallest levels are added up into the last."""
    if len(levels) <= most:
        return dict(levels)
    rest = set(sorted(levels, key=lambda level: -levels[level].max())[most - 1 :])
    kept = {level: values for level, values in levels.items() if level not in rest}
    return kept | {
        f"{len(rest)} others": np.sum([levels[level] for level in levels if level in rest], axis=0)
    }


def _end(solution: Solution) -> str:
    return moment(solution.definition.time, solution.times[-1])
