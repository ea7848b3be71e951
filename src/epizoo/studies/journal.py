"""The results of a sweep as they come, one line of JSON for each batch, so that it can be resumed."""

from __future__ import annotations

import hashlib
import json
import operator
import os
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from epizoo.aliases import Floats
from epizoo.errors import InputError
from epizoo.files.output import JOURNAL
from epizoo.spelling import spelt
from epizoo.studies.batches import ModelWork, Results
from epizoo.version import VERSION

_FORMAT_VERSION = 1
_BEFORE_VERSIONS_WERE_RECORDED = "0.1.0"
_UNREADABLE = "this file is not readable"
_OPENING = b'{"format_version": '


class Journal:
    """Its first line says which model, points and runs it is for, and which version began it on which grid.

    A batch names its own version and grid only if they differ from those.
    """

    def __init__(self, path: Path, job: ModelWork, points: Floats) -> None:
        self._path, self._count, self._series = path, len(points), len(job.names)
        subject = job.subject
        files = sorted(subject.source.bundle().items())
        self._subject = {
            "format_version": _FORMAT_VERSION,
            "model": _digest(*(part for name, content in files for part in (name.encode(), content))),
            **({"chance": asdict(subject.chance)} if subject.chance else {}),
            "points": _digest(repr((subject.keys, subject.estimate_error)).encode(), points.tobytes()),
        }
        grid = subject.grid and {key: value for key, value in asdict(subject.grid).items() if key != "notes"}
        self._maker = self._first_maker = {"epizoo_version": VERSION, "grid": json.loads(json.dumps(grid))}
        self._made_otherwise: Counter[str] = Counter()

    @property
    def warnings(self) -> tuple[str, ...]:
        """About the batches that `finished` gave."""
        return tuple(
            f"{self._path}: {count:,} of {self._count:,} points were computed {how}, so they may differ "
            f"from what epizoo {VERSION} now gives; {spelt('restart', True)} computes them again"
            for how, count in self._made_otherwise.items()
        )

    def finished(self) -> Iterator[tuple[int, Results]]:
        """The batches already done, each with its first point's number. A line cut short is removed."""
        with self._keeping():
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with self._path.open("ab+") as file:
                file.seek(0)
                whole = 0
                for line in file:
                    if not line.endswith(b"\n"):
                        if not whole and not _OPENING.startswith(line[: len(_OPENING)]):
                            raise self._refusal(_UNREADABLE)
                        break
                    try:
                        if whole:
                            yield self._read_batch(json.loads(line))
                        else:
                            self._read_header(json.loads(line))
                    except InputError:
                        raise
                    except (ValueError, KeyError, TypeError):
                        raise self._refusal(_UNREADABLE) from None
                    whole += len(line)
                file.truncate(whole)
        if not whole:
            self._append(self._subject | self._maker)

    def record(self, first: int, results: Results) -> None:
        batch = {
            "first": first,
            "final": results.final.tolist(),
            "error": results.error.tolist(),
            "status": results.status,
            **({"remarks": results.remarks} if results.remarks else {}),
        }
        self._append(batch if self._maker == self._first_maker else batch | self._maker)

    def _read_header(self, entry: dict[str, Any]) -> None:
        chance = entry.get("chance")
        given = (
            [spelt(*each) for each in chance.items() if each[1] is not None]
            if isinstance(chance, dict)
            else []
        )
        before = f" from {' '.join(given)}" * bool(given)
        reasons = {
            "format_version": _UNREADABLE,
            "model": "the model has changed",
            "chance": f"{spelt('runs')}, {spelt('seed')} or {spelt('method')} has changed{before}",
            "points": f"the points or {spelt('error', False)} have changed",
        }
        entry = {"chance": None, **entry}
        for key, reason in reasons.items():
            if entry[key] != self._subject.get(key):
                raise self._refusal(reason)
        self._first_maker = {key: entry.get(key) for key in self._maker}

    def _read_batch(self, entry: dict[str, Any]) -> tuple[int, Results]:
        first, count = operator.index(entry["first"]), len(entry["status"])
        if not 0 <= first <= self._count - count:
            raise self._refusal(_UNREADABLE)
        version, grid = (entry.get(key, value) for key, value in self._first_maker.items())
        if version != VERSION:
            self._made_otherwise[f"by epizoo {version or _BEFORE_VERSIONS_WERE_RECORDED}"] += count
        elif grid != self._maker["grid"]:
            self._made_otherwise["on another grid"] += count
        final = np.array(entry["final"], float).reshape(count, self._series)
        remarks = [(where, dict(texts)) for where, texts in entry.get("remarks", ())]
        return first, Results(final, np.array(entry["error"], float).reshape(count), entry["status"], remarks)

    def _refusal(self, reason: str) -> InputError:
        return InputError(
            f"{self._path}: cannot resume the sweep, since {reason}\n"
            f"  help: give another {spelt('out' if self._path.name == JOURNAL else 'journal')}, "
            f"or {spelt('restart', True)} to begin again"
        )

    def _append(self, entry: object) -> None:
        with self._keeping(), self._path.open("a", encoding="ascii") as file:
            file.write(json.dumps(entry) + "\n")
            file.flush()
            os.fsync(file.fileno())

    @contextmanager
    def _keeping(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(
                f"{self._path}: cannot keep the results of the sweep here: {error.strerror}"
            ) from None


def seed_in(path: Path) -> int | None:
    """That of a sweep with whole animals. Whatever else the file is, `Journal` will say so."""
    try:
        with path.open("rb") as file:
            seed = operator.index(json.loads(file.readline())["chance"]["seed"])
    except (OSError, ValueError, KeyError, TypeError):
        return None
    return seed if seed >= 0 else None


def _digest(*parts: bytes) -> str:
    return hashlib.sha256(b"".join(hashlib.sha256(part).digest() for part in parts)).hexdigest()
