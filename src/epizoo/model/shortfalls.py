"""What is said of rows that ask for more animals than there are. Both back ends say the same."""

from __future__ import annotations

from collections.abc import Sequence

from epizoo.model.definition import Definition, Records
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
        places.append(f" with {flow.age} from {rows.ages[0, index]:g} to {rows.ages[1, index]:g}")
    return (
        f"{rows.file}, row {rows.numbers[index]}, asks for {rows.counts[index]:.6g} of "
        f"{', '.join(flow.sources)}{''.join(places)}, where there are {present:.6g}"
    )
