"""Which column is the time, the value, the series and the point."""

import re
from dataclasses import dataclass

import numpy as np
import polars as pl

from ... import InputError
from ..files import RawFile
from .layout import cell_kind
from .lookup import NAMES, Chooser, plain_name
from .measures import measures_in
from .numbers import read_numbers
from .points import header_positions, position
from .source import Source
from .table import Table, Undecided, as_text
from .time_columns import own_times, time_columns

_HOUR = re.compile(r"(h|he|hr|hour|hour ending)[ _]?\d\d?", re.I)
_UNIT = re.compile(r"(?i:^deg)|°|^%$|^[a-z]+/[a-z]|^[kMG]Wh?$")
_ROW_NUMBERS = re.compile(r"unnamed\d*|no|nr|num|sno|srno|row|record|rownum|index|idx|id|x|level0|column1|")


@dataclass(frozen=True)
class Roles:
    time: list[int]  # from the coarsest part to the finest; none if the path or the headers give it all
    values: list[int]  # one, two to take the middle of, or those of a wide table
    series: list[int]
    point: int | None
    wide: str | None  # what the headers of `values` are
    labels: list[str]
    positions: list[float]
    notes: list[str]
    shifts: list[int]  # if each of `values` has times of its own, how far they are from the first in `time`


def row_numbers(find: Chooser, time: list[int]) -> list[int]:
    """The columns that count the rows: by their contents, and their header or their place before the time."""
    found, numeric = [], find.free("number")
    for column in numeric[:2] + numeric[2:][-1:]:
        names = [plain_name(row[column]) for row in find.table.headers if row[column]]
        numbers = np.array(find.numbers(column))
        steps, named = np.diff(numbers), any(map(_ROW_NUMBERS.fullmatch, names))
        counts = len(steps) >= (2 if named else 9) and set(steps) in ({1}, {-1})
        saved = "".join(names).startswith("unnamed") and len(steps) and not (numbers % 1).any()
        if saved or (counts and (named or column < min(time, default=0))):
            found.append(column)
    return found if find.table.headers and len(found) < len(numeric) else []


def _labels_rows(find: Chooser, column: int, time: list[int], among_series: bool) -> bool:
    """Whether it may hold names or points as its header says. A stock named SYM or AGE has prices."""
    sample = find.table.sample
    if find.kind(column) != "number" or len(set(find.table.cells(column))) <= max(1, len(sample) // 5):
        return True
    shared = len({tuple(row[part] for part in time) for row in sample}) < 0.9 * len(sample)
    return shared or (not among_series and all(map(float.is_integer, find.numbers(column))))


def _close_of_bars(find: Chooser, numbers: list[int]) -> list[int]:
    """The fourth of four columns that behave as open, high, low and close."""
    four = [find.numbers(column) for column in numbers[:4]]
    rows = list(zip(*four, strict=False)) if len(four) == 4 else []
    fits = all(low <= min(first, last) and max(first, last) <= high for first, high, low, last in rows)
    return numbers[3:4] if fits and len({row for row in rows if row[1] > row[2]}) > 1 else []


def _headed_as(table: Table, columns: list[int], wide: str) -> list[int]:
    """The columns whose headers are "times" or "points", if all are but for an id, a total or so."""

    def fits(name: str) -> bool:
        timed = wide == "times" and cell_kind(name) in ("clock", "date", "stamp")
        return timed or position(name, bool(_HOUR.fullmatch(name))) is not None

    some = [each for each in columns if fits(table.name(each))]
    return some if len(some) >= 12 and len(columns) - len(some) <= 3 else []


def _values(find: Chooser, source: Source, nameless: bool) -> tuple[list[int], str | None]:
    """The columns of values, and what their headers are. `nameless`: nothing else names the series."""
    table, wide = find.table, source.columns
    if isinstance(source.value, list):
        return find.given(source.value, "value"), wide
    if source.value is not None:
        found = [each for each in find.matches(source.value, "value") if each not in find.taken]
        found = found or find.matches(source.value, "value")
    elif wide:
        every = find.free("number", "empty")
        return every if wide == "series" or source.positions else _headed_as(
            table, every, wide
        ) or every, wide
    else:
        names = NAMES["value"] + ("c",) * (len(find.usual(("o", "h", "l"))) == 3)
        found = find.usual(names, "number")
        quotes = [find.usual((side, side + "price", side + "px"), "number")[:1] for side in ("bid", "ask")]
        if not found and all(quotes):
            find.notes.append("The value is the middle of bid and ask.")
            return quotes[0] + quotes[1], None
        if not found and (found := find.usual(NAMES["close"], "number")):
            names = NAMES["close"]
        spoilt = [each for each in find.usual(names) if table.cells(each)[0] != table.name(each)]
        if found := found or spoilt:
            row = next(row for row in table.headers if plain_name(row[found[0]]) in names)
            found = [column for column in found if row[column] == row[found[0]]]
    if len(found) > 1 and (wide or (nameless and len(table.headers) > 1)):
        return found, wide or "series"
    if found:
        return [find.single(found, "value")], wide
    numbers, every = find.free("number"), find.free("number", "empty")
    if len(every) > 1 and table.headers:
        some = _headed_as(table, every, "times") or every
        if all(cell_kind(table.name(column)) in ("clock", "date", "stamp") for column in some):
            return some, "times"
        if source.point is None and header_positions(table.headers, every, False):
            return every, "points"
        if source.point is None and (some := _headed_as(table, every, "points")):
            return some, "points"
    if table.headers:
        numbers = [each for each in every if plain_name(table.name(each)) not in NAMES["aside"]] or every
    if not table.headers and (close := _close_of_bars(find, numbers)):
        find.notes.append(f"The columns look like bars, so the value is the close, {table.title(close[0])}.")
        return close, None
    if len(numbers) == 1:
        return numbers, None
    if not numbers:
        raise InputError(
            f"{table.place} has no column of numbers beside its times. Set value under [source]."
        )
    priced = [each for each in numbers if re.search(r"\b(price|close)\b", table.name(each), re.I)]
    if len(priced) == 1 and not nameless:
        find.notes.append(f"The value is {table.title(priced[0])} (value under [source]).")
        return priced, None
    message = f"{table.place}: the value could be any of {find.listing(numbers)}. Set value under [source]"
    if table.headers and nameless:
        message += ', or columns = "series" or "points" if each is one.'
        raise Undecided(message, {"columns": "series"}, "Each column of numbers is a series.")
    raise Undecided(
        message + ".", {"value": find.key(numbers[0])}, f"The value is {find.listing(numbers[:1])}."
    )


def _names_series(table: Table, column: int, time: list[int], value: int) -> bool:
    """Whether a column parts rows that share their times, or parts values of quite different levels."""
    frame = next(table.batches(sorted({column, value, *time}), ())).frame.head(200_000)
    stamps, name = list(map(str, time)), str(column)
    names, times = as_text(frame[name]).n_unique(), frame.n_unique(stamps)
    if names < 2 or (times > 1 and names > len(frame) / 2):  # the second, such as a trade's id
        return False
    if frame.n_unique([*stamps, name]) >= 0.95 * len(frame) and times <= 0.7 * len(frame):
        return True
    levels = frame.select(name, level=read_numbers(frame[str(value)])[0]).drop_nans("level")
    level = pl.col("level")
    within, total = levels.select(a=(level - level.mean().over(name)).var(), b=level.var()).row(0)
    return bool(total) and within < total / 20 and 5 * names <= len(levels)


def _unnamed_series(find: Chooser, time: list[int], values: list[int], wide: str | None) -> list[int]:
    """The column that names the series under a header of no known kind."""
    table = find.table
    texts = [each for each in find.free("text") if plain_name(table.name(each)) not in NAMES["aside"]]
    # Text to the left of a wide table's numbers labels its rows; elsewhere the rows must show that it does.
    found = [each for each in texts[:3] if not time or (wide and each < values[0])]
    codes = find.usual(NAMES["code"], "number")
    codes += [each for each in find.free("number") if wide and each < values[0]]
    found = found or [
        each for each in texts[:3] + codes if time and _names_series(table, each, time, values[0])
    ]
    if found:
        find.notes.append(f"{table.title(found[0])} names the series (series under [source]).")
    elif texts:
        find.notes.append(
            f"The file's name names the series. If {find.listing(texts)} does, set series under [source]."
        )
    return found[:1]


def _positions(table: Table, values: list[int], source: Source) -> list[float]:
    positions = source.positions or header_positions(table.headers, values, True)
    if not positions or len(set(positions)) != len(values) or len(positions) != len(values):
        shown = ", ".join(map(table.title, values[:4])) + (", …" if len(values) > 4 else "")
        raise InputError(
            f"{table.place}: its {len(values)} columns of values ({shown}) need as many distinct positions. "
            "List them with positions under [source], or the columns with value."
        )
    return positions


def choose_roles(find: Chooser, source: Source, file: RawFile) -> Roles:
    table = find.table
    series = find.take(find.given(source.series, "series")) if source.series is not None else []
    points = find.take(find.given(source.point, "point")) if source.point is not None else []
    time = find.take(time_columns(find, source, file))
    nameless = not (series or file.series or source.name) and source.columns != "series"
    usual = (
        each
        for each in find.usual(NAMES["series"], "text", "number", "empty")
        if _labels_rows(find, each, time, False)
    )
    if nameless and (series := find.take(list(usual)[:1])):
        series += find.take(find.usual(("symsuffix",))[:1])
    elif not series and source.columns != "series":
        for column in find.usual(NAMES["series"], "text")[:1]:
            if len(set(table.cells(column))) > 1:
                find.notes.append(
                    f"All rows of a file were taken as one series, though {table.title(column)} differs "
                    "among them (series under [source])."
                )
    if not points and source.columns != "points":
        usual = find.usual(("point",) if source._stepped else NAMES["point"], "number", "text", "clock")
        usual = [each for each in usual if _labels_rows(find, each, time, source.columns == "series")]
        points = find.take([each for each in usual if find.key(each) != source.value][:1])
    counters = find.take(row_numbers(find, time)) if source.value is None else []
    measures = measures_in(table) if source.columns == "series" and isinstance(source.value, str) else {}
    named = measures.get(plain_name(str(source.value)), {}) if len(measures) > 1 else {}
    if named and source.value not in table.headers[0]:
        values, wide = list(named), "series"
    else:
        named, (values, wide) = {}, _values(find, source, nameless and not series)
    if not find.take(values):
        raise InputError(
            f"{table.place} has no column of numbers beside its times. Check columns under [source]."
        )
    if nameless and not series and wide != "series":
        series = find.take(_unnamed_series(find, time, values, wide))
    if wide and source.value is None and (texts := find.free("text")):
        find.notes.append(f"Left out, as holding text: {find.listing(texts)}.")
    if wide in ("times", "points") and source.value is None and (rest := find.free("number")):
        find.notes.append(f"Left out, as their headers are no {wide}: {find.listing(rest)}.")
    if wide and counters:
        find.notes.append(f"Left out, as numbering the rows: {find.listing(counters)}.")
    if not time and not file.date and wide != "times":
        raise InputError(f"{table.place} has no column of times. Set time under [source].")
    labels = [table.name(column) or str(column) for column in values] if wide else []
    if wide == "times" and len(labels) > 2 and re.fullmatch(r"00?:00(:00)?", labels[-1]):
        labels[-1] = "24:00"  # the day's last column ends it
    shifts = own_times(find, time, values) if wide == "series" else []
    if shifts:
        time = [part + shift for shift in dict.fromkeys(shifts) for part in time]
        find.notes = [note for note in find.notes if not note.startswith("Of several columns of times")]
        find.notes.append("Each series is read by the times to its left.")
    if named:
        labels = list(named.values())
    elif wide == "series":
        rows = [[row[column] for column in values] for row in reversed(table.headers)]
        rows.sort(key=lambda row: any(map(_UNIT.search, row)))
        labels = next((row for row in rows if all(row) and len(set(row)) == len(row)), labels)
        if len(set(labels)) < len(labels):
            find.single(
                [each for each, name in zip(values, labels, strict=True) if labels.count(name) > 1], "value"
            )
    positions = _positions(table, values, source) if wide == "points" else []
    in_turn = max(positions, default=0) <= 31 and set(np.diff(positions)) == {1}
    if (
        source._stepped
        and positions
        and not source.positions
        and (in_turn or cell_kind(labels[0]) == "clock")
    ):
        wide, positions = "times", []  # hours, days or months
    return Roles(
        time, values, series, points[0] if points else None, wide, labels, positions, find.notes, shifts
    )
