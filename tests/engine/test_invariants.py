"""On random models and at any step: nothing is negative, and no animal is lost."""

import json

import jax
import numpy as np
import pytest
from support import slow, solution_of

from epizoo import language
from epizoo.engine.evaluate.inputs import inputs_for
from epizoo.engine.runtime import precision
from epizoo.engine.steppers.choice import stepper_for
from epizoo.engine.steppers.protocol import Legs
from epizoo.model.grid import plan_grid


def random_model(seed):
    """A few compartments on random axes, joined by every kind of flow, some of them very fast."""
    rng = np.random.default_rng(seed)
    step = float(rng.choice([0.07, 0.25, 0.9]))

    def clock(kind):
        return {"kind": kind, "max": rng.uniform(1, 4), "cell": step * int(rng.integers(1, 4))}

    def some(options, chance=0.5):
        return [option for option in options if rng.random() < chance]

    axes = {"age": clock("age"), "since": clock("duration"), "sex": {"levels": ["ewe", "ram"]}}
    axes["load"] = clock("load") | {"growth": "1 + is(sex, ram)", "entry": "beta_pdf(load, 2, 3)"}
    compartments = {name: ["sex", *some(["age", "since", "load"])] for name in "ABC"}

    def rate(source):
        factors = [f"{10 ** rng.uniform(-1, 3):.3g}", *some(["season(0.8, 0.3)", "(1 + is(sex, ewe))"], 0.3)]
        factors += some([f"({axis} > 0.6)" for axis in compartments[source][1:]], 0.4)
        return " * ".join([*factors, *some([f"total({rng.choice(list(compartments))}) / 100"])])

    def destination(source):
        return (
            {"to": rng.choice([name for name in compartments if name != source])}
            if rng.random() < 0.75
            else {}
        )

    flows = {"births": {"to": "A", "amount": "is(sex, ewe) * (20 + 0.1 * total(B))"}}
    for name, on in compartments.items():
        flows |= {
            f"{name}_rate{i}": {"from": name, **destination(name), "rate": rate(name)} for i in range(2)
        }
        flows |= {
            f"{name}_{axis}": {"from": name, **destination(name), "at_end_of": axis} for axis in some(on[1:])
        }
    flows["cull"] = {"from": "A", **destination("A"), "at": rng.uniform(0, 1), "every": 0.7, "fraction": 0.4}
    flows["release"] = {"from": "B", "to": "C", "at": rng.uniform(0, 3), "count": 30}
    initial = {name: {"count": 100, "shape": " + ".join(["1", *on[1:]])} for name, on in compartments.items()}
    time = {"unit": "year", "start": 0, "stop": 5, "step": step}
    model = {"epizoo": 1, "time": time, "axes": axes, "compartments": compartments, "flows": flows}
    return language.load_text(json.dumps(model | {"initial": initial}))


@pytest.mark.parametrize("seed", [0, *map(slow, range(1, 6))])
def test_nothing_is_negative_and_heads_balance(seed):
    source = random_model(seed)
    model = source.definition
    solution = solution_of(source, np.linspace(0, 5, 14), detail=True)
    totals, flows = solution.series.totals, solution.series.flows

    breakdowns = solution.detail.by_axis
    assert min(counts.min() for counts in [*breakdowns.values(), *solution.detail.final.values()]) >= 0
    for (name, _), counts in breakdowns.items():
        assert counts.sum(1) == pytest.approx({**totals, **flows}[name], rel=1e-10, abs=1e-10)
    scale = max(values.max() for values in [*totals.values(), *flows.values()])
    for name in model.compartments:
        gained = sum(flows[flow.name] for flow in model.flows.values() if flow.target == name)
        lost = sum(flows[flow.name] for flow in model.flows.values() if name in flow.sources)
        assert np.abs(100 + gained - lost - totals[name]).max() < 1e-10 * scale


def test_the_suite_forbids_rank_promotion():
    with precision(), pytest.raises(ValueError, match="rank_promotion"):
        jax.numpy.ones((2, 2)) + jax.numpy.ones(2)


@pytest.mark.slow
def test_a_compiled_step_equals_an_eager_one():
    model = language.load("prion").changed(step=1 / 12).definition
    grid = plan_grid(model)
    stepper = stepper_for(model, grid)
    with precision():
        coefficients, state, _ = jax.jit(stepper.system.start)(inputs_for(model, grid))
        arguments = coefficients, state, Legs(7, 8.0, 8 / 12, fresh=False, carried=True)
        compiled = jax.jit(stepper.advance)(*arguments)
        with jax.disable_jit():
            eager = stepper.advance(*arguments)
    for name in model.compartments:
        np.testing.assert_allclose(compiled.stocks[name], eager.stocks[name], rtol=1e-12, atol=1e-300)
    np.testing.assert_allclose(compiled.counts, eager.counts, rtol=1e-12)
