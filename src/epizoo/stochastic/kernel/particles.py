"""The state of a run as a stretch of numbers, from which any number of runs can go on."""

from __future__ import annotations

from typing import Any

import numpy as np

from epizoo.stochastic.codes import Room, Status
from epizoo.stochastic.kernel.draws import start_stream
from epizoo.stochastic.kernel.jumps import draw_wait
from epizoo.stochastic.kernel.memory import compiled, inlined
from epizoo.stochastic.structs import Plan, Run


@compiled
def resume(plan: Plan, run: Run) -> None:
    """With a stream of its own. The wait for a candidate has no memory, so it is drawn anew."""
    run.place = run.held_starts[run.ancestors[run.number]]
    _copy_state(plan, run, np.bool_(False))
    # What a run that was cut short may have left behind.
    run.moves, run.has_begun = 0, True
    while run.stale_count:
        run.stale_count -= 1
        run.is_stale[run.stale[run.stale_count]] = False
    start_stream(run)
    draw_wait(run)


@compiled
def keep(plan: Plan, run: Run, now: float) -> None:
    run.now, run.place = max(run.now, now), run.kept_starts[run.number]
    _copy_state(plan, run, np.bool_(True))
    run.kept_starts[run.number + 1] = run.place
    if run.place > run.kept_room:
        run.status, run.lacking = Status.FULL.value, Room.STATES.value


@inlined
def _word(run: Run, keeping: np.bool_, value: float) -> float:
    """Keeps `value` if there is room, or else gives the one that was held."""
    run.place += 1
    if not keeping:
        return run.held[run.place - 1]
    if run.place <= run.kept_room:
        run.kept[run.place - 1] = value
    return value


@inlined
def _count(run: Run, keeping: np.bool_, value: int) -> int:
    return int(_word(run, keeping, float(value)))


@compiled
def _words(run: Run, keeping: np.bool_, array: Any, count: int) -> None:
    first = run.place
    run.place += count
    for item in range(count if not keeping else 0):
        array[item] = run.held[first + item]
    for item in range(count if keeping and run.place <= run.kept_room else 0):
        run.kept[first + item] = array[item]


@compiled
def _copy_state(plan: Plan, run: Run, keeping: np.bool_) -> None:
    """One way or the other. Each length comes before the arrays that it measures.

    `keeping` is no literal, for each value of which Numba would compile this again.
    """
    sites = plan.cells + 1
    run.now, run.stop_time = _word(run, keeping, run.now), _word(run, keeping, run.stop_time)
    run.events, run.next_stop = _count(run, keeping, run.events), _count(run, keeping, run.next_stop)
    run.window = _count(run, keeping, run.window)
    _words(run, keeping, run.counts, sites * plan.width)
    _words(run, keeping, run.tree, 2 * run.leaves)
    for bounds in (run.low, run.high, run.running):
        _words(run, keeping, bounds, sites * plan.channels)
    if plan.leap_channel_count:
        _words(run, keeping, run.is_leaping, sites * plan.channels)
    if plan.sums:
        _copy_sums(plan, run, keeping)
    if plan.clocks:
        _copy_animals(plan, run, keeping)
    if plan.first_trigger < plan.routes:
        _copy_triggers(plan, run, keeping)


@compiled
def _copy_sums(plan: Plan, run: Run, keeping: np.bool_) -> None:
    for terms in (run.term_low, run.term_high):
        _words(run, keeping, terms, plan.terms)
    for sums in (run.sum_low, run.sum_high, run.envelope_low, run.envelope_high):
        _words(run, keeping, sums, plan.sums)
    _words(run, keeping, run.sum_terms, plan.sums)


@compiled
def _copy_animals(plan: Plan, run: Run, keeping: np.bool_) -> None:
    run.used, run.free_count = _count(run, keeping, run.used), _count(run, keeping, run.free_count)
    run.heap_size, run.lists_used = _count(run, keeping, run.heap_size), _count(run, keeping, run.lists_used)
    _words(run, keeping, run.began, run.used * plan.clocks)
    for places in (run.address_of, run.slot, run.heap_place):
        _words(run, keeping, places, run.used)
    _words(run, keeping, run.free, run.free_count)
    _words(run, keeping, run.heap, run.heap_size)
    _words(run, keeping, run.due, run.heap_size)
    _words(run, keeping, run.lists, run.lists_used)
    for stretches in (run.list_starts, run.list_room):
        _words(run, keeping, stretches, (plan.cells + 1) * plan.width)


@compiled
def _copy_triggers(plan: Plan, run: Run, keeping: np.bool_) -> None:
    run.next_look, run.due_trigger = _word(run, keeping, run.next_look), _count(run, keeping, run.due_trigger)
    run.burst, run.burst_time = _count(run, keeping, run.burst), _word(run, keeping, run.burst_time)
    run.watched_count = _count(run, keeping, run.watched_count)
    _words(run, keeping, run.watched, run.watched_count)
    _words(run, keeping, run.condition, (plan.cells + 1) * plan.channels)
    for counts in (run.queued, run.dequeued):
        _words(run, keeping, counts, plan.routes)
    for trigger in range(plan.routes - plan.first_trigger):
        # Item by item, since the room of a queue may have grown.
        for item in range(run.dequeued[trigger], run.queued[trigger]):
            place = trigger * run.queue_room + item % run.queue_room
            run.queue_time[place] = _word(run, keeping, run.queue_time[place])
            run.queue_address[place] = _count(run, keeping, run.queue_address[place])
