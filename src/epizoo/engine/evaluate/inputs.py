"""The numbers that a compiled program is called with, and those that it derives from them once."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from epizoo.model.definition import Definition, Entry, GroupAxis, Records
from epizoo.model.expressions import declared
from epizoo.model.grid import Adaptive, Grid
from epizoo.model.landscape import land_cover, parameter_maps
from epizoo.model.sparse import Blocks, linked

# A row this little before the start, as a share of the run, is at the start.
_ROUNDING = 1e-9


class RowData(NamedTuple):
    """The rows of a flow, and after them one that never comes. Times are elapsed since the start."""

    first: ArrayLike
    times: ArrayLike
    # For each row, the first of a later time.
    ends: ArrayLike
    counts: ArrayLike
    # On the axes that every row narrows to one level, and on those that some leave `open`.
    levels: dict[str, ArrayLike]
    open: dict[str, ArrayLike]
    ages: ArrayLike | None


class LinkData(NamedTuple):
    own: ArrayLike
    other: ArrayLike
    # Those of `Blocks`, and the own level of each block.
    shares: ArrayLike
    owners: ArrayLike
    distances: ArrayLike
    # For each sparse table, where each link is among its values.
    places: dict[str, ArrayLike]


class Sites(NamedTuple):
    positions: ArrayLike
    reach: ArrayLike


class Inputs(NamedTuple):
    """All that can change without compiling again."""

    values: dict[str, ArrayLike]
    step: ArrayLike
    stride: ArrayLike
    # Scales the arrivals by every flow marked `infects`, and not its drain on the source. R0 is one over the
    # scale at which a rare infection is steady.
    infection_scale: ArrayLike
    land: ArrayLike | None
    maps: Mapping[str, ArrayLike]
    # Those of an adaptive grid.
    tolerance: ArrayLike
    parts: ArrayLike
    rows: dict[str, RowData]
    links: dict[str, LinkData]
    sites: dict[str, Sites]
    # The pairs of each sparse table.
    listed: dict[str, ArrayLike]

    def with_entry(self, entry: Entry, value: Array) -> Inputs:
        name, indices = entry
        table = jnp.asarray(self.values[name])
        chosen = np.zeros(table.size, bool)
        chosen[list(indices)] = True
        if value.size > 1:
            value = jnp.zeros(table.size).at[np.array(indices)].set(value.ravel())
        changed = jnp.where(chosen, value.ravel(), table.ravel()).reshape(table.shape)
        return self._replace(values={**self.values, name: changed})


class Coefficients(NamedTuple):
    """What does not change with time."""

    inputs: Inputs
    # Expressions of parameters and place alone, in the order of `unchanging_nodes`.
    unchanging: list[Array]
    growth: dict[str, Array]
    # For each load, the shares of entrants by rank, at equally spaced phases of a cell.
    entry: dict[str, Array]
    # For each function of a clock alone, its means by rank at such phases.
    means: list[Array]
    # The counts, at the start, of the compartments that are held.
    held: dict[str, Array]


def inputs_for(model: Definition, grid: Grid) -> Inputs:
    values: dict[str, ArrayLike] = {
        name: np.asarray(parameter.values, float) for name, parameter in model.parameters.items()
    }
    adaptive = grid.adaptive or Adaptive()
    return Inputs(
        values=values,
        step=np.float64(grid.step),
        stride=np.float64(grid.stride),
        infection_scale=np.float64(1),
        land=land_cover(model, grid),
        maps=parameter_maps(model, grid),
        tolerance=np.float64(adaptive.tolerance),
        parts=np.float64(adaptive.parts),
        rows={
            name: _row_data(flow, model) for name, flow in model.flows.items() if isinstance(flow, Records)
        },
        links={name: _link_data(links, model) for name, links in linked(model).links.items()},
        sites={
            name: Sites(axis.positions, np.float64(np.inf if axis.reach is None else axis.reach))
            for name, axis in model.axes.items()
            if isinstance(axis, GroupAxis) and axis.positions is not None
        },
        listed={name: each.listed for name, each in model.parameters.items() if each.listed is not None},
    )


def _row_data(flow: Records, model: Definition) -> RowData:
    rows, time = flow.rows, model.time
    times = rows.times - time.start
    levels = {axis: np.append(rows.levels[axis], 0).astype(np.int32) for axis in flow.by}
    return RowData(
        first=np.searchsorted(times, -_ROUNDING * (time.stop - time.start)),
        times=np.append(times, np.finfo(float).max),
        ends=np.append(np.searchsorted(times, times, "right"), len(times)),
        counts=np.append(rows.counts, 0.0),
        levels={axis: each for axis, each in levels.items() if each.min() >= 0},
        open={axis: each for axis, each in levels.items() if each.min() < 0},
        ages=None if rows.ages is None else np.pad(rows.ages, [(0, 0), (0, 1)]),
    )


def _link_data(links: Blocks, model: Definition) -> LinkData:
    tables = (each for each in model.parameters.values() if each.listed is not None)
    return LinkData(
        links.own.astype(np.int32),
        links.other.astype(np.int32),
        links.shares,
        links.own[:: links.shares.shape[1]].astype(np.int32),
        np.zeros(0) if links.axis.positions is None else links.distances,
        {each.name: links.places_in(each) for each in tables if declared(each.by[0]) == links.axis.name},
    )
