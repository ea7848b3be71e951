"""The `axes` section: groups, clocks and space."""

from __future__ import annotations

import itertools
from dataclasses import replace
from typing import Literal

from epizoo.language.binding.constants import positive
from epizoo.language.binding.names import Scope
from epizoo.language.binding.rules import Rules
from epizoo.language.sections.level_files import read_levels
from epizoo.language.sections.rasters import space_of_raster
from epizoo.language.text import limits
from epizoo.language.text.diagnostics import Log, each_of, mistake
from epizoo.language.text.fields import Fields, choice, distinct, scalar, scalars, wrong_form
from epizoo.language.text.nodes import Entries, Node, Scalar
from epizoo.model.definition import Axis, ClockAxis, GroupAxis, SpaceAxis

AXIS_KEYS = (
    "levels",
    "position",
    "reach",
    "alleles",
    "kind",
    "max",
    "cell",
    "growth",
    "entry",
    "size",
    "cells",
    "raster",
)
AXIS_KINDS: tuple[Literal["age", "duration", "load", "space"], ...] = ("age", "duration", "load", "space")


def read_axes(section: Entries, scope: Scope, log: Log) -> dict[str, Axis]:
    """The axes, as yet without the growth and entry of loads, which may read parameters."""
    axes: dict[str, Axis] = {}
    for key, node in section:
        with log.attempt():
            axis = _read_axis(_fields(key, node, log), key.text, scope)
            if isinstance(axis, SpaceAxis) and any(isinstance(each, SpaceAxis) for each in axes.values()):
                raise mistake(
                    "E308", key.span, "a model has one space axis at most", "for a plane, give 'size: [X, Y]'"
                )
            axes[key.text] = axis
    return axes


def _fields(key: Scalar, node: Node, log: Log) -> Fields:
    what = f"axis '{key.text}'"
    if not isinstance(node, Entries):
        raise wrong_form(node, what, "a mapping", "write {levels: [a, b]} or {kind: age, max: 10}")
    return Fields(node, what, AXIS_KEYS, log, key.span)


def _read_axis(fields: Fields, name: str, scope: Scope) -> Axis:
    form = fields.one_of("levels", "alleles", "kind")
    if form == "levels" and isinstance(fields[form], Entries):
        fields.only(("levels", "position", "reach"), "with 'levels'")
        return read_levels(name, fields, scope)
    fields.refuse(("position", "reach"), "unless its levels come from a file")
    if form != "kind":
        fields.only([form], f"with '{form}'")
        return _groups(name, fields[form], fields.place(form), is_genotype=form == "alleles")
    kind = choice(fields["kind"], fields.place("kind"), AXIS_KINDS)
    if kind == "space":
        fields.only(("kind", "size", "cells", "raster"), "as a space axis")
        return _space(fields, name, scope)
    needed = ("max", "growth", "entry") if kind == "load" else ("max",)
    fields.only(("kind", "cell", *needed), f"with 'kind: {kind}'")
    each_of(fields.one_of, needed)
    keys = [key for key in ("max", "cell") if key in fields]
    longest, *cell = each_of(lambda key: positive(fields[key], fields.place(key), scope), keys)
    return ClockAxis(name, kind, longest, cell[0] if cell else None)


def _groups(name: str, node: Node, place: str, *, is_genotype: bool) -> GroupAxis:
    items = distinct(node, place)
    count = len(items) * (len(items) + 1) // 2 if is_genotype else len(items)
    if not items:
        raise mistake("E109", node.span, f"{place} are empty", "name at least one")
    if count > limits.LEVELS:
        message = f"axis '{name}' has {count:,} levels, over the limit of {limits.LEVELS:,}"
        raise mistake(
            "E105",
            node.span,
            message,
            "merge some of them" if is_genotype else "read them from a table: {file: NAME, column: NAME}",
        )
    for item in items:
        if not item.text.strip() or (is_genotype and "/" in item.text):
            help = "list single alleles, such as [ARQ, VRQ]" if is_genotype else "give it a name"
            raise mistake("E207", item.span, f"'{item.text}' cannot be one of {place}", help)
    names = tuple(item.text for item in items)
    if not is_genotype:
        return GroupAxis(name, names)
    pairs = tuple(itertools.combinations_with_replacement(range(len(names)), 2))
    return GroupAxis(name, tuple("/".join(sorted((names[i], names[j]))) for i, j in pairs), names, pairs)


def _space(fields: Fields, name: str, scope: Scope) -> SpaceAxis:
    if fields.one_of("size", "raster") == "raster":
        space = space_of_raster(name, scalar(fields["raster"], fields.place("raster")))
        if "cells" not in fields:
            return space
    else:
        size = tuple(
            positive(each, fields.place("size"), scope) for each in scalars(fields["size"], "the size")
        )
        if len(size) not in (1, 2):
            raise mistake("E109", fields["size"].span, "space is a line or a rectangle", "write X or [X, Y]")
        space = SpaceAxis(name, (0.0,) * len(size), size, ())
    node, place = fields["cells"], fields.place("cells")
    cells = [positive(each, place, scope) for each in scalars(node, place)]
    if len(cells) != len(space.size):
        help = "write NX for a line" if len(space.size) == 1 else "write [NX, NY] for a rectangle"
        raise mistake("E109", node.span, f"{place} need one number for each dimension", help)
    if any(abs(count - round(count)) > 1e-9 * count for count in cells):
        raise mistake("E402", node.span, f"{place} must be whole numbers", "'cells' counts them")
    return replace(space, cells=tuple(map(round, cells)))


def read_growth(section: Entries, rules: Rules, log: Log) -> dict[str, Axis]:
    """The axes, with the growth of each load."""
    axes = dict(rules.scope.axes)
    groups = set(filter(rules.scope.is_group, axes))
    for axis, fields in _loads(section, rules.scope):
        with log.attempt():
            growth = rules.read(
                fields, "growth", {"groups": groups}, state=False, time=False, must_be="positive"
            )
            axes[axis.name] = replace(axis, growth=growth)
    return axes


def read_entry(section: Entries, rules: Rules, log: Log) -> dict[str, Axis]:
    """The axes, with the density of each load on entry."""
    axes = dict(rules.scope.axes)
    groups = set(filter(rules.scope.is_group, axes))
    for axis, fields in _loads(section, rules.scope):
        with log.attempt():
            allowed = {"groups and the load": groups | {axis.name}}
            entry = rules.read(fields, "entry", allowed, state=False, time=False, must_be="non-negative")
            axes[axis.name] = replace(axis, entry=entry)
    return axes


def _loads(section: Entries, scope: Scope) -> list[tuple[ClockAxis, Fields]]:
    loads = [axis for axis in scope.axes.values() if isinstance(axis, ClockAxis) and axis.kind == "load"]
    return [(axis, _fields(*section.pairs[axis.name], Log())) for axis in loads]
