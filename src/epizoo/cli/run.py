"""`epizoo run`."""

import epizoo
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
    """Solve a model for its expected values, and write a report."""
    delivery = Delivery(out, as_json=as_json)
    result = epizoo.run(
        model,
        set=options.read_assignments("--set", settings),
        scenario=scenario,
        stop=stop,
        step=step,
        cells=cells,
        times=options.read_list("--times", times),
        every=every,
        tol=tol,
        error=not no_error,
        breakdowns=delivery.writes_files,
        out=out,
        progress=True,
    )
    delivery.deliver(result)
