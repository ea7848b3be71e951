"""`epizoo.identify`, and its result."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Mapping
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from epizoo.api.base import BaseResult, error_data
from epizoo.api.call import Call, PathLike
from epizoo.api.fitting import estimate_data, estimates_frame
from epizoo.api.model import Model
from epizoo.api.progress import progress_bar
from epizoo.errors import InputError
from epizoo.files.account import Account
from epizoo.files.output import write_csv
from epizoo.files.record_words import UNKNOWN
from epizoo.files.records import COLUMNS, as_date, read_records
from epizoo.files.tables import TableOptions, read_table
from epizoo.inference.flock.knowledge import Accuracy, Incubation, Knowledge, read_incubation
from epizoo.inference.flock.window import Day, Window, observe
from epizoo.language import Source
from epizoo.report import flock_page
from epizoo.report.charts import Chart
from epizoo.report.tables import Summary
from epizoo.spelling import spelt

if TYPE_CHECKING:
    import pandas as pd

    from epizoo.inference.flock.epidemic import Epidemic
    from epizoo.inference.flock.identify import Identification
    from epizoo.inference.profile import Estimate
    from epizoo.report.page import Page

# With fewer draws a 95% interval has no ends, and more would fill the memory.
_FEWEST_DRAWS, _MOST_DRAWS = 100, 1_000_000


def identify(
    records: str | Path | pd.DataFrame,
    *,
    start: Day | None = None,
    stop: Day | None = None,
    min_age: float | str = 0,
    case: str = "scrapie",
    level: int = 3,
    skip_impossible: bool = False,
    max_age: float | str | None = None,
    sensitivity: float | None = None,
    specificity: float | None = None,
    live_sensitivity: float | None = None,
    live_specificity: float | None = None,
    incubation: Mapping[str, Incubation] | Incubation | None = None,
    cull: int = 20,
    draws: int | None = None,
    columns: Mapping[str, str] | None = None,
    dates: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    out: PathLike | None = None,
    progress: bool = False,
) -> IdentificationResult:
    """Estimate a flock's epidemic from one row for each animal. Options not listed are those of `fit`.

    Args:
        start: The first day observed; by default, that of the first exit.
        stop: The last day observed; by default, the last date in the records.
        min_age: Animals that left younger than this, in years, are not in the records.
        case: The reason for leaving that marks a case; or several, parted by semicolons.
        level: Stop after culling (1) or the shares of cases (2).
        skip_impossible: Leave out rows that cannot be true, with a warning, and not an error.
        max_age: The age at which all are culled, in years; by default, it is looked for in the records.
        sensitivity: The share of the infected that the post-mortem test finds; 1 by default.
        specificity: The share of the uninfected that it clears; 1 by default.
        live_sensitivity: As `sensitivity`, for the tests in life.
        live_specificity: As `specificity`, for the tests in life.
        incubation: What is known of the mean incubation, in years: a number or a 95% range `(low, high)`. It
            is that of a typical genotype; or a mapping gives it by genotype, and for `"typical"`.
        cull: The number of animals that the model's scenario `cull_the_likeliest` takes out.
        draws: The draws of level 3. By default 2,000, and up to 6,000 if its chains have not mixed.
    """
    call = Call(out)
    options = TableOptions.read(columns=columns, dates=dates, decimal=decimal, sheet=sheet, encoding=encoding)
    if level not in (1, 2, 3):
        raise InputError(f"{spelt('level')} must be 1, 2 or 3, not {level}")
    _check_count("cull", cull, 1)
    if draws is not None:
        _check_count("draws", draws, _FEWEST_DRAWS, _MOST_DRAWS)
    window = Window.read(start, stop, min_age, max_age)
    knowledge = Knowledge(
        Accuracy.read("", sensitivity, specificity),
        Accuracy.read("live_", live_sensitivity, live_specificity),
        read_incubation(incubation),
    )
    animals = read_records(read_table(records, options, COLUMNS), case, skip_impossible=skip_impossible)
    with progress_bar(progress) as advance:
        from epizoo.inference.flock import identify as levels

        found = levels.identify(observe(animals, window, case), knowledge, level, case, draws, advance)
        forecast = levels.forecast_of(found, cull)
    name = Path(records).stem if isinstance(records, str | os.PathLike) else "records"
    return call.finish(IdentificationResult(name, found, forecast))


def _check_count(option: str, value: object, least: int, most: float = math.inf) -> None:
    if not (isinstance(value, Integral) and least <= int(value) <= most):
        limits = f"from {least} to {most:,}" if most < math.inf else f"of {least} or more"
        raise InputError(f"{spelt(option)} needs a whole number {limits}, not {value!r}")


class IdentificationResult(BaseResult):
    """What `epizoo.identify` returns. Times are in years. What needs level 3 is None without it."""

    def __init__(self, name: str, found: Identification, forecast: Source | None) -> None:
        self._records_name, self._found, self._source = name, found, forecast

    @property
    def parameters(self) -> pd.DataFrame:
        """Every estimate, with its interval and verdict."""
        return estimates_frame(flock_page.all_estimates(self._found))

    @property
    def animals(self) -> pd.DataFrame | None:
        """Each living animal's probability of being infected, the likeliest first."""
        return _frame(self._tables().get("animals"))

    @property
    def infected(self) -> pd.DataFrame | None:
        """The number infected over time, with its 95% band."""
        return _frame(self._tables().get("infected"))

    @property
    def model(self) -> Model | None:
        """A model that starts from the flock as it stands at the end of the records."""
        return Model(self._source) if self._source else None

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._found.warnings

    def __repr__(self) -> str:
        flock = self._found.flock
        return f"<epizoo.IdentificationResult: {len(flock.case)} animals, {flock.case.sum()} cases>"

    def _name(self) -> str:
        return self._records_name

    def _tables(self) -> dict[str, dict[str, Any]]:
        flock, epidemic = self._found.flock, self._found.epidemic
        if epidemic is None:
            return {}
        order = epidemic.likeliest_first
        records, hidden = flock.records, epidemic.hidden
        animals = {
            "id": records.ids[flock.chosen][order].tolist(),
            "row": records.rows[flock.chosen][order],
            "genotype": records.genotype[flock.chosen][order].tolist(),
            "birth": [as_date(birth) for birth in flock.birth[order]],
            "probability": epidemic.probability[order],
        }
        dates = [as_date(time) for time in hidden.times]
        return {
            "animals": animals,
            "infected": {"date": dates, "infected": hidden.infected, "low": hidden.low, "high": hidden.high},
        }

    def _data(self) -> dict[str, Any]:
        found, flock = self._found, self._found.flock

        def by_genotype(values: Iterable[Any], unknown_too: bool = False) -> dict[str, Any]:
            return {
                name: v
                for name, v in zip(flock.genotypes, values, strict=True)
                if unknown_too or name != UNKNOWN
            }

        data: dict[str, Any] = {
            "animals": len(flock.case),
            "cases": flock.case.sum(),
            "window": [as_date(flock.start), as_date(flock.stop)] if flock.records.dated else None,
            "season": [flock.season[0], sum(flock.season)] if flock.records.dated else None,
            "reasons": flock.reasons,
            "genotypes": by_genotype(np.bincount(flock.genotype), unknown_too=True),
            "culling": _each(found.culling.estimates),
            "max_age": found.culling.max_age,
            "paper": dict(found.culling.paper),
        }
        if found.shares:
            data["paper"] |= {
                "susceptibility": by_genotype(found.shares.of_cases),
                "cohort_ratio": by_genotype(found.shares.cohort_ratio),
            }
        if epidemic := found.epidemic:
            data |= _epidemic_data(epidemic)
        return data | {"warnings": self.warnings}

    def _own_accounts(self) -> list[Account]:
        return [self._found.flock.records.account]

    def _summary(self) -> Summary:
        return flock_page.flock_summary(self._found)

    def _charts(self) -> list[Chart]:
        return flock_page.flock_charts(self._found)

    def _page(self) -> Page:
        return flock_page.flock_page(self._found, self.warnings)

    def _write(self, folder: Path) -> None:
        self._write_json(folder / "identification.json")
        self._write_model(folder)
        for name, table in self._tables().items():
            write_csv(folder / f"{name}.csv", list(table), zip(*table.values(), strict=True))


def _each(estimates: Mapping[str, Estimate | None]) -> dict[str, Any]:
    return {name: estimate_data(each) if each else None for name, each in estimates.items()}


def _epidemic_data(epidemic: Epidemic) -> dict[str, Any]:
    single = ("transmission", "first_infected", "incubating", "from_dam", "bought_infected")
    return {
        "susceptibility": _each(epidemic.susceptibility),
        "mean_incubation": _each(epidemic.mean_incubation),
        "load": _each(epidemic.load),
        **_each({name: getattr(epidemic, name) for name in single} | {"incubation_spread": epidemic.spread}),
        "leaning": [each._asdict() for each in epidemic.leaning],
        "converged": epidemic.mixing.converged,
        "draws": epidemic.mixing.draws,
        "r_hat": epidemic.mixing.r_hat,
        "ess": epidemic.mixing.size,
        **error_data(epidemic.error, "grid_converged"),
    }


def _frame(table: Mapping[str, Any] | None) -> pd.DataFrame | None:
    import pandas as pd

    return None if table is None else pd.DataFrame(table)
