"""The one rule for numerical error, on results whose errors are known."""

import math
from dataclasses import replace

import numpy as np
import pytest
from support import model_of, source_of

import epizoo
from epizoo import engine
from epizoo.engine.drivers.solver import solve
from epizoo.errors import ComputationError
from epizoo.model.grid import plan_grid

LINE = """
time: {unit: day, start: 0, stop: 1, step: 1/64}
axes: {space: {kind: space, size: [1], cells: [5]}}
parameters: {d: 0.1}
compartments: {U: {axes: [space], diffusion: d}}
initial: {U: 1 + cos(pi * x)}
outputs: {wave: total(U * cos(pi * x))}
"""
MODEL = source_of(LINE).definition
GRID = plan_grid(MODEL)


def test_an_odd_number_of_cells_has_its_own_ratio():
    found = engine.assess(MODEL, GRID, lambda grid: {"u": 7 + grid.space[0] ** -2})
    assert (found.errors["u"], found.extrapolated("u")) == pytest.approx((1 / 25, 7))


def test_errors_in_time_and_space_do_not_cancel():
    found = engine.assess(MODEL, GRID, lambda grid: {"u": (64 * grid.step) ** 2 - (5 / grid.space[0]) ** 2})
    assert (found.values["u"], found.errors["u"]) == pytest.approx((0, 2))


def test_a_finer_grid_serves_where_a_coarser_one_fails():
    def solver(grid):
        if grid.step > GRID.step:
            raise ComputationError("the step is too long")
        return {"u": grid.step**2}

    assert engine.assess(MODEL, GRID, solver).errors["u"] == pytest.approx(GRID.step**2)


def test_a_result_that_no_other_grid_gives_has_an_unknown_error():
    found = engine.assess(MODEL, GRID, lambda grid: {"u": 1.0} if grid == GRID else {})
    assert math.isnan(found.approximation("u").error)


def test_a_sweep_states_its_true_error_on_an_odd_number_of_cells():
    (point,) = epizoo.sweep(model_of(LINE), vary={"d": [0.1]}).points.itertuples()
    true = abs(point.wave - np.exp(-0.1 * np.pi**2) / 2) / 0.5
    assert point.error == pytest.approx(true, rel=0.3)


BY_AGE = """
time: {unit: day, start: 0, stop: 2, step: 1/64}
axes: {age: {kind: age, max: 4, cell: 1/8}}
compartments: {S: [age]}
flows:
  births: {to: S, amount: 10}
  deaths: {from: S, rate: 0.7}
  cull: {from: S, at: 0.9, fraction: 0.5}
"""


def test_steps_and_cells_are_judged_apart_where_coarser_cells_mislead():
    model = source_of(BY_AGE.replace("stop: 2,", "stop: 2000,")).definition
    grid, asked = plan_grid(model), []

    def solver(grid):
        asked.append(grid.step * grid.stride)
        cell = 8 * grid.cell_width("age")
        return {"u": 1 + 1e-3 * (64 * asked[-1]) ** 2 - 2e-3 * cell**2 + 0.1 * (cell > 1)}

    found = engine.assess(model, grid, solver, size=lambda errors, _: float(errors["u"]))
    assert 3e-3 <= found.errors["u"] <= 5e-3
    assert min(asked) == grid.step


def test_a_stride_is_a_longer_step_on_the_same_cells():
    model, times = source_of(BY_AGE).definition, np.array([0.3, 0.9, 1, 1.99])
    before = 10 / 0.7 * -np.expm1(-0.7 * times)
    exact = before - (times >= 0.9) * before[1] / 2 * np.exp(-0.7 * (times - 0.9))
    assert solve(model, replace(plan_grid(model), stride=8), times).series.totals["S"] == pytest.approx(exact)
