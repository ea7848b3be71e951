"""When each row of a table stands, and over what interval it counts."""

from __future__ import annotations

import datetime
import re
from typing import NamedTuple

import numpy as np

from epizoo.aliases import Floats
from epizoo.errors import InputError
from epizoo.files.cells import Cell, as_text
from epizoo.files.dates import Period, is_quarter, kind_of
from epizoo.files.names import is_week_by_a_day
from epizoo.files.periods import has_parts, holds_years, holds_years_and_parts, period_column, read_periods
from epizoo.files.quantities import durations
from epizoo.files.tables import Table
from epizoo.files.vocabulary import SYNONYMS, word_key
from epizoo.inference.data.placement import Band, Placement
from epizoo.model.calendar import to_time
from epizoo.model.definition import Definition, Timing, is_sudden
from epizoo.spelling import spelt

TIME_COLUMNS = ("time", "date", "t")
_SLACK = 1e-9
# A row this many spans after the stop is in other units than the model.
_FAR = 20
# No solver takes two times for one if they differ by these shares of the run and of `t` itself.
_OF_THE_RUN, _OF_T = 2e-7, 1e-10
_A_DAY = "the days after the previous date up to its own for new counts, and its own date for all else"
_A_MOMENT = "the time since the previous one for new counts, and its own moment for all else"
_DAY = datetime.timedelta(days=1)


class Times(NamedTuple):
    time: Floats
    since: Floats
    until: Floats


def read_times(table: Table, model: Definition, used: np.ndarray, ages: Band | None) -> Times | None:
    """None if no column tells the time. Rows that are not `used` still count as previous times."""
    timing, lead = model.time, _lead(model)
    column = next(
        (name for name in TIME_COLUMNS if table.has(name) and not _is_time_of_day(table, name)), None
    )
    outright = next(
        (name for name in TIME_COLUMNS if table.has(f"{name}_from") or table.has(f"{name}_to")), None
    )
    if outright:
        since, until = _interval(table, outright, timing)
        if table.account.period != _A_MOMENT:
            since, until = since - lead, until - lead
        found = Times(_spans(table, column, timing)[1] if column else until, since, until)
        table.account.period, column = "its own interval", f"{outright}_to"
    elif column := column or period_column(table):
        since, until = _spans(table, column, timing)
        middle, early = (since + until) / 2, lead * (since < until)
        since, until = since - early, until - early
        known = np.unique(until[np.isfinite(until)])
        previous = np.append(timing.start, known)[np.minimum(np.searchsorted(known, until), len(known))]
        found = Times(middle, np.where(since == until, previous, since), until)
    elif ages and not table.account.columns.get(table.find("cohort") or "") and table.has("cohort"):
        found, column = _by_cohort(table, timing, ages), "cohort"
        found = Times(found.time, found.since - lead, found.until - lead)
    else:
        return None
    _check(table, column, timing, found, used, lead)
    return Times(*(np.maximum(each, timing.start) for each in found))


def warn_of_skipped_times(table: Table, model: Definition, placement: Placement, used: np.ndarray) -> None:
    """A place that was visited less often than the others may mean its counts for a longer time."""
    if table.account.period not in (_A_MOMENT, _A_DAY) or table.has("id"):
        return
    places = placement.labels(in_time=False).tolist()
    there = set(zip(places, placement.until.tolist(), strict=True))
    begins = zip(places, placement.since.tolist(), strict=True)
    skipped = used & (placement.since > model.time.start) & [each not in there for each in begins]
    if skipped.any():
        table.account.warn(
            f"{placement.place_of(model, int(skipped.argmax()))} has no row at some of the table's times, so "
            f"new counts in {table.listed(skipped)} are taken to be only since the table's previous time. "
            "If that is meant, add the missing rows, with 0 or blank. If not, give columns time_from and "
            "time_to"
        )


def _lead(model: Definition) -> float:
    """How much earlier a period is taken, since the counts at a time include the events at that time."""
    time = model.time
    longest = max(time.stop - time.start, time.step or 0)
    lead = _OF_THE_RUN * longest + _OF_T * max(abs(time.start), abs(time.stop))
    return lead * any(map(is_sudden, model.flows.values()))


def has_times(table: Table) -> bool:
    names = (name + end for name in TIME_COLUMNS for end in ("", "_from", "_to"))
    return any(map(table.has, names)) or period_column(table) is not None


def advice_for_time(table: Table, column: str) -> str | None:
    """The option by which `column` tells the time, if it looks as if it does."""
    parts = re.split(r"[\W_]+", column.casefold())
    if is_week_by_a_day(table.heading(column)) and table.holds_dates(column):
        return spelt("columns", {"week": column})
    texts = set(filter(None, table.texts(column)))
    if texts and all(map(is_quarter, texts)) and table.has("year"):
        return spelt("columns", {"quarter": column})
    for name in ("week", "month", "quarter", "season", "day"):
        if {name, *SYNONYMS[name]} & set(map(word_key, parts)) and (
            table.has("year") or (name != "day" and table.holds_dates(column))
        ):
            return spelt("columns", {name: column})
    if holds_years(table, column) or table.holds_dates(column):
        return spelt("columns", {"year" if holds_years(table, column) else "date": column})
    return None


def _is_time_of_day(table: Table, name: str) -> bool:
    texts = set(filter(None, table.texts(name)))
    return bool(texts) and all(
        re.fullmatch(r"\d\d?[:h]\d\d(:\d\d)? ?([ap]m)?", text.lower()) for text in texts
    )


def _spans(table: Table, column: str, timing: Timing) -> tuple[Floats, Floats]:
    """The two ends of a row's year, month or week, as values of `t`. For a day or a number they agree."""
    account, plain = table.account, column.startswith(TIME_COLUMNS) and not table.holds_dates(column)
    if plain and (not column.startswith("date") or timing.origin is None):
        times = durations(table, column, f"the time, in {timing.unit}s", timing.unit)
        account.period = _A_MOMENT
        if word_key(str(table.find(column))) in {"year", *SYNONYMS["year"]} and holds_years(table, column):
            option = spelt("columns", {"year": table.find(column)})
            account.warn(
                f"each year is taken as its 1 January. If a row covers the whole year, give {option}"
            )
        return times, times
    if column == "year" and timing.origin is None and timing.unit == "year" and not has_parts(table):
        table.take(column, "the year")
        account.period = "a year"
        return table.numbers(column), table.numbers(column) + 1
    periods = read_periods(table, column)
    kind = kind_of(periods)
    account.period = _A_DAY if kind == "a day" else kind
    return _as_times(
        table,
        column,
        timing,
        [each and (each if each[1] - each[0] > _DAY else (each[0],) * 2) for each in periods],
    )


def _as_times(
    table: Table, column: str, timing: Timing, periods: list[Period | None]
) -> tuple[Floats, Floats]:
    ends = np.full((2, len(table)), np.nan)
    for index, period in enumerate(periods):
        try:
            ends[:, index] = [to_time(timing, day) for day in period] if period else np.nan
        except InputError as error:
            raise table.error(index, column, f"{error}; give its 'start' as a date") from None
    return ends[0], ends[1]


def _interval(table: Table, name: str, timing: Timing) -> tuple[Floats, Floats]:
    """A date stands for the beginning of its day, unless the next interval shows that it is the last day."""
    first, last = f"{name}_from", f"{name}_to"
    table.require(first, last)
    since, until = _spans(table, first, timing)[0], _spans(table, last, timing)[1]
    is_day, ending = table.account.period == _A_DAY, "the end of the interval"
    if is_day:
        begins, ends = (
            [each and each[0] for each in table.written_periods(column)] for column in (first, last)
        )
        after = [day and day + _DAY for day in ends]
        others = {begin for begin, end in zip(begins, ends, strict=True) if begin != end} - {None}
        if not others & set(ends) and (set(begins) & set(after) - {None} or not others):
            until = _as_times(table, last, timing, [(day, day) if day else None for day in after])[0]
            ending = "the last day of the interval, which counts in it"
    elif (
        len(starts := np.unique(since[np.isfinite(since)])) > 2
        and np.isin(starts[1:] - 1, until).all()
        and not np.isin(starts[1:], until).any()
    ):
        table.account.warn(
            "each interval begins 1 after the last ends, so that much time lies in none of them"
        )
    table.take(first, "the beginning of the interval")
    table.take(last, ending)
    return since, until


def open_cohorts(table: Table) -> list[Cell]:
    """Cells such as `Pre-1981`, which have no beginning, so that their rows stand nowhere."""
    cells = dict.fromkeys(table.cells("cohort")) if table.has("cohort") else ()
    return [cell for cell in cells if re.fullmatch(r"(pre|before|<) ?-? ?\d{4}", as_text(cell).casefold())]


def _by_cohort(table: Table, timing: Timing, ages: Band) -> Times:
    """Those born in one period reach an age in another, as long and so much later."""
    born = _as_times(table, "cohort", timing, table.written_periods("cohort", open_cohorts(table)))
    age = np.where(np.isfinite(ages.high), (ages.low + ages.high) / 2, ages.low)
    table.take("cohort", "the period of birth")
    table.account.period = "the period in which its cohort reaches the middle of its ages"
    table.account.warn(
        "a row by cohort and age is taken as that age in one period, which mixes neighbouring cohorts. "
        "To keep them apart, give the model an axis of cohorts"
    )
    return Times((born[0] + born[1]) / 2 + age, born[0] + age, born[1] + age)


def _check(table: Table, column: str, timing: Timing, found: Times, used: np.ndarray, lead: float) -> None:
    time, since, until = found
    span = timing.stop - timing.start
    table.refuse(column, used & ~np.isfinite(time + since + until), "the row has a value but no time")
    early = np.minimum(time, since) < timing.start - lead - _SLACK * span
    table.refuse(column, used & early, f"this is before the model's start, t = {timing.start:g}")
    table.refuse(column, used & (until < since), "the interval ends before it begins")
    if (far := used & (np.maximum(since, time) > timing.stop + _FAR * span)).any():
        theirs, latest = str(table.find(column)), np.nanmax(until)
        advice = f"If it is meant, give {spelt('stop', float(latest))}"
        if holds_years_and_parts(table, column):
            advice = (
                f"For a year and a week give {spelt('columns', {'week': theirs})}, or likewise for a month"
            )
        elif timing.origin and holds_years(table, column):
            advice = f"For years, give {spelt('columns', {'year': theirs})}"
        table.refuse(
            column,
            far,
            f"t = {time[np.argmax(far)]:g} is far past the model's stop, {timing.stop:g}. {advice}",
        )
    if (late := used & (np.minimum(time, since) > timing.stop + _SLACK * span)).any():
        table.account.warn(
            f"the model is run on past its stop, t = {timing.stop:g}, for {table.listed(late)}"
        )
