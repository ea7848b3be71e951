"""`optimize` against closed forms."""

import json
import math
import re
import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from support import model_of, slow, source_of

import epizoo
from epizoo import engine
from epizoo.analysis.findings import Findings, StartingPoints
from epizoo.analysis.long_term import long_term_model
from epizoo.model import expressions as ir


@pytest.fixture(autouse=True)
def no_warnings_but_those_expected():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        yield


def table(count, span, value=0):
    values = ", ".join(f"{span * i / count}: {value}" for i in range(count))
    return f"{{by: t, interpolate: step, values: {{{values}}}}}"


def culling(count, rate, spending):
    """Culling works better as time goes on. A(1) = 100 exp(-integral of rate)."""
    return model_of(f"""
        time: {{unit: year, start: 0, stop: 1}}
        parameters: {{effort: {table(count, 1)}, unused: 0.25}}
        compartments: {{A: [], spent: []}}
        flows:
          cull: {{from: A, rate: {rate}}}
          cost: {{to: spent, amount: {spending}}}
        initial: {{A: 100}}
    """)


def middles(count):
    return (np.arange(count) + 0.5) / count


@pytest.fixture(scope="module")
def linear():
    return culling(10, "t * effort", "effort")


@pytest.mark.parametrize("count", [10, slow(100)])
def test_a_budget_is_shared_over_time_as_the_square_of_what_it_buys(count):
    """The greatest mean of w sqrt(u) with a mean u of B has u = B w^2 / mean(w^2), by Cauchy and Schwarz."""
    model = culling(count, "(1 + t) * sqrt(effort)", "effort")
    found = epizoo.optimize(model, minimize="A", vary={"effort[*]": (0, 2)}, keep="cost <= 0.5", starts=2)
    squares = (1 + middles(count)) ** 2
    hazard = math.sqrt(0.5 * squares.mean())
    assert list(found.best.values()) == pytest.approx(0.5 * squares / squares.mean(), abs=1e-4)
    assert (found.value, found.before) == pytest.approx((100 * math.exp(-hazard), 100), rel=1e-6)
    (kept,) = found.to_dict()["kept"]
    assert found.converged and kept["binding"] and 0.5 - 1e-6 < kept["value"] <= kept["limit"] == 0.5
    assert kept["price"] == pytest.approx(found.value * hazard / (2 * 0.5), rel=1e-4)


def test_a_policy_is_all_or_nothing_where_all_is_linear(linear, tmp_path):
    found = epizoo.optimize(
        linear, minimize="A", vary={"effort[*]": "0:1"}, keep=["cost <= 0.35", "A >= 1"], out=tmp_path
    )
    best = list(found.best.values())
    assert best[:6] + best[7:] == [0] * 6 + [1] * 3
    assert best[6] == pytest.approx(0.5, abs=1e-5)
    assert found.value == pytest.approx(100 * math.exp(-(0.325 + 0.75 + 0.85 + 0.95) / 10), rel=1e-6)
    assert found.kept["binding"].tolist() == [True, False]
    assert found.kept["price"].tolist() == pytest.approx([0.65 * found.value, 0], rel=1e-5)

    saved = epizoo.load(tmp_path / "model.yaml")
    assert saved.parameters == found.model.parameters == found.best | {"unused": 0.25}
    assert saved.run().totals["A"].iloc[-1] == pytest.approx(found.value, rel=1e-7)
    assert json.loads((tmp_path / "optimum.json").read_text()) == {"format_version": 1} | found.to_dict()
    assert "Easing the limit of cost &lt;= 0.35 by 0.0035 would lower A by about 0.171." in (
        (tmp_path / "report.html").read_text("utf-8")
    )


def test_the_price_where_a_budget_ends_with_a_period_is_that_of_the_next(linear):
    found = epizoo.optimize(linear, minimize="A", vary={"effort[*]": (0, 1)}, keep="0.3 >= cost")
    assert found.kept["price"].item() == pytest.approx(0.65 * found.value, rel=1e-5)


def test_conditions_may_read_entries_and_be_chains_or_equations(linear):
    keep = ["sum(effort[*]) == 2", "0.1 <= effort[0.9] <= 0.25", "effort[0] >= 2 * unused"]
    found = epizoo.optimize(linear, maximize="-log(A) - 0 * cost", vary={"effort[*]": (0, 1)}, keep=keep)
    assert list(found.best.values()) == pytest.approx([0.5, 0, 0, 0, 0, 0, 0, 0.25, 1, 0.25], abs=1e-6)
    assert found.kept["value"].tolist() == pytest.approx([2, 0.25, 0.5], abs=1e-6)
    assert found.kept["price"].tolist() == pytest.approx([0.075, 0.095 - 0.075, 0.075 - 0.005], rel=1e-5)


def test_conditions_on_parameters_that_conflict_are_named(linear):
    keep = ["effort[0] + unused >= 1.5", "effort[0] >= 0.1", "unused <= 0.25"]
    with pytest.raises(
        epizoo.ComputationError, match=re.escape(f"keep '{keep[0]}' and '{keep[2]}' together")
    ):
        epizoo.optimize(linear, minimize="unused", vary={"effort[0]": (0, 1), "unused": (0, 1)}, keep=keep)


@pytest.mark.slow
def test_the_conditions_that_cannot_all_be_kept_are_named(linear):
    keep = ["A >= 1", "cost <= 0.1", "effort[0] <= 0.5", "A <= 70"]
    with pytest.raises(epizoo.ComputationError, match=r"keep 'cost <= 0.1' and 'A <= 70' together"):
        epizoo.optimize(linear, minimize="A", vary={"effort[*]": (0, 1)}, keep=keep)
    nearest = f"{100 * math.exp(-0.5):.6g}"
    with pytest.raises(
        epizoo.ComputationError, match=f"keep 'A <= 5'. The nearest gives {nearest} against 5"
    ):
        epizoo.optimize(linear, minimize="A", vary={"effort[*]": (0, 1)}, keep=["A <= 5", "cost >= 0.5"])


HARVEST = """
    time: {unit: year, start: 0, stop: 10}
    parameters: {moment: 1, k: 0.5, unused: 0.25}
    compartments: {young: [], grown: [], sold: []}
    flows:
      growing: {from: young, to: grown, rate: k}
      dying:   {from: grown, rate: 0.2}
      sale:    {from: grown, to: sold, at: moment, fraction: 1}
    initial: {young: 100}
"""


@pytest.mark.parametrize(("step", "within"), [(None, 1e-5), slow(1 / 16, 1e-2)])
def test_the_best_time_for_an_event_is_the_peak_of_batemans_curve(step, within):
    with pytest.warns(epizoo.EpizooWarning, match="depends on 'unused'"):
        found = epizoo.optimize(
            model_of(HARVEST), maximize="sale", vary={"moment": (0, 10), "unused": (0, 1)}, step=step
        )
    peak = math.log(0.5 / 0.2) / 0.3
    exact = 100 * 0.5 / 0.3 * (math.exp(-0.2 * peak) - math.exp(-0.5 * peak))
    assert found.best == pytest.approx({"moment": peak, "unused": 0.25}, abs=within)
    assert found.converged
    assert abs(found.value / exact - 1) <= max(2 * found.to_dict()["error"], 1e-9) < within / 10


VACCINATION = """
    time: {unit: year, start: 0, stop: 20}
    parameters: {cover: 0, beta: 4.4}
    compartments: {S: [], I: [], V: []}
    flows:
      born:       {to: S, amount: 10 * (1 - cover)}
      vaccinated: {to: V, amount: 10 * cover}
      infection:  {from: S, to: I, rate: beta * I / 100, infects: true}
      removal:    {from: I, rate: 1}
      deaths:     {from: [S, I, V], rate: 0.1}
    initial: {S: 99, I: 1}
"""


def test_the_least_vaccination_that_keeps_r0_below_1():
    """R0 = 4 (1 - cover)."""
    found = epizoo.optimize(model_of(VACCINATION), minimize="cover", vary={"cover": (0, 1)}, keep="R0 < 1")
    assert found.best["cover"] == found.value == pytest.approx(1 - 1 / 4, abs=1e-6)
    assert found.converged and 1 - 1e-6 < found.kept["value"].item() <= 1
    assert found.kept["price"].item() == pytest.approx(1 / 4, rel=1e-5)


@pytest.mark.slow
def test_r0_under_a_policy_over_time_is_said_to_promise_little():
    model = model_of(re.sub(r"cover: [\d.]+", f"cover: {table(2, 0.5)}", VACCINATION, count=1))
    with pytest.warns(epizoo.EpizooWarning, match="an outbreak may still come"):
        found = epizoo.optimize(model, minimize="R0", vary={"cover[0]": (0, 0.5)}, keep="born >= 0", starts=1)
    assert "and perhaps not before" in found.to_text()


def test_r0_is_found_just_below_1_from_the_guess_1():
    model = source_of(VACCINATION).changed(set={"cover": 0.7501}).definition
    assert Findings(long_term_model(model), StartingPoints(r0=1.0)).r0 == pytest.approx(0.9996, rel=1e-8)


@pytest.mark.slow
def test_the_least_r0_for_a_number_of_doses():
    found = epizoo.optimize(
        model_of(VACCINATION), minimize="R0", vary={"cover": (0, 1)}, keep="vaccinated <= 120"
    )
    assert (found.best["cover"], found.value, found.before) == pytest.approx((0.6, 1.6, 4), rel=1e-6)


@pytest.mark.parametrize(
    ("objective", "keep", "best"),
    [
        ("(a - 4)^2 / 50 - cos(2 * pi * a) + (b - 1)^2", [], (4, 1)),
        ("abs(a - 3) + abs(b - 2)", [], (3, 2)),
        ("100 * (b - a^2)^2 + (a - 2)^2", [], (2, 4)),
        ("1e-9 * (a + 4 * b)", ["1e12 * a * b >= 1e12"], (2, 0.5)),
        ("a + b", ["exp(-10 * a) + exp(-10 * b) <= 2 * exp(-20)"], (2, 2)),
        ("a - log(a - 3) + (b - 1)^2", [], (4, 1)),
    ],
    ids=["many valleys", "kinks", "Rosenbrock", "scales", "steep", "fails in part"],
)
def test_awkward_landscapes(linear, objective, keep, best):
    names = {"a": "effort[0]", "b": "unused"}

    def spelt(text):
        return re.sub(r"\b[ab]\b", lambda match: names[match[0]], text)

    vary = dict.fromkeys(names.values(), (0, 5))
    warnings.filterwarnings("ignore", "no two of the")
    found = epizoo.optimize(linear, minimize=spelt(objective), vary=vary, keep=map(spelt, keep), starts=8)
    assert tuple(found.best.values()) == pytest.approx(best, abs=1e-4)
    assert found.converged


def test_a_result_without_slopes_is_not_passed_off_as_certain(linear):
    with pytest.warns(epizoo.EpizooWarning, match="no slope in 'unused'"):
        found = epizoo.optimize(linear, minimize="abs(floor(unused) - 3)", vary={"unused": (0, 5)}, starts=1)
    assert (math.floor(found.best["unused"]), found.value) == (3, 0)


@pytest.mark.slow
def test_a_model_that_always_fails_says_why():
    model = model_of(HARVEST.replace("rate: k}", "rate: k - t}"))
    with pytest.raises(epizoo.ComputationError, match=r"runs across the ranges failed.*'growing'"):
        epizoo.optimize(model, minimize="sale", vary={"k": (0, 1)})


@pytest.mark.slow
@pytest.mark.parametrize(("step", "within"), [(None, 1e-6), (1 / 32, 1e-4)])
def test_the_best_level_for_a_trigger(step, within):
    """Half of a logistic population is taken once. Above the level 85.8 it never is, so all is flat."""
    model = model_of("""
        time: {unit: year, start: 0, stop: 4}
        parameters: {level: 95}
        compartments: {A: [], B: []}
        flows:
          growth: {to: A, amount: A * (1 - A / 100)}
          take: {from: A, to: B, when: A >= level, once: true, fraction: 0.5}
        initial: {A: 10}
    """)

    def heads(level):
        remaining = 4 - math.log(9 * level / (100 - level))
        return level / 2 + 100 / (1 + (200 / level - 1) * math.exp(-remaining))

    exact = minimize_scalar(lambda level: -heads(level), bounds=(11, 85), options={"xatol": 1e-8})
    found = epizoo.optimize(model, maximize="A + B", vary={"level": (11, 99)}, step=step)
    assert (found.best["level"], found.value) == pytest.approx((exact.x, -exact.fun), rel=within)


@pytest.mark.slow
def test_doses_are_shared_among_many_herds_until_as_many_are_left_in_each():
    """With sum(dose) fixed, the least sum of size exp(-3 dose) has equal terms. Derivatives go in reverse."""
    sizes = 10 + np.arange(120) / 10
    model = model_of(f"""
        time: {{unit: year, start: 0, stop: 3}}
        axes: {{herd: {{levels: {[f"h{i}" for i in range(120)]}}}}}
        parameters: {{dose: {{by: herd, default: 0}}, size: {{by: herd, values: {sizes.tolist()}}}}}
        compartments: {{A: [herd], V: [herd]}}
        flows: {{vaccination: {{from: A, to: V, at: 1, every: 1, fraction: 1 - exp(-dose)}}}}
        initial: {{A: size}}
    """)
    found = epizoo.optimize(
        model, minimize="A", vary={"dose[*]": (0, 2)}, keep="sum(dose[*]) <= 60", starts=1
    )
    logs = np.log(sizes)
    assert list(found.best.values()) == pytest.approx(0.5 + (logs - logs.mean()) / 3, abs=1e-4)
    assert found.value == pytest.approx(120 * math.exp(logs.mean() - 1.5), rel=1e-6)


@pytest.mark.slow
def test_the_best_values_are_saved_ready_to_simulate(tmp_path):
    found = epizoo.optimize(model_of(HARVEST), maximize="sale", vary={"moment": (0, 10)}, out=tmp_path)
    sold, share = epizoo.simulate(tmp_path / "model.yaml", runs=400, seed=1).final["sale"], found.value / 100
    assert abs(sold.mean() - found.value) < 4 * math.sqrt(100 * share * (1 - share) / 400)


def test_reverse_derivatives_in_100_entries_are_exact():
    """Each entry takes 1% of A(1) for each unit, and fixed steps solve a constant hazard exactly."""
    source = culling(100, "effort", "0")._source.changed(step=1 / 200)
    model = replace(source.definition, outputs={"left": ir.Stock("A", ())})
    endpoint = engine.Endpoint(model, engine.chosen_grid(model), list(source.spelt_out("effort[*]").values()))
    efforts = np.linspace(0, 2, 100)
    assert endpoint.slopes(efforts) == pytest.approx(np.full((1, 100), -math.exp(-1)), rel=1e-9)
    assert endpoint._reverse


@pytest.mark.slow
def test_a_policy_for_animals_by_age_with_no_step_given():
    """Reverse derivatives, a compartment's total and a level of an output; and the error that is stated."""
    model = model_of(f"""
        time: {{unit: year, start: 0, stop: 1}}
        axes: {{age: {{kind: age, max: 4}}, pen: {{levels: [a, b]}}}}
        parameters: {{effort: {table(12, 1)}}}
        compartments: {{A: [age, pen]}}
        flows: {{cull: {{from: A, rate: (1 + t) * sqrt(effort)}}}}
        initial: {{A: {{count: 100, shape: "age < 1"}}}}
        outputs: {{left: "sum(A, age)"}}
    """)
    found = epizoo.optimize(
        model, minimize="A - left[b]", vary={"effort[*]": (0, 2)}, keep="sum(effort[*]) <= 6", starts=1
    )
    squares = (1 + middles(12)) ** 2
    assert list(found.best.values()) == pytest.approx(0.5 * squares / squares.mean(), abs=1e-3)
    exact = 50 * math.exp(-math.sqrt(0.5 * squares.mean()))
    assert abs(found.value / exact - 1) < max(2 * found.to_dict()["error"], 1e-6) < 2e-3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"minimize": None}, "either minimize= or maximize="),
        ({"maximize": "A"}, "either minimize= or maximize="),
        ({"vary": None}, "values must vary"),
        ({"vary": {"efort[*]": (0, 1)}}, "vary=, column 1.*the closest parameter is 'effort'"),
        ({"vary": {"effort": (0, 1), "effort[0]": (0, 1)}}, "the same value"),
        ({"vary": {"unused": (0, 1, 5)}}, "and no more"),
        ({"minimize": "cots"}, "minimize=, column 1.*the closest flow is 'cost'"),
        ({"minimize": "R0"}, "the model has no R0"),
        ({"minimize": "A < 1"}, "not a condition"),
        ({"minimize": 3}, "needs text"),
        ({"keep": "cost"}, "not one condition"),
        ({"keep": "cost < 1 and A > 2"}, "its own keep="),
        ({"keep": "cost = 1"}, "compare with '=='"),
        ({"keep": "effort <= 1"}, r"sum\(effort\[\*\]\)"),
        ({"keep": "effort[0] + effort[7] <= 1"}, "keep=, column 13.*no value at t = 7"),
        ({"keep": "A[x] <= 1"}, "brackets pick"),
        ({"keep": "max(A) <= 1"}, "to bound a peak"),
        ({"starts": 0}, "starts= must be"),
        ({"seed": -1}, "seed= must be"),
    ],
)
def test_a_mistake_is_named(linear, options, message):
    with pytest.raises(epizoo.InputError, match=f"(?s){message}"):
        epizoo.optimize(linear, **{"minimize": "A", "vary": {"effort[*]": (0, 1)}} | options)
