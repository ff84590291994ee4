"""Delimited text. Polars reads every regular chunk; only the lines near a fault are read in Python."""

import csv
import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from ... import InputError
from .aligned import Spans, column_spans, lined_up, whole_names
from .headings import first_like_data, fit_header, is_repeat, moved_columns, new_headers, under_first_header
from .layout import find_layout, fitted
from .source import Source
from .table import SAMPLE_ROWS, Batch, Table, check_width
from .text import QUOTED_LINES, Text

SEPARATORS = "\t;|,"  # of two that fit equally, the earlier: a comma may be a decimal one
CAREFUL_BYTES = 2**17
MOST_TITLE_LINES = 2000
# Polars 1 fills out a short first row unasked, and lacks the keyword.
SHORT_ROWS: dict[str, Any] = {} if pl.__version__.startswith("1.") else {"missing_columns": "insert"}


@dataclass(frozen=True)
class Dialect:
    separator: str  # a space stands for any run of them
    width: int
    skip: int  # lines above the data
    loose: bool  # rows leave out their empty last cells
    open_ended: bool  # the last column is often empty, so a separator after a filled one is no stray one
    spans: Spans  # where each column lies on the line, if spaces line them up


def _split(line: str, separator: str, strict: bool = False) -> list[str]:
    if '"' not in line:
        return line.split() if separator == " " else line.split(separator)
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True, strict=strict))


def _records(lines: list[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each record's first line and cells. A quote that is never closed spoils only its own line."""
    index = 0
    while index < len(lines):
        line, used = lines[index], 1
        if line.count('"') % 2:
            following = enumerate(lines[index + 1 : index + QUOTED_LINES], 2)
            used = next((count for count, each in following if each.count('"') % 2), 1)
        try:
            cells = _split("\n".join(lines[index : index + used]).rstrip("\r"), separator, used > 1)
        except csv.Error:
            cells, used = line.split(separator), 1
        yield index, [cell.strip() for cell in cells]
        index += used


def _cells(line: str, separator: str) -> list[str]:
    return next(_records([line], separator))[1]


def _separator(lines: list[str]) -> str:
    lines = [re.sub(r'"[^"]*"', "", line) if '"' in line else line for line in lines if line.strip()]
    whole = "".join(lines)

    def agreement(separator: str) -> int:
        if whole.count(separator) <= len(lines) / 5:
            return 0
        counts = Counter(line.rstrip(separator + "\r").count(separator) for line in lines)
        exact = Counter(line.count(separator) for line in lines)
        del counts[0], exact[0]
        return max([0, *counts.values(), *exact.values()])

    scores = {separator: agreement(separator) for separator in SEPARATORS}
    best = max(scores, key=scores.__getitem__)
    return best if scores[best] > len(lines) / 5 else " "


def _dialect(separator: str, width: int, skip: int, lines: list[str], body: list[list[str]]) -> Dialect:
    loose = sum(1 < len(row) < width for row in body) > max(2, len(body) // 10)
    open_ended = 2 * sum(row[width - 1 :] == [""] for row in body) > len(body)
    spans = column_spans(lines[skip:], width) if separator == " " else ()
    return Dialect(separator, width, skip, loose, open_ended, spans)


def delimited_table(text: Text, source: Source, batch_bytes: int) -> Table | None:
    """None if the text has no rows."""
    place = text.member.place
    lines = text.head.split(b"\n", MOST_TITLE_LINES)[:MOST_TITLE_LINES]
    titles = next((index for index, line in enumerate(lines) if line.strip() and line[:1] != b"#"), 0)
    decoded = [line.decode() for line in lines[: titles + SAMPLE_ROWS + 40]]
    if not any(line.strip() for line in decoded):
        return None
    separator = source.separator or _separator(decoded[titles:])
    check_width(place, max(line.count(separator) for line in decoded))
    starts, rows = zip(*_records(decoded, separator), strict=True)
    if separator == " ":
        rows = whole_names(rows, [decoded[start] for start in starts])
    header = source.header
    if header and header is not True:
        header = max(1, sum(start < header for start in starts))
    rows = under_first_header(list(rows)) if header is None or header is True else list(rows)
    layout = find_layout(rows, header, source.columns is not None)
    body = [row for row in rows[layout.start :] if any(row)]
    headed = separator != " " and sum(map(any, rows)) <= max(len(layout.headers), 1) + 4
    above = first_like_data(rows[: layout.start]) if header is None else None
    if layout.width < 2 or not (body or (headed and above is None)):
        raise InputError(
            f'{place}: no table of times and numbers was found; it begins "{decoded[titles][:60].strip()}". '
            "Set separator and header under [source], or narrow files."
        )
    if not body:
        return None
    if above is not None:
        text.notes.append(
            f"Line {starts[above] + 1} looks like data, but was taken for a title (header under [source])."
        )
    if source.header is not False:
        layout, notes = fit_header(rows, layout, separator, place)
        text.notes += notes
    dialect = _dialect(separator, layout.width, starts[layout.start], decoded, body)
    if dialect.spans:
        lines_of = zip(starts[layout.start :], rows[layout.start :], strict=False)
        body = [lined_up(decoded[start], dialect.spans) or row for start, row in lines_of if any(row)]
    sample = [fitted(row, layout.width) for row in body[:SAMPLE_ROWS]]
    batches = partial(_batches, text, dialect, layout.headers, batch_bytes)
    return Table(place, layout.headers, sample, batches, text.member.part, separator, notes=text.notes)


def _batches(
    text: Text,
    dialect: Dialect,
    headers: list[list[str]],
    batch_bytes: int,
    columns: Sequence[int],
    numbers: Collection[int],
) -> Iterator[Batch]:
    """Rows are read by the nearest header above them, and their columns named as under the first."""
    line, places, first = 1 + dialect.skip, list(columns), dialect

    def rows(data: bytes) -> Batch:
        nonlocal line
        typed = {place for place, column in zip(places, columns, strict=True) if column in numbers}
        batch = regular_batch(data, line, dialect, places, typed) or _mended(data, line, dialect, places)
        line += len(batch.lines) if isinstance(batch.lines, range) else data.count(b"\n")
        if places == list(columns):
            return batch
        moved = {str(column): batch.frame[str(at)] for column, at in zip(columns, places, strict=True)}
        return batch._replace(frame=pl.DataFrame(moved))

    for data in text.chunks(batch_bytes, dialect.skip):
        start = 0
        for top, end, cells in new_headers(data, headers, partial(_cells, separator=first.separator)):
            if dialect is first and any(is_repeat(cells, row, first.separator) for row in headers):
                continue
            if top > start:
                yield rows(data[start:top])
            places = moved_columns(headers, cells, columns, f"{text.member.place}, line {line}")
            if added := [cell for cell in cells if cell and cell not in headers[-1]]:
                text.notes.append(
                    f'The first header lacks "{added[0]}" of line {line}, so that was not read.'
                )
            dialect = replace(first, width=max(len(cells), max(places) + 1), open_ended=False, spans=())
            empty = pl.DataFrame(schema={str(column): pl.String for column in columns})
            yield Batch(empty, [], [(line, headers[-1])])  # to be counted as a repeated header
            start, line = end, line + 1
        if data := data[start:]:
            batch = rows(data)
            del data
            yield batch


def _count(data: bytes, character: str) -> int:
    view = np.frombuffer(data, np.uint8)
    return sum(
        int(np.count_nonzero(view[at : at + 2**18] == ord(character))) for at in range(0, len(view), 2**18)
    )


def _rectangular(data: bytes, dialect: Dialect, rows: int) -> bool:
    """Whether each line has its full number of separators outside quotes."""
    view = np.frombuffer(data, np.uint8)
    marks = np.flatnonzero(view == ord(dialect.separator))
    if b'"' in data:
        marks = marks[np.searchsorted(np.flatnonzero(view == ord('"')), marks) % 2 == 0]
    ends = np.append(np.flatnonzero(view == ord("\n")), len(view))[:rows]
    counts = np.diff(np.searchsorted(marks, ends), prepend=0)
    return bool(((counts == dialect.width - 1) | (dialect.loose & (counts < dialect.width))).all())


def regular_batch(
    data: bytes, line: int, dialect: Dialect, columns: Sequence[int], numbers: Collection[int]
) -> Batch | None:
    """The chunk as Polars reads it, if each line is one whole row."""
    quoted, last = b'"' in data, dialect.width - 1
    if dialect.separator == " " or (
        quoted and (_count(data, '"') % 2 or f'{dialect.separator} "'.encode() in data)
    ):
        return None
    for typed in (numbers, ()) if numbers else ((),):
        try:
            frame = pl.read_csv(
                data,
                has_header=False,
                separator=dialect.separator,
                schema={str(each): pl.Float64 if each in typed else pl.String for each in range(last + 1)},
                columns=sorted({*columns, last}),
                quote_char='"' if quoted else None,
                **SHORT_ROWS,
            )
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException):
            continue
        if quoted and len(frame) != _count(data, "\n") + (not data.endswith(b"\n")):
            return None
        # With no last cell empty no row is short, so the right total means that none is long either.
        simple = not frame[str(last)].null_count() and _count(data, dialect.separator) == last * len(frame)
        if simple or _rectangular(data, dialect, len(frame)):
            return Batch(frame, range(line, line + len(frame)))
        return None
    return None


def _mended(data: bytes, line: int, dialect: Dialect, columns: Sequence[int]) -> Batch:
    parts, start = [], 0
    while start < len(data):
        end = data.find(b"\n", start + CAREFUL_BYTES) + 1 or len(data)
        for _ in range(QUOTED_LINES * (data.count(b'"', start, end) % 2)):
            before, end = end, data.find(b"\n", end) + 1 or len(data)
            if data.count(b'"', before, end) % 2:
                break
        piece = data[start:end]
        regular = len(piece) < len(data) and regular_batch(piece, line, dialect, columns, ())
        parts.append(regular or _careful(piece, line, dialect, columns))
        start, line = end, line + piece.count(b"\n")
    return Batch(
        pl.concat([part.frame.select(map(str, columns)) for part in parts]),
        np.concatenate([np.asarray(part.lines, int) for part in parts]),  # pyright: ignore
        [row for part in parts for row in part.ragged],
    )


def _careful(data: bytes, line: int, dialect: Dialect, columns: Sequence[int]) -> Batch:
    rows, lines, ragged = [], [], []
    text = data.decode().strip("\x1a\0").split("\n")
    for index, cells in _records(text, dialect.separator):
        if dialect.spans and 1 < len(cells) < dialect.width:
            cells = lined_up(text[index], dialect.spans) or cells
        long = len(cells) > dialect.width and any(cells[dialect.width - dialect.open_ended :])
        if long or (len(cells) < dialect.width and not dialect.loose and any(cells)):
            ragged.append((line + index, cells))
        elif any(cells):
            cells = fitted(cells, dialect.width)
            rows.append([cells[column] or None for column in columns])
            lines.append(line + index)
    return Batch(
        pl.DataFrame(rows, {str(column): pl.String for column in columns}, orient="row"), lines, ragged
    )
