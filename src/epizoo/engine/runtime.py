"""JAX as the engine needs it: in float64, with each program compiled once and kept."""

from __future__ import annotations

import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import replace
from typing import Any, Generic, TypeVar

import jax

from epizoo.engine.disk_cache import by_shortcut
from epizoo.engine.xla import compiled, start_backend
from epizoo.model.definition import ClockAxis, Definition, Records, SpaceAxis
from epizoo.model.grid import Grid
from epizoo.model.sparse import linked
from epizoo.threads import leave_if_unwanted

Value = TypeVar("Value")

_KEPT_IN_MEMORY = 64
_kept: OrderedDict[Hashable, Any] = OrderedDict()
# Programs share their steppers, so one is made or traced at a time. They may be compiled side by side.
_tracing = threading.RLock()
# Held only to look into `_kept`, so that what is compiled can run while another thread compiles.
_keeping = threading.Lock()

# The caller's settings that would change the engine's results or stop it. NaN is how compiled code reports a
# failure, and infinity is the time of an event that never comes.
SETTINGS: dict[Callable[[Any], AbstractContextManager[object]], object] = {
    jax.enable_x64: True,
    jax.debug_nans: False,
    jax.debug_infs: False,
    jax.disable_jit: False,
    jax.default_matmul_precision: None,
    jax.numpy_dtype_promotion: "standard",
    jax.transfer_guard: "allow",
}


@contextmanager
def precision() -> Iterator[None]:
    """Float64 and the other `SETTINGS`, in this block and this thread alone."""
    start_backend()
    with ExitStack() as stack:
        for setting, value in SETTINGS.items():
            stack.enter_context(setting(value))
        yield


def structure(model: Definition, grid: Grid) -> str:
    """All of a model and a grid that shapes a compiled program: no values, no step and no stop."""
    axes = [
        replace(axis, land=None, cells=()) if isinstance(axis, SpaceAxis) else
        replace(axis, cell=None) if isinstance(axis, ClockAxis) else axis
        for axis in model.axes.values()
    ]  # fmt: skip
    tables = [
        (
            p.name,
            p.by,
            p.values.shape,
            dict(p.knots),
            p.interpolate,
            p.raster is not None,
            p.listed is not None,
        )
        for p in model.parameters.values()
    ]
    time, sparse = replace(model.time, stop=0.0, step=None), linked(model)
    laws = sparse.model
    parts = laws.compartments, laws.flows, laws.initial, laws.disease_free, laws.outputs, grid.clocks
    method = grid.adaptive and grid.adaptive.implicit
    has_coast = model.space is not None and model.space.land is not None
    rows = [
        (len(flow.rows.times), [bool((flow.rows.levels[axis] < 0).any()) for axis in flow.by])
        for flow in model.flows.values()
        if isinstance(flow, Records)
    ]
    return repr(
        (time, axes, tables, rows, sparse.sizes, list(map(dict, parts)), grid.space, has_coast, method)
    )


def cached(key: Hashable, make: Callable[[], Value]) -> Value:
    """`make()`, or what it gave for the same `key` not long ago."""
    with _keeping:
        if key in _kept:
            _kept.move_to_end(key)
            return _kept[key]
    with _tracing:
        with _keeping:
            if key in _kept:
                return _kept[key]
        made = make()
        with _keeping:
            _kept[key] = made
            if len(_kept) > _KEPT_IN_MEMORY:
                _kept.popitem(last=False)
        return made


class Compiled(Generic[Value]):
    """A function compiled on its first call with each shape of arrays. `seconds` is the time that took.

    With a `key`, whose `repr` tells all that shapes its trace, a later process need not even trace it.
    """

    def __init__(self, function: Callable[..., Value], key: Hashable = None) -> None:
        self.seconds, self._key = 0.0, key
        self._function = jax.jit(function, keep_unused=True)  # as the disk cache needs
        self._programs: dict[Hashable, Callable[..., Value]] = {}
        self._compiling = threading.Lock()

    def __call__(self, *arguments: object) -> Value:
        leave_if_unwanted()
        shapes = tuple(getattr(leaf, "shape", ()) for leaf in jax.tree.leaves(arguments))
        if not self._programs:  # Starting XLA counts as compiling, and not as the first solve.
            began = time.perf_counter()
            start_backend()
            self.seconds += time.perf_counter() - began
        with precision():
            if shapes not in self._programs:
                self._compile(shapes, arguments)
            return self._programs[shapes](*arguments)

    def _compile(self, shapes: Hashable, arguments: tuple[object, ...]) -> None:
        description = self._described(arguments)
        self._keep(shapes, lambda: by_shortcut(description) if description else None)
        if shapes not in self._programs:
            # Never while `_compiling` is held, for which a thread that is tracing may wait.
            with _tracing:
                began, lowered = time.perf_counter(), self._function.lower(*arguments)
                self.seconds += time.perf_counter() - began
            self._keep(shapes, lambda: compiled(lowered, description))

    def _keep(self, shapes: Hashable, make: Callable[[], Callable[..., Value] | None]) -> None:
        with self._compiling:
            if shapes not in self._programs:
                began = time.perf_counter()
                if program := make():
                    self._programs[shapes] = program
                self.seconds += time.perf_counter() - began

    def _described(self, arguments: tuple[object, ...]) -> str | None:
        if self._key is None:
            return None
        leaves, tree = jax.tree.flatten(arguments)
        return repr((self._key, tree, list(map(jax.typeof, leaves))))


def kept_program(function: Callable[..., Value], key: Hashable) -> Compiled[Value]:
    """`function` compiled, or an earlier one of the same `key`."""
    return cached(key, lambda: Compiled(function, key))
