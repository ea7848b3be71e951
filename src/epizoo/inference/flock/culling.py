"""Level 1: the Weibull law of routine culling, with survival exp(-(lambda a)^kappa) to the age a in years."""

from __future__ import annotations

import math
import sys
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from epizoo.aliases import Floats
from epizoo.errors import InputError
from epizoo.files.records import DAYS_IN_A_YEAR
from epizoo.inference.flock.window import FEWEST_CULLED, Flock
from epizoo.inference.maximise import Peak, climb
from epizoo.inference.problem import Problem, Score, Unknown
from epizoo.inference.profile import Estimate, profile_all
from epizoo.spelling import spelt

# The ages at which the paper's least squares are taken: about one in two months of a ewe's life.
_AGES = 60
# Bounds that only keep the search finite: on kappa, and on lambda as a factor on the crude rate of culling.
_SHAPES, _RATE_FACTOR = (0.02, 50), 1e4
# In years. Those culled for their age are so from this long before a `max_age` that is given. One that is
# not given is looked for within the second time of the oldest ages, which allows for one cull a year.
_EARLY, _LAST_YEAR = 0.25, 1.25
# Such a cull is taken to be there if it has this many animals and this share of all culled, below which it
# moves kappa by under 1%; if they are this many times what the law expects; and at this log-likelihood ratio.
_FEWEST_AGED, _LEAST_SHARE_AGED, _LEAST_EXCESS, _LEAST_EVIDENCE = 10, 0.005, 3, 15


@dataclass(frozen=True)
class Culling:
    """`paper` is kappa and lambda by least squares. `reached` is the number who reached each of `ages`.

    `max_age` is the age at which all that are left are culled, if there is one.
    """

    estimates: dict[str, Estimate]
    paper: dict[str, float]
    ages: Floats
    reached: Floats
    expected: dict[str, Floats]
    max_age: float | None

    def hazard_up_to(self, age: Floats) -> Floats:
        return (self.estimates["lambda"].estimate * age) ** self.estimates["kappa"].estimate


def estimate_culling(flock: Flock) -> Culling:
    entry, exit_ = flock.ages
    aged_from = flock.max_age - _EARLY if flock.max_age else _aged_from(flock)
    if (flock.culled & (exit_ < aged_from)).sum() < FEWEST_CULLED:
        raise InputError(
            f"{flock.records.name}: fewer than three animals were culled before {spelt('max_age')}, "
            "so there is no law of culling to estimate"
        )
    problem, peak = _weibull(flock, aged_from)
    peak, estimates = profile_all(problem, peak, [0, 1], lambda _: None)
    aged = exit_[flock.culled & (exit_ >= aged_from)]

    ages = np.linspace(entry.min(), exit_.max(), _AGES + 1)[:-1]
    reached = ((entry <= ages[:, None]) & (exit_ > ages[:, None])).sum(1) * 1.0
    with np.errstate(all="ignore"):
        squares = least_squares(lambda logs: _reaching(flock, ages, *np.exp(logs)) - reached, peak.point)
    paper = dict(zip(("kappa", "lambda"), np.exp(squares.x).tolist(), strict=True))
    expected = {
        "likelihood": _reaching(flock, ages, *problem.values(peak.point)),
        "least squares": _reaching(flock, ages, *paper.values()),
    }
    return Culling(estimates, paper, ages, reached, expected, flock.max_age or _mean(aged))


def _mean(ages: Floats) -> float | None:
    return float(ages.mean()) if len(ages) else None


def _weibull(flock: Flock, below: float) -> tuple[Problem, Peak]:
    """The law and its best fit, with each animal followed only while it is `below` that age."""
    entry, exit_ = (each[flock.ages[0] < below] for each in flock.ages)
    culled, exit_ = flock.culled[flock.ages[0] < below] & (exit_ < below), np.minimum(exit_, below)
    rate = culled.sum() / max((exit_ - entry).sum(), 1e-9)
    unknowns = [
        Unknown("kappa", *_SHAPES, 1.0),
        Unknown("lambda", rate / _RATE_FACTOR, rate * _RATE_FACTOR, rate),
    ]
    problem = Problem(unknowns, lambda values: _score(entry, exit_, culled, *values))
    return problem, climb(problem, problem.point([1, rate]), problem.box)


def _aged_from(flock: Flock) -> float:
    """The age from which all are culled, or infinity: a change point, against the law of the younger ages."""
    entry, exit_ = flock.ages
    culls = np.sort(exit_[flock.culled])
    fewest = max(_FEWEST_AGED, math.ceil(_LEAST_SHARE_AGED * len(culls)))
    # The few that are let live longer, if any, do not hide it.
    if len(culls) < 2 * fewest or (culls < (since := culls[-fewest] - _LAST_YEAR)).sum() < _FEWEST_AGED:
        return math.inf
    problem, peak = _weibull(flock, since)
    kappa, rate = problem.values(peak.point)
    ages = np.unique(culls[(culls >= since) & (culls <= culls[-fewest])]) - 0.5 / DAYS_IN_A_YEAR
    seen = len(culls) - np.searchsorted(culls, ages)
    entry, exit_ = ((rate * each[exit_ >= ages[0]]) ** kappa for each in (entry, exit_))
    expected = np.array(
        [np.maximum(exit_ - np.maximum(entry, (rate * age) ** kappa), 0).sum() for age in ages]
    )
    expected = np.maximum(expected, sys.float_info.epsilon)
    evidence = (seen * np.log(seen / expected) - seen + expected) * (seen > _LEAST_EXCESS * expected)
    return float(ages[evidence.argmax()]) if evidence.max() > _LEAST_EVIDENCE else math.inf


def _score(entry: Floats, exit_: Floats, culled: np.ndarray, kappa: float, rate: float) -> Score:
    """Each animal gives its survival from `entry` to `exit_`, and if culled then, the hazard too.

    Late entry is left truncation. A case, like an animal still alive, is right-censored: the disease is a
    competing risk.
    """
    count, logs = culled.sum(), np.log(rate * exit_[culled]).sum()
    ages = np.append(exit_, entry[entry > 0])
    signs, scaled = np.append(np.ones(len(exit_)), -np.ones((entry > 0).sum())), np.log(rate * ages)
    with np.errstate(all="ignore"):
        total, first, second = ((signs * np.exp(kappa * scaled) * scaled**power).sum() for power in range(3))
        value = count * np.log(kappa * rate) + (kappa - 1) * logs - total
        gradient = np.array([count / kappa + logs - first, kappa * (count - total) / rate])
        # The observed information, less the terms that vanish at the maximum.
        cross = kappa * first / rate
        information = np.array(
            [[count / kappa**2 + max(second, first**2 / total), cross], [cross, kappa**2 * total / rate**2]]
        )
    return Score(value, gradient, information)


def _reaching(flock: Flock, ages: Floats, kappa: float, rate: float) -> Floats:
    """The paper's (11): those who came, less the cases, each thinned by culling from its own age on.

    Those still alive at the end are taken out like the cases, which the paper leaves out.
    """
    entry, exit_ = flock.ages

    def thinned(since: Floats) -> Floats:
        gone = (rate * ages[:, None]) ** kappa - (rate * since) ** kappa
        return (np.exp(-np.maximum(gone, 0)) * (since <= ages[:, None])).sum(1)

    return thinned(entry) - thinned(exit_[~flock.culled])
