"""A slider for each value of a model, with a range that suits it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from epizoo.language import Source
from epizoo.model import expressions as ir
from epizoo.model.definition import Definition, Event, Parameter
from epizoo.model.entries import Range, keys_of

# A longer table is a wall of sliders, so it has one factor on all its entries.
_MOST_ENTRIES = 100
# A range reaches at least this many times the value, so that there is room on both sides.
_REACH = 2.5
# A slider has from this many positions to ten times as many.
_POSITIONS = 50


@dataclass(frozen=True)
class Slider:
    """`key` is as in `set`, unless the slider `is_factor` on a whole table.

    The sliders named in `shares`, this one among them, must sum to 1.
    """

    key: str
    value: float
    low: float
    high: float
    step: float
    is_factor: bool = False
    shares: tuple[str, ...] = ()


def sliders_of(source: Source, bounds: Iterable[Range]) -> dict[str, list[Slider]]:
    """By parameter. A value that has `bounds` ranges over those."""
    model = source.definition
    given = {(each.entry[0], index): (each.low, each.high) for each in bounds for index in each.entry[1]}
    return {name: _of_parameter(source, each, given) for name, each in model.parameters.items()}


def _of_parameter(
    source: Source, table: Parameter, given: Mapping[tuple[str, int], tuple[float, float]]
) -> list[Slider]:
    if table.values.size > _MOST_ENTRIES:
        return [Slider(table.name, 1.0, 0.0, _REACH, _step(_REACH), is_factor=True)]
    keys, sliders = keys_of(table, source.definition), []
    shares = _shares(table, keys)
    usual = (0.0, 1.0) if shares else _usual_range(source, table, keys)
    for index, (key, value) in enumerate(zip(keys, table.values.ravel().tolist(), strict=True)):
        if not math.isnan(value):  # a table of classes with no default
            low, high = given.get((table.name, index), usual)
            low, high = min(low, value), max(high, value)
            sliders.append(Slider(key, value, low, high, _step(high - low), shares=shares.get(key, ())))
    return sliders


def _usual_range(source: Source, table: Parameter, keys: list[str]) -> tuple[float, float]:
    time, values = source.definition.time, np.nan_to_num(table.values.ravel())
    is_within = time.start <= values.min() and values.max() <= time.stop
    # In a run from 2000 to 2020, a value of 2005 is a time however it is used.
    if is_within and (_is_a_time(table.name, source.definition) or 2 * time.start > time.stop):
        return time.start, time.stop
    if not values.any():
        return 0.0, 1.0
    high = _round_above(_REACH * np.abs(values).max())
    if values.max() <= 1 < high and not source.accepts(keys, np.full((1, len(keys)), high)):
        high = 1.0
    return -high if values.min() < 0 else 0.0, high


def _is_a_time(name: str, model: Definition) -> bool:
    """Whether an event comes at this parameter, or `t` is compared with it."""
    events = (flow for flow in model.flows.values() if isinstance(flow, Event))
    times = [each for event in events for each in (*event.at, event.until)]
    for node in ir.walk(model.expressions()):
        if isinstance(node, ir.Compare) and ir.Coordinate(ir.TIME, ()) in node.children:
            times += node.children
    return any(isinstance(each, ir.ParameterValue) and each.name == name for each in times)


def _shares(table: Parameter, keys: list[str]) -> dict[str, tuple[str, ...]]:
    """Of a table of allele frequencies, the entries that sum to 1 together with each."""
    for place, axis in enumerate(table.by):
        if axis == ir.alleles_of(ir.declared(axis)) and np.allclose(table.values.sum(place), 1):
            names = np.moveaxis(np.array(keys, object).reshape(table.values.shape), place, -1)
            return {key: tuple(row) for row in names.reshape(-1, table.values.shape[place]) for key in row}
    return {}


def _round_above(value: float) -> float:
    power = math.floor(math.log10(value))
    return next(each for digit in (1, 2, 3, 5, 10) if (each := float(f"{digit}e{power}")) >= value)


def _step(width: float) -> float:
    return float(f"1e{math.floor(math.log10(width / _POSITIONS))}")
