"""`epizoo.simulate`, and its result."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from epizoo.api.call import PathLike
from epizoo.api.model import ModelLike, begin
from epizoo.api.progress import progress_bar
from epizoo.api.result import OverTime
from epizoo.files.netcdf import write_netcdf
from epizoo.files.output import ANIMALS, write_csv
from epizoo.language import Changes, Source
from epizoo.language.changes import Cells
from epizoo.language.changes import Value as Time
from epizoo.report import simulation_charts
from epizoo.report.charts import Chart
from epizoo.report.dataset import simulation_arrays
from epizoo.report.names import Names
from epizoo.report.simulation_tables import simulation_summary, statistic_columns
from epizoo.report.tables import Summary
from epizoo.studies.options import Chance, Schedule

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from epizoo.report.page import Page
    from epizoo.studies.simulation import Simulation


def simulate(
    model: ModelLike,
    *,
    runs: int = 1000,
    seed: int | None = None,
    method: str | None = None,
    records: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    set: Mapping[str, Any] | None = None,
    scenario: str | None = None,
    stop: Time | None = None,
    step: Time | None = None,
    cells: Cells | None = None,
    times: Iterable[Time] | None = None,
    every: Time | None = None,
    out: PathLike | None = None,
    progress: bool = False,
) -> SimulationResult:
    """Run the model many times, with whole animals and chance. Options not listed are those of `run`.

    Args:
        runs: How many times.
        seed: The same seed gives the same runs. Without it one is drawn, which the result has.
        method: `"exact"` or `"steps"`; by default exact, unless a run would have too many events.
        records: Whether to keep a record of each animal of the first run. The model needs an age.
        workers: Start a local Dask cluster of so many processes, in place of a thread on each core.
        scheduler: Use the Dask cluster at this address.
    """
    source, call = begin(model, Changes(set, scenario, stop, step, cells), out)
    chance, at = Chance.read(runs, seed, method), Schedule.read(times, every).times_in(source)
    with progress_bar(progress) as advance:
        from epizoo.studies import simulation
        from epizoo.studies.cluster import Cluster

        cluster = Cluster(workers, scheduler)
        found = simulation.simulate(source.definition, at, chance, cluster, records=records, progress=advance)
    return call.finish(SimulationResult(source, found))


class SimulationResult(OverTime):
    """What `epizoo.simulate` returns. Each table is a fresh copy."""

    def __init__(self, source: Source, found: Simulation) -> None:
        super().__init__(source, found.times, found.warnings)
        self._found = found

    @property
    def seed(self) -> int:
        """The seed that gives these runs again."""
        return self._found.chance.seed

    @property
    def summary(self) -> pd.DataFrame:
        """By time, each series' mean, sd, median and central 95%, and the fade-out: `summary.csv`."""
        return self._dated_frame(self._columns())

    @property
    def fade_out(self) -> pd.DataFrame | None:
        """By time, the `share` of runs with no infected animal, and its 95% interval."""
        return self._frame(self._found.fade_out._asdict()) if self._found.fade_out else None

    @property
    def final(self) -> pd.DataFrame:
        """Every series at the last output time, with a row for each run."""
        import pandas as pd

        model, values = self._source.definition, self._found.values
        index = pd.RangeIndex(1, len(values) + 1, name=Names(model).claim("run"))
        return pd.DataFrame(values[:, -1], index, model.series, copy=True)

    @property
    def dataset(self) -> xr.Dataset:
        """Every series, by run and time: `runs.nc`."""
        return simulation_arrays(self._found, self.warnings).as_dataset()

    @property
    def animals(self) -> pd.DataFrame | None:
        """With `records`, a row for each animal of the first run: `animals.csv`."""
        import pandas as pd

        return None if self._found.records is None else pd.DataFrame(self._found.records.columns)

    @property
    def identify_options(self) -> dict[str, Any] | None:
        """With `records`, the keywords with which `epizoo.identify` reads `animals`."""
        return None if self._found.records is None else dict(self._found.records.options)

    def __repr__(self) -> str:
        name, chance = self._source.definition.name, self._found.chance
        return f"<epizoo.SimulationResult {name}: {chance.runs:,} runs, seed {chance.seed}>"

    def _columns(self) -> dict[str, Any]:
        return statistic_columns(Names(self._source.definition), self._found.spreads, self._found.fade_out)

    def _data(self) -> dict[str, Any]:
        found, model, spreads = self._found, self._source.definition, self._found.spreads
        kinds = {"totals": model.compartments, "flows": model.flows, "outputs": model.outputs}
        return {
            "runs": found.chance.runs,
            "seed": found.chance.seed,
            "method": found.scheme.method,
            "time": found.times,
            "dates": self._iso_dates(),
            **{kind: {name: spreads[name]._asdict() for name in names} for kind, names in kinds.items()},
            "fade_out": found.fade_out._asdict() if found.fade_out else None,
            "whole": model.whole,
            "continuous": model.continuous,
            "infected": found.infected,
            "stepped": found.scheme.stepped,
            "step": found.scheme.step,
            "bias": found.bias,
            "identify": self.identify_options,
            "seconds": {"compile": found.compile_seconds, "solve": found.solve_seconds},
            "warnings": self.warnings,
        }

    def _summary(self) -> Summary:
        return simulation_summary(self._found)

    def _charts(self) -> list[Chart]:
        model = self._source.definition
        return [
            *simulation_charts.outbreak_charts(self._found),
            *simulation_charts.band_charts(self._found, [*model.compartments, *model.outputs]),
        ]

    def _page(self) -> Page:
        from epizoo.report.simulation_page import simulation_page

        return simulation_page(self._source, self._found, self.warnings)

    def _write(self, folder: Path) -> None:
        self._write_by_time(folder / "summary.csv", self._columns())
        write_netcdf(folder / "runs.nc", simulation_arrays(self._found, self.warnings))
        if (records := self._found.records) is not None:
            columns = records.columns
            write_csv(folder / ANIMALS, list(columns), zip(*columns.values(), strict=True))
        self._write_model(folder)
