"""Runs as named arrays: the contents of `result.nc` and of `runs.nc`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from epizoo.aliases import Floats
from epizoo.files.netcdf import Arrays, Variables
from epizoo.model.calendar import to_dates
from epizoo.model.definition import Definition, GroupAxis, SpaceAxis
from epizoo.model.grid import count_cells
from epizoo.report.names import Names
from epizoo.version import VERSION

if TYPE_CHECKING:
    from epizoo.engine.solution import Detail, Solution
    from epizoo.studies.simulation import Simulation

FORMAT_VERSION = 1


def run_arrays(solution: Solution, warnings: Sequence[str]) -> Arrays:
    model, names = solution.definition, Names(solution.definition)
    variables = _series(model, solution.series.merged(), (names.time,))
    coordinates = _times(model, solution.times, names) | _levels_of_outputs(model)
    for name, error in solution.error.by_series.items() if solution.error else ():
        variables[name][2]["error"] = error
    if detail := solution.detail:
        coordinates |= _coordinates(model, detail, names)
        map_time = names.claim("map_time")
        if model.space:
            frames = solution.times[list(detail.map_frames)]
            coordinates[map_time] = ((map_time,), frames, {"time_unit": model.time.unit})
        variables |= _breakdowns(model, detail, names, map_time) | _final_state(model, detail, names)
    return Arrays(variables, coordinates, _attributes(solution, warnings))


def simulation_arrays(found: Simulation, warnings: Sequence[str]) -> Arrays:
    """It shares the values of the runs, which may be too many to copy."""
    model, names = found.definition, Names(found.definition)
    run = names.claim("run")
    coordinates: Variables = {run: ((run,), np.arange(1, len(found.values) + 1), {})}
    coordinates |= _times(model, found.times, names) | _levels_of_outputs(model)
    attributes = {
        "seed": found.chance.seed,
        "method": found.scheme.method,
        "step": np.nan if found.scheme.step is None else found.scheme.step,
        "bias": np.nan if found.bias is None else found.bias,
    }
    variables = _series(model, found.series, (run, names.time))
    if herds := found.herds:
        axis, time = herds.axis.name, names.claim("map_time")
        coordinates[axis] = ((axis,), np.array(herds.axis.levels, object), {})
        coordinates[time] = ((time,), herds.times, {"time_unit": model.time.unit})
        for name, means in herds.means.items():
            about = {"long_name": f"mean {_describe(model, name)}, per level of {axis}"}
            variables[names.claim(f"{name}_by_{axis}")] = ((time, axis), means, about)
        if herds.infected is not None:
            about = {"long_name": "share of the runs in which the level has an infected animal at that time"}
            variables[names.claim(f"infected_by_{axis}")] = ((time, axis), herds.infected, about)
    return Arrays(variables, coordinates, _about(model, attributes, warnings))


def _times(model: Definition, values: Floats, names: Names) -> Variables:
    # Not `units`: readers of netCDF would take that as an order to turn the numbers into durations.
    times: Variables = {names.time: ((names.time,), values, {"time_unit": model.time.unit})}
    if (dates := to_dates(model.time, values)) is not None:
        times[names.date] = ((names.time,), dates, {})
    return times


def _series(model: Definition, series: Mapping[str, Floats], dimensions: tuple[str, ...]) -> Variables:
    """Each by itself, and then each output that keeps groups as one array."""
    variables: Variables = {
        name: (dimensions, values, {"long_name": _describe(model, name)}) for name, values in series.items()
    }
    for name, (axes, members) in model.grouped.items():
        stacked = np.stack([series[each] for each in members], -1)
        shape = [*stacked.shape[:-1], *(len(model.levels(axis)) for axis in axes)]
        variables[name] = ((*dimensions, *axes), stacked.reshape(shape), {"long_name": name})
    return variables


def _levels_of_outputs(model: Definition) -> Variables:
    axes = (axis for axes, _ in model.grouped.values() for axis in axes)
    return {axis: ((axis,), np.array(model.levels(axis), object), {}) for axis in axes}


def _coordinates(model: Definition, detail: Detail, names: Names) -> Variables:
    """Levels, and the centre and bounds of each cell of a clock or of space."""
    coordinates: Variables = {
        name: ((name,), np.array(axis.levels, object), {})
        for name, axis in model.axes.items()
        if isinstance(axis, GroupAxis)
    }
    side = names.claim("side")
    for name, edges in detail.edges.items():
        bounds = names.claim(f"{name}_bounds")
        coordinates[name] = ((name,), (edges[:-1] + edges[1:]) / 2, {"bounds": bounds})
        coordinates[bounds] = ((name, side), np.column_stack([edges[:-1], edges[1:]]), {})
    if model.space and detail.area is not None:
        about = {"long_name": "area of the cell that lies inside the domain"}
        coordinates[names.claim("area")] = (_dimensions(model, [model.space.name]), detail.area, about)
    return coordinates


def _breakdowns(model: Definition, detail: Detail, names: Names, map_time: str) -> Variables:
    variables: Variables = {}
    for (name, axis), counts in detail.by_axis.items():
        time = map_time if isinstance(model.axes[axis], SpaceAxis) else names.time
        about = {"long_name": f"{_describe(model, name)}, per cell of {axis}"}
        variables[names.claim(f"{name}_by_{axis}")] = ((time, *_dimensions(model, [axis])), counts, about)
    return variables


def _final_state(model: Definition, detail: Detail, names: Names) -> Variables:
    return {
        names.claim(f"{name}_final"): (
            _dimensions(model, model.compartments[name].axes),
            counts,
            {"long_name": f"count in {name} per cell, at the end of the run"},
        )
        for name, counts in detail.final.items()
    }


def _dimensions(model: Definition, axes: Sequence[str]) -> tuple[str, ...]:
    """The dimensions of an array on `axes`: space is `(y, x)`, or `(x,)` on a line."""
    space = {model.space.name: ("y", "x")[-len(model.space.cells) :]} if model.space else {}
    return tuple(dimension for axis in axes for dimension in space.get(axis, (axis,)))


def _describe(model: Definition, name: str) -> str:
    if name in model.compartments:
        return f"count in {name}"
    return f"count of {name} since the start" if name in model.flows else name


def _about(model: Definition, own: Mapping[str, Any], warnings: Sequence[str]) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "epizoo_version": VERSION,
        "model": model.name,
        "title": model.title,
        "references": model.source,
        "start": model.time.start,
        "stop": model.time.stop,
        **own,
        "warnings": "\n".join(warnings),
    }


def _attributes(solution: Solution, warnings: Sequence[str]) -> dict[str, Any]:
    own = {
        "step": solution.step,
        "steps": solution.steps,
        "method": solution.grid.method,
        "cells": count_cells(solution.definition, solution.grid),
        "error": solution.error.largest if solution.error and solution.error.converged else np.nan,
    }
    return _about(solution.definition, own, warnings)
