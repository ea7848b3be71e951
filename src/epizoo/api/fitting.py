"""`epizoo.fit`, and its result."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from epizoo.api.base import BaseResult, error_data
from epizoo.api.call import PathLike
from epizoo.api.model import Model, ModelLike, begin
from epizoo.api.progress import progress_bar
from epizoo.errors import InputError
from epizoo.files.account import Account
from epizoo.files.draws import POSTERIOR, by_chain_and_draw, posterior_group, variables
from epizoo.files.netcdf import Arrays, write_netcdf
from epizoo.files.output import write_csv
from epizoo.files.tables import TableOptions
from epizoo.inference.data.observations import read_data
from epizoo.inference.options import Method
from epizoo.language import Changes, Source
from epizoo.language.changes import Cells
from epizoo.language.changes import Value as Time
from epizoo.model.calendar import to_dates
from epizoo.report import fit_page
from epizoo.report.charts import Chart
from epizoo.report.tables import Summary
from epizoo.spelling import spelt

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from epizoo.inference.fitted import Fit
    from epizoo.inference.posterior.summary import Posterior
    from epizoo.inference.profile import Estimate
    from epizoo.report.page import Page

_BAND = ("median", "low", "high")


def fit(
    model: ModelLike,
    data: str | Path | pd.DataFrame,
    *,
    method: str = "likelihood",
    evaluate: bool = False,
    seed: int | None = None,
    draws: int | None = None,
    particles: int | None = None,
    columns: Mapping[str, str] | None = None,
    dates: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    set: Mapping[str, Any] | None = None,
    scenario: str | None = None,
    stop: Time | None = None,
    step: Time | None = None,
    cells: Cells | None = None,
    out: PathLike | None = None,
    progress: bool = False,
) -> FitResult:
    """Estimate what the model's `fit` section frees. Options not listed are those of `run`.

    Args:
        method: `"likelihood"`; `"bayes"` for a posterior; or `"particle"` for one with chance in the
            epidemic.
        evaluate: Search for nothing, and give the log-likelihood at the model's own values.
        seed: Repeats the same draws. By default one is drawn, and reported.
        draws: Of all chains together. By default, enough for an effective size of 1,000.
        particles: In each filter. By default they are chosen by trial.
        columns: Columns that go by other names, as in `{"time": "week_no"}`.
        dates: `"dmy"` or `"mdy"`, where the table does not tell.
        decimal: The decimal mark, where the table does not tell.
        sheet: The sheet of a workbook.
        encoding: The encoding of a text file.
    """
    source, call = begin(model, Changes(set, scenario, stop, step, cells), out)
    options = TableOptions.read(columns=columns, dates=dates, decimal=decimal, sheet=sheet, encoding=encoding)
    chosen = Method(method, evaluate, seed, draws, particles)
    plan = source.fit_plan(searching=not evaluate)
    observations = read_data(data, options, source.definition, plan)
    call.warn(observations.account.warnings if observations.account else ())
    if method != "particle":
        source.checked_grid()
    with progress_bar(progress) as advance:
        from epizoo.inference import methods
        from epizoo.inference.fitted import at_estimates

        fitted, found = at_estimates(source, methods.fitted(source, plan, observations, chosen, advance))
    return call.finish(FitResult(fitted, found))


def estimate_data(estimate: Estimate) -> dict[str, Any]:
    """An estimate as it stands in JSON."""
    keys = ("estimate", "low", "high", "verdict", *["followed"] * (not estimate.followed))
    return {key: getattr(estimate, key) for key in keys} | {"confounded_with": list(estimate.confounded_with)}


def estimates_frame(estimates: Mapping[str, Estimate]) -> pd.DataFrame:
    return _frame({key: estimate_data(each) for key, each in estimates.items()})


def _frame(rows: Mapping[str, Mapping[str, Any]]) -> pd.DataFrame:
    import pandas as pd

    frame = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="parameter"))
    return frame.astype({"low": float, "high": float}) if rows else frame


class FitResult(BaseResult):
    """What `epizoo.fit` returns."""

    _source: Source

    def __init__(self, source: Source, found: Fit) -> None:
        self._source, self._fit = source, found

    @property
    def parameters(self) -> pd.DataFrame:
        """Each free parameter's `estimate`, `low`, `high`, `verdict` and `confounded_with`.

        A posterior adds `mean`, `sd`, `r_hat` and `ess`.
        """
        return _frame(self._estimates())

    @property
    def derived(self) -> pd.DataFrame:
        """The same for each value under `derived`."""
        return _frame(self._estimates(derived=True))

    @property
    def posterior(self) -> xr.DataTree:
        """The draws, in the groups that ArviZ expects."""
        import xarray as xr

        return xr.DataTree.from_dict({name: each.as_dataset() for name, each in self._groups().items()})

    @property
    def forecast(self) -> pd.DataFrame:
        """By observed column and time to come: the `median`, `low` and `high` of a new observation."""
        import pandas as pd

        return pd.DataFrame(self._forecast_table()).set_index(["column", "time"])

    @property
    def log_likelihood(self) -> float:
        return self._fit.log_likelihood

    @property
    def aic(self) -> float:
        return self._fit.aic

    @property
    def converged(self) -> bool:
        return self._fit.converged

    @property
    def model(self) -> Model:
        """The model with the fitted values."""
        return Model(self._source)

    @property
    def fitted(self) -> pd.DataFrame:
        """Each observation and its row in the table, with its expectation, band and residual."""
        import pandas as pd

        return pd.DataFrame(self._observations())

    @property
    def warnings(self) -> tuple[str, ...]:
        return (*self._source.warnings, *self._fit.warnings)

    def function(self) -> Callable[[Mapping[str, Any]], Any]:
        """The log-likelihood as a JAX function of a mapping of free parameters and spreads, for samplers.

        Those left out keep their estimates.
        """
        from epizoo.inference.fitted import log_likelihood_by_name

        return log_likelihood_by_name(self._fit)

    def __repr__(self) -> str:
        values = ", ".join(f"{key} {each.estimate:.4g}" for key, each in self._fit.estimates.items())
        return f"<epizoo.FitResult {self._source.definition.name}: {values}>"

    @property
    def _posterior(self) -> Posterior:
        if self._fit.posterior is None:
            raise InputError(f"this fit drew no posterior: that needs {spelt('method', 'bayes')} or particle")
        return self._fit.posterior

    def _estimates(self, *, derived: bool = False) -> dict[str, dict[str, Any]]:
        found = self._fit
        rows = {
            key: estimate_data(each) for key, each in (found.derived if derived else found.estimates).items()
        }
        if found.posterior is None:
            return rows
        marginals = found.posterior.derived_marginals if derived else found.posterior.marginals
        return {key: row | marginals[key]._asdict() for key, row in rows.items()}

    def _groups(self) -> dict[str, Arrays]:
        found, posterior = self._fit, self._posterior
        flag = "diverging" if found.method == "bayes" else "failed"
        observed = {
            each.column: own for each, own in zip(found.plan.observed, found.data.values, strict=True)
        }
        draws = posterior.derived_draws | posterior.draws
        return {
            "posterior": posterior_group(draws, found.estimates, found.method, found.converged),
            "sample_stats": by_chain_and_draw({"lp": posterior.log_density, flag: posterior.flagged > 0}),
            "observed_data": variables(observed, {"row": found.data.row_numbers}),
        }

    def _forecast_table(self) -> dict[str, Any]:
        forecast = self._posterior.forecast
        times, series = (forecast.times, forecast.series) if forecast else (np.zeros(0), {})
        parts = np.hstack([np.zeros((len(_BAND), 0)), *series.values()])
        dates = to_dates(self._source.definition.time, times)
        return {
            "column": np.repeat(list(series), len(times)),
            "time": np.tile(times, len(series)),
            **dict(zip(_BAND, parts, strict=True)),
            **(
                {}
                if dates is None
                else {"date": np.tile(dates.astype("datetime64[D]").tolist(), len(series))}
            ),
        }

    def _observations(self) -> dict[str, Any]:
        found, model = self._fit, self._source.definition
        placement, (column, row) = found.data.placement, np.nonzero(np.isfinite(found.data.values))
        parts = dict(
            zip(
                ("observed", "expected", "low", "high", "residual"),
                (found.data.values, *found.curve),
                strict=True,
            )
        )
        places = (
            {"place": [placement.place_of(model, each) for each in row.tolist()]}
            if placement.named_axes(model)
            else {}
        )
        return {
            "column": [found.plan.observed[index].column for index in column],
            "row": found.data.row_numbers[row],
            "time": placement.time[row],
            **{name: values[column, row] for name, values in parts.items()},
            **places,
        }

    def _data(self) -> dict[str, Any]:
        found = self._fit
        return {
            "method": found.method,
            "parameters": self._estimates(),
            "derived": self._estimates(derived=True),
            "spreads": found.spreads,
            "log_likelihood": found.log_likelihood,
            **(found.filtering._asdict() if found.filtering else {}),
            "aic": found.aic,
            "converged": found.converged,
            "observations": np.isfinite(found.data.values).sum(),
            **error_data(found.error, "grid_converged"),
            "step": found.step,
            **({} if found.seed is None else {"seed": found.seed}),
            **(self._posterior_data() if found.posterior else {}),
            "warnings": self.warnings,
        }

    def _posterior_data(self) -> dict[str, Any]:
        posterior, forecast = self._posterior, self._posterior.forecast
        series = forecast.series.items() if forecast else ()
        bands = {name: dict(zip(_BAND, each, strict=True)) for name, each in series}
        return {
            "chains": len(posterior.flagged),
            "draws": posterior.flagged.size,
            "divergences": int(posterior.flagged.sum()) if self._fit.method == "bayes" else None,
            "resumed": posterior.resumed,
            "forecast": forecast and {**bands, "time": forecast.times},
        }

    def _own_accounts(self) -> list[Account]:
        return [self._fit.data.account] if self._fit.data.account else []

    def _summary(self) -> Summary:
        return fit_page.fit_summary(self._source.definition, self._fit)

    def _charts(self) -> list[Chart]:
        return fit_page.fit_charts(self._source.definition, self._fit)

    def _page(self) -> Page:
        return fit_page.fit_page(self._source.definition, self._fit, self.warnings)

    def _write(self, folder: Path) -> None:
        self._write_json(folder / "fit.json")
        self._write_model(folder)
        tables = {"fitted": self._observations()}
        if self._fit.posterior:
            write_netcdf(folder / POSTERIOR, self._groups())
            tables |= {"forecast": self._forecast_table()} if self._posterior.forecast else {}
        for name, table in tables.items():
            write_csv(folder / f"{name}.csv", list(table), zip(*table.values(), strict=True))
