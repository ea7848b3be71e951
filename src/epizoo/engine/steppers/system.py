"""What all steppers share, as pure functions: the initial state, events, and what is reported of a state."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from epizoo.engine.evaluate.audit import Audit, Check, no_fault
from epizoo.engine.evaluate.evaluator import Evaluator
from epizoo.engine.evaluate.field import Algebra
from epizoo.engine.evaluate.functions import tangent_only
from epizoo.engine.evaluate.inputs import Coefficients, Inputs
from epizoo.engine.evaluate.unchanging import unchanging_nodes
from epizoo.engine.geometry.cells import Cells, Extent, Moment, Pulses
from epizoo.engine.geometry.layout import Layout
from epizoo.engine.steppers.cohorts import mean_table, pulses_on, standing_still
from epizoo.engine.steppers.entry import entry_table
from epizoo.engine.steppers.events import apply_event
from epizoo.engine.steppers.ledger import Ledger, rebinned
from epizoo.engine.steppers.rates import diffusion_coefficient
from epizoo.engine.steppers.records import apply_rows, first_bookmark
from epizoo.engine.steppers.roots import OF_THE_TIME, Reading
from epizoo.engine.steppers.schedule import Schedule, schedule
from epizoo.engine.steppers.seeding import seeded
from epizoo.engine.steppers.state import Breakdown, Pace, State, count_in, tallied
from epizoo.engine.steppers.triggers import Triggers, next_time, popped
from epizoo.engine.xla import materialised
from epizoo.model.definition import Definition, Event, Records, expressions_in
from epizoo.model.expressions import Expr, Increment, Tally, walk, without_cancelling
from epizoo.model.forcing import nonlinear_factors, reads_parameters
from epizoo.model.grid import Grid

# The share of a count that a long run's rounding errors may add up to.
_ROUNDING = 1e-11


class Observation(NamedTuple):
    """The totals of the compartments, the counts of the flows and the outputs, each in the model's order."""

    totals: Array
    flows: Array
    outputs: Array
    breakdowns: dict[Breakdown, Array]


class Start(NamedTuple):
    coefficients: Coefficients
    state: State
    # For each load, the largest share of its entry density that would need longer than its `max`.
    cut_off: dict[str, Array]


class Upcoming(NamedTuple):
    """The number of the next event, the time `elapsed` at it, and a mask of its place in the schedule."""

    which: Array
    elapsed: Array
    turn: Array


class System:
    """One model's structure on one grid. Parameter values and the step come in as `Inputs`.

    `breakdowns` are reported beside the totals, on fixed cells. A `diagnosing` system records its first
    bad value in the state. Compartments that are `held` keep the density that the coefficients give,
    whatever flows in or out. `links` are the sizes of the axes that `model.sparse` has made.
    """

    def __init__(
        self,
        model: Definition,
        grid: Grid,
        breakdowns: Iterable[Breakdown] = (),
        *,
        diagnosing: bool = False,
        held: Collection[str] = (),
        links: Mapping[str, int] | None = None,
    ) -> None:
        self.model = model
        self.layout = Layout(model, grid, links)
        self.events = [flow for flow in model.flows.values() if isinstance(flow, Event | Records)]
        self.triggers = Triggers(self.layout)
        timed = [each for each in self.events if isinstance(each, Event) and each.at]
        self.all_scheduled = len(timed) == len(self.events)
        self.events_move = bool(self.triggers) or any(
            reads_parameters(time) for each in timed for time in (*each.at, each.every) if time
        )
        self.breakdowns = tuple(breakdowns)
        self.diagnosing = diagnosing
        self.held = held
        self.checks: list[Check] = []
        self._tallies_read = [node for node in walk(model.expressions()) if isinstance(node, Tally)]
        self._tallies_in_flows = [
            node for node in walk(expressions_in(model.flows.values())) if isinstance(node, Tally)
        ]
        running = [
            *expressions_in([*model.compartments.values(), *model.flows.values()]),
            *model.outputs.values(),
        ]
        self._unchanging = unchanging_nodes(model, running)
        self._averaged = {
            node: clock for clock in model.clocks for node in nonlinear_factors(model, running, clock.name)
        }

    def start(self, inputs: Inputs) -> Start:
        """What does not change with time, and the state before any event."""
        model, layout = self.model, self.layout
        audit = Audit(self.checks, no_fault(layout) if self.diagnosing else None)
        moment = self.moment_at(jnp.asarray(0.0), jnp.asarray(model.time.start, float))
        evaluator = self.evaluator(Coefficients(inputs, [], {}, {}, [], {}), moment)
        growth = {}
        for load in model.clocks:
            if load.growth is not None:
                rate, check = (
                    evaluator.density(load.growth),
                    Check(f"the growth of '{load.name}'", "it must be positive"),
                )
                growth[load.name] = audit.require(
                    check, (rate > 0) & jnp.isfinite(rate), rate, evaluator.cells
                )
        evaluator = self.evaluator(Coefficients(inputs, [], growth, {}, [], {}), moment)
        entry = {
            load.name: entry_table(load, evaluator, audit) for load in model.clocks if load.name in growth
        }
        unchanging = [evaluator.density(node) for node in self._unchanging]
        means = [mean_table(node, clock, evaluator) for node, clock in self._averaged.items()]

        stocks = {name: self._initial(name, evaluator, audit) for name in model.compartments}
        tables, held = (
            {name: each[0] for name, each in entry.items()},
            {name: stocks[name] for name in self.held},
        )
        coefficients = Coefficients(inputs, unchanging, growth, tables, means, held)
        reader = evaluator.seeing({name: evaluator.algebra.of(counts) for name, counts in stocks.items()})
        for name, compartment in model.compartments.items():
            if compartment.diffusion is not None:  # a bad coefficient is refused before the run
                stocks[name] += 0 * diffusion_coefficient(compartment, reader, audit)
        timed = schedule(evaluator, audit)
        counts = jnp.zeros(len(model.flows)) + jnp.where(
            jnp.isnan(timed.first + timed.every).any(), jnp.nan, 0
        )
        wanted = [*self.breakdowns, *((node.name, node.on) for node in self._tallies_read if node.on)]
        tallies = {
            (name, axes): rebinned(jnp.zeros(layout.shape(axes)), axes, evaluator.cells)
            for name, axes in wanted
            if name in model.flows
        }
        pace = Pace(*jnp.array([0, 0, 0, 0, -jnp.inf]))
        new = (node for node in self._tallies_read if isinstance(node, Increment))
        queues, signals = self.triggers.unseen()
        state = State(
            stocks=stocks,
            counts=counts,
            tallies=tallies,
            shortfalls=jnp.full((len(self.events), 4), jnp.nan),
            fault=audit.fault,
            pace=pace,
            haste=jnp.zeros((2, len(model.flows))),
            marks={(node.name, node.on): jnp.full(layout.shape(node.on), jnp.nan, float) for node in new},
            bookmarks={name: first_bookmark(rows) for name, rows in inputs.rows.items()},
            queues=queues,
            signals=signals,
        )
        if self.triggers:
            state = self._looked_at(coefficients, state, moment)
        return Start(coefficients, state, {name: e[1] for name, e in entry.items()})

    def _initial(self, name: str, evaluator: Evaluator, audit: Audit) -> Array:
        compartment, initial = self.model.compartments[name], self.model.initial.get(name)
        if initial is None:
            return jnp.zeros(self.layout.shape(compartment.axes))
        count = None
        if initial.count is not None:
            count = audit.non_negative(
                f"the initial count of '{name}'", evaluator.density(initial.count), evaluator.cells
            )
        return seeded(f"the initial state of '{name}'", compartment, initial.shape, count, evaluator, audit)

    def schedule(self, coefficients: Coefficients) -> Schedule:
        moment = self.moment_at(jnp.asarray(0.0), jnp.asarray(self.model.time.start, float))
        return schedule(self.evaluator(coefficients, moment), Audit([], None))

    def upcoming(
        self, inputs: Inputs, timed: Schedule, state: State, passed: Array, slack: ArrayLike
    ) -> Upcoming:
        """Of the events within `slack` of the earliest, the first in the file."""
        others = {name: next_time(queue) for name, queue in state.queues.items()}
        for name, bookmark in state.bookmarks.items():
            others[name] = jnp.asarray(inputs.rows[name].times)[bookmark.row.astype(int)]
        names = [event.name for event in self.events]
        numbers = np.array([names.index(name) for name in (*(each.name for each in timed.events), *others)])
        times = jnp.concatenate([timed.coming(passed, slack), *(time[None] for time in others.values())])
        ranks = jnp.where(times <= times.min() + slack, numbers, len(names))
        place = jnp.argmin(ranks)
        return Upcoming(ranks[place], times[place], jnp.arange(len(passed)) == place)

    def fire(
        self, coefficients: Coefficients, state: State, which: Array, moment: Moment, *, reversible: bool
    ) -> State:
        """Do event number `which`, and look at the conditions again. Beyond the last, do nothing."""

        def do(number: int, state: State) -> State:
            event, ledger = (
                self.events[number],
                self.ledger(coefficients, state, self.at_instant(coefficients, moment)),
            )
            queues, bookmarks, active = dict(state.queues), dict(state.bookmarks), None
            if isinstance(event, Records):
                bookmarks[event.name] = apply_rows(
                    ledger, event, bookmarks[event.name], reversible=reversible
                )
            else:
                if event.when:
                    active, queues[event.name] = popped(queues[event.name])
                apply_event(ledger, event, number, active)
            return ledger.close()._replace(queues=queues, bookmarks=bookmarks)

        state = lax.switch(
            which, [*(partial(do, n) for n in range(len(self.events))), lambda same: same], state
        )
        if not self.triggers:
            return state
        look = partial(self._looked_at, coefficients, moment=moment)
        return lax.cond(which < len(self.events), look, lambda same: same, state)

    def read_conditions(
        self, coefficients: Coefficients, state: State, moment: Moment, *, flowed: bool = True
    ) -> Reading:
        """Sharply, and a hair ahead in time, lest rounding put `t >= 5` off until after the output at 5."""
        time = moment.time.point
        ahead = Extent.at(time + OF_THE_TIME / 4 * self.size_of_time(time))
        reader = self._reader_at(coefficients, state, moment._replace(time=ahead))
        return self.triggers.read(reader, state, flowed=flowed)

    def size_of_time(self, time: Array) -> Array:
        """That to which the rounding error of `time` is in proportion."""
        return abs(self.model.time.start) + jnp.abs(lax.stop_gradient(time))

    def noted(
        self, coefficients: Coefficients, state: State, reading: Reading, moment: Moment, slopes: Array | None
    ) -> State:
        evaluator, audit = self.evaluator(coefficients, moment), Audit(self.checks, state.fault)
        return self.triggers.noted(state, reading, evaluator, audit, slopes)

    def _looked_at(self, coefficients: Coefficients, state: State, moment: Moment) -> State:
        reading = self.read_conditions(coefficients, state, moment, flowed=False)
        return self.noted(coefficients, state, reading, moment, None)

    def observe(self, coefficients: Coefficients, state: State, position: Array, time: Array) -> Observation:
        """What is reported at `position` steps from the start, which is the value `time` of `t`."""
        reader = self.reader(coefficients, state, position, time)
        totals = [self.broken_down(reader, state, (name, ())) for name in self.model.compartments]
        outputs = [_reported(output, reader) for output in self.model.outputs.values()]
        breakdowns = {key: self.broken_down(reader, state, key) for key in self.breakdowns}
        return Observation(jnp.array(totals, float), state.counts, jnp.array(outputs, float), breakdowns)

    def reader(self, coefficients: Coefficients, state: State, position: Array, time: Array) -> Evaluator:
        """An evaluator of expressions on a finished state, in which flows stand for their counts."""
        return self._reader_at(coefficients, state, self.moment_at(position, time))

    def _reader_at(self, coefficients: Coefficients, state: State, moment: Moment) -> Evaluator:
        tallies = tallied(self._tallies_read, state, self.layout)
        evaluator = replace(self.at_instant(coefficients, moment), tallies=tallies)
        return evaluator.seeing({name: evaluator.algebra.of(counts) for name, counts in state.stocks.items()})

    def marks_at(self, state: State) -> dict[Breakdown, Array]:
        return {key: count_in(state, key, self.layout) for key in state.marks}

    def broken_down(self, reader: Evaluator, state: State, breakdown: Breakdown) -> Array:
        """A compartment or a flow by some of its axes, on fixed cells."""
        name, axes = breakdown
        if name in self.model.flows:
            return self.layout.extract(state.tallies[breakdown], axes)
        others = [self.layout.dim(axis) for axis in self.model.compartments[name].axes if axis not in axes]
        return self.layout.extract(rebinned(reader.stocks[name].sum(others).dense, axes, reader.cells), axes)

    def evaluator(
        self, coefficients: Coefficients, moment: Moment, pulses: Mapping[str, Pulses] | None = None
    ) -> Evaluator:
        layout, cells = self.layout, Cells(self.layout, moment, coefficients.growth, pulses or {})
        means = {
            node: materialised(cells.looked_up(clock.name, table))
            for (node, clock), table in zip(self._averaged.items(), coefficients.means, strict=False)
            if clock.name not in cells.pulses
        }
        return Evaluator(
            cells=cells,
            inputs=coefficients.inputs,
            algebra=Algebra(layout.shape(layout.names), layout.largest),
            unchanging=dict(zip(self._unchanging, coefficients.unchanging, strict=False)) | means,
        )

    def at_instant(self, coefficients: Coefficients, moment: Moment) -> Evaluator:
        """An evaluator for events and reports, in which those who started a clock together have one age."""
        cells = Cells(self.layout, moment, coefficients.growth)
        pulses = {
            clock.name: pulses_on(clock, self.schedule(coefficients), cells)
            for clock in self.model.clocks
            if clock.name in self.layout.origins
        }
        return self.evaluator(coefficients, moment, pulses)

    @staticmethod
    def moment_at(position: Array, time: Array) -> Moment:
        index = jnp.floor(position)
        return Moment(index.astype(int), position - index, Extent.at(time))

    def ledger(self, coefficients: Coefficients, state: State, evaluator: Evaluator) -> Ledger:
        held = {
            name: standing_still(counts, self.model.compartments[name].axes, evaluator.cells)
            for name, counts in coefficients.held.items()
        }
        return Ledger(state, self.counting(evaluator, state), coefficients, self.checks, held)

    def counting(self, evaluator: Evaluator, state: State) -> Evaluator:
        """`evaluator` with the counts in `state` that the flows read."""
        return replace(evaluator, tallies=tallied(self._tallies_in_flows, state, self.layout))


def _reported(output: Expr, reader: Evaluator) -> Array:
    """The value of an output; 0 if it is only the rounding error of a difference."""
    value = reader.density(output).reshape(())
    if (gross := without_cancelling(output)) == output:
        return value
    return jnp.where(
        jnp.abs(value) < _ROUNDING * reader.density(gross).reshape(()), tangent_only(value), value
    )
