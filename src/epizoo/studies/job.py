"""The work of a sweep, in batches that can be done anywhere: here, or on a worker with no shared disk."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from epizoo import engine
from epizoo.aliases import Floats
from epizoo.errors import OK, EpizooError, InputError
from epizoo.language import Source
from epizoo.model.entries import described
from epizoo.model.grid import Grid, count_cells, count_steps, memory_needed
from epizoo.spelling import spelt
from epizoo.studies.batches import Results, Subject, reason_of

_MEMORY_BUDGET = 256e6
# Cells times steps in a batch: a second or two, so that results are saved often.
_WORK_IN_A_BATCH = 3e8
_LARGEST_BATCH = 256
_FEWEST_BATCHES = 8


@dataclass(frozen=True)
class Job:
    """It holds the whole model, tables and rasters included, and can be pickled."""

    source: Source
    keys: tuple[str, ...]
    grid: Grid
    batch: int
    estimate_error: bool = True

    @classmethod
    def for_points(
        cls, source: Source, keys: tuple[str, ...], points: Floats, estimate_error: bool = True
    ) -> Job:
        """Without a step in the model, the shortest is taken that the two far corners of the points need."""
        model, grids = source.definition, []
        for corner in (
            (points.min(0), points.max(0))
            if model.time.step is None and (model.clocks or model.space)
            else ()
        ):
            try:
                grids.append(
                    engine.chosen_grid(source.changed(set=dict(zip(keys, corner, strict=True))).definition)
                )
            except EpizooError:
                continue
        grid = min(grids, key=lambda each: each.step) if grids else engine.chosen_grid(model)
        work = count_cells(model, grid) * count_steps(model, grid)
        most = min(
            _LARGEST_BATCH,
            _MEMORY_BUDGET / memory_needed(model, grid),
            _WORK_IN_A_BATCH / work,
            len(points) / _FEWEST_BATCHES,
        )
        return cls(source, keys, grid, 2 ** max(0, math.floor(math.log2(most))), estimate_error)

    @property
    def subject(self) -> Subject:
        return Subject(self.source, self.keys, self.estimate_error, self.grid)

    @property
    def names(self) -> list[str]:
        return self.source.definition.series

    def run(self, points: Floats) -> Results:
        """At most one batch of points."""
        model, entries = self.source.definition, [self.source.entries(key) for key in self.keys]
        all_valid = self.source.accepts(self.keys, points)
        status = [OK if all_valid else self._refusal(point) for point in points]
        valid = np.array([each == OK for each in status])
        final, error = np.full((len(points), len(self.names)), math.nan), np.full(len(points), math.nan)
        if not valid.any():
            return Results(final, error, status, [])
        # The batch is always full, so that it has one shape and is compiled once.
        full = np.resize(points[valid], (self.batch, len(entries)))

        def solve(grid: Grid) -> dict[str, Floats]:
            return {"series": engine.Batch(model, grid, entries).run(full)[: valid.sum()]}

        def at_the_stop(errors: Mapping[str, Floats], values: Mapping[str, Floats]) -> Floats:
            series = values["series"]
            shares = engine.relative_errors(model, errors["series"][..., -1], np.abs(series).max(-1))
            return np.where(np.isfinite(series[..., -1]), shares, 0).max(1)

        if self.estimate_error:
            found = engine.assess(
                model,
                self.grid,
                solve,
                cost=_FEWEST_BATCHES * self.batch,
                size=lambda *both: np.fmax.reduce(at_the_stop(*both)),
            )
            final[valid] = found.values["series"][..., -1]
            error[valid] = engine.judged(at_the_stop(found.errors, found.values))
        else:
            final[valid] = solve(self.grid)["series"][..., -1]
        counts = len(model.compartments) + len(model.flows)
        for index in np.flatnonzero(valid & ~np.isfinite(final[:, :counts]).all(1)):
            final[index] = error[index] = math.nan
            status[index] = engine.Batch(model, self.grid, entries).failure(points[index])
        return Results(final, error, status, [])

    def warnings(self, points: Floats, results: Results) -> list[str]:
        """The warning, if one is due, for the errors at many points."""
        errors = results.error
        if (failed := np.isinf(errors)).any():
            values = dict(zip(self.keys, points[np.argmax(failed)].tolist(), strict=True))
            where = described(values, values.values())
            cause = engine.not_converged(self.source.changed(set=values).definition, self.grid)
            return [f"at {failed.sum():,} of {len(points):,} points, the first with {where}, {cause}"]
        error = np.fmax.reduce(errors)
        advice = "" if self.grid.adaptive else f": try a shorter {spelt('step')}"
        return (
            [f"the numerical error reaches {error:.0%} at some points{advice}"]
            if error > engine.WORRYING_ERROR
            else []
        )

    def _refusal(self, point: Floats) -> str:
        try:
            self.source.changed(set=dict(zip(self.keys, point.tolist(), strict=True)))
        except InputError as error:
            return reason_of(error)
        return OK
