"""A fit by maximum likelihood: the search, the profiles, and what deserves a warning."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from epizoo.aliases import Floats, Progress
from epizoo.inference.cautions import about_the_grid, about_the_noise
from epizoo.inference.data.placement import Data
from epizoo.inference.derived import derived_estimates
from epizoo.inference.fitted import Curve, Fit
from epizoo.inference.formulas import Formulas
from epizoo.inference.likelihood import Evaluation
from epizoo.inference.maximise import Peak
from epizoo.inference.problem import Problem
from epizoo.inference.profile import Z_95, Estimate, profile_all
from epizoo.inference.search import Search
from epizoo.inference.unknowns import model_at
from epizoo.model.definition import Definition
from epizoo.model.fit_plan import FitPlan
from epizoo.spelling import spelt


def fit(model: Definition, plan: FitPlan, data: Data, progress: Progress) -> Fit:
    search = Search(model, plan, data)
    peak = search.peaks(progress)[0]
    problem, likelihood, free = search.problem, search.likelihood, len(plan.free)
    peak, estimates = profile_all(problem, peak, range(free), lambda share: progress("profiles", share))
    derived = derived_estimates(problem, peak, Formulas(model, plan), plan.derived) if plan.derived else {}
    values = problem.values(peak.point)
    curve, error = (
        curve_of(plan, data, likelihood(values), problem.slopes(peak.point)),
        likelihood.error(values),
    )
    warnings = (
        *(data.account.warnings if data.account else ()),
        *_about_the_search(problem, peak, {**estimates, **derived}, free),
        *about_the_noise(plan, data, curve),
        *about_the_grid(model_at(model, plan, values), likelihood.grid, error),
    )
    if plan.priors:
        warnings += (f"the priors are not used: they are for {spelt('method', 'bayes')}",)
    return Fit(
        method="likelihood",
        plan=plan,
        data=data,
        estimates=estimates,
        derived=derived,
        spreads={
            each.name: float(value)
            for each, value in zip(problem.unknowns[free:], values[free:], strict=True)
        },
        log_likelihood=peak.score.value,
        converged=peak.converged,
        curve=curve,
        error=error,
        step=likelihood.grid.step,
        warnings=warnings,
        likelihood=likelihood.at_ease(values),
    )


def evaluate(model: Definition, plan: FitPlan, data: Data, progress: Progress) -> Fit:
    """At the model's own values. A spread that is not known is taken at its best."""
    return fit(model, FitPlan((), plan.observed), data, progress)


def curve_of(plan: FitPlan, data: Data, found: Evaluation, scales: Floats) -> Curve:
    """`scales` are the slopes of the values in the coordinates of the search."""
    expected = found.expected * data.trials
    reach = Z_95 * _standard_errors(found, scales[: len(plan.free)]) * data.trials
    counts = np.array([[each.noise != "normal"] for each in plan.observed])
    with np.errstate(all="ignore"):
        # For what cannot be negative, the band is symmetric on a scale of logarithms.
        factor = np.exp(np.minimum(np.nan_to_num(reach / expected), 3))
        low, high = (
            np.where(counts, expected / factor, expected - reach),
            np.where(counts, expected * factor, expected + reach),
        )
        residuals = (data.values - expected) / np.sqrt(found.variance)
    if data.limits is not None:
        residuals = np.where(np.isnan(data.limits[0]), residuals, np.nan)
    high = np.where(
        [[each.noise == "binomial"] for each in plan.observed], np.minimum(high, data.trials), high
    )
    return Curve(expected, low, high, residuals)


def _standard_errors(found: Evaluation, scales: Floats) -> Floats:
    """Of each expectation, by the delta method. What the data leave open changes no expectation."""
    free = len(scales)
    covariance = np.linalg.pinv(
        found.information[:free, :free] * np.outer(scales, scales), 1e-10, hermitian=True
    )
    slopes = found.slopes * scales
    return np.sqrt(np.maximum(np.einsum("crp,pq,crq->cr", slopes, covariance, slopes), 0))


def _about_the_search(
    problem: Problem, peak: Peak, estimates: Mapping[str, Estimate], free: int
) -> Iterator[str]:
    if not peak.converged:
        yield (
            "the fit did not converge, so these may not be the best values: "
            "try other first guesses or narrower bounds"
        )
    for unknown, coordinate in zip(problem.unknowns[:free], peak.point, strict=False):
        for side, bound, edge in zip(
            ("lower", "upper"), (unknown.low, unknown.high), unknown.box, strict=True
        ):
            if abs(coordinate - edge) < 1e-6:
                advice = ": widen it, if the value may lie beyond" if bound else ""
                yield f"'{unknown.name}' is at its {side} bound, {bound:g}{advice}"
    for name in (name for name, each in estimates.items() if not each.followed):
        yield (
            f"the profile of '{name}' could not be followed to its end, since the model or the search fails "
            "on the way, so no limit is given there"
        )
