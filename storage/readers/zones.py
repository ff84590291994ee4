"""Time zones: their offsets, the days on which their clocks change, and the zone that stamps point to."""

from datetime import datetime
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import polars as pl

from .dates import DAY, SECOND, read_offset
from .stamps import Ints, ints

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

    def fits(zone: str) -> bool:
        clocks = ((datetime.fromtimestamp(time // SECOND, ZoneInfo(zone)), mark) for time, mark in marks)
        return all(
            mark == clock.tzname() or read_offset(mark) == clock.utcoffset().total_seconds() * SECOND  # pyright: ignore
            for clock, mark in clocks
        )

    usual = CLOCKS + FIXED if any(map(str.isalpha, distinct)) else FIXED + CLOCKS
    return next(filter(fits, usual), None) or next(filter(fits, sorted(zone_names())), None)
