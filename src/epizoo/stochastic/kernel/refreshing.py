"""Keeps the bounds of every site true, and their totals in the tree from which candidates are drawn."""

from __future__ import annotations

import numpy as np

from epizoo.stochastic.codes import AT_ONCE, NONE
from epizoo.stochastic.kernel.memory import bound, compiled, inlined
from epizoo.stochastic.kernel.moves import ROUNDING
from epizoo.stochastic.kernel.sums import centre_envelopes, have_strayed
from epizoo.stochastic.kernel.triggers import notice
from epizoo.stochastic.structs import Plan, Run


@inlined
def _total_at(plan: Plan, run: Run, site: int) -> float:
    bound(plan, run, site)
    row, first, total = site * plan.width, site * plan.channels, 0.0
    for channel in range(
        plan.channel_ranges[int(site == plan.cells)], plan.channel_ranges[1 + (site == plan.cells)]
    ):
        heads = run.counts[row + plan.channel_exposure[channel]]
        if heads > 0 and not run.is_leaping[first + channel]:
            high = run.high[first + channel]
            if not (run.low[first + channel] >= 0 and high < np.inf):
                high = _make_usable(plan, run, first, channel)
            total += heads * high
        run.running[first + channel] = total
    if plan.first_trigger < plan.routes:
        notice(plan, run, site)
    return total


@compiled
def _make_usable(plan: Plan, run: Run, first: int, channel: int) -> float:
    """For bounds that allow a negative or infinite rate. Each of its candidates is then looked at in full."""
    low, high = run.low[first + channel], run.high[first + channel]
    if low >= -ROUNDING and high < np.inf:
        high = max(high, 0.0)
    elif low == high:
        high = AT_ONCE
    elif not 0 < high < np.inf:
        high = run.ceilings[plan.channel_route[channel]]
    run.low[first + channel], run.high[first + channel] = -1.0, high
    return high


@inlined
def refresh_stale(plan: Plan, run: Run, site: int) -> None:
    """That `site`, unless it is `NONE`, and those that are marked. One may mark more, through its links."""
    while site != NONE or run.stale_count:
        if site == NONE:
            run.stale_count -= 1
            site = run.stale[run.stale_count]
            run.is_stale[site] = False
        node, total = run.leaves + site, _total_at(plan, run, site)
        if total != run.tree[node]:
            run.tree[node] = total
            while node > 1:
                total += run.tree[node ^ 1]
                node >>= 1
                run.tree[node] = total
        site = NONE
    if plan.common_sums and have_strayed(plan, run):
        refresh_all(plan, run)


@compiled
def refresh_all(plan: Plan, run: Run) -> None:
    for _ in range(plan.sum_depth):
        for site in range(plan.cells + 1):
            bound(plan, run, site)
        centre_envelopes(plan, run)
    for site in range(plan.cells + 1):
        run.tree[run.leaves + site] = _total_at(plan, run, site)
    for node in range(run.leaves - 1, 0, -1):
        run.tree[node] = run.tree[2 * node] + run.tree[2 * node + 1]
    for item in range(run.stale_count):
        run.is_stale[run.stale[item]] = False
    run.stale_count = 0
