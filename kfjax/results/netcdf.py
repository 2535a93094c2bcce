"""A posterior as a netCDF-4 file, which is HDF5 with named dimensions.

xarray and ArviZ open these files. They are written and read with h5py, since going through
xarray takes longer than sampling the posterior does.
"""

import io
from collections.abc import Collection
from pathlib import Path

import h5py
import numpy as np
import xarray as xr

_NO_COORDINATES = "This is a netCDF dimension but not a netCDF variable."
_DIMENSIONS = ("chain", "draw", "shape", "point", "axis")
_RESIDUAL_DIMENSIONS = ("residual", "other_residual", "station")


def to_bytes(posterior: xr.DataTree) -> bytes:
    """Built in memory, since HDF5 does not fail cleanly on a full disk."""
    content = io.BytesIO()
    with h5py.File(content, "w", libver=("v110", "v110"), track_order=True) as file:
        for name, node in posterior.children.items():
            group, dataset = file.create_group(name, track_order=True), node.dataset
            for dimension, size in dataset.sizes.items():
                if dimension in dataset.coords:
                    _store(group, str(dimension), dataset[dimension].values).make_scale(dimension)
                else:
                    group.create_dataset(dimension, (size,), "f4").make_scale(
                        f"{_NO_COORDINATES}{size:10d}"
                    )
            for key in dataset.data_vars:
                variable = dataset.variables[key]
                is_flag = variable.dtype == bool
                values = variable.values.astype("i1") if is_flag else variable.values
                stored = _store(group, str(key), values)
                stored.attrs.update(variable.attrs | ({"dtype": "bool"} if is_flag else {}))
                for axis, dimension in enumerate(variable.dims):
                    stored.dims[axis].attach_scale(group[dimension])
    return content.getvalue()


def thinned(posterior: xr.DataTree) -> xr.DataTree:
    """With at most 1,000 draws in a group and 20 shapes, and only what a frame's answer needs."""
    groups = {}
    for name, node in posterior.children.items():
        sizes = node.dataset.sizes
        step = -(
            -sizes.get("chain", 1) * sizes.get("draw", 1) // (250 if name == "prior" else 1000)
        )
        kept = {"draw": slice(None, None, step), "shape": slice(20)}
        if name not in ("prior_shapes", "nuts_stats"):
            groups[name] = node.to_dataset().isel(kept, missing_dims="ignore")
    return xr.DataTree.from_dict(groups)


def _store(group: h5py.Group, name: str, values: np.ndarray) -> h5py.Dataset:
    packing = {"chunks": values.shape, "compression": 5, "shuffle": True}
    return group.create_dataset(name, data=values, **packing if values.nbytes > 256 else {})


def read(path: Path | io.BytesIO, groups: Collection[str] | None = None) -> xr.DataTree:
    """Some groups of a stored posterior, or all."""
    with h5py.File(path) as file:
        return xr.DataTree.from_dict({name: _dataset(file[name]) for name in groups or file})


def _dataset(group: h5py.Group) -> xr.Dataset:
    variables, coordinates, members = {}, {}, dict(group.items())
    for name, stored in members.items():
        attributes = stored.attrs
        if name in _DIMENSIONS + _RESIDUAL_DIMENSIONS:
            if not attributes.get("NAME", b"").startswith(_NO_COORDINATES.encode()):
                coordinates[name] = stored[()]
            continue
        values = stored[()]
        dimensions = _DIMENSIONS[:2] if "chain" in members else _DIMENSIONS[2:][: values.ndim]
        if "residual" in members:  # elsewhere the names are known, and asking for them is slow
            dimensions = tuple(axis[0].name.rpartition("/")[2] for axis in stored.dims)
        if values.dtype.kind == "i" and "dtype" in attributes:
            values = values.astype(bool)
        units = {"units": str(attributes["units"])} if "units" in attributes else {}
        variables[name] = dimensions, values, units
    return xr.Dataset(variables, coordinates)
