"""Where a rate or a share sends animals: to their own levels, to other ones, or onto a further axis."""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array

from epizoo.engine.evaluate import pairs
from epizoo.engine.evaluate.field import Field
from epizoo.engine.steppers.ledger import Ledger
from epizoo.model.definition import Flow
from epizoo.model.expressions import SameLevel, partner
from epizoo.model.infection import law_of
from epizoo.model.sparse import OfLink


class Ways:
    """Those of one flow. A *law* here is an array per head, for each way: on `flow.ways`, or on its links."""

    def __init__(self, flow: Flow, ledger: Ledger) -> None:
        self._flow, self._ledger = flow, ledger
        self._links = next((axis for axis in law_of(flow).axes if axis in ledger.layout.links), None)
        self._where = ledger.evaluator.inputs, ledger.layout

    def stays(self, source: str) -> bool:
        """Whether one of the ways leads back to where it starts."""
        return self._flow.across is not None and self._flow.target_of(source) == source

    def elsewhere(self, law: Array) -> Array:
        """`law`, with 0 from each level to itself."""
        same = OfLink("same", self._links) if self._links else SameLevel(str(self._flow.across))
        return jnp.where(pairs.of_pairs(same, *self._where) > 0, 0.0, law)

    def at_origin(self, array: Array) -> Array:
        """What is known by the sources' cells, for each way out of them."""
        return pairs.gathered(array, self._links, *self._where) if self._links else array

    def total(self, law: Array) -> Array:
        """The sum over the ways out of each cell."""
        if self._links:
            return pairs.by_level(law, self._links, *self._where)
        ledger, ways = self._ledger, self._flow.ways
        return ledger.algebra.of(law).sum(ledger.dims(ways)).dense if ways else law

    def count(self, ledger: Ledger, source: str, heads: Field, law: Array) -> None:
        """Enter in `ledger` those whom `law` moves, at the level that they leave."""
        axes = ledger.model.compartments[source].axes
        if self._links:
            ledger.count(self._flow, heads * self.total(law), axes)
        else:
            ledger.count(self._flow, heads * law, (*axes, *self._flow.ways))

    def arriving(self, source: str, heads: Field, law: Array, *, pulse: bool = False) -> Field:
        """Those whom `law` moves, in the cells of their target."""
        flow, ledger = self._flow, self._ledger
        if self._links:
            sent = self.at_origin(heads.dense) * law
            moved = ledger.algebra.of(pairs.by_level(sent, self._links, *self._where, of_partner=True))
        elif flow.across:
            origin, destination = ledger.dims([flow.across, partner(flow.across)])
            moved = (heads * law).sum([origin]).swapped(origin, destination)
        else:
            moved = heads * law
        axes = (*ledger.model.compartments[source].axes, *flow.gains)
        return ledger.arriving(flow, moved, axes, str(flow.target_of(source)), pulse=pulse)
