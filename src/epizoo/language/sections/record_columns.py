"""The columns of a flow's records: when, where, how many and how old."""

from __future__ import annotations

import math

import numpy as np

from epizoo.aliases import Floats
from epizoo.files.cells import Cell, as_text, is_missing, quoted
from epizoo.files.classes import is_class
from epizoo.files.columns import Indices
from epizoo.files.dates import kind_of
from epizoo.files.faults import Faults
from epizoo.files.numbers import is_number
from epizoo.files.periods import period_column, read_periods
from epizoo.files.quantities import classes, durations, warn_of_scale
from epizoo.files.tables import Table
from epizoo.files.vocabulary import COUNTS, tokens, words
from epizoo.language.binding.names import Scope
from epizoo.language.sections.named_files import (
    DESTINATION,
    SOURCE,
    TIME_COLUMNS,
    is_plain_time,
    matched_levels,
    note_levels,
)
from epizoo.model.calendar import to_time
from epizoo.model.definition import MANY_LEVELS, ClockAxis, Flow, GroupAxis, Records, Rows
from epizoo.model.expressions import declared, partner
from epizoo.spelling import spelt

_LIKE_A_COUNT = COUNTS | words(
    "heads, qty, quantity, size, amount, total, cattle, sheep, pigs, tiere, animaux"
)
_LIKE_A_DESTINATION = words("other, destination, dest, dst, to, target, buyer, receiver, ziel, destino, vers")
_LIKE_A_SOURCE = words("source, src, from, origin, seller, sender, herkunft, origen, origine")


class RecordColumns:
    """Reads one flow's rows, and raises the faults of all of them together."""

    def __init__(self, table: Table, flow: Flow, scope: Scope) -> None:
        self.table, self.flow, self.scope = table, flow, scope
        self.faults = Faults(table)
        self._roles: dict[str, str] = {}
        axes = [scope.axes[name] for name in flow.counted_by(scope.compartments)]
        self.groups = [axis for axis in axes if isinstance(axis, GroupAxis)]
        self.clocks = [axis for axis in axes if isinstance(axis, ClockAxis) and axis.kind != "load"]
        # The axis of which `source` and `destination` speak.
        self.herds = (
            flow.across or max(self.groups, key=lambda axis: len(axis.levels)).name if self.groups else None
        )

    def read(self, file: str) -> Records:
        times, levels, counts = self._times(), self._levels(), self._counts()
        age, ages = self._ages()
        account = self.table.closed()
        self.faults.refuse()
        self._warn_of_unused()
        order = np.argsort(times, kind="stable")
        rows = Rows(
            file,
            self.table.row_numbers[order],
            times[order],
            counts[order],
            {axis: each[order] for axis, each in levels.items()},
            None if ages is None else ages[:, order],
            account,
        )
        return Records(**vars(self.flow), by=tuple(levels), age=age, rows=rows)

    def _time_column(self) -> str:
        """Beside a date, `time` is likely that of the day."""
        table, timing = self.table, self.scope.time
        present = list(filter(table.has, TIME_COLUMNS))
        given = [name for name in present if name in table.options.columns]
        dated = list(filter(table.holds_dates, present)) if timing.origin or timing.unit == "year" else []
        if column := next(iter(given or dated or present), None) or period_column(table):
            return column
        name = "date" if timing.origin else "time"
        table.require(name, suits=self._may_be_time)
        return name

    def _may_be_time(self, column: str) -> bool:
        return self.table.holds_dates(column) or bool({"day", "week", "time"} & set(tokens(column)))

    def _times(self) -> Floats:
        table, timing, name = self.table, self.scope.time, self._time_column()
        is_mistyped = name == "date" and timing.origin and not table.holds_numbers(name)
        times = np.zeros(len(table))
        if name in TIME_COLUMNS and table.holds_numbers(name):
            self.faults.numbers(name)
        with self.faults.attempt(name):
            if is_plain_time(table, name, timing) and not is_mistyped:
                self.faults.numbers(name)
                times = durations(table, name, f"the time, in {timing.unit}s", timing.unit)
            else:
                times = self._dates(name)
        self.faults.add(name, np.isnan(times), "no time")
        return times

    def _dates(self, name: str) -> Floats:
        table, codes = self.table, np.arange(len(self.table))
        if name in TIME_COLUMNS:
            self.faults.screen_dates(name)
            column = table.column(name)
            table, codes = table.only(column.firsts), column.codes
        periods = read_periods(table, name)
        if (kind := kind_of(set(periods))) != "a day":
            table.account.period = f"{kind}, and happens at its beginning"
        times = [to_time(self.scope.time, period[0]) if period else math.nan for period in periods]
        return np.array(times)[codes]

    def _levels(self) -> dict[str, Indices]:
        flow, table, levels = self.flow, self.table, {}
        for axis in self.groups:
            is_needed = not flow.sources or axis.name in (flow.across, *flow.gains)
            if name := table.best_for(axis.name, self._names_for(axis.name)):
                levels[axis.name] = self._level(name, axis.name, is_needed)
            elif is_needed and len(axis.levels) == 1:
                levels[axis.name] = np.zeros(len(table), np.int64)
            elif is_needed:
                self._require(axis.name, axis.name, _LIKE_A_SOURCE if flow.sources else _LIKE_A_DESTINATION)
            elif axis.column or len(axis.levels) >= MANY_LEVELS:
                likely = self._holding_levels(axis.name, _LIKE_A_SOURCE)
                table.account.warn(
                    f"no column names the {axis.name}, so each record of '{flow.name}' draws from all of "
                    f"them. If one does, give {spelt('columns', {axis.name: likely or 'NAME'})}"
                )
        if flow.across:
            if not (name := table.best_for(flow.across, ["other", DESTINATION])):
                self._require("other", flow.across, _LIKE_A_DESTINATION)
            levels[partner(flow.across)] = self._level(str(name), partner(flow.across), True)
            if (stay := levels[flow.across] == levels[partner(flow.across)]).any():
                effect = "so they stay in it" if flow.target else "so nothing is moved or counted"
                table.account.warn(
                    f"'{flow.name}' leads from a {flow.across} to itself in {table.listed(stay)}, {effect}"
                )
        return levels

    def _names_for(self, axis: str) -> list[str]:
        """Unless they move across the axis, `source` and `destination` may be about something else."""
        flow, table = self.flow, self.table
        if axis == flow.across:
            return [SOURCE, axis]
        end = SOURCE if flow.sources and axis not in flow.gains else DESTINATION
        column = table.find(end) if axis == self.herds else None
        return [axis, end] if column and table.share_of_levels(axis, column) else [axis]

    def _require(self, name: str, axis: str, like: frozenset[str]) -> None:
        likely = self._holding_levels(axis, like)
        advice = f"give {spelt('columns', {name: likely or 'NAME'})}"
        what = "destination of a move" if name == "other" else axis
        columns = ", ".join(self.table.columns)
        raise self.table.error(None, None, f"no column '{name}' for the {what} among {columns}; {advice}")

    def _holding_levels(self, axis: str, like: frozenset[str]) -> str | None:
        """The unused column that most likely holds levels of the axis. One with a name `like` these wins."""
        table = self.table
        unused = [column for column in table.account.unused if not self._is_like(column, _LIKE_A_COUNT)]
        fitting = [column for column in unused if table.share_of_levels(axis, column) > 0.5]
        return max(fitting, key=lambda column: self._is_like(column, like), default=None)

    @staticmethod
    def _is_like(column: str, like: frozenset[str]) -> bool:
        return bool(like.intersection(tokens(column)))

    def _level(self, name: str, of: str, is_needed: bool) -> Indices:
        table, axis = self.table, self.scope.axes[declared(of)]
        assert isinstance(axis, GroupAxis)
        column = table.column(name)
        texts = list(map(as_text, column.distinct))
        known = matched_levels(texts, axis.name, self.scope)
        found = np.array([known.get(text, -1) for text in texts], np.int64)[column.codes]
        if len(known) < len(texts):
            blank = (found < 0) & column.where(is_missing)
            self.faults.add(name, (found < 0) & ~blank, f"an unknown {axis.name}")
            if is_needed:
                self.faults.add(name, blank, f"no {axis.name}")
            elif blank.any():
                note = f"for want of a level, {table.listed(blank)} may draw from any {axis.name}"
                (table.account.warn if axis.column else table.account.notes.append)(note)
        self._claim(name, f"the {axis.name}" + " to which they move" * (of != axis.name))
        note_levels(table, name, {text: axis.levels[index] for text, index in known.items()}, of, self.scope)
        return found

    def _claim(self, name: str, role: str) -> None:
        if (earlier := self._roles.setdefault(str(self.table.find(name)), role)) != role:
            raise self.table.error(None, name, f"it cannot be both {earlier} and {role}; check 'columns'")
        self.table.take(name, role)

    def _counts(self) -> Floats:
        table = self.table
        if not table.has("count"):
            table.account.notes.append("each is one animal")
            return np.ones(len(table))
        self._claim("count", "the count")
        self.faults.screen("count", lambda cell: "%" not in str(cell), "a share and not a count")
        counts = self.faults.numbers("count")
        self.faults.add("count", np.isnan(counts), "no count")
        self.faults.add("count", counts < 0, "a negative count")
        if (broken := counts % 1 > 0).any():
            first = int(np.argmax(broken))
            table.account.warn(
                f"'{table.find('count')}' is no whole number in {table.listed(broken)}: "
                f"{quoted(table.cells('count')[first])} is taken as {counts[first]:g} animals. "
                "With whole animals, such a count is rounded up or down at random"
            )
        warn_of_scale(table, "count", counts=True)
        return counts

    def _ages(self) -> tuple[str | None, Floats | None]:
        """The first clock that has a column, by its own name or as `age`."""
        for clock in self.clocks:
            for name in dict.fromkeys([clock.name, *["age"] * (clock.kind == "age")]):
                ages = self._band(name, clock) if self.flow.sources else self._age(name, clock)
                if ages is not None:
                    return clock.name, ages
        return None, None

    def _durations(self, name: str, role: str, blank: float) -> Floats:
        table = self.table
        if not table.has(name):
            return np.full(len(table), blank)
        self.faults.numbers(name)
        values = durations(table, name, role, self.scope.time.unit, by_name=table.find(name) != name)
        return np.where(np.isnan(values), blank, values)

    def _check_on(self, clock: ClockAxis, name: str, ages: Floats) -> None:
        outside = (ages < 0) | (ages > clock.max * (1 + 1e-9))
        self.faults.add(
            name, outside, f"outside the model's {clock.name} of 0 to {clock.max:g} {self.scope.time.unit}s"
        )

    def _age(self, name: str, clock: ClockAxis) -> Floats | None:
        if not self.table.has(name):
            return None
        ages = self._durations(name, f"the {clock.name} on arrival", 0.0)
        self._check_on(clock, name, ages)
        return np.array([np.minimum(ages, clock.max)] * 2)

    def _band(self, name: str, clock: ClockAxis) -> Floats | None:
        table, first, last = self.table, f"{name}_from", f"{name}_to"
        if table.has(first) or table.has(last):
            low = self._durations(first, f"where the band of {clock.name} to draw from begins", 0.0)
            high = self._durations(last, f"where the band of {clock.name} to draw from ends", math.inf)
        elif table.has(name) and any(map(_is_range, table.column(name).distinct)):
            first = last = name
            self.faults.screen(
                name, lambda cell: is_class(as_text(cell)), "not a class such as <1, 2-3 or 5+"
            )
            ends = (np.full(len(table), np.nan),) * 2
            with self.faults.attempt(name):
                role = f"the band of {clock.name} to draw from"
                ends = classes(table, name, role, self.scope.time.unit, by_name=True)
            low, high = np.nan_to_num(ends[0]), np.where(np.isnan(ends[1]), math.inf, ends[1])
        else:
            return None
        self._check_on(clock, first, low)
        self.faults.add(last, high <= low, "a band that does not end after it begins")
        return np.array([low, high])

    def _warn_of_unused(self) -> None:
        table, flow = self.table, self.flow
        for column in table.account.unused:
            advice = None
            if (
                self._is_like(column, _LIKE_A_COUNT)
                and not table.has("count")
                and table.holds_numbers(column)
            ):
                advice = (
                    f"Each row is one animal. If it holds counts, give {spelt('columns', {'count': column})}"
                )
            elif flow.sources and self.herds and not flow.across and self._is_destination(column, self.herds):
                advice = (
                    f"If it holds the {self.herds} to which they move, give the flow 'across: {self.herds}'"
                )
                if column not in (table.find("other"), table.find(DESTINATION)):
                    advice += f", and {spelt('columns', {'other': column})}"
            elif "age" in tokens(column) and any(clock.kind == "age" for clock in self.clocks):
                advice = (
                    "Animals are drawn from a band, which needs the columns 'age_from' and 'age_to'"
                    if flow.sources
                    else f"If it holds the age on arrival, give {spelt('columns', {'age': column})}"
                )
            if advice:
                table.account.warn(f"the column '{column}' is not used by '{flow.name}'. {advice}")

    def _is_destination(self, column: str, axis: str) -> bool:
        return self._is_like(column, _LIKE_A_DESTINATION) and self.table.share_of_levels(axis, column) > 0.5


def _is_range(cell: Cell) -> bool:
    return is_class(as_text(cell)) and not is_number(cell)
