"""What went wrong in a run, and what deserves a look, in the model's words."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from epizoo.model.calendar import to_dates
from epizoo.model.definition import ClockAxis, Definition
from epizoo.spelling import spelt
from epizoo.stochastic.codes import SHORTFALL_COLUMNS, Kind, Status, Stop
from epizoo.stochastic.planning.placements import describe_shape
from epizoo.stochastic.planning.planner import MOST_HEADS, Planner
from epizoo.stochastic.runner import most_animals
from epizoo.stochastic.structs import Run
from epizoo.stochastic.writing.routes import Route
from epizoo.stochastic.writing.terms import Table

# Events in a run that a bound may cut off before it is worth a warning.
_MISSED = 1e-3


def _moment(model: Definition, time: float) -> str:
    dates = to_dates(model.time, np.array([time]))
    return f"t = {round(time, 15):.6g}" + ("" if dates is None else f" ({str(dates[0])[:10]})")


def explain(planner: Planner, run: Run) -> str:
    """Runs count from 1 here, as in the files."""
    when = f"at {_moment(planner.model, run.now)} in run {run.number + 1:,}"
    explosion = (
        f"If the population grows without end, limit it by crowding, or end sooner with {spelt('stop')}"
    )
    match run.status:
        case Status.TOO_MANY_ANIMALS:
            return (
                f"there are more than {most_animals():,} animals with clocks {when}, which is the limit\n"
                f"  help: {explosion}. If it is that large, chance hardly matters: use 'run'"
            )
        case Status.TOO_MANY_RECORDS:
            return (
                f"the records pass the limit of {most_animals():,} animals {when}\n  help: leave out "
                f"{spelt('records', True)}"
            )
        case Status.TOO_MANY_EVENTS:
            return (
                f"the limit of {planner.survey.plan.most_events:,} events is passed {when}\n"
                f"  help: {explosion}. If it is only large or fast, try {spelt('method', 'steps')} or 'run'"
            )
    written = planner.program.routes[run.fault_route]
    route, value = written.route, "not a number" if math.isnan(run.fault_value) else f"{run.fault_value:.6g}"
    where = when + _whom(planner, run, route)
    match run.status:
        case Status.TOO_MANY_HEADS:
            return f"'{route.target}' passes the limit of {MOST_HEADS:.0e} {when}\n  help: {explosion}"
        case Status.BAD_FRACTION:
            return f"{route.what} is {value} {where}: it must be between 0 and 1"
        case Status.BAD_SUM:
            return (
                f"the sum of the fractions of '{route.source}' at the end of '{route.axis}' is {value} "
                f"{where}: it must be 1"
            )
        case Status.NO_SHAPE:
            return f"{describe_shape(written)} is 0 everywhere {when}, so it cannot spread a count of {value}"
        case Status.OUTSIDE:
            mover = f"flow '{route.flow.name}'" if route.flow else "the initial state"
            return f"{mover} moves animals outside the region of '{route.target}' {where}"
    if route.kind == Kind.INFLOW and (route.given or written.in_cells):
        value = "negative" if run.fault_value < 0 else "not finite"
    advice = ""
    if planner.survey.plan.leap_channel_count and (planner.survey.plan.stop_kind == Stop.CHOICE).sum() > 1:
        advice = f"\n  help: if only a step can have led to that state, try {spelt('method', 'exact')}"
    return f"{route.what} is {value} {where}: it must be finite and not negative{advice}"


def _whom(planner: Planner, run: Run, route: Route) -> str:
    if route.kind in (Kind.COUNT, Kind.ARRIVAL):
        return ""
    model, survey, axes = planner.model, planner.survey, planner.program.axes
    own = [axis for axis in axes if axis in model.compartments[route.home].axes]
    indices = {axis: int(run.index[axes.index(axis)]) for axis in own}
    parts = [f"{axis} {model.levels(axis)[indices[axis]]}" for axis in own if model.is_group(axis)]
    for clock in (model.axes[axis] for axis in own):
        if isinstance(clock, ClockAxis) and (route.source or clock.name in route.given):
            place = run.position[axes.index(clock.name)]
            if formula := planner.program.growth.get(clock.name):
                growth = survey.values(formula)[tuple(indices[each.range] for each in formula.arguments)]
                place = math.exp(growth * (place - clock.max))
            parts.append(f"{clock.name} = {place:.6g}")
    if route.kind == Kind.ACROSS and route.axis:
        parts.append(f"other {model.levels(route.axis)[run.way]}")
    if model.space and run.site < survey.given.cells:
        for name in "xy"[: len(model.space.size)]:
            corner, spacing = (survey.given[Table(kind, (name,))] for kind in ("corners", "spacing"))
            parts.append(f"{name} = {corner[run.site] + spacing / 2:.6g}")
    who = (
        f"an animal of '{route.source}'"
        if route.source and not model.compartments[route.source].continuous
        else f"'{route.home}'"
    )
    return f", for {who}" + f" with {', '.join(parts)}" * bool(parts) if route.source or parts else ""


@dataclass(frozen=True)
class Notes:
    """By what a route's law is called. Those of several batches add up to the same, however they are cut."""

    # The runs in which an event asked for too many; then the first of them, its time, and both numbers.
    shortfalls: dict[str, tuple[float, ...]] = field(default_factory=dict)
    missed: dict[str, float] = field(default_factory=dict)

    @classmethod
    def of(cls, planner: Planner, run: Run) -> Notes:
        routes = [each.route for each in planner.program.routes]
        rows = run.shortfalls[: len(routes) * SHORTFALL_COLUMNS].reshape(-1, SHORTFALL_COLUMNS).tolist()
        short = {
            route.flow.name: (row[0], *row[2:])
            for route, row in zip(routes, rows, strict=True)
            if route.flow and row[0]
        }
        missed = (
            cls({}, {route.what: each}) for route, each in zip(routes, run.missed, strict=False) if each
        )
        return cls.joined([cls(short), *missed])

    @classmethod
    def joined(cls, parts: Iterable[Notes]) -> Notes:
        whole = cls()
        for part in parts:
            for name, (runs, *first) in part.shortfalls.items():
                before, *earlier = whole.shortfalls.get(name, (0, math.inf))
                whole.shortfalls[name] = (runs + before, *min(first, earlier))
            for what, events in part.missed.items():
                whole.missed[what] = whole.missed.get(what, 0.0) + events
        return whole

    def warnings(self, model: Definition, runs: int) -> Iterator[str]:
        for name in (name for name in model.flows if name in self.shortfalls):
            count, number, time, wanted, present = self.shortfalls[name]
            yield (
                f"in {count:,.0f} of {runs:,} runs the event '{name}' asked for more than there were, and "
                "moved all; "
                f"first in run {number + 1:,.0f}, at {_moment(model, time)}: {wanted:.6g} of {present:.6g}"
            )
        for what, events in sorted(self.missed.items()):
            if events > _MISSED * runs:
                yield (
                    f"{what} could not be bounded in advance, and about {events / runs:.2g} of its events "
                    "in a run "
                    "were missed; keep it finite, as by min(rate, limit)"
                )
