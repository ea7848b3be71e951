"""The tables of a plan that are by route: ends, ways, rows of records and triggers."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from epizoo.model.definition import Definition, Event, Records
from epizoo.model.expressions import declared
from epizoo.stochastic.codes import NONE, Kind, Start
from epizoo.stochastic.planning.survey import Survey
from epizoo.stochastic.structs import Ints
from epizoo.stochastic.writing.routes import Route

# A condition that may turn between two changes is looked at this often in a run.
LOOKS_AT_A_CONDITION = 10_000
# Triggers may set off so many events at one instant, and ten more for each of their levels.
_LONGEST_BURST = 1000


def starts_of(lengths: Iterable[int]) -> Ints:
    return np.cumsum([0, *lengths], dtype=np.int64)


def most_ways(route: Route, survey: Survey) -> int:
    return int(np.diff(survey.given.ways(route.way.range).starts).max(initial=1)) if route.way else 1


def start_of(route: Route, clock: str, model: Definition) -> Start:
    if route.target is None or clock not in model.compartments[route.target].axes:
        return Start.ABSENT
    if route.source and clock in model.compartments[route.source].axes:
        return Start.KEPT
    return Start.GIVEN if clock in route.given else Start.NEW


def fill_routes(survey: Survey) -> None:
    model, program = survey.model, survey.program
    routes, names, flows = (
        [each.route for each in program.routes],
        list(model.compartments),
        list(model.flows),
    )

    def number(name: str | None, among: Sequence[str]) -> int:
        return NONE if name is None else among.index(name)

    survey.plan.update(
        routes=len(routes),
        route_kind=[each.kind for each in routes],
        route_flow=[number(each.flow.name if each.flow else None, flows) for each in routes],
        route_source=[number(each.source, names) for each in routes],
        route_target=[number(each.target, names) for each in routes],
        route_law=[each.law for each in program.routes],
        route_axis=[number(each.axis or getattr(each.flow, "age", None), program.axes) for each in routes],
        route_tally=[len(names) + flows.index(each.flow.name) if each.flow else NONE for each in routes],
        route_gains=[bool(each.source and each.flow and each.flow.gains) for each in routes],
        route_batch=[survey.number(each.batch) for each in program.routes],
        route_start=[start_of(route, clock, model) for route in routes for clock in program.clocks],
    )
    _fill_ways(survey, routes)
    _fill_rows(survey, routes)
    _fill_triggers(survey, routes)


def _on_axes(survey: Survey, count: int, levels: dict[str, Ints]) -> Ints:
    table = np.full((count, len(survey.program.axes) + 1), NONE)
    for axis, indices in levels.items():
        table[:, survey.place_of(declared(axis))] = indices
    return table.ravel()


def _fill_ways(survey: Survey, routes: Sequence[Route]) -> None:
    """Routes with the same ways share their tables."""
    keys = [
        each.way.range
        if each.way
        else each.flow.name
        if isinstance(each.flow, Records) and each.flow.ways
        else ""
        for each in routes
    ]
    ways = {each.way.range: survey.given.ways(each.way.range) for each in routes if each.way}
    levels = {name: _on_axes(survey, len(each.own), each.levels) for name, each in ways.items()}
    for flow in survey.model.flows.values():
        if isinstance(flow, Records) and flow.ways:
            ends = {axis: flow.rows.levels[axis] for axis in flow.ways if axis in flow.by}
            levels[flow.name] = _on_axes(
                survey, len(flow.rows.times), {axis: np.zeros(1, np.int64) for axis in flow.gains} | ends
            )
    first_row = dict(zip(ways, starts_of(len(each.starts) for each in ways.values()), strict=False))
    first_level = dict(zip(levels, starts_of(map(len, levels.values())), strict=False))
    axes = {name: survey.place_of(each.axis) for name, each in ways.items() if each.axis}
    survey.plan.update(
        route_ways=[first_row.get(key, NONE) for key in keys],
        route_levels=[first_level.get(key, NONE) for key in keys],
        route_key=[axes.get(key, NONE) for key in keys],
        way_rows=[ways[key].rows if key in ways else 0 for key in keys],
        way_starts=np.concatenate([np.zeros(0, np.int64), *(each.starts for each in ways.values())]),
        way_levels=np.concatenate([np.zeros(0, np.int64), *levels.values()]),
        most_ways=max((most_ways(each, survey) for each in routes), default=1),
    )


def _fill_rows(survey: Survey, routes: Sequence[Route]) -> None:
    flows = [flow for flow in survey.model.flows.values() if isinstance(flow, Records)]
    first = dict(
        zip((flow.name for flow in flows), starts_of(len(flow.rows.times) for flow in flows), strict=False)
    )

    def narrowed(flow: Records) -> Ints:
        own = {axis: each for axis, each in flow.rows.levels.items() if axis not in flow.ways}
        only = (
            [
                axis
                for axis in survey.model.compartments[str(flow.target)].axes
                if axis == survey.program.site_axis
            ]
            if not flow.sources
            else []
        )
        return _on_axes(survey, len(flow.rows.times), {axis: np.zeros(1, np.int64) for axis in only} | own)

    def ages(flow: Records) -> np.ndarray:
        if flow.rows.ages is None:
            return np.zeros(2 * len(flow.rows.times))
        return np.minimum(
            flow.rows.ages.T.ravel(), np.inf if flow.sources else survey.spans[str(flow.age)][1]
        )

    survey.plan.update(
        route_first_row=[first.get(each.flow.name, 0) if each.flow else 0 for each in routes],
        route_has_ages=[isinstance(each.flow, Records) and each.flow.age is not None for each in routes],
        row_count=np.concatenate([[], *(flow.rows.counts for flow in flows)]),
        row_levels=np.concatenate([np.zeros(0, np.int64), *map(narrowed, flows)]),
        row_ages=np.concatenate([[], *map(ages, flows)]),
        row_is_last=np.concatenate([[], *(np.diff(flow.rows.times, append=np.inf) > 0 for flow in flows)]),
    )


def _fill_triggers(survey: Survey, routes: Sequence[Route]) -> None:
    program, time, plan = survey.program, survey.model.time, survey.plan
    written = [each for each in program.routes if each.route.kind == Kind.TRIGGER]
    events = [each.route.flow for each in written if isinstance(each.route.flow, Event)]
    levels = (plan.channels - plan.channel_ranges[2]) * (plan.cells + 1)
    plan.update(
        first_trigger=len(routes) - len(written),
        trigger_delay=[survey.number(program.times[each.after]) if each.after else 0.0 for each in events],
        trigger_once=[each.once for each in events],
        trigger_by=[axis in each.by for each in written for axis in program.axes],
        between_looks=(time.stop - time.start) / LOOKS_AT_A_CONDITION,
        longest_burst=_LONGEST_BURST + 10 * levels,
    )
