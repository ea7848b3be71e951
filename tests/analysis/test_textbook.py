"""Analysis against closed forms."""

import numpy as np
import pytest
from scipy import integrate, optimize
from support import model_of

import epizoo
from epizoo.analysis import long_run

SEIR = model_of("""
    time: {unit: year, start: 0, stop: 20, step: 1/500}
    parameters: {beta: 120, sigma: 40, gamma: 30, mu: 0.05}
    compartments: {S: [], E: [], I: [], R: []}
    flows:
      births: {to: S, amount: mu * (S + E + I + R)}
      infection: {from: S, to: E, rate: beta * I / (S + E + I + R), infects: true}
      onset: {from: E, to: I, rate: sigma}
      recovery: {from: I, to: R, rate: gamma}
      deaths: {from: [S, E, I, R], rate: mu}
    initial: {S: 999, I: 1}
""")


def test_seir_with_births():
    found = epizoo.analyze(SEIR).to_dict()
    beta, sigma, gamma, mu = 120, 40, 30, 0.05
    r0 = beta * sigma / ((sigma + mu) * (gamma + mu))
    infected = mu * (r0 - 1) / beta
    jacobian = [[-mu * r0, 0, -beta / r0], [beta * infected, -sigma - mu, beta / r0], [0, sigma, -gamma - mu]]
    leading = max(np.linalg.eigvals(jacobian), key=lambda value: (value.real, value.imag))

    assert (found["about"], found["outcome"], found["host_growth_rate"]) == ("steady state", "regulated", 0)
    assert found["R0"] == pytest.approx(r0, rel=1e-4)
    assert found["growth_rate"] == pytest.approx(
        max(np.linalg.eigvals([[-sigma - mu, beta], [sigma, -gamma - mu]])), rel=1e-4
    )
    exact = {
        "beta": 1,
        "sigma": mu / (sigma + mu),
        "gamma": -gamma / (gamma + mu),
        "mu": -mu / (sigma + mu) - mu / (gamma + mu),
    }
    assert found["elasticities"] == pytest.approx(exact, abs=1e-4)
    assert [found["equilibrium"]["totals"][name] for name in "SI"] == pytest.approx(
        [1000 / r0, 1000 * infected], rel=1e-4
    )
    assert found["equilibrium"]["eigenvalue"] == pytest.approx([leading.real, leading.imag], rel=1e-3)
    every = sorted(np.linalg.eigvals(jacobian), key=lambda value: (-value.real, -value.imag))
    assert [complex(*pair) for pair in found["equilibrium"]["eigenvalues"]] == pytest.approx(every, rel=1e-6)
    assert abs(found["R0"] - r0) <= found["errors"]["R0"] < 1e-3 * r0


def test_below_the_threshold_there_is_no_equilibrium():
    found = epizoo.analyze(SEIR, set={"beta": 20}, vary={"beta": (10, 100, 4)})
    assert (found.equilibrium, found.to_dict()["equilibrium_search"], found.outcome) == (
        None,
        "none",
        "regulated",
    )
    assert [(each["kind"], each["value"]) for each in found.thresholds] == [
        ("invasion", pytest.approx(40.05 * 30.05 / 40, rel=1e-4))
    ]


def test_a_search_that_fails_says_so(monkeypatch):
    solve = long_run.fixed_point

    def only_without_disease(step_map, state, present, **options):
        return solve(step_map, state, present, **options) if present[0] else None

    monkeypatch.setattr(long_run, "fixed_point", only_without_disease)
    monkeypatch.setattr(long_run, "_WINDOWS_IF_SMALL", 2)
    with pytest.warns(epizoo.EpizooWarning, match="search for an equilibrium failed"):
        assert epizoo.analyze(SEIR).to_dict()["equilibrium_search"] == "failed"


@pytest.mark.parametrize(("marked", "power"), [("true", 0.5), ("false", 1)])
def test_host_and_vector(marked, power):
    """With both bites marked, R0 counts one leg of the cycle."""
    found = epizoo.analyze(
        model_of(f"""
            time: {{unit: day, start: 0, stop: 300, step: 0.25}}
            compartments: {{S: [], I: [], midges: [], carriers: []}}
            flows:
              infection: {{from: S, to: I, rate: 0.1 * carriers / (S + I), infects: true}}
              recovery: {{from: I, to: S, rate: 0.05}}
              uptake: {{from: midges, to: carriers, rate: 0.2 * I / (S + I), infects: {marked}}}
              hatching: {{to: midges, amount: 50}}
              deaths: {{from: [midges, carriers], rate: 0.25}}
            initial: {{S: 100, midges: 10}}
        """)
    )
    cycle = 0.1 * 0.2 * 2 / (0.05 * 0.25)
    assert pytest.approx(cycle**power, rel=1e-4) == found.R0
    assert found.equilibrium["totals"]["I"] == pytest.approx(
        100 * (cycle - 1) / (cycle + 0.2 / 0.25), rel=1e-4
    )


def test_two_groups_with_a_contact_matrix():
    found = epizoo.analyze(
        model_of(
            """
            time: {unit: year, start: 0, stop: 10, step: 1/50}
            axes: {herd: {levels: [a, b]}}
            parameters:
              contacts: {by: [herd, other], values: [[3, 0.5], [1, 0.4]]}
              size: {by: herd, values: {a: 100, b: 300}}
            compartments: {S: [herd], I: [herd]}
            flows:
              births: {to: S, amount: 0.2 * (S + I)}
              infection: {from: S, to: I, rate: "mix(contacts, I / (S + I), herd)", infects: true}
              deaths: {from: [S, I], rate: 0.2}
              recovery: {from: I, to: S, rate: 0.8}
            initial: {S: size}
        """.replace(", size:", ",\n                         size:")
        )
    )
    contacts = np.array([[3, 0.5], [1, 0.4]])
    shares = optimize.fixed_point(lambda p: 1 - 1 / (1 + contacts @ p), np.full(2, 0.5))
    assert pytest.approx(max(np.linalg.eigvals(contacts)), rel=1e-4) == found.R0
    assert found.equilibrium["by_group"]["I"]["herd"] == pytest.approx(
        {"a": 100 * shares[0], "b": 300 * shares[1]}
    )
    assert found.dataset["I_final"].values == pytest.approx(shares * [100, 300], rel=1e-3)
    assert found.elasticities[["contacts", "size"]].tolist() == pytest.approx([1, 0], abs=1e-5)


SEASONAL = """
    time: {unit: year, start: 0, stop: 3, step: 1/200}
    compartments: {S: [], E: [], I: []}
    flows:
      infection: {from: S, to: E, rate: "6 * (1 + cos(2 * pi * t)) * LATER * I / (S + E + I)", infects: true}
      onset: {from: E, to: I, rate: 4}
      recovery: {from: I, to: S, rate: 4}
    initial: {S: 99, I: 1}
"""


def test_a_seasonal_r0_is_not_that_of_the_mean_rates():
    def multiplier(r0):
        def rates(t, y):
            return (np.array([[-4, 6 * (1 + np.cos(2 * np.pi * t)) / r0], [4, -4]]) @ y.reshape(2, 2)).ravel()

        return max(
            np.linalg.eigvals(
                integrate.solve_ivp(rates, (0, 1), [1, 0, 0, 1], rtol=1e-9, atol=1e-12).y[:, -1].reshape(2, 2)
            )
        )

    found = epizoo.analyze(model_of(SEASONAL.replace("LATER", "1")))
    assert (found.about, found.warnings) == ("yearly cycle", ())
    assert pytest.approx(optimize.brentq(lambda r0: multiplier(r0) - 1, 1, 2), rel=1e-4) == found.R0
    assert found.R0 < 0.97 * 6 / 4
    assert found.equilibrium["stable"]


@pytest.mark.slow
def test_a_model_that_does_not_repeat_is_warned_of():
    with pytest.warns(epizoo.EpizooWarning, match="first period was repeated"):
        epizoo.analyze(model_of(SEASONAL.replace("LATER", "(t < 2)")))


def test_a_model_with_no_infection():
    logistic = model_of("""
        time: {unit: year, start: 0, stop: 5, step: 1/100}
        parameters: {b: 2}
        compartments: {N: []}
        flows: {births: {to: N, amount: b * N}, deaths: {from: N, rate: 0.5 + N / 1000}}
        initial: {N: 2}
    """)
    found = epizoo.analyze(logistic).to_dict()
    assert [found[key] for key in ("R0", "growth_rate", "elasticities", "outcome")] == [
        None,
        None,
        None,
        "regulated",
    ]
    assert found["equilibrium"] == {
        "totals": {"N": pytest.approx(1500)},
        "eigenvalue": [pytest.approx(-1.5), 0],
        "eigenvalues": [[pytest.approx(-1.5), 0]],
        "by_group": {},
        "stable": True,
    }
    dying = epizoo.analyze(logistic, set={"b": 0.2}, vary={"b": (0.1, 2, 4)})
    assert (dying.outcome, dying.host_growth_rate) == ("dies out", pytest.approx(-0.3))
    assert [(each["kind"], each["value"]) for each in dying.thresholds] == [
        ("extinction", pytest.approx(0.5))
    ]


def test_an_equilibrium_that_loses_stability_to_a_cycle():
    """Rabies in foxes, after Anderson, Jackson, May and Smith (1981), as the carrying capacity rises."""
    foxes = model_of("""
        time: {unit: year, start: 0, stop: 20, step: 1/730}
        parameters: {K: 12}
        compartments: {S: [], E: [], I: []}
        flows:
          births: {to: S, amount: S}
          deaths: {from: [S, E, I], rate: 0.5 + 0.5 * (S + E + I) / K}
          infection: {from: S, to: E, rate: 80 * I, infects: true}
          onset: {from: E, to: I, rate: 13}
          rabies: {from: I, rate: 73}
        initial: {S: 2, I: 0.01}
    """)

    def leading(capacity):
        def rates(u):
            death = 0.5 + 0.5 * u.sum() / capacity
            return np.array(
                [
                    u[0] * (1 - death - 80 * u[2]),
                    80 * u[0] * u[2] - (13 + death) * u[1],
                    13 * u[1] - (73 + death) * u[2],
                ]
            )

        steady = optimize.fsolve(rates, [1, 0.03, 0.005], xtol=1e-13)
        return np.linalg.eigvals([rates(steady + 1e-20j * unit).imag * 1e20 for unit in np.eye(3)]).real.max()

    found = epizoo.analyze(foxes, vary={"K": (0.5, 15, 5)})
    assert not found.equilibrium["stable"]
    assert found.outcome == "regulated"
    assert {each["kind"]: each["value"] for each in found.thresholds} == pytest.approx(
        {"invasion": 14 * 74 / (80 * 13), "oscillation": optimize.brentq(leading, 2, 15)}, rel=1e-3
    )


WINDOW = """
    time: {unit: year, start: 0, stop: 20, step: 1/24}
    axes: {tau: {kind: duration, max: 4}, pen: {levels: PENS}}
    parameters: {beta: 0.03, lo: 0.52, hi: 3.02, born: {by: pen, values: {p0: 100}, default: 100}}
    compartments: {S: [pen], I: [pen, tau]}
    flows:
      births: {to: S, amount: born}
      infection: {from: S, to: I, rate: "beta * total(between(tau, lo, hi) * I)", infects: true}
      deaths: {from: [S, I], rate: 0.3}
      disease: {from: I, rate: 0.5}
      onset: {from: I, at_end_of: tau}
    initial: {S: 2 * born, I: born / 200}
"""


@pytest.mark.slow
def test_the_elasticities_to_the_ends_of_an_infectious_window_inside_cells():
    """R0 is in proportion to the integral of exp(-0.8 s) from lo to hi."""
    found = epizoo.analyze(model_of(WINDOW.replace("PENS", "[p0]"))).to_dict()
    integral = (np.exp(-0.8 * 0.52) - np.exp(-0.8 * 3.02)) / 0.8
    for name, end in {"lo": -0.52, "hi": 3.02}.items():
        exact = end * np.exp(-0.8 * abs(end)) / integral
        assert abs(found["elasticities"][name] - exact) < 2 * found["errors"]["elasticities"][name] < 0.004


@pytest.mark.slow
def test_a_brief_and_late_infectious_period_in_a_large_model():
    """Dozens of modes then grow at nearly the rate of the leading one."""
    model = model_of(WINDOW.replace("PENS", str([f"p{i}" for i in range(20)])))
    found = epizoo.analyze(model, set={"lo": 3, "hi": 3.25}).to_dict()
    assert found["R0"] == pytest.approx(0.03 * 20 * 100 / 0.3 * (np.exp(-2.4) - np.exp(-2.6)) / 0.8, rel=1e-3)
