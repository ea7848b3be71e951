"""`epizoo.analyze`, and its result."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from epizoo.api.base import BaseResult, error_data
from epizoo.api.call import PathLike
from epizoo.api.model import ModelLike, begin
from epizoo.api.progress import progress_bar
from epizoo.errors import OK, InputError
from epizoo.files.netcdf import write_netcdf
from epizoo.files.output import write_csv
from epizoo.language import Changes, Source
from epizoo.language.changes import Cells
from epizoo.language.changes import Value as Time
from epizoo.language.ranges import Limits, every_entry, read_valid_ranges
from epizoo.report import analysis_page
from epizoo.report.charts import Chart
from epizoo.report.dataset import run_arrays
from epizoo.report.tables import Summary
from epizoo.spelling import spelt

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from epizoo.analysis.survey import Survey
    from epizoo.analysis.thresholds import Point
    from epizoo.engine.solution import Approximation
    from epizoo.report.page import Page


def analyze(
    model: ModelLike,
    *,
    vary: Mapping[str, Limits] | None = None,
    period: Time | None = None,
    set: Mapping[str, Any] | None = None,
    scenario: str | None = None,
    stop: Time | None = None,
    step: Time | None = None,
    cells: Cells | None = None,
    out: PathLike | None = None,
    progress: bool = False,
) -> AnalysisResult:
    """R0, growth rates, the hosts' fate and the equilibrium. Options not listed are those of `run`.

    Args:
        vary: One or two parameters along which to follow all this, as in `{"beta": (0.1, 0.5)}`.
        period: The time after which the model repeats, in place of the one that is derived.
    """
    source, call = begin(model, Changes(set, scenario, stop, step, cells), out)
    if len(vary or {}) > 2:
        raise InputError("analyze can vary one parameter or two; sweep takes more")
    ranges = read_valid_ranges(source, vary or {})
    source.checked_grid()
    length = None if period is None else source.constant(period, spelt("period"))
    with progress_bar(progress) as advance:
        from epizoo.analysis.survey import survey

        found = survey(source.definition, every_entry(source), ranges, length, advance)
    return call.finish(AnalysisResult(source, found))


def _value(figure: Approximation | None) -> float | None:
    return figure.value if figure else None


class AnalysisResult(BaseResult):
    """What `epizoo.analyze` returns. Rates are per unit of the model's time."""

    _source: Source

    def __init__(self, source: Source, survey: Survey) -> None:
        self._source, self._survey = source, survey
        self._analysis, self._scan = survey.analysis, survey.scan

    @property
    def R0(self) -> float | None:
        return _value(self._analysis.r0)

    @property
    def R_initial(self) -> float | None:
        """As R0, with the uninfected held as the file starts them and the infected taken away."""
        return _value(self._analysis.r_initial)

    @property
    def period(self) -> float | None:
        return self._analysis.findings.long_term.period

    @property
    def infection_persists(self) -> bool | None:
        return None if self._analysis.search_failed else self._analysis.findings.persists

    @property
    def growth_rate(self) -> float | None:
        return _value(self._analysis.growth_rate)

    @property
    def host_growth_rate(self) -> float:
        return self._analysis.host_growth_rate.value

    @property
    def about(self) -> str:
        """The disease-free state: `steady state`, `yearly cycle`, `cycle` or `initial population`."""
        return self._analysis.about

    @property
    def outcome(self) -> str:
        """The hosts' fate with the disease: `regulated`, `grows` or `dies out`."""
        return self._analysis.outcome

    @property
    def elasticities(self) -> pd.Series | None:
        import pandas as pd

        found = self._figures("value")["elasticities"]
        return None if found is None else pd.Series(found, name="elasticity of R0", dtype=float)

    @property
    def equilibrium(self) -> dict[str, Any] | None:
        """Its `totals`, those `by_group`, whether it is `stable`, and its leading `eigenvalues`."""
        steady = self._analysis.equilibrium
        return None if steady is None else self._figures("value")["equilibrium"] | {"stable": steady.stable}

    @property
    def dataset(self) -> xr.Dataset | None:
        """The equilibrium by each axis, over one period if it is a cycle, as `Result.dataset` gives a run."""
        course = self._survey.course
        return None if course is None else run_arrays(course, self.warnings).as_dataset()

    @property
    def thresholds(self) -> list[dict[str, Any]]:
        """Along the one varied parameter, each threshold's `kind`, `value` and `error`."""
        found = self._scan.thresholds if self._scan else []
        return [{"kind": each.kind, "value": each.at.value, "error": each.at.error} for each in found]

    @property
    def points(self) -> pd.DataFrame:
        """One row for each set of values of the varied parameters."""
        import pandas as pd

        return pd.json_normalize(self._points())

    @property
    def warnings(self) -> tuple[str, ...]:
        return (*self._source.warnings, *self._survey.warnings)

    def __repr__(self) -> str:
        return f"<epizoo.AnalysisResult {self._source.definition.name}: R0 {self.R0}, {self.outcome}>"

    def _figures(self, part: str) -> dict[str, Any]:
        """Every figure's `value`, or every figure's `error`."""
        found, steady = self._analysis, self._analysis.equilibrium

        def of(figures: Mapping[str, Approximation | None]) -> dict[str, Any]:
            return {key: figure and getattr(figure, part) for key, figure in figures.items()}

        rates = {"growth_rate": found.growth_rate, "host_growth_rate": found.host_growth_rate}
        return of({"R0": found.r0, "R_initial": found.r_initial, **rates}) | {
            "disease_free": of(found.disease_free),
            "elasticities": None if found.elasticities is None else of(found.elasticities),
            "equilibrium": steady and {
                "totals": of(steady.totals),
                "by_group": {
                    name: {axis: of(levels) for axis, levels in axes.items()}
                    for name, axes in steady.by_group.items()
                },
                "eigenvalues": [[getattr(each, part) for each in pair] for pair in steady.eigenvalues],
                "eigenvalue": steady.eigenvalue and [getattr(each, part) for each in steady.eigenvalue],
            },
        }  # fmt: skip

    def _points(self) -> list[dict[str, Any]]:
        def row(point: Point, keys: Sequence[str]) -> dict[str, Any]:
            rate = None if point.eigenvalue is None else [point.eigenvalue.real, point.eigenvalue.imag]
            return {
                "parameters": dict(zip(keys, point.values, strict=True)),
                "R0": point.r0,
                "growth_rate": point.growth_rate,
                "host_growth_rate": point.host_growth_rate,
                "outcome": point.outcome,
                "infection_persists": point.persists,
                "period": point.period,
                "equilibrium": point.totals
                and {"totals": point.totals, "stable": point.stable, "eigenvalue": rate},
                "status": point.failure or OK,
            }

        return (
            [row(point, [each.key for each in self._scan.ranges]) for point in self._scan.points]
            if self._scan
            else []
        )

    def _data(self) -> dict[str, Any]:
        found = self._analysis
        data = self._figures("value") | {
            "about": found.about,
            "doubling_time": self._survey.doubling_time,
            "period": self.period,
            "left_out": analysis_page.left_out(found),
            "R0_of": found.leaders and found.leaders.of_r0,
            "growth_rate_of": found.leaders and found.leaders.of_growth,
            "infection_persists": self.infection_persists,
            "outcome": found.outcome,
            "equilibrium": self.equilibrium,
            "equilibrium_search": "failed"
            if found.search_failed
            else "found"
            if found.equilibrium
            else "none",
            **error_data(found.error),
            "errors": self._figures("error"),
            "warnings": self.warnings,
        }
        return data | ({"thresholds": self.thresholds, "points": self._points()} if self._scan else {})

    def _summary(self) -> Summary:
        return analysis_page.analysis_summary(self._analysis, self._scan)

    def _charts(self) -> list[Chart]:
        return analysis_page.analysis_charts(self._analysis, self._scan)

    def _page(self) -> Page:
        return analysis_page.analysis_page(self._analysis, self._scan, self._survey.course, self.warnings)

    def _write(self, folder: Path) -> None:
        self._write_json(folder / "analysis.json")
        self._write_model(folder)
        if self._scan:
            points = self.points.drop(columns="equilibrium", errors="ignore")
            write_csv(folder / "points.csv", list(points.columns), points.itertuples(index=False))
        if (course := self._survey.course) is not None:
            write_netcdf(folder / "equilibrium.nc", run_arrays(course, self.warnings))
