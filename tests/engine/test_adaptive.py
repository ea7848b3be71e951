"""Models without clocks, space or a step, against closed forms and published solutions."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, linalg, special
from support import model_of, slow, solution_of

import epizoo
from epizoo.engine.runtime import precision

EXCHANGE = """
    time: {unit: year, start: 0, stop: 10}
    parameters: {k: 1e4}
    compartments: {A: [], B: [], C: []}
    flows:
      out:  {from: A, to: B, rate: k}
      back: {from: B, to: A, rate: 3 * k}
      loss: {from: B, to: C, rate: 0.4}
    initial: {A: 1000}
"""


def lost(k):
    """C at year 10, from the slow root of the characteristic equation and its share of the start."""
    fast = (4 * k + 0.4 + np.sqrt((4 * k + 0.4) ** 2 - 1.6 * k)) / 2
    slow = 0.4 * k / fast
    return 1000 * (1 - (fast * np.exp(-10 * slow) - slow * np.exp(-10 * fast)) / (fast - slow))


@pytest.mark.parametrize("k", [1, 1e4, 1e6])
def test_a_fast_exchange(k):
    found = model_of(EXCHANGE).run(set={"k": k}, tol=1e-10).to_dict()
    assert (found["method"], found["converged"]) == ("adaptive", True)
    assert found["totals"]["C"][-1] == pytest.approx(lost(k), rel=2e-10)
    assert np.sum(list(found["totals"].values()), 0) == pytest.approx(1000, rel=1e-12)
    assert found["steps"] < 3000 and found["step"] == pytest.approx(10 / found["steps"])


def test_a_sweep_goes_implicit_at_the_points_that_need_it():
    points = epizoo.sweep(model_of(EXCHANGE), vary={"k": [0.5, 1e6, 3, 1e4]}).points
    assert points["C"].tolist() == pytest.approx(lost(points["k"]), rel=1e-7)
    assert points["error"].max() < 1e-6


@pytest.mark.slow
def test_a_stiff_model_has_derivatives_and_can_be_fitted():
    model = model_of(
        EXCHANGE.replace("0.4", "mu").replace("1e4", "1e4, mu: 0.4")
        + "    fit: {free: {mu: [0.01, 5]}, observe: {dead: {model: C, noise: poisson}}}"
    )
    function = model.function(times=[10])
    with precision():
        slope = jax.grad(lambda mu: function({"mu": mu})["totals"]["C"][0])(0.4)
    assert slope == pytest.approx(2500 / np.e, rel=1e-4)
    fitted = epizoo.fit(model, pd.DataFrame({"time": [10], "dead": [500]}))
    assert fitted.parameters["estimate"]["mu"] == pytest.approx(0.4 * np.log(2), rel=1e-4)


def test_robertsons_problem():
    """The values are those of the Bari test set (Mazzia and Magherini 2008)."""
    solution = solution_of("""
        time: {unit: day, start: 0, stop: 1e11}
        compartments: {A: [], B: [], C: []}
        flows:
          first:  {from: A, to: B, rate: 0.04}
          second: {from: B, to: A, rate: 1e4 * C}
          third:  {from: B, to: C, rate: 3e7 * B}
        initial: {A: 1}
    """)
    final = [each[-1] for each in solution.series.totals.values()]
    assert final == pytest.approx([2.083340149701e-8, 8.33336077033e-14, 0.9999999791665], rel=1e-5, abs=0)
    assert solution.steps < 2000


def test_hires():
    """The values are those of the Bari test set."""
    solution = solution_of("""
        time: {unit: day, start: 0, stop: 321.8122}
        compartments: {a: [], b: [], c: [], d: [], e: [], f: [], g: [], h: []}
        flows:
          to_a: {to: a, amount: 0.43 * b + 8.32 * c + 0.0007}
          to_c: {to: c, amount: 0.43 * d + 0.035 * e}
          to_d: {to: d, amount: 8.32 * b + 1.71 * c}
          to_e: {to: e, amount: 0.43 * (f + g)}
          to_f: {to: f, amount: 0.69 * (d + g) + 1.71 * e}
          of_a: {from: a, to: b, rate: 1.71}
          of_b: {from: b, rate: 8.75}
          of_c: {from: c, rate: 10.03}
          of_d: {from: d, rate: 1.12}
          of_e: {from: e, rate: 1.745}
          of_f: {from: f, rate: 280 * h + 0.43}
          of_g: {from: g, to: h, rate: 1.81}
          of_h: {from: h, to: g, rate: 280 * f}
        initial: {a: 1, h: 0.0057}
    """)
    exact = [0.73713126, 0.14424857, 0.058887297, 1.1756513, 2.3863562, 6.2389683, 2.8499984, 2.8500016]
    assert [1e3 * each[-1] for each in solution.series.totals.values()] == pytest.approx(exact, rel=1e-5)
    assert solution.steps < 2000


def test_an_epidemic_returns_from_a_trough_of_1e_minus_87():
    solution = solution_of(
        """
        time: {unit: day, start: 0, stop: 200}
        compartments: {S: [], I: []}
        flows: {infection: {to: I, amount: 4 * (t >= 100) * I}, recovery: {from: I, rate: 2}}
        initial: {S: 1e6, I: 1}
        """,
        [100, 200],
    )
    assert solution.series.totals["I"] == pytest.approx([np.exp(-200), 1], rel=1e-5, abs=0)


def test_a_long_chain_fills_from_nothing():
    stages = "".join(f"      f{i}: {{from: C{i}, to: C{i + 1}, rate: 3}}\n" for i in range(12))
    names = ", ".join(f"C{i}: []" for i in range(13))
    text = f"""
    time: {{unit: day, start: 0, stop: 8}}
    compartments: {{{names}}}
    initial: {{C0: 1}}
    flows:\n{stages}"""
    solution = solution_of(text, [0.5, 8])
    exact = [linalg.expm(3 * t * (np.eye(13, k=-1) - np.diag([1] * 12 + [0])))[12, 0] for t in (0.5, 8)]
    assert solution.series.totals["C12"] == pytest.approx(exact, rel=1e-6, abs=0)
    assert solution.steps < 2000


PULSES = {
    "normal_pdf(t, 200, 1)": 1,
    "normal_pdf(t, 2000.3, 1e-4)": 1,
    "20 * exp(-((t - 777) / 0.01)^2)": 0.2 * np.sqrt(np.pi),
    "gamma_pdf(t - 1000, 3, 50)": 1,
    "400 * max(0, 0.05 - abs(t - 31))": 1,
    "1e3 * between(t, 1500, 1500.001)": 1,
    "100 * season(0.5, 0.5 + 1 / 365250)": 1,
    "(cos(2 * pi * t / 365) > cos(pi / 3650))": 1,
    "weibull_hazard(t, 0.5, 1 / 3650)": 1,
}


@pytest.mark.parametrize("step", [None, 50])
def test_no_narrow_pulse_is_missed(step):
    text = "time: {unit: day, start: 0, stop: 3650}\ncompartments:\n"
    text += "".join(f"  C{i}: []\n" for i in range(len(PULSES))) + "initial:\n"
    text += "".join(f"  C{i}: 1000\n" for i in range(len(PULSES))) + "flows:\n"
    text += "".join(f'  f{i}: {{from: C{i}, rate: "{rate}"}}\n' for i, rate in enumerate(PULSES))
    totals = solution_of(text, step=step).series.totals
    found = dict(zip(PULSES, (each[-1] for each in totals.values()), strict=True))
    assert found == pytest.approx({rate: 1000 * np.exp(-size) for rate, size in PULSES.items()}, rel=1e-6)


def test_a_rule_that_holds_a_count_at_its_threshold():
    solution = solution_of(
        """
        time: {unit: day, start: 0, stop: 10}
        compartments: {N: []}
        flows: {births: {to: N, amount: N}, cull: {from: N, rate: 5 * (N > 100)}}
        initial: {N: 10}
        """,
        [10],
        error=True,
    )
    assert solution.series.totals["N"] == pytest.approx(100, rel=1e-5)
    assert solution.series.flows["cull"] == pytest.approx(100 * (10 - np.log(10)), rel=1e-5)


def test_a_narrow_window_on_the_state_and_a_peak_that_just_crosses():
    solution = solution_of(
        """
        time: {unit: day, start: 0, stop: 3650}
        compartments: {I: [], P: [], in_window: [], over: []}
        flows:
          recovery: {from: I, to: P, rate: 0.002}
          deaths: {from: P, rate: 0.002}
          window: {to: in_window, amount: "between(I, 99.9, 100)"}
          peak: {to: over, amount: P > 367.87}
        initial: {I: 1000}
        """,
        error=True,
    )
    crossings = [-500 * special.lambertw(-0.36787, branch).real for branch in (0, -1)]
    assert solution.series.totals["in_window"] == pytest.approx(500 * np.log(100 / 99.9), rel=1e-5)
    assert solution.series.totals["over"] == pytest.approx(crossings[1] - crossings[0], rel=1e-4)


def test_a_steady_harvest_empties_its_source():
    solution = solution_of(
        """
        time: {unit: year, start: 2020, stop: 2030}
        compartments: {N: []}
        flows: {harvest: {from: N, rate: "where(N > 0, 30 / N, 0)"}}
        initial: {N: 100}
        """,
        [2023, 2023 + 1 / 3, 2030],
        error=True,
    )
    assert solution.series.flows["harvest"] == pytest.approx([90, 100, 100], rel=1e-9)


@pytest.mark.parametrize("transform", [jax.jacfwd, slow(jax.grad)])
def test_the_times_of_switches_and_events_have_derivatives(transform):
    function = model_of("""
        time: {unit: day, start: 0, stop: 10}
        parameters: {ban: 3, cull: 3, k: 0.2}
        compartments: {S: []}
        flows:
          sales: {from: S, rate: k * exp(-2 * (t > ban))}
          purchase: {to: S, at: cull, count: 50}
        initial: {S: 100}
    """).function(times=[10])

    def exact(ban, cull, k):
        def survival(since):
            return np.exp(-k * (max(ban - since, 0) + np.exp(-2) * (10 - max(ban, since))))

        return 100 * survival(0) + 50 * survival(cull)

    def final(point):
        return function(dict(zip(("ban", "cull", "k"), point, strict=True)))["totals"]["S"][0]

    for point in np.array([[3, 1.5, 0.2], [2, 7, 0.3]]):
        with precision():
            slopes = transform(final)(point)
        differences = [(exact(*point + shift) - exact(*point - shift)) / 2e-6 for shift in 1e-6 * np.eye(3)]
        assert slopes == pytest.approx(differences, rel=1e-5)


def test_a_daily_table_is_followed_from_knot_to_knot():
    days, warmth = np.arange(365), np.random.default_rng(0).normal(18, 4, 365).round(2)
    text = f"""
        time: {{unit: day, start: 0, stop: 364}}
        parameters: {{temp: {{by: t, values: {dict(zip(days.tolist(), warmth.tolist(), strict=True))}}}}}
        compartments: {{E: [], I: []}}
        flows: {{eip: {{from: E, to: I, rate: "0.003 * max(0, temp - 20)"}}}}
        initial: {{E: 1000}}
    """
    fine = np.linspace(0, 364, 364 * 2000 + 1)
    degree_days = integrate.cumulative_trapezoid(
        np.maximum(np.interp(fine, days, warmth) - 20, 0), fine, initial=0
    )
    for step in (None, 7):
        counts = solution_of(text, days, step=step).series.flows["eip"]
        assert counts == pytest.approx(-1000 * np.expm1(-0.003 * degree_days[::2000]), abs=1e-3)
        assert (np.diff(counts) >= 0).all()


def test_a_rate_that_turns_negative_is_named_with_its_time():
    with pytest.raises(epizoo.ComputationError, match=r"rate of flow 'sales' is -.* at t = 5(\.000\d+)?:"):
        solution_of("""
            time: {unit: day, start: 0, stop: 10}
            compartments: {S: []}
            flows: {sales: {from: S, rate: 5 - t}}
            initial: {S: 100}
        """)


def test_chaos_has_not_converged():
    """Lorenz's equations, with x and y raised by 50 to keep them positive."""
    model = model_of("""
        time: {unit: day, start: 0, stop: 80}
        compartments: {X: [], Y: [], Z: []}
        flows:
          x_in: {to: X, amount: 10 * Y}
          x_out: {from: X, rate: 10}
          y_in: {to: Y, amount: 28 * X + 50 * Z + 2000}
          y_out: {from: Y, rate: 1 + (X * Z + 3350) / Y}
          z_in: {to: Z, amount: X * Y + 2500}
          z_out: {from: Z, rate: 8 / 3 + 50 * (X + Y) / Z}
        initial: {X: 51, Y: 51, Z: 20}
    """)
    with pytest.warns(epizoo.EpizooWarning):
        result = model.run()
    assert (result.converged, result.error) == (False, None)
    assert "chaos" in result.warnings[0]
