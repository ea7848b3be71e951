"""Runs on several threads, each with memory of its own."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from epizoo.aliases import Floats
from epizoo.model.grid import memory_available
from epizoo.stochastic.codes import LOG_COLUMNS, NONE, SHORTFALL_COLUMNS, Room, Status
from epizoo.stochastic.machine_code import kernel
from epizoo.stochastic.structs import Ints, Plan, Run
from epizoo.threads import cores, in_threads

_MOST_ANIMALS, _BYTES_FOR_AN_ANIMAL = 5_000_000, 200
_FIRST_ROOM, _GROWTH, _LISTED_FOR_AN_ANIMAL = 2**14, 8, 8
# The field of a run that holds each size, and its arrays.
_ROOMS = {
    Room.ANIMALS: ("room", "began", "entered", "address_of", "slot", "free", "heap", "due", "heap_place"),
    Room.LISTS: ("lists_room", "lists"),
    Room.LOG: ("log_room", "log"),
    Room.MOVES: (
        "moves_room",
        "move_route",
        "move_site",
        "move_bin",
        "move_way",
        "move_animal",
        "move_heads",
    ),
    Room.QUEUE: ("queue_room", "queue_time", "queue_address"),
}
# Counts by herd are kept at fewer output times if they would be more.
_MOST_BY_HERD = 4 * 10**6
_BATCHES_FOR_A_THREAD = 32


def most_animals() -> int:
    """With clocks, in one run. Every core must have room for so many."""
    return min(_MOST_ANIMALS, memory_available() // (2 * cores() * _BYTES_FOR_AN_ANIMAL))


@dataclass(frozen=True)
class Outcome:
    """`values` are by run, time and series. `failed` is the first run that did, as it then stood."""

    values: Floats
    threads: list[Run]
    failed: Run | None

    @property
    def events(self) -> int:
        return sum(each.all_events for each in self.threads)


def make_runs(
    plan: Plan,
    seed: int,
    numbers: range,
    times: Floats,
    *,
    threads: int,
    progress: Callable[[float], None] | None = None,
    logging: bool = False,
) -> Outcome:
    values = np.empty((len(numbers), len(times), plan.series))
    runs = [new_run(plan, seed, times, values, logging) for _ in range(min(threads, len(numbers)))]
    size = max(1, len(numbers) // (_BATCHES_FOR_A_THREAD * len(runs)))
    batches, lock, done = iter(numbers[::size]), threading.Lock(), [0]

    def take() -> Iterator[int]:
        while not any(each.status for each in runs if each.status != Status.FULL):
            with lock:
                first = next(batches, None)
            if first is None:
                return
            yield first

    def work(run: Run) -> None:
        for first in take():
            run.update(number=first, last_number=min(first + size, numbers.stop))
            finish_batch(plan, run, numbers.start)
            with lock:
                done[0] += run.number - first
            # Earlier runs go on, so that the failure which is named is the first.
            for other in runs:
                other.cancelled[0] |= run.status > Status.CANCELLED and other.number > run.number

    try:
        in_threads(
            [partial(work, run) for run in runs], lambda: progress and progress(done[0] / len(numbers))
        )
    finally:
        for run in runs:
            run.cancelled[0] = True
    failed = [each for each in runs if each.status not in (Status.OK, Status.CANCELLED)]
    return Outcome(values, runs, min(failed, key=lambda each: each.number, default=None))


def finish_batch(plan: Plan, run: Run, first_of_all: int) -> None:
    """A run that finds too little room is made again with more. That for states is left to the caller."""
    while True:
        run.column = (run.number - first_of_all) * run.time_count * plan.series
        kernel().make_runs(plan, run)
        if run.status != Status.FULL or run.lacking == Room.STATES:
            return
        lacking = Room(run.lacking)
        room, limit = getattr(run, _ROOMS[lacking][0]), most_animals() * (16 if lacking == Room.LISTS else 1)
        if room >= limit:
            run.status = {Room.LOG: Status.TOO_MANY_RECORDS, Room.QUEUE: Status.TOO_MANY_EVENTS}.get(
                lacking, Status.TOO_MANY_ANIMALS
            )
            return
        _make_room(plan, run, lacking, min(_GROWTH * room, limit))
        run.status = Status.OK


def _make_room(plan: Plan, run: Run, kind: Room, room: int) -> None:
    size, *names = _ROOMS[kind]
    run.update(**{size: room})
    for name in names:
        wide = {"began": plan.clocks, "log": LOG_COLUMNS}.get(name, 1)
        _allocate(run, room * (plan.routes - plan.first_trigger if kind == Room.QUEUE else wide), name)


def _allocate(run: Run, length: int, *names: str) -> None:
    # With room to spare, two threads never write to one line of the processor's cache.
    run.update(**{name: np.zeros(length + 16, Run.element_of(name)) for name in names})


def new_run(plan: Plan, seed: int, times: Floats, report: Floats, logging: bool) -> Run:
    sites, words = plan.cells + 1, np.random.SeedSequence(seed).generate_state(3, np.uint64)
    run = Run(
        seed=words, times=times, time_count=len(times), report=report, leaves=1 << (sites - 1).bit_length()
    )
    _allocate(run, 4, "random", "cancelled")
    _allocate(run, plan.axes + 1, "index", "position", "narrowed")
    _allocate(run, plan.most_ways, "requests")
    _allocate(run, sites, "is_stale", "stale")
    _allocate(run, plan.routes, "missed", "ceilings", "leapt", "haste", "late", "queued", "dequeued")
    _allocate(run, plan.routes * SHORTFALL_COLUMNS, "shortfalls")
    _allocate(run, sites * plan.width, "counts", "list_starts", "list_room", "saved")
    _allocate(run, sites * plan.width, "picked_route", "picked_site", "picked_bin", "taken")
    _allocate(run, sites * plan.channels, "is_leaping", "low", "high", "running", "condition", "watched")
    _allocate(run, sites * plan.hazards, "hazard")
    _allocate(run, 2 * run.leaves, "tree")
    _allocate(run, plan.terms, "term_low", "term_high")
    _allocate(run, plan.sums, "sum_terms", "sum_low", "sum_high", "envelope_low", "envelope_high")
    for kind in _ROOMS:
        scale = {Room.LISTS: _LISTED_FOR_AN_ANIMAL, Room.LOG: logging}.get(kind, 1)
        is_needed = plan.clocks or kind not in (Room.ANIMALS, Room.LISTS)
        _make_room(plan, run, kind, _FIRST_ROOM * scale * bool(is_needed))
    frames = frames_of(plan, times)
    run.update(
        frames=np.full(len(times), NONE), herd_entries=len(frames) * plan.herds * (plan.compartments + 1)
    )
    run.frames[frames] = np.arange(len(frames))
    _allocate(run, run.herd_entries, "herd_counts", "herd_sums")
    return run


def frames_of(plan: Plan, times: Floats) -> Ints:
    """The indices of the times at which counts by herd are kept. The last is always among them."""
    stride = math.ceil(len(times) * plan.herds * (plan.compartments + 1) / _MOST_BY_HERD)
    return np.arange(len(times))[:: -max(stride, 1)][::-1]
