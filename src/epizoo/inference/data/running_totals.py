"""Columns that are running totals. Their errors add up from row to row, so their differences are fitted."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from epizoo.errors import InputError
from epizoo.files.tables import Table
from epizoo.inference.data.placement import Data, Placement
from epizoo.inference.data.shapes import is_count
from epizoo.model import expressions as ex
from epizoo.model.definition import Definition
from epizoo.model.fit_plan import FitPlan, Observed

# With fewer rows at each place than this, treating totals as separate observations does little harm.
_ROWS_THAT_MISLEAD = 3
# Separate counts of one size rise so often in a row with a chance of 1 in 120.
_RISES_THAT_TELL = 4


def differenced(table: Table, model: Definition, plan: FitPlan, data: Data) -> Data:
    for index, observed in enumerate(plan.observed):
        if observed.cumulative:
            data = _differences(table, model, observed, index, data)
        elif _is_fitted_as_a_total(model, observed, data.values[index], data):
            table.account.warn(
                f"'{observed.column}' is fitted as a count since the start, but the errors of a running "
                "total are not independent, so the intervals are too narrow. Write its model with "
                "new(FLOW), and add 'cumulative: true'"
            )
    return data


def _in_order(values: np.ndarray, placement: Placement) -> tuple[np.ndarray, np.ndarray]:
    """The rows that have a value, by place and then by time; and whether each is the first at its place."""
    places, rows = placement.labels(in_time=False), np.flatnonzero(np.isfinite(values))
    rows = rows[np.lexsort([placement.until[rows], places[rows]])]
    return rows, np.diff(places[rows], prepend=-1) > 0


def never_falls(values: np.ndarray, data: Data) -> bool:
    """At any place, over enough rows for that to be a sign of a running total."""
    rows, is_first = _in_order(values, data.placement)
    rises = np.diff(values[rows])[~is_first[1:]]
    return bool((rises > 0).sum() >= _RISES_THAT_TELL and (rises >= 0).all())


def _is_fitted_as_a_total(model: Definition, observed: Observed, values: np.ndarray, data: Data) -> bool:
    counts = [node for node in ex.walk([observed.expected]) if isinstance(node, ex.Tally | ex.Stock)]
    if observed.noise == "binomial" or not counts or observed.counts_new:
        return False
    if stocks := {node.name for node in counts if isinstance(node, ex.Stock)}:
        # One that only fills, such as the dead, may also be counted afresh each time.
        only_fill = not any(stocks & set(flow.sources) for flow in model.flows.values())
        return only_fill and is_count(observed) and never_falls(values, data)
    places, is_there = data.placement.labels(in_time=False), np.isfinite(values)
    distinct = np.unique(np.column_stack([places, data.placement.time])[is_there], axis=0)
    return bool(np.bincount(distinct[:, 0].astype(int)).max() >= _ROWS_THAT_MISLEAD)


def _differences(table: Table, model: Definition, observed: Observed, index: int, data: Data) -> Data:
    """Each value less the one before it at its place, over the time between them or since the start."""
    placement, totals = data.placement, data.values[index].copy()
    rows, is_first = _in_order(totals, placement)
    since = np.where(is_first, model.time.start, np.roll(placement.until[rows], 1))
    new = totals[rows] - np.where(is_first, 0, np.roll(totals[rows], 1))
    # A total at the start is where the count begins, and no observation.
    is_opening = is_first & (placement.until[rows] <= model.time.start)

    def refuse(wrong: np.ndarray, cause: str) -> None:
        if wrong.any():
            raise _error(table, observed, data.row_numbers[rows[wrong]], cause)

    refuse(
        (placement.until[rows] <= since) & ~is_opening, "a running total has two values at one time and place"
    )
    refuse((new < 0) & (observed.noise != "normal"), "the running total falls")
    refuse(
        (new == 0) & ~is_opening & (observed.noise == "lognormal"), "lognormal noise needs the total to rise"
    )
    if data.limits is not None:
        refuse(~np.isnan(data.limits[0, index, rows]), "a running total cannot be censored")
    if (
        (first := placement.since.min()) > model.time.start
        and placement.ends is not None
        and first < placement.ends[0]
    ):
        table.account.warn(
            f"the first total of '{observed.column}' is taken to count from the model's start, and not from "
            f"t = {first:g}, where the table begins. If it does not, fit the differences themselves"
        )
    rows, since, new = rows[~is_opening], since[~is_opening], new[~is_opening]
    if not len(rows):
        raise table.error(None, observed.column, "a running total needs a value after the start")
    table.take(observed.column, f"a running total, whose differences have {observed.noise} noise")

    # After a blank, the difference spans more than the row does, and so needs a row of its own.
    is_longer, known = since != placement.since[rows], len(totals)
    values_at = np.where(is_longer, known + np.cumsum(is_longer) - 1, rows)
    data = data._replace(totals=np.full_like(data.values, np.nan) if data.totals is None else data.totals)
    data = data.with_blank_copies(rows[is_longer])
    assert data.totals is not None
    data.values[index], starts = np.nan, data.placement.since.copy()
    data.values[index, values_at], data.totals[index, values_at] = (
        new.round(9) if is_count(observed) else new,
        totals[rows],
    )
    starts[values_at] = since
    return data._replace(placement=replace(data.placement, since=starts))


def _error(table: Table, observed: Observed, numbers: np.ndarray, cause: str) -> InputError:
    return table.error(None, observed.column, f"{cause} in {table.listed(np.isin(table.rows, numbers))}")
