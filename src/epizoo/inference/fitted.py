"""A finished fit by any method, and what it is used for: the model at its estimates, and its likelihood."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import jax.numpy as jnp

from epizoo.aliases import Floats
from epizoo.errors import InputError
from epizoo.inference.data.placement import Data
from epizoo.inference.likelihood import Likelihood
from epizoo.inference.profile import Estimate
from epizoo.language import Source
from epizoo.model.fit_plan import FitPlan

if TYPE_CHECKING:
    from epizoo.inference.posterior.summary import Posterior


class Curve(NamedTuple):
    """Each goes by column and row, in the units of the data: for a binomial, a number positive.

    The 95% band is for the expected value; or in a posterior, for a new observation. Residuals are Pearson's.
    """

    expected: Floats
    low: Floats
    high: Floats
    residuals: Floats


class Filtering(NamedTuple):
    """The particles in each filter, and the standard error of the log-likelihood that is stated."""

    particles: int
    standard_error: float


@dataclass(frozen=True, kw_only=True)
class Fit:
    """If nothing was searched for, the `plan` has nothing free. `error` is that of the grid or the steps."""

    method: str
    plan: FitPlan
    data: Data
    estimates: dict[str, Estimate]
    derived: dict[str, Estimate] = field(default_factory=dict)
    spreads: dict[str, float]
    log_likelihood: float
    converged: bool
    curve: Curve
    error: float
    step: float | None
    warnings: tuple[str, ...]
    likelihood: Likelihood | None = None
    seed: int | None = None
    filtering: Filtering | None = None
    posterior: Posterior | None = None

    @property
    def aic(self) -> float:
        """NaN but at a maximum of the likelihood."""
        if self.posterior or not self.estimates:
            return math.nan
        return 2 * (len(self.estimates) + len(self.spreads) - self.log_likelihood)


def at_estimates(source: Source, found: Fit) -> tuple[Source, Fit]:
    """The model with the fitted values. If it refuses them, the model as it was, and a fit that says so."""
    try:
        return source.changed(set={key: each.estimate for key, each in found.estimates.items()}), found
    except InputError as error:
        note = f"the fitted values break a rule of the model, so it is saved without them:\n{error}"
        return source, replace(found, warnings=(*found.warnings, note))


def log_likelihood_by_name(found: Fit) -> Callable[[Mapping[str, Any]], Any]:
    """A JAX function of a mapping of free parameters and spreads. Those left out keep their estimates."""
    if found.likelihood is None:
        raise InputError(
            "a particle filter's likelihood is random and has no derivatives, so it is no JAX function"
        )
    best = {key: each.estimate for key, each in found.estimates.items()} | found.spreads
    of_vector = found.likelihood.as_function()

    def log_likelihood(values: Mapping[str, Any]) -> Any:
        if unknown := [key for key in values if key not in best]:
            raise InputError(f"'{unknown[0]}' is not free in this fit, which has {', '.join(best)}")
        return of_vector(jnp.array([values.get(key, value) for key, value in best.items()], float))

    return log_likelihood
