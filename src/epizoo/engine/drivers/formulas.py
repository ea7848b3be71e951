"""Arithmetic on single numbers, with its exact derivatives."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from epizoo.aliases import Floats
from epizoo.engine.evaluate.functions import FUNCTIONS
from epizoo.engine.runtime import Compiled, cached
from epizoo.model import expressions as ir


class Formulas:
    """`roots` are made of numbers, calls and leaves, each of which has one of the `names`."""

    def __init__(self, roots: Sequence[ir.Expr], names: Sequence[str]) -> None:
        def evaluate(leaves: Array) -> tuple[Array, Array]:
            @cache
            def value(node: ir.Expr) -> Array:
                if isinstance(node, ir.Call):
                    return FUNCTIONS[node.function](*map(value, node.arguments))
                if isinstance(node, ir.ParameterValue):
                    return leaves[names.index(node.name)]
                assert isinstance(node, ir.Number)
                return jnp.asarray(node.value, float)

            values = jnp.stack([value(root) for root in roots])
            return values, values

        self._program: Compiled[tuple[Array, Array]] = cached(
            ("formulas", tuple(roots), tuple(names)), lambda: Compiled(jax.jacfwd(evaluate, has_aux=True))
        )

    def __call__(self, leaves: Floats) -> tuple[Floats, Floats]:
        """The value of each root; and its derivative, by row, in each leaf."""
        slopes, values = self._program(leaves)
        return np.asarray(values), np.asarray(slopes)
