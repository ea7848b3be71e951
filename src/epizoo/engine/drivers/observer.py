"""The observation operator: a model's predictions for the rows of a table, as a pure function."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from epizoo.aliases import Floats
from epizoo.engine.evaluate.functions import FUNCTIONS
from epizoo.engine.evaluate.inputs import Coefficients, Inputs, inputs_for
from epizoo.engine.runtime import structure
from epizoo.engine.steppers.choice import stepper_for
from epizoo.engine.steppers.ledger import rebinned
from epizoo.engine.steppers.protocol import Legs, march
from epizoo.engine.steppers.state import State
from epizoo.model import expressions as ex
from epizoo.model.definition import Definition, Entry
from epizoo.model.grid import Grid
from epizoo.model.measures import Measure, Measures


class Weights(NamedTuple):
    """For each row and fixed cell of one axis, the weight of a count there, and of any other value."""

    of_count: Floats
    of_value: Floats


class Rows(NamedTuple):
    """Each row's time, the interval over which it counts new flows, and its place on the axes it names."""

    time: Floats
    since: Floats
    until: Floats
    levels: Mapping[str, np.ndarray]
    places: Mapping[str, Weights]


class Setup(NamedTuple):
    """The arrays that `Observer.predict` takes. The three frames of a row are indices into the legs."""

    inputs: Inputs
    legs: Legs
    frames: tuple[ArrayLike, ArrayLike, ArrayLike]
    from_start: ArrayLike
    levels: dict[str, np.ndarray]
    places: dict[str, Weights]


class Prediction(NamedTuple):
    """Each expression's value in each row; the flows' last counts; and whether adaptive steps gave up."""

    values: Array
    counts: Array
    stalled: Array


class Observer:
    """`expressions` of one model on one grid, for rows that name the axes `named`."""

    def __init__(
        self, model: Definition, grid: Grid, expressions: Sequence[ex.Expr], named: Sequence[str]
    ) -> None:
        self._model, self._wanted = model, Measures(model, expressions, named, FUNCTIONS)
        self.key = structure(model, grid), tuple(expressions), tuple(named)
        self._measures, self._kept = self._wanted.measures, self._wanted.kept
        counted = [(m.node.name, self._kept(m)) for m in self._measures if isinstance(m.node, ex.Tally)]
        self._stepper = stepper_for(model, grid, dict.fromkeys(each for each in counted if each[1]))

    @property
    def holding(self) -> list[str]:
        """The clocks that have a pool after their last fixed cell."""
        return [name for name, ring in self._stepper.system.layout.rings.items() if ring.holds]

    def setup(self, model: Definition, grid: Grid, rows: Rows) -> Setup:
        """Its shapes do not depend on the step, so another step compiles nothing."""
        times = np.unique([rows.time, rows.since, rows.until])
        legs, reaching = self._stepper.plan(grid, times)
        time, since, until = (
            np.array(reaching)[np.searchsorted(times, each)] for each in (rows.time, rows.since, rows.until)
        )
        return Setup(
            inputs_for(model, grid),
            legs.padded(2 * len(times) + 1),
            (time, since, until),
            rows.since <= model.time.start,
            dict(rows.levels),
            dict(rows.places),
        )

    def predict(self, setup: Setup, changes: Iterable[tuple[Entry, Array]]) -> Prediction:
        """It has forward derivatives, and is NaN if the run fails."""
        inputs = setup.inputs
        for entry, value in changes:
            inputs = inputs.with_entry(entry, value)
        start = self._stepper.system.start(inputs)
        end, reports = march(self._stepper, start.coefficients, start.state, setup.legs, self._report)
        recorded = dict(zip(self._measures, reports, strict=True))
        time, since, until = map(jnp.asarray, setup.frames)

        def reduce(measure: Measure) -> Array:
            def at(frames: Array) -> Array:
                kept, levels = self._kept(measure), {**setup.levels, **dict(measure.levels)}
                values = recorded[measure][(frames, *(levels.get(axis, slice(None)) for axis in kept))]
                for axis in (axis for axis in kept[::-1] if axis not in levels):
                    count, value = setup.places[axis]
                    values = jnp.einsum(
                        "r...c,rc->r...", values, count if measure.node.reads_state else value
                    )
                return values

            if isinstance(measure.node, ex.Increment):
                return at(until) - jnp.where(setup.from_start, 0.0, at(since))
            return at(time)

        values = jnp.stack(self._wanted.values(reduce))
        return Prediction(values, end.counts, end.pace.strain >= 1)

    def _report(self, coefficients: Coefficients, state: State, position: Array, time: Array) -> list[Array]:
        reader, layout = (
            self._stepper.system.reader(coefficients, state, position, time),
            self._stepper.system.layout,
        )

        def recorded(node: ex.Expr, kept: tuple[str, ...]) -> Array:
            if isinstance(node, ex.Tally):
                total = state.counts[list(self._model.flows).index(node.name)]
                return self._stepper.system.broken_down(reader, state, (node.name, kept)) if kept else total
            if node.reads_state:
                summed = (
                    reader.counts(node, node.axes)
                    .sum(layout.dim(a) for a in node.axes if a not in kept)
                    .dense
                )
                return layout.extract(
                    rebinned(jnp.broadcast_to(summed, layout.shape(kept)), kept, reader.cells), kept
                )
            measure = jnp.broadcast_to(reader.counts(ex.Number(1.0), kept).dense, layout.shape(kept))
            weighted, whole = (
                rebinned(each, kept, reader.cells) for each in (reader.density(node) * measure, measure)
            )
            return layout.extract(FUNCTIONS["/"](weighted, whole), kept)

        return [recorded(measure.node, self._kept(measure)) for measure in self._measures]
