"""The observed order of each part of the scheme, against closed forms."""

import numpy as np
import pytest
from scipy import integrate, stats
from support import final_of, observed_orders, series_of, solution_of, source_of


def assert_second_order(text, name, exact, steps=(1 / 8, 1 / 16, 1 / 32)):
    source = source_of(text)
    errors = np.array([final_of(source, step=step)[name] - exact for step in steps])
    assert observed_orders(errors) == pytest.approx(2, abs=0.1)
    assert abs(errors[-1]) < 2e-3 * exact


def test_nonlinear_rates():
    model = """
        time: {unit: year, start: 0, stop: 2, step: 1/8}
        compartments: {S: [], I: []}
        flows: {infection: {from: S, to: I, rate: 0.02 * I}}
        initial: {S: 99, I: 1}
    """
    assert_second_order(model, "I", 100 / (1 + 99 * np.exp(-4)), (1 / 16, 1 / 32, 1 / 64))


def test_age():
    model = """
        time: {unit: year, start: 0, stop: 3, step: 1/8}
        axes: {age: {kind: age, max: 2, cell: 1/4}}
        compartments: {S: [age]}
        flows:
          births: {to: S, amount: 100 * exp(t)}
          deaths: {from: S, rate: age^2}
          old: {from: S, at_end_of: age}
    """
    exact = integrate.quad(lambda age: 100 * np.exp(3 - age - age**3 / 3), 0, 2)[0]
    assert_second_order(model, "S", exact, (1 / 32, 1 / 64, 1 / 128))


def test_duration_with_a_pool_at_its_end():
    model = """
        time: {unit: year, start: 0, stop: 3, step: 1/8}
        axes: {since: {kind: duration, max: 1}}
        compartments: {S: [], I: [since]}
        flows:
          infection: {from: S, to: I, rate: 1}
          recovery: {from: I, rate: 2 * since}
        initial: {S: 100}
    """

    def still_infected(since):
        return 100 * np.exp(since - 3) * np.exp(-(since**2) if since < 1 else 1 - 2 * since)

    assert_second_order(model, "I", integrate.quad(still_infected, 0, 3, points=[1])[0])


def test_load():
    model = """
        time: {unit: year, start: 0, stop: 3, step: 1/8}
        axes: {load: {kind: load, max: 8, growth: 1, entry: "beta_pdf(load, 3, 6)"}}
        compartments: {S: [], I: [load]}
        flows:
          infection: {from: S, to: I, rate: 1}
          deaths: {from: I, rate: load}
          cases: {from: I, at_end_of: load}
        initial: {S: 100}
    """

    def case(load):
        # The hazard adds up to 1 - load on the way to onset, which takes -log(load).
        return stats.beta.pdf(load, 3, 6) * np.exp(load - 1) * 100 * (1 - np.exp(-3 - np.log(load)))

    assert_second_order(model, "cases", integrate.quad(case, np.exp(-3), 1)[0])


def test_one_clock_handing_over_to_another():
    model = """
        time: {unit: year, start: 0, stop: 3, step: 1/8}
        axes: {latent: {kind: duration, max: 1}, ill: {kind: duration, max: 4, cell: 1/4}}
        compartments: {E: [latent], I: [ill]}
        flows:
          exposure: {to: E, amount: 10 * t}
          onset: {from: E, to: I, at_end_of: latent}
          recovery: {from: I, rate: ill}
    """
    exact = integrate.quad(lambda ill: 10 * (2 - ill) * np.exp(-(ill**2) / 2), 0, 2)[0]
    assert_second_order(model, "I", exact)


def test_a_pulse_into_a_clock():
    model = """
        time: {unit: year, start: 0, stop: 2, step: 1/8}
        axes: {age: {kind: age, max: 4, cell: 1/4}}
        compartments: {S: [age]}
        flows:
          lambing: {to: S, at: 1/2, count: 100}
          deaths: {from: S, rate: age}
    """
    assert_second_order(model, "S", 100 * np.exp(-(1.5**2) / 2), (1 / 16, 1 / 32, 1 / 64))


@pytest.mark.parametrize("birth", [0.3, 0.46])
def test_a_pulse_inside_a_cell_has_the_right_mean_age(birth):
    model = """
        time: {unit: year, start: 0, stop: 2, step: 1/8}
        axes: {age: {kind: age, max: 4, cell: 1/4}}
        parameters: {birth: 0}
        compartments: {S: [age]}
        flows: {lambing: {to: S, at: birth, count: 100}}
        outputs: {mean_age: total(age * S) / total(S)}
    """
    assert final_of(model, set={"birth": birth})["mean_age"] == pytest.approx(2 - birth, rel=1e-12)


def test_a_max_a_stop_and_output_times_off_the_grid_are_met_exactly():
    model = """
        time: {unit: year, start: 0, stop: 2.37, step: 0.1}
        axes: {age: {kind: age, max: 1.13, cell: 0.3}}
        compartments: {S: [age]}
        flows: {births: {to: S, amount: 100}, old: {from: S, at_end_of: age}}
    """
    times = np.array([0.03, 0.77, 1.5, 2.37])
    solution = solution_of(model, times)
    assert solution.series.totals["S"] == pytest.approx(100 * np.minimum(times, 1.13), rel=1e-10)
    assert solution.warnings == ()


def test_a_result_does_not_depend_on_the_other_output_times():
    model = """
        time: {unit: year, start: 0, stop: 2, step: 1/8}
        compartments: {S: [], I: []}
        flows: {infection: {from: S, to: I, rate: 0.02 * I}}
        initial: {S: 99, I: 1}
    """
    assert series_of(model, [0.1, 0.33, 1.01, 2])["I"][-1] == final_of(model)["I"]


@pytest.mark.slow
def test_an_automatic_step_gives_a_thousandth():
    model = """
        time: {unit: day, start: 0, stop: 10}
        axes: {since: {kind: duration, max: 4}}
        compartments: {S: [], I: [since]}
        flows: {infection: {from: S, to: I, rate: 0.002 * total(I)}}
        initial: {S: 999.99, I: {count: 0.01}}
    """
    times = np.arange(11.0)
    solution = solution_of(model, times, error=True)
    error = np.abs(solution.series.totals["I"] - 1000 / (1 + 99999 * np.exp(-2 * times))).max() / 1000
    assert 2e-5 < error < 1e-3
    assert solution.error.largest < 1e-3


def test_a_coarse_grid_is_warned_of_with_advice():
    solution = solution_of(
        """
        time: {unit: day, start: 0, stop: 8, step: 1}
        compartments: {S: [], I: []}
        flows: {infection: {from: S, to: I, rate: 0.001 * I}}
        initial: {S: 999.99, I: 0.01}
        """,
        error=True,
    )
    assert solution.error.largest > 0.05
    assert "step=0.25" in solution.warnings[0]
