"""`epizoo run`."""

from epizoo.api.model import simulate
from epizoo.cli import options
from epizoo.cli.deliver import Delivery


def run(
    model: options.ModelName,
    settings: options.Set = None,
    scenario: options.Scenario = None,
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
    """Simulate a model, and write its results and a report."""
    source = options.open_model(model, settings, scenario, stop, step, cells)
    delivery = Delivery(source, out, as_json=as_json)
    result = simulate(
        source,
        times=options.read_list("--times", times),
        every=every,
        tol=tol,
        error=not no_error,
        progress=True,
        detail=delivery.writes_files,
    )
    delivery.deliver(result)
