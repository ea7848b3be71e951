"""The bootstrap particle filter (Gordon, Salmond and Smith 1993), with systematic resampling.

The product of the mean weights is an unbiased estimate of the likelihood.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from epizoo import engine
from epizoo.aliases import Floats
from epizoo.inference.data.placement import Data
from epizoo.inference.noise import NOISES, censoring_of
from epizoo.inference.posterior.observing import Observing
from epizoo.inference.unknowns import extras_at, model_at
from epizoo.model import expressions as ex
from epizoo.model.arithmetic import OPERATIONS
from epizoo.model.definition import Definition
from epizoo.model.fit_plan import FitPlan
from epizoo.model.measures import Measure, Measures
from epizoo.stochastic import Scheme, Simulator

# A row is unexplained if the best particle is this far below a perfect one: five standard deviations.
_UNEXPLAINED = 12.5
# A particle with more events than this many runs at the usual values is taken to explode.
_EVENTS_ALLOWED, _FEWEST_EVENTS_ALLOWED = 1000, 10**6


class Filtered(NamedTuple):
    """`events` are those of one particle. The rest are there only if some `paths` were asked for.

    `expected` is by path, column and row. The last two mark by column and row what no particle explains, and
    what every particle rules out.
    """

    log_likelihood: float
    events: float
    expected: Any = None
    unexplained: Any = None
    impossible: Any = None


class Filter:
    """Rows that observe nothing, after the last that does, are only followed for `paths`."""

    def __init__(self, model: Definition, plan: FitPlan, data: Data) -> None:
        placement, self._plan, self._data = data.placement, plan, data
        expressions = [each.expected for each in plan.observed]
        self._measures = Measures(model, expressions, placement.named_axes(model), _FUNCTIONS)
        counts = any(isinstance(each.node, ex.Increment) for each in self._measures.measures)
        since, until = (placement.since, placement.until) if counts else (placement.time, placement.time)
        self._from_start = since <= model.time.start
        since = np.where(self._from_start, until, since)
        self._times = times = np.unique(np.maximum([placement.time, since, until], model.time.start))
        self._time, self._since, self._until = (
            np.searchsorted(times, each) for each in (placement.time, since, until)
        )
        scored = np.maximum(self._time, self._until)
        self._rows = [np.flatnonzero(scored == frame) for frame in range(len(times))]
        self._last = int(scored[np.isfinite(data.values).any(0)].max())
        self._needed = np.arange(len(times))
        for frames in (self._time, self._since, self._until):
            np.maximum.at(self._needed, frames, scored)
        stop = times[-1] if times[-1] > model.time.start else model.time.stop
        self._observing = Observing(
            replace(model, time=replace(model.time, stop=stop)), self._measures, placement
        )
        self._censoring = censoring_of(data.limits)
        self.scheme: Scheme | None = None

    def simulator(self, values: Floats) -> Simulator:
        return Simulator(
            model_at(self._observing.model, self._plan, values), self.scheme, self._times.tolist()
        )

    def choose_scheme(self, values: Floats) -> Simulator:
        """That which suits these values serves for all others."""
        self.scheme = None
        simulator = self.simulator(values)
        events = simulator.run(0, range(8), self._times[-1:]).events / 8
        most = min(simulator.scheme.most_events, max(int(_EVENTS_ALLOWED * events), _FEWEST_EVENTS_ALLOWED))
        self.scheme = replace(simulator.scheme, most_events=most)
        return simulator

    def __call__(self, values: Floats, particles: int, seed: int, paths: int = 0) -> Filtered:
        """The estimate depends on the `seed`, and not on whether `paths` are drawn."""
        swarm, random = self.simulator(values).swarm(), np.random.default_rng(seed)
        extras, total, events = extras_at(self._plan, self._data, values), 0.0, 0.0
        series: dict[int, Floats] = {}
        gaps, ruled_out = np.zeros_like(extras), np.zeros(extras.shape, bool)
        history: list[tuple[Floats, np.ndarray]] = []
        ancestors = np.arange(particles)
        for frame, time in enumerate(self._times[: None if paths else self._last + 1]):
            series[frame] = (
                swarm.advance(ancestors, time, random) if frame else swarm.start(particles, time, random)
            )
            rows, events = self._rows[frame], swarm.events if frame <= self._last else events
            with np.errstate(all="ignore"):
                expected = self._expected(series, rows, len(ancestors))
                densities = self._log_densities(expected, rows, extras)
                if paths:
                    gaps[:, rows], ruled_out[:, rows] = self._surprises(expected, densities, rows, extras)
            weights = densities.sum((1, 2))
            if (best := weights.max()) == -math.inf:
                total, weights, best = -math.inf, np.zeros_like(weights), 0.0
                if not paths:
                    break
            running = np.exp(weights - best).cumsum()
            total += best + math.log(running[-1] / len(running))
            count = paths if paths and frame >= self._last else particles
            ancestors = np.searchsorted(running, (np.arange(count) + random.random()) * (running[-1] / count))
            series = {each: own[ancestors] for each, own in series.items() if self._needed[each] > frame}
            if paths:
                history.append((expected, ancestors))
        if not paths:
            return Filtered(total, events)
        return Filtered(total, events, self._traced(history, paths), gaps > _UNEXPLAINED, ruled_out)

    def _expected(self, series: dict[int, Floats], rows: np.ndarray, particles: int) -> Floats:
        """By particle, column and row."""

        def at(measure: Measure, frames: np.ndarray) -> Floats:
            columns, frames = self._observing.columns[measure][rows], frames[rows]
            found = np.empty((particles, len(rows)))
            for frame in set(frames.tolist()):
                found[:, frames == frame] = series[frame][:, columns[frames == frame]]
            return found / self._observing.widths[measure][rows]

        def reduce(measure: Measure) -> Floats:
            if isinstance(measure.node, ex.Increment):
                return at(measure, self._until) - np.where(
                    self._from_start[rows], 0.0, at(measure, self._since)
                )
            return at(measure, self._time)

        return np.stack(self._measures.values(reduce), 1)

    def _log_densities(self, expected: Floats, rows: np.ndarray, extras: Floats) -> Floats:
        found = np.zeros_like(expected)
        for column, observed in enumerate(self._plan.observed):
            is_there = np.isfinite(self._data.values[column, rows])
            own, noise, censoring = rows[is_there], NOISES[observed.noise], self._censoring
            arguments = self._data.values[column, own], expected[:, column, is_there], extras[column, own]
            if censoring and not np.isnan(censoring.low[column, own]).all():
                limits = censoring.low[column, own], censoring.high[column, own]
                found[:, column, is_there] = noise.log_chance(censoring.counts, *arguments, *limits)
            else:
                found[:, column, is_there] = noise.log_density(*arguments)
        return np.where(np.isnan(found), -math.inf, found)

    def _surprises(
        self, expected: Floats, densities: Floats, rows: np.ndarray, extras: Floats
    ) -> tuple[Floats, np.ndarray]:
        """How far the best particle is below a perfect one; and whether none allows what was seen."""
        seen = (self._data.values / self._data.trials)[:, rows]
        gaps = np.nan_to_num(
            self._log_densities(seen[None], rows, extras)[0] - densities.max(0), posinf=np.inf
        )
        noises = np.array([[each.noise] for each in self._plan.observed])
        rules_out = ((expected <= 0) & (seen > 0) & (noises != "normal")) | (
            (expected >= 1) & (seen < 1) & (noises == "binomial")
        )
        return gaps, rules_out.all(0) & (gaps > _UNEXPLAINED)

    def _traced(self, history: list[tuple[Floats, np.ndarray]], paths: int) -> Floats:
        """Whole paths from the last observation on; and up to it, particles from before they were weighed.

        Those that survive a row would fit it whatever the model, and so could not check it.
        """
        found, line = np.empty((paths, *self._data.values.shape)), np.arange(paths)
        for frame, (expected, ancestors) in reversed(list(enumerate(history))):
            unweighed = (2 * np.arange(paths) + 1) * len(expected) // (2 * paths)
            line = ancestors[line] if frame > self._last else unweighed
            found[..., self._rows[frame]] = expected[line]
        return found


def _by_the_engine(function: Callable[..., Any], *arguments: Floats) -> Floats:
    with engine.precision():
        return np.asarray(function(*arguments))


_FUNCTIONS = {
    name: partial(_by_the_engine, function) for name, function in engine.FUNCTIONS.items()
} | OPERATIONS
