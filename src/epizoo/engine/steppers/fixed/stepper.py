"""Whole steps strung together, through any events between them. Positions are in steps from the start.

The solution itself always goes from one whole step to the next. An output time inside a step is reached by
a short step to the side, which is then thrown away, so that no result depends on what else is reported.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from epizoo.aliases import Floats
from epizoo.engine.evaluate.field import known_zero
from epizoo.engine.evaluate.inputs import Coefficients, Inputs
from epizoo.engine.geometry.cells import Cells, Extent, Moment
from epizoo.engine.runtime import Compiled
from epizoo.engine.steppers.fixed.averages import BOUNDS_IN_REVERSE, TimeAverages
from epizoo.engine.steppers.fixed.clocks import drain_clocks, finish_pulses
from epizoo.engine.steppers.fixed.diffusion import Diffusion
from epizoo.engine.steppers.fixed.exponential import apply_flows
from epizoo.engine.steppers.loops import chosen
from epizoo.engine.steppers.protocol import Legs, Stocks, most_steps, planned
from epizoo.engine.steppers.roots import Search
from epizoo.engine.steppers.state import State
from epizoo.engine.steppers.system import System
from epizoo.model.definition import ClockEnd
from epizoo.model.grid import Grid

# Two times that differ by less than this share of a step are the same.
_SAME_TIME = 1e-7
# Next to an event, a step may have no length. Conditions on time still see this share of a full step.
_SHORTEST = 1e-5
# For reverse mode with triggers or records: a leg has room for so many times its steps, and so many more.
_ROOM, _SPARE = 3, 128


class _Progress(NamedTuple):
    state: State
    step: Array
    offset: Array
    passed: Array
    finished: Array
    search: Search


@dataclass(frozen=True)
class FixedStepper:
    """`bound` is the most steps and events that a leg may have. If there are more, the result is NaN.

    Compartments that are `empty` are known to stay so, and only their derivatives are worked out.
    """

    system: System
    bound: int | None = None
    empty: tuple[str, ...] = ()

    @property
    def reversible(self) -> bool:
        return self.bound is not None

    @cached_property
    def _averages(self) -> TimeAverages:
        return TimeAverages(self.system)

    def plan(self, grid: Grid, times: Floats, longest: int | None = None) -> tuple[Legs, list[int]]:
        start, reached = self.system.model.time.start, 0
        rows, reaching = [Legs(0, 0.0, start, fresh=True, carried=True)], []
        for time in times:
            position = (time - start) / grid.step
            whole = math.floor((position + _SAME_TIME) / grid.stride) * grid.stride
            while reached < whole:
                following = min(whole, reached + (longest or whole) * grid.stride)
                rows.append(Legs(reached, float(following), start + following * grid.step, False, True))
                reached = following
            if position - whole > _SAME_TIME:
                rows.append(Legs(whole, position, time, fresh=False, carried=False))
            elif rows[-1].carried:
                rows[-1] = rows[-1]._replace(time=time)
            reaching.append(len(rows) - 1)
        return planned(rows, reaching)

    def for_reverse_mode(self, inputs: Inputs, legs: Legs) -> FixedStepper:
        """It has room for events to come twice as often as they now do."""
        if not self.system.all_scheduled:
            return replace(self, bound=_ROOM * most_steps(self, inputs, legs) + _SPARE)
        system, steps = self.system, math.ceil(np.max(np.asarray(legs.last) - np.asarray(legs.first)))
        events = 0
        if system.events:
            periods = Compiled(lambda inputs: system.schedule(system.start(inputs).coefficients).every)
            events = int(np.nansum(1 + np.floor(2 * steps * inputs.step / np.asarray(periods(inputs)))))
        return replace(self, bound=max(steps, 1) + events)

    def advance(self, coefficients: Coefficients, state: State, leg: Legs) -> State:
        system, (first, last, _, fresh, *_) = self.system, map(jnp.asarray, leg)
        schedule, step = system.schedule(coefficients), coefficients.inputs.step
        stride = lax.stop_gradient(jnp.asarray(coefficients.inputs.stride))

        def iterate(progress: _Progress) -> _Progress:
            progress = progress._replace(state=self._emptied(progress.state))
            state, index, begin, passed, _, search = progress
            end = jnp.minimum(last - index, stride)
            due = cut = jnp.asarray(False)
            if system.events:
                which, elapsed, turn = system.upcoming(
                    coefficients.inputs, schedule, state, passed, _SAME_TIME * step
                )
                position = elapsed / step
                due = position - index <= end + _SAME_TIME
                end = jnp.where(due, _clipped_in_value(position - index, begin, end), end)
            if system.triggers:
                state, end, search, cut = self._watched_step(coefficients, progress, end)
                due &= ~cut
            else:
                state = self._step(coefficients, state, index, begin, end)
            if system.events:
                moment = self._moment(coefficients, index, end)
                finish = partial(self._with_pulses_finished, coefficients, moment=moment)
                state = lax.cond(due, finish, lambda same: same, state) if system.layout.origins else state
                which = jnp.where(due, which, len(system.events))
                state = system.fire(coefficients, state, which, moment, reversible=self.reversible)
                passed = passed + (due & turn)
            if not system.all_scheduled:
                state = state._replace(pace=state.pace._replace(taken=state.pace.taken + 1))
            # The rest of a step that an event has cut is taken even with no length: it has a derivative.
            whole = ~(due | cut)
            following = index + whole * stride.astype(index.dtype)
            return _Progress(
                state, following, jnp.where(whole, 0.0, end), passed, whole & (following >= last), search
            )

        passed = schedule.passed((first + jnp.where(fresh, -_SAME_TIME, _SAME_TIME)) * step)
        idle = (last <= first) & ~(fresh & bool(system.events))
        progress = _Progress(state, first, jnp.asarray(0.0), passed, idle, Search.idle(state.signals))
        if self.bound is None:
            return lax.while_loop(lambda progress: ~progress.finished, iterate, progress).state

        def unless_finished(progress: _Progress, _: None) -> tuple[_Progress, None]:
            return lax.cond(progress.finished, lambda same: same, iterate, progress), None

        # Sums are kept for the way back: they are small, and each would cost another pass over the state.
        policy = jax.checkpoint_policies.dots_saveable
        progress, _ = lax.scan(
            jax.checkpoint(unless_finished, prevent_cse=False, policy=policy), progress, length=self.bound
        )
        return jax.tree.map(lambda values: jnp.where(progress.finished, values, jnp.nan), progress.state)

    def push(
        self,
        coefficients: Coefficients,
        state: State,
        direction: Stocks,
        leg: Legs,
        empty: tuple[str, ...] = (),
    ) -> tuple[State, Stocks]:
        knowing = replace(self, empty=empty)

        def later(stocks: Stocks) -> tuple[Stocks, State]:
            reached = knowing._emptied(knowing.advance(coefficients, state._replace(stocks=stocks), leg))
            return reached.stocks, reached

        _, pushed, reached = jax.jvp(later, (state.stocks,), (direction,), has_aux=True)
        return reached, pushed

    def as_reported(self, coefficients: Coefficients, state: State, leg: Legs) -> State:
        return self._with_pulses_finished(
            coefficients, state, self.system.moment_at(jnp.asarray(leg.last), jnp.asarray(leg.time))
        )

    def _emptied(self, state: State) -> State:
        return state._replace(
            stocks=state.stocks | {name: known_zero(state.stocks[name]) for name in self.empty}
        )

    def _with_pulses_finished(self, coefficients: Coefficients, state: State, moment: Moment) -> State:
        """A pulse leaves a clock over a cell's time, but reports and events see it go at its own moment."""
        system = self.system
        ends = (flow for flow in system.model.flows.values() if isinstance(flow, ClockEnd))
        if not any(flow.axis in system.layout.origins for flow in ends):
            return state
        ledger = system.ledger(coefficients, state, system.at_instant(coefficients, moment))
        finish_pulses(ledger)
        return ledger.close()

    def _watched_step(
        self, coefficients: Coefficients, progress: _Progress, end: Array
    ) -> tuple[State, Array, Search, Array]:
        """One try at a step that stops where a condition turns.

        It gives the state and the share of the step that stand, and whether the step is cut there.
        """
        system, step, (state, index, begin, _, _, search) = self.system, coefficients.inputs.step, progress
        again = search.is_open
        length = jnp.where(again, search.following, (end - begin) * step)
        end = jnp.where(again, _clipped_in_value(begin + length / step, begin, end), end)
        moment, reached = (
            self._moment(coefficients, index, end),
            self._step(coefficients, state, index, begin, end),
        )
        shown = self._with_pulses_finished(coefficients, reached, moment)
        reading = system.read_conditions(coefficients, shown, moment)
        search = search.tried(length, state.signals, reading, system.size_of_time(moment.time.point))
        reached = system.noted(coefficients, reached, reading, moment, search.slopes)
        state, end = chosen(search.is_open, (state, begin), (reached, end))
        return state, end, search, again | search.is_open | reading.turned

    def _moment(self, coefficients: Coefficients, index: Array, offset: Array) -> Moment:
        return Moment(index, offset, Extent.at(self._time_at(coefficients, index + offset)))

    def _step(
        self, coefficients: Coefficients, state: State, index: Array, begin: Array, end: Array
    ) -> State:
        """Advance from the share `begin` of step `index` to its share `end`, by Strang's splitting."""
        step, middle = coefficients.inputs.step, (begin + end) / 2
        time = self._time_at(coefficients, index + middle)
        reach = jnp.maximum(end - begin, _SHORTEST) * step / 2
        # A law need not be valid before the start.
        low = (
            _clipped_in_value(time - reach, self._time_at(coefficients, 0 * middle), time)
            if self.system.events
            else time - reach
        )
        moment = Moment(index, middle, Extent(low, time, time + reach))
        means = self._averages.over(coefficients, moment.time, BOUNDS_IN_REVERSE if self.reversible else ())
        ledger = self.system.ledger(
            coefficients, state, self.system.evaluator(coefficients, moment).given(means)
        )
        ledger.algebra.zeros += [ledger.stocks[name].dense for name in self.empty]
        halfway = ledger.evaluator.cells
        opening, closing = (
            Cells(ledger.layout, moment._replace(offset=at), coefficients.growth) for at in (begin, end)
        )
        duration = (end - begin) * step
        diffusion = Diffusion(ledger, duration / 2, reversible=self.reversible)
        diffusion.apply(backwards=False)
        drain_clocks(ledger, opening, halfway, backwards=False)
        apply_flows(ledger, duration)
        drain_clocks(ledger, halfway, closing, backwards=True)
        diffusion.apply(backwards=True)
        return ledger.close()

    def _time_at(self, coefficients: Coefficients, position: Array) -> Array:
        return self.system.model.time.start + position * coefficients.inputs.step


def _clipped_in_value(value: Array, low: Array, high: Array) -> Array:
    """`value` cut to [low, high], which only rounding can have left, with its derivative untouched."""
    return lax.stop_gradient(jnp.clip(value, low, high)) + (value - lax.stop_gradient(value))
