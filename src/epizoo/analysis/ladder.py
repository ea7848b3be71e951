"""One model's findings on several grids, from which each figure gets its numerical error."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TypeVar

from numpy.typing import ArrayLike

from epizoo import engine
from epizoo.analysis.findings import Findings
from epizoo.analysis.long_term import LongTermModel
from epizoo.model.grid import Grid

Key = TypeVar("Key")

# About how many runs the findings on one grid cost.
RUNS_IN_FINDINGS = 1000


class Ladder:
    """`long_term` is the model on the grid whose figures are reported."""

    def __init__(self, long_term: LongTermModel) -> None:
        self.long_term = long_term
        self._rungs: dict[Grid, Findings] = {}

    @property
    def top(self) -> Findings:
        return self.on(self.long_term.grid)

    def on(self, grid: Grid) -> Findings:
        if grid not in self._rungs:
            # Without clocks or space every grid has the same cells, so a search can start from another's end.
            near = None if grid.clocks or grid.space else self._rungs.get(self.long_term.grid)
            self._rungs[grid] = Findings(self.long_term.on(grid), near.starting_points if near else None)
        return self._rungs[grid]

    def refine(self, grid: Grid) -> None:
        """Report the figures of `grid` from now on."""
        self.long_term = self.on(grid).long_term

    def assess(self, read: Callable[[Findings], Mapping[Key, ArrayLike]]) -> engine.Assessment[Key]:
        return engine.assess(
            self.long_term.model,
            self.long_term.grid,
            lambda grid: read(self.on(grid)),
            cost=RUNS_IN_FINDINGS,
            side_by_side=self.long_term.worth_threads,
        )


def may_extrapolate(long_term: LongTermModel) -> bool:
    """Cells in space are the user's choice, and a coarser grid may miss a season one cell of a clock long."""
    return not (long_term.grid.space or (long_term.period and long_term.grid.clocks))
