"""Each sign of a misread file draws its warning, and what only resembles one draws none."""

import os
import time

import numpy as np
import pandas as pd
import pytest
from support import call_json

import curvepanel as cp
from curvepanel import InputError
from curvepanel.ops.curves.suspects import mirrored
from curvepanel.pipelines.run import Options, load_config, run_stages

XNYS = {"period": "XNYS", "step": "30min"}
HOURLY = {"period": "day", "step": "1h"}
WEEK = pd.bdate_range("2024-05-06", periods=5)


def of_the_audit(summary):
    """The warnings that are neither those of the checks nor that of splits."""
    found = summary["ingest"]["checks"]
    return [each for each in found if "under [checks]" not in each and "like a split" not in each]


def audited(folder, source, curves, checks=None):
    tables = {"source": {"settle": 0} | source, "curves": curves, "checks": checks or {}}
    config = load_config({"store": str(folder / "a.store")} | tables)
    config._folder = folder
    return of_the_audit(run_stages(config, ["ingest"], Options()))


def bars(first="09:30", last="15:30", every="30min", days=WEEK, names="AB"):
    clocks = pd.timedelta_range(f"{first}:00", f"{last}:00", freq=every)
    frame = pd.MultiIndex.from_product([list(names), [day + each for day in days for each in clocks]])
    frame = frame.to_frame(index=False, name=["symbol", "time"])
    steps = np.random.default_rng(0).normal(0, 0.002, len(frame))
    return frame.assign(
        close=np.exp(steps.cumsum()) * frame["symbol"].map(lambda name: 10 * (ord(name) % 32))
    )


def hours(first, last, zone=None):
    times = pd.date_range(first, last, freq="h", tz=zone, inclusive="left").tz_localize(None)
    return pd.DataFrame({"time": times, "close": 50 + 10 * np.sin(np.arange(len(times)))})


def changed(frame, **values):
    frame = frame.copy()
    for row, value in values.items():
        frame.loc[int(row.removeprefix("at")), "close"] = value
    return frame


def ticks():
    """Six trades to each second that has any, a cent or two apart."""
    frame = bars(last="15:59", every="61s", names="A").loc[lambda each: each.index.repeat(6)]
    return frame.assign(close=frame["close"] + np.random.default_rng(0).integers(0, 3, len(frame)) / 100)


BARS, LOAD = bars(), hours("2024-03-04", "2024-03-09")
SIGNS = {
    "ends": (bars("10:00", "16:00"), {}, XNYS, ["16:00 (America/New_York)", "point 0 is", 'stamp = "end"']),
    "starts": (BARS, {"stamp": "end"}, XNYS, ["stamped 09:30", "point 12 is", 'stamp = "start"']),
    "closing print": (bars(last="16:00"), {}, XNYS, ["stamped 16:00", "closing ="]),
    "clock hours": (bars("09:00", "15:00", "1h"), {}, XNYS | {"step": "1h"}, ["09:00", 'align = "clock"']),
    "short step": (BARS, {}, XNYS | {"step": "10min"}, ["Points 1 to 2, 4 to 5", "Lengthen"]),
    "an hour off": (bars("10:30", "16:50", "10min"), {}, XNYS, ["Points 0 to 1", "another clock"]),
    "empty hour": (LOAD[LOAD["time"].dt.hour != 3], {}, HOURLY, ["Point 3 is empty in every period"]),
    "hour ending": (hours("2024-03-04 01:00", "2024-03-09 01:00"), {}, HOURLY, ['stamp = "end"']),
    "spring": (
        hours("2024-03-08", "2024-03-13", "US/Eastern"),
        {},
        HOURLY,
        ["03-10 has 23 hours", "timezone"],
    ),
    "autumn": (hours("2024-10-25", "2024-10-30", "CET"), {}, HOURLY, ["10-27 has 25 hours", "timezone"]),
    "meter": (LOAD.assign(close=LOAD["close"].cumsum()), {}, HOURLY | {"reduce": "sum"}, ['rows = "totals"']),
    "conflicts": (pd.concat([BARS, BARS[:20].assign(close=7)]), {}, XNYS, ["20 rows share", "series"]),
    "zeros": (changed(BARS, at0=0, at9=0, at10=0, at70=-1), {}, XNYS, ["4 values", "missing = [0, -1]"]),
    "codes": (changed(LOAD, at5=-3, at30=-999), {}, HOURLY, ["03-05 at point 6", "missing = [-999]"]),
    "pence": (changed(BARS, at14=0.1, at129=2000), {}, XNYS, ["A on 2024-05-07 at point 1 (0.1), B on"]),
    "daily pence": (
        changed(bars(last="09:30", days=pd.bdate_range("2024", periods=20)), at7=1e3),
        {},
        {},
        ["spikes"],
    ),
    "case": (
        pd.concat([bars(days=WEEK[:3]), bars(days=WEEK[3:], names="aB")]),
        {},
        XNYS,
        ["A/a.", "symbols"],
    ),
}
LIKENESSES = {
    "clean": (BARS, {}, XNYS),
    "out of hours": (bars("04:00", "19:30"), {}, XNYS),
    "long bars, out of hours": (bars("07:30", "17:30", "1h"), {}, XNYS | {"step": "1h"}),
    "own hours": (BARS, {}, {"period": "day", "step": "30min", "hours": "10:00-16:00"}),
    "auction": (bars(last="16:00"), {"stamp": "end"}, XNYS),
    "thin": (bars(last="15:59", every="1min").sample(300, random_state=0), {}, XNYS | {"step": "1min"}),
    "unfinished": (bars(last="12:00", days=WEEK[:1], names="ABCDEFGH"), {}, XNYS),
    "daily break": (bars("01:00", "23:45", "15min"), {}, HOURLY | {"step": "15min"}),
    "ticks": (ticks(), {}, XNYS),
    "revisions": (pd.concat([BARS, BARS.assign(close=BARS["close"] + 5)]), {"ties": "file-order"}, XNYS),
    "outage": (LOAD.drop(50), {}, HOURLY),
    "zone given": (hours("2024-03-29", "2024-04-03", "CET"), {"timezone": "CET"}, HOURLY),
    "negative power": (changed(LOAD, at3=0, at4=-1, at5=-12.5, at40=5000, at60=0.5), {}, HOURLY),
    "sunshine": (LOAD.assign(close=np.maximum(0, -np.cos(np.arange(120) * np.pi / 12)).round(2)), {}, HOURLY),
    "lots": (BARS.assign(close=np.random.default_rng(0).choice([0, 100, 100, 100, 200, 1e4], 130)), {}, XNYS),
    "new unit": (BARS.assign(close=BARS["close"] * np.where(BARS.index % 65 < 30, 1, 100)), {}, XNYS),
    "two listings": (bars(names="Aa"), {}, XNYS),
}


@pytest.mark.parametrize("name", SIGNS)
def test_a_sign_draws_one_warning_with_its_remedy(name, tmp_path):
    frame, source, curves, words = SIGNS[name]
    (warning,) = audited(tmp_path, {"data": frame} | source, curves)
    assert [each for each in words if each not in warning] == [], warning


@pytest.mark.parametrize("name", LIKENESSES)
def test_what_only_resembles_a_sign_draws_none(name, tmp_path):
    frame, source, curves = LIKENESSES[name]
    assert audited(tmp_path, {"data": frame} | source, curves) == []


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ({"data": BARS.drop(columns="symbol")}, "65 of 130 rows would be lost.*Several series"),
        (
            {"data": {name: rows.assign(symbol="A") for name, rows in BARS.groupby("symbol")}},
            "65 of 130 rows",
        ),
        ({"data": BARS, "timezone": "UTC"}, "80 of 130 rows would be lost.*timezone"),
    ],
    ids=["one file", "two files", "zone"],
)
def test_a_first_ingest_that_loses_much_is_refused_until_that_is_allowed(source, words, tmp_path):
    with pytest.raises(InputError, match=f"{words}.*max_lost_share"):
        audited(tmp_path, source, XNYS)
    assert len(audited(tmp_path, source, XNYS, {"max_lost_share": 1})) == 1


def test_a_later_delivery_is_warned_of_once_and_never_refused(tmp_path):
    nights = [bars(days=[day]) for day in WEEK]
    nights[1], nights[3] = changed(nights[1], at5=0), nights[3].assign(symbol="A")
    found = [audited(tmp_path, {"data": {str(at): each}}, XNYS) for at, each in enumerate(nights)]
    assert list(map(len, found)) == [0, 1, 0, 1, 0]


def test_new_files_that_the_pattern_misses_are_named(tmp_path):
    def deliver(name, day=0):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        bars(days=[WEEK[day]]).to_csv(tmp_path / name, index=False)
        os.utime(tmp_path / name, (1e9, 1e9))

    source = {"files": "raw/2024/bars_*.csv"}
    for name in ("raw/2024/bars_0506.csv", "raw/2024/quotes_0506.csv"):
        deliver(name)
    assert audited(tmp_path, source, XNYS) == []
    time.sleep(0.02)  # the clock of file systems is coarse
    for name in ("raw/2024/quotes_0507.csv", "raw/2024/bars_0507.csv.part", "raw/2024/bars_0506.csv.bak"):
        deliver(name, 1)
    (tmp_path / "raw/2024/notes.csv").write_text("who,what\n")
    assert audited(tmp_path, source, XNYS) == []
    for name in ("raw/2024/BARS-0507.CSV", "raw/2024/export.txt", "raw/2025/bars_0102.csv"):
        deliver(name, 1)
    (warning,) = audited(tmp_path, source, XNYS)
    assert "not matched: raw/2024/BARS-0507.CSV, raw/2024/export.txt, raw/2025/bars_0102.csv." in warning


@pytest.mark.parametrize(
    ("case", "curves", "words"),
    [
        ("bad-ticks-100x", {"period": "XLON", "step": "5min"}, "3 lone values 100 times off"),
        ("zero-prices", {"period": "XNYS", "step": "1min"}, "60 values of 0 or -1"),
        ("symbol-changes-case", XNYS, "ALDR/aldr, BRCH/brch, CEDR/cedr"),
        ("ashare-241-bars", {"period": "XSHG", "step": "1min"}, 'stamp = "end"'),
        ("india-read-as-new-york", XNYS, "another exchange's"),
        ("night-session-trading-day", {"period": "day", "step": "5min"}, "trading_day = true"),
    ],
)
def test_misread_files_under_a_configuration_by_hand(case, curves, words, data, tmp_path):
    files = str(data.parent / "cases" / case / "data/*.csv")
    assert words in " ".join(audited(tmp_path, {"files": files}, curves))


REAL = {
    "prices/us_5min/AM*": [],
    "prices/us_1min_sparse": [],
    "prices/etf_5min": [],
    "volume_15min": ["reduce=last"],
    "electricity/DE.csv.gz": [],
    "yields/FRB_H15.csv": [],
}
REAL |= {f"layouts/{name}": [] for name in ("alphavantage", "binance", "bitcoincharts", "cryptodatadownload")}
REAL |= {
    f"layouts/{name}": [] for name in ("finam", "histdata", "lean", "metatrader/X*", "truefx", "yfinance")
}
REAL |= {name: [] for name in ("airbox", "australia", "japan/log10*", "ontario/PUB*", "uk")}


@pytest.mark.parametrize("path", REAL)
def test_real_files_draw_no_warning(path, data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    call_json("init", data / path, *(f"--set={each}" for each in REAL[path]))
    assert of_the_audit(call_json("ingest")) == []


def test_a_whole_exchange_draws_no_warning(nasdaq):
    (summary,) = (each["summary"] for each in cp.open(nasdaq).log() if each.get("stage") == "ingest")
    assert of_the_audit({"ingest": summary}) == []


def test_a_sign_that_is_only_a_mark(tmp_path):
    frame = bars()
    frame.loc[[7, 8, 30], "close"] *= -1
    frame.to_csv(tmp_path / "a.csv", index=False)
    (warning,) = audited(tmp_path, {"files": "a.csv"}, XNYS)
    assert warning.startswith("3 negative values of just the size of the prices round them, in A;")
    assert audited(tmp_path, {"files": "a.csv", "drop": {"close": "<0"}}, XNYS) == []


@pytest.mark.parametrize("decimals", [0, 1, 6])
def test_values_that_really_change_sign_are_no_mark(decimals):
    random = np.random.default_rng(0)
    steps = random.normal(size=(500, 300))
    waves = 5 * np.sin(np.arange(300) / 4) + 4 + steps / 3
    spikes = np.where(random.random(steps.shape) < 0.01, -30 * random.random(steps.shape) ** 2, 40 + steps)
    for lines in (steps, steps.cumsum(axis=1), waves, spikes):
        assert not mirrored(lines.round(decimals)).any()
