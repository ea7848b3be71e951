"""Tables that do not have a row for each observation: wide ones, line lists, and rows that share a place."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from epizoo.errors import InputError
from epizoo.files.cells import quoted
from epizoo.files.dates import (
    first_of_two_years,
    is_date,
    is_quarter,
    is_year,
    month_number,
    part_number,
    run_of_months,
)
from epizoo.files.headers import GROUP
from epizoo.files.names import is_count_of
from epizoo.files.periods import holds_two_years
from epizoo.files.statuses import doubtful_statuses
from epizoo.files.tables import EACH_ROW, Table
from epizoo.files.totals import is_total
from epizoo.files.units import has_scale
from epizoo.files.vocabulary import folded, word_key
from epizoo.inference.data.placement import Data, Placement
from epizoo.inference.data.places import advice_for_axis, axes_of
from epizoo.inference.data.times import advice_for_time, has_times
from epizoo.model.definition import Definition
from epizoo.model.fit_plan import FitPlan, Observed
from epizoo.spelling import spelt

# In place of one of our names in `columns`: rows that differ in that column are added up, or are repeats.
SUM, REPEAT = "sum", "repeat"
_STATUSES_LISTED = 5
_SHARE = re.compile(
    r"%|per ?cent|pourcent|prozent|porcent|procent|\b(pct|share|proportion|prevalence|rate)\b"
)


def is_count(observed: Observed) -> bool:
    return observed.noise not in ("normal", "lognormal")


def counts_cases(observed: Observed) -> bool:
    return observed.counts_new and observed.noise in ("poisson", "negative_binomial")


def supply_observed(table: Table, model: Definition, plan: FitPlan) -> None:
    """If the one observed column is missing, make it: from a wide table's columns, or as 1 for each case."""
    (observed, *others) = plan.observed
    if not all(table.has(each.column) for each in plan.observed):
        table.stack()
        if not others and not table.has(observed.column):
            _lengthen(table, model, observed.column)
        _warn_of_stray_years(table)
    _name_counts(table, plan)
    _refuse_groups(table, plan)
    if others or table.has(observed.column):
        return
    if not counts_cases(observed):
        return
    if table.has("id") and not any(
        table.holds_numbers(column)
        and not advice_for_time(table, column)
        and word_key(column) not in map(word_key, model.axes)
        for column in table.columns
        if column != table.find("id")
    ):
        table.add(observed.column, [1.0] * len(table))
        return
    try:
        require_observed(table, plan)
    except InputError as error:
        if not (has_times(table) or any(advice_for_time(table, column) for column in table.columns)):
            raise
        option = spelt("columns", {observed.column: EACH_ROW})
        raise InputError(f"{error}. If each row is one case, give {option}") from None


def _name_counts(table: Table, plan: FitPlan) -> None:
    """`No. positive` serves for the count `positive`."""
    names = [name for each in plan.observed if is_count(each) for name in (each.column, each.trials) if name]
    for name in (name for name in names if not table.has(name)):
        taken = set(map(table.find, (*names, *(each.column for each in plan.observed))))
        free = [c for c in table.columns if c not in taken and table.is_free(c)]
        found = [c for c in free if is_count_of(c, name) and not has_scale(table.heading(c))]
        if len(found) == 1:
            table.rename(name, found[0])


def _refuse_groups(table: Table, plan: FitPlan) -> None:
    """One of several groups must not be suggested as if it were the whole."""
    names = [
        name for each in plan.observed for name in (each.column, each.trials) if name and not table.has(name)
    ]
    found = [
        (group, name, column)
        for column, (group, lower) in table.in_groups().items()
        for name in names
        if is_count_of(lower, name)
    ]
    if found:
        groups = list(dict.fromkeys(group for group, _, _ in found))
        alone = spelt("columns", {name: column for group, name, column in found if group == groups[0]})
        raise table.error(
            None,
            None,
            f"'{found[0][1]}' stands under {' and '.join(map(quoted, groups))}, which are no levels of the "
            f"model. Give {spelt('columns', {SUM: GROUP})} to add them up, or {alone} to fit "
            f"{quoted(groups[0])} "
            "alone",
        )


def require_observed(table: Table, plan: FitPlan) -> None:
    """The column that a refusal suggests can serve: it has no other use, and for a count it is no share."""
    taken = {table.find(name) for each in plan.observed for name in (each.column, each.trials) if name}
    taken |= set(table.in_groups())
    counts = any(is_count(each) for each in plan.observed if not table.has(each.column))
    table.require(
        *(each.column for each in plan.observed),
        suits=lambda column: column not in taken and can_be_observed(table, column, counts=counts),
    )


def can_be_observed(table: Table, column: str, *, counts: bool) -> bool:
    try:
        values, low, *_ = table.measurements(column, counts=counts)
    except InputError:
        return False
    is_share = (
        _SHARE.search(folded(table.heading(column)).replace("_", " "))
        or (values[np.isnan(low)] % 1 > 0).any()
    )
    return (
        bool(np.isfinite(values).any()) and not (counts and is_share) and not advice_for_time(table, column)
    )


def _warn_of_stray_years(table: Table) -> None:
    for name in table.account.unused:
        if re.match(r"(19|20)\d\d\D", name) and not is_total(name.split()[-1]):
            table.account.warn(f"the column '{name}' is not used: to use it, name it as the others are")


def _lengthen(table: Table, model: Definition, value: str) -> None:
    names = [column for column in table.columns if not is_total(column)]
    axes = axes_of(model)
    keys = {name: axis.among(names) for name, axis in axes.items() if axis.levels}
    keys["year"] = list(filter(is_year, names))
    keys["date"] = [name for name in names if is_date(name) or first_of_two_years(name)]
    if table.has("year") or holds_two_years(table, "season"):
        keys["month"] = [name for name in names if name.rstrip(".").isalpha() and month_number(name)]
        keys["quarter"] = list(filter(is_quarter, names))
        keys["week"] = [name for name in names if re.fullmatch(r"(w|wk|week|kw) ?\d\d?", folded(name))]
    keys |= {name: axis.among(names) for name, axis in axes.items() if not axis.levels}
    key = max((key for key in keys if not table.has(key)), key=lambda key: len(keys[key]), default=None)
    if key is None or len(keys[key]) < 2:
        return
    if key in ("month", "quarter", "week") and table.has("year") and not table.holds_dates("year"):
        order = [(run_of_months(n) or [month_number(n) or part_number(n) or 0])[0] for n in keys[key]]
        newest_first = len(order) > 2 and order == sorted(order, reverse=True)
        if order != sorted(order) and not newest_first:
            table.account.warn(f"the {key}s run over New Year, and yet are all taken in their row's own year")
    table.long(keys[key], key, value)


def settled(table: Table, model: Definition, plan: FitPlan, data: Data, used: np.ndarray) -> Data:
    """`data` with cases counted and rows added up where that is meant. Other repeats are looked into."""
    labels, account = data.placement.labels(), table.account
    shared = np.bincount(labels)[labels] > 1
    is_list = len(plan.observed) == 1 and counts_cases(plan.observed[0]) and (data.values == 1).all()
    if is_list and (
        table.find(plan.observed[0].column) not in account.columns or (shared.any() and table.has("id"))
    ):
        account.notes.append(
            "each row is one case; they are counted by time and place, with 0 where there is none"
        )
        _warn_of_statuses(table)
        return _with_zeros(_summed(data, plan, labels), model)
    for option, role in (
        (SUM, "rows that differ in it are added up"),
        (REPEAT, "tells repeated observations apart"),
    ):
        if option in table.options.columns and table.has(option):
            table.take(option, role)
            if option == SUM:
                for each in (each for each in plan.observed if not is_count(each)):
                    account.warn(f"'{each.column}' is added up, though it is no count")
                return _summed(data, plan, labels)
            return data
    if shared.any():
        _look_into(table, model, data.placement, labels, used)
    return data


def _warn_of_statuses(table: Table) -> None:
    for column in table.account.unused:
        texts = table.texts(column, blank_only=True)
        if doubtful := doubtful_statuses(table.heading(column), dict.fromkeys(filter(None, texts))):
            said = " or ".join(doubtful[:_STATUSES_LISTED]) + " or the like" * (
                len(doubtful) > _STATUSES_LISTED
            )
            rows = table.listed(np.isin([text or "" for text in texts], doubtful))
            table.account.warn(
                f"'{column}' is {said} in {rows}, but every row counts as a case. Delete the rows that are "
                "none"
            )


def _look_into(
    table: Table, model: Definition, placement: Placement, labels: np.ndarray, used: np.ndarray
) -> None:
    def variety(column: str) -> tuple[int, int]:
        """The more rows it tells apart and the fewer values it needs, the likelier it is to be the cause."""
        cells = np.unique([str(cell) for cell in table.cells(column)], return_inverse=True)[1][used]
        return -len(np.unique(np.column_stack([labels, cells]), axis=0)), cells.max()

    count = labels.max() + 1
    telling = sorted((c for c in table.account.unused if -variety(c)[0] > count), key=variety)
    shared = np.zeros(len(table), bool)
    shared[used] = labels == np.argmax(np.bincount(labels) > 1)
    where = f"{table.listed(shared)} stand at one time and place"
    for column in telling:
        if option := advice_for_axis(
            table, model, column, [*placement.levels, *placement.bands]
        ) or advice_for_time(table, column):
            repeat = spelt("columns", {REPEAT: column})
            raise table.error(
                None,
                column,
                f"{where}, and this column tells them apart: give {option}, or {repeat} if they are repeats",
            )
    if telling:
        adding, repeat = (spelt("columns", {option: telling[0]}) for option in (SUM, REPEAT))
        table.account.warn(
            f"{where}, and are each fitted as the whole, "
            f"but the unused column '{telling[0]}' tells them apart. "
            f"Give {adding} to add them up, or {repeat} if they are repeats"
        )


def _summed(data: Data, plan: FitPlan, labels: np.ndarray) -> Data:
    first = np.unique(labels, return_index=True)[1]

    def total(columns: np.ndarray, present: np.ndarray) -> np.ndarray:
        sums = [
            np.bincount(labels, np.where(has, each, 0)) for each, has in zip(columns, present, strict=True)
        ]
        return np.where([np.bincount(labels, has) > 0 for has in present], sums, np.nan)

    present = np.isfinite(data.values)
    trials = np.where([[not each.trials] for each in plan.observed], 1.0, total(data.trials, present))
    limits = None
    if data.limits is not None:
        censored = np.isfinite(total(data.values, ~np.isnan(data.limits[0])))
        ends = (total(np.where(np.isnan(end), data.values, end), present) for end in data.limits)
        limits = np.where(censored, list(ends), np.nan)
    spreads = None
    if data.spreads is not None:
        # The variances of normal noise add up. Any other spread is that of the sum.
        is_normal, rows = [[each.noise == "normal"] for each in plan.observed], total(1.0 * present, present)
        spreads = np.sqrt(total(data.spreads**2, present) / np.where(is_normal, 1, rows))
    placement, numbers = data.placement.of(first), data.row_numbers[first]
    return Data(total(data.values, present), trials, placement, numbers, limits, spreads=spreads)


def _with_zeros(data: Data, model: Definition) -> Data:
    """A line list has no row for a time and place without a case, nor for a gap between its periods."""
    placement = data.placement
    times = np.unique(np.column_stack([placement.since, placement.until, placement.time]), axis=0)
    gaps = [
        (end, begin, (end + begin) / 2)
        for end, begin in zip(times[:-1, 1], times[1:, 0], strict=True)
        if begin > end
    ]
    times = np.array(sorted([*map(tuple, times), *gaps]))
    own_band = replace(placement, levels={}).labels(in_time=False)
    banded = np.unique(own_band, return_index=True)[1]
    sizes = [len(times), len(banded), *(len(model.levels(axis)) for axis in placement.levels)]
    time, band, *levels = np.indices(sizes).reshape(len(sizes), -1)
    bands = placement.of(banded[band]).bands
    whole = Placement(
        times[time, 2],
        times[time, 0],
        times[time, 1],
        placement.timed,
        dict(zip(placement.levels, levels, strict=True)),
        bands,
    )
    ranks = {tuple(row): rank for rank, row in enumerate(times)}
    own_time = [ranks[row] for row in zip(placement.since, placement.until, placement.time, strict=True)]
    rows = np.ravel_multi_index([own_time, own_band, *placement.levels.values()], sizes)
    values, numbers = np.zeros((1, len(time))), np.zeros(len(time), int)
    values[:, rows], numbers[rows] = data.values, data.row_numbers
    spreads = None if data.spreads is None else np.full_like(values, data.spreads.mean())
    return Data(values, np.ones_like(values), whole, numbers, spreads=spreads)
