"""Changes that come from options: parameter values, the stop, the step and the cells."""

from __future__ import annotations

import datetime
import math
import numbers
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from epizoo.aliases import Floats
from epizoo.errors import InputError
from epizoo.language.binding.constants import constant, positive
from epizoo.language.binding.names import Scope
from epizoo.language.sections.keys import find_entries
from epizoo.language.text.diagnostics import Span, each_of, mistake
from epizoo.language.text.nodes import Entries, Items, Scalar, option, to_node
from epizoo.model.definition import Definition, Parameter, Timing, Unit
from epizoo.spelling import spelt, spelt_entry

Value = float | str | datetime.date
"""A value or a length of `t`: a number, an expression such as `"8 * month"`, or a date."""
Cells = int | str | Sequence[int]
"""The number of cells along each side of space: `(40, 20)`, `"40,20"`, or one number for both."""


def as_scalar(name: str, value: object) -> Scalar:
    """A number, a date or an expression, as the text of the option `name`."""
    if getattr(value, "shape", None) == ():
        is_date = isinstance(value, np.datetime64)
        value = np.asarray(value, dtype="datetime64[s]" if is_date else None).item()
    if isinstance(value, datetime.datetime):
        seconds = value.hour * 3600 + value.minute * 60 + value.second
        return option(name, f"{value.date()} + {seconds} / 86400 * day" if seconds else str(value.date()))
    if isinstance(value, numbers.Real):
        node = option(name, repr(float(value)))
        if not math.isfinite(value):
            raise mistake("E402", node.span, f"{node.text} is not a finite number", "give a finite value")
        return node
    if isinstance(value, str | datetime.date):
        return option(name, str(value).strip())
    raise InputError(f"{name} needs a number, a date or a constant expression, not {type(value).__name__}")


def length_in(unit: Unit, name: str, value: Value) -> float:
    """A length of time such as `"8 * month"`, from the option `name` of a command that has no model."""
    return constant(as_scalar(name, value), "this value", Scope(Timing(unit, 0.0, math.inf)))


def with_values(settings: Mapping[str, object], scope: Scope) -> dict[str, Parameter]:
    """The parameters that `settings` changes, with their new values."""
    changed: dict[str, Floats] = {}

    def assign(setting: tuple[str, object]) -> None:
        key, value = setting
        name, indices = find_entries(key, scope)
        if name not in changed:
            changed[name] = scope.parameters[name].values.copy()
        changed[name].flat[list(indices)] = constant(
            as_scalar(spelt_entry("set", key), value), f"the value of '{key}'", scope
        )

    each_of(assign, _flattened(settings))
    for values in changed.values():
        values.flags.writeable = False
    return {
        name: replace(scope.parameters[name], values=values, rows=None) for name, values in changed.items()
    }


def _flattened(settings: Mapping[str, object]) -> Iterator[tuple[str, object]]:
    """`{"a": {"b": 1}}` as `a[b]` and 1."""
    for key, value in settings.items():
        if isinstance(value, Mapping):
            head = f"{key.rstrip()[:-1]}, " if key.rstrip().endswith("]") else f"{key}["
            yield from _flattened({f"{head}{level}]": each for level, each in value.items()})
        else:
            yield key, value


def with_time(document: Entries, key: str, value: Value) -> Entries:
    return document.with_entry("time", document.section("time").with_entry(key, as_scalar(spelt(key), value)))


def with_step(document: Entries, step: Value, model: Definition, scope: Scope) -> Entries:
    """The document with this step. If it had one, its clocks keep their number of steps in a cell."""
    node = as_scalar(spelt("step"), step)
    new, old = positive(node, "the step", scope), model.time.step
    for clock in model.clocks:
        if old and clock.cell:
            document = _with_axis_key(document, clock.name, "cell", clock.cell * (new / old), node.span)
    return with_time(document, "step", step)


def with_cells(document: Entries, cells: Cells, model: Definition) -> Entries:
    """The document with these cells in space. One number serves for both sides of a rectangle."""
    parts = re.split("[,x]", cells) if isinstance(cells, str) else np.ravel(cells).tolist()
    whole = option(spelt("cells"), ",".join(map(str, parts)))
    if model.space is None:
        raise mistake(
            "E303", whole.span, "the model has no space axis", "leave the cells out, or change the step"
        )
    counts = tuple(Scalar(str(part).strip(), whole.span) for part in parts)
    counts *= len(model.space.size) if len(counts) == 1 else 1
    return _with_axis_key(document, model.space.name, "cells", Items(counts, whole.span), whole.span)


def _with_axis_key(document: Entries, axis: str, key: str, value: object, span: Span) -> Entries:
    return document.with_value_at(("axes", axis, key), to_node(value, span))
