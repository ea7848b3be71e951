"""The tables that come straight from a model's values and its geometry."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from epizoo.aliases import Floats
from epizoo.model.definition import ClockAxis, Definition, GroupAxis
from epizoo.model.grid import plan_grid
from epizoo.model.landscape import land_cover, parameter_maps
from epizoo.stochastic.structs import Ints
from epizoo.stochastic.writing.lowering import THINNEST
from epizoo.stochastic.writing.terms import DIRECTIONS, NODES, SITES, Table

# For the integral of a function of a clock: so many equal panels, each with Gauss's two points.
_PANELS = 1200
GAUSS_POINTS = 0.5 + np.array([-1, 1]) / math.sqrt(12)


class GivenTables:
    def __init__(self, model: Definition) -> None:
        self._model, self._grid = model, plan_grid(model)
        self.cells = math.prod(self._grid.space) if model.space else 0

    def size(self, name: str) -> int:
        """Of any range but time and the clocks."""
        fixed = {SITES: self.cells, DIRECTIONS: 2 * len(self._grid.space), NODES: len(GAUSS_POINTS) * _PANELS}
        if name in fixed:
            return fixed[name]
        return int(name[1:]) if name.startswith(".") else len(self._model.levels(name))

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
                return parameter.values.transpose([parameter.by.index(axis) for axis in order])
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
        return self._in_space(table)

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
                return space.corner[direction] + self._places[direction] * spacing[direction]
            case "neighbours", ():
                return self.neighbours.astype(float)
            case "faces", ():
                return (self.neighbours != np.arange(self.cells)[:, None]) / np.repeat(spacing, 2) ** 2
        assert table.kind == "area"
        return spacing.prod()

    @cached_property
    def _maps(self) -> dict[str, Floats]:
        return parameter_maps(self._model, self._grid)

    @cached_property
    def _places(self) -> tuple[Ints, ...]:
        """Each cell's place along x, which runs fastest, and along y."""
        return np.unravel_index(np.arange(self.cells), self._grid.space, order="F")

    @cached_property
    def neighbours(self) -> Ints:
        """Of each cell, before and after it in each direction. At an edge it is its own."""
        if not self.cells:
            return np.zeros(0, np.int64)
        counts, cell = self._grid.space, np.arange(self.cells)
        sides = [
            cell + (np.clip(place + step, 0, count - 1) - place) * math.prod(counts[:direction])
            for direction, (place, count) in enumerate(zip(self._places, counts, strict=True))
            for step in (-1, 1)
        ]
        return np.stack(sides, axis=1)
