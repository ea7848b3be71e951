"""Events that a condition sets off, against closed forms."""

import jax
import numpy as np
import pytest
from support import STEPPERS, final_of, observed_orders, series_of, solution_of, source_of

from epizoo import engine
from epizoo.errors import ComputationError

# I = exp(r t) reaches the limit at log(limit) / r. What arrives in `Mark` then decays, and so tells the time.
GROWTH = source_of("""
    time: {unit: year, start: 0, stop: 3}
    parameters: {r: 1, limit: 3, delay: 0.4}
    compartments: {I: [], Mark: []}
    flows:
      growth: {to: I, amount: r * I}
      cull: {from: I, when: I >= limit, after: delay, fraction: 0.5}
      first: {to: Mark, when: I >= limit, once: true, count: 1}
      fading: {from: Mark, rate: 1}
    initial: {I: 1}
""")


def mark(r=1.0, limit=3.0):
    return limit ** (1 / r) * np.exp(-3)


def culled(r=1.0, limit=3.0, delay=0.4):
    """Three culls, each of half of what the limit has grown to."""
    return 3 * limit * np.exp(r * delay) / 2


@STEPPERS
def test_a_trigger_comes_each_time_or_once_and_after_its_delay(step, within):
    found = final_of(GROWTH, step=step)
    assert [found["Mark"], found["first"]] == pytest.approx([mark(), 1], rel=within)
    assert [found["cull"], found["I"]] == pytest.approx([culled(), np.exp(3) / 8], rel=within)


def test_a_fixed_step_locates_a_trigger_to_second_order():
    errors = [final_of(GROWTH, step=1 / n)["Mark"] - mark() for n in (64, 128, 256)]
    assert observed_orders(errors) == pytest.approx(2, abs=0.1)


@STEPPERS
def test_a_condition_that_holds_at_the_start_sets_off_its_event_then(step, within):
    found = series_of(GROWTH, [0, 0.39, 0.4], step=step, set={"limit": 0.5})
    assert found["first"].tolist() == [1, 1, 1]
    assert found["cull"] == pytest.approx([0, 0, np.exp(0.4) / 2], rel=within)


@pytest.mark.slow
@STEPPERS
def test_derivatives_forward_in_reverse_and_side_by_side(step, within):
    values, model = {"r": 1.0, "limit": 3.0, "delay": 0.4}, GROWTH.changed(step=step).definition
    of_mark, of_culled = mark() * np.array([-np.log(3), 1 / 3, 0]), culled() * np.array([0.4, 1 / 3, 1])
    batch = engine.Batch(model, engine.chosen_grid(model), [GROWTH.entries(name) for name in values])
    slopes = dict(zip(batch.names, batch.slopes()[1] / list(values.values()), strict=True))
    assert slopes["Mark"] == pytest.approx(of_mark, rel=within, abs=1e-7)
    assert slopes["cull"] == pytest.approx(of_culled, rel=within)
    limits = np.array([2.0, 3.0, 7.0])
    found = batch.run(np.array([[1, limit, 0.4] for limit in limits]))
    assert found[:, batch.names.index("Mark"), -1] == pytest.approx(mark(limit=limits), rel=within)

    function = engine.as_function(model, np.array([3.0]), GROWTH.entries)

    def both(changes):
        found = function(changes)
        return found["flows"]["cull"][0] + 100 * found["totals"]["Mark"][0]

    with jax.enable_x64(True):
        reverse = jax.grad(both)(values)
    assert [float(reverse[name]) for name in values] == pytest.approx(
        of_culled + 100 * of_mark, rel=10 * within
    )


@pytest.mark.slow
@STEPPERS
def test_each_level_is_set_off_by_itself(step, within):
    solution = solution_of(
        """
        time: {unit: year, start: 0, stop: 2}
        axes: {herd: {levels: [a, b, c]}, sex: {levels: [f, m]}}
        parameters:
          r: {by: herd, values: {a: 1, b: 2, c: 0.1}}
          share: {by: sex, values: {f: 3, m: 1}}
        compartments: {I: [herd], New: [herd, sex]}
        flows:
          growth: {to: I, amount: r * I}
          cull: {from: I, when: I > 3, after: 0.25, once: true, count: 2}
          restock: {to: New, when: I > 3, once: true, count: 4 * r, shape: share}
        initial: {I: 1}
        """,
        detail=True,
        step=step,
    )
    r = np.array([1, 2, 0.1])
    lost = np.array([2, 2, 0]) * np.exp(r * 1.75) / 3
    assert solution.detail.final["I"] == pytest.approx(np.exp(2 * r) - lost, rel=10 * within)
    assert solution.detail.final["New"] == pytest.approx(np.array([[3, 1], [6, 2], [0, 0]]))


@pytest.mark.slow
@STEPPERS
def test_events_of_one_instant_set_each_other_off_and_run_in_the_order_of_the_file(step, within):
    found = series_of(
        """
        time: {unit: year, start: 0, stop: 2}
        compartments: {A: [], B: [], C: [], D: []}
        flows:
          second: {from: B, to: C, when: B > 0, fraction: 1}
          first: {from: A, to: B, when: t >= 1, fraction: 1}
          third: {from: C, to: D, at: 1, fraction: 0.5}
        initial: {A: 8}
        """,
        [0.99, 1],
        step=step,
    )
    assert [found[name].tolist() for name in "ABCD"] == [[8, 0], [0, 0], [0, 4], [0, 4]]


@pytest.mark.slow
@STEPPERS
def test_no_kind_of_turning_is_passed_over(step, within):
    conditions = {
        "window": ("cases > 3.001 and cases < 3.002", [0.3001]),
        "equal": ("cases == 7.77", [0.777]),
        "stairs": ("floor(cases / 6.1) > stairs", [0.61, 1.22, 1.83]),
        "spring": ("season(0.3, 0.301)", [0.3, 1.3]),
        "listed": ("alert > 0", [0.9]),
    }
    flows = "".join(
        f"""
          {name}: {{to: M_{name}, when: "{condition}", count: 1}}
          age_{name}: {{to: Sink, amount: M_{name}}}"""
        for name, (condition, _) in conditions.items()
    )
    found = final_of(
        f"""
        time: {{unit: year, start: 0, stop: 2}}
        parameters: {{alert: {{by: t, interpolate: step, values: {{0: 0, 0.9: 1}}}}}}
        compartments: {{Sink: [], {", ".join(f"M_{name}: []" for name in conditions)}}}
        flows:
          cases: {{to: Sink, amount: 10}}{flows}
        """,
        step=step,
    )
    for name, (_, times) in conditions.items():
        assert found[f"age_{name}"] == pytest.approx(sum(2 - time for time in times), rel=1e-8), name


@pytest.mark.slow
def test_a_trigger_starts_a_clock_at_the_right_mean_age():
    found = final_of("""
        time: {unit: year, start: 0, stop: 2, step: 0.25}
        axes: {age: {kind: age, max: 4}}
        compartments: {S: [age], C: []}
        flows:
          cases: {to: C, amount: 10}
          bought: {to: S, when: cases > 7.2, count: 5}
        outputs: {mean_age: total(age * S) / total(S)}
    """)
    assert found["mean_age"] == pytest.approx(2 - 0.72)


@pytest.mark.slow
@STEPPERS
@pytest.mark.parametrize(
    ("flow", "words"),
    [
        ("when: S < 100, count: 100 - S", "event 'again' is set off in a moment .* without end"),
        ("when: sin(2000 * t) > 0, after: 5, count: 1", "events of 'again' that wait for their delay is 257"),
    ],
    ids=["endless", "crowded"],
)
def test_a_trigger_without_end_is_stopped_and_named(step, within, flow, words):
    text = f"""
        time: {{unit: year, start: 0, stop: 1}}
        compartments: {{S: []}}
        flows:
          deaths: {{from: S, rate: 1}}
          again: {{to: S, {flow}}}
        initial: {{S: 100}}
    """
    with pytest.raises(ComputationError, match=words):
        final_of(text, step=step and step / 8)
