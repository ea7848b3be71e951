"""Several Markov chains: a warm-up in windows that tunes their kernel, and then draws until there are enough.

The random numbers of an iteration depend on the seed, the chain and the iteration's number alone. So neither
the number of cores nor a break in the work changes the draws.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from epizoo.aliases import Floats, Progress
from epizoo.inference.posterior.diagnostics import diagnose
from epizoo.threads import leave_if_unwanted, on_all_cores

CHAINS = 4
WANTED_SIZE, _WANTED_IN_THE_TAILS, WANTED_R_HAT = 1000, 400, 1.01
# Warm-up ends once a window's chains agree so well, or after so many windows.
_SETTLED, _FEWEST_WINDOWS, _MOST_WINDOWS = 1.15, 2, 7
# Chains that are still this far apart after a fifth of the most draws will not meet.
_HOPELESS = 1.1
_FIRST_DRAWS = 250
_SECONDS_FOR_A_BLOCK = 1.0


class Tuning(NamedTuple):
    """The mean and covariance of the positions, and a setting whose meaning is the kernel's."""

    centre: Floats
    covariance: Floats
    setting: float


class Link(NamedTuple):
    """One iteration of a chain. `memo` is what its kernel keeps about the position.

    `surplus` is by how much the chance of accepting was above its target, and `flagged` marks a failure.
    """

    position: Floats
    log_density: float
    memo: Floats
    surplus: float = 0.0
    flagged: bool = False


class Kernel(Protocol):
    # The iterations of a chain in the first window of warm-up, and the most that it may draw.
    window: int
    most_draws: int

    def start(self, position: Floats, tuning: Tuning, random: np.random.Generator) -> Link: ...

    def step(self, link: Link, scale: float, tuning: Tuning, random: np.random.Generator) -> Link:
        """`scale` multiplies the length of step that would suit a normal posterior."""

    def retuned(self, tuning: Tuning, window: Trace, random: np.random.Generator) -> Tuning:
        """With a setting that suits the new centre and covariance."""


class Trace(NamedTuple):
    """The fields of `Link`, each by chain and iteration."""

    position: Floats
    log_density: Floats
    memo: Floats
    surplus: Floats
    flagged: Floats

    @property
    def length(self) -> int:
        return self.log_density.shape[1]

    def since(self, first: int) -> Trace:
        return Trace(*(each[:, first:] for each in self))


@dataclass(frozen=True)
class Chains:
    """All from which sampling goes on. `trace` is that of the present window, or else the draws.

    Its first link is where the chains stood as it began. `windows` counts those that are done, and `goal` is
    the length at which something is next decided. The last window, which is `settling`, tunes only the scale.
    """

    tuning: Tuning
    trace: Trace
    log_scales: Floats
    goal: int
    iterations: int = 0
    windows: int = 0
    settling: bool = False
    drawing: bool = False

    @property
    def draws(self) -> Trace:
        return self.trace.since(1)


class Sampler:
    """`draws` is the number wanted of all chains together, or None for as many as make a good sample."""

    def __init__(self, kernel: Kernel, seed: int, draws: int | None) -> None:
        self._kernel, self._seed, self._draws = kernel, seed, draws

    def begin(self, positions: Floats, tuning: Tuning) -> Chains:
        return Chains(tuning, self._started(positions, tuning, 0), np.zeros(CHAINS), self._kernel.window)

    def finish(self, chains: Chains, progress: Progress, save: Callable[[Chains], None]) -> Chains:
        block = 1
        while True:
            done = chains.trace.length - 1
            if done == chains.goal:
                following = self._extended(chains) if chains.drawing else self._after_window(chains)
                if following is None:
                    return chains
                chains = following
                continue
            progress(_stage(chains), done / chains.goal)
            began, count = time.perf_counter(), min(block, chains.goal - done)
            chains = self._advanced(chains, count)
            block = max(1, min(4 * block, int(count * _SECONDS_FOR_A_BLOCK / (time.perf_counter() - began))))
            save(chains)

    def _random(self, chain: int, iteration: int, purpose: int = 0) -> np.random.Generator:
        return np.random.default_rng([purpose, chain, iteration, self._seed])

    def _started(self, positions: Floats, tuning: Tuning, iteration: int) -> Trace:
        return _trace(
            _for_each_chain(
                lambda c: [self._kernel.start(positions[c], tuning, self._random(c, iteration, 1))]
            )
        )

    def _advanced(self, chains: Chains, count: int) -> Chains:
        log_scales, done = chains.log_scales.copy(), chains.trace.length

        def advance(chain: int) -> list[Link]:
            links = [Link(*(each[chain, -1] for each in chains.trace))]
            while len(links) <= count:
                leave_if_unwanted()
                random = self._random(chain, chains.iterations + len(links))
                links.append(self._kernel.step(links[-1], math.exp(log_scales[chain]), chains.tuning, random))
                if not chains.drawing:  # by the stochastic approximation of Robbins and Monro
                    log_scales[chain] += links[-1].surplus / (done + len(links) + 10 * chains.settling) ** 0.6
            return links[1:]

        trace = Trace(
            *map(
                partial(np.concatenate, axis=1),
                zip(chains.trace, _trace(_for_each_chain(advance)), strict=True),
            )
        )
        return replace(chains, trace=trace, log_scales=log_scales, iterations=chains.iterations + count)

    def _after_window(self, chains: Chains) -> Chains:
        window, kernel = chains.trace.since(chains.goal // 4), self._kernel
        if chains.settling:
            goal = math.ceil(self._draws / CHAINS) if self._draws else _FIRST_DRAWS
            scales = np.full(CHAINS, np.median(chains.log_scales))
            return replace(chains, trace=chains.trace.since(-1), log_scales=scales, goal=goal, drawing=True)
        tuning = kernel.retuned(_learnt(chains.tuning, window), window, self._random(0, chains.iterations, 2))
        windows, agree = chains.windows + 1, diagnose(window.position).r_hat.max() < _SETTLED
        settling = windows >= _MOST_WINDOWS or (windows >= _FEWEST_WINDOWS and bool(agree))
        trace = self._started(chains.trace.position[:, -1], tuning, chains.iterations)
        # The scale has made up for a covariance that was wrong, so half of it is forgotten.
        scales = np.full(CHAINS, np.median(chains.log_scales) / 2)
        goal = kernel.window * (1 if settling else 2 if windows < _MOST_WINDOWS / 2 else 4)
        return Chains(tuning, trace, scales, goal, chains.iterations, windows, settling)

    def _extended(self, chains: Chains) -> Chains | None:
        if self._draws or chains.goal >= self._kernel.most_draws:
            return None
        found = diagnose(chains.draws.position)
        lack = max(WANTED_SIZE / found.size.min(), _WANTED_IN_THE_TAILS / found.size_of_tails.min())
        r_hat = found.r_hat.max()
        if (lack <= 1 and r_hat <= WANTED_R_HAT) or (
            r_hat > _HOPELESS and 5 * chains.goal >= self._kernel.most_draws
        ):
            return None
        return replace(
            chains, goal=min(int(chains.goal * np.clip(1.1 * lack, 1.2, 3)), self._kernel.most_draws)
        )


def _stage(chains: Chains) -> str:
    return f"{CHAINS * chains.goal:,} draws" if chains.drawing else f"warming up, round {chains.windows + 1}"


def _for_each_chain(work: Callable[[int], list[Link]]) -> list[list[Link]]:
    return on_all_cores([partial(work, chain) for chain in range(CHAINS)])


def _trace(links: list[list[Link]]) -> Trace:
    return Trace(
        *(
            np.array([[link[field] for link in own] for own in links], float)
            for field in range(len(Link._fields))
        )
    )


def _learnt(tuning: Tuning, window: Trace) -> Tuning:
    """The window's mean and covariance. The old covariance counts for a few moves, and keeps it regular."""
    positions = window.position.reshape(-1, len(tuning.centre))
    moves, old = np.diff(window.position, axis=1).any(-1).sum(), 2 * len(tuning.centre) + 5
    own = np.atleast_2d(np.cov(positions.T))
    # The old one is first brought to the size that was seen, so that it cannot swamp a narrow direction.
    size = np.trace(np.linalg.solve(tuning.covariance, own)) / len(own) if moves > old else 1.0
    return Tuning(
        positions.mean(0), (moves * own + old * size * tuning.covariance) / (moves + old), tuning.setting
    )
