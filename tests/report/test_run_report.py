import shutil

import numpy as np
import pytest

import epizoo
from epizoo import engine
from epizoo.language import load
from epizoo.report.balance import balances
from epizoo.report.run_charts import disease_flows, incidence_charts
from epizoo.report.tables import number, percent

TWO_POPULATIONS = """\
compartments: {A: [], B: [], C: []}
flows:
  arrivals: {to: A, amount: 10}
  deaths: {from: [A, B], rate: 0}
  loss: {from: C, rate: 1}
initial: {A: 1, B: 2, C: 100}
"""

AWKWARD_TEXT = """\
epizoo: 1
title: <script>document.title = 'run'</script> & $\\oops$
time: {unit: month, start: 2024-01-01, stop: 12, step: 1/4}
axes:
  pen: {levels: [<img src=x>, $\\oops$, 羊]}
  age: {kind: age, max: 6, cell: 1}
parameters: {β: {value: 0.01, about: </td><b>bold</b>}}
compartments: {S: [pen, age], _I: [pen, age]}
flows:
  infection: {from: S, to: _I, rate: β * total(_I), infects: true}
  deaths: {from: _I, rate: 0.1}
initial: {S: 5, _I: 0.1}
outputs: {prevalence: total(_I) / total(S + _I)}
"""


def test_balance_and_incidence_of_constant_flows(source_of):
    solution = engine.simulate(
        source_of(TWO_POPULATIONS).definition, np.array([0.25, 1]), estimate_error=False
    )
    shared, alone = balances(solution)
    assert shared.compartments == ("A", "B")
    assert (shared.initial, shared.arrived, shared.left, shared.final) == pytest.approx((3, 10, 0, 13))
    assert (alone.left, alone.final) == pytest.approx((100 - 100 / np.e, 100 / np.e))
    assert max(shared.mismatch, alone.mismatch) < 1e-12
    assert incidence_charts(solution)[0].curves["arrivals"] == pytest.approx([10, 10])


def test_the_flows_of_the_disease_are_told_from_those_of_demography():
    assert disease_flows(load("prion").definition) == ["infection", "cases"]
    assert disease_flows(load("panleukopenia").definition) == [
        "direct",
        "indirect",
        "recovery",
        "disease_deaths",
    ]
    in_voles, in_people = ["juvenile_infection", "adult_infection"], ["cases", "recovery", "deaths"]
    assert disease_flows(load("hantavirus").definition) == [
        *in_voles,
        *(f"human_{each}" for each in in_people),
    ]


def test_numbers_are_short():
    values = [0.0123456, -0.0, 123456.7, 1e15, np.nan]
    assert [number(value) for value in values] == ["0.01235", "0", "123,457", "1e+15", "undefined"]
    assert [percent(share) for share in (0, 0.00114, 2.5)] == ["<0.0001%", "0.11%", "250%"]


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium on the PATH")
def test_the_page_in_a_browser_the_size_of_a_phone(tmp_path):
    from playwright.sync_api import sync_playwright

    (tmp_path / "awkward.yaml").write_text(AWKWARD_TEXT, "utf-8")
    address = (epizoo.load(tmp_path / "awkward.yaml").run().save(tmp_path / "out") / "report.html").as_uri()
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 380, "height": 800}, offline=True)
        requests, complaints = [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: complaints.append(message.text))
        page.goto(address)

        assert (requests, complaints) == ([address], [])
        assert page.title() == page.inner_text("h1") == "<script>document.title = 'run'</script> & $\\oops$"
        assert page.locator("script, b, img[src=x]").count() == 0
        assert page.locator("h2").all_inner_texts() == [
            *("Model", "Populations", "Incidence", "Outputs", "By pen", "By age"),
            *("Equations", "Parameters", "Balance of heads", "Numerical error"),
        ]
        assert page.locator(".diagram .label").all_text_contents() == ["infection", "deaths"]
        decoded = "Promise.all([...document.images].map(image => image.decode())).then(all => all.length)"
        assert page.evaluate(decoded) > 10
        assert page.evaluate("document.documentElement.scrollWidth") <= 380
