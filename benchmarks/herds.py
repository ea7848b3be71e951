"""Many herds, on one core: beside a loop written by hand, and with ten times the herds and records.

The herds and their records are simulated. A folder that has others, under the same names, may be given.
"""

import sys
import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path

import by_hand
import numpy as np
import pandas as pd
from harness import best_of, row

from epizoo import engine, language
from epizoo.stochastic import Simulator

HERDS, ROWS, TIMES = 1600, 466_692, np.array([365.0, 730.0, 1460.0])
MODEL = """epizoo: 1
time: {unit: day, start: 0, stop: 1460}
axes:
  herd: {levels: {file: herds.csv.gz, column: node}, position: [x, y], reach: 3000}
parameters:
  size: {by: herd, file: herds.csv.gz, column: animals}
  seeded: {by: herd, file: herds.csv.gz, column: seeded}
compartments: {S: [herd], I: [herd], R: [herd]}
let:
  share: I / max(S + I + R, 1)
flows:
  infection: {from: S, to: I, rate: 0.16 * share, infects: true}
  recovery: {from: I, to: R, rate: 0.01}
  exits: {from: [S, I, R], records: {file: events.csv.gz, where: {event: exit}, columns: {count: n}}}
  entries: {to: S, records: {file: events.csv.gz, where: {event: enter}, columns: {count: n}}}
  trade:
    from: [S, I, R]
    across: herd
    records: {file: events.csv.gz, where: {event: extTrans}, columns: {count: n, other: dest}}
initial: {S: size, I: seeded}
scenarios:
  kernel:
    flows:
      nearby: {from: S, to: I, rate: "0.001 * mix(exp(-distance(herd) / 800), share, herd)", infects: true}
"""


def write(folder, herds, rows):
    random = np.random.default_rng(1)
    nodes, (x, y) = np.arange(1, herds + 1), random.integers(0, 1200 * herds**0.5, (2, herds))
    columns = {"node": nodes, "animals": random.integers(75, 170, herds), "seeded": 1 * (nodes <= herds / 10)}
    pd.DataFrame(columns | {"x": x, "y": y}).to_csv(folder / "herds.csv.gz", index=False)
    kind, days = random.choice(3, rows, p=[0.39, 0.39, 0.22]), random.integers(1, 1461, rows)
    order, (node, dest) = np.lexsort([kind, days]), random.integers(1, herds + 1, (2, rows))
    events = {"event": np.array(["exit", "enter", "extTrans"])[kind], "time": days, "node": node}
    pd.DataFrame(events | {"dest": dest * (kind == 2), "n": 1}).iloc[order].to_csv(
        folder / "events.csv.gz", index=False, compression={"method": "gzip", "compresslevel": 1}
    )


def loaded(folder, scenario=None):
    return language.load_text(MODEL, folder=folder).changed(scenario=scenario).definition


def peak_of(job):
    """In MB, of what Python and NumPy hold."""
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return peak


def beside_others(folder):
    herds, events = pd.read_csv(folder / "herds.csv.gz"), pd.read_csv(folder / "events.csv.gz")
    reading = best_of(partial(loaded, folder), clock=time.process_time)
    pandas = best_of(partial(pd.read_csv, folder / "events.csv.gz"), clock=time.process_time)
    row("Loading the model, beside `pandas.read_csv`", reading, pandas, reading / pandas)
    model, runs = loaded(folder), 10
    ours = partial(Simulator(model).run, 1, range(runs), TIMES, threads=1)
    kinds = events["event"].map({"exit": 0, "enter": 1, "extTrans": 2})
    columns = herds["animals"], herds["seeded"], events["time"], kinds, events["node"] - 1, events["dest"] - 1
    theirs = partial(by_hand.herds, runs, TIMES, 0.16, 0.01, *(each.to_numpy() for each in columns))
    one, other = ours().values[:, :, model.series.index("I")], theirs()
    assert (np.abs(one.mean(0) - other.mean(0)) < 5 * np.sqrt((one.var(0) + other.var(0)) / runs)).all()
    one, other = np.min([[best_of(each, 1) / runs for each in (ours, theirs)] for _ in range(3)], axis=0)
    row("One run, beside a loop written by hand", one, other, one / other)


def costs(folder, scenario):
    def whole():
        Simulator(loaded(folder, scenario)).run(1, range(2), TIMES, threads=1)

    return best_of(whole, 2), peak_of(whole)


def expected_values(folder):
    model = loaded(folder, "kernel")
    return best_of(lambda: engine.simulate(model, TIMES, estimate_error=False, detail=False), 1)


row("Work", "Seconds or MB", "Beside", "Ratio")
if sys.argv[1:]:
    beside_others(Path(sys.argv[1]))
    sys.exit()
with tempfile.TemporaryDirectory() as one, tempfile.TemporaryDirectory() as other:
    small, large = Path(one), Path(other)
    write(small, HERDS, ROWS)
    beside_others(small)
    write(small, HERDS // 2, ROWS // 2)
    write(large, HERDS * 5, ROWS * 5)
    for scenario, title in {
        None: "Ten times the herds and records",
        "kernel": "With a distance kernel",
    }.items():
        for what, few, many in zip(("s", "MB"), costs(small, scenario), costs(large, scenario), strict=True):
            row(f"{title}: loading and two runs, {what}", many, few, many / few)
    few, many = expected_values(small), expected_values(large)
    row("With a distance kernel: expected values, s", many, few, many / few)
