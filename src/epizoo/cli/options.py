"""The arguments and options that commands share, and how their text is read."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from epizoo.errors import InputError

ModelName = Annotated[str, Argument(metavar="MODEL", help="A model file, or the name of a bundled model.")]
Set = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="NAME=VALUE",
        help="Change a parameter, or one entry: 'sigma[ARQ/ARQ]=0.4'. Repeatable.",
    ),
]
Scenario = Annotated[
    str | None, Option("--scenario", metavar="NAME", help="Apply one of the model's scenarios.")
]
Stop = Annotated[str | None, Option("--stop", metavar="T", help="End at this time or date.")]
Step = Annotated[
    str | None, Option("--step", metavar="H", help="The time step. The clocks' cells scale with it.")
]
Cells = Annotated[str | None, Option("--cells", metavar="NX,NY", help="The number of cells in space.")]
Times = Annotated[
    str | None, Option("--times", metavar="T,T,...", help="The output times, as values of t or dates.")
]
Every = Annotated[
    str | None, Option("--every", metavar="DT", help="The interval between outputs, such as 'week'.")
]
Tolerance = Annotated[
    float | None, Option("--tol", metavar="ERROR", help="Refine until the relative error is below this.")
]
Period = Annotated[
    str | None,
    Option("--period", metavar="T", help="The time after which the model repeats. A year by default."),
]
Columns = Annotated[
    list[str] | None,
    Option(
        "--column", metavar="OURS=YOURS", help="A column that goes by another name: time=week_no. Repeatable."
    ),
]
Dates = Annotated[
    str | None,
    Option(
        "--dates",
        metavar="ORDER",
        help="Whether 03/04 has the day or the month first; or the month in which 2001/02 begins.",
    ),
]
Decimal = Annotated[str | None, Option("--decimal", metavar="MARK", help="The decimal mark, '.' or ','.")]
Sheet = Annotated[str | None, Option("--sheet", metavar="NAME", help="The sheet of a workbook.")]
Encoding = Annotated[str | None, Option("--encoding", metavar="NAME", help="The encoding of a text file.")]
Workers = Annotated[
    int | None, Option("--workers", metavar="N", help="Start a local Dask cluster of N workers.")
]
Scheduler = Annotated[
    str | None, Option("--scheduler", metavar="ADDRESS", help="Use the Dask cluster at this address.")
]
Runs = Annotated[
    int | None,
    Option("--runs", metavar="N", help="Make N runs with whole animals and chance, as `simulate` does."),
]
Seed = Annotated[
    int | None, Option("--seed", metavar="S", help="Repeat the same runs. By default one is drawn.")
]
Method = Annotated[
    str | None,
    Option("--method", metavar="exact|steps", help="By default exact, unless the events are too many."),
]
NoError = Annotated[bool, Option("--no-error", help="Skip the error estimate.")]
Out = Annotated[
    Path | None,
    Option("--out", metavar="DIR", help="Write the files here, not to a new folder under results/."),
]
Json = Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")]

# An equals sign between brackets is part of a level's name.
_ASSIGNMENT = re.compile(r"([^=\[]+(?:\[.*\])?)\s*=(.+)", re.DOTALL)


def read_assignments(option: str, texts: list[str] | None) -> dict[str, str]:
    """`NAME=VALUE` texts as a mapping. The last value for a name holds."""
    values = {}
    for text in texts or []:
        if not (match := _ASSIGNMENT.fullmatch(text.strip())):
            raise InputError(f"{option} {text!r}: expected NAME=VALUE, with no spaces unless it is in quotes")
        values[match[1].strip()] = match[2].strip()
    return values


def read_list(option: str, text: str | None) -> list[str] | None:
    """Split at the commas that are outside parentheses."""
    if text is None:
        return None
    items, depth = [""], 0
    for letter in text:
        depth += (letter == "(") - (letter == ")")
        if letter == "," and depth == 0:
            items.append("")
        else:
            items[-1] += letter
    if not all(item.strip() for item in items):
        raise InputError(f"{option} {text!r}: expected values with a comma between them, such as 1,2,5")
    return [item.strip() for item in items]
