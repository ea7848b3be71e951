"""xarray opens a file as the dataset that it was written from."""

import numpy as np
import pytest
import xarray as xr

from epizoo.files.netcdf import Arrays, write_netcdf

pytestmark = pytest.mark.oldest

DATES = np.array(["1977-03-01", "2031-01-05T06:00:01"], "datetime64[s]")
ARRAYS = Arrays(
    {
        "S": (("t",), np.array([1.0, np.nan]), {"long_name": "sain et sauf, é", "error": np.inf}),
        "by herd": (("t", "herd"), np.arange(4).reshape(2, 2), {}),
        "flag": (("herd",), np.array([True, False]), {}),
        "one": ((), np.float64(3), {}),
    },
    {
        "t": (("t",), np.array([0.0, 1.0]), {}),
        "date": (("t",), DATES, {}),
        "herd": (("herd",), np.array(["Åsa", "007"], object), {}),
        "bounds": (("t", "side"), np.eye(2), {}),
    },
    {"title": "", "steps": 3, "warnings": "one\ntwo"},
)


def test_arrays_come_back_as_they_were(tmp_path):
    write_netcdf(tmp_path / "a.nc", ARRAYS)
    found = xr.load_dataset(tmp_path / "a.nc")
    xr.testing.assert_identical(found, ARRAYS.as_dataset())
    assert found["flag"].dtype == bool


def test_each_group_has_its_own_dimensions(tmp_path):
    longer = Arrays({"S": (("t",), np.ones(3), {})}, {}, {})
    write_netcdf(tmp_path / "a.nc", {"first": ARRAYS, "second": longer})
    for name, arrays in ("first", ARRAYS), ("second", longer):
        xr.testing.assert_identical(xr.load_dataset(tmp_path / "a.nc", group=name), arrays.as_dataset())
