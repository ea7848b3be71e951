"""The time to refuse input just past a limit, beside that to check the smallest model."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from harness import row

MODEL = """epizoo: 1
time: {unit: day, start: 0, stop: 9}
parameters: {beta: 1}
compartments: {S: []}
flows: {loss: {from: S, rate: beta}}
fit: {free: {beta: [0, 2]}, observe: {cases: {model: S, noise: poisson}}}
"""


def checked(*paths):
    began = time.perf_counter()
    done = subprocess.run(
        [Path(sys.executable).with_name("epizoo"), "check", *paths],
        capture_output=True,
        text=True,
        check=False,
    )
    return time.perf_counter() - began, done.stderr


with tempfile.TemporaryDirectory() as folder:
    small, large, table = (Path(folder, name) for name in ("small.yaml", "large.yaml", "table.csv"))
    small.write_text(MODEL)
    large.write_text(MODEL.replace("beta: 1", f"beta: [{'1,' * 500_100}1]"))
    table.write_text("time,cases\n" + "1,1\n" * 10_100_000)
    least = checked(small)[0]
    row("Input", "Seconds", "Ratio")
    for name, paths in (("500,101 values", [large]), ("20.2 million cells", [small, table])):
        seconds, message = checked(*paths)
        assert "limit" in message or "more than" in message, message
        row(name, seconds, seconds / least)
