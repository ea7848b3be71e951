"""Parameters that are tables by groups, alleles, clocks or time."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from epizoo.aliases import Floats
from epizoo.files.account import Account, first_few, listed_rows
from epizoo.files.columns import Column, Indices
from epizoo.language.binding.constants import constant
from epizoo.language.binding.names import Scope, level_index, written
from epizoo.language.sections.table_files import read_listing
from epizoo.language.text import limits
from epizoo.language.text.diagnostics import ModelError, Span, already_reported, each_of, listed, mistake
from epizoo.language.text.fields import Fields, choice, scalar, wrong_form
from epizoo.language.text.nodes import Entries, Items, Node, Scalar
from epizoo.model.definition import MANY_LEVELS, Definition, Parameter, levels_of
from epizoo.model.expressions import TIME, alleles_of, partner

ALLELE = "allele"
# A table that begins this many spans after the stop is in other units than the model.
_FAR = 5
_NAMED = 14
# A table by an axis and its partner is sparse if it lists under this share of the pairs.
_SPARSE = 0.25
Interpolation = Literal["linear", "step"]
INTERPOLATIONS: tuple[Interpolation, ...] = ("linear", "step")


class Row(NamedTuple):
    """One value that is written in the model, with its key on each axis."""

    keys: tuple[Scalar, ...]
    value: Node


class _Given(NamedTuple):
    """The values that are given, and their `places` on each axis of `by`.

    `origin` tells of a value where it stands in the model, and in words where in a file.
    """

    by: tuple[str, ...]
    places: list[Floats]
    values: Floats
    span: Span
    origin: Callable[[int], tuple[Span, str]]
    account: Account | None = None
    numbers: Indices | None = None


def read_table_parameter(
    name: str, about: str, by: tuple[str, ...], fields: Fields, scope: Scope
) -> Parameter:
    continuous = [axis for axis in by if axis == TIME or scope.is_clock(axis)]
    interpolate: Interpolation = "linear"
    if not continuous:
        fields.refuse(["interpolate"], "unless it is by t or a clock")
    elif "interpolate" in fields:
        interpolate = choice(fields["interpolate"], f"the interpolation of {fields.what}", INTERPOLATIONS)
    is_bare = "default" in fields and "values" not in fields and "file" not in fields
    in_file = not is_bare and fields.one_of("values", "file") == "file"
    given = _from_file(name, by, fields, scope) if in_file else _from_text(by, fields, scope)
    by, places = given.by, dict(zip(given.by, given.places, strict=True))
    knots = {axis: tuple(np.unique(places[axis]).tolist()) for axis in continuous}
    labels = [
        [f"{k:g}" for k in knots[axis]] if axis in knots else levels_of(scope.axes, axis) for axis in by
    ]
    cells = np.array(
        [np.searchsorted(knots[a], places[a]) if a in knots else places[a] for a in by], np.int64
    )
    order = _in_order(cells, given, labels, fields.what)
    default = constant(fields["default"], fields.place("default"), scope) if "default" in fields else math.nan
    if default == 0 and _is_sparse(by, len(order), scope):
        return Parameter(name, given.values[order], about, by, listed=cells[:, order], account=given.account)
    values = _empty([len(each) for each in labels], given.span, fields.what)
    values[tuple(cells)] = given.values
    if continuous == [by[-1]]:
        _fill_curves(values, knots[by[-1]], interpolate)
    values[np.isnan(values)] = default
    if len(missing := np.argwhere(np.isnan(values))):
        names = first_few((f"'{_label(labels, index.tolist())}'" for index in missing), len(missing), _NAMED)
        raise mistake(
            "E401",
            given.span,
            f"{fields.what} has no value for {names}",
            "add what is missing, or a 'default'",
        )
    rows = None
    if given.numbers is not None and len(by) == 1:
        rows = np.zeros(len(values), np.int64)
        rows[cells[0]] = given.numbers
    return Parameter(name, values, about, by, knots, interpolate, account=given.account, rows=rows)


def _is_sparse(by: tuple[str, ...], count: int, scope: Scope) -> bool:
    if by != (by[0], partner(by[0])) or not scope.is_group(by[0]):
        return False
    size = len(levels_of(scope.axes, by[0]))
    return size >= MANY_LEVELS and count < _SPARSE * size**2


def _in_order(cells: Indices, given: _Given, labels: Sequence[Sequence[str]], what: str) -> Indices:
    """The order of the values by their `cells`, of which no two may be the same."""
    order = np.lexsort(cells[::-1])
    if len(repeats := order[1:][~np.diff(cells[:, order]).any(axis=0)]):
        span, origin = given.origin(first := int(repeats.min()))
        message = f"{what} has two values for '{_label(labels, cells[:, first].tolist())}'{origin}"
        raise mistake("E103", span, message, "keep one; a genotype is the same in either order")
    return order


def _from_text(by: tuple[str, ...], fields: Fields, scope: Scope) -> _Given:
    node = fields.get("values")
    rows = [] if node is None else list(_nested_rows(node, by, (), fields, scope))
    by = tuple(
        _alleles((row.keys[i].text for row in rows), fields, scope) if axis == ALLELE else axis
        for i, axis in enumerate(by)
    )
    read = each_of(partial(_read_row, by=by, what=fields.what, scope=scope), rows)
    *places, values = np.array(read, dtype=float).reshape(len(rows), len(by) + 1).T
    span = fields.span if node is None else node.span
    return _Given(by, places, values, span, lambda index: (rows[index].keys[-1].span, ""))


def _from_file(name: str, by: tuple[str, ...], fields: Fields, scope: Scope) -> _Given:
    file = scalar(fields["file"], fields.place("file"))
    (keys, values, numbers), account = read_listing(file, fields, name, by, scope)

    def origin(rows: Indices) -> str:
        return f" ({listed_rows(numbers[rows].tolist())} of {file.text})"

    def places(axis: str, column: Column) -> Floats:
        known = scope.indices(axis) if scope.is_group(axis) else {}
        found = np.array([known.get(str(key), -1) for key in column.distinct], dtype=float)
        for code in np.flatnonzero(found < 0):
            try:
                key = Scalar(str(column.distinct[code]), file.span, quoted=True)
                found[code] = position(key, axis, fields.what, scope)
            except ModelError as error:
                rest = np.flatnonzero((found[column.codes] < 0) & (column.codes > code) & bool(known))
                words = origin(column.firsts[[code]]) + f", nor are others{origin(rest)}" * bool(len(rest))
                raise ModelError(replace(d, message=d.message + words) for d in error.diagnostics) from None
        return found[column.codes]

    by = tuple(
        _alleles(map(str, column.distinct), fields, scope) if axis == ALLELE else axis
        for axis, column in zip(by, keys, strict=True)
    )
    found = list(map(places, by, keys))
    return _Given(
        by, found, values, file.span, lambda index: (file.span, origin(np.array([index]))), account, numbers
    )


def _nested_rows(
    node: Node, by: Sequence[str], keys: tuple[Scalar, ...], fields: Fields, scope: Scope
) -> Iterator[Row]:
    if not by:
        yield Row(keys, node)
        return
    axis = alleles_of(scope.genotypes[0].name) if by[0] == ALLELE and len(scope.genotypes) == 1 else by[0]
    if isinstance(node, Entries):
        pairs = list(node)
    elif isinstance(node, Items) and scope.is_group(axis):
        levels = levels_of(scope.axes, axis)
        if len(levels) != len(node.items):
            message = (
                f"this list has {len(node.items)} entries, and '{written(axis)}' has {len(levels)} levels"
            )
            raise mistake("E401", node.span, message, f"give one for each of {listed(levels)}")
        pairs = [(Scalar(level, item.span), item) for level, item in zip(levels, node.items, strict=True)]
    else:
        help = f"give a value for each place on '{written(axis)}', as {{key: value}}, or use 'file: NAME'"
        raise wrong_form(node, fields.place("values"), "a mapping", help)
    for key, value in pairs:
        yield from _nested_rows(value, by[1:], (*keys, key), fields, scope)


def _alleles(texts: Iterable[str], fields: Fields, scope: Scope) -> str:
    """The axis that `allele` means: that of the genotype whose alleles the keys fit best."""
    keys = set(texts)
    misfit = {axis.name: (len(keys - {*axis.alleles}), keys != {*axis.alleles}) for axis in scope.genotypes}
    best = [name for name in misfit if misfit[name] == min(misfit.values())]
    if len(best) == 1:
        return alleles_of(best[0])
    if best:
        message = f"the alleles of {fields.what} could be those of {listed(best)}"
        raise mistake("E308", fields["by"].span, message, "give the alleles of each axis names of their own")
    if scope.has_broken_axis:
        raise already_reported()
    raise mistake(
        "E303", fields["by"].span, "the model has no axis of alleles", "declare one as {alleles: [A, B]}"
    )


def position(key: Scalar, axis: str, what: str, scope: Scope) -> float:
    """The index of a level, or a place on time or a clock."""
    if scope.is_group(axis):
        return level_index(scope, axis, key.text, key.span)
    return constant(key, f"a position of {what}", scope)


def _read_row(row: Row, by: tuple[str, ...], what: str, scope: Scope) -> tuple[float, ...]:
    """Its place on each axis, and then its value."""
    cell = [position(key, axis, what, scope) for key, axis in zip(row.keys, by, strict=True)]
    return *cell, constant(row.value, f"a value of {what}", scope)


def _empty(shape: list[int], span: Span, what: str) -> Floats:
    if 0 in shape:
        raise mistake("E401", span, f"{what} has no values", "give a value at one position at least")
    if math.prod(shape) > limits.TABLE_ENTRIES:
        message = f"{what} is over the limit of {limits.TABLE_ENTRIES:,} entries"
        raise mistake(
            "E105",
            span,
            message,
            "write it as a product of smaller tables; or, by [AXIS, other], list few pairs and give "
            "'default: 0'",
        )
    return np.full(shape, np.nan)


def _fill_curves(values: Floats, knots: tuple[float, ...], interpolate: Interpolation) -> None:
    """Gives each level's curve the knots of all the others, which leaves its shape as it is."""
    places = np.array(knots)
    for curve in values.reshape(-1, len(knots)):
        known = ~np.isnan(curve)
        if known.any() and not known.all():
            if interpolate == "linear":
                curve[:] = np.interp(places, places[known], curve[known])
            else:
                curve[:] = curve[known][np.maximum(np.cumsum(known) - 1, 0)]


def _label(labels: Sequence[Sequence[str]], index: Sequence[int]) -> str:
    return ", ".join(names[i] for names, i in zip(labels, index, strict=True))


def warnings_about_tables(model: Definition) -> Iterator[str]:
    for parameter in model.parameters.values():
        knots = parameter.knots.get(TIME, ())
        if len(knots) > 1 and knots[0] > model.time.stop + (model.time.stop - model.time.start) * _FAR:
            yield (
                f"the table '{parameter.name}' begins at t = {knots[0]:g}, "
                f"far past the stop at t = {model.time.stop:g}, "
                "so it never changes" + ": write years as dates, such as 2020-01-01" * bool(model.time.origin)
            )
