import bz2
import datetime
import gzip
import io
import lzma
import threading
import zipfile
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import fsspec
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
import xlsxwriter
import zstandard
from reading import ingest, read

import curvepanel as cp
from curvepanel import InputError
from curvepanel.pipelines.ingest import deliver
from curvepanel.storage import files
from curvepanel.storage.readers import containers

TIMES = pd.date_range("2024-03-15", periods=48, freq="h")
VALUES = np.random.default_rng(0).random((48, 2))
LONG = pl.DataFrame(
    {"symbol": ["0700", "NA"] * 48, "time": TIMES.to_numpy("M8[us]").repeat(2), "price": VALUES.ravel()}
)
CUBE = xr.DataArray(VALUES, {"when": TIMES, "site": ["0700", "NA"]}, name="load")
HOURLY = {"period": "day", "step": "1h"}
EXPECTED = VALUES.reshape(2, 24, 2).transpose(0, 2, 1)


def zipped(**members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return packed.getvalue()


def written(method):
    packed = io.BytesIO()
    getattr(LONG, method)(packed)
    return packed.getvalue()


PACKERS = {
    "gz": gzip.compress,
    "bz2": bz2.compress,
    "xz": lzma.compress,
    "zst": zstandard.compress,
    "zip": lambda data: zipped(**{"a.csv": data, "README.txt": "Hello", "__MACOSX/._a.csv": "\0"}),
}


@pytest.mark.parametrize(
    "method", ["write_csv", "write_parquet", "write_ipc", "write_ndjson", "write_json", "write_excel"]
)
@pytest.mark.parametrize("packer", [bytes, gzip.compress, PACKERS["zip"]])
def test_each_container_is_told_by_its_bytes(method, packer, tmp_path):
    found = read(tmp_path / "download", packer(written(method)), batch_bytes=500)
    assert found.names == LONG["symbol"].to_list()
    assert found.times == TIMES.strftime("%Y-%m-%d %H:%M").repeat(2).tolist()
    np.testing.assert_allclose(found.values, VALUES.ravel(), rtol=1e-15)


@pytest.mark.parametrize("suffix", PACKERS)
@pytest.mark.parametrize("share", [0, 0.1, 0.9, 0.9999])
def test_a_truncated_archive_is_an_error(suffix, share, tmp_path):
    packed = PACKERS[suffix](pl.concat([LONG] * 60).write_csv().encode())
    with pytest.raises(InputError, match=f"a.{suffix} is cut short or damaged"):
        read(tmp_path / f"a.{suffix}", packed[: int(share * len(packed))])


@pytest.mark.parametrize("method", ["write_parquet", "write_excel", "write_ipc"])
def test_a_truncated_binary_file_is_an_error(method, tmp_path):
    with pytest.raises(InputError, match="cut short or damaged"):
        read(tmp_path / "a", written(method)[:-40])


@pytest.mark.parametrize("suffix", ["gz", "bz2", "zst"])
def test_archives_laid_end_to_end_are_read_whole(suffix, tmp_path):
    text = written("write_csv")
    assert len(read(tmp_path / "a", PACKERS[suffix](text[:999]) + PACKERS[suffix](text[999:])).rows) == 96


def test_the_files_of_an_archive_are_series(tmp_path):
    text = LONG.drop("symbol")[:1].write_csv()
    assert read(tmp_path / "a.zip", zipped(**{"x/A.csv": text, "x/B.csv": text})).names == ["A", "B"]


@pytest.mark.parametrize("suffix", ["zst", "zip"])
def test_expansion_is_limited(suffix, tmp_path, monkeypatch):
    monkeypatch.setattr(containers, "FREE_BYTES", 2**20)
    with pytest.raises(InputError, match="over 300 times its size"):
        read(tmp_path / "a", PACKERS[suffix](b"time,price\n" + b"2024-03-15,1\n" * 200_000))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"1" * (2**24 + 2**17), "line of over 16 MB"),
        (b"1," * 200_001, "columns, and the limit"),
        (bytes(range(256)) * 99 + b"\0x" * 9, "neither text|no table"),
    ],
    ids=["line", "columns", "binary"],
)
def test_other_limits(content, words, tmp_path):
    with pytest.raises(InputError, match=words):
        read(tmp_path / "a.csv", content)


def test_a_workbook_as_people_lay_it_out(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "a.xlsx") as book:
        date, clock = book.add_format({"num_format": "dd/mm/yyyy"}), book.add_format({"num_format": "hh:mm"})
        book.add_worksheet("Notes").write_column(0, 0, ["Prices", "in euros"])
        for name in ("X", "Y"):
            sheet = book.add_worksheet(name)
            sheet.write("B2", "Prices")
            sheet.write_row("B4", ["Date", "Time", "Close"])
            for row, value in enumerate([1.2345678901234e-7, "#N/A", "oops"], 4):
                sheet.write(row, 1, datetime.date(2024, 3, 4), date)
                sheet.write(row, 2, datetime.time(9, 26 + row), clock)
                sheet.write(row, 3, value)
            sheet.write_row("B9", ["Total", None, 5])
    found = read(tmp_path / "a.xlsx", max_unreadable=0.5)
    assert found.rows == [(name, "2024-03-04 09:30", 1.2345678901234e-7) for name in "XY"]
    assert found.tally.examples[0].endswith('a.xlsx (X), row 7: "oops" is no number.')
    assert read(tmp_path / "a.xlsx", sheet="Y", max_unreadable=0.5).names == ["a"]
    with pytest.raises(InputError, match='no sheet "Z"'):
        read(tmp_path / "a.xlsx", sheet="Z")


@pytest.mark.parametrize("name", ["a.nc", "a.zarr", "memory://cubes/a.zarr", "memory://tables/a.parquet"])
def test_cubes_and_urls(name, tmp_path):
    if name.endswith(".parquet"):
        with fsspec.open(name, "wb") as stream:
            stream.write(written("write_parquet"))
    elif name.endswith(".nc"):
        CUBE.to_netcdf(tmp_path / name, engine="h5netcdf")
    else:
        cube = CUBE.assign_coords(site=CUBE["site"].astype(object))
        cube.to_zarr(name if "://" in name else tmp_path / name, consolidated=False)
    panel = ingest(tmp_path, {"files": name}, HOURLY)[1]
    np.testing.assert_array_equal(panel, EXPECTED)
    assert panel["series"].values.tolist() == ["0700", "NA"]
    assert not ingest(tmp_path, {"files": name}, HOURLY)[0]["changed"]


@pytest.mark.parametrize("block", [100, 2**23])
@pytest.mark.parametrize("method", ["write_csv", "write_parquet"])
def test_a_web_server_that_cannot_send_parts(block, method, tmp_path, monkeypatch):
    monkeypatch.setattr(files, "BLOCK_BYTES", block)
    (tmp_path / "a").write_bytes(written(method))
    with ThreadingHTTPServer(
        ("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path)
    ) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            panel = ingest(tmp_path, {"files": f"http://127.0.0.1:{server.server_port}/a"}, HOURLY)[1]
        finally:
            server.shutdown()
    np.testing.assert_array_equal(panel, EXPECTED)


def test_a_cube_with_points_keeps_them(tmp_path):
    coords = {"age": [0, 1, 5], "year": [2000, 2001], "land": ["X", "Y"]}
    cube = xr.DataArray(np.arange(12.0).reshape(3, 2, 2), coords)
    panel = ingest(tmp_path, {"data": cube})[1]
    np.testing.assert_array_equal(panel, cube.transpose("year", "land", "age"))
    assert (panel["point"].values.tolist(), panel["time"].dt.year.values.tolist()) == (
        [0, 1, 5],
        [2000, 2001],
    )


WIDE = pd.DataFrame(VALUES, TIMES, ["0700", "NA"])


@pytest.mark.parametrize(
    "source",
    [
        {"data": LONG},
        {"data": pd.DataFrame(LONG.to_dict(as_series=False)).astype({"symbol": "category"})},
        {"data": WIDE.tz_localize("UTC").tz_convert("Asia/Tokyo"), "columns": "series"},
        {"data": WIDE.rename_axis(index="time", columns="symbol").stack()},
        {"data": {name: WIDE[name].rename("load") for name in WIDE}},
        {"data": CUBE},
    ],
    ids=["polars", "pandas", "wide", "stacked", "named", "xarray"],
)
def test_data_from_python_is_committed_once(source, tmp_path):
    config = {"store": str(tmp_path / "s"), "source": source, "curves": HOURLY}
    assert cp.run(config)["changed"]
    np.testing.assert_array_equal(cp.open(tmp_path / "s").observations(), EXPECTED)
    assert not cp.run(config)["changed"]


def test_a_changed_frame_replaces_the_old_one(tmp_path):
    ingest(tmp_path, {"data": LONG}, HOURLY)
    halved = LONG.with_columns(pl.col("price") / 2)
    np.testing.assert_array_equal(ingest(tmp_path, {"data": halved}, HOURLY)[1], EXPECTED / 2)
    with pytest.raises(InputError, match="cannot be a list"):
        ingest(tmp_path, {"data": [1, 2]}, HOURLY)


def test_a_file_of_many_batches_is_read_ahead_to_the_same_panel(tmp_path, monkeypatch):
    monkeypatch.setattr(deliver, "BATCH_BYTES", 256)
    (tmp_path / "a").write_bytes(written("write_parquet"))
    np.testing.assert_array_equal(ingest(tmp_path, {"files": "a"}, HOURLY)[1], EXPECTED)
