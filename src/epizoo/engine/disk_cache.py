"""Compiled programs kept on disk between runs.

JAX's own cache is a setting of the whole process, so it is left to the caller. Here each program is one file,
named by its traced text, written under another name and then renamed. A *shortcut* leads to it from a
description of all that shapes the trace, so that a later run need not trace it. A file that cannot be read is
made afresh and replaced.
"""

from __future__ import annotations

import gzip
import hashlib
import os
import pickle
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import jax
import jaxlib.version
from jax.experimental.serialize_executable import deserialize_and_load, serialize
from jax.extend.backend import get_compile_options
from jax.stages import Compiled, Lowered
from jax.tree_util import PyTreeDef
from jaxlib.xla_client import get_topology_for_devices

from epizoo.files.cache import private_folder

_MOST_BYTES = 512 * 2**20
_SUFFIX = ".program"


def by_shortcut(description: str) -> Compiled | None:
    """What an earlier run kept under `description`, with the same code, libraries and settings."""
    if folder := _private_folder():
        # Whatever goes wrong with an entry, tracing gives the right program.
        with suppress(Exception):
            name, *trees = pickle.loads(_read(_shortcut(folder, description)))
            return _load(folder / name, *trees)
    return None


def load_or_compile(
    lowered: Lowered, text: str, options: object, compile_: Callable[[], Compiled], description: str | None
) -> Compiled:
    """`compile_()`, or what it gave in an earlier run for the same `options` and `text` of `lowered`.

    `lowered` must keep its unused arguments, or its text would not say which ones it reads.
    """
    # A call back into Python holds only in the process that made it.
    folder = None if "_python_" in text else _private_folder()
    if folder is None:
        return compile_()
    path = _path(folder, text, jax.tree.leaves((lowered.in_avals, lowered.out_info)), options)
    trees, program = (lowered.in_tree, lowered.out_tree), None
    with suppress(Exception):
        program = _load(path, *trees)
    if program is None:
        program = compile_()
        with suppress(Exception):
            _write(path, serialize(program)[0])
    # Only lowering loads a library such as LAPACK, without which a program that calls it crashes.
    if description and "custom_call" not in text and _software() == _SOFTWARE_AT_IMPORT:
        with suppress(Exception):
            _write(_shortcut(folder, description), pickle.dumps((path.name, *trees)))
    with suppress(OSError):
        _drop_least_recently_used(folder)
    return program


def _private_folder() -> Path | None:
    """None if the cache is off or cannot be trusted, or if the caller has JAX's own or chose a device."""
    chosen = any(jax.config.values[name] for name in ("jax_compilation_cache_dir", "jax_default_device"))
    return None if chosen else private_folder()


def _path(folder: Path, *parts: object) -> Path:
    device = jax.devices()[0]
    machine = (
        get_compile_options(1, 1).SerializeAsString(),  # all that XLA took from its flags and JAX's settings
        (jax.__version__, jaxlib.version.__version__, device.client.platform_version, sys.version),
        get_topology_for_devices([device]).fingerprint(),  # the processor and its instruction sets
    )
    return folder / (hashlib.sha256(repr((parts, machine)).encode()).hexdigest() + _SUFFIX)


def _shortcut(folder: Path, description: str) -> Path:
    return _path(folder, description, _SOFTWARE_AT_IMPORT, sorted(jax.config.values.items()))


def _software() -> str:
    """A digest of epizoo's source, and of the versions of the libraries beside JAX."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    libraries = sorted(each.name for each in Path(jax.__file__).parents[1].glob("*.dist-info"))
    return digest.hexdigest() + repr(libraries)


_SOFTWARE_AT_IMPORT = _software()


def _load(path: Path, in_tree: PyTreeDef, out_tree: PyTreeDef) -> Compiled:
    return deserialize_and_load(_read(path), in_tree, out_tree, execution_devices=jax.devices()[:1])


def _read(path: Path) -> bytes:
    content = gzip.decompress(path.read_bytes())  # its checksum finds damage before any code is loaded
    with suppress(OSError):
        path.touch()
    return content


def _write(path: Path, content: bytes) -> None:
    # With the same suffix, what a killed process leaves is dropped in its turn.
    handle, name = tempfile.mkstemp(prefix="partial-", suffix=_SUFFIX, dir=path.parent)
    try:
        with os.fdopen(handle, "wb") as file:
            file.write(gzip.compress(content, compresslevel=1))
        Path(name).replace(path)
    finally:
        Path(name).unlink(missing_ok=True)


def _drop_least_recently_used(folder: Path) -> None:
    entries = [(path.stat(), path) for path in folder.glob(f"*{_SUFFIX}")]
    room = _MOST_BYTES
    for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        room -= status.st_size
        if room < 0:
            path.unlink(missing_ok=True)
