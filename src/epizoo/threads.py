"""Work in other threads. The caller only waits, so Ctrl-C reaches it even while machine code runs."""

from __future__ import annotations

import contextvars
import os
import threading
from collections import deque
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, TypeVar, cast

Value = TypeVar("Value")

_SECONDS_BETWEEN_LOOKS = 0.05
# An event for each `in_threads` that this thread works for, set once its result is no longer wanted.
_unwanted: contextvars.ContextVar[tuple[threading.Event, ...]] = contextvars.ContextVar(
    "unwanted", default=()
)


class _Abandoned(BaseException):
    """No job is to catch this."""


def leave_if_unwanted() -> None:
    """End a job here, after Ctrl-C or the failure of another."""
    if any(each.is_set() for each in _unwanted.get()):
        raise _Abandoned


class unlocked_cached_property(cached_property[Value]):
    """Before Python 3.12, a `cached_property` has one lock for all instances, so threads take turns."""

    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        if instance is None:
            return self
        return instance.__dict__.setdefault(self.attrname, self.func(instance))


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_threads(jobs: list[Callable[[], Value]], meanwhile: Callable[[], object] | None = None) -> list[Value]:
    if len(jobs) == 1 and meanwhile is None and threading.current_thread() is not threading.main_thread():
        return [jobs[0]()]
    results: dict[int, Value] = {}
    errors: list[BaseException] = []
    over = threading.Event()

    def attempt(number: int) -> None:
        _unwanted.set((*_unwanted.get(), over))
        try:
            results[number] = jobs[number]()
        except BaseException as error:
            errors.append(error)
            over.set()

    threads = [
        threading.Thread(target=contextvars.copy_context().run, args=(attempt, number), daemon=True)
        for number in range(len(jobs))
    ]
    try:
        for thread in threads:
            thread.start()
        for thread in threads:
            while thread.is_alive():
                thread.join(_SECONDS_BETWEEN_LOOKS)
                if meanwhile:
                    meanwhile()
    finally:
        over.set()
    if errors:
        raise errors[0]
    return [results[number] for number in range(len(jobs))]


def on_all_cores(
    jobs: Sequence[Callable[[], Value]], progress: Callable[[float], object] = lambda share: None
) -> list[Value]:
    """With a thread for each core, however many the jobs. None is begun after a failure or Ctrl-C."""
    results: dict[int, Value] = {}
    waiting = deque(enumerate(jobs))

    def work() -> None:
        try:
            while True:
                try:
                    number, job = waiting.popleft()
                except IndexError:
                    return
                results[number] = job()
        finally:
            waiting.clear()

    try:
        in_threads([work] * min(cores(), len(jobs)), lambda: progress(len(results) / len(jobs)))
    finally:
        waiting.clear()
    return [results[number] for number in range(len(jobs))]


def beside_others(job: Callable[[], Value], others: Sequence[Callable[[], object]]) -> Value:
    """`job()`, with the `others` done on the cores that it leaves."""
    return cast(Value, on_all_cores([job, *others])[0]) if others else job()
