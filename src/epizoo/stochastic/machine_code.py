"""Source to machine code, which is kept on disk between runs.

Each source is a module in a folder of the private cache, named by its digest, and Numba keeps the code beside
it. A folder is complete before it has that name, and is checked against its own digest before any of it is
loaded.
"""

from __future__ import annotations

import atexit
import ctypes
import hashlib
import importlib.metadata
import platform
import shutil
import sys
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

from epizoo.files.cache import private_folder
from epizoo.stochastic.structs import Plan, Run, Sweep
from epizoo.threads import in_threads

_MOST_FOLDERS = 500
_SEAL = "digest"
_KERNEL = """\
from epizoo.stochastic.kernel import events, pieces, runs
from epizoo.stochastic.kernel.memory import AT_A_NUMBER, OVER_A_SWEEP, OVER_RUNS, entry


@entry(OVER_RUNS)
def make_runs(plan, run):
    runs.make_runs(plan, run)


@entry(AT_A_NUMBER)
def fire(plan, run, stop):
    events.fire(plan, run, plan.stop_route[stop], plan.stop_detail[stop])


@entry(OVER_A_SWEEP)
def survey(plan, run, sweep):
    return pieces.cut(plan, run, sweep) if sweep.most_pieces else pieces.tabulate(plan, run, sweep)
"""
_LEAPS = """\
from epizoo.stochastic.kernel import leaps
from epizoo.stochastic.kernel.memory import AT_A_NUMBER, entry


@entry(AT_A_NUMBER)
def leap(plan, run, stop):
    leaps.choose_or_leap(plan, run, stop)
"""
_lock = threading.Lock()


class Kernel(NamedTuple):
    """Neither function holds Python's lock while it runs."""

    make_runs: Callable[[Plan, Run], None]
    survey: Callable[[Plan, Run, Sweep], int]
    address_of_fire: int


@cache
def kernel() -> Kernel:
    module, pointer = loaded(_KERNEL), ctypes.c_void_p
    make_runs = ctypes.CFUNCTYPE(None, pointer, pointer)(module.make_runs.address)
    survey = ctypes.CFUNCTYPE(ctypes.c_int64, pointer, pointer, pointer)(module.survey.address)
    return Kernel(
        lambda plan, run: make_runs(plan.address, run.address),
        lambda plan, run, sweep: survey(plan.address, run.address, sweep.address),
        module.fire.address,
    )


def address_of_leap() -> int:
    """It is compiled apart, since most models never need it."""
    return loaded(_LEAPS).leap.address


def loaded(source: str) -> ModuleType:
    with _lock:
        return _loaded(source)


@cache
def _loaded(source: str) -> ModuleType:
    name = "epizoo_" + hashlib.sha256((_environment() + source).encode()).hexdigest()[:32]
    shelf = private_folder("code")
    if shelf:
        # Whatever goes wrong with an entry, compiling gives the right code.
        with suppress(Exception):
            if (shelf / name / _SEAL).read_text() == _digest(shelf / name):
                (shelf / name).touch()
                return _imported(shelf / name, name)
    return in_threads([lambda: _compiled_somewhere(source, name, shelf)])[0]


def _compiled_somewhere(source: str, name: str, shelf: Path | None) -> ModuleType:
    try:
        return _compiled(source, name, shelf)
    except OSError:
        return _compiled(source, name, None)


def _compiled(source: str, name: str, shelf: Path | None) -> ModuleType:
    draft = Path(tempfile.mkdtemp(prefix="partial-", dir=shelf))
    atexit.register(shutil.rmtree, draft, ignore_errors=True)
    (draft / f"{name}.py").write_text(source, encoding="ascii")
    module = _imported(draft, name)
    with suppress(OSError):
        if shelf:
            (draft / _SEAL).write_text(_digest(draft))
            shutil.rmtree(shelf / name, ignore_errors=True)
            draft.rename(shelf / name)
            for folder in sorted(shelf.iterdir(), key=lambda each: -each.stat().st_mtime)[_MOST_FOLDERS:]:
                shutil.rmtree(folder)
    return module


def _imported(folder: Path, name: str) -> ModuleType:
    path = folder / f"{name}.py"
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(path)
    exec(compile(path.read_bytes(), path, "exec"), vars(module))
    return module


def _digest(folder: Path) -> str:
    files = sorted(path for path in folder.rglob("*") if path.is_file() and path.name != _SEAL)
    return hashlib.sha256(b"".join(hashlib.sha256(path.read_bytes()).digest() for path in files)).hexdigest()


@cache
def _environment() -> str:
    """All that the code depends on besides its own source."""
    from llvmlite import binding

    here = Path(__file__).parent
    ours = [
        *sorted(here.glob("kernel/*.py")),
        here / "structs.py",
        here / "codes.py",
        here.parent / "model/calendar.py",
    ]
    libraries = [importlib.metadata.version(each) for each in ("numba", "llvmlite", "numpy")]
    machine = [sys.version, platform.machine(), binding.get_host_cpu_name()]
    return "".join([*libraries, *machine, *(path.read_text(encoding="utf-8") for path in ours)])
