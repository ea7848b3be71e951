"""Single values of parameters: their keys, such as `sigma[ARQ/ARQ]`, and ranges over which they vary."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

from epizoo.errors import InputError
from epizoo.model.definition import Definition, Entry, Parameter, levels_of


def class_label(code: float) -> str:
    return repr(code).removesuffix(".0")


def parameter_values(model: Definition) -> dict[str, float]:
    """Every value of every parameter, under the key by which `set` changes it."""
    return {
        key: float(value)
        for parameter in model.parameters.values()
        for key, value in zip(keys_of(parameter, model), parameter.values.flat, strict=True)
        if not math.isnan(value)  # a table of classes with no default
    }


def keys_of(parameter: Parameter, model: Definition) -> list[str]:
    """That of each of its flat values."""
    if parameter.classes:
        return [f"{parameter.name}[{label}]" for label in (*map(class_label, parameter.classes), "default")]
    if parameter.raster is not None or not parameter.by:
        return [parameter.name]
    return [f"{parameter.name}[{', '.join(entry)}]" for entry in entry_labels(parameter, model)]


def entry_labels(parameter: Parameter, model: Definition, digits: str = ".12g") -> Iterator[tuple[str, ...]]:
    """The keys of each value of a table that is not by space. Positions have the format `digits`."""
    labels = [
        [format(knot, digits) for knot in parameter.knots.get(axis, ())] or levels_of(model.axes, axis)
        for axis in parameter.by
    ]
    if parameter.listed is None:
        return itertools.product(*labels)
    own, other = (map(labels[0].__getitem__, each) for each in parameter.listed)
    return zip(own, other, strict=True)


@dataclass(frozen=True)
class Range:
    """`key` is as in `set`. `count` is the number of points, if the user gave one."""

    key: str
    entry: Entry
    low: float
    high: float
    count: int | None = None


def check_distinct(entries: Mapping[str, Entry]) -> None:
    owners: dict[tuple[str, int], str] = {}
    for key, (name, indices) in entries.items():
        for index in indices:
            if (other := owners.setdefault((name, index), key)) != key:
                raise InputError(f"'{other}' and '{key}' are the same value, which can be varied only once")


def described(keys: Iterable[str], values: Iterable[float]) -> str:
    """A point in words: `beta = 0.3, gamma = 0.1`."""
    return ", ".join(f"{key} = {value:g}" for key, value in zip(keys, values, strict=True))
