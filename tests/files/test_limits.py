"""Input past a limit is refused before it is all read. The step that would read it must not be reached."""

import tracemalloc
import zipfile
from unittest.mock import Mock

import pandas as pd
import pytest
import rasterio
import xlsxwriter
from support import source_of

from epizoo.errors import InputError
from epizoo.files import delimited, rasters, sheets, tables
from epizoo.language.text import reading


@pytest.fixture
def forbid(monkeypatch):
    return lambda owner, name: monkeypatch.setattr(
        owner, name, lambda *_, **__: pytest.fail(f"{name} was called")
    )


def memory_to_refuse(read, path, limit):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=f"limit of {limit}"):
            read(path)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(("read", "megabytes"), [(tables.read_table, 100), (rasters.read_raster, 500)])
def test_a_file_too_large_is_not_loaded(tmp_path, read, megabytes):
    with (path := tmp_path / "large").open("wb") as file:
        file.truncate(megabytes * 10**6 + 1)
    assert memory_to_refuse(read, path, f"{megabytes} MB") < 10**6


def test_a_text_of_too_many_cells_is_not_decoded(tmp_path, forbid):
    (path := tmp_path / "t.csv").write_bytes(b"time,cases\n" + b"1,1\n" * 10_000_000)
    forbid(tables, "decode")
    with pytest.raises(InputError, match="limit of 20,000,000 cells"):
        tables.read_table(path)


def test_cells_between_spaces_are_counted_as_they_come(tmp_path, monkeypatch):
    (path := tmp_path / "t.txt").write_text("time cases\n" + "1 1\n" * 20_000)
    monkeypatch.setattr(sheets, "MAX_CELLS", 1000)
    monkeypatch.setattr(delimited, "clean", clean := Mock(wraps=delimited.clean))
    with pytest.raises(InputError, match="limit of 1,000 cells"):
        tables.read_table(path)
    assert clean.call_count < 10_000


def test_a_workbook_that_unpacks_too_far_is_not_unpacked(tmp_path, forbid):
    with zipfile.ZipFile(path := tmp_path / "book.xlsx", "w") as archive:
        archive.writestr("xl/workbook.xml", "<workbook/>")
        archive.filelist[0].file_size = 500_000_001
    forbid(zipfile.ZipFile, "open")
    with pytest.raises(InputError, match="limit of 500 MB"):
        tables.read_table(path)


def test_too_many_cells_of_a_sheet_or_a_frame_are_not_converted(tmp_path, monkeypatch, forbid):
    with xlsxwriter.Workbook(path := tmp_path / "book.xlsx") as book:
        book.add_worksheet().write_column(0, 0, range(101))
    monkeypatch.setattr(sheets, "MAX_CELLS", 100)
    forbid(sheets, "_cell")
    for source in (path, pd.DataFrame({"cases": range(101)})):
        with pytest.raises(InputError, match="limit of 100 cells"):
            tables.read_table(source)


def test_a_raster_of_too_many_cells_is_refused_by_its_header(tmp_path):
    # The values of the first are damaged, and those of the second would fill 200 MB.
    (tmp_path / "map.asc").write_text(
        "ncols 10000\nnrows 5001\nxllcorner 0\nyllcorner 0\ncellsize 10\n1 oops"
    )
    size = {"width": 10_000, "height": 5001, "count": 1, "dtype": "float32", "sparse_ok": True}
    rasterio.open(tmp_path / "map.tif", "w", transform=rasterio.Affine(10, 0, 0, 0, -10, 0), **size).close()
    for name in ("map.asc", "map.tif"):
        assert memory_to_refuse(rasters.read_raster, tmp_path / name, "50,000,000") < 10**7


@pytest.mark.parametrize(
    ("text", "limit"),
    [(f"parameters: {{b: [{'1,' * 500_100}1]}}", "500,000"), ("#" * 2_000_001, "2,000,000")],
    ids=["values", "length"],
)
def test_a_model_too_large_is_not_parsed(forbid, text, limit):
    forbid(reading, "_Reader")
    with pytest.raises(InputError, match=limit):
        source_of(text)
