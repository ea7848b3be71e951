"""A model as a map on plain vectors, and that map's derivative: what analysis needs of the engine.

A vector holds every compartment's counts, with each clock's cohorts in order of rank. So the state after a
whole number of cells can be compared with the state before.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from epizoo.aliases import Floats
from epizoo.engine.drivers.blame import outrun
from epizoo.engine.drivers.detail import assemble, wanted_frames
from epizoo.engine.drivers.solver import checked_start, haste_of, program_for, solve
from epizoo.engine.evaluate.evaluator import Evaluator
from epizoo.engine.evaluate.inputs import Coefficients, inputs_for
from epizoo.engine.runtime import Compiled, cached, kept_program, structure
from epizoo.engine.solution import Solution
from epizoo.engine.steppers.choice import implicit_grid
from epizoo.engine.steppers.protocol import Legs, Stepper, Stocks
from epizoo.engine.steppers.rates import rates_of_change
from epizoo.engine.steppers.state import Breakdown, State
from epizoo.engine.steppers.system import System
from epizoo.errors import ComputationError
from epizoo.model.definition import Definition, Transition
from epizoo.model.expressions import Number
from epizoo.model.grid import Grid

# The rate of a flow that only measures time spent in a compartment. What it takes is lost to rounding.
_METER = 1e-30
# The cells of a compartment from which skipping it makes up for compiling once more.
_WORTH_A_PROGRAM = 20_000


class _Reached(NamedTuple):
    """Only this much of a state is asked for, so that the compiler leaves the counting out."""

    stocks: Stocks
    strain: Array
    haste: Array


class Dynamics:
    """One model, with its present values, on one grid. Compartments that are `held` never change."""

    def __init__(self, model: Definition, grid: Grid) -> None:
        self.model, self.grid = model, grid
        self.held: tuple[str, ...] = ()
        self._empty: tuple[str, ...] = ()
        program = program_for(model, grid)
        self._layout = program.stepper.system.layout
        self._coefficients, self._state, _ = checked_start(program, model, grid, inputs_for(model, grid))
        self._programs = self._programs_on(grid)
        self._shapes = {name: self._layout.shape(each.axes) for name, each in model.compartments.items()}
        ends = np.cumsum([math.prod(shape) for shape in self._shapes.values()])
        self.slices = {
            name: slice(end - math.prod(shape), end)
            for (name, shape), end in zip(self._shapes.items(), ends, strict=True)
        }
        self.initial = self._packed(self._state.stocks, 0)

    def holding(self, names: Sequence[str], vector: Floats) -> Dynamics:
        """With the compartments `names` held as they are in `vector`."""
        other, stocks = copy.copy(self), self._unpacked(vector, 0)
        other.held = tuple(names)
        other._programs = other._programs_on(self.grid)
        other._coefficients = other._coefficients._replace(held={name: stocks[name] for name in names})
        return other

    def with_none_in(self, names: Sequence[str]) -> Dynamics:
        """For states in which these compartments are empty and stay so, which saves `tangent` work."""
        other = copy.copy(self)
        other._empty = tuple(name for name in names if math.prod(self._shapes[name]) >= _WORTH_A_PROGRAM)
        return other

    def scaled(self, infection_scale: float) -> Dynamics:
        """With the arrivals by the flows that infect multiplied."""
        other, inputs = copy.copy(self), self._coefficients.inputs
        other._coefficients = self._coefficients._replace(
            inputs=inputs._replace(infection_scale=np.float64(infection_scale))
        )
        return other

    def advance(self, vector: Floats, steps: int, first: int = 0) -> Floats:
        """The state `steps` later, starting from step `first`. It is NaN if a rate goes wrong."""
        return self._packed(self._reached(vector, steps, first).stocks, first + steps)

    def tangent(self, vector: Floats, direction: Floats, steps: int) -> tuple[Floats, Floats]:
        """`advance(vector, steps)`, and its derivative along `direction`."""
        arguments = self._coefficients, self._from(vector), self._unpacked(direction, 0), _leg(0, steps)
        later, pushed = self._programs.push(self._empty)(*arguments)
        if self._went_implicit(later):
            later, pushed = self._programs.push(self._empty)(*arguments)
        return self._packed(later.stocks, steps), self._packed(pushed, steps)

    def jacobian(self, vector: Floats) -> Floats:
        """The derivative of the rates of change at the start, for a model without clocks or space."""
        return np.asarray(self._programs.jacobian(self._coefficients, self._state, vector))

    def means(self, vector: Floats, steps: int) -> dict[Breakdown, Floats]:
        """Each compartment in all and by each of its groups, averaged over `steps`; with none, as it is."""
        wanted = [
            (name, axes)
            for name, each in self.model.compartments.items()
            for axes in ((), *((axis,) for axis in each.axes if self.model.is_group(axis)))
        ]
        if not steps:
            return {(name, axes): self._summed(self.part(vector, name), axes) for name, axes in wanted}
        meters = {
            f"{name}.time": Transition(name=f"{name}.time", sources=(name,), target=None, rate=Number(_METER))
            for name in self.model.compartments
        }
        metered = replace(self.model, flows={**self.model.flows, **meters})
        shapes = {(f"{name}.time", axes): self._layout.shape(axes) for name, axes in wanted}
        program, flows = program_for(metered, self.grid, list(shapes), held=self.held), len(metered.flows)
        zeros: Callable[..., Any] = np.zeros
        tallies = self._state.tallies | {key: zeros(shape) for key, shape in shapes.items()}
        blank = self._from(vector)._replace(counts=zeros(flows), haste=zeros((2, flows)), tallies=tallies)
        legs = Legs(*(np.array([each]) for each in _leg(0, steps)))
        end, _ = program.march(self._coefficients, blank, legs)
        if self._went_implicit(_Reached(end.stocks, end.pace.strain, end.haste)):
            return self.means(vector, steps)
        whole = _METER * steps * self.grid.step
        return {
            (n, axes): self._summed(np.asarray(end.tallies[f"{n}.time", axes]), axes) / whole
            for n, axes in wanted
        }

    def is_outrun(self, vector: Floats, steps: int) -> bool:
        """Whether some flow on the way from `vector` is far too fast for the step."""
        return outrun(self.model, haste_of(self.model, self._reached(vector, steps, 0).haste))

    def failure(self, vector: Floats, steps: int) -> str | None:
        """Why `advance` gave NaN, in the words of a run."""
        stop = np.array([self.model.time.start + steps * self.grid.step])
        try:
            solve(self.model, self.grid, stop, stocks=self._unpacked(vector, 0))
        except ComputationError as error:
            return str(error).removeprefix(f"{self.model.name}: ")
        return None

    def cells_of(self, names: Sequence[str]) -> np.ndarray:
        """A mask of the cells of those compartments in which anyone can be."""
        mask = np.zeros(len(self.initial), bool)
        for name in names:
            self.part(mask, name)[...] = self._covers.get(name, True)
        return mask

    def levels_of(self, name: str, axes: Sequence[str]) -> np.ndarray:
        """For each cell of a compartment, the number of its combination of levels or places on `axes`."""
        shape = self._layout.shape(axes)
        return np.broadcast_to(np.arange(math.prod(shape)).reshape(shape), self._shapes[name]).ravel()

    def part(self, vector: np.ndarray, name: str) -> np.ndarray:
        """A view of one compartment, with a dimension for every axis of the model."""
        return vector[self.slices[name]].reshape(self._shapes[name])

    def totals(self, vector: Floats) -> dict[str, float]:
        return {name: float(vector[cells].sum()) for name, cells in self.slices.items()}

    def course(self, vector: Floats, times: Floats) -> Solution:
        """The run from the state `vector`, with all its breakdowns."""
        model, grid = self.model, self.grid
        run = solve(
            model, grid, times, wanted_frames(model, grid, len(times)), stocks=self._unpacked(vector, 0)
        )
        detail, seconds = (
            assemble(model, run, run.series, len(times)),
            (run.compile_seconds, run.solve_seconds),
        )
        return Solution(model, grid, run.steps, times, run.series, run.initial, None, detail, *seconds)

    @cached_property
    def _covers(self) -> Stocks:
        return self._programs.occupied(self._coefficients) if self.model.space else {}

    def _reached(self, vector: Floats, steps: int, first: int) -> _Reached:
        arguments = self._coefficients, self._from(vector, first), _leg(first, steps)
        later = self._programs.advance(*arguments)
        return self._programs.advance(*arguments) if self._went_implicit(later) else later

    def _went_implicit(self, reached: _Reached) -> bool:
        """If explicit steps stalled on the way, take implicit ones from now on."""
        if (
            not self.grid.adaptive
            or float(reached.strain) < 1
            or not (implicit := implicit_grid(self.model, self.grid))
        ):
            return False
        self.grid, self._programs = implicit, self._programs_on(implicit)
        return True

    def _programs_on(self, grid: Grid) -> _Programs:
        key = "dynamics", structure(self.model, grid), self.held
        return cached(key, lambda: _Programs(program_for(self.model, grid, held=self.held).stepper, key))

    def _from(self, vector: Floats, step: int = 0) -> State:
        return self._state._replace(stocks=self._unpacked(vector, step))

    def _summed(self, counts: Floats, kept: Sequence[str]) -> Floats:
        others = tuple(dim for dim, axis in enumerate(self._layout.names) if axis not in kept)
        return np.asarray(counts.sum(others))

    def _packed(self, stocks: Stocks, step: int) -> Floats:
        return np.concatenate(
            [self._turned(np.asarray(stocks[name]), name, step).ravel() for name in self._shapes]
        )

    def _unpacked(self, vector: Floats, step: int) -> Stocks:
        turned = {name: self._turned(self.part(vector, name), name, step, back=True) for name in self._shapes}
        return jax.tree.map(np.asarray, turned)

    def _turned(self, counts: Floats, name: str, step: int, back: bool = False) -> Floats:
        for axis in self.model.compartments[name].axes:
            ring = self._layout.rings.get(axis)
            if ring and (turns := step // ring.steps_per_cell % ring.slots):
                order = np.arange(ring.size)
                order[: ring.slots] = np.roll(order[: ring.slots], -turns if back else turns)
                counts = counts.take(order, self._layout.dim(axis))
        return counts


class _Programs:
    def __init__(self, stepper: Stepper, key: Hashable) -> None:
        self._stepper, self._key = stepper, key

        def advance(*arguments: Any) -> _Reached:
            later = stepper.advance(*arguments)
            return _Reached(later.stocks, later.pace.strain, later.haste)

        self.advance = Compiled(advance, ("advance", key))
        self.jacobian: Compiled[Array] = Compiled(
            jax.jacfwd(partial(_slope, stepper.system), 2), ("jacobian", key)
        )
        self.occupied: Compiled[Stocks] = Compiled(partial(_inhabitable, stepper.system), ("occupied", key))

    def push(self, empty: tuple[str, ...]) -> Compiled[tuple[_Reached, Stocks]]:
        def pushed(
            coefficients: Coefficients, state: State, direction: Stocks, leg: Legs
        ) -> tuple[_Reached, Stocks]:
            later, slopes = self._stepper.push(coefficients, state, direction, leg, empty)
            return _Reached(later.stocks, later.pace.strain, jnp.zeros(0)), slopes

        return kept_program(pushed, ("push", self._key, empty))


def _leg(first: int, steps: int) -> Legs:
    return Legs(
        np.int64(first), np.float64(first + steps), np.float64(math.nan), np.False_, np.True_, np.False_
    )


def _at_the_start(system: System, coefficients: Coefficients) -> Evaluator:
    return system.evaluator(coefficients, system.moment_at(*jnp.array([0.0, system.model.time.start])))


def _slope(system: System, coefficients: Coefficients, state: State, vector: Array) -> Array:
    shapes = {name: state.stocks[name].shape for name in system.model.compartments}
    parts = jnp.split(vector, np.cumsum([math.prod(shape) for shape in shapes.values()])[:-1])
    stocks = {name: part.reshape(shape) for (name, shape), part in zip(shapes.items(), parts, strict=True)}
    ledger = system.ledger(coefficients, state._replace(stocks=stocks), _at_the_start(system, coefficients))
    changes = rates_of_change(ledger).stocks
    return jnp.concatenate(
        [jnp.broadcast_to(changes[name].dense, shape).ravel() for name, shape in shapes.items()]
    )


def _inhabitable(system: System, coefficients: Coefficients) -> Stocks:
    model, evaluator = system.model, _at_the_start(system, coefficients)
    placed = [each for each in model.compartments.values() if model.space and model.space.name in each.axes]
    return {each.name: evaluator.cover(each.within) > 0 for each in placed}
