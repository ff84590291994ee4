"""A `[curves]` table that suits a sample of times: its step, and an exchange's calendar or plain days."""

from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ...storage.readers.counted import count_length
from ...storage.readers.zones import offsets, to_wall
from ..config.grid import DAY, Grid
from ..config.words import listed
from . import days
from .exchanges import MINUTE, Activity, Fit, find_exchange
from .sampling import Sample
from .written import Written

STEPS = {"1min": 1, "2min": 2, "3min": 3, "5min": 5, "10min": 10, "15min": 15, "20min": 20, "30min": 30}
STEPS |= {"1h": 60, "2h": 120, "3h": 180, "4h": 240, "6h": 360, "12h": 720}
TICK_STEPS = ("5min", "15min", "30min", "1h")
RECENT = 2 * 365 * DAY  # of a longer sample, only so much is held against calendars

Keys = dict[str, Any]


class Frequency(NamedTuple):
    curves: Keys
    source: Keys  # timezone, stamp and ties, where the times call for them
    assumed: list[str]


def _step(rows: pl.DataFrame) -> tuple[str | None, bool]:
    """The step, or None if rows are a day or more apart; and whether they are bars of that length."""
    gaps = rows.sort("time").select(pl.col("time").diff().over("series"))["time"].drop_nulls().to_numpy()
    gaps = gaps[gaps > 0]
    if not len(gaps) or np.quantile(gaps, 0.25) > 12 * 60 * MINUTE:
        return None, False
    gaps = gaps[gaps <= 12 * 60 * MINUTE]
    for step, minutes in reversed(STEPS.items()):
        span = minutes * MINUTE
        if np.mean(gaps == span) > 0.65 or (np.mean(gaps % span == 0) > 0.9 and np.median(gaps) <= 3 * span):
            return step, True
    usual = np.quantile(gaps, 0.75)
    return next((step for step in TICK_STEPS if usual <= STEPS[step] * MINUTE), TICK_STEPS[-1]), False


def _activity(rows: pl.DataFrame, seen: Sample, step: str, bars: bool, naive: bool, home: Any) -> Activity:
    time = pl.col("time") if bars else pl.col("time") // MINUTE * MINUTE
    recent = rows.filter(pl.col("time") > pl.col("time").quantile(0.99) - RECENT)
    follows = pl.col("time").diff().over("series") == STEPS[step] * MINUTE
    move = pl.when(follows).then(pl.col("value").pct_change().over("series").abs())
    each = recent.sort("time").with_columns(move=move).group_by(time)
    counts = each.agg(pl.col("series").n_unique().cast(float), pl.col("move").mean()).sort("time")
    times, weight, moves = (column.to_numpy() for column in counts)
    return Activity(times, weight, moves, STEPS[step], bars, naive, home, seen.days)


def _of_exchange(fits: list[Fit], seen: Activity, given: Keys) -> Frequency:
    best, assumed = fits[0], []
    name, zone = best.curves["period"], best.source.get("timezone")
    if "period" not in given:
        others = list(dict.fromkeys(fit.curves["period"] for fit in fits if fit.curves["period"] != name))
        too = f"; those of {listed(others)} fit these days too" if others else ""
        assumed.append(f"The hours and holidays are those of {name}{too} (period under [curves]).")
    if zone:
        year = seen.time[-1] + np.arange(0, 365, 7) * DAY
        clocks = (fit.source["timezone"] for fit in fits if fit.curves["period"] == name)
        others = [each for each in clocks if (offsets(year, each) != offsets(year, zone)).any()]
        foreign = others and zone != Grid(period=name).zone()
        too = f"; {others[0]} fits too, and differs at other times of the year" if foreign else ""
        assumed.append(f"Stamps carry no zone, and are in {zone} time{too} (timezone under [source]).")
    if "stamp" in best.source:
        assumed.append(
            "Bars are stamped at their end, as only then do they fill the session (stamp under [source])."
        )
    elif best.outside > 0.001 and any(fit.source == best.source | {"stamp": "end"} for fit in fits):
        assumed.append(
            "Bars are stamped at their start. Their end fits as well, and would move each by a point "
            '(stamp = "end" under [source]).'
        )
    if "align" in best.curves:
        assumed.append("Bars follow the clock, so the first begins before the open (align under [curves]).")
    if best.outside >= 0.005:
        assumed.append(
            f"About {best.outside:.0%} of the rows lie outside the session and are set aside "
            '(period = "day" under [curves] keeps them).'
        )
    return Frequency(best.curves, best.source, assumed)


def _day_zone(rows: pl.DataFrame, written: Written, given: Keys) -> tuple[str, list[str]]:
    """Where days begin, for times that are known in UTC."""
    if (zone := given.get("timezone")) and zone != written.clock:
        return zone, []
    if written.zone not in (None, "UTC"):
        fixed = "; if the clocks change there, name the place" if "Etc/" in str(written.zone) else ""
        why = f"Days begin at the stamps' own midnight, as in {written.zone}{fixed}"
        return str(written.zone), [f"{why} (timezone under [curves])."]
    if (zone := days.steady_zone(np.unique(rows["time"].to_numpy()))) != "UTC":
        return zone, [f"The rows keep to the clock of {zone}, so days do too (timezone under [curves])."]
    return zone, ["Days are those of UTC (timezone under [curves])."]


def _is_counted(seen: Sample) -> bool:
    """Whether the rows number the hours or periods of each day from 1."""
    return bool(count_length(str(seen.found("format"))))


def _of_days(wall: days.Clocked, seen: Sample, written: Written, given: Keys, priced: bool) -> Frequency:
    """`given` holds the keys of both tables."""
    source, assumed, spans, stamps = {}, [], days.busy_spans(wall, seen.whole), wall
    if wall.bars and not _is_counted(seen):
        ends = days.stamped_at_end(wall, spans)
        if given.get("stamp") == "end" or ("stamp" not in given and (written.ends if ends is None else ends)):
            wall, source = wall.earlier(), {"stamp": "end"}
            spans = days.busy_spans(wall, seen.whole)
            assumed.append("Rows are stamped at the end of their step (stamp under [source]).")
        elif ends is None and wall.starts[0] % DAY == wall.minutes * MINUTE:
            assumed.append(
                f"Stamps are the starts of their steps, though the first is at {days.clock(wall.minutes)} "
                '(stamp = "end" under [source]).'
            )
    if given.get("period", "day") != "day" or "hours" in given or wall.minutes >= 360:
        return Frequency({}, source, assumed)
    evening = days.evening_first(stamps, spans, priced)
    start = days.day_start(wall, spans) if evening is None else evening
    curves = days.day_keys(wall if evening is None else stamps, spans, start, evening is not None, seen.days)
    when = "".join(
        f", {each}" for each in (curves.get("hours"), days.WEEKENDS.get(curves.get("days", ""))) if each
    )
    if "period" not in given:
        assumed.insert(0, f"No exchange's hours fit, so a curve is a day{when} (period under [curves]).")
    if evening is not None:
        curves["trading_day"] = True
        assumed.append(
            f"Dates are trading days, whose rows from {days.clock(start)} on come first "
            "(trading_day under [curves])."
        )
    first, last = wall.starts[[0, -1]] % DAY // MINUTE
    if wall.bars and "hours" not in curves and first and first == (last + wall.minutes) % 1440:
        assumed.append(
            f"Days begin at midnight, though the rows make whole days from {days.clock(first)} "
            "(timezone or hours under [curves])."
        )
    return Frequency(curves, source, assumed)


def _clock_changes(wall: days.Clocked, counted: bool, naive: bool) -> tuple[Keys, list[str]]:
    """The zone of naive stamps, if they show one, and what to do with an hour that they repeat."""
    if not (found := days.changing_zone(wall, counted)):
        why = (
            "Stamps carry no zone, and are taken as written, with no clock changes (timezone under [source])."
        )
        return {}, [why] if naive else []
    zone, date, repeats = found
    keys = {"ties": "file-order"} if repeats else {}
    assumed = (
        ["Of two rows in an hour that repeats, the first is the earlier (ties under [source])."]
        if keys
        else []
    )
    if not naive:
        return keys, assumed
    day = np.datetime64(date, "ns").astype("M8[D]")
    why = f"The clocks change on {day}, as in {zone}; any zone that changes with it gives the same panel"
    return keys | {"timezone": zone}, [f"{why} (timezone under [source]).", *assumed]


def _grid(
    seen: Sample, written: Written, source: Keys, curves: Keys, traded: bool, step: str, bars: bool
) -> Frequency:
    rows = seen.rows.filter((pl.col("time") // DAY - (pl.col("time") // DAY).median()).abs() < 20 * 365)
    naive = seen.shows("naive") and "timezone" not in source
    keys = {"period": "day" if STEPS[step] < 360 else "week", "step": step}
    given = curves.get("period")
    if Grid(period=given).is_exchange or (not given and STEPS[step] <= 60 and "hours" not in curves):
        activity = _activity(rows, seen, step, bars, naive, source.get("timezone", written.zone))
        if fits := find_exchange(activity, given, source.get("stamp"), traded):
            found = _of_exchange(fits, activity, curves)
            return found._replace(curves=keys | found.curves)
        if given:
            return Frequency(keys, {}, [])
    zone, why = ("UTC", []) if naive else _day_zone(rows, written, source | curves)
    if zone not in ("UTC", source.get("timezone")):
        keys["timezone"] = zone
    wall = days.Clocked(rows.with_columns(time=to_wall(rows["time"].to_numpy(), zone)), STEPS[step], bars)
    found = _of_days(wall, seen, written, source | curves, traded)
    if keys["period"] == "week" and not given:
        why.append("A day has too few rows, so a curve is a week (period under [curves]).")
    more: Keys = {}
    if seen.shows("naive") and (naive or not _is_counted(seen)):
        more, said = _clock_changes(
            wall.earlier() if "stamp" in found.source else wall, _is_counted(seen), naive
        )
        why += said
    return Frequency(keys | found.curves, found.source | more, found.assumed + why)


def find_frequency(seen: Sample, written: Written, source: Keys, curves: Keys, traded: bool) -> Frequency:
    """For times of day. The keys given in `source` and `curves` stand."""
    step, bars = _step(seen.rows)
    if step is None:
        return Frequency({}, {}, [])
    found = _grid(seen, written, source, curves, traded, step, bars)
    if not bars and "step" not in curves:
        found.assumed.insert(
            0, f"Rows are irregular, and a point gathers those of {step} (step under [curves])."
        )
    if not bars and seen.rows.n_unique(["file", "series", "time"]) < 0.99 * len(seen.rows):
        found.source["ties"] = "file-order"
        found.assumed.append("Rows that share a stamp are in the order of trading (ties under [source]).")
    return found
