"""`epizoo.sweep`, and its result."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from epizoo.api.base import BaseResult, error_data
from epizoo.api.call import PathLike
from epizoo.api.model import ModelLike, begin
from epizoo.api.progress import progress_bar
from epizoo.errors import InputError
from epizoo.files.account import Account
from epizoo.files.output import JOURNAL, discard, write_csv
from epizoo.files.tables import TableOptions, read_table
from epizoo.language import Changes, Source
from epizoo.language.changes import Cells
from epizoo.language.changes import Value as Time
from epizoo.report import study_pages
from epizoo.report.charts import Chart
from epizoo.report.names import Names
from epizoo.report.simulation_tables import statistic_columns
from epizoo.report.tables import Summary
from epizoo.spelling import spelt
from epizoo.studies.options import Chance
from epizoo.studies.points import grid_points, table_points

if TYPE_CHECKING:
    import pandas as pd

    from epizoo.report.page import Page
    from epizoo.studies.sweep import Scatter, Sweep


def sweep(
    model: ModelLike,
    *,
    vary: Mapping[str, Any] | None = None,
    points: str | Path | pd.DataFrame | None = None,
    out: PathLike | None = None,
    journal: PathLike | None = None,
    restart: bool = False,
    runs: int | None = None,
    seed: int | None = None,
    method: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    columns: Mapping[str, str] | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    set: Mapping[str, Any] | None = None,
    scenario: str | None = None,
    stop: Time | None = None,
    step: Time | None = None,
    cells: Cells | None = None,
    error: bool = True,
    progress: bool = False,
) -> SweepResult:
    """Run the model at many points. Options not listed are those of `run` and, for a table, of `fit`.

    Args:
        vary: A grid. Each parameter has a tuple `(low, high, count)`, or a list or an array of its values.
        points: In place of a grid, a table with a column for each parameter.
        out: A folder in which to save the results as they come. The same call then resumes.
        journal: The file that keeps them as they come, in place of `sweep.journal` in `out`.
        restart: Begin again, and do not resume.
        runs: Make so many runs with whole animals at each point, as `simulate` does with `seed` and `method`.
        workers: Start a local Dask cluster of so many processes.
        scheduler: Use the Dask cluster at this address.
    """
    source, call = begin(model, Changes(set, scenario, stop, step, cells), out)
    options = TableOptions.read(columns=columns, decimal=decimal, sheet=sheet, encoding=encoding)
    if vary and points is None:
        wanted = grid_points(source, vary)
    elif points is not None and not vary:
        wanted = table_points(source, read_table(points, options), options.columns)
    else:
        grid = spelt("vary", {"beta": (0.1, 0.5, 9)})
        raise InputError(f"a sweep needs either a grid, as in {grid}, or {spelt('points')}, and not both")
    chance = Chance.if_asked(runs, seed, method)
    if not chance:
        source.checked_grid()
    kept_in = Path(journal) if journal else call.out and call.out / JOURNAL
    with progress_bar(progress) as advance:
        from epizoo.studies.cluster import Cluster

        cluster = Cluster(workers, scheduler)
        if kept_in and restart:
            discard(kept_in)
        if chance:
            from epizoo.studies.chance_sweep import resumed, sweep_with_chance

            chance = resumed(chance, kept_in) if seed is None else chance
            found = sweep_with_chance(source, wanted, chance, cluster, journal=kept_in, progress=advance)
        else:
            from epizoo.studies.job import Job
            from epizoo.studies.sweep import sweep_model

            job = Job.for_points(source, wanted.keys, wanted.values, error)
            found = sweep_model(job, wanted, cluster, journal=kept_in, progress=advance)
    return call.finish(SweepResult(source, found))


class SweepResult(BaseResult):
    """What `epizoo.sweep` returns."""

    _source: Source

    def __init__(self, source: Source, found: Sweep) -> None:
        self._source, self._found = source, found
        self._keys, self._points, self._results = found.points.keys, found.points.values, found.results

    @property
    def points(self) -> pd.DataFrame:
        """One row for each point: its values, every series at the stop, its `error` and its `status`.

        With `runs` the series are means, and their spreads, the fade-out and the `bias` replace the error.
        """
        import pandas as pd

        return pd.DataFrame(self._columns())

    @property
    def warnings(self) -> tuple[str, ...]:
        read = (warning for account in self._own_accounts() for warning in account.warnings)
        return (*self._source.warnings, *read, *self._found.warnings)

    def __repr__(self) -> str:
        return f"<epizoo.SweepResult {self._source.definition.name}: {len(self._points)} points>"

    def _columns(self) -> dict[str, Any]:
        model, results = self._source.definition, self._results
        names = Names(model, self._keys)
        values = dict(zip(self._keys, self._points.T, strict=True)) | dict(
            zip(model.series, results.final.T, strict=True)
        )
        errors = np.where(np.isinf(results.error), np.nan, results.error)
        if scatter := self._found.scatter:
            values |= statistic_columns(names, scatter.spreads, scatter.fade_out, means=False)
            values |= {names.claim("method"): scatter.methods, names.claim("step"): scatter.steps}
        return values | {
            names.claim("bias" if scatter else "error"): errors,
            names.claim("status"): results.status,
        }

    def _data(self) -> dict[str, Any]:
        series, scatter = self._source.definition.series, self._found.scatter
        points = [
            {
                "parameters": dict(zip(self._keys, point, strict=True)),
                "final": dict(zip(series, final, strict=True)),
                **(_scatter_data(scatter, row, error) if scatter else error_data(error)),
                "status": status,
            }
            for row, (point, final, error, status) in enumerate(
                zip(self._points, *self._results[:3], strict=True)
            )
        ]
        chance = {"runs": scatter.chance.runs, "seed": scatter.chance.seed} if scatter else {}
        return {**chance, "points": points, "resumed": self._found.resumed, "warnings": self.warnings}

    def _own_accounts(self) -> list[Account]:
        return [self._found.points.account] if self._found.points.account else []

    def _summary(self) -> Summary:
        return study_pages.sweep_summary(self._source.definition, self._found)

    def _charts(self) -> list[Chart]:
        return study_pages.sweep_charts(self._source.definition, self._found)

    def _page(self) -> Page:
        return study_pages.sweep_page(self._source.definition, self._found, self.warnings)

    def _write(self, folder: Path) -> None:
        self._write_model(folder)
        columns = self._columns()
        write_csv(folder / "sweep.csv", list(columns), zip(*columns.values(), strict=True))


def _scatter_data(scatter: Scatter, row: int, bias: float) -> dict[str, Any]:
    spreads, fade_out = scatter.spreads.items(), scatter.fade_out
    return {
        **{
            key: {name: getattr(each, key)[row] for name, each in spreads}
            for key in ("sd", "median", "low", "high")
        },
        "fade_out": {key: each[row] for key, each in fade_out._asdict().items()} if fade_out else None,
        "method": scatter.methods[row],
        "step": scatter.steps[row],
        "bias": bias,
    }
