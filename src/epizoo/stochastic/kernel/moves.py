"""How heads come, move and go. `run.site`, `run.index` and `run.position` describe whoever is moving."""

from __future__ import annotations

import numpy as np

from epizoo.stochastic.codes import LOG_COLUMNS, NONE, Room, Start, Status
from epizoo.stochastic.kernel.animals import (
    band_at,
    elapsed,
    enlist,
    new_animal,
    next_edge,
    release,
    schedule,
    swap_to,
)
from epizoo.stochastic.kernel.draws import uniform
from epizoo.stochastic.kernel.memory import compiled, inlined
from epizoo.stochastic.structs import Plan, Run

# A difference of equal terms may come out this far from its value by rounding alone.
ROUNDING = 1e-11


@inlined
def fail(run: Run, status: int, route: int, value: float) -> None:
    run.status, run.fault_route, run.fault_value = status, route, value


@inlined
def describe(plan: Plan, run: Run, site: int, bin_: int) -> None:
    run.site = site
    for axis in range(plan.axes):
        run.index[axis] = plan.bin_index[bin_ * plan.axes + axis]


@inlined
def read_clocks(plan: Plan, run: Run, animal: int) -> None:
    for clock in range(plan.clocks):
        run.position[clock] = elapsed(plan, run, animal, clock)


@compiled
def describe_animal(plan: Plan, run: Run, animal: int) -> int:
    """Gives its bin."""
    site, bin_ = divmod(run.address_of[animal], plan.width)
    describe(plan, run, site, bin_)
    read_clocks(plan, run, animal)
    return bin_


@inlined
def place_in_row(plan: Plan, run: Run, count: int) -> int:
    """Of the entry of this kind of count that `run.index` describes."""
    place = plan.count_starts[count]
    for axis in range(plan.axes):
        place += run.index[axis] * plan.count_strides[count * plan.axes + axis]
    return place


@inlined
def add_heads(plan: Plan, run: Run, row: int, bin_: int, heads: float) -> None:
    run.counts[row + bin_] += heads
    for feed in range(plan.feed_starts[bin_], plan.feed_starts[bin_ + 1]):
        run.counts[row + plan.feeds[feed]] += heads


@inlined
def ways_of(plan: Plan, run: Run, route: int) -> tuple[int, int]:
    """The first way of whoever is described, and the one after the last."""
    if plan.route_ways[route] == NONE:
        return 0, 1
    key = plan.route_key[route]
    row = plan.route_ways[route] + (0 if key == NONE else run.site if key == plan.axes else run.index[key])
    return plan.way_starts[row], plan.way_starts[row + 1]


@compiled
def _take_way(plan: Plan, run: Run, route: int) -> None:
    first = plan.route_levels[route] + run.way * (plan.axes + 1)
    for axis in range(plan.clocks, plan.axes):
        if plan.way_levels[first + axis] != NONE:
            run.index[axis] = plan.way_levels[first + axis]
    if plan.way_levels[first + plan.axes] != NONE:
        run.site = plan.way_levels[first + plan.axes]


@inlined
def depart(plan: Plan, run: Run, route: int, heads: float) -> None:
    """Count the move, by the levels that it gains and not those that it crosses to, and say where it ends."""
    if plan.route_gains[route]:
        _take_way(plan, run, route)
    if plan.route_tally[route] != NONE:
        run.counts[run.site * plan.width + place_in_row(plan, run, plan.route_tally[route])] += heads
    if plan.route_levels[route] != NONE:
        _take_way(plan, run, route)
    target = plan.route_target[route]
    if target == NONE:
        return
    if not plan.has_sites[target]:
        run.site = plan.cells
    elif not plan.cover[target * plan.cells + run.site] > 0:
        fail(run, Status.OUTSIDE.value, route, heads)


@inlined
def move(plan: Plan, run: Run, route: int, placement: int, bin_: int, animal: int, heads: float) -> None:
    """Send `heads` out of a bin, or from outside. With an `animal`, that is the one."""
    source, target = plan.route_source[route], plan.route_target[route]
    if animal != NONE:
        _take_out(plan, run, route, animal)
    if source != NONE:
        add_heads(plan, run, run.site * plan.width, bin_, -heads)
    depart(plan, run, route, heads)
    if target == NONE:
        return
    if plan.has_clocks[target]:
        _put_in(plan, run, route, placement, animal, heads)
        return
    row, arrival = run.site * plan.width, place_in_row(plan, run, target)
    add_heads(plan, run, row, arrival, heads)
    if run.counts[row + arrival] > plan.most_heads:
        fail(run, Status.TOO_MANY_HEADS.value, route, run.counts[row + arrival])


@compiled
def _take_out(plan: Plan, run: Run, route: int, animal: int) -> None:
    source, target = plan.route_source[route], plan.route_target[route]
    swap_to(run, animal, int(run.counts[run.address_of[animal]]) - 1)
    if run.log_room and plan.is_recorded[source] and (target == NONE or not plan.is_recorded[target]):
        if run.log_used == run.log_room:
            run.status, run.lacking = Status.FULL.value, Room.LOG.value
            return
        row = run.log_used * LOG_COLUMNS
        run.log[row], run.log[row + 1] = run.began[animal * plan.clocks + plan.age], run.entered[animal]
        run.log[row + 2], run.log[row + 3] = run.now, plan.route_flow[route]
        run.log[row + 4] = run.address_of[animal]
        run.log_used += 1
    if target == NONE or not plan.has_clocks[target]:
        release(run, animal)


@compiled
def _put_in(plan: Plan, run: Run, route: int, placement: int, moving: int, heads: float) -> None:
    target = plan.route_target[route]
    for _ in range(int(heads)):
        animal = new_animal(run) if moving == NONE else moving
        if run.status:
            return
        for clock in range(plan.clocks):
            if plan.route_start[route * plan.clocks + clock] == Start.NEW.value:
                run.position[clock] = 0.0
        for item in range(plan.spread_starts[placement], plan.spread_starts[placement + 1]):
            _draw_clocks(plan, run, plan.spreads[item])
        for clock in range(plan.clocks):
            if plan.route_start[route * plan.clocks + clock] > Start.KEPT.value:
                run.began[animal * plan.clocks + clock] = run.now - run.position[clock]
                run.index[clock] = band_at(plan, clock, run.position[clock])
                if clock == plan.age:
                    run.entered[animal] = run.now
        settle(plan, run, animal, target)


@compiled
def settle(plan: Plan, run: Run, animal: int, compartment: int) -> None:
    """Put an animal that is in no list into the bin that is described."""
    row, bin_ = run.site * plan.width, place_in_row(plan, run, compartment)
    enlist(run, animal, row + bin_)
    add_heads(plan, run, row, bin_, 1.0)
    due, place = next_edge(plan, run, animal, compartment)[0], run.heap_place[animal]
    if place == NONE or run.due[place] != due:
        schedule(run, animal, due)


@compiled
def _draw_clocks(plan: Plan, run: Run, spread: int) -> None:
    """A piece by its share, and then evenly inside it."""
    strides, pieces = spread * (plan.axes + 1), plan.spread_pieces[spread]
    first = plan.share_starts[spread] + run.site * plan.spread_strides[strides + plan.axes]
    for axis in range(plan.clocks, plan.axes):
        first += run.index[axis] * plan.spread_strides[strides + axis]
    wanted, piece, last = uniform(run), 0, pieces - 1
    while piece < last:
        middle = (piece + last) // 2
        piece, last = (middle + 1, last) if plan.shares[first + middle] < wanted else (piece, middle)
    for clock in range(plan.clocks):
        span = plan.span_starts[spread] + 2 * (piece * plan.clocks + clock)
        if not np.isnan(plan.spans[span]):
            run.position[clock] = plan.spans[span] + uniform(run) * plan.spans[span + 1]
