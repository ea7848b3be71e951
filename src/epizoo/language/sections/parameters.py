"""The `parameters` section: numbers and tables."""

from __future__ import annotations

from functools import partial

import numpy as np

from epizoo.language.binding.constants import constant
from epizoo.language.binding.names import Scope
from epizoo.language.sections.named_files import FILE_OPTIONS, read_once
from epizoo.language.sections.rasters import read_map
from epizoo.language.sections.tables import ALLELE, read_table_parameter
from epizoo.language.text.diagnostics import Log, already_reported, mistake
from epizoo.language.text.fields import Fields, distinct, free_text, wrong_form
from epizoo.language.text.nodes import Entries, Items, Node, Scalar
from epizoo.model.definition import Parameter, SpaceAxis
from epizoo.model.expressions import TIME, partner

PARAMETER_KEYS = (
    "value",
    "about",
    "by",
    "values",
    "file",
    "default",
    "interpolate",
    "classes",
    "scale",
    "column",
    *FILE_OPTIONS,
)
_SPACE = "space"


def read_parameters(section: Entries, scope: Scope, log: Log) -> dict[str, Parameter]:
    parameters = {}
    for key, node in section:
        with log.attempt():
            parameters[key.text] = _read_parameter(key, node, scope, log)
            parameters[key.text].values.flags.writeable = False
    return parameters


def _read_parameter(key: Scalar, node: Node, scope: Scope, log: Log) -> Parameter:
    name, what = key.text, f"parameter '{key.text}'"
    if isinstance(node, Items):
        raise wrong_form(
            node, what, "a number or a table", "write a table as {by: AXIS, values: {LEVEL: VALUE}}"
        )
    if not isinstance(node, Entries):
        return Parameter(name, np.array(constant(node, what, scope)))
    fields = Fields(node, what, PARAMETER_KEYS, log, key.span)
    about = free_text(fields.get("about"), f"'about' in {what}")
    if fields.one_of("value", "by") == "value":
        fields.only(("value", "about"), "without 'by'")
        return Parameter(name, np.array(constant(fields["value"], what, scope)), about)
    by = _read_by(fields, scope)
    if "file" not in fields:
        fields.refuse(("column", *FILE_OPTIONS), "without 'file'")
    if scope.space and by == (scope.space.name,):
        fields.refuse(["column"], "as a table by space")
        return read_map(name, about, fields, scope)
    fields.refuse(("classes", "scale"), "unless it is by space")
    read = partial(read_table_parameter, name, about, by, fields, scope)
    return read_once(scope, (name, node), read) if "file" in fields else read()


def _read_by(fields: Fields, scope: Scope) -> tuple[str, ...]:
    place = fields.place("by")
    names = distinct(fields["by"], place)
    if not names:
        raise mistake("E109", fields["by"].span, f"{place} is empty", "name an axis, 'allele' or 't'")
    by = [_dimension(name, place, scope) for name in names]
    for i, name in enumerate(names):
        if isinstance(scope.axes.get(by[i]), SpaceAxis) and len(by) > 1:
            help = "multiply a table by space with a second table under 'let'"
            raise mistake("E308", name.span, "a table by space can have no other axis", help)
        if name.text == "other":
            copied = by[i - 1] if i else by[min(1, len(by) - 1)]
            if copied not in scope.axes:
                raise mistake(
                    "E212", name.span, "'other' copies the axis before it", "write 'by: [AXIS, other]'"
                )
            by[i] = partner(copied)
    return tuple(by)


def _dimension(name: Scalar, place: str, scope: Scope) -> str:
    if name.text in (TIME, ALLELE, "other"):
        return name.text
    if name.text == _SPACE and _SPACE not in scope.axes:
        if scope.space:
            return scope.space.name
        if scope.has_broken_axis:
            raise already_reported()
    if name.text in ("time", "date") and name.text not in scope.kinds:
        raise mistake("E201", name.span, f"unknown axis '{name.text}' in {place}", "time is 't'")
    return scope.axis(name, place).name
