"""Animals that arrive at an instant: the initial state, and events without a source."""

from __future__ import annotations

import numpy as np

from epizoo.stochastic.codes import NONE, Status
from epizoo.stochastic.kernel.draws import binomial, snapped, uniform
from epizoo.stochastic.kernel.memory import compiled, evaluate
from epizoo.stochastic.kernel.moves import ROUNDING, describe, fail, move
from epizoo.stochastic.kernel.sums import mark
from epizoo.stochastic.structs import Plan, Run


@compiled
def send_off(plan: Plan, run: Run, route: int, placement: int, bin_: int, animal: int, heads: float) -> None:
    """`move`, with the sites at both its ends marked."""
    if not run.status:
        mark(run, run.site)
        move(plan, run, route, placement, bin_, animal, heads)
        mark(run, run.site)


@compiled
def count_of(plan: Plan, run: Run, route: int) -> float:
    count = evaluate(plan, run, plan.route_law[route])
    if -ROUNDING <= count < np.inf:
        return max(count, 0.0)
    if not run.status:
        fail(run, Status.BAD_RATE.value, route, count)
    return 0.0


@compiled
def arrive(plan: Plan, run: Run, route: int, placement: int) -> None:
    """All levels are rounded by one uniform number (systematic sampling), so whole counts stay whole.

    In space, each level has a mass for every cell, and the places of its animals are drawn.
    """
    target, site = plan.route_target[route], run.narrowed[plan.axes]
    first, end = plan.mass_starts[placement], plan.mass_starts[placement + 1]
    cells, is_whole = (
        plan.cells if plan.is_space and plan.has_sites[target] else 1,
        not plan.is_continuous[target],
    )
    if site != NONE:
        levels = (end - first) // plan.cells
        first, end = first + site * levels, first + (site + 1) * levels
    total = 0.0
    for level in range(first, end, cells):
        total += _mass(plan, run, level, cells)
    for axis in range(plan.axes):
        run.index[axis] = run.narrowed[axis]
    run.site = site
    count = total if plan.route_law[route] == NONE else count_of(plan, run, route)
    if count > plan.most_heads and is_whole:
        fail(run, Status.TOO_MANY_HEADS.value, route, count)
    elif count > 0 and total == 0:
        fail(run, Status.NO_SHAPE.value, route, count)
    offset, so_far, placed = uniform(run), 0.0, 0.0
    for level in range(first, end if count > 0 and not run.status else first, cells):
        left, last = _mass(plan, run, level, cells), level + cells - 1
        so_far += left
        heads = (
            np.floor(snapped(count * so_far / total) + offset) - placed if is_whole else count * left / total
        )
        placed += heads
        while last > level and plan.masses[last] == 0:
            last -= 1
        for item in range(level, last + 1 if heads > 0 else level):
            mass = plan.masses[item]
            share = 1.0 if item == last or mass >= left else mass / left
            here = binomial(run, heads, share) if is_whole else heads * share
            heads, left = heads - here, left - mass
            if here > 0 and not run.status:
                describe(plan, run, plan.mass_sites[item], plan.mass_bins[item])
                send_off(plan, run, route, placement, NONE, NONE, here)


@compiled
def _mass(plan: Plan, run: Run, first: int, cells: int) -> float:
    """Of one level; 0 if that lies outside `run.narrowed`."""
    for axis in range(plan.clocks, plan.axes):
        level = run.narrowed[axis]
        if level != NONE and level != plan.bin_index[plan.mass_bins[first] * plan.axes + axis]:
            return 0.0
    total = 0.0
    for item in range(first, first + cells):
        total += plan.masses[item]
    return total
