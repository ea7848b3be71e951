"""The animals of one run, as the records that a keeper would have and that `identify` reads."""

from __future__ import annotations

import datetime
import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from epizoo.aliases import Floats
from epizoo.errors import InputError
from epizoo.files.vocabulary import SYNONYMS, word_key
from epizoo.model.calendar import to_dates
from epizoo.model.definition import ClockEnd, Definition, GroupAxis, Timing, Transition
from epizoo.model.infection import infection_of
from epizoo.spelling import spelt

if TYPE_CHECKING:
    from epizoo.stochastic import Lives

_FIRST_DAY = datetime.date(2000, 1, 1)
_READ_BY_IDENTIFY = (
    "id",
    "genotype",
    "birth",
    "entry",
    "exit",
    "reason",
    "test",
    "entry_age",
    "exit_age",
    "dam",
    "live_test",
)
_TAKEN = {"compartment", *(key for name in _READ_BY_IDENTIFY for key in (word_key(name), *SYNONYMS[name]))}


@dataclass(frozen=True)
class FlockRecords:
    """`columns` are texts, with None for a blank. `options` are those with which `identify` reads them."""

    columns: dict[str, list[str | None]]
    options: dict[str, str | int]

    def __len__(self) -> int:
        return len(self.columns["id"])


def check_has_ages(model: Definition) -> None:
    if not _with_age(model):
        raise InputError(
            f"{model.name}: {spelt('records', True)} needs dates of birth, and no compartment has an age\n"
            "  help: declare an axis such as 'age: {kind: age, max: 12}', and give it to the compartments"
        )


def records_of(model: Definition, lives: Lives) -> FlockRecords:
    timing, count = model.time, len(lives.born)
    # Those who are there at the start are the flock itself, and were not bought in.
    bought = (lives.entered > lives.born) & (lives.entered > timing.start)
    levels = {
        column: lives.levels[axis] for axis, column in _level_columns(model, list(lives.levels)).items()
    }
    columns = {
        "id": [f"A{number:0{len(str(count))}}" for number in range(1, count + 1)],
        "birth": _days(timing, lives.born),
        "entry": _days(timing, np.where(bought, lives.entered, np.nan)),
        "exit": _days(timing, lives.left),
        "reason": lives.flow,
        "compartment": lives.compartment,
        **levels,
    }
    start, stop = _days(timing, np.array([timing.start, timing.stop]))
    case = _case(model)
    options: dict[str, str | int] = {"case": case} if case else {"level": 1}
    return FlockRecords(
        {name: [text or None for text in texts] for name, texts in columns.items()},
        options | {"start": start, "stop": stop},
    )


def _with_age(model: Definition) -> set[str]:
    age = next((clock.name for clock in model.clocks if clock.kind == "age"), None)
    return {name for name, each in model.compartments.items() if age in each.axes}


def _days(timing: Timing, times: Floats) -> list[str]:
    """ISO dates, and nothing for NaN."""
    if timing.origin is None:
        # A start such as 2010.5 keeps its time of year, and so its seasons.
        first = math.floor(timing.start) if timing.unit == "year" else timing.start
        timing, times = replace(timing, origin=_FIRST_DAY), times - first
    dates = to_dates(timing, np.nan_to_num(times))
    assert dates is not None
    return np.where(np.isnan(times), "", np.datetime_as_string(dates, "D")).tolist()


def _level_columns(model: Definition, axes: list[str]) -> dict[str, str]:
    """The first axis of alleles is the `genotype`. No other may pass for a column that `identify` reads."""
    loci = [name for name in axes if isinstance(each := model.axes[name], GroupAxis) and each.alleles]
    columns = dict.fromkeys(loci[:1], "genotype")
    for axis in (axis for axis in axes if axis not in columns):
        name = axis
        while word_key(name) in _TAKEN or (name != axis and name in axes):
            name += "_level"
        columns[axis] = name
    return columns


def _case(model: Definition) -> str | None:
    """The ways out that only the diseased take: ends of incubations; or else rates; or else events."""
    aged, diseased = _with_age(model), set(infection_of(model, by_value=False).diseased)
    exits = [
        flow
        for flow in model.flows.values()
        if aged & set(flow.sources) and (flow.target not in aged if flow.target else model.heads_change(flow))
    ]
    ages = {clock.name for clock in model.clocks if clock.kind == "age"}
    own = [flow for flow in exits if set(flow.sources) <= diseased and getattr(flow, "axis", "") not in ages]
    if not own:
        return None
    of_a_kind = ([flow for flow in own if isinstance(flow, kind)] for kind in (ClockEnd, Transition))
    case, *more = (flow.name for flow in next(filter(None, of_a_kind), own))
    # A semicolon has `identify` take the words as they stand, and not ask about other reasons that hold one.
    is_ambiguous = any(flow.name != case and word_key(case) in word_key(flow.name) for flow in exits)
    return f"{case};{';'.join(more)}" if more or is_ambiguous else case
