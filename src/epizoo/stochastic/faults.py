"""What went wrong in a run, and what deserves a look, in the model's words."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from epizoo.model.calendar import to_dates
from epizoo.model.definition import ClockAxis, Definition, Records
from epizoo.model.shortfalls import short_rows_warning
from epizoo.spelling import spelt
from epizoo.stochastic.codes import SHORTFALL_COLUMNS, Kind, Status, Stop
from epizoo.stochastic.planning.placements import describe_shape
from epizoo.stochastic.planning.planner import MOST_HEADS, Planner
from epizoo.stochastic.planning.routing import LOOKS_AT_A_CONDITION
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
        case Status.ENDLESS:
            return (
                f"{route.what.replace('the condition of ', '')} sets itself off without end {when}\n"
                "  help: give it a delay by 'after', or 'once: true'; or see that no event makes its "
                "condition turn again"
            )
        case Status.BAD_SUM if route.kind == Kind.FRACTION:
            return (
                f"{route.what} adds up to {value} over the levels that it leads to, {where}: it must be at "
                "most 1"
            )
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
    if route.kind in (Kind.COUNT, Kind.ARRIVAL, Kind.TRIGGER):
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
    if (sites := planner.program.site_axis) and not model.space and run.site < survey.given.cells:
        parts.append(f"{sites} {model.levels(sites)[run.site]}")
    if route.way and route.flow and run.status != Status.BAD_SUM:
        for axis, levels in survey.given.ways(route.way.range).levels.items():
            parts.append(f"{'other' if route.flow.across else axis} {model.levels(axis)[levels[run.way]]}")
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


class Shortfall(NamedTuple):
    """The first `run` in which a flow asked for too many, how often it did there, and in how many `runs`.

    Each example is a row, a time, the number wanted and the number present.
    """

    run: float
    times: float
    examples: list[list[float]]
    runs: float


@dataclass(frozen=True)
class Notes:
    """Those of several batches add up to the same, however they are cut."""

    shortfalls: dict[str, Shortfall] = field(default_factory=dict)
    # By what a law is called: the events that its bound cut off, and the turnings that were found late.
    missed: Counter[str] = field(default_factory=Counter)
    late: Counter[str] = field(default_factory=Counter)

    @classmethod
    def of(cls, planner: Planner, run: Run) -> Notes:
        notes = cls()
        for number, route in enumerate(each.route for each in planner.program.routes):
            runs, _, first, times, *rest = run.shortfalls[number * SHORTFALL_COLUMNS :][
                :SHORTFALL_COLUMNS
            ].tolist()
            if route.flow and runs:
                examples = np.reshape(rest, (-1, 4))[: int(times)].tolist()
                notes.shortfalls[route.flow.name] = Shortfall(first, times, examples, runs)
            notes.missed[route.what] += run.missed[number]
            notes.late[route.what] += run.late[number]
        return notes

    @classmethod
    def joined(cls, parts: Iterable[Notes]) -> Notes:
        whole = cls()
        for part in parts:
            for name, found in part.shortfalls.items():
                before = whole.shortfalls.get(name, Shortfall(math.inf, 0, [], 0))
                whole.shortfalls[name] = min(found, before)._replace(runs=found.runs + before.runs)
            whole.missed.update(part.missed)
            whole.late.update(part.late)
        return whole

    def warnings(self, model: Definition, runs: int) -> Iterator[str]:
        for flow in (flow for name, flow in model.flows.items() if name in self.shortfalls):
            first, times, examples, count = self.shortfalls[flow.name]
            if isinstance(flow, Records):
                rows = short_rows_warning(
                    model, flow, int(times), [(int(row), there) for row, _, _, there in examples]
                )
                yield (
                    f"in {count:,.0f} of {runs:,} runs some records fall short. In run {first + 1:,.0f}, "
                    f"{rows}"
                )
                continue
            _, time, wanted, present = examples[0]
            yield (
                f"in {count:,.0f} of {runs:,} runs the event '{flow.name}' asked for more than there were, "
                f"and moved all; first in run {first + 1:,.0f}, at {_moment(model, time)}: "
                f"{wanted:.6g} of {present:.6g}"
            )
        for what, events in sorted(self.missed.items()):
            if events > _MISSED * runs:
                yield (
                    f"{what} could not be bounded in advance, and about {events / runs:.2g} of its events "
                    "in a run were missed; keep it finite, as by min(rate, limit)"
                )
        for what in sorted(+self.late):
            interval = (model.time.stop - model.time.start) / LOOKS_AT_A_CONDITION
            yield (
                f"{what} can turn true while nothing happens, and is then noticed up to {interval:.2g} "
                f"{model.time.unit}s late"
            )
