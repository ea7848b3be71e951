"""Loading herds and their records: beside `pandas.read_csv`, and with ten times as many. Times are of the CPU."""

import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from harness import best_of, row

import epizoo

HERDS, ROWS = 1600, 466_692
MODEL = """epizoo: 1
time: {unit: day, start: 0, stop: 1460}
axes:
  herd: {levels: {file: herds.csv, column: node}, position: [x, y], reach: 5000}
parameters:
  size: {by: herd, file: herds.csv, column: animals}
compartments: {S: [herd], I: [herd]}
flows:
  nearby: {from: S, to: I, rate: "0.001 * mix(exp(-distance(herd) / 800), I, herd)", infects: true}
  sales: {from: [S, I], records: {file: events.csv.gz, where: {event: exit}, columns: {count: n}}}
  calves: {to: S, records: {file: events.csv.gz, where: {event: enter}, columns: {count: n}}}
  trade:
    from: [S, I]
    across: herd
    records: {file: events.csv.gz, where: {event: move}, columns: {count: n, other: dest}}
initial: {S: size}
"""


def write(folder, herds, rows):
    random = np.random.default_rng(1)
    x, y = random.integers(0, 1200 * herds**0.5, (2, herds))
    sizes = random.integers(50, 200, herds)
    pd.DataFrame({"node": np.arange(1, herds + 1), "animals": sizes, "x": x, "y": y}).to_csv(
        folder / "herds.csv", index=False
    )
    event = random.choice(["exit", "enter", "move"], rows, p=[0.39, 0.39, 0.22])
    node, dest = random.integers(1, herds + 1, (2, rows))
    days = np.sort(random.integers(1, 1461, rows))
    events = pd.DataFrame(
        {"event": event, "time": days, "node": node, "dest": dest * (event == "move"), "n": 1}
    )
    events.to_csv(folder / "events.csv.gz", index=False, compression={"method": "gzip", "compresslevel": 1})
    (folder / "model.yaml").write_text(MODEL)


def measured(herds, rows):
    """The seconds of pandas, ours, and our peak of memory in MB."""
    with tempfile.TemporaryDirectory() as name:
        write(folder := Path(name), herds, rows)
        load = partial(epizoo.load, folder / "model.yaml")
        theirs = best_of(partial(pd.read_csv, folder / "events.csv.gz"), clock=time.process_time)
        ours = best_of(load, clock=time.process_time)
        tracemalloc.start()
        load()
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
    return theirs, ours, peak


row("Herds", "Rows", "pandas, s", "epizoo, s", "Ratio", "Peak MB")
found = []
for herds, rows in ((HERDS // 10, ROWS // 10), (HERDS, ROWS)):
    theirs, ours, peak = measured(herds, rows)
    found.append((ours, peak))
    row(f"{herds:,}", f"{rows:,}", theirs, ours, ours / theirs, peak)
time_growth, memory_growth = np.divide(found[1], found[0])
print(
    f"Ten times the herds and rows: {time_growth:.1f} times the time, {memory_growth:.1f} times the memory."
)
