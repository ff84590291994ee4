"""Forecasts and backtests as long tables, in the convention of Nixtla's libraries."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import polars as pl
import xarray as xr

from ... import InputError
from ...ops.types import Array
from ..calendar.future import grid_of, point_times
from ..config.grid import Grid
from ..panel.observed import firsts_of
from .units import shares


def long_table(result: xr.Dataset) -> pd.DataFrame:
    """A forecast or a backtest with a row for each series and time, as Nixtla's libraries lay them out.

    Parameters
    ----------
    result : Dataset
        From `forecast`, or from `backtest` with `keep=True`.

    Returns
    -------
    DataFrame
        `unique_id`; `ds`, the start of each point in the calendar's zone; and the forecast under its
        method's name, as in `auto`, `auto-lo-90`, `auto-hi-90` and `auto-q-10`. A volume also has `share`.
        A backtest also has `cutoff`, the last time known, and the value `y`. Where no calendar gives points
        a time, `ds` is the period and each point is a series, as in "USD/120".

    Examples
    --------
    >>> table = cp.long_table(cp.open("demo.store").forecast("flow"))
    >>> list(table.columns)
    ['unique_id', 'ds', 'auto', 'auto-lo-90', 'auto-hi-90', 'share']
    """
    table = pl.concat(long_tables(result)).sort("unique_id", maintain_order=True)
    frame = pd.DataFrame({column.name: column.to_numpy() for column in table})
    for name, kind in table.schema.items():
        if isinstance(kind, pl.Datetime) and kind.time_zone:
            frame[name] = frame[name].dt.tz_localize("UTC").dt.tz_convert(kind.time_zone)
    return frame


def long_tables(result: xr.Dataset) -> Iterator[pl.DataFrame]:
    """The rows of each origin and horizon in turn. A series with no forecast has none."""
    if not isinstance(result, xr.Dataset) or not {"mean", "time", "horizon"} <= set(result.variables):
        raise InputError("This holds no forecasts. Pass what forecast returns, or backtest with keep=True.")
    result = result.expand_dims([dim for dim in ("series", "point") if dim not in result.dims])
    points, grid = result["point"].values, grid_of(result.attrs.get("calendar", "{}"))
    even = np.array_equal(points, np.linspace(0, 1, len(points)))
    result, timed = (
        result.assign_coords(point=np.arange(len(points))) if even else result,
        even and grid and grid.step,
    )
    for origin in _along(result, "origin"):
        for part in _along(origin, "horizon"):
            table = _table(part, grid if timed else None)
            yield table.drop_nulls(result.attrs["method"])


def _along(result: xr.Dataset, dim: str) -> list[xr.Dataset]:
    return [result.isel({dim: at}) for at in range(result.sizes[dim])] if dim in result.dims else [result]


def _table(part: xr.Dataset, grid: Grid | None) -> pl.DataFrame:
    names, points, time = (
        np.array(list(map(str, part["series"].values))),
        part["point"].values,
        part["time"].values[()],
    )
    times = point_times(grid, time)[: len(points)] if grid else np.full(len(points), time)
    if not len(times):
        raise InputError(f"The calendar has no period on {time}. Forecast fewer periods.")
    kept = np.unique(firsts_of(len(times), len(points)))  # a short period's own points
    ids = names.repeat(len(kept))
    if not grid and len(points) > 1:
        ids = np.array([f"{name}/{point:g}" for name in names for point in points])
    columns: dict[str, Any] = {"unique_id": ids, "ds": _stamps(np.tile(times, len(names)), grid)}
    if "origin" in part.coords:
        origin = part["origin"].values[()]
        columns["cutoff"] = _stamps(
            np.full(len(ids), point_times(grid, origin)[-1] if grid else origin), grid
        )
    for name, values in _columns(part):
        values = values.transpose("series", "point").values[:, kept]
        columns[name] = pl.Series((shares(values) if name == "share" else values).ravel(), nan_to_null=True)
    return pl.DataFrame(columns)


def _stamps(times: Array, grid: Grid | None) -> pl.Series:
    column = pl.Series(times.astype("M8[us]") if times.dtype.kind == "M" else times.tolist())
    if grid and grid.zone() != "UTC":
        return column.dt.replace_time_zone("UTC").dt.convert_time_zone(grid.zone())
    return column


def _columns(part: xr.Dataset) -> Iterator[tuple[str, xr.DataArray]]:
    method, level = part.attrs["method"], f"{100 * part.attrs['level']:g}"
    titles = {"actual": "y", "mean": method, "lower": f"{method}-lo-{level}", "upper": f"{method}-hi-{level}"}
    yield from ((title, part[name]) for name, title in titles.items() if name in part)
    for each in _along(part, "quantile") if "quantiles" in part else ():
        yield f"{method}-q-{100 * float(each['quantile']):g}", each["quantiles"]
    if "next_point" in part:
        yield f"{method}-next-point", part["next_point"].where(part["horizon"] == 1)
    if "share" in part:
        yield "share", part["share"]
