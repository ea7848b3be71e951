"""What is found for one position of the sliders: first the run, and then what takes longer."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from epizoo.aliases import Progress
from epizoo.errors import EpizooError
from epizoo.explorer.subject import Edition
from epizoo.language import Source
from epizoo.model.grid import count_cells, count_steps
from epizoo.model.times import output_times
from epizoo.report.charts import Chart
from epizoo.report.tables import number, percent

if TYPE_CHECKING:
    from epizoo.engine.solution import Approximation, Solution

# Cells times steps in a run, up to which R0 takes seconds once it is compiled. It cannot be broken off.
_QUICK_R0 = 5e7
# A relative error that does not show in four digits.
_UNSEEN = 1e-4
PENDING = "…"


@dataclass(eq=False)
class Outcome:
    """`error` and `r0` are in words. A model in which nothing infects has no `r0`."""

    edition: Edition
    values: Mapping[str, float]
    source: Source
    solution: Solution
    panels: list[Chart] | None = None
    error: str = PENDING
    r0: str | None = None
    remarks: list[str] = field(default_factory=list)

    @classmethod
    def solved(cls, edition: Edition, values: Mapping[str, float], progress: Progress) -> Outcome:
        source = edition.at(values)
        source.checked_grid()
        found = cls(edition, values, source, _run(source, progress, error=False))
        model, grid = source.definition, found.solution.grid
        if any(flow.infects for flow in model.flows.values()):
            is_quick = not grid.space and count_cells(model, grid) * count_steps(model, grid) <= _QUICK_R0
            found.r0 = PENDING if is_quick else "slow: use analyze"
        return found

    def find_panels(self) -> None:
        if self.panels is None:
            overlay = self.edition.overlay
            self.panels = overlay.panels(self.source.definition, self.solution.grid) if overlay else []

    def find_error(self, progress: Progress) -> None:
        """Its run takes the place of the first, since the error may be that of shorter steps."""
        try:
            self.solution = _run(self.source, progress, error=True)
        except EpizooError as error:
            self.error = "unknown"
            self.remarks.append(f"the numerical error is unknown: {error}")
        else:
            assert self.solution.error
            self.error = percent(self.solution.error.largest)

    def find_r0(self) -> None:
        from epizoo.analysis.analyze import reproduction_numbers
        from epizoo.analysis.long_term import long_term_model

        try:
            long_term = long_term_model(self.source.definition)
            (r0,), remarks = reproduction_numbers(long_term, lambda findings: [findings.r0 or 0.0])
        except EpizooError as error:
            self.remarks.append(f"R0 was not found: {error}")
            self.r0 = "not found"
        else:
            self.remarks += [f"about R0: {each}" for each in remarks.values()]
            self.r0 = _in_words(r0)


def _in_words(figure: Approximation) -> str:
    """With its error, unless that is beyond the digits shown."""
    if math.isinf(figure.value):
        return "infinite"
    if math.isnan(figure.error):
        return f"{number(figure.value)}, error unknown"
    return number(figure.value) + f" ± {number(figure.error, 1)}" * (figure.error > _UNSEEN * figure.value)


def _run(source: Source, progress: Progress, *, error: bool) -> Solution:
    from epizoo import engine

    model = source.definition
    return engine.simulate(model, output_times(model), estimate_error=error, detail=False, progress=progress)
