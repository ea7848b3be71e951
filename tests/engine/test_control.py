"""Lists of times, counts in laws, `floor`, `new`, and moves to other levels, against closed forms."""

import numpy as np
import pytest
from support import STEPPERS, final_of, observed_orders, series_of, solution_of, source_of

from epizoo import engine
from epizoo.errors import ComputationError

COUNTING = source_of("""
    time: {unit: year, start: 0, stop: 2}
    parameters: {k: 1}
    compartments: {S: [], H: [], P: []}
    flows:
      births: {to: S, amount: 1 + k * births}
      sold: {from: H, rate: 1}
      replaced: {to: H, at: [0.25, 0.5], every: 1, count: sold - replaced}
      stairs: {to: P, amount: floor(1.7 * t)}
    initial: {H: 100}
    outputs: {lately: new(births)}
""")


@STEPPERS
def test_counts_in_laws_lists_of_times_floor_and_new(step, within):
    times = np.array([0.3, 0.5, 1.1, 1.5])
    found = series_of(COUNTING, times, step=step)
    assert found["births"] == pytest.approx(np.expm1(times), rel=within)
    assert found["H"] == pytest.approx(100 * np.exp([-0.05, 0, -0.6, 0]))
    assert found["stairs"] == pytest.approx(sum(np.maximum(times - k / 1.7, 0) for k in (1, 2)))
    assert found["lately"] == pytest.approx([0, *np.diff(found["births"])], abs=1e-12)


def test_a_count_in_a_rate_keeps_the_second_order():
    errors = [final_of(COUNTING, step=1 / n)["births"] - np.expm1(2) for n in (32, 64, 128)]
    assert observed_orders(errors) == pytest.approx(2, abs=0.1)


@pytest.mark.slow
@STEPPERS
def test_new_means_the_same_in_a_run_a_batch_and_a_function(step, within):
    model = COUNTING.changed(step=step).definition
    times = engine.output_times(model)
    exact = np.diff(np.exp(times), prepend=1)
    batch = engine.Batch(model, engine.chosen_grid(model), [COUNTING.entries("k")])
    assert batch.run(np.ones((1, 1)))[0, batch.names.index("lately"), -1] == pytest.approx(
        exact[-1], rel=within
    )
    function = engine.as_function(model, times, COUNTING.entries)
    assert np.asarray(function({})["outputs"]["lately"]) == pytest.approx(exact, rel=10 * within)


@pytest.mark.slow
def test_each_time_of_a_list_starts_a_batch_of_one_age():
    found = final_of("""
        time: {unit: day, start: 0, stop: 10, step: 1}
        axes: {age: {kind: age, max: 20}}
        compartments: {S: [age], T: [age]}
        flows:
          born: {to: S, at: [0.3, 4.6], count: 10}
          weaned: {from: S, at: 9.6, fraction: age >= 5}
        initial: {T: "between(age, 2, 4)"}
        outputs: {steps: total(floor(age / 0.75) * T)}
    """)
    assert found["weaned"] == pytest.approx(20)
    assert found["steps"] == pytest.approx(0.75 * (16 + 17) + 0.5 * 18)


MOVES = """
    time: {unit: year, start: 0, stop: 1}
    axes: {strain: {levels: [a, b]}, farm: {levels: [x, y, z]}}
    parameters:
      force: {by: strain, values: {a: 1, b: 3}}
      size: {by: farm, values: {x: 100, y: 10, z: 1}}
      dose: 0.1
    compartments: {S: [], I: [strain], V: [strain], F: [farm], G: [farm]}
    flows:
      infection: {from: S, to: I, rate: force}
      dosing: {from: S, to: V, at: 1, fraction: dose * force}
      swap: {from: F, across: farm, at: 0.5, count: 2}
      spread: {from: G, across: farm, at: 0.5, fraction: 0.25}
    initial: {S: 100, F: size, G: size}
"""


@STEPPERS
def test_moves_onto_a_further_axis_and_events_across_one(step, within):
    solution = solution_of(MOVES, detail=True, step=step)
    final, left = solution.detail.final, 100 * np.exp(-4)
    assert final["I"] == pytest.approx((100 - left) * np.array([0.25, 0.75]))
    assert final["V"] == pytest.approx(left * np.array([0.1, 0.3]))
    assert solution.detail.by_axis["infection", "strain"][-1] == pytest.approx(final["I"])
    assert final["F"] == pytest.approx([98.5, 8.5, 4])
    assert solution.detail.by_axis["swap", "farm"][-1] == pytest.approx([4, 4, 1])
    assert final["G"] == pytest.approx([52.75, 30.25, 28])
    assert solution.warnings == (
        "event 'swap' at t = 0.5 asks for 4 in farm 'z', but there are only 1: all were moved",
    )


@pytest.mark.slow
def test_the_fractions_of_an_event_add_up_to_at_most_one():
    with pytest.raises(ComputationError, match=r"sum of the fractions of event 'dosing' is 1\.2 at t = 1"):
        final_of(MOVES.replace("dose * force", "0.3 * t * force"), step=0.5)


@pytest.mark.slow
def test_the_end_of_a_clock_divides_among_a_further_axis():
    solution = solution_of(
        """
        time: {unit: year, start: 0, stop: 2, step: 0.25}
        axes: {form: {levels: [mild, severe]}, wait: {kind: duration, max: 1}}
        parameters: {share: {by: form, values: {mild: 0.5, severe: 0.2}}}
        compartments: {E: [wait], I: [form]}
        flows:
          onset: {from: E, to: I, at_end_of: wait, fraction: share}
          cleared: {from: E, at_end_of: wait, fraction: 0.3}
        initial: {E: 100}
        """,
        detail=True,
    )
    assert solution.detail.final["I"] == pytest.approx([50, 20])
    assert solution.detail.by_axis["onset", "form"][-1] == pytest.approx([50, 20])
