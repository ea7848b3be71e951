"""Runs on several threads, each with memory of its own."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from epizoo.aliases import Floats
from epizoo.model.grid import memory_available
from epizoo.stochastic.codes import LOG_COLUMNS, SHORTFALL_COLUMNS, Status
from epizoo.stochastic.machine_code import kernel
from epizoo.stochastic.structs import Plan, Run
from epizoo.stochastic.threads import cores, in_threads

_MOST_ANIMALS, _BYTES_FOR_AN_ANIMAL = 5_000_000, 200
_FIRST_ROOM, _GROWTH, _LISTED_FOR_AN_ANIMAL = 2**14, 8, 8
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
    runs = [_new_run(plan, seed, times, values, logging) for _ in range(min(threads, len(numbers)))]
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
            _finish_batch(plan, run, numbers.start)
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


def _finish_batch(plan: Plan, run: Run, first_of_all: int) -> None:
    """A run that finds no room for an animal is made again with more."""
    while True:
        run.column = (run.number - first_of_all) * run.time_count * plan.series
        kernel().make_runs(plan, run)
        if run.status != Status.FULL:
            return
        most = most_animals()
        rooms = [run.room, run.lists_room, run.log_room]
        full = 0 if run.used == run.room else 2 if 0 < run.log_room == run.log_used else 1
        limit = (most, 2 * _LISTED_FOR_AN_ANIMAL * most, most)[full]
        if rooms[full] >= limit:
            run.status = Status.TOO_MANY_RECORDS if full == 2 else Status.TOO_MANY_ANIMALS
            return
        rooms[full] = min(_GROWTH * rooms[full], limit)
        _make_room(plan, run, rooms[0], max(rooms[1], _LISTED_FOR_AN_ANIMAL * rooms[0]), rooms[2])
        run.status = Status.OK


def _make_room(plan: Plan, run: Run, animals: int, listed: int, logged: int) -> None:
    run.update(room=animals, lists_room=listed, log_room=logged)
    _allocate(run, animals, "entered", "address_of", "slot", "free", "heap", "due", "heap_place")
    _allocate(run, animals * plan.clocks, "began")
    _allocate(run, listed, "lists")
    _allocate(run, logged * LOG_COLUMNS, "log")


def _allocate(run: Run, length: int, *names: str) -> None:
    for name in names:
        # With room to spare, two threads never write to one line of the processor's cache.
        run.update(**{name: np.zeros(length + 16, Run.element_of(name))})


def _new_run(plan: Plan, seed: int, times: Floats, report: Floats, logging: bool) -> Run:
    sites, words = plan.cells + 1, np.random.SeedSequence(seed).generate_state(3, np.uint64)
    run = Run(
        seed=words, times=times, time_count=len(times), report=report, leaves=1 << (sites - 1).bit_length()
    )
    _allocate(run, 4, "random", "cancelled")
    _allocate(run, plan.axes, "index", "position")
    _allocate(run, plan.routes, "missed", "ceilings", "leapt", "haste")
    _allocate(run, plan.routes * SHORTFALL_COLUMNS, "shortfalls")
    _allocate(run, sites * plan.width, "counts", "list_starts", "list_room", "taken", "saved")
    _allocate(run, sites * plan.channels, "is_leaping", "low", "high", "running")
    _allocate(run, sites * plan.hazards, "hazard")
    _allocate(run, 2 * run.leaves, "tree")
    _allocate(run, sites * plan.sums, "term_low", "term_high")
    _allocate(run, plan.sums, "sum_low", "sum_high", "envelope_low", "envelope_high")
    room = _FIRST_ROOM if plan.clocks else 0
    _make_room(plan, run, room, _LISTED_FOR_AN_ANIMAL * room, room * logging)
    return run
