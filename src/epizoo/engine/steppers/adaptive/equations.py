"""A system as differential equations dy/dt = f(t, y) on one vector.

The vector holds the stocks and then the counts of the flows. Since those are integrated together, any
Runge-Kutta method keeps the heads in balance. After them come gauges, which start from 0 in each step: the
side of each threshold that the state is on, and last the fastest hazard.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from epizoo.engine.evaluate.audit import Check
from epizoo.engine.evaluate.evaluator import Evaluator
from epizoo.engine.evaluate.inputs import Coefficients
from epizoo.engine.geometry.cells import Extent
from epizoo.engine.steppers.ledger import Ledger
from epizoo.engine.steppers.rates import rates_of_change
from epizoo.engine.steppers.state import State
from epizoo.engine.steppers.system import System
from epizoo.engine.steppers.timeline import Modes, Timeline
from epizoo.model.definition import MANY_LEVELS
from epizoo.model.expressions import Compare
from epizoo.model.forcing import thresholds_of

# A threshold on the state is this many tolerances wide, so that several steps cross it.
_SOFTNESS = 300
# If no step is short enough, a hazard that is over this many a longest step is to blame.
_UNBOUNDED = 1e9
_ROUNDING = 8 * np.finfo(float).eps


class Equations:
    """For states of the shapes of `like`. One serves one trace."""

    def __init__(self, system: System, timeline: Timeline, like: State) -> None:
        self._system, self._timeline, self._like = system, timeline, like
        self._unravel = ravel_pytree((like.stocks, like.counts, like.tallies))[1]
        self.stocks = sum(math.prod(each.shape) for each in like.stocks.values())
        self.kept = ravel_pytree((like.stocks, like.counts, like.tallies))[0].size
        # Closing in on the threshold of each of many herds would take some dozens of steps for each.
        watched = (
            node
            for node in thresholds_of(system.triggers.conditions.values())
            if math.prod(system.layout.shape(node.axes)) < MANY_LEVELS
        )
        self._thresholds = tuple(dict.fromkeys([*thresholds_of(system.model.laws()), *watched]))
        self._shapes = [system.layout.shape(node.axes) for node in self._thresholds]
        # Traced once, however many stages call it.
        self.slope = jax.jit(lambda *arguments: self.evaluate(*arguments)[0])

    def packed(self, state: State, gauges: Sequence[Array] = ()) -> Array:
        gauges = gauges or [jnp.zeros(shape) for shape in (*self._shapes, ())]
        return ravel_pytree((state.stocks, state.counts, state.tallies, gauges))[0]

    def unpacked(self, vector: Array, state: State) -> State:
        stocks, counts, tallies = self._unravel(vector[: self.kept])
        return state._replace(stocks=stocks, counts=counts, tallies=tallies)

    def evaluate(
        self, coefficients: Coefficients, modes: Modes, time: Array, vector: Array, fault: Array | None = None
    ) -> tuple[Array, Array | None]:
        """f(t, y), which is NaN if a rate is wrong; and `fault` with that recorded, unless it is None."""
        blank = jax.tree.map(lambda each: jnp.zeros(each.shape), self._like._replace(fault=None))
        present = self.unpacked(vector, blank)
        state = blank._replace(stocks=present.stocks, fault=fault)
        evaluator = self._system.counting(
            self._timeline.evaluator(coefficients, Extent.at(time), modes), present
        )
        evaluator = replace(evaluator, softness=_SOFTNESS * jnp.asarray(coefficients.inputs.tolerance))
        held = {name: state.stocks[name] for name in self._system.held}
        ledger = Ledger(state, evaluator, coefficients, self._system.checks, held)
        change = rates_of_change(ledger)
        sides = [
            jnp.broadcast_to(_side(node, change.rates.evaluator), shape)
            for node, shape in zip(self._thresholds, self._shapes, strict=True)
        ]
        for flow, _, rate in change.rates.routes if fault is not None else ():
            check = Check(f"the rate of flow '{flow.name}'", "it grows without bound there")
            ledger.audit.require(check, rate * coefficients.inputs.step < _UNBOUNDED, rate, evaluator.cells)
        counted = ledger.close()
        stocks = {n: jnp.broadcast_to(each.dense, state.stocks[n].shape) for n, each in change.stocks.items()}
        return self.packed(counted._replace(stocks=stocks), [*sides, change.fastest]), counted.fault

    def balanced(self, before: Array, after: Array) -> Array:
        """`after`, with each population scaled to what it was `before` and has since gained or lost.

        Two fast flows that all but cancel leave a rounding error that no step is short enough to remove.
        """
        model, (old, new) = self._system.model, (self.unpacked(each, self._like) for each in (before, after))
        stocks = dict(new.stocks)
        for names in (each for each in model.populations if not set(each) & set(self._system.held)):
            signs = np.array(
                [
                    model.heads_change(f) * bool({*f.sources, f.target} & set(names))
                    for f in model.flows.values()
                ]
            )
            was, now = (
                sum((state.stocks[name].sum() for name in names), jnp.zeros(())) for state in (old, new)
            )
            drift = was + (signs * (new.counts - old.counts)).sum() - now
            certain = (jnp.abs(drift) > _ROUNDING * (np.abs(signs) * new.counts).sum()) & (now > 0)
            factor = lax.stop_gradient(1 + jnp.where(certain, drift / jnp.where(certain, now, 1.0), 0.0))
            stocks |= {name: stocks[name] * factor for name in names}
        return self.packed(new._replace(stocks=stocks))


def _side(threshold: Compare, evaluator: Evaluator) -> Array:
    """From -1 to 1. Its long tails draw the steps in, even to a peak that only just crosses the threshold."""
    assert evaluator.softness is not None
    left, right = lax.stop_gradient((evaluator.density(threshold.left), evaluator.density(threshold.right)))
    width = lax.stop_gradient(evaluator.softness) * (jnp.abs(left) + jnp.abs(right))
    return jnp.nan_to_num((right - left) / (jnp.abs(right - left) + width))
