"""The search for a grid that is good enough, within a budget of work."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from epizoo.engine.drivers import accuracy, ladders
from epizoo.engine.drivers.accuracy import Values
from epizoo.engine.drivers.ladders import Direction
from epizoo.engine.solution import ErrorEstimate
from epizoo.errors import ComputationError
from epizoo.model.definition import Definition
from epizoo.model.grid import Grid, first_step, oversize, plan_grid, work_of

# The automatic step is for an error of 0.1%, and aims a little lower since the error is itself an estimate.
_AUTOMATIC_ERROR = 0.8e-3
# Cells times steps that a search may spend on one solution: about ten seconds, and some minutes.
_WORK_FOR_A_STEP = 4e9
_WORK_FOR_A_TOLERANCE = 2e11
# A large error says little about the step that is needed, so the search looks again after this many halvings.
_MOST_HALVINGS_AT_ONCE = 3
_RETRIES = 3


class Refined(NamedTuple):
    grid: Grid
    values: Values
    error: ErrorEstimate


def refine(
    model: Definition,
    grid: Grid,
    solver: Callable[[Grid], Values],
    tolerance: float,
    second_opinion: Callable[[Grid], ErrorEstimate | None],
) -> Refined:
    """Extrapolate, and refine where that is not enough, until the error is below `tolerance`.

    A grid of which there is a `second_opinion` is not compared with others.
    """
    if grid.adaptive:
        found = tighten(model, grid, solver, tolerance)
        if not found.error.largest <= tolerance:
            raise _out_of_reach(
                model, found.error.largest, "with the shortest steps that rounding allows", tolerance
            )
        return found
    budget = max(_WORK_FOR_A_TOLERANCE, 20 * work_of(model, grid))
    while True:
        opinion = second_opinion(grid)
        plain = opinion or accuracy.estimate(model, grid, solver)
        if plain.largest <= tolerance:
            return Refined(grid, solver(grid), plain)
        better, reached = "time" if opinion else accuracy.extrapolate(model, grid, solver), plain.largest
        worst: Direction
        if isinstance(better, str):
            worst = better
        elif (error := better[1]).largest <= tolerance:
            return Refined(grid, *better)
        else:
            worst, reached = "space" if error.mostly_in_space else "time", min(reached, error.largest)
        finer = ladders.finer(grid, worst)
        if oversize(model, finer) or work_of(model, finer) > budget:
            limit = f"at a step of {grid.step:g}, and a finer grid would take too much time or memory"
            raise _out_of_reach(model, reached, limit, tolerance)
        grid = finer


def tighten(model: Definition, grid: Grid, solver: Callable[[Grid], Values], wanted: float) -> Refined:
    """Adaptive steps whose error is below `wanted`, or else the most accurate that can be checked."""
    while (error := accuracy.estimate(model, grid, solver)).largest > wanted and ladders.can_tighten(grid):
        grid = ladders.finer(grid)
    return Refined(grid, solver(grid), error)


def _out_of_reach(model: Definition, error: float, limit: str, tolerance: float) -> ComputationError:
    reached = f"the error is {error:.2g}" if math.isfinite(error) else "the solution has not converged"
    return ComputationError(
        f"{model.name}: {reached} {limit}, so a tolerance of {tolerance:g} is out of reach"
    )


def choose_step(model: Definition, solver: Callable[[Grid], Sequence[Values]]) -> tuple[Grid, str | None]:
    """The grid whose step causes an error of about 0.1% at most, and a warning if that is out of reach.

    `solver` gives the series at one or more sets of times, on each of which the error must be met. Cells
    that the model fixes stay as they are.
    """
    step, failures = first_step(model), 0
    while True:
        grid = plan_grid(model, step)
        try:
            pairs = zip(solver(grid), solver(plan_grid(model, 2 * step)), strict=True)
            error = max(
                max(accuracy.relative(model, accuracy.richardson(fine, coarse, 2), fine).values())
                for fine, coarse in pairs
            )
        except ComputationError:
            # The fault may be the long step's, or the model's own.
            failures += 1
            if failures > _RETRIES or not _affordable(model, step / 2**_MOST_HALVINGS_AT_ONCE):
                solver(grid)
                return grid, None
            error = math.inf
        if error <= _AUTOMATIC_ERROR:
            return grid, None
        halvings = min(accuracy.halvings_for(min(error, 1.0), _AUTOMATIC_ERROR), _MOST_HALVINGS_AT_ONCE)
        while halvings and not _affordable(model, step / 2**halvings):
            halvings -= 1
        if not halvings:
            return grid, (
                f"the automatic step {step:g} leaves an error of {error:.2g}, since a shorter one would "
                "be slow: set time.step, or give the clocks a cell wider than the step"
            )
        step /= 2**halvings


def _affordable(model: Definition, step: float) -> bool:
    grid = plan_grid(model, step)
    return work_of(model, grid) <= _WORK_FOR_A_STEP and not oversize(model, grid)
