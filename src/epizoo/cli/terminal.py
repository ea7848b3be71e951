"""All printing. Text is never read as markup, and a reader that has gone away is no error."""

from __future__ import annotations

import json
import os
import re
import sys
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TextIO

from epizoo.api.base import strict_json
from epizoo.report.tables import Formulas, Summary, Table

if TYPE_CHECKING:
    from rich.console import RenderableType

# With these, a model's text could give orders to the terminal.
_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_WIDTH_IN_FILES = 160


def say(text: str = "") -> None:
    _write(sys.stdout, _printable(text) + "\n")


def complain(message: str, label: str = "") -> None:
    """Print on standard error. A message that has its own label, after its place in a file, gets no other."""
    labelled = not label or re.search(rf"(^|: ){label}( \w+)?: ", message)
    _write(sys.stderr, _printable(message if labelled else f"{label}: {message}") + "\n")


def print_json(data: Mapping[str, Any]) -> None:
    """One line of strict JSON, in ASCII, which every terminal can take."""
    say(json.dumps(strict_json(data), allow_nan=False))


def print_summary(summary: Summary) -> None:
    from rich.text import Text

    _show(Text(_printable(summary.title), style="bold"))
    width = max(len(label) for label, _ in summary.facts)
    for label, value in summary.facts:
        say(f"{label:<{width}}  {value}")
    for table in filter(None, summary.tables):
        say()
        print_table(table)


def print_table(table: Table) -> None:
    import rich.table
    from rich.text import Text

    shown = rich.table.Table(box=None, pad_edge=False, header_style="bold")
    for column, style in zip(table.columns, table.styles, strict=True):
        shown.add_column(
            Text(_printable(column)), justify="right" if style == "n" else "left", overflow="fold"
        )
    for row in table.rows:
        shown.add_row(*(Text(_printable(cell)) for cell in row))
    _show(shown)


def print_formulas(formulas: Formulas) -> None:
    from rich.text import Text

    _show(Text(formulas.title, style="bold"))
    for formula, conditions in formulas.lines:
        say("\n    ".join([formula, *conditions]))


def _show(renderable: RenderableType) -> None:
    from rich.console import Console

    console = Console(width=None if sys.stdout.isatty() else _WIDTH_IN_FILES)
    with console.capture() as capture:
        console.print(renderable)
    _write(sys.stdout, "".join(line.rstrip() + "\n" for line in capture.get().splitlines()))


def _printable(text: str) -> str:
    return _CONTROLS.sub("\ufffd", text)


def _write(stream: TextIO, text: str) -> None:
    try:
        stream.write(text)
        stream.flush()
    except BrokenPipeError:
        # As in `epizoo ... | head`. Python would meet the same error again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
