"""Headers of delimited text that do not fit their rows: too short for them, or changed further down."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence

from ... import InputError
from .layout import TIME_WORDS, Layout, cell_kind, fitted
from .lookup import plain_name

TIMES = ("stamp", "date", "clock")


def under_first_header(rows: list[list[str]]) -> list[list[str]]:
    """The rows above any header that names the columns anew. Only these show the first one's layout."""
    names, header, data = set[str](), [], False
    for at, row in enumerate(rows):
        if any(cell[:1].isdigit() for cell in row):
            data = True
        elif data and row != header and len(names.intersection(filter(None, row))) > max(1, len(header) / 2):
            return rows[:at]
        elif len(row) > len(header) and not (data and len(header) > 2):
            names, header, data = set(row), row, False
    return rows


def _split_number(rows: list[list[str]]) -> str:
    """A number of the first row, if every row seems to have one that its own comma has cut in two."""
    lines = [",".join(row) for row in rows]
    pointed = any(re.fullmatch(r"-?\d+\.\d+", cell) for row in rows for cell in row)
    number = r"[1-9]\d?\d?,\d{3}(\.\d+)?" if pointed else r"\d{1,7},\d+"
    found = [re.search(rf"(?<![^,])[^\w,]?{number}(?![^,])", line) for line in lines]
    return found[0][0] if found[0] and all(found) else ""


def _with_clock(top: list[str], row: list[str], layout: Layout) -> Layout:
    """Where spaces part the cells, a stamp is two under one name. Row numbers before it may have none."""
    kinds = list(map(cell_kind, row[:3]))
    date = next((at for at in (0, 1) if kinds[at : at + 2] == ["date", "clock"]), None)
    unnamed = len(row) - 1 - len(top)
    if date is None or unnamed not in (0, date) or not TIME_WORDS.fullmatch(top[date - unnamed]):
        return layout
    names = [""] * unnamed + top
    if date + 1 < len(names) and TIME_WORDS.fullmatch(names[date + 1]):
        return layout
    return layout._replace(headers=[[*names[: date + 1], "", *names[date + 1 :]]])


def fit_header(rows: list[list[str]], layout: Layout, separator: str, place: str) -> tuple[Layout, list[str]]:
    """The layout, and a note if rows are longer than their header. Numbers cut in two are refused."""
    top = next((row for row in reversed(rows[: layout.start]) if any(row)), [])
    named = len(top) - next((at for at, cell in enumerate(reversed(top)) if cell), 0)
    longer = [row for row in rows[layout.start :] if any(row[named:]) and len(row) == layout.width]
    if named < 2 or not longer or len(layout.headers) > 1:
        return layout, []
    if separator == " ":
        return _with_clock(top, longer[0], layout), []
    aligned = any(
        (TIME_WORDS.fullmatch(name) or name.lower() in ("start", "end")) and cell_kind(cell) in TIMES
        for name, cell in zip(top, longer[0], strict=False)
    )
    if not aligned and (not layout.headers or layout.headers[0][1:] == top):  # a title, or R's row names
        return layout, []
    if separator == "," and len(top) < layout.width and (number := _split_number(longer)):
        raise InputError(
            f'{place}: rows have {layout.width} cells under a header of {named}, so "{number}" may be one '
            "number cut at its comma. Save the file with such numbers in quotes. If they are two, set "
            "header = false under [source], and give the columns by position."
        )
    note = f"Rows have more cells than the {named} of their header. Check that no value is split or moved."
    return layout._replace(headers=[fitted(top, layout.width)]) if layout.headers else layout, [note]


def first_like_data(titles: list[list[str]]) -> int | None:
    """The first of the rows above the data that has one time and a number, however its cells are parted."""
    for at, row in enumerate(titles if len(titles) > 1 else ()):
        kinds = Counter(
            cell_kind(part) for cell in row[:20] for part in re.split(r"[;|\t]", cell, maxsplit=20)
        )
        if kinds["stamp"] + kinds["date"] == 1 and kinds["number"]:
            return at
    return None


def new_headers(
    data: bytes, headers: list[list[str]], split: Callable[[str], list[str]]
) -> Iterator[tuple[int, int, list[str]]]:
    """The start, end and cells of each line that heads the rows below it, as where files were appended."""
    names = {name for row in headers for name in row}
    anchors = {
        next((name for name in row if cell_kind(name) == "text"), max(row)).encode() for row in headers
    }
    # One byte is sought ten times faster than a word, and rows seldom hold all of a header's letters.
    if not (anchors := {each for each in anchors if each and all(map(data.__contains__, [*each, each]))}):
        return
    end = 0
    for found in re.finditer(rb"(?:%b)(?!\w)" % b"|".join(map(re.escape, anchors)), data):
        if found.start() < end or data[found.start() - 1 : found.start()].isalnum():
            continue
        start, end = data.rfind(b"\n", 0, found.start()) + 1, data.find(b"\n", found.end()) + 1 or len(data)
        cells = split(data[start:end].decode().strip("\r\n"))
        if cells[:1] != [""] and not headers[0][0] and len(cells) == len(headers[0]) - 1:
            cells = ["", *cells]  # R's row names
        while cells and not cells[-1]:
            cells.pop()
        kinds = [cell_kind(cell) for cell in cells if cell and cell not in names]
        plain = not set(kinds) & set(TIMES) and 2 * kinds.count("number") < len(cells) - 1
        if found[0].decode() in cells and plain and 2 * sum(map(bool, cells)) > max(2, len(headers[0])):
            yield start, end, cells


def is_repeat(cells: list[str], header: list[str], separator: str) -> bool:
    if separator == " ":  # the header may have been fitted to its rows
        return " ".join(cells).split() == " ".join(header).split()
    return fitted(cells, max(len(cells), len(header))) == header


def moved_columns(
    headers: list[list[str]], cells: list[str], columns: Sequence[int], place: str
) -> list[int]:
    """Where the `columns` of the first header lie under a later one."""
    if any(all(cells[each : each + 1] == [row[each]] for each in columns if row[each]) for row in headers):
        return list(columns)
    old, new = ([plain_name(name) or name for name in row] for row in (headers[0], cells))
    old, new = (headers[0], cells) if len(set(old)) < len(old) else (old, new)
    if len(headers) > 1 or any(old.count(old[each]) != 1 or new.count(old[each]) != 1 for each in columns):
        raise InputError(
            f'{place}: a header with other columns begins here ("{", ".join(cells)[:60]}"). '
            "Put the rows from there on in a file of their own."
        )
    return [new.index(old[column]) for column in columns]
