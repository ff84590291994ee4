"""Cutting time into periods, and periods into points."""

import threading
import warnings
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...ops.types import Array
from ...storage.readers.zones import to_wall
from ..config.grid import DAY, PLAIN, Grid, duration, exchange_of, limit_points, opening_spans

CLOSED = np.iinfo(np.int64).min  # stands for a date on which there is no session


class Segments(NamedTuple):
    """Unbroken stretches of open time, in order. A lunch break parts a period into two."""

    start: Array
    end: Array
    period: Array  # its label: midnight of its date, in nanoseconds
    first: Array  # its first point
    points: Array


class Located(NamedTuple):
    inside: Array  # mask of the rows that fall in a period; the other fields hold those rows alone
    periods: Array  # sorted labels
    period: Array  # indexes them
    point: Array
    offset: Array  # nanoseconds into the point


def calendar_bounds(grid: Grid) -> tuple[pd.Timestamp, pd.Timestamp]:
    """The first and last dates that the grid knows."""
    kind = exchange_of(str(grid.period)) if grid.is_exchange else None
    if kind and not isinstance(kind, type):
        return kind.first_session, kind.last_session
    low, high = (kind and kind.bound_min()), (kind and kind.bound_max())
    return pd.Timestamp(low or "1680-01-01"), pd.Timestamp(high or "2249-12-31")  # pyright: ignore


def _nanoseconds(times: Any) -> Array:
    return pd.DatetimeIndex(times).to_numpy("M8[ns]").view("int64")


def _utc(wall: pd.DatetimeIndex, zone: str) -> Array:
    return _nanoseconds(
        wall.tz_localize(zone, ambiguous=np.ones(len(wall), bool), nonexistent="shift_forward")
    )


@lru_cache(maxsize=64)
def _sessions(kind: Any, first: pd.Timestamp, last: pd.Timestamp) -> tuple[Array, Array, Array]:
    with warnings.catch_warnings():  # exchange-calendars uses parts of pandas that are on their way out
        warnings.simplefilter("ignore")
        calendar = kind(start=first, end=last) if isinstance(kind, type) else kind
        labels = _nanoseconds(calendar.sessions)
        lunch = calendar.break_starts.notna().to_numpy()
        opens, closes = calendar.opens_nanos, calendar.closes_nanos
    morning_ends = np.where(lunch, np.minimum(calendar.break_starts_nanos, closes), closes)
    labels = np.append(labels, labels[lunch])
    wanted = (labels >= first.value) & (labels <= last.value)
    return (
        np.append(opens, calendar.break_ends_nanos[lunch])[wanted],
        np.append(morning_ends, closes[lunch])[wanted],
        labels[wanted],
    )


def _day_spans(grid: Grid) -> list[tuple[int, int]]:
    """The hours in minutes after the period's midnight. A trading day's all bear its own date."""
    spans = opening_spans(str(grid.hours))
    if not grid.trading_day:
        return spans
    evening = [(start, min(end, 1440)) for start, end in spans if start < 1440]
    return evening + [(max(start - 1440, 0), end - 1440) for start, end in spans if end > 1440]


def _plain(grid: Grid, first: pd.Timestamp, last: pd.Timestamp) -> tuple[Array, Array, Array]:
    frequency = PLAIN[str(grid.period)][0]
    opens = pd.date_range(first, last, freq=frequency)
    if grid.days:
        opens = opens[np.is_busday(opens.to_numpy("M8[ns]").astype("M8[D]"), weekmask=grid.days)]
    closes = opens.shift(1, frequency)
    spans = [(opens, closes)]
    if grid.hours:
        spans = [tuple(opens + pd.Timedelta(minutes=at) for at in span) for span in _day_spans(grid)]
    elif grid.step and _by_date(grid):  # such steps follow the wall clock, so each is its own segment
        nanoseconds, months = duration(grid.step)
        count = PLAIN[str(grid.period)][1] // (28 * months or nanoseconds // DAY) + 1
        unit, size = ("M", months) if months else ("D", nanoseconds // DAY)
        begins, ends = (each.to_numpy("M8[ns]")[:, None] for each in (opens, closes))
        edges = (
            (begins.astype(f"M8[{unit}]") + size * np.arange(count + 1)).astype("M8[ns]").clip(begins, ends)
        )
        start, end = (
            _utc(pd.DatetimeIndex(each.ravel()), grid.zone()) for each in (edges[:, :-1], edges[:, 1:])
        )
        return start, end, _nanoseconds(opens).repeat(count)
    start, end = (np.concatenate([_utc(span[side], grid.zone()) for span in spans]) for side in (0, 1))
    return start, end, np.tile(_nanoseconds(opens), len(spans))


def _by_date(grid: Grid) -> bool:
    """Whether a point is a whole segment rather than a fixed span of it."""
    return not grid.step or duration(grid.step)[0] % DAY == 0


_building = threading.Lock()


@lru_cache(maxsize=64)
def _decade(grid: Grid, kind: Any, decade: int) -> Segments:
    low, high = calendar_bounds(grid)
    first: Any = max(low, pd.Timestamp(10 * decade, 1, 1))
    last: Any = min(high, pd.Timestamp(10 * decade + 9, 12, 31))
    if first >= last:
        return Segments(*np.zeros((5, 0), np.int64))
    start, end, period = _sessions(kind, first, last) if kind else _plain(grid, first, last)
    order = np.flatnonzero(end > start)[np.argsort(period[end > start], kind="stable")]
    start, end, period = start[order], end[order], period[order]
    if grid.align == "clock":
        start, end = _on_the_clock(grid, start, end)
    firsts, points = np.zeros_like(start), np.ones_like(start)
    if grid.step and not (_by_date(grid) and (grid.hours or grid.is_exchange)):
        points = points if _by_date(grid) else -((start - end) // duration(grid.step)[0])
        before = np.cumsum(points) - points
        firsts = before - before[np.searchsorted(period, period)]
        limit_points(grid, int((firsts + points).max(initial=0)))
    order = np.argsort(start, kind="stable")
    return Segments(*(field[order] for field in (start, end, period, firsts, points)))


def _on_the_clock(grid: Grid, start: Array, end: Array) -> tuple[Array, Array]:
    """Segments widened to whole steps of the clock. A step that two share goes to the later."""
    step = duration(str(grid.step))[0]
    start = start - to_wall(start, grid.zone()) % step
    end = end + -to_wall(end, grid.zone()) % step
    following = np.append(start[1:], end[-1:])
    return start, np.where(following >= start, np.minimum(end, following), end)


def _segments(grid: Grid, first: int, last: int, years: Array | None = None) -> Segments:
    """The segments of every decade from `first` to `last`, or only of those near the given years."""
    if years is None:
        low, high = np.clip([first, last], -9 * 10**18, 9 * 10**18) + np.array([-8 * DAY, 2 * DAY])
        years = np.asarray(np.arange(_years(low), _years(high) + 1))
    with _building:
        decades = np.unique(np.clip(years // 10, 168, 224)).tolist()
        kind = exchange_of(str(grid.period)) if grid.is_exchange else None
        parts = [_decade(grid, kind, each) for each in decades]  # pyright: ignore[reportArgumentType]
    return Segments(*map(np.concatenate, zip(*parts, strict=True)))


def _years(times: Any) -> Any:
    return np.asarray(times).view("M8[ns]").astype("M8[Y]").astype(int) + 1970


def locate(grid: Grid, times: Array) -> Located:
    """The period and point of each UTC time."""
    if grid.period is None or not len(times):
        periods, period = np.unique(times, return_inverse=True)
        return Located(np.ones(len(times), bool), periods, period, np.zeros_like(times), np.zeros_like(times))
    if grid.trading_day:  # a bar that ends at midnight closes the evening of the date that it bears
        times = times + DAY * (to_wall(times + 1, grid.zone()) % DAY == 0)
    elif grid.is_exchange and _by_date(grid) and not ((wall := to_wall(times, grid.zone())) % DAY).any():
        opens = date_times(grid, wall)  # daily prices, stamped at the exchange's midnight
        times = np.where(opens == CLOSED, times, opens)
    first, last = int(times.min()), int(times.max())
    years = None
    if last - first > 20 * 365 * DAY:  # a stray stamp must not build every decade between
        days = np.unique(times // DAY)
        years = _years(np.append(days - 8, days + 2) * DAY)
    known = _segments(grid, first, last, years)
    grace = duration(grid.closing)[0] if grid.closing else 0
    near = Segments(*(field[(known.end + grace > first) & (known.start <= last)] for field in known))
    index = np.searchsorted(near.start, times, "right") - 1
    inside = times < np.append(near.end + grace, np.iinfo(np.int64).min)[index]
    if not inside.all():
        times, index = times[inside], index[inside]
    periods, period = np.unique(near.period, return_inverse=True)
    offset, point = times - near.start[index], near.first[index]
    if not _by_date(grid):
        step = duration(str(grid.step))[0]
        steps = np.minimum(offset // step, near.points[index] - 1) if grace else offset // step
        offset -= steps * step
        point += steps
    elif grid.hours or grid.is_exchange:
        offset = times - near.period[index]  # one point spans a lunch break
    return Located(inside, periods, period[index], point, offset)


def date_times(grid: Grid, dates: Array) -> Array:
    """A UTC time within each date: its opening where a day is one point, and otherwise its midnight."""
    if grid.period is None:
        return dates
    distinct, index = np.unique(dates, return_inverse=True)
    times = _utc(pd.DatetimeIndex(distinct.view("M8[ns]")), grid.zone())
    if (grid.is_exchange or grid.hours) and _by_date(grid):
        known = _segments(grid, 0, 0, _years(distinct))
        at = np.searchsorted(known.period, distinct)
        is_open = np.append(known.period, 1)[at] == distinct
        times = np.where(is_open, np.append(known.start, 0)[at], CLOSED)
    return times[index]


def sessions_between(grid: Grid, first: int, last: int) -> Segments:
    """The segments of the periods from `first` to `last`."""
    known = _segments(grid, first, last)
    return Segments(*(field[(known.period >= first) & (known.period <= last)] for field in known))


def periods_between(grid: Grid, first: int, last: int) -> tuple[Array, Array]:
    """The labels of the periods from `first` to `last`, and the number of points in each."""
    known = sessions_between(grid, first, last)
    periods, opens = np.unique(known.period, return_index=True)
    return periods, np.maximum.reduceat(known.first + known.points, opens)


def periods_after(grid: Grid, last: int, count: int) -> Array:
    """The labels of the next `count` periods; fewer if the calendar ends first."""
    reach = (7 * count + 30) * PLAIN.get(str(grid.period), PLAIN["day"])[1] * DAY
    return periods_between(grid, last + 1, min(last + reach, 9 * 10**18))[0][:count]
