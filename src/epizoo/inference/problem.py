"""A likelihood to be maximised, and the scale on which each of its parameters is searched."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from epizoo.aliases import Floats

# How far a profile may take the other parameters past their bounds: by a factor, or if they may be negative,
# by widths of their range. Far enough that a bound set with any care no longer matters.
_FAR_FACTOR, _FAR_WIDTHS = 1e4, 100.0
# A parameter that may be zero is searched linearly below both its upper bound and its guess divided by these.
_LINEAR_BELOW_BOUND, _LINEAR_BELOW_GUESS = 1000, 10
# A gain of g in the log-likelihood moves an estimate by sqrt(2 g) standard errors: 0.014, and 0.00004.
_TOLERANCE_IF_COSTLY, _TOLERANCE = 1e-4, 1e-9


class Score(NamedTuple):
    """The log-likelihood, its gradient, and Fisher's information, which stands in for the curvature."""

    value: float
    gradient: Floats
    information: Floats


@dataclass(frozen=True)
class Unknown:
    """A parameter within bounds. It is searched as a logarithm if it is positive, as an inverse hyperbolic
    sine if it may reach zero, and as it is if it may be negative."""

    name: str
    low: float
    high: float
    guess: float
    # Whether the bounds hold even while another parameter is profiled.
    firm: bool = False
    # For one that may be negative: the length of a long step, if that is not its whole range.
    unit: float | None = None

    @property
    def _unit(self) -> float:
        if self.low != 0:
            return self.unit or self.high - self.low
        return min(self.high / _LINEAR_BELOW_BOUND, self.guess / _LINEAR_BELOW_GUESS or math.inf)

    def coordinate(self, value: float) -> float:
        if self.low > 0:
            return math.log(value)
        return math.asinh(value / self._unit) if self.low == 0 else value / self._unit

    def value(self, coordinate: float) -> float:
        if self.low > 0:
            return math.exp(coordinate)
        return self._unit * (math.sinh(coordinate) if self.low == 0 else coordinate)

    def slope(self, coordinate: float) -> float:
        if self.low > 0:
            return math.exp(coordinate)
        return self._unit * (math.cosh(coordinate) if self.low == 0 else 1.0)

    @property
    def box(self) -> tuple[float, float]:
        return self.coordinate(self.low), self.coordinate(self.high)

    @property
    def wide_box(self) -> tuple[float, float]:
        """Far beyond the bounds, but never past zero."""
        reach = 0.0 if self.firm else _FAR_WIDTHS if self.low < 0 else math.log(_FAR_FACTOR)
        return self.box[0] - reach * (self.low != 0), self.box[1] + reach


@dataclass(frozen=True)
class Problem:
    """`score` takes the unknowns' values. A `costly` one is searched from fewer starts, to fewer digits."""

    unknowns: Sequence[Unknown]
    score: Callable[[Floats], Score]
    costly: bool = False

    @property
    def box(self) -> Floats:
        return np.array([each.box for each in self.unknowns]).T

    @property
    def tolerance(self) -> float:
        """A gain in the log-likelihood that is not worth another step."""
        return _TOLERANCE_IF_COSTLY if self.costly else _TOLERANCE

    def values(self, point: Floats) -> Floats:
        return np.array([each.value(x) for each, x in zip(self.unknowns, point, strict=True)])

    def point(self, values: Sequence[float] | Floats) -> Floats:
        inside = (min(max(v, each.low), each.high) for each, v in zip(self.unknowns, values, strict=True))
        return np.array([each.coordinate(value) for each, value in zip(self.unknowns, inside, strict=True)])

    def slopes(self, point: Floats) -> Floats:
        return np.array([each.slope(x) for each, x in zip(self.unknowns, point, strict=True)])

    def at(self, point: Floats) -> Score:
        """The score on the scales of the search. Where the model fails, its value is minus infinity."""
        value, gradient, information = self.score(self.values(point))
        if not all(np.isfinite(part).all() for part in (value, gradient, information)):
            return Score(-math.inf, np.zeros_like(point), np.eye(len(point)))
        slopes = self.slopes(point)
        return Score(float(value), gradient * slopes, information * np.outer(slopes, slopes))
