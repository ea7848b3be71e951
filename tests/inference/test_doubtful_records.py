"""Records that are taken otherwise than they are meant draw a warning, and its advice works."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from outbreaks import Disease, Farm, outbreak

import epizoo


@pytest.fixture
def records():
    found = outbreak(0, Farm(years=6, lambs=60), Disease(transmission=0.1))[0]
    return found.assign(birth=pd.to_datetime(found["birth"]), exit=pd.to_datetime(found["exit"]))


def identified(records, level=2, **options):
    with warnings.catch_warnings(action="ignore"):
        return epizoo.identify(records, level=level, **options)


def rate(result):
    return result.to_dict()["culling"]["lambda"]["estimate"]


def test_sound_records_draw_none(records):
    assert identified(records).warnings == ()


@pytest.mark.parametrize(("years", "option"), [(3, "stop"), (-3, "start")])
def test_one_mistyped_year_is_named(records, years, option):
    sound, row = identified(records), records["exit"].argmax() if years > 0 else records["exit"].argmin()
    records.loc[row, ["birth", "exit"]] = [
        records.loc[row, "birth"] + pd.DateOffset(years=min(years, 0)),
        records.loc[row, "exit"] + pd.DateOffset(years=years),
    ]
    warning = next(each for each in identified(records).warnings if "no animal leaves" in each)
    assert f"row {row + 1}, or give {option}=" in warning
    mended = identified(records, **{option: re.findall(r"\d{4}-\d\d-\d\d", warning)[-1]})
    assert rate(mended) == pytest.approx(rate(sound), rel=0.02)
    assert mended.warnings == ()


def test_the_living_are_missed(records):
    assert "add the living" in identified(records.dropna(subset="exit")).warnings[0]


def test_the_living_with_an_exit_and_an_unknown_reason(records):
    def ended(reason):
        living = records["exit"].isna()
        return records.assign(
            exit=records["exit"].fillna(records["exit"].max()), reason=records["reason"].mask(living, reason)
        )

    assert "the reason 'closed', and count as culled" in identified(ended("closed")).warnings[0]
    for reason in ("alive", "end of study"):
        assert rate(identified(ended(reason))) == pytest.approx(rate(identified(records)))


def test_lambs_sold_for_meat_do_not_fit_the_law(records):
    lambs = pd.concat([records[records["birth"] > records["exit"].min()]] * 2, ignore_index=True)
    days = pd.to_timedelta(np.random.default_rng(0).integers(120, 210, len(lambs)), "D")
    lambs = lambs.assign(id=[f"lamb {i}" for i in lambs.index], exit=lambs["birth"] + days, reason="sold")
    flock = pd.concat([records, lambs], ignore_index=True)
    assert any("fits badly" in each and "min_age=1" in each for each in identified(flock).warnings)
    assert not any("fits badly" in each for each in identified(flock, min_age=1).warnings)


def test_a_mistyped_allele_is_named(records):
    records.loc[3, "genotype"] = "ARQ/VQR"
    assert "'VQR', in row 4, is none of the usual" in identified(records).warnings[0]


def test_one_hint_lists_all_doubtful_reasons(records):
    records.loc[records.index[records["reason"] == "scrapie"][:2], "reason"] = ["scrapei", "TSE"]
    assert ["scrapei;scrapie;tse;" in each for each in identified(records).warnings] == [True, True]


def test_ewes_that_are_bought_are_no_lambs(records):
    bought = records[
        records["exit"].isna() & (records["birth"] > records["exit"].max() - pd.DateOffset(years=3))
    ]
    bought = bought.assign(id="bought " + bought["id"], entry=bought["birth"] + pd.Timedelta(days=400))
    flock = pd.concat([records, bought[bought["entry"] < records["exit"].max()]], ignore_index=True)
    assert identified(flock, level=3, draws=100).model.parameters["lambs"] == pytest.approx(60, rel=0.05)
