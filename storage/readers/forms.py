"""What only the rows can tell about times: the meaning of bare numbers, and day or month first."""

import re
import statistics
from collections.abc import Callable, Iterable

import numpy as np
import polars as pl

from ... import InputError
from . import stamps
from .dates import DAY, DAY_ZERO, HOUR, NUMERIC_DATE, YEARS, read_date
from .layout import column_kind
from .lookup import NAMES, plain_name
from .source import UNITS
from .stamps import NAT, Stamps, from_digits, ints, split_numbers
from .table import Undecided, as_text

COMPACT = re.compile(
    r"(19|20)\d\d(0[1-9]|1[0-2])((0[1-9]|[12]\d|3[01])(([01]\d|2[0-4])([0-5]\d([0-5]\d(\d{3})?)?)?)?)?"
)
MOSTLY = 0.95
MIDNIGHT = re.compile(r"[ T]00:00(:00(\.0*)?)? ?(Z|UTC|[+-]\d\d(:?\d\d)?)$")
_CLOCK_WORDS = {
    "hours-1-24": "hours 1 to 24, of which 1 begins at midnight",
    "days": "fractions of a day",
    "s": "seconds since midnight",
    "ms": "milliseconds since midnight",
    "us": "microseconds since midnight",
    "ns": "nanoseconds since midnight",
}


def number_form(cells: list[str], header: str) -> str | None:
    """For whole times: "text", "year", "epoch", "excel" or "count"; None if they are none of these."""
    if column_kind(cells) != "number":
        return "text"
    cells = [cell.removesuffix(".0") for cell in cells if re.fullmatch(r"-?\d+([.,]\d*)?([eE]\+?\d+)?", cell)]
    if not cells or sum(bool(COMPACT.fullmatch(cell)) for cell in cells) >= 0.8 * len(cells):
        return "text"
    numbers, name = [float(cell.replace(",", ".")) for cell in cells], plain_name(header)
    middle, whole = statistics.median_low(numbers), all(number.is_integer() for number in numbers)
    if middle >= 1e8:
        return "epoch"
    if whole and name in NAMES["count"][4:]:
        return "count"
    if YEARS.start <= middle < YEARS.stop:
        return "year" if whole else None
    if (3_000 < middle < 73_051 and "date" in name) or (36_526 <= middle < 51_136 and not whole):
        return "excel"
    return "count" if whole and middle < 10_000 else None


def clock_form(column: pl.Series, place: str, numbered: bool) -> str:
    """For bare numbers beside a date: "hours", "days", a form of digits, or a unit since midnight.

    `numbered`: the header says that they count periods.
    """
    whole, fraction = split_numbers(column.unique())
    known = np.sort(whole[whole != NAT])
    largest = int(known[int(0.99 * (len(known) - 1) + 0.5)]) if len(known) else 0
    if largest <= 25:
        return "days" if largest == 0 and np.any(fraction) else "hours"
    if numbered and largest <= 300:
        raise InputError(
            f"{place}: periods are numbered up to {largest}, which makes no whole day. Set format under "
            '[source] to their length, as in "count-30min", or set point to their column.'
        )
    if largest > 240_000_000:
        return "us" if largest <= 86_400 * 10**6 else "ns"
    digits = "HHMM" if largest <= 2400 else "HHMMSS" if largest <= 240_000 else "HHMMSSmmm"
    unit = (
        None
        if largest <= 2400
        else "s"
        if largest <= 86_400
        else "ms"
        if 240_000 < largest <= 86_400_000
        else None
    )
    padded = column.dtype == pl.String and column.str.contains(r"^0\d").any()
    fits = (from_digits(pl.Series(known), digits) != NAT).mean() >= MOSTLY
    if padded or (fits and (unit is None or len(known) >= 12)):
        return digits
    if unit and not fits:
        return unit
    raise InputError(
        f"{place}: times of day such as {largest} could be digits of a clock or a count since midnight. "
        f'Set format under [source] to "{digits}", or to a unit such as "{unit or "s"}".'
    )


def clock_words(form: str) -> str:
    counted = re.sub(r"count-(\d+)min", r"periods of \1 minutes, of which 1 begins at midnight", form)
    return _CLOCK_WORDS.get(form, counted)


def read_clock(
    column: pl.Series, form_of: Callable[[], str], ends: bool, note: Callable[[str], None]
) -> Stamps:
    """Times of day. Their form is asked for only if the column's type does not give it."""
    if column.dtype in (pl.Time, pl.Duration):
        return Stamps(ints(column.cast(pl.Duration("ns")).to_physical()), False)
    if (form := form_of()) == "text":
        text = as_text(column)
        clock = ints(text.str.to_time("%H:%M:%S%.f", strict=False).to_physical())
        if (clock == NAT).any():
            clock = stamps.from_clocks(text)
        if (clock == NAT).any():  # it may have a zone, or a day zero
            dated = "1970-01-01 " + text.str.replace(DAY_ZERO, "")
            return stamps.from_text(dated.set(text.str.strip_chars() == "", None), bool, note)
    elif form.startswith("HH"):
        clock = from_digits(column, form)
    elif form == "days":
        clock = stamps.from_serials(column, 0)
    else:
        clock = stamps.from_units(column, UNITS.get(form, HOUR))
        early = HOUR if form == "hours-1-24" else 0
        clock = np.where((clock >= early) & (clock <= DAY), clock - (0 if ends else early), NAT)
    return Stamps(clock, False)


def all_midnights(column: pl.Series) -> bool:
    """Whether each stamp is a midnight with an offset. Cells with no clock, as a footer's, do not count."""
    text = as_text(column.unique()).str.strip_chars()
    return bool(text.filter(text.str.contains(r"\d:\d\d")).str.contains(MIDNIGHT.pattern).all())


def hours_from_one(columns: Iterable[pl.Series]) -> bool | None:
    """Whether hours run from 1 to 24; None if they begin at 1 and never reach 24."""
    seen: set[int] = set()
    for column in columns:
        seen |= set(np.unique(split_numbers(column)[0]).tolist())
        if seen & {0, 24}:
            return 0 not in seen
    return None if 1 in seen else False


def day_first(columns: Iterable[pl.Series], place: str, timed: bool) -> bool:
    """Whether dates such as 03/04/2025 begin with the day. Raises `Undecided` if no row shows it.

    Its guess, for dates that are `timed`, is the reading under which they follow one another.
    """
    example, dotted, seen = None, False, set()
    for column in columns:
        found = as_text(column).str.strip_chars().str.extract_groups(NUMERIC_DATE).unique(maintain_order=True)
        dates = [tuple(date.values()) for date in found.to_list() if date and date["1"]]
        if all(len(year) == 2 and int(year) < 32 for *_, year in dates):
            firsts, lasts = ({date[side] for date in dates} for side in (0, 3))
            if len(lasts) > max(2, len(firsts)) or (len(lasts) == 2 and len(firsts) == 1):
                raise InputError(
                    f'{place}: dates such as "{dates[0][1].join(dates[0][:1] + dates[0][2:])}" may begin '
                    'with the year. Set format under [source], as in "%y-%m-%d %H:%M".'
                )
        votes = 0
        for first, mark, second, year in dates:
            text = mark.join([first, second, year])
            as_day, as_month = read_date(text, True), read_date(text, False)
            votes += (as_day is not None) - (as_month is not None)
            seen |= {(as_month, as_day)} if as_day and as_month else set()
            if as_day and as_month and as_day != as_month and not example:
                example, dotted = (text, as_day, as_month), mark == "."
        if votes:
            return votes > 0
    if not example or dotted:
        return True
    one, other = (np.datetime64(each, "ns").astype("M8[D]").item() for each in example[1:])
    near = [bool(np.ptp(dates) < 13 * DAY) for dates in zip(*seen, strict=True)]
    raise Undecided(
        f'{place}: "{example[0]}" could be {one.day} {one:%B} or {other:%B} {other.day}, '
        "and no row settles it. Set dayfirst = true or false under [source].",
        {"dayfirst": near[1]} if timed and sum(near) == 1 else None,
        f"Dates begin with the {'day' if near[1] else 'month'}, since then they follow one another.",
    )
