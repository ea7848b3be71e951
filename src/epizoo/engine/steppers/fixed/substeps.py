"""Diffusion by explicit sub-steps, on cells that are stored along one dimension with x running fastest."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from functools import partial, reduce

import jax.numpy as jnp
from jax import Array, lax

from epizoo.engine.xla import materialised

MOST_SUBSTEPS = 100
# Sub-steps this much shorter than non-negativity needs also damp a chequered pattern.
_DAMPING = 4 / 3
# From this many values for each place, a loop over them makes up for looking up where the place is.
_LONG_ROW = 32


class EulerStep:
    """One of `count` equal Euler steps, which keep every cell non-negative. `count` need not be whole.

    `faces[i]` is d h / dx^2 towards the next cell in direction `i`, which is stored `strides[i]` further on.
    """

    def __init__(self, cover: Array, faces: Sequence[Array], strides: Sequence[int], dim: int) -> None:
        self._dim, self._reach = dim, max(strides)
        inverse = materialised(1 / cover)
        inverses = neighbours(inverse, self._reach, dim)
        sides = [
            side
            for face, stride in zip(faces, strides, strict=True)
            for side in ((stride, neighbours(face, stride, dim)(stride)), (-stride, face))
        ]
        self._loss = reduce(operator.add, (face for _, face in sides)) * inverse
        # For each distance in storage, what a cell gains of the count in the cell so far before it.
        self._gains = [(by, face * inverses(by)) for by, face in sides]
        self.count = jnp.maximum(_DAMPING * self._loss.max(), 1.0)

    def mixed(self, counts: Array, *, fewest: bool, reversible: bool) -> Array:
        """`counts` after the whole duration: a mixture of 0, m and m + 1 steps, with m = ceil(count).

        The weights are positive, match the exponential to second order, and are continuous in `count`.
        With `fewest`, the caller knows that m is 1.
        """
        whole = jnp.ceil(lax.stop_gradient(self.count))
        one_more = whole * (self.count - whole + 1) / (2 * whole - self.count)
        moving = self.count / (whole + one_more)
        once = self._step(counts, 1.0, 1.0)
        if fewest:
            moved = counts
        elif reversible:
            moved = lax.fori_loop(
                1, MOST_SUBSTEPS, lambda i, u: lax.cond(i < whole, once, jnp.asarray, u), counts
            )
        else:
            moved = lax.fori_loop(1, jnp.nan_to_num(whole).astype(int), lambda _, u: once(u), counts)
        moved = self._step(counts, one_more, 1.0)(moved)
        return (1 - moving) * counts + self._step(counts, 1.0, moving)(materialised(moved))

    def _step(self, like: Array, length: Array | float, weight: Array | float) -> Callable[[Array], Array]:
        """`weight` times a step of that `length`, for arrays of this shape."""
        dim, rate = self._dim, weight * length / self.count
        shares = [(0, weight - rate * self._loss), *((by, rate * gain) for by, gain in self._gains)]
        if self._loss.size < like.size:  # Else they are quicker made again than read.
            shares = [(by, materialised(share)) for by, share in shares]

        def applied(counts: Array) -> Array:
            long_rows = math.prod(counts.shape[dim + 1 :]) >= _LONG_ROW
            earlier = partial(_rows, counts, dim) if long_rows else neighbours(counts, self._reach, dim)
            return reduce(operator.add, (share * (earlier(by) if by else counts) for by, share in shares))

        return applied


def neighbours(array: Array, reach: int, dim: int) -> Callable[[int], Array]:
    """`array` moved by up to `reach` places towards higher indices of `dim`, with 0 coming in.

    They are slices of one padded copy, since XLA makes no vector code of a loop that pads as it goes. An
    array that does not vary on `dim` stays as it is.
    """
    if (size := array.shape[dim]) == 1:
        return lambda _: array
    padding = [(reach, reach, 0) if d == dim else (0, 0, 0) for d in range(array.ndim)]
    padded = materialised(lax.pad(array, 0.0, padding))
    return lambda by: lax.slice_in_dim(padded, reach - by, reach - by + size, axis=dim)


def _rows(counts: Array, dim: int, by: int) -> Array:
    """Likewise, without the copy. What it repeats at the two ends has a share of 0."""
    return jnp.take(counts, jnp.arange(counts.shape[dim]) - by, axis=dim, mode="clip")
