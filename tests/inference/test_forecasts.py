"""Where a forecast's rows stand, and what is said of tables that may not mean what they seem to."""

import numpy as np
import pandas as pd
import pytest
from support import model_of

import epizoo
from epizoo.files.tables import TableOptions
from epizoo.inference.data.observations import read_data
from epizoo.inference.posterior.predictive import Outlook

RATE = 1e8  # so that Poisson noise is a ten-thousandth


def arrivals(time="{unit: week, start: 0, stop: 8}", observed="new(arrival)", more="", rate=RATE):
    return model_of(f"""
        time: {time}
        axes: {{herd: {{levels: [north, south]}}}}
        parameters: {{rate: {rate}, share: {{by: herd, values: {{north: 0.5, south: 0.5}}}}}}
        compartments: {{C: [herd]}}
        flows: {{arrival: {{to: C, amount: rate * share}}}}
        fit: {{free: {{rate: [0, 1e9]}}, observe: {{y: {{model: {observed}, noise: poisson{more}}}}}}}
    """)


def read(model, table):
    definition, plan = model._source.definition, model._source.fit_plan()
    return definition, plan, read_data(pd.DataFrame(table), TableOptions.read(), definition, plan)


def forecast(model, table):
    """In units of time, if each row expects the rate for as long as it covers."""
    ahead = Outlook(*read(model, table))
    expected = RATE * (ahead.rows.placement.until - ahead.rows.placement.since)
    found = ahead.predicted(np.ones((1, 1)), expected[None, None], np.random.default_rng(0))[1]
    return found.times, {name: each[0] / RATE for name, each in found.series.items()}


@pytest.mark.parametrize(("more", "exact"), [("", [1, 1, 1, 1]), (", cumulative: true", [5, 6, 7, 8])])
def test_blank_rows_do_not_change_the_spacing(more, exact):
    times, series = forecast(arrivals(more=more), {"time": [1, 2, 3, 4], "y": [RATE, None, None, 4 * RATE]})
    assert times == pytest.approx([5, 6, 7, 8])
    assert series["y"] == pytest.approx(exact, rel=1e-4)


def test_a_running_total_that_was_last_reported_long_ago_catches_up():
    table = {"time": [2, 2, 4, 4, 6], "herd": ["north", "south"] * 2 + ["north"], "y": [2, 2, 4, None, 6]}
    _, series = forecast(arrivals(more=", cumulative: true"), table | {"y": RATE * pd.Series(table["y"])})
    assert [*series["y[north]"], *series["y[south]"]] == pytest.approx([8, 8], rel=1e-4)


@pytest.mark.parametrize(("more", "exact"), [("", [1, 1]), (", cumulative: true", [6, 8])])
def test_intervals_with_gaps_keep_their_length_and_a_total_counts_the_gaps(more, exact):
    table = {"time_from": [0, 3], "time_to": [2, 4], "y": [2 * RATE, 4 * RATE]}
    times, series = forecast(arrivals(more=more), table)
    assert times == pytest.approx([6, 8])
    assert series["y"] == pytest.approx(exact, rel=1e-4)


@pytest.mark.parametrize(
    ("column", "cells", "days"),
    [
        ("month", ["2024-01", "2024-02"], [31, 30, 31]),
        ("date", ["2024-01-31", "2024-02-29"], [31, 30, 31]),
        ("date", ["2024-01-15", "2024-02-15"], [29, 31, 30]),
        ("date", ["2024-01-03", "2024-02-01", "2024-03-01"], [29, 29, 29]),
    ],
)
def test_months_go_on_by_the_calendar(column, cells, days):
    model = arrivals("{unit: day, start: 2024-01-01, stop: 2024-06-01}")
    assert forecast(model, {column: cells, "y": 1})[1]["y"] == pytest.approx(days, rel=1e-4)


def test_months_in_a_model_that_counts_years():
    _, series = forecast(
        arrivals("{unit: year, start: 2023, stop: 2023.5}"), {"month": ["2023-01", "2023-02"], "y": 1}
    )
    assert 365 * series["y"] == pytest.approx([31, 30, 31, 30], rel=1e-3)


@pytest.mark.parametrize(
    ("model", "table", "words"),
    [
        ({}, {"time": [1, 2, 2], "herd": ["north", "north", "south"], "y": 1}, "south has no row .* row 3"),
        ({}, {"time": [1, 1, 2, 2], "herd": ["north", "south"] * 2, "y": [1, None, 1, 1]}, None),
        ({"observed": "C"}, {"time": range(1, 7), "y": [3, 5, 9, 9, 12, 20]}, "a count since the start"),
        ({"observed": "C"}, {"time": range(1, 7), "y": [3, 5, 9, 8, 12, 20]}, None),
        (
            {"more": ", cumulative: true"},
            {"time_from": [4, 5], "time_to": [5, 6], "y": [1, 2]},
            "first total",
        ),
        ({"more": ", cumulative: true"}, {"time": [4, 5, 6], "y": [None, 1, 2]}, None),
    ],
)
def test_a_table_that_may_mean_something_else_draws_a_warning(model, table, words):
    said = read(arrivals(**model), table)[2].account.warnings
    assert pd.Series(said, dtype=str).str.contains(words or "").tolist() == [True] * bool(words)


def test_a_running_total_that_is_not_declared_is_suspected():
    with pytest.warns(epizoo.EpizooWarning, match="add 'cumulative: true'"):
        epizoo.fit(
            arrivals(rate=10), pd.DataFrame({"time": range(1, 9), "y": range(20, 180, 20)}), evaluate=True
        )


def test_the_particles_do_not_follow_data_that_the_model_cannot_give():
    model = model_of("""
        time: {unit: week, start: 0, stop: 4}
        compartments: {C: []}
        flows: {arrival: {to: C, amount: 9}}
        fit: {observe: {y: {model: new(arrival), noise: normal, sd: 0.5}}}
    """)
    table = pd.DataFrame({"time": [1, 2, 3, 4], "y": [3, 4, 14, 15]})
    fitted = epizoo.fit(model, table, method="particle", evaluate=True, seed=1).fitted
    assert fitted["residual"].to_numpy() == pytest.approx((table["y"] - 9) / 9.25**0.5, abs=0.2)
