"""The engine beside the limit of the machine, and how its costs grow."""

import tempfile

import jax
import numpy as np
from harness import best_of, command, model_file, row

import epizoo


def limit(cells, steps):
    """Seconds for one in-place multiplication over the grid, each step."""
    values, rounds = np.ones(cells), max(20, int(2e8 / cells))

    def multiply():
        for _ in range(rounds):
            np.multiply(values, 1.0000001, out=values)

    return best_of(multiply) / rounds * steps


row("Model", "Cold compilation, s", "Warm solve, s", "Times the limit")
solves = {}
for name in ("prion", "scrapie-flock", "hantavirus"):
    with tempfile.TemporaryDirectory() as cache:
        cold = command("run", name, "--no-error", EPIZOO_CACHE_DIR=cache)[0]
        warm = command("run", name, "--no-error", EPIZOO_CACHE_DIR=cache)[0]
    solves[name] = warm["seconds"]["solve"]
    ratio = solves[name] / limit(warm["cells"], warm["steps"])
    row(name, cold["seconds"]["compile"], solves[name], ratio)

row("prion", "Cells", "Steps", "Solve, s", "Peak MB")
for label, change in [
    ("as it is", ""),
    ("ten times the cells", "axes: {age: {kind: age, max: 100, cell: 1/12}}"),
    ("ten times the steps", "time: {stop: 200}"),
]:
    path = model_file(f"extends: prion\n{change}")
    result, _, memory = [command("run", path, "--no-error") for _ in range(2)][-1]
    path.unlink()
    row(label, result["cells"], result["steps"], result["seconds"]["solve"], round(memory))

# Last, since a child's peak memory starts from its parent's.
flock = epizoo.load("scrapie-flock")
with jax.enable_x64(True):
    function, values = flock.function(times=[10]), flock.parameters
    gradient = jax.jit(jax.grad(lambda values: function(values)["flows"]["cases"][0]))
    seconds = best_of(lambda: jax.block_until_ready(gradient(values)), 1)
row(f"Gradient in {len(values)} values", f"{seconds:.2f} s", seconds / solves["scrapie-flock"])
