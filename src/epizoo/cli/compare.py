"""`epizoo compare`."""

from typing import Annotated

from typer import Option

from epizoo.api.comparison import run_comparison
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
    source = options.open_model(model, settings, None, None, None, None)
    delivery, numerics = Delivery(source, out, as_json=as_json), {"stop": stop, "step": step, "cells": cells}
    runs = {
        "times": options.read_list("--times", times),
        "every": every,
        "tol": tol,
        "error": not no_error,
        "progress": True,
    }
    delivery.deliver(run_comparison(source, scenarios, numerics, runs, (cases, prevalence, below)))
