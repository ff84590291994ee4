"""The periods that follow the data: from its calendar, or else from its spacing."""

import json
from typing import NamedTuple

import numpy as np

from ...ops.types import Array
from ..config.grid import Grid, duration
from .periods import periods_after, periods_between, sessions_between
from .spacing import RECENT, continued


class Future(NamedTuple):
    time: Array
    lengths: Array | None = None  # the points of each period, where a calendar tells
    notes: tuple[str, ...] = ()


class Timeline(NamedTuple):
    """The latest periods of some curves: all that the dates of a forecast depend on."""

    labels: Array
    origin: int  # a position in them
    calendar: str  # the keys of `[curves]`, as JSON

    def to_json(self) -> str:
        labels = self.labels.view("int64") if self.labels.dtype.kind in "Mm" else self.labels
        return json.dumps([labels.tolist(), self.labels.dtype.str, self.origin, self.calendar], default=str)

    @classmethod
    def from_json(cls, text: str) -> "Timeline":
        labels, dtype, origin, calendar = json.loads(text)
        return cls(np.array(labels, dtype), origin, calendar)


def timeline_at(labels: Array, origin: int, calendar: str) -> Timeline:
    first = max(0, origin + 1 - RECENT)
    return Timeline(labels[first:], origin - first, calendar)


def future_of(timeline: Timeline, count: int) -> Future:
    """The `count` periods after the origin. Those that the curves list already come first."""
    known, last, _ = timeline
    listed = known[last + 1 : last + 1 + count]
    grid = _grid(timeline)
    if grid is None:
        more, notes = continued(known, count - len(listed)) if len(listed) < count else (known[:0], ())
        return Future(np.append(listed, more), None, notes)
    ticks = periods_after(grid, int(known[last].astype("M8[ns]").view("int64")), count)
    if len(ticks) < count:
        more = continued(np.append(known[: last + 1], ticks.view("M8[ns]")), count - len(ticks))[0]
        note = f"The calendar {grid.period} ends before the horizon, so later dates allow for no holidays."
        return Future(np.append(ticks.view("M8[ns]"), more), None, (note,))
    lengths = periods_between(grid, int(ticks[0]), int(ticks[-1]))[1]
    return Future(ticks.view("M8[ns]"), lengths if grid.step else None)


def neighbours(days: Array, calendar: str) -> tuple[Array, Array]:
    """The open day before each date, and the one after. With no calendar, the label before and a weekday."""
    grid = grid_of(calendar)
    before, after = np.append(days[0] - 1, days[:-1]), np.busday_offset(days, 1, "backward")
    if grid is None:
        return before, after
    first, last = (int(each.astype("M8[ns]").view("int64")) for each in (days[0] - 15, days[-1] + 15))
    open_ = periods_between(grid, first, last)[0].view("M8[ns]").astype("M8[D]")
    padded = np.concatenate([before[:1], open_, after[-1:]])
    return padded[np.searchsorted(open_, days)], padded[np.searchsorted(open_, days, "right") + 1]


def point_times(grid: Grid, period: np.datetime64 | Array) -> Array:
    """When each point of a period begins, in UTC."""
    tick = int(period.astype("M8[ns]").view("int64"))
    known, step = sessions_between(grid, tick, tick), duration(str(grid.step))[0]
    times = [start + step * np.arange(count) for start, count in zip(known.start, known.points, strict=True)]
    places = [first + np.arange(count) for first, count in zip(known.first, known.points, strict=True)]
    times, places = (np.concatenate([np.zeros(0, np.int64), *each]) for each in (times, places))
    return times[np.unique(places, return_index=True)[1]].view("M8[ns]")


def grid_of(calendar: str) -> Grid | None:
    """From the keys of `[curves]` as JSON, if they cut time into periods."""
    keys = json.loads(calendar)
    return Grid(**keys) if keys.get("period") else None


def _grid(timeline: Timeline) -> Grid | None:
    """The curves' calendar, unless a selection has skipped periods of it."""
    time, _, text = timeline
    if time.dtype.kind != "M" or (grid := grid_of(text)) is None:
        return None
    recent = time[-RECENT:].astype("M8[ns]").view("int64")
    between = periods_between(grid, int(recent[0]), int(recent[-1]))[0]
    return grid if np.isin(recent, between).all() and 3 * len(recent) > 2 * len(between) else None
