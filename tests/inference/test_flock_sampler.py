"""The sampler of one flock's outbreak, against routes that share no code with it."""

import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from outbreaks import GENOTYPES, YEAR, Disease, Farm, Incubation, outbreak, window
from scipy import special, stats

from epizoo.files.records import COLUMNS, read_records
from epizoo.files.tables import TableOptions, read_table
from epizoo.inference.flock import histories, state
from epizoo.inference.flock.histories import OFF_SEASON, OUTSIDE, Histories
from epizoo.inference.flock.knowledge import Accuracy, Knowledge
from epizoo.inference.flock.priors import LogNormal, Priors
from epizoo.inference.flock.sampler import AHEAD, Sampler
from epizoo.inference.flock.window import Window, observe

TINY = """\
id,genotype,birth,entry,exit,reason,test,dam,live_test,live_test_date
A,VRQ/VRQ,2011-05-01,,2013-09-01,scrapie,,,,
B,ARQ/VRQ,2009-03-01,,,,,,neg,2013-02-10
C,VRQ/VRQ,2012-08-01,,2014-10-20,scrapie,,B,,
D,ARQ/VRQ,2011-02-01,2012-11-15,2014-03-01,culled,pos,,,
E,VRQ/VRQ,2013-06-01,,,,,D,,
F,ARQ/VRQ,2010-01-01,,2012-09-01,culled,neg,,,
G,ARQ/VRQ,2013-10-01,,,,,,pos,2014-07-01
H,ARQ/VRQ,2011-08-01,,2013-01-01,culled,,,,
"""
# For each of them, the chances of proposing that it was infected on arrival, later or never. Any would do.
PROPOSED = [
    (0.8, 0.2, 0), (0.1, 0.45, 0.45), (0.1, 0.9, 0), (0.6, 0.35, 0.05),
    (0.3, 0.35, 0.35), (0.03, 0.03, 0.94), (0.07, 0.6, 0.33), (0.15, 0.15, 0.7),
]  # fmt: skip
DISEASE = Disease(
    transmission=0.4,
    susceptibility=(0.5, 1),
    incubation=(2.2, 1.6),
    k=3,
    l=9,
    yearlings=(0.4, 0.6),
    older=(0.3, 0.3),
    bought=(0.5, 0.5),
    from_dam=0.6,
    from_unknown_dam=0.1,
)
KNOWLEDGE = Knowledge(Accuracy(0.8, 0.9), Accuracy(0.6, 0.85))
SPAN = 1096 / YEAR


def flock_of(records, start, stop):
    table = read_table(records, TableOptions(), COLUMNS)
    return observe(read_records(table, "scrapie"), Window.read(start, stop, 0), "scrapie")


def by_importance_sampling(records, count):
    """In continuous time: the weights of random histories, and each animal's time of infection in them.

    An animal that came infected has its time of arrival, and the age of its infection is integrated out.
    """
    random, law = np.random.default_rng(0), Incubation(DISEASE.k, DISEASE.l)
    birth, entry, left, tested = (
        ((pd.to_datetime(records[name]) - pd.Timestamp("2012-01-01")).dt.days / YEAR).to_numpy()
        for name in ("birth", "entry", "exit", "live_test_date")
    )
    came, left, case = np.fmax(np.fmax(birth, entry), 0), np.fmin(left, SPAN), records["reason"] == "scrapie"
    genotype = (records["genotype"] == "VRQ/VRQ").to_numpy(int)
    sigma, mean = np.array(DISEASE.susceptibility)[genotype], np.array(DISEASE.incubation)[genotype]
    chances = np.array(PROPOSED)
    kind = np.array([random.choice(3, count, p=each) for each in chances])
    times = np.choose(kind, [came[:, None], random.uniform(came, left, (count, len(came))).T, np.inf])
    weight = np.ones(count)
    for i, row in enumerate(records.itertuples()):
        age, stay, infected = came[i] - birth[i], left[i] - came[i], kind[i] < 2

        def fate(time, i=i):
            return law.density(time / mean[i]) / mean[i] if case[i] else law.survival(time / mean[i])

        share, fresh = DISEASE.bought if came[i] else DISEASE.yearlings if age <= 1 else DISEASE.older
        if not age:
            dam = records.index[records["id"] == row.dam]
            share = DISEASE.from_dam * (times[dam[0]] < birth[i]) if len(dam) else DISEASE.from_unknown_dam
            fresh = 1
        since = np.linspace(0, age, 500) if age > 1 else np.array([age])
        earlier = fate(since + stay).sum() / law.survival(since / mean[i]).sum()
        on_arrival = share * sigma[i] * (fresh * fate(stay) + (1 - fresh) * earlier)
        force = DISEASE.transmission * sigma[i]
        until, others = np.minimum(times[i], left[i]), np.arange(len(came)) != i
        overlap = np.minimum(until, left[others, None]) - np.maximum(came[i], times[others])
        escape = (1 - share * sigma[i]) * np.exp(
            -force * (np.maximum(overlap, 0).sum(0) + OUTSIDE * (until - came[i]))
        )
        infectious = ((times < times[i]) & (times[i] < left[:, None])).sum(0) + OUTSIDE
        later = escape * force * infectious * fate(left[i] - until) * stay
        weight *= np.choose(kind[i], [on_arrival, later, escape]) / chances[i, kind[i]]
        for result, is_so, test in (
            (row.test, infected, KNOWLEDGE.post_mortem),
            (row.live_test, times[i] <= tested[i], KNOWLEDGE.live),
        ):
            positive = np.where(is_so, test.sensitivity, 1 - test.specificity)
            weight *= {"pos": positive, "neg": 1 - positive}.get(result, 1)
    return weight / weight.sum(), times, came


def held_at(disease, flock):
    """A sample of the histories alone."""
    priors = Priors.of(flock, {})
    values = np.zeros(priors.layout.size)
    values[state.SHAPE] = np.log(disease.k)
    values[state.SCATTER] = -np.log(np.sqrt(disease.k) * np.log(disease.l / disease.k))
    shares, fresh = zip(disease.yearlings, disease.older, disease.bought, strict=True)
    values[state.SHARES : state.TYPICAL] = special.logit(
        [*shares, disease.from_unknown_dam, disease.from_dam, *fresh]
    )
    values[priors.layout.incubation] = np.log(disease.incubation)
    values[priors.layout.transmission] = np.log(disease.transmission * np.array(disease.susceptibility))
    sampler = Sampler(Histories(flock, KNOWLEDGE), priors)
    # Before the warm-up too, so that it learns which histories to propose.
    for step in (sampler.warm_up, lambda: None):
        for chain in sampler.chains:
            chain.update(values=values.copy(), steps=0 * chain.steps)
        step()
    return sampler.extend(10_000), priors.layout


def test_a_tiny_flock_has_the_posterior_of_the_model_in_continuous_time(monkeypatch):
    """Each route errs by about 0.003, so 0.015 is over three standard errors of the difference."""
    # Among so few, one animal's coming and going counts for much, and the slots round those times.
    monkeypatch.setattr(histories, "_LONGEST_SLOT", 1 / 24)
    records = pd.read_csv(io.StringIO(TINY))
    weight, times, came = by_importance_sampling(records, 500_000)
    assert 1 / (weight**2).sum() > 15_000
    sample, layout = held_at(DISEASE, flock_of(records, "2012-01-01", "2015-01-01"))
    alive, counts = records["exit"].isna().to_numpy(), sample.draws[..., layout.size :].mean((0, 1))
    assert sample.living[alive, :, 1].sum(1) == pytest.approx(np.isfinite(times[alive]) @ weight, abs=0.015)
    assert counts[state.FIRST_INFECTED] == pytest.approx((times[came == 0] == 0).sum(0) @ weight, abs=0.015)
    assert counts[state.MEAN_DEPTH] == pytest.approx(Incubation(DISEASE.k, DISEASE.l).depth, rel=1e-5)

    # The chance that the lamb E falls ill within a year.
    law, year = Incubation(DISEASE.k, DISEASE.l), AHEAD.tolist().index(1)
    since = (SPAN - np.minimum(times[4], SPAN)) / DISEASE.incubation[1]
    ill = np.isfinite(times[4]) * (1 - law.survival(since + 1 / DISEASE.incubation[1]) / law.survival(since))
    assert sample.onsets[4, year] == pytest.approx(ill @ weight, abs=0.015)


def test_the_weights_of_the_leaning_give_the_prior_that_is_moved():
    priors, random = Priors(LogNormal(0.05, 1.2), (None,) * 5), np.random.default_rng(0)
    draws = priors.draw(random, 100_000)

    def summary(values):
        logs = values[:, priors.layout.transmission]
        top = logs.max(1, keepdims=True)
        return np.hstack(
            [values[:, [state.TYPICAL, state.POOLING, state.SCATTER]], top / 2, 5 * np.exp(logs - top)]
        )

    fields = np.repeat(["typical", "spread", "scatter", "transmission", "exponent"], 2).tolist()
    for field, (_, factor, logs) in zip(fields, priors.moved(draws), strict=True):
        law = getattr(priors, field)
        law = (
            law._replace(rate=law.rate / factor)
            if field == "exponent"
            else law._replace(median=law.median * factor)
        )
        direct = summary(priors._replace(**{field: law}).draw(random, 100_000)).mean(0)
        assert special.softmax(logs) @ summary(draws) == pytest.approx(direct, abs=0.05)
        assert summary(draws).mean(0) != pytest.approx(direct, abs=0.2)


def drawn_disease(random, priors):
    values = priors.draw(random, 1)[0]
    layout, shares = priors.layout, special.expit(values[state.SHARES : state.TYPICAL])
    k, beta = np.exp(values[state.SHAPE]), np.exp(values[layout.transmission])
    disease = Disease(
        transmission=beta.max(),
        susceptibility=tuple(beta / beta.max()),
        incubation=tuple(np.exp(values[layout.incubation])),
        k=k,
        l=k * np.exp(np.exp(-values[state.SCATTER]) / np.sqrt(k)),
        yearlings=shares[[0, 5]],
        older=shares[[1, 6]],
        bought=shares[[2, 7]],
        from_unknown_dam=shares[3],
        from_dam=shares[4],
        off_season=OFF_SEASON / 9,
        outside=OUTSIDE,
    )
    return disease, values


@pytest.mark.slow
@pytest.mark.timeout(1800)
@pytest.mark.parametrize("season", [(0.2, 0.3), (0, 1)])
def test_the_truth_has_a_uniform_rank_among_the_draws(season):
    """Simulation-based calibration (Talts and others 2018). A correct sampler fails once in 100 trials."""
    farm = Farm(
        5, 20, 5, season, untyped=0.15, post_mortem=(0.3, 0.8, 0.9), live=(0.3, 0.6, 0.85), known_dams=0.7
    )
    priors = Priors(LogNormal(0.03 / (season[1] - season[0]), 0.6), (None,) * len(GENOTYPES))
    random, ranks = np.random.default_rng(1), []
    for seed in range(150):
        disease, values = drawn_disease(random, priors)
        records, truth = outbreak(seed, farm, disease)
        flock = replace(flock_of(records, **window(farm)), season=(season[0], season[1] - season[0]))
        sampler = Sampler(Histories(flock, KNOWLEDGE), priors)
        sampler.warm_up()
        sample, known = sampler.extend(50), priors.layout.frequency.start
        draws = sample.draws.reshape(-1, sample.draws.shape[-1])
        draws = draws[
            :, np.r_[:known, priors.layout.size + np.array([state.FIRST_INFECTED, state.INCUBATING])]
        ]
        true = np.append(values[:known], truth[["first", "incubating"]].sum())
        ties = random.uniform(size=len(true)) * ((draws == true).sum(0) + 1)
        ranks.append(((draws < true).sum(0) + ties) / (len(draws) + 1))
    scores, chance = stats.norm.ppf(ranks), 0.01 / (2 * 2 * len(true))
    assert np.abs(scores.mean(0)).max() * np.sqrt(len(scores)) < stats.norm.isf(chance / 2)
    low, high = stats.chi2.interval(1 - chance, len(scores))
    assert low < (scores**2).sum(0).min() <= (scores**2).sum(0).max() < high
