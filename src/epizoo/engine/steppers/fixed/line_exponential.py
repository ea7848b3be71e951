"""Diffusion along grid lines, exact in time however stiff, at a cost in proportion to the cells.

exp(A) u is a contour integral of exp(z) (z - A)^-1 u. On Talbot's contour, with the constants of Trefethen,
Weideman and Schmelzer (2006), the trapezoidal rule on 24 points is good to about 1e-14. The points come in
conjugate pairs, so that takes 12 tridiagonal solves.
"""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_POINTS = 24


def _contour() -> tuple[Array, Array]:
    angle = np.pi * np.arange(1, _POINTS, 2) / _POINTS
    cotangent = 1 / np.tan(0.6407 * angle)
    points = _POINTS * (-0.6122 + 0.5017 * angle * cotangent + 0.2645j * angle)
    tangents = 0.5017 * (cotangent - 0.6407 * angle * (1 + cotangent**2)) + 0.2645j
    return jnp.asarray(points), jnp.asarray(-2j * np.exp(points) * tangents)


def diffuse_lines(counts: Array, cover: Array, faces: Array) -> Array:
    """`counts` after diffusing along their first dimension.

    `faces[i]` is d h / dx^2 between the cells `i` and `i + 1`; the last is not read. `cover` is each
    cell's share of a whole one, and is positive.
    """
    faces = faces.at[-1].set(0.0)

    def add_point(total: Array, point_and_weight: tuple[Array, Array]) -> tuple[Array, None]:
        point, weight = point_and_weight
        return total + (weight * _solve(point * cover, faces, counts)).real, None

    spread = cover * lax.scan(add_point, jnp.zeros_like(counts), _contour())[0]
    # The rule's own error may dip below zero, and would add up over many steps.
    spread = jnp.where(spread < 0, 0.0, spread)
    before, after = (lax.stop_gradient(each.sum(0, keepdims=True)) for each in (counts, spread))
    return spread * jnp.where(after > 0, before / after, 1.0)


def _solve(capacity: Array, faces: Array, right_side: Array) -> Array:
    """w with capacity[i] w[i] + faces[i - 1] (w[i] - w[i - 1]) + faces[i] (w[i] - w[i + 1]) = right_side[i].

    The elimination carries what is left of the diagonal beyond the next face, and so never subtracts two
    large conductances from each other.
    """
    Pair = tuple[Array, Array]

    def eliminate(carried: Pair, row: tuple[Array, Array, Array]) -> tuple[Pair, Pair]:
        excess, side, face = row[0] + carried[0], row[1] + carried[1], row[2]
        pivot = excess + face
        inverse = pivot.conj() * (1 / (pivot.real**2 + pivot.imag**2))
        passed_on = face * inverse
        return (excess * passed_on, side * passed_on), (side * inverse, passed_on)

    def substitute(following: Array, row: Pair) -> Pair:
        value = row[0] + row[1] * following
        return value, value

    nothing = jnp.zeros_like(capacity[0])
    _, rows = lax.scan(eliminate, (nothing, nothing), (capacity, right_side, faces))
    return lax.scan(substitute, nothing, rows, reverse=True)[1]
