"""Posteriors by NUTS, against conjugate ones, and what is made of them."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from support import model_of

import epizoo
from epizoo.inference.posterior.checkpoint import Checkpoint

ARRIVALS = """
    time: {unit: day, start: 0, stop: 8}
    parameters: {rate: 2, stopped: 0, idle: 1}
    compartments: {I: []}
    flows: {arrival: {to: I, amount: rate * (1 - stopped)}}
    initial: {I: 0}
    scenarios:
      halved: {parameters: {stopped: 0.5}}
      fixed: {parameters: {rate: 1}}
    fit:
      free:
        rate: {bounds: [0, 50], prior: "gamma_pdf(rate, 3, 2)"}
        idle: {bounds: [0.01, 100], prior: "lognormal_pdf(idle, 0, 0.5)"}
      derived: {wait: 1 / rate}
      observe: {cases: {model: new(arrival), noise: poisson}}
"""
CASES = pd.DataFrame({"time": [1, 2, 3, 4, 5], "cases": [3, 1, 4, 0, 5]})
RATE = stats.gamma(3 + 13, scale=1 / (2 + 5))


def assert_is(row, exact):
    """Within four standard errors of sampling, for the effective size that is stated."""
    assert row["ess"] > 900
    assert row["r_hat"] < 1.02
    assert row["mean"] == pytest.approx(exact.mean(), abs=4 * exact.std() / row["ess"] ** 0.5)
    for key, share in (("low", 0.025), ("estimate", 0.5), ("high", 0.975)):
        assert exact.cdf(row[key]) == pytest.approx(share, abs=4 * (share * (1 - share) / row["ess"]) ** 0.5)


@pytest.fixture(scope="module")
def fitted():
    return epizoo.fit(model_of(ARRIVALS), CASES, method="bayes", seed=1)


@pytest.fixture(scope="module")
def folder(fitted, tmp_path_factory):
    return fitted.save(tmp_path_factory.mktemp("fit") / "out")


def test_a_gamma_prior_and_poisson_counts_give_a_gamma_posterior(fitted):
    assert_is(fitted.parameters.loc["rate"], RATE)
    assert_is(fitted.derived.loc["wait"], stats.invgamma(16, scale=7))
    assert fitted.converged
    assert fitted.parameters.loc["rate", "verdict"] == "determined"


def test_what_the_data_do_not_touch_keeps_its_prior_and_is_undetermined(fitted):
    assert_is(fitted.parameters.loc["idle"], stats.lognorm(0.5))
    assert fitted.parameters.loc["idle", "verdict"] == "undetermined"


def test_the_forecast_is_negative_binomial(fitted):
    forecast, exact = fitted.to_dict()["forecast"], stats.nbinom(16, 7 / 8)
    assert forecast["time"] == [6, 7, 8]
    for key, share in (("low", 0.025), ("median", 0.5), ("high", 0.975)):
        assert forecast["cases"][key] == [exact.ppf(share)] * 3
    assert fitted.forecast.loc["cases", "high"].tolist() == forecast["cases"]["high"]


def test_the_files_hold_the_draws_as_arviz_expects_them(fitted, folder):
    saved = json.loads((folder / "fit.json").read_text())
    with xr.open_datatree(folder / "posterior.nc") as tree:
        assert tree["posterior"]["rate"].dims == ("chain", "draw")
        assert tree["posterior"]["rate"].median() == saved["parameters"]["rate"]["estimate"]
        assert tree["sample_stats"]["diverging"].sum() == saved["divergences"] == 0
        assert tree["observed_data"]["cases"].values.tolist() == CASES["cases"].tolist()
    page = (folder / "report.html").read_text()
    assert all(title in page for title in ("Forecast", "Priors and posteriors", "Pairs"))
    assert len(pd.read_csv(folder / "forecast.csv")) == 3


def test_a_fit_that_is_stopped_goes_on_to_the_same_draws(fitted, monkeypatch):
    save = Checkpoint.save

    def save_and_stop(checkpoint, chains):
        checkpoint._next_time = 0
        save(checkpoint, chains)
        if chains.drawing:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Checkpoint, "save", save_and_stop)
        epizoo.fit(model_of(ARRIVALS), CASES, method="bayes", seed=1)
    again = epizoo.fit(model_of(ARRIVALS), CASES, method="bayes", seed=1)
    assert (again.to_dict()["resumed"], fitted.to_dict()["resumed"]) == (True, False)
    assert again.posterior["posterior"].equals(fitted.posterior["posterior"])


def test_too_few_draws_are_not_trusted():
    with pytest.warns(epizoo.EpizooWarning, match="the draws cannot be trusted"):
        found = epizoo.fit(model_of(ARRIVALS), CASES, method="bayes", seed=1, draws=60)
    assert (found.converged, found.to_dict()["draws"]) == (False, 60)


def test_scenarios_are_compared_draw_by_draw(folder, tmp_path):
    with pytest.warns(epizoo.EpizooWarning, match="the scenario 'fixed' sets 'rate'"):
        found = epizoo.compare(model_of(ARRIVALS), posterior=folder, cases="arrival", out=tmp_path / "out")
    for name, rate in (("halved", lambda averted: averted / 4), ("fixed", lambda averted: averted / 8 + 1)):
        ends = found.summary.loc[name, ["averted_low", "averted", "averted_high"]].to_numpy()
        assert (abs(RATE.cdf(rate(ends)) - [0.025, 0.5, 0.975]) < [0.02, 0.06, 0.02]).all()


@pytest.mark.slow
def test_a_model_that_is_not_the_fitted_one_is_told_apart(folder):
    other = model_of(ARRIVALS.replace("stopped: 0,", "stopped: 0.1,").replace("rate * (1", "2 * rate * (1"))
    with pytest.warns(epizoo.EpizooWarning, match="in the parameter 'stopped', the flow 'arrival', so"):
        epizoo.compare(other, scenarios=["halved"], posterior=folder, cases="arrival", prevalence="I")


def test_runs_with_chance_share_out_the_draws(folder):
    options = {"scenarios": ["halved"], "cases": "arrival", "runs": 4000, "seed": 1}
    found = epizoo.compare(model_of(ARRIVALS), posterior=folder, **options)
    # A Poisson count with a gamma mean.
    arrivals = found.to_dict()["scenarios"]["base"]["flows"]["arrival"]
    assert arrivals["sd"][-1] == pytest.approx((8 * RATE.mean() + 64 * RATE.var()) ** 0.5, rel=0.08)
    row = found.summary.loc["halved"]
    assert row["averted"] == pytest.approx(4 * RATE.mean(), rel=0.06)
    assert [row["averted_low"], row["averted_high"]] == pytest.approx(4 * RATE.ppf([0.025, 0.975]), rel=0.2)


def test_a_posterior_that_is_missing_damaged_or_of_another_model_is_refused(folder, tmp_path):
    with pytest.raises(epizoo.InputError, match="there is no file"):
        epizoo.compare(model_of(ARRIVALS), posterior=tmp_path)
    (tmp_path / "posterior.nc").write_bytes((folder / "posterior.nc").read_bytes()[:3000])
    with pytest.raises(epizoo.InputError, match="is damaged"):
        epizoo.compare(model_of(ARRIVALS), posterior=tmp_path)
    with pytest.raises(epizoo.InputError, match="the fit drew 'rate', which prion does not have"):
        epizoo.compare("prion", posterior=folder)


@pytest.mark.slow
def test_beta_priors_on_each_entry_of_a_table_give_beta_posteriors(tmp_path):
    model = model_of("""
        time: {unit: day, start: 0, stop: 1}
        axes: {breed: {levels: [A/A, B]}}
        parameters: {share: {by: breed, values: {A/A: 0.5, B: 0.5}}}
        compartments: {S: [breed], I: [breed]}
        flows: {infection: {from: S, to: I, at: 0.5, fraction: share}}
        initial: {S: 100}
        fit:
          free: {"share[*]": {bounds: [0, 1], prior: "beta_pdf(share, 2, 3)"}}
          observe: {positive: {model: I / (S + I), noise: binomial, of: tested}}
    """)
    table = pd.DataFrame({"breed": ["A/A", "B"], "positive": [0, 17], "tested": [30, 20]})
    found = epizoo.fit(model, table, method="bayes", seed=2, out=tmp_path / "out")
    assert_is(found.parameters.loc["share[A/A]"], stats.beta(2, 33))
    assert_is(found.parameters.loc["share[B]"], stats.beta(19, 6))
    assert found.posterior["posterior"]["share[A_A]"].attrs["key"] == "share[A/A]"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the posterior of")
@pytest.mark.parametrize(("prior", "warns"), [("share", True), ("beta_pdf(share, 2, 1.1)", False)])
def test_a_bound_is_blamed_only_if_the_prior_does_not_end_there_itself(prior, warns):
    model = model_of(f"""
        time: {{unit: day, start: 0, stop: 1}}
        parameters: {{share: 0.5}}
        compartments: {{S: []}}
        initial: {{S: 1}}
        fit:
          free: {{share: {{bounds: [0, 1], prior: "{prior}"}}}}
          observe: {{positive: {{model: share * S, noise: binomial, of: tested}}}}
    """)
    table = pd.DataFrame({"time": [1], "positive": [20], "tested": [20]})
    found = epizoo.fit(model, table, method="bayes", seed=2)
    assert any("reaches its bound" in each for each in found.warnings) == warns


@pytest.mark.slow
@pytest.mark.parametrize("known", [True, False])
def test_a_normal_mean_has_a_normal_posterior_or_with_an_unknown_spread_students(known):
    values = np.array([-1.2, 0.3, 2.2, 0.9, 1.4, -0.1, 0.5, 1.9])
    model = model_of(f"""
        time: {{unit: day, start: 0, stop: 8}}
        parameters: {{level: 0}}
        compartments: {{S: []}}
        flows: {{death: {{from: S, rate: 0.1}}}}
        initial: {{S: 1}}
        fit:
          free: {{level: [-20, 20]}}
          observe: {{seen: {{model: level + 0 * S, noise: normal{", sd: 2" * known}}}}}
    """)
    found = epizoo.fit(model, pd.DataFrame({"time": range(1, 9), "seen": values}), method="bayes", seed=3)
    exact = stats.norm(values.mean(), 2 / 8**0.5) if known else stats.t(7, values.mean(), stats.sem(values))
    assert_is(found.parameters.loc["level"], exact)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the draws cannot be trusted", "ignore:.*more scattered than")
def test_two_peaks_are_both_found_and_the_draws_are_not_trusted():
    text = ARRIVALS.replace("rate * (1 - stopped)", "rate ^ 2").replace("derived: {wait: 1 / rate}", "")
    model = model_of(text.replace('{bounds: [0, 50], prior: "gamma_pdf(rate, 3, 2)"}', "[-20, 20]"))
    with pytest.warns(epizoo.EpizooWarning, match="the chains disagree about 'rate'"):
        found = epizoo.fit(model, CASES.assign(cases=100), method="bayes", seed=1, draws=400)
    assert not found.converged


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "mcmc"}, "must be likelihood, bayes or particle"),
        ({"particles": 100}, "particles.* needs"),
        ({"draws": 100}, "is for a posterior"),
        ({"method": "bayes", "draws": 2.5}, "must be a whole number"),
    ],
)
def test_options_that_do_not_go_together_are_refused(options, message):
    with pytest.raises(epizoo.InputError, match=message):
        epizoo.fit(model_of(ARRIVALS), CASES, **options)
