"""`simulate`, and `compare` and `sweep` with runs: what is said of the runs, against closed forms."""

import json
import subprocess
import sys
import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from support import model_of, source_of

import epizoo
from epizoo import stochastic
from epizoo.studies import journal, simulation, statistics

# Each of `first` animals recovers by itself, so with no transmission all is binomial.
TEXT = """
    title: "<script>alert(1)</script>"
    time: {unit: day, start: 2024-03-01, stop: 2024-03-03}
    parameters: {beta: 0, gamma: 0.5, first: 3, herd: 40, culled: 0}
    compartments: {S: [], I: [], R: []}
    flows:
      infection: {from: S, to: I, rate: beta * I, infects: true}
      recovery: {from: I, to: R, rate: gamma}
      cull: {from: S, at: 1, count: culled}
    initial: {S: herd, I: first}
    outputs: {run: 1 / (I + 1 - culled / 7)}
    scenarios:
      slow: {parameters: {gamma: 0.25}}
      same: {parameters: {gamma: 0.5}}
      short: {time: {stop: 1.5}}
"""
MODEL = model_of(TEXT)
RUNS = 4000


def recovered(time, gamma=0.5):
    return -np.expm1(-gamma * np.asarray(time))


@pytest.fixture(scope="module")
def result():
    return epizoo.simulate(MODEL, runs=RUNS, seed=1, every=0.5)


def test_the_spread_is_that_of_a_binomial():
    found = epizoo.simulate(MODEL, runs=RUNS, seed=1, set={"first": 100}, times=[2]).to_dict()
    exact, spread = stats.binom(100, recovered(2)), {k: v[0] for k, v in found["totals"]["R"].items()}
    assert spread["mean"] == pytest.approx(exact.mean(), abs=4 * exact.std() / RUNS**0.5)
    assert spread["sd"] == pytest.approx(exact.std(), rel=4 / (2 * RUNS) ** 0.5)
    assert [spread[key] for key in ("low", "median", "high")] == pytest.approx(
        exact.ppf([0.025, 0.5, 0.975]), abs=1
    )
    assert found["flows"]["recovery"] == found["totals"]["R"]


def test_fade_out_is_the_chance_that_all_have_recovered_with_wilsons_interval(result):
    exact, found = recovered(result.time) ** 3, result.fade_out
    assert (np.abs(found["share"] - exact) <= 4 * np.sqrt(exact * (1 - exact) / RUNS)).all()
    for share, low, high in found.itertuples(index=False):
        interval = stats.binomtest(round(share * RUNS), RUNS).proportion_ci(method="wilson")
        assert (low, high) == pytest.approx(tuple(interval), abs=1e-12)


def test_json_and_files_say_the_same(result, tmp_path):
    found = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    keys = ("runs", "seed", "method", "whole", "continuous", "infected", "step", "bias")
    assert [found[key] for key in keys] == [RUNS, 1, "exact", ["S", "I", "R"], [], ["I"], None, None]
    assert (found["dates"][1], set(found["seconds"])) == ("2024-03-01T12:00:00", {"compile", "solve"})
    result.save(tmp_path)
    assert {path.name for path in tmp_path.iterdir()} == {
        "summary.csv",
        "runs.nc",
        "model.yaml",
        "report.html",
    }

    runs, table = xr.load_dataset(tmp_path / "runs.nc"), pd.read_csv(tmp_path / "summary.csv")
    # The model has an output called `run`, which keeps its name.
    assert (runs["I"].dims, runs["run_"].values[[0, -1]].tolist()) == (("run_", "time"), [1, RUNS])
    assert (runs.attrs["format_version"], runs.attrs["seed"]) == (1, 1)
    assert table["I_sd"].tolist() == pytest.approx(runs["I"].values.std(0, ddof=1))
    assert table["run_high"].tolist() == pytest.approx(found["outputs"]["run"]["high"])
    assert table["fade_out"].tolist() == pytest.approx((runs["I"].values == 0).mean(0))
    assert result.final["I"].tolist() == runs["I"].values[:, -1].tolist()

    page = (tmp_path / "report.html").read_text("utf-8")
    assert all(each in page for each in ("Chance of fade-out", "Final size", "&lt;script&gt;alert"))
    assert "<script>alert" not in page


def test_a_seed_that_was_drawn_gives_the_same_runs_again():
    first, second = (epizoo.simulate(MODEL, runs=50) for _ in range(2))
    assert first.seed != second.seed
    assert epizoo.simulate(MODEL, runs=50, seed=first.seed).dataset.equals(first.dataset)


def test_one_run_at_one_time_has_a_report_and_no_sd(tmp_path):
    found = epizoo.simulate(MODEL, runs=1, seed=2**63 - 1, times=[1], out=tmp_path)
    assert found.to_dict()["totals"]["I"]["sd"] == [None]


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (epizoo.simulate, {"runs": 0}, "runs= must be a whole number"),
        (epizoo.simulate, {"runs": 2.5}, "runs= must be a whole number"),
        (epizoo.simulate, {"seed": -1}, "seed= must be"),
        (epizoo.simulate, {"seed": 2**63}, "seed= must be"),
        (epizoo.simulate, {"method": "tau"}, "exact or steps, not 'tau'"),
        (epizoo.simulate, {"runs": 10**13}, "would not fit in memory"),
        (epizoo.simulate, {"records": True}, "no compartment has an age"),
        (epizoo.compare, {"seed": 1}, "seed= .* needs runs="),
        (epizoo.compare, {"workers": 2}, "workers= .* needs runs="),
        (epizoo.compare, {"runs": 9, "tol": 0.1}, "cannot go with runs="),
        (epizoo.sweep, {"vary": {"beta": [1]}, "method": "exact"}, "method= .* needs runs="),
        (epizoo.sweep, {"vary": {"beta": [1]}, "runs": 10**13}, "would not fit in memory"),
    ],
)
def test_a_bad_option_is_refused_before_anything_is_compiled(function, options, message, monkeypatch):
    monkeypatch.setattr(simulation, "Simulator", lambda *_: pytest.fail("the work began"))
    with pytest.raises(epizoo.InputError, match=message):
        function(MODEL, **options)


def test_summarising_does_not_copy_the_runs():
    values = np.random.default_rng(0).random((2000, 500, 10))
    tracemalloc.start()
    spread = statistics.spread_of(values)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < values.nbytes / 3
    np.testing.assert_allclose(spread.low, np.quantile(values, 0.025, 0))


def test_an_output_that_is_not_finite_has_no_mean_and_a_warning():
    with pytest.warns(epizoo.EpizooWarning, match=r"in \d+ of 200 runs 'run' is at some time not a finite"):
        found = epizoo.simulate(MODEL, runs=200, seed=1, set={"culled": 7}, times=[0, 2])
    assert found.to_dict()["outputs"]["run"]["mean"] == [pytest.approx(1 / 3), None]


def test_steps_state_their_length_and_bias():
    found = epizoo.simulate(MODEL, runs=20, seed=1, method="steps", times=[2])
    data = found.to_dict()
    assert (data["method"], data["stepped"]) == ("steps", ["S", "I", "R"])
    assert data["step"] > 0
    assert 0 <= data["bias"] < 0.01
    assert "Bias" in found.to_text()


@pytest.mark.parametrize(("bias", "message"), [(0.03, "by up to 3.0%"), (np.inf, "have not converged")])
def test_a_large_bias_is_warned_of(bias, message, monkeypatch):
    def biased(model, method):
        scheme = stochastic.Simulator(model, method).scheme
        return stochastic.Simulator(model, replace(scheme, bias=bias))

    monkeypatch.setattr(simulation, "Simulator", biased)
    with pytest.warns(epizoo.EpizooWarning, match=f"{message}.*method='exact'"):
        epizoo.simulate(MODEL, runs=2, seed=1, method="steps", times=[2])


def test_the_infected_are_whole_animals_that_feed_back():
    def infected(text, **values):
        return simulation.infected_animals(source_of(text).changed(set=values).definition)

    exposed = """
        time: {unit: day, start: 0, stop: 1}
        parameters: {beta: 1, carried: 0}
        compartments: {S: [], E: [], I: [], R: []}
        flows:
          infection: {from: S, to: E, rate: beta * I + carried * R, infects: true}
          onset: {from: E, to: I, rate: 1}
          recovery: {from: I, to: R, rate: 1}
    """
    assert infected(exposed) == ("E", "I")
    assert infected(exposed, carried=1) == infected(exposed, beta=0) == ("E", "I", "R")
    assert infected(exposed.replace(", infects: true", "")) == ()
    assert infected("extends: panleukopenia") == ("I",)


def test_cases_averted_have_the_interval_of_the_paired_differences(tmp_path):
    options = {"runs": RUNS, "seed": 1, "every": 0.4}
    found = epizoo.compare(MODEL, cases="recovery", out=tmp_path, **options)
    base, slow = (epizoo.simulate(MODEL, scenario=name, **options) for name in (None, "slow"))
    interval = stats.ttest_rel(base.final["recovery"], slow.final["recovery"]).confidence_interval()
    low, averted, high = found.summary.loc["slow", ["averted_low", "averted", "averted_high"]]
    assert (low, high) == pytest.approx(tuple(interval))
    assert averted == pytest.approx(3 * (recovered(2) - recovered(2, 0.25)), abs=high - low)
    assert found.summary.loc["same", ["averted_low", "averted_high"]].tolist() == [0, 0]
    assert found.summary.loc["short", "averted"] == pytest.approx(0, abs=0.1)

    data = json.loads((tmp_path / "comparison.json").read_text())
    assert (data["runs"], data["seed"]) == (RUNS, 1)
    aside = {"seconds": None, "tables": None}
    assert data["scenarios"]["slow"] | aside == slow.to_dict() | aside
    assert pd.read_csv(tmp_path / "comparison.csv")["fade_out"][0] == base.fade_out["share"].iloc[-1]
    assert "recovery_low" in pd.read_csv(tmp_path / "series.csv")


def test_each_point_of_a_sweep_is_a_simulation_and_one_that_fails_spoils_no_other(result, tmp_path):
    with pytest.warns(epizoo.EpizooWarning, match="1 of 3 points failed"):
        found = epizoo.sweep(MODEL, vary={"gamma": [0.25, -1, 0.5]}, runs=RUNS, seed=1, out=tmp_path)
    slow, failed, usual = found.to_dict()["points"]
    assert slow["final"]["R"] == pytest.approx(3 * recovered(2, 0.25), abs=4 * slow["sd"]["R"] / RUNS**0.5)
    assert (failed["final"]["R"], failed["method"]) == (None, None)
    assert "'recovery'" in failed["status"]
    assert usual["fade_out"] == pytest.approx(result.fade_out.iloc[-1].to_dict())
    last, row = result.summary.iloc[-1], pd.read_csv(tmp_path / "sweep.csv").iloc[-1]
    for name in ("I_sd", "I_low", "R_high", "fade_out_low"):
        assert row[name] == pytest.approx(last[name])
    assert row["I"] == pytest.approx(last["I_mean"])


def test_a_sweep_resumes_with_the_seed_that_it_drew_and_with_its_warnings(tmp_path, monkeypatch):
    options, record = {"vary": {"culled": [50, 60, 1, 2]}, "runs": 100}, journal.Journal.record

    def interrupted_after_two(self, first, results):
        record(self, first, results)
        if first == 1:
            raise KeyboardInterrupt

    monkeypatch.setattr(journal.Journal, "record", interrupted_after_two)
    with pytest.raises(KeyboardInterrupt):
        epizoo.sweep(MODEL, out=tmp_path, **options)
    seed = journal.seed_in(tmp_path / "sweep.journal")
    for other in ({"seed": seed + 1}, {"runs": 99}, {"method": "steps"}, {"runs": None}):
        with pytest.raises(epizoo.InputError, match="runs=, seed= or method= has changed"):
            epizoo.sweep(MODEL, out=tmp_path, **options | other)
    with pytest.warns(epizoo.EpizooWarning, match="at 2 of 4 points, such as culled = 50: .* moved all"):
        resumed, whole = (
            epizoo.sweep(MODEL, out=tmp_path, **options),
            epizoo.sweep(MODEL, seed=seed, **options),
        )
    assert resumed.to_dict() == whole.to_dict() | {"resumed": 2}


@pytest.mark.slow
def test_one_seed_gives_the_same_runs_on_one_core_on_two_and_on_dask():
    options = {
        "runs": 301,
        "seed": 5,
        "set": {"beta": 0.05, "culled": 30},
        "method": "steps",
        "times": [1, 2],
    }
    model, chance = source_of(TEXT).changed(set=options["set"]).definition, simulation.Chance(301, 5, "steps")
    one, two, dask = (
        simulation.simulate(model, np.array([1.0, 2.0]), chance, simulation.Cluster(workers), threads=threads)
        for workers, threads in ((None, 1), (None, 2), (2, None))
    )
    assert any("moved all" in each for each in one.warnings)
    for other in (two, dask):
        np.testing.assert_array_equal(other.values, one.values)
        assert other.warnings == one.warnings


@pytest.mark.slow
def test_a_sweep_on_dask_is_the_same_and_a_failure_there_is_named():
    options = {"vary": {"beta": [0, 0.02, 0.05]}, "runs": 100, "seed": 1}
    assert epizoo.sweep(MODEL, workers=2, **options).to_dict() == epizoo.sweep(MODEL, **options).to_dict()
    with pytest.raises(epizoo.ComputationError, match=r"flow 'infection' is -3 .* in run \d"):
        epizoo.simulate(MODEL, runs=4, set={"beta": -1}, workers=1)


@pytest.mark.slow
def test_none_of_it_imports_jax(tmp_path):
    script = """if True:
        import sys, epizoo.cli
        for command in ("simulate", "compare", "sweep --vary beta=0.2,0.3"):
            try:
                epizoo.cli.main([*command.split(), "sir", "--runs", "5"])
            except SystemExit as ended:
                assert ended.code == 0
        assert "jax" not in sys.modules
    """
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
