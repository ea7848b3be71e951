"""Observations that are more than a number: `12/40`, and censored ones such as `<5` or `100+`."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from epizoo.aliases import Floats
from epizoo.files.cells import Cell
from epizoo.files.numbers import parse_number, parse_numbers
from epizoo.files.vocabulary import folded

_OUT_OF = re.compile(r"(\d+) ?(?:/|of|out of|sur|von|de|su|van) ?(\d+)(?: ?\(.*%\))?")
_BEYOND = re.compile(r"(<=|>=|[<>≤≥]) ?(.+)")
_BETWEEN = re.compile(r"(\d+) ?(?:-|to) ?(\d+)|(\d+) ?\+")


class Measurements(NamedTuple):
    """`values` are NaN where missing, and a stand-in where censored. Then the truth is from `low` to `high`,
    which are otherwise NaN. `trials` are NaN unless the cell gave them."""

    values: Floats
    low: Floats
    high: Floats
    trials: Floats


def parse_measurements(cells: Sequence[Cell], mark: str, *, counts: bool) -> Measurements:
    special: dict[Cell, tuple[float, ...]] = {
        cell: found for cell in set(cells) if isinstance(cell, str) and (found := _parse(cell, mark, counts))
    }
    values = parse_numbers(["" if cell in special else cell for cell in cells], mark)
    parts = np.array([special.get(cell, (math.nan,) * 4) for cell in cells]).T
    return Measurements(np.fmax(values, parts[0]), parts[1], parts[2], parts[3])


def _parse(cell: str, mark: str, counts: bool) -> tuple[float, float, float, float] | None:
    text, nan = folded(cell), math.nan
    if counts and text == "nil":
        return 0.0, nan, nan, nan
    if match := _OUT_OF.fullmatch(text):
        return float(match[1]), nan, nan, float(match[2])
    if counts and (match := _BETWEEN.fullmatch(text)):
        low, high = (float(match[3]), math.inf) if match[3] else (float(match[1]), float(match[2]))
    elif (match := _BEYOND.fullmatch(text)) and (limit := parse_number(match[2], mark)) is not None:
        strict = counts and match[1] in "<>"
        low, high = (
            (limit + strict, math.inf)
            if match[1][0] in ">≥"
            else (0.0 if counts else -math.inf, limit - strict)
        )
    else:
        return None
    middle = (low + high) / 2 if math.isfinite(low + high) else low if math.isfinite(low) else high
    return (middle, low, high, nan) if low <= high else None
