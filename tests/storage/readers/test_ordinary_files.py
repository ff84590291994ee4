"""Files as they come: JSON documents, archives within archives, columns lined up by spaces."""

import gzip
import io
import json
import os
import tarfile
import zipfile

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from reading import ingest, read
from support import call_json

from curvepanel import InputError

TIMES = pd.date_range("2024-03-15 09:30", periods=8, freq="5min")
CLOSES = [100.25 + each for each in range(8)]
FRAME = pd.DataFrame({"open": 99.5, "close": CLOSES}, TIMES)
ISO, EPOCHS = TIMES.strftime("%Y-%m-%dT%H:%M:%S").tolist(), TIMES.as_unit("ms").asi8.tolist()
ROWS = list(zip(TIMES.strftime("%Y-%m-%d %H:%M"), CLOSES, strict=True))
RECORDS = [{"time": time, "close": close} for time, close in zip(ISO, CLOSES, strict=True)]
CSV = pd.DataFrame(RECORDS).to_csv(index=False).encode()
DOCUMENTS = {
    "wrapped": json.dumps({"status": "OK", "response": {"data": RECORDS}, "links": ["next"]}),
    "indented": json.dumps({"results": RECORDS}, indent=1),
    "nested": json.dumps([{"time": each["time"], "last": {"close": each["close"]}} for each in RECORDS]),
    "arrays": json.dumps({"units": {"close": "USD"}, "bars": {"time": ISO, "close": CLOSES}}),
    "rows": json.dumps(
        [[at, "101", "200", "50", str(close)] for at, close in zip(EPOCHS, CLOSES, strict=True)]
    ),
}
DOCUMENTS |= {
    each: FRAME.to_json(orient=each, date_format="iso") for each in ("columns", "index", "split", "table")
}


@pytest.mark.parametrize("name", DOCUMENTS)
def test_the_table_in_a_json_document(name, tmp_path):
    assert [row[1:] for row in read(tmp_path / "a.json", DOCUMENTS[name]).rows] == ROWS


def test_tables_side_by_side_are_series_and_others_are_noted(tmp_path):
    document = {"bars": {"A": RECORDS, "B": RECORDS[:1]}, "dividends": [{"on": 1}, {"on": 2}]}
    found = read(tmp_path / "a.json", json.dumps(document))
    assert found.names == ["A"] * 8 + ["B"]
    assert 'not "dividends"' in found.tally.notes[0]


def tarred(members):
    with tarfile.open(fileobj=(packed := io.BytesIO()), mode="w") as archive:
        for name, data in members.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(data)
            archive.addfile(entry, io.BytesIO(data))
    return packed.getvalue()


def zipped(members):
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return packed.getvalue()


@pytest.mark.parametrize(
    "archive",
    [
        gzip.compress(tarred({"./x/A.csv": CSV, "./x/B.csv.gz": gzip.compress(CSV), "./README": b"Hello"})),
        zipped({"A/bars.csv": CSV, "B/bars.csv": CSV}),
        zipped({"A.zip": zipped({"bars.csv": CSV}), "B.zip": zipped({"bars.csv": CSV})}),
    ],
    ids=["tar", "folders", "nested"],
)
def test_the_series_of_an_archive(archive, tmp_path):
    assert read(tmp_path / "a", archive).rows == [(name, *row) for name in "AB" for row in ROWS]


def test_archives_cut_short_or_nested_without_end(tmp_path):
    for length in (700, 1024):  # within a file, and between two
        with pytest.raises(InputError, match="cut short or damaged"):
            read(tmp_path / "a.tar", tarred({"A.csv": CSV, "B.csv": CSV})[:length])
    archive = CSV
    for _ in range(5):
        archive = zipped({"a": archive})
    with pytest.raises(InputError, match="within 3 archives"):
        read(tmp_path / "a.zip", archive)


def test_files_whose_names_are_not_utf_8_stay_apart(tmp_path):
    for name in ("上海", "北京"):
        with open(os.fsencode(tmp_path) + b"/" + name.encode("gbk"), "wb") as stream:
            pl.DataFrame(RECORDS).write_parquet(packed := io.BytesIO())
            stream.write(packed.getvalue())
    assert ingest(tmp_path, {"files": "*"})[1].shape == (8, 2, 1)


def test_an_arrow_stream(tmp_path):
    pl.DataFrame(RECORDS).write_ipc_stream(tmp_path / "a")
    assert [row[1:] for row in read(tmp_path / "a").rows] == ROWS


@pytest.mark.parametrize("index", [False, True])
def test_a_stamp_under_one_name_among_spaces(index, tmp_path):
    text = FRAME.reset_index(names="time").to_string(index=index)
    assert [row[1:] for row in read(tmp_path / "a.txt", text).rows] == ROWS
    assert read(tmp_path / "a.txt", f"{text}\n" + text, max_unreadable=0.1).values == CLOSES * 2


def test_names_with_spaces_over_lined_up_columns(tmp_path):
    text = "date        New York  Los Angeles\n" + "".join(f"2024-03-{day}  1.5  2.5\n" for day in (13, 14))
    assert read(tmp_path / "a.txt", text, columns="series").names == ["New York", "Los Angeles"] * 2


@pytest.mark.parametrize("blanks", [1, 4])
def test_a_blank_in_lined_up_columns_moves_no_value(blanks, tmp_path):
    rows = (
        f"2024-03-{day} {'' if day < 12 + blanks and day > 11 else 1:>6} {20.5:>6}" for day in range(10, 30)
    )
    found = read(tmp_path / "a.txt", "\n".join(["date        NORTH  SOUTH", *rows]), columns="series")
    assert set(zip(found.names, found.values, strict=True)) == {("NORTH", 1), ("SOUTH", 20.5)}
    assert found.tally.set_aside == {"with no value": blanks}


def test_thirty_seconds_are_not_taken_for_thousands(tmp_path):
    text = "time,close\n" + "".join(f"{time},110'{10 + at}5\n" for at, time in enumerate(ISO))
    with pytest.raises(InputError, match="110'105\" is no number"):
        read(tmp_path / "a.csv", text)


def test_the_cells_of_a_map_are_series_through_init(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    coords = {"valid_time": pd.date_range("2024", periods=48, freq="h"), "lat": [50.25, 51], "lon": [7.0, 8]}
    cube = xr.DataArray(np.random.default_rng(0).random((48, 2, 2)), coords, name="t2m")
    cube.to_netcdf("a.nc", engine="h5netcdf")
    found = [value for name, _, value in read(tmp_path / "a.nc").rows if name == "50.25 8"]
    assert found == cube[:, 0, 1].values.tolist()
    call_json("init", "a.nc")
    panel = call_json("ingest")["ingest"]["panel"]
    assert [panel[key] for key in ("periods", "series", "points")] == [2, 4, 24]
