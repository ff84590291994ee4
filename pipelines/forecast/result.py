"""Labelling a forecast."""

import json
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from ...ops.types import Array
from ..calendar.future import Timeline, future_of
from ..config.warnings import warn
from ..config.words import counted, label, listed, some_names
from ..execution.spill import loaded, overwritten
from ..smooth.space import Space
from .units import in_units, schedule, units_of

VARIABLES = ("mean", "lower", "upper", "curve_lower", "curve_upper")
DIMS = ("horizon", "series", "point")


class Asked(NamedTuple):
    horizon: int
    level: float
    quantiles: Sequence[float] = ()


class Made(NamedTuple):
    values: Array  # (variable, horizon, series, point) on the curves' scale: `VARIABLES`, then quantiles
    notes: list[str]
    warnings: list[str]
    seen: Array | None = None  # (series, point) values that it was updated with
    usual: Array | None = None  # as in an `Outlook`


def labelled(
    model: xr.Dataset, made: Made, asked: Asked, space: Space | None, timeline: Timeline
) -> xr.Dataset:
    """Overwrites the values, and issues the warnings."""
    values, notes, future = made.values, list(made.notes), future_of(timeline, asked.horizon)
    names, points = np.atleast_1d(model["series"].values), values.shape[3]
    unfitted, warnings = names[loaded(np.isnan(values[0, 0]).any(axis=1))], list(made.warnings)
    if len(unfitted):
        warnings.insert(0, f"No forecast for {len(unfitted):,} series without a fit: {some_names(unfitted)}.")
    bands = "no bands" if loaded(np.isnan(values[1]).all()) else f"{100 * asked.level:g}% bands"
    values = [overwritten(partial(in_units, space=space), each) for each in values]
    if units_of(space) != "data":
        notes.append(f'The transform "{units_of(space)}" cannot be undone, so the values are on its scale.')
    coords = {
        "horizon": np.arange(1, asked.horizon + 1),
        "time": ("horizon", future.time),
        "series": names,
        "point": space.observed if space else np.arange(points),
    }
    if future.lengths is not None:
        coords["length"] = "horizon", future.lengths
        if (short := future.time[future.lengths < points]).size:
            notes.append(f"Short periods, stretched over all the points: {listed(list(map(label, short)))}.")
    span = label(future.time[0]) + (f" to {label(future.time[-1])}" if asked.horizon > 1 else "")
    attrs = {
        "method": model.attrs["method"],
        "level": asked.level,
        "origin": label(timeline.labels[timeline.origin]),
        "units": units_of(space),
        "calendar": timeline.calendar,
        "conclusion": f"{span} for {len(names):,} series, with {bands}.",
        "notes": json.dumps([*notes, *future.notes]),
        "warnings": json.dumps(warnings),
    }
    result = xr.Dataset({name: (DIMS, values[index]) for index, name in enumerate(VARIABLES)}, coords, attrs)
    if asked.quantiles:
        result["quantiles"] = ("quantile", *DIMS), np.stack(values[len(VARIABLES) :])
        result.coords["quantile"] = list(asked.quantiles)
    if space and space.kind == "volume":
        result["share"] = (
            DIMS,
            schedule(values[0], made.usual, None if made.seen is None else ~np.isnan(made.seen)),
        )
    if made.seen is not None:
        result["seen"] = DIMS[1:], ~np.isnan(made.seen)
        count = counted(int(result["seen"].sum()), "value")
        result.attrs["conclusion"] += f" Updated with {count} of {label(future.time[0])}."
    warn(warnings)
    return result
