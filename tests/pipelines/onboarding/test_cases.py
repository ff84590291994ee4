"""Ordinary files that are easily misread go through `init` and `ingest` with no edit."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import call_json

import curvepanel as cp

NAN = np.nan
# The shape, and some values by series, date and point.
CASES = {
    "appended-columns-reordered": ((3, 3, 13), {"ALDR 2024-05-15 0": 1256.31, "BRCH 2024-05-15 0": 3107.99}),
    "ashare-241-bars": ((3, 2, 240), {"600901 2024-05-14 120": 12.58, "600901 2024-05-14 239": 12.69}),
    "ashare-chinese-headers": ((3, 2, 48), {"600902 2024-05-13 1": 48.21, "600902 2024-05-13 47": 47.92}),
    "bad-ticks-100x": ((3, 2, 102), {"ALDR.L 2024-05-13 41": 420.83}),
    "clock-hour-bars": ((10, 2, 7), {"BRCH 2024-05-06 0": 309.87, "BRCH 2024-05-06 6": 309.6}),
    "cme-evening": ((10, 2, 92), {"ESM4 2024-05-06 0": 5198.25, "ESM4 2024-05-06 91": 5255.25}),
    "cumulative-volume": ((3, 2, 78), {"ALDR 2024-05-06 77": 7500}),
    "day-folders-merge-stocks": ((4, 3, 78), {"BRCH 2021-10-01 0": 309.96, "ALDR 2021-09-30 77": 40.13}),
    "foreign-clock": ((24, 2, 26), {"BRCH 2024-03-08 0": 319.44, "BRCH 2024-03-11 0": 321.42}),
    "hive-uuid-pinned": ((4, 2, 78), {"BRCH 2024-05-09 0": 310.3}),
    "hour-ending-24-00": ((4, 3, 24), {"NORTH 2024-01-15 0": 7380.0, "NORTH 2024-01-15 23": 7736.7}),
    "hour-ending-2400": ((4, 1, 24), {"load 2024-01-15 0": 7472.0, "load 2024-01-18 23": 7501.2}),
    "hour-ending-spring-day": ((5, 1, 24), {"load 2024-03-31 2": 7214.5, "load 2024-03-31 22": 8163.1}),
    "india-read-as-new-york": ((10, 2, 13), {"ASHOK 2024-06-03 0": 636.21, "ASHOK 2024-06-03 12": 631.64}),
    "long-table-read-as-wide": ((3, 3, 24), {"NORTH 2024-01-15 0": 20.95, "WEST 2024-01-17 23": 31.79}),
    "night-session-trading-day": ((5, 2, 69), {"rb2410 2024-05-13 0": 3660, "rb2410 2024-05-13 68": 3661}),
    "numeric-tickers-as-points": ((3, 3, 16), {"600902 2024-05-13 0": 62.22, "600915 2024-05-15 15": 37.72}),
    "offset-days-cut-in-utc": ((4, 2, 48), {"NORTH 2024-05-06 0": 5176.8, "NORTH 2024-05-06 47": 5260.2}),
    "offset-days-summer-time": (
        (5, 1, 24),
        {"day_ahead 2024-03-31 22": 63.7, "day_ahead 2024-04-01 0": 57.9},
    ),
    "row-numbers-as-series": ((3, 3, 13), {"ALDR 2024-05-13 0": 1240.1}),
    "settlement-periods": ((213, 1, 50), {"demand 2024-03-31 45": 22529, "demand 2024-10-27 49": 23157}),
    "symbol-changes-case": ((3, 6, 13), {"aldr 2024-05-15 0": 1256.31}),
    "thousands-points-whole-numbers": ((3, 3, 13), {"ALDR 2024-05-13 0": 990, "ALDR 2024-05-15 12": 1004}),
    "ticker-like-a-header": ((3, 3, 13), {"SYM 2024-05-13 0": 3107.89, "CEDR 2024-05-15 12": 1870.44}),
    "tickers-in-brackets": ((3, 3, 13), {"Close (BRCH) 2024-05-13 0": 3107.89}),
    "time-column-per-stock": ((3, 3, 13), {"BRCH 2024-05-13 3": NAN, "BRCH 2024-05-13 12": 3119.17}),
    "yfinance-group-by-ticker": ((3, 3, 78), {"BRCH 2024-05-06 1": 310.32, "CEDR 2024-05-08 77": 1255.07}),
    "zero-prices": (
        (2, 2, 390),
        {"ALDR 2024-05-06 7": NAN, "BRCH 2024-05-06 8": NAN, "ALDR 2024-05-06 9": 39.98},
    ),
}
# How many values there are, where not every cell has one.
FILLED = {
    "day-folders-merge-stocks": 872,
    "hour-ending-spring-day": 119,
    "offset-days-summer-time": 119,
    "settlement-periods": 288,
    "symbol-changes-case": 117,
    "time-column-per-stock": 116,
    "zero-prices": 1500,
}
SET_ASIDE = {"appended-columns-reordered", "ashare-241-bars", "time-column-per-stock", "zero-prices"}
WARNED = {
    "bad-ticks-100x": ("ALDR.L", "BRCH.L", "spikes"),
    "symbol-changes-case": ("aldr", "case"),
    "settlement-periods": ("2024-04-02",),
}
SETTINGS = {"cumulative-volume": ("--set", "value=volume", "--set", "reduce=sum")}


@pytest.fixture
def cases(data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return data.parent / "cases"


@pytest.mark.parametrize("name", CASES)
def test_the_panel_is_right(name, cases):
    folder, later = cases / name / "data", cases / name / "later"
    if later.exists():
        folder = shutil.copytree(folder, Path("data"))
    call_json("init", folder, "--set", "settle=0", *SETTINGS.get(name, ()))
    summary = call_json("ingest")["ingest"]
    if later.exists():
        shutil.copytree(later, folder, dirs_exist_ok=True)
        summary = call_json("ingest")["ingest"]
    panel, (shape, values) = cp.open("panel.store").observations().load(), CASES[name]
    assert panel.shape == shape
    assert panel.count() == FILLED.get(name, panel.size)
    for cell, value in values.items():
        series, date, point = cell.rsplit(" ", 2)
        np.testing.assert_equal(
            panel.sel(series=series, time=pd.Timestamp(date), point=int(point)).item(), value
        )
    assert bool(summary["read"]["set_aside"]) == (name in SET_ASIDE)
    assert all(word in " ".join(summary["checks"]) for word in WARNED.get(name, ()))
    assert bool(summary["checks"]) == (name in WARNED), summary["checks"]
