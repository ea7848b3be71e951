"""Which other grids a result is held against, within a budget of work. `accuracy` compares them."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Literal, NamedTuple

from epizoo.model.definition import Definition
from epizoo.model.grid import Grid, count_cells, count_steps, oversize, work_of

Direction = Literal["time", "space"]

# A fifth-order method gains a factor of 32 from steps half as long. The tolerance allows for twice that.
_TIGHTENING, _TIGHTEST = 64, 1e-14
# Cells times steps that go unnoticed, and that are worth spending to settle a doubt: 0.1 s, and some seconds.
_UNNOTICED, _AFFORDABLE = 1e8, 4e9
# Grids of up to this many cells take under a gigabyte, and may be solved at the same time.
_LIGHT = 3e6
# With fewer steps or cells than this, half as many would say nothing.
_FEWEST_TO_HALVE = 4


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


def directions(grid: Grid) -> tuple[Direction, ...]:
    return ("time", "space") if grid.space else ("time",)


def stand_ins(model: Definition, grid: Grid, direction: Direction, cost: float) -> list[Grid]:
    """Grids with about the same error in one direction, but coarser in the other; the cheapest first."""
    grids = [grid]
    for _ in range(2 if direction == "time" else 1):
        cheaper = coarser(model, grids[0], "space" if direction == "time" else "time") if grid.space else None
        if cheaper and cost * work_of(model, grids[0]) > _UNNOTICED / 10:
            grids.insert(0, cheaper)
    return grids


class Ladder(NamedTuple):
    """The `grids`, from fine to coarse, by which one is `judged`."""

    judged: Grid
    grids: list[Grid]
    ratios: list[float]


def routes(
    model: Definition, own: Grid, grid: Grid, direction: Direction, cost: float
) -> Iterator[list[Ladder]]:
    """Ways to the error of `grid`, which stands in for `own`; each the sum of its ladders.

    The later ones are dearer and surer. One result takes `cost` runs.
    """
    unnoticed, affordable = max(_UNNOTICED / cost, work_of(model, own)), _AFFORDABLE / cost
    for grids in _ladders(model, grid, direction, unnoticed, affordable):
        yield [Ladder(grid, grids, ratios_of(grids, direction))]
        if direction == "time" and grids[0] == grid and len(grids) == 3:
            apart = _step_and_cells_apart(grid)
            if apart and work_of(model, apart[1].grids[0]) <= affordable:
                yield apart


def _step_and_cells_apart(grid: Grid) -> list[Ladder]:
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
    return [Ladder(grid, steps, doubling), Ladder(cells[1], cells, doubling)]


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


def ratios_of(ladder: list[Grid], direction: Direction) -> list[float]:
    """How many times as coarse as the first each grid is."""
    if direction == "space":
        return [max(ladder[0].space) / max(each.space) for each in ladder]
    return [each.step / ladder[0].step for each in ladder]


def grids_of(route: list[Ladder]) -> list[Grid]:
    """The coarsest first, since it is the likeliest to fail."""
    return [each for ladder in route for each in (*ladder.grids[::-1], ladder.judged)]


def to_solve_beside(model: Definition, grid: Grid, cost: float = 1.0) -> list[Grid]:
    """Grids that the error of `grid` will need, and that are worth solving at the same time as it."""
    route = next(routes(model, grid, stand_ins(model, grid, "time", cost)[0], "time", cost))
    wanted = worth_a_thread(model, [grid, *grids_of(route)], ())
    return [each for each in wanted if each != grid] if grid in wanted else []


def worth_a_thread(model: Definition, wanted: list[Grid], solved: Collection[Grid]) -> list[Grid]:
    """Those with a program of their own, and no great need of memory; the dearest first."""
    fresh = [each for each in dict.fromkeys(wanted) if each not in solved and (each.clocks or each.space)]
    light = [each for each in fresh if count_cells(model, each) <= _LIGHT]
    return sorted(light, key=lambda each: -work_of(model, each)) if light[1:] else []
