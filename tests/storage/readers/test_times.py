import datetime

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reading import read

from curvepanel import InputError
from curvepanel.storage.readers.dates import NAT
from curvepanel.storage.readers.digits import read_like


def table(*times, header="time,price"):
    return "\n".join([header, *(f"{time},{index}" for index, time in enumerate(times, 1))])


@pytest.mark.parametrize(
    "text",
    [
        "2024-03-15T14:30:00Z",
        "2024-03-15 14:30",
        "2024-03-15T10:30:00-04:00",
        "2024-03-15 20:00:00+0530",
        "2024-03-15 15:30:00.000+01",
        "2024-03-15 14:30:00 UTC",
        "2024-03-15 10:30:00 EDT",
        "20240315 10:30:00 US/Eastern",
        "2024/3/15 14:30",
        "2024.03.15 14:30:00",
        "20240315 143000",
        "20240315T143000Z",
        "20240315143000",
        "202403151430",
        "15.03.2024 14:30",
        "15.03.2024 14.30.00",
        "3/15/2024 2:30 PM",
        "3/15/24 2:30:00 pm",
        "15.03.2024 14:30 - 15.03.2024 14:45",
        "15-Mar-2024 14:30",
        "15MAR2024:14:30:00",
        '"March 15th, 2024 2:30 p.m."',
        '"Fri, 15 Mar 2024 14:30:00 GMT"',
        "Fri Mar 15 14:30:00 2024",
        "2024年3月15日 14:30",
        " 2024-03-15  14:30:00 ",
        "1710513000",
        "1710513000.0",
        "1710513000000",
        "1710513000000000",
        "1710513000000000000",
        "45366.604167",
    ],
)
def test_forms_of_one_instant(text, tmp_path):
    assert read(tmp_path / "a.csv", table(text)).times == ["2024-03-15 14:30"]


@pytest.mark.parametrize(
    ("header", "text", "expected"),
    [
        ("date,time", "2024-03-15,2:30 PM", "2024-03-15 14:30"),
        ("date,time", "20240315,093000", "2024-03-15 09:30"),
        ("date,time", "20240315,930", "2024-03-15 09:30"),
        ("date,time", "20240315,143000250", "2024-03-15 14:30:00.25"),
        ("date,time", "2024-03-15,4:06:02.246831104", "2024-03-15 04:06:02.246831104"),
        ("date,time", "2024-03-15,09:30:00-05:00", "2024-03-15 14:30"),
        ("date,time", "2024-03-15,24:00", "2024-03-16 00:00"),
        ("date,time", "2024-03-15,12:05 AM", "2024-03-15 00:05"),
        ("date,time", "2024-03-15,1900-01-01 09:30:00", "2024-03-15 09:30"),
        ("date,hour", "2024-03-15,09:00 - 10:00", "2024-03-15 09:00"),
        ("date,time", "45366,0.395833", "2024-03-15 09:30"),
        ("date,hour,minute", "2024-03-15,9,30", "2024-03-15 09:30"),
        ("day,month,year,hour", "15,Mar,2024,9", "2024-03-15 09:00"),
        ("year,quarter", "2024,3", "2024-07-01 00:00"),
        ("year,doy", "2024,61", "2024-03-01 00:00"),
        ("year", "1959", "1959-01-01 00:00"),
        ("month", "2024-03", "2024-03-01 00:00"),
        ("month", "202403", "2024-03-01 00:00"),
        ("month", "Mar 2024", "2024-03-01 00:00"),
        ("period", "2024Q2", "2024-04-01 00:00"),
        ("hour", "7", 7),
        ("time", "1710513000.123456", "2024-03-15 14:30:00.123456"),
    ],
)
def test_times_in_parts_and_coarse_times(header, text, expected, tmp_path):
    assert read(tmp_path / "a.csv", table(text, header=f"{header},price")).times == [expected]


@given(
    st.lists(st.datetimes(datetime.datetime(1700, 1, 1), datetime.datetime(2240, 1, 1)), min_size=1),
    st.integers(-14 * 60, 14 * 60),
)
def test_the_fast_path_agrees_with_the_standard_library(times, minutes):
    zone = datetime.timezone(datetime.timedelta(minutes=minutes))
    texts = [time.replace(tzinfo=zone).isoformat(timespec="microseconds") for time in times]
    expected = np.array(times, "M8[ns]").astype(int) - minutes * 60 * 10**9
    np.testing.assert_array_equal(read_like(texts[0], pl.Series(texts), bool)[0], expected)


def test_the_fast_path_lets_no_impossible_time_through():
    wrong = [
        "2023-02-29 09:30",
        "2024-13-01 09:30",
        "2024-00-10 09:30",
        "2024-01-00 09:30",
        "2024-01-01 09:60",
    ]
    wrong += ["9999-01-01 09:30", "2024-01-01 09:3", "2024-01-01 09:3x", "2024-01-01 09:30:00", "", None]
    assert (read_like("2024-01-01 09:30", pl.Series(wrong), bool)[0] == NAT).all()


@pytest.mark.parametrize("text", ["9999-12-31 00:00:00", "2024-02-30 10:00:00", "2024-03-15 25:00:00"])
def test_impossible_times_are_unreadable(text, tmp_path):
    found = read(tmp_path / "a.csv", table("2024-03-15 14:30:00", text), max_unreadable=0.5)
    assert (found.times, found.tally.set_aside) == (["2024-03-15 14:30"], {"unreadable": 1})


def test_epochs_that_a_spreadsheet_has_rounded_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"line 2: \"1.71051E\+12\" is no time"):
        read(tmp_path / "a.csv", table("1.71051E+12", "1.71051E+12"))


def test_forms_may_be_mixed(tmp_path):
    texts = [
        "2024-03-15T14:30:00Z",
        "2024-03-15T10:30:00.5-04:00",
        "2024-03-15 15:30:00",
        "2024-03-15T14:30+00",
    ]
    found = read(tmp_path / "a.csv", table(*texts * 150), timezone="Europe/Paris")
    assert found.times == ["2024-03-15 14:30", "2024-03-15 14:30:00.5", *["2024-03-15 14:30"] * 2] * 150


@pytest.mark.parametrize(("last", "first"), [("13/04/2025", "2025-04-03"), ("04/13/2025", "2025-03-04")])
def test_the_last_row_can_settle_day_or_month_first(last, first, tmp_path):
    found = read(tmp_path / "a.csv", table(*["03/04/2025"] * 9000, last), batch_bytes=2**14)
    assert found.times[0] == f"{first} 00:00"


def test_day_or_month_first_is_asked_of_other_files_and_then_of_the_user(tmp_path):
    with pytest.raises(InputError, match=r"a.csv.*could be 3 April or March 4.*dayfirst"):
        read(tmp_path / "a.csv", table("03/04/2025"))
    assert read(tmp_path / "a.csv", dayfirst=False).times == ["2025-03-04 00:00"]
    (tmp_path / "b.csv").write_text(table("13/04/2025"))
    assert read(tmp_path / "*.csv").times == ["2025-04-03 00:00", "2025-04-13 00:00"]


def test_dates_that_may_begin_with_a_short_year_need_a_format(tmp_path):
    with pytest.raises(InputError, match="may begin with the year"):
        read(tmp_path / "a.csv", table("24-03-13", "24-03-14", "24-03-15"))
    assert read(tmp_path / "a.csv", format="%y-%m-%d").times[0] == "2024-03-13 00:00"


def test_hours_from_1_to_24_hold_for_an_unfinished_file_too(tmp_path):
    header = "date,hour,value"
    (tmp_path / "a.csv").write_text(table("2024-03-14,1", "2024-03-14,24", header=header))
    (tmp_path / "b.csv").write_text(table("2024-03-15,1", header=header))
    assert read(tmp_path / "*.csv").times == ["2024-03-14 00:00", "2024-03-14 23:00", "2024-03-15 00:00"]
    assert read(tmp_path / "a.csv", stamp="end").times == ["2024-03-14 01:00", "2024-03-15 00:00"]


def test_a_date_in_the_path(tmp_path):
    (tmp_path / "BTC-USD-2024-03-15.csv").write_text(table(34200, 34260))
    assert read(tmp_path / "{series}-{date}.csv").rows[1] == ("BTC-USD", "2024-03-15 09:31", 2)
    with pytest.raises(InputError, match=r"capture the date in the path with \{date\}"):
        read(tmp_path / "*.csv")


def test_digits_that_could_be_a_clock_or_seconds_are_asked_about(tmp_path):
    with pytest.raises(InputError, match=r'format under .source. to "HHMMSS"'):
        read(tmp_path / "a.csv", table("20240315,34200", header="date,time,price"))
    assert read(tmp_path / "a.csv", format="s").times == ["2024-03-15 09:30"]


@pytest.mark.parametrize("padding", [0, 300_000])  # with many rows, offsets come from a table
def test_clock_changes(padding, tmp_path):
    times = [
        "2024-03-10 01:59",
        "2024-03-10 02:30",
        "2024-03-10 03:00",
        "2024-11-03 01:30",
        "2024-11-03 02:00",
    ]
    frame = pl.DataFrame({"time": times + times[:1] * (padding // 3), "price": 1.0})
    found = read(tmp_path / "a.csv", frame.write_csv(), timezone="America/New_York", batch_bytes=2**23)
    assert found.times[:4] == ["2024-03-10 06:59", "2024-03-10 07:00", "2024-11-03 05:30", "2024-11-03 07:00"]
    assert found.tally.set_aside == {"in an hour that a clock change skips": 1}
    assert "first pass" in found.tally.notes[0]


def test_a_bar_may_end_as_the_clocks_go_forward(tmp_path):
    found = read(tmp_path / "a.csv", table("2024-03-10 02:00"), timezone="America/New_York", stamp="end")
    assert found.times == ["2024-03-10 07:00"]


@pytest.mark.parametrize("stamp", ["14/11/2023 1041", "2023.11.14 104100", "2023-11-14 1141 +01:00"])
def test_a_clock_without_colons_is_read_among_stamps_of_another_form(stamp, tmp_path):
    found = read(tmp_path / "a.csv", f"time,close\n2023-11-14 10:40,1\n{stamp},2\n")
    assert found.times == ["2023-11-14 10:40", "2023-11-14 10:41"]
