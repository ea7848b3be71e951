"""`epizoo simulate --records`, and what `check` says of whole animals."""

import json
import os
import re
import shlex
import signal
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

HERD = """\
epizoo: 1
time: {unit: month, start: 2020-01-01, stop: 2022-01-01}
axes:
  age: {kind: age, max: 240}
  status: {levels: ["=1+1", b]}
compartments: {A: [status, age], dust: {continuous: true}}
flows:
  births: {to: A, amount: "is(status, b)", batch: 2}
  bought: {to: A, at: 2021-06-01, count: 5, shape: "between(age, 12, 24) * (1 - is(status, b))"}
  sold: {from: A, at: 2021-09-01, count: 4}
  shed: {to: dust, amount: total(A)}
initial:
  A: {count: 10, shape: "between(age, 12, 24) * is(status, b)"}
"""


@pytest.mark.slow
def test_the_printed_command_recovers_the_culling_of_the_flock(epizoo):
    printed = epizoo(
        "simulate", "scrapie-flock", "--runs", 2, "--seed", 1, "--records", "--out", "my flock"
    ).out
    _, *command = shlex.split(printed.splitlines()[-1])
    assert command[:4] == ["identify", "my flock/animals.csv", "--case", "cases"]
    outcome = epizoo(*command, "--level", 2, "--json")
    assert (outcome.status, outcome.err) == (0, "")
    found = json.loads(outcome.out)
    for name, truth in {"kappa": 1.47, "lambda": 0.28}.items():
        each = found["culling"][name]
        assert each["estimate"] == pytest.approx(truth, abs=each["high"] - each["low"])
        assert each["high"] - each["low"] < 0.1 * truth

    animals, first = (
        pd.read_csv("my flock/animals.csv"),
        xr.load_dataset("my flock/runs.nc").sel(run=1, time=10),
    )
    counts = animals["reason"].fillna(animals["compartment"]).value_counts()
    assert counts.to_dict() == {name: first[name].item() for name in counts.index}
    assert animals["exit"].dropna().min().startswith("2000-01")


@pytest.mark.slow
def test_records_of_those_bought_in_and_a_model_without_infection(epizoo):
    Path("herd.yaml").write_text(HERD)
    outcome = epizoo(
        "simulate", "herd.yaml", "--runs", 3, "--records", "--method", "steps", "--out", "out", "--json"
    )
    found, animals = json.loads(outcome.out), pd.read_csv("out/animals.csv")
    assert (found["fade_out"], found["method"], found["continuous"]) == (None, "exact", ["dust"])
    assert found["step"] > 0 <= found["bias"]
    assert "animals with clocks" in outcome.err
    assert found["identify"] == {"level": 1, "start": "2020-01-01", "stop": "2022-01-01"}
    bought = animals.dropna(subset="entry")
    assert bought["entry"].tolist() == ["2021-06-01"] * 5
    # `status` would be read as the reason; and a level is text, whatever it looks like.
    assert not bought["status_level"].str.startswith("=").any()
    assert animals["exit"].dropna().tolist() == ["2021-09-01"] * 4


def test_check_shows_what_is_continuous_and_what_comes_in_batches(epizoo):
    Path("herd.yaml").write_text(HERD)
    shown = epizoo("check", "herd.yaml").out
    assert re.search(r"Whole animals +A\nContinuous +dust\n", shown)
    assert "batch 2" in shown
    assert json.loads(epizoo("check", "herd.yaml", "--json").out)["continuous"] == ["dust"]


@pytest.mark.slow
def test_ctrl_c_while_compiling_ends_at_once_and_leaves_no_draft(tmp_path):
    with subprocess.Popen(
        [sys.executable, "-m", "epizoo", "simulate", "sir", "--json"],
        env=os.environ | {"EPIZOO_CACHE_DIR": str(tmp_path / "cache")},
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        while not list(tmp_path.rglob("partial-*")) and process.poll() is None:
            time.sleep(0.1)
        time.sleep(4)
        began = time.perf_counter()
        process.send_signal(signal.SIGINT)
        assert (process.wait(), process.stderr.read()) == (130, "interrupted\n")
    assert time.perf_counter() - began < 1
    assert list(tmp_path.rglob("partial-*")) == []


@pytest.mark.slow
def test_records_keep_the_time_of_year_and_list_every_death_from_the_disease(epizoo):
    Path("flock.yaml").write_text("""\
epizoo: 1
time: {unit: year, start: 2010.5, stop: 2014}
axes: {age: {kind: age, max: 12}}
compartments: {S: [age], I: [age]}
flows:
  births: {to: S, amount: "200 * season(0.2, 0.3)"}
  infection: {from: S, to: I, rate: 0.01 * total(I), infects: true}
  testing: {from: I, at: 2012, fraction: 0.5}
  sudden: {from: I, rate: 0.2}
  wasting: {from: I, rate: 0.3}
initial: {I: {count: 20, shape: "between(age, 1, 2)"}}
""")
    outcome = epizoo("simulate", "flock.yaml", "--runs", 1, "--records", "--out", "out", "--json")
    found, births = json.loads(outcome.out), pd.read_csv("out/animals.csv", parse_dates=["birth"])["birth"]
    assert (found["identify"]["case"], found["identify"]["start"]) == ("sudden;wasting", "2000-07-01")
    assert set(births[births.dt.year > 2000].dt.month) == {3, 4}
