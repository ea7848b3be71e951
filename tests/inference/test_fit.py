"""Fits to simulated data, against separate fits with SciPy and against closed forms."""

from unittest.mock import Mock

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats
from support import model_of

import epizoo
from epizoo.engine.steppers.adaptive import equations

SIR = """
    time: {unit: day, start: 0, stop: 14}
    parameters: {beta: 1, gamma: 1, a: 1}
    compartments: {S: [], I: [], R: []}
    flows:
      infection: {from: S, to: I, rate: a * beta * I / 763, infects: true}
      recovery: {from: I, to: R, rate: gamma}
    initial: {S: 762, I: 1}
    fit:
      free: {beta: [0.1, 10], gamma: [0.05, 5]}
      observe: {in_bed: {model: I, noise: poisson}}
"""
DAYS = np.arange(1, 15)


def in_bed(beta, gamma):
    def rates(_, y):
        return [-beta * y[0] * y[1] / 763, beta * y[0] * y[1] / 763 - gamma * y[1]]

    return integrate.solve_ivp(rates, (0, 14), [762, 1], t_eval=DAYS, rtol=1e-9, atol=1e-9).y[1]


def outbreak(seed):
    return pd.DataFrame({"time": DAYS, "in_bed": np.random.default_rng(seed).poisson(in_bed(1.7, 0.45))})


def profile_interval(loss, best, index):
    """Of a function of one or two parameters."""

    def excess(value):
        if len(best) == 1:
            return loss([value]) - loss(best) - 1.920729
        other = best[1 - index]
        inner = optimize.minimize_scalar(
            lambda v: loss([value, v] if index == 0 else [v, value]), (other * 0.95, other)
        )
        return inner.fun - loss(best) - 1.920729

    return [optimize.brentq(excess, best[index], best[index] * end, xtol=1e-7) for end in (0.8, 1.25)]


def assert_agrees(found, loss, start):
    best = optimize.minimize(loss, start, method="Nelder-Mead", options={"xatol": 1e-7}).x
    for index, row in enumerate(found.parameters.itertuples()):
        assert [row.estimate, row.low, row.high] == pytest.approx(
            [best[index], *profile_interval(loss, best, index)], rel=1e-3
        )
        assert row.verdict == "determined"
    assert found.log_likelihood == pytest.approx(-loss(best), abs=0.01)
    assert found.aic == pytest.approx(2 * len(best) + 2 * loss(best), abs=0.02)
    assert (found.converged, found.warnings) == (True, ())


def test_an_sir_series_agrees_with_scipy_and_is_compiled_once(monkeypatch, tmp_path):
    monkeypatch.setenv("EPIZOO_CACHE_DIR", "")
    spy = Mock(wraps=equations.rates_of_change)
    monkeypatch.setattr(equations, "rates_of_change", spy)
    data = outbreak(0)
    found = epizoo.fit(model_of(SIR.replace("in_bed: {model: I,", "in_bed: {model: 1 * I,")), data)
    assert spy.call_count == 1
    assert_agrees(found, lambda p: -stats.poisson.logpmf(data["in_bed"], in_bed(*p)).sum(), [1.7, 0.45])
    assert (
        epizoo.load(found.save(tmp_path) / "model.yaml").parameters["beta"]
        == found.parameters["estimate"]["beta"]
    )


def test_prevalence_by_age_agrees_with_scipy():
    ages = np.arange(1, 20)
    positive = np.random.default_rng(1).binomial(40, 1 - np.exp(-0.12 * ages))
    model = model_of("""
        time: {unit: year, start: 0, stop: 20, step: 1/8}
        axes: {age: {kind: age, max: 20}}
        parameters: {force: 0.5}
        compartments: {S: [age], R: [age]}
        flows:
          births: {to: S, amount: 1}
          infection: {from: S, to: R, rate: force}
          old_age: {from: [S, R], at_end_of: age}
        fit:
          free: {force: [0.001, 2]}
          observe: {positive: {model: R / (S + R), noise: binomial, of: tested}}
    """)
    found = epizoo.fit(model, pd.DataFrame({"Age": ages, "positive": positive, "tested": 40}))
    assert_agrees(found, lambda p: -stats.binom.logpmf(positive, 40, 1 - np.exp(-p[0] * ages)).sum(), [0.1])


def test_the_log_likelihood_as_a_function_for_jax():
    data = outbreak(0)
    function = epizoo.fit(model_of(SIR), data).function()

    def exact(beta):
        return stats.poisson.logpmf(data["in_bed"], in_bed(beta, 0.5)).sum()

    with jax.enable_x64(True):
        value, slope = jax.value_and_grad(lambda beta: function({"beta": beta, "gamma": 0.5}))(1.5)
    assert [value, slope] == pytest.approx([exact(1.5), (exact(1.5001) - exact(1.4999)) / 2e-4], rel=5e-3)


@pytest.mark.slow
def test_the_intervals_cover_the_truth():
    model, truth = model_of(SIR), pd.Series({"beta": 1.7, "gamma": 0.45})
    fits = [epizoo.fit(model, outbreak(seed)).parameters for seed in range(100)]
    covered = sum((each["low"] < truth) & (truth < each["high"]) for each in fits)
    assert covered.between(88, 99).all()


def test_a_product_is_undetermined_and_the_rest_keep_their_intervals():
    alone = epizoo.fit(model_of(SIR), outbreak(0)).to_dict()["parameters"]
    found = epizoo.fit(model_of(SIR.replace("free: {", "free: {a: [0.5, 3], ")), outbreak(0)).to_dict()[
        "parameters"
    ]
    for name, other in (("a", "beta"), ("beta", "a")):
        assert [found[name][key] for key in ("verdict", "confounded_with", "low", "high")] == [
            "undetermined",
            [other],
            None,
            None,
        ]
    assert [found["gamma"][end] for end in ("low", "high")] == pytest.approx(
        [alone["gamma"][end] for end in ("low", "high")], rel=1e-3
    )


@pytest.mark.parametrize(
    ("change", "factor", "message"),
    [
        (("[0.1, 10]", "[0.1, 1.5]"), 1, "'beta' is at its upper bound"),
        (("stop: 14", "stop: 14, step: 1"), 1, "too coarse for the fitted values"),
        (("", ""), 1 + 0.6 * (-1) ** DAYS, "far more scattered than poisson"),
    ],
)
def test_what_is_wrong_with_a_fit_is_said(change, factor, message):
    with pytest.warns(epizoo.EpizooWarning) as caught:
        epizoo.fit(
            model_of(SIR.replace(*change)),
            outbreak(0).assign(in_bed=lambda t: (t["in_bed"] * factor).round()),
        )
    assert any(message in str(warning.message) for warning in caught)


def test_each_noise_with_a_spread_and_a_rate_that_may_be_zero():
    random = np.random.default_rng(3)
    data = pd.DataFrame({
        "time": np.arange(1, 41),
        "n": random.normal(5, 2, 40),
        "l": random.lognormal(1, 0.3, 40),
        "b": random.negative_binomial(3, 0.2, 40),
        "p": 0,
    })  # fmt: skip
    model = model_of("""
        time: {unit: day, start: 0, stop: 40, step: 1}
        parameters: {mean: 1, median: 1, rate: 1, rare: 1}
        compartments: {S: []}
        flows: {arrivals: {to: S, amount: rate}}
        fit:
          free: {mean: [-20, 20], median: [0.1, 10], rate: [0.1, 100], rare: [0, 5]}
          observe:
            n: {model: mean, noise: normal}
            l: {model: median, noise: lognormal}
            b: {model: new(arrivals), noise: negative_binomial}
            p: {model: rare, noise: poisson}
    """)
    with pytest.warns(epizoo.EpizooWarning, match="'rare' is at its lower bound"):
        found = epizoo.fit(model, data).to_dict()
    mean, median, rate = data["n"].mean(), np.exp(np.log(data["l"]).mean()), data["b"].mean()
    size = optimize.minimize_scalar(
        lambda k: -stats.nbinom.logpmf(data["b"], k, k / (k + rate)).sum(), bounds=(0.5, 50)
    )
    sd, sd_log = data["n"].std(ddof=0), np.log(data["l"]).std(ddof=0)
    assert [each["estimate"] for each in found["parameters"].values()] == pytest.approx(
        [mean, median, rate, 0], rel=1e-5
    )
    assert found["spreads"] == pytest.approx({"sd[n]": sd, "sd_log[l]": sd_log, "size[b]": size.x}, rel=1e-3)
    whole = (
        stats.norm.logpdf(data["n"], mean, sd).sum()
        + stats.lognorm.logpdf(data["l"], sd_log, scale=median).sum()
    )
    assert found["log_likelihood"] == pytest.approx(whole - size.fun, abs=1e-5)
    assert found["parameters"]["rare"] | {"high": 0} == {
        "estimate": 0,
        "low": 0,
        "high": 0,
        "verdict": "weak",
        "confounded_with": [],
    }
    assert found["parameters"]["rare"]["high"] == pytest.approx(1.920729 / 40, rel=1e-3)


@pytest.mark.filterwarnings(
    "ignore:.*no whole number", "ignore:.*run on past its stop", "ignore:.*fitted as a count since"
)
def test_a_level_of_a_table_an_initial_count_and_the_time_of_an_event(tmp_path):
    def left(time, herd):
        return 500 * np.exp(-{"North": 0.2, "south": 0.5}[herd] * time) * (0.5 if time >= 2.3 else 1)

    rows = [
        (t, herd, left(t, herd), 40 * max(t - 2.3, 0))
        for t in (0.5, 1.7, 3.1, 4)
        for herd in ("North", "south")
    ]
    pd.DataFrame(rows, columns=["Year no", "Herd", "alive", "later"]).to_csv(
        tmp_path / "d.csv", sep=";", decimal=",", index=False
    )
    model = model_of("""
        time: {unit: year, start: 0, stop: 3, step: 1/4}
        axes: {herd: {levels: [north, south]}}
        parameters: {size: 100, cull: 2, mu: {by: herd, values: {north: 0.2, south: 1}}}
        compartments: {S: [herd], gate: [], G: []}
        flows:
          deaths: {from: S, rate: mu}
          sale: {from: S, at: cull, fraction: 0.5}
          opening: {to: gate, at: cull, count: 1}
          passage: {to: G, amount: 40 * gate}
        initial: {S: size}
        fit:
          free: {size: [10, 1000], cull: [1.8, 3], "mu[south]": [0.01, 2]}
          observe: {alive: {model: S, noise: poisson}, later: {model: G, noise: poisson}}
    """)
    found = epizoo.fit(model, tmp_path / "d.csv", columns={"time": "year no"})
    assert found.parameters["estimate"].tolist() == pytest.approx([500, 2.3, 0.5], rel=1e-5)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*no whole number")
def test_cases_of_prion_by_year_and_age_band_give_back_the_true_values():
    """The data are a run's own breakdown: another route than the fit's, on a grid twice as fine."""
    by_age = epizoo.load("prion").run(stop=8, every=1, error=False, step=1 / 24).dataset["cases_by_age"]
    cases = np.diff(by_age.values.reshape(9, 5, -1).sum(2), axis=0)
    rows = [(year, 2 * band, 2 * band + 2, cases[year, band]) for year, band in np.ndindex(cases.shape)]
    model = model_of("""
        extends: prion
        parameters: {beta: 0.001, c: 1.5}
        fit:
          free: {beta: [0.0005, 0.02], c: [0.7, 3]}
          observe: {deaths: {model: new(cases), noise: poisson}}
    """)
    found = epizoo.fit(
        model, pd.DataFrame(rows, columns=["year", "age_from", "age_to", "deaths"]), step=1 / 12
    )
    assert found.parameters["estimate"].tolist() == pytest.approx([0.003, 1], rel=0.02)
    assert found.parameters["verdict"].tolist() == ["determined"] * 2
