"""`epizoo.compare`, and its result."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from epizoo.api.base import BaseResult
from epizoo.api.model import ModelLike, simulate, source_of
from epizoo.api.prepare import Time, check_series, warn
from epizoo.api.result import Result
from epizoo.errors import ComputationError, InputError
from epizoo.files.output import write_csv
from epizoo.language import Source
from epizoo.report import study_pages
from epizoo.report.charts import Chart
from epizoo.report.tables import Summary

if TYPE_CHECKING:
    import pandas as pd

    from epizoo.report.page import Page


def compare(
    model: ModelLike,
    *,
    scenarios: Sequence[str] | None = None,
    cases: str | None = None,
    prevalence: str | None = None,
    below: float = 0.01,
    set: Mapping[str, Any] | None = None,
    stop: Time | None = None,
    step: Time | None = None,
    cells: Sequence[int] | None = None,
    times: Iterable[Time] | None = None,
    every: Time | None = None,
    tol: float | None = None,
    error: bool = True,
    progress: bool = False,
) -> ComparisonResult:
    """Run the base and its scenarios. `set` changes the base; options not listed are those of `Model.run`.

    Args:
        scenarios: Those to run; by default, all.
        cases: The series that counts cases; by default, the flows that infect.
        prevalence: The series to watch; by default, the output `prevalence` or the share of hosts infected.
        below: The level under which it should fall.
    """
    source = source_of(model)
    runs = {
        "times": times
        if times is None or isinstance(times, str) or not isinstance(times, Iterable)
        else list(times),
        "every": every,
        "tol": tol,
        "error": error,
        "progress": progress,
    }
    numerics = {"stop": stop, "step": step, "cells": cells}
    result = run_comparison(source.changed(set=set), scenarios, numerics, runs, (cases, prevalence, below))
    warn(result.warnings, said=source.warnings)
    return result


def run_comparison(
    source: Source,
    scenarios: Sequence[str] | None,
    numerics: Mapping[str, Any],
    run_options: Mapping[str, Any],
    watched: tuple[str | None, str | None, float],
) -> ComparisonResult:
    names = [scenarios] if isinstance(scenarios, str) else list(scenarios or source.scenarios)
    if not names:
        raise InputError(
            f"{source.definition.name} has no scenarios to compare\n  help: add some under 'scenarios'"
        )
    check_series("--cases", watched[0], source.definition.series)
    check_series("--prevalence", watched[1], source.definition.series)
    base = "base"
    while base in names:
        base += "_"
    sources = {base: source.changed(**numerics)} | {
        name: source.changed(scenario=name, **numerics) for name in names
    }
    runs = {}
    for name, each in sources.items():
        try:
            runs[name] = simulate(each, detail=False, **run_options)
        except ComputationError as error:
            raise ComputationError(f"in the scenario '{name}': {error}") from None
    return ComparisonResult(sources[base], runs, *watched)


class ComparisonResult(BaseResult):
    """What `epizoo.compare` returns."""

    _source: Source

    def __init__(
        self, source: Source, runs: dict[str, Result], cases: str | None, prevalence: str | None, level: float
    ) -> None:
        from epizoo.studies.comparison import effects

        self._source, self._runs, self._cases, self._level = source, runs, cases, level
        self._solutions = {name: run._solution for name, run in runs.items()}
        self._effects = effects(self._solutions, cases, prevalence, level)

    @property
    def summary(self) -> pd.DataFrame:
        """Each scenario's `cases`, those `averted`, its final `prevalence`, and when that stays `below`."""
        import pandas as pd

        return pd.DataFrame.from_dict(self._figures(), orient="index", dtype=float).rename_axis("scenario")

    @property
    def series(self) -> pd.DataFrame:
        """Every series, by scenario and time."""
        import pandas as pd

        return pd.concat({name: run.series for name, run in self._runs.items()}, names=["scenario"])

    @property
    def warnings(self) -> tuple[str, ...]:
        own = (
            f"{name}: {text}"
            for name, run in self._runs.items()
            for text in run.warnings
            if text not in self._source.warnings
        )
        return (*self._source.warnings, *own)

    def __repr__(self) -> str:
        return f"<epizoo.ComparisonResult {self._source.definition.name}: {', '.join(self._runs)}>"

    def _figures(self) -> dict[str, dict[str, float | None]]:
        return {
            name: {
                "cases": each.cases[-1],
                "averted": each.averted,
                "prevalence": each.prevalence[-1],
                "below": each.below,
            }
            for name, each in self._effects.items()
        }

    def _data(self) -> dict[str, Any]:
        scenarios = {name: run._data() for name, run in self._runs.items()}
        return {
            "scenarios": scenarios,
            "summary": self._figures(),
            "level": self._level,
            "warnings": self.warnings,
        }

    def _summary(self) -> Summary:
        return study_pages.comparison_summary(self._solutions, self._effects, self._cases, self._level)

    def _charts(self) -> list[Chart]:
        return [
            study_pages.overlaid(
                self._solutions, title, {name: getattr(each, part) for name, each in self._effects.items()}
            )
            for title, part in (("Prevalence", "prevalence"), ("Cases since the start", "cases"))
        ]

    def _page(self) -> Page:
        parts = {
            "Prevalence and cases": self._charts(),
            "Series": study_pages.series_overlaid(self._solutions),
        }
        return study_pages.study_page(
            "Comparison", self._source.definition, self._summary(), parts, self.warnings
        )

    def _write(self, folder: Path) -> None:
        self._write_json(folder / "comparison.json")
        self._write_model(folder)
        for name, table in (("comparison", self.summary), ("series", self.series)):
            write_csv(
                folder / f"{name}.csv",
                [*table.index.names, *table.columns],
                table.reset_index(allow_duplicates=True).itertuples(index=False),
            )
