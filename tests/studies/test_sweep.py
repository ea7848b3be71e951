"""A sweep gives the same numbers however it is run."""

import json
import shutil
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
from support import model_of

import epizoo
from epizoo.studies import job, journal

TEXT = """
    time: {unit: year, start: 0, stop: 1.03, step: 1/200}
    parameters: {beta: 1, first: 1, limit: 9}
    compartments: {S: [], I: []}
    flows: {infection: {from: S, to: I, rate: beta * I / 100 + 0 * sqrt(limit - t)}}
    initial: {S: 100 - first, I: first}
"""
MODEL = model_of(TEXT)
VARY = {"beta": (1, 5, 9), "first": [1, 2, 5, 10, 20]}


@pytest.fixture(scope="module")
def batched():
    return epizoo.sweep(MODEL, vary=VARY).points


def test_batched_points_are_the_logistic_curve_and_the_runs_alone(batched):
    exact = 100 / (1 + (100 / batched["first"] - 1) * np.exp(-1.03 * batched["beta"]))
    assert batched["I"].tolist() == pytest.approx(exact, rel=2e-3)
    assert (np.abs(batched["I"] / exact - 1) <= 3 * batched["error"]).all()
    for point in batched.iloc[[0, 17, -1]].itertuples():
        alone = MODEL.run(set={"beta": point.beta, "first": point.first}, error=False).totals["I"].iloc[-1]
        assert pytest.approx(alone, rel=1e-12) == point.I


def test_a_point_that_fails_is_marked_and_spoils_no_other(batched):
    table = pd.DataFrame({"beta": 1, "first": [1, 200, 1] * 6, "limit": [9, 9, 0.5] * 6})
    with pytest.warns(epizoo.EpizooWarning, match="12 of 18 points failed"):
        found = epizoo.sweep(MODEL, points=table).points
    assert found["I"][::3].tolist() == pytest.approx([batched["I"][0]] * 6, rel=1e-12)
    assert "'S'" in found["status"][1]
    assert "flow 'infection' is not a number at t = 0.5" in found["status"][2]
    with pytest.raises(epizoo.ComputationError, match="every point failed"):
        epizoo.sweep(MODEL, vary={"first": [101, 102]})


def test_an_interrupted_sweep_resumes_unless_the_model_has_changed(batched, tmp_path, monkeypatch):
    run, calls = job.Job.run, []

    def interrupted_at_the_fourth(self, points):
        calls.append(len(points))
        if len(calls) == 4:
            raise KeyboardInterrupt
        return run(self, points)

    monkeypatch.setattr(job.Job, "run", interrupted_at_the_fourth)
    with pytest.raises(KeyboardInterrupt):
        epizoo.sweep(MODEL, vary=VARY, out=tmp_path)
    with (tmp_path / "sweep.journal").open("a") as file:
        file.write('{"first": 12, "fin')  # as a kill leaves it
    with pytest.raises(epizoo.InputError, match="the model has changed"):
        epizoo.sweep(MODEL, vary=VARY, out=tmp_path, set={"limit": 8})
    pd.testing.assert_frame_equal(
        epizoo.sweep(MODEL, vary=VARY, out=tmp_path).points, batched, check_exact=True
    )
    assert sum(calls) == len(batched) + calls[3]
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "sweep.csv"), batched)


def test_a_journal_of_another_version_resumes_with_a_warning(batched, tmp_path):
    """Its batches are of another size, and hold marked values."""
    epizoo.sweep(MODEL, vary=VARY, out=tmp_path)
    path = tmp_path / "sweep.journal"
    header = json.loads(path.read_text().splitlines()[0])
    assert (header["epizoo_version"], header["grid"]["step"]) == (epizoo.__version__, 1 / 200)
    batch = {"first": 5, "final": [[7, 7, 7]] * 3, "error": [0] * 3, "status": ["ok"] * 3}
    path.write_text(f"{json.dumps(header | {'epizoo_version': '0.0.9'})}\n{json.dumps(batch)}\n")
    for resumed in (3, 45):
        with pytest.warns(epizoo.EpizooWarning, match="3 of 45 points were computed by epizoo 0.0.9"):
            found = epizoo.sweep(MODEL, vary=VARY, out=tmp_path)
        assert (found.to_dict()["resumed"], len(found.warnings)) == (resumed, 1)
        assert found.points["I"].tolist() == [*batched["I"][:5], 7, 7, 7, *batched["I"][8:]]


def test_a_file_that_is_no_journal_is_left_alone(tmp_path):
    (notes := tmp_path / "notes").write_text("my notes")
    with pytest.raises(epizoo.InputError, match="another journal="):
        epizoo.sweep("sir", vary={"beta": [0.2]}, step=1, journal=notes)
    assert notes.read_text() == "my notes"


def test_a_disk_that_fills_is_told_by_the_name_of_the_journal(tmp_path, monkeypatch):
    monkeypatch.setattr(journal.os, "fsync", Mock(side_effect=[None, OSError(28, "No space left on device")]))
    with pytest.raises(epizoo.InputError, match=r"sweep\.journal: .* No space left"):
        epizoo.sweep(MODEL, vary=VARY, out=tmp_path)


@pytest.mark.slow
def test_on_a_real_cluster_of_which_one_worker_is_killed(batched, tmp_path, monkeypatch):
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    dask, address = shutil.which("dask", path=Path(sys.executable).parent), f"tcp://127.0.0.1:{port}"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as stack:

        def start(*arguments):
            process = subprocess.Popen([dask, *arguments, *local], cwd=tmp_path, stderr=subprocess.DEVNULL)
            stack.callback(lambda: (process.kill(), process.wait()))
            return process

        start("scheduler", "--port", str(port))
        workers = [start("worker", address, "--nthreads", "1", "--no-nanny") for _ in range(2)]
        from distributed import Client

        with Client(address, timeout=60) as client:
            client.wait_for_workers(2, timeout=60)
        record = journal.Journal.record

        def kill_half_way(self, first, results):
            if first >= 16:
                workers[0].kill()
            record(self, first, results)

        monkeypatch.setattr(journal.Journal, "record", kill_half_way)
        found = epizoo.sweep(MODEL, vary=VARY, scheduler=address, out=tmp_path / "out").points
        assert workers[0].poll() is not None
    pd.testing.assert_frame_equal(found, batched, check_exact=True)


def test_without_dask_the_message_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(epizoo.InputError, match=r"pip install '\.\[cluster\]'"):
        epizoo.sweep(MODEL, vary=VARY, workers=2)
