"""Exact simulation, by Gillespie's (1977) direct method with thinning (Lewis and Shedler 1979).

Candidates come at the rate of an upper bound, which holds until the next change. One is accepted with the
chance true rate / bound. Where the two bounds on a rate agree, as when nothing varies in time, all are.
"""

from __future__ import annotations

import numpy as np

from epizoo.stochastic.codes import AT_ONCE, NONE, Kind, Start, Status
from epizoo.stochastic.kernel.animals import next_edge, swap_to
from epizoo.stochastic.kernel.draws import below, rounded, uniform
from epizoo.stochastic.kernel.memory import compiled, evaluate, inlined
from epizoo.stochastic.kernel.moves import (
    ROUNDING,
    add_heads,
    describe,
    describe_animal,
    fail,
    move,
    read_clocks,
    settle,
    ways_of,
)
from epizoo.stochastic.structs import Plan, Run

# A ceiling is kept this far above the rates that have been seen under it.
_HEADROOM = 16.0
_SUM_TOLERANCE = 1e-6


@inlined
def draw_wait(run: Run) -> None:
    run.pending = run.now - np.log(uniform(run)) / run.tree[1]


@inlined
def _leaf(run: Run, left: float) -> tuple[int, float]:
    """The leaf in which that much of the total is reached, and the rest.

    It goes down two levels at a time, and without a branch, which the processor could not foresee. Node 0
    holds 0.
    """
    tree, node = run.tree, 1
    while 2 * node < run.leaves:
        half = tree[2 * node]
        child = int(left >= tree[4 * node]) + int(left >= half) + int(left >= half + tree[4 * node + 2])
        left -= tree[2 * node & -(child >> 1)] + tree[(4 * node + child - 1) & -(child & 1)]
        node = 4 * node + child
    if node < run.leaves:
        child = int(left >= tree[2 * node])
        left, node = left - tree[2 * node & -child], 2 * node + child
    return node, left


@inlined
def try_candidate(plan: Plan, run: Run) -> int:
    """Gives the site whose bounds have changed, if any have."""
    node, left = _leaf(run, uniform(run) * run.tree[1])
    if run.tree[node] == 0:  # reached by rounding alone
        return NONE
    site = node - run.leaves
    first, left = site * plan.channels, min(left, run.tree[node] * (1 - 2e-16))
    channel = plan.channel_ranges[int(site == plan.cells)]
    while run.running[first + channel] <= left:
        channel += 1

    route, member, row = plan.channel_route[channel], plan.member_starts[channel], site * plan.width
    if member + 1 < plan.member_starts[channel + 1]:
        left = uniform(run) * run.counts[row + plan.channel_exposure[channel]]
        while (left := left - run.counts[row + plan.members[member]]) >= 0:
            member += 1
    bin_, animal, heads = plan.members[member], NONE, 1.0
    describe(plan, run, site, bin_)
    if plan.clocks:
        animal = _pick(plan, run, route, row + bin_)
    low, high = run.low[first + channel], run.high[first + channel]
    is_sure = low == high and plan.route_ways[route] == NONE
    if not (is_sure or _accepts(plan, run, route, animal, low, high)):
        return site if low < 0 and not run.status else NONE
    if plan.route_batch[route] != 1:
        heads = rounded(run, plan.route_batch[route])
    move(plan, run, route, route, bin_, animal, heads)
    return site


@inlined
def _pick(plan: Plan, run: Run, route: int, address: int) -> int:
    """An animal of the bin; or for arrivals, their places on the clocks on which they are a density."""
    source = plan.route_source[route]
    if source != NONE:
        listed = plan.has_clocks[source]
        return run.lists[run.list_starts[address] + below(run, run.counts[address])] if listed else NONE
    for clock in range(plan.clocks):
        if plan.route_start[route * plan.clocks + clock] == Start.GIVEN.value:
            edge = plan.band_starts[clock] + run.index[clock]
            run.position[clock] = plan.band_edges[edge] + uniform(run) * (
                plan.band_edges[edge + 1] - plan.band_edges[edge]
            )
    return NONE


@compiled
def _accepts(plan: Plan, run: Run, route: int, animal: int, low: float, high: float) -> bool:
    """Chooses `run.way` too."""
    wanted, (begin, end), total = uniform(run) * high, ways_of(plan, run, route), 0.0
    if plan.route_ways[route] == NONE and wanted < low:
        return True
    if animal != NONE:
        read_clocks(plan, run, animal)
    # An estimate serves as well as the rate, so long as it cannot be negative.
    run.may_sample = low >= 0
    for way in range(begin, end):
        run.way = way
        rate = evaluate(plan, run, plan.route_law[route])
        if rate == np.inf and animal != NONE and _is_at_a_pole(plan, run, route):
            run.may_sample = 0
            return True
        if not -ROUNDING <= rate < np.inf:
            fail(run, Status.BAD_RATE.value, route, rate)
            break
        total += rate
        if total > wanted:
            break
    run.may_sample = 0
    if low < 0:
        run.ceilings[route] = max(run.ceilings[route], _HEADROOM * total)
    if high == AT_ONCE and not run.status:  # Its jump lies a rounding error ahead, and time must get there.
        run.now += plan.slack / 10
    if total > high * (1 + 1e-9):
        run.missed[route] += total / high - 1
    return total > wanted and not run.status


@compiled
def _is_at_a_pole(plan: Plan, run: Run, route: int) -> bool:
    """A hazard may grow without bound towards the end of a clock. It then takes the few who get there."""
    for clock in range(plan.clocks):
        has_clock = plan.count_strides[plan.route_source[route] * plan.axes + clock]
        if has_clock and run.position[clock] >= plan.maxima[clock]:
            return True
    return False


@compiled
def pass_edge(plan: Plan, run: Run) -> int:
    """The first animal that is due goes on to its next band, or leaves at a clock's end. Gives its site."""
    animal = run.heap[0]
    bin_ = describe_animal(plan, run, animal)
    site, compartment = run.site, plan.bin_compartment[bin_]
    clock = next_edge(plan, run, animal, compartment)[1]
    if run.index[clock] + 1 >= plan.bands[clock] and plan.has_end[compartment * plan.clocks + clock]:
        run.position[clock] = plan.maxima[clock]
        route = _end_taken(plan, run, compartment, clock)
        run.index[clock] = plan.bands[clock] - 1 + plan.has_pool[clock]
        if not run.status:
            move(plan, run, route, route, bin_, animal, 1.0)
        return site
    swap_to(run, animal, int(run.counts[site * plan.width + bin_]) - 1)
    add_heads(plan, run, site * plan.width, bin_, -1.0)
    run.index[clock] += 1
    settle(plan, run, animal, compartment)
    return site


@compiled
def fraction_of(plan: Plan, run: Run, route: int) -> float:
    fraction = evaluate(plan, run, plan.route_law[route])
    if -ROUNDING <= fraction <= 1 + ROUNDING:
        return min(max(fraction, 0.0), 1.0)
    fail(run, Status.BAD_FRACTION.value, route, fraction)
    return 0.0


@compiled
def _end_taken(plan: Plan, run: Run, compartment: int, clock: int) -> int:
    """Chooses `run.way` too."""
    wanted, total, taken, taken_way = uniform(run), 0.0, NONE, 0
    for route in range(plan.routes):
        is_end = plan.route_kind[route] == Kind.END.value and plan.route_axis[route] == clock
        begin, end = (
            ways_of(plan, run, route) if is_end and plan.route_source[route] == compartment else (0, 0)
        )
        for way in range(begin, end):
            run.way = way
            fraction = fraction_of(plan, run, route)
            if taken == NONE or (total <= wanted and fraction > 0):
                taken, taken_way = route, way
            total += fraction
    if abs(total - 1) > _SUM_TOLERANCE and not run.status:
        fail(run, Status.BAD_SUM.value, taken, total)
    run.way = taken_way
    return taken
