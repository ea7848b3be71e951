"""The cache of compiled programs never changes a result, and mends itself."""

import os
import subprocess
import sys
from pathlib import Path
from unittest.mock import Mock

import jax
import numpy as np
import pytest

from epizoo.engine import Compiled, disk_cache

X = np.array([1.0, 2.0])


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("EPIZOO_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def compilations(monkeypatch):
    spy, compile_ = Mock(), jax.stages.Lowered.compile
    monkeypatch.setattr(jax.stages.Lowered, "compile", lambda *given: (spy(), compile_(*given))[1])
    return spy


def scaled(factor=3):
    return Compiled(lambda x: factor * x)(X).tolist()


@pytest.mark.parametrize(
    "damage",
    [lambda data: data[: len(data) // 2], lambda _: b"", lambda data: data[:300] + b"??" + data[302:]],
)
def test_a_damaged_entry_is_compiled_once_more(folder, compilations, damage):
    assert scaled() == scaled() == [3, 6]
    assert compilations.call_count == 1
    (entry,) = folder.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert scaled() == scaled() == [3, 6]
    assert compilations.call_count == 2


def test_a_full_disk_leaves_nothing(folder, monkeypatch):
    monkeypatch.setattr(Path, "replace", Mock(side_effect=OSError(28, "No space left on device")))
    assert scaled() == [3, 6]
    assert not list(folder.iterdir())


def test_programs_that_differ_only_in_the_argument_they_read_are_told_apart(folder):
    assert [Compiled(lambda *pair, i=i: -pair[i])(X, 5 * X).tolist() for i in (0, 1)] == [[-1, -2], [-5, -10]]


def test_the_least_recently_used_entry_goes_first(folder, compilations, monkeypatch):
    scaled(3), scaled(4)
    for entry in folder.iterdir():
        os.utime(entry, (0, 0))
    monkeypatch.setattr(disk_cache, "_MOST_BYTES", 2.5 * entry.stat().st_size)
    scaled(3), scaled(5), scaled(3)
    assert (compilations.call_count, len(list(folder.iterdir()))) == (3, 2)


def test_a_folder_that_others_can_write_to_is_not_used(folder):
    folder.mkdir()
    folder.chmod(0o777)
    assert scaled() == [3, 6]
    assert not list(folder.iterdir())


def test_a_program_that_calls_lapack_loads_in_a_new_process(folder):
    script = """
import sys, jax, numpy as np
from epizoo.engine import Compiled
if sys.argv[1] == "load":
    jax.stages.Lowered.compile = None
print(Compiled(jax.numpy.linalg.solve)(np.diag([2.0, 4.0]), np.ones(2)).tolist())
"""
    for task in ("compile", "load"):
        assert subprocess.check_output([sys.executable, "-c", script, task], text=True) == "[0.5, 0.25]\n"


@pytest.fixture
def traces():
    return Mock()


def described(traces, factor=3, x=X):
    return Compiled(lambda x: (traces(), factor * x)[1], ("scaled", factor))(x).tolist()


def test_a_described_program_is_traced_once_for_each_key_and_type(folder, traces):
    for _ in range(2):
        assert (described(traces), described(traces, 4)) == ([3, 6], [4, 8])
        assert [type(each) for each in described(traces, x=np.array([1, 2]))] == [int, int]
    assert traces.call_count == 3


def test_other_source_or_settings_are_traced_afresh(folder, traces, monkeypatch):
    described(traces)
    with jax.numpy_rank_promotion("allow"):
        described(traces)
    monkeypatch.setattr(disk_cache, "_SOFTWARE_AT_IMPORT", "another release")
    described(traces)
    assert traces.call_count == 3


@pytest.mark.parametrize("which", [0, 1])
def test_a_lost_shortcut_or_program_is_made_again(folder, traces, which):
    described(traces)
    sorted(folder.iterdir())[which].write_bytes(b"")
    assert described(traces) == described(traces) == [3, 6]
    assert traces.call_count == 2


@pytest.mark.slow
def test_a_new_process_traces_only_a_model_that_was_edited(folder, tmp_path):
    script = """
import sys, epizoo
from epizoo.engine import runtime
if sys.argv[2] == "load":
    runtime.compiled = None
print(epizoo.run(sys.argv[1], error=False).to_dict()["totals"]["S"][-1])
"""
    for rate, task, hazard in [("mu", "trace", 1), ("mu", "load", 2), ("mu * mu", "trace", 4)]:
        (file := tmp_path / "decay.yaml").write_text(f"""
epizoo: 1
time: {{unit: day, start: 0, stop: 1, step: 0.5}}
parameters: {{mu: {min(hazard, 2)}}}
compartments: {{S: []}}
flows: {{death: {{from: S, rate: {rate}}}}}
initial: {{S: 1}}
""")
        printed = subprocess.check_output([sys.executable, "-c", script, file, task])
        assert float(printed) == pytest.approx(np.exp(-hazard))
