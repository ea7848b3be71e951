"""A model at many points, saved as they come."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from epizoo.aliases import Floats, Progress
from epizoo.errors import OK, ComputationError
from epizoo.studies.batches import ModelWork, Results, Work
from epizoo.studies.cluster import Cluster
from epizoo.studies.journal import Journal
from epizoo.studies.options import Chance
from epizoo.studies.points import Points
from epizoo.studies.statistics import Share, Spread


@dataclass(frozen=True)
class Scatter:
    """What a sweep with whole animals finds besides its means. All is by point, and at the stop."""

    chance: Chance
    spreads: dict[str, Spread]
    fade_out: Share | None
    methods: list[str | None]
    steps: Floats


@dataclass(frozen=True)
class Sweep:
    """`resumed` counts the points that the journal had. `notes` are warnings about them or the grid."""

    points: Points
    results: Results
    resumed: int
    notes: tuple[str, ...]
    scatter: Scatter | None = None

    @property
    def failed(self) -> list[int]:
        """The rows of the points that have no result."""
        return [row for row, status in enumerate(self.results.status) if status != OK]

    @property
    def error(self) -> float:
        """The largest estimated error at any point."""
        return float(np.fmax.reduce(self.results.error))

    @property
    def warnings(self) -> tuple[str, ...]:
        failed, status = self.failed, self.results.status
        notes = [
            f"{len(failed)} of {len(status)} points failed, the first because {status[i]}" for i in failed[:1]
        ]
        return (*self.notes, *notes)


def sweep_model(
    job: ModelWork,
    points: Points,
    cluster: Cluster,
    *,
    journal: Path | None,
    progress: Progress | None,
) -> Sweep:
    """Every series at the stop, at each point. Some points may fail, but not all."""
    kept = Journal(journal, job, points.values) if journal else None
    results, resumed = sweep(job, points.values, cluster, kept, progress)
    if OK not in results.status:
        raise ComputationError(
            f"{job.subject.source.definition.name}: every point failed, the first because {results.status[0]}"
        )
    notes = *(kept.warnings if kept else ()), *job.warnings(points.values, results)
    return Sweep(points, results, resumed, notes)


def sweep(
    work: Work,
    points: Floats,
    cluster: Cluster,
    journal: Journal | None = None,
    progress: Progress | None = None,
) -> tuple[Results, int]:
    """The results at every point, and how many of them the journal already had."""
    results = Results(
        np.full((len(points), len(work.names)), math.nan),
        np.full(len(points), math.nan),
        [""] * len(points),
        [],
    )
    done = np.zeros(len(points), bool)

    def take(first: int, batch: Results) -> None:
        rows = slice(first, first + len(batch.status))
        results.final[rows], results.error[rows], results.status[rows], done[rows] = *batch[:3], True
        results.remarks.extend(batch.remarks)

    for first, batch in journal.finished() if journal else ():
        take(first, batch)
    resumed = count = int(done.sum())
    batches = ((rows.start, points[rows]) for rows in _left_to_do(done, work.batch))
    with closing(cluster.map(work, batches)) as finished:
        for first, batch in finished:
            take(first, batch)
            if journal:
                journal.record(first, batch)
            count += len(batch.status)
            if progress:
                progress(f"{len(points):,} points", count / len(points))
    return results, resumed


def _left_to_do(done: NDArray[np.bool_], size: int) -> Iterator[slice]:
    """Each stretch of points not yet done, in batches. Those done may have come in batches of any size."""
    edges = np.flatnonzero(np.diff(done, prepend=True, append=True))
    for begin, end in edges.reshape(-1, 2).tolist():
        yield from (slice(first, min(first + size, end)) for first in range(begin, end, size))
