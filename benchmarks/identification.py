"""`identify` on 100 simulated flocks that differ: coverage, calibration and the error of the
susceptibilities.

    python identification.py [--folder FOLDER] [--before SRC]

It goes on from what the folder holds. SRC is the source of an earlier epizoo, whose errors are given too.
"""

import argparse
import json
import os
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd
from harness import row

HERE = Path(__file__).parent
sys.path.append(str(HERE.parent / "tests"))
from flocks import SUSCEPTIBILITY, simulate, varied  # noqa: E402

SEEDS, KINDS = range(100), ("untested", "tested")
BANDS = [-1, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.85, 1]
COMMONEST = list(SUSCEPTIBILITY)[:3]


def make_records(folder):
    folder.mkdir(parents=True, exist_ok=True)
    for seed in SEEDS:
        if not (truth := folder / f"incubating-{seed}.csv").exists():
            records = simulate(varied(seed), seed)
            records.drop(columns=["test", "incubating"]).to_csv(folder / f"untested-{seed}.csv")
            records.drop(columns="incubating").to_csv(folder / f"tested-{seed}.csv")
            records.index[records["incubating"]].to_series().to_csv(truth, index=False)


def results(folder, name, **environment):
    files = [folder / "records" / f"{kind}-{seed}.csv" for kind in KINDS for seed in SEEDS]
    command = [sys.executable, HERE / "identify_each.py", folder / name, *files]
    subprocess.run(command, env=os.environ | environment, check=True)
    return {
        kind: [json.loads((folder / name / f"{kind}-{seed}.json").read_text()) for seed in SEEDS]
        for kind in KINDS
    }


def intervals(found, truth, incubating):
    yield "kappa", found["culling"]["kappa"], truth.kappa
    yield "lambda", found["culling"]["lambda"], truth.rate
    yield "K", found["transmission"], truth.transmission
    for genotype, each in found["susceptibility"].items():
        yield "susceptibility", each, truth.susceptibility[genotype]
        yield "mean incubation", found["mean_incubation"][genotype], truth.mean_incubation(genotype)
    for genotype in COMMONEST:
        yield "susceptibility, top three", found["susceptibility"][genotype], truth.susceptibility[genotype]
        yield (
            "mean incubation, top three",
            found["mean_incubation"][genotype],
            truth.mean_incubation(genotype),
        )
    yield "k", found["load"]["k"], truth.k
    yield "l", found["load"]["l"], truth.l
    yield "first infected", found["first_infected"], truth.introduced
    yield "incubating", found["incubating"], len(incubating)


def coverage(now, incubating):
    hits = defaultdict(lambda: defaultdict(list))
    for kind in KINDS:
        for seed, found in zip(SEEDS, now[kind], strict=True):
            for name, each, value in intervals(found, varied(seed), incubating[seed]):
                hits[name][kind].append(each["low"] <= value <= each["high"])
    row("95% interval of", *KINDS)
    for name, each in hits.items():
        row(name, *(f"{np.mean(each[kind]):.1%}" for kind in KINDS))
    row("chains mixed", *(f"{np.mean([each['converged'] for each in now[kind]]):.0%}" for kind in KINDS))


def calibration(flocks, incubating):
    animals = pd.DataFrame(
        [
            (probability, name in incubating[seed])
            for seed, found in zip(SEEDS, flocks, strict=True)
            for name, probability in found["probability"].items()
        ],
        columns=["stated", "infected"],
    )
    for band, some in animals.groupby(pd.cut(animals["stated"], BANDS), observed=True):
        row(band, len(some), some["stated"].mean(), some["infected"].mean())


def errors(now, before):
    """On the flocks for which every method gives an answer."""
    row("Root mean square error of susceptibility", "Flocks", "All genotypes", "Top three")
    for kind in KINDS:
        methods = {"posterior": now[kind]} | ({"before": before[kind]} if before else {})
        values = {
            name: [
                {g: each["estimate"] for g, each in one.get("susceptibility", {}).items()} for one in found
            ]
            for name, found in methods.items()
        }
        values["shares of cases"] = [one["paper"].get("susceptibility") for one in now[kind]]
        answered = [seed for seed in SEEDS if all(each[seed] for each in values.values())]
        for name, each in values.items():
            gaps = pd.DataFrame(
                [pd.Series(each[seed]) - pd.Series(varied(seed).susceptibility) for seed in answered]
            )
            row(
                f"{name}, {kind}",
                len(gaps),
                *(np.sqrt(np.nanmean(some**2)) for some in (gaps, gaps[COMMONEST])),
            )


parser = argparse.ArgumentParser()
parser.add_argument("--folder", type=Path, default=HERE.parent / "build" / "study")
parser.add_argument("--before")
options = parser.parse_args()
make_records(options.folder / "records")
now = results(options.folder, "now")
before = options.before and results(
    options.folder, "before", PYTHONPATH=options.before, WITHOUT_INTERVALS="1"
)
incubating = [set(pd.read_csv(options.folder / "records" / f"incubating-{seed}.csv")["id"]) for seed in SEEDS]
coverage(now, incubating)
for kind in KINDS:
    row(f"Stated probability, {kind}", "Animals", "Mean stated", "Share infected")
    calibration(now[kind], incubating)
errors(now, before)
