"""Runs `identify` on each file of records that is named, with whichever epizoo is on the path.

    python identify_each.py FOLDER RECORDS...

Each result is saved in FOLDER with its processor time, and one that is there already is not made again.
"""

import json
import os
import sys
import time
import warnings
from pathlib import Path

import epizoo


def without_intervals():
    """Stops the cohort likelihood of an earlier epizoo at its maximum. Its profiles take most of its time."""
    from epizoo.inference.flock import epidemic

    def best_values(problem, peak, indices, progress):
        values = zip(problem.unknowns, problem.values(peak.point), strict=True)
        return peak, {each.name: epidemic.Estimate.between(value, None, None) for each, value in values}

    epidemic.profile_all = best_values


if os.environ.get("WITHOUT_INTERVALS"):
    without_intervals()
warnings.simplefilter("ignore", epizoo.EpizooWarning)
folder = Path(sys.argv[1])
folder.mkdir(parents=True, exist_ok=True)
for records in map(Path, sys.argv[2:]):
    saved = folder / f"{records.stem}.json"
    if saved.exists():
        continue
    began = time.process_time()
    result = epizoo.identify(records, start="2012-01-01", stop="2019-12-31")
    found = result.to_dict() | {"seconds": time.process_time() - began}
    if result.animals is not None:
        found["probability"] = dict(zip(result.animals["id"], result.animals["probability"], strict=True))
    saved.with_suffix(".part").write_text(json.dumps(found))
    saved.with_suffix(".part").rename(saved)
