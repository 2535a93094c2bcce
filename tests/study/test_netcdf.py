from pathlib import Path

import numpy as np
import xarray as xr

from kfjax.results import netcdf
from kfjax.results.arviz_import import import_arviz

RELEASED = Path(__file__).parent / "format1/fibers/arch/native.nc"


def by_xarray(path):
    with xr.open_datatree(path, engine="h5netcdf") as tree:
        return tree.load()


def test_a_file_that_xarray_wrote_is_read_as_xarray_reads_it():
    xr.testing.assert_identical(netcdf.read(RELEASED), by_xarray(RELEASED))


def test_xarray_and_arviz_open_what_is_written(tmp_path):
    draws, labels = np.arange(6.0).reshape(2, 3), {"chain": [0, 1], "draw": [0, 1, 2]}
    by_chain = {"F_x": (tuple(labels), draws, {"units": "1/µm²"})}
    groups = {
        "posterior": xr.Dataset(by_chain, labels),
        "sample_stats": xr.Dataset({"diverging": (tuple(labels), draws > 3)}, labels),
        "shapes": xr.Dataset({"curve_um": (("shape", "point", "axis"), np.ones((4, 3, 2), "f4"))}),
    }
    (path := tmp_path / "a.nc").write_bytes(netcdf.to_bytes(tree := xr.DataTree.from_dict(groups)))
    xr.testing.assert_identical(by_xarray(path), tree)
    xr.testing.assert_identical(netcdf.read(path), tree)
    np.testing.assert_array_equal(import_arviz().from_netcdf(path).posterior["F_x"], draws)
