"""Flows that have an event for each row of a table."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from epizoo.files.account import listed_rows
from epizoo.files.cells import as_text
from epizoo.files.levels import match_levels
from epizoo.files.numbers import is_number
from epizoo.files.tables import Table, read_table
from epizoo.files.vocabulary import word_key
from epizoo.language.binding.names import Scope
from epizoo.language.binding.rules import Rules
from epizoo.language.sections.named_files import (
    FILE_OPTIONS,
    beside_file,
    group_axes,
    note_spellings,
    options_of,
    read_once,
    reading,
)
from epizoo.language.sections.record_columns import RecordColumns
from epizoo.language.text.diagnostics import Log, listed, mistake, suggest
from epizoo.language.text.fields import Fields, mapping, scalar, scalars
from epizoo.language.text.nodes import Entries, Node, Scalar, inline, to_node
from epizoo.model.definition import Flow, Records, Timing

RECORDS_KEYS = ("file", "where", "columns", *FILE_OPTIONS)
_FIRST_FEW = 5


def read_records(flow: Flow, fields: Fields, rules: Rules) -> Records:
    scope, node = rules.scope, fields["records"]
    if not flow.sources:
        fields.refuse(["across"], "without 'from'")
    ends = {end: scope.compartments[end] for end in (*flow.sources, flow.target) if end}
    for end, axes in ends.items():
        if scope.space and scope.space.name in axes:
            message = f"{fields.what} has records, which cannot say where in space those of '{end}' are"
            help = "use a group axis of herds with positions, or events with 'at'"
            raise mistake("E308", fields.entries.key("records").span, message, help)
    return read_once(scope, (flow, node, *ends.values()), partial(_read, flow, node, fields, scope))


def _read(flow: Flow, node: Node, outer: Fields, scope: Scope) -> Records:
    log, what = Log(), outer.place("records")
    is_bare = not isinstance(node, Entries)
    fields = Fields(
        to_node({"file": scalar(node, what)}, node.span) if is_bare else node, what, RECORDS_KEYS, log
    )
    log.raise_errors()
    file = scalar(fields["file"], f"the file of {outer.what}")
    names = {
        key.text: scalar(value, f"the column for '{key.text}'").text
        for key, value in _part(fields, "columns")
    }
    help = "correct the table, or pick its rows with 'where' and name its columns with 'columns'"
    with reading(file, help, partial(_spelt, file, names, is_bare)):
        axes = group_axes(scope)
        wanted = ["time", "date", "count", *axes, *(key.text for key, _ in _part(fields, "where"))]
        table = read_table(file.path, options_of(fields, names), wanted, axes, scope.shelf)
        table = _picked(table, _part(fields, "where"), flow.name, scope)
        return RecordColumns(table, flow, scope).read(file.text)


def _part(fields: Fields, key: str) -> Entries:
    return mapping(fields[key], fields.place(key)) if key in fields else Entries({}, fields.span)


def _spelt(file: Scalar, names: Mapping[str, str], is_bare: bool, option: str, value: object) -> str:
    """An option of the reader as it would stand in this flow, whole, so that it can be copied."""
    if isinstance(value, dict):
        if not all(isinstance(each, str) for each in value.values()):
            return f"{listed(value)} in 'columns'"
        value = {**names, **value}
    if is_bare and value is not None:
        return f"'records: {inline(to_node({'file': file, option: value}, file.span))}'"
    if isinstance(value, dict):
        return f"'{option}: {inline(to_node(value, file.span))}' beside 'file'"
    return beside_file(option, value)


def _meeting(table: Table, key: Scalar, values: Sequence[Scalar], scope: Scope) -> NDArray[np.bool_]:
    """The rows that have one of the `values` in the column `key`."""
    if not table.has(key.text):
        message = f"{table.name} has no column '{key.text}'"
        raise mistake("E407", key.span, message, suggest(key.text, table.columns, "column"))
    column, name = table.column(key.text).mapped(as_text), table.find(key.text)
    seen, wanted = list(map(str, column.distinct)), list(dict.fromkeys(each.text for each in values))
    # Two levels are never spellings of one another, as 01 and 1 otherwise are.
    levels = [scope.indices(axis) for axis in group_axes(scope)]
    meant = {
        text: wanted[index]
        for text, index in match_levels(seen, wanted).items()
        if text == wanted[index] or not any(text in each and wanted[index] in each for each in levels)
    }
    found = set(meant.values())
    for value in (each for each in values if each.text not in found):
        message = f"no row of {table.name} has '{value.text}' in the column '{name}'"
        raise mistake("E407", value.span, message, f"the values there are {listed(seen)}")
    words = {word_key(text) for text in wanted if not is_number(text)}
    if alike := [text for text in seen if text not in meant and word_key(text) in words]:
        table.account.warn(
            f"'where' leaves out {table.listed(column.where(alike.__contains__))}, in which '{name}' is "
            f"{listed(alike)}. To take them, add that to its values"
        )
    note_spellings(table, key.text, meant)
    return column.where(meant.__contains__)


def _picked(table: Table, where: Entries, name: str, scope: Scope) -> Table:
    """The rows that meet every condition."""
    kept, conditions = np.ones(len(table), dtype=bool), []
    for key, node in where:
        if not (values := scalars(node, f"the values of '{key.text}'")):
            raise mistake("E109", node.span, f"the values of '{key.text}' are empty", "name at least one")
        kept &= _meeting(table, key, values, scope)
        conditions.append(f"{table.find(key.text)} is {' or '.join(each.text for each in values)}")
    if not conditions:
        table.account.notes.append(f"all are records of the flow '{name}'")
        return table
    if not kept.any():
        message = f"{table.name} has no row in which {' and '.join(conditions)}"
        raise mistake("E407", where.span, message, "a row must meet every condition; give fewer")
    table.account.notes.append(
        f"the flow '{name}' takes the {kept.sum():,} in which {' and '.join(conditions)}"
    )
    for key, _ in where:
        table.take(key.text, "which rows are taken")
    return table.only(np.flatnonzero(kept))


def warnings_about_records(flow: Records, timing: Timing) -> Iterator[str]:
    rows = flow.rows
    for outside, words in (
        (rows.times < timing.start, "before the start"),
        (rows.times > timing.stop, "after the stop"),
    ):
        if count := int(outside.sum()):
            first = listed_rows(np.sort(rows.numbers[outside]).tolist(), _FIRST_FEW)
            yield (
                f"{count:,} of the {len(outside):,} records of flow '{flow.name}' fall {words}, "
                f"outside the run: {first} of {rows.file}"
            )
