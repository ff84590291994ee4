"""Where a table's headers end and its rows begin, judged from a sample of cells."""

import re
from collections import Counter
from collections.abc import Iterator
from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple

from .dates import time_kind
from .numbers import MISSING, is_number

TIME_WORDS = re.compile(r"(date|time|stamp|day|month|year|period|hour|quarter|week|[\W_])+", re.I)
_NAMES_TIME = re.compile(rf"{TIME_WORDS.pattern}|\w*(date|time)\w*", re.I)
_DATA = re.compile(r"[-+−($€£¥₹ .,]*\d|\w+[-., ]+\d\d?[-, ]+\d{4}")  # begins as a number or a time does
_PLAIN_NUMBER = re.compile(r"[-+]?\d*\.?\d+")
_PLAIN_STAMP = re.compile(r"\d{4}-\d\d-\d\d[T ](?!00:00)\d\d:\d\d[\d:.Z+-]*")


class Layout(NamedTuple):
    headers: list[list[str]]
    start: int  # the first row of data
    width: int


@lru_cache(maxsize=4096)
def cell_kind(cell: str) -> str:
    """One of "empty", "number", "stamp", "date", "clock" and "text"."""
    if _PLAIN_NUMBER.fullmatch(cell):
        return "number"
    if _PLAIN_STAMP.fullmatch(cell):
        return "stamp"
    if cell.lower() in MISSING:
        return "empty"
    if len(cell) > 80 or not re.search(r"\d", cell):
        return "text"
    if re.fullmatch(r"\d+[.,]\d+", cell):
        return "number"
    return time_kind(cell) or ("number" if is_number(cell) else "text")


def column_kind(cells: list[str]) -> str:
    """What most of a column's cells are. A few suffice to tell."""
    kinds = Counter(map(cell_kind, cells[:: len(cells) // 8 or 1]))
    if kinds["empty"] or len(kinds) > 1 or kinds["date"]:
        kinds = Counter(map(cell_kind, cells))
    if kinds["stamp"]:
        kinds["stamp"] += kinds.pop("date", 0)
    del kinds["empty"]
    return max(kinds, key=lambda kind: (kinds[kind], kind != "text"), default="empty")


def _filled(row: list[str]) -> int:
    return len(row) - row.count("")


def fitted(row: list[str], width: int) -> list[str]:
    return row if len(row) == width else (row + [""] * width)[:width]


def find_layout(rows: list[list[str]], header: int | bool | None, wide: bool) -> Layout:
    """`header` is the key of that name. A `wide` table has a header, even if it is all numbers."""
    full = [row for row in rows if _filled(row) > 1] or rows
    data = [row for row in full if any(map(_DATA.match, row[:50]))]
    widths = Counter(len(row) for row in data[len(data) // 3 :] or full)
    width = max(widths, key=lambda each: (widths[each], each))
    body = [row for row in data if len(row) == width]
    start = _first_row(rows, body[len(body) // 2 :], width) if body else len(rows)
    if header is not None and not isinstance(header, bool):
        start, above = header, rows[header - 1 : header]
    elif header is False:
        above = []
    else:
        above = _header_rows(rows[:start], width)
        if above and start < len(rows):  # whatever lies between the header and the data is counted as rows
            start = 1 + next(index for index, row in enumerate(rows) if row is above[-1])
            above = _merged(rows[: start - 1], above[0]) + above if len(above) == 1 else above
        elif not above and start < len(rows) and (wide or header or _counts_up(rows[start])):
            start, above = start + 1, [rows[start]]
    if above and all(len(row) == width - 1 for row in above) and _has_row_names(body):
        above = [["", *row] for row in above]
    width = max(
        [width, *(max((i + 1 for i, cell in enumerate(row) if cell), default=0) for row in above[-1:])]
    )
    return Layout([fitted(row, width) for row in above], start, width)


def _merged(before: list[list[str]], header: list[str]) -> list[list[str]]:
    """The row above a header that repeats itself, if it names each repeat once, as merged cells do."""
    groups = Counter(filter(None, header)).most_common(1)[0][1]
    if not before or groups < 2 or _filled(row := fitted(before[-1], len(header))) != groups:
        return []
    names: Iterator[str] = accumulate(row, lambda last, cell: cell or last)
    return [[name if below else "" for name, below in zip(names, header, strict=True)]]


def _has_row_names(body: list[list[str]]) -> bool:
    """R writes no header over its row names."""
    return any(row[-1] for row in body) and len({row[0] for row in body}) == len(body)


def _counts_up(row: list[str]) -> bool:
    """A label followed by 1960, 1961, 1962, … heads a table."""
    numbers = [int(cell) for cell in row if cell.isascii() and cell.isdigit()]
    return (
        len(numbers) > 3
        and numbers == list(range(numbers[0], numbers[0] + len(numbers)))
        and not row[0].isdigit()
    )


def _first_row(rows: list[list[str]], body: list[list[str]], width: int) -> int:
    kinds = [column_kind([row[column] for row in body]) for column in range(min(width, 50))]
    times = [column for column, kind in enumerate(kinds) if kind in ("stamp", "date", "clock")]
    numbers = [column for column, kind in enumerate(kinds) if kind == "number"]
    if not times + numbers:
        return len(rows)
    key = (times + numbers)[0]

    def is_data(row: list[str]) -> bool:
        if len(row) <= max(key, 1):
            return False
        if times:
            return cell_kind(row[key]) in ("stamp", "date", "clock") and (
                len(row) >= width or has_numbers(row)
            )
        found = {cell_kind(cell) for column, cell in enumerate(row[:50]) if column in numbers}
        return cell_kind(row[key]) == "number" and found <= {"number", "empty"} and _filled(row) > 1

    def has_numbers(row: list[str]) -> bool:
        return any(cell_kind(row[column]) == "number" for column in numbers if column < len(row))

    start = next((index for index, row in enumerate(rows) if is_data(row)), len(rows))
    # Faulty rows at the top of the data are not headers: they must be counted.
    while start and len(row := rows[start - 1]) > key and not _NAMES_TIME.fullmatch(row[key]):
        named = any(len(each) > key and each[key] for each in _header_rows(rows[: start - 1], width))
        timelike = row[key][:1].isdigit() and len(row[key]) > 3 and cell_kind(row[key]) != "number"
        if named + timelike + has_numbers(row) < 2:
            break
        start -= 1
    return start


def _header_rows(above: list[list[str]], width: int) -> list[list[str]]:
    """The last unbroken run of rows, from the first in it that names most columns."""
    run: list[list[str]] = []
    for row in reversed(above):
        if not _filled(row) and run and any(_filled(each) > 1 for each in run):
            break
        if _filled(row) and not all(re.fullmatch(r"[-=+:]*", cell) for cell in row):
            run.insert(0, row)
    most = max(map(_filled, run), default=0)
    for index, row in enumerate(run):
        if len(row) >= width - 1 and _filled(row) >= max(most - 1, 1 if row[0] == "" else 2):
            return [each for each in run[index:] if len(each) >= width - 1 and (len(each) > 1)]
    return []
