"""From a model back to the curves that it was fitted to, and to the values that forecasts are judged by."""

import json
import zlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from ... import InputError
from ...ops.curves.transforms import TRANSFORMS, Transform
from ...ops.types import Array
from ...storage.settings import suggest
from ...storage.store.arrays import StoredArray
from ...storage.store.lineage import read_record
from ...storage.store.repository import Snapshot, exists
from ...storage.store.schema import OBSERVATIONS
from ..config.words import label
from ..ingest.axes import read_axes
from ..methods.common.registry import keywords_of, spec_of, specs
from ..methods.common.results import FittedTo
from ..methods.common.spec import Form
from ..panel.source import Source, fetch, stored_source
from ..smooth.curves import labelled


@dataclass(frozen=True, eq=False)
class Target:
    """The values at the observed points, on the scale that the curves are on. A task can read them."""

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
    return np.rint(np.linspace(0, length - 1, points)).astype(int)


@dataclass(frozen=True, eq=False)
class History:
    method: str
    keywords: dict[str, Any]
    source: Source

    @property
    def points(self) -> Array:
        """Coordinates that name no basis are forecast as they are."""
        space = self.source.space
        return space.observed if space else np.arange(self.source.data.shape[2])

    @property
    def transform(self) -> Transform:
        return TRANSFORMS[self.curves.transform]

    @cached_property
    def curves(self) -> Target:
        space = self.source.space
        return Target(space.design(), space.transform) if space else Target(np.eye(len(self.points)))

    @cached_property
    def observed(self) -> Target | None:
        """The store's observations, unless they are samples, or were laid out anew since the smoothing."""
        if self.source.snapshot is None or self.transform.sample:
            return None
        axes, (periods, series) = read_axes(self.source.snapshot), self.source.present.shape
        same = np.array_equal(axes.time[:periods], self.source.time.values)
        same = same and np.array_equal(axes.series[:series], self.source.series)
        if not same or axes.shape[2] != len(self.points):
            return None
        stored = StoredArray.at(self.source.snapshot, OBSERVATIONS)
        return replace(self.curves, observations=stored, lengths=axes.lengths)

    @property
    def noisy(self) -> Target:
        """What bands must cover: the observations, or else the curves with their smoothing error."""
        if self.observed or self.source.error is None or self.transform.sample:
            return self.observed or self.curves
        return replace(self.curves, error=labelled(self.source.error, "basis").data[:, :, 0])

    def given(self, observations: Any) -> Target:
        """A user's observations, matched to the curves by their labels."""
        array, source = labelled(observations, "point"), self.source
        try:
            labels = {"time": source.time.values, "series": source.series}
            array = array.sel({dim: values for dim, values in labels.items() if dim in array.indexes})
        except KeyError:
            array = array[:0]
        if array.shape != (*source.present.shape, len(self.points)) or self.transform.sample:
            raise InputError(
                f"observations must hold the curves' values in each period and series, at {len(self.points)} "
                "points. Pass the array that was smoothed."
            )
        array = array.sortby("point") if "point" in array.coords else array
        lengths = np.broadcast_to(array["length"].values, len(array)) if "length" in array.coords else None
        return replace(self.curves, observations=array.data, lengths=lengths)


def form_of(model: xr.Dataset, name: str) -> Form:
    if not isinstance(model, xr.Dataset) or not {"method", "keywords"} <= set(model.attrs):
        raise InputError("This is no model. Pass what one of the methods returns.")
    spec = spec_of(model)
    if not spec.forms:
        raise InputError(f'The method "{spec.name}" makes no forecasts. Choose another.')
    if name not in spec.forms:
        others = " or ".join(other.name for other in specs().values() if name in other.forms)
        remedy = f"Remove form, or use {others}." if others else suggest(name, spec.forms)
        raise InputError(f'"{spec.name}" has no form "{name}". {remedy}')
    return spec.forms[name]


def history_of(model: xr.Dataset) -> History:
    """Raises where the curves are not at hand."""
    link = model.encoding.get("curves")
    if isinstance(link, FittedTo):
        source = link.source
    elif isinstance(link, Snapshot) and exists(link.location):
        source = stored_source(_with_same_curves(link, json.loads(model.attrs["lineage"])["input_snapshot"]))
    else:
        raise InputError(
            "This needs the model's curves, and it no longer knows them, as after saving it to a file. "
            "Fit it again, or take it from a store."
        )
    return History(model.attrs["method"], keywords_of(model), source)


def _with_same_curves(now: Snapshot, fitted_at: str) -> Snapshot:
    """The later snapshot where it still holds the model's curves, since it has their Gram matrix too."""
    then = replace(now, id=fitted_at)
    same = read_record(now, "curves").get("fingerprint") == read_record(then, "curves")["fingerprint"]
    return now if same else then


def shown_columns(model: xr.Dataset, source: Source, last: int) -> Array:
    """The positions of the model's series, in its order. `last` is the row that it must reach."""
    if "time" not in model.coords or not np.any(model["time"].values >= source.time.values[last]):
        raise InputError(
            f"This model was fitted up to {label(source.time.values[last])}, and then cut short. To forecast "
            "from an earlier period, select from the curves and fit again."
        )
    place = {name: column for column, name in enumerate(source.series)}
    return np.array([place[name] for name in np.atleast_1d(model["series"].values)], int)
