"""A goal's arithmetic on its named numbers, with exact derivatives."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from epizoo import engine
from epizoo.aliases import Floats
from epizoo.model import expressions as ir
from epizoo.model.arithmetic import Calculator
from epizoo.model.definition import Parameter


class Formulas:
    """`roots` are made of numbers, calls and leaves, each of which has one of the `names`."""

    def __init__(self, roots: Sequence[ir.Expr], names: Sequence[str]) -> None:
        def evaluate(leaves: Any) -> tuple[Array, Array]:
            named = {name: Parameter(name, leaf) for name, leaf in zip(names, leaves, strict=True)}
            calculator = Calculator({}, named, engine.FUNCTIONS, jnp)
            values = jnp.array([found.array for found in map(calculator.values, roots) if found], float)
            return values, values

        key, program = ("goal", tuple(roots), tuple(names)), jax.jacfwd(evaluate, has_aux=True)
        self._program = engine.kept_program(program, key)

    def __call__(self, leaves: Floats) -> tuple[Floats, Floats]:
        """The value of each root; and its derivative, by row, in each leaf."""
        slopes, values = self._program(leaves)
        return np.asarray(values), np.asarray(slopes)
