"""A long text is split by columns, and must give the table that reading it row by row gives."""

import gzip

import pytest

from epizoo.errors import InputError
from epizoo.files import delimited, tables
from epizoo.files.levels import Axis
from epizoo.files.shelf import Shelf
from epizoo.files.tables import TableOptions, read_layout, read_table

HEADER = "herd,date,n,note"
ROWS = [f"{i % 97:03},2020-01-{i % 28 + 1:02},{i % 5},{'' if i % 3 else 'sold'}" for i in range(1300)]
AXES = {"herd": Axis(("total", "001"))}


def text(*middle, head=(HEADER,), tail=(), rows=ROWS):
    return "\n".join([*head, *rows[:1100], *middle, *rows[1100:], *tail]) + "\n"


QUICK = {
    "regular": text(),
    "no last line end": text().rstrip(),
    "windows": text().replace("\n", "\r\n"),
    "semicolons": text("7,2020-01-01,1:5,").replace(",", ";").replace(":", ","),
    "tabs": text(" 7 , 2020-01-01,1,").replace(",", "\t"),
    "declared": text(head=["sep=|", HEADER]).replace(",", "|"),
    "titles and a footnote": text(head=["Moves of cattle", "", HEADER], tail=["", "Source: the register"]),
    "units": text(head=[HEADER, ",(date),(n),"]),
    "empty rows": text("", ",,,", "   ", tail=[""] * 200),
    "short rows": text("7", "7,2020-01-01"),
    "quotes": text('"7","2020-01-01", "1","a, ""b"""', '7,2020-01-01,1,5" tag', '"7"x,,,'),
    "escapes": text('="007",2020-01-01,1,\'=x', "\u200b7\u00a0,NA,nan,e\u0301"),
    "a nameless column": text("7,2020-01-01,1,,x", head=[HEADER + ","], rows=[row + "," for row in ROWS]),
    "a level called total": text("total,2020-01-01,1,"),
    "one column": text(head=["herd"], rows=[row[:3] for row in ROWS]),
}
AWKWARD = {
    "a repeated header": text(HEADER),
    "repeated units": text(",(date),(n),", head=[HEADER, ",(date),(n),"]),
    "comments": text("# checked by hand", ",Note: see below"),
    "a subtotal": text("Subtotal,,99,"),
    "a closing total": text(tail=["Sum,,2600,"]),
    "all, which adds up": text(tail=["All herds,,2600,"]),
    "a cell of two lines": text('7,2020-01-01,1,"two\nlines"'),
    "an open quote": text('7,2020-01-01,1,"open'),
    "a long row": text("7,2020-01-01,1,a,b"),
    "a long row among spare separators": text("7,2020-01-01,1,a,b", rows=[row + "," for row in ROWS]),
    "a doubtful footnote": text(tail=["these were all checked"]),
    "prose that is data": text("the old mill farm", tail=["these were all checked"]),
    "many footnotes": text(tail=["Checked by: nobody"] * 80),
    "row names": text(rows=[f"r{i},{row}x" for i, row in enumerate(ROWS)]).replace(",", "\t"),
    "row names but for one": text("a,b,1,c", rows=[f"r{i},{r}x" for i, r in enumerate(ROWS)]).replace(
        ",", ";"
    ),
    "spaces": text(rows=[row + "x" for row in ROWS]).replace(",", " "),
}


def read(path):
    try:
        table = read_table(path, axes=AXES)
    except InputError as error:
        return str(error)
    columns = {name: (table.cells(name), table.column(name).distinct) for name in table.columns}
    return table.rows, columns, table.account


@pytest.mark.parametrize("name", [*QUICK, *AWKWARD])
def test_both_ways_give_the_same_table(name, tmp_path, monkeypatch):
    path = tmp_path / "moves.csv"
    path.write_bytes((QUICK | AWKWARD)[name].encode())
    plain = read(path)
    monkeypatch.setattr(delimited, "LONG", 1200)
    assert read(path) == plain
    if name in QUICK:
        assert read_layout(path, TableOptions(), (), AXES, Shelf()).sheet.bulk


def test_a_fault_in_the_middle_has_its_row(tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "LONG", 1200)
    (tmp_path / "moves.csv").write_text(text("", "7,2020-01-01,zz,", "7,2020-01-01,aa,"))
    with pytest.raises(InputError, match="row 1103, column 'n': 'zz'"):
        read_table(tmp_path / "moves.csv").numbers("n")


def test_gzip_is_told_by_content_and_limited_as_unpacked(tmp_path, monkeypatch):
    path = tmp_path / "moves.csv"
    path.write_bytes(packed := gzip.compress(text().encode("utf-16")))
    assert len(read_table(path)) == len(ROWS)
    monkeypatch.setattr(tables, "MAX_BYTES", 2 * len(packed))
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        read_table(path)
    path.write_bytes(packed[:100])
    with pytest.raises(InputError, match="cut short"):
        read_table(path)
