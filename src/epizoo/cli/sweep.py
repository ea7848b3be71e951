"""`epizoo sweep`."""

import hashlib
from pathlib import Path
from typing import Annotated

from typer import Option

import epizoo
from epizoo.cli import options
from epizoo.cli.deliver import Delivery
from epizoo.files.output import JOURNAL, RESULTS


def sweep(
    model: options.ModelName,
    vary: Annotated[
        list[str] | None,
        Option("--vary", metavar="NAME=LO:HI:N", help="An axis of the grid; or NAME=1,2,5. Repeatable."),
    ] = None,
    points: Annotated[
        Path | None, Option("--points", metavar="FILE", help="A table of points, in place of a grid.")
    ] = None,
    restart: Annotated[bool, Option("--restart", help="Begin again, and do not resume.")] = False,
    runs: options.Runs = None,
    seed: options.Seed = None,
    method: options.Method = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    columns: options.Columns = None,
    decimal: options.Decimal = None,
    sheet: options.Sheet = None,
    encoding: options.Encoding = None,
    settings: options.Set = None,
    scenario: options.Scenario = None,
    stop: options.Stop = None,
    step: options.Step = None,
    cells: options.Cells = None,
    no_error: options.NoError = False,
    out: options.Out = None,
    as_json: options.Json = False,
) -> None:
    """Run a model at many points. If it is interrupted, the same command resumes."""
    delivery, journal = Delivery(out, as_json=as_json), None
    if delivery.makes_folder:
        # The folder for the results is new each time, so the journal is named after the command.
        chance = () if runs is None else (runs, seed, method)
        command = repr((model, vary, points, settings, scenario, stop, step, cells, *chance))
        journal = RESULTS / f"{hashlib.sha256(command.encode()).hexdigest()[:12]}-{JOURNAL}"
    result = epizoo.sweep(
        model,
        vary=options.read_assignments("--vary", vary),
        points=points,
        journal=journal,
        restart=restart,
        runs=runs,
        seed=seed,
        method=method,
        workers=workers,
        scheduler=scheduler,
        columns=options.read_assignments("--column", columns),
        decimal=decimal,
        sheet=sheet,
        encoding=encoding,
        set=options.read_assignments("--set", settings),
        scenario=scenario,
        stop=stop,
        step=step,
        cells=cells,
        error=not no_error,
        out=out,
        progress=True,
    )
    delivery.deliver(result)
    if journal:
        journal.unlink()
