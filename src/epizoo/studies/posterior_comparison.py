"""Scenarios side by side on a fit's draws. All take the same ones, so they are compared draw by draw."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from epizoo import engine
from epizoo.aliases import Floats, Progress
from epizoo.engine.solution import Solution
from epizoo.errors import ComputationError
from epizoo.files.draws import Draws
from epizoo.model.grid import count_cells
from epizoo.studies.comparison import (
    Comparison,
    Course,
    averted_in_pairs,
    course_of,
    effects_of,
    in_scenario,
    labelled,
)
from epizoo.studies.drawn import Drawn, drawn_for
from epizoo.studies.statistics import spread_of

# With fewer, the ends of an interval are unsure. The second serves above so many cells times steps.
_DRAWS, _DRAWS_IF_COSTLY, _COSTLY = 1000, 200, 3e7
_DRAWS_IN_A_BATCH = 50


def on_draws(central: Comparison[Solution], draws: Draws, progress: Progress | None) -> Comparison[Solution]:
    """`central` is at the medians. Each scenario keeps the grid that it had there."""
    work = max(count_cells(run.definition, run.grid) * run.steps for run in central.runs.values())
    most, medians, added, base = _DRAWS_IF_COSTLY if work > _COSTLY else _DRAWS, {}, {}, None
    for name, run in central.runs.items():
        drawn = drawn_for(central.sources[name], draws, most)
        with in_scenario(name):
            series = _series(run, drawn, labelled(progress, name))
        course = course_of(run.definition, run.times, series, central.watched)
        base = base or course
        averted, *spreads = map(spread_of, (averted_in_pairs(base, course), course.cases, course.prevalence))
        medians[name], added[name] = Course(run.times, *(each.median for each in spreads)), (averted, spreads)
    effects = effects_of(medians, central.watched)
    for name, (averted, spreads) in added.items():
        interval, bands = (
            (float(averted.low), float(averted.high)),
            tuple((each.low, each.high) for each in spreads),
        )
        effects[name] = replace(effects[name], averted=float(averted.median), interval=interval, bands=bands)
    return replace(central, effects=effects, draws=min(most, len(draws.values)))


def _series(run: Solution, drawn: Drawn, progress: Progress) -> dict[str, Floats]:
    """Each by draw and time."""
    batch, found = engine.Batch(run.definition, run.grid, drawn.entries, run.times), []
    for first in range(0, len(drawn.points), _DRAWS_IN_A_BATCH):
        progress(f"{len(drawn.points):,} draws", first / len(drawn.points))
        points = drawn.points[first : first + _DRAWS_IN_A_BATCH]
        # Filled up, since a batch of another size would be compiled again.
        values = batch.run(points[np.arange(_DRAWS_IN_A_BATCH) % len(points)])[: len(points)]
        for point in points[np.isnan(values[:, : len(run.definition.compartments)]).any((1, 2))][:1]:
            raise ComputationError(f"at one of the fit's draws, {batch.failure(point)}")
        found.append(values)
    return dict(zip(batch.names, np.concatenate(found).swapaxes(0, 1), strict=True))
