"""Every way in which an animal can come, move or go, with its law as a term."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

from epizoo.model.definition import ClockEnd, Compartment, Event, Flow, Inflow, Transition
from epizoo.model.expressions import Expr, partner
from epizoo.stochastic.codes import Kind
from epizoo.stochastic.writing.lowering import THINNEST, Lowering, Place
from epizoo.stochastic.writing.terms import (
    DIRECTIONS,
    ONE,
    SITE,
    SITES,
    Entry,
    Index,
    Table,
    Total,
    call,
    entry_at,
    product,
)


@dataclass(frozen=True)
class Route:
    """A flow out of one of its sources; or, without a `flow`, a compartment's diffusion or initial state.

    `law` is a hazard, a rate of arrivals, a fraction or a count, as the `kind` says, and `what` names it. If
    there are several ways to go, it is that of the `way`, and `bound` is at least their sum.
    """

    kind: Kind
    what: str
    flow: Flow | None
    source: str | None
    target: str | None
    law: Expr | None
    bound: Expr | None = None
    way: Index | None = None
    # The groups that are crossed, or the clock that ends.
    axis: str | None = None
    # The clocks on which arrivals are a density.
    given: tuple[str, ...] = ()
    batch: Expr = ONE
    # How arrivals at an instant are spread.
    shape: Expr | None = None

    @property
    def home(self) -> str:
        """The compartment whose bins it is read in."""
        return self.source or str(self.target)


def routes_of(lowering: Lowering) -> Iterator[Route]:
    """The routes of one flow stand together."""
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
        count = initial.count and lowering.lower(initial.count, Place())
        yield Route(
            Kind.ARRIVAL, f"the initial count of '{name}'", None, None, name, count, shape=initial.shape
        )


def _departure(flow: Flow, source: str, lowering: Lowering) -> Route:
    place = Place(region=lowering.model.compartments[source].within)

    def route(kind: Kind, what: str, law: Expr) -> Route:
        return Route(kind, f"{what} '{flow.name}'", flow, source, flow.target, lowering.lower(law, place))

    if isinstance(flow, ClockEnd):
        return replace(route(Kind.END, "the fraction of flow", flow.fraction or ONE), axis=flow.axis)
    if isinstance(flow, Event):
        if flow.count is None:
            return route(Kind.FRACTION, "the fraction of event", flow.fraction or ONE)
        place = Place()
        return route(Kind.COUNT, "the count of event", flow.count)
    assert isinstance(flow, Transition)
    plain = route(Kind.RATE, "the rate of flow", flow.rate)
    if flow.across is None:
        return replace(plain, bound=plain.law)
    other, law = place[partner(flow.across)], lowering.lower(flow.rate, place)
    assert isinstance(other, Index)
    if flow.target in (None, source):
        law = call("where", call("==", place[flow.across], other), 0, law)
    target = flow.target or source
    return replace(
        plain, kind=Kind.ACROSS, target=target, law=law, bound=Total(other, law), way=other, axis=flow.across
    )


def _arrival(flow: Flow, lowering: Lowering) -> Route:
    assert flow.target is not None
    if isinstance(flow, Event):
        count = flow.count and lowering.lower(flow.count, Place())
        return Route(
            Kind.ARRIVAL,
            f"the count of event '{flow.name}'",
            flow,
            None,
            flow.target,
            count,
            shape=flow.shape,
        )
    assert isinstance(flow, Inflow)
    place = Place(region=lowering.model.compartments[flow.target].within)
    given = tuple(clock for clock in lowering.clocks if clock in flow.amount.axes)
    law = product(lowering.lower(flow.amount, place), *(lowering.stretch(clock, place) for clock in given))
    if lowering.has_space(flow.target):
        law = call("where", call("<", 0, lowering.cover(place)), call("*", law, lowering.area(place)), 0)
    batch = lowering.lower(flow.batch or ONE, Place())
    what = f"the amount of flow '{flow.name}'"
    return Route(Kind.INFLOW, what, flow, None, flow.target, law, law, given=given, batch=batch)


def _hops(compartment: Compartment, lowering: Lowering) -> Route:
    """At the rates of the engine's finite volumes: harmonic mean * least cover / own cover / dx^2."""
    assert compartment.diffusion is not None
    direction = Index(DIRECTIONS, 1)
    here = Place(region=compartment.within)
    there = replace(here, site=Entry(Table("neighbours"), (SITES, DIRECTIONS), (SITE, direction)))
    cover = lowering.cover(here)
    opening = call("/", call("min", cover, lowering.cover(there)), call("max", cover, THINNEST))
    face = call("*", opening, entry_at(Table("faces"), SITE, direction))
    own, beyond = (lowering.lower(compartment.diffusion, each) for each in (here, there))
    law = call("where", call("<", 0, face), call("*", call("harmonic", own, beyond), face), 0)
    # A site's bounds cannot read its neighbours' state, but a harmonic mean is at most twice either part.
    bound = product(call("*", own, 2), Total(direction, face)) if own.reads_state else Total(direction, law)
    name = compartment.name
    return Route(Kind.HOP, f"the diffusion coefficient of '{name}'", None, name, name, law, bound, direction)
