"""Values that a model must never produce, such as a negative rate.

A normal run turns such a value into NaN, which costs nothing and reaches the totals. The failed stretch is
then run again by a diagnosing program, whose audit also records the first bad value, its time and its cell.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from epizoo.engine.geometry.cells import Cells
from epizoo.engine.geometry.layout import Layout
from epizoo.model.calendar import to_dates
from epizoo.model.expressions import TIME, declared, partner
from epizoo.model.links import Links

# A difference of equal terms may come out this far below zero by rounding alone.
_ROUNDING = 1e-11


@dataclass(frozen=True)
class Check:
    """`what` a value is, in the model's words, and the `rule` that it must keep."""

    what: str
    rule: str = "it must be finite and not negative"


class Audit:
    """The checks of one trace. `fault` is None unless diagnosing; `checks` numbers them across traces."""

    def __init__(self, checks: list[Check], fault: Array | None) -> None:
        self.checks = checks
        self.fault = fault

    def non_negative(self, what: str, values: Array, cells: Cells) -> Array:
        values = self.require(Check(what), (values >= -_ROUNDING) & (values < math.inf), values, cells)
        return jnp.where(values < 0, 0.0, values)

    def share(self, what: str, values: Array, cells: Cells) -> Array:
        valid = (values >= -_ROUNDING) & (values <= 1 + _ROUNDING)
        values = self.require(Check(what, "it must be between 0 and 1"), valid, values, cells)
        return jnp.where(values < 0, 0.0, jnp.where(values > 1, 1.0, values))

    def require(self, check: Check, valid: Array, values: ArrayLike, cells: Cells) -> Array:
        """`values`, with NaN wherever they are not `valid`."""
        if self.fault is not None:
            if check not in self.checks:
                self.checks.append(check)
            record = _record(self.checks.index(check), valid, jnp.asarray(values), cells)
            self.fault = jnp.where(jnp.isnan(self.fault[0]) & ~valid.all(), record, self.fault)
        return jnp.where(valid, values, jnp.nan)


def no_fault(layout: Layout) -> Any:
    return np.full(3 + len(_places(layout)), jnp.nan)


def explain(fault: np.ndarray, checks: list[Check], layout: Layout, links: Mapping[str, Links]) -> str | None:
    """The recorded fault as a sentence, or None if there is none."""
    number, time, value, *positions = fault
    if np.isnan(number):
        return None
    dates = to_dates(layout.model.time, np.array([time]))
    where = [f"t = {time:.6g}" + ("" if dates is None else f" ({str(dates[0])[:10]})")]
    for (name, axis), position in zip(_places(layout), positions, strict=True):
        if axis in links and not np.isnan(position):
            ends = {declared(axis): links[axis].own, partner(declared(axis)): links[axis].other}
            where += [_describe(end, end, levels[int(position)], layout) for end, levels in ends.items()]
        elif not np.isnan(position):
            where.append(_describe(name, axis, position, layout))
    check = checks[int(number)]
    shown = "not a number" if np.isnan(value) else f"{value:.6g}"
    return f"{check.what} is {shown} at {', '.join(where)}: {check.rule}"


def _places(layout: Layout) -> list[tuple[str, str]]:
    """Each coordinate or group that locates a cell, with its axis."""
    space = layout.model.space
    return [
        (name, axis)
        for axis in layout.names
        for name in ("xy"[: len(space.size)] if space and axis == space.name else [axis])
    ]


def _describe(name: str, axis: str, position: float, layout: Layout) -> str:
    label = name.partition(".")[2] or name
    if layout.is_group(axis):
        return f"{label} {layout.model.levels(axis)[int(position)]}"
    return f"{label} = {position:.6g}"


def _record(number: int, valid: Array, values: Array, cells: Cells) -> Array:
    layout = cells.layout
    valid = valid if valid.ndim else layout.place(valid)
    cell = jnp.unravel_index(jnp.argmin(valid), valid.shape) if layout.rank else ()

    def there(array: Array) -> Array:
        array = array if array.ndim else layout.place(array)
        return array[tuple(jnp.minimum(i, size - 1) for i, size in zip(cell, array.shape, strict=True))]

    def position(name: str, axis: str) -> ArrayLike:
        if valid.shape[layout.dim(axis)] == 1:
            return jnp.nan
        return cell[layout.dim(axis)] if layout.is_group(axis) else there(cells.extent(name).point)

    places = [position(name, axis) for name, axis in _places(layout)]
    return jnp.array([number, there(cells.extent(TIME).point), there(values), *places], float)
