"""What the calendar says of a period: its place in the week or year, and what sets it apart."""

from typing import NamedTuple

import numpy as np

from ....ops.types import Array
from ...calendar.future import neighbours
from ...calendar.spacing import DAY, unit_of

FEWEST = 10  # periods, whose labels settle the cycle
SHORT = 0.9  # of a whole day
PLACES = {"D": 7, "M": 12, "h": 24, "": 7}
WEEK = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
EVENTS = ("short day", "before a holiday", "after a holiday", "expiry", "quarterly expiry")
EVENTS += ("month end", "quarter end")


class Cycle(NamedTuple):
    unit: str  # NumPy's, or "" where periods are only counted
    length: int  # periods in a round: five for a week of working days

    @property
    def places(self) -> int:
        return PLACES[self.unit]

    @property
    def flags(self) -> list[str]:
        if self.unit != "D":
            word, first = {"M": ("month", 1), "h": ("hour", 0), "": ("place", 1)}[self.unit]
            return [f"{word} {first + place}" for place in range(self.places)]
        return [*WEEK, "year end", *(EVENTS if self.length < len(WEEK) else ())]


def cycle_of(time: Array) -> Cycle:
    time = time[:FEWEST]
    if time.dtype.kind == "M":
        gap = np.diff(time).min()
        if gap == DAY:
            return Cycle("D", max(4, len(np.unique(_weekday(time.astype("M8[D]"))))))
        if gap == np.timedelta64(1, "h"):
            return Cycle("h", PLACES["h"])
        if gap < 32 * DAY and unit_of(time) == "month":
            return Cycle("M", PLACES["M"])
    return Cycle("", PLACES[""])


def flags_of(cycle: Cycle, time: Array, numbers: Array, sizes: Array, calendar: str) -> tuple[Array, Array]:
    """Each period's place in the cycle, and the (period, flag) marks.

    `numbers` count the periods, and `sizes` are their lengths as shares of a whole one.
    """
    if cycle.unit != "D":
        places = (time.astype(f"M8[{cycle.unit}]").astype(int) if cycle.unit else numbers) % cycle.places
        return places, np.eye(cycle.places)[places]
    days = time.astype("M8[D]")
    places, months = _weekday(days), days.astype("M8[M]")
    marks = [*np.eye(len(WEEK))[places].T, (days - 1).astype("M8[Y]") != (days + 8).astype("M8[Y]")]
    if cycle.length < len(WEEK):
        before, after = neighbours(days, calendar)
        third_friday = np.busday_offset(months.astype("M8[D]"), 2, "forward", "Fri")
        expiry, ending = (days <= third_friday) & (third_friday < after), after.astype("M8[M]") > months
        holidays, quarterly = np.busday_count([days, before], [after, days]) > 1, months.astype(int) % 3 == 2
        marks += [sizes < SHORT, *holidays, expiry, expiry & quarterly, ending, ending & quarterly]
    return places, np.array(marks, float).T


def _weekday(days: Array) -> Array:
    return (days.astype(int) + 3) % 7
