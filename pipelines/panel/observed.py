"""The values behind curves: at the observed points, on the scale that the curves are on."""

import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
import xarray as xr

from ... import InputError
from ...ops.curves.transforms import TRANSFORMS
from ...ops.types import Array
from ...storage.store.arrays import StoredArray
from ...storage.store.fields import field_view
from ...storage.store.schema import OBSERVATIONS
from ..ingest.axes import read_axes
from ..smooth.curves import labelled
from .source import Curves, Source, as_source, fetch
from .stored import lazy_group


@dataclass(frozen=True, eq=False)
class Target:
    """What is forecast. A task can read it."""

    design: Array  # (point, basis)
    transform: str = "none"
    observations: Any = None  # (time, series, point), in the order of the curves
    lengths: Array | None = None  # the points of each period
    error: Any = None  # (time, series) smoothing errors, which stand in for observations that are not kept

    def read(self, rows: Array, columns: Array, names: Array, curves: Array) -> Array:
        """(time, series, point) for the given curves; NaN where there is no curve or no observation."""
        if self.observations is not None:
            values = self.rescaled(fetch(self.observations, rows, columns), rows)
            values[np.isnan(curves[:, :, 0])] = np.nan
            return values
        values = curves @ self.design.T
        if self.error is not None:
            error = np.nan_to_num(fetch(self.error, rows, columns))
            for index, name in enumerate(names):
                noise = np.random.default_rng(zlib.crc32(str(name).encode())).standard_normal
                values[:, index] += error[:, index, None] * noise((len(rows), len(self.design)))
        return values

    def in_turn(self, source: Source, rows: Array, columns: Array) -> Iterator[Array]:
        """The same for one period at a time, as (series, point), read in slabs of periods."""
        data = source.data if self.observations is None else self.observations
        for slab in time_slabs(source, rows, data.shape[2]):
            for row, values in zip(slab, fetch(data, slab, columns), strict=True):
                values = (
                    values @ self.design.T
                    if data is source.data
                    else self.rescaled(values[None], row[None])[0]
                )
                yield np.where(source.present[row, columns, None], values, np.nan)

    def rescaled(self, values: Array, rows: Array) -> Array:
        """Observations transformed, and those of short periods stretched over all the points."""
        points = len(self.design)
        values = TRANSFORMS[self.transform].apply(values.reshape(-1, points)).reshape(values.shape)
        for index, length in enumerate(() if self.lengths is None else self.lengths[rows]):
            if length < points:
                values[index] = values[index][:, stretched(length, points)]
        return values


def stretched(length: int, points: int) -> Array:
    """For each point of a whole period, the nearest of a short one's."""
    return np.rint(np.linspace(0, min(length, points) - 1, points)).astype(int)


def firsts_of(length: int, points: int) -> Array:
    """For each point of a stretched period, the first that holds the same value."""
    places = stretched(length, points)
    return np.searchsorted(places, places)


def time_slabs(source: Source, rows: Array, width: int, share: int = 4) -> list[Array]:
    """Runs of rows whose values, `width` to a series, fit in one part in `share` of a task's memory."""
    most = max(1, source.engine.task_bytes // (share * 8 * len(source.series) * width))
    return np.split(rows, np.flatnonzero(np.diff(rows // 2 ** int(np.log2(most)))) + 1)


def curve_target(source: Source) -> Target:
    """Coordinates that name no basis are forecast as they are."""
    space = source.space
    return Target(space.design(), space.transform) if space else Target(np.eye(source.data.shape[2]))


def stored_target(source: Source) -> Target | None:
    """The store's observations, unless they are samples, or were laid out anew since the smoothing."""
    curves = curve_target(source)
    if source.snapshot is None or TRANSFORMS[curves.transform].sample:
        return None
    axes, (periods, series) = read_axes(source.snapshot), source.present.shape
    same = np.array_equal(axes.time[:periods], source.time.values)
    same = same and np.array_equal(axes.series[:series], source.series)
    if not same or axes.shape[2] != len(curves.design):
        return None
    return replace(curves, observations=StoredArray.at(source.snapshot, OBSERVATIONS), lengths=axes.lengths)


def matched_target(source: Source, array: xr.DataArray) -> Target | None:
    """Observations matched to the curves by their labels, if they hold every one."""
    curves, labels = curve_target(source), {"time": source.time.values, "series": source.series}
    try:
        array = array.sel({dim: values for dim, values in labels.items() if dim in array.indexes})
    except KeyError:
        return None
    if array.shape != (*source.present.shape, len(curves.design)) or TRANSFORMS[curves.transform].sample:
        return None
    array = array.sortby("point") if "point" in array.coords and not _rising(array) else array
    lengths = np.broadcast_to(array["length"].values, len(array)) if "length" in array.coords else None
    return replace(curves, observations=array.data, lengths=lengths)


def _rising(array: xr.DataArray) -> bool:
    return array.get_index("point").is_monotonic_increasing


@dataclass(frozen=True, eq=False, kw_only=True)
class Observed(Source):
    """Curves with their observations, where those can be found, and with covariates."""

    target: Target
    covariates: Mapping[str, xr.DataArray] = field(default_factory=dict)  # (time, series, point)


def as_observed(curves: Curves, covariates: list[str] | Mapping[str, Any] | None) -> Observed:
    """`covariates` are fields of the curves' store, or arrays by name."""
    if isinstance(curves, Observed):
        return curves
    source = as_source(curves)
    link = curves.encoding.get("observations") if isinstance(curves, xr.Dataset) else None
    target = stored_target(source) or (link and _linked(source, link.values)) or curve_target(source)

    def beside(name: str) -> Any:
        if isinstance(covariates, Mapping):
            return covariates[name]
        if source.snapshot:
            return lazy_group(field_view(source.snapshot, name), "observations", "ingest")["value"]
        if link and link.beside:
            return link.beside(name)
        raise InputError(
            f'The covariate "{name}" names a field, and these curves are in no store. '
            f'Pass its values, as in covariates={{"{name}": array}}.'
        )

    arrays = {name: labelled(beside(name), "point") for name in covariates or ()}
    own = {each.name: getattr(source, each.name) for each in fields(Source)}
    return Observed(**own, target=target, covariates=arrays)


def _linked(source: Source, values: xr.DataArray) -> Target | None:
    """The observations that were smoothed, unless the curves were changed since, and no longer fit them."""
    target = matched_target(source, values if "time" in values.indexes else values[: len(source.time)])
    rows = np.flatnonzero(source.present.any(axis=1))
    if target is None or source.error is None or not len(rows):
        return None
    errors, columns = labelled(source.error, "basis").data, np.arange(len(source.series))
    for row in rows[[0, len(rows) // 2, -1], None]:
        seen, fitted = (next(each.in_turn(source, row, columns)) for each in (target, curve_target(source)))
        left = np.sqrt(np.nansum((seen - fitted) ** 2, axis=1) / seen.shape[1])
        allowed = 3 * fetch(errors, row, columns).ravel() + 1e-6 * np.abs(fitted).max(axis=1)
        short = target.lengths is not None and target.lengths[row[0]] < seen.shape[1] / 1.1
        if not short and np.sum(left > allowed) > np.sum(left <= allowed):
            return None
    return target
