"""All that happens at times known beforehand, in order: windows, the initial state, events and leaps."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from epizoo.aliases import Floats
from epizoo.errors import ComputationError, InputError
from epizoo.model.calendar import months_later
from epizoo.model.definition import Event, Records
from epizoo.model.expressions import Expr
from epizoo.model.forcing import forcing_of
from epizoo.model.times import output_times
from epizoo.stochastic.codes import NONE, Kind, Stop
from epizoo.stochastic.planning.placements import Placements, is_timed
from epizoo.stochastic.planning.survey import Survey

MOST_REPEATS = 5_000_000
_ROUNDING = 1e-9
_STOP = np.dtype([("time", float), ("kind", int), ("route", int), ("detail", int), ("length", float)])


def _stops(
    times: Floats, kind: Stop, route: int = NONE, detail: object = NONE, length: object = 0.0
) -> np.ndarray:
    stops = np.zeros(len(times), _STOP)
    for name, values in zip(_STOP.names or (), (times, kind, route, detail, length), strict=True):
        stops[name] = values
    return stops


class Agenda:
    def __init__(
        self, survey: Survey, windows: Floats, placements: Placements, looks: Sequence[float]
    ) -> None:
        self._survey, model = survey, survey.model
        self._slack = survey.plan.slack
        routes = [each.route for each in survey.program.routes]
        firsts = {each.flow.name: number for number, each in list(enumerate(routes))[::-1] if each.flow}

        def occasions(number: int, times: Floats) -> np.ndarray:
            arrives = routes[number].kind == Kind.ARRIVAL
            return _stops(
                times,
                Stop.EVENT,
                number,
                [placements.of_arrival(number, each) for each in times] if arrives else number,
            )

        start = np.array([model.time.start])
        stops = [
            occasions(n, start)
            for n, each in enumerate(routes)
            if each.kind == Kind.ARRIVAL and not each.flow
        ]
        # The run begins with the first window, so no condition is read before the initial state is whole.
        stops.append(_stops(windows[:-1], Stop.WINDOW, detail=np.arange(len(windows) - 1)))
        self._triggered = []
        for flow in model.flows.values():
            number = firsts[flow.name]
            if isinstance(flow, Records):
                times, rows = np.unique(flow.rows.times, return_index=True)
                inside = self._within(times, model.time.stop)
                stops.append(
                    _stops(
                        times[inside], Stop.EVENT, number, rows[inside] + survey.plan.route_first_row[number]
                    )
                )
            elif isinstance(flow, Event) and flow.when:
                if is_timed(survey.program.routes[number]):
                    raise InputError(
                        f"{model.name}: with whole animals, the shape of the trigger '{flow.name}' cannot "
                        "change with time\n  help: write it without t, or as one trigger for each shape"
                    )
                self._triggered.append(occasions(number, start))
            elif isinstance(flow, Event):
                stops += [occasions(number, self._times_of(flow, each)) for each in flow.at]
        self._stops = np.concatenate(stops)
        knots = np.clip(forcing_of(model, model.laws()).knots, model.time.start, model.time.stop)
        edges = np.sort(np.concatenate([output_times(model), looks, self._stops["time"], knots]))
        # Each stretch is divided into equal steps, so none holds an event, a jump or a usual output.
        self.stretches = edges[np.diff(edges, prepend=-np.inf) > self._slack]

    def _within(self, times: Floats, last: float) -> np.ndarray:
        return (times >= self._survey.model.time.start - self._slack) & (times <= last + self._slack)

    def _times_of(self, event: Event, at: Expr) -> Floats:
        survey, time = self._survey, self._survey.model.time
        first = survey.number(survey.program.times[at])
        every, until = (
            survey.number(survey.program.times[each]) if each else None for each in (event.every, event.until)
        )
        if not math.isfinite(first) or math.isnan(until or 0):
            raise ComputationError(f"{survey.model.name}: the time of event '{event.name}' is not finite")
        last = time.stop if until is None else min(until, time.stop)
        times = np.array([first])
        if every is not None:
            if not every * MOST_REPEATS > last - max(first, time.start) or not every > 0:
                raise ComputationError(
                    f"{survey.model.name}: the period of event '{event.name}' is {every:g}: it must be "
                    f"positive, and the event can come at most {MOST_REPEATS:,} times"
                )
            turns = np.arange(max(0, (time.start - first) // every - 2), (last - first) // every + 3)
            times, words = first + turns * every, every / time.length_of("month") / max(event.months, 1)
            if time.origin and event.months and abs(words - round(words)) < _ROUNDING * words:
                day, origin = time.length_of("day"), time.origin.toordinal()
                # A date in years is a whole day only up to rounding.
                date = round(first / day + origin, 6)
                times = (months_later(date, turns * round(words) * event.months) - origin) * day
        return times[self._within(times, last)]

    def edges_of_steps(self, parts: int) -> Floats:
        inner = self.stretches[:-1, None] + np.diff(self.stretches)[:, None] * np.arange(parts) / parts
        return np.append(inner, self.stretches[-1])

    def fill(self, parts: int, *, choosing: bool) -> None:
        """With each stretch in so many steps, or with none. If not `choosing`, the first choice holds."""
        edges = self.edges_of_steps(parts) if parts else np.zeros(0)
        leaps = _stops((edges[:-1] + edges[1:]) / 2, Stop.LEAP, length=np.diff(edges))
        chosen = slice(None) if choosing else slice(1)
        choices = _stops(edges[:-1][chosen], Stop.CHOICE, length=np.diff(edges)[chosen])
        stops = np.concatenate([self._stops, choices, leaps, _stops(np.array([np.inf]), Stop.WINDOW)])
        by_time = np.argsort(stops["time"], kind="stable")
        # Stops at one time, up to rounding, stay in the order in which they were listed.
        moment = np.cumsum(np.diff(stops["time"][by_time], prepend=-np.inf) > self._slack)
        stops = stops[by_time[np.lexsort((by_time, moment))]]
        self._survey.plan.update(stops=len(stops))
        stops = np.concatenate([stops, *self._triggered])
        self._survey.plan.update(**{f"stop_{name}": stops[name] for name in _STOP.names or ()})
