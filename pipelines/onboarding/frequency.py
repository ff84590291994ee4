"""A `[curves]` table that suits a sample of times: its step, and an exchange's calendar or plain days."""

from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ...ops.types import Array
from ...storage.readers.stamps import NAT, localize
from ..calendar.periods import locate, periods_between
from ..config.grid import DAY, Grid

MINUTE = 60 * 10**9
STEPS = {"1min": 1, "2min": 2, "3min": 3, "5min": 5, "10min": 10, "15min": 15, "20min": 20, "30min": 30}
STEPS |= {"1h": 60, "2h": 120, "3h": 180, "4h": 240, "6h": 360, "12h": 720}
TICK_STEPS = ("5min", "15min", "30min", "1h")
WEEK = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
# Usual opening and closing minutes. They only rank the candidates: the real calendar then has to fit.
EXCHANGES = {
    "XNYS": ("America/New_York", 570, 960),
    "XLON": ("Europe/London", 480, 990),
    "XETR": ("Europe/Berlin", 540, 1050),
    "XPAR": ("Europe/Paris", 540, 1050),
    "XTSE": ("America/Toronto", 570, 960),
    "XTKS": ("Asia/Tokyo", 540, 915),
    "XHKG": ("Asia/Hong_Kong", 570, 960),
    "XSHG": ("Asia/Shanghai", 570, 900),
    "XBOM": ("Asia/Kolkata", 555, 930),
    "XKRX": ("Asia/Seoul", 540, 930),
    "XASX": ("Australia/Sydney", 600, 960),
}
EXTENDED = (240, 1200)  # New York's hours before and after the session


class Frequency(NamedTuple):
    curves: dict[str, Any]
    source: dict[str, Any]  # timezone and stamp, where the times call for them
    assumed: list[str]


def _wall(times: Array, zone: str) -> Array:
    stamps = pl.Series(times).cast(pl.Datetime("ns", "UTC")).dt.convert_time_zone(zone)
    return stamps.dt.replace_time_zone(None).to_physical().to_numpy()


def _step(rows: pl.DataFrame) -> tuple[str | None, bool]:
    """The step, or None if rows are a day or more apart; and whether they are bars of that length."""
    gaps = rows.sort("time").select(pl.col("time").diff().over("series"))["time"].drop_nulls().to_numpy()
    gaps = gaps[gaps > 0]
    if not len(gaps) or np.quantile(gaps, 0.25) > 12 * 60 * MINUTE:
        return None, False
    gaps = gaps[gaps <= 12 * 60 * MINUTE]
    for step, minutes in reversed(STEPS.items()):
        if (gaps % (minutes * MINUTE) == 0).mean() > 0.9 and np.median(gaps) <= 3 * minutes * MINUTE:
            return step, True
    usual = np.quantile(gaps, 0.75)
    return next((step for step in TICK_STEPS if usual <= STEPS[step] * MINUTE), TICK_STEPS[-1]), False


def _misfit(wall: Array, name: str, minutes: int) -> float:
    """How many minutes the busy part of the day is off an exchange's hours."""
    _, opens, closes = EXCHANGES[name]
    minute, width = wall % DAY // MINUTE, max(minutes, 5)
    presence = np.bincount(np.unique(wall // (width * MINUTE)) % (1440 // width))
    busy = np.flatnonzero(presence >= 0.4 * presence.max()) * width
    off = max(0, abs(busy[0] - opens) - width) + max(0, abs(busy[-1] + width - closes) - width)
    within = ((minute >= EXTENDED[0]) & (minute <= EXTENDED[1])).mean() > 0.995
    if name == "XNYS" and within and busy[0] <= opens + width and busy[-1] + 2 * width >= closes:
        return min(off, 20)
    return off


def _exchange(times: Array, naive: bool, step: str) -> tuple[str, str | None] | None:
    """The calendar that fits, and the zone of the stamps if they carry none."""
    candidates = []
    for name, (zone, *_) in EXCHANGES.items():
        candidates += [(_misfit(times, name, STEPS[step]), name, zone)] * naive
        candidates.append(
            (_misfit(_wall(times, zone), name, STEPS[step]) + naive, name, "UTC" if naive else None)
        )
    for misfit, name, zone in sorted(candidates, key=lambda each: each[0])[:4]:
        if misfit > 30:
            break
        own = EXCHANGES[name][0]
        days = np.unique((times if zone == own else _wall(times, own)) // DAY * DAY)
        sessions = periods_between(Grid(period=name), int(days[0]), int(days[-1]))[0]
        universal = localize(times, zone or "UTC")
        inside = locate(Grid(period=name), universal[universal != NAT]).inside
        if np.isin(days, sessions).mean() > 0.99 and inside.mean() > 0.3:
            return name, zone
    return None


def _stamped_at_end(times: Array, grid: Grid) -> bool:
    """Whether the bars fit the sessions better if each is labelled by its end."""
    starts, ends = locate(grid, times).inside, locate(grid, times - 1).inside
    return bool((ends & ~starts).sum() > 4 * (starts & ~ends).sum())


def _plain_days(wall: Array, minutes: int, whole: bool) -> dict[str, Any]:
    """The weekdays and hours in which the rows lie."""
    keys, days = {}, wall // DAY
    weekdays = np.bincount(np.unique(wall // (60 * MINUTE)) // 24 % 7, minlength=7)[(np.arange(7) + 4) % 7]
    if np.ptp(days) >= 7 and (weekdays[5:] < 0.4 * weekdays.max()).all():
        keys["days"] = " ".join(WEEK[:5])
    present = np.unique(wall % DAY // (minutes * MINUTE)) * minutes
    opens, closes = int(present[0]), int(present[-1]) + minutes
    if closes - opens <= 20 * 60 and (whole or len(np.unique(days)) > 2):
        keys["hours"] = "-".join(f"{at // 60:02}:{at % 60:02}" for at in (opens, closes))
    return keys


def find_frequency(
    rows: pl.DataFrame, naive: bool, whole: bool, given: dict[str, Any], zone: str
) -> Frequency:
    """For times of day. `naive` ones are in an unknown zone; `given` keys of `[curves]` stand."""
    step, bars = _step(rows)
    if step is None:
        return Frequency({}, {}, [])
    times = rows["time"].to_numpy()
    times = times[np.abs(times // DAY - np.median(times // DAY)) < 20 * 365]
    curves: dict[str, Any] = {"period": "day" if STEPS[step] < 360 else "week", "step": step}
    source: dict[str, Any] = {}
    assumed = [] if bars or "step" in given else [f"Rows are irregular; a point is the last value in {step}."]
    if "period" in given:
        grid = Grid(period=given["period"])
        found = (given["period"], grid.zone() if naive else None) if grid.is_exchange else None
    else:
        found = _exchange(times, naive, step) if STEPS[step] <= 60 and "hours" not in given else None
    if found:
        curves["period"], stamps_zone = found
        assumed += [f"The hours and holidays are those of {found[0]} (period under [curves])."] * (
            "period" not in given
        )
        if stamps_zone:
            source["timezone"] = stamps_zone
            assumed.append(f"Stamps carry no zone, and are in {stamps_zone} time (timezone under [source]).")
            times = localize(times, stamps_zone)
        if bars and _stamped_at_end(times[times != NAT], Grid(**curves)):
            source["stamp"] = "end"
            assumed.append("Bars are stamped at their end: there is one at the close and none at the open.")
        return Frequency(curves, source, assumed)
    if (curves | given)["period"] == "day":
        curves |= _plain_days(_wall(times, given.get("timezone", zone)), STEPS[step], whole)
    if "period" not in given:
        when = f", {curves['hours']}" if "hours" in curves else ""
        when += ", Monday to Friday" * ("days" in curves)
        assumed.append(
            f"No exchange's hours fit, so a curve is a {curves['period']}{when} (period under [curves])."
        )
    if naive:
        assumed.append(
            "Stamps carry no zone, and are taken as written, with no clock changes (timezone under [source])."
        )
    return Frequency(curves, source, assumed)
