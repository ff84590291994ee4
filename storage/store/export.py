"""Writing a dataset where programs that know nothing of Icechunk can read it."""

import itertools
import json
import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import xarray as xr

from ... import InputError
from .arrays import row_chunks, storable

FORMATS = {".zarr": "zarr", ".nc": "netcdf", ".parquet": "parquet", ".csv": "csv"}
FORMULA = r"^\s*[=+\-@]|^[\t\r]"  # what a spreadsheet would run


def write_export(
    dataset: xr.Dataset | Iterator[pl.DataFrame], path: Path, *, sparse: bool, force: bool
) -> dict[str, Any]:
    """Write in the format of the path's ending, whole or not at all. A `sparse` table has no empty rows."""
    kind = FORMATS.get(path.suffix.lower())
    if kind is None:
        raise InputError(f"{path} names no format. End it in {', '.join(FORMATS)}.")
    if kind in ("zarr", "netcdf") and not isinstance(dataset, xr.Dataset):
        raise InputError(f"{path} cannot hold a long table. End it in .parquet or .csv.")
    if path.is_dir() and not (kind == "zarr" and (path / "zarr.json").is_file()):
        raise InputError(f"{path} is a folder that holds no export. Choose another name.")
    if path.exists() and not force:
        raise InputError(f"{path} exists. Choose another name, or pass --force to replace it.")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        scratch = tempfile.TemporaryDirectory(dir=path.parent, prefix=".export-")
    except OSError as error:
        raise InputError(f"{path} cannot be written ({error.strerror}). Choose another place.") from error
    with scratch as folder:
        draft, facts = Path(folder, "draft"), {}
        write_tables = _write_csv if kind == "csv" else _write_parquet
        if not isinstance(dataset, xr.Dataset):
            facts = write_tables(dataset, draft)
        elif kind == "zarr":
            _portable(dataset).to_zarr(draft, zarr_format=3, consolidated=False)
        elif kind == "netcdf":
            _portable(dataset).to_netcdf(draft, engine="h5netcdf")
        else:
            facts = write_tables(_tables(dataset, sparse), draft)
        if kind == "zarr" and path.exists():
            shutil.move(path, Path(folder, "old"))
        os.replace(draft, path)
    return {"path": str(path), "format": kind, **facts}


def _portable(dataset: xr.Dataset) -> xr.Dataset:
    """With regular chunks, and attributes that NetCDF can hold."""
    plain = storable(dataset)
    for name, variable in dataset.variables.items():
        if variable.chunks:
            height = variable.chunks[0][0]
            rest = row_chunks(variable.shape[1:], height * variable.dtype.itemsize)
            plain[name] = variable.chunk(dict(zip(variable.dims, (height, *rest), strict=True)))
    for holder in (plain, *plain.variables.values()):
        holder.attrs = {key: _attribute(value) for key, value in holder.attrs.items()}
    return plain


def _attribute(value: Any) -> Any:
    numbers = isinstance(value, list) and value and all(type(each) in (int, float) for each in value)
    return value if numbers or type(value) in (str, int, float) else json.dumps(value, default=str)


def _tables(dataset: xr.Dataset, sparse: bool) -> Iterator[pl.DataFrame]:
    """A column for each variable if all have the same dimensions; otherwise a row for each of their cells."""
    names = [str(name) for name in dataset.data_vars]
    if len({dataset[name].dims for name in names}) == 1:
        for slab in _slabs(dataset[names]):
            table = _table(slab)
            yield table.filter(pl.any_horizontal(pl.col(names).is_not_null())) if sparse else table
        return

    def long(slab: xr.Dataset, name: str) -> pl.DataFrame:
        table = _table(slab)
        cell = pl.col(name).cast(pl.Float64 if slab[name].dtype.kind in "biuf" else pl.String)
        column = "value" if slab[name].dtype.kind in "biuf" else "text"
        return table.select(pl.lit(name).alias("variable"), pl.exclude(name), cell.alias(column))

    corners = (long(dataset[[name]].head(1).load(), name) for name in names)
    header = pl.concat(corners, how="diagonal_relaxed").clear()
    order = sorted(header.columns, key=lambda column: column in ("value", "text"))
    for name in names:
        for slab in _slabs(dataset[[name]]):
            yield pl.concat([header, long(slab, name)], how="diagonal_relaxed").select(order)


def _slabs(dataset: xr.Dataset) -> Iterator[xr.Dataset]:
    first = next(iter(dataset.data_vars.values()))
    steps = row_chunks(first.shape, 4)
    if first.chunks:  # whole stored chunks, so that none is decoded many times over
        height = first.chunks[0][0]
        steps = (height, *row_chunks(first.shape[1:], 4 * height))
    dataset = dataset.assign_coords({dim: dataset[dim] for dim in first.dims})
    starts = (range(0, max(1, size), step) for size, step in zip(first.shape, steps, strict=True))
    for corner in itertools.product(*starts):
        cuts = (slice(at, at + step) for at, step in zip(corner, steps, strict=True))
        yield dataset.isel(dict(zip(first.dims, cuts, strict=True))).load()


def _table(slab: xr.Dataset) -> pl.DataFrame:
    sizes = dict(next(iter(slab.data_vars.values())).sizes)
    columns = {}
    for name in dict.fromkeys([*sizes, *slab.coords, *slab.data_vars]):
        variable = slab[name].variable.to_base_variable()
        flat = variable.values.ravel()
        text = flat.dtype.kind in "OUT"
        column = pl.Series(flat.tolist(), dtype=pl.String) if text else pl.Series(flat, nan_to_null=True)
        places = xr.Variable(variable.dims, np.arange(flat.size).reshape(variable.shape))
        columns[str(name)] = column.gather(places.set_dims(sizes).values.ravel())
    return pl.DataFrame(columns)


def _write_csv(tables: Iterator[pl.DataFrame], path: Path) -> dict[str, int]:
    rows = guarded = 0
    with path.open("wb") as stream:
        for index, table in enumerate(tables):
            for name in (name for name, kind in table.schema.items() if kind == pl.String):
                risky = table[name].str.contains(FORMULA)
                guarded += int(risky.sum())
                table = table.with_columns(
                    pl.when(risky).then("'" + pl.col(name)).otherwise(name).alias(name)
                )
            zoned = any(isinstance(kind, pl.Datetime) and kind.time_zone for kind in table.dtypes)
            stamps = "%Y-%m-%d %H:%M:%S%.f" + ("%:z" if zoned else "")
            table.write_csv(stream, include_header=not index, datetime_format=stamps)
            rows += len(table)
    return {"rows": rows, "guarded": guarded}


def _write_parquet(tables: Iterator[pl.DataFrame], path: Path) -> dict[str, int]:
    parts, rows = [], 0
    for index, table in enumerate(tables):
        parts.append(path.with_name(str(index)))
        table.write_parquet(parts[-1], compression="lz4")
        rows += len(table)
    with path.open("wb") as stream:
        pl.scan_parquet(parts, glob=False).sink_parquet(stream)
    return {"rows": rows}
