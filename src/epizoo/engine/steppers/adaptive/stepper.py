"""Legs cut at every stop and event, with adaptive steps between.

Positions are in longest steps from the start. No time in the loop has a derivative: where a switch or an
event can move, the derivative of the state jumps.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from epizoo.aliases import Floats
from epizoo.engine.evaluate.functions import tangent_only
from epizoo.engine.evaluate.inputs import Coefficients, Inputs
from epizoo.engine.geometry.cells import Extent
from epizoo.engine.steppers.adaptive.control import Control, Effort, Walk, Watch
from epizoo.engine.steppers.adaptive.equations import Equations
from epizoo.engine.steppers.adaptive.methods import Explicit, Implicit
from epizoo.engine.steppers.loops import repeat
from epizoo.engine.steppers.protocol import Legs, Stocks, most_steps, planned
from epizoo.engine.steppers.roots import Reading
from epizoo.engine.steppers.state import State
from epizoo.engine.steppers.system import System
from epizoo.engine.steppers.timeline import Modes, Timeline, instant, reach
from epizoo.model.grid import Grid

# Curves are looked at this often in a longest step, of which a run has 64 to 128.
_LOOKS_IN_A_STEP = 1024
# Events this close to an output time or to each other, as a share of the time elapsed, are at the same time.
_SAME_EVENT_TIME = 1e-9
# A longest step may hold very many steps, so a leg has this many times fewer than one of fixed steps.
_FEWER = 64
# A wrong rate is reported this share of a longest step after the last good time, where it is plain to see.
_BEYOND_A_FAULT = 1e-4
# For reverse mode: the steps that are stored together, and how many times today's steps there is room for.
_STORED, _ROOM = 32, 32


class _Progress(NamedTuple):
    """`y` stands for the stocks and counts of `state`."""

    y: Array
    state: State
    time: Array
    passed: Array
    finished: Array


@dataclass(frozen=True)
class AdaptiveStepper:
    """`bound` is the most stops that a leg may have, and times `_STORED` the most trials between two."""

    system: System
    implicit: bool
    effort: Effort
    bound: int | None = None

    @property
    def reversible(self) -> bool:
        return self.bound is not None

    @cached_property
    def timeline(self) -> Timeline:
        return Timeline(self.system, [*self.system.model.laws(), *self.system.triggers.conditions.values()])

    def plan(self, grid: Grid, times: Floats, longest: int | None = None) -> tuple[Legs, list[int]]:
        start, reached = self.system.model.time.start, 0.0
        most = math.ceil(longest / _FEWER) if longest else math.inf
        rows, reaching = [Legs(0.0, 0.0, start, fresh=True, carried=True)], []
        for time in times:
            position = (time - start) / grid.step
            while reached < position:
                following = min(position, reached + most)
                rows.append(Legs(reached, following, start + following * grid.step, False, True))
                reached = following
            rows[-1] = rows[-1]._replace(time=time)
            reaching.append(len(rows) - 1)
        return planned(rows, reaching)

    def for_reverse_mode(self, inputs: Inputs, legs: Legs) -> AdaptiveStepper:
        """It does not give up for stiffness, since no other stepper can take over."""
        patient = replace(self, effort=self.effort._replace(stiff_trials=math.inf))
        # Events that share a time are each a stop, and take no step.
        most = most_steps(patient, inputs, legs) * (
            1 if self.system.all_scheduled else len(self.system.events)
        )
        return replace(patient, bound=int(max(_STORED, most) * _ROOM / _STORED * 2))

    def advance(self, coefficients: Coefficients, state: State, leg: Legs) -> State:
        equations = Equations(self.system, self.timeline, state)
        y, state = _Journey(self, equations, coefficients).travel(equations.packed(state)[None], state, leg)
        return equations.unpacked(y[0], state)

    def push(
        self,
        coefficients: Coefficients,
        state: State,
        direction: Stocks,
        leg: Legs,
        empty: tuple[str, ...] = (),
    ) -> tuple[State, Stocks]:
        """The perturbation has its own share in the choice of steps, since the state may be at rest."""
        equations = Equations(self.system, self.timeline, state)
        perturbation = jax.tree.map(jnp.zeros_like, state)._replace(stocks=direction)
        y = jnp.stack([equations.packed(state), equations.packed(perturbation)])
        y, state = _Journey(self, equations, coefficients).travel(y, state, leg)
        return equations.unpacked(y[0], state), equations.unpacked(y[1], state).stocks

    def as_reported(self, coefficients: Coefficients, state: State, leg: Legs) -> State:
        return state


@dataclass(frozen=True)
class _Journey:
    """One leg, while it is being traced."""

    stepper: AdaptiveStepper
    equations: Equations
    coefficients: Coefficients

    def travel(self, y: Array, state: State, leg: Legs) -> tuple[Array, State]:
        system, coefficients = self.stepper.system, self.coefficients
        start, step = system.model.time.start, jnp.asarray(coefficients.inputs.step)
        first, last, fresh = step * leg.first, step * leg.last, jnp.asarray(leg.fresh)
        schedule = system.schedule(coefficients)

        def slack(elapsed: Array) -> Array:
            return (
                _SAME_EVENT_TIME * jnp.abs(elapsed) + instant(coefficients, jnp.asarray(start, float)) / 100
            )

        def to_next_stop(progress: _Progress) -> _Progress:
            y, state, begin, passed, _ = progress
            horizon, due = start + last, jnp.asarray(False)
            if system.events:
                which, when, turn = system.upcoming(coefficients.inputs, schedule, state, passed, slack(last))
                due = when <= last + slack(last)
                horizon = jnp.clip(start + lax.stop_gradient(when), begin, horizon)
            end = self.stepper.timeline.next_stop(coefficients, begin, horizon, step / _LOOKS_IN_A_STEP)
            y, state, end, turned = self._between(y, state, begin, end)
            # What has been set off may come before what was due.
            arrived = ~((end < horizon) | turned)
            if system.events:
                due &= arrived
                y, state = self._fired(y, state, jnp.where(due, which, len(system.events)), start + when, end)
                passed = passed + (due & turn)
            return _Progress(y, state, end, passed, arrived & ~due)

        passed = schedule.passed(first + jnp.where(fresh, -1, 1) * slack(first))
        idle = (last <= first) & ~(fresh & bool(system.events))
        bounds = (self.stepper.bound,) if self.stepper.bound else ()
        progress = _Progress(y, state, start + first, passed, idle)
        progress = repeat(lambda progress: ~progress.finished, to_next_stop, progress, bounds)
        return jnp.where(progress.finished, progress.y, jnp.nan), progress.state

    def _between(self, y: Array, state: State, begin: Array, end: Array) -> tuple[Array, State, Array, Array]:
        """To `end`, or to where a condition changes. It gives that time, and whether a trigger is set off."""
        stepper, coefficients, inputs = self.stepper, self.coefficients, self.coefficients.inputs
        timeline, pace = stepper.timeline, state.pace
        modes = timeline.modes(coefficients, Extent.at((begin + end) / 2))
        if timeline.forcing.movable:
            constants, present = lax.stop_gradient((coefficients, y[0]))
            low, high = jnp.maximum(pace.covered, begin - reach(coefficients)), begin + reach(coefficients)
            jump = timeline.saltation(
                coefficients, low, high, lambda modes: self.equations.slope(constants, modes, begin, present)
            )
            y = y.at[0].add(jnp.where(end > begin, jump, 0.0))
            pace = pace._replace(covered=jnp.where(end > begin, high, pace.covered))

        def inside(elapsed: Array) -> Array:
            """Never quite at a stop, where a hazard may be infinite. A finer grid goes nearer."""
            low, high = (instant(coefficients, each) / inputs.parts**4 for each in (begin, end))
            return jnp.clip(begin + elapsed, begin + low, end - high)

        def slope(elapsed: Array, y: Array) -> Array:
            return _by_rows(partial(self.equations.slope, coefficients, modes, inside(elapsed)), y)

        def read(elapsed: Array, y: Array) -> Reading:
            return self._reading(
                lax.stop_gradient(coefficients), lax.stop_gradient(state), begin + elapsed, y
            )

        n, system = self.equations.stocks, stepper.system
        control = Control(
            self.equations,
            Implicit(n) if stepper.implicit else Explicit(n),
            stepper.effort,
            tolerance=jnp.asarray(inputs.tolerance),
            parts=jnp.asarray(inputs.parts),
            longest=jnp.asarray(inputs.step),
            instant=lambda elapsed: instant(coefficients, jnp.abs(begin) + elapsed),
            bounds=(stepper.bound, _STORED) if stepper.bound else (),
            watch=Watch(read, system.size_of_time(end)) if system.triggers else None,
        )
        walk = control.walk(slope, y, end - begin, pace, state.signals)
        state = state._replace(pace=walk.pace)
        if state.fault is not None:
            state = state._replace(fault=self._fault(walk, modes, inside, state.fault))
        early = walk.elapsed < end - begin
        y = jnp.where(early & ~walk.halted, jnp.nan, walk.y)
        if not system.triggers:
            return y, state, end, jnp.asarray(False)
        end = jnp.where(early & walk.halted, lax.stop_gradient(begin + walk.elapsed), end)
        rise = self.equations.slope(*lax.stop_gradient((coefficients, modes, inside(walk.elapsed), y[0])))
        state, turned = self._looked_at(self.equations.unpacked(y[0], state), end, y[0], rise)
        return self.equations.packed(state)[None], state, end, turned

    def _reading(self, coefficients: Coefficients, state: State, time: Array, y: Array) -> Reading:
        system = self.stepper.system
        moment = system.moment_at(jnp.asarray(0.0), time)
        return system.read_conditions(coefficients, self.equations.unpacked(y, state), moment)

    def _looked_at(self, state: State, time: Array, y: Array, rise: Array) -> tuple[State, Array]:
        """`state` with the events that are set off at `time`, where `y` has the slope `rise`."""
        system, reading = self.stepper.system, self._reading(self.coefficients, state, time, y)
        read = partial(self._reading, *lax.stop_gradient((self.coefficients, state)))
        _, slopes = jax.jvp(
            lambda *at: read(*at).signals.values, lax.stop_gradient((time, y)), (jnp.ones_like(time), rise)
        )
        moment = system.moment_at(jnp.asarray(0.0), time)
        return system.noted(self.coefficients, state, reading, moment, slopes), reading.turned

    def _fault(self, walk: Walk, modes: Modes, time: Callable[[Array], Array], fault: Array) -> Array:
        """`fault` with the wrong rate that stopped `walk`, if there is one at its end or just beyond."""
        evaluate, y = partial(self.equations.evaluate, self.coefficients, modes), walk.y[0]
        slope, found = jnp.nan_to_num(evaluate(time(walk.elapsed), y)[0]), fault

        def look(found: Array, ahead: Array) -> tuple[Array, None]:
            return jnp.asarray(evaluate(time(walk.elapsed + ahead), y + ahead * slope, found)[1]), None

        far = _BEYOND_A_FAULT * self.coefficients.inputs.step
        found, _ = lax.scan(look, found, jnp.array([0.0, far, 1e3 * walk.pace.step]))
        return jnp.where(walk.failed & jnp.isfinite(y).all(), found, fault)

    def _fired(self, y: Array, state: State, which: Array, when: Array, now: Array) -> tuple[Array, State]:
        """Event number `which`, at the time `now`, which is `when` but for rounding and derivatives."""
        system, coefficients = self.stepper.system, self.coefficients
        delay = jnp.where(which < len(system.events), tangent_only(when), 0.0)

        def slid(y: Array, by: Array) -> Array:
            """A step of no length, by the midpoint rule, so that two derivatives are right."""
            if not system.events_move:
                return y
            earlier = jnp.maximum(now - reach(coefficients), system.model.time.start)
            modes = self.stepper.timeline.modes(coefficients, Extent.at(earlier))
            slope = partial(self.equations.slope, coefficients, modes, now + delay / 2)
            return y + tangent_only(by * slope(y + by / 2 * slope(y)))

        def fire(y: Array) -> tuple[Array, State]:
            moment = system.moment_at(jnp.asarray(0.0), now + delay)
            before = self.equations.unpacked(slid(y, delay), state)
            after = system.fire(coefficients, before, which, moment, reversible=self.stepper.reversible)
            return slid(self.equations.packed(after), -delay), after

        if len(y) == 1:
            value, after = fire(y[0])
            return value[None], after
        value, perturbation, after = jax.jvp(fire, (y[0],), (y[1],), has_aux=True)
        return jnp.stack([value, perturbation]), after


def _by_rows(function: Callable[[Array], Array], y: Array) -> Array:
    """`function` of the first row, and its derivative along the second if there is one."""
    return function(y[0])[None] if len(y) == 1 else jnp.stack(jax.jvp(function, (y[0],), (y[1],)))
