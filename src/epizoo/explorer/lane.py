"""A thread that does only the latest of the jobs that it is given under each key."""

from __future__ import annotations

import contextvars
import threading
import time
from collections.abc import Callable, Hashable


class Lane:
    """A job waits until none has been given for `rest` seconds. Jobs must not raise."""

    def __init__(self, rest: float = 0.0) -> None:
        self._rest, self._due, self._closed = rest, 0.0, False
        self._jobs: dict[Hashable, Callable[[], None]] = {}
        self._news = threading.Condition()
        # The context holds how messages spell options.
        self._thread = threading.Thread(
            target=contextvars.copy_context().run, args=(self._work,), daemon=True
        )
        self._thread.start()

    def put(self, key: Hashable, job: Callable[[], None]) -> None:
        with self._news:
            self._jobs.pop(key, None)
            self._jobs[key], self._due = job, time.monotonic() + self._rest
            self._news.notify()

    def close(self) -> None:
        """Drops the jobs that wait, and waits for the one in hand."""
        with self._news:
            self._closed = True
            self._news.notify()
        self._thread.join()

    def _work(self) -> None:
        while job := self._next():
            job()

    def _next(self) -> Callable[[], None] | None:
        with self._news:
            while not self._closed:
                if self._jobs and time.monotonic() >= self._due:
                    return self._jobs.pop(next(iter(self._jobs)))
                self._news.wait(self._due - time.monotonic() if self._jobs else None)
        return None
