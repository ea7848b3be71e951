"""`epizoo fit`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from epizoo.api.fitting import run_fit
from epizoo.cli import options
from epizoo.cli.deliver import Delivery


def fit(
    model: options.ModelName,
    data: Annotated[Path, Argument(metavar="DATA", help="A table: CSV, TSV or xlsx.")],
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
    source = options.open_model(model, settings, scenario, stop, step, cells)
    delivery = Delivery(source, out, as_json=as_json)
    delivery.deliver(
        run_fit(source, data, options.table_options(columns, dates, decimal, sheet, encoding), progress=True)
    )
