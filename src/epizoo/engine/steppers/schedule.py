"""When events fall. Times here are elapsed since the start, in the model's unit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from epizoo.engine.evaluate.audit import Audit, Check
from epizoo.engine.evaluate.evaluator import Evaluator
from epizoo.model.calendar import months_later
from epizoo.model.definition import Event, Timing
from epizoo.model.expressions import Expr

_MOST_PER_STEP = 1e4
NEVER = 1e200
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Schedule:
    """For each time that stands in an `at`: itself, its period, its last time, and its event."""

    first: Array
    every: Array
    until: Array
    events: tuple[Event, ...]
    timing: Timing

    def only(self, numbers: Sequence[int]) -> Schedule:
        first, every, until = (each[np.array(numbers)] for each in (self.first, self.every, self.until))
        return Schedule(first, every, until, tuple(self.events[each] for each in numbers), self.timing)

    def times(self, turns: Array) -> Array:
        """When each event comes after so many earlier `turns`. The events run along the last dimension."""
        first, every = (each.reshape(*[1] * (turns.ndim - 1), -1) for each in (self.first, self.every))
        even = first + turns * every
        if self.timing.origin is None or not any(event.months for event in self.events):
            return even
        day, origin = self.timing.length_of("day"), self.timing.origin.toordinal()
        months = lax.stop_gradient(every) / self.timing.length_of("month")
        in_a_word = np.reshape([event.months for event in self.events], every.shape)
        words = months / np.maximum(in_a_word, 1)
        follows = (in_a_word > 0) & (jnp.abs(words - jnp.round(words)) < _ROUNDING * words)
        # A date in years is a whole day only up to rounding.
        first = lax.stop_gradient(first) / day + origin
        first = jnp.where(jnp.abs(first - jnp.round(first)) < 1e3 * _ROUNDING, jnp.round(first), first)
        dated = (months_later(first, turns * jnp.round(months)) - origin) * day
        return even + lax.stop_gradient(jnp.where(follows, dated - even, 0.0))

    def passed(self, elapsed: Array) -> Array:
        """How often each event has come up to `elapsed`, were it to go on for ever."""
        turns = lax.stop_gradient(jnp.maximum(jnp.round((elapsed - self.first) / self.every), 0))
        return turns + (self.times(turns) <= elapsed)

    def coming(self, passed: Array, slack: ArrayLike) -> Array:
        """When each comes next. Times that differ by less than `slack` are the same."""
        times = self.times(passed)
        return jnp.where(times <= self.until + slack, times, NEVER)


def schedule(evaluator: Evaluator, audit: Audit) -> Schedule:
    start, step = evaluator.timing.start, evaluator.inputs.step

    def value(time: Expr | None, origin: float) -> Array:
        return jnp.asarray(NEVER) if time is None else evaluator.density(time).reshape(()) - origin

    flows = evaluator.layout.model.flows.values()
    rows, times = [], [(flow, at) for flow in flows if isinstance(flow, Event) for at in flow.at]
    for event, at in times:
        first, every, until = value(at, start), value(event.every, 0), value(event.until, start)
        check = Check(f"the time of event '{event.name}'", "it must be finite")
        first = audit.require(check, jnp.isfinite(first) & ~jnp.isnan(until), first, evaluator.cells)
        check = Check(
            f"the period of event '{event.name}'", "it must be positive, and not far below the step"
        )
        every = audit.require(check, every * _MOST_PER_STEP >= step, every, evaluator.cells)
        rows.append((first, every, first if event.every is None else until))
    first, every, until = (jnp.array([row[i] for row in rows], float) for i in range(3))
    return Schedule(first, every, until, tuple(event for event, _ in times), evaluator.timing)
