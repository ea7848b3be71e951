"""The numerical error of any result. This module alone knows the order of a scheme.

If a scheme is of order p and a grid r times as coarse gives u_r, the error of u is (u - u_r) / (r^p - 1), by
Richardson's rule. The order is at most 2, and a third grid shows what it is. Time and space are treated one
after the other, so that their errors cannot cancel. Adaptive steps are held against far more accurate ones.

An error is NaN if it is unknown, and infinite if the solution has not converged.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from epizoo.aliases import Floats
from epizoo.engine.drivers import ladders
from epizoo.engine.drivers.ladders import Direction
from epizoo.engine.drivers.mending import mended, without_negatives
from epizoo.engine.solution import Approximation, ErrorEstimate
from epizoo.errors import ComputationError
from epizoo.model.definition import Definition
from epizoo.model.grid import Grid
from epizoo.threads import beside_others, on_all_cores

Key = TypeVar("Key")
Values = Mapping[str, Floats]

# A relative error that would show in a chart, and so draws a warning.
WORRYING_ERROR = 0.05
# Beyond this one, the grids are too far from their limit for their differences to say how far.
_HOPELESS_ERROR = 0.2
_ORDER = 2
# Differences that do not shrink count as of this order, which makes the error fifty times the last of them.
_ORDERS = np.linspace(0.03, _ORDER, 200)
# Orders outside these show that a coarser grid misses something. Above this error, a finer is tried.
_PLAUSIBLE_ORDERS, _WORTH_SETTLING = (0.8, 3.0), 1e-3
# Two grids may agree by chance. The error is at least this share of the difference between the next two: as
# second order would have it; or a quarter of that, if finer grids are there to settle a doubt.
_OF_THE_NEXT_DIFFERENCE, _IF_DOUBTS_ARE_SETTLED = 1 / 12, 1 / 48
# An error this small beside the largest count is rounding noise.
_NOISE = 1e-13


@dataclass(frozen=True)
class Assessment(Generic[Key]):
    """Results on one grid; and for each direction, their absolute errors and what to add to undo them."""

    values: Mapping[Key, Floats]
    parts: Mapping[Direction, Mapping[Key, Floats]]
    corrections: Mapping[Direction, Mapping[Key, Floats]]

    @property
    def errors(self) -> dict[Key, Floats]:
        return {key: np.sum([each[key] for each in self.parts.values()], 0) for key in self.values}

    def extrapolated(self, key: Key) -> Floats:
        return self.values[key] + np.sum([each[key] for each in self.corrections.values()], 0)

    def approximation(
        self, key: Key, *, extrapolate: bool = False, index: int | tuple[()] = ()
    ) -> Approximation:
        """One number. The error stated is that of the grid, even if extrapolation removes most of it."""
        value, error = float(self.values[key][index]), float(self.errors[key][index])
        trusted = extrapolate and error <= _HOPELESS_ERROR * abs(value)
        return Approximation(
            float(self.extrapolated(key)[index]) if trusted else value,
            error if math.isfinite(error) else math.nan,
        )


def assess(
    model: Definition,
    grid: Grid,
    solver: Callable[[Grid], Mapping[Key, ArrayLike]],
    *,
    cost: float = 1.0,
    size: Callable[[Mapping[Key, Floats], Mapping[Key, Floats]], float] | None = None,
    side_by_side: bool = False,
) -> Assessment[Key]:
    """The results that `solver` gives on `grid`, with their errors. It is asked for a few other grids.

    The values along the last dimension of a result converge together. One call of `solver` takes `cost` runs.
    `size` gives the relative error from the errors and values; if that is in doubt, finer grids are tried.
    With `side_by_side`, it may be called from several threads at once.
    """
    solved: dict[Grid, Mapping[Key, Floats]] = {}

    def on(grid: Grid) -> Mapping[Key, Floats]:
        if grid not in solved:
            try:
                solved[grid] = {key: np.asarray(each, float) for key, each in solver(grid).items()}
            except ComputationError:  # Too long a step can overshoot into a negative rate.
                solved[grid] = {}
        return solved[grid]

    def own() -> Mapping[Key, Floats]:
        return {key: np.asarray(each, float) for key, each in solver(grid).items()}

    beside = ladders.to_solve_beside(model, grid, cost) if side_by_side else []
    values = solved[grid] = beside_others(own, [partial(on, each) for each in beside])
    unknown = {key: np.nan * each for key, each in values.items()}
    parts, corrections = {}, {}
    least = _IF_DOUBTS_ARE_SETTLED if size else _OF_THE_NEXT_DIFFERENCE
    for direction in ladders.directions(grid):
        parts[direction] = corrections[direction] = unknown
        base = next(
            each for each in ladders.stand_ins(model, grid, direction, cost) if each == grid or on(each)
        )
        for route in ladders.routes(model, grid, base, direction, cost):
            if len(route[0].grids) == 2 and parts[direction] is not unknown:
                continue
            wanted = ladders.grids_of(route)
            if side_by_side and all(solved.get(each, True) for each in wanted):
                on_all_cores([partial(on, each) for each in ladders.worth_a_thread(model, wanted, solved)])
            if not all(map(on, wanted)):
                continue
            found = [
                _limits(on(each.judged), list(map(on, each.grids)), each.ratios, least) for each in route
            ]
            parts[direction] = unknown | _added([each.errors for each in found])
            corrections[direction] = unknown | _added([each.shifts for each in found])
            if size is None:
                break
            from_coarser = route[0].grids[0] == base
            doubtful = from_coarser and size(unknown | found[0].erratic, values) > _WORTH_SETTLING
            if not (doubtful or size(parts[direction], values) > WORRYING_ERROR):
                break
    return Assessment(values, parts, corrections)


def _added(parts: list[dict[Key, Floats]]) -> dict[Key, Floats]:
    shared = (key for key in parts[0] if all(key in each for each in parts))
    return {key: np.sum([each[key] for each in parts], 0) for key in shared}


@dataclass(frozen=True)
class _Limits(Generic[Key]):
    """Errors; the distances to the limit; and the errors again, but 0 where the order is plausible."""

    errors: dict[Key, Floats]
    shifts: dict[Key, Floats]
    erratic: dict[Key, Floats]


def _limits(
    values: Mapping[Key, Floats], rungs: list[Mapping[Key, Floats]], ratios: list[float], least: float
) -> _Limits[Key]:
    found = _Limits[Key]({}, {}, {})
    for key in (key for key in values if all(key in rung for rung in rungs)):
        finest, *others = (rung[key] for rung in rungs)
        with np.errstate(all="ignore"):
            tail, last, floor = _NO_TAIL, 0 * finest, 0 * finest
            if others:
                tail = _tail(finest, others, ratios)
                last, floor = finest - others[0], least * np.abs(others[0] - others[-1])
            found.errors[key] = np.abs(finest - values[key]) + np.fmax(tail.error * np.abs(last), floor)
            found.shifts[key] = finest - values[key] + tail.shift * last
        found.erratic[key] = np.where(tail.plausible, 0.0, found.errors[key])
    return found


class _Tail(NamedTuple):
    """The error of the finest grid and its distance to the limit, in units of the last difference."""

    error: Floats | float
    shift: Floats | float
    plausible: Any


_NO_TAIL = _Tail(0.0, 0.0, True)


def _tail(finest: Floats, others: list[Floats], ratios: list[float]) -> _Tail:
    """Both are 1 / (r^p - 1) for the observed order p. Without a third grid, p is 1."""
    if len(others) == 1:
        return _Tail(1 / (ratios[1] - 1), 1 / (ratios[1] - 1), True)

    def growth_at(order: Floats) -> Floats:
        return (ratios[2] ** order - ratios[1] ** order) / (ratios[1] ** order - 1)

    near, far = (
        np.nan_to_num(each, posinf=0, neginf=0) for each in (finest - others[0], others[0] - others[1])
    )
    along = (-1,) if near.ndim else ()
    sizes = [np.abs(each).max(along, keepdims=True, initial=0) for each in (far, near)]
    growth, (least, most) = (
        np.nan_to_num(sizes[0] / sizes[1], nan=np.inf),
        growth_at(np.array(_PLAUSIBLE_ORDERS)),
    )
    factor = 1 / (ratios[1] ** np.interp(growth, growth_at(_ORDERS), _ORDERS) - 1)
    # Differences that alternate in sign show no order, but have the limit between them.
    alternate = (near * far).sum(along, keepdims=True) < 0
    plausible = ~alternate & (least < growth) & (growth < most)
    return _Tail(np.where(alternate, 1.0, factor), np.where(alternate, -0.5, factor), plausible)


def richardson(values: Mapping[Key, Floats], other: Mapping[Key, Floats], ratio: float) -> dict[Key, Floats]:
    """What to add to `values` at full order, given the `other` ones from a grid `ratio` times as coarse."""
    with np.errstate(invalid="ignore"):
        return {key: (each - other[key]) / (ratio**_ORDER - 1) for key, each in values.items()}


def halvings_for(error: float, wanted: float) -> int:
    """How often the step must be halved to bring `error` down to `wanted`."""
    return max(0, math.ceil(math.log(error / wanted, 2**_ORDER))) if error else 0


def judged(errors: Floats) -> Floats:
    """Relative errors, with those that are too large to be trusted made infinite."""
    return np.where(errors > _HOPELESS_ERROR, np.inf, errors)


def relative_errors(model: Definition, errors: Floats, sizes: Floats) -> Floats:
    """Errors over the sizes of the model's series, which run along the last dimension. Rounding is none."""
    noise = _NOISE * np.fmax.reduce(sizes[..., : len(model.compartments)], -1, keepdims=True, initial=0.0)
    with np.errstate(all="ignore"):
        return np.where(errors <= noise, 0.0, errors / np.maximum(sizes, noise))


def relative(model: Definition, errors: Values, values: Values) -> dict[str, float]:
    """Each series' largest error, relative to its own largest value."""
    found, sizes = (np.array([_largest(each[name]) for name in model.series]) for each in (errors, values))
    return dict(zip(model.series, relative_errors(model, found, sizes).tolist(), strict=True))


def _largest(series: Floats) -> float:
    return float(np.abs(series[np.isfinite(series)]).max(initial=0.0))


def estimate(model: Definition, grid: Grid, solver: Callable[[Grid], Values]) -> ErrorEstimate:
    """The error of a run's series. A failure on every other grid is raised, since the run would fail too."""
    found = assess(
        model, grid, solver, size=lambda *both: max(relative(model, *both).values()), side_by_side=True
    )
    if all(np.isnan(each).all() for each in found.errors.values()):
        solver(ladders.finer(grid))
    return _summary(model, found.errors, found.parts, found.values, extrapolated=False)


def held_against(model: Definition, values: Values, exact: Values) -> ErrorEstimate:
    with np.errstate(invalid="ignore"):
        errors = {name: np.abs(each - exact[name]) for name, each in values.items()}
    return _summary(model, errors, {"time": errors}, values, extrapolated=False)


def _summary(
    model: Definition,
    errors: Values,
    parts: Mapping[Direction, Values],
    values: Values,
    *,
    extrapolated: bool,
) -> ErrorEstimate:
    largest = {direction: max(relative(model, each, values).values()) for direction, each in parts.items()}
    in_time = largest["time"] if "space" in largest else None
    by_series = {
        name: float(judged(np.asarray(share))) for name, share in relative(model, errors, values).items()
    }
    return ErrorEstimate(by_series, extrapolated, in_time, largest.get("space"))


def extrapolate(
    model: Definition,
    grid: Grid,
    solver: Callable[[Grid], Values],
) -> tuple[Values, ErrorEstimate] | Direction:
    """The extrapolated series and their error; or else the direction in which three grids cannot be had.

    The error is the distance from the extrapolation one grid coarser, times the factor for the observed order
    but at least a half. That is above the truth even where a switch leaves the extrapolation of second order.
    What is then mended counts as error too.
    """
    values = solver(grid)
    best, doubts = dict(values), {}
    top = grid
    for direction in ladders.directions(grid):
        middle = ladders.coarser(model, top, direction)
        bottom = middle and ladders.coarser(model, middle, direction)
        if middle is None or bottom is None:
            return direction
        try:
            first, second, third = map(solver, (top, middle, bottom))
        except ComputationError:
            return direction
        ratios = ladders.ratios_of([top, middle, bottom], direction)
        upper, lower = richardson(first, second, ratios[1]), richardson(second, third, ratios[2] / ratios[1])
        with np.errstate(all="ignore"):
            best = {name: best[name] + np.nan_to_num(upper[name], posinf=0, neginf=0) for name in values}
            doubts[direction] = {
                n: np.abs(first[n] + upper[n] - second[n] - lower[n])
                * np.maximum(_tail(first[n], [second[n], third[n]], ratios).error, 1 / 2)
                for n in values
            }
        top = middle
    fit = mended(model, without_negatives(model, best))
    with np.errstate(invalid="ignore"):
        total = {n: np.abs(fit[n] - best[n]) + sum(doubt[n] for doubt in doubts.values()) for n in values}
    return fit, _summary(model, total, doubts, fit, extrapolated=True)
