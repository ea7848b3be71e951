"""A model made ready for analysis: without one-off events, and on a grid that fits its period."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

import numpy as np

from epizoo import engine
from epizoo.analysis.rhythm import Rhythm, with_rhythm
from epizoo.errors import ComputationError, InputError
from epizoo.model import expressions as ex
from epizoo.model.arithmetic import Calculator
from epizoo.model.definition import Definition, Event, Flow, Records, expressions_in
from epizoo.model.grid import Grid, adaptive_grid, count_cells
from epizoo.model.infection import is_one_off

# Up to this many cells, a Jacobian is formed as a matrix; fewer if each of its columns costs a whole period.
# That is about where Krylov methods become the cheaper, by trial.
_DENSE_CELLS, _DENSE_CELLS_IF_SEASONAL = 600, 40
# A span holds enough periods to show a trend, and outlasts the animals that were there at the start.
_PERIODS_IN_A_SPAN, _LIFETIMES_IN_A_SPAN = 4, 1.5
# Found by trial: a longer stretch makes each Krylov product dearer, and a shorter one needs more of them.
_STRETCHES_IN_A_SPAN = 20
# So that the twice as coarse grid still has a step in each quarter of a period.
_FEWEST_STEPS_IN_A_PERIOD = 8
# Keeps a whole number from being rounded up for its rounding error.
_ROUNDING = 1e-9
# The test of periodicity: its cost; the share of the mean put in every cell, so that all flows act; and the
# differences that pass for rounding error, relative to a cell and to the fullest cell.
_MOST_PERIODS_CHECKED = 200
_PROBE_FLOOR = 1e-2
_SAME_IN_A_CELL, _SAME_OVERALL = 1e-6, 1e-12


@dataclass(frozen=True)
class LongTermModel:
    """`period` is None for an autonomous model, which does not read the time.

    `misfit` is the share by which some beat was changed to fit it. `one_off` names the events that were
    left out since they do not repeat by the calendar. Of them, triggers, records and those that read the
    count of a lasting flow are also `reacting`. Those that are `ending` were left out too, and the laws that
    read the counts of the `uncounted` took them as 0.
    """

    model: Definition
    grid: Grid
    period: float | None
    rhythm: Rhythm
    given_period: float | None = None
    misfit: float = 0.0
    one_off: tuple[str, ...] = ()
    ending: tuple[str, ...] = ()
    reacting: tuple[str, ...] = ()
    uncounted: tuple[str, ...] = ()

    @property
    def has_jacobian(self) -> bool:
        """Whether the rates of change say all, so that no map need be linearised."""
        return self.small and self.grid.adaptive is not None and self.period is None

    @property
    def cycle(self) -> int:
        """The fewest steps in which every clock advances by whole cells."""
        return math.lcm(*(clock.steps_per_cell for clock in self.grid.clocks.values()))

    @property
    def small(self) -> bool:
        return count_cells(self.model, self.grid) <= (
            _DENSE_CELLS_IF_SEASONAL if self.period else _DENSE_CELLS
        )

    @property
    def worth_threads(self) -> bool:
        """Whether the time goes to machine code; and not to adaptive steps, which change as they are used."""
        return not (self.small or self.grid.adaptive)

    @property
    def span(self) -> float:
        """A time in which the model is expected to show much of its behaviour."""
        time = self.model.time
        lifetimes = (_LIFETIMES_IN_A_SPAN * clock.max for clock in self.model.clocks)
        return max(time.stop - time.start, _PERIODS_IN_A_SPAN * (self.period or 0), *lifetimes)

    @property
    def stretch(self) -> int:
        """Steps between two samples of a trajectory: a period, or else a twentieth of the span."""
        if self.period:
            return round(self.period / self.grid.step)
        return self.cycle * math.ceil(self.span / _STRETCHES_IN_A_SPAN / self.grid.step / self.cycle)

    @property
    def map_steps(self) -> int:
        """Steps in the map that is linearised. A long one spreads its eigenvalues, as Krylov methods need."""
        return self.cycle if self.small and not self.period else self.stretch

    def on(self, grid: Grid) -> LongTermModel:
        other = replace(self, grid=grid)
        if (
            self.period
            and abs(self.period / grid.step / other.cycle - other.stretch // other.cycle) > _ROUNDING
        ):
            raise ComputationError("the period is no whole number of this grid's cells")
        return other

    def with_model(self, model: Definition) -> LongTermModel:
        """For other values of the parameters, on which the period may depend."""
        return self._fitted(model, round)

    def _fitted(self, model: Definition, whole: Callable[[float], int]) -> LongTermModel:
        model, period, misfit = self.rhythm.fitted(model, self.given_period)
        grid = self.grid
        if period and period != self.period:
            # The period must be a whole number of every clock's cells, on the twice as coarse grid too.
            block = 2 * self.cycle
            fewest = 1 if grid.adaptive else math.ceil(_FEWEST_STEPS_IN_A_PERIOD / block)
            grid = grid.scaled(
                time=period / block / max(whole(period / grid.step / block - _ROUNDING), fewest) / grid.step
            )
        return replace(self, model=model, grid=grid, period=period, misfit=misfit)


def long_term_model(model: Definition, period: float | None = None) -> LongTermModel:
    """A model without clocks or space takes adaptive steps whatever its own, which is no part of it."""
    if period is not None and not (period > 0 and math.isfinite(period)):
        raise InputError(f"the period must be a positive length of time, not {period:g}")
    ending = tuple(name for name, flow in model.flows.items() if _ends_early(flow, model))
    lasting = {name for name, flow in model.flows.items() if not is_one_off(flow)} - set(ending)
    counting = {name for name in lasting if _counts_read(model.flows[name]) & lasting}
    left_out = (model.flows.keys() - lasting) | {
        name for name in counting if isinstance(model.flows[name], Event)
    }
    flows = {name: flow for name, flow in model.flows.items() if name not in left_out}
    _refuse_growing_counts(model, flows)
    # Elasticities are differences of results, which must be the more accurate for it.
    grid = engine.finer(adaptive) if (adaptive := adaptive_grid(model)) else engine.chosen_grid(model)
    one_off = tuple(name for name in model.flows if name in left_out and name not in ending)
    reacting = tuple(name for name in one_off if name in counting or _is_unscheduled(model.flows[name]))
    uncounted = tuple(name for name in model.flows if name in _counts_read(*flows.values()))
    model = replace(model, flows=flows, outputs={}, grouped={})
    model, rhythm = with_rhythm(_undated(model.rewritten(_without_counts) if uncounted else model))
    return LongTermModel(
        model, grid, None, rhythm, period, 0.0, one_off, ending, reacting, uncounted
    )._fitted(model, math.ceil)


def _is_unscheduled(flow: Flow) -> bool:
    return isinstance(flow, Records) or (isinstance(flow, Event) and flow.when is not None)


def _counts_read(*flows: Flow) -> set[str]:
    return {node.name for node in ex.walk(expressions_in(flows)) if isinstance(node, ex.Tally)}


def _without_counts(root: ex.Expr) -> ex.Expr:
    return ex.rewritten(root, lambda node: ex.Number(0.0) if isinstance(node, ex.Tally) else node)


def _refuse_growing_counts(model: Definition, kept: Collection[str]) -> None:
    for name in kept:
        if growing := sorted(_counts_read(model.flows[name]).intersection(kept)):
            raise InputError(
                f"{model.name}: flow '{name}' reads the count of '{growing[0]}', which never stops growing, "
                "so the model has no long run and no R0. Analyse a scenario whose law does not read it"
            )


def _ends_early(flow: Flow, model: Definition) -> bool:
    """Whether `flow` is a repeated event that would have come again before the stop, but for its `until`."""
    if not (isinstance(flow, Event) and flow.every and flow.until):
        return False
    until, every = map(Calculator(model.axes, model.parameters).number, (flow.until, flow.every))
    return until is not None and every is not None and until + every < model.time.stop


def _undated(model: Definition) -> Definition:
    """The model with years of equal length."""
    origin = model.time.origin
    if origin is None:
        return model
    new_year = origin.replace(month=1, day=1)
    gone = (origin - new_year).days / (new_year.replace(year=origin.year + 1) - new_year).days
    shift = ex.Number(gone * model.time.length_of("year"))

    def shifted(node: ex.Expr) -> ex.Expr:
        return (
            replace(node, moment=ex.Call("+", (node.moment, shift))) if isinstance(node, ex.Season) else node
        )

    undated = replace(model, time=replace(model.time, origin=None))
    return undated.rewritten(lambda root: ex.rewritten(root, shifted))


def repeats(long_term: LongTermModel) -> bool:
    """Whether each period of the model's own span treats one and the same state as the first does."""
    if long_term.period is None or not (long_term.rhythm.irregular or long_term.given_period):
        return True
    dynamics, steps = engine.Dynamics(long_term.model, long_term.grid), long_term.stretch
    state = dynamics.initial + _PROBE_FLOOR * dynamics.initial.mean() * dynamics.cells_of(
        list(long_term.model.compartments)
    )
    periods = max(
        2, math.ceil((long_term.model.time.stop - long_term.model.time.start) / long_term.period - _ROUNDING)
    )
    first = dynamics.advance(state, steps)
    later = np.unique(np.linspace(1, periods - 1, _MOST_PERIODS_CHECKED).round().astype(int))
    others = (dynamics.advance(state, steps, index * steps) for index in later)
    return all(
        np.allclose(other, first, rtol=_SAME_IN_A_CELL, atol=_SAME_OVERALL * first.max()) for other in others
    )
