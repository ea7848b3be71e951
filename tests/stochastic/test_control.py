"""Triggers, restocking, and moves that say where they go, against closed forms."""

import numpy as np
import pytest
from scipy import stats
from whole_animals import assert_distributed, assert_mean, runs_of, simulator_of

from epizoo.errors import ComputationError, InputError

TRIGGERS = """
    time: {unit: day, start: 0, stop: 6}
    axes: {pen: {levels: [slow, fast]}}
    parameters: {pace: {by: pen, values: [0.5, 2]}, delay: 1.5}
    compartments: {Cases: [], Herd: [], Rung: [], Sick: [pen], Kept: [pen], Alarms: [], Bell: []}
    flows:
      cases: {to: Cases, amount: 2}
      cull: {from: Herd, when: cases >= 5, after: delay, fraction: 1}
      clearing: {from: Cases, when: Cases >= 3, count: 3}
      ringing: {to: Rung, when: Cases >= 3, after: delay, count: 1}
      first: {to: Alarms, when: Cases >= 3, once: true, count: 1}
      falling: {to: Sick, amount: pace}
      removal: {from: Kept, when: Sick >= 2, count: 10 * pace}
      already: {to: Bell, when: Herd > 0 and t < 1 or t >= 4, count: 1}
      never: {to: Bell, when: total(Kept) == 0, count: 100}
    initial: {Herd: 7, Kept: 30}
    outputs: {kept: Kept}
"""


def test_triggers_come_at_the_times_of_a_poisson_process():
    times = np.array([0, 1, 2.5, 4, 6])
    found, late = runs_of(TRIGGERS, 10_000, times), np.maximum(times - 1.5, 0)
    assert_mean(found["Herd"] == 0, stats.gamma.cdf(late, 5, scale=1 / 2))
    assert (found["clearing"] == found["cases"] // 3 * 3).all()
    assert (found["Alarms"] == (found["cases"] >= 3)).all()
    # Each turning has a delayed event of its own, even if another is still waiting.
    assert_distributed(found["Rung"][:, -1], stats.poisson.pmf(np.arange(60), 2 * 4.5).reshape(-1, 3).sum(1))
    assert (found["Bell"] == [1, 1, 1, 2, 2]).all()
    for pen, pace in {"slow": 0.5, "fast": 2}.items():
        assert set(found[f"kept[{pen}]"].ravel()) == {30, 30 - 10 * pace}
        assert_mean(found[f"kept[{pen}]"] < 30, stats.gamma.cdf(times, 2, scale=1 / pace))


def test_a_trigger_that_sets_itself_off_is_named():
    model = """
        time: {unit: day, start: 0, stop: 6}
        compartments: {A: [], B: []}
        flows:
          there: {from: A, to: B, when: A > 0 and t > 2, fraction: 1}
          back: {from: B, to: A, when: B > 0, fraction: 1}
        initial: {A: 3}
    """
    with pytest.raises(
        ComputationError, match=r"event '(there|back)' sets itself off without end at t = 2 in run 1"
    ):
        runs_of(model, 2)


def test_a_condition_that_turns_while_nothing_happens_is_found_and_told():
    simulator = simulator_of("""
        time: {unit: day, start: 0, stop: 10}
        axes: {age: {kind: age, max: 20}}
        compartments: {A: [age]}
        flows:
          birth: {to: A, at: 0, count: 4}
          sale: {from: A, when: total(age * A) > 13, count: 1, once: true}
    """)
    found = simulator.run(1, range(1), np.array([3.2499, 3.2511]))
    assert found.values[0, :, 0].tolist() == [4, 3]
    assert "noticed up to 0.001 days late" in next(found.notes.warnings(simulator.model, 1))


def test_restocking_and_counts_between_outputs():
    model = """
        time: {unit: year, start: 0, stop: 8}
        compartments: {S: [], Z: []}
        flows:
          tested: {from: S, at: [1, 2.5, 7], fraction: 0.3}
          replaced: {to: S, at: [1, 2.5, 7], count: tested - replaced}
          first_three: {to: Z, amount: 50 * (first_three < 3)}
        initial: {S: 20}
        outputs: {newly: new(tested), whole_years: floor(t)}
    """
    found = runs_of(model, 5000, [1, 2, 2.7, 8])
    assert (
        (found["S"] == 20).all() and (found["Z"] == 3).all() and (found["whole_years"] == [1, 2, 2, 8]).all()
    )
    assert (found["newly"] == np.diff(found["tested"], prepend=found["tested"][:, :1])).all()
    assert_distributed(found["tested"][:, -1], stats.binom.pmf(np.arange(61), 60, 0.3))


@pytest.mark.parametrize("method", ["exact", "steps"])
def test_moves_that_say_where_they_go(method):
    model = """
        time: {unit: day, start: 0, stop: 1}
        axes: {strain: {levels: [a, b]}, pen: {levels: [one, two, three]}, since: {kind: duration, max: 0.5}}
        parameters: {share: {by: strain, values: [0.25, 0.75]}}
        compartments: {S: [], I: [strain], E: [since], F: [strain], P: [pen], Q: [pen], T: [], U: [strain]}
        flows:
          infection: {from: S, to: I, rate: 2 * share}
          onset: {from: E, to: F, at_end_of: since, fraction: share}
          sorting: {from: T, to: U, at: 1, fraction: share / 2}
          sale: {from: P, across: pen, at: 1, count: "is(pen, one) * (4 + 8 * is(other, three))"}
          mixing: {from: Q, across: pen, at: 1, fraction: 0.2}
        initial: {S: 10, E: {count: 10}, T: 10, P: "8 * is(pen, one)", Q: "10 * is(pen, one)"}
        outputs: {i: I, f: F, u: U, p: P, q: Q, infections: "at(infection, strain, a)"}
    """
    found, counts = runs_of(model, 3000, method=method), np.arange(11)
    for name, chance in {
        "i[a]": 0.25 * (1 - np.exp(-2)),
        "f[a]": 0.25,
        "u[b]": 0.375,
        "q[two]": 0.2,
        "mixing": 0.4,
    }.items():
        assert_distributed(found[name], stats.binom.pmf(counts, 10, chance))
    assert (found["infections"] == found["i[a]"]).all() and (found["sale"] == 8).all()
    assert_distributed(found["p[two]"], stats.hypergeom.pmf(np.arange(5), 16, 4, 8))


@pytest.mark.parametrize("condition", ["cases == 7.77", "Cases / Herd == 1", "Dirt == 2"])
def test_an_equality_that_could_be_passed_over_is_refused(condition):
    text = TRIGGERS.replace("cases >= 5", condition).replace("Bell: []", "Bell: [], Dirt: {continuous: true}")
    with pytest.raises(InputError, match="condition of 'cull' asks for an equality"):
        simulator_of(text)


def test_a_herd_is_tested_again_until_it_has_no_reactor():
    model = """
        time: {unit: day, start: 0, stop: 300}
        axes: {herd: {levels: [one, two]}}
        compartments: {I: [herd], Reactor: [herd]}
        flows:
          routine: {from: I, to: Reactor, at: 30, fraction: 0.5}
          retest: {from: I, to: Reactor, when: Reactor >= 1, after: 60, fraction: 0.5}
          slaughter: {from: Reactor, when: Reactor >= 1, fraction: 1}
        initial: {I: "2 + is(herd, two)"}
        outputs: {left: I}
    """
    found = runs_of(model, 10_000)
    # A test that finds none is the last. Of three, it leaves 3, 2, 1 or 0 with chances 1, 3, 3 and 1 in 8.
    of_one, of_two = np.array([4, 4, 0, 0]) / 8, np.array([4, 2, 2, 0]) / 8
    assert_distributed(found["left[one]"], of_two)
    assert_distributed(found["left[two]"], (np.array([1, 0, 0, 1]) + 3 * of_one + 3 * of_two) / 8)
