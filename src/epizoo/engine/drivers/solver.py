"""One solution on one grid, run in short calls so that progress shows and Ctrl-C is heard."""

from __future__ import annotations

import time
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, NoReturn

import jax
import numpy as np
from jax import Array

from epizoo.aliases import Floats
from epizoo.engine.evaluate.audit import explain, no_fault
from epizoo.engine.evaluate.inputs import Coefficients, Inputs, inputs_for
from epizoo.engine.runtime import Compiled, cached, structure
from epizoo.engine.solution import Series
from epizoo.engine.steppers.choice import implicit_grid, stepper_for
from epizoo.engine.steppers.events import levels_of
from epizoo.engine.steppers.protocol import Legs, Stepper, march
from epizoo.engine.steppers.state import Breakdown, State
from epizoo.engine.steppers.system import Observation, Start
from epizoo.errors import ComputationError, InputError
from epizoo.model.definition import Definition, Event, Records
from epizoo.model.grid import Grid, count_cells, count_steps, work_in_a_step
from epizoo.model.shortfalls import short_rows_warning
from epizoo.model.sparse import linked

# One call does about this many cells times steps: well under a second.
_WORK_PER_CALL = 1e8
# Legs share a call. It costs a small model some hundred steps; and a large one a few, for fresh memory.
_LEGS_PER_CALL = 16
# Below this many cells, a copy of the state costs nothing, and one program serves all output times.
_WORTH_NOT_COPYING = 10_000


class Stalled(ComputationError):
    """Adaptive steps have become too many."""


class Program:
    """A stepper and its compiled entry points. `key` is all that shapes them."""

    def __init__(self, stepper: Stepper, key: Hashable) -> None:
        def compiled(function: Callable[..., Any]) -> Compiled[Any]:
            # One that diagnoses lists its checks while it is traced.
            return Compiled(function, None if stepper.system.diagnosing else (function.__name__, key))

        self.stepper = stepper
        self.start: Compiled[Start] = compiled(stepper.system.start)
        self.march: Compiled[tuple[State, Observation]] = compiled(self._march)
        self.march_straight: Compiled[tuple[State, Observation]] = compiled(self._march_straight)
        self.whole_state: Compiled[dict[str, Array]] = compiled(self._whole_state)

    def _march(self, coefficients: Coefficients, state: State, legs: Legs) -> tuple[State, Observation]:
        return march(self.stepper, coefficients, state, legs, self.stepper.system.observe)

    def _march_straight(
        self, coefficients: Coefficients, state: State, legs: Legs
    ) -> tuple[State, Observation]:
        return march(self.stepper, coefficients, state, legs, self.stepper.system.observe, straight=True)

    def _whole_state(self, coefficients: Coefficients, state: State, position: Array) -> dict[str, Array]:
        reader = self.stepper.system.reader(coefficients, state, position, position)
        compartments = self.stepper.system.model.compartments.values()
        return {
            each.name: self.stepper.system.broken_down(reader, state, (each.name, each.axes))
            for each in compartments
        }

    @property
    def compile_seconds(self) -> float:
        return sum(each.seconds for each in (self.start, self.march, self.march_straight, self.whole_state))


def program_for(
    model: Definition,
    grid: Grid,
    breakdowns: Sequence[Breakdown] = (),
    diagnosing: bool = False,
    held: Sequence[str] = (),
) -> Program:
    key = structure(model, grid), tuple(breakdowns), diagnosing, tuple(held)
    return cached(
        key, lambda: Program(stepper_for(model, grid, breakdowns, diagnosing=diagnosing, held=held), key)
    )


class Haste(NamedTuple):
    """A flow's largest hazard times the step: at some age, and at all ages at once."""

    somewhere: float
    throughout: float


def haste_of(model: Definition, recorded: Array) -> dict[str, Haste]:
    return {name: Haste(*each) for name, each in zip(model.flows, np.asarray(recorded).T, strict=True)}


@dataclass(frozen=True)
class Trajectory:
    """A solution on one grid.

    `breakdowns` have time first, and may hold only some of the times. `final` is each compartment at the
    last time, if breakdowns were asked for. `growth` is each load's, by its groups in the model's order.
    """

    grid: Grid
    steps: int
    series: Series
    initial: dict[str, float]
    breakdowns: dict[Breakdown, Floats]
    final: dict[str, Floats]
    growth: dict[str, Floats]
    haste: dict[str, Haste]
    warnings: tuple[str, ...]
    compile_seconds: float
    solve_seconds: float


def solve(
    model: Definition,
    grid: Grid,
    times: Floats,
    frames: dict[Breakdown, Sequence[int]] | None = None,
    progress: Callable[[float], None] | None = None,
    stocks: Mapping[str, Array] | None = None,
) -> Trajectory:
    """Solve up to the last of `times`. `frames` says at which of them each breakdown is wanted.

    `stocks` replaces the initial state, in the engine's own layout, just after any event at the start. If
    explicit steps stall, the solution is by implicit ones, and its grid says so.
    """
    try:
        return _solve(model, grid, times, frames, progress, stocks)
    except Stalled:
        if (implicit := implicit_grid(model, grid)) is None:
            raise
    return _solve(model, implicit, times, frames, progress, stocks)


def _solve(
    model: Definition,
    grid: Grid,
    times: Floats,
    frames: dict[Breakdown, Sequence[int]] | None,
    progress: Callable[[float], None] | None,
    stocks: Mapping[str, Array] | None,
) -> Trajectory:
    detailed, frames = frames is not None, frames or {}
    program, inputs = program_for(model, grid, list(frames)), inputs_for(model, grid)
    began, compiled = time.perf_counter(), program.compile_seconds
    start = checked_start(program, model, grid, inputs)
    if stocks is not None:
        start = start._replace(state=start.state._replace(stocks=jax.tree.map(np.asarray, dict(stocks))))
    initial = {name: float(np.sum(np.asarray(start.state.stocks[name]))) for name in model.compartments}

    steps_per_call = _WORK_PER_CALL / work_in_a_step(model, grid)
    batch = _legs_per_call(steps_per_call, count_steps(model, grid) / len(times))
    legs, reaching = program.stepper.plan(grid, times, max(1, int(steps_per_call / batch)))
    np.asarray(legs.carried)[-1], np.asarray(legs.fresh)[0] = True, stocks is None
    recorder = _Recorder(reaching, frames)
    state, is_large = start.state, count_cells(model, grid) > _WORTH_NOT_COPYING
    go = program.march_straight if is_large and np.all(legs.carried) else program.march
    for first, some, following, observed in _calls(go, start, legs, batch):
        observed = jax.tree.map(np.asarray, observed)
        if not (np.isfinite(observed.totals).all() and np.isfinite(observed.flows).all()):
            if float(following.pace.strain) >= 1:
                when = np.asarray(some.time)[np.argmin(np.isfinite(observed.totals).all(1))]
                raise Stalled(f"{model.name}: the adaptive steps became too many before t = {when:.6g}")
            _fail(model, grid, list(frames), start.coefficients, state, some, observed)
        state = following
        recorder.record(first, observed)
        if progress:
            progress(min(1.0, (first + batch) / legs.size))

    final = program.whole_state(start.coefficients, state, np.asarray(legs.last)[-1]) if detailed else {}
    series = recorder.series(model)
    compiling = program.compile_seconds - compiled
    return Trajectory(
        grid=grid,
        steps=int(state.pace.taken) if grid.adaptive else count_steps(model, grid),
        series=series,
        initial=initial,
        breakdowns={key: np.stack(values) for key, values in recorder.breakdowns.items()},
        final={name: np.asarray(counts) for name, counts in final.items()},
        growth={
            name: program.stepper.system.layout.extract(np.asarray(rate), model.growth_axes(name))
            for name, rate in start.coefficients.growth.items()
        },
        haste={
            name: each for name, each in haste_of(model, state.haste).items() if series.flows[name][-1] > 0
        },
        warnings=tuple(_warnings(model, start, state)),
        compile_seconds=compiling,
        solve_seconds=max(time.perf_counter() - began - compiling, 0.0),
    )


def _legs_per_call(steps_per_call: float, steps_per_output: float) -> int:
    """A power of two, since each number has a program of its own."""
    room = steps_per_call / np.clip(steps_per_output, 1, _LEGS_PER_CALL)
    return int(2 ** np.floor(np.log2(np.clip(room, 1, _LEGS_PER_CALL))))


class _Recorder:
    """Keeps, of what each leg reports, only what was asked for."""

    def __init__(self, reaching: Sequence[int], frames: dict[Breakdown, Sequence[int]]) -> None:
        self._reaching = reaching
        self._frames = {key: set(indices) for key, indices in frames.items()}
        self._rows: list[tuple[Array, Array, Array]] = []
        self.breakdowns: dict[Breakdown, list[Floats]] = {key: [] for key in frames}

    def record(self, first_leg: int, observed: Observation) -> None:
        while (frame := len(self._rows)) < len(self._reaching):
            row = self._reaching[frame] - first_leg
            if row >= len(observed.totals):
                return
            self._rows.append((observed.totals[row], observed.flows[row], observed.outputs[row]))
            for key, wanted in self._frames.items():
                if frame in wanted:
                    self.breakdowns[key].append(np.array(observed.breakdowns[key][row]))

    def series(self, model: Definition) -> Series:
        tables = (np.array(part).T for part in zip(*self._rows, strict=True))
        names = model.compartments, model.flows, model.outputs
        return Series(
            *(dict(zip(each, table, strict=True)) for each, table in zip(names, tables, strict=True))
        )


def _calls(
    go: Compiled[tuple[State, Observation]], start: Start, legs: Legs, size: int
) -> Iterator[tuple[int, Legs, State, Observation]]:
    """For each batch of legs: the number of its first, the batch, the state after it, and what it reports.

    The next batch is under way while the caller reads one.
    """
    state, padded = start.state, legs.padded(legs.size + size)
    waiting: list[tuple[int, Legs, State, Observation]] = []
    for first in range(0, legs.size, size):
        some = Legs(*(np.asarray(column)[first : first + size] for column in padded))
        state, observed = go(start.coefficients, state, some)
        yield from waiting
        waiting = [(first, some, state, observed)]
    yield from waiting


def _warnings(model: Definition, start: Start, state: State) -> Iterator[str]:
    for name, share in start.cut_off.items():
        if float(share) > 1e-3:
            yield (
                f"{float(share):.2%} of the entry density of '{name}' would need longer than its max "
                "to reach 1, and is left out: raise max"
            )
    events = (flow for flow in model.flows.values() if isinstance(flow, Event | Records))
    for event, (when, asked, present, level) in zip(events, np.asarray(state.shortfalls), strict=True):
        if isinstance(event, Records):
            if count := int(state.bookmarks[event.name].short):
                examples = np.asarray(state.bookmarks[event.name].examples)[:count]
                yield short_rows_warning(model, event, count, [(int(row), there) for row, there in examples])
        elif not np.isnan(when):
            levels = {axis: model.levels(axis) for axis in levels_of(event, model)}
            cell = np.unravel_index(int(level), [len(each) for each in levels.values()])
            place = "".join(f" in {axis} '{levels[axis][i]}'" for axis, i in zip(levels, cell, strict=True))
            yield (
                f"event '{event.name}' at t = {when:g} asks for {asked:.6g}{place}, "
                f"but there are only {present:.6g}: all were moved"
            )


def checked_start(program: Program, model: Definition, grid: Grid, inputs: Inputs) -> Start:
    start = program.start(inputs)
    parts = jax.tree.leaves((start.state.stocks, start.state.counts, start.cut_off))
    if all(np.isfinite(part).all() for part in parts):
        return start
    program = program_for(model, grid, diagnosing=True)
    fault = np.asarray(program.start(inputs).state.fault)
    cause = explain(fault, program.stepper.system.checks, program.stepper.system.layout, linked(model).links)
    raise InputError(f"{model.name}: {cause or 'the initial state is not finite'}")


def _fail(
    model: Definition,
    grid: Grid,
    breakdowns: Sequence[Breakdown],
    coefficients: Coefficients,
    state: State,
    legs: Legs,
    observed: Observation,
) -> NoReturn:
    """Run the failed legs again, this time recording what went wrong."""
    program = program_for(model, grid, breakdowns, diagnosing=True)
    state = state._replace(fault=no_fault(program.stepper.system.layout))
    fault = np.asarray(program.march(coefficients, state, legs)[0].fault)
    cause = explain(fault, program.stepper.system.checks, program.stepper.system.layout, linked(model).links)
    if cause is None:
        finite = np.isfinite(observed.totals).all(1) & np.isfinite(observed.flows).all(1)
        cause = f"the counts grow beyond any number before t = {np.asarray(legs.time)[np.argmin(finite)]:.6g}"
    raise ComputationError(f"{model.name}: {cause}")
