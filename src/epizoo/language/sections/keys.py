"""What a key such as `sigma[ARQ/ARQ]` means, in the `fit` section and in options."""

from __future__ import annotations

import re

import numpy as np

from epizoo.language.binding.names import Scope, written
from epizoo.language.sections.tables import position
from epizoo.language.text.diagnostics import listed, mistake, suggest
from epizoo.language.text.nodes import Scalar, option
from epizoo.model.definition import Definition, Entry, Parameter
from epizoo.model.entries import class_label, keys_of
from epizoo.spelling import spelt

_KEY = re.compile(r"\s*([^\[\]]*?)\s*(?:\[(.*)\]\s*)?", re.DOTALL)
_STARRED = re.compile(r"([^\[\]]*)\[(?:([^*]*),)?\s*\*(?:\s*,\s*\*)*\s*\]\s*")


def parameter_named(key: str) -> str:
    return str(key).partition("[")[0].strip()


def find_entries(key: str, scope: Scope) -> Entry:
    """The parameter that `NAME` or `NAME[level, ...]` means, and the flat indices of its entries."""
    whole = option(spelt("set"), str(key))
    match = _KEY.fullmatch(whole.text)
    if not match:
        raise mistake("E202", whole.span, f"'{key}' names no parameter", "write NAME or NAME[level]")
    parameter = scope.find(
        "parameter", scope.parameters, match[1], whole.part(*match.span(1)), "the values to set"
    )
    index: list[int] = []
    span = whole.span
    if match[2] is not None:
        span = whole.part(*match.span(2))
        parts = [match[2]] if len(parameter.by) == 1 else match[2].split(",")
        if len(parts) > len(parameter.by):
            help = (
                f"it is by {listed(map(written, parameter.by))}" if parameter.by else "it is a single number"
            )
            raise mistake("E303", span, f"'{parameter.name}' has no entry [{match[2]}]", help)
        keys = [Scalar(part.strip().strip("\"'"), span) for part in parts]
        index = [_index(parameter, *pair, scope) for pair in zip(parameter.by, keys, strict=False)]
    if not (entries := _entries(parameter, index)):
        message = f"'{parameter.name}' lists no pair" + f" [{match[2]}]" * bool(index)
        help = (
            "only the listed pairs of a sparse table can change; add the pair to the table, with the value 0"
        )
        raise mistake("E210", span, message, help)
    return parameter.name, tuple(entries)


def spelt_out(key: str, scope: Scope, model: Definition) -> dict[str, Entry]:
    """A key and its entries. For `NAME[*]` or `NAME[level, *]`, each entry by its own key."""
    if not (starred := _STARRED.fullmatch(str(key))):
        return {key: find_entries(key, scope)}
    name, indices = find_entries(starred[1] + (f"[{starred[2]}]" if starred[2] else ""), scope)
    keys, values = keys_of(model.parameters[name], model), model.parameters[name].values
    return {keys[index]: (name, (index,)) for index in indices if not np.isnan(values.flat[index])}


def _entries(parameter: Parameter, index: list[int]) -> range:
    """Those whose first keys are `index`. They stand together among the flat values."""
    first, count = 0, parameter.values.size
    for depth, at in enumerate(index):
        if parameter.listed is None:
            count //= parameter.values.shape[depth]
            first += at * count
        else:
            low, high = np.searchsorted(parameter.listed[depth, first : first + count], [at, at + 1]).tolist()
            first, count = first + low, high - low
    return range(first, first + count)


def _index(parameter: Parameter, axis: str, key: Scalar, scope: Scope) -> int:
    if parameter.raster is not None:
        classes = [*map(class_label, parameter.classes), "default"] if parameter.classes else []
        if key.text not in classes:
            message = f"'{parameter.name}' has no class '{key.text}'"
            raise mistake("E210", key.span, message, suggest(key.text, classes, "class"))
        return classes.index(key.text)
    place = position(key, axis, f"'{parameter.name}'", scope)
    if axis not in parameter.knots:
        return int(place)
    knots = parameter.knots[axis]
    nearest = int(np.argmin(np.abs(np.array(knots) - place)))
    if not np.isclose(knots[nearest], place, rtol=1e-9, atol=1e-9):
        message = f"'{parameter.name}' has no value at {written(axis)} = {key.text}"
        raise mistake("E210", key.span, message, f"the closest position is {knots[nearest]:.12g}")
    return nearest
