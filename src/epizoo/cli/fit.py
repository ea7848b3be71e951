"""`epizoo fit`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import epizoo
from epizoo.cli import options
from epizoo.cli.deliver import Delivery


def fit(
    model: options.ModelName,
    data: Annotated[Path, Argument(metavar="DATA", help="A table: CSV, TSV or a workbook.")],
    method: Annotated[
        str,
        Option(
            "--method",
            metavar="likelihood|bayes|particle",
            help=(
                "The last two give a posterior and a forecast; `particle` allows for chance in the epidemic."
            ),
        ),
    ] = "likelihood",
    evaluate: Annotated[
        bool, Option("--evaluate", help="Only give the log-likelihood at the model's own values.")
    ] = False,
    seed: Annotated[
        int | None, Option("--seed", metavar="S", help="Repeat the same draws. By default one is drawn.")
    ] = None,
    draws: Annotated[
        int | None, Option("--draws", metavar="N", help="By default, enough for an effective size of 1,000.")
    ] = None,
    particles: Annotated[
        int | None, Option("--particles", metavar="N", help="In each filter; by default, chosen by trial.")
    ] = None,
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
    """Estimate parameters from a table of data.

    The model's `fit` section says which are free, and what the table observes.
    """
    delivery = Delivery(out, as_json=as_json)
    result = epizoo.fit(
        model,
        data,
        method=method,
        evaluate=evaluate,
        seed=seed,
        draws=draws,
        particles=particles,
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
        progress=True,
    )
    delivery.deliver(result)
