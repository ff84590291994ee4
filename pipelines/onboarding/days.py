"""Days that are no exchange's: their zone, when they begin, their hours, and their kind of stamp."""

from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ...ops.types import Array
from ...storage.readers.dates import HOUR, NAT
from ...storage.readers.stamps import localize
from ...storage.readers.zones import CLOCKS, day_lengths, to_wall
from ..config.grid import DAY
from .exchanges import MINUTE

WEEK = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
WEEKENDS = {"Mon Tue Wed Thu Fri": "Monday to Friday", "Sun Mon Tue Wed Thu": "Sunday to Thursday"}
Span = tuple[int, int]  # in minutes after midnight; the end may pass the next one


class Clocked(NamedTuple):
    """A sample's rows on the wall clock, in the files' order."""

    rows: pl.DataFrame  # file, series, time and value
    minutes: int  # of a step
    bars: bool

    @property
    def starts(self) -> Array:
        """The distinct times at which a bar, or a step with a tick, begins."""
        width = MINUTE * (1 if self.bars else self.minutes)
        return np.unique(self.rows["time"].to_numpy() // width) * width

    def earlier(self) -> "Clocked":
        """With each bar's end replaced by its start."""
        return self._replace(rows=self.rows.with_columns(pl.col("time") - self.minutes * MINUTE))


def clock(minute: int, closing: bool = False) -> str:
    minute = (minute - closing) % 1440 + closing
    return f"{minute // 60:02}:{minute % 60:02}"


def _weekday(times: Array) -> Array:
    return (times // DAY + 3) % 7


def steady_zone(times: Array) -> str:
    """For UTC times, the zone on whose clock the rows resume at one hour all year."""
    opens = times[1:][np.diff(times) > 4 * HOUR]

    def agreement(zone: str) -> float:
        return np.bincount(to_wall(opens, zone) % DAY // (HOUR // 2)).max() / len(opens)

    best = max(CLOCKS, key=agreement) if len(opens) >= 8 else None
    return best if best and agreement(best) > max(0.8, agreement("UTC") + 0.1) else "UTC"


def busy_spans(seen: Clocked, whole: bool) -> list[Span]:
    """The stretches of the day that have rows. None are given if that is all of it, or may be."""
    starts = seen.starts
    counts = np.bincount(starts % DAY // MINUTE, minlength=1440)
    presence = np.sum([np.roll(counts, minute) for minute in range(seen.minutes)], axis=0)
    opens = np.flatnonzero((presence > 0) & (np.roll(presence, 1) == 0))
    if not len(opens):
        return []
    lasts = np.flatnonzero((presence > 0) & (np.roll(presence, -1) == 0))
    lasts = lasts[np.searchsorted(lasts, opens) - 1]  # of the stretch before each
    pauses, days = (opens - lasts - 1) % 1440, presence.max()
    firm = np.minimum(presence[opens], presence[lasts]) >= max(0.6 * days, 2 if seen.bars else 3)
    firm &= pauses >= (10 if seen.bars else 30)
    firm[pauses.argmax()] |= pauses.max() >= 240 and (whole or len(np.unique(starts // DAY)) > 2)
    opens, closes = opens[firm].tolist(), np.roll(lasts[firm] + 1, -1).tolist()
    return [(start, start + (end - start) % 1440) for start, end in zip(opens, closes, strict=True)]


def weekly_open(seen: Clocked) -> int | None:
    """The minute of the day at which rows that run round the clock stop for the weekend and resume."""
    starts = seen.starts
    after = 1 + np.flatnonzero(
        (np.abs(np.diff(starts) - 2 * DAY) < 3 * HOUR) & (_weekday(starts[1:]) % 6 == 0)
    )
    counts = np.bincount(starts[after] % DAY // MINUTE, minlength=1)
    return int(counts.argmax()) if 2 * counts.max() > len(after) else None


def day_start(seen: Clocked, spans: list[Span]) -> int:
    """The minute at which a day begins: the one that cuts the rows into the fewest days, or else midnight."""
    starts = seen.starts
    options = [0, *([start for start, _ in spans] or [weekly_open(seen) or 0])]
    return min(options, key=lambda minute: len(np.unique((starts - minute * MINUTE) // DAY)))


def evening_first(seen: Clocked, spans: list[Span], priced: bool) -> int | None:
    """The minute from which a date's rows were traded before its earlier ones, if there is one.

    The order of the rows shows it. If they were sorted, prices do: they run on in the true order.
    """
    time, date, group = pl.col("time"), pl.col("time") // DAY, ("file", "series")
    steps = seen.rows.select(time, step=time.diff().over(group), same=date.diff().over(group) == 0)
    steps = steps.filter("same", pl.col("step") != 0)
    forwards = np.mean(steps["step"].to_numpy() > 0) > 0.5 if len(steps) else True
    back = steps.filter((pl.col("step") < 0) == bool(forwards))
    days = seen.rows.select(*group, date).n_unique()
    if 0.5 * days <= len(back) <= 1.1 * days and 5 * len(back) < len(steps):
        firsts = seen.rows.group_by(*group, date.alias("date")).agg(time.first() if forwards else time.last())
        minute = int(np.median(firsts["time"].to_numpy() % DAY // MINUTE))
        options = [start for start, _ in spans] or [minute // seen.minutes * seen.minutes]
        start = min(options, key=lambda each: abs(each - minute))
        return start if start >= 720 else None
    if not priced or not spans or spans[-1][0] < 960 or len(np.unique(seen.starts // DAY)) < 3:
        return None

    def jumps(start: int) -> float:
        order = (time % DAY - start * MINUTE) % DAY
        rows = seen.rows.sort(date, order).with_columns(part=2 * date + (time % DAY >= spans[-1][0] * MINUTE))
        change = pl.col("value").pct_change().over("series").filter(pl.col("part").diff().over("series") != 0)
        return rows.select(change.abs().median()).item() or 0.0

    return spans[-1][0] if jumps(spans[-1][0]) < jumps(0) / 2 else None


def stamped_at_end(seen: Clocked, spans: list[Span]) -> bool | None:
    """Whether bars fill their hours, or whole days, only if stamps are their ends; None if nothing tells."""
    starts, step = seen.starts, seen.minutes
    edges = np.array(spans or ([weekly_open(seen)] if weekly_open(seen) is not None else []), int).ravel()
    for unit in (60, 30, 15) if len(edges) else ():
        as_starts, as_ends = (int(((edges - shift) % unit == 0).sum()) for shift in (0, step))
        if unit > step and as_starts != as_ends:
            return as_ends > as_starts
    first, last = (int(each % DAY // MINUTE) for each in starts[[0, -1]])
    if spans or not first:
        return None if spans else False
    return True if (first, last) == (step, 0) else None


def changing_zone(seen: Clocked, counted: bool) -> tuple[str, int, bool] | None:
    """A zone whose changes of the clock the bars show: it, the first such date, and whether an hour repeats.

    Where hours are `counted`, a short day lacks its last.
    """
    starts, step = seen.starts, seen.minutes * MINUTE
    dates, counts = np.unique(starts // DAY * DAY, return_counts=True)
    if not seen.bars or step > HOUR or np.median(counts) != DAY // step:
        return None
    doubled = seen.rows.filter(pl.struct("series", "time").is_duplicated())["time"].unique().to_numpy()

    def shows(date: int, length: int, zone: str) -> bool:
        day = np.arange(date, date + DAY, step)
        odd = day[np.isin(day, doubled) if length > DAY else ~np.isin(day, starts)]
        changed = day[localize(day, zone, "null") == NAT]
        last = day[-len(changed) :] if counted and length < DAY else changed
        return any(np.array_equal(odd, each) for each in (changed, last))

    for zone in CLOCKS:
        lengths = day_lengths(dates, zone)
        changes = [(date, length) for date, length in zip(dates, lengths, strict=True) if length != DAY]
        shown = [(date, length) for date, length in changes if shows(date, length, zone)]
        full = dates[counts == DAY // step]
        if shown and not any(length < DAY and date in full for date, length in changes):
            return zone, int(shown[0][0]), any(length > DAY for _, length in shown)
    return None


def day_keys(seen: Clocked, spans: list[Span], start: int, dated: bool, days: Array) -> dict[str, Any]:
    """`hours` and `days` for days from the minute `start`. If `dated`, their dates are as written."""
    keys: dict[str, Any] = {}
    turned = []
    for opens, closes in spans or [(start, start + 1440)]:
        opens, closes = (opens - start) % 1440, (opens - start) % 1440 + closes - opens
        turned += [(opens, closes)] if closes <= 1440 else [(opens, 1440), (0, closes - 1440)]
    if spans or start:
        keys["hours"] = ",".join(f"{clock(start + a)}-{clock(start + b, True)}" for a, b in sorted(turned))
    hours = np.unique((seen.starts - (0 if dated else start * MINUTE)) // HOUR) * HOUR
    presence = np.bincount(_weekday(hours), minlength=7)
    spanned = _weekday(np.arange(hours[0] // DAY, hours[-1] // DAY + 1)[:7] * DAY)
    idle = {WEEK[day] for day in spanned if presence[day] < 0.1 * presence.max()}
    idle -= {WEEK[day] for day in _weekday(days)} if not start else set()
    if idle >= {"Sat", "Sun"} or idle == {"Fri", "Sat"}:
        keys["days"] = list(WEEKENDS)["Sun" not in idle]
    return keys
