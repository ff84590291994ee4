"""Volumes from bars, trades and running totals."""

import numpy as np
import pandas as pd
import pytest
from reading import ingest

import curvepanel as cp
from curvepanel.pipelines.run import Options, load_config, run_stages

HOURS = {"period": "day", "step": "1h"}
VOLUME = {"volume": {"kind": "volume"}}


def volumes(folder, files, fields=VOLUME, curves=HOURS):
    """The first day's first four hours, from files of {name: "header row row …"} with times of that day."""
    for name, text in files.items():
        header, *rows = text.split()
        (folder / f"{name}.csv").write_text("\n".join([header, *(f"2024-03-15 {row}" for row in rows)]))
    source = {"files": f"{folder}/*.csv", "name": "A", "settle": 0}
    config = {"store": str(folder / "s"), "source": source, "curves": curves, "fields": fields}
    run_stages(load_config(config), ["ingest"], Options())
    return cp.open(folder / "s").observations().values[0, 0, :4]


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        # A repeated bar counts once, a revised one replaces the old, and a blank one is unknown.
        (
            {"a": "time,volume 00:00,5 00:00,5 00:30,1 02:00, 03:00,0", "b": "time,volume 00:30,2"},
            [7, 0, np.nan, 0],
        ),
        # Like trades each count, and those that a second file repeats do not.
        (
            {"a": "time,volume 00:00:07,5 00:00:07,5 03:00:01,1", "b": "time,volume 00:00:07,5 01:00:09,2"},
            [10, 2, 0, 1],
        ),
        (
            {"a": "time,volume,trade_id 00:00:07,5,1 00:00:07,5,1 00:00:07,5,2 02:00:01,1,3"},
            [10, 0, 1, np.nan],
        ),
    ],
    ids=["bars", "trades", "numbered"],
)
def test_rows_add_up(tmp_path, files, expected):
    np.testing.assert_array_equal(volumes(tmp_path, files), expected)


def test_a_running_total_that_falls_is_unknown_there(tmp_path):
    fields = {"volume": {"kind": "volume", "rows": "totals"}}
    files = {"a": "time,volume 00:10,5 00:20,8 02:00,7", "b": "time,volume 03:00,17"}
    np.testing.assert_array_equal(volumes(tmp_path, files, fields), [8, 0, np.nan, 10])


def test_a_running_total_is_told_from_sizes(tmp_path, data):
    files = data.parent / "cases/cumulative-volume/data"
    curves = {"period": "XNYS", "step": "5min", "reduce": "sum"}
    summary, panel = ingest(tmp_path, {"files": f"{files}/*.csv", "value": "volume"}, curves)
    day = panel.sel(series="ALDR", time="2024-05-06").values
    assert (day[77], day.sum()) == (7500, 404800)
    assert "running total" in summary["read"]["notes"][-1]
    assert not summary["checks"]


def test_real_trades_add_up_to_bars(tmp_path, data):
    path = next((data / "layouts/bitcoincharts").glob("*.csv*"))
    trades = pd.read_csv(path, names=["time", "price", "size"])
    bars = trades["size"].groupby(trades["time"] // 3600).sum()
    tables = {
        "source": {"files": str(path)},
        "curves": HOURS,
        "fields": {"volume": {"value": 2, "kind": "volume"}},
    }
    run_stages(load_config({"store": str(tmp_path / "s")} | tables), ["ingest"], Options())
    stored = cp.open(tmp_path / "s").observations().values.ravel()
    np.testing.assert_allclose(stored[stored > 0], bars)


def test_a_split_multiplies_a_lone_column_of_volumes(tmp_path):
    (tmp_path / "A.csv").write_text("date,close,volume\n2024-06-07,1200,1000\n2024-06-10,120,9000\n")
    (tmp_path / "splits.txt").write_text("series,date,split\nA,2024-06-10,10:1\n")
    for value, expected in (("volume", [10000, 9000]), ("close", [120, 120])):
        source = {"files": "*.csv", "value": value, "adjust": "splits.txt"}
        assert ingest(tmp_path, source, {"period": "XNYS"})[1].values.ravel().tolist() == expected


def test_a_split_within_a_long_period_changes_only_the_rows_before_it(tmp_path):
    (tmp_path / "A.csv").write_text("date,close\n2024-05-31,80\n2024-06-07,120\n2024-06-10,50\n")
    (tmp_path / "splits.txt").write_text("series,date,split\nA,2024-06-10,2\n")
    curves = {"period": "month", "reduce": "mean", "timezone": "America/New_York"}
    _, panel = ingest(tmp_path, {"files": "*.csv", "adjust": "splits.txt"}, curves)
    assert panel.values.ravel().tolist() == [40, 55]
