"""Compiled programs kept on disk between runs.

JAX's own cache is a setting of the whole process, so it is left to the caller. Here each program is one file,
written under another name and then renamed. One that cannot be read is compiled afresh and replaced.
"""

from __future__ import annotations

import gzip
import hashlib
import os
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
from jaxlib.xla_client import get_topology_for_devices

from epizoo.files.cache import private_folder

_MOST_BYTES = 512 * 2**20
_SUFFIX = ".program"


def load_or_compile(
    lowered: Lowered, text: str, options: object, compile_: Callable[[], Compiled]
) -> Compiled:
    """`compile_()`, or what it gave in an earlier run for the same `options` and `text` of `lowered`.

    `lowered` must keep its unused arguments, or its text would not say which ones it reads. And it must
    be lowered even for a program on disk: that loads LAPACK, without which a program that calls it crashes.
    """
    # A call back into Python holds only in the process that made it.
    folder = None if "_python_" in text else _private_folder()
    if folder is None:
        return compile_()
    device = jax.devices()[0]
    path = folder / f"{_key(lowered, text, options, device)}{_SUFFIX}"
    # Whatever goes wrong with an entry, compiling gives the right program.
    with suppress(Exception):
        packed = gzip.decompress(path.read_bytes())  # its checksum finds damage before any code is loaded
        program = deserialize_and_load(packed, lowered.in_tree, lowered.out_tree, execution_devices=[device])
        with suppress(OSError):
            path.touch()
        return program
    program = compile_()
    with suppress(Exception):
        _write(path, gzip.compress(serialize(program)[0], compresslevel=1))
    with suppress(OSError):
        _drop_least_recently_used(folder)
    return program


def _private_folder() -> Path | None:
    """None if the cache is off or cannot be trusted, or if the caller has JAX's own or chose a device."""
    chosen = any(jax.config.values[name] for name in ("jax_compilation_cache_dir", "jax_default_device"))
    return None if chosen else private_folder()


def _key(lowered: Lowered, text: str, options: object, device: jax.Device) -> str:
    parts = (
        text,
        jax.tree.leaves((lowered.in_avals, lowered.out_info)),
        options,
        get_compile_options(1, 1).SerializeAsString(),  # all that XLA took from its flags and JAX's settings
        (jax.__version__, jaxlib.version.__version__, device.client.platform_version, sys.version),
        get_topology_for_devices([device]).fingerprint(),  # the processor and its instruction sets
    )
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _write(path: Path, content: bytes) -> None:
    # With the same suffix, what a killed process leaves is dropped in its turn.
    handle, name = tempfile.mkstemp(prefix="partial-", suffix=_SUFFIX, dir=path.parent)
    try:
        with os.fdopen(handle, "wb") as file:
            file.write(content)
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
