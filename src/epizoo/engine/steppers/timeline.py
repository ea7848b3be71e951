"""The stops of a run: the times at which a function of time alone jumps, has a kink, or turns.

A step that ends at every stop cannot pass over a pulse, since between two stops its ends show all there is.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from epizoo.engine.evaluate.evaluator import Evaluator
from epizoo.engine.evaluate.functions import tangent_only
from epizoo.engine.evaluate.inputs import Coefficients
from epizoo.engine.evaluate.shares import years_at
from epizoo.engine.geometry.cells import Extent
from epizoo.engine.steppers.system import System
from epizoo.model.expressions import Expr
from epizoo.model.forcing import forcing_of

# The values of a forcing's switches.
Modes = list[Array]

# Times that agree to this share of their size are one. It is some thousands of rounding errors.
SAME_TIME = 1e-12
# The shortest time there is, as a share of a step. Only next to t = 0 can floats tell it.
_SHORTEST = 1e-100
# A curve that changes by less than this share of itself in a step is flat, so that rounding makes no stops.
_FLAT = 1e-10
# As a share of a step: short enough for any rate to be steady, and long enough for floats to resolve.
_AROUND_A_SWITCH = 1e-5
_POINTS_AT_ONCE = 16
_GAUSS_POINTS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(4)


class _Search(NamedTuple):
    """No signal changes up to `left`. One has changed at `right`, unless that is still the horizon."""

    left: Array
    right: Array
    spacing: Array


class Timeline:
    """The forcing in some expressions of one system. Times here are values of `t`."""

    def __init__(self, system: System, roots: Iterable[Expr]) -> None:
        self._system = system
        self.forcing = forcing_of(system.model, roots)

    def evaluator(self, coefficients: Coefficients, time: Extent, modes: Modes | None = None) -> Evaluator:
        """With `modes`, the switches have those values whatever the time."""
        moment = self._system.moment_at(jnp.asarray(0.0), time.point)._replace(time=time)
        given = dict(zip(self.forcing.switches, modes, strict=True)) if modes else {}
        return self._system.evaluator(coefficients, moment).given(given)

    def modes(self, coefficients: Coefficients, time: Extent) -> Modes:
        evaluator = self.evaluator(coefficients, time)
        return [evaluator.density(node) for node in self.forcing.switches]

    def next_stop(self, coefficients: Coefficients, begin: Array, horizon: Array, spacing: Array) -> Array:
        """The first stop after `begin`, or else `horizon`. Curves are looked at every `spacing`."""
        coefficients, begin, horizon = lax.stop_gradient((coefficients, begin, horizon))
        forcing, left = self.forcing, begin + instant(coefficients, begin)
        if forcing.knots:
            knots = jnp.array([*forcing.knots, math.inf])
            horizon = jnp.minimum(
                horizon, knots[jnp.searchsorted(knots, left, "right", method="scan_unrolled")]
            )
        if not (forcing.signs or forcing.seasons or forcing.floors or forcing.curves):
            return horizon
        shares = np.arange(_POINTS_AT_ONCE + 1)
        # A change at the horizon itself is that of the next stretch.
        last = horizon - instant(coefficients, horizon)

        def narrow(search: _Search) -> _Search:
            spacing = jnp.minimum(search.spacing, (search.right - search.left) / _POINTS_AT_ONCE)
            times = jnp.minimum(search.left + shares * spacing, search.right)
            signals = jax.vmap(lambda time: self._signals(coefficients, time))(times)
            changed = (signals != signals[:1]).any(1)
            first = jnp.argmax(changed)
            left = jnp.where(changed.any(), times[first - 1], times[-1])
            return _Search(left, jnp.where(changed.any(), times[first], search.right), spacing)

        def is_open(search: _Search) -> Array:
            return search.right - search.left > instant(coefficients, search.right) / 100

        spacing = jnp.maximum(spacing, instant(coefficients, horizon)) if forcing.curves else horizon - begin
        found = lax.while_loop(is_open, narrow, _Search(left, last, spacing)).right
        return jnp.where(found < last, found, horizon)

    def _signals(self, coefficients: Coefficients, time: Array) -> Array:
        """Whole numbers that change at each stop."""
        forcing = self.forcing

        def curves(time: Array) -> list[Array]:
            evaluator = self.evaluator(coefficients, Extent.at(time))
            return [evaluator.density(node) for node in forcing.curves]

        at = self.evaluator(coefficients, Extent.at(time))
        signals = [at.density(sign.left) < at.density(sign.right) for sign in forcing.signs]
        signals += [at.density(node) for node in forcing.floors]
        for season in forcing.seasons:
            years = years_at(at.density(season.moment), at.timing)
            signals += [jnp.floor(years - at.density(edge)) for edge in (season.begin, season.end)]
        values, changes = jax.jvp(curves, (time,), (jnp.asarray(coefficients.inputs.step),))
        signals += [change > _FLAT * jnp.abs(value) for value, change in zip(values, changes, strict=True)]
        return jnp.nan_to_num(jnp.concatenate([each.ravel().astype(float) for each in signals]))

    def saltation(
        self, coefficients: Coefficients, low: Array, high: Array, rate: Callable[[Modes], Array]
    ) -> Array:
        """Zero, with the derivative that the integral of `rate` has because a switch can move.

        That is the jump in `rate` times the derivative of the switch's time (Aizerman and Gantmakher 1958).
        It counts the switches between `low` and `high`, which lie within `reach` of one stop.
        """
        high = jnp.maximum(low, high)
        before, after = (lax.stop_gradient(self.modes(coefficients, Extent.at(end))) for end in (low, high))
        means = self.modes(coefficients, Extent(low, (low + high) / 2, high))
        moved = [
            tangent_only((high - low) * mean) if node in self.forcing.movable else 0.0
            for node, mean in zip(self.forcing.switches, means, strict=True)
        ]

        # Along the way from one mode to the other, since the rate need not be linear in them.
        def on_the_way(share: Array) -> Array:
            return rate(
                [a + share * (b - a) + shift for a, b, shift in zip(before, after, moved, strict=True)]
            )

        rates = jax.vmap(on_the_way)(jnp.asarray(_GAUSS_POINTS + 1) / 2)
        return tangent_only(jnp.tensordot(_GAUSS_WEIGHTS / 2, rates, 1))


def instant(coefficients: Coefficients, time: Array) -> Array:
    """A length of time that counts as none at `time`."""
    return SAME_TIME * jnp.abs(time) + _SHORTEST * coefficients.inputs.step


def reach(coefficients: Coefficients) -> Array:
    """How far to each side of a switch its derivative is taken."""
    return _AROUND_A_SWITCH * lax.stop_gradient(jnp.asarray(coefficients.inputs.step))
