"""Level 3 on simulated flocks with what real ones have, and the model file that it writes."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from flocks import simulate, varied
from outbreaks import GENOTYPES, Disease, Farm, outbreak, window

import epizoo
from epizoo.inference.flock.sampler import AHEAD

SMALL = Farm(years=6, lambs=60), Disease(transmission=0.1)


def identified(records, farm, **options):
    """Few draws are made, so that the chains have not always mixed."""
    with warnings.catch_warnings(action="ignore", category=epizoo.EpizooWarning):
        return epizoo.identify(records, **window(farm), **{"draws": 200} | options)


def covers(each, truth):
    return each["low"] <= truth <= each["high"]


def probabilities(result):
    return result.animals.set_index("id")["probability"]


@pytest.fixture(scope="module")
def records():
    return outbreak(0, *SMALL)[0]


@pytest.fixture(scope="module")
def result(records):
    return identified(records, SMALL[0], cull=10)


def test_the_same_records_give_the_same_result_on_any_number_of_cores(records, result, monkeypatch):
    monkeypatch.setattr("epizoo.threads.cores", lambda: 3)
    again = identified(records, SMALL[0], cull=10)
    assert again.to_dict() == result.to_dict()
    assert again.animals.equals(result.animals)


def test_the_probabilities_add_up_to_the_number_incubating(records, result):
    incubating = result.to_dict()["incubating"]
    assert set(result.animals["id"]) == set(records["id"][records["exit"].isna()])
    assert result.animals["probability"].is_monotonic_decreasing
    assert result.animals["probability"].sum() == pytest.approx(incubating["estimate"])
    assert result.infected.iloc[-1].tolist()[1:] == [incubating[key] for key in ("estimate", "low", "high")]


def test_the_report_states_the_priors_and_the_leaning(result, tmp_path):
    folder = result.save(tmp_path)
    page = (folder / "report.html").read_text("utf-8")
    for words in (
        "Susceptibility or incubation?",
        "log-normal about 2.2",
        "spread between genotypes, times 1.65",
    ):
        assert words in page
    assert len(json.loads((folder / "identification.json").read_text("utf-8"))["leaning"]) == 11


def test_a_known_incubation_time_is_used(records, result):
    known = identified(records, SMALL[0], incubation={"vrq-arq": "36 * month", "typical": (2, 4)})
    given = known.to_dict()
    assert known._found.epidemic.priors.typical.interval == pytest.approx((2, 4))
    assert given["mean_incubation"]["ARQ/VRQ"]["estimate"] == pytest.approx(3, rel=0.06)
    assert result.to_dict()["mean_incubation"]["ARQ/VRQ"]["estimate"] < 2.7
    assert given["incubating"]["estimate"] > result.to_dict()["incubating"]["estimate"]


@pytest.mark.parametrize("cases", [0, 2])
def test_a_flock_with_few_cases_or_none_says_little(records, cases):
    spared = records["reason"].eq("scrapie").cumsum() > cases
    few = records.assign(reason=records["reason"].mask(spared & records["exit"].notna(), "culled"))
    with pytest.warns(epizoo.EpizooWarning, match="fewer than 10 cases|level 2 is left out"):
        found = epizoo.identify(few, **window(SMALL[0]), draws=400).to_dict()
    loose = [found["transmission"], found["incubating"], *found["mean_incubation"].values()]
    assert {each["verdict"] for each in loose + list(found["susceptibility"].values())} <= {
        "weak",
        "undetermined",
    }
    assert found["incubating"]["low"] == 0
    assert "with fewer than 10 cases, level 3 rests largely on its priors" in found["warnings"]
    assert ("susceptibility" in found["paper"]) == bool(cases)


def test_a_test_in_life_changes_the_odds_by_bayes_rule(records, result):
    """The odds are multiplied by sensitivity / (1 - specificity). Each probability errs by about 0.015."""
    name, before = result.animals.iloc[30][["id", "probability"]]
    results = {"live_test": "pos", "live_test_date": window(SMALL[0])["stop"]}
    tested = records.join(pd.DataFrame(results, records.index[records["id"] == name]))
    after = probabilities(identified(tested, SMALL[0], live_sensitivity=0.6, live_specificity=0.85))[name]
    assert 0.1 < before < 0.6
    assert after == pytest.approx(4 * before / (4 * before + 1 - before), abs=0.06)
    exact = identified(tested, SMALL[0])
    assert probabilities(exact)[name] == 1
    assert any("taken to be exact" in each for each in exact.warnings)


def test_tests_that_no_history_explains_are_named(records):
    row = records.index[records["exit"].isna() & (records["birth"] < "2014")][0]
    results = {
        "live_test": "pos",
        "live_test_date": "2015-01-01",
        "live_test_2": "neg",
        "live_test_date_2": "2016-01-01",
    }
    with pytest.raises(epizoo.InputError, match=rf"row {row + 1}: no time of infection agrees"):
        identified(records.join(pd.DataFrame(results, [row])), SMALL[0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sensitivity": 95}, "sensitivity= must be above 0 and at most 1"),
        ({"live_sensitivity": 0.4, "live_specificity": 0.5}, "no better than chance"),
        ({"incubation": 24}, "needs a mean in years from 0.1 to 15"),
        ({"incubation": (3, 2)}, "or a range such as"),
        ({"incubation": {"ARR/ARR": 2}}, "no animal has this genotype; the records have ARQ/ARQ"),
        ({"max_age": 72}, "max_age= must be from 1 to 30 years"),
        ({"draws": 5}, "draws= needs a whole number from 100"),
        ({"cull": 2.5}, "cull= needs a whole number of 1 or more"),
    ],
)
def test_options_that_cannot_be_meant(records, options, message):
    with pytest.raises(epizoo.InputError, match=message):
        identified(records, SMALL[0], **options)


def test_dams_that_cannot_be_are_named(records):
    young, old = records["birth"].idxmax(), records["birth"].idxmin()
    dams = pd.Series({old: records["id"][young], young: records["id"][old]})
    found = identified(records.assign(dam=dams), SMALL[0], level=1)
    assert f"the dam in row {old + 1} is not older than its lamb" in found.warnings[0]
    assert f"the dam in row {young + 1} had left before the birth" in found.warnings[1]


@pytest.mark.parametrize(
    ("season", "late", "given"), [((0.2, 0.3), 0, None), ((0, 1), 0.4, None), ((0, 1), 0, 5)]
)
def test_an_age_at_which_all_are_culled_is_no_part_of_the_law(season, late, given):
    """A quarter reach it, and are culled then or up to `late` years after."""
    farm = Farm(lambs=400, season=season, max_age=5)
    records = outbreak(0, farm, Disease(yearlings=(0, 1)))[0]
    aged = (records["exit"] - records["birth"]).dt.days > 1824
    delay = pd.to_timedelta(np.random.default_rng(0).uniform(0, 365 * late, len(records)).round(), "D")
    records["exit"] += delay * aged
    found = identified(records, farm, level=1, max_age=given).to_dict()
    assert found["max_age"] == pytest.approx(5 + late / 2, abs=0.03)
    assert covers(found["culling"]["kappa"], farm.kappa)
    assert covers(found["culling"]["lambda"], farm.rate)


def test_no_such_age_is_found_where_there_is_none():
    farm = Farm(lambs=150, max_age=25)
    flocks = (outbreak(seed, farm, Disease(yearlings=(0, 1)))[0] for seed in range(3))
    assert [identified(records, farm, level=1).to_dict()["max_age"] for records in flocks] == [None] * 3


ODD = {
    "one genotype": lambda records: records.assign(genotype="ARQ/ARQ"),
    "only the cases typed": lambda records: records.assign(
        genotype=records["genotype"].where(records["reason"] == "scrapie")
    ),
    "no case typed": lambda records: records.assign(
        genotype=records["genotype"].mask(records["reason"] == "scrapie")
    ),
    "all culled at the end": lambda records: records.assign(
        exit=records["exit"].fillna(pd.Timestamp("2017-12-31")),
        reason=records["reason"].replace("", "culled"),
    ),
    "births by the year": lambda records: records.assign(birth=records["birth"].dt.year.clip(upper=2016))[
        records["birth"] < "2017"
    ],
}


@pytest.mark.slow
@pytest.mark.parametrize("name", ODD)
def test_odd_records_give_a_report_and_a_model(records, name, tmp_path):
    changed = ODD[name](records)
    result = identified(changed, SMALL[0])
    assert len(result.animals) == changed["exit"].isna().sum()
    assert np.isfinite(result.parameters[["estimate", "low", "high"]]).all(axis=None)
    assert "Priors" in (result.save(tmp_path) / "report.html").read_text("utf-8")
    assert "cull_the_likeliest" in epizoo.load(tmp_path / "model.yaml").scenarios


# In each, to ignore the feature would bias the estimates. All cases are typed, and so more often than others.
REAL = {
    "inexact tests": (
        Farm(post_mortem=(0.8, 0.6, 0.92), live=(0.5, 0.5, 0.9)),
        Disease(),
        {"sensitivity": 0.6, "specificity": 0.92, "live_sensitivity": 0.5, "live_specificity": 0.9},
    ),
    "bought in": (Farm(bought=30), Disease(transmission=0.03, yearlings=(0, 1), bought=(0.5, 0)), {}),
    "unknown genotypes": (Farm(untyped=0.6), Disease(), {}),
    "lambing all year, and an age": (Farm(season=(0, 1), max_age=6), Disease(transmission=0.005), {}),
    "dams": (Farm(known_dams=1, post_mortem=(1, 1, 1)), Disease(transmission=0.03, from_dam=0.6), {}),
}


def check_together(hits, stated, infected):
    """Were the intervals independent, true ones would fail this less than once in 100 trials."""
    assert np.mean(hits) >= 0.95 - 3 * np.sqrt(0.95 * 0.05 / len(hits))
    animals = pd.DataFrame({"stated": np.concatenate(stated), "infected": np.concatenate(infected)})
    bands = animals.groupby(pd.cut(animals["stated"], [-1, 0.1, 0.4, 1]), observed=True).mean()
    assert bands["infected"].tolist() == pytest.approx(bands["stated"].tolist(), abs=0.08)


@pytest.mark.slow
@pytest.mark.parametrize("name", REAL)
def test_what_real_flocks_have(name):
    (farm, disease, options), hits, stated, infected = REAL[name], [], [], []
    for seed in range(16 if farm.known_dams else 4):  # Its flocks have few animals in the highest band.
        records, truth = outbreak(seed, farm, disease)
        result = identified(records, farm, draws=400, **options)
        found = result.to_dict()
        assert tuple(found["susceptibility"]) == GENOTYPES
        pairs = [
            (found["transmission"], disease.transmission),
            (found["incubating"], truth["incubating"].sum()),
            *zip(found["susceptibility"].values(), disease.susceptibility, strict=True),
            *zip(found["mean_incubation"].values(), disease.incubation, strict=True),
            *[(found["from_dam"], disease.from_dam)] * bool(farm.known_dams),
            *[(found["bought_infected"], disease.bought[0])] * bool(farm.bought),
        ]
        hits += [covers(*pair) for pair in pairs]
        assert pairs[-1][0]["verdict"] != "undetermined"
        stated.append(probabilities(result))
        infected.append(truth["incubating"][stated[-1].index])
    check_together(hits, stated, infected)


@pytest.mark.slow
def test_flocks_that_differ_in_all_their_values():
    """A small case of benchmarks/identification.py: the first ten of its further flocks with few lambs."""
    hits, stated, infected, errors = [], [], [], []
    for seed in [seed for seed in range(100, 200) if varied(seed).lambs < 120][:10]:
        truth, records = varied(seed), simulate(varied(seed), seed)
        result = identified(records.drop(columns=["test", "incubating"]).reset_index(), Farm(), draws=800)
        found = result.to_dict()
        hits += [
            covers(found["transmission"], truth.transmission),
            covers(found["incubating"], records["incubating"].sum()),
        ]
        for name, each in found["susceptibility"].items():
            hits += [
                covers(each, truth.susceptibility[name]),
                covers(found["mean_incubation"][name], truth.mean_incubation(name)),
            ]
            errors.append(
                np.array([each["estimate"], found["paper"]["susceptibility"][name]])
                - truth.susceptibility[name]
            )
        stated.append(probabilities(result))
        infected.append(records["incubating"][stated[-1].index])
    check_together(hits, stated, infected)
    ours, of_shares = np.square(errors).mean(0)
    assert ours < of_shares


@pytest.mark.slow
@pytest.mark.parametrize("farm", [SMALL[0], Farm(6, 60, 5, (0, 1), max_age=5, untyped=0.3, known_dams=0.9)])
def test_the_model_starts_from_the_flock_as_it_stands(farm, tmp_path):
    disease = Disease(transmission=0.01 / np.ptp(farm.season), from_dam=0.5 * bool(farm.known_dams))
    result = identified(outbreak(0, farm, disease)[0], farm, cull=10)
    path, chances = result.save(tmp_path) / "model.yaml", result.animals["probability"]
    cases = {}
    for scenario, culled in ((None, 0), ("cull_the_likeliest", 10)):
        runs = epizoo.simulate(path, scenario=scenario, runs=400, seed=1, stop=1, times=[0, 1]).to_dict()
        start = {name: each["mean"][0] for name, each in runs["totals"].items()}
        assert start["I"] == pytest.approx(chances[culled:].sum(), abs=0.3)
        assert start["S"] + start["I"] == pytest.approx(len(chances) - culled, abs=0.5)
        assert ("born_infected" in runs["flows"]) == bool(farm.known_dams)
        cases[culled] = runs["flows"]["cases"]["mean"][1]
    assert cases[10] < cases[0]
    expected = epizoo.run(path, stop=1, times=[0, 1], error=False).flows["cases"].iloc[-1]
    assert cases[0] == pytest.approx(expected, rel=0.08)


@pytest.mark.slow
def test_the_loads_in_the_model_give_the_onsets_of_the_posterior(result):
    """With no culling and no new infection, its cases are those of the animals that are incubating."""
    times = [0.5, 1, 2]
    runs = epizoo.simulate(result.model, set={"K": 0, "lambda": 1e-9}, runs=1000, seed=1, stop=2, times=times)
    onsets = result._found.epidemic.onsets.sum(0)
    assert runs.to_dict()["flows"]["cases"]["mean"] == pytest.approx(
        np.interp(times, AHEAD, onsets), rel=0.05
    )
