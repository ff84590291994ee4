"""The rows that each file gave, kept in the store in small pieces.

Observations are merged from them. So files may be laid out in any way, one can be corrected after
its neighbours are deleted, and workers need share nothing but the store. Pieces hold names and values
as the files had them: symbols and splits are applied in the merge.
"""

import itertools
import json
import struct
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import icechunk
import numpy as np
import polars as pl
import xxhash
from numcodecs import blosc  # pyright: ignore[reportAttributeAccessIssue]
from numpy.typing import NDArray

from .blobs import Key, blob_name, get_ranges, put_blob
from .packing import as_decimals, from_decimals, pack, steps, summed, unpack
from .repository import FORMAT, Snapshot

PIECE_ROWS = 2**15
FETCH = 32  # pieces asked for at once
_HEADER = struct.Struct("<qd")  # the points that a cell's number allows for, and the values' scale

PIECES = pl.Schema(
    {
        "slot": pl.Int64(),  # of its file
        "blob": pl.Int64(),  # with `batch`, the key of the blob, which small files share
        "batch": pl.Int64(),
        "start": pl.Int64(),
        "length": pl.Int64(),
        "digest": pl.UInt64(),
        "format": pl.Int64(),
        "rows": pl.Int64(),
        "reach": pl.Int64(),  # the points of its last period, up to the last that has a row
        "names": pl.String(),  # a JSON list, which as one string costs little when daily files repeat it
        "periods": pl.List(pl.Int64),
        "positions": pl.List(pl.Float64),  # empty where points are steps of time
    }
)

NAMES = pl.col("names").str.json_decode(pl.List(pl.String))
FIRST, LAST = pl.col("periods").list.first(), pl.col("periods").list.last()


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

    def take(self, rows: slice | NDArray[Any]) -> "Placed":
        return Placed(*self[:3], *(column[rows] for column in self[3:]))


def write_pieces(
    session: icechunk.Session, prefix: str, key: Key, files: Sequence[tuple[int, Placed]]
) -> pl.DataFrame:
    """Store the rows of some slots as one blob, and return the index of its pieces."""
    parts: list[bytes] = []
    index, start = [], 0
    for slot, rows in files:
        for first in range(0, len(rows.value), PIECE_ROWS):
            piece = _tight(rows.take(slice(first, first + PIECE_ROWS)))
            data, reach = _encode(piece), int(piece.point[piece.period == len(piece.periods) - 1].max()) + 1
            place = (*key, start, len(data), xxhash.xxh3_64_intdigest(data), FORMAT)
            labels = json.dumps(piece.names.tolist()), piece.periods, piece.positions
            index.append((slot, *place, len(piece.value), reach, *labels))
            parts.append(data)
            start += len(data)
    if not parts:
        return PIECES.to_frame()
    put_blob(session, prefix, key, parts)
    columns = zip(PIECES.items(), zip(*index, strict=True), strict=True)
    return pl.DataFrame(
        (_lists(cells) if kind == pl.List else pl.Series(cells, dtype=kind)).alias(name)
        for (name, kind), cells in columns
    )


def shared_text(column: pl.Series) -> pl.Series:
    """With each distinct text held once. The lists of names that daily files repeat are most of an index."""
    distinct = column.unique()
    places = column.replace_strict(distinct, pl.int_range(len(distinct), eager=True)).cast(pl.Int64)
    return pl.Series(column.name, distinct.to_list(), pl.String).gather(places)


def one_index(parts: Sequence[pl.DataFrame]) -> pl.DataFrame:
    index = pl.concat([PIECES.to_frame(), *parts], rechunk=True)
    return index.with_columns(shared_text(index["names"]))


def _lists(arrays: Sequence[NDArray[Any]]) -> pl.Series:
    """Arrays that are all empty or none, as a column. Polars would convert them one by one, which is slow."""
    if not len(arrays[0]):
        return pl.Series([[]], dtype=pl.List(pl.Float64)).new_from_index(0, len(arrays))
    row = np.repeat(np.arange(len(arrays)), [len(each) for each in arrays])
    cells = pl.DataFrame({"row": row, "cell": np.concatenate(arrays)})
    return cells.group_by("row", maintain_order=True).agg("cell")["cell"]


def _tight(rows: Placed) -> Placed:
    """With only the names and periods that occur."""
    names, series = used_labels(rows.names, rows.series)
    periods, period = used_labels(rows.periods, rows.period)
    return rows._replace(names=names, series=series, periods=periods, period=period)


def used_labels(labels: NDArray[Any], index: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """The labels that occur, and the index renumbered to them."""
    low, high = int(index.min()), int(index.max())
    used, index = np.zeros(high + 1 - low, bool), np.subtract(index, low, dtype=np.int64)
    used[index if high > low else 0] = True
    return labels[low : high + 1][used], index if used.all() else (np.cumsum(used) - 1)[index]


def _encode(piece: Placed) -> bytes:
    points, (scale, whole, rest) = int(piece.point.max()) + 1, as_decimals(piece.value)
    cell = (piece.series * len(piece.periods) + piece.period) * points + piece.point
    order = (steps(column) if column.any() else column for column in (piece.offset, piece.key))
    return b"".join([_HEADER.pack(points, scale), *map(pack, (steps(cell), *order, steps(whole), rest))])


def _decode(data: bytes, rows: int, periods: int) -> tuple[NDArray[Any], ...]:
    (points, scale), start, columns = _HEADER.unpack_from(data), _HEADER.size, []
    for _ in range(5):
        column, start = unpack(data, start, rows)
        columns.append(column)
    cell, offset, key, whole = (summed(each) if each.any() else each for each in columns[:4])
    curve = cell // points
    series = curve // periods
    value = from_decimals(scale, whole, columns[4])
    return series, curve - series * periods, cell - curve * points, offset, key, value


def _decode_format_1(data: bytes) -> tuple[NDArray[Any], ...]:
    cell, offset, key, value = np.frombuffer(blosc.decompress(data), "<i8").reshape(4, -1)
    return cell >> 44, cell >> 24 & 2**20 - 1, cell & 2**24 - 1, offset, key, value.view("<f8")


def read_pieces(view: Snapshot, pieces: pl.DataFrame) -> Iterator[Placed]:
    for some in pieces.iter_slices(FETCH):
        entries = some.rows(named=True)
        for entry, data in zip(entries, _fetch(view, entries), strict=True):
            if xxhash.xxh3_64_intdigest(data) != entry["digest"]:
                name = blob_name(view.prefix, (entry["blob"], entry["batch"]))
                raise OSError(f"{name} does not match its checksum. Run `curvepanel verify`.")
            periods = np.array(entry["periods"], np.int64)
            old = entry["format"] == 1
            yield Placed(
                np.array(json.loads(entry["names"]), object),
                periods,
                np.array(entry["positions"], float),
                *(_decode_format_1(data) if old else _decode(data, entry["rows"], len(periods))),
            )


def _fetch(view: Snapshot, entries: list[dict[str, Any]]) -> Iterator[bytes]:
    """Each piece's bytes. Neighbours in a blob come in one request."""
    runs: list[tuple[Key, list[int]]] = []
    for entry in entries:
        key, start = (entry["blob"], entry["batch"]), entry["start"]
        if not runs or (runs[-1][0], runs[-1][1][-1]) != (key, start):
            runs.append((key, [start]))
        runs[-1][1].append(start + entry["length"])
    found = get_ranges(view, [(key, edges[0], edges[-1] - edges[0]) for key, edges in runs])
    for (_, edges), data in zip(runs, found, strict=True):
        yield from (data[start - edges[0] : end - edges[0]] for start, end in itertools.pairwise(edges))
