"""R0 as a function of the values that vary."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from epizoo.aliases import Floats
from epizoo.analysis.analyze import reproduction_numbers
from epizoo.analysis.findings import Findings, StartingPoints
from epizoo.analysis.long_term import LongTermModel, long_term_model
from epizoo.errors import EpizooError
from epizoo.model.definition import Definition
from epizoo.model.entries import Range
from epizoo.model.goal import R0

# The relative noise in R0, as `analyze` states it: with matrices, and with Krylov methods.
_NOISE_IF_SMALL, _NOISE = 1e-9, 1e-5
# A value nearer to zero than this share of its range has the step of one that is this far.
_NEAR_ZERO = 0.1


class Reproduction:
    """The `measures` of `analyze`. They are NaN where they cannot be found."""

    def __init__(self, model: Definition, ranges: Sequence[Range], measures: Sequence[str]) -> None:
        self._long_term, self._ranges, self._measures = long_term_model(model), ranges, measures
        self._start: StartingPoints | None = None
        self.noise = _NOISE_IF_SMALL if self._long_term.small else _NOISE
        self.failure = ""

    def values(self, point: Floats) -> Floats:
        try:
            findings = Findings(self._at(point), self._start)
            values = self._read(findings)
        except EpizooError as error:
            self.failure = str(error).removeprefix(f"{self._long_term.model.name}: ")
            return np.full(len(self._measures), math.nan)
        self._start = findings.starting_points
        return values

    def slopes(self, point: Floats) -> Floats:
        """By differences of second order, inside the ranges: an eigenvalue is found by a search.

        The step is the cube root of the noise, which balances that against truncation.
        """
        columns = []
        for each, value, unit in zip(self._ranges, point, np.eye(len(point)), strict=True):
            width = each.high - each.low
            step = self.noise ** (1 / 3) * np.clip(abs(value), _NEAR_ZERO * width, width)
            if each.low <= value - step and value + step <= each.high:
                weights = {-1: -0.5, 1: 0.5}
            else:
                step, weights = -step if value + step > each.high else step, {0: -1.5, 1: 2.0, 2: -0.5}
            terms = [weight * self.values(point + k * step * unit) for k, weight in weights.items()]
            columns.append(np.sum(terms, 0) / step)
        return np.array(columns).T

    def errors(self, point: Floats, values: Floats) -> tuple[Floats, list[str]]:
        """Those of the `values` that the search found, by searches that start afresh; and any remarks."""
        figures, remarks = reproduction_numbers(self._at(point), self._read)
        errors = [
            np.maximum(each.error, abs(each.value - v)) for each, v in zip(figures, values, strict=True)
        ]
        if "no period" in remarks:
            remarks["no period"] = (
                f"the model changes in time, so R0 is that of its first {self._long_term.period:g} "
                f"{self._long_term.model.time.unit}s, repeated for ever, and an outbreak may still come. To "
                "prevent one, keep the count of infections small"
            )
        return np.array(errors), list(remarks.values())

    def _at(self, point: Floats) -> LongTermModel:
        changes = zip((each.entry for each in self._ranges), point, strict=True)
        return self._long_term.with_model(self._long_term.model.with_entries(changes))

    def _read(self, findings: Findings) -> Floats:
        return np.array([findings.r0 if each == R0 else findings.r_initial for each in self._measures], float)
