"""One step for the compartments that move in steps: amounts, and animals too many to follow one by one.

A step is made all at once, at its middle. Its hazards are those of the state predicted for then. With them
held, each bin in turn loses a multinomial draw for half the step, and then each again in the opposite order.
So no bin gives more than it has, and the mean is of second order (Strang 1968).

Whole animals leap only by the channels that are busy in that step. By the others they go on jumping one by
one, so that small counts, and the thresholds that read them, stay exact (Haseltine and Rawlings 2002).
"""

from __future__ import annotations

import numpy as np

from epizoo.stochastic.codes import NONE, Status, Stop
from epizoo.stochastic.kernel.draws import binomial, poisson, rounded
from epizoo.stochastic.kernel.memory import compiled, evaluate
from epizoo.stochastic.kernel.moves import ROUNDING, depart, describe, fail, place_in_row, ways_of
from epizoo.stochastic.kernel.refreshing import refresh_all
from epizoo.stochastic.structs import Plan, Run

# The events that a channel must expect in a step. Fewer cost less one by one, and could overshoot a limit.
_BUSY = 10.0


@compiled
def choose_or_leap(plan: Plan, run: Run, stop: int) -> None:
    if plan.stop_kind[stop] == Stop.LEAP.value:
        _leap(plan, run, plan.stop_length[stop])
        return
    for site in range(plan.cells + 1):
        for item in range(plan.leap_channel_count):
            channel = plan.leap_channels[item]
            address = site * plan.channels + channel
            if _acts_at(plan, channel, site):
                moved = _moved(plan, run, site, channel, run.high[address] * plan.stop_length[stop])
                run.is_leaping[address] = plan.expects or moved > 0


@compiled
def _moved(plan: Plan, run: Run, site: int, channel: int, per_head: float) -> float:
    """About how much a step moves by a channel; 0 if that is too few animals for a leap."""
    moved = run.counts[site * plan.width + plan.channel_exposure[channel]]
    moved *= per_head if plan.route_source[plan.channel_route[channel]] == NONE else min(per_head, 1.0)
    if plan.is_continuous[plan.bin_compartment[plan.members[plan.member_starts[channel]]]]:
        return moved if moved > 0 else 1e-300
    return moved if moved >= _BUSY else 0.0


@compiled
def _leap(plan: Plan, run: Run, length: float) -> None:
    for stage in range(0 if plan.predicts else 1, 2):
        is_trial = stage == 0
        if plan.predicts and not is_trial and plan.sums:
            refresh_all(plan, run)
        _find_hazards(plan, run, length)
        for address in range((plan.cells + 1) * plan.width if plan.predicts else 0):
            if is_trial:
                run.saved[address] = run.counts[address]
            else:
                run.counts[address] = run.saved[address]
        for half in range(1 if is_trial else 2):
            if not run.status:
                _sweep(plan, run, length / 2, half == 1, is_trial)
        if run.status:
            return
        _recount(plan, run)


@compiled
def _acts_at(plan: Plan, channel: int, site: int) -> bool:
    return (channel < plan.channel_ranges[1]) == (site < plan.cells)


@compiled
def _find_hazards(plan: Plan, run: Run, length: float) -> None:
    for site in range(plan.cells + 1):
        for item in range(plan.leap_channel_count):
            channel = plan.leap_channels[item]
            if not run.is_leaping[site * plan.channels + channel]:
                continue
            route, first = plan.channel_route[channel], site * plan.hazards + plan.hazard_starts[channel]
            describe(plan, run, site, plan.members[plan.member_starts[channel]])
            heads = run.counts[site * plan.width + plan.channel_exposure[channel]]
            begin, end = ways_of(plan, run, route)
            for way in range(begin, end):
                run.way = way
                rate = evaluate(plan, run, plan.route_law[route])
                if not -ROUNDING <= rate < np.inf:
                    # Expected numbers pass through fractions of an animal, for which a law need not hold.
                    if heads > 0 and not plan.expects:
                        fail(run, Status.BAD_RATE.value, route, rate)
                        return
                    rate = 0.0
                run.hazard[first + way - begin] = max(rate, 0.0)
                if plan.expects:
                    moved = _moved(plan, run, site, channel, rate * length)
                    run.leapt[route] += moved
                    run.haste[route] += moved * rate * length * (plan.route_source[route] != NONE)


@compiled
def _sweep(plan: Plan, run: Run, length: float, backwards: bool, is_trial: bool) -> None:
    """Arrivals from outside come before a bin's departures on the way out, and after them on the way back."""
    sites, bins = plan.cells + 1, plan.leap_bin_count
    for site in range(sites - 1, -1, -1) if backwards else range(0, sites, 1):
        for item in range(bins - 1, -1, -1) if backwards else range(0, bins, 1):
            bin_ = plan.leap_bins[item]
            compartment = plan.bin_compartment[bin_]
            if plan.has_sites[compartment] != (site < plan.cells):
                continue
            is_whole = not (plan.expects or plan.is_continuous[compartment])
            for arriving in (not backwards, backwards):
                if arriving or run.counts[site * plan.width + bin_] > 0:
                    _exchange(plan, run, site, bin_, length, arriving, is_whole, is_trial)
            if run.status:
                return


@compiled
def _exchange(
    plan: Plan, run: Run, site: int, bin_: int, length: float, arriving: bool, is_whole: bool, is_trial: bool
) -> None:
    """The arrivals from outside in one bin, or else the departures from it.

    A trial moves the expected numbers, but keeps animals whole, so that no law sees a fraction of one.
    """
    draws = is_whole and not is_trial
    address, total, leaving = site * plan.width + bin_, 0.0, 0.0
    for is_counting in (True, False):
        for item in range(plan.exit_starts[bin_], plan.exit_starts[bin_ + 1]):
            channel = plan.exits[item]
            route, first = plan.channel_route[channel], site * plan.hazards + plan.hazard_starts[channel]
            if (plan.route_source[route] == NONE) != arriving or not run.is_leaping[
                site * plan.channels + channel
            ]:
                continue
            describe(plan, run, site, bin_)
            begin, end = ways_of(plan, run, route)
            for way in range(begin, end):
                hazard = run.hazard[first + way - begin]
                if is_counting:
                    total += hazard
                elif hazard > 0:
                    if arriving:
                        heads = (
                            _arrivals(run, hazard * length, plan.route_batch[route])
                            if draws
                            else hazard * length
                        )
                    else:
                        share = 1.0 if hazard >= total * (1 - 1e-12) else hazard / total
                        heads = binomial(run, leaving, share) if draws else leaving * share
                        total, leaving = total - hazard, leaving - heads
                    if is_whole and is_trial:
                        heads = (
                            rounded(run, heads) if arriving else min(rounded(run, heads), run.counts[address])
                        )
                    if heads > 0 and not run.status:
                        describe(plan, run, site, bin_)
                        run.way = way
                        _transfer(plan, run, route, address, heads)
        if total == 0:
            return
        if is_counting and not arriving:
            chance = -np.expm1(-total * length)
            leaving = binomial(run, run.counts[address], chance) if draws else run.counts[address] * chance
            if leaving == 0:
                return


@compiled
def _arrivals(run: Run, expected: float, batch: float) -> float:
    batches, whole = poisson(run, min(expected / batch, 1e15)), np.floor(batch)
    return batches * whole + binomial(run, batches, batch - whole)


@compiled
def _transfer(plan: Plan, run: Run, route: int, address: int, heads: float) -> None:
    """Between bins alone. Their sums are counted again after the step."""
    target = plan.route_target[route]
    depart(plan, run, route, heads)
    if plan.route_source[route] != NONE:
        run.counts[address] = max(run.counts[address] - heads, 0.0)
    if target != NONE:
        address = run.site * plan.width + place_in_row(plan, run, target)
        run.counts[address] += heads
        if not run.counts[address] <= (1e300 if plan.is_continuous[target] else plan.most_heads):
            fail(run, Status.TOO_MANY_HEADS.value, route, run.counts[address])


@compiled
def _recount(plan: Plan, run: Run) -> None:
    for site in range(plan.cells + 1):
        row = site * plan.width
        for is_clearing in (True, False):
            for item in range(plan.leap_bin_count):
                bin_ = plan.leap_bins[item]
                for feed in range(plan.feed_starts[bin_], plan.feed_starts[bin_ + 1]):
                    place = row + plan.feeds[feed]
                    run.counts[place] = 0.0 if is_clearing else run.counts[place] + run.counts[row + bin_]
