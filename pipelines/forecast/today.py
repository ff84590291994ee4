"""The observations so far of a period that is partly seen."""

from typing import Any

import numpy as np
import xarray as xr

from ... import InputError
from ...ops.curves.transforms import TRANSFORMS
from ...ops.types import Array
from ..calendar.future import Future, Timeline, future_of
from ..config.words import label
from ..panel.observed import stretched
from ..smooth.space import Space
from .units import transform_of


def seen_today(
    today: Any, space: Space | None, axis: Array, timeline: Timeline, names: Array
) -> Array | None:
    """(series, point) on the curves' scale, NaN where nothing is seen. `axis` labels the points."""
    if today is None:
        return None
    points, transform, future = len(axis), TRANSFORMS[transform_of(space)], future_of(timeline, 1)
    if transform.sample:
        raise InputError("A density is not seen point by point, so it cannot be updated. Remove today.")
    if isinstance(today, xr.DataArray):
        today = _by_labels(today, axis, bool(space and space.positions), future, names)
    try:
        values = np.atleast_2d(np.asarray(today, float))
    except (TypeError, ValueError):
        raise InputError("today must hold numbers (series, point). Pass an array or a DataArray.") from None
    if values.ndim != 2 or len(values) != len(names) or values.shape[1] > points:
        raise InputError(
            f"today has shape {values.shape}, and the model {len(names):,} series of {points} points. "
            "Give (series, point) with the first points, or all with NaN for those to come."
        )
    if (bad := (values <= transform.low) | (values >= transform.high)).any():
        row, point = np.argwhere(bad)[0]
        raise InputError(
            f"today: {names[row]}, point {point} is {values[row, point]:g}, and the curves need "
            f"{transform.needs}. Mend it, or make it NaN."
        )
    values = transform.apply(np.pad(values, ((0, 0), (0, points - values.shape[1])), constant_values=np.nan))
    return values if future.lengths is None else values[:, stretched(future.lengths[0], points)]


def _by_labels(today: xr.DataArray, axis: Array, own: bool, future: Future, names: Array) -> xr.DataArray:
    if "time" in today.coords and (today["time"].size != 1 or today["time"].values != future.time[0]):
        raise InputError(
            f"today must be {label(future.time[0])}, the period after the model's last. Select that period, "
            "or fit the model up to the one before."
        )
    today = today.squeeze("time") if "time" in today.dims else today
    today = today if "series" in today.dims else today.expand_dims("series")
    if set(today.dims) != {"series", "point"}:
        raise InputError(f"today has dimensions {today.dims}. Name them series and point.")
    if "series" in today.coords:
        if not np.isin(today["series"].values, names).any() or not today.get_index("series").is_unique:
            raise InputError("today must name series of the model, each once. Check its series coordinate.")
        today = today.reindex(series=names)
    if "point" in today.coords:
        at = today["point"].values
        axis = axis if own or at.dtype.kind == "f" else np.arange(len(axis))
        if not np.isin(at, axis).all() or not today.get_index("point").is_unique:
            raise InputError("today has points that the curves lack. Label them as the observations are.")
        today = today.reindex(point=axis)
    return today.transpose("series", "point")
