"""From one start to a local optimum, by sequential quadratic programming (Kraft's SLSQP, from SciPy).

Whether it has arrived is not left to the optimiser, which cannot tell noise or a kink from a failure. The
best steps of the linearised problem are tried, at several lengths; and it has arrived if none of them gains.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

from epizoo.aliases import Floats
from epizoo.studies.policy.programme import Point, Programme

# In units of the programme's noise: the miss that is allowed in a limit, which is also how far inside it an
# answer aims; the gain that is worth having; and the slack within which a limit binds.
_MISS, _GAIN, _BINDING = 50, 200, 1000
# A result that is this small a share of its usual size is rounding error.
_NOTHING = 1e-13
# A value this close to an end of its range is on it. SLSQP leaves some rounding errors.
_ON_THE_EDGE = 1e-10
# The lengths of the steps that test an optimum, as shares of the ranges.
_TRIALS = (1e-1, 1e-2, 1e-3, 1e-4, 1e-5)
# Each round starts afresh, without curvatures. Those of a quadratic take as many steps as it has dimensions.
_MOST_ROUNDS, _STEPS_IN_A_ROUND, _STEPS_FOR_A_DIMENSION = 12, 60, 3
# Misses that fall by less than this share in a step will not reach zero.
_STUCK = 1e-5
# The chord method gains some digits in each of these.
_CORRECTIONS = 4
# What SLSQP is told where the model fails, in units of its first step's gain, so that it steps back.
_DREADFUL = 1e6
# SLSQP's tolerance, in those units, is kept between rounding error and a visible move.
_TIGHTEST, _LOOSEST = 1e-14, 1e-6


@dataclass(frozen=True)
class Descent:
    """Searches under the limits that are `held`. `usual` is the size of f and of each g across the box."""

    programme: Programme
    usual: Floats
    held: NDArray[np.bool_]

    def tolerances(self, point: Point) -> Floats:
        return _MISS * self.programme.noise * point.sizes + _NOTHING * self.usual

    def misses(self, point: Point) -> Floats:
        """By how much each limit is broken."""
        g = point.values[1:]
        return np.where(self.programme.equal, np.abs(g), np.maximum(g, 0)) * self.held

    def keeps(self, point: Point) -> bool:
        return not point.failed and bool((self.misses(point) <= self.tolerances(point)[1:]).all())

    def binding(self, point: Point) -> NDArray[np.bool_]:
        return self.held & (point.values[1:] >= -_BINDING / _MISS * self.tolerances(point)[1:])

    def rank(self, point: Point) -> tuple[float, float]:
        """The lower the better: those that keep the limits by f, and then the others by their misses."""
        if point.failed:
            return math.inf, math.inf
        return 0.0 if self.keeps(point) else (self.misses(point) / self.usual[1:]).sum(), point.values[0]

    def least_gain(self, point: Point, prices: Floats) -> float:
        """A smaller one than this may be noise, or come from a miss that is allowed."""
        return _GAIN / _MISS * float(np.append(1, np.abs(prices)) @ self.tolerances(point))

    def optimum(self, start: Point) -> tuple[Point, bool]:
        """The best point found from `start`, and whether it is a local optimum that keeps the limits."""
        best, radius = start, 1.0
        for _ in range(_MOST_ROUNDS):
            best = self._by_slsqp(best, radius)
            if not self.keeps(best) and not self.keeps(best := self.nearest(best)):
                return best, False
            if not np.isfinite(self.programme.slopes(best.z)).all():
                return best, False
            if (better := self.first_gain(best, self._trials(best))) is None:
                return best, True
            # SLSQP stopped short, most likely after a leap to where its model of the problem is wrong.
            best, radius = better, max(radius / 2, 2 * np.abs(better.z - best.z).max())
        return best, False

    def first_gain(self, point: Point, others: Iterator[Point]) -> Point | None:
        needed = point.values[0] - self.least_gain(point, self.prices(point))
        return next((each for each in others if self.keeps(each) and each.values[0] < needed), None)

    def nearest(self, start: Point) -> Point:
        """The point that comes nearest to keeping the limits, by least squares of their misses."""
        best, latest = start, math.inf
        scales = np.maximum(start.sizes, _NOTHING * self.usual)[1:]

        def squares(z: Floats) -> tuple[float, Floats]:
            nonlocal best
            if (point := self.programme.at(z)).failed:
                return _DREADFUL, np.zeros_like(z)
            misses = np.sign(point.values[1:]) * self.misses(point) / scales
            if misses @ misses < ((self.misses(best) / scales) ** 2).sum():
                best = point
            if self.keeps(point):
                best = point
                return 0.0, np.zeros_like(z)
            return float(misses @ misses) / 2, (misses / scales) @ self._slopes(z)[1:]

        def stop_if_stuck(intermediate_result: optimize.OptimizeResult) -> None:
            """SciPy's own test is absolute below 1, and so would give up on a small miss."""
            nonlocal latest
            if intermediate_result.fun > (1 - _STUCK) * latest:
                raise StopIteration
            latest = intermediate_result.fun

        optimize.minimize(
            squares,
            start.z,
            jac=True,
            method="L-BFGS-B",
            bounds=optimize.Bounds(0, 1),
            callback=stop_if_stuck,
            options={"maxiter": _STEPS_IN_A_ROUND, "ftol": 0, "gtol": 0},
        )
        return self.corrected(best, self._slopes(best.z))

    def corrected(self, point: Point, slopes: Floats) -> Point:
        """`point` moved just inside the limits that it breaks, by the shortest Newton steps with `slopes`."""
        best, equal = point, self.programme.equal
        for _ in range(_CORRECTIONS):
            if point.failed:
                break
            g, tolerances = point.values[1:], self.tolerances(point)[1:]
            if (self.misses(point) <= np.where(equal, tolerances / _MISS, 0)).all():
                return point
            rows = self.held & (equal | (g > -tolerances))
            wanted, free = (np.where(equal, 0, -tolerances) - g)[rows], (point.z > 0) & (point.z < 1)
            step, scales = np.zeros_like(point.z), self.usual[1:][rows]
            for movable in (free, np.ones_like(free)):
                matrix = slopes[1:][rows][:, movable] / scales[:, None]
                if matrix.any():
                    step[movable] = np.linalg.lstsq(matrix, wanted / scales)[0]
                    break
            point = self.programme.at(point.z + step)
            best = point if self.rank(point)[0] < self.rank(best)[0] else best
        return point if self.keeps(point) and not self.misses(point).any() else best

    def prices(self, point: Point) -> Floats:
        """The fall in f for each unit by which a limit is eased: its Lagrange multiplier.

        It is eased a little first, since where it binds together with a range, the two ways differ.
        """
        binding, slopes = self.binding(point), self._slopes(point.z)
        if not binding.any():
            return np.zeros(len(binding))
        eased = ~self.programme.equal * _TRIALS[0] * _TRIALS[-1] * np.abs(slopes[1:]).max(1)
        return self._linearised(point, slopes, np.where(binding, eased, np.inf), _TRIALS[-1])[1]

    def _trials(self, point: Point) -> Iterator[Point]:
        slopes = self._slopes(point.z)
        room = np.where(self.programme.equal, 0, np.maximum(-point.values[1:], 0))
        for radius in _TRIALS:
            step, prices = self._linearised(point, slopes, np.where(self.held, room, np.inf), radius)
            if -slopes[0] @ step > self.least_gain(point, prices):
                yield self.corrected(self.programme.at(point.z + step), slopes)

    def _linearised(self, point: Point, slopes: Floats, room: Floats, radius: float) -> tuple[Floats, Floats]:
        """The best step of at most `radius` by which each g rises at most by its `room`; and their prices."""
        scales = np.abs(slopes).max(1)
        scales[scales == 0] = 1
        rows, limits = slopes / scales[:, None], room / scales[1:] / radius
        equal, lesser = np.isfinite(room) & self.programme.equal, np.isfinite(room) & ~self.programme.equal
        bounds = np.clip(np.array([-point.z, 1 - point.z]).T / radius, -1, 1)
        found = optimize.linprog(
            rows[0], rows[1:][lesser], limits[lesser], rows[1:][equal], limits[equal], bounds
        )
        prices = np.zeros(len(room))
        if not found.success:
            return np.zeros_like(point.z), prices
        prices[lesser], prices[equal] = -found.ineqlin.marginals, -found.eqlin.marginals
        return radius * found.x, prices * scales[0] / scales[1:] + 0.0

    def _slopes(self, z: Floats) -> Floats:
        return np.nan_to_num(self.programme.slopes(z), posinf=0, neginf=0)

    def _by_slsqp(self, start: Point, radius: float) -> Point:
        """Where SLSQP ends within `radius` of `start`, unless it has passed a clearly better point."""
        programme, best, latest = self.programme, start, start
        # Its first step is the gradient, which is scaled to cross the box. It has one tolerance for all rows.
        sizes = np.maximum(start.sizes, _NOTHING * self.usual)
        unit = np.abs(self._slopes(start.z)[0]).max() / radius or self.usual[0]
        tolerance = float(np.clip(programme.noise / 100 * sizes[0] / unit, _TIGHTEST, _LOOSEST))
        scales = np.append(unit, sizes[1:] * programme.noise / tolerance)

        def values(z: Floats) -> Floats:
            nonlocal best, latest
            if not np.array_equal(np.clip(z, 0, 1), latest.z):
                latest = programme.at(z)
                best = min(best, latest, key=self.rank)
            if latest.failed:
                return np.append(start.values[0] / unit + _DREADFUL, start.values[1:] / scales[1:])
            return latest.values / scales

        def constraint(kind: str, rows: NDArray[np.bool_]) -> dict[str, str | Callable[[Floats], Any]]:
            return {
                "type": kind,
                "fun": lambda z: -values(z)[1:][rows],
                "jac": lambda z: -(self._slopes(z) / scales[:, None])[1:][rows],
            }

        kinds = {"eq": self.held & programme.equal, "ineq": self.held & ~programme.equal}
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Values in x were outside bounds")
            z = optimize.minimize(
                lambda z: values(z)[0],
                start.z,
                jac=lambda z: self._slopes(z)[0] / unit,
                method="SLSQP",
                bounds=optimize.Bounds(np.maximum(start.z - radius, 0), np.minimum(start.z + radius, 1)),
                constraints=[constraint(kind, rows) for kind, rows in kinds.items() if rows.any()],
                options={
                    "ftol": tolerance,
                    "maxiter": _STEPS_IN_A_ROUND + _STEPS_FOR_A_DIMENSION * len(start.z),
                },
            ).x
        end = programme.at(np.where(np.minimum(z, 1 - z) < _ON_THE_EDGE, np.round(z), z))
        if not end.failed:
            end = self.corrected(end, self._slopes(end.z))
        if self.keeps(end) and self.first_gain(end, iter([best])) is None:
            return end
        return self.corrected(best, self._slopes(best.z))
