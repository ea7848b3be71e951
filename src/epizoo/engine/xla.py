"""Hints to XLA's compiler for the CPU. They change the speed, and no result."""

from __future__ import annotations

import os
import threading
from typing import Any

import jax
from jax import Array
from jax.experimental.xla_metadata import set_xla_metadata

from epizoo.engine.disk_cache import load_or_compile

# XLA's newer emitters and its library calls compile more slowly, and keep a loop from becoming one kernel.
# Leave `xla_cpu_copy_insertion_use_region_analysis` off: it saves copies, and gives wrong values.
_OPTIONS: dict[str, Any] = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_prefer_vector_width": 512,
}
# This pass splits a long sum into windows, of which LLVM makes no vector code.
_TREE_SUMS = "tree_reduction_rewriter"
_ONE_KERNEL = "small-while-loop-hoisting"
_ONE_KERNEL_BYTES = 40_000_000
# LLVM takes far more than linear time over one long function, so a longer program is left in pieces.
# That has a price: a piece that overwrites its input fails LLVM's test for overlap, and is not vectorised.
_ONE_KERNEL_OPERATIONS = 12_000
_started = False
_starting = threading.Lock()


def compiled(lowered: jax.stages.Lowered, description: str | None) -> jax.stages.Compiled:
    text = lowered.as_text()
    in_pieces = text.count("\n") > _ONE_KERNEL_OPERATIONS
    options = _OPTIONS | {
        "xla_disable_hlo_passes": f"{_TREE_SUMS},{_ONE_KERNEL}" if in_pieces else _TREE_SUMS
    }

    def compile_() -> jax.stages.Compiled:
        try:
            return lowered.compile(options)
        except jax.errors.JaxRuntimeError:
            return lowered.compile()  # The options are undocumented, and may go.

    return load_or_compile(lowered, text, options, compile_, description)


def start_backend() -> None:
    """Start XLA so that it compiles a loop over small arrays as one kernel, and not operation by operation.

    XLA refuses this option for a single compilation. It reads it from the environment, once, as it starts.
    """
    global _started
    with _starting:
        flags = os.environ.get("XLA_FLAGS")
        if _started or "xla_backend_extra_options" in (flags or ""):
            return
        option = f"xla_cpu_small_while_loop_byte_threshold={_ONE_KERNEL_BYTES}"
        os.environ["XLA_FLAGS"] = f"{flags or ''} --xla_backend_extra_options={option}".strip()
        try:
            jax.devices()
            _started = True
        finally:
            if flags is None:
                del os.environ["XLA_FLAGS"]
            else:
                os.environ["XLA_FLAGS"] = flags


@jax.custom_jvp
def materialised(array: Array) -> Array:
    """`array`, computed once. XLA would otherwise compute it again inside every loop that reads it."""
    return _tagged(array)


@materialised.defjvp
def _materialised_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return materialised(primals[0]), _tagged(tangents[0])


def _tagged(array: Array) -> Array:
    return set_xla_metadata(_copy(array), inlineable="false") if array.ndim else array


@jax.jit
def _copy(array: Array) -> Array:
    return array * 1.0
