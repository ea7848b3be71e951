"""The ends of clocks. Cohorts never move, so all that a clock does is to drain its oldest one."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

import jax.numpy as jnp
from jax import Array, lax

from epizoo.engine.evaluate.audit import Check
from epizoo.engine.evaluate.evaluator import Evaluator
from epizoo.engine.evaluate.field import Field
from epizoo.engine.geometry.cells import Cells
from epizoo.engine.geometry.layout import Ring
from epizoo.engine.steppers.ledger import Ledger
from epizoo.engine.steppers.rates import per_head
from epizoo.engine.steppers.ways import Ways
from epizoo.engine.xla import materialised
from epizoo.model.definition import ClockEnd

_EMPTY = 1e-9
# Each rank that is drained adds to the program, so a pulse that is blurred over more leaves as it comes.
_MOST_RANKS = 8


def drain_clocks(ledger: Ledger, before: Cells, after: Cells, *, backwards: bool) -> None:
    """Move on those who reach the end of a clock between two moments.

    The two halves of a step take the clocks in opposite orders, so that neither end is favoured.
    """
    clocks = list(ledger.layout.rings)[:: -1 if backwards else 1]
    position = dict.fromkeys(clocks, before)
    for clock in clocks:
        position[clock] = after
        ring = ledger.layout.rings[clock]
        passing = {r: _passing(ring, r, before.phase(clock), after.phase(clock)) for r in ring.draining}
        _drain(ledger, clock, passing, position)


def finish_pulses(ledger: Ledger) -> None:
    """Move on what is left of each pulse that has reached the end of its clock."""
    cells = ledger.evaluator.cells
    for clock in (clock for clock in ledger.model.clocks if clock.name in cells.pulses):
        ring, (holds, age) = ledger.layout.rings[clock.name], cells.pulses[clock.name]
        blur = max(ledger.layout.blur(clock.name, each) for each in ledger.layout.origins[clock.name])
        ranks = range(max(0, ring.cells - 1 - min(math.ceil(blur / ring.width), _MOST_RANKS)), ring.cells + 1)
        over = holds & (age >= clock.max)
        passing = {rank: over[ring.slot_of(rank, cells.moment.step)].astype(float) for rank in ranks}
        _drain(ledger, clock.name, passing, {})


def _drain(ledger: Ledger, clock: str, passing: Mapping[int, Array], position: Mapping[str, Cells]) -> None:
    """`passing` is the share of each rank that reaches the end."""
    ring, dim = ledger.layout.rings[clock], ledger.layout.dim(clock)
    ranks, reader = ledger.evaluator.cells.ranks(clock), ledger.reader()
    slots = {rank: ring.slot_of(rank, ledger.evaluator.cells.moment.step) for rank in passing}
    in_pool = (ranks == ring.cells + 1).astype(float)
    kept = 1 - sum((ranks == rank) * share for rank, share in passing.items())
    kept = materialised(kept)
    kept_if_ending = materialised(kept - in_pool) if ring.holds else kept

    arrivals: list[tuple[str, Field]] = []
    for name, compartment in ledger.model.compartments.items():
        if clock not in compartment.axes:
            continue
        stock = ledger.stocks[name]
        passed = ledger.algebra.total(stock.take(dim, slots[rank]) * share for rank, share in passing.items())
        ends = list(_ends(ledger, reader, name, clock, slots[ring.draining[-1]]))
        if not ends:
            ledger.update({name: stock * kept + passed * in_pool})
            continue
        if ring.holds:
            passed += stock.take(dim, ring.slots)
        ledger.update({name: stock * kept_if_ending})
        for flow, fraction in ends:
            moved = passed if fraction is None else passed * fraction
            on = (*compartment.axes, *flow.gains)
            ledger.count_at_end(flow, moved, on, clock)
            if flow.target is not None:
                held = clock in ledger.model.compartments[flow.target].axes
                axes = [axis for axis in on if held or axis != clock]
                moved = ledger.arriving(
                    flow, moved * in_pool if held else moved, axes, flow.target, at=position
                )
                arrivals.append((flow.target, moved))
    for target, moved in arrivals:
        ledger.add(target, moved)


def _passing(ring: Ring, rank: int, before: Array, after: Array) -> Array:
    """The share of a cohort that passes the end between two phases, if it is spread evenly."""

    def inside(phase: Array) -> Array:
        extent = ring.length - rank + 1 - phase
        return jnp.where(extent > 1, 1.0, jnp.where(extent < 0, 0.0, extent))

    gone = inside(before) < _EMPTY
    left = inside(after) / jnp.where(gone, 1.0, inside(before))
    return jnp.where(gone, 1.0, 1 - left)


def _ends(
    ledger: Ledger, reader: Evaluator, source: str, clock: str, slot: Array
) -> Iterator[tuple[ClockEnd, Array | None]]:
    """The flows that take `source` at the end of `clock`, each with its fraction."""
    flows = [
        flow
        for flow in ledger.model.flows.values()
        if isinstance(flow, ClockEnd) and flow.axis == clock and source in flow.sources
    ]
    if all(flow.fraction is None for flow in flows):
        yield from ((flow, None) for flow in flows)
        return
    dim, fractions = ledger.layout.dim(clock), []
    for flow in flows:
        assert flow.fraction is not None
        fraction = per_head(flow.fraction, source, reader)
        if fraction.shape[dim] > 1:
            fraction = lax.dynamic_slice_in_dim(fraction, slot, 1, dim)
        fractions.append(ledger.audit.share(f"the fraction of flow '{flow.name}'", fraction, reader.cells))
    first, *others = (Ways(flow, ledger).total(each) for flow, each in zip(flows, fractions, strict=True))
    total = sum(others, first)
    valid, space = jnp.abs(total - 1) < 1e-6, ledger.model.space
    if space and total.shape[ledger.layout.dim(space.name)] > 1:
        valid |= reader.cover(ledger.model.compartments[source].within) == 0
    check = Check(f"the sum of the fractions of '{source}' at the end of '{clock}'", "it must be 1")
    total = ledger.audit.require(check, valid, total, reader.cells)
    yield from (
        (flow, each / jnp.where(total == 0, 1.0, total)) for flow, each in zip(flows, fractions, strict=True)
    )
