"""Events, and the initial state. All who take part are drawn before anyone moves."""

from __future__ import annotations

import numpy as np

from epizoo.stochastic.codes import NONE, SHORTFALL_COLUMNS, Kind, Status
from epizoo.stochastic.kernel.animals import swap_to
from epizoo.stochastic.kernel.draws import below, binomial, hypergeometric, rounded, snapped, uniform
from epizoo.stochastic.kernel.jumps import fraction_of
from epizoo.stochastic.kernel.memory import compiled, evaluate
from epizoo.stochastic.kernel.moves import ROUNDING, describe, describe_animal, fail, move, read_clocks
from epizoo.stochastic.structs import Plan, Run


@compiled
def fire(plan: Plan, run: Run, first: int, placement: int) -> None:
    """The event whose routes begin with `first`."""
    if plan.route_kind[first] == Kind.ARRIVAL.value:
        _arrive(plan, run, first, placement)
        return
    end = first + 1
    while end < plan.routes and plan.route_flow[end] == plan.route_flow[first]:
        end += 1
    _draw(plan, run, first, end)
    if not run.status:
        _send(plan, run, first, end)


@compiled
def _send_off(plan: Plan, run: Run, route: int, placement: int, bin_: int, animal: int, heads: float) -> None:
    """`move`, as a call: events are too rare to be worth a copy of it at each place."""
    if not run.status:
        move(plan, run, route, placement, bin_, animal, heads)


@compiled
def _sites(plan: Plan, compartment: int) -> range:
    return range(plan.cells) if plan.has_space[compartment] else range(plan.cells, plan.cells + 1)


@compiled
def _count_of(plan: Plan, run: Run, route: int) -> float:
    run.site = NONE
    count = evaluate(plan, run, plan.route_law[route])
    if -ROUNDING <= count < np.inf:
        return max(count, 0.0)
    fail(run, Status.BAD_RATE.value, route, count)
    return 0.0


@compiled
def _present(plan: Plan, run: Run, first: int, end: int) -> float:
    heads = 0.0
    for route in range(first, end):
        source = plan.route_source[route]
        for site in _sites(plan, source):
            for bin_ in range(plan.bin_starts[source], plan.bin_starts[source + 1]):
                heads += run.counts[site * plan.width + bin_]
    return heads


@compiled
def _note_shortfall(run: Run, route: int, wanted: float, present: float) -> None:
    notes, row = run.shortfalls, route * SHORTFALL_COLUMNS
    if notes[row] == 0:
        notes[row + 2], notes[row + 3], notes[row + 4], notes[row + 5] = run.number, run.now, wanted, present
    if notes[row] == 0 or notes[row + 1] != run.number:
        notes[row], notes[row + 1] = notes[row] + 1, run.number


@compiled
def _draw(plan: Plan, run: Run, first: int, end: int) -> None:
    """Enter in `run.taken` how many leave each bin. Animals that do are put first in its list."""
    by_count, flows = plan.route_kind[first] == Kind.COUNT.value, plan.is_continuous[plan.route_source[first]]
    wanted = left = 0.0
    if by_count:
        wanted, left = _count_of(plan, run, first), _present(plan, run, first, end)
        if wanted > left * (1 + 1e-9):
            _note_shortfall(run, first, wanted, left)
        wanted = min(wanted if flows else rounded(run, wanted), left)
    for route in range(first, end):
        source = plan.route_source[route]
        for site in _sites(plan, source):
            for bin_ in range(plan.bin_starts[source], plan.bin_starts[source + 1]):
                address = site * plan.width + bin_
                heads, taken = run.counts[address], 0.0
                if heads > 0 and by_count:
                    taken = (
                        heads * wanted / left
                        if flows
                        else _draw_count(plan, run, source, address, left, wanted)
                    )
                    wanted, left = (wanted, left) if flows else (wanted - taken, left - heads)
                elif heads > 0:
                    describe(plan, run, site, bin_)
                    taken = _draw_fraction(plan, run, route, address)
                if run.status:
                    return
                run.taken[address] = taken


@compiled
def _draw_count(plan: Plan, run: Run, source: int, address: int, left: float, wanted: float) -> float:
    heads = run.counts[address]
    taken = hypergeometric(run, heads, left, wanted)
    for slot in range(int(taken) if plan.has_clocks[source] else 0):
        swap_to(run, run.lists[run.list_starts[address] + slot + below(run, heads - slot)], slot)
    return taken


@compiled
def _draw_fraction(plan: Plan, run: Run, route: int, address: int) -> float:
    source, heads = plan.route_source[route], run.counts[address]
    if not plan.has_clocks[source]:
        fraction = fraction_of(plan, run, route)
        return heads * fraction if plan.is_continuous[source] else binomial(run, heads, fraction)
    taken = 0
    for slot in range(int(heads)):
        animal = run.lists[run.list_starts[address] + slot]
        read_clocks(plan, run, animal)
        if uniform(run) < fraction_of(plan, run, route):
            swap_to(run, animal, taken)
            taken += 1
        if run.status:
            break
    return float(taken)


@compiled
def _send(plan: Plan, run: Run, first: int, end: int) -> None:
    """The target's own go first, if it is among the sources, so that no newcomer upsets its lists."""
    for turn in range(2 * (end - first)):
        route = first + turn % (end - first)
        source = plan.route_source[route]
        if (source == plan.route_target[route]) != (turn < end - first):
            continue
        for site in _sites(plan, source):
            for bin_ in range(plan.bin_starts[source], plan.bin_starts[source + 1]):
                address = site * plan.width + bin_
                taken = run.taken[address]
                if plan.has_clocks[source]:
                    # From the last, since each one that goes is replaced by the last of the list.
                    for slot in range(int(taken) - 1, -1, -1):
                        animal = run.lists[run.list_starts[address] + slot]
                        _send_off(plan, run, route, route, describe_animal(plan, run, animal), animal, 1.0)
                        if run.status:
                            return
                elif taken > 0:
                    describe(plan, run, site, bin_)
                    _send_off(plan, run, route, route, bin_, NONE, taken)
                    if run.status:
                        return


@compiled
def _arrive(plan: Plan, run: Run, route: int, placement: int) -> None:
    """All levels are rounded by one uniform number (systematic sampling), so whole counts stay whole."""
    target, masses = plan.route_target[route], plan.mass_starts[placement]
    sites, flows = _sites(plan, target), plan.is_continuous[target]
    levels = (plan.mass_starts[placement + 1] - masses) // len(sites)
    total = _mass(plan, masses, levels * len(sites))
    count = total if plan.route_law[route] == NONE else _count_of(plan, run, route)
    if count > plan.most_heads and not flows:
        fail(run, Status.TOO_MANY_HEADS.value, route, count)
    elif count > 0 and total == 0:
        fail(run, Status.NO_SHAPE.value, route, count)
    offset, so_far, placed = uniform(run), 0.0, 0.0
    for level in range(levels if count > 0 else 0):
        first = masses + level * len(sites)
        left = _mass(plan, first, len(sites))
        so_far += left
        heads = count * left / total if flows else np.floor(snapped(count * so_far / total) + offset) - placed
        placed += heads
        last = len(sites) - 1
        while last > 0 and plan.masses[first + last] == 0:
            last -= 1
        for number in range(last + 1):
            if run.status or heads <= 0:
                break
            mass = plan.masses[first + number]
            share = 1.0 if number == last or mass >= left else mass / left
            here = heads * share if flows else binomial(run, heads, share)
            heads, left = heads - here, left - mass
            if here > 0:
                describe(plan, run, sites.start + number, plan.bin_starts[target] + plan.mass_levels[first])
                _send_off(plan, run, route, placement, NONE, NONE, here)


@compiled
def _mass(plan: Plan, first: int, count: int) -> float:
    total = 0.0
    for item in range(first, first + count):
        total += plan.masses[item]
    return total
