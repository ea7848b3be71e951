"""The rates of a model at one moment and state, and the rates of change that they make.

    d stock / dt = inflows + arrivals from other compartments - total hazard * stock

Every stepper is built on these. Rates are per unit of the model's time.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from epizoo.engine.evaluate.audit import Audit
from epizoo.engine.evaluate.evaluator import Evaluator
from epizoo.engine.evaluate.field import Field
from epizoo.engine.steppers.ledger import Ledger
from epizoo.engine.steppers.ways import Ways
from epizoo.engine.xla import materialised
from epizoo.model.definition import ClockEnd, Compartment, Definition, Inflow, Transition
from epizoo.model.expressions import Expr


class Route(NamedTuple):
    """A flow out of one of its sources, at `rate` per head and unit of time."""

    flow: Transition
    source: str
    rate: Array


class Supply(NamedTuple):
    """An inflow, as heads per unit of time in each cell of `axes`."""

    flow: Inflow
    axes: tuple[str, ...]
    amount: Field


class Rates:
    """Every hazard and inflow of the ledger's model, as `evaluator` sees the state."""

    def __init__(self, ledger: Ledger, evaluator: Evaluator) -> None:
        self.evaluator = evaluator
        self._ledger, flows = ledger, ledger.model.flows.values()
        transitions = (flow for flow in flows if isinstance(flow, Transition))
        self.routes = [route for flow in transitions for route in _routes(flow, ledger, evaluator)]
        self.supplies = [_supply(flow, ledger, evaluator) for flow in flows if isinstance(flow, Inflow)]

    @property
    def read_state(self) -> bool:
        laws = [route.flow.rate for route in self.routes] + [each.flow.amount for each in self.supplies]
        return any(law.reads_state for law in laws)

    def total_hazards(self) -> dict[str, Array]:
        """The sum of the hazards out of each compartment that has any."""
        ledger, hazards = self._ledger, dict[str, Array]()
        for flow, source, rate in self.routes:
            rate = Ways(flow, ledger).total(rate)
            hazards[source] = hazards[source] + rate if source in hazards else rate
        return {name: 0 * hazard if name in ledger.held else hazard for name, hazard in hazards.items()}

    def arrivals(
        self, at_risk: Mapping[str, Field], duration: Array | float | None = None
    ) -> dict[str, Field]:
        """Those who reach each compartment, given the time at risk in each; and inflows for `duration`."""
        ledger = self._ledger
        arrivals = dict.fromkeys(ledger.stocks, ledger.algebra.zero)
        for flow, source, rate in self.routes:
            if (target := flow.target_of(source)) and at_risk[source].terms:
                arrivals[target] += Ways(flow, ledger).arriving(source, at_risk[source], rate)
        if duration is not None:
            for inflow, axes, amount in self.supplies:
                assert inflow.target is not None
                arrivals[inflow.target] += ledger.arriving(inflow, amount * duration, axes, inflow.target)
        return arrivals

    def count(self, ledger: Ledger, at_risk: Mapping[str, Field], duration: Array | float) -> None:
        """Enter in `ledger` what each flow moves, given the time at risk in each compartment."""
        for flow, source, rate in self.routes:
            Ways(flow, ledger).count(ledger, source, at_risk[source], rate)
        for supply in self.supplies:
            ledger.count(supply.flow, supply.amount * duration, supply.axes)


class Change(NamedTuple):
    """Each stock's derivative in time, and the largest total hazard out of any cell."""

    stocks: dict[str, Field]
    fastest: Array
    rates: Rates


def rates_of_change(ledger: Ledger) -> Change:
    """The flows' own rates are entered in the ledger as counts.

    A trial state may be a little negative. Rates see it cut at zero, and act on it as it is.
    """
    stocks = ledger.stocks
    cut = {
        name: ledger.algebra.of(jnp.where(each.dense < 0, 0.0, each.dense)) for name, each in stocks.items()
    }
    rates = Rates(ledger, ledger.evaluator.seeing(cut))
    changes, fastest = rates.arrivals(stocks, 1.0), jnp.asarray(0.0)
    for name, hazard in rates.total_hazards().items():
        changes[name] -= stocks[name] * hazard
        fastest = jnp.maximum(fastest, lax.stop_gradient(hazard).max())
    rates.count(ledger, stocks, 1.0)
    return Change(changes | dict.fromkeys(ledger.held, ledger.algebra.zero), fastest, rates)


def _routes(flow: Transition, ledger: Ledger, evaluator: Evaluator) -> Iterator[Route]:
    checked: dict[tuple[object, ...], Array] = {}
    ways = Ways(flow, ledger)
    for source in flow.sources:
        ends = _ending_clocks(source, flow.rate, ledger.model)
        # Sources that are alike share one array, and with it the work that follows.
        key = ledger.model.compartments[source].within, ends, ways.stays(source)
        if key not in checked:
            rate = per_head(flow.rate, source, evaluator)
            rate = ways.elsewhere(rate) if ways.stays(source) else rate
            rate = ledger.audit.non_negative(f"the rate of flow '{flow.name}'", rate, evaluator.cells)
            checked[key] = materialised(rate)
        yield Route(flow, source, checked[key])


def _ending_clocks(source: str, law: Expr, model: Definition) -> tuple[str, ...]:
    """The clocks on which `law` varies and at whose end `source` is emptied."""
    ends = (flow for flow in model.flows.values() if isinstance(flow, ClockEnd))
    return tuple(sorted({end.axis for end in ends if source in end.sources and end.axis in law.axes}))


def per_head(law: Expr, source: str, evaluator: Evaluator) -> Array:
    """A rate or a fraction for the animals of `source`; 0 in cells where none of them can be."""
    model = evaluator.layout.model
    region, space = model.compartments[source].within, model.space
    values = evaluator.inside(region).density(law)
    if space and space.name in law.axes and (region is not None or space.land is not None):
        values = jnp.where(evaluator.cover(region) > 0, values, 0.0)
    for clock in _ending_clocks(source, law, model):
        low, _, high = evaluator.cells.elapsed(clock)
        values = jnp.where((high > low) | jnp.isfinite(values), values, 0.0)
    return values


def _supply(flow: Inflow, ledger: Ledger, evaluator: Evaluator) -> Supply:
    assert flow.target is not None
    target, space = ledger.model.compartments[flow.target], ledger.model.space
    axes = tuple(axis for axis in target.axes if axis in flow.amount.axes or axis not in ledger.layout.rings)
    evaluator = evaluator.inside(target.within)
    amount = evaluator.density(flow.amount)
    if space and space.name in axes:
        amount = jnp.where(evaluator.cover(target.within) > 0, amount, 0.0)
    amount = ledger.audit.non_negative(f"the amount of flow '{flow.name}'", amount, evaluator.cells)
    heads = ledger.algebra.of(amount)
    for axis in axes:
        if not ledger.layout.is_group(axis):
            heads = heads * evaluator.width(axis)
    return Supply(flow, axes, heads)


def diffusion_coefficient(compartment: Compartment, evaluator: Evaluator, audit: Audit) -> Array:
    assert compartment.diffusion is not None
    values = per_head(compartment.diffusion, compartment.name, evaluator)
    return audit.non_negative(f"the diffusion coefficient of '{compartment.name}'", values, evaluator.cells)
