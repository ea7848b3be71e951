"""Diffusion by finite volumes: du/dt = div(d grad u), with nothing crossing an edge or a barrier.

A face between two cells conducts by the harmonic mean of their coefficients, which is exact where the
coefficient jumps, times the smaller of the shares of the two cells that lie inside the region. For a
coefficient that reads the state, see `model/terrain.py`.

While a cell loses little in a step, time is advanced by a few explicit sub-steps. Beyond that, by the
exponential of each grid line, whose cost does not depend on the coefficient. Both are of second order,
non-negative and conservative.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from epizoo.engine.evaluate.audit import Audit
from epizoo.engine.evaluate.evaluator import Evaluator
from epizoo.engine.evaluate.field import Field
from epizoo.engine.evaluate.functions import divide
from epizoo.engine.geometry.layout import Layout
from epizoo.engine.steppers.fixed.line_exponential import diffuse_lines
from epizoo.engine.steppers.fixed.stencils import Uniform, Varying, neighbours
from epizoo.engine.steppers.fixed.substeps import MOST_SUBSTEPS, EulerStep
from epizoo.engine.steppers.ledger import Ledger
from epizoo.engine.steppers.rates import diffusion_coefficient, per_head
from epizoo.engine.xla import materialised
from epizoo.model.definition import Compartment
from epizoo.model.terrain import terrain_of

_WORTH_A_SHORTCUT = 50_000


class _Medium(NamedTuple):
    """Each cell's share inside the region, and for each direction d h / dx^2 on its face to the next cell."""

    cover: Array
    faces: tuple[Array, ...]
    step: EulerStep


class Diffusion:
    """Lets every compartment with a `diffusion` spread for `duration`, as often as it is asked in a step."""

    def __init__(self, ledger: Ledger, duration: Array, *, reversible: bool) -> None:
        self._ledger, self._duration, self._reversible = ledger, duration, reversible
        compartments = ledger.model.compartments.values()
        self._moving = [each for each in compartments if each.diffusion and each.name not in ledger.held]
        self._media: dict[Hashable, _Medium] = {}

    def apply(self, *, backwards: bool) -> None:
        ledger, moving = self._ledger, self._moving
        if not moving:
            return
        counts = {
            each.name: jnp.broadcast_to(
                ledger.algebra.to_store(ledger.stocks[each.name]), ledger.layout.shape(each.axes)
            )
            for each in moving
        }

        def spread(media: Mapping[str, _Medium]) -> dict[str, Field]:
            later = _spread(counts, media, ledger.layout, backwards, self._reversible)
            return {name: ledger.algebra.of(each) for name, each in later.items()}

        if any(each.diffusion and each.diffusion.reads_state for each in moving):
            halfway = spread(self._through(ledger.reader(), self._duration / 2, {}))
            media = self._through(ledger.evaluator.seeing(ledger.stocks | halfway), self._duration, {})
        else:
            media = self._through(ledger.reader(), self._duration, self._media)
        ledger.update(spread(media))

    def _through(
        self, reader: Evaluator, duration: Array, known: dict[Hashable, _Medium]
    ) -> dict[str, _Medium]:
        """Each compartment's medium. Those that are alike share one, which is then `known`."""
        media = {}
        for each in self._moving:
            if (key := (each.diffusion, each.within, each.axes)) not in known:
                known[key] = _medium(each, reader, self._ledger.audit, duration)
            media[each.name] = known[key]
        return media


def _medium(compartment: Compartment, reader: Evaluator, audit: Audit, duration: Array) -> _Medium:
    layout, space = reader.layout, reader.layout.model.space
    assert space is not None
    dim, cell = layout.dim(space.name), jnp.arange(layout.sizes[space.name])
    cover, coefficient = (
        reader.cover(compartment.within),
        materialised(diffusion_coefficient(compartment, reader, audit)),
    )
    scales = [
        duration * (count / size) ** 2 for count, size in zip(layout.space_cells, space.size, strict=True)
    ]
    is_uniform = cover.shape[dim] == coefficient.shape[dim] == 1
    if is_uniform and Uniform.suits(layout.shape(compartment.axes), layout.space_cells, dim):
        alike = tuple(coefficient * (cover > 0) * scale for scale in scales)
        return _Medium(jnp.ones_like(cover), alike, EulerStep(Uniform(alike, layout.space_cells, dim)))
    assert compartment.diffusion is not None
    terrain, crowding, faces = coefficient, None, []
    if compartment.diffusion.reads_state:
        terrain = materialised(per_head(terrain_of(compartment.diffusion), compartment.name, reader))
        crowding = coefficient / jnp.where(terrain > 0, terrain, 1.0)
    for count, scale, stride in zip(layout.space_cells, scales, (1, layout.space_cells[0]), strict=False):
        beyond, cover_beyond = (neighbours(each, stride, dim)(-stride) for each in (terrain, cover))
        mean = 2 * terrain * divide(beyond, terrain + beyond)
        if crowding is not None:
            mean = mean * (crowding + neighbours(crowding, stride, dim)(-stride)) / 2
        inside = layout.place(cell // stride % count < count - 1, [space.name])
        faces.append(mean * jnp.minimum(cover, cover_beyond) * inside * scale)
    cover, kept = jnp.where(cover > 0, cover, 1.0), tuple(map(materialised, faces))
    return _Medium(cover, kept, EulerStep(Varying(cover, kept, layout.space_cells, dim)))


def _spread(
    counts: Mapping[str, Array],
    media: Mapping[str, _Medium],
    layout: Layout,
    backwards: bool,
    reversible: bool,
) -> dict[str, Array]:
    def explicit(fewest: bool) -> dict[str, Array]:
        return {
            name: each.step.mixed(counts[name], fewest=fewest, reversible=reversible)
            for name, each in media.items()
        }

    most = jnp.stack([each.step.count for each in media.values()]).max()
    ways = [partial(explicit, False), partial(_by_lines, counts, media, layout, backwards)]
    if layout.largest < _WORTH_A_SHORTCUT:
        return lax.switch((most > MOST_SUBSTEPS).astype(int), ways)
    # A loop copies its arrays even when it makes no turn.
    return lax.switch((most > 1).astype(int) + (most > MOST_SUBSTEPS), [partial(explicit, True), *ways])


def _by_lines(
    counts: Mapping[str, Array], media: Mapping[str, _Medium], layout: Layout, backwards: bool
) -> dict[str, Array]:
    """One direction after the other, for all compartments side by side so that it is compiled once."""
    assert layout.model.space is not None
    dim, extent = layout.dim(layout.model.space.name), layout.space_cells[::-1]

    def side_by_side(arrays: Mapping[str, Array]) -> Array:
        whole = (jnp.broadcast_to(arrays[name], counts[name].shape) for name in counts)
        return jnp.concatenate([jnp.moveaxis(each, dim, 0).reshape(*extent, -1) for each in whole], axis=-1)

    packed, cover = side_by_side(counts), side_by_side({name: each.cover for name, each in media.items()})
    for direction in range(len(extent))[:: -1 if backwards else 1]:
        faces = side_by_side({name: each.faces[direction] for name, each in media.items()})
        along = len(extent) - 1 - direction
        packed = jnp.moveaxis(
            diffuse_lines(*(jnp.moveaxis(a, along, 0) for a in (packed, cover, faces))), 0, along
        )
    edges = np.cumsum([each.size // each.shape[dim] for each in counts.values()])[:-1]
    return {
        name: jnp.moveaxis(part.reshape(jnp.moveaxis(counts[name], dim, 0).shape), 0, dim)
        for name, part in zip(counts, jnp.split(packed, edges, axis=-1), strict=True)
    }
