"""Maximum likelihood within bounds: Fisher scoring, damped as by Levenberg (1944) and Marquardt (1963).

With exact derivatives and the information at hand, it takes a few evaluations where a quasi-Newton method
takes dozens. Where the information is a poor guide, L-BFGS-B finishes the job.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from epizoo.aliases import Floats
from epizoo.inference.problem import Problem, Score

# Steps, information and gradients are on the scale of the search, which is mostly logarithmic.

# The trust region: no step changes a parameter by more than a factor of e^2.
_LONGEST_STEP = 2.0
# Budgets, found by trial: steps of scoring, evaluations by L-BFGS-B, and the points of a multistart.
_ITERATIONS, _BRIEF_ITERATIONS = 60, 7
_EVALUATIONS, _EVALUATIONS_IF_COSTLY = 400, 40
_CANDIDATES, _STARTS = 48, 6
_CANDIDATES_IF_COSTLY, _STARTS_IF_COSTLY = 8, 2

# Marquardt's damping changes by his factor of 10. It is as good as none until a step fails, and at its
# largest a step is too short to matter.
_DAMPING_FACTOR = 10
_LEAST_DAMPING, _DAMPING_AFTER_FAILURE, _MOST_DAMPING = 1e-9, 1e-4, 1e6
# The share of the predicted gain that makes a step a success (Nocedal and Wright 2006, chapter 4).
_GAIN_RATIO = 0.25
# A parameter without information is damped as if it had the first. The second keeps the matrix regular.
_LEAST_INFORMATION, _RIDGE = 1e-3, 1e-10
# Singular values below this share of the largest are rounding error.
_SINGULAR = 1e-15

# L-BFGS-B is to stop only at rounding error, or at the end of its budget.
_QUASI_NEWTON_TOLERANCES = {"ftol": 1e-13, "gtol": 1e-7}
# Its line search needs a finite value where the model fails: this multiple of the best, plus this.
_PENALTY_FACTOR, _PENALTY = 10, 1e6
# If it gains less than this many tolerances, scoring had reached the maximum.
_STALLED = 10
# A gain in the log-likelihood that moves an estimate by 0.05 standard errors: enough to rank maxima.
ROUGH_TOLERANCE = 1e-3
# Maxima that are found so roughly cannot be told apart within this.
_TIE = 5 * ROUGH_TOLERANCE


class Peak(NamedTuple):
    point: Floats
    score: Score
    converged: bool


def climb(
    problem: Problem, point: Floats, box: Floats, tolerance: float | None = None, *, briefly: bool = False
) -> Peak:
    """The maximum uphill from `point`. A coordinate whose two ends in `box` are equal stays there.

    Climbing `briefly`, it settles for what a few steps gain.
    """
    tolerance = tolerance or problem.tolerance
    point = np.clip(point, *box)
    score, damping = problem.at(point), _LEAST_DAMPING
    if score.value == -math.inf:
        return Peak(point, score, False)
    for _ in range(_BRIEF_ITERATIONS if briefly else _ITERATIONS):
        if score.gradient @ _step(point, score, box, _LEAST_DAMPING) / 2 < tolerance:
            return Peak(point, score, True)
        trial = np.clip(point + _step(point, score, box, damping), *box)
        step, found = trial - point, problem.at(trial)
        predicted = score.gradient @ step - step @ score.information @ step / 2
        gained = found.value - score.value
        if gained > 0:
            point, score = trial, found
        if predicted > 0 and gained > _GAIN_RATIO * predicted:
            if gained < tolerance and damping < 1:
                return Peak(point, score, True)
            damping = max(damping / _DAMPING_FACTOR, _LEAST_DAMPING)
        elif (damping := max(damping * _DAMPING_FACTOR, _DAMPING_AFTER_FAILURE)) > _MOST_DAMPING:
            break
    peak = Peak(point, score, False)
    return peak if briefly else _by_quasi_newton(problem, peak, box, tolerance)


def _step(point: Floats, score: Score, box: Floats, damping: float) -> Floats:
    """The damped step, by an active-set method: a coordinate that would leave the box stays on its edge."""
    scales = np.diag(score.information)
    matrix = score.information + np.diag(damping * np.maximum(scales, _LEAST_INFORMATION) + _RIDGE)
    active = ((point <= box[0]) & (score.gradient <= 0)) | ((point >= box[1]) & (score.gradient >= 0))
    free, step = ~active, np.zeros_like(point)
    while free.any():
        gradient = score.gradient - matrix[:, ~free] @ step[~free]
        step[free] = np.linalg.lstsq(matrix[np.ix_(free, free)], gradient[free], rcond=_SINGULAR)[0]
        room = np.where(step > 0, box[1], box[0]) - point
        beyond = free & (np.abs(step) > np.abs(room))
        share = np.divide(np.abs(room), np.abs(step), out=np.full_like(step, np.inf), where=beyond)
        first = int(np.argmin(share))
        if share[first] == np.inf:
            break
        step[first], free[first] = room[first], False
    return step / max(1.0, np.abs(step).max() / _LONGEST_STEP)


def _by_quasi_newton(problem: Problem, peak: Peak, box: Floats, tolerance: float) -> Peak:
    from scipy.optimize import minimize

    def objective(point: Floats) -> tuple[float, Floats]:
        score = problem.at(point)
        return min(-score.value, abs(peak.score.value) * _PENALTY_FACTOR + _PENALTY), -score.gradient

    options = {
        "maxfun": _EVALUATIONS_IF_COSTLY if problem.costly else _EVALUATIONS,
        **_QUASI_NEWTON_TOLERANCES,
    }
    point = minimize(objective, peak.point, jac=True, method="L-BFGS-B", bounds=box.T, options=options).x
    score = problem.at(point)
    if score.value < peak.score.value:
        point, score = peak.point, peak.score
    # At a kink the gradient never vanishes, but nothing more is gained.
    stalled = score.value - peak.score.value < _STALLED * tolerance
    flat = score.gradient @ _step(point, score, box, _LEAST_DAMPING) < ROUGH_TOLERANCE
    return Peak(point, score, bool(stalled or flat))


def maximise(
    problem: Problem, progress: Callable[[float], None], tune: Callable[[Floats], Floats]
) -> list[Peak]:
    """The maxima from the first guess and from the most promising of many points within the bounds.

    The best comes first, and the others are rough. `tune` sets a starting point's nuisance parameters to suit
    it.
    """
    box, count = problem.box, _CANDIDATES_IF_COSTLY if problem.costly else _CANDIDATES
    shares = latin_hypercube(
        np.random.default_rng(0), count, box.shape[1]
    )  # seeded, so a fit can be repeated
    candidates = sorted(map(tune, box[0] + shares * (box[1] - box[0])), key=lambda p: -problem.at(p).value)
    starts = [tune(problem.point([each.guess for each in problem.unknowns]))]
    starts += candidates[: _STARTS_IF_COSTLY if problem.costly else _STARTS]
    peaks = []
    for start in starts:
        peaks.append(climb(problem, start, box, ROUGH_TOLERANCE))
        progress(len(peaks) / len(starts))
    # Of equal peaks the first is taken, so that what the data leave open stays near the user's guess.
    highest = max(peak.score.value for peak in peaks)
    best = next(peak for peak in peaks if peak.score.value >= highest - _TIE)
    return [climb(problem, best.point, box), *(peak for peak in peaks if peak is not best)]


def latin_hypercube(random: np.random.Generator, count: int, dimensions: int) -> Floats:
    return (random.permuted(np.tile(np.arange(count), (dimensions, 1)), axis=1).T + 0.5) / count
