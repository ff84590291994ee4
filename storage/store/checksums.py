"""Listing the chunks of a store, and reading them back against their checksums."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import icechunk
import numpy as np
import polars as pl
import zarr
from zarr.core.sync import sync

from .arrays import digest
from .blobs import BLOBS
from .fields import view_of
from .ledger import TABLES, read_index, read_pages, read_table
from .pieces import read_pieces
from .repository import Snapshot, cause_of
from .schema import OBSERVATIONS, split_group

Index = tuple[int, ...]


class Damage(NamedTuple):
    snapshot: str
    chunk: str  # its Zarr key, or the array or snapshot whose list of chunks is unreadable
    cause: str


def attempt(snapshot: Snapshot, what: str, read: Callable[[], object]) -> list[Damage]:
    try:
        read()
    except (KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # Rust panics on some damage, and a panic is no Exception
        return [Damage(snapshot.id, what, cause_of(error))]
    return []


def arrays_of(repository: icechunk.Repository, snapshot: Snapshot) -> dict[str, str]:
    """Each array's path, with a name for its list of chunks: equal in two snapshots if the lists are."""
    described = repository.inspect_snapshot(snapshot.id)
    nodes = (json.loads(described) if isinstance(described, str) else described)["nodes"]  # Icechunk 1, 2
    arrays = (node for node in nodes if node["node_type"] == "array")
    return {node["path"].strip("/"): json.dumps([node["id"], node["manifest_refs"]]) for node in arrays}


def chunks_of(snapshot: Snapshot, path: str) -> set[Index]:
    """The chunks that an array has, and those that the store's own records say it must have."""

    async def listed() -> set[Index]:
        return {tuple(index) async for index in snapshot.session.chunk_coordinates(f"/{path}")}

    chunks, view, variable = sync(listed()), view_of(snapshot, path), split_group(path)[1]
    if variable == OBSERVATIONS:
        digests = np.asarray(view.array("digests/observations")[...])
        chunks |= {(row, column, 0) for row, column in np.argwhere(digests).tolist()}
    elif variable == BLOBS:
        chunks |= set(read_index(view)["blob", "batch"].unique().iter_rows())
    return chunks


def check_chunks(snapshot: Snapshot, path: str, chunks: list[Index]) -> list[Damage]:
    damage: list[Damage] = []
    view, variable = view_of(snapshot, path), split_group(path)[1]

    def every() -> None:
        for index, read in (_blob_readers if variable == BLOBS else _array_readers)(view, variable, chunks):
            damage.extend(attempt(snapshot, "/".join([path, "c", *map(str, index)]), read))

    return attempt(snapshot, path, every) + damage


def _array_readers(snapshot: Snapshot, path: str, chunks: list[Index]) -> Iterator[tuple[Index, Callable]]:
    """Decoding checks a chunk's CRC. A digest also shows that a chunk of observations is the right one."""
    array = snapshot.array(path)
    digests = np.asarray(snapshot.array("digests/observations")[...]) if path == OBSERVATIONS else None
    for index in chunks:
        yield index, lambda index=index: _read(array, index, None if digests is None else digests[index[:2]])


def _read(array: zarr.Array, index: Index, expected: Any) -> None:
    place = tuple(slice(at * size, (at + 1) * size) for at, size in zip(index, array.chunks, strict=False))
    block = np.asarray(array[place])
    if expected is not None and digest(block, np.asarray(~np.isnan(block).all(axis=2))) != expected:
        raise OSError("its values do not match their recorded digest")


def _blob_readers(view: Snapshot, path: str, chunks: list[Index]) -> Iterator[tuple[Index, Callable]]:
    files = read_table(view, "files").filter(pl.col("blob").is_in([blob for blob, _ in chunks]))
    pieces, pages, tables = (
        read_index(view, slots=set(files["slot"])),
        read_table(view, "pages"),
        list(TABLES),
    )
    blobs = defaultdict(pieces.clear, pieces.partition_by("blob", "batch", as_dict=True))
    for index in chunks:
        if index[0]:
            yield index, lambda index=index: sum(1 for _ in read_pieces(view, blobs[index]))
        elif index[1] < len(tables):
            yield index, partial(read_table, view, tables[index[1]])
        else:
            yield index, partial(read_pages, view, pages.filter(page=index[1]))
