"""The command line. Each command is one module, with one function that is listed here."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated, NoReturn

import typer

from epizoo.cli import (
    analyze,
    check,
    compare,
    explore,
    fit,
    identify,
    models,
    new,
    optimize,
    run,
    schema,
    sensitivity,
    simulate,
    sweep,
)
from epizoo.cli.flags import as_flag
from epizoo.cli.guard import as_process, guarded
from epizoo.cli.terminal import say
from epizoo.spelling import spelling
from epizoo.version import VERSION

# Without markup, so that help can show `sigma[ARQ/ARQ]` and errors can quote whatever was typed.
app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (
    models.models,
    new.new,
    check.check,
    run.run,
    simulate.simulate,
    analyze.analyze,
    fit.fit,
    identify.identify,
    compare.compare,
    sweep.sweep,
    sensitivity.sensitivity,
    optimize.optimize,
    explore.explore,
    schema.schema,
):
    app.command()(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        say(f"epizoo {VERSION}")
        raise typer.Exit


@app.callback()
def _epizoo(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit."),
    ] = False,
) -> None:
    """Epidemics in animal populations: simulate a model file, analyze it, fit it to data and compare
    measures; or estimate a flock's hidden epidemic from its records.

    Try `epizoo run scrapie-flock`, or start with `epizoo new mine.yaml`.

    For the options of a command, type `epizoo COMMAND --help`.
    """


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run the command line, and exit with its status."""
    guard = as_process if arguments is None else guarded
    with spelling(as_flag):
        raise SystemExit(guard(lambda: app(arguments, prog_name="epizoo")))
