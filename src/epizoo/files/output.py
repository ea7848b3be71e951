"""Writing results: CSV that is safe to open in a spreadsheet, netCDF, and folders never left half written."""

from __future__ import annotations

import codecs
import csv
import io
import itertools
import math
import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from epizoo.errors import InputError
from epizoo.files.cells import protect, storable

if TYPE_CHECKING:
    import xarray as xr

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
    with _writing_to(path):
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


def write_netcdf(path: Path, content: xr.Dataset | Mapping[str, xr.Dataset]) -> None:
    """A dataset, or groups of them by name. A variable whose name netCDF cannot hold is left out.

    The file is built in memory, because HDF5 crashes the process if the disk fills as it writes.
    """
    import xarray as xr

    file = io.BytesIO()
    if isinstance(content, xr.Dataset):
        _storable_dataset(content).to_netcdf(file, engine="h5netcdf")
    else:
        groups = {name: _storable_dataset(each) for name, each in content.items()}
        xr.DataTree.from_dict(groups).to_netcdf(file, engine="h5netcdf")
    with _writing_to(path):
        path.write_bytes(file.getbuffer())


def _storable_dataset(dataset: xr.Dataset) -> xr.Dataset:
    dataset = dataset.drop_vars([name for name in map(str, dataset) if "/" in name or storable(name) != name])
    texts = {name: each for name, each in dataset.variables.items() if each.dtype.kind in "OU"}
    dataset = dataset.copy().assign(
        {
            name: (each.dims, np.vectorize(_stored, [object])(each.values), each.attrs)
            for name, each in texts.items()
        }
    )
    for attributes in (dataset.attrs, *(each.attrs for each in dataset.variables.values())):
        attributes.update({key: _stored(value) for key, value in attributes.items()})
    return dataset


def _stored(value: object) -> object:
    return storable(value) if isinstance(value, str) else value


def check_writable(target: Path) -> None:
    """Refuse a folder that could not take results, before any time is spent on computing them."""
    with _writing_to(target):
        _new_staging_folder(target).rmdir()


def discard(file: Path) -> None:
    """Remove a file, if there is one."""
    with _writing_to(file):
        file.unlink(missing_ok=True)


@contextmanager
def staged_folder(target: Path) -> Iterator[Path]:
    """Yield an empty folder, whose files move into `target` only if the block succeeds.

    Files of the same names are replaced, all or none; other files in `target` are left alone.
    """
    with _writing_to(target):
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
    with _writing_to(RESULTS):
        return next(path for each in names if not (path := RESULTS / each).exists())


@contextmanager
def _writing_to(target: Path) -> Iterator[None]:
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
