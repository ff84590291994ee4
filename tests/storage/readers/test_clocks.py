"""Times that are counted, repeated, zoned by another column, or given for each series."""

import pandas as pd
import polars as pl
import pytest
from reading import ingest, read

from curvepanel import InputError


def hours(first, count, step="h"):
    return pd.date_range(first, periods=count, freq=step).strftime("%Y-%m-%d %H:%M").tolist()


def numbered(date, numbers, header="hour"):
    return f"date,{header},load\n" + "".join(f"{date},{number},5\n" for number in numbers)


@pytest.mark.parametrize("batch_bytes", [100, 2**20])
@pytest.mark.parametrize(
    ("date", "numbers", "expected"),
    [
        ("2024-03-31", range(1, 24), hours("2024-03-30 23:00", 23)),
        ("2024-03-31", [1, 2, *range(4, 25)], hours("2024-03-30 23:00", 23)),
        ("2024-10-27", range(1, 26), hours("2024-10-26 22:00", 25)),
        ("2024-10-27", range(1, 25), [*hours("2024-10-26 22:00", 3), *hours("2024-10-27 02:00", 21)]),
    ],
)
def test_hours_count_what_has_passed_or_follow_the_clock(date, numbers, expected, batch_bytes, tmp_path):
    keys = {"timezone": "Europe/Madrid", "format": "hours-1-24", "batch_bytes": batch_bytes}
    assert read(tmp_path / "a.csv", numbered(date, numbers), **keys).times == expected


@pytest.mark.parametrize("header", ["period", "Nr."])
def test_periods_of_a_long_day_need_a_zone(header, tmp_path):
    with pytest.raises(InputError, match=r"2024-10-27 has 25 hours.*Set timezone"):
        read(tmp_path / "a.csv", numbered("2024-10-27", range(1, 51), header))
    assert read(tmp_path / "a.csv", timezone="Europe/London").times == hours("2024-10-26 23:00", 50, "30min")


def test_the_periods_of_an_unfinished_day_are_as_long_as_in_other_files(tmp_path):
    with pytest.raises(InputError, match="makes no whole day"):
        read(tmp_path / "b.csv", numbered("2024-01-16", range(1, 31), "period"))
    (tmp_path / "a.csv").write_text(numbered("2024-01-15", range(1, 97), "period"))
    assert read(tmp_path / "*.csv").times == hours("2024-01-15", 126, "15min")


def test_a_period_that_does_not_divide_its_date_is_no_time(tmp_path):
    rows = "".join(f"2024-0{month}-01,{name},{month},5\n" for month in (1, 2) for name in "AB")
    assert read(tmp_path / "a.csv", "date,symbol,period,value\n" + rows).times[2] == "2024-02-01 00:00"


def test_intervals_divide_their_hour(tmp_path):
    numbers = [f"{hour},{interval}" for hour in range(1, 25) for interval in range(1, 5)]
    text = numbered("2024-01-15", numbers, "Delivery Hour,Delivery Interval")
    assert read(tmp_path / "a.csv", text).times == hours("2024-01-15", 96, "15min")


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("stamp", "step"), [("start", "h"), ("start", "15min"), ("end", "h"), ("end", "15min")]
)
def test_the_order_of_rows_tells_the_passes_of_a_repeated_hour(stamp, step, order, tmp_path):
    starts = pd.date_range("2024-11-03 03:00", periods=20, freq=step, tz="UTC")
    late = pd.tseries.frequencies.to_offset(step) * int(stamp == "end")
    wall = starts.tz_convert("America/New_York").tz_localize(None) + late
    text = "symbol,time,price\n" + "".join([f"{name},{time},1\n" for time in wall for name in "AB"][::order])
    found = read(tmp_path / "a.csv", text, timezone="America/New_York", ties="file-order", stamp=stamp)
    assert found.times[::order][::2] == hours(starts[0] + late, 20, step)


@pytest.mark.parametrize("zones", [("EDT", "EST"), ("-04:00", "-05:00"), ("Etc/GMT+4", "America/Lima")])
def test_a_column_may_give_the_zone(zones, tmp_path):
    text = "time,Time Zone,load\n" + "".join(f"2024-11-03 01:00,{zone},1\n" for zone in zones)
    assert read(tmp_path / "a.csv", text).times == ["2024-11-03 05:00", "2024-11-03 06:00"]
    assert read(tmp_path / "a.csv", timezone="UTC").times == ["2024-11-03 01:00"] * 2


@pytest.mark.parametrize("kind", ["offset", "typed", "utc", "a file a day"])
@pytest.mark.parametrize(("market", "zone"), [("XNYS", "America/New_York"), ("XTKS", "Asia/Tokyo")])
def test_daily_prices_stamped_at_midnight_keep_their_date(market, zone, kind, tmp_path):
    dates = pd.to_datetime(["2024-03-08", "2024-03-11"])
    times = dates.tz_localize(zone).tz_convert("UTC" if kind == "utc" else zone)
    frame = pl.DataFrame(
        {"time": times.to_pydatetime().tolist() if kind == "typed" else times.astype(str).tolist()}
    )
    for at, part in enumerate(
        frame.with_columns(close=pl.Series([1, 2])).iter_slices(1 if " " in kind else 2)
    ):
        part.write_parquet(tmp_path / f"{at}.parquet")
    panel = ingest(tmp_path, {"files": "*.parquet", "name": "A"}, {"period": market})[1]
    assert dict(zip(panel.indexes["time"], panel.values.ravel(), strict=True)) == {dates[0]: 1, dates[1]: 2}


def test_a_midnight_among_other_hours_is_no_date(tmp_path):
    for hour in range(2):
        (tmp_path / f"{hour}.csv").write_text(f"time,price\n2024-03-15 0{hour}:00+09:00,1\n")
    assert read(tmp_path / "*.csv").times == hours("2024-03-14 15:00", 2)


def test_tables_side_by_side_have_their_own_times(tmp_path):
    text = "date,time,A,,date,time,B\n2024-03-15,10:00,1,,2024-03-15,11:00,2\n2024-03-15,11:00,3,,,,\n"
    rows = [("A", "2024-03-15 10:00", 1), ("B", "2024-03-15 11:00", 2), ("A", "2024-03-15 11:00", 3)]
    assert read(tmp_path / "a.csv", text, columns="series").rows == rows


def test_a_date_in_the_path_may_end_in_its_year(tmp_path):
    (tmp_path / "A_30092021.csv").write_text("time,price\n09:30,1\n")
    (tmp_path / "A_01102021.csv").write_text("time,price\n09:30,2\n")
    assert read(tmp_path / "{series}_{date}.csv").times == ["2021-10-01 09:30", "2021-09-30 09:30"]


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("date,HR,AGE,SYM\n2024-03-14,17.5,3.5,4.5\n2024-03-15,17.25,3.75,4.25", ["HR", "AGE", "SYM"]),
        ("No.,date,A\n7,2024-03-13,1\n8,2024-03-14,2\n9,2024-03-15,3", ["A"]),
        ("TIMESTAMP,Air,Soil\nTS,degC,K\n2024-03-15 10:00,1,2", ["Air", "Soil"]),
    ],
)
def test_the_series_of_a_wide_table(text, names, tmp_path):
    assert list(dict.fromkeys(read(tmp_path / "a.csv", text, columns="series").names)) == names


def test_an_id_and_a_total_may_stand_beside_the_hours(tmp_path):
    header = ",".join(f"{hour % 24:02}:00" for hour in range(1, 25))
    rows = "".join(f"{meter},2024-01-15,{'5,' * 24}120\n" for meter in (71, 72))
    found = read(tmp_path / "a.csv", f"MPAN,Date,{header},Total\n{rows}")
    assert found.rows == [(name, time, 5) for name in ("71", "72") for time in hours("2024-01-15 01:00", 24)]


def test_a_merged_cell_heads_the_columns_to_its_right(tmp_path):
    text = ",A,,,B,\ntime,Open,Close,,Open,Close\n2024-03-15 10:00,1,2,,3,4"
    assert read(tmp_path / "a.csv", text).rows == [("A", "2024-03-15 10:00", 2), ("B", "2024-03-15 10:00", 4)]


def test_stamps_that_many_series_repeat_are_each_rows_own(tmp_path):
    """A batch of over 20,000 rows converts each stamp once, and one of over a megabyte is read ahead."""
    wall = pd.date_range("2024-03-30", periods=300, freq="15min")
    rows = pd.DataFrame(
        {"symbol": f"S{at}", "date": each.date(), "time": each.time(), "close": at + step / 1000}
        for at in range(250)
        for step, each in enumerate(wall)
    ).sample(frac=1, random_state=0)
    found = read(tmp_path / "a.csv", rows.to_csv(index=False), timezone="Europe/Madrid")
    times = pd.DatetimeIndex(wall[(rows.close % 1 * 1000).round().astype(int)])
    rows["time"] = times.tz_localize("Europe/Madrid", nonexistent="NaT").tz_convert("UTC").strftime("%F %R")
    assert rows.time.isna().sum() == 4 * 250
    assert found.rows == list(rows.dropna()[["symbol", "time", "close"]].itertuples(index=False, name=None))
