"""Profile-likelihood intervals, and a verdict on what the data determine.

An interval ends where the signed root of the likelihood-ratio statistic is 1.96 (Venzon and Moolgavkar 1988).
A parameter whose profile never gets there is practically non-identifiable (Raue and others 2009).
The other parameters are let far past their bounds, so that a limit is never one that only a bound has set.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from epizoo.aliases import Floats
from epizoo.inference.maximise import Peak, climb
from epizoo.inference.problem import Problem

Verdict = Literal["determined", "weak", "undetermined"]

Z_95 = 1.959963984540054
# A convention: an interval whose ends differ by more than this factor gives little but an order of magnitude.
_WEAK_FACTOR = 4
# A parameter compensates for another if it moves by more than this many of its conditional standard errors.
_COMPENSATING_SHIFT = 3
# Points further down than this, at a signed root of 4, would only squeeze the plot of a profile.
_LARGEST_DROP_SHOWN = 8

# The rest steer the search, and were found by trial. Distances and slopes are on the scale of the search.

# How often profiling may begin again from a higher maximum that it has met.
_RESTARTS = 2
# A slope of the log-likelihood that shows a bound to matter.
_ACTIVE_SLOPE = 0.1
# The longest first step: from the Wald interval, and from the slope at a bound.
_FIRST_STEP, _FIRST_STEP_FROM_BOUND = 1.0, 2.0
# Later steps multiply the distance by at most the first, and move no coordinate by more than the second.
_LARGEST_FACTOR, _LONGEST_STEP = 3.0, 3.0
# Regula falsi may creep up from one side, so one step in this many bisects.
_BISECT_EVERY = 3
# A distance or a signed root below this is zero.
_NEGLIGIBLE = 1e-9
# Added to the diagonal of a singular information matrix, relative and absolute: for the first step, and for
# the tangent. They change where a search starts, and not its goal.
_WALD_RIDGE = 1e-8
_TANGENT_RELATIVE_RIDGE, _TANGENT_RIDGE = 1e-6, 1e-2


class _Effort(NamedTuple):
    points: int  # on one side of a profile
    root_tolerance: float  # of the signed root at an end
    bracket_tolerance: float  # of an end's distance, as a share of it
    climb_tolerance: float  # of the log-likelihood at each point
    restart_gain: float  # in the log-likelihood, that shows a higher maximum and not the search's own error


_FULL = _Effort(30, root_tolerance=2e-4, bracket_tolerance=1e-6, climb_tolerance=1e-7, restart_gain=0.01)
_SPARING = _Effort(14, root_tolerance=0.08, bracket_tolerance=0.15, climb_tolerance=1e-2, restart_gain=0.5)


def _effort(problem: Problem) -> _Effort:
    return _SPARING if problem.costly else _FULL


@dataclass(frozen=True)
class Estimate:
    """An end of the 95% interval is None where the data leave it open.

    `profile` holds values of the parameter, each with the log-likelihood's drop from its maximum. If it was
    not `followed`, an end is open because the search or the model failed on the way there.
    """

    estimate: float
    low: float | None
    high: float | None
    verdict: Verdict
    confounded_with: tuple[str, ...] = ()
    profile: tuple[tuple[float, float], ...] = field(default=(), repr=False)
    followed: bool = True

    @classmethod
    def between(cls, estimate: float, low: float | None, high: float | None) -> Estimate:
        if low is None or high is None:
            return cls(estimate, low, high, "undetermined")
        near, far = sorted([abs(low), abs(high)])
        return cls(
            estimate, low, high, "weak" if low < 0 < high or far > _WEAK_FACTOR * near else "determined"
        )


@dataclass(frozen=True)
class _Side:
    """The `limit` on one side, as a coordinate, and the maxima met on the way out."""

    limit: float | None
    peaks: list[Peak]
    followed: bool = True


def profile_all(
    problem: Problem, peak: Peak, indices: Sequence[int], progress: Callable[[float], None]
) -> tuple[Peak, dict[str, Estimate]]:
    """An estimate for each of the unknowns `indices`; and the peak, which profiling may have improved."""
    box = problem.box
    for attempt in range(_RESTARTS + 1):
        sides: dict[int, list[_Side]] = {}
        for index in indices:
            sides[index] = [_walk(problem, peak, index, sign, box[int(sign > 0), index]) for sign in (-1, 1)]
            progress(len(sides) / len(indices))
            inside = [p for s in sides[index] for p in s.peaks if (p.point == np.clip(p.point, *box)).all()]
            best = max(inside, key=lambda each: each.score.value, default=peak)
            if best.score.value > peak.score.value + _effort(problem).restart_gain and attempt < _RESTARTS:
                peak = climb(problem, best.point, box)
                break
        else:
            break
    estimates = {index: _estimate(problem, peak, index, *sides[index]) for index in indices}
    for index, estimate in estimates.items():
        if estimate.verdict == "undetermined":
            estimates[index] = replace(
                estimate, confounded_with=_compensating(problem, peak, index, sides, estimates)
            )
    return peak, {problem.unknowns[index].name: estimate for index, estimate in estimates.items()}


class _Station(NamedTuple):
    """A point of a profile: how far out, the root of twice its drop, and the maximum there."""

    distance: float
    root: float
    peak: Peak


def profile_one(problem: Problem, peak: Peak, index: int) -> Estimate:
    """As `profile_all`, from a peak that is settled."""
    sides = (_walk(problem, peak, index, sign, problem.box[int(sign > 0), index]) for sign in (-1, 1))
    return _estimate(problem, peak, index, *sides)


def _walk(problem: Problem, peak: Peak, index: int, sign: int, end: float) -> _Side:
    """Out from the peak towards `end`, to where the signed root of twice the drop is 1.96.

    A maximum that is missed makes a drop too large, so no point counts as outside until its search has
    converged.
    """
    effort, peaks = _effort(problem), list[Peak]()
    centre, reach = peak.point[index], abs(end - peak.point[index])
    wide = np.array([each.wide_box for each in problem.unknowns]).T

    def visit(distance: float, near: Peak) -> _Station:
        floor = peak.score.value - (Z_95 - effort.root_tolerance) ** 2 / 2
        peaks.append(found := _maximum_at(problem, near, index, centre + sign * distance, wide, floor))
        return _Station(distance, math.sqrt(2 * max(peak.score.value - found.score.value, 0)), found)

    def ending(distance: float, last: Peak) -> _Side:
        if not last.converged:
            return _Side(None, peaks, followed=False)
        is_held = _is_held_back(problem, last, index, wide)
        return _Side(None if is_held else centre + sign * min(distance, reach), peaks)

    distance, inner, outer = _first_step(problem, peak, index), _Station(0.0, 0.0, peak), None
    while reach > _NEGLIGIBLE:
        if len(peaks) >= effort.points:
            return ending(outer.distance, outer.peak) if outer else _Side(None, peaks, followed=False)
        distance = min(distance, reach)
        known = [inner, *([outer] if outer and outer.root < 2 * Z_95 else [])]
        here = visit(distance, min(known, key=lambda each: abs(each.distance - distance)).peak)
        if abs(here.root - Z_95) < effort.root_tolerance:
            return ending(distance * Z_95 / here.root, here.peak)
        inner, outer = (here, outer) if here.root < Z_95 else (inner, here)
        if outer and outer.distance - inner.distance < effort.bracket_tolerance * outer.distance:
            # A drop that is sudden may be that of a search which began too far away.
            if (again := visit(outer.distance, inner.peak)).root >= Z_95:
                return ending(_between(inner, again), again.peak)
            inner, outer = again, None
        if inner.distance >= reach:
            break
        if outer is None:
            factor = min(Z_95 / max(inner.root, _NEGLIGIBLE), _LARGEST_FACTOR)
            distance = min(inner.distance * factor, inner.distance + _LONGEST_STEP)
        elif len(peaks) % _BISECT_EVERY == 0 and len(peaks) > _BISECT_EVERY:
            distance = (inner.distance + outer.distance) / 2
        else:
            distance = _between(inner, outer)
    return _Side(None, peaks)


def _first_step(problem: Problem, peak: Peak, index: int) -> float:
    information, slope = peak.score.information, peak.score.gradient[index]
    if peak.point[index] in problem.box[:, index] and slope:
        # From a bound the likelihood falls in a straight line, of which the curvature says nothing.
        return float(min(Z_95**2 / 2 / abs(slope), _FIRST_STEP_FROM_BOUND))
    variance = np.linalg.inv(information + _WALD_RIDGE * np.diag(np.diag(information) + 1))
    return min(Z_95 * math.sqrt(abs(variance[index, index])), _FIRST_STEP)


def _between(inner: _Station, outer: _Station) -> float:
    """By regula falsi."""
    share = (Z_95 - inner.root) / (outer.root - inner.root) if outer.root < math.inf else 0.5
    return inner.distance + (outer.distance - inner.distance) * share


def _is_held_back(problem: Problem, peak: Peak, index: int, wide: Floats) -> bool:
    """Whether another parameter would go further still than it was let."""
    pressed = (np.array([peak.point <= wide[0], peak.point >= wide[1]]) & (wide != problem.box)).any(0)
    pressed[index] = False
    return bool((pressed & (np.abs(peak.score.gradient) > _ACTIVE_SLOPE)).any())


def _maximum_at(
    problem: Problem, near: Peak, index: int, coordinate: float, box: Floats, floor: float
) -> Peak:
    """The maximum with one coordinate fixed, starting along the profile's tangent at `near`.

    A costly search may stop early once it is above the `floor`.
    """
    others, information = np.arange(len(near.point)) != index, near.score.information
    tangent = np.zeros(len(near.point))
    block = information[np.ix_(others, others)]
    tangent[others] = -np.linalg.solve(
        block + np.diag(_TANGENT_RELATIVE_RIDGE * np.diag(block) + _TANGENT_RIDGE), information[others, index]
    )
    box = box.copy()
    box[:, index] = coordinate
    up = partial(climb, problem, box=box, tolerance=_effort(problem).climb_tolerance)
    shift = np.clip(tangent * (coordinate - near.point[index]), -_LONGEST_STEP, _LONGEST_STEP)
    found = up(near.point + shift, briefly=problem.costly)
    if found.score.value == -math.inf:
        found = up(near.point, briefly=problem.costly)
    return found if found.converged or found.score.value > floor else up(found.point)


def _estimate(problem: Problem, peak: Peak, index: int, below: _Side, above: _Side) -> Estimate:
    unknown = problem.unknowns[index]
    low, high = (None if side.limit is None else unknown.value(side.limit) for side in (below, above))
    value = float(np.clip(unknown.value(peak.point[index]), unknown.low, unknown.high))
    estimate = Estimate.between(value, low, high)
    # That a value may be as small as zero leaves it weak, and not undetermined.
    followed = below.followed and above.followed
    if low is None and high is not None and unknown.low >= 0 and followed:
        if unknown.low == 0:
            estimate = Estimate(value, 0.0, high, "weak")
        elif _walk(problem, peak, index, -1, unknown.wide_box[0]).limit is None:
            estimate = Estimate(value, None, high, "weak")
    points = [peak, *below.peaks, *above.peaks]
    drops = sorted((unknown.value(p.point[index]), peak.score.value - p.score.value) for p in points)
    profile = tuple(each for each in drops if each[1] < _LARGEST_DROP_SHOWN)
    return replace(estimate, profile=profile, followed=followed)


def _compensating(
    problem: Problem, peak: Peak, index: int, sides: dict[int, list[_Side]], estimates: dict[int, Estimate]
) -> tuple[str, ...]:
    """The parameters that moved far, to keep the likelihood up, on an open side of this one."""
    points = [
        p.point
        for side in sides[index]
        if side.limit is None
        for p in side.peaks
        if p.score.value > -math.inf
    ]
    shifts = np.abs(np.array([peak.point, *points]) - peak.point).max(0) * np.sqrt(
        np.diag(peak.score.information)
    )
    moved = [other for other in estimates if other != index and shifts[other] > _COMPENSATING_SHIFT]
    loose = [other for other in moved if estimates[other].verdict != "determined"]
    return tuple(problem.unknowns[other].name for other in loose or moved)
