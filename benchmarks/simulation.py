"""`simulate` on one core: beside loops written by hand, and as the animals, the cells and the runs grow."""

import sys

import by_hand
import numpy as np
from harness import best_of, in_fresh_process, row

from epizoo import language
from epizoo.model.entries import parameter_values
from epizoo.model.times import output_times
from epizoo.stochastic import Simulator


def model_of(name, **changes):
    return language.load(name).changed(**changes).definition


def ours(model, runs, method=None):
    """With the planning and the pilot runs."""
    return Simulator(model, method).run(1, range(runs), output_times(model), threads=1).values


def beside_a_loop(name, runs, loop):
    model, found = model_of(name), {}
    jobs = {
        "ours": lambda: ours(model, runs),
        "by hand": lambda: loop(runs, output_times(model), parameter_values(model), model),
    }
    seconds = dict.fromkeys(jobs, np.inf)
    for _ in range(3):
        for side, job in jobs.items():
            seconds[side] = min(
                seconds[side], best_of(lambda job=job, side=side: found.update({side: job()[:, -1]}), 1)
            )
    one, other = found.values()
    apart = np.abs(one.mean(0) - other.mean(0)) / np.sqrt((one.var(0) + other.var(0)) / runs)
    assert apart.max() < 4, f"the two differ by {apart} standard errors"
    row(f"{runs:,} runs of {name}", seconds["ours"], seconds["by hand"], seconds["ours"] / seconds["by hand"])


def growth(title, name, runs, base, larger):
    small, large = (
        best_of(lambda each=each: ours(model_of(name, **each), runs, "exact")) for each in (base, larger)
    )
    row(title, large, small, large / small)


def peak_memory(runs):
    return in_fresh_process(__file__, runs)[2]


if sys.argv[1:]:
    Simulator(flock := model_of("scrapie-flock")).run(1, range(int(sys.argv[1])), np.array([flock.time.stop]))
    sys.exit()

row("Work", "Seconds", "Beside", "Ratio")
beside_a_loop(
    "sir",
    10_000,
    lambda runs, times, values, _: by_hand.sir(runs, times, values["beta"], values["gamma"], values["herd"]),
)
beside_a_loop(
    "scrapie-flock",
    500,
    lambda runs, times, values, model: by_hand.scrapie_flock(runs, times, values, model.levels("genotype")),
)
growth(
    "sir, ten times the animals",
    "sir",
    1000,
    {"set": {"introduced": 10}},
    {"set": {"herd": 10_000, "introduced": 100}},
)
growth(
    "scrapie-flock, ten times the animals",
    "scrapie-flock",
    100,
    {},
    {"set": {"lambs": 2200, "introduced": 200, "K": 0.005}},
)
growth("scrapie-flock, cells a tenth as wide", "scrapie-flock", 200, {}, {"step": 1 / 1920})
few, many = peak_memory(500), peak_memory(5000)
row("scrapie-flock, ten times the runs: peak MB", many, few, many / few)
