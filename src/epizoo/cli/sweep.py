"""`epizoo sweep`."""

import hashlib
from pathlib import Path
from typing import Annotated

from typer import Option

from epizoo.api.sweeps import JOURNAL, read_points, run_sweep
from epizoo.cli import options
from epizoo.cli.deliver import Delivery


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
    source = options.open_model(model, settings, scenario, stop, step, cells)
    table = options.table_options(columns, None, decimal, sheet, encoding)
    values = read_points(source, options.read_assignments("--vary", vary or []), points, table)
    delivery = Delivery(source, out, as_json=as_json)
    journal = out / JOURNAL if out else None
    if delivery.writes_files and not out:
        # The folder for the results is new each time, so the journal is named after the command.
        command = repr((model, vary, points, settings, scenario, stop, step, cells))
        journal = Path("results") / f"{hashlib.sha256(command.encode()).hexdigest()[:12]}-{JOURNAL}"
    if journal and restart:
        journal.unlink(missing_ok=True)
    delivery.deliver(run_sweep(source, values, journal, workers, scheduler, not no_error, progress=True))
    if journal and not out:
        journal.unlink()
