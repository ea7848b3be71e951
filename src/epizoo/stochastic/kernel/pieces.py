"""A formula on a grid of its arguments; and the pieces of a coordinate on which its bounds are tight."""

from __future__ import annotations

import numpy as np

from epizoo.stochastic.kernel.memory import compiled, evaluate
from epizoo.stochastic.structs import Plan, Run, Sweep


@compiled
def _first_point(run: Run, sweep: Sweep) -> None:
    for argument in range(sweep.arguments):
        _set(run, sweep, argument, 0)


@compiled
def _set(run: Run, sweep: Sweep, argument: int, index: int) -> None:
    item = sweep.value_starts[argument] + index
    run.index[argument], run.position[argument], run.reach[argument] = (
        index,
        sweep.positions[item],
        sweep.reaches[item],
    )


@compiled
def _next_point(run: Run, sweep: Sweep) -> bool:
    """With the last argument running fastest. False after the last point."""
    for argument in range(sweep.arguments - 1, -1, -1):
        index = run.index[argument] + 1
        _set(run, sweep, argument, index if index < sweep.extents[argument] else 0)
        if index < sweep.extents[argument]:
            return True
    return False


@compiled
def tabulate(plan: Plan, run: Run, sweep: Sweep) -> int:
    _first_point(run, sweep)
    points = 0
    while True:
        sweep.high[points] = evaluate(plan, run, sweep.formula)
        sweep.low[points] = run.lower
        points += 1
        if not _next_point(run, sweep):
            return points


@compiled
def cut(plan: Plan, run: Run, sweep: Sweep) -> int:
    """Makes each piece as long as it can be, by bisection, so that one ends at each jump.

    Gives the number of pieces, or 0 if it would pass `most_pieces`.
    """
    begin, shortest = sweep.begin, 4 * sweep.margin
    for piece in range(sweep.most_pieces):
        tight, loose = begin + shortest, sweep.end
        if tight >= loose or _is_tight(plan, run, sweep, begin + sweep.margin, loose - sweep.margin):
            sweep.high[piece] = sweep.end
            return piece + 1
        while loose - tight > sweep.margin / 4:
            middle = (tight + loose) / 2
            if _is_tight(plan, run, sweep, begin + sweep.margin, middle):
                tight = middle
            else:
                loose = middle
        # Where no piece is tight, they grow until that stretch is passed.
        shortest = 2 * shortest if tight == begin + shortest else 4 * sweep.margin
        sweep.high[piece] = begin = tight
    return 0


@compiled
def _is_tight(plan: Plan, run: Run, sweep: Sweep, begin: float, end: float) -> bool:
    item = sweep.value_starts[sweep.along]
    sweep.positions[item], sweep.reaches[item] = begin, end
    _first_point(run, sweep)
    while True:
        high = evaluate(plan, run, sweep.formula)
        size = max(abs(run.lower), abs(high))
        is_close = high == run.lower or (size < np.inf and high - run.lower <= sweep.looseness * size)
        if not (is_close or np.isnan(high) or size * (end - begin) < sweep.negligible):
            return False
        if not _next_point(run, sweep):
            return True
