"""The result of a run, and what it shares with every result by output time."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from epizoo.aliases import Floats
from epizoo.api.base import BaseResult
from epizoo.files.netcdf import write_netcdf
from epizoo.files.output import write_csv
from epizoo.language import Source
from epizoo.model.calendar import to_dates
from epizoo.model.grid import count_cells
from epizoo.report.charts import Chart
from epizoo.report.dataset import run_arrays
from epizoo.report.names import Names
from epizoo.report.run_charts import output_charts, population_charts
from epizoo.report.run_tables import run_summary
from epizoo.report.tables import Summary

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from epizoo.engine.solution import Solution
    from epizoo.report.page import Page


class OverTime(BaseResult):
    """A result with a row for each output time."""

    _source: Source

    def __init__(self, source: Source, times: Floats, warnings: tuple[str, ...]) -> None:
        self._source, self._times, self._warnings = source, times, warnings

    @property
    def time(self) -> Floats:
        """The output times, as values of `t`."""
        return np.array(self._times)

    @property
    def warnings(self) -> tuple[str, ...]:
        """All that deserves a look, about the model and about this run of it."""
        return tuple(dict.fromkeys([*self._source.warnings, *self._warnings]))

    def _frame(self, columns: Mapping[str, Any]) -> pd.DataFrame:
        import pandas as pd

        index = pd.Index(self.time, name=Names(self._source.definition).time)
        return pd.DataFrame(dict(columns), index=index, copy=True)

    def _dates(self) -> NDArray[np.datetime64] | None:
        return to_dates(self._source.definition.time, self._times)

    def _iso_dates(self) -> list[str] | None:
        """The dates as text, with the time of day only if some output time needs it."""
        dates = self._dates()
        if dates is None:
            return None
        days = dates.astype("datetime64[D]")
        return [str(date) for date in (days if (days == dates).all() else dates)]

    def _dated_frame(self, columns: Mapping[str, Any]) -> pd.DataFrame:
        dates = self._dates()
        return self._frame(
            {**({} if dates is None else {Names(self._source.definition).date: dates}), **columns}
        )

    def _write_by_time(self, path: Path, series: Mapping[str, Any]) -> None:
        names, dates = Names(self._source.definition), self._iso_dates()
        columns = {names.time: self.time, **({names.date: dates} if dates else {}), **series}
        write_csv(path, list(columns), zip(*columns.values(), strict=True))


class Result(OverTime):
    """What `epizoo.run` returns. Each table is a fresh copy, with one row for each output time."""

    def __init__(self, source: Source, solution: Solution) -> None:
        super().__init__(source, solution.times, solution.warnings)
        self._solution = solution

    @property
    def totals(self) -> pd.DataFrame:
        """The count in each compartment."""
        return self._frame(self._solution.series.totals)

    @property
    def flows(self) -> pd.DataFrame:
        """The count of each flow since the start."""
        return self._frame(self._solution.series.flows)

    @property
    def outputs(self) -> pd.DataFrame:
        """The value of each of the model's outputs."""
        return self._frame(self._solution.series.outputs)

    @property
    def series(self) -> pd.DataFrame:
        """Totals, flows and outputs together, after the date if the model has dates: `series.csv`."""
        return self._dated_frame(self._solution.series.merged())

    @property
    def dataset(self) -> xr.Dataset:
        """The series, each compartment and flow by each of its axes, and the final state: `result.nc`."""
        return run_arrays(self._solution, self.warnings).as_dataset()

    @property
    def error(self) -> float | None:
        """The largest estimated error of any series, relative to its largest value, if `converged`."""
        return float(self._solution.error.largest) if self._solution.error and self.converged else None

    @property
    def converged(self) -> bool | None:
        """Whether finer grids near a limit, so that the error can be stated; None if not estimated."""
        return self._solution.error.converged if self._solution.error else None

    def __repr__(self) -> str:
        summary = self._summary()
        facts = "; ".join(f"{label.lower()} {value}" for label, value in summary.facts)
        return f"<epizoo.Result {self._solution.definition.name}: {facts}>"

    def _data(self) -> dict[str, Any]:
        solution = self._solution
        return {
            "time": solution.times,
            "dates": self._iso_dates(),
            "totals": solution.series.totals,
            "flows": solution.series.flows,
            "outputs": solution.series.outputs,
            "error": self.error,
            "converged": self.converged,
            "method": solution.grid.method,
            "cells": count_cells(solution.definition, solution.grid),
            "steps": solution.steps,
            "step": solution.step,
            "seconds": {"compile": solution.compile_seconds, "solve": solution.solve_seconds},
            "warnings": self.warnings,
        }

    def _summary(self) -> Summary:
        return run_summary(self._solution)

    def _charts(self) -> list[Chart]:
        return [*population_charts(self._solution), *output_charts(self._solution)]

    def _page(self) -> Page:
        from epizoo.report.run_page import run_page

        return run_page(self._source, self._solution, self.warnings)

    def _write(self, folder: Path) -> None:
        self._write_by_time(folder / "series.csv", self._solution.series.merged())
        write_netcdf(folder / "result.nc", run_arrays(self._solution, self.warnings))
        self._write_model(folder)
