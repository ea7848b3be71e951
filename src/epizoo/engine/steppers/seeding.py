"""Animals placed by a density: the initial state, and arrivals with a `shape`."""

from __future__ import annotations

from collections.abc import Collection

import jax.numpy as jnp
from jax import Array

from epizoo.engine.evaluate.audit import Audit, Check
from epizoo.engine.evaluate.evaluator import Evaluator
from epizoo.model.definition import Compartment
from epizoo.model.expressions import Expr


def seeded(
    what: str,
    compartment: Compartment,
    shape: Expr,
    count: Array | None,
    evaluator: Evaluator,
    audit: Audit,
    by: Collection[str] = (),
) -> Array:
    """The counts of the density `shape` in the compartment's cells, scaled to `count` if there is one.

    That is the count on each level of the groups `by`.
    """
    layout, space = evaluator.layout, evaluator.layout.model.space
    counts = evaluator.inside(compartment.within).integrated(shape, compartment.axes)
    for clock in set(compartment.axes) & set(layout.rings):
        low, _, high = evaluator.cells.elapsed(clock)
        has_width = (high - low > 1e-9 * layout.rings[clock].width) & (evaluator.cells.ranks(clock) >= 0)
        counts = jnp.where(has_width, counts, 0.0)
    if space and space.name in compartment.axes:
        counts = jnp.where(evaluator.cover(compartment.within) > 0, counts, 0.0)
    counts = jnp.broadcast_to(
        audit.non_negative(what, counts, evaluator.cells), layout.shape(compartment.axes)
    )
    if count is None:
        return counts
    total = counts.sum([dim for dim, axis in enumerate(layout.names) if axis not in by], keepdims=True)
    check = Check(f"the total of {what}", "a count cannot be spread by a shape that is 0 everywhere")
    total = audit.require(check, (total > 0) | (count == 0), total, evaluator.cells)
    return counts * (count / jnp.where(total == 0, 1.0, total))
