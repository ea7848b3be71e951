"""The `time` section."""

from __future__ import annotations

import datetime
import math
from collections.abc import Mapping
from dataclasses import replace

from epizoo.language.binding.binder import read_date
from epizoo.language.binding.constants import constant, positive
from epizoo.language.binding.names import Scope
from epizoo.language.text.diagnostics import Log, mistake
from epizoo.language.text.fields import Fields, choice, scalar
from epizoo.language.text.nodes import Entries, is_null
from epizoo.language.text.syntax import DATE
from epizoo.model.definition import Timing, Unit

TIME_KEYS = ("unit", "start", "stop", "step")
UNITS: tuple[Unit, ...] = ("year", "month", "week", "day")
# Under this, every date and length has a value, so a mistake in `time` causes no others.
_STAND_IN = Timing("year", -math.inf, math.inf, origin=datetime.date.min)


def read_timing(document: Entries, kinds: Mapping[str, str], log: Log) -> Timing:
    timing = _STAND_IN
    if "time" not in document:
        help = "add, for example, time: {unit: year, start: 0, stop: 10}"
        log.add(mistake("E108", document.span, "the model needs 'time'", help))
        return timing
    fields = Fields(document["time"], "'time'", TIME_KEYS, log, document.key("time").span)
    with log.attempt():
        timing = replace(timing, unit=choice(fields["unit"], "the unit of time", UNITS))
    with log.attempt():
        start = scalar(fields["start"], "the start")
        if DATE.fullmatch(start.text):
            timing = replace(timing, start=0.0, origin=read_date(start.text, start.span))
        else:
            undated = replace(timing, origin=None)
            timing = replace(undated, start=constant(start, "the start", Scope(undated, kinds)))
    scope = Scope(timing, kinds)
    with log.attempt():
        stop = constant(fields["stop"], "the stop", scope)
        if stop <= timing.start:
            message = f"the run must stop after its start at {timing.origin or format(timing.start, 'g')}"
            raise mistake(
                "E402", fields["stop"].span, message, "'stop' is a value of t or a date, not a length"
            )
        timing = replace(timing, stop=stop)
    with log.attempt():
        if "step" in fields and not is_null(fields["step"]):
            timing = replace(timing, step=positive(fields["step"], "the step", scope))
    return timing
