"""Many herds: how many are infected, and where. A line for each would show nothing."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from epizoo.aliases import Floats
from epizoo.model.definition import Definition, GroupAxis
from epizoo.model.infection import infection_of
from epizoo.report.charts import Bars, Chart, Dots, Lines
from epizoo.report.model import moment
from epizoo.report.page import Block, Gallery
from epizoo.report.run_charts import time_scale

if TYPE_CHECKING:
    from epizoo.engine.solution import Detail, Solution
    from epizoo.studies.simulation import Simulation

_MOST_MAPS, _MOST_BARS = 4, 12


def of_a_run(solution: Solution, detail: Detail, axis: GroupAxis) -> list[Block]:
    model = solution.definition
    counts = {
        name: detail.by_axis[name, axis.name]
        for name in model.compartments
        if (name, axis.name) in detail.by_axis
    }
    infected = [name for name in infection_of(model, by_value=False).infected if name in counts]
    if not infected:
        return _heads(model, axis, solution.times, list(counts.values()))
    heads, label = np.sum([counts[name] for name in infected], axis=0), " + ".join(infected)
    text = (
        f"A level of {axis.name} counts as infected while it is expected to have at least one animal in "
        f"{' or '.join(infected)}{', and then has a ring on the maps' * (axis.positions is not None)}. "
        "For the chance that it has one, use simulate."
    )
    number = _number_infected(model, axis, solution.times, (heads >= 1).sum(1))
    return [text, Gallery([number, *_where(model, axis, solution.times, heads, f"count in {label}", 1)])]


def of_a_simulation(found: Simulation) -> list[Block]:
    model, herds = found.definition, found.herds
    if herds is None:
        return []
    if herds.infected is None:
        return _heads(model, herds.axis, herds.times, list(herds.means.values()))
    text = (
        f"A level of {herds.axis.name} is infected while it has an animal in {' or '.join(found.infected)}. "
        "Their number is the mean of the runs, and the chance is the share of runs."
    )
    number = _number_infected(model, herds.axis, herds.times, herds.infected.sum(1))
    return [
        text,
        Gallery([number, *_where(model, herds.axis, herds.times, herds.infected, "chance of infection")]),
    ]


def _heads(model: Definition, axis: GroupAxis, times: Floats, counts: Sequence[Floats]) -> list[Block]:
    return [Gallery(_where(model, axis, times, np.sum(counts, axis=0), "animals"))] if counts else []


def _number_infected(model: Definition, axis: GroupAxis, times: Floats, number: Floats) -> Chart:
    title = f"Infected levels of {axis.name}"
    return Lines(title, time_scale(model.time, times), f"of {len(axis.levels):,}", {title: number})


def _where(
    model: Definition, axis: GroupAxis, times: Floats, values: Floats, label: str, ringed_from: float = np.inf
) -> list[Chart]:
    """Maps on one scale; or without positions, the levels with the most at the end."""
    if axis.positions is None:
        most = np.argsort(-values[-1], kind="stable")[:_MOST_BARS]
        bars = {axis.levels[level]: float(values[-1, level]) for level in most}
        return [Bars(f"The highest at {moment(model.time, times[-1])}", label, bars)]
    frames = np.unique(np.linspace(len(times) - 1, 0, _MOST_MAPS).round().astype(int))
    top = float(values[frames].max())
    return [
        Dots(
            f"At {moment(model.time, float(times[each]))}",
            axis.positions,
            values[each],
            label,
            top,
            ringed_from,
        )
        for each in frames
    ]
