"""Curves at the door: whatever a method is given becomes a `Source`."""

from dataclasses import dataclass, field
from typing import Annotated, Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ... import InputError
from ...ops.curves.bases import Basis
from ...ops.curves.blocks import OK
from ...ops.types import Array
from ...storage.store.arrays import StoredArray, read_dataset
from ...storage.store.repository import Snapshot
from ...storage.store.schema import COEFFICIENTS, STATUS
from ..calendar.future import Timeline, timeline_at
from ..config.keywords import Unchecked
from ..config.words import label
from ..execution.engine import Engine, current_engine
from ..smooth.curves import coefficients_of, labelled
from ..smooth.space import Space, space_of
from .cache import Cache
from .stored import behind, calendar_of


@dataclass(frozen=True, eq=False)
class Source:
    """Coefficients (time, series, basis) that tasks can slice, with their labels."""

    data: Any  # NumPy, Dask or stored
    time: xr.Variable
    series: Array  # in the order of `data`
    order: Array  # the positions in `series` as results show them
    present: Array  # (time, series)
    space: Space | None
    reuse: bool = True  # whether a store's Gram matrices may be used
    cache: Cache = field(default_factory=Cache)  # shared by the models fitted to it
    error: Any = None  # each curve's smoothing error (time, series), where it came with them

    @property
    def basis(self) -> Basis:
        return self.space.basis if self.space else Basis("steps", self.data.shape[2])

    @property
    def snapshot(self) -> Snapshot | None:
        return self.data.snapshot if isinstance(self.data, StoredArray) else None

    @property
    def kind(self) -> str | None:
        """That of the curves' field: "price", "volume" or "volatility"."""
        return self.space.kind if self.space else None

    def timeline(self, origin: int) -> Timeline:
        """The periods from shortly before row `origin` on."""
        calendar = calendar_of(self.snapshot) if self.snapshot else self.time.attrs.get("periods", "{}")
        return timeline_at(self.time.values, origin, calendar)

    @property
    def engine(self) -> Engine:
        """An array that is held here, or in a cluster's memory, is not sent round in tasks."""
        engine = current_engine()
        if engine.client and (isinstance(self.data, np.ndarray) or _is_persisted(self.data)):
            return Engine(progress=engine.progress)
        return engine


Curves = Annotated[xr.Dataset | xr.DataArray | Source | ArrayLike, Unchecked]


def stored_source(snapshot: Snapshot, *, reuse: bool = True) -> Source:
    labels = read_dataset(snapshot, "curves")
    series = labels["series"].values.astype(object)
    present = np.asarray(snapshot.array(STATUS)[...]) == OK
    data, time = StoredArray.at(snapshot, COEFFICIENTS), labels["time"].variable.to_base_variable()
    return Source(data, time, series, np.argsort(series), present, space_of(labels), reuse)


def as_source(curves: Curves) -> Source:
    if isinstance(curves, Source):
        return curves
    array = labelled(coefficients_of(curves), "basis")
    data, time, series = array.data, array["time"].variable.to_base_variable(), array["series"].values
    stored = behind.get(data.name) if array.chunks else None
    if stored is not None and stored.path == COEFFICIENTS:
        source = stored_source(stored.snapshot)
        if np.array_equal(source.series[source.order], series) and source.time.equals(time):
            return source
    index = array.get_index("time")
    if not (index.is_monotonic_increasing and index.is_unique):
        raise InputError('The periods are not in order of time. Use sortby("time"), and drop repeats.')
    if not array.get_index("series").is_unique:
        raise InputError("Two series have the same name. Rename or drop one.")
    if not array.chunks or data.nbytes <= current_engine().task_bytes // 4:
        data = array.values
    sums = np.asarray(data.sum(axis=2))
    if np.isinf(sums).any():
        row, column = np.argwhere(np.isinf(sums))[0]
        raise InputError(
            f"{series[column]} on {label(time.values[row])} is infinite. Mend it, or make it NaN."
        )
    error = curves.get("error") if isinstance(curves, xr.Dataset) else None
    return Source(data, time, series, np.arange(len(series)), ~np.isnan(sums), space_of(array), error=error)


def fetch(data: Any, rows: Array, columns: Array) -> Array:
    """A new float array of some periods and series, given by rising positions."""
    top, left = int(rows[0]), int(columns[0])
    block = data[top : int(rows[-1]) + 1, left : int(columns[-1]) + 1]
    if hasattr(block, "dask"):
        block = block.compute(scheduler=None if _is_persisted(block) else "synchronous")
    shared = not isinstance(data, StoredArray)
    for axis, index in enumerate((rows - top, columns - left)):
        if len(index) < block.shape[axis]:
            block, shared = block.take(index, axis), False
    return np.array(block, float, order="C", copy=shared or None)


def _is_persisted(data: Any) -> bool:
    if not hasattr(data, "dask"):
        return False
    from distributed import futures_of

    return bool(futures_of(data))
