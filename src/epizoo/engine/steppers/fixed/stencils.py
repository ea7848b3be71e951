"""div(d grad u) h as a stencil, on cells that are stored along one dimension with x running fastest."""

from __future__ import annotations

import math
import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import reduce

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from epizoo.engine.xla import materialised

# So many cells back along x, and along y.
Offset = tuple[int, int]
# The share that a cell gets of the count at each offset.
Stencil = dict[Offset, Array]

_DIRECTIONS = (1, 0), (0, 1)
# From this many values for each share, a loop over them makes up for the work of finding the share.
_MANY = 32
# The farthest that two steps in one reach.
_REACH = 2


class Laplacian(ABC):
    """`largest_loss` is the greatest share of its count that any cell gives away."""

    stencil: Stencil
    largest_loss: Array

    def is_shared_by_many(self, counts: Array) -> bool:
        return counts.size >= _MANY * self.stencil[0, 0].size

    def composed(self, second: Stencil, first: Stencil) -> Stencil:
        """Two passes as one."""
        both: Stencil = {}
        for near, share in first.items():
            shifted = self._shifted(share)
            for far, other in second.items():
                offset = near[0] + far[0], near[1] + far[1]
                both[offset] = both.get(offset, 0.0) + other * shifted(far)
        return both

    def applying(self, stencil: Stencil, like: Array) -> Callable[[Array], Array]:
        """For counts that are `arranged`, and of this shape."""
        if stencil[0, 0].size < like.size:  # Else they are quicker made again than read.
            stencil = {offset: materialised(share) for offset, share in stencil.items()}

        def applied(counts: Array) -> Array:
            at = self._reading(counts)
            return reduce(operator.add, (share * at(offset) for offset, share in stencil.items()))

        return applied

    @abstractmethod
    def arranged(self, counts: Array) -> Array:
        """`counts` in the shape that gives the longest inner loop."""

    @abstractmethod
    def _shifted(self, share: Array) -> Callable[[Offset], Array]: ...

    @abstractmethod
    def _reading(self, counts: Array) -> Callable[[Offset], Array]: ...


class Varying(Laplacian):
    """`faces[i]` is d h / dx^2 towards the next cell in direction `i`, and 0 at the edge.

    `cover` is each cell's share of a whole one, and `cells` are their numbers along x and y.
    """

    def __init__(self, cover: Array, faces: Sequence[Array], cells: Sequence[int], dim: int) -> None:
        self._dim, self._row = dim, cells[0] if cells[1:] else 1
        inverse = materialised(1 / cover)
        inverses, sides = self._shifted(inverse), {}
        for face, (x, y) in zip(faces, _DIRECTIONS, strict=False):
            sides[x, y], sides[-x, -y] = self._shifted(face)((x, y)), face
        loss = reduce(operator.add, sides.values()) * inverse
        self.stencil = {(0, 0): -loss} | {offset: face * inverses(offset) for offset, face in sides.items()}
        self.largest_loss = loss.max()

    def arranged(self, counts: Array) -> Array:
        first = 1 + max(d for d, size in enumerate(self.stencil[0, 0].shape) if size > 1 or d == self._dim)
        alike = counts.shape[first:]
        if sum(size > 1 for size in alike) < 2:
            return counts
        return materialised(counts).reshape(*counts.shape[:first], *[1] * (len(alike) - 1), -1)

    def _shifted(self, share: Array) -> Callable[[Offset], Array]:
        return self._by_offset(neighbours(share, self._row, self._dim))

    def _reading(self, counts: Array) -> Callable[[Offset], Array]:
        """Whatever comes in at the two ends has a share of 0."""
        dim = self._dim
        if math.prod(counts.shape[dim + 1 :]) < _MANY:
            padded = neighbours(counts, _REACH * self._row, dim)
            return self._by_offset(lambda by: padded(by) if by else counts)
        places = jnp.arange(counts.shape[dim])
        return self._by_offset(lambda by: jnp.take(counts, places - by, dim, mode="clip") if by else counts)

    def _by_offset(self, by_distance: Callable[[int], Array]) -> Callable[[Offset], Array]:
        return lambda offset: by_distance(offset[0] + self._row * offset[1])


class Uniform(Laplacian):
    """`faces[i]` is d h / dx^2 in direction `i`, the same in all places.

    An edge is a mirror, so the cells beside it need no shares of their own.
    """

    def __init__(self, faces: Sequence[Array], cells: Sequence[int], dim: int) -> None:
        self._dim, self._extent = dim, (*cells, 1)[:2]
        faces = [face.reshape(*face.shape[:dim], 1, 1) for face in faces]
        loss = 2 * reduce(operator.add, faces)
        self.stencil, self.largest_loss = {(0, 0): -loss}, loss.max()
        for face, (x, y) in zip(faces, _DIRECTIONS, strict=False):
            self.stencil[x, y] = self.stencil[-x, -y] = face

    @staticmethod
    def suits(shape: Sequence[int], cells: Sequence[int], dim: int) -> bool:
        """Whether space is the last dimension, and some cell has all its neighbours, as the loss assumes."""
        return math.prod(shape[dim + 1 :]) == 1 and min(cells) > _REACH

    def arranged(self, counts: Array) -> Array:
        return materialised(counts).reshape(*counts.shape[: self._dim], *self._extent[::-1])

    def _shifted(self, share: Array) -> Callable[[Offset], Array]:
        return lambda _: share

    def _reading(self, counts: Array) -> Callable[[Offset], Array]:
        width, height = self._extent
        left, right = counts[..., _REACH - 1 :: -1], counts[..., : -_REACH - 1 : -1]
        padded = materialised(jnp.concatenate([materialised(left), counts, materialised(right)], -1))
        rows = np.pad(np.arange(height), _REACH, "symmetric")

        def at(offset: Offset) -> Array:
            x, y = (_REACH - each for each in offset)
            shifted = jnp.take(padded, rows[y : y + height], -2, mode="clip") if offset[1] else padded
            return shifted[..., x : x + width]

        return at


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
