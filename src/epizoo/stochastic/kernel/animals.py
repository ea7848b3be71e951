"""Animals with clocks: the list of those in each bin, and the heap of those due at the edge of a band."""

from __future__ import annotations

import numpy as np

from epizoo.stochastic.codes import NONE, Room, Status
from epizoo.stochastic.kernel.draws import below
from epizoo.stochastic.kernel.memory import compiled, inlined
from epizoo.stochastic.structs import Plan, Run

# An age is a difference of two times. Raised by their rounding, one of a year meets `age >= 1`.
_ROUNDING = 2e-15
_SHORTEST_LIST = 4


@inlined
def elapsed(plan: Plan, run: Run, animal: int, clock: int) -> float:
    spent = run.now - run.began[animal * plan.clocks + clock]
    return min(spent + _ROUNDING * abs(run.now), plan.maxima[clock])


@inlined
def everyone(run: Run, address: int) -> tuple[int, int, float]:
    """A stretch of `run.lists`, and the number of animals that each of those in it stands for."""
    return run.list_starts[address], run.list_starts[address] + int(run.counts[address]), 1.0


@compiled
def sample(run: Run, address: int) -> tuple[int, int, float]:
    """As `everyone`; but if the run may sample, one animal that stands for all."""
    heads = run.counts[address]
    if run.may_sample and heads > 1:
        item = run.list_starts[address] + below(run, heads)
        return item, item + 1, heads
    return everyone(run, address)


@compiled
def new_animal(run: Run) -> int:
    if run.free_count:
        run.free_count -= 1
        return run.free[run.free_count]
    if run.used == run.room:
        run.status, run.lacking = Status.FULL.value, Room.ANIMALS.value
        return NONE
    run.heap_place[run.used] = NONE
    run.used += 1
    return run.used - 1


@compiled
def release(run: Run, animal: int) -> None:
    schedule(run, animal, np.inf)
    run.address_of[animal], run.free[run.free_count] = NONE, animal
    run.free_count += 1


@compiled
def enlist(run: Run, animal: int, address: int) -> None:
    """Before the bin's count is raised. A list that is full moves to a stretch twice as long."""
    heads = int(run.counts[address])
    if heads == run.list_room[address]:
        room = max(2 * heads, _SHORTEST_LIST)
        if run.lists_used + room > run.lists_room:
            run.status, run.lacking = Status.FULL.value, Room.LISTS.value
            return
        for slot in range(heads):
            run.lists[run.lists_used + slot] = run.lists[run.list_starts[address] + slot]
        run.list_starts[address], run.list_room[address] = run.lists_used, room
        run.lists_used += room
    run.lists[run.list_starts[address] + heads] = animal
    run.address_of[animal], run.slot[animal] = address, heads


@inlined
def swap_to(run: Run, animal: int, slot: int) -> None:
    """Move an animal to this place in its list, and whoever is there to its place."""
    first, own = run.list_starts[run.address_of[animal]], run.slot[animal]
    other = run.lists[first + slot]
    run.lists[first + own], run.slot[other] = other, own
    run.lists[first + slot], run.slot[animal] = animal, slot


@compiled
def schedule(run: Run, animal: int, due: float) -> None:
    """Put an animal into the heap, move it there or, if it is never due, take it out."""
    place = run.heap_place[animal]
    if due == np.inf:
        if place == NONE:
            return
        run.heap_place[animal] = NONE
        run.heap_size -= 1
        if place == run.heap_size:
            return
        animal, due = run.heap[run.heap_size], run.due[run.heap_size]
    elif place == NONE:
        place = run.heap_size
        run.heap_size += 1
    while True:
        other = (place - 1) >> 1
        if place == 0 or run.due[other] <= due:
            other = 2 * place + 1
            if other + 1 < run.heap_size and run.due[other + 1] < run.due[other]:
                other += 1
            if other >= run.heap_size or run.due[other] >= due:
                break
        run.heap[place], run.due[place] = run.heap[other], run.due[other]
        run.heap_place[run.heap[place]], place = place, other
    run.heap[place], run.due[place], run.heap_place[animal] = animal, due, place


@compiled
def next_edge(plan: Plan, run: Run, animal: int, compartment: int) -> tuple[float, int]:
    """When the animal that `run.index` describes next leaves its band, and on which clock."""
    earliest, which = np.inf, NONE
    for clock in range(plan.clocks):
        if plan.count_strides[compartment * plan.axes + clock]:
            band, bands = run.index[clock], plan.bands[clock]
            ends = plan.has_end[compartment * plan.clocks + clock]
            if ends or band + 1 < bands + plan.has_pool[clock]:
                edge = plan.band_edges[plan.band_starts[clock] + min(band + 1, bands)]
                due = max(run.began[animal * plan.clocks + clock] + edge, run.now)
                # Of two ends that it has both reached, it takes the last, as in the engine.
                if due < earliest + plan.slack:
                    earliest, which = due, clock
    return earliest, which


@compiled
def band_at(plan: Plan, clock: int, spent: float) -> int:
    band = 0
    while band + 1 < plan.bands[clock] and spent >= plan.band_edges[plan.band_starts[clock] + band + 1]:
        band += 1
    return band
