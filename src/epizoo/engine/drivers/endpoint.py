"""A model's outputs at the stop, as a function of many of its values, with exact derivatives.

Forward derivatives cost a run for each value. Reverse ones, the discrete adjoint, cost a few runs for each
output however many the values are, and store the state at about twice the square root of the number of steps
(Griewank's checkpointing).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property, partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from epizoo.aliases import Floats
from epizoo.engine.drivers.batch import counted_from
from epizoo.engine.drivers.solver import solve
from epizoo.engine.evaluate.inputs import Inputs, inputs_for
from epizoo.engine.runtime import Compiled, cached, structure
from epizoo.engine.steppers.choice import implicit_grid, stepper_for
from epizoo.engine.steppers.protocol import Legs, Stepper, march
from epizoo.errors import EpizooError
from epizoo.model.definition import Definition, Entry
from epizoo.model.expressions import TIME
from epizoo.model.forcing import nonlinear_factors
from epizoo.model.grid import Grid, count_cells, count_steps

# Up to this many values for each output, forward derivatives are no dearer, and compile far sooner.
_FORWARD_UP_TO = 4
# Reverse mode pays for each turn of a loop inside a step: adaptive steps have those, and so do means over
# time. Up to this many values times cells, by trial, forward derivatives side by side are then the cheaper.
_SIDE_BY_SIDE_IF_AVERAGED, _SIDE_BY_SIDE_IF_ADAPTIVE = 1000, 20_000
# The outputs, and whether the stepper stalled.
_Outcome = tuple[Array, Array]


class Endpoint:
    """One model on one grid, with the parameters `entries` left open. A run that fails gives NaN."""

    def __init__(self, model: Definition, grid: Grid, entries: Sequence[Entry]) -> None:
        self._model, self._grid, self._entries = model, grid, tuple(entries)
        self._key = "endpoint", structure(model, grid), self._entries

        def programs() -> tuple[Stepper, Compiled[_Outcome], Compiled[tuple[Array, Array]]]:
            stepper = stepper_for(model, grid)
            run = partial(_outputs, stepper, self._entries)
            forward = Compiled(jax.jacfwd(run, has_aux=True), ("slopes", self._key))
            return stepper, Compiled(run, self._key), forward

        self._stepper, self._values, self._forward = cached(self._key, programs)
        self._inputs, self._legs = inputs_for(model, grid), self._planned(None)
        self._reverse: Compiled[tuple[Array, Array]] | None = None

    def values(self, point: Floats) -> Floats:
        values, stalled = self._values(point, self._inputs, self._legs)
        return self._implicit.values(point) if stalled and self._implicit else np.asarray(values)

    def slopes(self, point: Floats) -> Floats:
        """The derivative of each output, by row, in each entry."""
        if self._goes_forward:
            slopes, stalled = self._forward(point, self._inputs, self._legs)
            return self._implicit.slopes(point) if stalled and self._implicit else np.asarray(slopes)
        if self._implicit and self._values(point, self._inputs, self._legs)[1]:
            return self._implicit.slopes(point)
        if self._reverse:
            slopes, values = self._reverse(point, self._inputs, self._short_legs)
            if np.isfinite(values).all():
                return np.asarray(slopes)
        # Its loops have room for the steps and events of values not far from these.
        self._reverse = self._reverse_near(point)
        return np.asarray(self._reverse(point, self._inputs, self._short_legs)[0])

    def failure(self, point: Floats) -> str:
        """Why the run at `point` gave NaN."""
        try:
            solve(self._at(point), self._grid, np.array([self._model.time.stop]))
        except EpizooError as error:
            return str(error).removeprefix(f"{self._model.name}: ")
        return "the result is not finite"

    @cached_property
    def _goes_forward(self) -> bool:
        model, count = self._model, len(self._entries) / len(self._model.outputs)
        most = _SIDE_BY_SIDE_IF_AVERAGED if nonlinear_factors(model, model.laws(), TIME) else 0
        most = _SIDE_BY_SIDE_IF_ADAPTIVE if self._grid.adaptive else most
        return count <= _FORWARD_UP_TO or count * count_cells(model, self._grid) <= most

    def _at(self, point: Floats) -> Definition:
        return self._model.with_entries(zip(self._entries, point, strict=True))

    def _reverse_near(self, point: Floats) -> Compiled[tuple[Array, Array]]:
        stepper = self._stepper.for_reverse_mode(inputs_for(self._at(point), self._grid), self._short_legs)
        run = partial(_outputs, stepper, self._entries)
        return cached((self._key, stepper.bound), lambda: Compiled(partial(_pulled_back, run)))

    @cached_property
    def _short_legs(self) -> Legs:
        return self._planned(math.isqrt(count_steps(self._model, self._grid)) + 1)

    def _planned(self, longest: int | None) -> Legs:
        """The last leg is kept and not marked, so that the state after it is that at the stop."""
        stop = np.array([self._model.time.stop])
        legs, _ = self._stepper.plan(self._grid, np.union1d(counted_from(self._model, stop), stop), longest)
        np.asarray(legs.carried)[-1], np.asarray(legs.marked)[-1] = True, False
        return legs

    @cached_property
    def _implicit(self) -> Endpoint | None:
        """For the values at which the model is stiff."""
        grid = implicit_grid(self._model, self._grid)
        return Endpoint(self._model, grid, self._entries) if grid else None


def _outputs(
    stepper: Stepper, entries: Sequence[Entry], point: Array, inputs: Inputs, legs: Legs
) -> _Outcome:
    """Only the end is observed: an output that is infinite on the way would spoil every derivative."""
    start = stepper.system.start(_with_point(inputs, entries, point))
    end, _ = march(stepper, start.coefficients, start.state, legs, lambda *_: None)
    last = Legs(*(jnp.asarray(column)[-1] for column in legs))
    shown = stepper.as_reported(start.coefficients, end, last)
    seen = stepper.system.observe(start.coefficients, shown, jnp.asarray(last.last), jnp.asarray(last.time))
    failed = ~(jnp.isfinite(seen.totals).all() & jnp.isfinite(seen.flows).all())
    return jnp.where(failed, jnp.nan, seen.outputs), end.pace.strain >= 1


def _with_point(inputs: Inputs, entries: Sequence[Entry], point: Array) -> Inputs:
    """One gather for each table, so that the program does not grow with the number of entries."""
    sources = {name: np.full(np.shape(inputs.values[name]), -1) for name, _ in entries}
    for position, (name, indices) in enumerate(entries):
        sources[name].flat[list(indices)] = position
    changed = {name: jnp.where(each < 0, inputs.values[name], point[each]) for name, each in sources.items()}
    return inputs._replace(values={**inputs.values, **changed})


def _pulled_back(run: partial[_Outcome], point: Array, *arguments: object) -> tuple[Array, Array]:
    """The Jacobian, a row at a time, and the values."""
    values, pull, _ = jax.vjp(lambda point: run(point, *arguments), point, has_aux=True)
    return lax.map(lambda row: pull(row)[0], jnp.eye(len(values))), values
