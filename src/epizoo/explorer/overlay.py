"""The user's data, to be laid over a model's results."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from epizoo.aliases import Floats
from epizoo.files.tables import TableOptions, read_table
from epizoo.inference.data.observations import read_data
from epizoo.inference.data.placement import Placement
from epizoo.inference.data.places import axes_of
from epizoo.language.text.diagnostics import listed
from epizoo.model import expressions as ir
from epizoo.model.definition import Definition
from epizoo.model.fit_plan import FitPlan, Observed
from epizoo.model.grid import Grid
from epizoo.report.charts import Chart
from epizoo.spelling import spelt

if TYPE_CHECKING:
    from pandas import DataFrame


class DataFile(NamedTuple):
    source: str | Path | DataFrame
    options: TableOptions


class Overlay:
    """The table, as the model's `plan` reads it; without one, its columns that are named after series.

    A column that observes a series by time has its `points` there: times and values. Any other needs the
    model's expectation for each row, and has `panels` of its own.
    """

    def __init__(self, model: Definition, plan: FitPlan | None, file: DataFile) -> None:
        self._plan = FitPlan((), plan.observed if plan else tuple(_named_after_series(model, file)))
        self._data = data = read_data(*file, model, self._plan)
        self.account = data.account
        if plan is None:
            pairs = zip(self._plan.observed, data.values, strict=True)
            self._plan = FitPlan((), tuple(_as_counted(*pair, data.placement) for pair in pairs))
        self.points: dict[str, tuple[Floats, Floats]] = {}
        self._others = []
        for index, observed in enumerate(self._plan.observed):
            name = None if data.placement.named_axes(model) else _series_of(observed.expected, model)
            if name and name not in self.points:
                rows = np.isfinite(data.values[index]) & (data.trials[index] > 0)
                self.points[name] = (
                    data.placement.time[rows],
                    data.values[index, rows] / data.trials[index, rows],
                )
            else:
                self._others.append(index)

    def panels(self, model: Definition, grid: Grid) -> list[Chart]:
        """The charts of a fit that has nothing free."""
        if not self._others:
            return []
        from epizoo.inference.fitted import Curve, Fit
        from epizoo.inference.likelihood import Likelihood
        from epizoo.report.fit_page import fit_charts

        expected = Likelihood(model, grid, self._plan, self._data).expected(np.zeros(0)) * self._data.trials
        values = np.full_like(self._data.values, np.nan)
        values[self._others] = self._data.values[self._others]
        fit = Fit(
            method="likelihood",
            plan=self._plan,
            data=self._data._replace(values=values),
            estimates={},
            spreads={},
            log_likelihood=math.nan,
            converged=False,
            curve=Curve(expected, expected, expected, np.nan * expected),
            error=math.nan,
            step=grid.step,
            warnings=(),
        )
        return fit_charts(model, fit)


def _series_of(expected: ir.Expr, model: Definition) -> str | None:
    if any(isinstance(node, ir.Increment) for node in ir.walk([expected])):
        return None
    if (
        isinstance(expected, ir.Sum)
        and not expected.axes
        and isinstance(expected.operand, ir.Stock | ir.Tally)
    ):
        return expected.operand.name
    if isinstance(expected, ir.Stock | ir.Tally):
        return expected.name
    return next((name for name, each in model.outputs.items() if each == expected), None)


def _named_after_series(model: Definition, file: DataFile) -> Iterator[Observed]:
    table = read_table(*file, model.series, axes_of(model))
    names = [name for name in model.series if table.has(name) and table.holds_numbers(name)]
    if not names:
        column = next(filter(table.holds_numbers, reversed(table.columns)), "COLUMN")
        raise table.error(
            None,
            None,
            f"no column of numbers is named after a series, such as {listed(model.series, 6)}. Name one, as "
            f"in {spelt('columns', {model.series[0]: column})}, or give the model a 'fit' section",
        )
    for name in names:
        yield Observed(name, _expected(name, model), "normal")


def _expected(name: str, model: Definition) -> ir.Expr:
    if name in model.outputs:
        return model.outputs[name]
    if name in model.compartments:
        return ir.Stock(name, model.compartments[name].axes)
    return ir.Tally(name, model.axes_of(model.flows[name]))


def _as_counted(observed: Observed, values: Floats, placement: Placement) -> Observed:
    """A flow's column that ever falls cannot be its count since the start, and so counts what is new."""
    rows, places = np.flatnonzero(np.isfinite(values)), placement.labels(in_time=False)
    rows = rows[np.lexsort((placement.time[rows], places[rows]))]
    falls = (np.diff(values[rows]) < 0) & (np.diff(placement.time[rows]) > 0) & (np.diff(places[rows]) == 0)
    if isinstance(flow := observed.expected, ir.Tally) and falls.any():
        return replace(observed, expected=ir.Increment(flow.name, flow.on))
    return observed
