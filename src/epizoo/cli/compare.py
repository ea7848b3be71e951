"""`epizoo compare`."""

from pathlib import Path
from typing import Annotated

from typer import Option

import epizoo
from epizoo.cli import options
from epizoo.cli.deliver import Delivery


def compare(
    model: options.ModelName,
    scenarios: Annotated[
        list[str] | None,
        Option("--scenario", metavar="NAME", help="Only this scenario beside the base. Repeatable."),
    ] = None,
    cases: Annotated[
        str | None, Option("--cases", metavar="SERIES", help="What counts as cases; by default, infections.")
    ] = None,
    prevalence: Annotated[
        str | None, Option("--prevalence", metavar="SERIES", help="The series that should fall.")
    ] = None,
    below: Annotated[
        float, Option("--below", metavar="LEVEL", help="The level under which it should fall.")
    ] = 0.01,
    posterior: Annotated[
        Path | None,
        Option("--posterior", metavar="DIR", help="Run each on the draws of the fit in this folder."),
    ] = None,
    runs: options.Runs = None,
    seed: options.Seed = None,
    method: options.Method = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    settings: options.Set = None,
    stop: options.Stop = None,
    step: options.Step = None,
    cells: options.Cells = None,
    times: options.Times = None,
    every: options.Every = None,
    tol: options.Tolerance = None,
    no_error: options.NoError = False,
    out: options.Out = None,
    as_json: options.Json = False,
) -> None:
    """Run a model's scenarios side by side."""
    delivery = Delivery(out, as_json=as_json)
    result = epizoo.compare(
        model,
        scenarios=scenarios,
        cases=cases,
        prevalence=prevalence,
        below=below,
        posterior=posterior,
        runs=runs,
        seed=seed,
        method=method,
        workers=workers,
        scheduler=scheduler,
        set=options.read_assignments("--set", settings),
        stop=stop,
        step=step,
        cells=cells,
        times=options.read_list("--times", times),
        every=every,
        tol=tol,
        error=not no_error,
        out=out,
        progress=True,
    )
    delivery.deliver(result)
