"""Chains on disk, so that the same fit goes on from where it was stopped.

The file is in the private cache, under a digest of all that the draws depend on. It is only ever a saving of
time: one that is damaged, or of another version of epizoo, is not used.
"""

from __future__ import annotations

import hashlib
import os
import time
from contextlib import suppress
from dataclasses import fields
from pathlib import Path

import numpy as np

from epizoo.files.cache import private_folder
from epizoo.inference.data.placement import Data
from epizoo.inference.options import Method
from epizoo.inference.posterior.chains import Chains, Trace, Tuning
from epizoo.language import Source
from epizoo.model.seeds import checked_seed
from epizoo.version import VERSION

_FORMAT_VERSION = 1
# Saving takes at most this share of the time.
_SHARE_OF_TIME = 0.02
_MOST_FILES = 20
_PLAIN = [each.name for each in fields(Chains) if each.name not in ("tuning", "trace")]


class Checkpoint:
    """`chains` are those that were saved, if any were. Without a seed of its own, a fit takes theirs."""

    chains: Chains | None

    def __init__(self, source: Source, data: Data, method: Method) -> None:
        folder = private_folder("chains")
        self._path = folder / f"{_digest(source, data, method)}.npz" if folder else None
        self.seed, self.chains = self._saved() or (checked_seed(method.seed), None)
        self._next_time = 0.0

    def _saved(self) -> tuple[int, Chains] | None:
        with suppress(Exception), np.load(str(self._path)) as saved:
            plain = {name: saved[name] if saved[name].ndim else saved[name].item() for name in _PLAIN}
            tuning = Tuning(saved["centre"], saved["covariance"], saved["setting"].item())
            return saved["seed"].item(), Chains(
                tuning, Trace(*(saved[name] for name in Trace._fields)), **plain
            )
        return None

    def save(self, chains: Chains) -> None:
        if self._path is None or (began := time.monotonic()) < self._next_time:
            return
        draft, plain = (
            self._path.with_suffix(f".{os.getpid()}.npz"),
            {name: getattr(chains, name) for name in _PLAIN},
        )
        with suppress(OSError):
            np.savez(draft, seed=self.seed, **chains.tuning._asdict(), **chains.trace._asdict(), **plain)
            draft.replace(self._path)
            _keep_the_newest(self._path.parent)
        self._next_time = began + (time.monotonic() - began) / _SHARE_OF_TIME

    def discard(self) -> None:
        if self._path:
            with suppress(OSError):
                self._path.unlink()


def _digest(source: Source, data: Data, method: Method) -> str:
    placement, digest = data.placement, hashlib.sha256(repr((_FORMAT_VERSION, VERSION, method)).encode())
    ends = [end for band in placement.bands.values() for end in (band.low, band.high)]
    arrays = [
        data.values,
        data.extras,
        placement.time,
        placement.since,
        placement.until,
        *placement.levels.values(),
        *ends,
    ]
    for content in [
        *source.bundle().values(),
        *(each.tobytes() for each in [*arrays, data.limits] if each is not None),
    ]:
        digest.update(hashlib.sha256(content).digest())
    return digest.hexdigest()[:32]


def _keep_the_newest(folder: Path) -> None:
    for path in sorted(folder.iterdir(), key=lambda each: -each.stat().st_mtime)[_MOST_FILES:]:
        path.unlink()
