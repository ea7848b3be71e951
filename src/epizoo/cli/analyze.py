"""`epizoo analyze`."""

from typing import Annotated

from typer import Option

from epizoo.api.analysis import run_analysis
from epizoo.cli import options
from epizoo.cli.deliver import Delivery


def analyze(
    model: options.ModelName,
    vary: Annotated[
        list[str] | None,
        Option(
            "--vary", metavar="NAME=LO:HI", help="Follow a parameter and find its thresholds; or map two."
        ),
    ] = None,
    period: options.Period = None,
    settings: options.Set = None,
    scenario: options.Scenario = None,
    stop: options.Stop = None,
    step: options.Step = None,
    cells: options.Cells = None,
    out: options.Out = None,
    as_json: options.Json = False,
) -> None:
    """Find R0, growth rates, the equilibrium and thresholds."""
    source = options.open_model(model, settings, scenario, stop, step, cells)
    delivery = Delivery(source, out, as_json=as_json)
    delivery.deliver(
        run_analysis(source, options.read_assignments("--vary", vary or []), period, progress=True)
    )
