import json
from pathlib import Path

import numpy as np
import pytest

from epizoo.cli.options import read_assignments, read_list


def test_json_is_all_that_is_printed_and_no_file_is_written(epizoo, decay):
    outcome = epizoo("run", decay, "--json", "--times", "0,6*month,min(2, 3)", "--set", "k=1/4")
    data = json.loads(outcome.out)
    assert (outcome.status, outcome.err) == (0, "")
    assert data["time"] == pytest.approx([0, 0.5, 2])
    assert data["totals"]["A"] == pytest.approx(100 * np.exp(-np.array([0, 0.5, 2]) / 4))
    assert data["flows"]["loss"][-1] == pytest.approx(100 * (1 - np.exp(-0.5)))
    assert (data["cells"], data["steps"], set(data["seconds"])) == (1, 96, {"compile", "solve"})
    assert list(Path().iterdir()) == [Path(decay.name)]


def test_scenario_stop_and_every(epizoo, decay):
    options = ["--scenario", "fast", "--stop", "12*month", "--every", "6*month", "--no-error", "--json"]
    data = json.loads(epizoo("run", decay, *options).out)
    assert data["totals"]["A"] == pytest.approx(100 * np.exp([0, -1, -2]))
    assert data["error"] is None


def test_results_go_to_a_new_folder_from_which_the_run_can_be_repeated(epizoo, decay):
    outcome = epizoo("run", decay, "--set", "k=1")
    (folder,) = Path("results").iterdir()
    assert {file.name for file in folder.iterdir()} == {
        "series.csv",
        "result.nc",
        "model.yaml",
        "report.html",
    }
    assert str(folder / "report.html") in outcome.out
    assert "[bold]Decay[/oops] of β" in outcome.out
    assert "\x1b" not in outcome.out
    again = json.loads(epizoo("run", folder / "model.yaml", "--json").out)
    assert again["totals"]["A"][-1] == pytest.approx(100 * np.exp(-2))


def test_results_never_replace_the_file_that_was_run(epizoo, decay):
    own = decay.rename("model.yaml")
    text = own.read_bytes()
    outcome = epizoo("run", own, "--set", "k=1", "--out", ".")
    assert outcome.status == 2
    assert own.read_bytes() == text


@pytest.mark.parametrize(
    ("options", "named"),
    [
        (["--set", "k"], "NAME=VALUE"),
        (["--set", "kk=1"], "kk"),
        (["--scenario", "slow"], "slow"),
        (["--times", "1,,2"], "--times"),
        (["--times", "1", "--every", "1"], "not both"),
        (["--cells", "many"], "--cells"),
        (["--tol", "0"], "tol"),
        (["--tol", "nan"], "tol"),
        (["--tol", "1e-3", "--no-error"], "tol"),
        (["--step", "1e-12"], "steps"),
        (["--out", "decay.yaml"], "not a folder"),
        (["--colour"], "--colour"),
    ],
)
def test_bad_options_exit_with_2_and_write_nothing(epizoo, decay, options, named):
    outcome = epizoo("run", decay, *options)
    assert (outcome.status, outcome.out) == (2, "")
    assert named in outcome.err
    assert list(Path().iterdir()) == [Path(decay.name)]


def test_a_failed_computation_exits_with_1_and_leaves_earlier_results(epizoo, decay):
    Path("old").mkdir()
    Path("old/series.csv").write_text("kept")
    decay.write_text(decay.read_text("utf-8").replace("rate: k", "rate: k - t"), "utf-8")
    outcome = epizoo("run", decay, "--out", "old")
    assert outcome.status == 1
    assert "loss" in outcome.err
    assert [file.read_text() for file in Path("old").iterdir()] == ["kept"]


def test_levels_may_hold_equals_signs_and_arguments_commas():
    assert read_assignments("--set", ["s[=1+1] = 2", "k=1"]) == {"s[=1+1]": "2", "k": "1"}
    assert read_list("--times", "1, max(2, 3)") == ["1", "max(2, 3)"]
