"""A sweep beside separate runs, its memory against its size, and two workers beside one."""

import os
import subprocess
import sys
import time
from contextlib import ExitStack

from harness import best_of, command, row

import epizoo


def on_workers(cores):
    """Seconds for a sweep on one worker for each of `cores`, each held to that core."""
    from distributed import Client, LocalCluster

    with ExitStack() as stack:
        address = stack.enter_context(
            LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None)
        ).scheduler_address
        for core in cores:
            worker = [
                sys.executable,
                "-m",
                "dask",
                "worker",
                address,
                "--nthreads=1",
                "--no-nanny",
                "--host=127.0.0.1",
            ]
            worker += ["--no-dashboard", "--dashboard-address=127.0.0.1:0"]
            process = subprocess.Popen(["taskset", "-c", str(core), *worker], stderr=subprocess.DEVNULL)
            stack.callback(process.kill)
        stack.enter_context(Client(address)).wait_for_workers(len(cores))
        return best_of(lambda: epizoo.sweep("prion", vary={"beta": (0.002, 0.004, 64)}, scheduler=address), 1)


sir = epizoo.load("sir")
swept = best_of(lambda: epizoo.sweep(sir, vary={"beta": (0.2, 0.5, 1000)}, step=0.25))
sir.run(step=0.25)
began = time.perf_counter()
for index in range(1000):
    sir.run(set={"beta": 0.2 + 0.0003 * index}, step=0.25, times=[120])
alone = time.perf_counter() - began
row("1,000 points of sir", f"sweep {swept:.2f} s", f"runs {alone:.1f} s", alone / swept)

memory = {
    n: command("sweep", "sir", "--step", "0.25", "--vary", f"beta=0.2:0.5:{n}")[2]
    for n in (5000, 5000, 50_000)
}
row("Peak MB", *(f"{count:,} points: {peak:.0f}" for count, peak in memory.items()))

cores = sorted(os.sched_getaffinity(0))
one, two = on_workers(cores[:1]), on_workers(cores[:2])
row("64 points of prion", f"one worker {one:.1f} s", f"two {two:.1f} s", one / two)
