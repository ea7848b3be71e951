"""Whole runs: candidates, edges of bands and stops, each in its turn."""

from __future__ import annotations

import numpy as np

from epizoo.stochastic.codes import A_LOOK, NONE, REPORT, SHORTFALL_COLUMNS, Status, Stop
from epizoo.stochastic.kernel.draws import start_stream
from epizoo.stochastic.kernel.jumps import draw_wait, pass_edge, try_candidate
from epizoo.stochastic.kernel.memory import compiled, evaluate, fire, leap
from epizoo.stochastic.kernel.particles import keep, resume
from epizoo.stochastic.kernel.refreshing import refresh_all, refresh_stale
from epizoo.stochastic.kernel.sums import clear_sums, mark
from epizoo.stochastic.kernel.triggers import find_next_stop, look, narrow_to_due
from epizoo.stochastic.structs import Plan, Run

_BETWEEN_CHECKS = 255


@compiled
def make_runs(plan: Plan, run: Run) -> None:
    """From `run.number` up to `run.last_number`, or until one fails. Each is reported at `run.times`."""
    while run.number < run.last_number:
        if run.kept_room and run.ancestors[run.number] != NONE:
            resume(plan, run)
        else:
            _start(plan, run)
        for moment in range(run.time_count):
            _advance(plan, run, run.times[moment])
            if run.status:
                return
            _report(plan, run, moment)
        if run.kept_room:
            keep(plan, run, run.times[run.time_count - 1])
            if run.status:
                return
        for entry in range(run.herd_entries):
            run.herd_sums[entry] += run.herd_counts[entry]
        run.all_events += run.events
        run.number += 1


@compiled
def _start(plan: Plan, run: Run) -> None:
    start_stream(run)
    run.now = run.stop_time = run.burst_time = plan.start
    run.pending = run.next_look = np.inf
    run.due_trigger = NONE
    run.events = run.next_stop = run.window = run.has_begun = run.moves = run.burst = 0
    run.used = run.free_count = run.heap_size = run.lists_used = run.log_used = 0
    run.stale_count = run.watched_count = 0
    clear_sums(plan, run)
    for site in range(plan.cells + 1):
        run.is_stale[site] = False
        for place in range(plan.width):
            run.counts[site * plan.width + place] = plan.blank_row[place]
            run.list_room[site * plan.width + place] = 0
        for channel in range(plan.channel_ranges[2], plan.channels):
            run.condition[site * plan.channels + channel] = 0
    for address in range((plan.cells + 1) * plan.channels if plan.leap_channel_count else 0):
        run.is_leaping[address] = False
    for route in range(plan.routes):
        run.ceilings[route], run.queued[route], run.dequeued[route] = plan.ceiling, 0, 0
        # A run that is made again with more room meets its shortfalls again.
        if run.shortfalls[route * SHORTFALL_COLUMNS + 2] == run.number:
            run.shortfalls[route * SHORTFALL_COLUMNS + 3] = 0


@compiled
def _advance(plan: Plan, run: Run, until: float) -> None:
    """At one time, the ends of clocks come first and then the stops."""
    while not run.status:
        stop = run.stop_time
        due = run.due[0] - plan.slack if run.heap_size else np.inf
        if min(run.pending, due, stop - plan.slack) > until:
            return
        if run.pending < min(due, stop):
            run.now = run.pending
            changed = try_candidate(plan, run)
        elif due <= stop and run.has_begun:
            run.now = max(run.now, run.due[0])
            changed = pass_edge(plan, run)
        else:
            run.now, changed = max(run.now, stop), NONE
            _make_stop(plan, run)
        if run.status:
            return
        if changed != NONE and run.site != changed:
            mark(run, run.site)
        if run.has_begun:
            refresh_stale(plan, run, changed)
            if run.watched_count:
                look(plan, run, False)
            draw_wait(run)
        run.events += 1
        if run.events & _BETWEEN_CHECKS == 0:
            if run.cancelled[0]:
                run.status = Status.CANCELLED.value
            elif run.events - run.next_stop > plan.most_events:
                run.status = Status.TOO_MANY_EVENTS.value


@compiled
def _make_stop(plan: Plan, run: Run) -> None:
    stop, trigger = run.next_stop, run.due_trigger
    if trigger == A_LOOK:
        look(plan, run, True)
    elif trigger != NONE:
        narrow_to_due(plan, run)
        if not run.status:
            fire(plan, run, plan.stops + trigger)
    elif plan.stop_kind[stop] == Stop.EVENT.value:
        for axis in range(plan.axes + 1):
            run.narrowed[axis] = NONE
        fire(plan, run, stop)
    else:
        if plan.stop_kind[stop] != Stop.WINDOW.value:
            leap(plan, run, stop)
        else:
            run.window, run.has_begun = plan.stop_detail[stop], True
        if not run.status:
            refresh_all(plan, run)
    run.next_stop += trigger == NONE
    find_next_stop(plan, run)
    if run.cancelled[0]:
        run.status = Status.CANCELLED.value


@compiled
def _report(plan: Plan, run: Run, moment: int) -> None:
    """It leaves no trace in the run, which therefore does not depend on when it is looked at."""
    now, run.now = run.now, run.times[moment]
    if moment == 0:
        _copy_tallies(plan, run)
    evaluate(plan, run, REPORT)
    _copy_tallies(plan, run)
    run.now, run.column = now, run.column + plan.series
    if run.herd_entries and run.frames[moment] != NONE:
        _count_by_herd(plan, run, run.frames[moment])


@compiled
def _copy_tallies(plan: Plan, run: Run) -> None:
    for site in range(plan.cells + 1 if plan.copied_tallies else 0):
        first = site * plan.width + plan.first_tally
        for place in range(first, first + plan.copied_tallies):
            run.counts[place + plan.copied_tallies] = run.counts[place]


@compiled
def _count_by_herd(plan: Plan, run: Run, frame: int) -> None:
    """For each herd, the heads in each compartment, and last 1 if any of them is infected."""
    columns = plan.compartments + 1
    first = frame * plan.herds * columns
    for entry in range(first, first + plan.herds * columns):
        run.herd_counts[entry] = 0.0
    for compartment in range(plan.compartments):
        if not plan.has_herds[compartment]:
            continue
        begin, end = (0, plan.cells) if plan.has_sites[compartment] else (plan.cells, plan.cells + 1)
        for bin_ in range(plan.bin_starts[compartment], plan.bin_starts[compartment + 1]):
            for site in range(begin, end):
                heads = run.counts[site * plan.width + bin_]
                herd = (
                    site if plan.herd_axis == plan.axes else plan.bin_index[bin_ * plan.axes + plan.herd_axis]
                )
                run.herd_counts[first + herd * columns + compartment] += heads
                if heads > 0 and plan.is_infected[compartment]:
                    run.herd_counts[first + herd * columns + plan.compartments] = 1.0
