"""Particle marginal Metropolis-Hastings (Andrieu, Doucet and Holenstein 2010).

Each step proposes a point from a heavy-tailed copy of the posterior so far, or else a random walk. The first
can cross the posterior at once, and the second needs no good copy of it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from epizoo.aliases import Floats, Progress
from epizoo.errors import EpizooError
from epizoo.inference.maximise import latin_hypercube
from epizoo.inference.posterior.chains import Link, Trace, Tuning
from epizoo.inference.posterior.filter import Filter, Filtered
from epizoo.inference.posterior.prior import Prior
from epizoo.threads import on_all_cores

_REPLICATES, _ADJUSTMENTS = 16, 5
# Work in events, as measured: to plan a filter, and to copy and weigh a particle. The most takes seconds.
_TO_PLAN, _TO_WEIGH, _MOST_EVENTS = 1.5e5, 150, 5e7
FIRST_PARTICLES, _FEWEST_PARTICLES, _MOST_PARTICLES = 100, 20, 50_000
# A random walk suits a normal posterior with steps of 2.56 / sqrt(d) (Sherlock and others 2015).
_STRIDE, _ACCEPTED = 2.56, 0.15
# The copy is Student's t. It serves for so large a share of the steps, and for less in many dimensions.
_FREEDOM, _COPIED, _MANY = 5.0, 0.75, 8
_GENERATIONS, _ELITE = 12, 0.25
# A seed must be exact as a float.
_SEEDS = 2**53


class ParticleKernel:
    """Its setting is the number of particles, and its memo the seed and the estimate of the accepted filter.

    A proposal at which the model fails is rejected and flagged. `failure` is the cause of some such.
    """

    most_draws = 25_000

    def __init__(self, filter_: Filter, prior: Prior, particles: int | None) -> None:
        self._filter, self._prior, self._given = filter_, prior, particles
        self.window, self.failure = 40 + 15 * len(prior.unknowns), ""

    def start(self, position: Floats, tuning: Tuning, random: np.random.Generator) -> Link:
        return self._link(position, int(tuning.setting), int(random.integers(_SEEDS)))

    def _link(self, position: Floats, particles: int, seed: int) -> Link:
        before, found = float(self._prior.log_densities(position[None])[0]), -math.inf
        try:
            if before > -math.inf:
                found = self._filter(self._prior.values(position), particles, seed).log_likelihood
        except EpizooError as error:
            self.failure = str(error)
            return Link(position, -math.inf, np.array([seed, found]), flagged=True)
        return Link(position, before + found, np.array([seed, found]))

    def step(self, link: Link, scale: float, tuning: Tuning, random: np.random.Generator) -> Link:
        size, root = len(link.position), np.linalg.cholesky(tuning.covariance)
        shift, is_copied = (
            root @ random.standard_normal(size),
            random.random() < _COPIED * min(1, _MANY / size),
        )

        def log_copy(position: Floats) -> float:
            distance = np.linalg.solve(root, position - tuning.centre)
            return -(_FREEDOM + size) / 2 * math.log1p(distance @ distance / _FREEDOM)

        if is_copied:
            position = tuning.centre + shift * math.sqrt(_FREEDOM / random.chisquare(_FREEDOM))
        else:
            position = link.position + shift * scale * _STRIDE / math.sqrt(size)
        proposal = self.start(position, tuning, random)
        gain = proposal.log_density - link.log_density if proposal.log_density > -math.inf else -math.inf
        chance = math.exp(min(gain + is_copied * (log_copy(link.position) - log_copy(position)), 0))
        kept = proposal if random.random() < chance else link
        return kept._replace(surplus=0.0 if is_copied else chance - _ACCEPTED, flagged=proposal.flagged)

    def retuned(self, tuning: Tuning, window: Trace, random: np.random.Generator) -> Tuning:
        """The particles must serve over the whole posterior, so they are tried at some of its draws."""
        positions = window.position.reshape(-1, len(tuning.centre))
        return tuning._replace(
            setting=self.particles_for(random.permutation(positions)[:4], int(tuning.setting), random)
        )

    def particles_for(
        self, positions: Floats, particles: int, random: np.random.Generator, rounds: int = _ADJUSTMENTS
    ) -> int:
        if self._given:
            return self._given
        for _ in range(rounds):
            try:
                found = [
                    replicates(
                        self._filter,
                        self._prior.values(each),
                        particles,
                        _REPLICATES // len(positions) * 2,
                        random,
                    )
                    for each in positions
                ]
            except EpizooError:
                break
            with np.errstate(invalid="ignore"):
                variances = [np.var([each.log_likelihood for each in own], ddof=1) for own in found]
            events = float(np.mean([each.events for own in found for each in own]))
            before, particles = (
                particles,
                _cheapest(particles, float(np.median(variances)), events + _TO_WEIGH),
            )
            if 0.6 < particles / before < 1.7:
                break
        return particles

    def searched(
        self, positions: Floats, particles: int, random: np.random.Generator, progress: Progress
    ) -> Floats:
        """The best of a population that climbs from these `positions`, by the cross-entropy method."""
        size, links, centre = 16 + 8 * positions.shape[1], list[Link](), None
        for generation in range(_GENERATIONS):
            progress("searching", generation / _GENERATIONS)
            seeds = random.integers(_SEEDS, size=len(positions)).tolist()
            new = on_all_cores(
                [
                    partial(self._link, each, particles, seed)
                    for each, seed in zip(positions, seeds, strict=True)
                ]
            )
            links = sorted([*links[:1], *new], key=lambda each: -each.log_density)
            elite = np.array(
                [each.position for each in links[: int(_ELITE * size)] if each.log_density > -math.inf]
            )
            # The better half of a sample from a posterior spans about this much.
            if (
                not len(elite)
                or links[0].log_density - links[len(links) // 2].log_density < 2 + elite.shape[1]
            ):
                break
            # Taken about the old centre, the covariance stretches the way that the population is going.
            shifts, centre = elite - (elite.mean(0) if centre is None else centre), elite.mean(0)
            positions = random.multivariate_normal(centre, covariance_of(shifts), size)
        return elite

    def first_positions(self, random: np.random.Generator) -> Floats:
        unknowns = self._prior.unknowns
        guess, shares = (
            self._prior.position([each.guess for each in unknowns]),
            latin_hypercube(random, 24 + 12 * len(unknowns), len(unknowns)),
        )
        return np.vstack(
            [guess, guess + random.normal(0, 0.3, (7, len(guess))), np.log(shares / (1 - shares))]
        )


def _cheapest(particles: int, variance: float, work: float) -> int:
    """The number within a factor of four at which an effective draw costs least.

    A deviation s of the log-likelihood multiplies the draws that are needed by about exp(1.2 s + 0.45 s^2),
    which follows the curve of Pitt and others (2012). So if planning is cheap, the best s is near 1.
    """
    most = np.clip(_MOST_EVENTS / work, FIRST_PARTICLES, _MOST_PARTICLES)
    counts = np.clip(particles * np.geomspace(4, 1 / 4, 25), _FEWEST_PARTICLES, most)
    deviations = np.sqrt(np.nan_to_num(variance, nan=np.inf, posinf=np.inf) * particles / counts)
    return int(counts[np.argmin(np.log(_TO_PLAN + counts * work) + 1.2 * deviations + 0.45 * deviations**2)])


def covariance_of(shifts: Floats) -> Floats:
    """Kept regular, since there are few."""
    covariance = shifts.T @ shifts / len(shifts)
    return np.asarray(covariance + np.diag(0.1 * np.diag(covariance) + 1e-10 + 0.1 * (len(shifts) < 3)))


def replicates(
    filter_: Filter, values: Floats, particles: int, count: int, random: np.random.Generator, paths: int = 0
) -> Sequence[Filtered]:
    seeds = random.integers(_SEEDS, size=count).tolist()
    return on_all_cores([partial(filter_, values, particles, seed, paths) for seed in seeds])
