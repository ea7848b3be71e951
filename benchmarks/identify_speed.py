"""The processor time of `identify` on simulated flocks without tests, once its code is compiled.

    python identify_speed.py [SRC]

SRC is the source of an earlier epizoo, which is then timed on the flock of 2,400.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from harness import row

HERE = Path(__file__).parent
sys.path.append(str(HERE.parent / "tests"))
from flocks import Truth, simulate  # noqa: E402

# The first only warms the caches.
FLOCKS = {
    "first": Truth(),
    "usual": Truth(),
    "few cases": Truth(transmission=0.005, introduced=8),
    "no cases": Truth(introduced=0),
    "ten times": Truth(lambs=2200, transmission=0.005, introduced=200),
}


def timed(folder, label, names, **environment):
    command = [
        sys.executable,
        HERE / "identify_each.py",
        folder / label,
        *(folder / f"{n}.csv" for n in names),
    ]
    subprocess.run(command, env=os.environ | environment, check=True)
    for name in names[1:]:
        found = json.loads((folder / label / f"{name}.json").read_text())
        row(
            f"{name}, {label}",
            *(found.get(key) for key in ("animals", "cases", "draws", "converged", "seconds")),
        )


with tempfile.TemporaryDirectory() as scratch:
    for name, truth in FLOCKS.items():
        simulate(truth, 0).drop(columns=["test", "incubating"]).to_csv(Path(scratch, f"{name}.csv"))
    row("Flock", "Animals", "Cases", "Draws", "Converged", "Processor seconds")
    timed(Path(scratch), "now", list(FLOCKS))
    if sys.argv[1:]:
        timed(Path(scratch), "before", ["first", "usual"], PYTHONPATH=sys.argv[1])
