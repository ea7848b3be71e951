"""The rows that a table would go on to have."""

from __future__ import annotations

import datetime
import math

import numpy as np

from epizoo.aliases import Floats
from epizoo.inference.data.placement import Placement
from epizoo.inference.data.times import Times
from epizoo.model.calendar import months_later, to_time
from epizoo.model.definition import DAYS_IN, Timing

# Two times that differ by this share of a spacing are the same.
_SAME = 1e-6
# In days. A period ends a moment before midnight if the model has events.
_MIDNIGHT = 0.01
# One spacing of 28 days may be a month by chance, so the last few times are looked at.
_LOOKED_AT = 4


def times_ahead(timing: Timing, placement: Placement, most: int) -> Times:
    """At the table's last spacing, from its last row to the stop; by the calendar if it goes by months."""
    last = int(np.argmax(placement.until))
    time, since, until = placement.time[last], placement.since[last], placement.until[last]
    ends = np.append(placement.until if placement.ends is None else placement.ends, placement.since.min())
    ends = np.unique(ends[ends <= until])[-_LOOKED_AT:]
    if not placement.timed or len(ends) < 2:
        return Times(*np.zeros((3, 0)))
    spacing = until - ends[-2]
    counts = np.arange(1, min(max(math.ceil((timing.stop - until) / spacing), 0) + 1, most) + 1)
    later = _by_months(timing, ends, counts)
    later = until + spacing * counts if later is None else later
    later = np.minimum(later[later <= timing.stop + _SAME * spacing], timing.stop)
    # A row covers as long as the last did, and begins no earlier than the one before it ends.
    has_gaps = until - since < (1 - _SAME) * spacing
    begins = later - (until - since) if has_gaps else np.append(until, later)[:-1]
    before_the_end = (until - time) / (until - since) * (later - begins) if since < until else 0.0
    return Times(later - before_the_end, begins, later)


def _by_months(timing: Timing, ends: Floats, counts: np.ndarray) -> Floats | None:
    """So many spacings after the last of `ends`, if those are whole months apart."""
    if (days := _days(timing, ends)) is None:
        return None
    months = round((days[-1] - days[-2]) / DAYS_IN["month"])
    # The last days of months are the eves of their first days.
    for eve in (1, 0):
        # The first of them may be only the model's start.
        apart = months_later(days[:-1] + eve, months) == days[1:] + eve
        is_first = datetime.date.fromordinal(int(days[-1]) + eve).day == 1
        if months and apart[min(1, len(apart) - 1) :].all() and (is_first or not eve):
            later = np.minimum(
                months_later(days[-1] + eve, months * counts) - eve, datetime.date.max.toordinal()
            )
            times = np.array(
                [to_time(timing, datetime.date.fromordinal(int(each))) for each in (days[-1], *later)]
            )
            return times[1:] + (ends[-1] - times[0])
    return None


def _days(timing: Timing, times: Floats) -> Floats | None:
    """The ordinals of the days that begin at `times`, if all do."""
    if timing.origin:
        days = timing.origin.toordinal() + times * DAYS_IN[timing.unit]
    elif timing.unit == "year" and 1 <= times.min() <= times.max() < datetime.MAXYEAR:
        first, after = (
            np.array([datetime.date(int(each) + more, 1, 1).toordinal() for each in times]) for more in (0, 1)
        )
        days = first + times % 1 * (after - first)
    else:
        return None
    return days.round() if np.abs(days - days.round()).max() < _MIDNIGHT else None
