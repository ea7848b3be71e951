"""Diffusion by explicit sub-steps, which keep every cell non-negative."""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array, lax

from epizoo.engine.steppers.fixed.stencils import Laplacian, Stencil
from epizoo.engine.xla import materialised

MOST_SUBSTEPS = 100
# Sub-steps this much shorter than non-negativity needs also damp a chequered pattern.
_DAMPING = 4 / 3


class EulerStep:
    """One of `count` equal Euler steps. `count` need not be whole."""

    def __init__(self, laplacian: Laplacian) -> None:
        self._laplacian = laplacian
        self.count = jnp.maximum(_DAMPING * laplacian.largest_loss, 1.0)

    def mixed(self, counts: Array, *, fewest: bool, reversible: bool) -> Array:
        """`counts` after the whole duration: a mixture of 0, m and m + 1 steps, with m = ceil(count).

        The weights are positive, match the exponential to second order, and are continuous in `count`.
        With `fewest`, the caller knows that m is 1.
        """
        laplacian, whole = self._laplacian, jnp.ceil(lax.stop_gradient(self.count))
        one_more = whole * (self.count - whole + 1) / (2 * whole - self.count)
        moving = self.count / (whole + one_more)
        shape, counts = counts.shape, laplacian.arranged(counts)
        extra, last = self._stencil(one_more, 1.0), self._stencil(1.0, moving)
        if fewest and laplacian.is_shared_by_many(counts):
            both = laplacian.composed(last, extra)
            both[0, 0] += 1 - moving
            mixture = laplacian.applying(both, counts)(counts)
        else:
            moved = counts if fewest else self._repeated(counts, whole, reversible)
            moved = materialised(laplacian.applying(extra, counts)(moved))
            mixture = (1 - moving) * counts + laplacian.applying(last, counts)(moved)
        return mixture if shape == counts.shape else materialised(mixture).reshape(shape)

    def _repeated(self, counts: Array, whole: Array, reversible: bool) -> Array:
        """After `whole` - 1 steps."""
        once = self._laplacian.applying(self._stencil(1.0, 1.0), counts)
        if reversible:
            return lax.fori_loop(
                1, MOST_SUBSTEPS, lambda i, u: lax.cond(i < whole, once, jnp.asarray, u), counts
            )
        return lax.fori_loop(1, jnp.nan_to_num(whole).astype(int), lambda _, u: once(u), counts)

    def _stencil(self, length: Array | float, weight: Array | float) -> Stencil:
        """`weight` times a step of that `length`."""
        rate = weight * length / self.count
        stencil = {offset: rate * share for offset, share in self._laplacian.stencil.items()}
        stencil[0, 0] += weight
        return stencil
