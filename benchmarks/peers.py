"""The engine beside other ways to solve the same problems. Each gets the loosest settings that suffice."""

import json
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pde
import prion_by_hand
from harness import best_of, command, model_of, row
from scipy import integrate

import epizoo
from epizoo import engine

PRION = json.loads((Path(__file__).parents[1] / "tests" / "reference.json").read_text())["prion"]["years"]
NAMES = ["S", "I", "infection", "cases"]
EXACT = np.array([[(year["totals"] | year["flows"])[name] for year in PRION.values()] for name in NAMES])


def error(found, exact):
    """Series are rows. The largest error, relative to each one's largest value."""
    return float((np.abs(found - exact).max(1) / np.abs(exact).max(1)).max())


def loosest(solve, settings, exact, wanted):
    """The seconds, the error and the setting of the first of `settings` that is accurate enough."""
    for setting in settings:
        if (reached := error(solve(setting), exact)) <= wanted:
            return best_of(lambda setting=setting: solve(setting), 2), reached, setting
    raise RuntimeError("no setting is accurate enough")


def compare(name, ours, theirs):
    row(
        name,
        *(f"{seconds:.3g} s, {reached:.2g}, at {setting}" for seconds, reached, setting in (ours, theirs)),
        theirs[0] / ours[0],
    )


@cache
def with_step(model, step):
    return model._source.changed(step=step).definition


def series(model, names, times, step):
    """What `epizoo run --json --no-error` computes."""
    definition = with_step(model, step)
    found = engine.simulate(
        definition, np.array(times, float), estimate_error=False, detail=False
    ).series.merged()
    return np.array([found[name] for name in names])


def against_upwind():
    prion, years = epizoo.load("prion"), np.arange(1, 21)
    exact = prion.run(times=years, tol=1e-4).series[NAMES].to_numpy().T
    ours = loosest(lambda n: series(prion, NAMES, years, 1 / n), (2, 3, 4, 6, 8, 12), exact, 0.02)
    grids = [(ages, loads) for loads in (25, 50, 75, 100, 150, 200, 300) for ages in (20, 50, 100)]
    grids.sort(key=lambda grid: grid[0] * grid[1] ** 2)
    compare("Upwind lines", ours, loosest(lambda grid: prion_by_hand.upwind(*grid), grids, exact, 0.02))


def against_numba():
    by_hand, ours = (
        prion_by_hand.cohorts(),
        [command("run", "prion", "--no-error", "--times", "1,20")[0] for _ in range(2)][-1],
    )
    found = np.array([(ours["totals"] | ours["flows"])[name] for name in NAMES])
    theirs, prion = (best_of(by_hand), error(by_hand(), EXACT), "1/48"), epizoo.load("prion")
    compare(
        "Numba, our first solve in a process", (ours["seconds"]["solve"], error(found, EXACT), "1/48"), theirs
    )
    compare("Numba", loosest(lambda n: series(prion, NAMES, [1, 20], 1 / n), [48], EXACT, 1e-3), theirs)


def against_py_pde():
    model = model_of("""
time: {unit: day, start: 0, stop: 40}
axes: {space: {kind: space, size: [256, 256], cells: [256, 256]}}
compartments: {S: {axes: [space], diffusion: 1}, I: {axes: [space], diffusion: 1}}
flows: {infection: {from: S, to: I, rate: 0.5 * I}, deaths: {from: I, rate: 0.2}}
initial: {S: 1, I: 0.1 * (x < 40) * (y < 40)}
""")
    grid = pde.CartesianGrid([[0, 256], [0, 256]], 256)
    start = pde.FieldCollection(
        [pde.ScalarField(grid, 1), pde.ScalarField(grid, 0.1 * (grid.cell_coords < 40).all(-1))]
    )
    equation = pde.PDE(
        {"S": "laplace(S) - 0.5 * S * V", "V": "laplace(V) + 0.5 * S * V - 0.2 * V"}, bc={"derivative": 0}
    )
    steppers = {}

    def theirs(setting):
        kind, step = setting
        if setting not in steppers:
            solver = pde.solvers.SolverBase.from_name(kind, pde=equation, backend="numba", adaptive=False)
            steppers[setting] = solver.make_stepper(start.copy(), step)
        state = start.copy()
        steppers[setting](state, 0.0, 40.0)
        return state.data.sum((1, 2))[:, None]

    # Its Euler method needs a step below 0.01 here, and Runge-Kutta is unstable beyond 1/3.
    exact = theirs(("runge-kutta", 0.1))
    ours = loosest(
        lambda step: series(model, "SI", [40], step), [40 / n for n in range(80, 800, 20)], exact, 1e-3
    )
    compare("py-pde", ours, loosest(theirs, [("runge-kutta", 1 / 3), ("runge-kutta", 0.25)], exact, 1e-3))


def against_lsoda():
    cats, survivals = epizoo.load("panleukopenia"), np.linspace(0.3, 0.6, 1000)

    def rates(state, _, epsilon):
        healthy, infected, recovered, soiled = state
        infections = (0.01 * infected + 1.5 * soiled) * healthy
        return (
            0.793 * (healthy + infected + recovered) - 0.56 * healthy - infections,
            infections - 26.56 * infected,
            26 * epsilon * infected - 0.56 * recovered,
            0.15 * infected * (1 - soiled) - soiled,
        )

    def theirs(tolerance):
        options = {"rtol": tolerance, "atol": tolerance * 1e-3, "mxstep": 10**6}
        return np.array(
            [integrate.odeint(rates, [3304, 96, 0, 0], [0, 30], (each,), **options)[-1] for each in survivals]
        ).T

    def ours(_):
        return epizoo.sweep(cats, vary={"epsilon": survivals}, error=False).points[list("SIRC")].to_numpy().T

    exact = theirs(1e-12)
    default = loosest(ours, ["the default"], exact, 1e-5)
    compare(
        "LSODA",
        default,
        loosest(
            theirs, [size * 10.0**-digits for digits in range(3, 12) for size in (5, 2, 1)], exact, default[1]
        ),
    )


row("Peer", "epizoo", "The peer", "Times as fast")
for benchmark in (against_upwind, against_numba, against_lsoda, against_py_pde):
    if all(word in benchmark.__name__ for word in sys.argv[1:]):
        benchmark()
