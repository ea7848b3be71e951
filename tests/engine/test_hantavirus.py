"""The system of Madec and Wolf: its reference values, and what their paper proves."""

import numpy as np
import pytest
from scipy import integrate
from support import REFERENCE, final_of, observed_orders, reference_errors, series_of, solution_of, source_of

from epizoo import language

VOLES = ("Js", "Ji", "As", "Ai")
TIMES = np.arange(13) / 4


@pytest.fixture(scope="module")
def run():
    return solution_of(language.load("hantavirus"), TIMES, cells=(8, 8), detail=True)


@pytest.mark.slow
def test_the_reference_values(run):
    """The file's grid leaves over 1%; extrapolating from it and half its step removes that."""
    years = REFERENCE["hantavirus"]["years"]
    half = solution_of(language.load("hantavirus"), [1, 3], cells=(8, 8), step=1 / 384)
    assert max(reference_errors(half, years).values()) < 5e-3
    for name, values in half.series.merged().items():
        values += (values - run.series.merged()[name][[4, 12]]) / 3
    assert max(reference_errors(half, years).values()) < 5e-3 / 4


@pytest.mark.slow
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


@pytest.mark.slow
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
        final_of(uniform, stop=1978, cells=(3, 2), step=1 / 1000),
        final_of(language.load("panleukopenia"), stop=1978, step=1 / 1000),
    )
    for name in ("S", "I", "R", "direct", "indirect", "births"):
        assert found[name] == pytest.approx(plain[name], rel=1e-10)


@pytest.mark.slow
def test_contacts_by_age_infect_as_formula_7_says():
    """At the start, the infected live in 16 hectares of forest, and their densities there are known."""
    source = source_of("""
        extends: hantavirus-contacts
        axes: {space: {kind: space, size: [8, 4], cells: [2, 1]}}
        parameters: {tau0: 0}  # or a trace of young adults would have a prevalence at once
        let: {forest: x < 4, outbreak: "between(since, 0, 1/4) * forest"}
        initial:
          Ji: 8 * between(age, 0, 1/2) * outbreak
          Ai: 5 * between(age, 1/4, 5/4) * outbreak
    """)
    instant, fresh = 1e-7, (1 - np.exp(-3)) / 12
    chronic = 1 / 4 - fresh

    def juveniles(age):
        return 60 * np.exp(-3 * age)

    def adults(age):
        return 15

    def force(age, susceptible, infected, ages):
        def of_partner(other):
            passed_on = infected * (0.3 * fresh + 3 * chronic / (susceptible(other) + infected / 4))
            return np.exp(-2 * abs(age - other)) * passed_on

        return integrate.quad(of_partner, *ages, points=[np.clip(age, *ages)])[0]

    def infections(susceptible, ages, fights):
        def at(age):
            both = force(age, juveniles, 8, (0, 1 / 2)) + fights * force(age, adults, 5, (1 / 4, 5 / 4))
            return susceptible(age) * both

        return 16 * integrate.quad(at, *ages, epsrel=1e-6)[0]

    exact = {"juvenile_infection": infections(juveniles, (0, 2), 1)}
    exact["adult_infection"] = infections(adults, (1 / 4, 5 / 4), 2)
    coarse, fine = (series_of(source, [instant, 1 / 8], stop=1 / 8, step=1 / n) for n in (192, 384))
    for name, rate in exact.items():
        errors = [each[name][0] / instant / rate - 1 for each in (coarse, fine)]
        assert observed_orders(errors) == pytest.approx(2, abs=0.1), name
        assert abs(errors[-1]) < 2e-3, name

    start = 16 * (20 + 4) * (1 - np.exp(-6)) + 16 * (15 + 3) + 16 + 20
    left = start + fine["births"] - fine["deaths"] - fine["old_age"]
    assert sum(fine[name] for name in VOLES) == pytest.approx(left, rel=1e-7)
