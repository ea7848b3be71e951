"""Writing results: CSV that is safe to open in a spreadsheet, and folders never left half written."""

from __future__ import annotations

import codecs
import csv
import itertools
import math
import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path

import numpy as np

from epizoo.errors import InputError
from epizoo.files.cells import protect, storable

RESULTS = Path("results")
REPORT = "report.html"
ANIMALS = "animals.csv"
JOURNAL = "sweep.journal"
_STAGING_PREFIX = ".epizoo-"


class _Unwritable(InputError):
    def __init__(self, path: Path, cause: object) -> None:
        super().__init__(path, cause)
        self.path, self.cause = path, cause

    def __str__(self) -> str:
        return f"{self.path}: cannot be written: {self.cause}"


def write_csv(path: Path, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write UTF-8 CSV. Floats round-trip, None and NaN are empty, and text never becomes a formula.

    Excel needs a byte order mark to read UTF-8. A file that is all ASCII has none, for plainer readers' sake.
    """
    with writing_to(path):
        with path.open("w+", encoding="utf-8", newline="") as file:
            csv.writer(file).writerows(map(_fields, itertools.chain([columns], rows)))
            file.seek(0)
            is_ascii = all(line.isascii() for line in file)
        if not is_ascii:
            path.write_bytes(codecs.BOM_UTF8 + path.read_bytes())


def _fields(row: Sequence[object]) -> Iterator[str]:
    for value in row:
        if isinstance(value, float | np.floating):
            yield "" if math.isnan(value) else repr(float(value))
        elif isinstance(value, int | np.integer):
            yield str(value)
        else:
            yield "" if value is None else protect(storable(str(value)))


def check_writable(target: Path) -> None:
    """Refuse a folder that could not take results, before any time is spent on computing them."""
    with writing_to(target):
        _new_staging_folder(target).rmdir()


def discard(file: Path) -> None:
    """Remove a file, if there is one."""
    with writing_to(file):
        file.unlink(missing_ok=True)


@contextmanager
def staged_folder(target: Path) -> Iterator[Path]:
    """Yield an empty folder, whose files move into `target` only if the block succeeds.

    Files of the same names are replaced, all or none; other files in `target` are left alone.
    """
    with writing_to(target):
        staging = _new_staging_folder(target)
        try:
            (staging / "new").mkdir()
            yield staging / "new"
            _publish(staging / "new", target, backup=staging)
        except _Unwritable as error:
            if not error.path.is_relative_to(staging / "new"):
                raise
            raise _Unwritable(target / error.path.relative_to(staging / "new"), error.cause) from None
        finally:
            shutil.rmtree(staging, ignore_errors=True)


def new_results_folder(name: str) -> Path:
    """An unused path results/<name>-<timestamp>[-n]. The folder is not created."""
    label = re.sub(r"[^\w.-]+", "-", name).strip(".-")[:60] or "model"
    stem = f"{label}-{datetime.now():%Y%m%d-%H%M%S}"
    names = itertools.chain([stem], (f"{stem}-{n}" for n in itertools.count(2)))
    with writing_to(RESULTS):
        return next(path for each in names if not (path := RESULTS / each).exists())


@contextmanager
def writing_to(target: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise _Unwritable(target, error.strerror or error) from None


def _new_staging_folder(target: Path) -> Path:
    """A hidden folder on the file system of `target`, so that moving out of it is only renaming."""
    nearest = next(path for path in (target, *target.parents) if path.exists())
    if not nearest.is_dir():
        raise _Unwritable(target, f"{nearest} is a file, not a folder")
    return Path(tempfile.mkdtemp(prefix=_STAGING_PREFIX, dir=nearest))


def _publish(source: Path, target: Path, *, backup: Path) -> None:
    """Move every file of `source` into `target`, and undo the moves if one fails or is interrupted."""
    moves = []
    for number, file in enumerate(sorted(path for path in source.rglob("*") if path.is_file())):
        destination = target / file.relative_to(source)
        if destination.is_dir():
            raise _Unwritable(destination, "a folder has this name")
        if destination.exists():
            moves.append((destination, backup / str(number)))
        moves.append((file, destination))

    target.mkdir(parents=True, exist_ok=True)
    begun = []
    try:
        for old, new in moves:
            new.parent.mkdir(parents=True, exist_ok=True)
            begun.append((old, new))
            old.replace(new)
    except BaseException:
        for old, new in reversed(begun):
            if not old.exists():
                new.replace(old)
        raise
