"""A run that cannot go on says which flow failed, when and where."""

import pytest
from support import final_of, solution_of

from epizoo.errors import ComputationError, InputError


def test_a_negative_rate_names_the_flow_the_time_and_the_cell():
    model = """
        time: {unit: year, start: 0, stop: 5, step: 1/2}
        axes: {sex: {levels: [ewe, ram]}, age: {kind: age, max: 3}}
        compartments: {S: [sex, age]}
        flows: {deaths: {from: S, rate: "1 - 2 * is(sex, ram) * (t > 2) * between(age, 1.25, 1.75)"}}
        initial: {S: 1}
    """
    with pytest.raises(ComputationError, match=r"flow 'deaths' is -1 at t = 2\.25, sex ram, age = 1\.5"):
        final_of(model)


def test_an_amount_that_is_not_finite_stops_the_run():
    model = """
        time: {unit: year, start: 0, stop: 5, step: 1/2}
        compartments: {S: []}
        flows: {births: {to: S, amount: sqrt(3 - t)}}
    """
    with pytest.raises(ComputationError, match=r"amount of flow 'births' is not a number at t = 3\.25"):
        final_of(model)


def test_a_count_cannot_be_spread_by_an_empty_shape():
    model = """
        time: {unit: year, start: 0, stop: 1, step: 1/2}
        axes: {age: {kind: age, max: 3}}
        compartments: {S: [age]}
        flows: {deaths: {from: S, rate: 1}}
        initial: {S: {count: 5, shape: age > 4}}
    """
    with pytest.raises(InputError, match="initial state of 'S'"):
        final_of(model)


def test_an_entry_density_that_max_cuts_short_is_warned_of():
    solution = solution_of("""
        time: {unit: year, start: 0, stop: 1, step: 1/4}
        axes: {load: {kind: load, max: 2, growth: 1, entry: 1}}
        compartments: {I: [load]}
        flows: {infection: {to: I, amount: 1}}
    """)
    assert "13.53%" in solution.warnings[0]  # exp(-2) of a uniform density
    assert solution.series.totals["I"] == pytest.approx([1])
