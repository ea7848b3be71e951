"""`epizoo.sensitivity`, and its result."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from epizoo.api.analysis import entries_of
from epizoo.api.base import BaseResult
from epizoo.api.model import ModelLike, source_of
from epizoo.api.prepare import Time, check_series, checked_grid, warn
from epizoo.api.progress import progress_bar
from epizoo.api.sweeps import too_coarse
from epizoo.errors import InputError
from epizoo.files.output import write_csv
from epizoo.language import Source
from epizoo.language.ranges import Limits, read_ranges
from epizoo.report import study_pages
from epizoo.report.charts import Chart
from epizoo.report.tables import Summary

if TYPE_CHECKING:
    import pandas as pd

    from epizoo.report.page import Page
    from epizoo.studies.sensitivity import Sensitivity


def sensitivity(
    model: ModelLike,
    *,
    of: str,
    vary: Mapping[str, Limits] | None = None,
    method: str = "sobol",
    samples: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    set: Mapping[str, Any] | None = None,
    scenario: str | None = None,
    stop: Time | None = None,
    step: Time | None = None,
    cells: Sequence[int] | None = None,
    progress: bool = False,
) -> SensitivityResult:
    """Rank parameters by their effect on one result. Options not listed are those of `sweep`.

    Args:
        of: A series, which is taken at the stop, or `"R0"`.
        vary: Each parameter's range, as in `{"beta": (0.1, 0.5)}`. The local method reads only the names,
            and without them takes every parameter.
        method: `"sobol"`, `"morris"` or `"local"`.
        samples: Sobol's base sample, or Morris's trajectories.
    """
    base = source_of(model)
    source = base.changed(set=set, scenario=scenario, stop=stop, step=step, cells=cells)
    result = run_sensitivity(source, vary or {}, of, method, samples, seed, (workers, scheduler), progress)
    warn(result.warnings, said=base.warnings)
    return result


def run_sensitivity(
    source: Source,
    vary: Mapping[str, Limits],
    of: str,
    method: str,
    samples: int | None,
    seed: int,
    cluster: tuple[int | None, str | None],
    progress: bool,
) -> SensitivityResult:
    model, ranges = source.definition, read_ranges(source, vary)
    check_series("--of", of, [*model.series, *["R0"] * any(flow.infects for flow in model.flows.values())])
    if method not in ("sobol", "morris", "local"):
        raise InputError(f"--method must be sobol, morris or local, not {method!r}")
    entries = {each.key: each.entry for each in ranges} or (entries_of(source) if method == "local" else {})
    if not entries:
        raise InputError("name the parameters to vary, each with --vary NAME=LO:HI")
    if seed < 0:
        raise InputError(f"--seed cannot be negative, but is {seed}")
    checked_grid(source)
    with progress_bar(progress) as advance:
        from epizoo.studies import sensitivity as studies
        from epizoo.studies.cluster import Cluster

        if method == "local":
            found = studies.local_sensitivity(model, entries, of)
        else:
            found = studies.global_sensitivity(
                source, ranges, of, method, samples, seed, Cluster(*cluster), advance
            )
    return SensitivityResult(source, of, method, found)


class SensitivityResult(BaseResult):
    """What `epizoo.sensitivity` returns."""

    _source: Source

    def __init__(self, source: Source, of: str, method: str, found: Sensitivity) -> None:
        self._source, self._of, self._method, self._found = source, of, method, found

    @property
    def indices(self) -> pd.DataFrame:
        """One row for each parameter, the most important first: each measure with its interval."""
        import pandas as pd

        columns = dict(self._found.measures)
        for name, intervals in self._found.intervals.items():
            columns |= {
                f"{name}_{end}": {key: ends[i] for key, ends in intervals.items()}
                for i, end in enumerate(("low", "high"))
            }
        return (
            pd.DataFrame(columns)
            .rename_axis("parameter")
            .sort_values(next(iter(columns)), key=abs, ascending=False)
        )

    @property
    def warnings(self) -> tuple[str, ...]:
        return (*self._source.warnings, *self._found.warnings, *too_coarse(self._found.error))

    def __repr__(self) -> str:
        return f"<epizoo.SensitivityResult {self._source.definition.name}: {self._method} of {self._of}>"

    def _data(self) -> dict[str, Any]:
        found = self._found
        intervals = {f"{name}_intervals": each for name, each in found.intervals.items()}
        about = {"of": self._of, "method": self._method, "runs": found.runs, "error": found.error}
        return {**found.measures, **intervals, **about, "warnings": self.warnings}

    def _summary(self) -> Summary:
        return study_pages.sensitivity_summary(self._source.definition, self._of, self._method, self._found)

    def _charts(self) -> list[Chart]:
        return study_pages.sensitivity_charts(self._found)

    def _page(self) -> Page:
        parts = {"Ranking": self._charts()}
        return study_pages.study_page(
            "Sensitivity", self._source.definition, self._summary(), parts, self.warnings
        )

    def _write(self, folder: Path) -> None:
        self._write_json(folder / "sensitivity.json")
        self._write_model(folder)
        table = self.indices.reset_index()
        write_csv(folder / "sensitivity.csv", list(table.columns), table.itertuples(index=False))
