"""Where newcomers start on a clock: at 0, or spread over a load by its `entry` density."""

from __future__ import annotations

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from epizoo.engine.evaluate.audit import Audit, Check
from epizoo.engine.evaluate.evaluator import Evaluator
from epizoo.engine.geometry.cells import Cells, Extent, by_cohort
from epizoo.model.definition import ClockAxis

_TAIL_CELLS = 128


def entry_table(load: ClockAxis, evaluator: Evaluator, audit: Audit) -> tuple[Array, Array]:
    """The shares of entrants by rank, at each of several phases; and the share that `max` cuts off.

    The table has the phases first. They include every half step, unless a cell has very many.
    """
    assert load.entry is not None
    layout = evaluator.layout
    ring, dim = layout.rings[load.name], layout.dim(load.name)
    phases = ring.phases

    def masses(edges: Array) -> Array:
        assert load.entry is not None
        low, high = (jnp.moveaxis(part, -1, dim) for part in (edges[..., :-1], edges[..., 1:]))
        found = evaluator.integrated(
            load.entry, [load.name], {load.name: Extent(low, (low + high) / 2, high)}
        )
        return jnp.moveaxis(found, dim, -1)

    lead = (1,) * (layout.rank - 1)
    edges = np.minimum(np.arange(ring.cells * phases + 1) / phases, ring.length) * ring.width
    parts = masses(jnp.asarray(edges).reshape(*lead, -1))
    total = parts.sum(-1, keepdims=True)
    valid = (parts >= 0).all(-1, keepdims=True) & (total > 0) & (total < math.inf)
    check = Check(
        f"the total of the entry density of '{load.name}'", "it must be positive, and nowhere negative"
    )
    total = audit.require(check, jnp.moveaxis(valid, -1, dim), jnp.moveaxis(total, -1, dim), evaluator.cells)
    total = jnp.moveaxis(total, dim, -1)

    table = by_cohort(parts / total, ring)

    # Loads below those of the axis, down to exp(-40) times the smallest.
    growth = jnp.moveaxis(evaluator.cells.growth[load.name], dim, -1)
    cut = masses(-40 * jnp.linspace(1, 0, _TAIL_CELLS + 1).reshape(*lead, -1) ** 2 / growth).sum(
        -1, keepdims=True
    )
    return jnp.moveaxis(table, -1, dim + 1), jnp.max(cut / (cut + total))


def entering_clock(clock: str, cells: Cells, pulse: bool) -> Array:
    """The share of those who start a clock now that falls in each cohort.

    A steady stream fills the youngest cohort evenly. A `pulse` would sit off that cohort's centre, so it is
    divided between the two nearest cohorts in such a way that its mean age is exact.
    """
    ranks = cells.ranks(clock)
    if not pulse:
        return (ranks == 0).astype(float)
    early = 0.5 - cells.phase(clock)
    older, younger = jnp.maximum(early, 0), jnp.maximum(-early, 0)
    return (ranks == 1) * older + (ranks == -1) * younger + (ranks == 0) * (1 - older - younger)


def entering_at_age(clock: str, cells: Cells, age: Array) -> Array:
    """As a pulse in `entering_clock`, for those who arrive at some `age`."""
    ring = cells.layout.rings[clock]
    rank = jnp.minimum(age / ring.width + 0.5 - cells.phase(clock), ring.cells)
    rank = jnp.where(ring.holds & (age >= ring.length * ring.width), ring.cells + 1, rank)
    return jnp.maximum(1 - jnp.abs(cells.ranks(clock) - rank), 0)
