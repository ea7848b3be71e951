"""What the benchmarks share: timing, peak memory of a fresh process, and rows of a table."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import epizoo


def best_of(function, repeats=3, clock=time.perf_counter):
    """The shortest time of several calls, in seconds, after one call to warm up."""
    function()
    seconds = []
    for _ in range(repeats):
        began = clock()
        function()
        seconds.append(clock() - began)
    return min(seconds)


def model_file(text):
    with tempfile.NamedTemporaryFile("w", suffix=".yaml", delete=False) as file:
        file.write("epizoo: 1\n" + text)
    return Path(file.name)


def model_of(text):
    path = model_file(text)
    try:
        return epizoo.load(path)
    finally:
        path.unlink()


# A process inherits its parent's peak of memory, so a small one stands between.
_LAUNCHER = """
import resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stderr=subprocess.DEVNULL)
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e3
print(time.perf_counter() - began, peak, file=sys.stderr)
"""


def in_fresh_process(*arguments, **environment):
    """Run `python ARGUMENTS`. Gives what it printed, its seconds and its peak memory in MB (on Linux)."""
    command = [sys.executable, "-c", _LAUNCHER, sys.executable, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, env=os.environ | environment, check=True)
    return done.stdout, *map(float, done.stderr.split())


def command(*arguments, **environment):
    """Run `epizoo ARGUMENTS --json`. Gives its JSON, its seconds and its peak memory in MB."""
    printed, seconds, memory = in_fresh_process("-m", "epizoo", *arguments, "--json", **environment)
    return json.loads(printed), seconds, memory


def row(*cells):
    print(
        "| " + " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells) + " |",
        flush=True,
    )
