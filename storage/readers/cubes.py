"""Labelled arrays, from NetCDF, Zarr or Python, as long tables."""

import re
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import polars as pl
import xarray as xr

from ... import InputError
from ..settings import suggest
from .conventions import is_time, labelled, time_labels, valid_values
from .lookup import NAMES, plain_name
from .source import Source
from .table import Table
from .typed import BYTES_A_CELL, frame_table, refusing


def _variable(cube: xr.Dataset, source: Source, place: str) -> xr.DataArray:
    if any({"sample_dimension", "instance_dimension"} & set(each.attrs) for each in cube.variables.values()):
        raise InputError(
            f"{place} holds its stations end to end, as a ragged array. Save it with a dimension for the "
            "stations and one for time, or as a table."
        )
    names = [str(name) for name in cube.data_vars]
    if source.value not in (None, "value") or source.value in names:
        if source.value not in names:
            raise InputError(
                f'{place} has no variable "{source.value}". {suggest(str(source.value), names)} '
                "Set value under [source]."
            )
        return cube[source.value]
    names = [name for name in names if cube[name].dtype.kind in "iufb" and not is_time(cube[name])] or names
    names = [name for name in names if "cf_role" not in cube[name].attrs]
    most = max((cube[name].ndim for name in names), default=0)
    names = [name for name in names if cube[name].ndim == most and not name.endswith(("_bnds", "_bounds"))]
    usual = [name for known in NAMES["value"] for name in names if plain_name(name) == known]
    if len(names) != 1 and not usual:
        raise InputError(f"{place} has the variables {', '.join(names) or 'none'}. Set value under [source].")
    return cube[(usual or names)[0]]


def _by_place(array: xr.DataArray) -> tuple[xr.DataArray, str | None]:
    """A map's cells as series, named by latitude and longitude as in "52.5 13.25"."""
    dims = [
        dim for name in ("lat", "lon") for dim in array.dims if re.fullmatch(rf"{name}(g?itude)?", str(dim))
    ]
    if len(dims) != 2:
        return array, None
    names = [" ".join(f"{each:g}" for each in cell) for cell in product(*(array[dim].values for dim in dims))]
    return array.drop_vars(dims, errors="ignore").stack(cell=dims, create_index=False).assign_coords(
        cell=names
    ), "cell"


def _roles(array: xr.DataArray, source: Source, named: Any, place: str) -> dict[str, str]:
    """The dimension of each role: as set, or by its name, or by the type of its labels, or in order."""
    dims, roles = [str(dim) for dim in array.dims], {}
    given = {role: getattr(source, role) for role in ("time", "series", "point")}
    given = {role: None if name == role and name not in dims else name for role, name in given.items()}
    if named is not None and given["series"] not in dims and named not in given.values():
        given["series"] = named
    for role, name in given.items():
        if name is not None and name not in dims:
            raise InputError(
                f'{place} has no dimension "{name}". {suggest(str(name), dims)} Set {role} under [source].'
            )
    kinds = {"time": "M", "series": "OUST", "point": "fm"}
    kind = {dim: "M" if is_time(array[dim]) else array[dim].dtype.kind for dim in dims}
    for fits in (
        lambda role, dim: dim == given[role],
        lambda role, dim: plain_name(dim) in (*NAMES[role], *(["year", "month"] if role == "time" else [])),
        lambda role, dim: kind[dim] in kinds[role],
        lambda role, dim: True,
    ):
        for role in given:
            free = [dim for dim in dims if dim not in roles.values() and fits(role, dim)]
            if role not in roles and free:
                roles[role] = free[0]
    if "time" not in roles or any(array.sizes[dim] > 1 for dim in dims if dim not in roles.values()):
        raise InputError(
            f"{place} has the dimensions {', '.join(dims)}, and a panel has time, series and point. "
            "Stack or select the others first."
        )
    return {role: roles[role] for role in given if role in roles}


def _labels(labels: xr.DataArray, place: str) -> pl.Series:
    if is_time(labels):
        return time_labels(labels, place)
    if (values := labels.values).dtype.kind in "OUST":
        return pl.Series(
            [each.decode(errors="replace") if isinstance(each, bytes) else str(each) for each in values]
        )
    return pl.Series(values.astype(values.dtype.kind + "8[us]") if values.dtype.str[-3:] == "[s]" else values)


def cube_frames(
    cube: xr.Dataset | xr.DataArray, source: Source, place: str, cells: int
) -> Iterator[pl.DataFrame]:
    """Slabs of about so many cells, in columns named as `[source]` names them, or else by their role."""
    array = cube if isinstance(cube, xr.DataArray) else _variable(cube, source, place)
    whole = cube.coords.to_dataset() if isinstance(cube, xr.DataArray) else cube
    variable, (array, named) = array, labelled(whole, array, source.series, place)
    if named is None and source.point is None and source.series in (None, "series"):
        array, named = _by_place(array)
    roles = _roles(array, source, named, place)
    array = array.squeeze([dim for dim in array.dims if dim not in roles.values()]).transpose(*roles.values())
    labels = {str(getattr(source, role) or role): _labels(array[dim], place) for role, dim in roles.items()}
    step = max(1, cells * len(array) // max(1, array.size))
    for start in range(0, len(array), step):
        values = valid_values(np.asarray(array[start : min(start + step, len(array))].values), variable)
        index = np.indices(values.shape, np.uint32).reshape(values.ndim, -1)
        index[0] += start
        columns = {name: each.gather(at) for (name, each), at in zip(labels.items(), index, strict=True)}
        yield pl.DataFrame(columns | {str(source.value or "value"): values.ravel()})


def cube_tables(path: Any, place: str, kind: str, source: Source, batch_bytes: int) -> Iterator[Table]:
    options = {"engine": "zarr", "consolidated": False} if kind == "zarr" else {}
    with refusing(place, OSError, ValueError, KeyError):
        cube = xr.open_dataset(path, cache=False, decode_times=False, decode_timedelta=False, **options)  # pyright: ignore

    def frames(columns: list[pl.Expr]) -> Iterator[pl.DataFrame]:
        with refusing(place, OSError, RuntimeError):
            for frame in cube_frames(cube, source, place, batch_bytes // (2 * BYTES_A_CELL)):
                yield frame.select(columns)

    with cube:
        for head in cube_frames(cube, source, place, 1):
            yield frame_table(place, "", head, frames, [])
            break
