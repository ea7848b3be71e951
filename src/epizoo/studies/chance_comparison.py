"""Scenarios side by side with whole animals. All have the same seed, so their runs are compared in pairs."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from epizoo.aliases import Floats, Progress
from epizoo.language import Source
from epizoo.studies.cluster import Cluster
from epizoo.studies.comparison import Comparison, Course, cases_in, effects_of, in_scenario, prevalence_in
from epizoo.studies.options import Chance, Schedule, Watched
from epizoo.studies.simulation import Simulation, simulate
from epizoo.studies.statistics import margin_of_mean


def compare(
    sources: dict[str, Source],
    schedule: Schedule,
    watched: Watched,
    chance: Chance,
    cluster: Cluster,
    progress: Progress | None,
) -> Comparison[Simulation]:
    """Of each scenario the summaries are kept, and not the single runs."""
    times = {name: schedule.times_in(source) for name, source in sources.items()}
    runs, courses, margins, base = {}, {}, {}, None
    for name, source in sources.items():
        model = source.definition
        with in_scenario(name):
            found = simulate(model, times[name], chance, cluster, progress=_labelled(progress, name))
        cases = cases_in(model, found.series, watched.cases)
        prevalence = prevalence_in(model, found.series, watched.prevalence)
        base = base or (times[name], cases)
        common = min(times[name][-1], base[0][-1])
        margins[name] = margin_of_mean(_at(common, *base) - _at(common, times[name], cases))
        courses[name] = Course(times[name], cases.mean(0), prevalence.mean(0))
        runs[name] = found = replace(found, values=found.values[:0].copy())
        del prevalence  # it may be a view, which would keep all the runs alive beside the next scenario's
    effects = {
        name: replace(each, margin=margins[name]) for name, each in effects_of(courses, watched).items()
    }
    return Comparison(sources, runs, effects, watched, chance)


def _labelled(progress: Progress | None, name: str) -> Progress | None:
    return progress and (lambda stage, share: progress(f"{name}: {stage}", share))


def _at(time: float, times: Floats, values: Floats) -> Floats:
    """Each run's value, on the line between two output times."""
    place = float(np.interp(time, times, np.arange(len(times))))
    before, part = int(place), place % 1
    return (
        values[:, before] + part * (values[:, before + 1] - values[:, before]) if part else values[:, before]
    )
