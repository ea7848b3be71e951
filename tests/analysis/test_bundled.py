"""Analysis of the bundled models, against separate solvers and the papers' algebra."""

import numpy as np
import pytest
from support import REFERENCE, slow

import epizoo
from epizoo import language
from epizoo.analysis.findings import Findings
from epizoo.analysis.long_term import long_term_model

B, M, ALPHA, RHO = 0.793, 0.56, 26, 1.5


def findings_of(name, **changes):
    return Findings(long_term_model(language.load(name).changed(**changes).definition))


@pytest.mark.slow
def test_prion():
    found, exact = epizoo.analyze("prion"), REFERENCE["prion"]
    assert [found.R0, found.growth_rate] == pytest.approx([exact["R0"], exact["r"]], rel=1e-3)
    assert found.equilibrium["totals"] == pytest.approx(
        {name: exact["endemic"][name] for name in "SI"}, rel=1e-3
    )
    assert found.equilibrium["eigenvalue"] == pytest.approx(
        list(exact["leading_eigenvalue"].values()), rel=1e-2
    )
    assert found.elasticities[["beta", "n"]].tolist() == pytest.approx([1, 1], rel=1e-3)


@pytest.mark.slow
def test_the_seasonal_flock():
    found, exact = findings_of("scrapie-flock"), REFERENCE["scrapie-flock"]
    assert found.about == "yearly cycle"
    assert [found.r0, found.growth_rate] == pytest.approx([exact["R0"], exact["r"]], rel=3e-3)


@pytest.mark.slow
def test_cats_by_age():
    found, exact = findings_of("panleukopenia-age"), REFERENCE["panleukopenia-age"]
    assert found.disease_free.host_growth_rate == pytest.approx(exact["malthusian_rate"], rel=1e-3)
    totals = {name: found.equilibrium.totals[name] for name in "SIRC"}
    assert totals == pytest.approx({name: exact["stationary"][name] for name in "SIRC"}, rel=1e-3)


@pytest.mark.slow
def test_cats_and_their_regulation_threshold(tmp_path):
    found, exact = (
        epizoo.analyze("panleukopenia", vary={"epsilon": (0.3, 0.9, 4)}),
        REFERENCE["panleukopenia"],
    )
    assert (found.about, found.outcome) == ("initial population", "regulated")
    assert found.host_growth_rate == pytest.approx(B - M, rel=1e-3)
    assert pytest.approx(3400 * (0.01 + RHO * 0.15 / 1) / (ALPHA + M), rel=1e-3) == found.R0
    assert {name: found.equilibrium["totals"][name] for name in "SIRC"} == pytest.approx(
        exact["equilibrium"], rel=1e-3
    )
    assert found.equilibrium["eigenvalue"] == pytest.approx([exact["eigenvalues"][0]["re"], 0], rel=1e-2)
    d_is_zero = (M * (ALPHA + M) / B - M) / ALPHA
    assert [(each["kind"], each["value"]) for each in found.thresholds] == [
        ("regulation", pytest.approx(d_is_zero, rel=1e-3))
    ]
    saved = {path.name for path in found.save(tmp_path).iterdir()}
    assert saved == {"analysis.json", "equilibrium.nc", "model.yaml", "points.csv", "report.html"}


@pytest.mark.slow
def test_the_three_regimes_of_proportionate_mixing():
    epsilon, rho = 0.56, 0.02
    p = M * (M + ALPHA) / (M * (ALPHA + M) - B * (epsilon * ALPHA + M))
    found = epizoo.analyze(
        "panleukopenia", set={"sigma": 0, "rho": rho, "sigma_pm": 59}, vary={"sigma_pm": (30, 70, 5)}
    )
    borders = {
        "regulation": (p - rho / (B - M)) * (1 - epsilon) * ALPHA,
        "extinction": p * (1 - epsilon) * ALPHA,
    }
    assert {each["kind"]: each["value"] for each in found.thresholds} == pytest.approx(borders, rel=1e-3)
    assert list(dict.fromkeys(found.points["outcome"])) == ["grows", "regulated", "dies out"]


COARSE = {
    "hantavirus": {"cells": (4, 4), "step": 1 / 96},
    "hantavirus-contacts": {"cells": (2, 2), "step": 1 / 96},
    "panleukopenia-island": {"cells": (6, 4), "step": 1 / 365},
    "scrapie-flock": {"step": 1 / 96},
}
# Between them, these have clocks, space and neither.
QUICK = ("sir", "panleukopenia", "prion")


@pytest.mark.parametrize(
    "name", [name if name in QUICK else slow(name) for name in language.bundled_models()]
)
def test_dividing_by_r0_is_the_edge_between_fading_and_growing(name):
    found = findings_of(name, **COARSE.get(name, {}))
    free, cells, steps = found.disease_free, found.rare.cells, found.long_term.stretch
    healthy = ~found.dynamics.cells_of(found.infection.diseased)

    def final_growth(divisor):
        dynamics, state = free.dynamics.scaled(1 / divisor), free.state + 1e-9 * cells
        for _ in range(20):
            before = state * np.where(healthy, 1, 1e-9 / state[cells].sum())
            state = np.where(healthy, free.state, dynamics.advance(before, steps))
        return state[cells].sum() / before[cells].sum()

    assert final_growth(1.02 * found.r0) < 1 < final_growth(0.98 * found.r0)


@pytest.mark.slow
@pytest.mark.parametrize(("t0", "grows"), [(0.999, False), (1.001, True)])
def test_t0_is_the_border_between_regulation_and_growth_by_age(t0, grows):
    """Formula (23). All but exp(-26) of those infected at birth have recovered or died as kittens."""
    survival = t0 / REFERENCE["panleukopenia-age"]["net_reproduction"]
    found = findings_of("panleukopenia-age", set={"epsilon_young": survival}, step=1 / 730)
    assert (found.extreme_rate(abundant=True) > 0) == grows
