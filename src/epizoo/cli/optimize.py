"""`epizoo optimize`."""

from typing import Annotated

from typer import Option

import epizoo
from epizoo.cli import options
from epizoo.cli.deliver import Delivery


def optimize(
    model: options.ModelName,
    minimize: Annotated[
        str | None, Option("--minimize", metavar="SERIES", help="A series, taken at the stop, or R0.")
    ] = None,
    maximize: Annotated[
        str | None, Option("--maximize", metavar="SERIES", help="In place of --minimize.")
    ] = None,
    vary: Annotated[
        list[str] | None,
        Option(
            "--vary",
            metavar="NAME=LO:HI",
            help="A parameter and its range; 'effort[*]=0:1' frees each entry of a table. Repeatable.",
        ),
    ] = None,
    keep: Annotated[
        list[str] | None,
        Option("--keep", metavar="CONDITION", help="Such as 'cost <= 1000' or 'R0 <= 1'. Repeatable."),
    ] = None,
    starts: Annotated[int, Option("--starts", metavar="N", help="Search from this many places.")] = 4,
    seed: Annotated[int, Option("--seed", metavar="S", help="The same seed gives the same starts.")] = 0,
    settings: options.Set = None,
    scenario: options.Scenario = None,
    stop: options.Stop = None,
    step: options.Step = None,
    cells: options.Cells = None,
    out: options.Out = None,
    as_json: options.Json = False,
) -> None:
    """Find the best policy under some conditions."""
    delivery = Delivery(out, as_json=as_json)
    result = epizoo.optimize(
        model,
        minimize=minimize,
        maximize=maximize,
        vary=options.read_assignments("--vary", vary),
        keep=keep,
        starts=starts,
        seed=seed,
        set=options.read_assignments("--set", settings),
        scenario=scenario,
        stop=stop,
        step=step,
        cells=cells,
        out=out,
        progress=True,
    )
    delivery.deliver(result)
