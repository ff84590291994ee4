"""Reading by the buffer rather than by the file: many small files as one, and a large one in parts.

Both are shortcuts for text with a row on each line, under one line of headers or none. The layout is settled
from one file, and whatever does not fit it is left to be read in the usual way.
"""

import codecs
import itertools
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import IO, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ... import InputError
from ..files import RawFile
from ..web import is_web
from .containers import members
from .delimited import Dialect, regular_batch
from .numbers import decimal_mark
from .offsets import needs_mending
from .opening import open_tables
from .read import Wanted, series_name, table_rows
from .rows import Rows, Tally
from .source import Source
from .table import Batch, Table

LINE = 2**16  # the longest that is looked for


class Irregular(InputError):
    """A buffer that is not what the shortcut takes it for."""


class Small(NamedTuple):
    """A small file's text."""

    file: RawFile
    header: bytes
    body: memoryview  # without its last line's end
    rows: int
    form: bytes  # equal for files that can be read together


def _header(start: bytes) -> bytes:
    """The first line, unless it holds a year or a longer number, as a row of data does."""
    line = start[: start.find(b"\n") + 1]
    return b"" if re.search(rb"\d{4}", line) and not line.startswith(codecs.BOM_UTF8) else line


def _is_plain(data: bytes, source: Source) -> bool:
    """Whether it is UTF-8 as it stands."""
    return data.isascii() or (
        source.encoding in (None, "utf-8") and "\ufffd" not in data.decode(errors="replace")
    )


def small_text(file: RawFile, source: Source, most: int) -> Small | None:
    """None unless the file is plain text of `most` bytes at most, once unpacked, and has rows."""
    if file.is_folder or is_web(file.url) or not 0 < file.size <= most:
        return None
    with file.open() as stream:
        held = replace(file, data=stream.read())
    found = members(held)
    if len(found) != 1 or found[0].kind != "text":
        return None
    with found[0].open() as stream:
        data = stream.read(most + 1)
    header, end = _header(data[:LINE]), len(data) - len(data[-64:]) + len(data[-64:].rstrip(b"\r\n"))
    first = data[len(header) : len(header) + LINE].partition(b"\n")[0]
    if len(data) > most or end <= len(header) or b"\0" in first or not _is_plain(data, source):
        return None
    body = memoryview(data)[len(header) : end]
    rows = 1 + int(np.count_nonzero(np.frombuffer(body, np.uint8) == ord("\n")))
    return Small(held, header, body, rows, header + re.sub(rb"[^-/:,;|\t ]", b"", first))


def _parsed(
    model: Table, header: bytes, data: bytes, columns: Sequence[int], numbers: Collection[int]
) -> Batch:
    """A buffer of lines that are each a row, laid out as the model's under that header."""
    fits = model.separator and len(model.headers) == bool(header)
    dialect = Dialect(model.separator, model.width, skip=0, loose=False, open_ended=False, spans=())
    if fits and (batch := regular_batch(data, 1, dialect, columns, numbers)):
        return batch
    raise Irregular


class Together(NamedTuple):
    rows: list[Rows]  # for each field
    edges: NDArray[np.int64]  # where each file's rows begin, and the last one's end
    whole: NDArray[np.bool_]  # for each file, whether it is among them: it lost no row
    tallies: list[Tally]  # for each field, with the notes that hold for every file


def read_together(files: Sequence[Small], wanted: Sequence[Wanted], zone: str) -> Together:
    """The rows of files of one form. Raises an InputError if they must be read one by one."""
    model, source = max(files, key=lambda each: each.rows), wanted[0].source
    data = b"\n".join([*(each.body for each in files), b""])
    counts, tallies, found = np.array([each.rows for each in files]), [Tally() for _ in wanted], []
    for table in open_tables(model.file, source, len(data)):
        if table.separator != "," and not (source.decimal or decimal_mark(itertools.chain(*table.sample))):
            raise Irregular  # each file must show for itself what 1.004 means
        parse = partial(_parsed, table, model.header, data)
        found += table_rows(
            table,
            model.file,
            wanted,
            tallies,
            zone,
            len(data),
            lambda *asked, parse=parse: iter([parse(*asked)]),
        )
    if len(found) != 1 or tallies[0].rows != counts.sum() or {"path", "columns"} & set(tallies[0].found):
        raise Irregular
    owner, whole = np.repeat(np.arange(len(files)), counts), np.ones(len(files), bool)
    for rows in found[0]:
        if rows.kept is not None:
            whole[owner[~rows.kept]] = False
    fields = [
        rows if whole.all() else rows.take(whole[owner if rows.kept is None else owner[rows.kept]])
        for rows in found[0]
    ]
    counts *= whole
    if "series" not in tallies[0].found:
        names, index = np.unique([series_name(each.file, source) for each in files], return_inverse=True)
        series = np.repeat(index, counts)
        fields = [replace(rows, names=names.tolist(), series=series) for rows in fields]
    return Together(fields, np.append(0, np.cumsum(counts)), whole, tallies)


def can_be_parted(file: RawFile) -> bool:
    """Whether it is text or Parquet of which any part can be read without the rest."""
    if file.is_folder or file.data is not None or is_web(file.url) or len(found := members(file)) != 1:
        return False
    if found[0].kind == "parquet":
        return found[0].path is not None and not needs_mending(found[0].path)
    with found[0].open() as stream:
        return found[0].kind == "text" and stream.seekable()


def read_part(
    file: RawFile,
    share: tuple[int, int],
    wanted: Sequence[Wanted],
    tallies: Sequence[Tally],
    zone: str,
    batch_bytes: int,
) -> Iterator[list[Rows]]:
    """The rows that begin in a `share` of a file's bytes. Raises an InputError if it must be read whole."""
    source = wanted[0].source
    for table in open_tables(file, source, batch_bytes):
        typed = table.unit == "row"
        batches = partial(
            _typed_part if typed else partial(_text_part, table, source), file, share, batch_bytes
        )
        yield from table_rows(table, file, wanted, tallies, zone, batch_bytes, batches)
    if any(tally.examples or any(why.startswith("not data") for why in tally.set_aside) for tally in tallies):
        raise Irregular  # a part knows neither the numbers of its lines nor what follows them


def _text_part(
    model: Table,
    source: Source,
    file: RawFile,
    share: tuple[int, int],
    batch_bytes: int,
    columns: Sequence[int],
    numbers: Collection[int],
) -> Iterator[Batch]:
    with file.open() as stream:
        header = _header(start := stream.read(LINE))
        if b"\0" in start or not model.separator:
            raise Irregular
        at, end = (_line_after(stream, max(each, len(header))) for each in share)
        while at < end:
            stop = min(end, _line_after(stream, at + batch_bytes))
            stream.seek(at)
            if not _is_plain(data := stream.read(stop - at), source):
                raise Irregular
            yield _parsed(model, header, data, columns, numbers)
            at = stop


def _line_after(stream: IO[bytes], place: int) -> int:
    """Where the first line begins that does not begin before a place."""
    stream.seek(max(0, place - 1))
    return place and place - 1 + len(stream.readline())


def _typed_part(
    file: RawFile, share: tuple[int, int], batch_bytes: int, columns: Sequence[int], _: Collection[int]
) -> Iterator[Batch]:
    scan = pl.scan_parquet(file.url, glob=False).select(pl.nth(each).alias(str(each)) for each in columns)
    try:
        rows, size = scan.select(pl.len()).collect().item(), max(1, batch_bytes // (16 * len(columns)))
        first, stop = (rows * each // file.size for each in share)
        for start in range(first, stop, 4 * size):
            for frame in scan.slice(start, min(4 * size, stop - start)).collect().iter_slices(size):
                yield Batch(frame, range(1, 1 + len(frame)))
    except pl.exceptions.PolarsError:
        raise Irregular from None
