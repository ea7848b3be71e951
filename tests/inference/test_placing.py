"""Where rows stand, and the errors for rows that stand nowhere."""

import numpy as np
import pandas as pd
import pytest
from support import source_of

from epizoo import InputError
from epizoo.files.tables import TableOptions
from epizoo.inference.data.observations import read_data
from epizoo.inference.likelihood import Likelihood
from epizoo.language import ModelError
from epizoo.model.grid import plan_grid

HERD = """
    time: {unit: day, start: 2024-01-01, stop: 2024-03-01, step: 1}
    axes: {genotype: {alleles: [ARR, VRQ]}, age: {kind: age, max: 100, cell: 5}}
    parameters: {n: 1, weight: {by: genotype, values: {ARR/ARR: 1, ARR/VRQ: 2, VRQ/VRQ: 3}}}
    compartments: {S: [genotype, age]}
    flows: {births: {to: S, amount: n * weight}, old: {from: S, at_end_of: age}}
    fit: {free: {n: [0, 5]}, observe: {y: {model: "MODEL", noise: poisson}}}
"""


def read(expression, **columns):
    source = source_of(HERD.replace("MODEL", expression))
    plan = source.fit_plan()
    return (
        source.definition,
        plan,
        read_data(pd.DataFrame({"y": 1} | columns), TableOptions(), source.definition, plan),
    )


@pytest.mark.parametrize(
    ("expression", "columns", "expected"),
    [
        ("new(births)", {"date": ["2024-01-11", "2024-01-13", "2024-01-20"], "y": [1, None, 1]}, [60, 42]),
        ("new(births)", {"year": [2024, 2024], "month": [2, 4]}, [6 * 29, 6 * 30]),
        ("total(weight * new(births))", {"time_from": [0, 2.5], "time_to": [3, 4]}, [42, 21]),
        (
            "weight * S",
            {"genotype": ["vrq-arr", "VRQVRQ"], "age_from": [2, 50], "age_to": [10, None]},
            [32, 90],
        ),
        ("S / total(S) + age * at(S, genotype, 'ARR/VRQ')", {"age": [7, 20]}, [15, 41]),
    ],
)
def test_expectations(expression, columns, expected):
    model, plan, data = read(expression, **columns)
    assert Likelihood(model, plan_grid(model), plan, data).expected(np.ones(1))[0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"week": [1, 2]}, "columns={'time': 'NAME'}"),
        ({"date": ["2024-01-05", "2023-12-01"]}, r"row .*'date': this is before the model's start"),
        ({"time": [1, None]}, "a value but no time"),
        ({"genotype": ["ARR/ARR", "ARR/ARQ"]}, "no level 'ARR/ARQ'"),
        ({"age": [3, 200]}, "outside the model's 'age'"),
        ({"time": [1, 2], "y": [1, -2]}, "-2 is negative"),
    ],
)
def test_rows_that_cannot_be_placed(columns, message):
    with pytest.raises(InputError, match=message):
        read("S", **columns)


def test_mistakes_in_the_fit_section_are_reported_together():
    text = HERD.replace("MODEL", "new(S)").replace("{n: [0, 5]}", "{m: [0, 5], n: [5, 0]}")
    with pytest.raises(ModelError) as caught:
        source_of(text).fit_plan()
    assert [each.code for each in caught.value.diagnostics] == ["E201", "E402", "E208"]


@pytest.mark.parametrize("step", ["", ", step: 7"])
def test_an_event_counts_in_the_period_that_holds_its_date(step):
    source = source_of(f"""
        time: {{unit: day, start: 2024-01-01, stop: 2024-04-01{step}}}
        parameters: {{n: 1}}
        compartments: {{S: []}}
        flows: {{bought: {{to: S, at: 2024-01-01, every: month, count: n * (1 + t)}}}}
        fit: {{free: {{n: [0, 5]}}, observe: {{y: {{model: new(bought), noise: poisson}}}}}}
    """)
    model, plan, firsts = source.definition, source.fit_plan(), ["2024-01-01", "2024-02-01", "2024-03-01"]
    for columns, expected in [
        ({"year": 2024, "month": [1, 2, 3]}, [1, 32, 61]),
        ({"date_from": firsts, "date_to": ["2024-01-31", "2024-02-29", "2024-03-31"]}, [1, 32, 61]),
        ({"date_from": firsts, "date_to": [*firsts[1:], "2024-04-01"]}, [1, 32, 61]),
        ({"date": ["2024-01-31", "2024-02-01", "2024-04-01"]}, [1, 32, 61 + 92]),
        ({"time_from": [0, 31, 60], "time_to": [31, 60, 91]}, [1 + 32, 61, 92]),
    ]:
        data = read_data(pd.DataFrame({"y": 1} | columns), TableOptions(), model, plan)
        found = Likelihood(model, plan_grid(model), plan, data).expected(np.ones(1))[0]
        assert found == pytest.approx(expected), columns
