"""Where each row of a table stands on a model's axes: at which level, point or band."""

from __future__ import annotations

import math
import re
from collections.abc import Collection

import numpy as np

from epizoo.files.cells import as_text
from epizoo.files.levels import Axes, Axis, match_levels
from epizoo.files.numbers import is_number
from epizoo.files.quantities import classes, durations, warn_of_length
from epizoo.files.tables import Table
from epizoo.files.vocabulary import word_key
from epizoo.inference.data.placement import Band
from epizoo.language.text.diagnostics import suggest
from epizoo.model.definition import ClockAxis, Definition, GroupAxis
from epizoo.spelling import spelt


def axes_of(model: Definition) -> Axes:
    groups = {
        name: Axis(a.levels, a.alleles, a.column)
        for name, a in model.axes.items()
        if isinstance(a, GroupAxis)
    }
    return groups | {clock.name: Axis() for clock in model.clocks}


def read_levels(table: Table, model: Definition, used: np.ndarray) -> dict[str, np.ndarray]:
    """A column of another name serves for an axis if it holds that axis's levels, unless they are numbers."""
    axes = [axis for axis in model.axes.values() if isinstance(axis, GroupAxis)]
    found = {axis.name: _levels(table, axis, used) for axis in axes if table.has(axis.name)}
    for axis in (axis for axis in axes if axis.name not in found and not all(map(is_number, axis.levels))):
        fitting = [column for column in table.account.unused if _holds_levels(table, column, axis)]
        if (
            len(fitting) == 1
            and sum(_holds_levels(table, fitting[0], other) for other in axes if other.name not in found) == 1
        ):
            table.rename(axis.name, fitting[0])
            found[axis.name] = _levels(table, axis, used)
    return {name: found[name] for name in model.axes if name in found}


def advice_for_axis(table: Table, model: Definition, column: str, placed: Collection[str] = ()) -> str | None:
    """The option by which `column` gives an axis that is not yet `placed`, if it looks as if it does."""
    for name, axis in model.axes.items():
        named = word_key(name) in map(word_key, re.split(r"[\W_]+", column))
        if name not in placed and (
            _holds_levels(table, column, axis) if isinstance(axis, GroupAxis) else named
        ):
            return spelt("columns", {name: column})
    return None


def _holds_levels(table: Table, column: str, axis: GroupAxis) -> bool:
    texts = set(filter(None, table.texts(column, blank_only=True)))
    return bool(texts) and len(match_levels(texts, axis.levels, axis.alleles)) == len(texts)


def _levels(table: Table, axis: GroupAxis, used: np.ndarray) -> np.ndarray:
    texts = table.texts(axis.name, blank_only=True)
    known = match_levels(filter(None, texts), axis.levels, axis.alleles)
    found = np.array([known.get(text or "", -1) for text in texts])
    for row in np.flatnonzero(used & (found < 0))[:1]:
        text = texts[row]
        cause = (
            f"the model has no level '{text}'; {suggest(text, axis.levels, 'level')}"
            if text
            else "the level is blank"
        )
        raise table.error(int(row), axis.name, cause)
    table.take(axis.name, f"the level of {axis.name}")
    table.account.words[str(table.find(axis.name))] = {
        text: axis.levels[known[text]] for text in dict.fromkeys(texts) if text in known and text
    }
    return found


def read_bands(table: Table, model: Definition, used: np.ndarray) -> dict[str, Band]:
    extents = {clock.name: (0.0, clock.max) for clock in model.clocks}
    if space := model.space:
        extents |= {n: (at, at + size) for n, at, size in zip("xy", space.corner, space.size, strict=False)}
    bands = {}
    for name, (first, last) in extents.items():
        if (band := _band(table, name, model)) is None:
            continue
        column, axis = name if table.has(name) else f"{name}_from", model.axes.get(name)
        if isinstance(axis, ClockAxis) and axis.kind == "load":
            raise table.error(
                None, column, "rows cannot be placed by a load; rename this column to ignore it"
            )
        is_point = band.low == band.high
        table.refuse(column, used & np.isnan(band.low), f"the row has a value but no '{name}'")
        table.refuse(
            column,
            used & ((band.high < band.low) | (is_point & (column != name))),
            "the band must end after it begins",
        )
        outside = (band.low > last) | np.where(is_point, band.low < first, band.high <= first)
        table.refuse(
            column,
            used & outside,
            f"this lies outside the model's '{name}', which goes from {first:g} to {last:g}",
        )
        bands[name] = band
    return bands


def _band(table: Table, name: str, model: Definition) -> Band | None:
    first, last, unit = f"{name}_from", f"{name}_to", model.time.unit
    is_clock = name in model.axes

    def numbers(column: str, role: str) -> np.ndarray:
        if is_clock:
            return durations(table, column, role, unit, by_name=table.find(column) != name)
        table.take(column, role)
        warn_of_length(table, column)
        return table.numbers(column)

    if table.has(first) and not table.has(last):
        low = numbers(first, f"where a band of {name} begins; it ends where the next does")
        begins = np.unique(low[np.isfinite(low)])
        ends = np.append(begins[1:], 2 * begins[-1] - begins[-2] if len(begins) > 1 else math.inf)
        return Band(low, np.append(ends, math.nan)[np.searchsorted(begins, low)])
    if table.has(last):
        table.require(first)
        low, high = numbers(first, f"where a band of {name} begins"), numbers(last, "where it ends")
        return Band(low, np.nan_to_num(high, nan=math.inf))
    if not table.has(name):
        return None
    if table.holds_numbers(name) or not is_clock:
        return Band(*[numbers(name, f"the exact {name}")] * 2)
    low, high = classes(table, name, f"a band of {name}", unit, by_name=True)
    table.account.words[str(table.find(name))] = {
        as_text(cell): f"from {begin:g}" + f" to {end:g}" * math.isfinite(end)
        for cell, begin, end in zip(table.cells(name), low, high, strict=True)
        if not math.isnan(begin)
    }
    return Band(low, high)
