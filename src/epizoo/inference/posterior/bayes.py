"""The posterior of a model of expected values."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from epizoo.aliases import Floats, Progress
from epizoo.errors import ComputationError
from epizoo.inference.cautions import about_the_grid, about_the_noise
from epizoo.inference.data.placement import Data
from epizoo.inference.fit import curve_of
from epizoo.inference.fitted import Fit
from epizoo.inference.likelihood import Likelihood
from epizoo.inference.maximise import Peak
from epizoo.inference.options import Method
from epizoo.inference.posterior import predictive
from epizoo.inference.posterior.chains import CHAINS, Sampler, Tuning
from epizoo.inference.posterior.checkpoint import Checkpoint
from epizoo.inference.posterior.nuts import USUAL_TARGET, Nuts
from epizoo.inference.posterior.prior import Prior
from epizoo.inference.posterior.summary import summarised
from epizoo.inference.search import Search
from epizoo.inference.unknowns import model_at, unknowns_of
from epizoo.model.definition import Definition
from epizoo.model.fit_plan import FitPlan

# The information of a position about which the data say nothing: that of a logistic variable.
_OF_THE_BOUNDS = 3 / math.pi**2
# Chains also start at other maxima that are at most this much lower, so that R-hat shows them.
_RIVAL = 4.0
# Chains start this many standard deviations apart, or nearer if the model fails there.
_DISPERSAL, _TRIES = 1.5, 30
# The draws at which the model is solved again for the bands: at most, and if that is costly.
_PREDICTED, _PREDICTED_IF_COSTLY = 2000, 200


def fit(
    model: Definition, plan: FitPlan, data: Data, method: Method, checkpoint: Checkpoint, progress: Progress
) -> Fit:
    prior = Prior(model, plan, unknowns_of(model, plan, data))
    prior.check(model.name)
    search = Search(model, plan, data, prior.weighted)
    peaks, random = search.peaks(progress), np.random.default_rng(checkpoint.seed)
    kernel = Nuts(search.likelihood.at_ease(search.problem.values(peaks[0].point)), prior)
    sampler, starts = (
        Sampler(kernel, checkpoint.seed, method.draws),
        _starts(model, search, prior, kernel, peaks, random),
    )
    progress("compiling the sampler", 0.0)
    chains = sampler.finish(checkpoint.chains or sampler.begin(*starts), progress, checkpoint.save)

    ahead = predictive.Outlook(model, plan, data)
    whole = Likelihood(model, search.likelihood.grid, plan, ahead.rows)
    picked = predictive.thinned(
        chains.draws.position, _PREDICTED_IF_COSTLY if search.problem.costly else _PREDICTED
    )
    values, expected = prior.values(picked), []
    for done, each in enumerate(values):
        progress("forecasting", done / len(values))
        expected.append(whole.expected(each))
    curve, forecast = ahead.predicted(values, np.array(expected), random)
    found = summarised(prior, plan, chains, forecast, random, resumed=checkpoint.chains is not None)

    likelihood, medians = search.likelihood, found.medians
    at_medians, error = likelihood(medians), likelihood.error(medians)
    warnings = (
        *(data.account.warnings if data.account else ()),
        *found.warnings,
        *about_the_noise(plan, data, curve_of(plan, data, at_medians, np.ones_like(medians))),
        *ahead.warnings(curve),
        *about_the_grid(model_at(model, plan, medians), likelihood.grid, error),
    )
    return Fit(
        method="bayes",
        plan=plan,
        data=data,
        estimates=found.estimates,
        derived=found.derived,
        spreads=found.spreads,
        log_likelihood=float(at_medians.value),
        converged=found.is_trusted,
        curve=curve,
        error=error,
        step=likelihood.grid.step,
        warnings=warnings,
        likelihood=likelihood.at_ease(medians),
        seed=checkpoint.seed,
        posterior=found,
    )


def _starts(
    model: Definition,
    search: Search,
    prior: Prior,
    kernel: Nuts,
    peaks: Sequence[Peak],
    random: np.random.Generator,
) -> tuple[Floats, Tuning]:
    """Scattered about the highest maxima, as Laplace's approximation has them."""
    rivals = [each for each in peaks if each.score.value > peaks[0].score.value - _RIVAL]
    tunings = [_laplace(search, prior, each) for each in rivals]
    centre, precision = tunings[0].centre, np.linalg.inv(tunings[0].covariance)
    # The farthest rivals come first.
    tunings[1:] = sorted(
        tunings[1:], key=lambda each: -(each.centre - centre) @ precision @ (each.centre - centre)
    )

    def start(tuning: Tuning) -> Floats:
        for attempt in range(_TRIES):
            shift = random.multivariate_normal(0 * centre, tuning.covariance, method="cholesky")
            position = tuning.centre + _DISPERSAL * 0.7**attempt * shift
            if kernel.start(position, tuning, random).log_density > floor:
                return position
        raise ComputationError(
            f"{model.name}: the model fails all around its best values, so no chain can start"
        )

    # A start far down a ridge that bends would only be slow to come back.
    floor = (
        np.nan_to_num(kernel.start(centre, tunings[0], random).log_density) - _RIVAL - 5 * len(centre) - 10
    )
    return np.array(
        [start(tunings[chain % min(len(tunings), CHAINS - 1)]) for chain in range(CHAINS)]
    ), tunings[0]


def _laplace(search: Search, prior: Prior, peak: Peak) -> Tuning:
    position = prior.position(search.problem.values(peak.point))
    slopes = prior.slopes(position)
    information = search.problem.score(prior.values(position)).information * np.outer(slopes, slopes)
    covariance = np.linalg.inv(np.nan_to_num(information) + _OF_THE_BOUNDS * np.eye(len(position)))
    return Tuning(position, (covariance + covariance.T) / 2, USUAL_TARGET)
