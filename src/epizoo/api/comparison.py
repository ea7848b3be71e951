"""`epizoo.compare`, and its result."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from epizoo.api.base import BaseResult
from epizoo.api.call import PathLike
from epizoo.api.model import ModelLike, begin
from epizoo.api.progress import progress_bar
from epizoo.api.result import Result
from epizoo.api.simulation import SimulationResult
from epizoo.errors import InputError
from epizoo.files.draws import read_draws
from epizoo.files.output import write_csv
from epizoo.language import Changes, Source
from epizoo.language.changes import Cells
from epizoo.language.changes import Value as Time
from epizoo.report import comparison_page
from epizoo.report.charts import Chart
from epizoo.report.simulation_tables import FADE_OUT_COLUMNS
from epizoo.report.tables import Summary
from epizoo.spelling import spelt
from epizoo.studies.options import Chance, Outputs, Schedule, Watched

if TYPE_CHECKING:
    import pandas as pd

    from epizoo.report.page import Page
    from epizoo.studies.comparison import Comparison


def compare(
    model: ModelLike,
    *,
    scenarios: Sequence[str] | None = None,
    cases: str | None = None,
    prevalence: str | None = None,
    below: float = 0.01,
    posterior: PathLike | None = None,
    runs: int | None = None,
    seed: int | None = None,
    method: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    set: Mapping[str, Any] | None = None,
    stop: Time | None = None,
    step: Time | None = None,
    cells: Cells | None = None,
    times: Iterable[Time] | None = None,
    every: Time | None = None,
    tol: float | None = None,
    error: bool = True,
    out: PathLike | None = None,
    progress: bool = False,
) -> ComparisonResult:
    """Run the base and its scenarios. `set` changes the base; options not listed are those of `run`.

    Args:
        scenarios: Those to run; by default, all.
        cases: The series that counts cases; by default, the flows that infect.
        prevalence: The series to watch; by default, the output `prevalence` or the share of hosts infected.
        below: The level under which it should fall.
        posterior: The folder of a fit, on whose draws each scenario is run.
        runs: Make so many runs of each with whole animals. The next four options are then `simulate`'s.
    """
    source, call = begin(model, Changes(set), out)
    outputs = Outputs(Schedule.read(times, every), tol, error, breakdowns=False)
    watched = Watched(cases, prevalence, below)
    watched.check(source.definition)
    chance = Chance.if_asked(runs, seed, method, workers=workers, scheduler=scheduler)
    if chance and tol is not None:
        raise InputError(f"{spelt('tol')} refines expected values, so it cannot go with {spelt('runs')}")
    names = [scenarios] if isinstance(scenarios, str) else list(scenarios or ())
    draws = None if posterior is None else read_draws(Path(posterior))
    with progress_bar(progress) as advance:
        from epizoo.studies import comparison, drawn

        if draws:
            source = drawn.at_medians(source, draws).changed(set=set)
        sources = comparison.scenario_sources(source, names, Changes(stop=stop, step=step, cells=cells))
        if chance:
            from epizoo.studies import chance_comparison
            from epizoo.studies.cluster import Cluster

            cluster = Cluster(workers, scheduler)
            found: Comparison[Any] = chance_comparison.compare(
                sources, outputs.schedule, watched, chance, cluster, advance, draws
            )
        else:
            from epizoo.studies.posterior_comparison import on_draws

            found = comparison.compare(sources, outputs, watched, advance)
            found = on_draws(found, draws, advance) if draws else found
        if draws:
            found = replace(
                found, warnings=tuple(drawn.warnings_about(sources, draws, with_chance=bool(chance)))
            )
    return call.finish(ComparisonResult(found))


class ComparisonResult(BaseResult):
    """What `epizoo.compare` returns."""

    _source: Source

    def __init__(self, found: Comparison[Any]) -> None:
        self._source, self._found = found.base, found
        kind = SimulationResult if found.chance else Result
        self._runs = {name: kind(found.sources[name], run) for name, run in found.runs.items()}

    @property
    def summary(self) -> pd.DataFrame:
        """Each scenario's `cases`, those `averted`, its final `prevalence`, and when that stays `below`.

        With `runs` these are of the means, and there are also the ends of the interval of `averted`, and the
        `fade_out` with its own. With a `posterior` alone they are medians, and `averted` has its interval.
        """
        import pandas as pd

        return pd.DataFrame.from_dict(self._figures(), orient="index", dtype=float).rename_axis("scenario")

    @property
    def series(self) -> pd.DataFrame:
        """Every series, by scenario and time. With `runs`, the `summary` of each simulation."""
        import pandas as pd

        tables = {
            name: run.series if isinstance(run, Result) else run.summary for name, run in self._runs.items()
        }
        return pd.concat(tables, names=["scenario"])

    @property
    def warnings(self) -> tuple[str, ...]:
        own = (
            f"{name}: {text}"
            for name, run in self._runs.items()
            for text in run.warnings
            if text not in self._source.warnings
        )
        return (*self._source.warnings, *self._found.warnings, *own)

    def __repr__(self) -> str:
        return f"<epizoo.ComparisonResult {self._source.definition.name}: {', '.join(self._runs)}>"

    def _figures(self) -> dict[str, dict[str, float | None]]:
        return {
            name: {
                "cases": each.cases[-1],
                "averted": each.averted,
                "prevalence": each.prevalence[-1],
                "below": each.below,
                **(self._interval(name) if self._found.chance or self._found.draws else {}),
                **(self._fade_out(name) if self._found.chance else {}),
            }
            for name, each in self._found.effects.items()
        }

    def _interval(self, name: str) -> dict[str, float]:
        return dict(zip(("averted_low", "averted_high"), self._found.effects[name].interval, strict=True))

    def _fade_out(self, name: str) -> dict[str, float | None]:
        fade_out = self._found.runs[name].fade_out
        faded = [each[-1] for each in fade_out] if fade_out else [None] * len(FADE_OUT_COLUMNS)
        return dict(zip(FADE_OUT_COLUMNS, faded, strict=True))

    def _data(self) -> dict[str, Any]:
        scenarios = {name: run._data() for name, run in self._runs.items()}
        chance = self._found.chance
        return {
            **({"runs": chance.runs, "seed": chance.seed} if chance else {}),
            **({"draws": self._found.draws} if self._found.draws else {}),
            "scenarios": scenarios,
            "summary": self._figures(),
            "level": self._found.watched.level,
            "warnings": self.warnings,
        }

    def _summary(self) -> Summary:
        return comparison_page.comparison_summary(self._found)

    def _charts(self) -> list[Chart]:
        return comparison_page.comparison_charts(self._found)

    def _page(self) -> Page:
        return comparison_page.comparison_page(self._found, self.warnings)

    def _write(self, folder: Path) -> None:
        self._write_json(folder / "comparison.json")
        self._write_model(folder)
        for name, table in (("comparison", self.summary), ("series", self.series)):
            write_csv(
                folder / f"{name}.csv",
                [*table.index.names, *table.columns],
                table.reset_index(allow_duplicates=True).itertuples(index=False),
            )
