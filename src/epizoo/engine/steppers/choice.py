"""Which stepper solves a model on a grid, and which takes over if it stalls. No driver names one."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable
from dataclasses import replace

from epizoo.engine.steppers.fixed.stepper import FixedStepper
from epizoo.engine.steppers.protocol import Stepper
from epizoo.engine.steppers.state import Breakdown
from epizoo.engine.steppers.system import System
from epizoo.model.definition import Definition
from epizoo.model.forcing import with_times_together
from epizoo.model.grid import Grid, count_cells, work_in_a_step
from epizoo.model.sparse import linked

# Cells times trials that one run may spend: some seconds for a small model.
_MOST_WORK = 4e9
_FEWEST_TRIALS = 20_000
# A small model is stiff after this many trials that only stability kept short.
_PATIENCE = 2000
# Beyond this many cells, the Jacobian is most of an implicit step's cost; and beyond these, too much.
_SMALL, _MOST_IMPLICIT_CELLS = 30, 1000
# The slopes in an implicit step, over those in an explicit one.
_IMPLICIT_COST = 8


def stepper_for(
    model: Definition,
    grid: Grid,
    breakdowns: Iterable[Breakdown] = (),
    *,
    diagnosing: bool = False,
    held: Collection[str] = (),
) -> Stepper:
    """The options are those of `System`."""
    sparse = linked(model)
    laws = sparse.model if grid.adaptive else sparse.model.rewritten(with_times_together)
    system = System(laws, grid, breakdowns, diagnosing=diagnosing, held=held, links=sparse.sizes)
    if grid.adaptive is None:
        return FixedStepper(system)
    # Only here, since importing diffrax takes a third of a second.
    from epizoo.engine.steppers.adaptive.control import Effort
    from epizoo.engine.steppers.adaptive.stepper import AdaptiveStepper

    trials, dearer = (
        _MOST_WORK / work_in_a_step(model, grid),
        max(1, (count_cells(model, grid) / _SMALL) ** 2),
    )
    if grid.adaptive.implicit:
        effort = Effort(max(_FEWEST_TRIALS, trials / _IMPLICIT_COST / dearer), math.inf)
    else:
        effort = Effort(max(_FEWEST_TRIALS, trials), _PATIENCE * dearer)
    return AdaptiveStepper(system, grid.adaptive.implicit, effort)


def implicit_grid(model: Definition, grid: Grid) -> Grid | None:
    """The grid to try when the explicit steps of `grid` stall, if there is one."""
    if grid.adaptive is None or grid.adaptive.implicit or count_cells(model, grid) > _MOST_IMPLICIT_CELLS:
        return None
    return replace(grid, adaptive=replace(grid.adaptive, implicit=True))
