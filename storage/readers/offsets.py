"""The zones of Parquet and Arrow stamps that Polars refuses, or does not see."""

import base64
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from ..files import on_this_disk

_OFFSET = re.compile(rb"(?<=\x06\0\0\0)([-+])(\d\d):(?!00)(\d\d)(?=\0)")  # a string in Arrow's schema
_ARROW_SCHEMA = re.compile(rb"(?s)(?<=ARROW:schema\x18)[\x80-\xff]*.([A-Za-z0-9+/=]+)")
_INT96 = re.compile(rb"(?s)\x15\x06(?:\x25.|\x15.\x15.)\x18(.)")  # a column's type, then its name's length


def offset_text(minutes: int) -> str:
    return f"{'-' if minutes < 0 else '+'}{abs(minutes) // 60:02}:{abs(minutes) % 60:02}"


def with_offset(universal: Any, minutes: int) -> Any:
    """A column of UTC times as text on the clock of an offset, since Polars has no such zones."""
    universal = universal.dt.replace_time_zone("UTC")
    if not minutes:
        return universal
    return universal.dt.offset_by(f"{minutes}m").dt.to_string(f"%Y-%m-%d %H:%M:%S%.f{offset_text(minutes)}")


def read_footer(path: str, kind: str) -> tuple[int, bytes]:
    """Where a file's footer begins, and the footer, which holds the schema."""
    mark = 4 if kind == "parquet" else 6
    with open(path, "rb") as stream:
        if kind == "stream":  # which begins with its schema
            return 8, stream.read(min(2**24, int.from_bytes(stream.read(8)[4:], "little")))
        end = stream.seek(-mark - 4, os.SEEK_END)
        length = int.from_bytes(stream.read(4), "little")
        return (stream.seek(end - length), stream.read(length)) if length < end else (0, b"")


def _schema(footer: bytes) -> tuple[bytes, re.Match[bytes] | None]:
    """Bytes that hold Arrow's schema, and where Parquet has wrapped it."""
    if wrapped := _ARROW_SCHEMA.search(footer):
        with suppress(ValueError):
            return base64.b64decode(wrapped[1]), wrapped
    return footer, None


@contextmanager
def without_odd_offsets(path: str, start: int, footer: bytes) -> Iterator[tuple[str, int]]:
    """A path that Polars can read, and the offset in minutes that it could not, such as that of "+05:30".

    Arrow keeps instants, so a copy whose schema says "+00:00" has the same times.
    """
    schema, wrapped = _schema(footer)
    if not (found := _OFFSET.search(schema)):
        yield path, 0
        return
    schema = _OFFSET.sub(b"+00:00", schema)
    with open(path, "rb") as stream, on_this_disk(stream) as copy:
        with open(copy, "r+b") as writing:
            writing.seek(start + (wrapped.start(1) if wrapped else 0))
            writing.write(base64.b64encode(schema) if wrapped else schema)
        yield copy, (60 * int(found[2]) + int(found[3])) * (-1 if found[1] == b"-" else 1)


def needs_mending(path: str) -> bool:
    """Whether Polars alone would misread the stamps of a Parquet file."""
    footer = read_footer(path, "parquet")[1]
    return bool(_OFFSET.search(_schema(footer)[0]) or universal_columns(footer))


def universal_columns(footer: bytes) -> set[str]:
    """The INT96 columns of Spark and Hive, which write UTC without saying so. Impala writes a wall clock."""
    if b"org.apache.spark" not in footer and b"parquet-mr" not in footer:
        return set()
    names = (footer[each.end() : each.end() + ord(each[1])] for each in _INT96.finditer(footer))
    return {name.decode(errors="replace") for name in names}
