"""The words and columns of farms' records."""

import numpy as np
import pandas as pd
import pytest

from epizoo import InputError
from epizoo.files.records import read_records
from epizoo.files.tables import TableOptions, read_table

PLAIN = {
    "id": ["a", "b", "c"],
    "genotype": ["ARQ/VRQ", "ARQ/ARQ", "ARR/ARQ"],
    "birth": ["1990-03-01", "1991-03-02", "1992-03-03"],
    "exit": ["1994-05-24", "1993-02-18", ""],
    "reason": ["scrapie", "culled", ""],
}


def records_of(case="scrapie", names=PLAIN, **changed):
    frame = pd.DataFrame(PLAIN | changed).rename(columns=dict(zip(PLAIN, names, strict=True)))
    return read_records(read_table(frame), case)


@pytest.mark.parametrize(
    "changed",
    [
        {"reason": ["Scrapie (confirmed)", "not scrapie", "Live"]},
        {"reason": ["scrapie - clinical", "culled", ""]},
        {"reason": ["tremblante", "réforme", "en vie"]},
        {"exit": ["1994-05-24", "1993-02-18", "9999-12-31"]},
        {"names": ["Tag", "PrP", "DOB", "Date of death", "Fate"]},
        {"names": ["Numéro", "Génotype", "Naissance", "Sortie", "Motif"]},
        {"names": ["Case ID", "Genotype (PrP)", "Born on", "Date off", "Reason for leaving"]},
        {"names": ["N° animal", "Génotype PrP", "Née le", "Sorti le", "Motif sortie"]},
        {"names": ["Tiernummer", "PrP-Genotyp", "Geb.-Datum", "Abgang am", "Abgangsart"]},
        {"names": ["Crotal", "Genotipo PrP", "Fecha nacimiento", "Fecha baja", "Motivo baja"]},
        {"birth": ["1990", "1991-03", "1992-03-03"]},
    ],
    ids=str,
)
def test_one_case_one_cull_and_one_still_there(changed):
    found = records_of(**changed)
    assert (found.case.tolist(), (found.exit < 1e9).tolist()) == ([True, False, False], [True, True, False])
    assert found.genotype.tolist() == ["ARQ/VRQ", "ARQ/ARQ", "ARQ/ARR"]
    assert found.exit[0] - found.birth[0] == pytest.approx(4.23, abs=0.01)
    assert found.account.unused == []


def test_a_doubtful_reason_is_refused_until_the_cases_are_listed():
    reasons = ["scrapie", "scrapie suspect", ""]
    with pytest.raises(InputError, match="case='scrapie;scrapie suspect;' or case='scrapie;'"):
        records_of(reason=reasons)
    assert records_of("scrapie;scrapie suspect;", reason=reasons).case.sum() == 2
    assert records_of("scrapie;", reason=reasons).case.sum() == 1


@pytest.mark.parametrize("reason", ["scrapy", "Scr.", "TSE"])
def test_a_reason_that_may_be_a_case_draws_a_warning(reason):
    (warning,) = records_of(reason=["scrapie", reason, ""]).account.warnings
    assert records_of(warning.split("'")[-2], reason=["scrapie", reason, ""]).case.sum() == 2


def test_words_are_not_genotypes_and_codons_are():
    assert records_of(genotype=["no result", "failed", "AARRRQ"]).genotype.tolist() == [
        "unknown",
        "unknown",
        "ARQ/ARR",
    ]
    found = records_of(genotype=["AA QR", "Type 3", "not typed"])
    assert found.genotype.tolist() == ["ARQ/ARR", "unknown", "unknown"]
    assert "without codon 154" in found.account.warnings[-1]
    assert records_of(genotype=["Prnp+/-", "Prnp+/+", ""]).genotype.tolist() == ["+/-", "+/+", "unknown"]


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("genotype", PLAIN["genotype"]),
        ("test", ["positif", "négatif", ""]),
        ("entry", ["1991-01-01", "", ""]),
    ],
)
def test_an_unused_column_that_looks_needed_draws_advice_that_works(name, cells):
    others = {key: each for key, each in PLAIN.items() if key != name}
    frame = pd.DataFrame(others | {"Entered by vet": cells})
    (warning,) = read_records(read_table(frame), "scrapie").account.warnings
    assert f"columns={{'{name}': 'Entered by vet'}}" in warning
    account = read_records(read_table(frame, TableOptions({name: "Entered by vet"})), "scrapie").account
    assert (account.unused, account.warnings) == ([], [])


def test_records_say_whether_they_have_genotypes():
    assert records_of(genotype=[""] * 3).typed
    assert not read_records(read_table(pd.DataFrame(PLAIN).drop(columns="genotype")), "scrapie").typed


def test_a_rarer_name_does_not_compete_with_a_usual_one():
    found = records_of(**{"Animal no": [1, 2, 3], "Date off": DIED})
    assert found.account.unused == ["Animal no", "Date off"]


@pytest.mark.parametrize(
    "table",
    [
        "Register||Tier,Geburt,Zugang,,Abgang,|,,Datum,Herkunft,Datum,Grund"
        "|a,1990-03-01,,,,|b,1990-03-01,1991-01-01,Zukauf,1994-05-24,Scrapie",
        "Tag,DOB,Date on,Exit,|,,,Date,Reason|a,1990-03-01,,,|b,1990-03-01,1991-01-01,1994-05-24,Scrapie",
    ],
)
def test_records_with_a_header_in_two_rows(tmp_path, table):
    (path := tmp_path / "flock.csv").write_text(table.replace("|", "\n"))
    found = read_records(read_table(path), "scrapie")
    assert found.case.tolist() == [False, True]
    assert [found.entry[1], found.exit[1]] - found.birth[1] == pytest.approx([0.84, 4.23], abs=0.01)


def test_the_ages_of_records_have_the_unit_below_them(tmp_path):
    (path := tmp_path / "flock.csv").write_text("id,exit_age,reason\n,(months),\na,18,scrapie")
    assert read_records(read_table(path), "scrapie").exit.tolist() == [1.5]


def test_results_of_tests_are_accounted_for():
    words = records_of(test=["positif", "négatif", "Not detected"]).account.words["test"]
    assert list(words.values()) == ["positive", "negative", "negative"]


def test_a_date_in_the_future_is_named_by_its_row():
    with pytest.raises(InputError, match="row 2: a date is in the future"):
        records_of(exit=["1994-05-24", "2993-02-18", ""])


def test_all_that_is_missing_is_listed_at_once():
    with pytest.raises(InputError, match="no column 'birth' or 'exit' or 'reason'"):
        records_of(names=["id", "genotype", "x", "y", "z"])


def test_the_rows_of_one_animal_are_joined():
    rows = [("a", 10, 50, "1"), ("a", 50, 52, "0"), ("b", 5, 90, "1")]
    found = read_records(
        read_table(pd.DataFrame(rows, columns=["id", "entry_age_weeks", "exit_age_weeks", "reason"])), "0"
    )
    assert (found.ids.tolist(), found.case.tolist()) == (["a", "b"], [True, False])
    assert [found.entry[0], found.exit[0]] == pytest.approx([70 / 365.25, 364 / 365.25])


def test_any_word_with_which_nobody_leaves_marks_the_living():
    found = records_of(exit=["1994-05-24", "", ""], reason=["scrapie", "grazing", "grazing"])
    assert (found.exit < 1e9).tolist() == [True, False, False]
    assert "'grazing' is taken to mark those still there" in found.account.warnings[0]


def test_an_age_far_above_all_others_is_named_by_its_row():
    frame = pd.DataFrame(
        {"birth": "1960-03-01", "exit": ["1964-05-24"] * 24 + ["1994-05-24"], "reason": "scrapie"}
    )
    with pytest.raises(InputError, match="row 25: the age is far above all others"):
        read_records(read_table(frame), "scrapie")


DIED, SOLD = ["1994-05-24", "", ""], ["", "1993-02-18", ""]


def with_exits(exits, **columns):
    frame = pd.DataFrame(PLAIN).drop(columns="exit").assign(**exits)
    return read_records(read_table(frame, TableOptions(columns)), "scrapie")


@pytest.mark.parametrize(
    ("exits", "columns"),
    [
        ({"Date sold": SOLD, "Date of death": DIED}, {}),
        ({"Todesdatum": DIED, "Verkaufsdatum": SOLD}, {}),
        ({"Died": [34478, None, None], "Cull date": SOLD, "Sold": ["no", "yes", "no"]}, {}),
        ({"Date of death": DIED, "To market": SOLD}, {"sale": "To market"}),
        ({"Found": DIED, "To market": SOLD}, {"death": "Found", "sale": "To market"}),
        ({"Date of death": PLAIN["exit"], "Sold": [None, 1500, None]}, {}),
        ({"Date off": PLAIN["exit"], "Date of death": DIED}, {}),
        ({"Fecha muerte": DIED, "Fecha venta": SOLD}, {}),
        ({"Date left": PLAIN["exit"], "Date of death": DIED}, {}),
    ],
    ids=str,
)
def test_a_column_for_each_way_of_leaving(exits, columns):
    found = with_exits(exits, **columns)
    assert (found.exit.tolist(), found.account.warnings) == (records_of().exit.tolist(), [])


def test_an_animal_that_was_sold_and_died_later_left_when_it_was_sold():
    found = with_exits({"Sold": SOLD, "Died": ["1994-05-24", "1996-01-01", ""]})
    assert found.exit.tolist() == records_of().exit.tolist()
    assert "differ in row 2" in found.account.warnings[0]


def test_a_sale_that_the_exit_lacks_draws_advice_that_works():
    frame = pd.DataFrame(PLAIN | {"exit": DIED, "Sold": SOLD, "reason": ["scrapie", "", ""]})
    (warning,) = read_records(read_table(frame), "scrapie").account.warnings
    assert "row 2" in warning
    assert "columns={'sale': 'Sold'}" in warning
    found = read_records(read_table(frame, TableOptions({"sale": "Sold"})), "scrapie")
    assert found.exit.tolist() == records_of().exit.tolist()


def test_tests_in_life_come_in_rounds():
    found = records_of(
        **{"Biopsy": ["neg", "", "pos"], "Biopsy date": ["1993-01-01", "", "1993-01-02"]},
        live_test_2=["pos", "", ""],
        live_test_date_2=["1994-01-01", "", ""],
    )
    assert np.nan_to_num(found.live_test, nan=-1).tolist() == [[0, 1], [-1, -1], [1, -1]]
    assert found.live_time[0, 1] - found.live_time[0, 0] == pytest.approx(365 / 365.25)
    assert (found.account.unused, found.account.warnings) == ([], [])


@pytest.mark.parametrize(
    ("date", "cause"),
    [("", "has no date"), ("1989-01-01", "is before the birth"), ("1995-01-01", "is after the exit")],
)
def test_a_test_in_life_that_cannot_be(date, cause):
    with pytest.raises(InputError, match=f"row 1: a test in life {cause}"):
        records_of(live_test=["neg", "", "pos"], live_test_date=[date, "", "1993-01-02"])


def test_tests_in_life_without_dates_draw_advice_that_works():
    frame = pd.DataFrame(PLAIN | {"biopsy": ["neg", "", ""], "sampled": ["1993-01-01", "", ""]})
    (warning,) = read_records(read_table(frame), "scrapie").account.warnings
    assert "columns={'live_test_date': 'NAME'}" in warning
    found = read_records(read_table(frame, TableOptions({"live_test_date": "sampled"})), "scrapie")
    assert found.live_test[0].tolist() == [0]


@pytest.mark.parametrize(
    "changed",
    [{"dam": ["", "z", "a"]}, {"Mother": ["unknown", "", "A"]}, {"id": [7, 8, 9], "dam": [None, None, 7.0]}],
    ids=str,
)
def test_a_dam_is_found_by_its_id(changed):
    assert records_of(**changed).dam.tolist() == [-1, -1, 0]
