import csv
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from epizoo.errors import InputError
from epizoo.files.output import check_writable, new_results_folder, staged_folder, write_csv
from epizoo.files.tables import read_table


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def test_csv_keeps_text_as_text_and_reads_back_exactly(tmp_path):
    texts = ["=1+1", "+/+", "-/-", "@home", "'=quoted", 'a, "b"\nc', "a;=1", "a;'-b"]
    values = [0.1 + 0.2, -1e-300, np.float32(0.5), -3, None, np.nan, 1, 2]
    write_csv(tmp_path / "a.csv", ["=level", "value"], zip(texts, values, strict=True))

    with (tmp_path / "a.csv").open(newline="") as file:
        rows = list(csv.reader(file))
    assert rows[:3] == [["'=level", "value"], ["'=1+1", "0.30000000000000004"], ["+/+", "-1e-300"]]
    table = read_table(tmp_path / "a.csv")
    assert table.texts("=level") == texts
    np.testing.assert_array_equal(table.numbers("value"), np.array(values, dtype=float))


@pytest.mark.parametrize("separator", ",;\t")
def test_no_cell_is_a_formula_wherever_a_spreadsheet_splits(tmp_path, separator):
    texts = ["a;=1+1;", 'a;"=1+1', "a\t@b", "a\n-1+1", " =1+1", "+/+;=1+1", "-A1/2", "-"]
    write_csv(tmp_path / "a.csv", ["first", "second"], zip(texts, texts, strict=True))
    with (tmp_path / "a.csv").open(newline="") as file:
        cells = [cell for row in csv.reader(file, delimiter=separator) for cell in row]
    assert len(cells) > len(texts)
    assert not [cell for cell in cells if re.match(r"\s*[=+@-]", cell)]


@pytest.mark.parametrize(("level", "start"), [("north", b"level"), ("Bélé", b"\xef\xbb\xbflevel")])
def test_levels_come_back_in_pandas_and_only_a_file_beyond_ascii_has_a_mark(tmp_path, level, start):
    levels = ["+/+", "-/-", "+/-", "+/fl", level]
    write_csv(tmp_path / "a.csv", ["level"], [[each] for each in levels])
    assert (tmp_path / "a.csv").read_bytes().startswith(start)
    assert pd.read_csv(tmp_path / "a.csv")["level"].tolist() == levels


def test_a_disk_that_fills_inside_a_netcdf_file(tmp_path):
    script = """
import pathlib, resource, numpy
from epizoo.errors import InputError
from epizoo.files.netcdf import Arrays, write_netcdf
from epizoo.files.output import staged_folder
resource.setrlimit(resource.RLIMIT_FSIZE, (40_000, 40_000))
try:
    with staged_folder(pathlib.Path("out")) as folder:
        write_netcdf(folder / "result.nc", Arrays({"S": (("t",), numpy.arange(1e4), {})}, {}, {}))
except InputError as error:
    print(error)
"""
    said = subprocess.check_output([sys.executable, "-B", "-c", script], cwd=tmp_path, text=True)
    assert said == "out/result.nc: cannot be written: File too large\n"
    assert contents(tmp_path) == {}


def test_success_replaces_its_own_files_only(tmp_path):
    (tmp_path / "a").write_text("old")
    (tmp_path / "notes").write_text("mine")
    with staged_folder(tmp_path) as folder:
        (folder / "a").write_text("new")
    assert contents(tmp_path) == {"a": "new", "notes": "mine"}


def test_an_interrupted_run_leaves_no_trace(tmp_path):
    with pytest.raises(KeyboardInterrupt), staged_folder(tmp_path / "x" / "y") as folder:
        (folder / "a").write_text("new")
        raise KeyboardInterrupt
    assert contents(tmp_path) == {}


def test_a_failed_move_restores_earlier_results(tmp_path, monkeypatch):
    for name in "ab":
        (tmp_path / name).write_text("old")
    replace = Path.replace

    def refuse_b(self, target):
        if self == tmp_path / "b":
            raise PermissionError(13, "in use")
        return replace(self, target)

    monkeypatch.setattr(Path, "replace", refuse_b)
    with pytest.raises(InputError, match="in use"), staged_folder(tmp_path) as folder:
        for name in "ab":
            (folder / name).write_text("new")
    assert contents(tmp_path) == {"a": "old", "b": "old"}


def test_a_file_in_the_way_is_refused_early(tmp_path):
    (tmp_path / "a").write_text("old")
    check_writable(tmp_path / "new")
    with pytest.raises(InputError, match="is a file"):
        check_writable(tmp_path / "a" / "new")
    assert contents(tmp_path) == {"a": "old"}


def test_results_folders_are_unused_and_stay_under_results(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    first = new_results_folder("../my model")
    first.mkdir(parents=True)
    assert first.parent == Path("results")
    assert first.name.startswith("my-model-")
    assert not new_results_folder("../my model").exists()
