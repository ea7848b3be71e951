"""A column's numbers in the light of its unit: converted if it is a time, and otherwise warned of."""

from __future__ import annotations

from epizoo.aliases import Floats
from epizoo.files.classes import read_classes
from epizoo.files.tables import Table
from epizoo.files.units import has_scale, stated_days, stated_units
from epizoo.files.vocabulary import UNIT_DAYS, days_in, tokens, unit_in


def durations(table: Table, name: str, role: str, unit: str, *, by_name: bool = False) -> Floats:
    """The column in the model's `unit`. With `by_name`, any word of its name may give its own unit."""
    return table.numbers(name) * (_take(table, name, role, unit, by_name) / UNIT_DAYS[unit])


def classes(table: Table, name: str, role: str, unit: str, *, by_name: bool = False) -> tuple[Floats, Floats]:
    """Likewise the two ends of classes such as `0-3`."""
    own = _take(table, name, role, unit, by_name)
    with table.reading(name):
        low, high = (each * own / UNIT_DAYS[unit] for each in read_classes(table.cells(name), own))
    return low, high


def own_days(table: Table, name: str, unit: str, *, by_name: bool) -> float:
    """The days in the column's unit of time, which is `unit` if it states none."""
    heading = table.heading(name)
    days = stated_days(heading) or (unit_in(str(table.find(name))) if by_name else None)
    if not days and stated_units(heading):
        table.account.warn(
            f"'{heading}' names no known unit, and is read in {unit}s. Days, weeks, months and years are "
            "known"
        )
    return days or UNIT_DAYS[unit]


def warn_of_scale(table: Table, name: str, *, counts: bool = False) -> None:
    heading = table.heading(name)
    if has_scale(heading) and not any("%" in str(cell) for cell in table.column(name).distinct):
        advice = "For 0.12, write 12% in the cell" if "%" in heading else "Write the numbers in full"
        advice = "Give the numbers that were counted" if counts else advice
        table.account.warn(f"'{heading}' is read as it stands: 12 is 12. {advice}")


def warn_of_other_time(table: Table, name: str, unit: str) -> None:
    """A value may be a rate or a duration, so that its unit alone does not say how to convert it."""
    heading = table.heading(name)
    named = {days_in(word) for each in stated_units(heading) for word in tokens(each) if word != "m"}
    if named - {None, UNIT_DAYS[unit]}:
        table.account.warn(
            f"'{heading}' is read as it stands, though the model's time is in {unit}s. "
            "Convert it in the file, or where the model uses it"
        )


def warn_of_length(table: Table, name: str) -> None:
    if stated_units(heading := table.heading(name)):
        table.account.warn(f"'{heading}' is read as it stands, in the unit of length that the model uses")


def _take(table: Table, name: str, role: str, unit: str, by_name: bool) -> float:
    own = own_days(table, name, unit, by_name=by_name)
    source = next(each for each, days in UNIT_DAYS.items() if days == own)
    table.take(name, role + f", converted from {source}s to {unit}s" * (source != unit))
    return own
