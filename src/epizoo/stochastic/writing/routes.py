"""Every way in which an animal can come, move or go, with its law as a term."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce

from epizoo.model.definition import ClockEnd, Compartment, Event, Flow, Inflow, Records, Transition
from epizoo.model.expressions import Expr, Sum, emptied
from epizoo.model.infection import law_key, law_of
from epizoo.model.terrain import terrain_of
from epizoo.stochastic.codes import Kind
from epizoo.stochastic.writing.lowering import THINNEST, Lowering, Place, leaving
from epizoo.stochastic.writing.pairs import pairs_of, split
from epizoo.stochastic.writing.terms import (
    HOPS,
    ONE,
    SITE,
    Index,
    Table,
    Total,
    call,
    end_of,
    entry_at,
    gains_range,
    product,
)

# A site's bounds cannot read its neighbours' state, so a face conducts at most so many times its own
# coefficient. A harmonic mean is at most twice it.
_MOST_OF_ITS_OWN = 4


@dataclass(frozen=True)
class Route:
    """A flow out of one of its sources; or, without a `flow`, a compartment's diffusion or initial state.

    `law` is a hazard, a rate of arrivals, a fraction, a count or a trigger's condition, as the `kind` says,
    and `what` names it. If there are several ways to go, it is that of the `way`, and `bound` is at least
    their sum.
    """

    kind: Kind
    what: str
    flow: Flow | None
    source: str | None
    target: str | None
    law: Expr | None = None
    bound: Expr | None = None
    way: Index | None = None
    # The clock that ends.
    axis: str | None = None
    # The clocks on which arrivals are a density, or have an age of their own.
    given: tuple[str, ...] = ()
    batch: Expr = ONE
    # How arrivals at an instant are spread.
    shape: Expr | None = None

    @property
    def home(self) -> str:
        """The compartment whose bins it is read in."""
        return self.source or str(self.target)


def routes_of(lowering: Lowering) -> Iterator[Route]:
    """The routes of one flow stand together. The conditions of triggers come last."""
    model = lowering.model
    for flow in model.flows.values():
        for source in flow.sources:
            yield _departure(flow, source, lowering)
        if not flow.sources:
            yield _arrival(flow, lowering)
    for compartment in model.compartments.values():
        if compartment.diffusion is not None:
            yield _hops(compartment, lowering)
    for name, initial in model.initial.items():
        count = initial.count and lowering.lower(initial.count, lowering.place())
        yield Route(
            Kind.ARRIVAL, f"the initial count of '{name}'", None, None, name, count, shape=initial.shape
        )
    for flow in model.flows.values():
        if isinstance(flow, Event) and flow.when:
            when, home = lowering.lower(flow.when, lowering.place()), next(iter(flow.sources), flow.target)
            yield Route(Kind.TRIGGER, f"the condition of event '{flow.name}'", flow, None, home, when, when)


def _named(flow: Flow) -> str:
    return (
        f"the {law_key(flow) or 'fraction'} of {'event' if isinstance(flow, Event) else 'flow'} '{flow.name}'"
    )


def _departure(flow: Flow, source: str, lowering: Lowering) -> Route:
    kinds = {Transition: Kind.RATE, ClockEnd: Kind.END, Records: Kind.RECORD}
    kind = kinds.get(type(flow), Kind.COUNT if law_key(flow) == "count" else Kind.FRACTION)
    route = Route(kind, _named(flow), flow, source, flow.target_of(source), axis=getattr(flow, "axis", None))
    if kind == Kind.RECORD:
        return route
    place = lowering.place(None if kind == Kind.COUNT else source)
    law, whole, way = (_across if flow.across else _plain)(flow, source, place, lowering)
    return replace(route, law=law, way=way, bound=whole if kind == Kind.RATE else None)


def _plain(flow: Flow, _source: str, place: Place, lowering: Lowering) -> tuple[Expr, Expr, Index | None]:
    """The law of one way, its sum over the ways, and their index."""
    if not flow.gains:
        return (law := lowering.lower(law_of(flow), place)), law, None
    way = Index(gains_range(flow.gains), 1)
    there = reduce(
        lambda at, axis: at.at(axis, entry_at(Table("gained", (way.range, axis)), way)), flow.gains, place
    )
    return (
        lowering.lower(law_of(flow), there),
        lowering.lower(Sum(law_of(flow), tuple(sorted(flow.gains))), place),
        way,
    )


def _across(flow: Flow, source: str, place: Place, lowering: Lowering) -> tuple[Expr, Expr, Index | None]:
    assert flow.across is not None
    law, axis, staying = law_of(flow), flow.across, flow.target_of(source) != source
    (own, paired), (link, there) = (
        split(law, axis),
        lowering.on_link(axis, pairs_of(law, axis, lowering.model), place),
    )
    each = product(
        lowering.lower(own, place), lowering.lower(paired if staying else leaving(paired, axis), there)
    )
    return each, lowering.over_links(law, axis, place, staying=staying), link


def _arrival(flow: Flow, lowering: Lowering) -> Route:
    assert flow.target is not None
    route = Route(Kind.ARRIVAL, _named(flow), flow, None, flow.target)
    if isinstance(flow, Records):
        return replace(route, kind=Kind.RECORD, given=(flow.age,) if flow.age else ())
    if isinstance(flow, Event):
        return replace(route, law=lowering.lower(law_of(flow), lowering.place()), shape=flow.shape)
    assert isinstance(flow, Inflow)
    place = lowering.place(flow.target)
    given = tuple(clock for clock in lowering.clocks if clock in flow.amount.axes)
    law = product(lowering.lower(flow.amount, place), *(lowering.stretch(clock, place) for clock in given))
    if lowering.model.space and lowering.has_sites(flow.target):
        law = call("where", call("<", 0, lowering.cover(place)), call("*", law, lowering.area(place)), 0)
    batch = lowering.lower(flow.batch or ONE, lowering.place())
    return replace(route, kind=Kind.INFLOW, law=law, bound=law, given=given, batch=batch)


def _hops(compartment: Compartment, lowering: Lowering) -> Route:
    """At the rates of the engine's finite volumes: mean coefficient * least cover / own cover / dx^2."""
    assert compartment.diffusion is not None
    name, hop = compartment.name, Index(HOPS, 1, SITE)
    here = lowering.place(name)
    start, end = (replace(here, site=end_of(hop, each)) for each in ("own", "other"))
    cover = lowering.cover(start)
    opening = call("/", call("min", cover, lowering.cover(end)), call("max", cover, THINNEST))
    face = call("*", opening, entry_at(Table("faces"), hop))
    own, beyond = (lowering.lower(compartment.diffusion, each) for each in (start, end))
    mean = _with_crowding(compartment.diffusion, start, end, lowering) if own.reads_state else None
    law = call("where", call("<", 0, face), call("*", mean or call("harmonic", own, beyond), face), 0)
    bound: Expr = Total(hop, law)
    if own.reads_state:
        most = call("*", lowering.lower(compartment.diffusion, here), _MOST_OF_ITS_OWN)
        bound = product(most, Total(hop, face))
    return Route(Kind.RATE, f"the diffusion coefficient of '{name}'", None, name, name, law, bound, hop)


def _with_crowding(law: Expr, start: Place, end: Place, lowering: Lowering) -> Expr:
    """The mean of `model/terrain.py`, cut to a multiple of the coefficient at the start.

    If animals raise the coefficient, the cut holds back only the few in a nearly empty cell. If they lower
    it, that would trap a crowd, so the mean is harmonic.
    """
    laws = law, terrain_of(law), emptied(law)
    own, terrain, empty = ([lowering.lower(each, place) for place in (start, end)] for each in laws)
    crowding = call("+", *(call("/", *each) for each in zip(own, terrain, strict=True)))
    mean = call("*", call("harmonic", *terrain), call("/", crowding, 2))
    rises = call("*", *(call("<=", *each) for each in zip(empty, own, strict=True)))
    return call(
        "where", rises, call("min", mean, call("*", own[0], _MOST_OF_ITS_OWN)), call("harmonic", *own)
    )
