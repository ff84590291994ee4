"""Arrays and datasets in a store. Every chunk carries a CRC, so damage is an error and never a number."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
import xxhash
import zarr
from numpy.typing import NDArray
from xarray.backends import ZarrStore
from zarr.codecs import BloscCodec, Crc32cCodec

from .repository import Snapshot
from .schema import VARIABLES, split_group
from .writer import Transaction

CHUNK_BYTES = 4 * 2**20
SLAB_BYTES = 8 * CHUNK_BYTES


def _codecs(decimals: bool = False) -> list[Any]:
    if decimals:  # such values recur, and shuffling their bytes would hide that
        return [BloscCodec(cname="zstd", clevel=1, shuffle="noshuffle", blocksize=2**18), Crc32cCodec()]
    return [BloscCodec(cname="lz4", clevel=5, shuffle="shuffle"), Crc32cCodec()]


def lay_out(
    transaction: Transaction,
    path: str,
    shape: tuple[int, ...],
    chunks: tuple[int, ...],
    *,
    fresh: bool,
    decimals: bool = False,
) -> zarr.Array:
    """Create a variable of the schema empty, or resize it. `decimals`: its values are such as prices."""
    store, variable = transaction.session.store, split_group(path)[1]
    if not fresh:
        array = zarr.open_array(store, path=path, mode="r+", zarr_format=3)
        if array.shape[1] > shape[1]:  # or the series cut off would come back when it grows again
            array[:, shape[1] :] = array.fill_value
        if array.shape != shape:
            array.resize(shape)
        return array
    dims, dtype, fill = VARIABLES[variable]
    return transaction.root.create_array(
        path,
        shape=shape,
        chunks=chunks,
        dtype=dtype,
        fill_value=fill,
        dimension_names=dims,
        compressors=_codecs(decimals),
        overwrite=True,
    )


def write_whole(transaction: Transaction, path: str, values: NDArray[Any]) -> None:
    lay_out(transaction, path, values.shape, values.shape, fresh=True)[...] = values


def read_fitted(view: Snapshot, path: str, shape: tuple[int, ...]) -> NDArray[Any]:
    """A stored array, cut or padded with zeros to a shape."""
    stored = view.array(path)
    whole, shared = np.zeros(shape, stored.dtype), tuple(map(slice, np.minimum(shape, stored.shape).tolist()))
    whole[shared] = stored[shared]
    return whole


def digest(block: NDArray[Any], seen: NDArray[Any]) -> int:
    """A fingerprint of a (time, series, point) block that empty periods and series at its end do not change.

    `seen` marks the curves that hold any value.
    """
    if not seen.any():
        return 0
    periods, series = (int(np.flatnonzero(seen.any(axis=axis))[-1]) + 1 for axis in (1, 0))
    return xxhash.xxh3_64_intdigest(np.ascontiguousarray(block[:periods, :series]).data, seed=series)


def row_chunks(shape: tuple[int, ...], item_bytes: int) -> tuple[int, ...]:
    """Chunks of a few MB, cut along the first axes."""
    rows = (max(1, math.prod(shape[axis + 1 :]) * item_bytes) for axis in range(len(shape)))
    return tuple(max(1, min(size, CHUNK_BYTES // row)) for size, row in zip(shape, rows, strict=True))


def storable(dataset: xr.Dataset) -> xr.Dataset:
    """With text of any length, since fixed widths are no part of the Zarr standard, and dates as counts."""
    plain = dataset.drop_encoding().copy()
    for name, variable in dataset.variables.items():
        if variable.dtype.kind in "UT":
            plain[name] = variable.to_base_variable().astype(object)
        elif variable.dtype.kind == "M":
            plain[name] = _counted(variable)
    return plain


def _counted(dates: xr.Variable) -> xr.Variable:
    """CF's encoding, in the longest unit that fits. xarray's own overflows on a span of 292 years."""
    units = {"D": "days", "s": "seconds", "us": "microseconds", "ns": "nanoseconds"}
    known = dates.values[~np.isnat(dates.values)]
    unit = next(unit for unit in units if (known == known.astype(f"M8[{unit}]")).all())
    attrs = {"units": f"{units[unit]} since 1970-01-01", "calendar": "proleptic_gregorian"}
    return xr.Variable(dates.dims, dates.values.astype(f"M8[{unit}]").view("int64"), dates.attrs | attrs)


def write_dataset(transaction: Transaction, group: str, dataset: xr.Dataset, *, replace: bool = True) -> None:
    """Without `replace`, the group's other variables stay. A Dask array is read in slabs of series."""
    root = transaction.root
    for path in [group] if replace else [f"{group}/{name}" for name in dataset.variables]:
        if path in root:
            del root[path]
    attrs = {**root.require_group(group).attrs, **dataset.attrs}
    attrs.pop("coordinates", None)  # xarray's own, which it writes anew
    plain = storable(dataset)
    encoding: dict[Any, dict[str, Any]] = {}
    for name, variable in plain.variables.items():
        encoding[name] = {"compressors": _codecs()}
        if variable.ndim:
            slab = variable.isel(series=slice(_slab_width(variable))) if variable.chunks else variable
            encoding[name]["chunks"] = row_chunks(slab.shape, variable.dtype.itemsize)
    # xarray checks the shapes in a group that it appends to, so new variables go through its backend.
    target = ZarrStore.open_group(
        transaction.session.store, mode="a", group=group, consolidated=False, zarr_format=3, safe_chunks=False
    )
    plain.assign_attrs(attrs).dump_to_store(target, encoding=encoding)  # it leaves Dask's arrays empty
    for name, variable in plain.variables.items():
        if variable.chunks:
            _write_slabs(zarr.open_array(root.store, path=f"{group}/{name}", mode="r+"), variable)


def _slab_width(variable: xr.Variable) -> int:
    return max(1, SLAB_BYTES * variable.sizes["series"] // max(1, variable.nbytes))


def _write_slabs(stored: zarr.Array, variable: xr.Variable) -> None:
    axis = variable.dims.index("series")
    width = max(1, _slab_width(variable) // stored.chunks[axis]) * stored.chunks[axis]
    for start in range(0, variable.shape[axis], width):
        place = (*[slice(None)] * axis, slice(start, start + width))
        stored[place] = variable[place].compute(scheduler="synchronous").values


def read_dataset(snapshot: Snapshot, group: str) -> xr.Dataset:
    """A group, with its variables read on first use."""
    store, group = snapshot.session.store, snapshot.path(group)
    return xr.open_zarr(store, group=group, consolidated=False, chunks=None, zarr_format=3)


@dataclass(frozen=True)
class StoredArray:
    """An array of a snapshot that opens where it is read, so that tasks fetch their own slabs."""

    snapshot: Snapshot
    path: str
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    dtype: np.dtype[Any]

    @classmethod
    def at(cls, snapshot: Snapshot, path: str) -> "StoredArray":
        array = snapshot.array(path)
        return cls(snapshot, path, array.shape, array.chunks, array.dtype)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, key: Any) -> NDArray[Any]:
        return np.asarray(self.snapshot.array(self.path)[key])
