"""The rows that each file gave, kept in the store in small pieces.

Observations are merged from them. So files may be laid out in any way, one can be corrected after
its neighbours are deleted, and workers need share nothing but the store.
"""

import json
from collections.abc import Iterator
from typing import Any, NamedTuple

import icechunk
import numpy as np
import polars as pl
import xxhash
from numcodecs import blosc  # pyright: ignore[reportAttributeAccessIssue]
from numpy.typing import NDArray

from .blobs import blob_name, get_ranges, put_blob

PIECE_ROWS = 2**15
FETCH = 32  # pieces asked for at once

PIECES = pl.Schema(
    {
        "slot": pl.Int64(),  # with `batch`, the key of the blob
        "batch": pl.Int64(),
        "start": pl.Int64(),
        "length": pl.Int64(),
        "digest": pl.UInt64(),
        "rows": pl.Int64(),
        "names": pl.String(),  # a JSON list, which as one string costs little when daily files repeat it
        "periods": pl.List(pl.Int64),
        "positions": pl.List(pl.Float64),  # empty where points are steps of time
    }
)

NAMES = pl.col("names").str.json_decode(pl.List(pl.String))


class Placed(NamedTuple):
    """Rows in order of series, period and point, which index the three tables of labels."""

    names: NDArray[Any]
    periods: NDArray[Any]
    positions: NDArray[Any]
    series: NDArray[Any]
    period: NDArray[Any]
    point: NDArray[Any]
    offset: NDArray[Any]  # with `key` and `value`, the order of the rows in one cell
    key: NDArray[Any]
    value: NDArray[Any]


def write_pieces(session: icechunk.Session, slot: int, batch: int, rows: Placed) -> pl.DataFrame:
    """Store rows as one blob, and return the index of its pieces."""
    parts: list[bytes] = []
    index, start = [], 0
    for first in range(0, len(rows.value), PIECE_ROWS):
        part = slice(first, first + PIECE_ROWS)
        names, series = _used(rows.names, rows.series[part])
        periods, period = _used(rows.periods, rows.period[part])
        columns = np.empty((4, len(series)), "<i8")
        columns[0] = series << 44 | period << 24 | rows.point[part]
        columns[1], columns[2], columns[3] = rows.offset[part], rows.key[part], rows.value[part].view("<i8")
        data = blosc.compress(columns, b"lz4", 5, blosc.SHUFFLE)
        labels = json.dumps(names.tolist()), periods.tolist(), rows.positions.tolist()
        index.append((slot, batch, start, len(data), xxhash.xxh3_64_intdigest(data), len(series), *labels))
        parts.append(data)
        start += len(data)
    put_blob(session, (slot, batch), parts)
    return pl.DataFrame(index, schema=PIECES, orient="row")


def _used(labels: NDArray[Any], index: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """The labels that occur, and the index renumbered to them."""
    used = np.zeros(len(labels), bool)
    used[index] = True
    return labels[used], (np.cumsum(used) - 1)[index]


def read_pieces(session: icechunk.Session, pieces: pl.DataFrame) -> Iterator[Placed]:
    for some in pieces.iter_slices(FETCH):
        entries = some.rows(named=True)
        ranges = [((entry["slot"], entry["batch"]), entry["start"], entry["length"]) for entry in entries]
        for entry, (key, _, _), data in zip(entries, ranges, get_ranges(session, ranges), strict=True):
            if xxhash.xxh3_64_intdigest(data) != entry["digest"]:
                raise OSError(f"{blob_name(key)} does not match its checksum. Run `curvepanel verify`.")
            cell, offset, order, value = np.frombuffer(blosc.decompress(data), "<i8").reshape(4, -1)
            yield Placed(
                np.array(json.loads(entry["names"]), object),
                np.array(entry["periods"], np.int64),
                np.array(entry["positions"], float),
                cell >> 44,
                cell >> 24 & 2**20 - 1,
                cell & 2**24 - 1,
                offset,
                order,
                value.view("<f8"),
            )
