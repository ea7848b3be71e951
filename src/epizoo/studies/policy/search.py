"""The best of several descents, checked without derivatives; or the conditions that cannot all be kept."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.stats import qmc

from epizoo.aliases import Floats
from epizoo.studies.policy.descent import Descent
from epizoo.studies.policy.programme import Point, Programme

# A run is far cheaper than a descent, so this many points are looked at for each start.
_LOOKS_FOR_A_START = 8
# Starts differ by this share of some range, so that they are not all on the slope of one valley.
_APART = 0.15
# The check moves each value by this share of its range, or across all of it where it has no slope.
_NUDGE, _ACROSS = 0.01, np.linspace(0, 1, 9)
_MOST_CHECKS = 5
# Two descents have found the same optimum if they differ by this many times the least gain that counts.
_SAME = 100


@dataclass(frozen=True)
class Optimum:
    """`ends` has f where each descent ended, or NaN if that breaks a limit. `agreeing` of them are the best.

    Values that are `idle` change nothing, and those that are `flat` change nothing near the optimum.
    """

    point: Point
    converged: bool
    ends: tuple[float, ...] = ()
    agreeing: int = 0
    idle: tuple[int, ...] = ()
    flat: tuple[int, ...] = ()


def survey(programme: Programme, own: Floats, starts: int, seed: int) -> list[Point]:
    """The model's own values, the middle and two corners of the box, and a Latin hypercube."""
    spread = qmc.LatinHypercube(programme.dimension, seed=seed).random(_LOOKS_FOR_A_START * starts)
    even = (np.full(programme.dimension, each) for each in (0.5, 0.0, 1.0))
    return [programme.at(z) for z in (own, *even, *spread)]


def descent_for(programme: Programme, looks: Sequence[Point]) -> Descent:
    usual = np.median([each.sizes for each in looks if not each.failed], axis=0)
    return Descent(programme, np.where(usual > 0, usual, 1.0), np.ones(len(programme.equal), bool))


def chosen_starts(descent: Descent, looks: Sequence[Point], count: int) -> list[Point]:
    """The best of the `looks`, the first of them, and then the next best that lie apart."""
    ranked = sorted(looks, key=descent.rank)
    starts: list[Point] = []
    for apart in (_APART, 0.0):
        for each in (ranked[0], looks[0], *ranked[1:]):
            if not each.failed and all(np.abs(each.z - other.z).max() > apart for other in starts):
                starts.append(each)
    return starts[:count]


def best_from(
    descent: Descent, starts: Sequence[Point], own: Floats, begun: Callable[[int], None]
) -> Optimum:
    """`begun` hears the number of each start."""
    ends = []
    for number, start in enumerate(starts):
        begun(number)
        ends.append(descent.optimum(start))
    best, converged = min(ends, key=lambda end: descent.rank(end[0]))
    if not descent.keeps(best):
        return Optimum(best, False)
    found = checked(descent, best, converged, own)
    best = found.point
    values = tuple(float(each.values[0]) if descent.keeps(each) else np.nan for each, _ in ends)
    same = best.values[0] + _SAME * descent.least_gain(best, descent.prices(best))
    return replace(found, ends=values, agreeing=sum(each <= same for each in values))


def checked(descent: Descent, point: Point, converged: bool, own: Floats) -> Optimum:
    """The second route, by values alone: no single value can be moved with a gain.

    Slopes say nothing of a step, such as that of `floor` or of a trigger that is no longer set off.
    """
    programme = descent.programme
    for _ in range(_MOST_CHECKS):
        level = np.count_nonzero(programme.slopes(point.z), axis=0) == 0
        moved = [list(_moved(programme, point, index, each)) for index, each in enumerate(level)]
        better = descent.first_gain(point, iter(sorted((p for ps in moved for p in ps), key=descent.rank)))
        if better is None:
            break
        point, converged = descent.optimum(better)
    else:
        return Optimum(point, False)
    tolerances = descent.tolerances(point)
    same = np.array([all((np.abs(p.values - point.values) <= tolerances).all() for p in ps) for ps in moved])
    idle = level & same
    # Each is idle by itself. Together they need not be, as the factors of a product that is zero are not.
    restored = programme.at(np.where(idle, own, point.z))
    if (np.abs(restored.values - point.values) <= tolerances).all():
        point = restored
    else:
        idle[:] = False
    return Optimum(point, converged, idle=_indices(idle), flat=_indices(level & ~idle))


def _indices(mask: np.ndarray) -> tuple[int, ...]:
    return tuple(np.flatnonzero(mask).tolist())


def _moved(programme: Programme, point: Point, index: int, far: bool) -> Iterator[Point]:
    here = point.z[index]
    for place in {*np.clip([here - _NUDGE, here + _NUDGE], 0, 1), *(_ACROSS if far else ())} - {here}:
        yield programme.at(np.where(np.arange(len(point.z)) == index, place, point.z))


def conflict(descent: Descent, starts: Sequence[Point], owners: Sequence[int]) -> tuple[list[int], Point]:
    """Conditions that cannot all be kept, though any fewer can; and the point that comes nearest.

    This is the deletion filter (Chinneck and Dravnieks 1991). `owners` has the condition of each limit.
    """

    def nearest(conditions: list[int]) -> tuple[Point, bool]:
        under, found = replace(descent, held=np.isin(owners, conditions)), []
        for start in starts:
            found.append(under.nearest(start))
            if under.keeps(found[-1]):
                return found[-1], True
        return min(found, key=under.rank), False

    needed = sorted(set(owners))
    for condition in list(needed):
        others = [each for each in needed if each != condition]
        if others and not nearest(others)[1]:
            needed = others
    return needed, nearest(needed)[0]
