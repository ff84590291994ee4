"""A store's observations and curves as lazy, labelled arrays."""

import json
from weakref import WeakValueDictionary

import numpy as np
import xarray as xr

from ... import InputError
from ...storage.store.arrays import StoredArray, read_dataset
from ...storage.store.lineage import fingerprint, read_record
from ...storage.store.repository import Snapshot
from ...storage.urls import redact

LAZY_CHUNK_BYTES = 32 * 2**20
# The stored array behind each Dask array handed out, by Dask's name for it. Any selection or arithmetic
# changes the name, so a method that finds one here may read the store directly.
behind: WeakValueDictionary[str, StoredArray] = WeakValueDictionary()


def calendar_of(snapshot: Snapshot) -> str:
    """The keys of `[curves]` that say which periods there are, as JSON. Selections carry it in `time`."""
    keys = read_record(snapshot, "observations")["parameters"]["curves"]
    return json.dumps({key: keys[key] for key in keys if key not in ("start", "end", "chunks")})


def stored_group(snapshot: Snapshot, group: str, stage: str) -> xr.Dataset:
    if not snapshot.attrs(group):
        raise InputError(
            f"{redact(snapshot.location)} has no {snapshot.path(group)} yet. Run `curvepanel {stage}`."
        )
    return read_dataset(snapshot, group)


def lazy_group(snapshot: Snapshot, group: str, stage: str) -> xr.Dataset:
    """Series are stored in the order in which they arrived, and shown by name."""
    import dask.array as da

    dataset = stored_group(snapshot, group, stage)
    names = dataset["series"].values.astype(object)
    order = np.argsort(names)
    shown = dataset.drop_vars(list(dataset.data_vars)).assign_coords(series=names[order]).load()
    shown["time"].attrs["periods"] = calendar_of(snapshot)
    for name, variable in dataset.data_vars.items():
        key = f"{name}-{snapshot.path(group)}-{snapshot.id}-{fingerprint(snapshot.location)}"
        stored = behind.setdefault(key, StoredArray.at(snapshot, f"{group}/{name}"))
        width = max(1, LAZY_CHUNK_BYTES // (8 * int(np.prod(stored.chunks))))
        data = da.from_array(
            stored,
            (stored.chunks[0] * width, *stored.chunks[1:]),  # pyright: ignore[reportArgumentType]
            name=key,
            meta=np.empty((0,) * stored.ndim, stored.dtype),
        )
        data = data[:, order] if (np.diff(order) < 0).any() else data
        behind[data.name] = stored
        shown[name] = xr.Variable(variable.dims, data, variable.attrs)
    return shown
