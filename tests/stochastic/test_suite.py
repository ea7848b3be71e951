"""The twelve cases of the Discrete Stochastic Model Test Suite (Evans, Gillespie and Wilkinson 2008).

Their moments are computed here, and held to the suite's own rule. A right simulator breaks that rule for
about one seed in ten, as its authors say, so the seeds are fixed.
"""

import numpy as np
import pytest
from scipy import linalg
from support import slow
from whole_animals import runs_of

TIMES, RUNS = np.arange(51.0), 10_000
SPAN = "time: {unit: day, start: 0, stop: 50}\n"
BIRTH_AND_DEATH = f"""{SPAN}parameters: {{birth: 0.1, death: 0.11, first: 100}}
compartments: {{X: [], Sink: []}}
flows: {{births: {{to: X, amount: birth * X}}, deaths: {{from: X, to: Sink, rate: death}}}}
initial: {{X: first}}
"""
IMMIGRATION = f"""{SPAN}parameters: {{arrivals: 1, together: 1, death: 0.1, reset: 99, left: 0}}
compartments: {{X: []}}
flows:
  arriving: {{to: X, amount: arrivals * together, batch: together}}
  deaths: {{from: X, rate: death}}
  clearing: {{from: X, at: reset, fraction: 1}}
  filling: {{to: X, at: reset, count: left}}
"""
DIMERS = f"""{SPAN}compartments: {{P2: []}}
let: {{P: 100 - 2 * P2}}
flows: {{joining: {{to: P2, amount: 0.001 * P * (P - 1) / 2}}, parting: {{from: P2, rate: 0.01}}}}
"""


def assert_passes(sample, mean, variance, *, is_near_normal=True):
    certain = variance == 0
    assert (sample[:, certain] == mean[certain]).all()
    sample, mean, variance = sample[:, ~certain], mean[~certain], variance[~certain]
    assert np.abs(np.sqrt(len(sample) / variance) * (sample.mean(0) - mean)).max() < 3
    if is_near_normal:
        assert np.abs(np.sqrt(len(sample) / 2) * (((sample - mean) ** 2).mean(0) / variance - 1)).max() < 5


def birth_and_death(birth=0.1, death=0.11, first=100):
    growth = np.exp((birth - death) * TIMES)
    return first * growth, first * (birth + death) / (birth - death) * growth * (growth - 1)


def immigration(arrivals=1, together=1, death=0.1, reset=99, left=0):
    """Those that are left of each batch are binomial, and the batches are Poisson."""
    alive, first = np.exp(-death * np.where(reset <= TIMES, TIMES - reset, TIMES)), left * (reset <= TIMES)
    mean = arrivals * together * (1 - alive) / death
    pairs = arrivals * together * (together - 1) * (1 - alive**2) / (2 * death)
    return mean + first * alive, mean + pairs + first * alive * (1 - alive)


@pytest.mark.parametrize(
    ("values", "runs"),
    [({}, RUNS), ({"birth": 1, "death": 1.1}, RUNS), ({"first": 10}, RUNS), slow({"first": 10_000}, 1000)],
    ids=["001-01", "001-03", "001-04", "001-05"],
)
def test_birth_and_death(values, runs):
    found = runs_of(BIRTH_AND_DEATH, runs, TIMES, set=values)
    assert_passes(found["X"], *birth_and_death(**values), is_near_normal="birth" not in values)


def test_the_dead_in_a_sink():
    """001-07. The equations of the moments of X and the sink are closed: X, S, X^2, X S and S^2."""
    b, d = 0.1, 0.11
    rates = np.array(
        [
            [b - d, 0, 0, 0, 0],
            [d, 0, 0, 0, 0],
            [b + d, 0, 2 * (b - d), 0, 0],
            [-d, 0, d, b - d, 0],
            [d, 0, 0, 2 * d, 0],
        ]
    )
    moments = np.array([linalg.expm(rates * time) @ [100, 0, 100**2, 0, 0] for time in TIMES]).T
    found = runs_of(BIRTH_AND_DEATH, RUNS, TIMES, seed=2)
    assert_passes(found["X"], *birth_and_death())
    assert_passes(found["Sink"], moments[1], moments[4] - moments[1] ** 2)


@pytest.mark.parametrize(
    ("values", "runs"),
    [
        ({}, RUNS),
        slow({"arrivals": 1000}, 1000),
        ({"reset": 25, "left": 50}, RUNS),
        ({"reset": 22.5, "left": 20}, RUNS),
        ({"together": 5, "death": 0.2}, RUNS),
        ({"together": 100, "death": 4}, RUNS),
    ],
    ids=["002-01", "002-04", "002-09", "002-10", "004-01", "004-03"],
)
def test_immigration_and_death(values, runs):
    assert_passes(runs_of(IMMIGRATION, runs, TIMES, seed=3, set=values)["X"], *immigration(**values))


def test_dimers():
    """003-01, by its master equation."""
    pairs = np.arange(51)
    single = 100 - 2 * pairs
    rates = np.diag((0.001 * single * (single - 1) / 2)[:-1], 1) + np.diag(0.01 * pairs[1:], -1)
    chances = np.array([linalg.expm((rates - np.diag(rates.sum(1))) * time)[0] for time in TIMES])
    mean = chances @ pairs
    assert_passes(runs_of(DIMERS, RUNS, TIMES)["P2"], mean, chances @ pairs**2 - mean**2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "values", "moments"),
    [
        (BIRTH_AND_DEATH, {"first": 10_000}, birth_and_death),
        (IMMIGRATION, {"arrivals": 1000}, immigration),
        (IMMIGRATION, {"together": 5, "death": 0.2, "reset": 22.5, "left": 20}, immigration),
    ],
    ids=["001-05", "002-04", "004-01 with a reset"],
)
def test_steps_are_within_two_percent(model, values, moments):
    """The suite's rule for an approximate method."""
    sample = runs_of(model, 40_000, TIMES[5::5], set=values, method="steps")["X"]
    mean, variance = (each[5::5] for each in moments(**values))
    assert sample.mean(0) == pytest.approx(mean, rel=0.02)
    assert sample.std(0) == pytest.approx(np.sqrt(variance), rel=0.02)
