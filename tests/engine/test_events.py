import numpy as np
import pytest
from support import final_of, series_of, solution_of


def test_a_report_includes_exactly_the_events_up_to_and_at_it():
    found = series_of(
        """
        time: {unit: year, start: 0, stop: 3, step: 0.5}
        compartments: {S: []}
        flows:
          first: {to: S, at: 0, count: 1}
          often: {to: S, at: 0.3, every: 0.1, until: 0.7, count: 1}
          begun_earlier: {to: S, at: -4, every: 1.5, count: 1}
          last: {to: S, at: 3, count: 1}
        """,
        [0, 0.29, 0.3, 0.5, 0.65, 2.9, 3],
    )
    assert found["first"].tolist() == [1] * 7
    assert found["often"].tolist() == [0, 0, 1, 3, 4, 5, 5]
    assert found["begun_earlier"].tolist() == [0, 0, 0, 1, 1, 2, 2]
    assert found["last"].tolist() == [0] * 6 + [1]


def test_events_at_one_time_run_in_the_order_of_the_file_and_at_their_own_time():
    found = final_of("""
        time: {unit: year, start: 0, stop: 1, step: 0.5}
        compartments: {S: [], V: [], R: []}
        flows:
          births: {to: S, amount: 100}
          vaccination: {from: S, to: V, at: 0.2, fraction: 0.5}
          sale: {from: [S, V], to: R, at: 0.2, count: 5}
          cull: {from: S, at: 0.2, fraction: 1}
    """)
    assert [found[name] for name in ("V", "R", "cull", "S")] == pytest.approx([7.5, 5, 7.5, 80])


def test_a_fraction_by_age_and_arrivals_with_a_shape():
    found = final_of("""
        time: {unit: year, start: 0, stop: 1, step: 1/8}
        axes: {age: {kind: age, max: 8}}
        compartments: {S: [age]}
        flows:
          purchase: {to: S, at: 0.25, count: 40, shape: "between(age, 1, 3)"}
          cull: {from: S, at: 0.75, fraction: age > 3}
    """)
    assert [found["cull"], found["S"]] == pytest.approx([10, 30])


def test_asking_for_too_many_moves_all_and_warns_with_both_numbers():
    solution = solution_of("""
        time: {unit: year, start: 0, stop: 1, step: 0.25}
        compartments: {S: [], I: []}
        flows: {deaths: {from: S, rate: 1}, release: {from: S, to: I, at: 0.6, count: 96}}
        initial: {S: 100}
    """)
    assert solution.series.totals["I"] == pytest.approx([100 * np.exp(-0.6)])
    assert solution.series.totals["S"] == [0]
    assert "96" in solution.warnings[0]
    assert "54.88" in solution.warnings[0]
