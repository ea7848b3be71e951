"""The highest likelihood or posterior density of expected values, on a grid that is fine enough for it."""

from __future__ import annotations

import math
from collections.abc import Callable

from epizoo import engine
from epizoo.aliases import Floats, Progress
from epizoo.errors import ComputationError
from epizoo.inference.data.placement import Data
from epizoo.inference.likelihood import Likelihood
from epizoo.inference.maximise import Peak, climb, maximise
from epizoo.inference.problem import Problem, Score
from epizoo.inference.unknowns import spread_columns, suggested_spread, unknowns_of
from epizoo.model.definition import Definition
from epizoo.model.fit_plan import FitPlan
from epizoo.model.grid import Grid, count_cells, plan_grid

# Cells times steps times derivatives, above which one evaluation takes more than about 10 ms.
_COSTLY = 3e6
# A fit magnifies errors, so it asks more of the grid than a run does.
_WANTED_ERROR, _WANTED_ERROR_WITH_CELLS = 1e-5, 2e-3
_MOST_STEPS, _MOST_REFINEMENTS = 200_000, 3


class Search:
    """`weighted` changes the score of the likelihood at some values, as by a prior."""

    def __init__(
        self,
        model: Definition,
        plan: FitPlan,
        data: Data,
        weighted: Callable[[Floats, Score], Score] = lambda values, score: score,
    ) -> None:
        self._model, self._plan, self._data, self._weighted = model, plan, data, weighted
        self._unknowns = unknowns_of(model, plan, data)
        self._use(engine.chosen_grid(model))

    def peaks(self, progress: Progress) -> list[Peak]:
        """The best first. It may change `likelihood` and `problem` for those of a finer grid."""
        if self._unknowns:
            best, *others = maximise(self.problem, lambda share: progress("searching", share), self._tuned)
        else:
            best, others = Peak(nowhere := self.problem.point([]), self.problem.at(nowhere), True), []
        if best.score.value == -math.inf:
            # A plain run says which flow fails, if one does.
            model = self._model
            engine.simulate(model, engine.output_times(model), estimate_error=False, detail=False)
            raise ComputationError(
                f"{model.name}: at {'every starting point' if self._plan.free else 'its own values'}, the "
                "model gives what the noise cannot have: a value that is not finite, a negative count, or "
                "a share outside 0 to 1"
            )
        return [self._refined(best), *others]

    def _steps(self, grid: Grid) -> float:
        return (self._data.placement.until.max() - self._model.time.start) / grid.step

    def _use(self, grid: Grid) -> None:
        self.likelihood = likelihood = Likelihood(self._model, grid, self._plan, self._data)
        work = count_cells(self._model, grid) * self._steps(grid) * (1 + len(self._plan.free))
        self.problem = Problem(
            self._unknowns, lambda values: self._weighted(values, likelihood.score(values)), work > _COSTLY
        )

    def _tuned(self, point: Floats) -> Floats:
        """`point` with each spread at what its residuals suggest."""
        values, plan = self.problem.values(point), self._plan
        if columns := spread_columns(plan):
            expected = self.likelihood(values).expected
            for position, column in enumerate(columns, len(plan.free)):
                spread = suggested_spread(plan.observed[column], self._data.values[column], expected[column])
                values[position] = self._unknowns[position].guess if spread is None else spread
        return self.problem.point(values)

    def _refined(self, peak: Peak) -> Peak:
        """The peak on a grid that is fine enough for the fitted values, unless the model sets a step."""
        for _ in range(_MOST_REFINEMENTS if self._model.time.step is None else 0):
            error, grid = self.likelihood.error(self.problem.values(peak.point)), self.likelihood.grid
            if error <= (_WANTED_ERROR if grid.adaptive else _WANTED_ERROR_WITH_CELLS):
                break
            halvings = (
                min(3, engine.halvings_for(error, _WANTED_ERROR_WITH_CELLS)) if math.isfinite(error) else 1
            )
            finer = engine.finer(grid) if grid.adaptive else plan_grid(self._model, grid.step / 2**halvings)
            if not grid.adaptive and (self._steps(finer) > _MOST_STEPS or self.problem.costly):
                break
            self._use(finer)
            again = Peak(peak.point, self.problem.at(peak.point), True)
            peak = climb(self.problem, peak.point, self.problem.box) if self._unknowns else again
        return peak
