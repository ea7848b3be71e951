"""The period of each row of a table: from one column of dates, or from a year and its parts."""

from __future__ import annotations

import re
from collections.abc import Callable
from datetime import date, timedelta

import numpy as np

from epizoo.files import dates
from epizoo.files.cells import as_text, quoted
from epizoo.files.dates import Period
from epizoo.files.names import is_week_by_a_day, week_edge
from epizoo.files.new_year import warn_of_new_year
from epizoo.files.tables import Table
from epizoo.spelling import spelt

# The columns that may hold a whole period by themselves, the finest first.
_PARTS = ("day", "week", "month", "quarter", "season")
_NAMED_BY_A_DAY = ("week", "month", "quarter")
_YEARS = 1800, 2200


def period_column(table: Table) -> str | None:
    """Our name for the column that leads to the rows' periods, if there is no `date`."""
    whole = (
        name
        for name in _PARTS
        if table.has(name)
        and (table.holds_dates(name) or (name in ("week", "month") and holds_years_and_parts(table, name)))
    )
    return next(whole, "year" if table.has("year") else None)


def read_periods(table: Table, name: str) -> list[Period | None]:
    """The first day and the day after the last of each row. The columns are entered in the account."""
    if name == "year" and not table.holds_dates(name):
        return _composed(table)
    if name == "week" and holds_years_and_parts(table, name):
        periods = _each(table, dates.iso_week, *np.divmod(_whole(table, name), 100))
    else:
        periods = table.written_periods(name)
    if name in _NAMED_BY_A_DAY and dates.kind_of(periods) == "a day":
        periods = _named_by_days(table, name, periods)
    elif (
        name in ("date", "time")
        and is_week_by_a_day(table.heading(name))
        and dates.kind_of(periods) == "a day"
    ):
        if name not in table.options.columns:
            periods = _named_by_days(table, name, periods)
        else:
            option = spelt("columns", {"week": table.find(name)})
            table.account.warn(
                f"each date in '{table.find(name)}' is taken as one day. For its week, give {option}"
            )
    elif name in ("year", "season") and holds_two_years(table, name):
        periods = _parts_of_seasons(table, periods)
    table.take(name, "the date" if dates.kind_of(periods) == "a day" else "the period")
    _warn_of_seasons(table, name)
    return periods


def _named_by_days(table: Table, name: str, days: list[Period | None]) -> list[Period | None]:
    """The month or quarter that holds each day; or the week that it begins, unless the header says ends."""
    if name in ("month", "quarter"):
        length = 1 if name == "month" else 3
        return [d and dates.months(d[0].year, d[0].month - (d[0].month - 1) % length, length) for d in days]
    if not (edge := week_edge(table.heading(name))):
        table.account.warn(f"each date in '{table.find(name)}' is taken as the first day of its week")
    firsts = [day and day[0] - timedelta(days=6 * (edge == "last")) for day in days]
    return [(first, first + timedelta(days=7)) if first else None for first in firsts]


def _parts_of_seasons(table: Table, seasons: list[Period | None]) -> list[Period | None]:
    """The week or month inside each season such as 2019/20. Quarters count from the season's beginning."""
    if not (name := next(filter(table.has, _NAMED_BY_A_DAY), None)):
        return seasons
    table.take(name, f"the {name} within the season")

    def part(year: int, month: int, number: int) -> Period | None:
        if name == "quarter":
            years, month = divmod(month - 1 + 3 * (number - 1), 12)
            return dates.months(year + years, month + 1, 3) if 1 <= number <= 4 else None
        period = dates.iso_week if name == "week" else dates.calendar_period
        found = period(year, number)
        return found if found and found[1] > date(year, month, 1) else period(year + 1, number)

    def run(year: int, month: int, first: int, count: int) -> Period | None:
        return dates.months(year + (first < month), first, count)

    begins = np.array([(each[0].year, each[0].month) if each else (np.nan, np.nan) for each in seasons]).T
    if runs := _runs_of_months(table, name):
        return _each(table, run, *begins, *runs)
    return _each(table, part, *begins, _PART_READERS.get(name, _numbered)(table, name))


def has_parts(table: Table) -> bool:
    """Whether the column `year` is more than a number: a season, or one that other columns divide."""
    return table.holds_dates("year") or any(map(table.has, _PARTS))


def holds_two_years(table: Table, name: str) -> bool:
    """Whether there is such a column, with seasons such as 2019/20."""
    return table.has(name) and any(map(dates.first_of_two_years, set(table.cells(name))))


def holds_years(table: Table, name: str) -> bool:
    if not table.holds_numbers(name):
        return False
    values = table.numbers(name)
    values = values[np.isfinite(values)]
    return bool(len(values) and ((values % 1 == 0) & (values >= _YEARS[0]) & (values <= _YEARS[1])).all())


def holds_years_and_parts(table: Table, name: str) -> bool:
    """As in 202405, for the fifth week or month."""
    texts = set(filter(None, table.texts(name)))
    return bool(texts) and all(re.fullmatch(r"(19|20)\d{4}", text) for text in texts)


def _composed(table: Table) -> list[Period | None]:
    years = np.array(
        [dates.full_year(f"{year:.0f}") if year >= 0 else np.nan for year in _whole(table, "year")]
    )
    present = [name for name in _PARTS if table.has(name)]
    # Beside a month, weeks that go no higher than 5 are those of the month.
    if {"week", "month"} <= set(present) and not (_numbered(table, "week") > 5).any():
        present.remove("week")
    parts = ["month", "day"] if {"month", "day"} <= set(present) else present[:1]
    if parts == ["day"] and "week" in present:
        parts = ["week"]
    runs = _runs_of_months(table, parts[0]) if len(parts) == 1 else []
    if runs:
        cause = "these months run over New Year; give the columns date_from and date_to"
        table.refuse(parts[0], runs[0] + runs[1] > 13, cause)
    columns = runs or [_PART_READERS.get(name, _numbered)(table, name) for name in parts]
    if parts and (blank := np.isnan(years) & ~np.isnan(columns[0]) & (np.isfinite(years).cumsum() > 0)).any():
        last = np.maximum.accumulate(np.where(np.isfinite(years), np.arange(len(years)), 0))
        source, cells = np.where(blank, last, np.arange(len(years))), table.cells("year")
        years = years[source]
        table.fill(str(table.find("year")), [cells[row] for row in source])
    for name in ("year", *parts):
        table.take(name, f"the {'ISO week' if name == 'week' else name}")
    if parts == ["season"]:
        _warn_of_seasons(table, "season")
    periods = _each(
        table,
        dates.months if runs else _BUILDERS.get(" ".join(parts), dates.calendar_period),
        years,
        *columns,
    )
    if parts and (from_above := table.from_above("year")).any():
        warn_of_new_year(table, periods, from_above, present)
    return periods


def _runs_of_months(table: Table, name: str) -> list[np.ndarray]:
    """The first month and the number of months of each row, if the column is of such as `Jan-Mar`."""
    texts = table.texts(name)
    runs = {text: dates.run_of_months(text) for text in set(texts) if text}
    if not runs or not all(runs.values()):
        return []
    return list(np.array([runs.get(text or "") or (np.nan, np.nan) for text in texts], float).T)


def _each(table: Table, period: Callable[..., Period | None], *columns: np.ndarray) -> list[Period | None]:
    rows = np.transpose(columns)
    known = ~np.isnan(rows).any(1)
    periods = [period(*map(int, parts)) if each else None for parts, each in zip(rows, known, strict=True)]
    wrong = known & np.array([each is None for each in periods])
    _refuse(table, None, wrong, lambda row: f"the calendar has no {'-'.join(f'{n:.0f}' for n in rows[row])}")
    return periods


def _refuse(table: Table, name: str | None, wrong: np.ndarray, cause: Callable[[int], str]) -> None:
    """The first wrong row has its cause, and the others are listed."""
    if wrong.any():
        first = int(np.argmax(wrong))
        rest = wrong & (np.arange(len(wrong)) > first)
        raise table.error(first, name, cause(first) + f"; likewise {table.listed(rest)}" * bool(rest.any()))


def _whole(table: Table, name: str) -> np.ndarray:
    values = table.numbers(name)
    _refuse(
        table, name, (values % 1 > 0) | (values < 0), lambda row: f"{values[row]:g} is not a whole {name}"
    )
    return values


def _named(table: Table, name: str, number: Callable[[str], int | None], wanted: str) -> np.ndarray:
    texts = table.texts(name)
    numbers = {text: number(text) for text in set(texts) if text}
    wrong = np.array([bool(text and numbers[text] is None) for text in texts])
    _refuse(table, name, wrong, lambda row: f"{quoted(str(texts[row]))} is not {wanted}")
    return np.array([numbers[text] if text else np.nan for text in texts], float)


def _numbered(table: Table, name: str) -> np.ndarray:
    return _named(table, name, dates.part_number, f"a whole {name}")


def _first_month(text: str) -> int | None:
    return period[0].month if (period := dates.season(2000, text)) else None


def _warn_of_seasons(table: Table, name: str) -> None:
    if any(dates.is_season(as_text(cell)) for cell in set(table.cells(name))):
        table.account.warn(
            "seasons are taken as in the north, from 1 March, June, September and December, and a year's "
            "winter as that of its January. For others, give the columns date_from and date_to"
        )


_PART_READERS: dict[str, Callable[[Table, str], np.ndarray]] = {
    "month": lambda table, name: _named(table, name, dates.month_number, "a month (1 to 12, or its name)"),
    "season": lambda table, name: _named(table, name, _first_month, "spring, summer, autumn or winter"),
}
_BUILDERS: dict[str, Callable[..., Period | None]] = {
    "week": dates.iso_week,
    "quarter": dates.quarter,
    "season": lambda year, month: dates.months(year - (month == 12), month, 3),
    "day": dates.day_of_year,
}
