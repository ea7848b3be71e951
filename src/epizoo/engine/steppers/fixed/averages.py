"""The means over a step of the functions of time alone, by adaptive quadrature between their stops."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from epizoo.engine.evaluate.functions import tangent_only
from epizoo.engine.evaluate.inputs import Coefficients
from epizoo.engine.geometry.cells import Extent
from epizoo.engine.steppers.loops import chosen, repeat_seldom
from epizoo.engine.steppers.system import System
from epizoo.engine.steppers.timeline import Modes, Timeline, instant, reach
from epizoo.model.expressions import TIME, Expr
from epizoo.model.forcing import nonlinear_factors

# The rule of Clenshaw and Curtis on 9 points, and on every other one for its error. It samples both ends.
_POINTS = (1 - np.cos(np.linspace(0, np.pi, 9))) / 2
_WEIGHTS, _ROUGH_WEIGHTS = (
    np.linalg.solve(np.vander(points, increasing=True).T, 1 / np.arange(1, len(points) + 1))
    for points in (_POINTS, _POINTS[::2])
)
# For the rough rule. The full one is then right to about the square of it.
_TOLERANCE = 1e-5
# A part of fewer instants than this is not halved, and nor is any after so many have been in one step.
_BRIEF, _MOST_HALVINGS = 10, 1000
BOUNDS_IN_REVERSE = (64, 64)
# One of no length, and one on each side of a switch.
_USUAL_PARTS = 3


class _Sum(NamedTuple):
    total: Array
    time: Array
    stop: Array
    length: Array
    halvings: Array
    covered: Array


class TimeAverages:
    """Those of one system's laws. Sums and multiples of lines, tables and plain conditions need none."""

    def __init__(self, system: System) -> None:
        self._nodes = nonlinear_factors(system.model, system.model.laws(), TIME)
        self._timeline = Timeline(system, self._nodes)
        self._ends_move = system.events_move

    def over(self, coefficients: Coefficients, step: Extent, bounds: Sequence[int]) -> dict[Expr, Array]:
        if not self._nodes:
            return {}
        timeline, (low, high) = self._timeline, lax.stop_gradient((step.low, step.high))
        movable, near = bool(timeline.forcing.movable), reach(coefficients)

        @jax.jit
        def values(coefficients: Coefficients, time: Array, modes: Modes) -> list[Array]:
            evaluator = timeline.evaluator(coefficients, Extent.at(time), modes)
            return [evaluator.density(node) for node in self._nodes]

        def flat(coefficients: Coefficients, time: Array, modes: Modes) -> Array:
            return ravel_pytree(values(coefficients, time, modes))[0]

        def add_a_part(so_far: _Sum) -> _Sum:
            total, begin, known, length, halvings, covered = so_far
            # With no room to search, nothing is looked at.
            found = timeline.next_stop(coefficients, begin, jnp.where(known > begin, begin, high), high - low)
            stop = jnp.maximum(found, known)
            end = jnp.minimum(begin + length, stop)
            modes, edge = (
                timeline.modes(coefficients, Extent.at((begin + end) / 2)),
                instant(coefficients, begin),
            )
            times = jnp.clip(begin + (end - begin) * _POINTS, begin + edge, end - instant(coefficients, end))
            samples = jax.vmap(lambda time: flat(coefficients, time, modes))(times)
            mean, rough = _WEIGHTS @ samples, _ROUGH_WEIGHTS @ samples[::2]
            scale = (end - begin) * jnp.abs(samples).max(0) + jnp.abs(total)
            coarse = ((end - begin) * jnp.abs(mean - rough) > _TOLERANCE * scale).any()
            total += (end - begin) * mean
            if movable:
                # A switch on the edge between two steps counts half in each.
                on_edge = (end <= low) | (end >= high)
                first = jnp.where(on_edge, end - near, jnp.maximum(covered, end - near))
                covered = jnp.where(on_edge, end + near, jnp.minimum(end, high - 2 * near) + near)
                rate = partial(flat, lax.stop_gradient(coefficients), end)
                total += timeline.saltation(coefficients, first, covered, rate) / (1 + on_edge)
            length = jnp.where(end > begin, jnp.maximum(length, 2 * (end - begin)), high - low)
            taken = _Sum(total, end, stop, length, halvings, covered)
            halved = so_far._replace(stop=stop, length=(end - begin) / 2, halvings=halvings + 1)
            return chosen(coarse & (end - begin > _BRIEF * edge) & (halvings < _MOST_HALVINGS), halved, taken)

        middle = values(coefficients, step.point, timeline.modes(coefficients, Extent.at(step.point)))
        at_middle, unravel = ravel_pytree(middle)
        # A first part of no length finds a switch on the step's own edge.
        begun = _Sum(jnp.zeros_like(at_middle), low, low, (high - low) * (not movable), jnp.asarray(0), low)
        done = repeat_seldom(lambda so_far: so_far.time < high, add_a_part, begun, bounds, _USUAL_PARTS)
        mean = jnp.where(done.time < high, jnp.nan, done.total / (high - low))
        if self._ends_move:
            # An event that cuts the step moves its ends (Leibniz's rule).
            ends = [
                flat(coefficients, each, timeline.modes(coefficients, Extent.at(each)))
                for each in (low, high)
            ]
            moves = tangent_only(step.high) * (ends[1] - mean) - tangent_only(step.low) * (ends[0] - mean)
            mean += tangent_only(moves / (high - low))
        return dict(zip(self._nodes, unravel(mean), strict=True))
