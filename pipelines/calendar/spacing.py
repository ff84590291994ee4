"""What the spacing of periods' labels says, where no calendar does."""

from typing import Literal

import numpy as np
import pandas as pd

from ...ops.types import Array

RECENT = 30  # periods whose spacing is continued
DAY = np.timedelta64(1, "D")


def unit_of(time: Array) -> Literal["month", "weekday"] | None:
    """What rising dates count in, if not in a step of their own."""
    gaps, months = np.diff(time), np.diff(time.astype("M8[M]")).astype(int)
    if len(gaps) and months.min() > 0 and gaps.min() >= 25 * DAY and (np.ptp(gaps) or not np.ptp(months)):
        return "month"
    return "weekday" if np.is_busday(time.astype("M8[D]")).all() else None


def period_numbers(time: Array) -> Array:
    """Whole numbers that rise by one a period, and skip the periods that the labels skip.

    Labels with no common step count by position.
    """
    ticks = np.arange(len(time))
    if time.dtype.kind == "M":
        days, unit = time.astype("M8[D]"), unit_of(time)
        if unit == "weekday" and (days == time).all():
            ticks = np.busday_count(days[0], days)
        else:
            ticks = (time.astype("M8[M]") if unit == "month" else time).astype("int64")
    elif time.dtype.kind in "iu" or (time.dtype.kind == "f" and (time == time.round()).all()):
        ticks = time.astype("int64")
    steps = np.diff(ticks)
    step = np.gcd.reduce(steps)
    regular = len(steps) and 2 * np.count_nonzero(steps == step) > len(steps)
    return (ticks - ticks[0]) // step if regular else np.arange(len(time))


def continued(known: Array, count: int) -> tuple[Array, tuple[str, ...]]:
    """The next `count` labels, and notes on what they assume."""
    recent, steps = known[-RECENT:], np.arange(1, count + 1)
    if known.dtype.kind not in "iufM":
        return np.array([f"{known[-1]}+{step}" for step in steps], object), ()
    gap = np.sort(np.diff(recent))[(len(recent) - 2) // 2]
    if known.dtype.kind != "M":
        return known[-1] + gap * steps, ()
    last, unit = pd.Timestamp(known[-1]), unit_of(recent)
    if unit == "weekday" and gap == DAY and len(recent) > 5:
        note = "The curves name no calendar, so the dates are the next weekdays, holidays included."
        return np.array([last + pd.offsets.BDay(k) for k in steps.tolist()], known.dtype), (note,)
    dates, even = known[-1] + gap * steps, (np.diff(recent) == gap).all()
    if unit == "month":
        months = np.diff(recent.astype("M8[M]")).astype(int)
        ends, even = pd.Series(recent).dt.is_month_end.all(), not np.ptp(months)
        jumps = (int(np.median(months)) * steps).tolist()
        dates = [last + (pd.offsets.MonthEnd(k) if ends else pd.DateOffset(months=k)) for k in jumps]
    note = "The periods are unevenly spaced, so the dates ahead follow their usual spacing."
    return np.array(dates, known.dtype), () if even else (note,)
