"""The tables that come straight from a model's values and its geometry."""

from __future__ import annotations

import math
from functools import cache, cached_property, partial

import numpy as np

from epizoo.aliases import Floats
from epizoo.model.definition import ClockAxis, Definition, GroupAxis
from epizoo.model.grid import plan_grid
from epizoo.model.landscape import land_cover, parameter_maps
from epizoo.stochastic.planning.ways import ways_on
from epizoo.stochastic.writing.lowering import THINNEST
from epizoo.stochastic.writing.terms import HOPS, NODES, SITES, Table

# For the integral of a function of a clock: so many equal panels, each with Gauss's two points.
_PANELS = 1200
GAUSS_POINTS = 0.5 + np.array([-1, 1]) / math.sqrt(12)


class GivenTables:
    def __init__(self, model: Definition, site_axis: str | None) -> None:
        self._model, self._grid = model, plan_grid(model)
        self.cells = (
            math.prod(self._grid.space) if model.space else len(model.levels(site_axis)) if site_axis else 0
        )
        self.ways = cache(partial(ways_on, model=model, cells=self._grid.space))

    def size(self, name: str) -> int:
        """Of any range but time and the clocks."""
        fixed = {SITES: self.cells, NODES: len(GAUSS_POINTS) * _PANELS}
        if name in fixed:
            return fixed[name]
        if not name.startswith("."):
            return len(self._model.levels(name))
        return int(name[1:]) if name[1:].isdigit() else len(self.ways(name).own)

    def cell_edges(self, name: str) -> Floats:
        """The cells of a clock, as `run` has them."""
        edges = np.arange(self._grid.clocks[name].cells + 1) * self._grid.cell_width(name)
        return np.append(edges[:-1], self._clock(name).max)

    def _clock(self, name: str) -> ClockAxis:
        clock = self._model.axes[name]
        assert isinstance(clock, ClockAxis)
        return clock

    def __getitem__(self, table: Table) -> Floats:
        model = self._model
        match table.kind, table.of:
            case "parameter", (name, *order):
                parameter = model.parameters[name]
                values = parameter.values
                if parameter.listed is not None:
                    values = np.zeros([self.size(axis) for axis in order])
                    values[tuple(parameter.listed)] = parameter.values
                return values.transpose([parameter.by.index(axis) for axis in order])
            case "knots", (name, axis):
                return np.array(model.parameters[name].knots[axis])
            case "identity", (name,):
                return np.eye(self.size(name))
            case "first" | "second" as which, (name,):
                genotypes = model.axes[name]
                assert isinstance(genotypes, GroupAxis)
                return np.array(genotypes.pairs, float)[:, int(which == "second")]
            case "nodes" | "weights" | "middles" | "widths", (name,):
                return self._on_clock(table.kind, name)
            case "own" | "other" | "starts" | "ends" | "by_end", (name,):
                return getattr(self.ways(name), table.kind)
            case "gained", (name, axis):
                return self.ways(name).levels[axis].astype(float)
            case "listed", (name, listing):
                links, parameter = self.ways(name).links, model.parameters[listing]
                assert links is not None
                return np.append(parameter.values, 0.0)[links.places_in(parameter)]
            case "x" | "y" | "reach", (name,):
                return self._of_positions(table.kind, name)
        return self._in_space(table)

    def _of_positions(self, kind: str, name: str) -> Floats:
        axis = self._model.axes[name]
        assert isinstance(axis, GroupAxis) and axis.positions is not None
        if kind == "reach":
            # A pair at the very edge is in reach, however its distance is rounded.
            return np.array((axis.reach or 0.0) * (1 + 1e-14))
        return axis.positions[:, "xy".index(kind)]

    def _on_clock(self, kind: str, name: str) -> Floats:
        """After the cells comes the pool, which has next to no width."""
        length, edges = self._clock(name).max, self.cell_edges(name)
        if kind == "middles":
            return np.append((edges[:-1] + edges[1:]) / 2, length)
        if kind == "widths":
            return np.append(np.diff(edges), THINNEST * length)
        nodes = np.add.outer(np.arange(_PANELS), GAUSS_POINTS).ravel() * length / _PANELS
        return nodes if kind == "nodes" else np.full(len(nodes), length / len(nodes))

    def _in_space(self, table: Table) -> Floats:
        space = self._model.space
        assert space is not None
        spacing = np.divide(space.size, self._grid.space)
        match table.kind, table.of:
            case "map", (name,):
                return np.nan_to_num(self._model.parameters[name].values).ravel() @ self._maps[name]
            case "land", ():
                land = land_cover(self._model, self._grid)
                return np.ones(self.cells) if land is None else land
            case "spacing", (name,):
                return spacing["xy".index(name)]
            case "corners", (name,):
                direction = "xy".index(name)
                return (
                    space.corner[direction]
                    + np.unravel_index(np.arange(self.cells), self._grid.space, order="F")[direction]
                    * spacing[direction]
                )
            case "faces", ():
                hops = self.ways(HOPS)
                return (hops.own != hops.other) / np.tile(np.repeat(spacing, 2), self.cells) ** 2
        assert table.kind == "area"
        return spacing.prod()

    @cached_property
    def _maps(self) -> dict[str, Floats]:
        return parameter_maps(self._model, self._grid)
