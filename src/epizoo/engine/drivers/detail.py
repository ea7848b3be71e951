"""Breakdowns of a run by each axis, on fixed cells in the model's own terms."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from epizoo.aliases import Floats
from epizoo.engine.drivers.solver import Trajectory
from epizoo.engine.geometry.layout import Layout
from epizoo.engine.solution import Detail, Series
from epizoo.engine.steppers.state import Breakdown
from epizoo.model.definition import Definition
from epizoo.model.grid import Grid
from epizoo.model.landscape import land_cover

# Values kept of one map over time. Maps of a large grid are kept at fewer times, down to a handful.
_MAP_VALUES = 400_000
_FEWEST_MAPS = 5


def wanted_frames(model: Definition, grid: Grid, count: int) -> dict[Breakdown, Sequence[int]]:
    """Each compartment and flow by each of its axes, and at which of `count` output times."""
    axes = {name: each.axes for name, each in model.compartments.items()}
    axes |= {name: model.axes_of(flow) for name, flow in model.flows.items()}
    space = model.space.name if model.space else None
    return {
        # The load in a cohort depends on the groups of its growth, so these are kept for now.
        (name, (*model.growth_axes(axis), axis)): _map_frames(grid, count) if axis == space else range(count)
        for name, on in axes.items()
        for axis in on
    }


def _map_frames(grid: Grid, count: int) -> tuple[int, ...]:
    kept = max(_FEWEST_MAPS, _MAP_VALUES // math.prod(grid.space))
    return tuple(dict.fromkeys([*range(0, count, max(1, math.ceil((count - 1) / (kept - 1)))), count - 1]))


def assemble(model: Definition, run: Trajectory, reported: Series, count: int) -> Detail:
    """The breakdowns of `run`, scaled to add up to the `reported` series, which may be extrapolated."""
    grid, layout = run.grid, Layout(model, run.grid)
    edges = {}
    for clock in model.clocks:
        ring = layout.rings[clock.name]
        elapsed = np.minimum(np.arange(ring.cells + 1 + ring.holds) * ring.width, clock.max)
        is_load = clock.name in run.growth
        edges[clock.name] = (
            np.exp(-run.growth[clock.name].max() * (clock.max - elapsed)) if is_load else elapsed
        )
    area, map_frames = None, _map_frames(grid, count) if model.space else ()
    if space := model.space:
        for name, corner, size, cells in zip("xy", space.corner, space.size, grid.space, strict=False):
            edges[name] = np.linspace(corner, corner + size, cells + 1)
        cover = land_cover(model, grid)
        whole = np.full(grid.space[::-1], math.prod(space.size) / math.prod(grid.space))
        area = whole if cover is None else whole * cover.reshape(whole.shape)

    def in_own_terms(counts: Floats, axes: Sequence[str]) -> Floats:
        """`counts`, whose last dimensions are `axes`, on common loads and with space unfolded."""
        for load in set(axes) & set(run.growth):
            counts = _on_common_loads(counts, axes, load, model, run.growth[load], layout)
        if model.space and model.space.name in axes:
            dim = counts.ndim - len(axes) + axes.index(model.space.name)
            counts = counts.reshape(*counts.shape[:dim], *grid.space[::-1], *counts.shape[dim + 1 :])
        return counts

    solved = run.series.merged()
    scales = {
        name: np.divide(series, solved[name], out=np.ones_like(series), where=solved[name] > 0)
        for name, series in {**reported.totals, **reported.flows}.items()
    }
    by_axis = {}
    for (name, axes), counts in run.breakdowns.items():
        counts = in_own_terms(counts, axes).sum(tuple(range(1, len(axes))))
        frames = list(map_frames if model.space and axes[-1] == model.space.name else range(count))
        by_axis[name, axes[-1]] = (counts.T * scales[name][frames]).T
    final = {
        n: in_own_terms(counts, model.compartments[n].axes) * scales[n][-1] for n, counts in run.final.items()
    }
    return Detail(edges, by_axis, final, area, map_frames)


def _on_common_loads(
    counts: Floats, axes: Sequence[str], load: str, model: Definition, growth: Floats, layout: Layout
) -> Floats:
    """Each group's counts, moved from its own cells of load to those of the group that grows fastest."""
    groups, ring = model.growth_axes(load), layout.rings[load]
    if np.ptp(growth) == 0:
        return counts
    dims = [counts.ndim - len(axes) + axes.index(axis) for axis in (*groups, load)]
    order = [*range(len(groups)), -1]
    moved = np.moveaxis(counts, dims, order).copy()
    edges = np.minimum(np.arange(ring.cells + 1), ring.length)
    for level in np.ndindex(growth.shape):
        own = moved[level][..., : ring.cells]
        below = np.concatenate([np.zeros_like(own[..., :1]), own.cumsum(-1)], -1)
        position = np.interp(
            ring.length - (ring.length - edges) * growth.max() / growth[level], edges, np.arange(len(edges))
        )
        cell = np.minimum(position.astype(int), ring.cells - 1)
        own[...] = np.maximum(np.diff(below[..., cell] + (position - cell) * own[..., cell]), 0)
    return np.moveaxis(moved, order, dims)
