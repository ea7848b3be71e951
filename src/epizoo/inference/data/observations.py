"""The observations in a table, as a model's `fit` section reads them."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from epizoo.aliases import Floats
from epizoo.files.cells import as_text
from epizoo.files.measurements import Measurements
from epizoo.files.outline import fill_labels
from epizoo.files.quantities import warn_of_other_time, warn_of_scale
from epizoo.files.tables import Table, TableOptions, read_table
from epizoo.inference.data import shapes
from epizoo.inference.data.placement import Data, Placement
from epizoo.inference.data.places import advice_for_axis, axes_of, read_bands, read_levels
from epizoo.inference.data.running_totals import differenced
from epizoo.inference.data.times import (
    advice_for_time,
    has_times,
    open_cohorts,
    read_times,
    warn_of_skipped_times,
)
from epizoo.model.definition import ClockAxis, Definition
from epizoo.model.fit_plan import SPREADS, FitPlan, Observed
from epizoo.spelling import spelt

if TYPE_CHECKING:
    from pandas import DataFrame

# A censored count is summed term by term up to its limit.
LARGEST_LIMIT = 10_000


def read_data(
    source: str | Path | DataFrame, options: TableOptions, model: Definition, plan: FitPlan
) -> Data:
    table = read_table(source, options, [each.column for each in plan.observed], axes_of(model))
    shapes.supply_observed(table, model, plan)
    shapes.require_observed(table, plan)
    values, low, high, trials = np.array([_measurements(table, each) for each in plan.observed]).swapaxes(
        0, 1
    )
    for each in (each for each in plan.observed if not shapes.is_count(each)):
        warn_of_other_time(table, each.column, model.time.unit)
    spreads = np.array([_spreads(table, *each) for each in zip(plan.observed, values, strict=True)])
    used = np.isfinite(values).any(0)
    if not used.all():
        table.account.notes.append(f"nothing is observed in {table.listed(~used)}")
    if "cohort" not in model.axes and (unplaced := open_cohorts(table)) and not has_times(table):
        used &= ~(left_out := np.array([cell in unplaced for cell in table.cells("cohort")]))
        table.account.warn(f"the cohort has no beginning in {table.listed(left_out)}, which are left out")
    limits = None if np.isnan(low).all() else np.array([low, high])[..., used]
    placement = _placement(table, model, plan, used)
    rows = np.array(table.rows)[used]
    data = Data(values[:, used], trials[:, used], placement, rows, limits, spreads=spreads[:, used])
    data = differenced(table, model, plan, shapes.settled(table, model, plan, data, used))
    return data._replace(account=table.closed())


def _spreads(table: Table, observed: Observed, values: Floats) -> Floats:
    if not isinstance(observed.spread, str):
        return np.full(len(table), observed.spread or np.nan)
    table.require(observed.spread)
    spreads, name = table.numbers(observed.spread), SPREADS[observed.noise]
    table.take(observed.spread, f"the {name} of {observed.column}")
    missing = np.isfinite(values) & ~(spreads > 0)
    table.refuse(observed.spread, missing, f"'{observed.column}' needs a positive {name} beside it")
    return spreads


def _measurements(table: Table, observed: Observed) -> Measurements:
    column, counts = observed.column, shapes.is_count(observed)
    values, low, high, trials = table.measurements(column, counts=counts)
    if np.isnan(values).all():
        raise table.error(None, column, "the column has no values")
    table.take(column, f"observed, with {observed.noise} noise")
    warn_of_scale(table, column, counts=counts)
    if not observed.trials:
        table.refuse(column, np.isfinite(trials), "so many out of so many needs binomial noise")
        trials = np.ones(len(table))
    elif table.has(observed.trials) or np.isnan(trials).all():
        table.require(
            observed.trials,
            suits=lambda other: (
                other != table.find(column) and shapes.can_be_observed(table, other, counts=True)
            ),
        )
        given, trials = trials, table.numbers(observed.trials)
        table.refuse(column, np.abs(given - trials) > 0, f"this disagrees with its '{observed.trials}'")
        trials = np.fmax(given, trials)
        table.take(observed.trials, f"the number tested for {column}")
        warn_of_scale(table, observed.trials, counts=True)
    censored = ~np.isnan(low)
    if censored.any():
        table.account.words[str(table.find(column))] = {
            as_text(table.cells(column)[row]): f"censored, from {low[row]:g} to {high[row]:g}"
            for row in np.flatnonzero(censored)
        }
        large = counts & (np.where(np.isfinite(high), high, low) > LARGEST_LIMIT)
        table.refuse(column, large, f"a count can be censored only up to {LARGEST_LIMIT:,}")
    checked = np.where(censored, np.where(counts, low, np.abs(values)), values)
    for wrong, cause in _impossible(observed, checked, trials):
        table.refuse(column, wrong, f"{checked[np.argmax(wrong)]:g} {cause}")
    if counts and (broken := checked % 1 > 0).any():
        table.account.warn(
            f"'{column}' is no whole number in {table.listed(broken)}, though its noise is for counts"
        )
    return Measurements(values, low, high, trials)


def _impossible(observed: Observed, values: Floats, trials: Floats) -> list[tuple[np.ndarray, str]]:
    if observed.noise == "normal":
        return []
    if observed.noise == "lognormal":
        return [(values <= 0, "is not positive, as lognormal noise needs")]
    checks = [(values < 0, f"is negative, and {observed.noise} noise is for counts")]
    if observed.trials:
        checks.append((np.isfinite(values) & np.isnan(trials), f"has no '{observed.trials}' beside it"))
        checks.append((values > trials, f"is more than its '{observed.trials}'"))
        cause = "looks like a share, and" if np.nanmax(values) <= 1 else "is not a count, and"
        checks.append((values % 1 > 0, f"{cause} binomial noise is for the number positive"))
    return checks


def _placement(table: Table, model: Definition, plan: FitPlan, used: np.ndarray) -> Placement:
    # If the rows are cases to be counted, an exact age or place would be no class to count them in.
    counted = table.find(plan.observed[0].column) not in table.columns
    if not counted:
        fill_labels(
            table, [*model.axes, *(c for c in table.account.unused if advice_for_axis(table, model, c))]
        )
    levels, bands = read_levels(table, model, used), read_bands(table, model, used)
    for name in [name for name, band in bands.items() if counted and (band.low == band.high).any()]:
        table.account.columns[str(table.find(name))] = None
        del bands[name]
    ages = (
        band
        for name, band in bands.items()
        if isinstance(axis := model.axes.get(name), ClockAxis) and axis.kind == "age"
    )
    if times := read_times(table, model, used, next(ages, None)):
        whole = Placement(*times, True, levels, bands, np.unique(times.until[np.isfinite(times.until)]))
        if not counted and any(each.counts_new and not each.cumulative for each in plan.observed):
            warn_of_skipped_times(table, model, whole, used)
        return whole.of(used)
    if not levels and not bands and used.sum() > 1:
        options = [advice_for_axis(table, model, column) for column in table.account.unused]
        options += [advice_for_time(table, column) for column in table.account.unused]
        raise table.error(
            None,
            None,
            "no column is called time or date, or after an axis, so the rows cannot be told apart; "
            f"the columns are {', '.join(table.columns)}. "
            f"Name the right one with {next(filter(None, options), spelt('columns', {'time': 'NAME'}))}",
        )
    table.account.period = "the whole run for new counts, and the stop for all else"
    stop = np.full(len(table), model.time.stop)
    return Placement(stop, np.full_like(stop, model.time.start), stop, False, levels, bands).of(used)
