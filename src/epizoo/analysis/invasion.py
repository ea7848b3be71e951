"""A rare infection in the disease-free state: its growth rate, and R0.

The growth rate is the dominant Floquet exponent of the linearised model. R0 is the divisor of transmission
that makes it zero (Bacaër 2007; Wang and Zhao 2008). Without seasons, that is the spectral radius of the
next-generation operator (Diekmann, Heesterbeek and Metz 1990).
"""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.optimize import brentq

from epizoo.aliases import Floats
from epizoo.analysis.long_term import LongTermModel
from epizoo.analysis.spectrum import eigenpairs
from epizoo.analysis.step_map import StepMap
from epizoo.engine import Dynamics
from epizoo.errors import ComputationError

# An R0 beyond a billion, or below its inverse, is reported as infinite, or as 0.
_LARGEST_LOG_R0 = math.log(1e9)
# The relative tolerance of R0. Arnoldi's is tighter, so that Brent's method sees a smooth function.
_R0_TOLERANCE_IF_DENSE, _R0_TOLERANCE, _ARNOLDI_TOLERANCE = 1e-10, 1e-6, 1e-7
# A secant through two points this near has the slope to a few percent.
_NEARBY = 0.05
# A map that multiplies the infection by more than this, or its inverse, risks overflow: it is cut in eight.
_LARGEST_GROWTH, _SHORTENING = 1e60, 8
# Added to an eigenvector, so that it has a part in every cell.
_SHAPE_FLOOR = 1e-12
# At another scale another strain may lead. So a search starts with this share spread over each compartment,
# which is far above Arnoldi's tolerance.
_FRESH_SHARE = 1e-3
# Two logarithms of a scale that differ by this little do so by rounding.
_SAME_SCALE = 1e-14
# Stands in for an infinite rate, between which and a finite one Brent's method cannot interpolate.
_LARGEST_RATE = 1e12
# The rounding error of a multiplier over one step.
_ROUNDING_PER_STEP = 1e-14
# The bracket for log R0 begins just past a guess, and doubles by steps within these bounds, found by trial.
_PAST_THE_GUESS, _SHORTEST_WIDENING, _LONGEST_WIDENING = 1.02, 0.1, 3.0


class RareInfection:
    """The linearised dynamics of the `infectious` compartments about the disease-free `state`."""

    def __init__(
        self,
        long_term: LongTermModel,
        dynamics: Dynamics,
        state: Floats,
        infectious: Sequence[str],
        shape: Floats | None = None,
    ) -> None:
        self._long_term = long_term
        self._map = StepMap.of(dynamics.with_none_in(infectious), long_term.map_steps, infectious, state)
        self.cells, self._rounding = self._map.live, 0.0
        # The dominant eigenvector on those cells, as last found. Each search starts from it.
        self.shape = np.ones(self.cells.sum()) if shape is None else shape
        self._found: dict[float, tuple[float, Floats]] = {}
        self._infectious = infectious

    def growth_rate(self, log_scale: float = 0.0, *, same_leader: bool = False) -> float:
        """Per unit of time, with the arrivals by the flows that infect multiplied by exp(`log_scale`).

        With `same_leader`, the caller knows that `shape` is all but right.
        """
        log_scale = next((each for each in self._found if abs(each - log_scale) < _SAME_SCALE), log_scale)
        if log_scale not in self._found:
            start = self.shape if same_leader else self.shape / self.shape.sum() + _FRESH_SHARE * self._even
            self._found[log_scale] = self._search(log_scale, start), self.shape
        rate, self.shape = self._found[log_scale]
        return rate

    @cached_property
    def _even(self) -> Floats:
        masks = (self._map.dynamics.cells_of([name])[self.cells] for name in self._infectious)
        return np.sum([mask / max(mask.sum(), 1) for mask in masks], 0)

    def _search(self, log_scale: float, start: Floats) -> float:
        scaled = replace(self._map, dynamics=self._map.dynamics.scaled(math.exp(log_scale)))
        if self._long_term.has_jacobian:
            return self._spectral_bound(scaled.dynamics.jacobian(scaled.rest)[np.ix_(self.cells, self.cells)])
        while True:
            jacobian = scaled.jacobian(scaled.rest, np.ones(len(scaled.rest)))
            growth = np.abs(first := jacobian @ start).sum() / start.sum()
            in_range, cycle = 1 / _LARGEST_GROWTH < growth < _LARGEST_GROWTH, self._long_term.cycle
            if in_range or self._long_term.period or scaled.steps == cycle:
                break
            scaled = scaled.over(cycle * math.ceil(scaled.steps / cycle / _SHORTENING))
        if math.isnan(growth) and not log_scale:
            raise self._failure()
        if not 0 < growth < math.inf:
            return -math.inf if growth == 0 else math.inf
        values, vectors = eigenpairs(
            jacobian / growth,
            first / growth,
            dense=self._long_term.small,
            count=1,
            tolerance=_ARNOLDI_TOLERANCE,
        )
        shape = np.abs(vectors[:, 0])
        self.shape = shape / shape.sum() + _SHAPE_FLOOR / len(shape)
        return math.log(max(abs(values[0]) * growth, sys.float_info.min)) / scaled.duration

    def _spectral_bound(self, matrix: Floats) -> float:
        if not np.isfinite(matrix).all():
            raise self._failure()
        values, vectors = np.linalg.eig(matrix)
        shape = np.abs(vectors[:, np.argmax(values.real)])
        self.shape = shape / shape.sum() + _SHAPE_FLOOR / len(shape)
        self._rounding = _ROUNDING_PER_STEP * float(np.abs(np.diag(matrix)).max())
        return float(values.real.max())

    def _failure(self) -> ComputationError:
        dynamics = self._map.dynamics
        cause = dynamics.failure(self._map.rest, self._map.steps) or "a rate has no finite derivative"
        return ComputationError(f"{dynamics.model.name}: in the disease-free state, {cause}")

    def reproduction_number(self, guess: float | None = None) -> float:
        """The number by which those arrivals must be divided to make the growth rate zero."""

        def rate(log_scale: float) -> float:
            return float(np.clip(self.growth_rate(log_scale), -_LARGEST_RATE, _LARGEST_RATE))

        if (growth_rate := self.growth_rate()) == 0:
            return 1.0
        # An infection that nobody loses has the rate 0 at best, which rounding must not pass for a root.
        floor = (
            max(self._rounding, _ROUNDING_PER_STEP / self._long_term.grid.step) if growth_rate > 0 else 0.0
        )
        near, far = 0.0, -math.copysign(1.0, growth_rate)
        if guess and math.isfinite(guess) and (guess - 1) * growth_rate > 0:
            far = -_PAST_THE_GUESS * math.log(guess)
        while (rate(far) + floor) * growth_rate > 0:
            if abs(far) > _LARGEST_LOG_R0:
                return math.inf if growth_rate > 0 else 0.0
            widening = max(_SHORTEST_WIDENING, min(abs(far), _LONGEST_WIDENING))
            near, far = far, far + math.copysign(widening, far)
        accuracy = _R0_TOLERANCE_IF_DENSE if self._long_term.small else _R0_TOLERANCE
        # The rate is close to linear in the scale itself, so Brent's method seeks the root there.
        ends = {math.exp(end): end for end in (near, far)}
        return 1 / _root(lambda scale: rate(ends.get(scale, math.log(scale))), min(ends), max(ends), accuracy)


def _root(function: Callable[[float], float], low: float, high: float, accuracy: float) -> float:
    """By Brent's method, but without the last value, which would only confirm that the root is that near."""
    earlier, other = math.inf, 0.0

    def watched(point: float) -> float:
        nonlocal earlier, other
        value, apart = function(point), abs(point - earlier) / point
        is_root = apart < _NEARBY and abs(value) * apart < accuracy * abs(value - other)
        is_best, earlier, other = abs(value) < abs(other), point, value
        return 0.0 if is_root and is_best else value

    return float(brentq(watched, low, high, xtol=sys.float_info.min, rtol=accuracy))
