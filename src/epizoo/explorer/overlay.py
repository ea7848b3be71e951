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
from epizoo.inference.data.placement import Data, Placement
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
        self._plan = FitPlan((), plan.observed) if plan else _plan_by_names(model, file)
        self._data = data = read_data(*file, model, self._plan)
        self.account = data.account
        self.points: dict[str, tuple[Floats, Floats]] = {}
        self._others = []
        for index, observed in enumerate(self._plan.observed):
            name = None if data.placement.named_axes(model) else _series_of(observed, model)
            if name and name not in self.points:
                self.points[name] = _points(data, index, observed)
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


def _series_of(observed: Observed, model: Definition) -> str | None:
    expected = counted = observed.expected
    if isinstance(expected, ir.Sum) and not expected.axes:
        counted = expected.operand
    if observed.counts_new:
        return counted.name if observed.cumulative and isinstance(counted, ir.Increment) else None
    if isinstance(counted, ir.Stock | ir.Tally):
        return counted.name
    return next((name for name, each in model.outputs.items() if each == expected), None)


def _points(data: Data, index: int, observed: Observed) -> tuple[Floats, Floats]:
    if observed.cumulative and data.totals is not None:
        return data.placement.until, data.totals[index]
    with np.errstate(invalid="ignore"):
        return data.placement.time, data.values[index] / data.trials[index]


def _plan_by_names(model: Definition, file: DataFile) -> FitPlan:
    """A flow's column is its count since the start, as its series is, unless that cannot be."""
    plan = FitPlan((), tuple(_named_after_series(model, file)))
    data = read_data(*file, model, plan)
    observed = (
        replace(each, cumulative=each.column in model.flows and _can_be_a_total(values, data.placement))
        for each, values in zip(plan.observed, data.values, strict=True)
    )
    return FitPlan((), tuple(observed))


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
    expected = {
        **{name: ir.Stock(name, each.axes) for name, each in model.compartments.items()},
        **{name: ir.Increment(name, model.axes_of(each)) for name, each in model.flows.items()},
        **model.outputs,
    }
    return (Observed(name, expected[name], "normal") for name in names)


def _can_be_a_total(values: Floats, placement: Placement) -> bool:
    """Whether at each place it has one value at a time, and never falls."""
    rows, places = np.flatnonzero(np.isfinite(values)), placement.labels(in_time=False)
    rows = rows[np.lexsort((placement.until[rows], places[rows]))]
    goes_on = (np.diff(values[rows]) >= 0) & (np.diff(placement.until[rows]) > 0)
    return bool((goes_on | (np.diff(places[rows]) > 0)).all())
