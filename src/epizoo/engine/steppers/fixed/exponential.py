"""Rates and inflows over one step, by an exponential integrator (the exponential midpoint rule).

It is of second order, and non-negative and conservative at any step.

With a total hazard H out of a cell and x = H h, the share exp(-x) of those present stay for the step h.
Of those who arrive during it, the share phi = (1 - exp(-x)) / x stay, and the rest move once more. All who
leave are divided among the flows in proportion to their rates, which are taken at mid-step from a half
step of the same formula.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from epizoo.engine.evaluate.field import Field
from epizoo.engine.steppers.ledger import Ledger
from epizoo.engine.steppers.rates import Rates
from epizoo.engine.xla import materialised

# Below this, psi is summed as its Taylor series, since the quotient would lose digits.
_SERIES_BELOW = 0.05


class _Survival(NamedTuple):
    """For x = H h: exp(-x), phi = (1 - exp(-x)) / x and psi = (1 - phi) / x.

    Someone present at the start is exposed to each rate for the time h phi, and a newcomer for h psi.
    """

    stay: Array
    phi: Array
    psi: Array


def apply_flows(ledger: Ledger, duration: Array) -> None:
    """Advance the stocks by `duration` under all rates and inflows, and count what moved."""
    rates = Rates(ledger, ledger.reader())
    if rates.read_state:
        (halfway, exposure), draft = _exchange(ledger, rates, duration / 2), ledger.draft()
        if ledger.evaluator.tallies:
            rates.count(draft, exposure, duration / 2)
        rates = Rates(ledger, draft.reader(halfway))
    stocks, exposure = _exchange(ledger, rates, duration)
    ledger.update(stocks)
    rates.count(ledger, exposure, duration)
    ledger.haste = jnp.maximum(ledger.haste, lax.stop_gradient(duration * _fastest(ledger, rates)))


def _fastest(ledger: Ledger, rates: Rates) -> Array:
    """Each flow's largest hazard; and below it, the largest that holds all along the clocks."""
    clocks, found = ledger.dims(list(ledger.layout.rings)), dict.fromkeys(ledger.model.flows, jnp.zeros(2))
    for flow, _, rate in rates.routes:
        found[flow.name] = jnp.maximum(found[flow.name], jnp.stack([rate.max(), rate.min(clocks).max()]))
    return jnp.array(list(found.values())).reshape(-1, 2).T


def _exchange(ledger: Ledger, rates: Rates, duration: Array) -> tuple[dict[str, Field], dict[str, Field]]:
    """The stocks after `duration`, and the time at risk spent in each compartment that has a way out."""
    stocks = ledger.stocks
    survival = {
        name: _Survival(*map(materialised, _survival(hazard * duration)))
        for name, hazard in rates.total_hazards().items()
    }

    at_risk = {name: stocks[name] * (each.phi * duration) for name, each in survival.items()}
    first = rates.arrivals(at_risk, duration)
    first = {name: ledger.algebra.zero if name in ledger.held else f.settled() for name, f in first.items()}
    newly_at_risk = {name: first[name] * (each.psi * duration) for name, each in survival.items()}
    newly_at_risk = {n: f.settled() for n, f in newly_at_risk.items()}
    second = rates.arrivals(newly_at_risk)

    def after(name: str) -> Field:
        if name in ledger.held:
            return stocks[name]
        if name not in survival:
            return stocks[name] + first[name] + second[name]
        return stocks[name] * survival[name].stay + first[name] * survival[name].phi + second[name]

    return {name: after(name).settled() for name in stocks}, {
        n: at_risk[n] + newly_at_risk[n] for n in survival
    }


def _survival(x: Array) -> _Survival:
    small = x < _SERIES_BELOW
    near, far = jnp.where(small, x, 0.0), jnp.where(small, 1.0, x)
    series = 1 / math.factorial(9) * jnp.ones_like(x)
    for order in range(8, 1, -1):
        series = 1 / math.factorial(order) - near * series
    # Each share is derived from another, so that they add up to 1 whatever the rounding.
    stay, inverse = jnp.exp(-far), 1 / far
    phi = jnp.where(small, 1 - near * series, (1 - stay) * inverse)
    return _Survival(
        jnp.where(small, 1 - near * phi, stay), phi, jnp.where(small, series, (1 - phi) * inverse)
    )
