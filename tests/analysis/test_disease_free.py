"""The disease-free state, the period and R0 of models that are unlike the papers', against closed forms."""

import numpy as np
import pytest
from scipy import linalg, optimize
from support import model_of, slow

import epizoo

pytestmark = pytest.mark.filterwarnings("ignore::epizoo.EpizooWarning")


def analysis_of(text, **options):
    return epizoo.analyze(model_of(text), **options).to_dict()


def assert_within_its_error(found, key, exact):
    value, error = found, found["errors"]
    for part in key.split("."):
        value, error = value[part], error[part]
    assert abs(value - exact) <= 2 * error < 0.05 * abs(exact)


PREY = """
    time: {unit: year, start: 0, stop: 30, step: 0.02}
    parameters: {beta: 0.02, hunger: 0.4}
    compartments: {S: [], I: [], Pred: []}
    flows:
      births: {to: S, amount: 2 * (S + I) * (1 - (S + I) / 1000)}
      infection: {from: S, to: I, rate: beta * I, infects: true}
      die: {from: I, rate: 3}
      eaten: {from: [S, I], rate: 0.02 * Pred}
      cubs: {to: Pred, amount: 0.002 * Pred * (S + I)}
      starve: {from: Pred, rate: hunger}
    initial: {S: 200, I: 1, Pred: 50}
"""


def test_a_predator_stays_unless_it_starves():
    found = analysis_of(PREY, vary={"hunger": (0.4, 3, 3)})
    assert found["disease_free"] == pytest.approx({"S": 200, "I": 0, "Pred": 80})
    assert_within_its_error(found, "R0", 4 / 4.6)
    assert (found["outcome"], found["infection_persists"], found["period"]) == ("regulated", False, None)
    assert found["points"][-1]["R0"] == pytest.approx(20 / 3)


CLOSED = """
    time: {unit: day, start: 0, stop: 2000}
    parameters: {beta: 0.00015, outside: 0}
    compartments: {S: [], I: []}
    flows:
      infection: {from: S, to: I, rate: outside + beta * I, infects: true}
      recovery: {from: I, to: S, rate: 0.01}
      treat: {from: I, to: S, at: 50, fraction: 0.5}
    initial: {S: 60, I: 40}
"""


def test_a_closed_herd_keeps_its_infected_animals():
    result = epizoo.analyze(model_of(CLOSED))
    found = result.to_dict()
    assert [found["R0"], found["R_initial"], found["disease_free"]["S"]] == pytest.approx([1.5, 0.9, 100])
    assert (found["infection_persists"], found["left_out"], found["warnings"]) == (True, ["treat"], [])
    assert "treat" in result.to_text() and "the infection persists" in result.to_text()


def test_an_import_is_left_out_of_r0_and_named():
    found = analysis_of(CLOSED, set={"outside": 0.002, "beta": 0.00005})
    assert found["R0"] == pytest.approx(0.5)
    assert found["equilibrium"]["totals"]["I"] == pytest.approx(max(np.roots([-5e-5, -0.007, 0.2])))
    assert ["comes in from outside by 'infection'" in each for each in found["warnings"]] == [True]


def test_the_file_may_say_where_the_search_starts():
    text = """
        time: {unit: day, start: 0, stop: 100}
        compartments: {S: [], I: [], R: []}
        flows:
          infection: {from: S, to: I, rate: 0.3 * I / (S + I + R), infects: true}
          recovery: {from: I, to: R, rate: 0.1}
        initial: {S: 49, I: 1, R: 50}
    """
    derived, told = analysis_of(text), analysis_of(text + "    disease_free: {S: 20, R: 80}")
    assert [derived["R0"], derived["R_initial"], told["R0"]] == pytest.approx([3, 3 * 49 / 99, 0.6])
    with pytest.raises(epizoo.InputError, match="'disease_free' names 'I'"):
        analysis_of(text + "    disease_free: {S: 20, I: 1}")


@pytest.mark.slow
def test_a_growing_population_is_held_with_its_infected_put_back_by_age():
    found = analysis_of("""
        time: {unit: year, start: 0, stop: 10, step: 1/16}
        axes: {age: {kind: age, max: 4}}
        compartments: {S: [age], I: [age]}
        flows:
          births: {to: S, amount: 0.6 * total(S + I)}
          infection: {from: S, to: I, rate: 0.01 * total(I), infects: true}
          deaths: {from: I, rate: 1}
          old_age: {from: [S, I], at_end_of: age}
        initial: {S: 30 * (age < 2), I: 20 * (age >= 2)}
    """)

    def infections(low, high):
        return 0.01 * (high - low - np.exp(high - 4) + np.exp(low - 4))

    assert found["about"] == "initial population"
    assert_within_its_error(found, "R0", 30 * infections(0, 2) + 20 * infections(2, 4))
    assert_within_its_error(found, "R_initial", 30 * infections(0, 2))


TB = """
    time: {unit: year, start: 0, stop: 20}
    parameters: {interval: 1}
    compartments: {S: [], O: [], R: [], I: []}
    flows:
      replace: {to: S, amount: 50}
      infection: {from: S, to: O, rate: 0.01 * I, infects: true}
      react: {from: O, to: R, rate: 8}
      shed: {from: R, to: I, rate: 1}
      cull: {from: [S, O, R, I], rate: 0.25}
      test: {from: [R, I], at: 6.5, every: interval, fraction: 0.7}
    initial: {S: 199, I: 1}
"""


@pytest.mark.slow
def test_the_period_follows_the_interval_between_tests():
    def growth(interval, r0):
        rates = np.array([[-8.25, 0, 2 / r0], [8, -1.25, 0], [0, 1, -0.25]])
        return np.abs(np.linalg.eigvals(np.diag([1, 0.3, 0.3]) @ linalg.expm(interval * rates))).max() - 1

    def r0_at(interval):
        return optimize.brentq(lambda r0: growth(interval, r0), 0.1, 10, xtol=1e-13)

    found = analysis_of(TB, set={"interval": 2}, vary={"interval": (1, 4, 4)})
    assert (found["period"], found["about"], found["warnings"]) == (2, "cycle", [])
    assert [point["R0"] for point in found["points"]] == pytest.approx(
        [r0_at(point["parameters"]["interval"]) for point in found["points"]], rel=1e-6
    )
    assert found["thresholds"][0]["value"] == pytest.approx(optimize.brentq(growth, 1, 2, (1,)), rel=1e-6)
    assert_within_its_error(found, "elasticities.interval", np.log(r0_at(2.0002) / r0_at(1.9998)) / 2e-4)


@pytest.mark.parametrize(
    ("forcing", "every", "period", "near"),
    [
        ("season(0, 0.5)", 1.5, 3, False),
        ("cos(2 * pi * t / 0.4)", 0.6, 1.2, False),
        ("sin(pi * t)^2", 0.25, 1, False),
        ("season(0, 0.5)", 2**0.5, 17, True),
    ],
)
def test_the_least_shared_period(forcing, every, period, near):
    from epizoo.analysis.long_term import long_term_model

    text = TB.replace("0.01 * I", f'"0.01 * I * (1 + {forcing})"').replace(
        "interval: 1", f"interval: {every}"
    )
    found = long_term_model(model_of(text)._source.definition)
    assert (found.period, found.misfit > 0) == (pytest.approx(period), near)


@pytest.mark.parametrize("clock", ["", "age"])
@pytest.mark.slow
def test_the_mean_over_a_cycle(clock):
    found = analysis_of(f"""
        time: {{unit: year, start: 0, stop: 20, step: 1/12}}
        axes: {{{"age: {kind: age, max: 2}" * bool(clock)}}}
        compartments: {{S: [{clock}]}}
        flows: {{stock: {{to: S, at: 0.25, every: 1, count: 1000}}, deaths: {{from: S, rate: 2}}}}
        initial: {{S: 500}}
    """)
    assert found["about"] == "yearly cycle"
    assert_within_its_error(found, "equilibrium.totals.S", 500)
    assert_within_its_error(found, "disease_free.S", 500)


def test_only_the_arrivals_are_divided_by_r0():
    """Anderson and May's worms: a larva that is eaten is gone from the pasture whatever R0 is."""
    found = analysis_of("""
        time: {unit: year, start: 0, stop: 60}
        compartments: {P: [], W: []}
        flows:
          eggs: {to: W, amount: 11 * P}
          larval_death: {from: W, rate: 10}
          ingest: {from: W, to: P, rate: 11, infects: true}
          worm_death: {from: P, rate: 2 + 2e-4 * P}
        initial: {P: 10}
    """)
    assert_within_its_error(found, "R0", 121 / 42)


def test_a_fast_exchange():
    found = analysis_of("""
        time: {unit: day, start: 0, stop: 60, step: 0.5}
        compartments: {S: [], A: [], B: [], R: []}
        flows:
          infection: {from: S, to: A, rate: 0.6 * A / (S + A + B + R), infects: true}
          hide: {from: A, to: B, rate: 9000}
          show: {from: B, to: A, rate: 1000}
          recovery: {from: [A, B], to: R, rate: 0.1}
        initial: {S: 999, A: 1}
    """)
    assert_within_its_error(found, "R0", 6 * 1000.1 / 10000.1)
    assert found["warnings"] == []


def test_with_two_strains_r0_and_the_growth_rate_are_each_given_their_own():
    result = epizoo.analyze(
        model_of("""
            time: {unit: day, start: 0, stop: 400}
            compartments: {S: [], slow: [], fast: []}
            flows:
              first: {from: S, to: slow, rate: 0.0005 * slow, infects: true}
              second: {from: S, to: fast, rate: 0.02 * fast, infects: true}
              cure_slow: {from: slow, to: S, rate: 0.01}
              cure_fast: {from: fast, to: S, rate: 1}
            initial: {S: 98, slow: 1, fast: 1}
        """)
    )
    found = result.to_dict()
    assert [found["R0"], found["growth_rate"]] == pytest.approx([5, 1])
    assert (found["R0_of"], found["growth_rate_of"]) == (["slow"], ["fast"])
    assert "5, in slow" in result.to_text()


def test_a_search_from_the_fast_strain_finds_the_slow_one_though_it_has_one_cell_of_a_thousand():
    found = analysis_of("""
        time: {unit: day, start: 0, stop: 100, step: 1/50}
        axes: {since: {kind: duration, max: 20}}
        compartments: {S: [], slow: [], fast: [since]}
        flows:
          first: {from: S, to: slow, rate: 0.005 * slow, infects: true}
          second: {from: S, to: fast, rate: 0.02 * total(fast), infects: true}
          cure_slow: {from: slow, to: S, rate: 0.1}
          cure_fast: {from: fast, to: S, rate: 1}
        initial: {S: 100}
    """)
    assert [found["R0"], found["growth_rate"]] == pytest.approx([5, 1], rel=1e-3)


SIS = """
    time: {unit: day, start: 0, stop: 300}
    parameters: {beta: 0.0005}
    compartments: {S: [], I: []}
    flows:
      infection: {from: S, to: I, rate: "FORCE", infects: true}
      recovery: {from: I, to: S, rate: 0.1}
    initial: {S: 40, I: 60}
"""


def test_a_backward_bifurcation_is_explained():
    found = analysis_of(SIS.replace("FORCE", "beta * I * (1 + I / 5)"))
    assert (found["R0"], found["equilibrium"]["stable"]) == (pytest.approx(0.5), True)
    assert ["backward bifurcation" in each for each in found["warnings"]] == [True]


def test_the_second_route_catches_a_rate_without_a_slope_and_studies_pass_that_on():
    model = model_of(SIS.replace("FORCE", "beta * I^0.8"))
    assert "the check failed" in epizoo.analyze(model).warnings[0]
    ranked = epizoo.sensitivity(model, of="R0", vary={"beta": (0.001, 0.002)}, method="morris", samples=2)
    assert any("at 4 of 4 points" in each and "the check failed" in each for each in ranked.warnings)


@pytest.mark.slow
def test_a_law_counts_by_its_values_and_not_its_spelling():
    assert analysis_of(SIS.replace("FORCE", "1 - (1 - beta)^I"))["R0"] == pytest.approx(
        -1000 * np.log(0.9995)
    )


def test_a_rate_that_goes_wrong_is_named():
    found = analysis_of(SIS.replace("FORCE", "0.01 * I * sqrt(1 - I / 70) * (1 + I) + 0 * sqrt(65 - I)"))
    assert found["equilibrium_search"] == "failed"
    assert any("the rate of flow 'infection' is not a number" in each for each in found["warnings"])


def test_too_many_points_are_refused_at_once():
    with pytest.raises(epizoo.InputError, match="at most 100,000 points"):
        analysis_of(CLOSED, vary={"beta": (0, 1, 10**9)})


@pytest.mark.slow
def test_r0_in_space():
    """Infection where x < 2, on a line of 10: k tan(2 k) = q tanh(8 q), with D k^2 = beta / R0 - gamma."""
    found = analysis_of("""
        time: {unit: day, start: 0, stop: 20, step: 1/32}
        axes: {space: {kind: space, size: 10, cells: 80}}
        compartments: {S: {axes: [space], diffusion: 1}, I: {axes: [space], diffusion: 1}}
        flows:
          infection: {from: S, to: I, rate: 1.5 * (x < 2) * I / (S + I), infects: true}
          recovery: {from: I, to: S, rate: 0.5}
        initial: {S: 1, I: 0.01}
    """)
    q = np.sqrt(0.5)
    k = optimize.brentq(lambda k: k * np.tan(2 * k) - q * np.tanh(8 * q), 0.01, np.pi / 4 - 1e-9)
    assert_within_its_error(found, "R0", 1.5 / (k**2 + 0.5))
    assert found["R0"] == pytest.approx(1.5 / (k**2 + 0.5), rel=1e-3)


@pytest.mark.parametrize(("step", "delay"), [slow(1, 2.5), slow(1 / 4, 1.25)])
def test_the_error_allows_for_a_threshold_that_each_grid_cuts_otherwise(step, delay):
    found = analysis_of(f"""
        time: {{unit: day, start: 0, stop: 100, step: {step}}}
        axes: {{since: {{kind: duration, max: 20}}}}
        compartments: {{S: [], I: [since], R: []}}
        flows:
          infection: {{from: S, to: I, rate: "0.8 * total((since > {delay}) * I) / 1000", infects: true}}
          recovery: {{from: I, to: R, rate: 0.25}}
          clear: {{from: I, to: R, at_end_of: since}}
        initial: {{S: 1000}}
    """)
    assert_within_its_error(found, "R0", 3.2 * (np.exp(-0.25 * delay) - np.exp(-5)))
