"""Values for pairs of levels: on the links of a support, or else for all pairs."""

from __future__ import annotations

import jax
import jax.numpy as jnp
from jax import Array

from epizoo.engine.evaluate.inputs import Inputs
from epizoo.engine.geometry.layout import Layout
from epizoo.engine.xla import materialised
from epizoo.model import expressions as ex
from epizoo.model.sparse import OfLink


def gathered(array: Array, links: str, inputs: Inputs, layout: Layout) -> Array:
    """`array`, which may vary on a level and on its partner, at the two ends of each link."""
    axis, data = ex.declared(links), inputs.links[links]
    dims = layout.dim(axis), layout.dim(ex.partner(axis))
    if all(array.shape[dim] == 1 for dim in dims):
        return array
    ends = [end for end, dim in zip((data.own, data.other), dims, strict=True) if array.shape[dim] > 1]
    # Otherwise a level's value is computed again for each of its links.
    ready = jnp.moveaxis(materialised(array), dims, (0, 1))
    ready = ready.squeeze([each for each in (0, 1) if ready.shape[each] == 1])
    picked = ready.at[tuple(ends)].get(mode="promise_in_bounds", wrap_negative_indices=False)
    restored = jnp.moveaxis(picked[:, None, None], (1, 2), [dim + 1 for dim in dims])
    return jnp.swapaxes(restored, 0, layout.dim(links) + 1)[0]


def by_level(array: Array, links: str, inputs: Inputs, layout: Layout, *, of_partner: bool = False) -> Array:
    """For each level, the sum of `array` over the links that it owns, or of which it is the partner."""
    axis, data, dim = ex.declared(links), inputs.links[links], layout.dim(links)
    values, (blocks, width) = jnp.moveaxis(array, dim, 0), jnp.shape(data.shares)
    values = values * jnp.reshape(data.shares, (-1, *[1] * (values.ndim - 1))).astype(float)
    if of_partner:
        levels = data.other
    else:
        # A scatter takes one value at a time, so each block is summed first.
        values, levels = values.reshape(blocks, width, *values.shape[1:]).sum(1), data.owners
    sums = jax.ops.segment_sum(
        values, levels, layout.sizes[axis], indices_are_sorted=not of_partner, mode="promise_in_bounds"
    )
    return jnp.swapaxes(jnp.moveaxis(sums, 0, dim), dim, layout.dim(axis))


def of_pairs(node: OfLink | ex.Distance | ex.SameLevel, inputs: Inputs, layout: Layout) -> Array:
    if isinstance(node, OfLink):
        data = inputs.links[node.links]
        if node.fact == "same":
            return layout.place(data.own == data.other, [node.links]).astype(float)
        axis, distances = ex.declared(node.links), layout.place(data.distances, [node.links])
        return distances if node.fact == "distance" else (distances <= inputs.sites[axis].reach).astype(float)
    ends = node.axis, ex.partner(node.axis)
    if isinstance(node, ex.SameLevel):
        return layout.place(jnp.eye(layout.sizes[node.axis]), ends)
    positions, reach = inputs.sites[node.axis]
    own, other = (layout.place(jnp.asarray(positions).T, [end]) for end in ends)
    distances = jnp.sqrt(((own - other) ** 2).sum(0))
    return (distances <= reach).astype(float) if isinstance(node, ex.InReach) else distances


def sparse_table(node: ex.ParameterValue, inputs: Inputs, layout: Layout) -> Array:
    values = jnp.asarray(inputs.values[node.name])
    if node.on[0] in inputs.links:
        return layout.place(jnp.append(values, 0.0)[inputs.links[node.on[0]].places[node.name]], node.on)
    axis, (own, other) = ex.declared(node.on[0]), jnp.asarray(inputs.listed[node.name])
    whole = jnp.zeros((layout.sizes[axis],) * 2).at[own, other].set(values)
    return layout.place(whole, [axis, ex.partner(axis)])
