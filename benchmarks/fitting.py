"""A two-parameter SIR fit with profiles, beside the same with SciPy; and the memory of a large fit."""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from harness import best_of, command, model_file, model_of, row
from scipy import integrate, optimize, stats

import epizoo

SIR = """
time: {unit: day, start: 0, stop: 14}
parameters: {beta: 1, gamma: 1}
compartments: {S: [], I: [], R: []}
flows: {infection: {from: S, to: I, rate: beta * I / 763}, recovery: {from: I, to: R, rate: gamma}}
initial: {S: 762, I: 1}
fit: {free: {beta: [0.1, 10], gamma: [0.05, 5]}, observe: {ill: {model: I, noise: poisson}}}
"""
FLOCK = """
extends: scrapie-flock
fit: {free: {K: [0.01, 0.2], lambda: [0.1, 1]}, observe: {deaths: {model: new(cases), noise: poisson}}}
"""
DAYS = np.arange(1, 15)


def ill(beta, gamma):
    def rates(_, y):
        return [-beta * y[0] * y[1] / 763, beta * y[0] * y[1] / 763 - gamma * y[1]]

    return integrate.solve_ivp(rates, (0, 14), [762, 1], "LSODA", DAYS, rtol=1e-6, atol=1e-8).y[1]


def with_scipy(counts):
    def loss(logs):
        return -stats.poisson.logpmf(counts, ill(*np.exp(logs))).sum()

    best = optimize.minimize(loss, [0.5, -0.5], method="Nelder-Mead")

    def excess(value, index):
        other = best.x[1 - index]
        inner = optimize.minimize_scalar(
            lambda v: loss(np.roll([value, v], index)), (other - 0.02, other), tol=1e-4
        )
        return inner.fun - best.fun - 1.92073

    ends = [(i, best.x[i], best.x[i] + side) for i in (0, 1) for side in (-0.2, 0.2)]
    return np.exp([optimize.brentq(excess, start, end, (i,), xtol=1e-5) for i, start, end in ends])


def sir_fit():
    counts = np.random.default_rng(0).poisson(ill(1.7, 0.45))
    model, data = model_of(SIR), pd.DataFrame({"time": DAYS, "ill": counts})
    limits = epizoo.fit(model, data).parameters[["low", "high"]].to_numpy().ravel()
    gap = np.abs(limits / with_scipy(counts) - 1).max()
    ours, theirs = best_of(lambda: epizoo.fit(model, data)), best_of(lambda: with_scipy(counts))
    row(
        "SIR fit with profiles",
        f"epizoo {ours:.2f} s",
        f"SciPy {theirs:.2f} s",
        ours / theirs,
        f"limits within {gap:.1g}",
    )


def flock_fit(years):
    """The seconds and peak MB of the whole command, on a run's own yearly cases, from other first guesses."""
    cases = epizoo.load("scrapie-flock").run(stop=years, every=1, error=False).flows["cases"]
    with tempfile.TemporaryDirectory() as folder:
        cases.diff().dropna().round().rename("deaths").to_csv(data := Path(folder) / "cases.csv")
        return command("fit", model_file(FLOCK), data, "--stop", years, "--set", "K=0.04")[1:]


sir_fit()
if sys.argv[1:] != ["sir"]:
    row("Fit of scrapie-flock to 10 years", *map("{:.0f} {}".format, flock_fit(10), ("s", "MB")))
