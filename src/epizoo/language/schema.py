"""The language as a JSON Schema, for editors.

Its keys and choices are those of the tables that the sections read. This adds each one's form and meaning.
It knows no names or expressions, so a model that it accepts may still have mistakes.
"""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, get_args

from epizoo.language.sections.axes import AXIS_KEYS, AXIS_KINDS
from epizoo.language.sections.compartments import COMPARTMENT_KEYS, INITIAL_KEYS
from epizoo.language.sections.fit import FIT_KEYS, FREE_KEYS, OBSERVED_KEYS
from epizoo.language.sections.flows import FLOW_FORMS, FLOW_KEYS, IN_ANY_FLOW
from epizoo.language.sections.level_files import LEVEL_FILE_KEYS
from epizoo.language.sections.parameters import PARAMETER_KEYS
from epizoo.language.sections.records import RECORDS_KEYS
from epizoo.language.sections.tables import INTERPOLATIONS
from epizoo.language.sections.timing import TIME_KEYS, UNITS
from epizoo.language.text.documents import KEYS, SCENARIO_KEYS, VERSION
from epizoo.model.fit_plan import Noise

Schema = dict[str, Any]
# By key, the form of its value and what it means.
_Meanings = Mapping[str, tuple[Schema, str]]

# To the language every single value is text, whatever an editor takes it for.
_SINGLE_TYPES = ["string", "number", "boolean"]
_SINGLE: Schema = {"type": _SINGLE_TYPES}
_LIST: Schema = {"type": [*_SINGLE_TYPES, "array"], "items": _SINGLE}
_ANY_TABLE: Schema = {"type": [*_SINGLE_TYPES, "array", "object"]}


def schema_text() -> str:
    return json.dumps(language_schema(), indent=1) + "\n"


def language_schema() -> Schema:
    """In draft 7, which all editors read. An entry may be `null`, which removes that of a base."""

    def section(entry: str) -> Schema:
        return _or("null", _by_name({"$ref": f"#/definitions/{entry}"}))

    formulas = _or("null", _by_name(_or("null", _SINGLE)))
    meanings = {
        "epizoo": ({"enum": [VERSION, str(VERSION), f"{VERSION}.0"]}, "The version of the language."),
        "title": (_or("null", _SINGLE), "The heading of reports."),
        "source": (_or("null", _SINGLE), "Where the model and its values come from."),
        "extends": (_SINGLE, "The file, or the bundled model, that this one changes."),
        "time": (_or("null", _time()), "The unit and the span of a run."),
        "axes": (section("axis"), "What animals are told apart by: groups, clocks and space."),
        "parameters": (section("parameter"), "Numbers and tables, which options can change."),
        "let": (formulas, "Names for expressions."),
        "compartments": (section("compartment"), "The states of an animal, each with its axes."),
        "flows": (section("flow"), "What moves animals in, out and between."),
        "initial": (section("initial"), "The state at the start. A compartment left out starts empty."),
        "disease_free": (section("initial"), "Where the search for the disease-free state starts."),
        "outputs": (formulas, "Further series to report."),
        "scenarios": (section("scenario"), "Named variants of the model."),
        "fit": (_or("null", _fit()), "What to estimate, and what the data observe."),
    }
    entries = {
        "axis": _axis(),
        "parameter": _or(_SINGLE_TYPES, _parameter()),
        "compartment": _or([*_SINGLE_TYPES, "array"], _compartment()) | {"items": _SINGLE},
        "flow": _flow(),
        "initial": _or(_SINGLE_TYPES, _initial()),
        "scenario": _mapping(SCENARIO_KEYS, meanings),
    }
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": f"An epizoo model, in version {VERSION} of the language",
        **_mapping(KEYS, meanings),
        "if": {"required": ["extends"]},
        "else": {
            "required": ["epizoo", "time", "compartments"],
            "properties": {"time": {"required": ["unit", "start", "stop"]}},
        },
        "definitions": {name: _or("null", each) for name, each in entries.items()},
    }


def _mapping(keys: Sequence[str], meanings: _Meanings, needs: Sequence[str] = ()) -> Schema:
    properties = {key: {"description": meanings[key][1], **meanings[key][0]} for key in keys}
    form = {"type": "object", "properties": properties, "additionalProperties": False}
    return form | ({"required": list(needs)} if needs else {})


def _by_name(entry: Schema) -> Schema:
    return {"type": "object", "additionalProperties": entry}


def _or(types: str | Sequence[str], form: Schema) -> Schema:
    """`form`, or any value of these types. Unlike `anyOf`, it lets an editor mark the very key at fault."""
    own, others = ([each] if isinstance(each, str) else each for each in (form["type"], types))
    return form | {"type": [*own, *others]}


def _one_of(keys: Iterable[str]) -> Schema:
    """A mapping has exactly one of these keys."""
    return {"if": {"type": "object"}, "then": {"oneOf": [{"required": [key]} for key in keys]}}


def _choice(words: Sequence[str]) -> Schema:
    """An editor offers the words. The language takes them in capitals too."""
    in_any_case = ("".join(f"[{c}{c.upper()}]" if c.isalpha() else c for c in word) for word in words)
    return {"anyOf": [{"enum": list(words)}, {"type": "string", "pattern": f"^({'|'.join(in_any_case)})$"}]}


_TRUTH = {"anyOf": [{"type": "boolean"}, _choice(("true", "false"))["anyOf"][1]]}
_OF_A_FILE: _Meanings = {
    "file": (_SINGLE, "The path of a table, from this file's folder."),
    "dates": (_SINGLE, "Whether the table's dates have the day or the month first."),
    "decimal": (_SINGLE, "The table's decimal mark."),
    "sheet": (_SINGLE, "The sheet of a workbook."),
    "encoding": (_SINGLE, "The encoding of a text file."),
}


def _time() -> Schema:
    meanings = {
        "unit": (_choice(UNITS), "Every rate and length of time is in this unit."),
        "start": (_SINGLE, "A value of t; or a date, on which t is 0."),
        "stop": (_SINGLE, "A value of t, or a date."),
        "step": (_or("null", _SINGLE), "A fixed time step. Without it, steps are chosen."),
    }
    return _mapping(TIME_KEYS, meanings)


def _axis() -> Schema:
    of_levels = {**_OF_A_FILE, "column": (_SINGLE, "The column that holds the levels.")}
    levels = _or(_LIST["type"], _mapping(LEVEL_FILE_KEYS, of_levels, ["file"])) | {"items": _SINGLE}
    meanings = {
        "levels": (levels, "The names of groups, or the table that holds them."),
        "position": (_LIST, "The two columns that place each level."),
        "reach": (_SINGLE, "Levels farther apart than this do not meet."),
        "alleles": (_LIST, "The levels are all the genotypes of these alleles."),
        "kind": (_choice(AXIS_KINDS), "A clock, or space."),
        "max": (_SINGLE, "The length of a clock."),
        "cell": (_SINGLE, "The length of a clock's cells. By default, the step."),
        "growth": (_SINGLE, "The rate at which a load grows."),
        "entry": (_SINGLE, "The density of the load among those who enter."),
        "size": (_LIST, "The length of a line, or the two sides of a rectangle."),
        "cells": (_LIST, "The number of cells along each side."),
        "raster": (_SINGLE, "The raster that gives space its extent."),
    }
    return _mapping(AXIS_KEYS, meanings) | _one_of(("levels", "alleles", "kind"))


def _parameter() -> Schema:
    meanings = {
        **_OF_A_FILE,
        "value": (_SINGLE, "A number, a date or a constant expression."),
        "about": (_or("null", _SINGLE), "What it means, for reports."),
        "by": (_LIST, "What a table varies by: axes, t, allele or other."),
        "values": (_ANY_TABLE, "The table's values, nested in the order of 'by'; or for space, a raster."),
        "default": (_SINGLE, "The value of the entries that are not given."),
        "interpolate": (_choice(INTERPOLATIONS), "How the table goes between positions on t or a clock."),
        "classes": (_by_name(_SINGLE), "The value of each code in a raster."),
        "scale": (_SINGLE, "A factor on a raster."),
        "column": (_SINGLE, "The column that holds the values."),
    }
    return _mapping(PARAMETER_KEYS, meanings) | _one_of(("value", "by"))


def _compartment() -> Schema:
    meanings = {
        "axes": (_LIST, "The axes by which it is divided."),
        "diffusion": (_SINGLE, "The coefficient of diffusion in space."),
        "within": (_SINGLE, "A condition on place that confines it."),
        "continuous": (_TRUTH, "Whether it holds an amount, and not animals."),
    }
    return _mapping(COMPARTMENT_KEYS, meanings)


def _initial() -> Schema:
    meanings = {"count": (_SINGLE, "How many there are."), "shape": (_SINGLE, "How they are spread.")}
    return _mapping(INITIAL_KEYS, meanings, ["count"])


def _flow() -> Schema:
    of_records = {
        **_OF_A_FILE,
        "where": (_by_name(_LIST), "Takes only the rows with such a value in each of these columns."),
        "columns": (_by_name(_SINGLE), "The file's names for columns, as in {count: n}."),
    }
    records = _or(_SINGLE_TYPES, _mapping(RECORDS_KEYS, of_records, ["file"]))
    meanings = {
        "from": (_LIST, "The compartments that they leave. Without it, they arrive from outside."),
        "to": (_SINGLE, "The compartment that they enter."),
        "infects": (_TRUTH, "Whether these are new infections."),
        "rate": (_SINGLE, "The hazard for each head of 'from'."),
        "amount": (_SINGLE, "Arrivals per unit of time."),
        "at_end_of": (_SINGLE, "Moves those who reach the end of this clock."),
        "at": (_LIST, "An event at this time, or at each of these."),
        "when": (_SINGLE, "An event each time that this condition turns true."),
        "records": (records, "An event for each row of this table."),
        "across": (_SINGLE, "A move to the level 'other' of this group axis."),
        "batch": (_SINGLE, "Whole animals arrive this many at a time."),
        "fraction": (_SINGLE, "The share that is moved."),
        "count": (_SINGLE, "The number that is moved."),
        "shape": (_SINGLE, "How the arrivals are spread."),
        "every": (_SINGLE, "The event repeats at this interval."),
        "until": (_SINGLE, "The time at which the repeats end."),
        "after": (_SINGLE, "The delay from the condition to the event."),
        "once": (_TRUTH, "Whether only the condition's first turning counts."),
    }
    beside = {
        form: {"propertyNames": {"enum": [*IN_ANY_FLOW, form, *keys]}} for form, keys in FLOW_FORMS.items()
    }
    return _mapping(FLOW_KEYS, meanings) | _one_of(FLOW_FORMS) | {"dependencies": beside}


def _fit() -> Schema:
    pair = {"items": _SINGLE, "minItems": 2, "maxItems": 2}
    of_free = {
        "bounds": ({"type": "array", **pair}, "The lowest and the highest value."),
        "prior": (_SINGLE, "An expression for a density. By default it is flat between the bounds."),
    }
    of_observed = {
        "model": (_SINGLE, "What the model expects in this column."),
        "noise": (_choice(get_args(Noise)), "How the observations scatter."),
        "of": (_SINGLE, "The column with the number tested, for binomial noise."),
        "sd": (_SINGLE, "A known standard deviation: a number, or a column."),
        "sd_log": (_SINGLE, "A known standard deviation of the logarithm: a number, or a column."),
        "size": (_SINGLE, "A known size of negative binomial noise: a number, or a column."),
        "cumulative": (_TRUTH, "Whether the column is a running total, whose differences are fitted."),
    }
    free = _or("array", _mapping(FREE_KEYS, of_free, ["bounds"])) | pair
    observed = _mapping(OBSERVED_KEYS, of_observed, ["model", "noise"])
    meanings = {
        "free": (_or("null", _by_name(free)), "The values to estimate, each with its bounds."),
        "derived": (_or("null", _by_name(_SINGLE)), "Expressions of parameters, to report with intervals."),
        "observe": (_or("null", _by_name(observed)), "The observed columns of the table."),
    }
    return _mapping(FIT_KEYS, meanings)
