"""Identification from flocks that are simulated animal by animal, and from records with mistakes."""

import numpy as np
import pandas as pd
import pytest
from flocks import SUSCEPTIBILITY, Truth, simulate
from scipy import stats

import epizoo
from epizoo.files.genotypes import split_genotype

TRUTH = Truth(
    lambs=1500,
    transmission=0.008,
    kappa=1.7,
    rate=0.25,
    k=6,
    l=30,
    introduced=150,
    season=(0.3, 0.4),
    susceptibility=SUSCEPTIBILITY | {"ARQ/VRQ": 0.6, "ARQ/ARQ": 0.35},
    growth={"VRQ/VRQ": 1.2, "ARQ/VRQ": 0.9},
    other_growth=0.7,
)


def identified(seed, tested):
    records = simulate(TRUTH, seed=seed, min_age=8 / 12)
    table = records.drop(columns=[] if tested else ["test"]).reset_index()
    return records, epizoo.identify(table, min_age="8 * month", draws=600)


def z_scores(records, found):
    """Each estimate's distance from the truth, in the standard errors that its own 95% interval implies."""
    pairs = {
        "kappa": (found["culling"]["kappa"], TRUTH.kappa),
        "lambda": (found["culling"]["lambda"], TRUTH.rate),
        "K": (found["transmission"], TRUTH.transmission),
        "incubating": (found["incubating"], records["incubating"].sum()),
    }
    for name in ("ARQ/VRQ", "ARQ/ARQ"):
        pairs[f"susceptibility {name}"] = found["susceptibility"][name], TRUTH.susceptibility[name]
    for name in ("VRQ/VRQ", "ARQ/VRQ", "ARQ/ARQ"):
        pairs[f"incubation {name}"] = found["mean_incubation"][name], TRUTH.mean_incubation(name)

    def z_score(each, truth):
        assert each["verdict"] == "determined"
        end = each["high" if truth > each["estimate"] else "low"]
        return 1.96 * np.log(each["estimate"] / truth) / abs(np.log(each["estimate"] / end))

    return pd.Series({name: z_score(*pair) for name, pair in pairs.items()})


@pytest.mark.slow
@pytest.mark.timeout(1800)
def test_over_many_tested_flocks_the_errors_are_those_that_the_intervals_state():
    """With true intervals each z-score is standard normal, and a correct method fails once in 100 trials."""
    flocks = [identified(seed, tested=True) for seed in range(1, 7)]
    scores = pd.DataFrame([z_scores(records, result.to_dict()) for records, result in flocks])
    chance = 0.01 / (2 * scores.shape[1])
    assert (scores.mean().abs() * np.sqrt(len(scores)) < stats.norm.isf(chance / 2)).all(), scores
    low, high = stats.chi2.interval(1 - chance, len(scores))
    assert (scores**2).sum().between(low, high).all(), scores


@pytest.mark.parametrize("tested", [False, True])
@pytest.mark.slow
@pytest.mark.timeout(900)
def test_a_flock_without_its_young_lambs(tested, tmp_path):
    records, result = identified(0, tested)
    found = result.to_dict()
    assert z_scores(records, found).abs().max() < 3

    def values(key):
        return {name: each["estimate"] for name, each in found[key].items()}

    assert values("culling") == pytest.approx({"kappa": TRUTH.kappa, "lambda": TRUTH.rate}, rel=0.04)
    assert [found["paper"][name] for name in ("kappa", "lambda")] == pytest.approx(
        [TRUTH.kappa, TRUTH.rate], rel=0.04
    )
    assert values("susceptibility") == pytest.approx(TRUTH.susceptibility, abs=0.2)
    for genotype in ("VRQ/VRQ", "ARQ/VRQ", "ARQ/ARQ"):
        assert values("mean_incubation")[genotype] == pytest.approx(TRUTH.mean_incubation(genotype), rel=0.12)
        assert found["mean_incubation"][genotype]["verdict"] == "determined"
    assert found["transmission"]["estimate"] == pytest.approx(TRUTH.transmission, rel=0.3)
    assert found["incubating"]["estimate"] == pytest.approx(records["incubating"].sum(), rel=0.25)
    assert found["susceptibility"]["ARR/ARR"]["low"] == 0 < found["susceptibility"]["ARR/ARR"]["high"] < 0.1
    assert result.animals["probability"].sum() == pytest.approx(found["incubating"]["estimate"])
    if tested:
        today = (
            epizoo.load(result.save(tmp_path) / "model.yaml")
            .run(stop=0.1, times=[0], error=False)
            .totals.iloc[0]
        )
        assert [today.sum(), today["I"]] == pytest.approx(
            [len(result.animals), found["incubating"]["estimate"]], rel=0.01
        )


def test_culling_agrees_with_lifelines():
    from lifelines import WeibullFitter

    records = simulate(Truth(), seed=2)
    first, last = pd.Timestamp("2012-03-10"), pd.Timestamp("2018-06-30")
    birth, left = pd.to_datetime(records["birth"]), pd.to_datetime(records["exit"])
    bought = records.index.str.endswith("7") & ~(left < birth + pd.Timedelta(days=401))
    records["entry"] = (birth + pd.Timedelta(days=400)).where(bought)
    entry, exit_ = (
        (each - birth).dt.days / 365.25
        for each in (records["entry"].fillna(birth).clip(lower=first), left.fillna(last).clip(upper=last))
    )
    kept = entry < exit_
    theirs = WeibullFitter().fit(
        exit_[kept], ((records["reason"] == "culled") & (left <= last))[kept], entry=entry[kept]
    )

    ours = epizoo.identify(
        records[kept].drop(columns="genotype"), start=first.date(), stop=last.date(), level=1
    ).parameters
    assert ours["estimate"].tolist() == pytest.approx([theirs.rho_, 1 / theirs.lambda_], rel=1e-4)
    assert ours["high"].iloc[0] == pytest.approx(theirs.summary["coef upper 95%"]["rho_"], rel=2e-3)


def test_ages_in_place_of_dates_and_no_cases():
    ages = np.random.default_rng(0).weibull(2, 4000) * 5
    records = pd.DataFrame({"exit_age": np.minimum(ages, 6), "reason": np.where(ages < 6, "sold", "")})
    with pytest.warns(epizoo.EpizooWarning, match="stops after level 1"):
        found = epizoo.identify(records)
    assert found.parameters["estimate"].tolist() == pytest.approx([2, 0.2], rel=0.04)
    assert (found.animals, found.model) == (None, None)


@pytest.mark.parametrize("text", ["VRQ/ARH", "arh-vrq", "Vrq_Arh", "ARH, VRQ", "ARHVRQ", " vrq arh "])
def test_spellings_of_a_genotype(text):
    assert split_genotype(text) == ("ARH", "VRQ")


def test_alleles_of_other_lengths():
    assert split_genotype("VLRQALRR") == ("ALRR", "VLRQ")
    assert split_genotype("ARRALRQ", ["ARR", "ALRQ"]) == ("ALRQ", "ARR")
    assert split_genotype("ARR") is None


def test_impossible_rows_are_listed(tmp_path):
    records = simulate(Truth(lambs=20, introduced=3), seed=0).reset_index()
    records.loc[3, "exit"], records.loc[10, "id"] = "1990-01-01", records.loc[8, "id"]
    records.to_csv(tmp_path / "flock.csv", index=False)
    with pytest.raises(
        epizoo.InputError, match=r"rows 10, 12: the id stands more than once\n  row 5: the exit is before"
    ):
        epizoo.identify(tmp_path / "flock.csv")
    with pytest.warns(epizoo.EpizooWarning, match="left out as impossible"):
        assert (
            epizoo.identify(tmp_path / "flock.csv", skip_impossible=True, level=1).to_dict()["animals"]
            == len(records) - 3
        )


def test_founders_with_guessed_birthdays_do_not_blur_the_season():
    random, new_year = np.random.default_rng(0), pd.Timestamp("2010-01-01")
    days = [
        *random.uniform(-1500, 0, 200),
        *(365.25 * random.integers(0, 5, 200) + random.uniform(60, 120, 200)),
    ]
    births = new_year + pd.to_timedelta(np.floor(days), "D")
    exits = births.where(births > new_year, new_year) + pd.to_timedelta(random.integers(30, 900, 400), "D")
    table = pd.DataFrame({"birth": births, "exit": exits, "reason": "culled"})
    table.loc[table["exit"] > "2015-01-01", ["exit", "reason"]] = None
    found = epizoo.identify(table, level=1, start="2010-01-01").to_dict()
    assert found["season"] == pytest.approx([60 / 365, 120 / 365], abs=0.015)


def test_a_cohort_ratio_is_unknown_if_the_most_susceptible_have_no_survivor():
    births = pd.Timestamp("2000-03-01") + pd.to_timedelta(np.arange(60), "D")
    table = pd.DataFrame(
        {
            "genotype": ["VRQ/VRQ"] * 20 + ["ARQ/ARQ"] * 40,
            "birth": births,
            "exit": [*(births[:50] + pd.to_timedelta(400 + 23 * np.arange(50), "D")), *[pd.NaT] * 10],
            "reason": ["scrapie"] * 30 + ["culled"] * 20 + [""] * 10,
        }
    )
    found = epizoo.identify(table, level=2, start="2001-04-01", stop="2005-01-01").to_dict()["paper"]
    assert found["cohort_ratio"] == {"VRQ/VRQ": None, "ARQ/ARQ": None}
