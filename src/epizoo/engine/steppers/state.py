"""All that a run carries from one moment to the next. Every array holds floats, so that it can be NaN."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from epizoo.engine.geometry.layout import Layout
from epizoo.model.expressions import Expr, Increment, Tally

# A compartment or a flow, and the axes by which its count is broken down.
Breakdown = tuple[str, tuple[str, ...]]


class Pace(NamedTuple):
    """What an adaptive stepper remembers from one leg to the next."""

    # The next step to try, or 0 at first.
    step: Array
    taken: Array
    # The most that there have been.
    heads: Array
    # The effort so far, as a share of what is allowed. At 1 the stepper has stalled, and the state is NaN.
    strain: Array
    # The time up to which the derivatives of switches are counted.
    covered: Array


class Bookmark(NamedTuple):
    """A table's next `row`; how many fell `short`; and the first few, with the numbers there."""

    row: Array
    short: Array
    examples: Array


class Signals(NamedTuple):
    """Smooth `values`, and whole numbers that change with them wherever a trigger's condition may."""

    values: Array
    sides: Array


class Queue(NamedTuple):
    """A trigger, on each of its levels. Times are elapsed since the start."""

    was: Array
    spent: Array
    # The times of the events to come, in order along the first dimension.
    due: Array
    # How often it has turned `since` a time not long ago.
    turnings: Array
    since: Array


class State(NamedTuple):
    """Head counts in each cell, and what has been counted since the start."""

    stocks: dict[str, Array]
    # One total for each flow, in the model's order.
    counts: Array
    tallies: dict[Breakdown, Array]
    # For each event when it first fell short: the time, the numbers asked for and present, and the level.
    shortfalls: Array
    fault: Array | None
    pace: Pace
    # For each flow, its largest hazard times a fixed step: at any one age, and at all ages at once.
    haste: Array
    # The counts that `new` reads, at the last output time. They are NaN before the first.
    marks: dict[Breakdown, Array]
    bookmarks: dict[str, Bookmark]
    queues: dict[str, Queue]
    signals: Signals


def count_in(state: State, key: Breakdown, layout: Layout) -> Array:
    """A flow's count since the start, by some groups."""
    name, axes = key
    return state.tallies[key] if axes else layout.place(state.counts[list(layout.model.flows).index(name)])


def tallied(nodes: Iterable[Tally], state: State, layout: Layout) -> dict[Expr, Array]:
    def value(node: Tally) -> Array:
        count = count_in(state, (node.name, node.on), layout)
        if not isinstance(node, Increment):
            return count
        mark = state.marks[node.name, node.on]
        return count - jnp.where(jnp.isnan(mark), count, mark)

    return {node: value(node) for node in nodes}
