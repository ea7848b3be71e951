"""Many runs that differ in a few values, through one compiled program."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from epizoo.aliases import Floats
from epizoo.engine.drivers.solver import solve
from epizoo.engine.evaluate.inputs import Inputs, inputs_for
from epizoo.engine.runtime import Compiled, cached, structure
from epizoo.engine.steppers.choice import implicit_grid, stepper_for
from epizoo.engine.steppers.protocol import Legs, Stepper, march
from epizoo.errors import EpizooError
from epizoo.model.definition import Definition, Entry
from epizoo.model.expressions import Increment, walk
from epizoo.model.grid import Grid, count_cells
from epizoo.model.times import output_times

# Times before the stop at which each series is looked at, for its size and its order of convergence.
_LOOKS = 8
# Larger models fill the processor's vector units by themselves, and run one after another.
_SIDE_BY_SIDE_CELLS = 500
# The series at each look, and whether the stepper stalled.
_Outcome = tuple[Array, Array]


class Batch:
    """One model on one grid, with the parameters `entries` left open. Series are in the order of `names`.

    They are given at the `times`, or else at a few of which the last is the stop.
    """

    def __init__(
        self, model: Definition, grid: Grid, entries: Sequence[Entry], times: Floats | None = None
    ) -> None:
        self._times = times
        self._model, self._grid, self._entries = model, grid, tuple(entries)
        self.names = model.series
        together = count_cells(model, grid) <= _SIDE_BY_SIDE_CELLS and not model.space
        key = "batch", structure(model, grid), self._entries

        def programs() -> tuple[Stepper, Compiled[_Outcome], Compiled[tuple[Array, _Outcome]]]:
            stepper = stepper_for(model, grid)
            run = partial(_series, stepper, self._entries)
            for_each = Compiled(partial(_for_each, run, together), ("each", key))
            return stepper, for_each, Compiled(partial(_with_slopes, run), ("slopes", key))

        stepper, self._for_each, self._with_slopes = cached(key, programs)
        looks = np.linspace(model.time.start, model.time.stop, _LOOKS + 1) if times is None else times
        times = np.union1d(looks, counted_from(model, looks)) if times is None else times
        legs, reaching = stepper.plan(grid, times)
        self._arguments = (
            inputs_for(model, grid),
            legs.padded(legs.size if grid.adaptive else 2 * len(times)),
            np.array(reaching)[np.searchsorted(times, looks)],
        )

    def run(self, points: Floats) -> Floats:
        """For each point, each series by time; NaN if it fails."""
        series, stalled = map(np.array, self._for_each(points, *self._arguments))
        series = series.swapaxes(1, 2)
        if stalled.any() and (implicit := self._implicit()):
            series[stalled] = implicit.run(np.resize(points[stalled], points.shape))[: stalled.sum()]
        return series

    def slopes(self) -> tuple[Floats, Floats]:
        """Each series at the stop, and its derivative in the logarithm of each entry's own value."""
        slopes, (final, stalled) = self._with_slopes(np.ones(len(self._entries)), *self._arguments)
        if stalled and (implicit := self._implicit()):
            return implicit.slopes()
        return np.asarray(final), np.asarray(slopes)

    def _implicit(self) -> Batch | None:
        grid = implicit_grid(self._model, self._grid)
        return Batch(self._model, grid, self._entries, self._times) if grid else None

    def failure(self, point: Floats) -> str:
        """Why the run at `point` gave NaN."""
        model = self._model.with_entries(zip(self._entries, point, strict=True))
        try:
            solve(model, self._grid, np.array([model.time.stop]))
        except EpizooError as error:
            return str(error).removeprefix(f"{model.name}: ")
        return "the result is not finite"


def counted_from(model: Definition, looks: Floats) -> Floats:
    """The times from which `new` counts, so that at the stop it is what a run reports by default."""
    if not any(isinstance(node, Increment) for node in walk(model.outputs.values())):
        return looks
    return np.maximum(output_times(model)[-2] - (model.time.stop - looks), model.time.start)


def _series(
    stepper: Stepper,
    entries: Sequence[Entry],
    point: Array,
    inputs: Inputs,
    legs: Legs,
    looks: Array,
    scaling: bool = False,
) -> _Outcome:
    for (name, indices), value in zip(entries, point, strict=True):
        own = jnp.asarray(inputs.values[name]).ravel()[np.array(indices)]
        inputs = inputs.with_entry((name, indices), value * own if scaling else value)
    start = stepper.system.start(inputs)
    end, seen = march(stepper, start.coefficients, start.state, legs, stepper.system.observe)
    return jnp.concatenate([seen.totals, seen.flows, seen.outputs], axis=1)[looks], end.pace.strain >= 1


def _for_each(run: partial[_Outcome], together: bool, points: Array, *arguments: object) -> _Outcome:
    def one(point: Array) -> _Outcome:
        return run(point, *arguments)

    return jax.vmap(one)(points) if together else lax.map(one, points)


def _with_slopes(run: partial[_Outcome], factors: Array, *arguments: object) -> tuple[Array, _Outcome]:
    def final(factors: Array) -> tuple[Array, _Outcome]:
        series, stalled = run(factors, *arguments, scaling=True)
        return series[-1], (series[-1], stalled)

    return jax.jacfwd(final, has_aux=True)(factors)
