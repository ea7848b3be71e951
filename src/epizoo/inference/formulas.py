"""Priors and derived values, as JAX functions of the free values."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy import stats

from epizoo import engine
from epizoo.aliases import Floats
from epizoo.model import expressions as ex
from epizoo.model.arithmetic import Calculator
from epizoo.model.definition import Definition, Parameter
from epizoo.model.fit_plan import FitPlan, free_value
from epizoo.model.logic import COMPARISONS, CONNECTIVES

# A density underflows in its tails, where its logarithm still shows the way.
_LOG_DENSITIES: dict[str, Callable[..., Any]] = {
    "normal_pdf": stats.norm.logpdf,
    "lognormal_pdf": lambda v, mu, sigma: stats.norm.logpdf(jnp.log(v), mu, sigma) - jnp.log(v),
    "gamma_pdf": lambda v, shape, rate: stats.gamma.logpdf(v, shape, scale=1 / rate),
    "beta_pdf": stats.beta.logpdf,
}
_OPERATIONS = {
    **engine.FUNCTIONS,
    **COMPARISONS,
    **CONNECTIVES,
    **{f"log {name}": function for name, function in _LOG_DENSITIES.items()},
}


class Formulas:
    """Each function takes a vector that begins with the plan's free values."""

    def __init__(self, model: Definition, plan: FitPlan) -> None:
        self._model, self._plan = model, plan
        self._derived_by_row = engine.Compiled(jax.vmap(self.derived))
        self._derived_with_slopes = engine.Compiled(_with_slopes(self.derived))
        self._log_prior_with_slopes = engine.Compiled(_with_slopes(self.log_prior))

    def log_prior(self, values: Array) -> Array:
        """Of the priors that are written, up to a constant."""
        return self._values(map(_logarithm, self._plan.priors.values()), values).sum()

    def derived(self, values: Array) -> Array:
        return self._values(self._plan.derived.values(), values)

    def derived_at(self, points: Floats) -> Floats:
        """By point and derived value."""
        return np.asarray(self._derived_by_row(points)) if self._plan.derived else np.zeros((len(points), 0))

    def derived_with_slopes(self, values: Floats) -> list[Floats]:
        return [*map(np.asarray, self._derived_with_slopes(values))]

    def log_prior_with_slopes(self, values: Floats) -> list[Floats]:
        return [*map(np.asarray, self._log_prior_with_slopes(values))]

    def _values(self, formulas: Iterable[ex.Expr], values: Any) -> Array:
        parameters = dict(self._model.parameters)
        for index, free in enumerate(self._plan.free):
            own, placeholder = parameters[free.entry[0]], free_value(free.key).name
            is_freed = np.isin(np.arange(own.values.size), free.entry[1]).reshape(own.values.shape)
            changed: Any = jnp.where(is_freed, values[index], own.values)
            parameters[own.name] = replace(own, values=changed)
            parameters[placeholder] = Parameter(placeholder, values[index])
        calculator = Calculator(self._model.axes, parameters, _OPERATIONS, jnp)
        return jnp.array([found.array for each in formulas if (found := calculator.values(each))], float)


def _with_slopes(function: Callable[[Array], Array]) -> Callable[[Array], tuple[Array, Array]]:
    return lambda values: (function(values), jax.jacfwd(function)(values))


def _logarithm(node: ex.Expr) -> ex.Expr:
    match node:
        case ex.Call("*" | "/" as sign, factors):
            return ex.Call("+" if sign == "*" else "-", tuple(map(_logarithm, factors)))
        case ex.Call("exp", (exponent,)):
            return exponent
        case ex.Call(name, arguments) if name in _LOG_DENSITIES:
            return ex.Call(f"log {name}", arguments)
        case ex.AtLevel(operand):
            return replace(node, operand=_logarithm(operand))
    return ex.Call("log", (node,))
