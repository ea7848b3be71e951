"""Tables as people keep them: each is read as its plain twin is, or refused with advice that works."""

import ast
import io
import re
import zipfile

import numpy as np
import pandas as pd
import pytest
import xlsxwriter
import xlwt
from scipy import optimize, stats
from support import model_of, source_of

import epizoo
from epizoo import InputError
from epizoo.files.tables import TableOptions
from epizoo.inference.data.observations import read_data

MODEL = """
    time: {TIME}
    axes: {AXES}
    parameters: {beta: 0.3}
    compartments: {S: [NAMES], I: [NAMES]}
    flows: {infection: {from: S, to: I, rate: beta, infects: true}}
    initial: {S: {count: 1000}}
    fit: {free: {beta: [0.0001, 5]}, observe: {OBSERVE}}
"""
CASES, POSITIVE = (
    "cases: {model: new(infection), noise: poisson}",
    "pos: {model: I / (S + I), noise: binomial, of: tested}",
)


def model(time="unit: week, start: 2024-01-01, stop: 2025-12-31", axes="", observe=CASES):
    parts = {"TIME": time, "AXES": axes, "NAMES": axes.partition(":")[0], "OBSERVE": observe}
    return re.sub("|".join(parts), lambda name: parts[name[0]], MODEL)


YEARS, AGE = "unit: year, start: 1990, stop: 2030", "age: {kind: age, max: 15, cell: 1}"
WEEKLY, YEARLY, BY_AGE, TESTED = model(), model(YEARS), model(YEARS, AGE), model(observe=POSITIVE)
HERDS = model(axes="herd: {levels: [north, south]}")


@pytest.fixture
def read(tmp_path):
    """A table is a path, or text with `|` between its lines."""

    def reader(text, table, **options):
        if isinstance(table, str):
            (path := tmp_path / "table.csv").write_text(table.replace("|", "\n"), "utf-8")
        source, path = source_of(text), path if isinstance(table, str) else table
        return read_data(path, TableOptions.read(**options), source.definition, source.fit_plan())

    return reader


def rows_of(data):
    at = data.placement
    ends = (end for band in at.bands.values() for end in (band.low, band.high))
    return sorted(
        zip(at.since, at.until, *at.levels.values(), *ends, *data.values, *data.trials, strict=True)
    )


def advice_in(message):
    """The first option that a message gives, as keywords."""
    name, value = re.search(r"(\w+)=(\{.*?\}|'.*?'|[\d.]+)", str(message)).groups()
    return {name: ast.literal_eval(value)}


WEEKS = "date_from,date_to,cases|2024-01-01,2024-01-08,3|2024-01-08,2024-01-15,5"
QUARTERS = "date_from,date_to,cases|2024-01-01,2024-04-01,3|2024-04-01,2024-07-01,5"
DAYS, BY_YEAR = "date,cases|2024-01-08,3|2024-01-15,1", "time_from,time_to,cases|1995,1996,3|1996,1997,5"
AGE_TESTED = model(YEARS, AGE, POSITIVE)
YEAR_AND_AGE = "year,age,pos,tested|1995,2,1,40|1996,2,2,50|1995,3,3,60|1996,3,4,70"
BY_QUARTER = "date,herd,cases|2024-Q3,north,1|2024-Q4,north,2|2025-Q1,north,3|2025-Q2,north,4"
YEARS_ABOVE_QUARTERS = [
    "herd,2024,,2025,|,Q3,Q4,Q1,Q2|north,1,2,3,4",
    ",2024,2024,2025,2025|herd,Q3,Q4,Q1,Q2|north,1,2,3,4",
    "herd,2024,,,2025,,|,Q3,Q4,Total,Q1,Q2,Total|north,1,2,3,3,4,7",
]
TWINS = [
    (WEEKLY, "year,week,cases|2024,1,3|2024,2,5", WEEKS),
    (WEEKLY, "Jahr;KW;cases|2024;1;3|;2;5", WEEKS),
    (WEEKLY, "week,cases|202401,3|202402,5", WEEKS),
    (WEEKLY, "date,cases|2024 W01,3|2024 W02,5|Total général,8", WEEKS),
    (WEEKLY, "date_from,date_to,cases|2024-01-01,2024-01-07,3|2024-01-08,2024-01-14,5", WEEKS),
    (WEEKLY, "date,cases|2024-Q1,3|2024-Q2,5", QUARTERS),
    (WEEKLY, "quarter,cases|2024-01-01,3|2024-04-01,5", QUARTERS),
    (WEEKLY, "month,cases|2024-01-01,3|2024-02-01,nil", "year,month,cases|2024,1,3|2024,2,0"),
    (WEEKLY, "Año,Trimestre,cases|2024,I,3|2024,II,5", QUARTERS),
    (WEEKLY, "year,quarter,cases|2024,Q1,3|2024,Q2,5", QUARTERS),
    (
        WEEKLY,
        "year,season,cases|2024,spring,3",
        "date_from,date_to,cases|2024-03-01,2024-06-01,3|2024-06-01,2024-06-02,",
    ),
    (WEEKLY, "id,date|1,2024-01-08|2,2024-01-08|3,2024-01-08|4,2024-01-15", DAYS),
    (WEEKLY, "id,date,cases|1,2024-01-08,1|2,2024-01-08,1|3,2024-01-08,1|4,2024-01-15,1", DAYS),
    (WEEKLY, "date,time,cases|2024-01-08,09:30,3|2024-01-15,14:15,1", DAYS),
    (WEEKLY, '"date" "cases"|"1" 2024-01-08 3|"2" 2024-01-15 1', DAYS),
    (YEARLY, "année,cases|1995,3|1996,5", BY_YEAR),
    (
        HERDS,
        "date,farm,cases|2024-01-08,North,3|2024-01-08,south,4",
        "date,herd,cases|2024-01-08,north,3|2024-01-08,south,4",
    ),
    (HERDS, "date,north,south|2024-01-08,3,4", "date,herd,cases|2024-01-08,north,3|2024-01-08,south,4"),
    (TESTED, "date,pos|2024-01-08,12/40", "date,pos,tested|2024-01-08,12,40"),
    (BY_AGE, "age,cases|0-1,1|2–3,5|5+,9", "age_from,age_to,cases|0,2,1|2,4,5|5,,9"),
    (BY_AGE, "age,cases|<1,1|1-2,5|2-4,9", "age_from,age_to,cases|0,1,1|1,2,5|2,4,9"),
    (BY_AGE, "age,1995,1996|2,24,30|3,8,9", "year,age,cases|1995,2,24|1995,3,8|1996,2,30|1996,3,9"),
    (BY_AGE, "cohort,age,cases|Pre-1993,2,0|1993,2,24|1993,3,9", "year,age,cases|1995,2,24|1996,3,9"),
    (BY_AGE, "age,1995,1996|2,24,30|Total,24,30", "year,age,cases|1995,2,24|1996,2,30"),
    (WEEKLY, "year,quarter,cases|2024,Q1,3|2024,Q2,5|2024,Total,8", QUARTERS),
    (WEEKLY, "year,Q1,Q2,Total|2024,3,5,8", QUARTERS),
    *((HERDS, table, BY_QUARTER) for table in YEARS_ABOVE_QUARTERS),
    (HERDS, "herd,2024,,2025|,Nov,Dec,Jan|north,1,2,3", "herd,2024-11,2024-12,2025-01|north,1,2,3"),
    (HERDS, "year,2024,,2025|month,11,12,1|north,1,2,3", "herd,2024-11,2024-12,2025-01|north,1,2,3"),
    (
        HERDS,
        "month,2024,,2025,|,north,south,north,south|Jan,1,2,3,4",
        "date,north,south|2024-01,1,2|2025-01,3,4",
    ),
    (AGE_TESTED, "age,1995,,1996,|,pos,tested,pos,tested|2,1,40,2,50|3,3,60,4,70", YEAR_AND_AGE),
    (
        AGE_TESTED,
        "Survey||,1995,1995,1996,1996|age,pos,tested,pos,tested|2,1,40,2,50|3,3,60,4,70",
        YEAR_AND_AGE,
    ),
    (BY_AGE, "age,1995,1996|2,<5,<5|3,8,9", "year,age,cases|1995,2,<5|1996,2,<5|1995,3,8|1996,3,9"),
    (BY_AGE, "age,1995,1996|2,1-4,5-9|3,8,9", "year,age,cases|1995,2,1-4|1996,2,5-9|1995,3,8|1996,3,9"),
    (BY_AGE, "age,1995,1996|2,nil,nil|3,8,9", "year,age,cases|1995,2,0|1996,2,0|1995,3,8|1996,3,9"),
    (YEARLY, "Period,1995,1996|year,cases,vet|1995,3,a|1996,5,b", BY_YEAR),
]
IN_MONTHS = "year,age_from,age_to,pos,tested|1995,0,0.5,1,40|1995,0.5,1,2,50"
HERDS_TESTED = model(axes="herd: {levels: [north, south]}", observe=POSITIVE)
BY_HERD = "year,herd,pos,tested|2024,north,1,40|2024,south,2,50"
WITH_A_GAP = "year,week,cases|2024,1,3|2024,3,5"
UNITS = [
    *(
        (AGE_TESTED, f"{header}|1995,0-6,1,40|1995,6-12,2,50", IN_MONTHS)
        for header in (
            "year,Age (months),pos,tested",
            "year,Alter in Monaten,pos (n),No. tested",
            "year,age_months,Number pos,n tested",
            "year,age,pos,tested|,(months),(n),(n)",
            "year,age,pos,tested|-,[mo],,",
            "year,age,pos,tested|,months,n,n",
            "year,age,Serology,|,(months),pos,tested",
            "year,age,Serology,|,,pos,tested|,(months),(n),(n)",
        )
    ),
    (AGE_TESTED, "age,1995,,1996,|(months),pos,tested,pos,tested|0-6,1,40,,|6-12,2,50,,", IN_MONTHS),
    (AGE_TESTED, "year,Age (months),,pos,tested|,from,to,,|1995,0,6,1,40|1995,6,12,2,50", IN_MONTHS),
    (TESTED, "date,pos,tested,vet|,(n),(n),initials|2024-01-08,12,40,AB", "date,pos|2024-01-08,12/40"),
    (TESTED, "date,pos,pos,tested|,(%),(n),(n)|2024-01-08,30,12,40", "date,pos|2024-01-08,12/40"),
    (BY_AGE, "year,0-6,1-2|,(months),(years)|1995,3,5", "year,age_from,age_to,cases|1995,0,0.5,3|1995,1,2,5"),
    (WEEKLY, "time,cases|(days),(n)|7,3|14,1", DAYS),
    (WEEKLY, "Time (days),Number of cases|7,3|14,1", DAYS),
    (WEEKLY, "date,Time (days),cases|2024-01-08,1,3|2024-01-15,2,1", DAYS),
]
PERIODS = [
    *(
        (WEEKLY, f"{name},cases|2024-01-07,3|2024-01-21,5", WITH_A_GAP)
        for name in ("W/E", "Week ending", "week_end_date", "Fin de semaine", "Date (week ending)")
    ),
    *(
        (WEEKLY, f"{name},cases|2024-01-01,3|2024-01-15,5", WITH_A_GAP)
        for name in ("w/c", "Week commencing", "Week of", "Wochenbeginn", "Kalenderwoche")
    ),
    (WEEKLY, "date,cases|(week ending),(n)|2024-01-07,3|2024-01-21,5", WITH_A_GAP),
    (WEEKLY, "year,month,day,W/C,cases|2024,1,8,2024-01-08,3|2024,1,15,2024-01-15,1", DAYS),
    *(
        (WEEKLY, table.format(*pair), QUARTERS)
        for pair in (
            ("1er trimestre", "2e trimestre"),
            ("1. Quartal", "2. Quartal"),
            ("1º trimestre", "2ème trimestre"),
            ("First quarter", "2nd quarter"),
            ("Jan-Mar", "April to June"),
            ("janv.–mars", "Q2 (Apr-Jun)"),
        )
        for table in (
            "year,quarter,cases|2024,{},3|2024,{},5",
            "date,cases|{} 2024,3|2024 {},5",
            "year,{},{}|2024,3,5",
        )
        if "(" not in pair[1] or not table.startswith("date")
    ),
]
LAYOUTS = [
    (AGE_TESTED, "year,age,pos,tested|1995,2,1,40|,3,3,60|1996,2,2,50|,3,4,70", YEAR_AND_AGE),
    (AGE_TESTED, "age,year,pos,tested|2,1995,1,40|,1996,2,50|3,1995,3,60|,1996,4,70", YEAR_AND_AGE),
    (AGE_TESTED, "year,age,pos,tested|1995,0-6 months,1,40|,6-12 months,2,50|,All ages,3,99", IN_MONTHS),
    *(
        (HERDS_TESTED, table, BY_HERD)
        for table in (
            "year,farm,pos,tested|2024,north,1,40|,south,2,50",
            "year,herd,pos,tested|2024,north,1,40|2024,south,2,50|2024,All herds,3,90",
            "year,North,,South,|,pos,tested,pos,tested|2024,1,40,2,50",
            "year,North,,South,|,pos,tested,pos,tested|,(n),(n),(n),(n)|2024,1,40,2,50",
            "year,North,North,South,South|,pos,tested,pos,tested|2024,1,40,2,50",
            ",North,,South,,Total,|year,No. pos,tested,No. pos,tested,No. pos,tested|2024,1,40,2,50,3,90",
            "year,pos,,tested,|,north,south,north,south|2024,1,2,40,50",
        )
    ),
    (AGE_TESTED, "year,0-6 months,,6-12 months,|,pos,tested,pos,tested|1995,1,40,2,50", IN_MONTHS),
    (HERDS, "date,north,south,No. of cases|2024-01-08,3,4,7", "date,north,south|2024-01-08,3,4"),
    (WEEKLY, "Case ID,date|a,2024-01-08|b,2024-01-08|c,2024-01-08|d,2024-01-15", DAYS),
]
TWINS += UNITS + PERIODS + LAYOUTS


@pytest.mark.parametrize(("text", "table", "twin"), TWINS, ids=[each[1] for each in TWINS])
def test_a_table_is_read_as_its_plain_twin(read, text, table, twin):
    np.testing.assert_allclose(rows_of(read(text, table)), rows_of(read(text, twin)), rtol=1e-12)


ADVISED = [
    (WEEKLY, "date,farm|2024-01-08,A|2024-01-08,B|2024-01-08,B|2024-01-15,A", DAYS),
    (WEEKLY, "year,report week,cases|2024,1,3|2024,2,5", WEEKS),
    (WEEKLY, "W/C,W/E,cases|2024-01-01,2024-01-07,3|2024-01-08,2024-01-14,5", WEEKS),
    (WEEKLY, "year,period,cases|2024,Jan-Mar,3|2024,Apr-Jun,5", QUARTERS),
    (TESTED, "date,A,,B,|,pos,tested,pos,tested|2024-01-08,5,10,7,30", "date,pos|2024-01-08,12/40"),
    (WEEKLY, "season,week,cases|2023/24,1,3|2023/24,2,5", WEEKS),
    (WEEKLY, "year,quarter,cases|2023/24,Q3,3|2023/24,Q4,5", QUARTERS),
    (YEARLY, "onset,cases|1995,3|1996,5", BY_YEAR),
    (
        YEARLY,
        "time,cases|2001/02,3|2002/03,5",
        "date_from,date_to,cases|2001-07-01,2002-07-01,3|2002-07-01,2003-07-01,5",
    ),
    (BY_AGE, "age at test,cases|1,3|2,5", "age,cases|1,3|2,5"),
    (WEEKLY, "date,% cases,new cases|2024-01-08,30,3|2024-01-15,10,1", DAYS),
    (WEEKLY, "date,cases/km2,cases reported|2024-01-08,0.3,3|2024-01-15,0.1,1", DAYS),
    (TESTED, "date,% positive,No. positive,tested|2024-01-08,30,12,40", "date,pos|2024-01-08,12/40"),
    (TESTED, "date,pos,% tested,ewes tested|2024-01-08,12,80,40", "date,pos|2024-01-08,12/40"),
    (AGE_TESTED, "age,1995,,1996,|,positive,tested,positive,tested|2,1,40,2,50|3,3,60,4,70", YEAR_AND_AGE),
]


@pytest.mark.parametrize(("text", "table", "twin"), ADVISED, ids=[each[1] for each in ADVISED])
def test_the_advice_of_a_refusal_works(read, text, table, twin):
    with pytest.raises(InputError) as caught:
        read(text, table)
    option = advice_in(re.sub(r"\w+=\{'\w+': 'NAME'\}", "", str(caught.value)))
    np.testing.assert_allclose(rows_of(read(text, table, **option)), rows_of(read(text, twin)))


def test_a_column_that_tells_rows_apart_is_named_with_its_option(read):
    table = "date,farm,cases|2024-01-08,A,1|2024-01-08,B,2|2024-01-15,A,1"
    (warning,) = read(WEEKLY, table).account.warnings
    assert rows_of(read(WEEKLY, table, **advice_in(warning))) == rows_of(read(WEEKLY, DAYS))
    assert not read(WEEKLY, table, columns={"repeat": "farm"}).account.warnings
    assert not read(WEEKLY, "date,cases|2024-01-08,1|2024-01-08,2").account.warnings


@pytest.mark.parametrize(
    ("table", "warning"),
    [
        ("id,date,result|1,2020-03-02,positive|2,2020-03-02,negative", "negative in row 3"),
        ("id,date,status|1,2020-03-02,confirmed|2,2020-03-02,ruled out", "ruled out in row 3"),
        ("id,date,status|1,2020-03-02,Suspected|2,2020-03-02,probable", "probable in rows 2, 3"),
        ("id,date,status|1,2020-03-02,confirmé|2,2020-03-02,levé", "levé in row 3"),
        ("id,date,confirmed|1,2020-03-02,yes|2,2020-03-02,no", "no in row 3"),
        ("year,W52,W1|2019,2,3", "run over New Year"),
        ("year,cases|,(thousands)|2019,2", "12 is 12"),
        ("year,age,cases|,(hours),(n)|2019,2,3", "no known unit"),
        (
            "year,0-1,,1-2,,adult,|,cases,n,cases,n,cases,n|2019,1,2,3,4,5,6",
            "no age of the model: 'adult cases'",
        ),
        ("age,2019,2020,2021*|1,2,3,4", "'2021*' is not used"),
        ("year,Nov,Dec,Jan|2019,2,3,4", "run over New Year"),
        ("age,2019,2020|1,2,3|2,4,5|Total,6,8", "totals are left out: row 4"),
        ("age,2019,,2020,,2021*,|,cases,n,cases,n,cases,n|1,2,3,4,5,6,7", "'2021* cases' is not used"),
    ],
)
def test_what_may_not_be_meant_draws_a_warning(read, table, warning):
    assert any(warning in each for each in read(BY_AGE, table).account.warnings)


@pytest.mark.parametrize(
    "table",
    [
        "id,date,status,vaccinated|1,2024-03-02,confirmed,no|2,2024-03-02,Confirmed (lab),yes",
        "year,herd,quarter,cases|2024,north,1,3|,,2,4|,south,1,5|,,2,6",
        "year,month,cases|2025,Feb,1|,Jan,2|2024,Dec,3|,Nov,4",
        "year,month,cases|2024,Jan,1|,Dec,2",
        "year,farm,cases|2024,All Saints,3|2025,Hill,4|2025,Hill,5",
    ],
)
def test_what_is_plain_draws_none(read, table):
    assert not read(HERDS, table).account.warnings


@pytest.mark.parametrize(
    ("table", "year"),
    [
        ("year,week,cases|2024,51,0|,52,0|{},1,3|,2,3", 2025),
        ("year,month,cases,note|2024,Nov,1,wet|,Dec,2,|{},Jan,3,snow", 2025),
        ("year,quarter,cases|2024,Q3,1|,Q4,2|{},Q1,3", 2025),
        ("year,month,cases|2025,Feb,1|,Jan,2|{},Dec,3|,Nov,4", 2024),
    ],
)
def test_a_year_filled_down_over_new_year_draws_advice_that_works(read, table, year):
    (warning,) = read(WEEKLY, table.format("")).account.warnings
    assert "New Year at row 4" in warning
    assert not read(WEEKLY, table.format(year)).account.warnings


@pytest.mark.parametrize(
    ("table", "twin"),
    [
        ("Season,Nov,Dec.,Jan|2024/25,1,2,3", "date,cases|2024-11,1|2024-12,2|2025-01,3"),
        ("season,month,cases|2024/25,Dec,2|,Jan,3", "date,cases|2024-12,2|2025-01,3"),
        ("season,quarter,cases|2023/24,Jan-Mar,3|2023/24,Apr-Jun,5", QUARTERS),
    ],
)
def test_the_parts_of_seasons(read, table, twin):
    assert rows_of(read(WEEKLY, table, dates="october")) == rows_of(read(WEEKLY, twin))


def test_the_ends_of_weeks_given_as_dates_draw_advice_that_works(read):
    table = "W/E,cases|2024-01-07,3|2024-01-21,5"
    (warning,) = read(WEEKLY, table, columns={"date": "W/E"}).account.warnings
    assert rows_of(read(WEEKLY, table, **advice_in(warning))) == rows_of(read(WEEKLY, WITH_A_GAP))


def test_one_of_groups_that_are_no_levels_can_be_fitted_alone(read):
    table = "date,ELISA,,PCR,|,pos,tested,pos,tested|2024-01-08,12,40,7,30"
    with pytest.raises(InputError, match="to fit 'ELISA' alone") as caught:
        read(TESTED, table)
    option = advice_in(str(caught.value).partition("add them up")[2])
    assert rows_of(read(TESTED, table, **option)) == rows_of(read(TESTED, "date,pos|2024-01-08,12/40"))


def test_merged_cells_of_an_ods_workbook(read, tmp_path):
    def row(*cells, first=""):
        texts = (
            f'<table:table-cell office:value-type="string"><text:p>{c}</text:p></table:table-cell>'
            for c in cells
        )
        margin = '<table:table-cell table:number-columns-repeated="2"/>'
        return f"<table:table-row>{margin}{first}{''.join(texts)}</table:table-row>"

    year = '<table:table-cell table:number-rows-spanned="2" office:value-type="float" office:value="1995"/>'
    rows = [
        '<table:table-row table:number-rows-repeated="3"><table:table-cell/></table:table-row>',
        row("year", "age", "pos", "tested"),
        row(2, 1, 40, first=year),
        row(2, 3, 60, first="<table:covered-table-cell/>"),
    ]
    spaces = " ".join(
        f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "table", "text")
    )
    with zipfile.ZipFile(path := tmp_path / "book.ods", "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest/>")
        sheet = f'<table:table table:name="S">{"".join(rows)}</table:table>'
        book.writestr("content.xml", f"<office:document-content {spaces}>{sheet}</office:document-content>")
    assert rows_of(read(AGE_TESTED, path)) == rows_of(
        read(AGE_TESTED, "year,age,pos|1995,2,1/40|1995,2,3/60")
    )


def test_percentages_in_a_header_draw_a_warning(tmp_path):
    (path := tmp_path / "beta.csv").write_text("herd,beta (%)\nnorth,12\nsouth,8")
    text = HERDS.split("    fit:")[0].replace("beta: 0.3", f"beta: {{by: herd, file: '{path}'}}")
    assert any("12 is 12" in each for each in source_of(text).warnings)


def test_a_dash_between_digits_is_part_of_a_level(read):
    data = read(model(axes='band: {levels: ["0-1", "1-2", "12"]}'), "band,cases|1–2,1|12,2")
    assert data.placement.levels["band"].tolist() == [1, 2]


@pytest.mark.parametrize(
    ("text", "table", "options", "cause"),
    [
        (WEEKLY, "w,cases|202405,3", {"columns": {"time": "w"}}, "row 2.*far past the model's stop"),
        (TESTED, "date,pos,tested|2024-01-08,12.5,40", {}, "row 2.*12.5 is not a count"),
        (WEEKLY, DAYS, {"columns": {"tme": "date"}}, "the closest is 'time'"),
        (HERDS, ",,2024,,,2025,|herd,Jan,Feb,Mar,Jan,Feb,Mar|north,1,2,3,4,5,6", {}, "which period 'Jan'"),
        (WEEKLY, "year,cases|2024,3|2025,5|,8", {}, "row 4.*no time"),
        (HERDS, "herd,year,cases|north,2024,3|south,2024,5|,2024,8", {}, "row 4.*blank"),
        (HERDS, "herd,year,cases|north,2024,3|north,2024,5|,2025,8", {}, "row 4.*blank"),
        (WEEKLY, "year,quarter,cases|2024,Dec-Feb,3", {}, "run over New Year"),
        (WEEKLY, "date,cases (cumulative),cases (%)|2024-01-08,3,4", {}, "no column 'cases'"),
        (HERDS_TESTED, "year,north,,south,|,pos,tested,pos,n|2024,1,40,2,50", {}, "has no 'tested'"),
        (HERDS, "herd,2024,,|,Nov,Dec,Jan|north,1,2,3", {}, "under 2024 run over New Year"),
        (HERDS, "herd,2024,,2025,|,1,2,1,2|north,1,2,3,4", {}, "may be months, quarters or weeks"),
    ],
)
def test_what_cannot_be_meant_is_refused(read, text, table, options, cause):
    with pytest.raises(InputError, match=cause):
        read(text, table, **options)


@pytest.mark.parametrize("suffix", ["xlsx", "ods"])
def test_the_sheet_that_has_the_columns_is_read(read, tmp_path, suffix):
    with pd.ExcelWriter(str(path := tmp_path / f"book.{suffix}")) as book:
        pd.DataFrame({"field": ["a", "b"], "meaning": ["c", "d"]}).to_excel(
            book, sheet_name="Key", index=False
        )
        pd.read_csv(io.StringIO(DAYS.replace("|", "\n")), parse_dates=["date"]).to_excel(book, index=False)
    assert rows_of(read(WEEKLY, path)) == rows_of(read(WEEKLY, DAYS))


def test_an_old_workbook_with_a_merged_year(read, tmp_path):
    sheet = (book := xlwt.Workbook()).add_sheet("cases")
    for row, cells in enumerate([("week", "cases"), (1, 3), (2, 5)]):
        for position, cell in enumerate(cells, 1):
            sheet.write(row, position, cell)
    sheet.write(0, 0, "year")
    sheet.write_merge(1, 2, 0, 0, 2024)
    book.save(path := tmp_path / "old.xls")
    assert rows_of(read(WEEKLY, path)) == rows_of(read(WEEKLY, WEEKS))


def test_two_rows_of_header_and_a_formula_that_was_never_calculated(read, tmp_path):
    def saved(tested):
        with xlsxwriter.Workbook(path := tmp_path / "book.xlsx") as book:
            sheet = book.add_worksheet()
            sheet.merge_range("A1:A2", "date")
            sheet.merge_range("B1:C1", "Serology")
            sheet.write_row("B2", ["pos", "tested"])
            sheet.write_row("A3", ["2024-01-08", 12, 40])
            sheet.write_row("A4", ["2024-01-15", 13, tested])
        return path

    assert rows_of(read(TESTED, saved(40))) == [(0, 1, 12, 40), (1, 2, 13, 40)]
    with pytest.raises(InputError, match="never calculated"):
        read(TESTED, saved("=B3+28"))


def test_merged_years_above_repeated_names(read, tmp_path):
    with xlsxwriter.Workbook(path := tmp_path / "book.xlsx") as book:
        sheet = book.add_worksheet()
        for cells, value in (("A1:A2", "age"), ("B1:C1", 1995), ("D1:E1", 1996)):
            sheet.merge_range(cells, value)
        sheet.write_row("B2", ["pos", "tested"] * 2)
        sheet.write_row("A3", [2, 1, 40, 2, 50])
        sheet.write_row("A4", [3, 3, 60, 4, 70])
    data = read(AGE_TESTED, path)
    assert rows_of(data) == rows_of(read(AGE_TESTED, YEAR_AND_AGE))
    assert (data.account.unused, data.account.columns["year"]) == ([], "the year")
    assert "upper row of the header" in data.account.notes[0]


def test_a_level_called_total_is_data(read):
    data = read(model(axes="loss: {levels: [partial, total]}"), "time,loss,cases|1,partial,3|1,Total,4")
    assert data.values.tolist() == [[3, 4]]


def test_years_given_as_times_draw_advice_that_works(read):
    table = "annee,cases|1995,3|1996,5"
    (warning,) = read(YEARLY, table, columns={"time": "annee"}).account.warnings
    assert rows_of(read(YEARLY, table, **advice_in(warning))) == rows_of(read(YEARLY, BY_YEAR))


def test_weeks_given_as_times_draw_advice_that_works(read):
    table = "w,cases|202401,3|202402,5"
    with pytest.raises(InputError) as caught:
        read(WEEKLY, table, columns={"time": "w"})
    assert rows_of(read(WEEKLY, table, **advice_in(caught.value))) == rows_of(read(WEEKLY, WEEKS))


def test_two_years_are_refused_with_both_readings(read):
    table = "time,cases|2001/02,3|2002/03,5"
    with pytest.raises(InputError, match=r"February 2001, or else a season.*dates='ym'"):
        read(YEARLY, table)
    assert rows_of(read(YEARLY, table, dates="ym")) == rows_of(
        read(YEARLY, "year,month,cases|2001,2,3|2002,3,5")
    )


def test_a_column_that_serves_for_an_axis_is_said_to(read):
    account = read(HERDS, "date,farm,cases|2024-01-08,north,3|2024-01-08,south,4").account
    assert account.columns["farm"] == "the level of herd"


def test_check_accounts_for_every_column():
    table = pd.DataFrame({"year": 2024, "week": [1, 2], "cases": ["<5", "7"], "vet": ["a", "b"]})
    result = epizoo.check(model_of(WEEKLY), table)
    (account,) = result.to_dict()["tables"]
    assert (list(account["columns"]), account["unused"]) == (["year", "week", "cases"], ["vet"])
    assert (account["period"], account["words"]) == ("a week", {"cases": {"<5": "censored, from 0 to 4"}})
    assert all(word in result.to_text() for word in ("vet", "a week", "censored"))


def test_a_censored_count_is_fitted_by_its_chance():
    def loss(beta):
        first, second, third = -1000 * np.diff(np.exp(-beta * np.arange(4)))
        return (
            -stats.poisson.logcdf(4, first) - stats.poisson.logpmf(7, second) - stats.poisson.logsf(11, third)
        )

    found = epizoo.fit(model_of(WEEKLY), pd.DataFrame({"time": [1, 2, 3], "cases": ["<5", "7", "12+"]}))
    best = optimize.minimize_scalar(loss, bounds=(1e-3, 0.05), options={"xatol": 1e-9}).x
    assert found.parameters["estimate"].item() == pytest.approx(best, rel=1e-3)
    assert found.to_dict()["tables"][0]["words"]["cases"]["12+"].startswith("censored")


def test_a_date_with_slashes_is_no_division():
    with pytest.raises(InputError, match="write 2024-03-15"):
        model_of(WEEKLY.replace("rate: beta", "at: 15/03/2024, fraction: 0.5"))
    model_of(WEEKLY.replace("rate: beta", "rate: beta * 1/2/12"))


@pytest.mark.parametrize(
    "table", ["date,beta|2024,0.4|2025,0.1", "year,value|2024,0.4|2025,0.1", "date,beta|45292,0.4|45658,0.1"]
)
def test_the_years_of_a_parameter_table_are_dates(tmp_path, table):
    (path := tmp_path / "beta.csv").write_text(table.replace("|", "\n"))
    text = WEEKLY.split("    fit:")[0]
    from_file, written = (
        source_of(text.replace("beta: 0.3", f"beta: {{by: t, {values}}}")).definition.parameters["beta"]
        for values in (f"file: '{path}'", "values: {2024-01-01: 0.4, 2025-01-01: 0.1}")
    )
    np.testing.assert_equal(from_file.knots, written.knots)
    np.testing.assert_allclose(from_file.values, written.values)


def parameter_from(folder, table, settings, axes="herd: {levels: [north, south]}"):
    (path := folder / "beta.csv").write_text(table.replace("|", "\n"))
    text = model(axes=axes).split("    fit:")[0].replace("beta: 0.3", f"beta: {{{settings}, file: '{path}'}}")
    return source_of(text).definition.parameters["beta"]


@pytest.mark.parametrize(
    ("table", "dates"),
    [
        ("herd,2024,,2025|,Q3,Q4,Q1|north,1,2,3|south,4,5,6", "2024-07-01,2024-10-01,2025-01-01"),
        (
            "herd,2024,,2025,,2026,|,beta,se,beta,se,beta,se|north,1,9,2,9,3,9|south,4,9,5,9,6,9",
            "2024-01-01,2025-01-01,2026-01-01",
        ),
    ],
)
def test_years_above_the_header_of_a_parameter_table(tmp_path, table, dates):
    found, plain = (
        parameter_from(tmp_path, each, "by: [herd, t]")
        for each in (table, f"herd,{dates}|north,1,2,3|south,4,5,6")
    )
    np.testing.assert_equal(found.knots, plain.knots)
    assert found.values.tolist() == [[1, 2, 3], [4, 5, 6]]


@pytest.mark.parametrize(
    "table",
    ["age,beta|(days),(-)|0-7,1|7-14,2", "Age (days),beta|0,1|7,2", "age,beta|days,%|0,100%|7,200%"],
)
def test_the_ages_of_a_parameter_table_are_converted(tmp_path, table):
    found, plain = (parameter_from(tmp_path, each, "by: age", AGE) for each in (table, "age,beta|0,1|1,2"))
    np.testing.assert_equal((found.knots, found.values), (plain.knots, plain.values))
    assert not found.account.warnings


@pytest.mark.parametrize(("unit", "warning"), [("(%)", "12 is 12"), ("(1/day)", "time is in weeks")])
def test_a_unit_of_a_parameter_that_is_not_applied_draws_a_warning(tmp_path, unit, warning):
    (found,) = parameter_from(tmp_path, f"herd,beta|,{unit}|north,1|south,2", "by: herd").account.warnings
    assert warning in found


@pytest.mark.parametrize(
    "table",
    ["t,north,,south,|,beta,se,beta,se|0,1,9,3,9|1,2,9,4,9", "herd,t,beta|north,0,1|,1,2|south,0,3|,1,4"],
)
def test_levels_that_a_parameter_table_writes_once(tmp_path, table):
    assert parameter_from(tmp_path, table, "by: [herd, t]").values.tolist() == [[1, 2], [3, 4]]


def test_a_parameter_table_takes_levels_as_a_fit_does(tmp_path):
    assert parameter_from(tmp_path, "herd,beta|South,2|North,1", "by: herd").values.tolist() == [1, 2]
    table, axes = "prp,beta|vrq/vrq,3|arr/arr,1|vrq-arr,2", "prp: {alleles: [ARR, VRQ]}"
    assert parameter_from(tmp_path, table, "by: prp", axes).values.tolist() == [1, 2, 3]


def test_a_row_of_a_parameter_table_without_a_value_is_accounted_for(tmp_path):
    found = parameter_from(tmp_path, "t,beta|0,1|1,n/a|2,3", "by: t")
    assert found.account.notes == ["left out for want of a value in 'beta': row 3"]


def test_the_advice_for_the_dates_of_a_parameter_table_works(tmp_path):
    table = "date,beta|01/01/2024,1|05/02/2024,2"
    with pytest.raises(InputError) as caught:
        parameter_from(tmp_path, table, "by: t")
    key = re.search(r"'(dates: .*?)' beside 'file'", str(caught.value))[1]
    found = parameter_from(tmp_path, table, f"by: t, {key}")
    np.testing.assert_equal(found.knots, parameter_from(tmp_path, "t,beta|0,1|5,2", "by: t").knots)
