from datetime import date

import numpy as np
import pandas as pd
import pytest
from openpyxl import Workbook

from epizoo.errors import InputError
from epizoo.files.periods import period_column, read_periods
from epizoo.files.tables import TableOptions, read_table

CLEAN = "herd,time,cases\nA,0.5,1200\nB,1,\nC,1.25,7\n"
NARROW = "time,cases\n0,3\n1,4\n2,5\n"


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "t.csv").write_bytes(text.encode() if isinstance(text, str) else text)
        return read_table(tmp_path / "t.csv", TableOptions(**options))

    return read


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "|"),
        CLEAN.replace("\n", ",,\n"),
        CLEAN.replace("\n", "\n\n"),
        "# " + CLEAN,
        "sep=:\n" + CLEAN.replace(",", ":"),
        "Cases, by herd\nExported:,2020-01-01\n\n" + CLEAN + "\nCounts are provisional, see the text\n",
        "# one, two, three\n" + CLEAN + "# end\nSource: the ministry, 2020\n",
        "```csv\n" + CLEAN + "```\n",
        "Title, with, many, commas\n Herd ;TIME;Cases\nA;0,5;1.200\nB;1;n/a\nC;1,25;7\n",
        ',"herd","time","cases"\n0, "A",0.5,"1,200"\n1,B,1\n2,C,125%,7.0\n',
        "herd,time,cases\n,(years),(head)\nA,.5,1\u202f200\nherd,time,cases\nB,1,-\nC,1.25,７\n",
        "herd  time  cases\n  A   0.5   1200\n  B   1     NA\n  C   1.25  7\n",
    ],
)
def test_an_untidy_file_reads_like_a_clean_one(read, text):
    table = read(text)
    assert table.texts("herd") == ["A", "B", "C"]
    np.testing.assert_array_equal(table.numbers("time"), [0.5, 1, 1.25])
    np.testing.assert_array_equal(table.numbers("cases"), [1200, np.nan, 7])


@pytest.mark.parametrize(
    "title",
    [
        "Cases\n",
        "Cases, Finland\n\n",
        "Cases by month, Finland\n",
        "Year,1995\n\n",
        "Source:,THL\n",
        "a,1\nb,2\n\n",
    ],
)
def test_a_title_as_wide_as_the_table_is_not_its_header(read, title):
    assert read(title + NARROW).numbers("cases").tolist() == [3, 4, 5]


@pytest.mark.parametrize("last", ["Total,12", "Counts are provisional"])
def test_a_closing_row_that_is_no_data_is_left_out_with_a_warning(read, last):
    table = read(NARROW + last)
    assert table.numbers("cases").tolist() == [3, 4, 5]
    assert "row 5" in table.account.warnings[0]


@pytest.mark.parametrize(
    ("text", "totals"),
    [
        ("year,month,n|2019,Jan,1|2019,Total,1|2020,Jan,2|2020,Total,2", "rows 3, 5"),
        ("year,month,n|2019,Jan,1|,Sous-total,1|2020,Jan,2|,Subtotal,2|Grand total,,3", "rows 3, 5, 6"),
        ("year,month,n|2019,Total,1|,Jan,1|2020,Total,2|,Jan,2", "rows 2, 4"),
        ("year,month,n|2019,Jan,1|Total 2019,,1|2020,Jan,2|2020 Total,,2", "rows 3, 5"),
        ("herd,year,n|A,2019,1|A Total,,1|B,2020,2|B Total,,2", "rows 3, 5"),
    ],
)
def test_subtotals_are_left_out_with_a_warning(read, text, totals):
    table = read(text.replace("|", "\n"))
    assert (table.texts("year"), table.texts("n")) == (["2019", "2020"], ["1", "2"])
    assert table.account.warnings == [f"{table.name}: totals are left out: {totals}"]


@pytest.mark.parametrize(
    "text",
    [
        "year,sex,n|2019,total,1|2020,total,2|2021,total,3",
        "year,sex,n|2019,total,1|2020,male,2|2020,female,3",
        "place,year,n|Aisne,2019,1|Somme,2019,2|Oise,2019,3",
        "farm,year,n|Hill,2019,1|Total Dairy,2019,2|Vale,2019,3",
    ],
)
def test_a_row_that_adds_up_no_others_is_kept(read, text):
    assert read(text.replace("|", "\n")).texts("n") == ["1", "2", "3"]


@pytest.mark.parametrize("last", ["Upper North Farm,NA", "Upper North Farm,2001-02-03", "#12,x", "*,3"])
def test_a_closing_row_of_data_is_kept(read, last):
    assert len(read(f"herd,x\nA,1\nB,2\n{last}\n")) == 3


def test_sparse_columns_and_tables_of_text_keep_every_row(read):
    assert read("id,exit,reason\na,,\nb,,\nc,x,culled\nd,,\n").rows == (2, 3, 4, 5)
    assert read("age,1995,1996\n1,2,3\n2,3,4\nold,x,y\n4,5,6\n").rows == (2, 3, 4, 5)


def test_one_column(read):
    assert read("rate\n0,5\n1,25\n").numbers("rate").tolist() == [0.5, 1.25]
    assert read("first day\n3 March 1995\n4 March 1995\n").columns == ("first day",)


def test_a_level_named_na_can_be_kept(read):
    table = read("region,n\nNA,1\n,2\n")
    assert table.texts("region") == [None, None]
    assert table.texts("region", blank_only=True) == ["NA", None]


def test_columns_are_found_exactly_first_then_loosely(read):
    table = read("S,s,Age From,week_no\n1,2,3,4\n", columns={"time": "Week No"})
    assert [table.find(name) for name in ("s", "age_from", "time", "x")] == ["s", "Age From", "week_no", None]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("time,cases\n", "no rows"),
        ("1,2\n3,4\n", "no header"),
        ("time,case\n1,2\n", "closest is 'case'.*columns={'cases'"),
        ("Cases,CASES\n1,2\n", "could each be"),
        ('note,cases\n"two\nlines",1\n\nx,oops\n', "row 5, column 'cases': 'oops' is not a number"),
        ("herd,cases\nA,oops\nB,2\nC,3\n", "row 2, column 'cases'"),
        ("time,cases\n1,2\n2,1,200\n", "row 3: 3 cells"),
        ('time,cases\n1,"2\n2,3\n', "row 2: a quote"),
        ("time;cases\n1;0,5\n2;0.5\n", "row 3.*decimal mark"),
        ("time;cases\n1;1.234\n", "decimal="),
        ("time\tcases\n1\t1,234\n", "decimal="),
        ("time\tcases\n1\t1.234\n2\t987\n", "decimal="),
        ("time,cases\n1,1e999\n", "not a number"),
        ("time,cases\n1,10²\n", "not a number"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "workbook is damaged"),
        (b"PK\x03\x04cut", "damaged"),
    ],
)
def test_faults_are_named(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text).numbers("cases")


def test_the_decimal_option_settles_a_doubt(read):
    assert read("t;x\n1;1.234\n", decimal=",").numbers("x").tolist() == [1234]
    assert read("t;x\n1;1.234\n", decimal=".").numbers("x").tolist() == [1.234]


@pytest.mark.parametrize(
    "cell",
    [
        *(
            "1995-03-22",
            "1995/3/22",
            "22/03/1995",
            "3/22/95",
            "22.3.1995",
            "22. 3. 1995",
            "19950322",
            "34780",
        ),
        *("22-Mar-95", "22MAR1995", "March 22nd, 1995", "Wed, 22 Mar 1995", "22. März 1995"),
        *("22 de marzo de 1995", "1995-03-22T23:30:00+02:00", "3/22/1995 1:05 PM"),
    ],
)
def test_spellings_of_a_day(read, cell):
    assert days_of(read(f'n,date\n1,"{cell}"\n2,NA\n'), "date") == [date(1995, 3, 22), None]


def test_the_order_of_day_and_month_is_settled_by_the_table_or_the_option(read):
    assert days_of(read("birth,exit\n03/04/1995,12/31/1999\n"), "birth") == [date(1995, 3, 4)]
    assert days_of(read("birth,n\n03/04/1995,1\n", dates="dmy"), "birth") == [date(1995, 4, 3)]
    with pytest.raises(InputError, match=r"row 2.*03/04/1995.*dates="):
        days_of(read("birth,n\n03/04/1995,1\n"), "birth")
    with pytest.raises(InputError, match=r"row 3.*dates="):
        days_of(read("birth,n\n13/04/1995,1\n04/13/1995,2\n"), "birth")


@pytest.mark.parametrize(
    ("text", "period"),
    [
        ("Year,Month\n1995,12", ("1995-12-01", "1996-01-01")),
        ("year,month\n1995,Feb", ("1995-02-01", "1995-03-01")),
        ("year,month,day\n1996,2,29", ("1996-02-29", "1996-03-01")),
        ("year,n\n1995,1", ("1995-01-01", "1996-01-01")),
        ("date,n\n1995-03,1", ("1995-03-01", "1995-04-01")),
        ("date,n\n1995M03,1", ("1995-03-01", "1995-04-01")),
        ("month,n\nMar 1995,1", ("1995-03-01", "1995-04-01")),
        ("date,n\n2021-W01,1", ("2021-01-04", "2021-01-11")),
    ],
)
def test_periods(read, text, period):
    assert periods_of(read(text)) == [tuple(map(date.fromisoformat, period))]


@pytest.mark.parametrize(
    "text", ["year,month\n1995,13", "year,month,day\n1995,2,29", "year,n\n1995.5,1", "date,n\n1995.5,1"]
)
def test_impossible_periods_are_refused(read, text):
    with pytest.raises(InputError, match="row 2"):
        periods_of(read(text))


def days_of(table, name):
    return [period and period[0] for period in table.written_periods(name)]


def periods_of(table):
    return read_periods(table, "date" if table.has("date") else period_column(table))


def test_numbers_are_not_taken_for_dates(read):
    table = read("a,b,c,d\n1995,34780,1995-03-22,19950322\n")
    assert [table.holds_dates(name) for name in "abcd"] == [False, False, True, True]


def test_a_workbook_is_read_by_content_from_the_sheet_with_the_table(tmp_path):
    book = Workbook()
    book.active.append(["About these data"])
    sheet = book.create_sheet("Counts")
    for row in (["Title"], [], [None, "date", "rate", "twice"], [None, date(1995, 3, 4), 1.234, "=C4*2"]):
        sheet.append(row)
    book.save(tmp_path / "book.csv")

    table = read_table(tmp_path / "book.csv")
    assert (table.rows, days_of(table, "date")) == ((4,), [date(1995, 3, 4)])
    assert table.numbers("rate").tolist() == [1.234]
    with pytest.raises(InputError, match="never calculated"):
        table.numbers("twice")
    with pytest.raises(InputError, match="the sheets are 'Sheet', 'Counts'"):
        read_table(tmp_path / "book.csv", TableOptions(sheet="other"))


def test_a_data_frame_keeps_its_dates_and_gaps():
    days = pd.to_datetime(["1995-03-04", "1995-03-05"])
    table = read_table(
        pd.DataFrame({"herd": [1, 2], "cases": pd.array([3, None], dtype="Int64")}, index=days)
    )
    assert days_of(table, "date") == [date(1995, 3, 4), date(1995, 3, 5)]
    assert table.texts("herd") == ["1", "2"]
    np.testing.assert_array_equal(table.numbers("cases"), [3, np.nan])
