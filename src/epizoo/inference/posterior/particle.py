"""The posterior of a model with whole animals and chance, and its likelihood at given values."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import logsumexp

from epizoo.aliases import Floats, Progress
from epizoo.errors import ComputationError, InputError
from epizoo.inference.cautions import MISLEADING_ERROR
from epizoo.inference.data.placement import Data
from epizoo.inference.fitted import Filtering, Fit
from epizoo.inference.options import Method
from epizoo.inference.posterior.chains import CHAINS, Sampler, Trace, Tuning
from epizoo.inference.posterior.checkpoint import Checkpoint
from epizoo.inference.posterior.filter import Filter, Filtered
from epizoo.inference.posterior.pmmh import FIRST_PARTICLES, ParticleKernel, covariance_of, replicates
from epizoo.inference.posterior.predictive import Outlook, thinned
from epizoo.inference.posterior.prior import Prior
from epizoo.inference.posterior.summary import summarised
from epizoo.inference.unknowns import unknowns_of
from epizoo.model.definition import Definition
from epizoo.model.fit_plan import SPREADS, FitPlan
from epizoo.model.seeds import checked_seed
from epizoo.spelling import spelt
from epizoo.stochastic import Simulator
from epizoo.threads import on_all_cores

# The likelihood that is stated is the mean of so many filters, which by default have so many particles.
_FILTERS, _PARTICLES_TO_EVALUATE = 10, 2000
# The draws whose filters are run again for the bands, and the paths that are taken from each.
_PREDICTED, _PATHS, _PATHS_TO_EVALUATE = 250, 8, 100
# With a larger deviation of the log-likelihood, chains stick and the standard error is itself unsure.
_NOISY = 2.5
_MOST_FAILED, _ROWS_NAMED = 0.01, 8


def fit(
    model: Definition, plan: FitPlan, data: Data, method: Method, checkpoint: Checkpoint, progress: Progress
) -> Fit:
    prior, ahead = Prior(model, plan, unknowns_of(model, plan, data)), Outlook(model, plan, data)
    prior.check(model.name)
    filter_, random = Filter(model, plan, ahead.rows), np.random.default_rng(checkpoint.seed)
    kernel = ParticleKernel(filter_, prior, method.particles)
    sampler, starts = (
        Sampler(kernel, checkpoint.seed, method.draws),
        _starts(model, filter_, prior, kernel, method, random, progress),
    )
    chains = sampler.finish(checkpoint.chains or sampler.begin(*starts), progress, checkpoint.save)
    trace, particles = chains.draws, int(chains.tuning.setting)

    # Each draw's own filter is made again, so that its paths and its values belong together.
    values, seeds = prior.values(thinned(trace.position, _PREDICTED)), thinned(trace.memo, _PREDICTED)[:, 0]
    jobs = [
        partial(filter_, each, particles, int(seed), _PATHS) for each, seed in zip(values, seeds, strict=True)
    ]
    again = on_all_cores(jobs, lambda share: progress("forecasting", share))
    curve, forecast = ahead.predicted(
        np.repeat(values, _PATHS, 0), np.concatenate([each.expected for each in again]), random
    )
    found = summarised(
        prior, plan, chains, forecast, random, resumed=checkpoint.chains is not None, can_diverge=False
    )

    at_medians = replicates(filter_, found.medians, particles, _FILTERS, random, 1)
    log_likelihood, standard_error = _pooled(at_medians)
    simulator = filter_.simulator(found.medians)
    warnings = (
        *(data.account.warnings if data.account else ()),
        *found.warnings,
        *_about_the_filter(plan, data, at_medians, again, particles),
        *_about_failures(trace, kernel.failure),
        *ahead.warnings(curve),
        *_about_the_steps(simulator),
    )
    return Fit(
        method="particle",
        plan=plan,
        data=data,
        estimates=found.estimates,
        derived=found.derived,
        spreads=found.spreads,
        log_likelihood=log_likelihood,
        converged=found.is_trusted,
        curve=curve,
        error=simulator.scheme.bias or 0.0,
        step=simulator.scheme.step,
        warnings=warnings,
        seed=checkpoint.seed,
        filtering=Filtering(particles, standard_error),
        posterior=found,
    )


def _starts(
    model: Definition,
    filter_: Filter,
    prior: Prior,
    kernel: ParticleKernel,
    method: Method,
    random: np.random.Generator,
    progress: Progress,
) -> tuple[Floats, Tuning]:
    """A rough search, and a second one with the scheme and the particles that suit what the first found."""
    progress("compiling and planning", 0.0)
    filter_.choose_scheme(np.array([each.guess for each in prior.unknowns]))
    positions, particles = kernel.first_positions(random), min(method.particles or math.inf, FIRST_PARTICLES)
    for rounds in (2, 4):
        elite = kernel.searched(positions, int(particles), random, progress)
        if not len(elite):
            cause = (
                kernel.failure.removeprefix(f"{model.name}: ") or "the model gives what the noise cannot have"
            )
            raise ComputationError(f"{model.name}: at every starting point, {cause}")
        filter_.choose_scheme(prior.values(elite[0]))
        progress("choosing the number of particles", 0.0)
        particles = kernel.particles_for(elite[:1], int(particles), random, rounds)
        # The best quarter of a sample lies about half as far out as the whole.
        centre, covariance = elite.mean(0), 4 * covariance_of(elite - elite.mean(0))
        positions = np.vstack([elite, random.multivariate_normal(centre, covariance, 3 * len(elite))])
    return elite[np.arange(CHAINS) % len(elite)], Tuning(centre, covariance, particles)


def evaluate(model: Definition, plan: FitPlan, data: Data, method: Method, progress: Progress) -> Fit:
    for observed in (each for each in plan.observed if each.unknown_spread):
        key = SPREADS[observed.noise]
        raise InputError(
            f"{model.name}: the {key} of '{observed.column}' is not known, and {spelt('evaluate', True)} "
            "searches for nothing\n"
            f"  help: give it beside the noise, as in '{key}: 10'"
        )
    plan, seed, particles = (
        FitPlan((), plan.observed),
        checked_seed(method.seed),
        method.particles or _PARTICLES_TO_EVALUATE,
    )
    progress("compiling and planning", 0.0)
    filter_, random, values = Filter(model, plan, data), np.random.default_rng(seed), np.zeros(0)
    simulator = filter_.choose_scheme(values)
    progress(f"{_FILTERS} filters of {particles:,} particles", 0.0)
    found = replicates(filter_, values, particles, _FILTERS, random, _PATHS_TO_EVALUATE)
    log_likelihood, standard_error = _pooled(found)
    expected = np.concatenate([each.expected for each in found])
    ahead = Outlook(replace(model, time=replace(model.time, stop=model.time.start)), plan, data)
    return Fit(
        method="particle",
        plan=plan,
        data=data,
        estimates={},
        spreads={},
        log_likelihood=log_likelihood,
        converged=math.isfinite(log_likelihood),
        curve=ahead.predicted(np.zeros((len(expected), 0)), expected, random)[0],
        error=simulator.scheme.bias or 0.0,
        step=simulator.scheme.step,
        warnings=(
            *(data.account.warnings if data.account else ()),
            *_about_the_filter(plan, data, found, found, particles),
            *_about_the_steps(simulator),
        ),
        seed=seed,
        filtering=Filtering(particles, standard_error),
    )


def _pooled(found: Sequence[Filtered]) -> tuple[float, float]:
    """The logarithm of the mean likelihood, and its standard error by the jackknife."""
    logs = np.array([-math.inf if each.impossible.any() else each.log_likelihood for each in found])
    count = len(logs)
    with np.errstate(all="ignore"):
        without = [logsumexp(np.delete(logs, left)) for left in range(count)]
        return float(logsumexp(logs) - math.log(count)), float(np.std(without) * math.sqrt(count - 1))


def _about_the_filter(
    plan: FitPlan, data: Data, repeats: Sequence[Filtered], all_: Sequence[Filtered], particles: int
) -> Iterator[str]:
    """`repeats` are at one set of values. A row is named if most of `all_` the filters cannot explain it."""
    unexplained = np.mean([each.unexplained for each in all_], axis=0)[:, : len(data.row_numbers)] > 0.5
    for observed, own in zip(plan.observed, unexplained, strict=True):
        if rows := list(dict.fromkeys(data.row_numbers[own].tolist())):
            named = ", ".join(map(str, rows[:_ROWS_NAMED])) + f" and {len(rows) - _ROWS_NAMED} more" * (
                len(rows) > _ROWS_NAMED
            )
            yield (
                f"no particle can explain '{observed.column}' in row{'s' * (len(rows) > 1)} {named}. Look "
                "for a slip there, allow the model or its noise more room, or take more "
                f"{spelt('particles')}"
            )
    with np.errstate(invalid="ignore"):
        deviation = np.std([each.log_likelihood for each in repeats], ddof=1)
    if deviation > _NOISY:
        yield (
            f"with {particles:,} particles the log-likelihood varies by {deviation:.2g} from one filter to "
            f"the next, which is too much to trust: take more {spelt('particles')}"
        )


def _about_failures(trace: Trace, cause: str) -> Iterator[str]:
    if trace.flagged.mean() > _MOST_FAILED:
        reason = f". One cause: {cause}" if cause else ""
        yield (
            f"the model fails at {trace.flagged.mean():.0%} of the values that were proposed, and the "
            f"posterior leaves those out{reason}"
        )


def _about_the_steps(simulator: Simulator) -> Iterator[str]:
    yield from simulator.warnings
    if (bias := simulator.scheme.bias or 0.0) > MISLEADING_ERROR:
        size = f"a bias of {bias:.1%}" if math.isfinite(bias) else "a bias that is not known"
        yield f"{', '.join(simulator.scheme.stepped)} move in steps, with {size}"
