"""Comparisons and sensitivities against closed forms."""

import csv

import numpy as np
import pytest
from support import REFERENCE, model_of

import epizoo
from epizoo import language


@pytest.mark.slow
def test_resistant_rams_meet_the_reference():
    exact = REFERENCE["scrapie-breeding"]
    found = epizoo.compare(
        "scrapie-breeding", scenarios=["resistant_rams"], cases="cases", times=[1, 20], tol=1e-4
    ).to_dict()
    base, rams = (
        each["years"]["20"]["flows"]["cases"] for each in (exact, exact["scenarios"]["resistant_rams"])
    )
    assert found["scenarios"]["resistant_rams"]["flows"]["cases"][-1] == pytest.approx(rams, rel=1e-4)
    assert found["summary"]["resistant_rams"]["averted"] == pytest.approx(base - rams, rel=1e-4)


def test_when_prevalence_falls_and_names_stay_text(tmp_path):
    model = model_of("""
        time: {unit: year, start: 0, stop: 10, step: 1/10}
        axes: {herd: {levels: ["<script>", "=1+1"]}}
        compartments: {S: [herd], I: [herd]}
        flows: {infection: {from: S, to: I, rate: 0 * I, infects: true}}
        initial: {I: 1}
        outputs: {ill: I}
        scenarios:
          "<script>": {flows: {treatment: {from: I, to: S, rate: 1}}}
          "=1+1": {flows: {cure: {from: I, to: S, at: 20, fraction: 1}}}
    """)
    found = epizoo.compare(model, below=0.05, error=False)
    assert found.summary["below"].tolist() == pytest.approx(
        [np.nan, np.log(20), np.nan], rel=1e-3, nan_ok=True
    )
    page = (found.save(tmp_path) / "report.html").read_text("utf-8")
    assert "<script>" not in page
    assert "&lt;script&gt;" in page
    for name in ("comparison.csv", "series.csv"):
        with (tmp_path / name).open(encoding="utf-8-sig") as file:
            cells = {cell for row in csv.reader(file) for cell in row}
        assert "'=1+1" in cells
        assert not any(cell.startswith("=") for cell in cells)


ISHIGAMI = model_of("""
    time: {unit: day, start: 0, stop: 1, step: 1}
    parameters: {a: 1, b: 1, c: 2}
    compartments: {S: []}
    outputs: {f: sin(a) + 7 * sin(b)^2 + 0.1 * c^4 * sin(a), line: 3 * a - b,
              corner: (a > 0.7) * (b > 0.7)}
""")
WHOLE_TURN = dict.fromkeys("abc", ("-pi", "pi"))


def test_sobol_indices_of_ishigamis_function(tmp_path):
    parts = np.array([(1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * 8 / 225])
    a, b, together = parts / parts.sum()
    result = epizoo.sensitivity(ISHIGAMI, vary=WHOLE_TURN, of="f")
    found = result.to_dict()
    assert found["first"] == pytest.approx({"a": a, "b": b, "c": 0}, abs=0.03)
    assert found["total"] == pytest.approx({"a": a + together, "b": b, "c": together}, abs=0.03)
    assert found["first_intervals"]["b"][0] < b < found["first_intervals"]["b"][1]
    assert found == epizoo.sensitivity(ISHIGAMI, vary=WHOLE_TURN, of="f").to_dict()
    assert (
        (result.save(tmp_path) / "sensitivity.csv").read_text("utf-8-sig").startswith("parameter,total,first")
    )


def test_indices_that_the_samples_cannot_give_are_not_zero(tmp_path):
    """With this seed, only points that mix the two base samples fall in the corner."""
    with pytest.warns(epizoo.EpizooWarning, match="varies at too few points"):
        found = epizoo.sensitivity(
            ISHIGAMI, vary=dict.fromkeys("abc", (0, 1)), of="corner", samples=4, seed=4
        )
    assert found.to_dict()["total"] == dict.fromkeys("abc")
    assert "too few points" in (found.save(tmp_path) / "report.html").read_text("utf-8")


def test_morris_and_local_elasticities():
    found = epizoo.sensitivity(ISHIGAMI, vary=dict.fromkeys("abc", (0, 1)), of="line", method="morris")
    assert found.to_dict()["mu"] == pytest.approx({"a": 3, "b": -1, "c": 0})
    local = epizoo.sensitivity(ISHIGAMI, of="line", method="local")
    assert local.to_dict()["elasticities"] == pytest.approx({"a": 1.5, "b": -0.5, "c": 0})


def test_of_r0():
    vary = {"beta": (0.2, 0.4), "herd": (500, 900)}
    found = epizoo.sensitivity("sir", vary=vary, of="R0", method="morris", samples=4).to_dict()
    assert found["mu_star"] == pytest.approx({"beta": 0.2 / 0.1, "herd": 0}, abs=1e-4)
    local = epizoo.sensitivity("sir", vary=vary, of="R0", method="local").to_dict()
    assert local["elasticities"] == pytest.approx({"beta": 1, "herd": 0}, abs=1e-5)


def test_compare_sets_a_parameter_that_only_a_scenario_has(tmp_path):
    model = model_of("""
        time: {unit: day, start: 0, stop: 1}
        parameters: {n: 1}
        compartments: {I: []}
        flows: {cases: {to: I, amount: n, infects: true}}
        scenarios:
          plain: {}
          more: {parameters: {extra: 1}, flows: {cases: {to: I, amount: n + extra, infects: true}}}
    """)
    found = epizoo.compare(model, set={"n": 2, "extra": 5}, error=False, out=tmp_path)
    assert found.summary["cases"].tolist() == pytest.approx([2, 2, 7])
    assert (
        language.load(tmp_path / "model.yaml").changed(scenario="more").definition.parameters["extra"].values
        == 5
    )
    with pytest.raises(epizoo.InputError, match="unknown parameter 'extra'"):
        epizoo.compare(model, scenarios="plain", set={"extra": 5})
