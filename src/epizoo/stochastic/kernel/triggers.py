"""Conditions that set off events.

A condition is a channel whose bounds are 0 or 1. While they agree, it cannot change before they are found
anew. While they differ it is watched: looked at after every change, and at short intervals in between.
"""

from __future__ import annotations

import numpy as np

from epizoo.stochastic.codes import A_LOOK, NONE, Room, Status, Stop
from epizoo.stochastic.kernel.memory import compiled, evaluate, inlined
from epizoo.stochastic.kernel.moves import describe
from epizoo.stochastic.structs import Plan, Run

# The bits of `Run.condition`.
_TRUE, _SPENT, _WATCHED = 1, 2, 4


@inlined
def notice(plan: Plan, run: Run, site: int) -> None:
    """Watch those conditions of a site that may have changed, after its bounds were found anew."""
    begin, end = plan.channel_ranges[2 + (site == plan.cells)], plan.channel_ranges[3 + (site == plan.cells)]
    for address in range(site * plan.channels + begin, site * plan.channels + end):
        bits, low = run.condition[address], run.low[address]
        is_as_it_was = low == run.high[address] and (low > 0) == bool(bits & _TRUE)
        if not (is_as_it_was or bits & (_SPENT | _WATCHED)):
            run.condition[address], run.watched[run.watched_count] = bits | _WATCHED, address
            run.watched_count += 1


@compiled
def look(plan: Plan, run: Run, is_between_changes: bool) -> None:
    """Queue an event for each condition that has turned true."""
    kept = 0
    for item in range(run.watched_count):
        address = run.watched[item]
        site, channel = divmod(address, plan.channels)
        route, truth, bits = plan.channel_route[channel], run.low[address], run.condition[address]
        is_uncertain = truth != run.high[address]
        if is_uncertain:
            describe(plan, run, site, plan.members[plan.member_starts[channel]])
            truth = evaluate(plan, run, plan.route_law[route])
        if truth > 0 and not bits & _TRUE:
            _queue(plan, run, route - plan.first_trigger, address)
            run.late[route] += is_between_changes
            bits |= _SPENT * plan.trigger_once[route - plan.first_trigger]
        run.condition[address] = bits & _SPENT | _TRUE * (truth > 0)
        if is_uncertain and not bits & _SPENT:
            run.condition[address] |= _WATCHED
            run.watched[kept], kept = address, kept + 1
    run.watched_count = kept
    if is_between_changes or not kept or run.next_look == np.inf:
        run.next_look = run.now + plan.between_looks if kept else np.inf
    find_next_stop(plan, run)


@compiled
def _queue(plan: Plan, run: Run, trigger: int, address: int) -> None:
    """Each trigger has one delay, so its events come in the order in which they were set off."""
    if run.queued[trigger] - run.dequeued[trigger] == run.queue_room:
        run.status, run.lacking = Status.FULL.value, Room.QUEUE.value
        return
    place = trigger * run.queue_room + run.queued[trigger] % run.queue_room
    run.queue_time[place], run.queue_address[place] = run.now + plan.trigger_delay[trigger], address
    run.queued[trigger] += 1


@compiled
def find_next_stop(plan: Plan, run: Run) -> None:
    """The plan's next stop, a queued event or a look. At one time, events come in the order of the file."""
    stop = run.next_stop
    run.stop_time, run.due_trigger = plan.stop_time[stop], NONE
    flow = plan.route_flow[plan.stop_route[stop]] if plan.stop_kind[stop] == Stop.EVENT.value else NONE
    for trigger in range(plan.routes - plan.first_trigger):
        if run.queued[trigger] > run.dequeued[trigger]:
            time = run.queue_time[trigger * run.queue_room + run.dequeued[trigger] % run.queue_room]
            own = plan.route_flow[plan.first_trigger + trigger]
            if time < run.stop_time + (plan.slack if own < flow else -plan.slack):
                run.stop_time, run.due_trigger, flow = time, trigger, own
    if run.next_look < run.stop_time - plan.slack:
        run.stop_time, run.due_trigger = run.next_look, A_LOOK


@compiled
def narrow_to_due(plan: Plan, run: Run) -> None:
    """Take the event that is due from its queue, and enter its levels in `run.narrowed`."""
    trigger = run.due_trigger
    address = run.queue_address[trigger * run.queue_room + run.dequeued[trigger] % run.queue_room]
    run.dequeued[trigger] += 1
    site, channel = divmod(address, plan.channels)
    describe(plan, run, site, plan.members[plan.member_starts[channel]])
    for axis in range(plan.axes):
        run.narrowed[axis] = run.index[axis] if plan.trigger_by[trigger * plan.axes + axis] else NONE
    run.narrowed[plan.axes] = site if site < plan.cells else NONE
    run.burst = run.burst + 1 if run.now <= run.burst_time + plan.slack else 0
    run.burst_time = run.now
    if run.burst > plan.longest_burst:
        run.status, run.fault_route = Status.ENDLESS.value, plan.first_trigger + trigger
