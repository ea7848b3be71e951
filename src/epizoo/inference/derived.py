"""Profile intervals for functions of the parameters.

A derived value g becomes one more unknown c, tied to g by the penalty k (g - c)^2 / 2. Its profile is then
that of g, but for a variance of 1 / k, which is chosen to be negligible beside g's own.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from epizoo.aliases import Floats
from epizoo.inference.formulas import Formulas
from epizoo.inference.maximise import Peak, latin_hypercube
from epizoo.inference.problem import Problem, Score, Unknown
from epizoo.inference.profile import Estimate, profile_one

# The penalty's variance as a share of g's. It widens an interval by half that.
_SLACK = 4e-4
# The range of g is that at so many points within the bounds, and at as many of their corners.
_LOOKS = 256
# What the data leave open is taken to have this information, on the scale of the search.
_LEAST_INFORMATION = 1e-2


def derived_estimates(
    problem: Problem, peak: Peak, formulas: Formulas, names: Iterable[str]
) -> dict[str, Estimate]:
    box = problem.box
    shares = latin_hypercube(np.random.default_rng(0), _LOOKS, len(peak.point))
    points = np.vstack([peak.point, box[0] + np.vstack([shares, shares.round()]) * (box[1] - box[0])])
    seen = formulas.derived_at(np.array([problem.values(each) for each in points]))
    return {
        name: _estimate(problem, peak, formulas, index, seen[:, index]) for index, name in enumerate(names)
    }


def _estimate(problem: Problem, peak: Peak, formulas: Formulas, index: int, seen: Floats) -> Estimate:
    value, finite = float(seen[0]), seen[np.isfinite(seen)]
    if not math.isfinite(value):
        return Estimate(value, None, None, "undetermined")
    if not np.ptp(finite):
        return Estimate(value, value, value, "determined")
    unknown = Unknown("derived", finite.min(), finite.max(), value)
    if unknown.low < 0:  # the range may be far wider than the interval
        unknown = replace(unknown, unit=float(np.median(np.abs(finite - value))) or np.ptp(finite))

    def tie(values: Floats) -> tuple[float, Floats]:
        """c - g on the scale of c's search, and its gradient."""
        found, slopes = (each[index] for each in formulas.derived_with_slopes(values[:-1]))
        if not math.isfinite(found) or (found <= 0 and unknown.low > 0):
            return math.nan, np.zeros_like(values)
        own, other = unknown.coordinate(values[-1]), unknown.coordinate(found)
        return own - other, np.append(-slopes / unknown.slope(other), 1 / unknown.slope(own))

    gradient = tie(np.append(problem.values(peak.point), value))[1][:-1] * problem.slopes(peak.point)
    information = peak.score.information + _LEAST_INFORMATION * np.eye(len(gradient))
    variance = min(float(gradient @ np.linalg.solve(information, gradient)), 1.0)
    if not variance > 0:  # a step, or the very top of a peak
        return Estimate(value, None, None, "undetermined", followed=False)

    def score(values: Floats) -> Score:
        own, (gap, slopes), stiffness = problem.score(values[:-1]), tie(values), 1 / (_SLACK * variance)
        return Score(
            own.value - stiffness * gap**2 / 2,
            np.append(own.gradient, 0) - stiffness * gap * slopes,
            np.pad(own.information, (0, 1)) + stiffness * np.outer(slopes, slopes),
        )

    tied = Problem([*problem.unknowns, unknown], score, problem.costly)
    start = np.append(peak.point, unknown.coordinate(value))
    return profile_one(tied, Peak(start, tied.at(start), peak.converged), len(peak.point))
