"""Time and memory against the number of cells in space, and the memory of the bundled hantavirus."""

import tempfile

from harness import command, model_file, row

SPREAD = """
time: {unit: year, start: 0, stop: 2, step: 1/50}
axes: {space: {kind: space, size: SIZE, cells: SIZE}}
compartments: {S: {axes: [space], diffusion: D}, I: {axes: [space], diffusion: D}}
flows: {infection: {from: S, to: I, rate: 3 * I, infects: true}, deaths: {from: I, rate: 1}}
initial: {S: 1, I: x < 10}
"""

row("Cells", "d h / dx²", "ns per cell and step", "Peak MB")
for size, diffusion in [
    *(([side, side], 10) for side in (100, 300, 1000)),
    *((length, d) for d in (10, 1e6) for length in (1000, 10_000)),
]:
    path = model_file(SPREAD.replace("SIZE", str(size)).replace("D}", f"{diffusion}}}"))
    result, _, memory = command("run", path, "--no-error", "--times", "2")
    path.unlink()
    row(
        size,
        diffusion / 50,
        1e9 * result["seconds"]["solve"] / result["cells"] / result["steps"],
        round(memory),
    )

with tempfile.TemporaryDirectory() as folder:
    result, seconds, memory = command("run", "hantavirus", "--out", folder)
row(f"hantavirus, {result['cells']:,} cells, with its report", f"{seconds:.0f} s", f"{memory:.0f} MB")
