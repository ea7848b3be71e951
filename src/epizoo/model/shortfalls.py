"""What is said of rows that ask for more animals than there are. Both back ends say the same."""

from __future__ import annotations

import math
from collections.abc import Sequence

from epizoo.model.definition import DAYS_IN, Definition, Records, Timing
from epizoo.model.expressions import partner

# A warning names this many rows.
ROWS_NAMED = 3


def short_rows_warning(
    model: Definition, flow: Records, count: int, examples: Sequence[tuple[int, float]]
) -> str:
    """For `count` such rows. Each example is an index into the flow's rows, and the number present."""
    named = [_short_row(model, flow, *each) for each in examples[:ROWS_NAMED]]
    more = [f"and {count - len(named):,} more"] if count > len(named) else []
    subject = (
        f"{count:,} rows of flow '{flow.name}' ask" if count > 1 else f"1 row of flow '{flow.name}' asks"
    )
    return f"{subject} for more than there are, so all were moved: {'; '.join([*named, *more])}"


def _short_row(model: Definition, flow: Records, index: int, present: float) -> str:
    rows, ways = flow.rows, (partner(flow.across or ""), *flow.gains)
    levels = {axis: rows.levels[axis][index] for axis in flow.by if axis not in ways}
    places = [f" in {axis} '{model.levels(axis)[level]}'" for axis, level in levels.items() if level >= 0]
    if rows.ages is not None:
        low, high = (_length(each, model.time) for each in rows.ages[:, index].tolist())
        places.append(f" with {flow.age} from {low or 0}" + (f" to {high}" if high else " up"))
    return (
        f"{rows.file}, row {rows.numbers[index]}, asks for {rows.counts[index]:.6g} of "
        f"{', '.join(flow.sources)}{''.join(places)}, where there are {present:.6g}"
    )


def _length(value: float, time: Timing) -> str | None:
    """In the longest unit of which it is a whole number, as a file would have it. None for an open end."""
    if not 0 < value < math.inf:
        return None
    counts = {unit: round(value / time.length_of(unit), 6) for unit in DAYS_IN}
    unit = next((unit for unit, count in counts.items() if count and count % 1 == 0), time.unit)
    return f"{counts[unit]:g} {unit}{'s' * (counts[unit] != 1)}"
