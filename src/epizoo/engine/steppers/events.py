"""What events do.

A step is cut at each event inside it. Results are then smooth in the event's time, its count or fraction is
met exactly, and events at one time follow each other in the file's order.
"""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array, lax

from epizoo.engine.evaluate.audit import Check
from epizoo.engine.evaluate.functions import divide, tangent_only
from epizoo.engine.steppers.ledger import Ledger
from epizoo.engine.steppers.rates import per_head
from epizoo.engine.steppers.seeding import seeded
from epizoo.engine.steppers.ways import Ways
from epizoo.model.definition import Definition, Event
from epizoo.model.expressions import TIME

# A count is short if it is more than this share above the number present.
SHORT_BY = 1e-9
# Shares that add up to this close to 1 leave nobody.
_ROUNDING = 1e-14


def levels_of(event: Event, model: Definition) -> tuple[str, ...]:
    """The groups on each of whose levels a count is met by itself."""
    own = {event.across, *(event.when.axes if event.when else ())}
    return tuple(axis for axis in model.axes if axis in own)


def apply_event(ledger: Ledger, event: Event, number: int, active: Array | None = None) -> None:
    """Do the event, which is the model's `number`th, at the ledger's moment; on the `active` levels alone."""
    reader, ways = ledger.reader(), Ways(event, ledger)

    def where_due(law: Array, stays: bool) -> Array:
        law = ways.elsewhere(law) if stays else law
        return law if active is None else jnp.where(ways.at_origin(active), law, 0.0)

    drawn = None
    if event.count is not None:
        count = where_due(reader.density(event.count), all(map(ways.stays, event.sources or [""])))
        count = ledger.audit.non_negative(f"the count of event '{event.name}'", count, reader.cells)
        if not event.sources:
            _arrive(ledger, event, count)
            return
        drawn = _share_drawn(ledger, event, number, count, ways)
    opening, arrivals = dict(ledger.stocks), dict.fromkeys(ledger.stocks, ledger.algebra.zero)
    for source in event.sources:
        if event.fraction is not None:
            fraction = where_due(per_head(event.fraction, source, reader), ways.stays(source))
            share = ledger.audit.share(f"the fraction of event '{event.name}'", fraction, reader.cells)
        else:
            assert drawn is not None
            share = ways.elsewhere(drawn) if ways.stays(source) else drawn
        ledger.update({source: opening[source] * _left(ledger, event, ways.total(share))})
        ways.count(ledger, source, opening[source], share)
        if target := event.target_of(source):
            arrivals[target] += ways.arriving(source, opening[source], share, pulse=True)
    for target, arrived in arrivals.items():
        ledger.add(target, arrived)


def _left(ledger: Ledger, event: Event, gone: Array) -> Array:
    if not event.ways:
        return 1 - gone
    check = Check(f"the sum of the fractions of event '{event.name}'", "it must be at most 1")
    left = 1 - ledger.audit.require(check, gone <= 1 + SHORT_BY, gone, ledger.evaluator.cells)
    return jnp.where(left < _ROUNDING, tangent_only(left), left)


def _share_drawn(ledger: Ledger, event: Event, number: int, count: Array, ways: Ways) -> Array:
    """The share of the sources that makes up `count`. The first time that there are too few is recorded."""
    levels = levels_of(event, ledger.model)
    totals = (
        ledger.stocks[name].sum(
            ledger.dims([a for a in ledger.model.compartments[name].axes if a not in levels])
        )
        for name in event.sources
    )
    asked, present = (
        jnp.broadcast_to(each, ledger.layout.shape(levels))
        for each in (ways.total(count), ledger.algebra.total(totals).dense)
    )
    wanted, there = (ledger.layout.extract(each, levels).ravel() for each in (asked, present))
    short = wanted > there * (1 + SHORT_BY)
    level = jnp.argmax(short) if levels else 0
    record = jnp.array([ledger.evaluator.extent(TIME).point.reshape(()), wanted[level], there[level], level])
    is_first = short[level] & jnp.isnan(ledger.shortfalls[number, 0])
    kept = jnp.where(is_first, lax.stop_gradient(record), ledger.shortfalls[number])
    ledger.shortfalls = ledger.shortfalls.at[number].set(kept)
    return divide(count, ways.at_origin(jnp.where(asked > present, asked, present)))


def _arrive(ledger: Ledger, event: Event, count: Array) -> None:
    assert event.target is not None
    target, space = ledger.model.compartments[event.target], ledger.model.space
    axes, counts = tuple(axis for axis in target.axes if axis not in ledger.layout.rings), count
    if event.shape is not None:
        what, levels = f"the shape of event '{event.name}'", levels_of(event, ledger.model)
        axes, counts = (
            target.axes,
            seeded(what, target, event.shape, count, ledger.reader(), ledger.audit, levels),
        )
    elif space and space.name in target.axes:
        cover = jnp.broadcast_to(ledger.evaluator.cover(target.within), ledger.layout.shape([space.name]))
        counts = count * cover / cover.sum()
    arrived = ledger.algebra.of(counts)
    ledger.count(event, arrived, axes)
    ledger.add(target.name, ledger.arriving(event, arrived, axes, target.name, pulse=True))
