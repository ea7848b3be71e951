"""Scenarios side by side with whole animals. All have the same seed, so their runs are compared in pairs."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from epizoo.aliases import Floats, Progress
from epizoo.files.draws import Draws
from epizoo.language import Source
from epizoo.studies.cluster import Cluster
from epizoo.studies.comparison import (
    Comparison,
    Course,
    averted_in_pairs,
    course_of,
    effects_of,
    in_scenario,
    labelled,
)
from epizoo.studies.drawn import drawn_for
from epizoo.studies.options import Chance, Schedule, Watched
from epizoo.studies.simulation import Simulation, shared_out, simulate
from epizoo.studies.statistics import margin_of_mean, spread_of

# A draw has about so many runs, until there are so many draws. Its mean then holds little of their chance.
_RUNS_OF_A_DRAW, _MOST_DRAWS = 10, 200


def compare(
    sources: dict[str, Source],
    schedule: Schedule,
    watched: Watched,
    chance: Chance,
    cluster: Cluster,
    progress: Progress | None,
    draws: Draws | None = None,
) -> Comparison[Simulation]:
    """Of each scenario the summaries are kept, and not the single runs."""
    times = {name: schedule.times_in(source) for name, source in sources.items()}
    runs, courses, averted, base, count = {}, {}, {}, None, 0
    for name, source in sources.items():
        model = source.definition
        drawn = draws and drawn_for(source, draws, min(math.ceil(chance.runs / _RUNS_OF_A_DRAW), _MOST_DRAWS))
        with in_scenario(name):
            found = simulate(
                model, times[name], chance, cluster, drawn=drawn, progress=labelled(progress, name)
            )
        course, count = (
            course_of(model, times[name], found.series, watched),
            len(drawn.points) if drawn else 0,
        )
        base = base or course._replace(prevalence=np.zeros(0))
        averted[name] = averted_in_pairs(base, course)
        courses[name] = Course(times[name], course.cases.mean(0), course.prevalence.mean(0))
        runs[name] = found = replace(found, values=found.values[:0].copy())
        del course  # it may hold a view, which would keep all the runs alive beside the next scenario's
    effects = {
        name: replace(each, interval=_interval(averted[name], count))
        for name, each in effects_of(courses, watched).items()
    }
    return Comparison(sources, runs, effects, watched, chance, count)


def _interval(averted: Floats, draws: int) -> tuple[float, float]:
    """For the mean over chance: from the runs' own scatter, or with `draws` that of each draw's mean."""
    if draws < 2:
        mean, margin = float(averted.mean()), margin_of_mean(averted)
        return mean - margin, mean + margin
    means = spread_of(np.array([averted[each].mean() for each in shared_out(len(averted), draws)]))
    return float(means.low), float(means.high)
