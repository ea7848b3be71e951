"""A posterior's draws, in the netCDF layout of ArviZ."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from epizoo.aliases import Floats
from epizoo.errors import InputError
from epizoo.files.cells import storable
from epizoo.files.netcdf import Arrays
from epizoo.spelling import spelt

POSTERIOR = "posterior.nc"
_FORMAT_VERSION = 1
_TAKEN = ("chain", "draw", "row")


class Draws(NamedTuple):
    """`values` are by draw and by the free parameters `keys`."""

    keys: tuple[str, ...]
    values: Floats
    method: str
    is_trusted: bool
    folder: Path


def posterior_group(
    draws: Mapping[str, Floats], free: Collection[str], method: str, is_trusted: bool
) -> Arrays:
    """Each of `draws` is by chain and draw."""
    found = by_chain_and_draw(draws)
    for _, _, attributes in found.variables.values():
        attributes["free"] = int(attributes["key"] in free)
    found.attributes.update(format_version=_FORMAT_VERSION, method=method, converged=int(is_trusted))
    return found


def by_chain_and_draw(arrays: Mapping[str, np.ndarray]) -> Arrays:
    chains, draws = next(iter(arrays.values())).shape
    return variables(arrays, {"chain": np.arange(chains), "draw": np.arange(draws)})


def variables(arrays: Mapping[str, np.ndarray], coordinates: Mapping[str, np.ndarray]) -> Arrays:
    """netCDF allows no slash in a name, so each variable has its true one as the attribute `key`."""
    found = Arrays({}, {name: ((name,), values, {}) for name, values in coordinates.items()}, {})
    for key, array in arrays.items():
        name = re.sub(r"^\W|/", "_", storable(key)).strip()
        while name in found.variables or name in _TAKEN:
            name += "_"
        found.variables[name] = tuple(coordinates), array, {"key": key}
    return found


def read_draws(path: Path) -> Draws:
    """From the folder of a fit, or from its file."""
    import xarray as xr

    file = path / POSTERIOR if path.is_dir() else path
    advice = f"give the folder of a fit that was made with {spelt('method', 'bayes')} or particle"
    if not file.is_file():
        raise InputError(f"{spelt('posterior')}: there is no file {file}\n  help: {advice}")
    try:
        group = xr.load_dataset(file, group="posterior", engine="h5netcdf")
        if (version := group.attrs["format_version"]) > _FORMAT_VERSION:
            raise InputError(f"{file} has format {version}, which needs a later version of epizoo")
        free = {
            each.attrs["key"]: each.values.ravel() for each in group.data_vars.values() if each.attrs["free"]
        }
        values = np.column_stack([*free.values()]).astype(float)
        return Draws(tuple(free), values, group.attrs["method"], bool(group.attrs["converged"]), file.parent)
    except InputError:
        raise
    except Exception:  # HDF5 has many ways to fail
        raise InputError(
            f"{file} is damaged, or is not a posterior that epizoo saved\n  help: {advice}"
        ) from None
