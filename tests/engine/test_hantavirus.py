"""The system of Madec and Wolf: its reference values, and what their paper proves."""

import numpy as np
import pytest
from support import REFERENCE, final_of, reference_errors, series_of, solution_of, source_of

from epizoo import language

VOLES = ("Js", "Ji", "As", "Ai")
TIMES = np.arange(13) / 4


@pytest.fixture(scope="module")
def run():
    return solution_of(language.load("hantavirus"), TIMES, cells=(8, 8), detail=True)


def test_the_reference_values(run):
    """The file's age cells leave almost 1% at half its step; extrapolating the two steps removes it."""
    years = REFERENCE["hantavirus"]["years"]
    half = solution_of(language.load("hantavirus"), [1, 3], cells=(8, 8), step=1 / 384)
    assert max(reference_errors(half, years).values()) < 1e-2
    for name, values in half.series.merged().items():
        values += (values - run.series.merged()[name][[4, 12]]) / 3
    assert max(reference_errors(half, years).values()) < 5e-3 / 4


def test_the_bounds_of_the_paper(run):
    by_place = {
        name: counts / run.detail.area
        for (name, axis), counts in run.detail.by_axis.items()
        if axis == "space"
    }
    totals, flows = run.series.totals, run.series.flows
    assert min(counts.min() for counts in [*run.detail.by_axis.values(), *run.detail.final.values()]) >= 0
    assert 0.1 < by_place["G"].max() <= 1
    # Bound (29), with the largest fertility and the smallest death rates.
    assert sum(totals[name] for name in VOLES).max() <= (9 * 1.8 - 1.5) / 0.03 * 256
    assert by_place["Hs"].max() <= 2 * (1 + 1e-12)
    assert totals["Hs"] + totals["Hi"] + totals["Hr"] + flows["human_deaths"] == pytest.approx(320, rel=1e-12)


def test_susceptible_and_infected_voles_together_follow_the_model_without_disease(run):
    """Remark 3.1. It holds up to the error in time: infection uses up one of a step's two moves."""
    healthy = source_of("""
        extends: hantavirus
        parameters: {sigma_ma: 0, sigma_pm: 0, gamma: 0}
    """)
    found, totals = series_of(healthy, TIMES, cells=(8, 8), detail=True), run.series.totals
    for susceptible, infected in (("Js", "Ji"), ("As", "Ai")):
        together = totals[susceptible] + totals[infected]
        assert together == pytest.approx(found[susceptible] + found[infected], rel=1e-3)
    assert totals["Ai"][-1] > 100 * found["Ai"][-1]


def test_a_uniform_island_is_the_model_without_space():
    uniform = source_of("""
        extends: panleukopenia-island
        parameters: {sigma: 0.01 * 384, phi: 0.15 * 384}
        let: {island: x >= 0, release_site: null}
        flows: {release: {from: S, to: I, at: 1977, count: 96}}
    """)
    found, plain = (
        final_of(uniform, stop=1978, cells=(3, 2)),
        final_of(language.load("panleukopenia"), stop=1978),
    )
    for name in ("S", "I", "R", "direct", "indirect", "births"):
        assert found[name] == pytest.approx(plain[name], rel=1e-10)


def test_contacts_by_age_keep_heads_in_balance():
    found = final_of(language.load("hantavirus-contacts"), stop=0.5, cells=(4, 4), step=1 / 96)
    infected = 20 + found["juvenile_infection"] + found["adult_infection"]
    assert 20 < found["Ji"] + found["Ai"] < infected
    start = (72 * 20 + 184 * 4) * (1 - np.exp(-6)) + 72 * 15 + 184 * 3 + 20
    left = start + found["births"] - found["deaths"] - found["old_age"]
    assert sum(found[name] for name in VOLES) == pytest.approx(left, rel=1e-7)
