"""From a raw file to its tables, whatever holds them."""

from collections.abc import Iterator

from ..files import RawFile, at_hand
from .containers import Member, inner_members, members
from .cubes import cube_tables
from .delimited import delimited_table
from .records import is_json, json_table
from .source import Source
from .table import Table
from .text import Text
from .typed import columnar_tables, excel_tables, on_disk


def open_tables(file: RawFile, source: Source, batch_bytes: int) -> Iterator[Table]:
    """Each table can be read until the next is asked for. One without rows is passed over."""
    if file.is_folder:
        yield from cube_tables(file.as_store(), file.name, "zarr", source, batch_bytes)
        return
    with at_hand(file) as near:
        for member in members(near):
            yield from _member_tables(member, source, batch_bytes)


def _member_tables(member: Member, source: Source, batch_bytes: int) -> Iterator[Table]:
    if member.kind in ("zip", "tar"):
        with on_disk(member) as path:
            for inner in inner_members(member, path):
                yield from _member_tables(inner, source, batch_bytes)
    elif member.kind in ("parquet", "arrow", "stream"):
        yield from columnar_tables(member, source, batch_bytes)
    elif member.kind == "excel":
        yield from excel_tables(member, source, batch_bytes)
    elif member.kind == "netcdf":
        with on_disk(member) as path:
            yield from cube_tables(path, member.place, "netcdf", source, batch_bytes)
    else:
        text = Text(member, source.encoding)
        if table := (json_table if is_json(text.head) else delimited_table)(text, source, batch_bytes):
            yield table
