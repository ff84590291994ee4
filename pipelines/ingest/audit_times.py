"""The audit's findings on time: rows and points that miss each other, and days that a clock change alters."""

from collections import Counter
from datetime import datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from ...ops.curves.suspects import never_filled
from ...ops.types import Array
from ..config.grid import DAY, Grid, duration
from ..config.words import counted, label, listed
from .axes import Axes
from .clues import MINUTE, Clues

HOUR = 60 * MINUTE
MOST_DAYS = 0.8  # "every day" allows for half days and gaps
ZONES = ("Europe/Berlin", "America/New_York", "Australia/Sydney", "Pacific/Auckland", "America/Santiago")


def _step(grid: Grid) -> int:
    """In nanoseconds, if a period is a day or a session of several points, and otherwise 0."""
    daily = grid.step and (grid.is_exchange or grid.period == "day")
    return duration(str(grid.step))[0] % DAY if daily else 0


def empty_points(clues: Clues, axes: Axes) -> Array:
    """The mask of the points that are empty in every period. One is no proof: it may be unfinished."""
    periods = np.unique(np.concatenate([np.zeros(0, int), *(each.periods for each in clues.coverage)]))
    if axes.positions or len(periods) < 2:
        return np.zeros(axes.shape[2], bool)
    filled, room = (sum(getattr(each, name) for each in clues.coverage) for name in ("filled", "room"))
    second_longest = np.sort(axes.lengths[np.searchsorted(axes.periods, periods)])[-2]
    return never_filled(np.asarray(filled), np.asarray(room)) & (np.arange(axes.shape[2]) < second_longest)


def shifted_rows(clues: Clues, empty: Array, rows: int) -> int:
    """The rows outside the hours, if as much is empty at one end of the curves: their clock is another's."""
    outside, edge = clues.outside.total(), max(empty.argmin(), empty[::-1].argmin()) / len(empty)
    return outside if abs(outside / rows - edge) < edge / 2 else 0


def _daily_bars(outside: Counter[int], zone: str, days: int) -> list[str]:
    """The clock times that are set aside every day, unless they are a few among many out of hours."""
    local: Any = pd.to_datetime(np.array(list(outside), np.int64) * MINUTE, utc=True).tz_convert(zone)
    clock = np.asarray(local.hour * 60 + local.minute)
    daily = np.flatnonzero(np.bincount(clock) >= max(2, MOST_DAYS * days))
    rows = np.bincount(clock, list(outside.values()))
    few = len(daily) <= 3 and rows[daily].sum() >= MOST_DAYS * rows.sum()
    return [f"{each // 60:02}:{each % 60:02}" for each in daily] if few else []


def _runs(mask: Array) -> str:
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
    return listed([f"{low} to {high - 1}" if high - low > 1 else str(low) for low, high in edges])


def misfits(clues: Clues, empty: Array, grid: Grid, stamp: str, days: int, shifted: bool) -> list[str]:
    """A finding if the same bar is set aside on each of the `days`, or a point is always empty, or both."""
    bars = _daily_bars(clues.outside, grid.zone(), days) if clues.outside and _step(grid) else []
    aside = f"Rows stamped {listed(bars)} ({grid.zone()}) are set aside every day as outside market hours"
    if not empty.any():
        # Hours set by hand leave bars out on purpose, and a bar that ends at the open is the auction.
        if len(bars) != 1 or grid.hours or stamp == "end":
            return []
        return [
            f'{aside}. If they are the closing print, keep them with closing = "1min" under [curves]; if '
            'bars are labelled by their end, set stamp = "end" under [source].'
        ]
    span = (np.ptp(np.flatnonzero(empty)) + 1) * _step(grid)
    if not (grid.hours or grid.is_exchange) and _step(grid) < span <= HOUR:
        return []  # the daily break of a market that trades round the clock
    what = f"oint {_runs(empty)} is" if empty.sum() == 1 else f"oints {_runs(empty)} are"
    what = (f"{aside}, and p" if bars else "P") + f"{what} empty in every period (counting from 0)."
    gaps = np.diff(np.flatnonzero(~empty))
    if len(gaps) and np.median(gaps) > 1:
        return [f'{what} The rows lie further apart than step = "{grid.step}". Lengthen it under [curves].']
    if not _step(grid):
        return [f"{what} Check period and step under [curves], and time under [source]."]
    elsewhere = "check timezone under [source], and period and hours under [curves]."
    if shifted and not bars:
        return [f"{what} Rows fall outside the hours instead, as if on another clock: {elsewhere}"]
    other, edge = ("end", 0) if stamp == "start" else ("start", -1)
    if (empty[edge] or len(bars) > 1) and empty.sum() <= 3:  # a break has a start and an end of its own
        return [
            f'{what} The bars may be labelled by their {other}: set stamp = "{other}" under [source]. '
            f"Otherwise {elsewhere}"
        ]
    if bars and grid.is_exchange and all(each.endswith(":00") for each in bars):
        return [
            f'{what} If bars keep to the clock, set align = "clock" under [curves]. Otherwise {elsewhere}'
        ]
    if bars:
        return [f"{what} The bars may keep other hours, or another exchange's: {elsewhere}"]
    return [
        f'{what} If nothing happens then, leave that time out with period = "day" and hours under [curves].'
    ]


def _points_filled(clues: Clues) -> dict[int, int]:
    points: dict[int, int] = {}
    for tile in clues.coverage:
        for period, count in zip(tile.periods.tolist(), tile.points.tolist(), strict=True):
            points[period] = max(count, points.get(period, 0))
    return points


def late_by_a_point(clues: Clues, axes: Axes, grid: Grid) -> list[str]:
    """Where periods adjoin, stamps that are ends set nothing aside: each value just lands a point late."""
    points, (first, last) = _points_filled(clues), axes.periods[[0, -1]].tolist()
    if (
        not grid.step
        or axes.lengths[0] < 4
        or (points.get(first), points.get(last)) != (axes.lengths[0] - 1, 1)
    ):
        return []
    return [
        "The first period lacks one point, and the last has only one. The rows may be labelled by their end: "
        'set stamp = "end" under [source].'
    ]


def _hours_in(day: int, zone: str) -> float:
    midnight = (datetime(1970, 1, 1) + timedelta(days=day // DAY)).replace(tzinfo=ZoneInfo(zone))
    return ((midnight + timedelta(days=1)).timestamp() - midnight.timestamp()) / 3600


def clock_changes(clues: Clues, grid: Grid, new: set[int]) -> tuple[list[str], set[int]]:
    """A finding if days lack an hour, or hold one twice, just when clocks change; and those days."""
    step = _step(grid)
    if grid.timezone or grid.is_exchange or grid.hours or not step or HOUR % step:
        return [], set()
    points = _points_filled(clues)
    odd = {
        23: [day for day, count in points.items() if count * step == 23 * HOUR],
        25: list(clues.conflicts),
    }
    days = {
        day: hours
        for hours, some in odd.items()
        if len(some) <= max(1, len(points) / 2)
        for day in sorted(new.intersection(some))
        if any(_hours_in(day, zone) == hours for zone in ZONES)
    }
    shown = [f"{label(np.datetime64(day, 'ns'))} has {hours} hours" for day, hours in sorted(days.items())]
    sentence = (
        f"{counted(len(days), 'day')} on which clocks change, and no zone is given: {listed(shown)}. The "
        'times seem to be local. Set timezone under [source], as "Europe/Madrid", and pass --rebuild.'
    )
    return [sentence] if days else [], set(days)
