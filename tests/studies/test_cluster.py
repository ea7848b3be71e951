"""A local cluster starts from any script, opens few ports, and leaves nothing behind."""

import signal
import subprocess
import sys
from types import SimpleNamespace

import psutil
import pytest

from epizoo import ComputationError, InputError
from epizoo.studies import cluster

SCRIPT = """
import os, signal, psutil
before = dict(os.environ)
import epizoo
from epizoo.studies.journal import Journal

def interrupt(*_):
    family = [psutil.Process(), *psutil.Process().children(recursive=True)]
    for process in family:
        print(*(each.laddr.ip for each in process.net_connections() if each.status == "LISTEN"), end=";")
    os.killpg(0, signal.SIGINT)

Journal.record = interrupt
signal.signal(signal.SIGINT, signal.default_int_handler)  # a job in the background ignores it
try:
    epizoo.sweep("sir", vary={"beta": (0.2, 0.4, 16)}, step=1, error=False, workers=2, out="out")
except KeyboardInterrupt:
    print(psutil.Process().children(recursive=True), before == dict(os.environ))
"""


@pytest.mark.slow
def test_a_script_without_a_guard_that_is_stopped_by_ctrl_c(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, start_new_session=True
    )
    assert (done.stdout, done.stderr) == (";127.0.0.1;127.0.0.1;127.0.0.1;[] True\n", "")


def on_one_worker(function, argument):
    before = psutil.Process().children()
    try:
        return list(cluster.Cluster(workers=1).map(SimpleNamespace(run=function), [(0, argument)]))
    finally:
        assert psutil.Process().children() == before


def test_a_worker_of_another_version_is_refused_by_name(monkeypatch):
    theirs = cluster.VERSION
    monkeypatch.setattr(cluster, "VERSION", "0.0.9")
    message = rf"worker 'tcp://127.0.0.1:\d+' has epizoo {theirs}, and this is epizoo 0.0.9"
    with pytest.raises(InputError, match=message):
        on_one_worker(abs, -1)


def test_another_failure_is_told_as_what_it_is():
    with pytest.raises(
        ComputationError, match=r"^the cluster failed with ValueError: invalid literal"
    ) as caught:
        on_one_worker(int, "many")
    assert isinstance(caught.value.__cause__, ValueError)


def test_the_loss_of_every_worker_ends_the_wait():
    with pytest.raises(ComputationError, match="last worker of the local cluster ended by signal 9"):
        on_one_worker(signal.raise_signal, signal.SIGKILL)
