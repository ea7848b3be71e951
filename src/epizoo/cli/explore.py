"""`epizoo explore`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import epizoo
from epizoo.cli import options
from epizoo.cli.terminal import complain, print_json, say


def explore(
    model: options.ModelName,
    data: Annotated[Path | None, Argument(metavar="[DATA]", help="A table to lay over the results.")] = None,
    no_browser: Annotated[bool, Option("--no-browser", help="Only print the address.")] = False,
    port: Annotated[int | None, Option("--port", metavar="N", help="By default a free one.")] = None,
    columns: options.Columns = None,
    dates: options.Dates = None,
    decimal: options.Decimal = None,
    sheet: options.Sheet = None,
    encoding: options.Encoding = None,
    settings: options.Set = None,
    scenario: options.Scenario = None,
    stop: options.Stop = None,
    step: options.Step = None,
    cells: options.Cells = None,
    out: options.Out = None,
    as_json: options.Json = False,
) -> None:
    """Serve a page with a slider for each parameter, until Ctrl-C."""
    explorer = epizoo.explore(
        model,
        data,
        browser=False,  # A browser may print too, and the address must come first.
        port=port,
        columns=options.read_assignments("--column", columns),
        dates=dates,
        decimal=decimal,
        sheet=sheet,
        encoding=encoding,
        set=options.read_assignments("--set", settings),
        scenario=scenario,
        stop=stop,
        step=step,
        cells=cells,
        out=out,
    )
    if as_json:
        print_json({"address": explorer.address})
    else:
        say(explorer.address)
        complain("The page is at this address until you press Ctrl-C.")
    if not no_browser:
        explorer.open()
    explorer.wait()
