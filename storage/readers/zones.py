"""Time zones: their offsets, the days on which their clocks change, and the zone that stamps point to."""

from datetime import datetime, timedelta
from functools import cache
from itertools import chain
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import polars as pl

from .dates import DAY, NAT, SECOND, read_offset
from .stamps import Ints, added, ints, localize

# A zone for each usual offset and rule of summer time, the likeliest first.
_CLOCKS = (
    "America/New_York Europe/Berlin Europe/London America/Chicago America/Los_Angeles Europe/Athens "
    "Europe/Moscow Asia/Shanghai Asia/Kolkata Asia/Tokyo Australia/Sydney America/Denver America/Sao_Paulo "
    "Asia/Dubai Asia/Bangkok Asia/Jerusalem Australia/Adelaide Pacific/Auckland America/Santiago "
    "America/Halifax America/Anchorage"
)
CLOCKS = tuple(_CLOCKS.split())
FIXED = tuple(f"Etc/GMT{hours:+}" for hours in range(-14, 13) if hours)  # their signs are reversed


@cache
def zone_names() -> frozenset[str]:
    return frozenset(name for name in available_timezones() if "/" in name)


def to_wall(times: Ints, zone: str) -> Ints:
    """UTC times as the zone's clocks show them."""
    if zone == "UTC":
        return times
    stamps = pl.Series(times).cast(pl.Datetime("ns", "UTC")).dt.convert_time_zone(zone)
    return ints(stamps.dt.replace_time_zone(None).to_physical())


def offsets(times: Ints, zone: str) -> Ints:
    return to_wall(times, zone) - times


def midnights(dates: Ints, zone: str) -> Ints:
    """When each date begins, in UTC, even where its midnight is skipped or repeated."""
    early, late = (dates - offsets(dates + shift, zone) for shift in (-DAY, DAY))
    return np.where(to_wall(early, zone) == dates, early, np.where(to_wall(late, zone) == dates, late, early))


def day_lengths(dates: Ints, zone: str) -> Ints:
    return midnights(dates + DAY, zone) - midnights(dates, zone)


def _ahead(clock: datetime) -> int:
    return int((clock.utcoffset() or timedelta()).total_seconds()) * SECOND


def zone_of(marks: list[tuple[int, str]]) -> str | None:
    """A zone that would mark these UTC times so: by an offset, an abbreviation or its name.

    One offset alone shows no summer time, so it stands for itself.
    """
    distinct = {mark for _, mark in marks}
    if len(distinct) == 1 and distinct <= zone_names():
        return distinct.pop()
    ahead = {read_offset(mark) for mark in distinct}
    if ahead == {0}:
        return "UTC"

    def fits(zone: str, by_offset: bool = True) -> bool:
        clocks = ((datetime.fromtimestamp(time // SECOND, ZoneInfo(zone)), mark) for time, mark in marks)
        return all(
            mark == clock.tzname() or (by_offset and read_offset(mark) == _ahead(clock))
            for clock, mark in clocks
        )

    named = (zone for zone in CLOCKS if all(map(str.isalpha, distinct)) and fits(zone, False))
    return next(chain(named, filter(fits, FIXED + CLOCKS), filter(fits, sorted(zone_names()))), None)


def abbreviations(zone: str) -> dict[str, int]:
    """The offsets that the zone's own marks stand for, such as CST in Chicago."""
    clocks = (datetime(2020, month, 1, tzinfo=ZoneInfo(zone)) for month in (1, 7))
    return {str(clock.tzname()): _ahead(clock) for clock in clocks}


def to_utc(wall: Ints, zone: str, ends: bool) -> tuple[Ints, Any, Any]:
    """The times in UTC, and the masks of those that a change of the clock skips, and that it repeats."""
    moved = localize(wall.ravel(), zone, "null").reshape(wall.shape)
    if zone == "UTC" or moved.min() != NAT:
        return moved, np.False_, np.False_
    moved, odd = moved.copy(), (moved == NAT) & (wall != NAT)
    moved[odd] = localize(wall[odd], zone)
    repeated = odd & (moved != NAT)
    if ends:  # a bar may end at the very moment of the change
        moved[odd & ~repeated] = added(localize(wall[odd & ~repeated] - 1, zone), np.array(1))
    return moved, odd & (moved == NAT), repeated


def by_passes(wall: Ints, moved: Ints, series: Ints, zone: str, ends: bool) -> Ints:
    """`moved`, with the rows of a repeated hour in its second pass from where their stamps go back."""
    known = np.flatnonzero(wall != NAT)
    rows = pl.DataFrame({"row": known, "wall": wall[known], "series": series[known]})
    rows = rows.reverse() if wall[known[0]] > wall[known[-1]] else rows

    def repeated(shift: int) -> pl.DataFrame:
        times = rows["wall"].to_numpy() - shift
        early, late = (added(localize(times, zone, each), np.array(shift)) for each in ("earliest", "latest"))
        return rows.with_columns(early=early, late=late).filter(pl.col("early") != pl.col("late"))

    # The bar that ends as the clocks go back may bear the time before the change, or the time after it.
    found = max(map(repeated, range(1 + ends)), key=len)
    step, group = pl.col("wall").diff(), ("series", pl.col("wall") // DAY)
    back = ((step < 0) | ((step == 0) & (pl.len() == 2))).fill_null(False).cum_max().over(*group)
    moved = moved.copy()
    moved[found["row"].to_numpy()] = found.select(pl.when(back).then("late").otherwise("early")).to_series()
    return moved
