"""Byte strings in a store, as a Zarr array of variable-length bytes with one in each chunk.

The chunks are not compressed, so that a part of one can be read by its range.
"""

import asyncio
import struct
import warnings
from collections.abc import Iterable

import icechunk
import zarr
from zarr.abc.store import RangeByteRequest
from zarr.core.buffer import default_buffer_prototype
from zarr.core.sync import sync
from zarr.dtype import VariableLengthBytes

from .repository import Snapshot

_HEADER = struct.Struct("<II")  # of the vlen-bytes codec: the count of items, and the length of the one
BLOBS = "ledger/blobs"
_SIDE = 2**30

Key = tuple[int, int]


def create_blobs(root: zarr.Group, prefix: str) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that the type is a registered extension, not core Zarr
        root.create_array(
            prefix + BLOBS,
            shape=(_SIDE, _SIDE),
            chunks=(1, 1),
            dtype=VariableLengthBytes(),
            compressors=None,
            dimension_names=("slot", "batch"),
            overwrite=True,
        )


def blob_name(prefix: str, key: Key) -> str:
    return f"{prefix}{BLOBS}/c/{key[0]}/{key[1]}"


def put_blob(session: icechunk.Session, prefix: str, key: Key, parts: list[bytes]) -> None:
    data = b"".join([_HEADER.pack(1, sum(map(len, parts))), *parts])
    sync(session.store.set(blob_name(prefix, key), default_buffer_prototype().buffer.from_bytes(data)))


def delete_blob(session: icechunk.Session, prefix: str, key: Key) -> None:
    sync(session.store.delete(blob_name(prefix, key)))


def get_ranges(view: Snapshot, ranges: Iterable[tuple[Key, int, int]]) -> list[bytes]:
    """The bytes at each (key, start, length), fetched together."""
    store, prototype = view.session.store, default_buffer_prototype()

    async def one(key: Key, start: int, length: int) -> bytes:
        start += _HEADER.size
        found = await store.get(
            blob_name(view.prefix, key), prototype, RangeByteRequest(start, start + length)
        )
        return b"" if found is None else found.to_bytes()

    async def every() -> list[bytes]:
        return await asyncio.gather(*(one(*each) for each in ranges))

    return sync(every())
