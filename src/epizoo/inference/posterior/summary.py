"""What the draws say: estimates, verdicts, and whether they can be trusted."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.stats import spearmanr

from epizoo.aliases import Floats
from epizoo.inference.posterior.chains import Chains
from epizoo.inference.posterior.diagnostics import diagnose, estimate_from
from epizoo.inference.posterior.predictive import Forecast
from epizoo.inference.posterior.prior import Prior
from epizoo.inference.problem import Unknown
from epizoo.inference.profile import Estimate
from epizoo.model.fit_plan import FitPlan
from epizoo.spelling import spelt

# The data set no limit if the density at a bound is above exp(-1.92) of its peak, as for a profile.
_AT_A_LIMIT, _BINS = 0.147, 20
# Two parameters make up for each other if their ranks are so closely correlated.
_CONFOUNDED = 0.8
# Beyond these the draws are not trusted. An effective size of 400 is what R-hat itself needs.
_WORST_R_HAT, _LEAST_SIZE, _MOST_FLAGGED = 1.02, 400, 0.002


class Marginal(NamedTuple):
    mean: float
    sd: float
    r_hat: float
    ess: float


@dataclass(frozen=True)
class Posterior:
    """`draws` are by chain and draw: of the free values, the spreads and the derived values, in that order.

    `flagged` marks a step that diverged, or at whose proposal the model failed.
    """

    draws: dict[str, Floats]
    derived_draws: dict[str, Floats]
    log_density: Floats
    flagged: Floats
    of_the_prior: dict[str, Floats]
    derived_of_the_prior: dict[str, Floats]
    marginals: dict[str, Marginal]
    derived_marginals: dict[str, Marginal]
    estimates: dict[str, Estimate]
    derived: dict[str, Estimate]
    forecast: Forecast | None
    is_trusted: bool
    resumed: bool
    warnings: tuple[str, ...]

    def tie(self, one: str, other: str) -> float:
        return _tie(self.draws[one], self.draws[other])

    @property
    def medians(self) -> Floats:
        return np.array([np.median(each) for each in self.draws.values()])

    @property
    def spreads(self) -> dict[str, float]:
        return {
            name: float(np.median(each)) for name, each in self.draws.items() if name not in self.estimates
        }


def summarised(
    prior: Prior,
    plan: FitPlan,
    chains: Chains,
    forecast: Forecast | None,
    random: np.random.Generator,
    *,
    resumed: bool,
    can_diverge: bool = True,
) -> Posterior:
    trace, names, free = (
        chains.draws,
        [each.name for each in prior.unknowns],
        prior.unknowns[: len(plan.free)],
    )
    values = prior.values(trace.position)
    flat, before = values.reshape(-1, len(names)), prior.draws(trace.position.reshape(-1, len(names)), random)
    draws, of_the_prior = _by_name(names, values), _by_name(names[: len(free)], before)
    derived = _by_name(list(plan.derived), prior.formulas.derived_at(flat).reshape(*values.shape[:2], -1))
    derived_before = _by_name(list(plan.derived), prior.formulas.derived_at(before))
    bounds = {
        each.name: bound
        for index, each in enumerate(free)
        if (bound := _bound_reached(each, draws[each.name])) is not None
        and not _fades_at(prior, flat[np.abs(flat[:, index] - bound).argmin()], index, bound)
    }
    estimates = {
        name: estimate_from(draws[name], own, is_at_a_bound=name in bounds)
        for name, own in of_the_prior.items()
    }
    marginals = {name: _marginal(each) for name, each in draws.items()}
    doubts = list(_doubts(marginals, trace.flagged if can_diverge else 0 * trace.flagged))
    return Posterior(
        draws,
        derived,
        trace.log_density,
        trace.flagged,
        of_the_prior,
        derived_before,
        marginals,
        {name: _marginal(each) for name, each in derived.items()},
        {name: _with_confounders(name, estimates, draws) for name in estimates},
        {name: estimate_from(each, derived_before[name]) for name, each in derived.items()},
        forecast,
        not doubts,
        resumed,
        (
            *(f"the draws cannot be trusted: {each}" for each in doubts),
            *_notes(bounds, trace.flagged, doubts, can_diverge),
        ),
    )


def _by_name(names: list[str], values: Floats) -> dict[str, Floats]:
    return {name: values[..., index] for index, name in enumerate(names)}


def _marginal(draws: Floats) -> Marginal:
    if not np.ptp(draws):  # a derived value that reads nothing free, or chains that never moved
        return Marginal(float(draws.flat[0]), 0.0, np.nan, np.nan)
    found = diagnose(draws[..., None])
    return Marginal(
        float(draws.mean()), float(draws.std(ddof=1)), float(found.r_hat[0]), float(found.size[0])
    )


def _bound_reached(unknown: Unknown, draws: Floats) -> float | None:
    """A bound other than 0 up to which the posterior is still dense."""
    counts, edges = np.histogram(draws, _BINS)
    for bound, count, edge in ((unknown.high, counts[-1], edges[-1]), (unknown.low, counts[0], edges[0])):
        # Beside a far wider range, a small lower bound is as good as 0.
        is_zero = abs(bound) < edges[1] - edges[0]
        if (
            not is_zero
            and abs(edge - bound) < (edges[1] - edges[0]) / 2
            and count > _AT_A_LIMIT * counts.max()
        ):
            return bound
    return None


def _fades_at(prior: Prior, values: Floats, index: int, bound: float) -> bool:
    """Whether the prior itself ends at the bound, as a beta density does at 1."""
    moved = values.copy()
    moved[index] = bound
    return not np.isfinite(prior.formulas.log_prior_with_slopes(moved)[0])


def _with_confounders(name: str, estimates: Mapping[str, Estimate], draws: Mapping[str, Floats]) -> Estimate:
    if estimates[name].verdict != "undetermined":
        return estimates[name]
    tied = (other for other in estimates if other != name and _tie(draws[name], draws[other]) > _CONFOUNDED)
    return replace(estimates[name], confounded_with=tuple(tied))


def _tie(one: Floats, other: Floats) -> float:
    """The size of Spearman's rank correlation."""
    return (
        abs(float(spearmanr(one.ravel(), other.ravel()).statistic)) if np.ptp(one) and np.ptp(other) else 0.0
    )


def _doubts(marginals: Mapping[str, Marginal], diverged: Floats) -> Iterator[str]:
    apart = {name: np.nan_to_num(each.r_hat, nan=np.inf, posinf=np.inf) for name, each in marginals.items()}
    if apart[name := max(apart, key=apart.__getitem__)] > _WORST_R_HAT:
        yield (
            f"the chains disagree about '{name}' (R-hat {apart[name]:.3g}). There may be several peaks or a "
            f"long ridge: look at the pairs in the report, and try narrower priors or more {spelt('draws')}"
        )
    name = min(marginals, key=lambda each: marginals[each].ess)
    if marginals[name].ess < _LEAST_SIZE:
        yield (
            f"those of '{name}' are worth only {marginals[name].ess:.0f} independent ones. Take more "
            f"{spelt('draws')}"
        )
    if diverged.mean() > _MOST_FLAGGED:
        yield (
            f"{diverged.sum():,.0f} of {diverged.size:,} steps diverged, so part of the posterior may be "
            "missed. It has a narrow neck, a jump, or values at which the model fails: try narrower priors "
            "or bounds"
        )


def _notes(
    bounds: Mapping[str, float], flagged: Floats, doubts: list[str], can_diverge: bool
) -> Iterator[str]:
    for name, bound in bounds.items():
        yield (
            f"the posterior of '{name}' reaches its bound, {bound:g}, so the bound sets that limit, and not "
            "the data"
        )
    if can_diverge and flagged.any() and not doubts:
        yield (
            f"{flagged.sum():,.0f} of {flagged.size:,} steps diverged, which is too few to change the "
            "intervals"
        )
