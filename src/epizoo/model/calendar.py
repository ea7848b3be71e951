"""Dates as values of `t`, and back."""

from __future__ import annotations

import datetime
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from epizoo.errors import InputError
from epizoo.model.definition import DAYS_IN, Timing

_SECONDS_IN_A_DAY = 86_400
# Numbers, or arrays of any library.
Days = Any


def to_time(timing: Timing, date: datetime.date) -> float:
    """The value of `t` on `date`.

    In a model that starts on a date, it is the time since then in the model's unit. In one that starts
    at a number of years, it is the year plus the share of that calendar year that has gone.
    """
    day = float(date.toordinal())
    if isinstance(date, datetime.datetime):
        day += (date.hour * 3600 + date.minute * 60 + date.second) / _SECONDS_IN_A_DAY
    if timing.origin:
        return (day - timing.origin.toordinal()) / DAYS_IN[timing.unit]
    if timing.unit != "year":
        raise InputError(f"the date {date} has no value of t: the model starts at a number of {timing.unit}s")
    first, last = (datetime.date(date.year, *each).toordinal() for each in ((1, 1), (12, 31)))
    return date.year + (day - first) / (last + 1 - first)


def to_dates(timing: Timing, times: ArrayLike) -> NDArray[np.datetime64] | None:
    """The moments, to the second, of values of `t`; None for a model that starts at a number."""
    if timing.origin is None:
        return None
    seconds = np.rint(np.asarray(times, dtype=float) * DAYS_IN[timing.unit] * _SECONDS_IN_A_DAY)
    return np.datetime64(timing.origin, "s") + seconds.astype("timedelta64[s]")


def calendar_years(day: Days, since: Days) -> Days:
    """The years from 1 January of the year `since` to the ordinal `day`. It works on any arrays."""

    def first_of(year: Days) -> Days:
        gone = year - 1
        return 365 * gone + gone // 4 - gone // 100 + gone // 400 + 1

    year = day // 365.2425 + 1
    year = year + (day >= first_of(year + 1)) - (day < first_of(year))
    return year - since + (day - first_of(year)) / (first_of(year + 1) - first_of(year))


def months_later(day: Days, months: Days) -> Days:
    """The ordinal of the same day so many months later, or of that month's last. It works on any arrays."""
    month = (day - _first_of(0 * day)) // DAYS_IN["month"]
    month = month + (day >= _first_of(month + 1)) - (day < _first_of(month))
    later = _first_of(month + months) + day - _first_of(month)
    over = later // 1 - (_first_of(month + months + 1) - 1)
    return later - over * (over > 0)


def _first_of(month: Days) -> Days:
    """The ordinal of a month's first day. Months count from March of year 0, so that leap days come last."""
    years = month // 12
    return 365 * years + years // 4 - years // 100 + years // 400 + (153 * (month % 12) + 2) // 5 - 305
