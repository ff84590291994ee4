"""What the CF conventions say of a NetCDF or Zarr variable, and xarray leaves undone."""

import re
from typing import Any

import numpy as np
import pandas as pd
import polars as pl
import xarray as xr
from numpy.typing import NDArray

from ... import InputError
from .lookup import NAMES, plain_name
from .offsets import offset_text, with_offset

# What NetCDF puts in the cells that were never written, where a variable declares no value of its own.
UNWRITTEN = {"f4": 9.969209968386869e36, "f8": 9.969209968386869e36, "i2": -32767, "i4": -2147483647}
UNWRITTEN |= {"i8": -9223372036854775806, "u2": 65535, "u4": 4294967295, "u8": 18446744073709551614}
_UNITS = re.compile(
    r"(?P<wall>\w+ since \d+-\d\d?-\d\d?(?:[ T]+\d\d?(?::\d\d?){0,2}(?:\.\d*)?)?)"
    r"\s*(?P<utc>Z|UTC|GMT)?\s*(?:(?P<sign>[-+]|(?<=\s))(?P<hours>\d\d??):?(?P<minutes>\d\d)?)?"
)


def is_time(labels: xr.DataArray) -> bool:
    kind = labels.dtype.kind
    dates = kind == "O" and labels.size > 0 and hasattr(labels.values.flat[0], "year")
    return kind == "M" or dates or " since " in str(labels.attrs.get("units"))


def _decoded(labels: xr.DataArray, units: str, place: str) -> NDArray[Any]:
    coded = xr.Dataset({"time": ("row", labels.values, labels.attrs | {"units": units, "bounds": ""})})
    try:
        times = xr.decode_cf(coded)["time"].values
    except (ValueError, OverflowError):
        raise InputError(
            f'{place}: times in "{units}" cannot be read. Save them in days, hours, minutes or seconds.'
        ) from None
    if labels.dtype.kind != "f" or times.dtype.kind != "M":
        return times
    # 09:30 as a fraction of a day is a little less than that, and would fall in the step before.
    return pd.Series(times).dt.round("s" if labels.dtype.itemsize < 8 else "ms").to_numpy()


def time_labels(labels: xr.DataArray, place: str) -> pl.Series:
    """Times with the zone that their type or units give. Midnights alone are dates, and have none."""
    if isinstance(labels.dtype, pd.DatetimeTZDtype):
        index: Any = labels.to_index()
        wall, universal = (
            each.to_numpy("M8[ns]") for each in (index.tz_localize(None), index.tz_convert(None))
        )
        return pl.Series(wall) if _are_dates(wall) else pl.Series(universal).dt.replace_time_zone("UTC")
    coded = labels.dtype.kind in "iuf"
    units = str((labels.attrs if coded else labels.encoding).get("units", "")).strip()
    found, offset = _UNITS.fullmatch(units), None
    if found and (found["utc"] or found["hours"]):
        offset = (60 * int(found["hours"] or 0) + int(found["minutes"] or 0)) * (
            -1 if found["sign"] == "-" else 1
        )
    times = _decoded(labels, found["wall"] if found else units, place) if coded else labels.values
    if times.dtype.kind == "O":  # of a model's calendar: as text, so that a 30 February is shown and counted
        text = pl.Series([str(each) for each in times])
        if offset is None or text.str.ends_with("00:00:00").all():
            return text
        return text + offset_text(offset if coded else 0)
    times = times.astype("M8[us]") if np.datetime_data(times.dtype)[0] == "s" else times
    shift = np.timedelta64(offset or 0, "m")
    wall = times if coded else times + shift  # xarray has moved its own to UTC
    return (
        pl.Series(wall)
        if offset is None or _are_dates(wall)
        else with_offset(pl.Series(wall - shift), offset)
    )


def _are_dates(times: NDArray[Any]) -> bool:
    return len(times) > 1 and bool((times == times.astype("M8[D]")).all())


def _naming(variable: xr.DataArray) -> int:
    """How surely a variable names series: 0 if it does not."""
    if variable.attrs.get("cf_role") == "timeseries_id":
        return 3
    name, text = plain_name(str(variable.name)), variable.dtype.kind in "OUST"
    usual = name.removesuffix("name") in ("", *NAMES["series"])
    if not (usual or text) or len(set(variable.values.ravel().tolist())) < variable.size:
        return 0
    return usual + text


def labelled(cube: xr.Dataset, array: xr.DataArray, series: Any, place: str) -> tuple[xr.DataArray, Any]:
    """The array with the times and names that other variables hold for it, and the dimension of the names.

    `series` is the key of that name, which may name such a variable.
    """
    others = [cube[name] for name in cube.variables if name != array.name and name not in cube.dims]
    named = None
    for dim in array.dims:
        own, along = array[dim], [each for each in others if each.dims == (dim,)]
        counts = own.dtype.kind in "iu" and not is_time(own) and own.size > 0 and own.values[0] in (0, 1)
        counts = counts and bool((np.diff(own.values) == 1).all())
        names = [each for each in along if each.name == series]
        if counts and not names and plain_name(str(dim)) not in (*NAMES["count"], *NAMES["point"]):
            names = sorted(filter(_naming, along), key=_naming)
        times = [each for each in along if is_time(each) and counts]
        if times and not names and not any(is_time(array[each]) for each in array.dims):
            array = array.assign_coords({dim: times[0].variable})
        elif names:
            array, named = array.assign_coords({dim: names[-1].variable}), dim
    for each in (each for each in others if not each.ndim):  # a file of one station
        if named is None and array.ndim == 1 and (each.name == series or "cf_role" in each.attrs):
            named = each.name
            array = array.drop_vars([named], errors="ignore").expand_dims({named: [each.values.item()]})
    return array, named


def valid_values(values: NDArray[Any], array: xr.DataArray) -> NDArray[Any]:
    """NaN for a file's values that were never written, or that lie outside their variable's valid range."""
    attrs, encoding = array.attrs, array.encoding
    if "dtype" not in encoding or values.dtype.kind not in "iuf":  # arithmetic keeps the attributes alone
        return values
    stored = np.dtype(encoding["dtype"])
    scale, offset = float(encoding.get("scale_factor", 1)), float(encoding.get("add_offset", 0))
    packed = np.round((values - offset) / scale) if stored.kind in "iu" else (values - offset) / scale
    invalid = np.zeros(values.shape, bool)
    if encoding.get("_FillValue") is None and stored.str[1:] in UNWRITTEN:
        invalid = packed == UNWRITTEN[stored.str[1:]]
    limits = np.ravel(attrs.get("valid_range", []))
    limits = limits if len(limits) == 2 else (attrs.get("valid_min"), attrs.get("valid_max"))
    for limit, beyond in zip(map(np.asarray, limits), (np.less, np.greater), strict=True):
        if limit.dtype.kind == "i" and str(encoding.get("_Unsigned")).lower() == "true":
            limit = limit.astype(f"u{stored.itemsize}")
        if limit.dtype.kind == "f" and stored.kind != "f":  # in the units of the unpacked values
            invalid |= beyond(values, limit) & ~np.isclose(values, limit)
        elif limit.dtype.kind in "iuf":
            invalid |= beyond(packed, limit.astype(packed.dtype))
    return np.where(invalid, np.nan, values) if invalid.any() else values
