"""How a model's axes become the dimensions of its arrays.

Every array in the engine has one dimension for each axis of the model, of size 1 where it does not vary.
Arrays then broadcast by meaning, and age can never be multiplied against load by accident.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from epizoo.model.definition import (
    ClockAxis,
    ClockEnd,
    Definition,
    Event,
    Flow,
    GroupAxis,
    Transition,
    is_sudden,
)
from epizoo.model.expressions import declared, partner, walk
from epizoo.model.grid import Grid, axis_size, cells_of

_AnyArray = TypeVar("_AnyArray", Array, np.ndarray)
_MOST_PHASES = 16
# The ends of clocks through which a pulse is followed. Each blurs it by a cell.
_MOST_HOPS = 4


@dataclass(frozen=True)
class Ring:
    """The cohorts of a clock, which keep their slots while their ranks rise.

    At phase `f` of a cell, the cohort of rank `r` covers `[r - 1 + f, r + f]` cells, cut to `[0, length]`.
    Rank 0 is filling, and rank `cells` is draining. With `waiting`, a cohort of rank -1 holds the part of
    a pulse that belongs to the next cell. With `holds`, a last slot pools those who stay at the clock's end.
    """

    steps_per_cell: int
    length: float
    cells: int
    width: float
    waiting: bool
    holds: bool

    @property
    def slots(self) -> int:
        return self.cells + 1 + self.waiting

    @property
    def size(self) -> int:
        return self.slots + self.holds

    @property
    def phases(self) -> int:
        """The parts of a cell at which tables by rank are made: every half step, unless it has very many."""
        return min(2 * self.steps_per_cell, _MOST_PHASES)

    @property
    def draining(self) -> tuple[int, ...]:
        """The ranks that can pass the end: two of them if it lies inside a cell."""
        return (self.cells,) if self.length == self.cells else (self.cells, self.cells - 1)

    def phase(self, index: Array, offset: ArrayLike) -> Array:
        """The share of the current cell gone at the share `offset` of step `index`."""
        return (index % self.steps_per_cell + offset) / self.steps_per_cell

    def slot_of(self, rank: ArrayLike, index: Array) -> Array:
        return (rank - index // self.steps_per_cell) % self.slots

    def ranks(self, index: Array) -> Array:
        """The rank in each slot during step `index`. The pool's is beyond every cohort's."""
        slot = jnp.arange(self.size)
        turned = slot + (index // self.steps_per_cell + self.waiting) % self.slots
        rank = jnp.where(turned >= self.slots, turned - self.slots, turned) - self.waiting
        return jnp.where(slot == self.slots, self.cells + 1, rank) if self.holds else rank


class Layout:
    """The order and sizes of the dimensions, for one model on one grid. `links` are those axes' sizes."""

    def __init__(self, model: Definition, grid: Grid, links: Mapping[str, int] | None = None) -> None:
        self.model = model
        self.links = dict(links or {})
        self.space_cells = grid.space
        self.rings = {clock.name: _ring(clock, model, grid) for clock in model.clocks}
        self.origins = {clock.name: found for clock in model.clocks if (found := origins_of(clock, model))}
        self.names = _storage_order(model, self.links)
        self.sizes = {
            name: self.rings[declared(name)].size
            if declared(name) in self.rings
            else self.links.get(name) or axis_size(name, model, grid)
            for name in self.names
        }
        self.largest = max(cells_of(each, model, grid) for each in model.compartments.values())

    @property
    def rank(self) -> int:
        return len(self.names)

    def blur(self, clock: str, origin: Origin) -> float:
        """How far from its true age on `clock` some of a pulse may be kept."""
        return sum(self.rings[each].width for each in (clock, *origin.passed))

    def dim(self, axis: str) -> int:
        return self.names.index(axis)

    def shape(self, axes: Iterable[str]) -> tuple[int, ...]:
        present = set(axes)
        return tuple(self.sizes[name] if name in present else 1 for name in self.names)

    def is_group(self, axis: str) -> bool:
        return self.model.is_group(axis)

    def place(self, values: ArrayLike, axes: Sequence[str] = ()) -> Array:
        """`values`, whose last dimensions are `axes`, with a dimension for every axis of the model."""
        array = jnp.asarray(values)
        lead = array.ndim - len(axes)
        sizes = dict(zip(axes, array.shape[lead:], strict=True))
        order = sorted(range(len(axes)), key=lambda i: self.dim(axes[i]))
        array = array.transpose([*range(lead), *(lead + i for i in order)])
        return array.reshape(*array.shape[:lead], *(sizes.get(name, 1) for name in self.names))

    def extract(self, array: _AnyArray, axes: Sequence[str]) -> _AnyArray:
        """The reverse of `place`: only the dimensions `axes`, in that order."""
        stored = sorted(axes, key=self.dim)
        kept = array.reshape([array.shape[self.dim(name)] for name in stored])
        return kept.transpose([stored.index(name) for name in axes])


class Origin(NamedTuple):
    """Those whom `event` starts together begin a clock `delay` later, after the clocks that they `passed`."""

    event: Event
    delay: float
    passed: tuple[str, ...]


def origins_of(clock: ClockAxis, model: Definition, hops: int = _MOST_HOPS) -> list[Origin]:
    """The pulses that enter `clock`: from an event with times, or from the end of another pulsed clock."""
    found = []
    for flow in (flow for flow in model.flows.values() if _starts(flow, clock, model)):
        if isinstance(flow, Event) and flow.at:
            found.append(Origin(flow, 0.0, ()))
        elif isinstance(flow, ClockEnd) and hops and isinstance(before := model.axes[flow.axis], ClockAxis):
            earlier = origins_of(before, model, hops - 1)
            found += [
                Origin(each.event, each.delay + before.max, (*each.passed, before.name)) for each in earlier
            ]
    return found


def _starts(flow: Flow, clock: ClockAxis, model: Definition) -> bool:
    """Whether the animals of `flow` begin `clock` at 0."""
    if clock.kind == "load" or flow.target is None:
        return False
    target, *sources = (clock.name in model.compartments[name].axes for name in (flow.target, *flow.sources))
    return target and (not all(sources) if sources else getattr(flow, "shape", None) is None)


def _ring(clock: ClockAxis, model: Definition, grid: Grid) -> Ring:
    def has_clock(compartment: str | None) -> bool:
        return compartment is not None and clock.name in model.compartments[compartment].axes

    ends = [flow for flow in model.flows.values() if isinstance(flow, ClockEnd) and flow.axis == clock.name]
    leaving = {source for flow in ends for source in flow.sources}
    stays = any(has_clock(name) and name not in leaving for name in model.compartments)
    cells = grid.clocks[clock.name]
    return Ring(
        steps_per_cell=cells.steps_per_cell,
        length=cells.length,
        cells=cells.cells,
        width=clock.max / cells.length,
        waiting=any(is_sudden(flow) and _starts(flow, clock, model) for flow in model.flows.values()),
        holds=stays or any(has_clock(flow.target) for flow in ends),
    )


def _storage_order(model: Definition, links: Iterable[str]) -> tuple[str, ...]:
    """Groups, then space, then clocks; last of all the clock on which the fewest rates depend.

    Sums take the last dimension first. If no rate varies on it, one pass over a large compartment gives
    the sum that every flow needs.
    """
    rates = [flow for flow in model.flows.values() if isinstance(flow, Transition)]
    used = {axis for node in walk(model.expressions()) for axis in node.axes}
    used |= {partner(flow.across) for flow in model.flows.values() if flow.across}
    used |= {partner(declared(axis)) for axis in links}
    used |= {axis for parameter in model.parameters.values() for axis in parameter.by if "." in axis}

    def position(name: str) -> tuple[int, int]:
        axis = model.axes[declared(name)]
        if isinstance(axis, ClockAxis):
            return 2, -sum(len(flow.sources) for flow in rates if axis.name in flow.rate.axes)
        return (0 if isinstance(axis, GroupAxis) else 1), 0

    return tuple(sorted([*model.axes, *sorted(used - set(model.axes))], key=position))
