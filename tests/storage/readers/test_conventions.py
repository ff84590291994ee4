"""What NetCDF, Parquet and Arrow files say of their zones, names and missing values."""

import base64
import io
import re
import struct

import h5netcdf
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from reading import ingest, read

from curvepanel import InputError

NEW_YORK = {"timezone": "America/New_York"}  # where stamps without a zone are read
HOURS = {"units": "hours since 2024-05-01"}


def netcdf(path, **variables):
    """Each variable is (dimensions, values, attributes), and is written as it is."""
    with h5netcdf.File(path, "w") as file:
        for name, (dims, values, attrs) in variables.items():
            values = np.asarray(values)
            for dim, size in zip(dims, values.shape, strict=True):
                if dim not in file.dimensions:
                    file.dimensions[dim] = size
            file.create_variable(name, dims, values.dtype, data=values).attrs.update(attrs)
    return path


def series(path, times, time_attrs, values=None, attrs=None, **keys):
    values = np.arange(len(times), dtype=float) if values is None else values
    return read(
        netcdf(path / "a.nc", time=(["time"], times, time_attrs), t=(["time"], values, attrs or {})), **keys
    )


@pytest.mark.parametrize(
    ("units", "time"),
    [
        ("minutes since 2024-05-01 00:00 +00:00", 810),
        ("minutes since 2024-05-01T00:00:00Z", 810),
        ("minutes since 2024-05-01 UTC", 810),
        ("minutes since 2024-05-01 00:00:00 0:00", 810),
        ("minutes since 2024-5-1 0:0:0.0 -6:00", 450),
        ("minutes since 2024-05-01 00:00:00+0530", 1140),
        ("minutes since 2024-05-01 00:00:00", 570),
        ("minutes since 2024-05-01", 570),
        ("days since 1900-01-01", 45411.39583333333),
    ],
)
def test_the_zone_in_the_units_holds(units, time, tmp_path):
    assert series(tmp_path, [time], {"units": units}, **NEW_YORK).times == ["2024-05-01 13:30"]


def test_whole_days_stay_dates_whatever_their_zone(tmp_path):
    series(tmp_path, [0, 1], {"units": "days since 2024-05-01 00:00 UTC"})
    panel = ingest(tmp_path, {"files": "a.nc"}, {"period": "XNYS"})[1]
    assert panel["time"].dt.day.values.tolist() == [1, 2]


def test_an_array_keeps_its_zone(tmp_path):
    times = pd.date_range("2024-05-01 09:30", periods=2, freq="5min", tz="America/New_York")
    array = xr.DataArray([[1.0], [2.0]], {"time": times, "series": ["A"]})
    panel = ingest(tmp_path, {"data": array}, {"period": "XNYS", "step": "5min"})[1]
    assert panel[0, 0, :2].values.tolist() == [1, 2]


def test_calendars_of_models(tmp_path):
    noleap = {"units": "hours since 2024-02-27", "calendar": "noleap"}
    assert series(tmp_path, [47, 48], noleap).times == ["2024-02-28 23:00", "2024-03-01 00:00"]
    with pytest.raises(InputError, match='"2024-02-30 00:00:00" is no time'):
        series(tmp_path, [1, 72], noleap | {"calendar": "360_day"})
    with pytest.raises(InputError, match='times in "moons since 2024-01-01" cannot be read'):
        series(tmp_path, [1, 2], {"units": "moons since 2024-01-01"})


@pytest.mark.parametrize(
    ("name", "attrs", "keys"),
    [("label", {"cf_role": "timeseries_id"}, {}), ("station_name", {}, {}), ("town", {}, {"series": "town"})],
)
def test_stations_are_known_by_name_in_any_order(name, attrs, keys, tmp_path):
    for hour, towns in enumerate((["BERN", "OSLO"], ["OSLO", "BERN"])):
        letters = np.array([list(each) for each in towns], "S1")
        variables = {name: (["n_sites", "letters"], letters, attrs), "time": (["time"], [hour + 1], HOURS)}
        variables["t"] = ["n_sites", "time"], [[float(each == "OSLO")] for each in towns], {}
        netcdf(tmp_path / f"{hour}.nc", **variables)
    found = read(tmp_path / "*.nc", **keys)
    assert sorted(zip(found.names, found.values, strict=True)) == [("BERN", 0)] * 2 + [("OSLO", 1)] * 2


def test_a_file_of_one_station_whose_times_are_a_variable(tmp_path):
    cube = xr.Dataset({"t": ("obs", [5.0]), "id": ((), "BERN", {"cf_role": "timeseries_id"})})
    cube.assign(when=("obs", [3], HOURS)).to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    assert read(tmp_path / "a.nc").rows == [("BERN", "2024-05-01 03:00", 5)]


def test_stations_laid_end_to_end_are_refused(tmp_path):
    sizes = ["station"], [1, 1], {"sample_dimension": "obs"}
    with pytest.raises(InputError, match="ragged array"):
        read(netcdf(tmp_path / "a.nc", time=(["obs"], [1, 1], HOURS), t=(["obs"], [1.0, 2.0], {}), n=sizes))


@pytest.mark.parametrize(
    ("values", "attrs", "kept"),
    [
        (np.float32([1, 9.969209968386869e36, 2]), {}, [1, 2]),
        (np.int16([1, -32767, 2]), {"scale_factor": 0.5}, [0.5, 1]),
        (np.float32([-999, -50, 60, 999]), {"valid_min": -50, "valid_max": 60}, [-50, 60]),
        (np.float32([0.1, 0.2]), {"valid_max": 0.1}, [np.float32(0.1)]),
        (
            np.int16([-1, 0, 100, 101]),
            {"valid_range": [0, 100], "scale_factor": 2.0, "add_offset": 7.0},
            [7, 207],
        ),
        (np.int16([1, 40, 60]), {"valid_range": [0.0, 100.0], "scale_factor": 2.0}, [2, 80]),
        (np.int8([1, -6, -5]), {"valid_range": np.int8([0, -6]), "_Unsigned": "true"}, [1, 250]),
    ],
)
def test_unwritten_and_invalid_cells_have_no_value(values, attrs, kept, tmp_path):
    found = series(tmp_path, range(len(values)), HOURS, values, attrs)
    assert (found.values, found.tally.set_aside) == (kept, {"with no value": len(values) - len(kept)})


def test_a_mark_for_no_value_is_found_in_single_precision(tmp_path):
    assert series(tmp_path, [1, 2], HOURS, np.float32([-999.9, 1]), missing=[-999.9]).values == [1]


@pytest.mark.parametrize("method", ["write_parquet", "write_ipc"])
@pytest.mark.parametrize("offset", [b"+05:30", b"-03:30"])
def test_an_offset_that_polars_has_no_zone_for(method, offset, tmp_path):
    """Polars cannot write one either, so it replaces the name of a zone that is as long."""
    time = pl.Series([np.datetime64("2024-05-01T03:45", "us").item()]).dt.convert_time_zone("Poland")
    getattr(pl.DataFrame({"time": time, "close": 1.5}), method)(packed := io.BytesIO())

    def renamed(schema):
        return base64.b64encode(base64.b64decode(schema[0]).replace(b"Poland", offset))

    data = re.sub(rb"/////[\w+/=]+", renamed, packed.getvalue()).replace(b"Poland", offset)
    assert data != packed.getvalue()
    assert read(tmp_path / "a", data, **NEW_YORK).rows == [("a", "2024-05-01 03:45", 1.5)]


def int96_parquet(writer):
    """One row: 13:30 on 1 May 2024, and 1.5. No library at hand writes INT96, so this is Thrift by hand."""

    def number(field, value):
        return bytes([field, 2 * value]) if value < 64 else bytes([field, 2 * value % 128 + 128, value // 64])

    def text(field, value):
        return bytes([field, len(value)]) + value

    columns = [
        (b"time", 3, struct.pack("<qi", 810 * 60 * 10**9, 2460432)),
        (b"close", 5, struct.pack("<d", 1.5)),
    ]
    body, schema, chunks = b"PAR1", text(0x48, b"schema") + b"\x15\x04\0", b""
    for name, kind, cell in columns:
        page = b"\x15\0" + 2 * number(0x15, len(cell)) + b"\x2c\x15\x02\x15\0\x15\x06\x15\x06\0\0" + cell
        schema += number(0x15, kind) + b"\x25\0" + text(0x18, name) + b"\0"
        chunks += (
            b"\x26\0\x1c" + number(0x15, kind) + b"\x19\x15\0\x19" + text(0x18, name) + b"\x15\0\x16\x02"
        )
        chunks += 2 * number(0x16, len(page)) + number(0x26, len(body)) + b"\0\0"
        body += page
    footer = b"\x15\x02\x19\x3c" + schema + b"\x16\x02\x19\x1c\x19\x2c" + chunks + b"\x16\0\x16\x02\0"
    footer += text(0x28, writer) + b"\0"
    return body + footer + struct.pack("<i", len(footer)) + b"PAR1"


@pytest.mark.parametrize(
    ("writer", "keys", "point"),
    [(b"parquet-mr version 1.13.1", {}, 0), (b"impala version 4.1.0", {}, 48), (b"parquet-mr", NEW_YORK, 48)],
)
def test_int96_is_utc_if_its_writer_makes_it_so(writer, keys, point, tmp_path):
    (tmp_path / "a.parquet").write_bytes(int96_parquet(writer))
    panel = ingest(tmp_path, {"files": "a.parquet"} | keys, {"period": "XNYS", "step": "5min"})[1]
    assert panel[0, 0, point] == 1.5
