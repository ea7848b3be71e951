"""`epizoo simulate`."""

import shlex
from typing import Annotated

from typer import Option

import epizoo
from epizoo.cli import options
from epizoo.cli.deliver import Delivery
from epizoo.cli.flags import as_flag_of_identify
from epizoo.cli.terminal import say
from epizoo.files.output import ANIMALS


def simulate(
    model: options.ModelName,
    runs: Annotated[int, Option("--runs", metavar="N", help="The number of runs.")] = 1000,
    seed: options.Seed = None,
    method: options.Method = None,
    records: Annotated[
        bool, Option("--records", help=f"Write each animal of the first run to {ANIMALS}.")
    ] = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    settings: options.Set = None,
    scenario: options.Scenario = None,
    stop: options.Stop = None,
    step: Annotated[
        str | None,
        Option("--step", metavar="H", help="Scale the clocks' cells, as in `run`. It sets no step."),
    ] = None,
    cells: options.Cells = None,
    times: options.Times = None,
    every: options.Every = None,
    out: options.Out = None,
    as_json: options.Json = False,
) -> None:
    """Run a model many times, with whole animals and chance."""
    delivery = Delivery(out, as_json=as_json)
    result = epizoo.simulate(
        model,
        runs=runs,
        seed=seed,
        method=method,
        records=records,
        workers=workers,
        scheduler=scheduler,
        set=options.read_assignments("--set", settings),
        scenario=scenario,
        stop=stop,
        step=step,
        cells=cells,
        times=options.read_list("--times", times),
        every=every,
        out=out,
        progress=True,
    )
    folder = delivery.deliver(result)
    if folder and result.identify_options:
        flags = " ".join(as_flag_of_identify(*each) for each in result.identify_options.items())
        say("\nTo estimate the epidemic from the records of the first run:")
        say(f"epizoo identify {shlex.quote(str(folder / ANIMALS))} {flags}")
