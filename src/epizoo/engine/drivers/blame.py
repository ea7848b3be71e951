"""Why a solution has not converged, in the model's own words, and what to try."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from epizoo.engine.drivers.solver import Haste, solve
from epizoo.engine.geometry.layout import origins_of
from epizoo.errors import EpizooError
from epizoo.model import expressions as ex
from epizoo.model.definition import ClockEnd, Definition, Flow, Transition, is_sudden
from epizoo.model.grid import Grid
from epizoo.spelling import spelt

# Hazards times the step: from which the scheme loses its order, and from which the finer grids lose it too.
_TOO_FAST, _OUT_OF_SIGHT = 1.0, 10.0
_MOST_NAMED = 3


def not_converged(model: Definition, grid: Grid, *, in_space: bool = False) -> str:
    """The warning for results on `grid` whose error cannot be stated; `in_space`, if most of it is."""
    opening = "the solution has not converged, so its numerical error is unknown"
    if grid.adaptive:
        cause = "the smallest differences grow until they decide the result, as in chaos"
        return f"{opening}: {cause}. Try an earlier {spelt('stop')}"
    if in_space and model.space:
        cells = spelt("cells", tuple(2 * count for count in grid.space))
        return f"{opening}: the cells of '{model.space.name}' are too wide. Try {cells}"
    cure = f"Try {spelt('step', grid.step / 4)}"
    if model.time.step and not (model.clocks or model.space):
        cure = (
            f"Leave the step out, so that the solver chooses its own, or try {spelt('step', grid.step / 4)}"
        )
    elif model.time.step is None and any(clock.cell for clock in model.clocks):
        cure = "Give the clocks a smaller cell"
    cause = _fast_flows(model, grid) or _fine_table(model, grid) or _steep_law(model, grid)
    return f"{opening}: {cause}. {cure}"


def outrun(model: Definition, haste: Mapping[str, Haste]) -> bool:
    """Whether flows act so far within a step that finer grids would agree on a wrong result.

    One flow out of a compartment that nothing feeds is exact at any speed.
    """
    running = [flow for flow in model.flows.values() if not is_sudden(flow)]

    def shares_a_source(flow: Flow) -> bool:
        return any(
            set(flow.sources) & {*other.sources, other.target} for other in running if other is not flow
        )

    return any(
        shares_a_source(model.flows[name]) for name in _faster_than(_OUT_OF_SIGHT, haste, "throughout")
    )


def hasty(haste: Mapping[str, Haste]) -> list[str]:
    """The flows that move most of their sources within a step, the fastest first."""
    return _faster_than(_TOO_FAST, haste, "somewhere")


def _faster_than(limit: float, haste: Mapping[str, Haste], where: str) -> list[str]:
    speeds = {name: getattr(each, where) for name, each in haste.items()}
    return sorted((name for name in speeds if speeds[name] > limit), key=lambda name: -speeds[name])


def _fast_flows(model: Definition, grid: Grid) -> str | None:
    try:
        names = [
            f"'{name}'" for name in hasty(solve(model, grid, np.array([model.time.stop])).haste)[:_MOST_NAMED]
        ]
    except EpizooError:
        return None
    if not names:
        return None
    subject = (
        f"the flows {', '.join(names[:-1])} and {names[-1]} are" if names[1:] else f"the flow {names[0]} is"
    )
    return f"{subject} too fast for a step of {grid.step:g}"


def _fine_table(model: Definition, grid: Grid) -> str | None:
    for node in (node for node in ex.walk(model.laws()) if isinstance(node, ex.ParameterValue)):
        for axis, knots in model.parameters[node.name].knots.items():
            clock = ex.declared(axis)
            width, part = (
                (grid.step, "a step") if axis == ex.TIME else (grid.cell_width(clock), f"a cell of '{clock}'")
            )
            if len(knots) > 2 and np.median(np.diff(knots)) < width:
                return f"the table '{node.name}' changes within {part}"
    return None


def _steep_law(model: Definition, grid: Grid) -> str:
    rates = [flow for flow in model.flows.values() if isinstance(flow, Transition)]
    ending = {flow.axis for flow in model.flows.values() if isinstance(flow, ClockEnd)}
    for clock in (clock for clock in model.clocks if clock.name in ending and origins_of(clock, model)):
        return (
            f"a batch passes the end of '{clock.name}' over a whole cell, of {grid.cell_width(clock.name):g}"
        )
    for clock in model.clocks:
        varying = [f"'{flow.name}'" for flow in rates if clock.name in flow.rate.axes][:_MOST_NAMED]
        if varying:
            return f"the cells of '{clock.name}' are too wide for the rate of {' or '.join(varying)}"
    names = " or ".join(f"'{flow.name}'" for flow in [f for f in rates if f.rate.reads_state][:_MOST_NAMED])
    return f"a step of {grid.step:g} is too long" + (f" for the changing rate of {names}" if names else "")
