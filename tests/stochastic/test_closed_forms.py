"""Whole distributions, and chances, against what theory gives."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats
from support import slow
from whole_animals import assert_distributed, assert_mean, runs_of


def test_the_final_size_of_a_small_sir():
    beta, gamma, susceptible = 0.25, 1.0, 12
    visits = np.zeros((susceptible + 1, susceptible + 3))
    visits[susceptible, 1] = 1
    for s in range(susceptible, -1, -1):
        for i in range(susceptible + 1, 0, -1):
            infects = beta * s / (beta * s + gamma)
            visits[s - 1, i + 1] += visits[s, i] * infects
            visits[s, i - 1] += visits[s, i] * (1 - infects)
    model = """
        time: {unit: day, start: 0, stop: 200}
        compartments: {S: [], I: [], R: []}
        flows:
          infection: {from: S, to: I, rate: 0.25 * I, infects: true}
          recovery: {from: I, to: R, rate: 1}
        initial: {S: 12, I: 1}
    """
    assert_distributed(runs_of(model, 50_000)["S"], visits[:, 0])


def test_extinction_with_a_seasonal_rate():
    """Kendall (1948): by time t, the chance is 1 - 1 / (1 + integral of death exp(-integral of growth))."""
    model = """
        time: {unit: year, start: 0, stop: 2}
        compartments: {I: {axes: [], continuous: false}}
        flows:
          spread: {to: I, amount: "4 * (1 + 0.9 * sin(2 * pi * t)) * I + 6 * season(0.9, 0.05) * I"}
          recovery: {from: I, rate: 3}
        initial: {I: 1}
    """

    def change(t, y):
        return 4 * (1 + 0.9 * np.sin(2 * np.pi * t)) + 6 * (not 0.05 < t % 1 < 0.9) - 3, 3 * np.exp(-y[0])

    times = [0.25, 0.5, 1, 2]
    growth, integral = integrate.solve_ivp(change, (0, 2), [0, 0], t_eval=times, rtol=1e-9, max_step=0.01).y
    found = runs_of(model, 40_000, times)["I"]
    assert_mean(found == 0, 1 - 1 / (1 + integral))
    assert_mean(found, np.exp(growth))


@pytest.mark.parametrize("shape", [0.5, 4, 60])
def test_extinction_with_a_gamma_period_on_a_clock(shape):
    """The chance is the least root of q = (1 + R0 (1 - q) / shape)^-shape. At 40 it is past all doubt."""
    model = """
        time: {unit: day, start: 0, stop: 40}
        axes: {since: {kind: duration, max: 40}}
        parameters: {shape: 4}
        compartments: {I: {axes: [since], continuous: false}, Seen: []}
        flows:
          spread: {to: I, amount: 2 * total(I) * (total(I) + Seen < 80)}
          recovery: {from: I, to: Seen, rate: "gamma_hazard(since, shape, shape)"}
          first: {to: I, at: 0, count: 1}
    """
    chance = optimize.brentq(lambda q: (1 + 2 * (1 - q) / shape) ** -shape - q, 0, 0.99)
    assert_mean(runs_of(model, 20_000, set={"shape": shape})["Seen"] < 80, chance)


def test_rates_that_switch_on_in_an_empty_model():
    model = """
        time: {unit: day, start: 0, stop: 1000}
        parameters: {table: {by: t, values: {0: 0, 900: 0, 900.5: 8, 901: 0}}}
        compartments: {A: []}
        flows:
          switched: {to: A, amount: 0.01 * (t > 700)}
          pulse: {to: A, amount: "3e6 * between(t, 800, 800.000001)"}
          peak: {to: A, amount: "5 * normal_pdf(t, 333.3, 0.0001)"}
          tabled: {to: A, amount: table}
          hidden: {to: A, amount: "2000 * exp(-((t - 555.5) / 0.001)^2)"}
    """
    found = runs_of(model, 10_000)
    for name, mean in {
        "switched": 3,
        "pulse": 3,
        "peak": 5,
        "tabled": 4,
        "hidden": 2 * np.sqrt(np.pi),
    }.items():
        assert_distributed(found[name], stats.poisson.pmf(np.arange(40), mean))


@pytest.mark.parametrize("method", ["exact", slow("steps")])
def test_two_fast_exits_never_take_more_than_there_are(method):
    model = """
        time: {unit: day, start: 0, stop: 1, step: 1/2}
        compartments: {A: [], B: [], C: []}
        flows: {one: {from: A, to: B, rate: 3e6}, two: {from: A, to: C, rate: 1e6}}
        initial: {A: 30}
    """
    found = runs_of(model, 1000 if method == "exact" else 100, method=method)
    assert (found["A"] == 0).all() and (found["B"] + found["C"] == 30).all()
    assert_distributed(found["B"], stats.binom.pmf(np.arange(31), 30, 0.75))


EVENTS = """
    time: {unit: day, start: 0, stop: 3}
    axes: {sex: {levels: [ewe, ram]}, age: {kind: age, max: 50}}
    parameters: {ewes: 12, rams: 8, sold: 5, share: 0.3, came: 2.25}
    compartments: {A: [sex], B: [sex, age], C: []}
    flows:
      sale: {from: A, at: 1, count: sold}
      both: {from: [A, B], at: 2, count: sold}
      cull: {from: B, at: 0.5, fraction: share * (age > 25)}
      test: {from: A, at: 3, fraction: share}
      arrival: {to: C, at: 1, count: came}
    initial: {A: "ewes * is(sex, ewe) + rams * is(sex, ram)", B: {count: 20}}
    outputs: {sold_ewes: "at(sale, sex, ewe)", rams_by_age: "total(at(B, sex, ram))", first: total(A)}
"""


@pytest.mark.parametrize("scale", [1, 1000])
def test_a_count_is_drawn_without_replacement(scale):
    values = {"ewes": 12 * scale, "rams": 8 * scale, "sold": 5 * scale}
    found = runs_of(EVENTS, 20_000, set=values)
    assert (found["sale"] == 5 * scale).all() and (found["both"] == 5 * scale).all()
    counts = np.arange(5 * scale + 1)
    assert_distributed(found["sold_ewes"], stats.hypergeom.pmf(counts, 20 * scale, 12 * scale, 5 * scale))


@pytest.mark.parametrize("scale", [1, 1000])
def test_a_fraction_is_each_animals_chance(scale):
    found = runs_of(EVENTS, 20_000, [0, 3], set={"ewes": 12 * scale, "rams": 8 * scale, "sold": 0})
    assert_distributed(found["test"][:, 1], stats.binom.pmf(np.arange(20 * scale + 1), 20 * scale, 0.3))
    assert_distributed(found["cull"][:, 1], stats.binom.pmf(np.arange(21), 20, 0.3 * 25.5 / 50))
    assert (found["rams_by_age"][:, 0] == 10).all()


def test_counts_that_are_not_whole_keep_their_means():
    found = runs_of(EVENTS, 20_000, [0, 1], set={"ewes": 12.4, "rams": 7.6, "sold": 0.5})
    assert (found["first"][:, 0] == 20).all()
    assert_distributed(found["arrival"][:, 1], [0, 0, 0.75, 0.25])
    assert_distributed(found["sale"][:, 1], [0.5, 0.5])


def test_each_animal_reaches_the_end_of_a_clock_at_its_own_time():
    model = """
        time: {unit: day, start: 0.1, stop: 9}
        axes:
          since: {kind: duration, max: 0.7, cell: 0.35}
          load: {kind: load, max: 8, growth: 1.5, entry: "beta_pdf(load, 2, 5)"}
        compartments: {E: [since], I: [load], R: [], D: []}
        flows:
          exposure: {to: E, at: 0.2, count: 10}
          onset: {from: E, to: I, at_end_of: since}
          late: {from: E, at: 0.9, fraction: 1}
          recovery: {from: I, to: R, at_end_of: load, fraction: 0.25}
          death: {from: I, to: D, at_end_of: load, fraction: 0.75}
    """
    found = runs_of(model, 10_000, [0.9 - 1e-7, 0.9, 1.5, 2.5])
    assert (found["onset"] == [0, 10, 10, 10]).all() and not found["late"].any()
    for column, waited in ((2, 0.6), (3, 1.6)):
        chance = stats.beta.sf(np.exp(-1.5 * waited), 2, 5)
        assert_distributed(found["D"][:, column], stats.binom.pmf(np.arange(11), 10, 0.75 * chance))


@pytest.mark.slow
def test_a_hazard_that_reads_the_animals_clocks_through_a_ratio():
    """Those who are watched do not change the flock, so each survives by the exponential of an integral."""
    model = """
        time: {unit: year, start: 0, stop: 2}
        axes: {age: {kind: age, max: 3}}
        compartments: {F: [age], W: [], V: [], U: [age]}
        flows:
          old: {to: F, at: 0, count: 3}
          young: {to: F, at: 0.5, count: 5}
          ratio: {from: W, rate: total(age^2 * F) / total(age * F)}
          product: {from: V, rate: total(age * F)^2 / 100}
          mixing: {from: U, rate: "mix(exp(-abs(age - other)), F, age) / 10"}
          watched: {to: U, at: 0.2, count: 10}
        initial: {W: 10, V: 10}
    """

    def total(f, t):
        return 3 * f(t) + 5 * f(t - 0.5) * (t > 0.5)

    hazards = {
        "W": lambda t: total(np.square, t) / total(abs, t),
        "V": lambda t: total(abs, t) ** 2 / 100,
        "U": lambda t: total(lambda age: np.exp(-abs(t - 0.2 - age)), t) / 10 * (t > 0.2),
    }
    found = runs_of(model, 5000)
    for name, hazard in hazards.items():
        survival = np.exp(-integrate.quad(hazard, 0, 2, points=[0.2, 0.5])[0])
        assert_distributed(found[name], stats.binom.pmf(np.arange(11), 10, survival))


def test_an_amount_follows_its_equation_between_jumps():
    """Each shedder lives an exponential time, so the mean of what is shed has a closed form."""
    model = """
        time: {unit: day, start: 0, stop: 5}
        compartments: {I: [], W: {continuous: true}, V: {continuous: true}, S: []}
        flows:
          death: {from: I, rate: 0.7}
          shedding: {to: W, amount: 0.3 * I}
          decay: {from: [W, V], rate: 2}
          exposure: {from: S, rate: V}
          cleaning: {from: V, at: 4, count: 0.0001}
        initial: {I: 10, V: 2.5, S: 10}
    """
    times = np.array([0.5, 1, 3])
    found = runs_of(model, 5000, [*times, 4])
    assert_mean(found["W"][:, :3], 3 * (np.exp(-0.7 * times) - np.exp(-2 * times)) / 1.3, slack=1e-3)
    assert found["V"][0] == pytest.approx([*2.5 * np.exp(-2 * times), 2.5 * np.exp(-8) - 0.0001], rel=1e-9)
    assert_distributed(found["S"][:, 2], stats.binom.pmf(np.arange(11), 10, np.exp(-1.25 * (1 - np.exp(-6)))))


def test_each_herd_keeps_its_whole_size_whatever_the_order_of_the_axes():
    model = """
        time: {unit: day, start: 0, stop: 1}
        axes: {genotype: {alleles: [A, B]}, herd: {levels: [north, south, west]}}
        parameters: {size: {by: herd, values: [7, 1, 12]}, rams: {by: allele, values: [0.3, 0.7]}}
        compartments: {S: [genotype, herd]}
        initial: {S: size * hardy_weinberg(rams)}
        outputs: {herds: "sum(S, genotype)", rare: 'total(at(S, genotype, "A/A"))'}
    """
    found = runs_of(model, 5000)
    for herd, size in {"north": 7, "south": 1, "west": 12}.items():
        assert (found[f"herds[{herd}]"] == size).all()
    assert_mean(found["rare"], 20 * 0.09)


def test_small_counts_stay_exact_while_large_ones_take_steps():
    """One infected animal lives an exponential time, and the herd is vaccinated for as long as it does."""
    model = """
        time: {unit: day, start: 0, stop: 4}
        compartments: {S: [], I: {continuous: false}, H: []}
        flows:
          death: {from: I, rate: 1}
          vaccination: {from: S, rate: 0.5 * (I >= 1)}
          restocking: {to: H, amount: 2 * (10 - H)}
          fighting: {from: H, rate: 0.3 * (H - 1)}
        initial: {S: 1e6, I: 1}
    """
    found = runs_of(model, 600, [1, 2, 3, 4], method="steps")
    assert_mean(found["S"][:, -1], 1e6 * (2 / 3 + np.exp(-6) / 3))
    assert found["H"].max() == 10


def test_a_ratio_of_sums_whose_weights_start_at_zero():
    model = """
        time: {unit: day, start: 0, stop: 1}
        axes: {age: {kind: age, max: 5}, stay: {kind: duration, max: 0.5}}
        compartments: {A: [age], B: [age], W: [], P: [stay]}
        flows:
          few: {to: A, at: 0, count: 2}
          many: {to: B, at: 0, count: 3}
          ratio: {from: W, rate: total(age * A) / (total(age * A) + total(age * B))}
          entry: {to: P, at: 0, count: 10}
          pole: {from: P, rate: 0.2 / (0.5 - stay)}
        initial: {W: 10}
    """
    found = runs_of(model, 1000, [0.4, 1])
    assert_distributed(found["W"][:, 1], stats.binom.pmf(np.arange(11), 10, np.exp(-0.4)))
    assert_distributed(found["P"][:, 0], stats.binom.pmf(np.arange(11), 10, 0.2**0.2))
    assert (found["pole"][:, 1] == 10).all()
