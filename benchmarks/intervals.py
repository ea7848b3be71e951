"""How often 95% intervals hold the truth in simulated small outbreaks, with and without chance in the fit.

The outbreaks come from a loop of their own. Each has its own true values, drawn from the priors.
"""

import sys
import warnings

import by_hand
import numpy as np
import pandas as pd
from harness import model_of, row

import epizoo

HERD, SEEN, DAYS, FEWEST_SEEN = 60, 0.8, np.arange(0.0, 25, 2), 10
MODEL = model_of(f"""
time: {{unit: day, start: 0, stop: 24}}
parameters: {{beta: 0.6, gamma: 0.2}}
compartments: {{S: [], I: [], R: []}}
flows: {{infection: {{from: S, to: I, rate: beta * I / {HERD}}}, recovery: {{from: I, to: R, rate: gamma}}}}
initial: {{S: {HERD - 1}, I: 1}}
fit:
  free:
    beta: {{bounds: [0.02, 10], prior: "lognormal_pdf(beta, log(0.6), 0.4)"}}
    gamma: {{bounds: [0.005, 5], prior: "lognormal_pdf(gamma, log(0.2), 0.4)"}}
  derived: {{R0: beta / gamma}}
  observe: {{ill: {{model: {SEEN} * I, noise: poisson}}}}
""")


def outbreak(number):
    """One that was noticed."""
    random = np.random.default_rng(number)
    while True:
        beta, gamma = random.lognormal(np.log([0.6, 0.2]), 0.4)
        ill = random.poisson(SEEN * by_hand.sir(1, DAYS, beta, gamma, HERD, random.integers(2**31))[0, 1:, 1])
        if ill.sum() >= FEWEST_SEEN:
            return {"beta": beta, "gamma": gamma, "R0": beta / gamma}, pd.DataFrame(
                {"time": DAYS[1:], "ill": ill}
            )


def covered(number, method):
    truth, data = outbreak(number)
    options = {"seed": number, "draws": 1000} if method == "particle" else {}
    found = epizoo.fit(MODEL, data, method=method, **options)
    ends = pd.concat([found.parameters, found.derived]).fillna({"low": 0, "high": np.inf})
    return [ends.loc[name, "low"] <= value <= ends.loc[name, "high"] for name, value in truth.items()]


if __name__ == "__main__":
    warnings.simplefilter("ignore", epizoo.EpizooWarning)
    count = int(sys.argv[1]) if sys.argv[1:] else 100
    row(f"Of {count} outbreaks", "beta", "gamma", "R0")
    for method in ("likelihood", "particle"):
        row(method, *np.sum([covered(number, method) for number in range(count)], axis=0))
