"""Named arrays, as an xarray Dataset or as a netCDF file that xarray opens as the same.

The file is written without xarray, which takes seconds to import, along with Dask if that is installed.
"""

from __future__ import annotations

import io
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from epizoo.files.cells import storable
from epizoo.files.output import writing_to

if TYPE_CHECKING:
    import h5netcdf
    import xarray as xr

# By name: the dimensions, the values and the attributes.
Variables = dict[str, tuple[tuple[str, ...], Any, dict[str, Any]]]


class Arrays(NamedTuple):
    variables: Variables
    coordinates: Variables
    attributes: dict[str, Any]

    def as_dataset(self) -> xr.Dataset:
        """A copy, which the caller may change."""
        import xarray as xr

        return xr.Dataset(*self).copy(deep=True)


def write_netcdf(path: Path, content: Arrays | Mapping[str, Arrays]) -> None:
    """Arrays, or groups of them by name. A variable whose name netCDF cannot hold is left out.

    The file is built in memory, because HDF5 crashes the process if the disk fills as it writes.
    """
    import h5netcdf

    memory = io.BytesIO()
    with h5netcdf.File(memory, "w") as file:
        if isinstance(content, Arrays):
            _fill(file, content)
        else:
            for name, arrays in content.items():
                _fill(file.create_group(name), arrays)
    with writing_to(path):
        path.write_bytes(memory.getbuffer())


def _fill(group: h5netcdf.Group, arrays: Arrays) -> None:
    """By the CF conventions, a coordinate that is no dimension is named by each variable that it labels."""
    kept = {
        name: each for name, each in arrays.variables.items() if "/" not in name and storable(name) == name
    }
    labels = {name: set(on) for name, (on, _, _) in arrays.coordinates.items() if on != (name,)}
    unused = set(labels)
    for name, (dimensions, given, attributes) in (arrays.coordinates | kept).items():
        values, kind, encoding = _encoded(np.asarray(given))
        for dimension, size in zip(dimensions, values.shape, strict=True):
            if dimension not in group.dimensions:
                group.dimensions[dimension] = size
        own = [label for label, on in labels.items() if name in kept and on <= set(dimensions)]
        unused -= set(own)
        missing = np.nan if values.dtype.kind == "f" else None
        variable = group.create_variable(name, dimensions, kind, values, missing)
        variable.attrs.update(_attributes(attributes | encoding, own))
    group.attrs.update(_attributes(arrays.attributes, unused))


def _encoded(values: np.ndarray) -> tuple[np.ndarray, Any, dict[str, str]]:
    """The values as netCDF holds them, their type, and the attributes by which a reader restores them."""
    import h5py

    match values.dtype.kind:
        case "O" | "U":
            return np.vectorize(storable, [object])(values), h5py.string_dtype(), {}
        case "b":
            return values.astype(np.int8), np.int8, {"dtype": "bool"}
        case "M":
            moments = values.astype("datetime64[s]")
            about = {"units": f"seconds since {moments[0]}", "calendar": "proleptic_gregorian"}
            return (moments - moments[0]).astype(np.int64), np.int64, about
    return values, values.dtype, {}


def _attributes(given: Mapping[str, Any], coordinates: Iterable[str]) -> dict[str, Any]:
    listed = " ".join(sorted(coordinates))
    stored = {key: storable(value) if isinstance(value, str) else value for key, value in given.items()}
    return stored | ({"coordinates": listed} if listed else {})
