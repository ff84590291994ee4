"""Which columns make the time."""

import re
from itertools import pairwise

from ..files import RawFile
from .counted import count_form
from .dates import DAY_ZERO, read_offset
from .forms import COMPACT
from .layout import cell_kind
from .lookup import NAMES, Chooser, plain_name
from .source import Source
from .stamps import split_numbers
from .table import Table, Undecided

_CALENDAR = (
    ("year", "yr", "yyyy"),
    ("month", "mon", "mo", "mm"),
    ("day", "dy", "dd"),
    ("hour", "hr", "hh", "time"),
)
_CLOCK_PARTS = (("minute", "min", "mn"), ("second", "sec"))
_ZONE = re.compile(r"[A-Z]{1,3}[SD]T|(Africa|America|Asia|Atlantic|Australia|Europe|Pacific|Etc|US)/[\w/+-]+")


def holds_zones(table: Table, column: int) -> bool:
    """Whether its cells are offsets with their minutes, or names or abbreviations of zones."""
    cells = {cell for cell in table.cells(column) if cell}
    offsets = {cell for cell in cells if read_offset(cell) is not None and not re.fullmatch(r".\d\d?", cell)}
    return bool(cells) and all(map(_ZONE.fullmatch, cells - offsets))


def counts_in_hour(table: Table, column: int) -> bool:
    """Whether it numbers the parts of an hour, by its header."""
    return bool(re.search(r"interval|quarter|^qh$", plain_name(table.name(column))))


def _whole(find: Chooser, column: int, most: float) -> bool:
    numbers = find.numbers(column)
    return bool(numbers) and all(each.is_integer() and 0 <= each <= most for each in numbers)


def _period_of_day(find: Chooser, source: Source, every: list[int], date: int) -> list[int]:
    """The column that numbers the hours or periods of each date."""
    spoken_for = [date, *find.usual(NAMES["series"] + NAMES["code"] + NAMES["point"] + NAMES["value"])]
    spoken_for += find.usual(tuple(map(plain_name, [str(source.value), *source.keep, *source.drop])))
    named = find.usual(NAMES["period"], "number")
    for column in dict.fromkeys(named + every[:8]):
        if column in spoken_for or column == source.value or not _whole(find, column, 300):
            continue
        numbers = find.numbers(column)
        in_turn = sum(abs(one - other) <= 1 for one, other in pairwise(numbers))
        if column in named or in_turn >= 0.9 * len(numbers):
            frame = next(find.table.batches(sorted((date, column)), ())).frame.select(str(date), str(column))
            within = frame.n_unique() > 2 * frame[str(date)].n_unique()
            if within and (column in named or count_form(split_numbers(frame[str(column)])[0])):
                return [column]
    return []


def _clock(find: Chooser, source: Source, every: list[int], date: int | None, clocks: list[int]) -> list[int]:
    """The time of day beside a date: one of the `clocks`, or numbers."""
    table = find.table
    repeats = date is not None and len(set(table.cells(date))) < len(table.sample)
    named = [each for each in find.usual(NAMES["clock"], "number") if each != date]
    if date is not None and not repeats:  # a stock named HR has prices, and no hours
        named = [each for each in named if _whole(find, each, 1e19) or max(find.numbers(each), default=0) < 1]
    clocks = (clocks + named)[:1]
    if not clocks and date is not None and repeats:
        if table.headers:
            clocks = _period_of_day(find, source, every, date)
        elif date + 2 < table.width and all(cell.isdecimal() for cell in table.cells(date + 1)):
            clocks = [date + 1]
    if not clocks or find.kind(clocks[0]) != "number":
        return clocks
    hours = sorted(find.numbers(clocks[0]))
    if not hours or not 0 <= hours[len(hours) // 2] < 25:
        return clocks
    finer = [found[0] for names in _CLOCK_PARTS if (found := find.usual(names, "number"))]
    parts = [each for each in every if each > clocks[0] and counts_in_hour(table, each)]
    counting = [each for each in parts if _whole(find, each, 12) and min(find.numbers(each)) == 1]
    return clocks + (finer or counting[:1])


def _calendar_parts(find: Chooser) -> list[int]:
    parts = []
    for names in _CALENDAR + _CLOCK_PARTS:
        found = find.usual(names) or (len(parts) == 1 and find.usual(("quarter", "doy", "dayofyear")))
        if not found:
            break
        parts.append(found[0])
    return parts


def _reads_as_times(find: Chooser, column: int) -> bool:
    """Whether its numbers are all dates, or epochs of recent decades, in order."""
    cells = find.table.cells(column)
    dates = all(len(cell) >= 8 and COMPACT.fullmatch(cell) for cell in cells)
    if not dates and not all(re.fullmatch(r"1[1-9]\d{8}(\d{3}){0,3}", cell) for cell in cells):
        return False
    numbers = find.numbers(column)
    return dates or (len(set(numbers)) > 1 and numbers in (sorted(numbers), sorted(numbers)[::-1]))


def _time(find: Chooser, source: Source, file: RawFile) -> list[int]:
    table = find.table
    every = [column for column in range(min(table.width, 100)) if column not in find.taken]
    named = find.usual(NAMES["time"])
    ranked = list(dict.fromkeys(named + every))

    def within(column: int, low: float, high: float) -> bool:
        numbers = sorted(find.numbers(column))
        return find.kind(column) == "number" and bool(numbers) and low <= numbers[len(numbers) // 2] < high

    counts, kinds = named + find.usual(NAMES["count"], "number"), set(map(find.kind, every))
    numeric = named if table.headers else every
    if table.headers and not (counts or kinds & {"stamp", "date"} or source.columns == "times"):
        numeric = [column for column in every[:4] if _reads_as_times(find, column)]
    epochs = [column for column in numeric if within(column, 1e8, 1e19)]
    stamps = [column for column in ranked if find.kind(column) == "stamp"]
    dates = [
        each for each in ranked if find.kind(each) == "date" or (each in numeric and within(each, 19e6, 21e6))
    ]
    dates += [column for column in find.usual(("date",), "number") if column not in dates + epochs]
    clocks = [column for column in ranked if find.kind(column) == "clock"]
    if dates:
        clocks += [each for each in stamps if all(re.match(DAY_ZERO, cell) for cell in table.cells(each))]
        stamps = [each for each in stamps if each not in clocks]
    clocks = _clock(find, source, [] if stamps else every, dates[0] if dates else None, clocks)
    if not table.headers and file.date and every and find.kind(every[0]) == "number":
        return every[:1]
    stamped = (stamps and stamps[0] in named) or (epochs and within(epochs[0], 1e9, 1e19))
    if dates and clocks and not stamped:
        return dates[:1] + clocks
    if whole := (epochs if table.headers else []) + stamps:
        if whole[0] not in named and len(stamps) > 1:
            find.notes.append(
                f"Of several columns of times, {table.title(whole[0])} was read (time under [source])."
            )
        return whole[:1]
    if dates or epochs:
        return [min(dates + epochs, key=ranked.index)]
    if found := _calendar_parts(find) or (clocks if file.date else []) or counts[:1]:
        return found
    if file.date or source.columns == "times":
        return []
    dated = table.headers and all(cell_kind(name) in ("date", "stamp") for name in table.headers[-1][-2:])
    if dated:
        return []
    first = [column for column in every if find.kind(column) in ("number", "clock")][:1]
    raise Undecided(
        f"{table.place}: none of {find.listing(every)} is clearly the time. Set time under [source].",
        {"time": find.key(first[0])} if first else None,
        f"{find.listing(first)} is the time.",
    )


def time_columns(find: Chooser, source: Source, file: RawFile) -> list[int]:
    """From the coarsest part to the finest, and then perhaps the zone."""
    if source.time is not None:
        return find.given(source.time, "time")
    table = find.table
    zones = find.take([each for each in find.usual(NAMES["zone"]) if holds_zones(table, each)][:1])
    time = _time(find, source, file)
    if not zones or not time or source.timezone or re.search("utc|gmt", plain_name(table.name(time[-1]))):
        return time
    if len(time) == 1 and find.kind(time[0]) == "number":
        return time
    find.notes.append(f"{table.title(zones[0])} gives the zone of each stamp (time under [source]).")
    return time + zones


def own_times(find: Chooser, time: list[int], values: list[int]) -> list[int]:
    """For tables pasted side by side, how far to the right of `time` each column's own times are."""
    if not time or not values or values[0] < time[0] or find.kind(time[0]) not in ("stamp", "date"):
        return []
    shifts, shift, wanted = [], 0, set(values)
    for column in range(time[0], max(values) + 1):
        if column in wanted:
            shifts.append(shift)
        elif shifts and find.kind(column) == find.kind(time[0]):
            moved = [each + column - time[0] for each in time]
            alike = (
                each < find.table.width and find.kind(each) == find.kind(part)
                for each, part in zip(moved, time, strict=True)
            )
            shift = column - time[0] if all(alike) else shift
    return shifts if any(shifts) and values == sorted(wanted) else []
