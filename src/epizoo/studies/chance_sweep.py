"""A sweep with whole animals. Each point is a simulation up to the stop, and all have the same seed."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from epizoo.aliases import Floats, Progress
from epizoo.errors import OK, EpizooError
from epizoo.language import Source
from epizoo.model.entries import described
from epizoo.model.times import output_times
from epizoo.studies.batches import Results, Subject, reason_of
from epizoo.studies.cluster import Cluster
from epizoo.studies.journal import seed_in
from epizoo.studies.options import Chance
from epizoo.studies.points import Points
from epizoo.studies.simulation import check_memory, simulate
from epizoo.studies.statistics import Spread, wilson
from epizoo.studies.sweep import Scatter, Sweep, sweep_model

# After the spreads in a row of results: the share that faded out, 1 for the method `steps`, and the step.
_OTHERS = ("fade_out", "steps", "step")


@dataclass(frozen=True)
class ChanceJob:
    """It can be pickled. The `error` of its results is the bias of their steps."""

    source: Source
    keys: tuple[str, ...]
    chance: Chance
    threads: int | None
    batch: int = 1

    @property
    def subject(self) -> Subject:
        return Subject(self.source, self.keys, chance=self.chance)

    @property
    def names(self) -> list[str]:
        series = self.source.definition.series
        return [*(f"{statistic} {name}" for statistic in Spread._fields for name in series), *_OTHERS]

    def run(self, points: Floats) -> Results:
        results = Results(
            np.full((len(points), len(self.names)), math.nan), np.full(len(points), math.nan), [], []
        )
        for row, point in enumerate(points.tolist()):
            try:
                model = self.source.changed(set=dict(zip(self.keys, point, strict=True))).definition
                # With the usual time before the stop, from which `new` counts.
                found = simulate(
                    model, output_times(model)[-2:], self.chance, Cluster(), threads=self.threads
                )
            except EpizooError as error:
                reason = reason_of(error).removeprefix(f"{self.source.definition.name}: ")
                results.status.append(reason.replace("\n  help:", ";"))
                continue
            faded, scheme = found.fade_out.share[-1] if found.fade_out else math.nan, found.scheme
            results.final[row] = [
                *np.ravel([each[-1] for each in found.spread]),
                faded,
                scheme.method == "steps",
                scheme.step or math.nan,
            ]
            results.error[row] = math.nan if found.bias is None else found.bias
            results.status.append(OK)
            # Warnings that differ in their numbers alone are of one kind.
            if remarks := {re.sub(r"\b\d[\d.,e+-]*", "", text): text for text in found.warnings}:
                results.remarks.append((described(self.keys, point), remarks))
        return results

    def warnings(self, points: Floats, results: Results) -> list[str]:
        kinds: dict[str, list[str]] = {}
        for where, remarks in sorted(results.remarks, key=lambda each: each[0]):
            for kind, text in remarks.items():
                kinds.setdefault(kind, []).append(f"{where}: {text}")
        return [f"at {len(each):,} of {len(points):,} points, such as {each[0]}" for each in kinds.values()]


def resumed(chance: Chance, journal: Path | None) -> Chance:
    """In place of a seed that was drawn, that with which the journal was begun."""
    seed = seed_in(journal) if journal else None
    return chance if seed is None else replace(chance, seed=seed)


def sweep_with_chance(
    source: Source,
    points: Points,
    chance: Chance,
    cluster: Cluster,
    *,
    journal: Path | None,
    progress: Progress | None,
) -> Sweep:
    """Its results are the means. Here the cores share the runs of a point; on a cluster, the points."""
    series = source.definition.series
    check_memory(source.definition, 2, chance.runs)
    job = ChanceJob(source, points.keys, chance, 1 if cluster.is_elsewhere else None)
    found = sweep_model(job, points, cluster, journal=journal, progress=progress)
    statistics, others = np.split(found.results.final, [-len(_OTHERS)], axis=1)
    by_series = statistics.reshape(len(statistics), -1, len(series)).T
    faded, in_steps, step = others.T
    scatter = Scatter(
        chance=chance,
        spreads={name: Spread(*each) for name, each in zip(series, by_series, strict=True)},
        fade_out=None if np.isnan(faded).all() else wilson(faded, chance.runs),
        methods=[None if math.isnan(each) else "steps" if each else "exact" for each in in_steps],
        steps=step,
    )
    return replace(found, results=found.results._replace(final=by_series[:, 0].T), scatter=scatter)
