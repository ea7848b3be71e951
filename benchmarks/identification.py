"""`identify` on 30 simulated flocks: coverage, the error of the susceptibilities, and calibration."""

import sys
import time
import warnings
from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd
from harness import row

import epizoo

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from flocks import Truth, simulate

warnings.simplefilter("ignore", epizoo.EpizooWarning)
truth, covered, errors, animals, seconds = Truth(), defaultdict(list), defaultdict(list), [], []
for seed in range(30):
    records = simulate(truth, seed)
    began = time.perf_counter()
    result = epizoo.identify(
        records.drop(columns="test").reset_index(), start="2012-01-01", stop="2019-12-31"
    )
    seconds.append(time.perf_counter() - began)
    found = result.to_dict()
    pairs = [
        ("kappa", found["culling"]["kappa"], truth.kappa),
        ("lambda", found["culling"]["lambda"], truth.rate),
        ("K", found["transmission"], truth.transmission),
        ("k and l", found["load"]["k"], truth.k),
        ("k and l", found["load"]["l"], truth.l),
        ("first infected", found["first_infected"], truth.introduced),
        ("incubating", found["incubating"], records["incubating"].sum()),
        *(
            ("mean incubation", found["mean_incubation"][g], truth.mean_incubation(g))
            for g in list(truth.susceptibility)[:3]
        ),
        *(
            ("susceptibility", each, truth.susceptibility[g])
            for g, each in found["susceptibility"].items()
            if g != "VRQ/VRQ"
        ),
    ]
    for name, each, value in pairs:
        covered[name].append((each["low"] or 0) <= value <= (each["high"] or np.inf))
    for genotype in ("ARQ/VRQ", "ARQ/ARQ"):
        errors["likelihood"].append(
            found["susceptibility"][genotype]["estimate"] - truth.susceptibility[genotype]
        )
        errors["shares of cases"].append(
            found["paper"]["susceptibility"][genotype] - truth.susceptibility[genotype]
        )
    animals.append(result.animals.join(records["incubating"], on="id"))

row("Interval", "Covers")
for name, hits in covered.items():
    row(name, f"{np.mean(hits):.0%}")
row("Susceptibility of ARQ/VRQ and ARQ/ARQ", "Bias", "Root mean square error")
for name, gaps in errors.items():
    row(name, np.mean(gaps), np.sqrt(np.mean(np.square(gaps))))
row("Stated probability", "Animals", "Mean stated", "Share infected")
everyone = pd.concat(animals)
for band, some in everyone.groupby(
    pd.cut(everyone["probability"], [-1, 0.02, 0.1, 0.3, 0.5, 0.7, 1]), observed=True
):
    row(band, len(some), some["probability"].mean(), some["incubating"].mean())

began = time.perf_counter()
epizoo.identify(simulate(Truth(lambs=2200, transmission=0.005, introduced=200), 0).drop(columns="test"))
row("Seconds", f"2,400 animals: {np.median(seconds):.0f}", f"24,000: {time.perf_counter() - began:.0f}")
