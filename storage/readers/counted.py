"""Hours and shorter periods that are numbered from 1 within each date, across changes of the clock."""

import re
from collections.abc import Callable

import numpy as np

from .dates import DAY, HOUR, NAT
from .stamps import Ints, Stamps, localize
from .table import Undecided
from .zones import CLOCKS, day_lengths, midnights

MINUTE = HOUR // 60


def count_form(numbers: Ints) -> str | None:
    """The form of numbers that count through a whole day: "hours", or one such as "count-30min"."""
    known = np.unique(numbers[numbers != NAT])
    if len(known) and known[0] == 1 and known[-1] == len(known):
        for minutes in (60, 30, 15, 10, 5):
            if len(known) * minutes in (1380, 1440, 1500):
                return "hours" if minutes == 60 else f"count-{minutes}min"
    return None


def count_length(form: str) -> int | None:
    """The nanoseconds that each number stands for, if the form counts from 1."""
    found = re.fullmatch(r"count-(\d+)min", form)
    return int(found[1]) * MINUTE if found else HOUR if form == "hours-1-24" else None


def counted_times(
    dates: Ints, numbers: Ints, length: int, zone: str, by_clock: bool, others: Callable[[int], Ints]
) -> Stamps:
    """When each period begins. `others` gives the numbers that the rest of the file has for a date.

    On a day when clocks change, some count the periods that have passed, up to 23 or 25 hours. Others number
    them as the clock shows them, and skip one. The day's numbers tell which, or else `by_clock` does.
    """
    dates, numbers = np.broadcast_arrays(dates, numbers)
    known = (dates != NAT) & (numbers > 0) & (numbers <= (DAY + HOUR) // length)
    since = np.where(known, numbers - 1, 0) * length
    time, universal = np.where(known & (since < DAY), dates + since, NAT), np.zeros(dates.shape, bool)
    days = np.unique(dates[known])
    lengths = day_lengths(days, zone)
    for date, whole in zip(days[lengths != DAY], lengths[lengths != DAY], strict=True):
        own = known & (dates == date)
        starts = np.append(since[own], (others(date) - 1) * length)
        if whole > DAY:
            passed = not by_clock or starts.max() >= DAY
        else:
            passed = starts.max() < whole and (not by_clock or NAT in localize(date + starts, zone))
        if passed:
            time[own], universal[own] = midnights(date[None], zone) + since[own], True
    return Stamps(time, universal)


def ask_for_zone(dates: Ints, numbers: Ints, length: int, place: str) -> None:
    """Refuse a day of 25 hours with no zone, if clocks go back on it somewhere."""
    dates, numbers = np.broadcast_arrays(dates, numbers)
    long = np.unique(dates[(dates != NAT) & (numbers == (DAY + HOUR) // length)])
    for zone in CLOCKS if len(long) else ():
        if (day_lengths(long, zone) > DAY).all():
            day = f"{long[:1].view('M8[ns]').astype('M8[D]')[0]} has 25 hours"
            raise Undecided(
                f"{place}: {day}, so the clocks went back, but no zone is known. "
                f'Set timezone under [source], as in "{zone}".',
                {"timezone": zone},
                f"{day}, as in {zone}; any zone that changes with it gives the same panel.",
            )
