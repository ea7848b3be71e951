"""A loop of unknown length that has reverse-mode derivatives, which `lax.while_loop` lacks."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap

Carry = TypeVar("Carry")


def repeat(
    going: Callable[[Carry], Array], body: Callable[[Carry], Carry], carry: Carry, bounds: Sequence[int] = ()
) -> Carry:
    """`body`, for as long as `going` holds; with `bounds`, at most as often as their product.

    Each bound is a level of scans that skip what is not needed, and store only their own carries (Griewank's
    checkpointing). The caller can tell by `going` whether the bounds were too few.
    """
    if not bounds:
        return lax.while_loop(going, body, carry)

    def inner(carry: Carry) -> Carry:
        if bounds[1:]:
            return repeat(going, body, carry, bounds[1:])
        return chosen(going(carry), body(carry), carry)

    def unless_done(carry: Carry, _: None) -> tuple[Carry, None]:
        return lax.cond(_in_any_lane(going(carry)), inner, lambda same: same, carry), None

    return lax.scan(jax.checkpoint(unless_done, prevent_cse=False), carry, length=bounds[0])[0]


def repeat_seldom(
    going: Callable[[Carry], Array],
    body: Callable[[Carry], Carry],
    carry: Carry,
    bounds: Sequence[int],
    usual: int,
) -> Carry:
    """As `repeat`, for a loop that seldom takes more than `usual` rounds. The others are skipped as one."""
    if not bounds:
        return repeat(going, body, carry)
    carry = repeat(going, body, carry, (usual,))
    rest = jax.checkpoint(lambda carry: repeat(going, body, carry, bounds), prevent_cse=False)
    return lax.cond(_in_any_lane(going(carry)), rest, lambda same: same, carry)


def chosen(condition: Array, then: Carry, otherwise: Carry) -> Carry:
    return jax.tree.map(lambda first, second: jnp.where(condition, first, second), then, otherwise)


@custom_vmap
def _in_any_lane(truth: Array) -> Array:
    """One truth for a whole `vmap`, under which a `cond` on many would always take both branches."""
    return truth


@_in_any_lane.def_vmap
def _across_lanes(size: int, batched: Sequence[bool], truth: Array) -> tuple[Array, bool]:
    return _in_any_lane(truth.any(0)), False
