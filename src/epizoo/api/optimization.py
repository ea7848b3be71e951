"""`epizoo.optimize`, and its result."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from epizoo.api.base import BaseResult, error_data
from epizoo.api.call import PathLike
from epizoo.api.model import Model, ModelLike, begin
from epizoo.api.progress import progress_bar
from epizoo.files.output import write_csv
from epizoo.language import Changes, Source
from epizoo.language.changes import Cells
from epizoo.language.changes import Value as Time
from epizoo.language.copying import protect_from_any_model
from epizoo.language.goals import read_goal
from epizoo.language.ranges import Limits
from epizoo.model.definition import Definition
from epizoo.report import policy_page
from epizoo.report.charts import Chart
from epizoo.report.tables import Summary
from epizoo.studies.options import Starts

if TYPE_CHECKING:
    import pandas as pd

    from epizoo.report.page import Page
    from epizoo.studies.policy.optimize import Policy

_KEPT = ("condition", "binding", "value", "limit", "price", "error")


def optimize(
    model: ModelLike,
    *,
    minimize: str | None = None,
    maximize: str | None = None,
    vary: Mapping[str, Limits] | None = None,
    keep: Iterable[str] | str | None = None,
    starts: int = 4,
    seed: int = 0,
    set: Mapping[str, Any] | None = None,
    scenario: str | None = None,
    stop: Time | None = None,
    step: Time | None = None,
    cells: Cells | None = None,
    out: PathLike | None = None,
    progress: bool = False,
) -> OptimizationResult:
    """Find the best values of some parameters. Options not listed are those of `run`.

    Raises `ComputationError`, and names them, if the conditions cannot all be kept.

    Args:
        minimize: A series, which is taken at the stop; `"R0"`; or arithmetic on those and on parameters.
        maximize: The same, in place of `minimize`.
        vary: Each parameter's range, as in `{"day": (0, 30), "effort[*]": (0, 1)}`.
        keep: Conditions, such as `"cost <= 1000"`.
        starts: From how many places to search.
        seed: The same seed gives the same starts.
    """
    source, call = begin(model, Changes(set, scenario, stop, step, cells), out)
    goal, how = read_goal(source, minimize, maximize, vary or {}, keep or ()), Starts(starts, seed)
    if call.out:
        protect_from_any_model(source, call.out)
    source.checked_grid()
    with progress_bar(progress) as advance:
        from epizoo.studies.policy import optimize as policy

        found = policy.optimize(source, goal, how, advance)
    return call.finish(OptimizationResult(source.definition, found))


class OptimizationResult(BaseResult):
    """What `epizoo.optimize` returns."""

    _source: Source

    def __init__(self, own: Definition, found: Policy) -> None:
        self._source, self._own, self._found = found.source, own, found

    @property
    def best(self) -> dict[str, float]:
        """The best values, under the names by which `set` changes them."""
        return dict(self._found.best)

    @property
    def value(self) -> float:
        """The objective at the best values."""
        return self._found.value

    @property
    def before(self) -> float:
        """The objective at the model's own values; NaN if the model fails there."""
        return self._found.before

    @property
    def converged(self) -> bool:
        """Whether no step from the best values was found to gain."""
        return self._found.converged

    @property
    def kept(self) -> pd.DataFrame:
        """One row for each condition: whether it is `binding`, its `value`, `limit`, `price` and `error`."""
        import pandas as pd

        return pd.DataFrame(self._kept(), columns=_KEPT).set_index("condition")

    @property
    def model(self) -> Model:
        """The model with the best values."""
        return Model(self._source)

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*self._source.warnings, *self._found.warnings]))

    def __repr__(self) -> str:
        return f"<epizoo.OptimizationResult {self._own.name}: {self._found.goal.text} is {self.value:.6g}>"

    def _kept(self) -> list[dict[str, Any]]:
        return [{key: getattr(each, key) for key in _KEPT} for each in self._found.kept]

    def _data(self) -> dict[str, Any]:
        found = self._found
        return {
            "maximize" if found.goal.maximize else "minimize": found.goal.text,
            "best": found.best,
            "value": found.value,
            "before": found.before,
            "converged": found.converged,
            "kept": self._kept(),
            **error_data(found.error, "grid_converged"),
            "starts": found.starts,
            "runs": found.runs,
            "gradients": found.gradients,
            "warnings": self.warnings,
        }

    def _summary(self) -> Summary:
        return policy_page.policy_summary(self._found)

    def _charts(self) -> list[Chart]:
        return [
            *policy_page.policy_charts(self._found, self._own),
            *policy_page.outcome_charts(self._found)[:2],
        ]

    def _page(self) -> Page:
        return policy_page.policy_page(self._found, self._own, self.warnings)

    def _write(self, folder: Path) -> None:
        found = self._found
        self._write_json(folder / "optimum.json")
        self._write_model(folder)
        rows = [(r.key, found.best[r.key], found.own[r.key], r.low, r.high) for r in found.goal.ranges]
        write_csv(folder / "best.csv", ["parameter", "best", "own", "low", "high"], rows)
