"""What `optimize` is asked: what may vary, what to make least or greatest, and what to keep.

Its formulas are arithmetic on named numbers, each of which stands in them as a parameter with no axes.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from epizoo.model.definition import Entry
from epizoo.model.entries import Range
from epizoo.model.expressions import Expr

# The measures of `analyze` that a formula may read.
R0, R_INITIAL = "R0", "R_initial"


@dataclass(frozen=True)
class Limit:
    """`lesser <= greater`, or that they are `equal`: one link of the condition numbered `condition`."""

    condition: int
    lesser: Expr
    greater: Expr
    equal: bool


@dataclass(frozen=True)
class Goal:
    """`text` and `conditions` are as the user wrote them.

    The named numbers are single `values` of parameters, `results` of the run at the stop, and `measures`.
    """

    text: str
    objective: Expr
    maximize: bool
    conditions: tuple[str, ...]
    limits: tuple[Limit, ...]
    ranges: tuple[Range, ...]
    values: Mapping[str, Entry]
    results: Mapping[str, Expr]
    measures: tuple[str, ...]
