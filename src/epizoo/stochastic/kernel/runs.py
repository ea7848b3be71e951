"""Whole runs: candidates, edges of bands and stops, each in its turn."""

from __future__ import annotations

import numpy as np

from epizoo.stochastic.codes import NONE, REPORT, Status, Stop
from epizoo.stochastic.kernel.draws import start_stream
from epizoo.stochastic.kernel.jumps import (
    draw_wait,
    pass_edge,
    refresh_after_move,
    refresh_all,
    try_candidate,
)
from epizoo.stochastic.kernel.memory import compiled, evaluate, fire, leap
from epizoo.stochastic.structs import Plan, Run

_BETWEEN_CHECKS = 255


@compiled
def make_runs(plan: Plan, run: Run) -> None:
    """From `run.number` up to `run.last_number`, or until one fails. Each is reported at `run.times`."""
    while run.number < run.last_number:
        _start(plan, run)
        for moment in range(run.time_count):
            _advance(plan, run, run.times[moment])
            if run.status:
                return
            # A report leaves no trace, so a run does not depend on when it is looked at.
            now, run.now = run.now, run.times[moment]
            evaluate(plan, run, REPORT)
            run.now, run.column = now, run.column + plan.series
        run.all_events += run.events
        run.number += 1


@compiled
def _start(plan: Plan, run: Run) -> None:
    start_stream(run)
    run.now, run.pending = plan.start, np.inf
    run.events = run.next_stop = run.window = 0
    run.used = run.free_count = run.heap_size = run.lists_used = run.log_used = 0
    for site in range(plan.cells + 1):
        for place in range(plan.width):
            run.counts[site * plan.width + place] = plan.blank_row[place]
            run.list_room[site * plan.width + place] = 0
    for address in range((plan.cells + 1) * plan.channels if plan.leap_channel_count else 0):
        run.is_leaping[address] = False
    for route in range(plan.routes):
        run.ceilings[route] = plan.ceiling


@compiled
def _advance(plan: Plan, run: Run, until: float) -> None:
    """At one time, the ends of clocks come first and then the stops."""
    while not run.status:
        stop = plan.stop_time[run.next_stop]
        due = run.due[0] - plan.slack if run.heap_size else np.inf
        if min(run.pending, due, stop - plan.slack) > until:
            return
        if run.pending < min(due, stop):
            run.now = run.pending
            changed = try_candidate(plan, run)
        elif due <= stop:
            run.now = max(run.now, run.due[0])
            changed = pass_edge(plan, run)
        else:
            run.now, changed = max(run.now, stop), NONE
            _make_stop(plan, run)
        if run.status:
            return
        if changed != NONE:
            refresh_after_move(plan, run, changed)
        draw_wait(run)
        run.events += 1
        if run.events & _BETWEEN_CHECKS == 0:
            if run.cancelled[0]:
                run.status = Status.CANCELLED.value
            elif run.events - run.next_stop > plan.most_events:
                run.status = Status.TOO_MANY_EVENTS.value


@compiled
def _make_stop(plan: Plan, run: Run) -> None:
    stop = run.next_stop
    run.next_stop += 1
    if plan.stop_kind[stop] == Stop.WINDOW.value:
        run.window = plan.stop_placement[stop]
    elif plan.stop_kind[stop] == Stop.EVENT.value:
        fire(plan, run, stop)
    else:
        leap(plan, run, stop)
    if run.cancelled[0]:
        run.status = Status.CANCELLED.value
    if not run.status:
        refresh_all(plan, run)
