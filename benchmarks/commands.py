"""What the user waits for: whole commands with a warm cache, beside importing JAX."""

import compileall
import tempfile
from pathlib import Path

from harness import in_fresh_process, row

import epizoo

ROUNDS = 3

# As an installed package has it.
compileall.compile_dir(Path(epizoo.__file__).parent, quiet=1)
with tempfile.TemporaryDirectory() as folder:
    commands = {
        "import jax.numpy": ["-c", "import jax.numpy"],
        "run scrapie-flock --json": ["-m", "epizoo", "run", "scrapie-flock", "--json"],
        "run scrapie-flock": ["-m", "epizoo", "run", "scrapie-flock", "--out", folder],
        "analyze scrapie-flock --json": ["-m", "epizoo", "analyze", "scrapie-flock", "--json"],
    }
    # They take turns, so that all meet the same load. The first round fills the cache.
    rounds = [[in_fresh_process(*each)[1] for each in commands.values()] for _ in range(ROUNDS + 1)]

seconds = [min(each) for each in zip(*rounds[1:], strict=True)]
row("Command", "Seconds", "Ratio")
for name, each in zip(commands, seconds, strict=True):
    row(name, each, each / seconds[0])
