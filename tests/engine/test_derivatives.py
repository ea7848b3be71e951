"""`as_function` under JAX's transformations."""

from unittest.mock import Mock

import jax
import numpy as np
import pytest
from support import final_of, source_of

from epizoo import engine
from epizoo.engine.steppers.fixed import stepper

FLOCK = source_of("""
    time: {unit: year, start: 0, stop: 3, step: 1/16}
    axes:
      age: {kind: age, max: 4, cell: 1/4}
      load: {kind: load, max: 8, cell: 1/2, growth: c, entry: "beta_pdf(load, p, 5)"}
    parameters: {beta: 0.01, c: 1.1, p: 2.5, kappa: 1.5, zero: 0,
                 d1: 0.25, d2: 0.52, switch: 1.3, cull: 2.03, born: 0.7}
    compartments: {S: [age], I: [age, load]}
    flows:
      lambing: {to: S, at: born, every: 1, count: 50}
      infection: {from: S, to: I, rate: "beta * total(I) * season(d1, d2) * where(t > switch, 0.5, 1) + zero"}
      deaths: {from: [S, I],
               rate: "weibull_hazard(age, kappa, 0.3) + where(age > 1, beta * sqrt(age - 0.8), 0)"}
      cases: {from: I, at_end_of: load}
      stamping_out: {from: I, at: cull, fraction: 0.5}
    initial:
      S: 100 * exp(-age)
      I: {count: 10, shape: "beta_pdf(load, p, 5)"}
""")


@pytest.mark.slow
def test_derivatives_agree_with_finite_differences():
    """`d1` lies on the edge of a step, and the other times inside one."""
    values = {name: float(parameter.values) for name, parameter in FLOCK.definition.parameters.items()}
    function = engine.as_function(FLOCK.definition, np.array([3.0]), FLOCK.entries)
    with jax.enable_x64(True):
        slopes = jax.grad(lambda changes: function(changes)["flows"]["cases"][0])(values)
    for name, value in values.items():
        low, high = (value - 1e-6 * (value > 0), value + 1e-6)
        below, above = (final_of(FLOCK, set={name: each})["cases"] for each in (low, high))
        assert abs(above - below) > 1e-9, name
        assert slopes[name] == pytest.approx((above - below) / (high - low), rel=1e-4), name


def test_the_time_of_an_event_on_the_edge_of_a_step_and_of_a_switch():
    source = source_of("""
        time: {unit: year, start: 0, stop: 3, step: 1/4}
        parameters: {cull: 2}
        compartments: {S: []}
        flows: {births: {to: S, amount: 10 + 4 * (t > 2)}, sale: {from: S, at: cull, fraction: 0.5}}
    """)
    function = engine.as_function(source.definition, np.array([3.0]), source.entries)
    with jax.enable_x64(True):
        slope = jax.grad(lambda time: function({"cull": time})["flows"]["sale"][0])(2.0)
    assert slope == pytest.approx(0.5 * (10 + 14) / 2, rel=1e-6)


DECAY = source_of("""
    time: {unit: day, start: 0, stop: 2, step: 0.1}
    axes: {herd: {levels: [a, b]}}
    parameters: {mu: {by: herd, values: {a: 1, b: 2}}}
    compartments: {S: [herd]}
    flows: {deaths: {from: S, rate: mu}}
    initial: {S: 10}
""")


def test_the_function_works_without_float64_switched_on():
    function = engine.as_function(DECAY.definition, np.array([0.55, 2.0]), DECAY.entries)
    assert function({"mu[a]": 0.5})["totals"]["S"][1] == pytest.approx(
        10 * np.exp(-1) + 10 * np.exp(-4), rel=1e-12
    )

    def left(rate):
        return function({"mu[a]": rate})["totals"]["S"][0]

    rates = np.array([0.5, 1.5])
    assert jax.jit(jax.vmap(jax.grad(left)))(rates) == pytest.approx(-5.5 * np.exp(-0.55 * rates), rel=1e-5)
    assert jax.jacfwd(left)(0.5) == pytest.approx(-5.5 * np.exp(-0.275), rel=1e-5)
    assert jax.hessian(left)(0.5) == pytest.approx(0.55 * 5.5 * np.exp(-0.275), rel=1e-5)
    assert not jax.config.jax_enable_x64


def test_a_new_value_or_stop_compiles_nothing(monkeypatch):
    monkeypatch.setenv("EPIZOO_CACHE_DIR", "")
    spy = Mock(wraps=stepper.apply_flows)
    monkeypatch.setattr(stepper, "apply_flows", spy)
    final_of(DECAY)
    traces = spy.call_count
    found = final_of(DECAY, set={"mu": 3}, stop=1)
    assert spy.call_count == traces > 0
    assert found["S"] == pytest.approx(20 * np.exp(-3))
