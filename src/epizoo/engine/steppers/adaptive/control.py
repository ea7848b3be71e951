"""From one stop to the next, in steps that each keep to the tolerance.

The error of a step is measured against each count's own size, however small, since an epidemic returns from
its trough. No accepted step leaves a count negative, or lowers the count of a flow.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from epizoo.engine.evaluate.functions import tangent_only
from epizoo.engine.steppers.adaptive.equations import Equations
from epizoo.engine.steppers.adaptive.methods import Explicit, Method, Slope, Trial
from epizoo.engine.steppers.loops import chosen, repeat
from epizoo.engine.steppers.roots import Reading, Search
from epizoo.engine.steppers.state import Pace, Signals

# A count below this is none: a little further, floats run out.
_NOTHING = 1e-250
# A count rises from zero as a power of time, which no step gets right in relative terms. Until it is
# past this share of all heads, it is measured against that.
_RISING = 1e-17
# In a step that is too brief for floats to tell its times apart, errors are measured against this share.
_IN_A_BRIEF_STEP, _BRIEF = 1e-4, 10
# The errors allowed in the side of a threshold. On it, where a rule may hold the state, the side is noisy.
_AWAY_FROM_A_THRESHOLD, _ON_A_THRESHOLD = 1e-6, 1e-3
# A perturbation's small entries are measured against this share of its largest.
_OF_A_PERTURBATION = 1e-4
# The share of the tolerance by which a step may cross zero and be cut back, at no cost to the balance.
_BELOW_ZERO = 1e-7
# The explicit method is stable while the step times the fastest rate is below 3.5. From 1 on, that mode is
# spent, or accuracy would have asked for a shorter step.
_STABLE, _STIFF = 3.3, 1.0
# The usual controller (Hairer, Nørsett and Wanner 1993, II.4).
_ORDER, _SAFETY, _LEAST_FACTOR, _MOST_FACTOR = 5, 0.9, 0.2, 5.0
# A step fails for good when it is this small a share of a brief one, or of the time since the stop.
_HOPELESS, _RESOLUTION = 1e-9, 1e-15


class Effort(NamedTuple):
    """The trials after which a stepper has stalled: of any kind, and those that only stability kept short."""

    trials: float
    stiff_trials: float


class Watch(NamedTuple):
    """`read` takes the time since the stop and a state. `scale` is the size of `t`."""

    read: Callable[[Array, Array], Reading]
    scale: Array


class Walk(NamedTuple):
    """`y` after the time `elapsed` since the stop. It has `failed` if no step from there is short enough.

    It is `halted` after a step in which the `signals` or the conditions of triggers changed.
    """

    y: Array
    elapsed: Array
    established: Array
    memory: Any
    pace: Pace
    failed: Array
    halted: Array
    signals: Signals
    search: Search


@dataclass(frozen=True)
class Control:
    """`instant` gives the length that counts as none at a time. No step is longer than `longest`."""

    equations: Equations
    method: Method
    effort: Effort
    tolerance: Array
    parts: Array
    longest: Array
    instant: Callable[[Array], Array]
    bounds: Sequence[int]
    watch: Watch | None

    def walk(self, slope: Slope, y: Array, length: Array, pace: Pace, signals: Signals) -> Walk:
        """From time 0 of `slope` to `length`, unless it fails, halts or stalls before."""

        def going(walk: Walk) -> Array:
            return (walk.elapsed < length) & ~(walk.failed | walk.halted) & (walk.pace.strain < 1)

        established = (y[0] > _NOTHING) & (np.arange(y.shape[1]) < self.equations.stocks)
        pace = pace._replace(step=jnp.where(pace.step > 0, pace.step, self.longest))
        walk = Walk(
            y,
            jnp.asarray(0.0),
            established,
            self.method.start(slope, y),
            pace,
            ~jnp.isfinite(y).all(),
            jnp.asarray(False),
            signals,
            Search.idle(signals),
        )
        return repeat(going, lambda walk: self._try(slope, walk, length), walk, self.bounds)

    def _try(self, slope: Slope, walk: Walk, length: Array) -> Walk:
        pace, left = walk.pace, length - walk.elapsed
        room = jnp.minimum(self.longest, length) / self.parts * (1 + 1e-9)
        step = jnp.minimum(jnp.minimum(pace.step, room), left)
        if self.watch:
            step = jnp.where(walk.search.is_open, lax.stop_gradient(walk.search.following), step)
        trial = self.method.step(slope, walk.elapsed, step, walk.y, walk.memory)
        brief = _BRIEF * self.instant(walk.elapsed)
        before, judged = lax.stop_gradient((walk.y, trial._replace(memory=None)))
        heads = jnp.maximum(before[0], judged.end[0])[: self.equations.stocks].sum()
        stiffness = judged.end[0, -1] * self.parts if isinstance(self.method, Explicit) else jnp.asarray(0.0)
        is_brief, most = step <= brief, jnp.fmax(pace.heads, before[0, : self.equations.stocks].sum())
        floors = jnp.where(
            is_brief,
            _IN_A_BRIEF_STEP * jnp.maximum(most, heads),
            jnp.where(walk.established, 0.0, _RISING * heads),
        )
        gauged = jnp.maximum((stiffness / _STABLE) ** _ORDER, self._excess_at_thresholds(judged, step))
        excess = jnp.maximum(self._excess(before, judged, floors, is_brief), jnp.where(is_brief, 0.0, gauged))
        accepted, cut_short = excess <= 1, step < pace.step

        factor = jnp.clip(_SAFETY * excess ** (-1 / _ORDER), _LEAST_FACTOR, _MOST_FACTOR)
        following = step * jnp.where(jnp.isnan(excess), _LEAST_FACTOR, factor)
        following = jnp.where(step > brief, jnp.maximum(following, brief), following)
        following = jnp.where(accepted & cut_short, jnp.maximum(following, pace.step), following)
        stiff = ~cut_short & (jnp.fmax(stiffness, judged.stiffness) > _STIFF)
        strain = (step < left) / self.effort.trials + stiff / self.effort.stiff_trials
        stands, signals, halted = accepted, walk.signals, walk.halted
        if self.watch:
            reading = lax.stop_gradient(self.watch.read(walk.elapsed + step, judged.end[0]))
            search = walk.search.tried(step, signals, reading, self.watch.scale)
            # A trial that is not accurate says nothing of the conditions.
            walk = walk._replace(search=search._replace(tries=search.tries * accepted))
            stands, signals, halted = accepted & ~search.is_open, reading.signals, reading.changed
        pace = pace._replace(
            step=following, heads=most, taken=pace.taken + stands, strain=pace.strain + strain / self.parts
        )

        y = self._tidied(walk.y, trial.end)
        reached = lax.stop_gradient(y[0])
        established = (walk.established | (reached > _RISING * heads)) & (reached > 0)
        elapsed = jnp.where(step < left, walk.elapsed + step, length)
        moved = walk._replace(
            y=y, elapsed=elapsed, established=established, memory=trial.memory, signals=signals, halted=halted
        )
        hopeless = ~(following > jnp.maximum(_HOPELESS * brief, _RESOLUTION * walk.elapsed))
        return chosen(stands, moved, walk)._replace(pace=pace, failed=~accepted & hopeless)

    def _excess(self, y: Array, trial: Trial, floors: Array, is_brief: Array) -> Array:
        """The error of a trial over what is allowed; NaN if a rate went wrong in it."""
        kept = self.equations.kept
        sizes = jnp.maximum(jnp.abs(y), jnp.abs(trial.end))[:, :kept]
        allowed = self.tolerance * (sizes[0] + floors[:kept]) + _NOTHING
        room_below = _BELOW_ZERO * allowed + 1e-15 * sizes[0] + is_brief * self.tolerance * floors[:kept]
        below = (self._least(y[0]) - trial.end[0])[:kept] / room_below
        excess = jnp.maximum(trial.error[0, :kept] / allowed, below).max()
        if len(y) > 1:
            sizes, errors = (each[1, : self.equations.stocks] for each in (sizes, trial.error))
            allowed = self.tolerance * (sizes + _OF_A_PERTURBATION * sizes.max()) + _NOTHING
            excess = jnp.maximum(excess, (errors / allowed).max())
        return jnp.where(jnp.isfinite(trial.end + trial.error).all(), excess, jnp.nan)

    def _excess_at_thresholds(self, trial: Trial, step: Array) -> Array:
        """A rate may be the same on both sides of a narrow window, so the steps must meet each threshold."""
        sides, errors = (each[0, self.equations.kept : -1] for each in (trial.end, trial.error))
        allowed = step * (_AWAY_FROM_A_THRESHOLD + _ON_A_THRESHOLD * (1 - jnp.abs(sides) / step) ** 2)
        return (errors / allowed).max(initial=0.0)

    def _least(self, y: Array) -> Array:
        return jnp.where(np.arange(len(y)) < self.equations.stocks, 0.0, y)

    def _tidied(self, before: Array, after: Array) -> Array:
        """`after` with no count below its least, and with its derivatives as they are."""
        least, y = lax.stop_gradient(self._least(before[0])), after[0]
        y = jnp.where(y < least + _NOTHING, least + tangent_only(y), y)
        if not isinstance(self.method, Explicit):
            y = self.equations.balanced(before[0], y)
        return jnp.where(
            np.arange(len(y))[None] < self.equations.kept, jnp.concatenate([y[None], after[1:]]), 0.0
        )
