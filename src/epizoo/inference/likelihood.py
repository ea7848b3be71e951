"""The likelihood of a table under a model, with its exact derivatives, as one compiled program.

With J the derivative of the expected values and W each row's information about its mean, Fisher's information
is J' W J, as in a generalised linear model (McCullagh and Nelder 1989).
"""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from epizoo import engine
from epizoo.aliases import Floats
from epizoo.inference.data.placement import Data
from epizoo.inference.noise import NOISES, Censoring, censoring_of
from epizoo.inference.problem import Score
from epizoo.inference.weights import rows_on
from epizoo.model.definition import Definition, Entry
from epizoo.model.fit_plan import FitPlan
from epizoo.model.grid import Grid


class Evaluation(NamedTuple):
    """`expected`, `variance` and `slopes` (in the free parameters, which come last) go by column and row.

    The last two are those of the engine's `Prediction`.
    """

    value: Any
    gradient: Any
    information: Any
    expected: Any
    variance: Any
    slopes: Any
    counts: Any
    stalled: Any


class Likelihood:
    """Its parameters are the plan's free ones, and then the spreads that are not known.

    `pure(values, *arguments)` is its evaluation for JAX to trace, and `key` all that shapes that program.
    """

    def __init__(self, model: Definition, grid: Grid, plan: FitPlan, data: Data) -> None:
        self.grid, self._subject = grid, (model, plan, data)
        named = data.placement.named_axes(model)
        observer = engine.Observer(model, grid, [each.expected for each in plan.observed], named)
        entries = tuple(each.entry for each in plan.free)
        noises = tuple((each.noise, bool(each.unknown_spread)) for each in plan.observed)
        self.pure = partial(_evaluate, observer, entries, noises)
        self.key = observer.key, entries, noises, data.limits is None
        self._compiled = engine.kept_program(self.pure, ("likelihood", self.key))
        self._predicted = engine.kept_program(
            partial(_predict, observer, entries), ("prediction", observer.key, entries)
        )
        setup = observer.setup(model, grid, rows_on(data.placement, model, grid, observer.holding))
        with engine.precision():
            self.arguments = jax.device_put((setup, data.values, data.extras, censoring_of(data.limits)))

    def __call__(self, values: Floats) -> Evaluation:
        found = Evaluation(*map(np.asarray, self._compiled(values, *self.arguments)))
        return self._implicit(values) if found.stalled and self._implicit else found

    def score(self, values: Floats) -> Score:
        found = self(values)
        return Score(float(found.value), found.gradient, found.information)

    @cached_property
    def _implicit(self) -> Likelihood | None:
        """For the values at which the model is stiff."""
        model, plan, data = self._subject
        grid = engine.implicit_grid(model, self.grid)
        return Likelihood(model, grid, plan, data) if grid else None

    def error(self, values: Floats) -> float:
        """The numerical error of the expectations, relative to the largest of each column.

        It is infinite if they or the flows behind them have not converged.
        """
        model, plan, data = self._subject

        def results(grid: Grid) -> dict[str, Floats]:
            likelihood = Likelihood(model, grid, plan, data)
            # The program with derivatives is at hand, unless this grid has other cells.
            if grid == self.grid or not (model.clocks or model.space):
                found = likelihood(values)
                means, counts = found.expected, found.counts
            else:
                means, counts, _ = map(np.asarray, likelihood._predicted(values, likelihood.arguments[0]))
            return {"rows": np.where(np.isfinite(data.values), means, 0), "flows": counts}

        def size(errors: Mapping[str, Floats], values: Mapping[str, Floats]) -> float:
            rows, flows = (
                errors[key].max(-1, initial=0) / np.abs(values[key]).max(-1, initial=sys.float_info.min)
                for key in ("rows", "flows")
            )
            return math.inf if np.isinf(engine.judged(flows)) else float(engine.judged(rows.max()))

        found = engine.assess(model, self.grid, results, size=size)
        return size(found.errors, found.values)

    def expected(self, values: Floats) -> Floats:
        """Without derivatives, which is quicker to compile for a single use."""
        found = self._predicted(values, self.arguments[0])
        return (
            self._implicit.expected(values) if found.stalled and self._implicit else np.asarray(found.values)
        )

    def at_ease(self, values: Floats) -> Likelihood:
        """This likelihood by the method that `values` need."""
        stalled = self._compiled(values, *self.arguments).stalled
        return self._implicit if stalled and self._implicit else self

    def as_function(self) -> Any:
        """The log-likelihood for JAX to transform, at the caller's precision."""
        evaluate = engine.in_float64(lambda values: self.pure(values, *self.arguments)[:2])
        return with_gradient(lambda values: [jnp.asarray(each, values.dtype) for each in evaluate(values)])


def with_gradient(value_and_gradient: Callable[[Array], Sequence[Array]]) -> Callable[[Array], Array]:
    """A function whose derivative is the one given, which was taken forwards, even in `jax.grad`."""

    @jax.custom_jvp
    def function(values: Array) -> Array:
        return value_and_gradient(values)[0]

    @function.defjvp
    def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        value, gradient = value_and_gradient(primals[0])
        return value, gradient @ tangents[0]

    return function


def _predict(
    observer: engine.Observer, entries: Sequence[Entry], values: Array, setup: Any
) -> engine.Prediction:
    return observer.predict(setup, zip(entries, values[: len(entries)], strict=True))


def _evaluate(
    observer: engine.Observer,
    entries: Sequence[Entry],
    noises: Sequence[tuple[str, bool]],
    values: Array,
    setup: Any,
    observed: Array,
    extras: Array,
    censoring: Censoring | None,
) -> Evaluation:
    free, spreads = values[: len(entries)], iter(values[len(entries) :])
    # Forward derivatives keep no history, so memory does not grow with the number of steps.
    slopes, (expected, counts, stalled) = jax.jacfwd(
        lambda v: ((found := _predict(observer, entries, v, setup)).values, found), has_aux=True
    )(free)
    value, scores, weights, variances, spread_scores, spread_weights = 0.0, [], [], [], [], []
    columns = zip(noises, expected, observed, extras, strict=True)
    for index, ((name, is_unknown), mean, column, size) in enumerate(columns):
        noise, present = NOISES[name], jnp.isfinite(column)
        # A blank row gets values that every noise accepts, since a NaN would outlive its weight of zero.
        column, mean, size = (
            jnp.where(present, column, 1.0),
            jnp.where(present, mean, 0.5),
            jnp.where(present, size, 1.0),
        )
        extra = jnp.full_like(mean, next(spreads)) if is_unknown else size
        limits = () if censoring is None else (censoring.low[index], censoring.high[index])
        density = noise.log_density if censoring is None else partial(noise.log_chance, censoring.counts)
        densities, (by_mean, by_extra) = jax.vmap(jax.value_and_grad(density, (1, 2)))(
            column, mean, extra, *limits
        )
        value += (present * densities).sum()
        scores.append(present * by_mean)
        weights.append(present * noise.information(mean, extra))
        variances.append(noise.variance(mean, extra))
        if is_unknown:
            spread_scores.append((present * by_extra).sum())
            # Exact for a normal spread. For a size, it is the outer product of the scores (Berndt, Hall,
            # Hall and Hausman 1974).
            exact = 2 * present.sum() / extra[0] ** 2
            spread_weights.append((present * by_extra**2).sum() if name == "negative_binomial" else exact)
    slopes = jnp.where(jnp.isfinite(observed)[..., None] | jnp.isfinite(slopes), slopes, 0.0)
    gradient = jnp.append(jnp.einsum("cr,crp->p", jnp.stack(scores), slopes), jnp.array(spread_scores))
    information = jax.scipy.linalg.block_diag(
        jnp.einsum("cr,crp,crq->pq", jnp.stack(weights), slopes, slopes), *spread_weights
    )
    return Evaluation(value, gradient, information, expected, jnp.stack(variances), slopes, counts, stalled)
