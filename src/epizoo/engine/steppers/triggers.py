"""Events that a condition sets off: what the conditions say, and the queues of events to come."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from epizoo.engine.evaluate.audit import Audit, Check
from epizoo.engine.evaluate.evaluator import Evaluator
from epizoo.engine.evaluate.functions import tangent_only
from epizoo.engine.evaluate.shares import years_at
from epizoo.engine.geometry.layout import Layout
from epizoo.engine.steppers.roots import Reading, since_passing
from epizoo.engine.steppers.schedule import NEVER
from epizoo.engine.steppers.state import Queue, Signals, State
from epizoo.model import expressions as ex
from epizoo.model.definition import Event
from epizoo.model.forcing import T, turning_parts
from epizoo.model.logic import COMPARISONS

# A level that turns more often than this, within this share of a step, is taken never to stop.
_MOST_TURNINGS, _MOMENT = 1000, 0.1
# The delayed events that may wait on one level: fewer if there are very many levels.
_LONGEST_QUEUE, _SHORTEST_QUEUE, _ALL_QUEUES = 256, 16, 2**17


class _Signal(NamedTuple):
    """One of the `turning_parts` of a trigger's condition, and its place in the vectors of `Signals`."""

    trigger: str
    node: ex.Expr
    shape: tuple[int, ...]
    place: slice


class Triggers:
    """Those of one model."""

    def __init__(self, layout: Layout) -> None:
        self._layout, flows = layout, layout.model.flows.values()
        self._events = {flow.name: flow for flow in flows if isinstance(flow, Event) and flow.when}
        self.conditions = {name: event.when for name, event in self._events.items() if event.when}
        self._signals: list[_Signal] = []
        self._size = 0
        for name, condition in self.conditions.items():
            # The first never changes, and keeps a trigger from having none.
            for node in (ex.Number(0.0), *turning_parts(layout.model, condition)):
                shape = (1 + isinstance(node, ex.Season), *layout.shape(node.axes))
                self._signals.append(
                    _Signal(name, node, shape, slice(self._size, self._size + math.prod(shape)))
                )
                self._size += math.prod(shape)

    def __bool__(self) -> bool:
        return bool(self._events)

    def unseen(self) -> tuple[dict[str, Queue], Signals]:
        """Before the first look."""

        def empty(name: str) -> Queue:
            zeros = jnp.zeros(self._layout.shape(self.conditions[name].axes))
            due = jnp.full((_room_for(self._events[name], zeros.size), *zeros.shape), NEVER, float)
            return Queue(zeros, zeros, due, zeros, zeros)

        return {name: empty(name) for name in self._events}, Signals(*jnp.zeros((2, self._size)))

    def read(self, reader: Evaluator, state: State, *, flowed: bool) -> Reading:
        """If the state has `flowed` here, two sides that have changed places count as equal."""
        before, parts, equal = state.signals.sides, [], {}
        moves = dict.fromkeys(self._events, jnp.zeros(()))
        for name, node, shape, place in self._signals:
            values = jnp.broadcast_to(_values(node, reader), shape).ravel()
            sides, edges = _sides(node, lax.stop_gradient(values), before[place])
            moved = jnp.nan_to_num(jnp.abs(sides - before[place]))
            parts.append((values, sides, jnp.where(moved > 0, edges, jnp.nan)))
            moves[name] += moved.reshape(shape[0], -1).max(1).sum()
            if flowed and isinstance(node, ex.Compare) and node.operator == "==":
                equal[node] = ((sides == 0) | (moved > 1)).reshape(shape[1:]).astype(float)
        values, sides, edges = map(jnp.concatenate, zip(*parts, strict=True))
        judge = reader.given(dict(equal.items()))
        truths = {
            name: jnp.broadcast_to(judge.density(condition) > 0.5, state.queues[name].was.shape)
            for name, condition in self.conditions.items()
        }
        turned = _any(_turned(truths[name], queue) for name, queue in state.queues.items())
        other = _any(truths[name] != (queue.was > 0) for name, queue in state.queues.items())
        # Between two changes, a condition may have held that holds at neither end.
        hidden = _any((moves[name] > 1) & (queue.spent == 0) for name, queue in state.queues.items())
        changed = other | ~jnp.isnan(edges).all()
        return Reading(Signals(values, sides), edges, truths, changed, turned, turned | hidden)

    def noted(
        self, state: State, reading: Reading, reader: Evaluator, audit: Audit, slopes: Array | None = None
    ) -> State:
        """`state` with an event queued for each turning, or NaN if there are too many.

        With the `slopes` of the signals in time, a turning's time has the derivative -g' / (dg/dt).
        """
        now = reader.cells.moment.time.point - reader.timing.start
        ago = None if slopes is None else since_passing(reading.signals.values, reading.edges, slopes)
        queues, poison = {}, jnp.zeros(())
        for name, event in self._events.items():
            places = [each.place for each in self._signals if each.trigger == name]
            time = now if ago is None else now - tangent_only(ago[places[0].start : places[-1].stop].max())
            queues[name], checked = _queued(
                event, state.queues[name], reading.truths[name], time, reader, audit
            )
            poison += jnp.where(jnp.isnan(checked).any(), jnp.nan, 0.0)
        stocks, counts = jax.tree.map(lambda each: each + poison, (state.stocks, state.counts))
        signals = lax.stop_gradient(reading.signals)
        return state._replace(stocks=stocks, counts=counts, queues=queues, signals=signals, fault=audit.fault)


def next_time(queue: Queue) -> Array:
    return queue.due[0].min()


def popped(queue: Queue) -> tuple[Array, Queue]:
    """The levels whose event is the next, and the queue without it."""
    active = (queue.due[0] == next_time(queue)) & (queue.due[0] < NEVER)
    rest = jnp.concatenate([queue.due[1:], jnp.full_like(queue.due[:1], NEVER)])
    return active, queue._replace(due=jnp.where(active[None], rest, queue.due))


def _room_for(event: Event, levels: int) -> int:
    if event.once:
        return 1
    wanted = min(_ALL_QUEUES // levels, _LONGEST_QUEUE) if event.after else 0
    return max(wanted, _SHORTEST_QUEUE)


def _turned(truth: Array, queue: Queue) -> Array:
    return truth & (queue.was == 0) & (queue.spent == 0)


def _queued(
    event: Event, queue: Queue, truth: Array, time: Array, reader: Evaluator, audit: Audit
) -> tuple[Queue, Array]:
    """The queue after a look at `time`; and an array that holds a NaN if the run must stop."""
    turned, room, now = _turned(truth, queue), len(queue.due), lax.stop_gradient(time)
    delay = reader.density(event.after or ex.Number(0.0))
    delay = audit.non_negative(f"the delay of event '{event.name}'", delay, reader.cells)
    anew = now - queue.since > _MOMENT * reader.inputs.step
    turnings, waiting = jnp.where(anew, 0.0, queue.turnings) + turned, (queue.due < NEVER).sum(0)
    endless = Check(
        f"the number of times that event '{event.name}' is set off in a moment",
        "it sets itself off without end. Let it take the state well clear of its condition, or give it a "
        "delay",
    )
    full = Check(
        f"the number of events of '{event.name}' that wait for their delay",
        f"at most {room} can. Shorten the delay, or let the condition turn less often",
    )
    checked = (
        lax.stop_gradient(delay)
        + audit.require(endless, turnings <= _MOST_TURNINGS, turnings, reader.cells)
        + audit.require(full, waiting + turned <= room, waiting + turned, reader.cells)
    )
    slots = np.arange(room).reshape(-1, *[1] * turned.ndim)
    due = jnp.where(turned[None] & (slots == waiting[None]), (time + delay)[None], queue.due)
    failed = jnp.isnan(checked).any()
    spent = jnp.where(failed | (turned & event.once), 1.0, queue.spent)
    since = jnp.where(anew, now, queue.since)
    return Queue(truth.astype(float), spent, jnp.where(failed, NEVER, due), turnings, since), checked


def _values(node: ex.Expr, reader: Evaluator) -> Array:
    """What passes 0 where a comparison turns, and a whole number where any other part does."""
    match node:
        case ex.Compare(_, left, right):
            return reader.density(ex.Call("-", (right, left)))
        case ex.Call("floor", (value,)):
            return reader.density(value)
        case ex.Season(begin, end, moment):
            years = years_at(reader.density(moment), reader.timing)
            return jnp.stack(jnp.broadcast_arrays(*(years - reader.density(each) for each in (begin, end))))
        case ex.ParameterValue(name):
            knots = reader.layout.model.parameters[name].knots[ex.TIME]
            times = np.array([knots[0] - 2, *knots, knots[-1] + 2])
            return jnp.interp(
                reader.density(T), times, np.array([-0.5, *range(len(knots)), len(knots) - 0.5])
            )
    return reader.density(node)


def _sides(node: ex.Expr, values: Array, before: Array) -> tuple[Array, Array]:
    """The sides of a signal, and the first value that it has passed if they are not as `before`."""
    if not isinstance(node, ex.Compare):
        return jnp.floor(values), before + (values > before)
    is_order = node.operator in ("<", "<=")
    sides = COMPARISONS[node.operator](0, values).astype(float) if is_order else jnp.sign(values)
    return sides, jnp.zeros_like(values)


def _any(truths: Iterator[Array]) -> Array:
    return jnp.array([each.any() for each in truths]).any()
