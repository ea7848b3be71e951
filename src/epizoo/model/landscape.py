"""Rasters, averaged onto the cells of the grid."""

from __future__ import annotations

import numpy as np

from epizoo.aliases import Floats
from epizoo.files.rasters import Raster, average_onto
from epizoo.model.definition import Definition, Parameter
from epizoo.model.grid import Grid


def land_cover(model: Definition, grid: Grid) -> Floats | None:
    """The share of each cell that lies inside the domain, with x running fastest."""
    if model.space is None or model.space.land is None:
        return None
    return _averaged(model.space.land.values, model.space.land, model, grid)[1].ravel()


def parameter_maps(model: Definition, grid: Grid) -> dict[str, Floats]:
    """For each table by space, the matrix that takes its `values` to its mean in each cell."""
    return {name: _layers(each, model, grid) for name, each in model.parameters.items() if each.raster}


def _layers(parameter: Parameter, model: Definition, grid: Grid) -> Floats:
    raster = parameter.raster
    assert raster is not None
    layers = [raster.values]
    if parameter.classes:
        classes = [raster.values == code for code in parameter.classes]
        # Cells without data take the default too, where there is one.
        blank = np.isnan(raster.values) & np.isnan(parameter.values.ravel()[-1])
        layers = [np.where(blank, np.nan, each) for each in [*classes, ~np.any(classes, axis=0)]]
    return np.stack([_filled(_averaged(layer, raster, model, grid)[0]).ravel() for layer in layers])


def _averaged(values: Floats, raster: Raster, model: Definition, grid: Grid) -> tuple[Floats, Floats]:
    assert model.space is not None
    return average_onto(values, raster, model.space.corner, model.space.size, grid.space)


def _filled(means: Floats) -> Floats:
    """Cells without data take the nearest value, so that no expression fails where nothing lives."""
    missing = np.isnan(means)
    if not missing.any():
        return means
    from scipy import ndimage  # slow to import, and seldom needed

    return means[tuple(ndimage.distance_transform_edt(missing, return_distances=False, return_indices=True))]
