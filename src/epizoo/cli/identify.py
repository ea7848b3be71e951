"""`epizoo identify`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import epizoo
from epizoo.cli import options
from epizoo.cli.deliver import Delivery
from epizoo.cli.flags import as_flag_of_identify
from epizoo.spelling import spelling


def identify(
    records: Annotated[Path, Argument(metavar="RECORDS", help="A table with one row for each animal.")],
    first: Annotated[str | None, Option("--from", metavar="DATE", help="The first day observed.")] = None,
    last: Annotated[str | None, Option("--to", metavar="DATE", help="The last day observed.")] = None,
    min_age: Annotated[
        str, Option("--min-age", metavar="A", help="Animals that left younger are not in the file: 8*month.")
    ] = "0",
    case: Annotated[str, Option("--case", metavar="WORD", help="The reason that marks a case.")] = "scrapie",
    level: Annotated[int, Option("--level", metavar="1|2|3", help="Stop after this level.")] = 3,
    skip_impossible: Annotated[
        bool, Option("--skip-impossible", help="Leave out rows that cannot be true.")
    ] = False,
    max_age: Annotated[
        str | None, Option("--max-age", metavar="A", help="The age at which all are culled.")
    ] = None,
    sensitivity: Annotated[
        float | None, Option("--sensitivity", metavar="P", help="That of the post-mortem test; 1 by default.")
    ] = None,
    specificity: Annotated[
        float | None, Option("--specificity", metavar="P", help="That of the post-mortem test; 1 by default.")
    ] = None,
    live_sensitivity: Annotated[
        float | None,
        Option("--live-sensitivity", metavar="P", help="That of the tests in life; 1 by default."),
    ] = None,
    live_specificity: Annotated[
        float | None,
        Option("--live-specificity", metavar="P", help="That of the tests in life; 1 by default."),
    ] = None,
    incubation: Annotated[
        list[str] | None,
        Option(
            "--incubation",
            metavar="[GENOTYPE=]YEARS",
            help="A known mean incubation, such as 2 or VRQ/VRQ=1.5:2. Repeatable.",
        ),
    ] = None,
    cull: Annotated[
        int, Option("--cull", metavar="N", help="The animals that the scenario cull_the_likeliest takes out.")
    ] = 20,
    draws: Annotated[int | None, Option("--draws", metavar="N", help="The draws of level 3.")] = None,
    columns: options.Columns = None,
    dates: options.Dates = None,
    decimal: options.Decimal = None,
    sheet: options.Sheet = None,
    encoding: options.Encoding = None,
    out: options.Out = None,
    as_json: options.Json = False,
) -> None:
    """Estimate a flock's hidden epidemic from its records.

    Level 1 gives its culling, level 2 the genotypes' susceptibilities, and level 3 the epidemic.
    """
    delivery = Delivery(out, as_json=as_json)
    with spelling(as_flag_of_identify):
        result = epizoo.identify(
            records,
            start=first,
            stop=last,
            min_age=min_age,
            case=case,
            level=level,
            skip_impossible=skip_impossible,
            max_age=max_age,
            sensitivity=sensitivity,
            specificity=specificity,
            live_sensitivity=live_sensitivity,
            live_specificity=live_specificity,
            incubation={
                genotype.strip() or "typical": years
                for genotype, _, years in (text.rpartition("=") for text in incubation or [])
            },
            cull=cull,
            draws=draws,
            columns=options.read_assignments("--column", columns),
            dates=dates,
            decimal=decimal,
            sheet=sheet,
            encoding=encoding,
            out=out,
            progress=True,
        )
    delivery.deliver(result)
