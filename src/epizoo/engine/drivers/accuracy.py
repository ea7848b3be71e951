"""The numerical error of any result. This module alone knows the order of a scheme.

If a scheme is of order p and a grid r times as coarse gives u_r, the error of u is (u - u_r) / (r^p - 1), by
Richardson's rule. The order is at most 2, and a third grid shows what it is. Time and space are treated one
after the other, so that their errors cannot cancel. Adaptive steps are held against far more accurate ones.

An error is NaN if it is unknown, and infinite if the solution has not converged.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Generic, Literal, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from epizoo.aliases import Floats
from epizoo.engine.drivers.mending import mended, without_negatives
from epizoo.engine.solution import Approximation, ErrorEstimate
from epizoo.errors import ComputationError
from epizoo.model.definition import Definition
from epizoo.model.grid import Grid, count_cells, count_steps, oversize, work_of
from epizoo.threads import on_all_cores

Key = TypeVar("Key")
Values = Mapping[str, Floats]
Direction = Literal["time", "space"]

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
# A fifth-order method gains a factor of 32 from steps half as long. The tolerance allows for twice that.
_TIGHTENING, _TIGHTEST = 64, 1e-14
# Cells times steps that go unnoticed, and that are worth spending to settle a doubt: 0.1 s, and some seconds.
_UNNOTICED, _AFFORDABLE = 1e8, 4e9
# Grids of up to this many cells take under a gigabyte, and may be solved at the same time.
_LIGHT = 3e6
# An error this small beside the largest count is rounding noise.
_NOISE = 1e-13
# With fewer steps or cells than this, half as many would say nothing.
_FEWEST_TO_HALVE = 4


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

    values = solved[grid] = {key: np.asarray(each, float) for key, each in solver(grid).items()}
    unknown = {key: np.nan * each for key, each in values.items()}
    parts, corrections = {}, {}
    unnoticed = max(_UNNOTICED, work_of(model, grid) * cost)
    least = _IF_DOUBTS_ARE_SETTLED if size else _OF_THE_NEXT_DIFFERENCE
    for direction in _directions(grid):
        parts[direction] = corrections[direction] = unknown
        base = next(each for each in _stand_ins(model, grid, direction, cost) if each == grid or on(each))
        for route in _routes(model, base, direction, unnoticed / cost, _AFFORDABLE / cost):
            if len(route[0].grids) == 2 and parts[direction] is not unknown:
                continue
            # The coarsest first, since it is the likeliest to fail.
            wanted = [each for ladder in route for each in (*ladder.grids[::-1], ladder.judged)]
            if side_by_side and all(solved.get(each, True) for each in wanted):
                on_all_cores([partial(on, each) for each in _worth_a_thread(model, wanted, solved)])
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


def _worth_a_thread(model: Definition, wanted: list[Grid], solved: Collection[Grid]) -> list[Grid]:
    """Those with a program of their own, and no great need of memory; the dearest first."""
    fresh = [each for each in dict.fromkeys(wanted) if each not in solved and (each.clocks or each.space)]
    light = [each for each in fresh if count_cells(model, each) <= _LIGHT]
    return sorted(light, key=lambda each: -work_of(model, each)) if light[1:] else []


def _added(parts: list[dict[Key, Floats]]) -> dict[Key, Floats]:
    shared = (key for key in parts[0] if all(key in each for each in parts))
    return {key: np.sum([each[key] for each in parts], 0) for key in shared}


def _directions(grid: Grid) -> tuple[Direction, ...]:
    return ("time", "space") if grid.space else ("time",)


def _stand_ins(model: Definition, grid: Grid, direction: Direction, cost: float) -> list[Grid]:
    """Grids with about the same error in one direction, but coarser in the other; the cheapest first."""
    grids = [grid]
    for _ in range(2 if direction == "time" else 1):
        cheaper = coarser(model, grids[0], "space" if direction == "time" else "time") if grid.space else None
        if cheaper and cost * work_of(model, grids[0]) > _UNNOTICED / 10:
            grids.insert(0, cheaper)
    return grids


class _Ladder(NamedTuple):
    """The `grids`, from fine to coarse, by which one is `judged`."""

    judged: Grid
    grids: list[Grid]
    ratios: list[float]


def _routes(
    model: Definition, grid: Grid, direction: Direction, unnoticed: float, affordable: float
) -> Iterator[list[_Ladder]]:
    """Ways to the error of `grid`, each the sum of its ladders. The later ones are dearer and surer."""
    for grids in _ladders(model, grid, direction, unnoticed, affordable):
        yield [_Ladder(grid, grids, _ratios(grids, direction))]
        if direction == "time" and grids[0] == grid and len(grids) == 3:
            apart = _step_and_cells_apart(grid)
            if apart and work_of(model, apart[1].grids[0]) <= affordable:
                yield apart


def _step_and_cells_apart(grid: Grid) -> list[_Ladder]:
    """Longer steps on the same cells; and finer and coarser cells, all at one long step.

    Coarser cells alone often mislead, as when a season fills just one. This sees finer ones at a fraction of
    the cost of a finer grid.
    """
    shared = math.gcd(*(clock.steps_per_cell for clock in grid.clocks.values()))
    if not shared or shared % 4:
        return []
    longest, doubling = math.gcd(shared, 8), [1.0, 2.0, 4.0]
    cells = [replace(grid.scaled(time=each / 2), stride=int(longest / each)) for each in doubling]
    steps = [replace(grid, stride=int(each)) for each in doubling]
    return [_Ladder(grid, steps, doubling), _Ladder(cells[1], cells, doubling)]


def _ladders(
    model: Definition, grid: Grid, direction: Direction, unnoticed: float, affordable: float
) -> Iterator[list[Grid]]:
    """Sets of grids to judge `grid` by, each from fine to coarse. The later ones are dearer and surer."""
    half = finer(grid, direction)
    if grid.adaptive:
        yield [half]
        return
    quarter, double = finer(half, direction), coarser(model, grid, direction)
    ladders: list[list[Grid | None]] = [
        [grid, double, coarser(model, double, direction) if double else None],
        [half, grid, double],
        [quarter, half, grid],
    ]
    if not (grid.clocks or grid.space):  # Every step has the same program.
        ladders += [[grid.scaled(time=n / parts) for n in (1, 2, 4)] for parts in (8, 16)]
    whole = [[each for each in ladder if each] for ladder in ladders if None not in ladder]
    works = [math.inf if oversize(model, ladder[0]) else work_of(model, ladder[0]) for ladder in whole]
    first = max([0, *(index for index, work in enumerate(works) if work <= unnoticed)])
    if works[first] > max(unnoticed, affordable) and whole[first][0] != grid and double:
        yield [grid, double]
        return
    yield whole[first]
    yield from (
        ladder
        for ladder, work in zip(whole[first + 1 :], works[first + 1 :], strict=True)
        if work <= affordable
    )
    if double:
        yield [grid, double]


def _ratios(ladder: list[Grid], direction: Direction) -> list[float]:
    """How many times as coarse as the first each grid is."""
    if direction == "space":
        return [max(ladder[0].space) / max(each.space) for each in ladder]
    return [each.step / ladder[0].step for each in ladder]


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
            factor = tail = floor = 0 * finest
            plausible = np.True_
            if others:
                factor, plausible = _tail_factor(finest, others, ratios)
                tail, floor = factor * (finest - others[0]), least * np.abs(others[0] - others[-1])
            found.errors[key] = np.abs(finest - values[key]) + np.fmax(np.abs(tail), floor)
            found.shifts[key] = finest - values[key] + np.where(factor < 0, tail / 2, tail)
        found.erratic[key] = np.where(plausible, 0.0, found.errors[key])
    return found


def _tail_factor(finest: Floats, others: list[Floats], ratios: list[float]) -> tuple[Floats, Any]:
    """1 / (r^p - 1) for the observed order p, and whether that is plausible. Without a third grid, p is 1."""
    if len(others) == 1:
        return np.asarray(1 / (ratios[1] - 1)), np.True_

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
    return np.where(alternate, -1.0, factor), ~alternate & (least < growth) & (growth < most)


def richardson(values: Mapping[Key, Floats], other: Mapping[Key, Floats], ratio: float) -> dict[Key, Floats]:
    """What to add to `values` at full order, given the `other` ones from a grid `ratio` times as coarse."""
    with np.errstate(invalid="ignore"):
        return {key: (each - other[key]) / (ratio**_ORDER - 1) for key, each in values.items()}


def halvings_for(error: float, wanted: float) -> int:
    """How often the step must be halved to bring `error` down to `wanted`."""
    return max(0, math.ceil(math.log(error / wanted, 2**_ORDER))) if error else 0


def coarser(model: Definition, grid: Grid, direction: Direction) -> Grid | None:
    """The grid twice as coarse in one direction, unless it would say nothing."""
    if direction == "space":
        return grid.scaled(space=2) if max(grid.space) >= _FEWEST_TO_HALVE else None
    shortest = min([count_steps(model, grid), *(clock.length for clock in grid.clocks.values())])
    return grid.scaled(time=2) if shortest >= _FEWEST_TO_HALVE and not grid.adaptive else None


def coarser_everywhere(model: Definition, grid: Grid) -> Grid | None:
    """A grid twice as coarse in time, and in space too if it can be."""
    coarse = coarser(model, grid, "time")
    return (coarser(model, coarse, "space") or coarse) if coarse and coarse.space else coarse


def finer(grid: Grid, direction: Direction = "time") -> Grid:
    """With adaptive steps, all are halved, so that none is the same for being cut short by a stop."""
    if now := grid.adaptive:
        tolerance = max(now.tolerance / _TIGHTENING, _TIGHTEST)
        return replace(grid, adaptive=replace(now, tolerance=tolerance, parts=2 * now.parts))
    return grid.scaled(space=0.5) if direction == "space" else grid.scaled(time=0.5)


def can_tighten(grid: Grid) -> bool:
    """Whether the next finer adaptive grid has one to be held against."""
    return grid.adaptive is not None and grid.adaptive.tolerance / _TIGHTENING > _TIGHTEST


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
        solver(finer(grid))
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
    for direction in _directions(grid):
        middle = coarser(model, top, direction)
        bottom = middle and coarser(model, middle, direction)
        if middle is None or bottom is None:
            return direction
        try:
            first, second, third = map(solver, (top, middle, bottom))
        except ComputationError:
            return direction
        ratios = _ratios([top, middle, bottom], direction)
        upper, lower = richardson(first, second, ratios[1]), richardson(second, third, ratios[2] / ratios[1])
        with np.errstate(all="ignore"):
            best = {name: best[name] + np.nan_to_num(upper[name], posinf=0, neginf=0) for name in values}
            doubts[direction] = {
                n: np.abs(first[n] + upper[n] - second[n] - lower[n])
                * np.maximum(np.abs(_tail_factor(first[n], [second[n], third[n]], ratios)[0]), 1 / 2)
                for n in values
            }
        top = middle
    fit = mended(model, without_negatives(model, best))
    with np.errstate(invalid="ignore"):
        total = {n: np.abs(fit[n] - best[n]) + sum(doubt[n] for doubt in doubts.values()) for n in values}
    return fit, _summary(model, total, doubts, fit, extrapolated=True)
