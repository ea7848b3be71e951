"""Events and rows of records. All who take part in one are drawn before anyone moves.

`run.narrowed` holds the level on each axis, and last the site, to which it is confined; or `NONE` for all.
"""

from __future__ import annotations

import numpy as np

from epizoo.stochastic.codes import EXAMPLES, NONE, SHORTFALL_COLUMNS, Kind, Room, Status
from epizoo.stochastic.kernel.animals import elapsed, swap_to
from epizoo.stochastic.kernel.arrivals import arrive, count_of, send_off
from epizoo.stochastic.kernel.draws import below, binomial, hypergeometric, rounded, uniform
from epizoo.stochastic.kernel.jumps import fraction_of
from epizoo.stochastic.kernel.memory import compiled, inlined
from epizoo.stochastic.kernel.moves import ROUNDING, describe, describe_animal, fail, read_clocks, ways_of
from epizoo.stochastic.structs import Plan, Run


@compiled
def fire(plan: Plan, run: Run, first: int, detail: int) -> None:
    """The flow whose routes begin with `first`. `detail` is a placement, or the first of some rows."""
    kind = plan.route_kind[first]
    if kind == Kind.ARRIVAL.value:
        arrive(plan, run, first, detail)
        return
    row = detail
    while not run.status:
        if kind == Kind.FRACTION.value:
            _draw_fractions(plan, run, first)
        elif kind == Kind.COUNT.value:
            _draw_counts(plan, run, first)
        else:
            _draw_row(plan, run, first, row)
        _send(plan, run)
        if kind != Kind.RECORD.value or plan.row_is_last[row]:
            return
        row += 1


@inlined
def _select(plan: Plan, run: Run, first: int) -> float:
    """List the bins of all the flow's sources that lie within `run.narrowed`. Gives the heads in them."""
    run.picked, present, route = 0, 0.0, first
    while route < plan.first_trigger and plan.route_flow[route] == plan.route_flow[first]:
        source, site = plan.route_source[route], run.narrowed[plan.axes]
        begin, end = (0, plan.cells) if site == NONE else (site, site + 1)
        for site in range(begin, end) if plan.has_sites[source] else range(plan.cells, plan.cells + 1):
            for bin_ in range(plan.bin_starts[source], plan.bin_starts[source + 1]):
                address = site * plan.width + bin_
                is_inside = run.counts[address] > 0
                for axis in range(plan.clocks, plan.axes):
                    level = run.narrowed[axis]
                    is_inside &= level == NONE or level == plan.bin_index[bin_ * plan.axes + axis]
                if is_inside:
                    run.picked_route[run.picked], run.picked_site[run.picked] = route, site
                    run.picked_bin[run.picked], run.taken[run.picked] = bin_, 0.0
                    run.picked, present = run.picked + 1, present + run.counts[address]
        route += 1
    return present


@inlined
def _address(plan: Plan, run: Run, item: int) -> int:
    return run.picked_site[item] * plan.width + run.picked_bin[item]


@inlined
def _enter(plan: Plan, run: Run, item: int, way: int, animal: int, heads: float) -> None:
    """A move out of a picked bin. Animals that are spoken for stand first in its list."""
    if run.moves == run.moves_room:
        run.status, run.lacking = Status.FULL.value, Room.MOVES.value
        return
    if animal != NONE:
        swap_to(run, animal, int(run.taken[item]))
    run.taken[item] += heads
    place = run.moves
    run.move_route[place], run.move_site[place] = run.picked_route[item], run.picked_site[item]
    run.move_bin[place], run.move_way[place] = run.picked_bin[item], way
    run.move_animal[place], run.move_heads[place] = animal, heads
    run.moves += 1


@inlined
def _draw(plan: Plan, run: Run, way: int, wanted: float, left: float) -> None:
    """So many of the `left` in the picked bins that are not spoken for, without replacement."""
    # One head, as in most rows of records, needs one random number.
    rank = uniform(run) * left if wanted == 1 else np.nan
    for item in range(run.picked):
        if wanted <= 0:
            return
        source, address = plan.route_source[run.picked_route[item]], _address(plan, run, item)
        free = run.counts[address] - run.taken[item]
        if plan.is_continuous[source]:
            heads = free if wanted >= left else free * wanted / left
        elif rank >= 0:
            heads, rank = 1.0 if rank < free else 0.0, rank - free
        else:
            heads = hypergeometric(run, free, left, wanted)
        wanted, left = wanted - heads, left - free
        if plan.has_clocks[source]:
            for drawn in range(int(heads)):
                slot = int(run.taken[item]) + below(run, free - drawn)
                _enter(plan, run, item, way, run.lists[run.list_starts[address] + slot], 1.0)
        elif heads > 0:
            _enter(plan, run, item, way, NONE, heads)


@compiled
def _note_shortfall(run: Run, route: int, row: int, wanted: float, present: float) -> None:
    """Of the first run that has any, the first few are kept."""
    notes, place = run.shortfalls, route * SHORTFALL_COLUMNS
    if notes[place] == 0:
        notes[place + 2] = run.number
    if notes[place] == 0 or notes[place + 1] != run.number:
        notes[place], notes[place + 1] = notes[place] + 1, run.number
    if notes[place + 2] == run.number:
        example = place + 4 + 4 * int(notes[place + 3])
        if notes[place + 3] < EXAMPLES:
            notes[example], notes[example + 1], notes[example + 2], notes[example + 3] = (
                row,
                run.now,
                wanted,
                present,
            )
        notes[place + 3] += 1


@compiled
def _draw_counts(plan: Plan, run: Run, first: int) -> None:
    """A move across an axis is drawn from each level by itself."""
    key, is_whole = plan.route_key[first], not plan.is_continuous[plan.route_source[first]]
    own = NONE if key == NONE else run.narrowed[key]
    levels = plan.way_rows[first] if key != NONE and own == NONE else 1
    for level in range(levels):
        if key != NONE and own == NONE:
            run.narrowed[key] = level
        present, asked, wanted = _select(plan, run, first), 0.0, 0.0
        for axis in range(plan.axes):
            run.index[axis] = run.narrowed[axis]
        run.site = run.narrowed[plan.axes]
        begin, end = ways_of(plan, run, first)
        for way in range(begin, end):
            run.way = way
            count = count_of(plan, run, first)
            run.requests[way - begin] = rounded(run, count) if is_whole else count
            asked, wanted = asked + count, wanted + run.requests[way - begin]
        if run.status:
            return
        if asked > present * (1 + 1e-9):
            _note_shortfall(run, first, NONE, asked, present)
        # If there are too few, the requests that are met are drawn in their turn.
        met = min(wanted, present)
        for way in range(begin, end):
            request = run.requests[way - begin]
            if request > 0:
                heads = (
                    hypergeometric(run, request, wanted, met)
                    if is_whole
                    else request * min(met / wanted, 1.0)
                )
                _draw(plan, run, way, heads, present)
                wanted, met, present = wanted - request, met - heads, present - heads


@inlined
def _draw_row(plan: Plan, run: Run, first: int, row: int) -> None:
    source, way, count = plan.route_source[first], row - plan.route_first_row[first], plan.row_count[row]
    for axis in range(plan.axes + 1):
        run.narrowed[axis] = plan.row_levels[row * (plan.axes + 1) + axis]
    is_whole = not plan.is_continuous[plan.route_target[first] if source == NONE else source]
    wanted = rounded(run, count) if is_whole and count != 1 else count
    if source == NONE:
        for axis in range(plan.axes):
            run.index[axis] = max(run.narrowed[axis], 0)
        run.site = plan.cells if run.narrowed[plan.axes] == NONE else run.narrowed[plan.axes]
        if plan.route_has_ages[first]:
            run.position[plan.route_axis[first]] = plan.row_ages[2 * row]
        send_off(plan, run, first, first, NONE, NONE, wanted)
        return
    present = _select(plan, run, first)
    if plan.route_has_ages[first]:
        present -= _set_aside(
            plan, run, plan.route_axis[first], plan.row_ages[2 * row], plan.row_ages[2 * row + 1]
        )
    if count > present * (1 + 1e-9):
        _note_shortfall(run, first, way, count, present)
    _draw(plan, run, way, min(wanted, present), present)


@compiled
def _set_aside(plan: Plan, run: Run, clock: int, youngest: float, oldest: float) -> float:
    """Those outside the band count as spoken for. Gives their number."""
    outside = 0.0
    for item in range(run.picked):
        address = _address(plan, run, item)
        for slot in range(int(run.counts[address])):
            animal = run.lists[run.list_starts[address] + slot]
            if not youngest <= elapsed(plan, run, animal, clock) < oldest:
                swap_to(run, animal, int(run.taken[item]))
                run.taken[item] += 1
        outside += run.taken[item]
    return outside


@compiled
def _draw_fractions(plan: Plan, run: Run, first: int) -> None:
    _select(plan, run, first)
    for item in range(run.picked):
        route, address = run.picked_route[item], _address(plan, run, item)
        source, heads = plan.route_source[route], run.counts[address]
        describe(plan, run, run.picked_site[item], run.picked_bin[item])
        begin, end = ways_of(plan, run, route)
        for slot in range(int(heads) if plan.has_clocks[source] else 1):
            animal, luck, total = NONE, 0.0, 0.0
            if plan.has_clocks[source]:
                animal, luck = run.lists[run.list_starts[address] + slot], uniform(run)
                read_clocks(plan, run, animal)
            for way in range(begin, end):
                run.way = way
                fraction = fraction_of(plan, run, route)
                if animal != NONE:
                    moved = 1.0 if total <= luck < total + fraction else 0.0
                elif plan.is_continuous[source]:
                    moved = min(heads * fraction, heads - run.taken[item])
                else:
                    chance = fraction / (1 - total) if total + fraction < 1 - ROUNDING else np.sign(fraction)
                    moved = binomial(run, heads - run.taken[item], chance)
                if moved > 0:
                    _enter(plan, run, item, way, animal, moved)
                total += fraction
            if total > 1 + 1e-9 and not run.status:
                fail(run, Status.BAD_SUM.value, route, total)
            if run.status:
                return


@inlined
def _send(plan: Plan, run: Run) -> None:
    for place in range(run.moves):
        route, animal = run.move_route[place], run.move_animal[place]
        if animal == NONE:
            describe(plan, run, run.move_site[place], run.move_bin[place])
        else:
            describe_animal(plan, run, animal)
        run.way = run.move_way[place]
        send_off(plan, run, route, route, run.move_bin[place], animal, run.move_heads[place])
    run.moves = 0
