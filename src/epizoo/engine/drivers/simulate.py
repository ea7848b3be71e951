"""A whole run: choose the grid, solve, estimate the error and say what deserves a warning."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial

import numpy as np

from epizoo.aliases import Floats, Progress
from epizoo.engine.drivers import accuracy, ladders, refinement
from epizoo.engine.drivers.blame import hasty, not_converged, outrun
from epizoo.engine.drivers.detail import assemble, wanted_frames
from epizoo.engine.drivers.mending import mended
from epizoo.engine.drivers.solver import Stalled, Trajectory, solve
from epizoo.engine.solution import ErrorEstimate, Series, Solution
from epizoo.errors import ComputationError, InputError
from epizoo.model.definition import Definition
from epizoo.model.grid import Grid, adaptive_grid, count_cells, count_steps, plan_grid
from epizoo.model.times import output_times
from epizoo.spelling import spelt
from epizoo.threads import beside_others

_SMALLEST_TOLERANCE = 1e-12
# Adaptive steps are for an error below 1e-5, and aim lower since the error is itself an estimate.
_ADAPTIVE_ERROR = 5e-6


class _Runs:
    """The solutions of one model at one set of times, each grid solved once."""

    def __init__(self, model: Definition, times: Floats, progress: Progress | None) -> None:
        self.model = model
        self.times = times
        self.progress = progress
        self.compile_seconds = 0.0
        self._solved: dict[Grid, Trajectory] = {}
        self._reporting = threading.Lock()

    def on(self, grid: Grid, frames: int | None = None) -> Trajectory:
        """The solution on `grid`; with `frames`, also its breakdowns at that many of the first times."""
        if grid not in self._solved or (frames is not None and not self._solved[grid].final):
            wanted = None if frames is None else wanted_frames(self.model, grid, frames)
            with self._reporter(grid) as report:
                run = solve(self.model, grid, self.times, wanted, report)
            self._solved[grid] = self._solved[run.grid] = run
            self.compile_seconds += run.compile_seconds
        return self._solved[grid]

    def solve_with_its_ladder(self, grid: Grid, frames: int | None) -> None:
        """Solve `grid`, and meanwhile the grids that its error will need. Those may fail."""

        def attempt(other: Grid) -> None:
            with suppress(ComputationError):
                self.on(other)

        others = ladders.to_solve_beside(self.model, grid)
        beside_others(partial(self.on, grid, frames), [partial(attempt, each) for each in others])

    @contextmanager
    def _reporter(self, grid: Grid) -> Iterator[Callable[[float], None] | None]:
        """Of solutions that run side by side, the first shows its progress."""
        if not (self.progress and self._reporting.acquire(blocking=False)):
            yield None
            return
        steps = "adaptive" if grid.adaptive else f"{count_steps(self.model, grid):,}"
        try:
            yield partial(self.progress, f"{count_cells(self.model, grid):,} cells, {steps} steps")
        finally:
            self._reporting.release()

    def values(self, times: Floats, grid: Grid) -> accuracy.Values:
        rows = np.searchsorted(self.times, times)
        return mended(self.model, {name: each[rows] for name, each in self.on(grid).series.merged().items()})


def chosen_grid(model: Definition, times: Floats | None = None, progress: Progress | None = None) -> Grid:
    """The model's own grid; or, if it sets no step, one that is accurate enough at its present values."""
    return _choose(model, output_times(model) if times is None else times, progress)[0]


def _choose(model: Definition, times: Floats, progress: Progress | None) -> tuple[Grid, list[str], float]:
    grid = plan_grid(model)
    return (grid, [], 0.0) if model.time.step or grid.adaptive else _choose_step(model, times, progress)


def _choose_step(
    model: Definition, times: Floats, progress: Progress | None
) -> tuple[Grid, list[str], float]:
    # Two coarse grids may agree at a few chosen times by chance, so the whole course must agree too.
    course = output_times(model)
    runs = _Runs(model, np.union1d(times, course), progress)
    grid, warning = refinement.choose_step(
        model, lambda grid: [runs.values(each, grid) for each in (times, course)]
    )
    return grid, [warning] if warning else [], runs.compile_seconds


def simulate(
    model: Definition,
    times: Floats,
    *,
    tol: float | None = None,
    estimate_error: bool = True,
    detail: bool = True,
    progress: Progress | None = None,
) -> Solution:
    """Solve `model` and report at `times`, as `output_times` gives them."""
    if tol is not None and not _SMALLEST_TOLERANCE <= tol < 1:
        raise InputError(
            f"the tolerance is a relative error from {_SMALLEST_TOLERANCE:g} to below 1, not {tol:g}"
        )
    runs = _Runs(model, np.union1d(times, [model.time.stop]), progress)
    grid, warnings, runs.compile_seconds = _choose(model, times, progress)
    try:
        return _solution(runs, grid, times, tol, estimate_error, detail, warnings)
    except Stalled as stalled:
        grid, warnings, _ = _choose_step(model, times, progress)
        warnings.append(f"{str(stalled).removeprefix(f'{model.name}: ')}, so fixed ones were taken")
        return _solution(runs, grid, times, tol, estimate_error, detail, warnings)


def _solution(
    runs: _Runs,
    grid: Grid,
    times: Floats,
    tol: float | None,
    estimate_error: bool,
    detail: bool,
    notes: list[str],
) -> Solution:
    model, frames, solver = runs.model, len(times) if detail else None, partial(runs.values, times)
    if estimate_error and tol is None:
        runs.solve_with_its_ladder(grid, frames)
    grid = runs.on(grid, frames if tol is None else None).grid
    notes, values, error = [*notes, *grid.notes], solver(grid), None
    if tol is not None:
        grid, values, error = refinement.refine(
            model, grid, solver, tol, partial(_second_opinion, runs, times)
        )
    elif estimate_error and grid.adaptive:
        grid, values, error = refinement.tighten(model, grid, solver, _ADAPTIVE_ERROR)
    elif estimate_error:
        error = _second_opinion(runs, times, grid) or accuracy.estimate(model, grid, solver)

    run = runs.on(grid, frames)
    to_the_stop = {
        name: np.append(values[name], each[len(times) :]) for name, each in run.series.merged().items()
    }
    series = _grouped(model, values)
    return Solution(
        definition=model,
        grid=grid,
        steps=run.steps,
        times=times,
        series=series,
        initial=run.initial,
        error=error,
        detail=assemble(model, run, _grouped(model, to_the_stop), len(times)) if detail else None,
        compile_seconds=runs.compile_seconds,
        solve_seconds=run.solve_seconds,
        warnings=(*notes, *run.warnings, *_undefined_outputs(series, times), *_advice(model, grid, error)),
    )


def _second_opinion(runs: _Runs, times: Floats, grid: Grid) -> ErrorEstimate | None:
    """The error where a flow is so fast that other fixed steps cannot be trusted to show it; or else None."""
    model, run = runs.model, runs.on(grid)
    if hasty(run.haste) and (adaptive := adaptive_grid(model)):
        with suppress(ComputationError):
            return accuracy.held_against(
                model, runs.values(times, grid), runs.values(times, ladders.finer(adaptive))
            )
    return ErrorEstimate(dict.fromkeys(model.series, math.inf)) if outrun(model, run.haste) else None


def _grouped(model: Definition, values: accuracy.Values) -> Series:
    return Series(
        *({name: values[name] for name in part} for part in (model.compartments, model.flows, model.outputs))
    )


def _undefined_outputs(series: Series, times: Floats) -> Iterator[str]:
    for name, values in series.outputs.items():
        if not np.isfinite(values).all():
            first = times[np.argmin(np.isfinite(values))]
            yield f"the output '{name}' is not a finite number at t = {first:g}"


def _advice(model: Definition, grid: Grid, error: ErrorEstimate | None) -> Iterator[str]:
    if error is None or error.largest <= (2 * _ADAPTIVE_ERROR if grid.adaptive else accuracy.WORRYING_ERROR):
        return
    if not error.converged:
        yield not_converged(model, grid, in_space=error.mostly_in_space)
        return
    worst = max(error.by_series, key=lambda name: error.by_series[name])
    if grid.adaptive:
        yield f"the numerical error is {error.largest:.2g}, largest in '{worst}', which is very sensitive"
        return
    if error.mostly_in_space:
        cells = tuple(2 * count for count in grid.space)
        cure = f"Most of it comes from space: try {spelt('cells', cells)}"
    elif model.time.step is None and any(clock.cell for clock in model.clocks):
        cure = "Give the clocks a smaller cell"
    else:
        cure = (
            "Most of it comes from time: try" if grid.space else "Try"
        ) + f" {spelt('step', grid.step / 4)}"
    yield f"the numerical error is {error.largest:.0%}, largest in '{worst}'. {cure}, or {spelt('tol', 0.01)}"
