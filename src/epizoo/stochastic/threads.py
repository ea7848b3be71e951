"""Work in other threads. The caller only waits, so Ctrl-C reaches it even while machine code runs."""

from __future__ import annotations

import contextvars
import os
import threading
from collections.abc import Callable
from typing import TypeVar

Value = TypeVar("Value")

_SECONDS_BETWEEN_LOOKS = 0.05


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_threads(
    jobs: list[Callable[[], Value]], meanwhile: Callable[[], object] = lambda: None
) -> list[Value]:
    results: dict[int, Value] = {}
    errors: list[BaseException] = []

    def attempt(number: int) -> None:
        try:
            results[number] = jobs[number]()
        except BaseException as error:
            errors.append(error)

    threads = [
        threading.Thread(target=contextvars.copy_context().run, args=(attempt, number), daemon=True)
        for number in range(len(jobs))
    ]
    for thread in threads:
        thread.start()
    for thread in threads:
        while thread.is_alive():
            thread.join(_SECONDS_BETWEEN_LOOKS)
            meanwhile()
    if errors:
        raise errors[0]
    return [results[number] for number in range(len(jobs))]
