"""Headers in two rows: groups above the names of the columns, or units below them."""

from __future__ import annotations

import re
from collections.abc import Mapping
from itertools import zip_longest
from typing import NamedTuple

from epizoo.errors import InputError
from epizoo.files.cells import Cell, as_text, is_missing, quoted
from epizoo.files.classes import is_class
from epizoo.files.dates import first_of_two_years, is_date, is_year, parse_period
from epizoo.files.levels import Axes
from epizoo.files.numbers import is_number
from epizoo.files.sheets import Row
from epizoo.files.units import is_bracketed_unit, stated_days
from epizoo.files.vocabulary import SYNONYMS, word_key

_PREFIXES = {"month": "M", "quarter": "Q", "week": "W"}
# Our name for the upper row, if it holds neither periods nor levels.
GROUP = "group"


class Header(NamedTuple):
    """`groups` has the upper and lower name of each column in a group whose names come again in another.

    `headings` has, by position, all that is written above a column, where that is more than its name.
    """

    row: Row
    groups: Mapping[str, tuple[str, str]] = {}
    headings: Mapping[int, str] = {}


def joined(upper: Row, lower: Row) -> Header:
    """A column goes by its lower name, and by both if others have that too."""
    pairs = [(group, as_text(below)) for group, below in _pairs(upper, lower)]
    lowers = [below for _, below in pairs]
    both = [f"{group} {below}".strip() for group, below in pairs]
    names = [
        full if not below or lowers.count(below) > 1 else below
        for full, below in zip(both, lowers, strict=True)
    ]
    alike = {group for group, below in pairs if group and below and lowers.count(below) > 1}
    groups = {name: pair for name, pair in zip(names, pairs, strict=True) if pair[0] in alike and pair[1]}
    return Header(Row(lower.number, list(names)), groups, dict(enumerate(both)))


def part_units(upper: Row, lower: Row) -> tuple[Row, Row]:
    """The lower row without the units that stand alone under a name, and a row of those."""
    pairs = [(group, as_text(below)) for group, below in _pairs(upper, lower)]
    groups = [group for group, _ in pairs]
    units: list[Cell] = [
        below if is_bracketed_unit(below) and groups.count(group) == 1 and group else ""
        for group, below in pairs
    ]
    names = ["" if unit else cell for cell, unit in zip(lower.cells, units, strict=False)]
    return lower._replace(cells=names), lower._replace(cells=units)


def with_units(header: Header, units: Row) -> Header:
    """A unit joins its column's heading; and its name too, if that is a class or stands twice."""
    names, headings = list(header.row.cells), dict(header.headings)
    for position in sorted(units.used & header.row.used):
        name, unit = as_text(names[position]), as_text(units.cells[position]).strip("()[]")
        if unit in ("", "-"):
            continue
        headings[position] = f"{headings.get(position, name)} ({unit})"
        if stated_days(f"({unit})") and is_class(f"{name} {unit}") and not is_date(name):
            names[position] = headings[position] = f"{name} {unit}"
        elif header.row.cells.count(name) > 1:
            names[position] = headings[position]
    return header._replace(row=header.row._replace(cells=names), headings=headings)


def grouping(groups: Mapping[str, tuple[str, str]], axes: Axes) -> tuple[str, dict[str, tuple[str, str]]]:
    """Our name for what the groups are; and for each of their columns, its value of that and its own name."""
    uppers = {upper for upper, _ in groups.values()}
    if all(map(_is_period, uppers)):
        return "year" if all(is_year(each) or first_of_two_years(each) for each in uppers) else "date", dict(
            groups
        )
    swapped = {name: (lower, upper) for name, (upper, lower) in groups.items()}
    readings = []
    for pairs in (groups, swapped):
        for key, axis in axes.items():
            known = axis.among(value for value, _ in pairs.values())
            readings.append((key, {name: pair for name, pair in pairs.items() if pair[0] in known}))
    best = max(readings, key=lambda reading: len(reading[1]), default=None)
    return best if best and best[1] else (GROUP, dict(groups))


def under_periods(upper: Row, lower: Row, name: str) -> Header | None:
    """The header, if years stand above their quarters, months or weeks, or periods above repeated names."""
    pairs = _named_numbers([(group, as_text(below)) for group, below in _pairs(upper, lower)], lower, name)
    under = [(group, below) for group, below in pairs if below and _is_period(group)]
    if any(is_number(below) or is_missing(below) for _, below in under) or any(map(is_date, lower.filled)):
        return None
    # With one column to each period, the second row is more likely data, such as `<5` or `nil`.
    labelled_twice = any(below and group and not _is_period(group) for group, below in pairs)
    if len(dict(under)) == len(under) and (labelled_twice or not all(_is_word(below) for _, below in under)):
        return None
    parts = [(group, below) for group, below in under if is_year(group) and _is_part(below)]
    by_parts = len(parts) > 1 and parts[0] == under[0]
    if not by_parts and len({below for _, below in under}) == len(set(under)):
        return None
    # A period that is centred over its columns, and not merged, would be taken to begin too late.
    before = [below for group, below in pairs if below and not group]
    repeating = {below for _, below in under}
    strays = [below for below in before if below in repeating or (by_parts and _is_part(below))]
    for below in strays + [below for group, below in under if under.count((group, below)) > 1]:
        raise _misplaced(upper, name, f"it is not clear to which period {quoted(below)} belongs")
    for year in dict(parts):
        periods = [parse_period(f"{year} {below}", "dmy") or () for group, below in parts if group == year]
        if periods not in (sorted(periods), sorted(periods, reverse=True)):
            raise _misplaced(upper, name, f"the columns under {year} run over New Year")
    lowers = [below for _, below in pairs]
    names: list[Cell] = [
        f"{group} {below}".strip() if (group, below) in under or lowers.count(below) > 1 else below or group
        for group, below in pairs
    ]
    return Header(Row(lower.number, names), {} if by_parts else {" ".join(pair): pair for pair in under})


def _pairs(upper: Row, lower: Row) -> list[tuple[str, Cell]]:
    """Each column's group and lower name. A group reaches over the blanks to its right that have a name."""
    pairs, group = [], ""
    for above, below in zip_longest(upper.cells, lower.cells, fillvalue=""):
        group = as_text(above) or group
        pairs.append((group if above != "" or below != "" else "", below))
    return pairs


def _is_period(text: str) -> bool:
    return is_year(text) or (not is_number(text) and (is_date(text) or bool(first_of_two_years(text))))


def _is_word(text: str) -> bool:
    return text[0].isalpha() and word_key(text) != "nil"


def _is_part(text: str) -> bool:
    """Of a year, as Q1, Jan and W53 are."""
    return _is_word(text) and is_date(f"2020 {text}")


def _named_numbers(pairs: list[tuple[str, str]], lower: Row, name: str) -> list[tuple[str, str]]:
    """1, 2, 3 under each year as M1, M2, M3, if the row begins with `month`; and likewise for the others."""
    under = [(group, below) for group, below in pairs if below and is_year(group)]
    if len(dict(under)) == len(under) or not all(re.fullmatch(r"\d\d?", below) for _, below in under):
        return pairs
    labels = {word_key(below) for group, below in pairs if below and not is_year(group)}
    if not labels:
        raise InputError(
            f"{name}, row {lower.number}: the numbers under the years may be months, quarters or weeks; "
            "write them as Jan, Q1 or W1"
        )
    prefix = next((each for part, each in _PREFIXES.items() if labels & {part, *SYNONYMS[part]}), "")
    return [(group, prefix * ((group, below) in under) + below) for group, below in pairs]


def _misplaced(upper: Row, name: str, cause: str) -> InputError:
    return InputError(f"{name}, row {upper.number}: {cause}; put each period above the first of its columns")
