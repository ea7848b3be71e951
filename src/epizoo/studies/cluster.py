"""Batches of work on a Dask cluster: a local one, or the user's own."""

from __future__ import annotations

import itertools
import pickle
import time
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from epizoo.errors import ComputationError, EpizooError, EpizooWarning, InputError
from epizoo.extras import how_to_install
from epizoo.spelling import spelt
from epizoo.studies.local_cluster import LocalCluster, local_cluster
from epizoo.version import VERSION

_SECONDS_TO_CONNECT = 15
_SECONDS_BETWEEN_CHECKS = 0.01
_QUEUED_FOR_EACH_THREAD = 3


@dataclass(frozen=True)
class Cluster:
    """Where to work: on `workers` local processes, on the cluster at `scheduler`, or with neither, here."""

    workers: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.workers is not None and self.scheduler is not None:
            raise InputError(f"give either {spelt('workers')} or {spelt('scheduler')}, not both")
        if self.workers is not None and self.workers < 1:
            raise InputError(f"{spelt('workers')} must be 1 or more, not {self.workers}")
        if self.is_elsewhere:
            _distributed()

    @property
    def is_elsewhere(self) -> bool:
        return bool(self.workers or self.scheduler)

    def map(self, job: Any, batches: Iterable[tuple[int, Any]]) -> Generator[tuple[int, Any], None, None]:
        """`job.run` of each numbered batch, in the order in which they finish. Close it to stop early."""
        if not self.is_elsewhere:
            yield from ((first, job.run(batch)) for first, batch in batches)
            return
        with ExitStack() as stack:
            local = stack.enter_context(local_cluster(self.workers)) if self.workers else None
            client = stack.enter_context(_client(local.address if local else self.scheduler))
            if not local and not client.nthreads():
                warnings.warn(
                    "the cluster has no workers yet, so the work waits for one", EpizooWarning, stacklevel=2
                )
            try:
                yield from _on_client(client, job, iter(batches), local)
            except EpizooError:
                raise
            except Exception as error:
                raise ComputationError(f"the cluster failed with {type(error).__name__}: {error}") from error


def _distributed() -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError(
            f"{spelt('workers')} and {spelt('scheduler')} need Dask, which is in the extra 'cluster'\n"
            f"  help: {how_to_install('cluster')}"
        ) from None
    return distributed


def _client(address: str | None) -> Any:
    try:
        return _distributed().Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None


def _on_client(
    client: Any, job: Any, batches: Iterator[tuple[int, Any]], local: LocalCluster | None
) -> Iterator[tuple[int, Any]]:
    # As the result of a task, and not scattered data, the job survives the loss of any worker.
    packed, task = client.submit(bytes, pickle.dumps(job), pure=False), _task(VERSION)
    running = _distributed().as_completed(loop=client.loop)
    while True:
        threads = len(local.workers) if local else max(1, sum(client.nthreads().values()))
        for batch in itertools.islice(batches, max(_QUEUED_FOR_EACH_THREAD * threads - running.count(), 0)):
            running.add(client.submit(task, packed, *batch, pure=False))
        if running.is_empty():
            return
        while local and not running.has_ready():
            local.check()
            time.sleep(_SECONDS_BETWEEN_CHECKS)
        if isinstance(outcome := next(running).result(), str):
            raise InputError(f"{outcome}\n  help: install the same version on every worker")
        yield outcome


def _task(version: str) -> Callable[[bytes, int, Any], object]:
    """A task that gives what `_work` does, or the reason why its worker may not do it.

    Being local, the function travels as code and not by name, so it runs whatever epizoo the worker has.
    Every task checks, since workers may join at any time.
    """
    work = f"{__name__}:{_work.__name__}"

    def task(packed: bytes, first: int, batch: Any) -> object:
        from pkgutil import resolve_name

        from distributed import get_worker

        try:
            has = f"epizoo {resolve_name('epizoo:__version__')}"
        except ImportError as error:
            has = f"no epizoo that it can import ({error})"
        if has != f"epizoo {version}":
            return f"the worker '{get_worker().name}' has {has}, and this is epizoo {version}"
        return resolve_name(work)(packed, first, batch)

    return task


def _work(packed: bytes, first: int, batch: Any) -> tuple[int, Any]:
    return first, _unpacked(packed).run(batch)


@lru_cache(maxsize=2)
def _unpacked(packed: bytes) -> Any:
    return pickle.loads(packed)
