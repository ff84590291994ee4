import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from curvepanel import InputError
from curvepanel.ops.curves.cells import combine, settle
from curvepanel.pipelines.calendar.periods import locate, periods_after, periods_between
from curvepanel.pipelines.config.grid import Grid


def day(text):
    return pd.Timestamp(text).value


def cell(grid, text):
    """The date and point of a wall time in the grid's zone; None outside its hours."""
    time = pd.Timestamp(text)
    found = locate(grid, np.array([(time if time.tz else time.tz_localize(grid.zone())).value]))
    if found.inside[0]:
        return str(pd.Timestamp(found.periods[found.period[0]]).date()), found.point[0]
    return None


NYSE = {"period": "XNYS", "step": "5min"}
NIGHT = {"period": "day", "step": "1h", "hours": "18:00-17:00", "days": "Sun Mon Tue Wed Thu"}
LUNCH = {"period": "day", "step": "30min", "hours": "09:00-11:30,12:30-15:00"}
TRADING = {"period": "day", "step": "1h", "hours": "21:00-01:00,09:00-15:00", "trading_day": True}
HOURLY = {"step": "1h", "align": "clock"}
PARIS = {"period": "day", "step": "1h", "timezone": "Europe/Paris"}


@pytest.mark.parametrize(
    ("keys", "time", "expected"),
    [
        (NYSE, "2024-03-08 09:29:59.999", None),
        (NYSE, "2024-03-08T14:30Z", ("2024-03-08", 0)),
        (NYSE, "2024-03-11T13:35Z", ("2024-03-11", 1)),
        (NYSE, "2024-03-11 15:59:59.999", ("2024-03-11", 77)),
        (NYSE, "2024-03-11 16:00", None),
        (NYSE | {"closing": "1min"}, "2024-03-11 16:00:59", ("2024-03-11", 77)),
        (NYSE | {"closing": "1min"}, "2024-07-03 13:00", ("2024-07-03", 41)),
        (NYSE, "2024-07-03 13:00", None),
        (NYSE, "2024-07-04 10:00", None),
        (NYSE, "1995-01-03 10:00", ("1995-01-03", 6)),
        ({"period": "XHKG", "step": "30min"}, "2024-03-11 12:30", None),
        ({"period": "XHKG", "step": "30min"}, "2024-03-11 13:00", ("2024-03-11", 5)),
        ({"period": "CMES", "step": "1h"}, "2024-03-17 17:00", ("2024-03-18", 0)),
        (NIGHT, "2024-03-18 03:00", ("2024-03-17", 9)),
        (NIGHT, "2024-03-18 17:30", None),
        (NIGHT, "2024-03-15 19:00", None),
        (NIGHT, "2020-01-01 03:00", ("2019-12-31", 9)),
        (TRADING, "2024-03-18 21:00", ("2024-03-18", 0)),
        (TRADING, "2024-03-17 23:59:59.999999999", ("2024-03-18", 2)),
        (TRADING, "2024-03-18 00:00", ("2024-03-18", 3)),
        (TRADING, "2024-03-18 14:00", ("2024-03-18", 9)),
        (NYSE | HOURLY, "2024-03-11 09:00", ("2024-03-11", 0)),
        (NYSE | HOURLY, "2024-03-11 10:00", ("2024-03-11", 1)),
        ({"period": "XBOM"} | HOURLY, "2024-03-11 15:59", ("2024-03-11", 6)),
        ({"period": "XTKS"} | HOURLY, "2024-03-11 12:00", ("2024-03-11", 3)),
        (LUNCH, "2024-03-18 12:00", None),
        (LUNCH, "2024-03-18 12:30", ("2024-03-18", 5)),
        (PARIS, "2024-03-31 03:00", ("2024-03-31", 2)),
        (PARIS, "2024-10-27 23:00", ("2024-10-27", 24)),
        ({"period": "week", "step": "1day"}, "2024-03-17 23:00", ("2024-03-11", 6)),
        (PARIS | {"period": "year", "step": "1day"}, "2024-12-31 00:00", ("2024-01-01", 365)),
        (PARIS | {"period": "year", "step": "1day"}, "2024-07-01 00:00", ("2024-01-01", 182)),
        ({"period": "year", "step": "1month"}, "1859-03-01", ("1859-01-01", 2)),
        ({"period": "month", "step": "1h"}, "2024-02-29 23:00", ("2024-02-01", 695)),
    ],
)
def test_where_a_time_falls(keys, time, expected):
    assert cell(Grid(**keys), time) == expected


@pytest.mark.parametrize(
    ("keys", "first", "last", "points"),
    [
        (NYSE, "2024-11-27", "2024-12-02", [78, 42, 78]),
        (NYSE | {"step": "1h"}, "2024-11-27", "2024-11-27", [7]),
        ({"period": "XTKS", "step": "30min"}, "2024-11-01", "2024-11-05", [10, 11]),
        (PARIS, "2024-03-30", "2024-04-01", [24, 23, 24]),
        (TRADING, "2024-03-18", "2024-03-19", [10, 10]),
        ({"period": "month", "step": "1day"}, "2024-01-01", "2024-04-01", [31, 29, 31, 30]),
        ({"period": "year", "step": "1week"}, "2019-01-01", "2020-01-01", [53, 53]),
    ],
)
def test_the_points_of_each_period(keys, first, last, points):
    assert periods_between(Grid(**keys), day(first), day(last))[1].tolist() == points


def test_coming_periods_skip_holidays():
    assert periods_after(Grid(**NYSE), day("2024-03-27"), 2).tolist() == [
        day("2024-03-28"),
        day("2024-04-01"),
    ]


def test_a_calendar_is_built_without_warnings():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert cell(Grid(period="XLON", step="1h"), "2011-04-29 10:00") is None


def test_a_registered_calendar_is_used_as_it_is():
    import exchange_calendars

    calendar = exchange_calendars.get_calendar("XNYS", start="2019-06-03", end="2020-06-30")
    exchange_calendars.register_calendar("DESK", calendar)
    try:
        grid = Grid(period="DESK", step="1h")
        assert cell(grid, "2020-01-02 10:30") == ("2020-01-02", 1)
        periods = periods_between(grid, day("2019-01-01"), day("2021-01-01"))[0]
        np.testing.assert_array_equal(periods, calendar.sessions_nanos)
    finally:
        exchange_calendars.deregister_calendar("DESK")
    with pytest.raises(InputError, match="not registered in this process"):
        cell(grid, "2020-01-02 10:30")


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"period": "year", "step": "1ms"}, "limit is 100,000"),
        ({"period": "XNYZ"}, "Did you mean"),
        ({"step": "5min"}, "need a period"),
        ({"period": "day", "trading_day": True}, "needs hours"),
        ({"period": "XNYS", "step": "7h", "align": "clock"}, "divides a day"),
        ({"period": "day", "step": "5"}, "no span of time"),
        ({"period": "day", "hours": "9-17"}, "unreadable"),
        ({"period": "XNYS", "hours": "09:30-12:00"}, 'go with period = "day"'),
    ],
)
def test_impossible_grids(keys, words):
    with pytest.raises(ValidationError, match=words):
        Grid(**keys)


def test_the_point_limit_holds_for_calendars():
    with pytest.raises(InputError, match="23,400,000 points"):
        cell(Grid(period="XNYS", step="1ms"), "2024-03-11 10:00")


@given(st.lists(st.tuples(*[st.integers(0, 2)] * 4), min_size=1), st.sampled_from(["last", "sum", "mean"]))
def test_cells_agree_with_sets_and_sorting(rows, reduce):
    cells, offset, key, value = np.array(rows).T
    kept = settle(cells, offset, key, value.astype(float), winner=reduce == "last").rows
    found = dict(zip(*combine(cells[kept], value[kept], reduce), strict=True))
    own = {each: [row[3] for row in sorted(set(rows)) if row[0] == each] for each in set(cells)}
    slow = {"last": lambda values: values[-1], "sum": sum, "mean": np.mean}[reduce]
    assert found == {each: slow(values) for each, values in own.items()}
