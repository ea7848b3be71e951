"""The particle filter against exact likelihoods, and particle MCMC against exact posteriors."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats
from support import model_of

import epizoo

SIR = """
    time: {unit: day, start: 0, stop: 8}
    parameters: {beta: 1.5, gamma: 0.5}
    compartments: {S: [], I: [], R: []}
    flows:
      infection: {from: S, to: I, rate: beta * I / 12, infects: true}
      recovery: {from: I, to: R, rate: gamma}
    initial: {S: 10, I: 2}
    fit:
      free: {beta: {bounds: [0.05, 6], prior: "lognormal_pdf(beta, 0, 0.7)"}}
      observe:
        ill: {model: 0.8 * I, noise: poisson}
        cases: {model: new(infection), noise: normal, sd: 0.7}
"""
SEEN = pd.DataFrame({"time": [1, 2, 3.5, 4, 6], "ill": [2, 5, None, 3, 1], "cases": [2, 3, 3, 0, None]})
STATES = [(s, i) for s, i in itertools.product(range(11), range(13)) if s + i <= 12]
S, I = np.array(STATES).T


def moves(beta, length, gamma=0.5):
    generator = np.zeros((len(STATES), len(STATES)))
    for row, (s, i) in enumerate(STATES):
        for rate, following in ((beta * s * i / 12, (s - 1, i + 1)), (gamma * i, (s, i - 1))):
            if rate:
                generator[row, STATES.index(following)] += rate
                generator[row, row] -= rate
    return linalg.expm(generator * length)


def forward(beta):
    """The chance of the data and of each state at their end."""
    chances = 1.0 * (S == 10) * (I == 2)
    for length, row in zip(np.diff(SEEN["time"], prepend=0), SEEN.itertuples(), strict=True):
        cases = 1 if np.isnan(row.cases) else stats.norm.pdf(row.cases, S[:, None] - S, 0.7)
        chances = chances @ (moves(beta, length) * cases)
        chances *= 1 if np.isnan(row.ill) else stats.poisson.pmf(row.ill, 0.8 * I)
    return chances


def assert_likelihood(text, table, exact, particles=4000):
    found = epizoo.fit(model_of(text), table, method="particle", evaluate=True, particles=particles, seed=1)
    error = found.to_dict()["standard_error"]
    assert 0 < error < 0.03
    assert found.log_likelihood == pytest.approx(exact, abs=4 * error)


def test_the_filter_gives_the_likelihood_of_the_forward_recursion():
    assert_likelihood(SIR, SEEN, np.log(forward(1.5).sum()))


@pytest.mark.filterwarnings("ignore:with 200 particles")
def test_a_row_that_no_particle_can_explain_is_named():
    slipped = SEEN.assign(cases=[2, 3, 30, 0, None])
    with pytest.warns(epizoo.EpizooWarning, match="no particle can explain 'cases' in row 3"):
        epizoo.fit(model_of(SIR), slipped, method="particle", evaluate=True, particles=200, seed=1)


@pytest.mark.slow
def test_particle_mcmc_gives_the_exact_posterior_and_forecast():
    found = epizoo.fit(model_of(SIR), SEEN, method="particle", seed=1)
    betas = np.linspace(0.05, 6, 200)
    joint = np.array([forward(each) * stats.lognorm.pdf(each, 0.7) for each in betas])
    joint /= joint.sum()
    row, running = found.parameters.loc["beta"], joint.sum(1).cumsum() - joint.sum(1) / 2
    assert found.converged and row["ess"] > 900
    for key, share in (("low", 0.025), ("estimate", 0.5), ("high", 0.975)):
        error = (share * (1 - share) / row["ess"]) ** 0.5
        assert np.interp(row[key], betas, running) == pytest.approx(share, abs=4 * error)
    later = sum(chances @ moves(beta, 2) for beta, chances in zip(betas, joint, strict=True))
    ill = stats.poisson.cdf(np.arange(20)[:, None], 0.8 * I) @ later
    # The exact share up to 3 is 97.7%, which 2,000 paths cannot tell from 97.5%.
    for value, share in zip(found.forecast.loc[("ill", 8)], (0.5, 0.025, 0.975), strict=True):
        error = 3 * (share * (1 - share) / 2000) ** 0.5
        assert np.searchsorted(ill, share - error) <= value <= np.searchsorted(ill, share + error)


def survivors(counts, chances, first):
    """The log-likelihood of Poisson counts of a cohort whose members outlive each interval by its chance."""
    alive = np.arange(first + 1)
    state = 1.0 * (alive == first)
    for count, chance in zip(counts, chances, strict=True):
        state = state @ stats.binom.pmf(alive, alive[:, None], chance) * stats.poisson.pmf(count, alive)
    return np.log(state.sum())


@pytest.mark.slow
def test_each_particle_keeps_its_animals_own_ages():
    text = """
        time: {unit: year, start: 0, stop: 4}
        axes: {age: {kind: age, max: 10}}
        compartments: {S: [age]}
        flows:
          birth: {to: S, at: 0, count: 20}
          death: {from: S, rate: 0.2 * age}
        fit: {observe: {alive: {model: S, noise: poisson}}}
    """
    counts, times = [19, 11, 9, 2], np.arange(5)
    exact = survivors(counts, np.exp(-np.diff(0.1 * times**2)), 20)
    assert_likelihood(text, pd.DataFrame({"time": times[1:], "alive": counts}), exact)
    # All are in one band at a time, so the other's rows add nothing.
    bands = pd.DataFrame(
        {"time": [1, 2, 3, 4] * 2, "age_from": [0] * 4 + [2.5] * 4, "age_to": [2.5] * 4 + [9] * 4}
    )
    assert_likelihood(text, bands.assign(alive=[19, 11, 0, 0, 0, 0, 9, 2]), exact)


@pytest.mark.slow
def test_each_particle_keeps_its_own_delayed_events():
    text = """
        time: {unit: day, start: 0, stop: 4}
        axes: {herd: {levels: [a, b]}}
        compartments: {S: [herd], W: [herd]}
        flows:
          alarm: {from: W, rate: 0.7}
          cull: {from: S, when: W < 1, after: 1.5, fraction: 1}
        initial: {S: 3, W: 1}
        fit: {observe: {left: {model: S + 1, noise: poisson}}}
    """
    table = pd.DataFrame({"time": [1, 2, 3, 4] * 2, "herd": [*"aaaabbbb"], "left": [4, 5, 1, 0, 3, 1, 2, 1]})
    # By the number of rows before the cull.
    chances = np.diff(stats.expon.cdf([0, 0, 1, 2, 3, 4, np.inf], 1.5, 1 / 0.7)[1:])
    means = np.where(np.arange(4) < np.arange(5)[:, None], 4, 1)
    exact = sum(
        np.log(chances @ stats.poisson.pmf(own, means).prod(1))
        for own in table["left"].to_numpy().reshape(2, 4)
    )
    assert_likelihood(text, table, exact)
