"""Known spreads, running totals, derived values and whole tables, by maximum likelihood."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from support import model_of

import epizoo

ARRIVALS = """
    time: {unit: day, start: 0, stop: 4}
    axes: {herd: {levels: [a, b]}}
    parameters: {rate: {by: herd, values: {a: 2, b: 2}}}
    compartments: {I: [herd]}
    flows: {arrival: {to: I, amount: rate}}
    initial: {I: 0}
    fit:
      free: {"rate[*]": [0.1, 100]}
      observe: {cases: {model: new(arrival), noise: poisson}}
"""
NEW = pd.DataFrame({"time": [1, 2, 3, 4] * 2, "herd": [*"aaaabbbb"], "cases": [3, 6, 4, 7, 12, 9, 15, 14]})
TOTALS = NEW.assign(cases=NEW.groupby("herd")["cases"].cumsum())
LIMITS = ["estimate", "low", "high"]


def limits(log_likelihood, best):
    def excess(value):
        return log_likelihood(best) - log_likelihood(value) - 1.920729

    return [best, *(optimize.brentq(excess, best, best * end) for end in (0.1, 10))]


def test_running_totals_are_fitted_by_their_differences_and_each_entry_by_itself():
    found = epizoo.fit(model_of(ARRIVALS.replace("poisson", "poisson, cumulative: true")), TOTALS)
    for key, total in (("rate[a]", 20), ("rate[b]", 50)):
        exact = limits(lambda rate, total=total: stats.poisson.logpmf(total, 4 * rate), total / 4)
        assert found.parameters.loc[key, LIMITS].tolist() == pytest.approx(exact, rel=1e-3)


def test_a_running_total_that_is_fitted_as_it_stands_has_a_warning():
    with pytest.warns(epizoo.EpizooWarning, match="cumulative: true"):
        epizoo.fit(model_of(ARRIVALS.replace("new(arrival)", "arrival")), TOTALS)


def test_a_running_total_that_falls_is_refused_by_row():
    model = model_of(ARRIVALS.replace("poisson", "poisson, cumulative: true"))
    with pytest.raises(epizoo.InputError, match="row 3"):
        epizoo.fit(model, TOTALS.assign(cases=[3, 9, 8, 20, 12, 21, 36, 50]))


def test_a_derived_ratio_has_the_profile_interval_of_a_binomial():
    found = epizoo.fit(
        model_of(ARRIVALS + "      derived: {ratio: 'at(rate, herd, b) / at(rate, herd, a)'}"), NEW
    )
    exact = limits(lambda ratio: stats.binom.logpmf(50, 70, ratio / (1 + ratio)), 2.5)
    assert found.derived.loc["ratio", LIMITS].tolist() == pytest.approx(exact, rel=1e-3)


def test_a_column_of_known_spreads_weights_the_rows():
    table = NEW.assign(error=[1, 2, 0.5, 1] * 2)
    found = epizoo.fit(model_of(ARRIVALS.replace("poisson", "normal, sd: error")), table)
    weights = table["error"][:4] ** -2
    mean, reach = np.average(table["cases"][:4], weights=weights), 1.959964 / weights.sum() ** 0.5
    assert found.parameters.loc["rate[a]", LIMITS].tolist() == pytest.approx(
        [mean, mean - reach, mean + reach], rel=1e-3
    )
    assert found.to_dict()["spreads"] == {}


def test_evaluating_searches_for_nothing():
    found = epizoo.fit(model_of(ARRIVALS), NEW, evaluate=True, set={"rate": 7})
    assert found.log_likelihood == pytest.approx(stats.poisson.logpmf(NEW["cases"], 7).sum())
    assert found.to_dict()["parameters"] == {}
    assert "at the model's own values" in found.to_text()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*at its upper bound")
def test_a_limit_is_not_set_by_the_bound_of_another_parameter():
    """An outbreak that is much slower than its generations shows only r and N r / gamma."""
    model = model_of("""
        time: {unit: year, start: 0, stop: 1}
        parameters: {r: 10, gamma: 280, N: 140000, i0: 0.00002}
        compartments: {S: [], I: []}
        flows:
          infection: {from: S, to: I, rate: (r + gamma) * I / N, infects: true}
          removal: {from: I, rate: gamma}
        initial: {S: N * (1 - i0), I: N * i0}
        fit:
          free: {r: [1, 30], gamma: [5, 300], N: [1e4, 1e6], i0: [1e-7, 0.01]}
          observe: {confirmed: {model: new(removal), noise: negative_binomial}}
    """)
    # Kermack and McKendrick's curve, which is the limit of an endless gamma.
    weeks = np.arange(53) / 52
    means = np.diff(5000 * np.tanh(5 * (weeks - 0.45)))
    counts = np.random.default_rng(1).negative_binomial(30, 30 / (30 + means))
    row = epizoo.fit(model, pd.DataFrame({"time": weeks[1:], "confirmed": counts})).parameters.loc["N"]
    assert (row["verdict"], np.isnan(row["high"])) == ("undetermined", True)
    assert "gamma" in row["confounded_with"]
