"""The search for the length of step at which a condition turns, by Dekker's method (1969).

A stepper tries a step and shows the search what it found. The step is taken again from the same state, by the
secant rule inside a bracket, until it ends a hair beyond the first signal that changes.
"""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from epizoo.engine.evaluate.functions import tangent_only
from epizoo.engine.steppers.state import Signals

# A root is found to this share of its step, or else of the size of `t`: some hundreds of rounding errors.
_OF_A_STEP, OF_THE_TIME = 1e-9, 1e-13
# Two tries that are fewer precisions apart than this say little of the slope.
_APART = 1e3
# A smooth signal is settled by then. One that jumps is bisected.
_MOST_SECANTS = 8


class Reading(NamedTuple):
    """The conditions at the end of a step, beside those at its beginning."""

    signals: Signals
    # The value that each signal has passed; NaN if it is on the same side.
    edges: Array
    truths: dict[str, Array]
    # Whether a signal or a condition is not as it was; whether a trigger is set off; and whether one may be,
    # at the end or on the way.
    changed: Array
    turned: Array
    matters: Array


class Search(NamedTuple):
    """Nothing has changed after a step of `low`, and the `edges` are passed after one of `high`.

    `following` is the length to try next. Its derivatives settle on those of the root, as its value does.
    """

    following: Array
    tries: Array
    low: Array
    high: Array
    precision: Array
    edges: Array
    # The last length that was tried, and the signals there.
    last: Array
    values: Array
    slopes: Array

    @classmethod
    def idle(cls, signals: Signals) -> Search:
        zero, zeros = jnp.zeros(()), jnp.zeros_like(signals.values)
        return cls(zero, zero, zero, zero, zero, zeros, zero, zeros, zeros)

    @property
    def is_open(self) -> Array:
        return self.tries > 0

    def tried(self, length: Array, before: Signals, reading: Reading, scale: Array) -> Search:
        """After a step of `length`, which stands unless the search `is_open`. `scale` is the size of `t`."""
        fresh, hit = ~self.is_open, reading.changed
        here, values, scale = lax.stop_gradient((length, reading.signals.values, scale))
        precision = jnp.where(fresh, _OF_A_STEP * here + OF_THE_TIME * scale, self.precision)
        run = here - jnp.where(fresh, 0.0, self.last)
        secants = (values - jnp.where(fresh, before.values, self.values)) / run
        slopes = jnp.where(fresh | (jnp.abs(run) > _APART * precision), secants, self.slopes)
        low = jnp.where(hit, jnp.where(fresh, 0.0, self.low), here)
        high, edges = jnp.where(hit, here, self.high), jnp.where(hit, reading.edges, self.edges)

        ago = since_passing(reading.signals.values, edges, slopes).max()
        guess, narrow = here - lax.stop_gradient(ago) + precision / 2, high - low <= precision
        trusted = (low < guess) & (guess < high + precision) & (self.tries < _MOST_SECANTS)
        following = jnp.where(narrow, high, jnp.where(trusted, jnp.minimum(guess, high), (low + high) / 2))
        found = hit & (narrow | (jnp.abs(ago) <= precision))
        over = found | jnp.where(fresh, ~reading.matters, ~(here < self.high))
        tries = jnp.where(over, 0.0, self.tries + 1)
        following += tangent_only(length - ago)
        return Search(following, tries, low, high, precision, edges, here, values, slopes)


def since_passing(values: Array, edges: Array, slopes: Array) -> Array:
    """How long ago each signal passed its edge, if it is straight; minus infinity if that is unknown."""
    known = jnp.isfinite(edges + slopes + values) & (slopes != 0)
    beyond = jnp.where(known, values, 0.0) - jnp.where(known, edges, 0.0)
    return jnp.where(known, beyond / jnp.where(known, slopes, 1.0), -jnp.inf)
