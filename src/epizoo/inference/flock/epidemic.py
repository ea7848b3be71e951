"""Level 3: the posterior of transmission, susceptibility and incubation, and of who is infected."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import expit, softmax

from epizoo.aliases import Floats
from epizoo.inference.flock import state
from epizoo.inference.flock.histories import Histories
from epizoo.inference.flock.knowledge import Knowledge
from epizoo.inference.flock.priors import Priors
from epizoo.inference.flock.sampler import CHAINS, Sample, Sampler
from epizoo.inference.flock.state import Layout
from epizoo.inference.flock.window import Flock
from epizoo.inference.posterior.diagnostics import diagnose, estimate_from
from epizoo.inference.profile import Estimate

# The draws that are made by default; and the most times that as many are made, if the chains have not mixed.
_DRAWS, _MOST_ROUNDS = 2000, 3
# With this effective size, the end of an interval errs by about 7% of the interval's width.
_LEAST_SIZE, _WORST_R_HAT = 100, 1.05
# For the verdicts, which then know a prior's share of an interval to 1%.
_PRIOR_DRAWS = 4000
# A convention: with fewer cases of its own, a genotype's estimates are mostly borrowed from the others.
_OWN_CASES = 5
# The trade-off and the leaning on the priors are shown for this many genotypes, those with most infections.
_SHOWN = 3


@dataclass(frozen=True)
class Hidden:
    """The number infected at `times`, in years, with its 95% band."""

    times: Floats
    infected: Floats
    low: Floats
    high: Floats


class Mixing(NamedTuple):
    """The worst R-hat and the least effective size among the estimates."""

    draws: int
    r_hat: float
    size: float

    @property
    def converged(self) -> bool:
        return self.r_hat <= _WORST_R_HAT and self.size >= _LEAST_SIZE


class Leaning(NamedTuple):
    """Posterior means, were the middle of one `prior` that `factor` of what it is."""

    prior: str
    factor: float
    means: dict[str, float]


@dataclass(frozen=True)
class Epidemic:
    """Times are in years. The first of `leaning` is for the priors as they are.

    `trade_off` has draws of mean incubation and of susceptibility, by chain. `living`, `onsets` and `cases`
    are those of a `Sample`. `error` is the relative error that the slots cause.
    """

    transmission: Estimate
    susceptibility: dict[str, Estimate]
    mean_incubation: dict[str, Estimate]
    spread: Estimate
    load: dict[str, Estimate]
    from_dam: Estimate | None
    bought_infected: Estimate | None
    first_infected: Estimate
    incubating: Estimate
    hidden: Hidden
    living: Floats
    onsets: Floats
    cases: Floats
    priors: Priors
    trade_off: dict[str, tuple[Floats, Floats]]
    leaning: list[Leaning]
    mixing: Mixing
    error: float

    @property
    def probability(self) -> Floats:
        """By animal, that it is there and infected."""
        return self.living[..., 1].sum(1)

    @property
    def likeliest_first(self) -> np.ndarray:
        """The numbers of the living animals."""
        order = np.argsort(-self.probability, kind="stable")
        return order[self.living[order].sum((1, 2)) > 0]


class _Values:
    """The parameters in their own units. The last axis of `values` is that of the `layout`."""

    def __init__(self, values: Floats, layout: Layout) -> None:
        logs = values[..., layout.transmission]
        self.transmission = np.exp(logs.max(-1))
        self.susceptibility = np.exp(logs - logs.max(-1, keepdims=True))
        self.incubation = np.exp(values[..., layout.incubation])
        self.spread, self.k = np.exp(values[..., state.POOLING]), np.exp(values[..., state.SHAPE])
        self.l = self.k * np.exp(np.exp(-values[..., state.SCATTER]) / np.sqrt(self.k))
        self.from_dam = expit(values[..., state.SHARES + state.DAM_INFECTED])
        self.bought = expit(values[..., state.SHARES + state.BOUGHT])


def estimate_epidemic(
    flock: Flock, knowledge: Knowledge, draws: int | None, progress: Callable[[str, float], None]
) -> Epidemic:
    histories, priors = Histories(flock, knowledge), Priors.of(flock, knowledge.incubation_of(flock.known))
    sampler = Sampler(histories, priors)
    sampler.warm_up(partial(progress, "warming up"))
    for done in range(1 if draws else _MOST_ROUNDS):
        stage = "drawing more" if done else "drawing"
        sample = sampler.extend(math.ceil((draws or _DRAWS) / CHAINS), partial(progress, stage))
        if (mixing := _mixing(sample, priors.layout)).converged:
            break
    return _summarised(histories, priors, sample, mixing)


def _mixing(sample: Sample, layout: Layout) -> Mixing:
    counts = layout.size + np.array([state.FIRST_INFECTED, state.INCUBATING])
    watched = sample.draws[
        ..., np.r_[state.SHAPE, state.SCATTER, layout.incubation, layout.transmission, counts]
    ]
    # Tests, or a flock with no case, may leave a count all but fixed. Its R-hat then says nothing.
    found = diagnose(watched[..., np.ptp(np.quantile(watched, [0.25, 0.75], (0, 1)), axis=0) > 0])
    return Mixing(math.prod(watched.shape[:2]), float(found.r_hat.max()), float(found.size.min()))


def _summarised(histories: Histories, priors: Priors, sample: Sample, mixing: Mixing) -> Epidemic:
    flock, layout, edges = histories.flock, priors.layout, histories.edges
    drawn = _Values(sample.draws, layout)
    before = _Values(priors.draw(np.random.default_rng(0), _PRIOR_DRAWS), layout)
    counts = sample.draws[..., layout.size :].reshape(mixing.draws, -1)
    incubating = _count(counts[:, state.INCUBATING], float(sample.living[..., 1].sum()))
    band = np.quantile(counts[:, state.COUNTS :], [0.025, 0.975], 0)
    positive = flock.case | (flock.test == 1) | (flock.live_test == 1).any(1)
    shown = np.argsort(-flock.by_genotype(positive)[: layout.genotypes], kind="stable")[:_SHOWN].tolist()
    watched = {"incubating now": counts[:, state.INCUBATING], "transmission K": drawn.transmission}
    watched |= {f"susceptibility {flock.known[g]}": drawn.susceptibility[..., g] for g in shown}
    return Epidemic(
        transmission=estimate_from(drawn.transmission, before.transmission),
        susceptibility=_susceptibilities(flock, drawn, before, flock.by_genotype(positive)),
        mean_incubation=_incubations(flock, priors, drawn, before),
        spread=estimate_from(drawn.spread, before.spread),
        load={"k": estimate_from(drawn.k, before.k), "l": estimate_from(drawn.l, before.l)},
        from_dam=estimate_from(drawn.from_dam, before.from_dam) if flock.records.has_dams else None,
        bought_infected=(estimate_from(drawn.bought, before.bought) if flock.bought.any() else None),
        first_infected=_count(counts[:, state.FIRST_INFECTED], counts[:, state.FIRST_INFECTED].mean()),
        incubating=incubating,
        hidden=Hidden(
            np.append(flock.start + (edges[1:] + edges[:-1]) / 2, flock.stop),
            np.append(counts[:, state.COUNTS :].mean(0), incubating.estimate),
            np.append(band[0], incubating.low or 0),
            np.append(band[1], incubating.high or 0),
        ),
        living=sample.living,
        onsets=sample.onsets,
        cases=sample.cases,
        priors=priors,
        trade_off={flock.known[g]: (drawn.incubation[..., g], drawn.susceptibility[..., g]) for g in shown},
        leaning=_leaning(priors, sample.draws.reshape(mixing.draws, -1), watched),
        mixing=mixing,
        error=float(counts[:, state.SLOT_ERROR].mean()),
    )


def _count(draws: Floats, mean: float) -> Estimate:
    """A number of animals is given by its mean, which is the sum of their probabilities."""
    low, high = np.quantile(draws, [0.025, 0.975], method="inverted_cdf").tolist()
    return Estimate.between(float(mean), min(low, math.floor(mean)), max(high, math.ceil(mean)))


def _susceptibilities(flock: Flock, drawn: _Values, before: _Values, positive: Floats) -> dict[str, Estimate]:
    """Each draw is relative to its own highest, so the intervals allow for doubt about which that is."""
    found = {}
    for g, name in enumerate(flock.known):
        each = estimate_from(drawn.susceptibility[..., g], before.susceptibility[:, g])
        if positive[g] < _OWN_CASES and each.verdict == "determined":
            each = replace(each, verdict="weak")
        # With no case or positive test the records allow 0 itself, which no quantile would reach.
        found[name] = each if positive[g] else replace(each, low=0.0)
    top = max(found, key=lambda name: found[name].estimate)
    if found[top].verdict != "undetermined" and positive[flock.known.index(top)] >= _OWN_CASES:
        found[top] = replace(found[top], estimate=1.0, high=1.0)
    return found


def _incubations(flock: Flock, priors: Priors, drawn: _Values, before: _Values) -> dict[str, Estimate]:
    """Pooling narrows the interval of a genotype with few cases, though its own records say little."""
    found, cases = {}, flock.by_genotype(flock.case)
    for g, name in enumerate(flock.known):
        each = estimate_from(drawn.incubation[..., g], before.incubation[:, g])
        if cases[g] < _OWN_CASES and each.verdict != "undetermined" and not priors.incubation[g]:
            each = replace(each, verdict="weak" if cases[g] else "undetermined")
        found[name] = each
    return found


def _leaning(priors: Priors, draws: Floats, watched: dict[str, Floats]) -> list[Leaning]:
    """By importance sampling: the same draws, weighted by the ratio of the priors."""
    return [
        Leaning(prior, factor, {name: float(softmax(logs) @ each.ravel()) for name, each in watched.items()})
        for prior, factor, logs in [("none", 1.0, np.zeros(len(draws))), *priors.moved(draws)]
    ]
