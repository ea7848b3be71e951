"""Tables and summaries, described once for the terminal, the notebook and the report."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Table:
    """Rows of text. `styles` has a letter for each column: `t` for text, `c` for code, `n` for a number."""

    columns: Sequence[str]
    styles: str
    rows: Sequence[Sequence[str]]

    def __bool__(self) -> bool:
        return bool(self.rows)


@dataclass(frozen=True)
class Formulas:
    """Mathematics in plain text: each formula with the conditions that go under it."""

    title: str
    lines: Sequence[tuple[str, Sequence[str]]]

    def __bool__(self) -> bool:
        return bool(self.lines)


@dataclass(frozen=True)
class Summary:
    """The short account of a model or a result: labelled facts, then tables."""

    title: str
    facts: Sequence[tuple[str, str]]
    tables: Sequence[Table]


def number(value: float, digits: int = 4) -> str:
    """`value` to `digits` significant digits, with whole counts in full: 0.01235, 12.35, 123,457."""
    if not math.isfinite(value):
        return "undefined"
    if 1000 <= abs(value) < 1e12:
        return f"{round(value, max(0, digits - 1 - int(math.log10(abs(value))))):,}".removesuffix(".0")
    if min(10**digits, 1000) <= abs(shown := float(f"{value:.{digits}g}")) <= 1000:
        return f"{shown:,.0f}"
    return f"{value + 0.0:.{digits}g}"  # adding zero turns -0 into 0


def percent(share: float) -> str:
    if not math.isfinite(share):
        return "unknown" if math.isnan(share) else "not converged"
    if share < 1e-6:
        return "<0.0001%"
    return f"{100 * share:.2g}%" if share < 0.995 else f"{100 * share:,.0f}%"


def size_in_bytes(size: float) -> str:
    if size < 1e6:
        return "under 1 MB"
    return f"{size / 1e6:.0f} MB" if size < 1e9 else f"{size / 1e9:,.1f} GB"
