"""What `init` makes of files that fit more than one reading."""

import os
import tomllib
from pathlib import Path

import exchange_calendars
import numpy as np
import pandas as pd
import pytest
from support import call_json, spawn

import curvepanel as cp
from curvepanel.storage.files import find_files

HOURS = pd.date_range("2024-01-15", periods=96, freq="h")
SESSIONS = pd.DatetimeIndex(
    [
        time
        for day in range(13, 17)
        for time in pd.date_range(f"2024-05-{day} 09:30", periods=13, freq="30min")
    ]
)


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def walk(count, level=100):
    return (level * np.exp(np.random.default_rng(level).normal(0, 0.002, count).cumsum())).round(2)


def load(count, level=5000):
    return (level * (1 + np.sin(np.arange(count) * np.pi / 12) / 2) + walk(count)).round(1)


def save(name, columns):
    Path("data", name).parent.mkdir(parents=True, exist_ok=True)
    pd.DataFrame(columns).to_csv(Path("data", name), index=False)


def init(*more):
    found = call_json("init", "data", "--force", *more)
    return found["tables"] | {"said": " ".join(found["assumed"])}


@pytest.mark.parametrize("market", ["XLON", "XTKS", "XWAR", "XSWX"])
def test_holidays_and_breaks_tell_thin_markets_on_a_foreign_clock(market):
    minutes = exchange_calendars.get_calendar(market, start="2024-02-01", end="2024-10-10").minutes
    times = minutes[minutes.minute % 5 == 0].tz_convert("Europe/Warsaw").tz_localize(None)
    for seed, share in enumerate((0.02, 0.1, 0.4)):
        own = times[np.random.default_rng(seed).random(len(times)) < share]
        save(f"S{'ABC'[seed]}.csv", {"time": own, "close": walk(len(own))})
    found = init()
    assert found["curves"] == {"period": market, "step": "5min"} and "stamp" not in found["source"]
    noon = pd.Timestamp("2024-03-20 12:00")
    assert noon.tz_localize(found["source"]["timezone"]) == noon.tz_localize("Europe/Warsaw")


@pytest.mark.parametrize(
    ("clocks", "curves", "stamp"),
    [
        ("10:00 10:30 11:00 11:30 13:30 14:00 14:30 15:00", {"period": "XSHG", "step": "30min"}, "end"),
        ("10:30 11:30 14:00 15:00", {"period": "XSHG", "step": "1h"}, "end"),
        (
            "09:30 10:00 11:00 12:00 13:00 14:00 15:00",
            {"period": "XNYS", "step": "1h", "align": "clock"},
            None,
        ),
        ("10:30 11:30 12:30 13:30 14:30 15:30 16:00", {"period": "XNYS", "step": "1h"}, "end"),
        ("22:00 23:00 24:00 25:00 26:00", {"period": "day", "step": "1h", "hours": "22:00-03:00"}, None),
    ],
)
def test_the_grid_fits_the_bars(clocks, curves, stamp):
    days = pd.date_range("2024-05-13", periods=4)
    times = [day + pd.Timedelta(f"{clock}:00") for day in days for clock in clocks.split()]
    save("a.csv", {"time": times, "close": walk(len(times))})
    found = init()
    assert (found["curves"], found["source"].get("stamp")) == (curves, stamp)


def test_bars_at_both_the_open_and_the_close_leave_the_stamp_in_doubt():
    times = SESSIONS.union(SESSIONS + pd.Timedelta("30min"))
    save("a.csv", {"time": times, "close": walk(len(times))})
    assert 'stamp = "end"' in init()["said"]


def test_a_week_from_sunday_evening_is_cut_on_its_own_clock():
    times = pd.date_range("2024-02-04 17:00", "2024-04-26 16:00", freq="h", tz="America/New_York")
    times = times[(times + pd.Timedelta("7h")).day_of_week < 5]
    save("a.csv", {"time": times.tz_convert("UTC"), "close": walk(len(times))})
    hours = {"hours": "17:00-17:00", "days": "Sun Mon Tue Wed Thu", "timezone": "America/New_York"}
    assert init()["curves"] == {"period": "day", "step": "1h"} | hours


def test_a_night_past_midnight_comes_first_in_its_trading_day():
    clocks = pd.to_timedelta([*range(85, 96), *range(11), *range(37, 61)], "min") * 15
    times = [day + clock for day in pd.bdate_range("2024-05-09", periods=4) for clock in clocks]
    save("a.csv", {"time": times, "close": walk(len(times))})
    assert init("--set", "settle=0")["curves"]["hours"] == "21:00-02:30,09:00-15:00"
    call_json("ingest")
    np.testing.assert_array_equal(cp.open("panel.store").observations().values.ravel(), walk(len(times)))


def test_sorted_rows_show_their_trading_day_by_their_prices():
    clocks = pd.to_timedelta([*range(84, 92), *range(36, 60)], "min") * 15
    times = [day + clock for day in pd.bdate_range("2024-05-06", periods=15) for clock in clocks]
    save("a.csv", pd.DataFrame({"time": times, "close": walk(len(times))}).sort_values("time"))
    curves = init()["curves"]
    assert (curves["hours"], curves["trading_day"]) == ("21:00-23:00,09:00-15:00", True)


@pytest.mark.parametrize(
    "columns",
    [
        lambda times: {"time": times.tz_localize(None), "Time Zone": times.strftime("%Z")},
        lambda times: {"time": times.strftime("%Y-%m-%d %H:%M %z")},
        lambda times: {"time_utc": times.tz_convert(None), "local": times.tz_localize(None)},
    ],
)
def test_days_begin_in_the_zone_that_the_files_give(columns):
    times = pd.date_range("2024-11-01", "2024-11-06", freq="h", tz="America/Chicago", inclusive="left")
    save("a.csv", columns(times) | {"load": load(len(times))})
    found = init("--set", "settle=0")
    assert (found["source"] | found["curves"])["timezone"] == "America/Chicago"
    summary = call_json("ingest")["ingest"]
    assert (summary["panel"]["periods"], summary["panel"]["points"], summary["read"]["set_aside"]) == (
        5,
        25,
        {},
    )


def test_the_close_is_the_column_that_the_next_bar_opens_at():
    prices = walk(len(SESSIONS) + 1)
    first, last = prices[:-1], prices[1:]
    bars = {"w": last, "x": np.maximum(first, last) + 0.1, "y": np.minimum(first, last) - 0.1, "z": first}
    for name in ("A", "B"):
        save(f"{name}.csv", pd.DataFrame({"time": SESSIONS} | bars)[::-1])
    assert init()["source"].items() >= {"files": "data/{series}.csv", "value": "w"}.items()


def test_a_closing_price_is_read_and_not_the_opening():
    save("a.csv", {"time": SESSIONS, "Opening Price": walk(52), "Closing Price": walk(52, 101)})
    assert init()["source"]["value"] == "Closing Price"


@pytest.mark.parametrize("header", ["{measure} ({name})", "{name}.{measure}", "{measure}_{name}"])
def test_headers_may_join_a_measure_to_a_name(header):
    pairs = [(name, measure) for name in ("A", "BRK.B") for measure in ("Open", "Close", "Volume")]
    columns = {header.format(name=n, measure=m): walk(52, 10 + at) for at, (n, m) in enumerate(pairs)}
    save("a.csv", {"time": SESSIONS} | columns)
    found = call_json("init", "data")
    assert [keys["value"] for keys in found["tables"]["fields"].values()] == ["close", "volume"]
    assert [(row["series"], row["value"]) for row in found["rows"][:2]] == [
        ("A", walk(52, 11)[0]),
        ("BRK.B", walk(52, 14)[0]),
    ]


def test_numbers_in_the_headers_stay_points_if_their_values_are_smooth():
    strikes = np.array([4000, 4100, 4150, 4200, 4225, 4250])
    days = pd.bdate_range("2024-05-13", periods=20)
    save("a.csv", {"date": days} | {str(each): walk(20) + 4300 - each for each in strikes})
    assert init()["source"]["columns"] == "points"


def test_short_codes_are_told_by_their_levels():
    save("a.csv", {"time": SESSIONS, "5": walk(52, 60), "700": walk(52, 380), "9988": walk(52, 80)})
    assert init()["source"]["columns"] == "series"


def test_trades_that_share_a_stamp_keep_their_order():
    seconds = np.sort(np.random.default_rng(0).integers(0, 23_400, 4000))
    save("a.csv", {"time": SESSIONS[0] + pd.to_timedelta(seconds, "s"), "price": walk(4000)})
    assert init()["source"]["ties"] == "file-order"


def test_each_measure_of_a_long_table_is_a_field():
    labels = [(at, zone, kind) for at, zone in enumerate(("N", "S")) for kind in ("home", "firm")]
    parts = (
        pd.DataFrame(
            {"time": HOURS, "zone": zone, "kind": kind, "node": at, "Load (MW)": load(96, 9 + at + len(kind))}
        )
        for at, zone, kind in labels
    )
    save(
        "a.csv",
        pd.concat(parts, ignore_index=True)
        .reset_index()
        .assign(Wind=load(384, 20), hour=lambda rows: rows["time"].dt.hour),
    )
    found = init()
    assert found["source"]["series"] == ["zone", "kind"]
    assert found["fields"] == {"load": {"value": "Load (MW)"}, "wind": {"value": "Wind"}}


def test_a_label_within_each_series_file_picks_rows():
    for name, level in (("A", 40), ("B", 300)):
        sides = (
            pd.DataFrame({"time": SESSIONS, "of": side, "close": walk(52, level + at)})
            for at, side in enumerate("xy")
        )
        save(f"{name}.csv", pd.concat(sides))
    source = init()["source"]
    assert (source["files"], source["keep"]) == ("data/{series}.csv", {"of": "x"})


@pytest.mark.parametrize(
    ("volume", "fields"), [(np.arange(52), ["price", "volume"]), (np.zeros(52), []), (np.arange(52) - 9, [])]
)
def test_a_volume_is_a_field_if_it_holds_any(volume, fields):
    save("a.csv", {"time": SESSIONS, "close": walk(52), "volume": volume})
    found = init()
    assert [keys["kind"] for keys in found.get("fields", {}).values()] == fields
    assert "fields" not in init("--set", "value=close")


def test_prices_of_power_keep_their_zeros_and_their_level():
    save("a.csv", {"time": HOURS, "price": np.maximum(0, load(96, 100) - 170)})
    found = init()
    assert found["smooth"] == {"transform": "none"} and "missing" not in found["source"]


@pytest.mark.parametrize(
    ("names", "tomorrow", "series"),
    [
        (["1/600901.csv", "1/600902.csv", "2/600901.csv"], "3/600902.csv", "600902"),
        (["A_1.csv", "BRK_B_1.csv", "A_2.csv"], "BRK_B_3.csv", "BRK_B"),
        (["May/A.csv", "May/B.csv", "Jun/A.csv"], "Jul/B.csv", "B"),
        (
            ["A_20240513_180501.csv", "B_20240513_180507.csv", "A_20240514_180000.csv"],
            "B_20240515_170000.csv",
            "B",
        ),
        (["MAY_13052024/A.csv", "MAY_13052024/B.csv"], "JUN_03062024/C.csv", "C"),
        (["symbol=A/part-00000-1a2b3c4d5e.csv"], "symbol=B/part-00001-9f8e7d6c5b.csv", "B"),
    ],
)
def test_the_pattern_matches_tomorrow(names, tomorrow, series):
    for at, name in enumerate(names):
        times = SESSIONS[13 * (at // 2) :][:13]
        save(name, {"time": times, "close": walk(13, 40 + 100 * (at % 2))})
    pattern = init()["source"]["files"]
    save(tomorrow, {})
    assert {file.name: file.series for file in find_files([pattern], Path())}[f"data/{tomorrow}"] == series


def test_names_beyond_ascii_are_written_under_an_ascii_locale():
    save("Zürich/Nestlé.csv", {"time": SESSIONS, "clôture": walk(52)})
    plain = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    done = spawn("init", "data", env=os.environ | plain)
    assert done.status == 0, done.err
    source = tomllib.loads(Path("panel.toml").read_text("utf-8"))["source"]
    assert (source["files"], source["value"]) == ("data/Zürich/*.csv", "clôture")
