"""Columns of times in one known form, as nanoseconds. `NAT` stands where a cell is unreadable."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple
from zoneinfo import available_timezones

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ... import InputError
from .dates import (
    CLOCK,
    DAY,
    HOUR,
    MONTHS,
    NAT,
    NUMERIC_DATE,
    REWRITES,
    SECOND,
    STAMP,
    YEARS,
    read_date,
    read_offset,
)
from .digits import read_like
from .numbers import read_numbers
from .source import UNITS
from .table import as_text, by_value

Ints = NDArray[Any]
FIRST, LAST = (int(np.datetime64(str(year), "ns").astype(np.int64)) for year in (YEARS.start, YEARS.stop))
QUARTER = HOUR // 4
YEAR, MONTH, DATE, TIME_OF_DAY = range(4)  # how fine a time is, so far
EXCEL_EPOCH = 25_569  # the serial of 1970-01-01
MOST_FORMS = 12  # of fixed width, tried in turn before the slow way


class Stamps(NamedTuple):
    time: Ints
    universal: Any  # a mask, or one answer for all: whether the time is UTC rather than a wall clock's


def ints(column: pl.Series) -> Ints:
    column = column if column.dtype == pl.Int64 else column.cast(pl.Int64, strict=False)
    return (column.fill_null(NAT) if column.null_count() else column).to_numpy()


def added(time: Ints, more: Ints) -> Ints:
    return np.where((time == NAT) | (more == NAT), NAT, time + more)


def scaled(count: Ints, unit: Any) -> Ints:
    """Counts of a unit since 1970. Multiplying would wrap a year such as 9999 round to a plausible one."""
    low, high = FIRST // unit, LAST // unit
    if np.all(low < count.min(initial=0)) and np.all(count.max(initial=0) < high):
        return count * unit
    return np.where((count > low) & (count < high), count * unit, NAT)


def from_typed(column: pl.Series) -> Stamps:
    unit = DAY if column.dtype == pl.Date else UNITS[column.dtype.time_unit]  # pyright: ignore
    return Stamps(scaled(ints(column.to_physical()), unit), bool(getattr(column.dtype, "time_zone", None)))


def localize(wall: Ints, zone: str, repeated: Any = "earliest") -> Ints:
    """Wall-clock times in UTC. One that a clock change skips is NAT; one it repeats follows `repeated`."""
    if zone == "UTC" or not len(wall):
        return wall
    first, last = int(wall.min()) // QUARTER, int(wall.max()) // QUARTER
    if 4 * (last - first + 1) < len(wall):  # clocks change on a quarter hour, so a table of those will do
        known = np.arange(first, last + 1) * QUARTER
        universal = localize(known, zone, repeated)
        quarter = wall // QUARTER
        quarter -= first
        moved = (universal - known).take(quarter)
        moved += wall
        if (universal == NAT).any():
            moved[(universal == NAT).take(quarter)] = NAT
        return moved
    times = pl.Series(wall.view("M8[ns]"))
    return ints(times.dt.replace_time_zone(zone, ambiguous=repeated, non_existent="null").to_physical())


def from_clocks(text: pl.Series) -> Ints:
    """Times of day, up to 24:00."""
    parts = text.str.strip_chars().str.extract_groups(f"^{CLOCK}$").struct.unnest()
    hour, minute, second = (
        pl.col(name).cast(pl.Int64, strict=False) for name in ("hour", "minute", "second")
    )
    half = pl.col("half").str.to_lowercase()
    hour = pl.when(half.is_null()).then(hour).when(hour <= 12).then(hour % 12 + 12 * (half == "p"))
    fraction = pl.col("fraction").str.pad_end(9, "0").str.head(9).cast(pl.Int64, strict=False).fill_null(0)
    minute, second = minute.fill_null(0), second.fill_null(0)
    clock = (hour * 3600 + minute * 60 + second) * SECOND + fraction
    return ints(parts.select(pl.when(minute < 60, second <= 60, clock <= DAY).then(clock)).to_series())


def _any_form(text: pl.Series, dayfirst: Callable[[], bool], note: Callable[[str], None]) -> Stamps:
    cell = pl.first().str.strip_chars(" \t\u00a0'").str.replace_all(r"\s+", " ")
    for old, new in REWRITES:
        cell = cell.str.replace(old, re.sub(r"\\(\d)", r"${\1}", new))
    date, clock, zone = text.to_frame().select(cell.str.extract_groups(STAMP)).to_series().struct.unnest()
    order = bool(date.str.contains(NUMERIC_DATE).any()) and dayfirst()
    time = ints(by_value(date, lambda each: read_date(each, order), pl.Int64))
    return zoned(added(time, from_clocks(clock.fill_null("0"))), zone, note, {})


def zoned(time: Ints, zone: pl.Series, note: Callable[[str], None], known: dict[str, int]) -> Stamps:
    """Wall times, moved to UTC in place where they have a zone. `known` has offsets of abbreviations."""
    universal = np.zeros(len(time), bool)
    for name in zone.drop_nulls().unique().to_list():
        rows = (zone == name).fill_null(False).to_numpy()
        if (offset := known.get(name, read_offset(name))) is not None:
            time[rows], universal[rows] = added(time[rows], np.array(-offset)), True
        elif "/" in name and name in available_timezones():
            time[rows], universal[rows] = localize(time[rows], name), True
        elif name.isalpha() and name.endswith(("T", "K")):
            note(
                f'Stamps marked "{name}" were read in the zone of those with no mark '
                "(timezone under [source])."
            )
        else:
            time[rows] = NAT
    return Stamps(time, universal)


def from_text(text: pl.Series, dayfirst: Callable[[], bool], note: Callable[[str], None]) -> Stamps:
    """`dayfirst` is asked only if a date needs it."""
    time, universal = read_like(text[0] or "", text, dayfirst) or (np.full(len(text), NAT), False)
    if time.min() != NAT:
        return Stamps(time, universal)
    rows, universal = np.flatnonzero(time == NAT), np.full(len(time), universal)
    for _ in range(MOST_FORMS):
        if len(rows) < 100 or not (
            found := read_like(text[int(rows[-1])] or "", text.gather(rows), dayfirst)
        ):
            break
        time[rows], universal[rows] = found
        rows = rows[found[0] == NAT]
    if len(rows):
        time[rows], universal[rows] = _any_form(text.gather(rows), dayfirst, note)
    return Stamps(time, universal)


def from_pattern(text: pl.Series, pattern: str) -> Stamps:
    known = pattern.replace(".%f", "%.f").replace("%z", "%#z")
    try:
        return from_typed(text.str.strip_chars().str.to_datetime(known, time_unit="us", strict=False))
    except pl.exceptions.PolarsError as error:
        why = str(error).partition("\n")[0]
        raise InputError(f'format = "{pattern}" cannot be used ({why}). Mend it under [source].') from None


def split_numbers(column: pl.Series) -> tuple[Ints, Any]:
    """The whole parts, exactly, and the fractions."""
    if column.dtype.is_integer():
        return ints(column), 0.0
    whole = np.full(len(column), NAT) if column.dtype.is_numeric() else ints(column := as_text(column))
    if whole.min(initial=0) != NAT:
        return whole, 0.0
    rows = np.flatnonzero(whole == NAT)
    rest = column.gather(rows)
    if rest.dtype == pl.String:  # a spreadsheet's 1.57784E+12 has lost the time
        rest = rest.set(rest.str.contains(r"^\s*\d[.,]?\d{0,8}[eE]"), None).str.replace(
            r"^(\d*),(\d+)$", "$1.$2"
        )
    values = read_numbers(rest)[0]
    fine = np.abs(values) < 9e18
    whole, fraction = whole.copy(), np.zeros(len(whole))
    whole[rows[fine]], fraction[rows[fine]] = np.floor(values[fine]), values[fine] % 1
    return whole, fraction


def from_units(column: pl.Series, unit: int | None) -> Ints:
    """Epochs or spans. With no unit, each row's size tells it: vendors change units within a file."""
    whole, fraction = split_numbers(column)
    each: Any = unit
    if unit is None:
        edges, units = [10**11, 10**14, 10**17], np.array(list(UNITS.values()))
        low, high = np.searchsorted(edges, [whole.min(initial=LAST), whole.max(initial=0)], "right")
        each = int(units[low]) if low == high else units[np.searchsorted(edges, whole, "right")]
    time = scaled(whole, each)
    return added(time, np.round(fraction * each, -3).astype(np.int64)) if np.any(fraction) else time


def from_serials(column: pl.Series, epoch: int = EXCEL_EPOCH) -> Ints:
    """Days and their fractions. Rounding keeps 09:30, written to six decimals, from becoming 09:29:59.97."""
    whole, fraction = split_numbers(column)
    decimals = next((k for k in (4, 7) if np.abs(fraction - np.round(fraction, k)).max() < 1e-10), 0)
    unit = {4: 60 * SECOND, 7: SECOND, 0: UNITS["ms"]}[decimals]
    clock = np.round(np.asarray(fraction) * (DAY // unit)).astype(np.int64) * unit
    return added(scaled(added(whole, np.array(-epoch)), DAY), clock)


def from_digits(column: pl.Series, form: str) -> Ints:
    """Times of day as "HHMM", "HHMMSS" or "HHMMSSmmm", whose leading zeros may be lost."""
    whole, fraction = split_numbers(column)
    digits = whole * 10 ** (9 - len(form))
    hour, minute, milli = digits // 10**7, digits // 10**5 % 100, digits % 10**5
    clock = (
        hour * HOUR
        + minute * 60 * SECOND
        + milli * UNITS["ms"]
        + np.round(fraction * SECOND).astype(np.int64)
    )
    return np.where(
        (whole >= 0) & (whole < 10**9) & (minute < 60) & (milli < 60_000) & (clock <= DAY), clock, NAT
    )


def ordinal(text: str) -> int | None:
    """The number of a month, day or minute: "3", "03", "Mar" or "Q3"."""
    found = re.fullmatch(r"[a-z]{0,5}[ _]?(\d{1,3})(\.0)?", text := text.strip().lower())
    return int(found[1]) if found else MONTHS.get(text)


def refined(time: Ints, number: Ints, fineness: int, header: str) -> tuple[Ints, int]:
    """Add a month, quarter, day, minute or second. A part that overflows, such as 30 February, gives NAT."""
    if fineness >= TIME_OF_DAY:
        unit = 60 * SECOND if fineness == TIME_OF_DAY else SECOND
        return added(time, np.where((number >= 0) & (number < 60), number * unit, NAT)), fineness
    start, whole = time.view("M8[ns]"), "M8[Y]" if fineness == YEAR else "M8[M]"
    steps = np.where(number > 0, number - 1, 400)
    if fineness == YEAR and header not in ("doy", "dayofyear"):
        later = start.astype("M8[M]") + (steps * (3 if header == "quarter" else 1)).astype("m8[M]")
    else:
        later, fineness = start + steps.astype("m8[D]"), MONTH
    fits = later.astype(whole) == start.astype(whole)
    return np.where(fits, later.astype("M8[ns]").view(np.int64), NAT), fineness
