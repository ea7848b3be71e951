"""A goal as a nonlinear programme: the least f(z) with g(z) <= 0, or = 0, for z in the unit box."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from epizoo import engine
from epizoo.aliases import Floats
from epizoo.model.definition import Definition
from epizoo.model.goal import Goal
from epizoo.model.grid import Grid
from epizoo.studies.policy.formulas import Formulas
from epizoo.studies.policy.reproduction import Reproduction

# The relative noise in a run as its values change: adaptive steps then change too.
_NOISE = 1e-9
# Slopes are taken this far inside the box, since on its edge one may be infinite, as that of sqrt(effort) is.
_INSIDE = 1e-9


class Point(NamedTuple):
    """`values` are f and then each g. `sizes` are those of the terms in each, before any cancel.

    `leaves` are the goal's named numbers, and `sides` its objective and then the two sides of each limit.
    """

    z: Floats
    values: Floats
    sizes: Floats
    leaves: Floats
    sides: Floats

    @property
    def failed(self) -> bool:
        return not np.isfinite(self.values).all()


class Programme:
    """`heard` is called for each point that is solved."""

    def __init__(self, model: Definition, grid: Grid, goal: Goal, heard: Callable[[], None]) -> None:
        self._heard, ranges = heard, goal.ranges
        self._low, self._high = np.array([(each.low, each.high) for each in ranges]).T
        self.dimension = len(ranges)
        self.equal = np.array([each.equal for each in goal.limits], bool)
        self.run = self.reproduction = None
        if goal.results:
            watched = replace(model, outputs=goal.results, grouped={})
            self.run = engine.Endpoint(watched, grid, [each.entry for each in ranges])
        if goal.measures:
            self.reproduction = Reproduction(model, ranges, goal.measures)
        self._parts = [each for each in (self.run, self.reproduction) if each]
        self.noise = max(_NOISE, self.reproduction.noise if self.reproduction else 0)
        self.runs = self.gradients = 0

        # Each value that is read is its own, or else that of the range which holds it.
        holders = {(each.entry[0], i): place for place, each in enumerate(ranges) for i in each.entry[1]}
        read = [(name, index) for name, (index,) in goal.values.values()]
        self._holds = np.array([holders.get(each, -1) for each in read], int)
        self._own = np.array([model.parameters[name].values.flat[index] for name, index in read])

        sides = [goal.objective, *(side for each in goal.limits for side in (each.lesser, each.greater))]
        self._formulas = Formulas(sides, [*goal.values, *goal.results, *goal.measures])
        self._sign = -1.0 if goal.maximize else 1.0
        self._last_slopes: tuple[bytes, Floats] | None = None

    def values_at(self, z: Floats) -> Floats:
        """Those of the parameters. The ends of a range are met exactly."""
        return self._low * (1 - z) + self._high * z

    def place_of(self, values: Floats) -> Floats:
        return np.clip((values - self._low) / (self._high - self._low), 0, 1)

    def at(self, z: Floats) -> Point:
        self.runs += 1
        self._heard()
        z = np.clip(z, 0, 1)
        values = self.values_at(z)
        read = np.where(self._holds < 0, self._own, values[self._holds])
        return self.of_leaves(z, np.concatenate([read, *(each.values(values) for each in self._parts)]))

    def of_leaves(self, z: Floats, leaves: Floats) -> Point:
        sides, slopes = self._formulas(leaves)
        with np.errstate(all="ignore"):
            gross = np.fmax(np.abs(sides), np.nan_to_num(np.abs(slopes * leaves), posinf=0).sum(1))
            sizes = np.append(gross[0], np.maximum(gross[1::2], gross[2::2]))
            return Point(z, self._rows(sides), sizes, leaves, sides)

    def slopes(self, z: Floats) -> Floats:
        """The derivatives of f and each g, by row, in z. One that cannot be had is NaN."""
        if self._last_slopes is None or self._last_slopes[0] != z.tobytes():
            self.gradients += 1
            inside = np.clip(z, _INSIDE, 1 - _INSIDE)
            values = self.values_at(inside)
            direct = self._holds[:, None] == np.arange(self.dimension)
            inner = np.concatenate([direct, *(each.slopes(values) for each in self._parts)])
            outer = self._rows(self._formulas(self.at(inside).leaves)[1])
            with np.errstate(all="ignore"):
                rows = np.array([row[row != 0] @ inner[row != 0] for row in outer])
            self._last_slopes = z.tobytes(), rows * (self._high - self._low)
        return self._last_slopes[1]

    def errors(self, point: Point, of_leaves: Floats) -> Floats:
        """The errors of f and each g, to first order, from those of the named numbers."""
        outer = np.abs(self._rows(self._formulas(point.leaves)[1]))
        return np.array([row[row != 0] @ of_leaves[row != 0] for row in outer])

    def failure(self, z: Floats) -> str:
        """Why the point at `z` has failed."""
        values = self.values_at(z)
        if self.run and not np.isfinite(self.run.values(values)).all():
            return self.run.failure(values)
        return (self.reproduction and self.reproduction.failure) or "the result is not finite"

    def _rows(self, sides: Floats) -> Floats:
        return np.concatenate([self._sign * sides[:1], sides[1::2] - sides[2::2]])
