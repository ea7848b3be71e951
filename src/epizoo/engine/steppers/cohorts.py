"""What is known of the ages in a cohort: the means of functions across it, and the exact age of a pulse."""

from __future__ import annotations

import math
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from epizoo.engine.evaluate.evaluator import Evaluator
from epizoo.engine.geometry.cells import Cells, Extent, Pulses, by_cohort
from epizoo.engine.geometry.layout import Ring
from epizoo.engine.steppers.schedule import Schedule
from epizoo.model.definition import ClockAxis
from epizoo.model.expressions import Expr

# A function of a clock is integrated in at least this many parts, so that a narrow peak counts in full.
_FEWEST_PARTS = 2048
# Times that differ by less than this share of a cell are the same.
_SAME = 1e-9
# An age is raised by this share of `t`, lest rounding leave it just below a threshold that it is on.
_ROUNDING = 2e-15


def mean_table(node: Expr, clock: ClockAxis, evaluator: Evaluator) -> Array:
    """The mean of a function of `clock` alone over the cohort of each rank, at each phase."""
    layout = evaluator.layout
    ring, dim = layout.rings[clock.name], layout.dim(clock.name)
    in_a_cell = ring.phases * math.ceil(_FEWEST_PARTS / ring.cells / ring.phases)
    edges = np.minimum(np.arange(ring.cells * in_a_cell + 1) / in_a_cell, ring.length) * ring.width
    # The last part, of no width, is the pool.
    low, high = edges, np.append(edges[1:], edges[-1])
    parts = Extent(*(layout.place(each, [clock.name]) for each in (low, (low + high) / 2, high)))
    means = evaluator.averaged(node, {clock.name: evaluator.cells.on_clock(clock.name, parts)})
    means, widths = jnp.moveaxis(means, dim, -1), np.diff(edges).reshape(*[1] * (layout.rank - 1), -1)
    integrals = by_cohort(jnp.where(widths > 0, means[..., :-1], 0.0) * widths, ring)
    lengths = by_cohort(jnp.asarray(widths), ring)
    # A cohort of no width is at one end of the clock.
    ends = means[..., [0, *[np.flatnonzero(widths)[-1]] * ring.cells, -1]][None]
    return jnp.moveaxis(
        jnp.where(lengths > 0, integrals / jnp.where(lengths > 0, lengths, 1.0), ends), -1, dim + 1
    )


def pulses_on(clock: ClockAxis, schedule: Schedule, cells: Cells) -> Pulses:
    """A pulse is kept in the cohorts nearest to its age. The schedule says what that age is."""
    model, ring = cells.layout.model, cells.layout.rings[clock.name]
    now = cells.moment.time.point - model.time.start
    ranks, slack = ring.ranks(cells.moment.step), _SAME * ring.width
    centres = (now - (ranks - 0.5 + cells.phase(clock.name)) * ring.width)[:, None]
    numbers, origins = zip(
        *(
            (number, origin)
            for origin in cells.layout.origins[clock.name]
            for number, event in enumerate(schedule.events)
            if event.name == origin.event.name
        ),
        strict=True,
    )
    own = schedule.only(numbers)
    delays, blurs = np.array(
        [[(each.delay, cells.layout.blur(clock.name, each)) for each in origins]]
    ).transpose(2, 0, 1)
    first, every, until = (each[None] for each in (own.first, own.every, own.until))
    fired = own.times(lax.stop_gradient(jnp.maximum(jnp.round((centres - delays - first) / every), 0)))
    # Pulses that come so close together that they overlap are a stream.
    real = (every >= 2 * blurs) & (fired <= jnp.minimum(now - delays, until) + slack)
    distances = jnp.abs(fired + delays - centres)
    distances = jnp.where(real & (distances < blurs - slack), distances, jnp.inf)
    nearest = jnp.take_along_axis(fired + delays, jnp.argmin(distances, 1)[:, None], 1)[:, 0]
    holds = jnp.isfinite(distances.min(1)) & (ranks <= ring.cells)
    age = jnp.where(holds, now - nearest, 0.0) + _ROUNDING * (abs(model.time.start) + now)
    return Pulses(holds, jnp.clip(age, 0, clock.max))


def standing_still(counts: Array, axes: Sequence[str], cells: Cells) -> Array:
    """The density that `counts` had at the start, laid out again on the cohorts, which have grown older."""
    for clock in (axis for axis in axes if axis in cells.layout.rings):
        ring, dim, ranks = cells.layout.rings[clock], cells.layout.dim(clock), cells.ranks(clock)

        def share_passed(cell: Array, ring: Ring = ring, clock: str = clock) -> Array:
            return jnp.minimum(cells.phase(clock) / jnp.clip(ring.length - cell, _SAME, 1), 1)

        # At the start, cell i is the cohort in slot i + 1.
        upper, lower = (jnp.take(counts, ranks.ravel() + each, dim, mode="clip") for each in (0, 1))
        cohorts = (ranks > 0) * upper * (1 - share_passed(ranks - 1)) + (
            ranks < ring.cells
        ) * lower * share_passed(ranks)
        pool = lax.slice_in_dim(counts, ring.size - 1, ring.size, axis=dim)
        counts = jnp.where(ranks > ring.cells, pool, jnp.where(ranks < 0, 0.0, cohorts))
    return counts
