"""The rows that each file gave, kept in the store in small pieces.

Observations are merged from them. So files may be laid out in any way, one can be corrected after
its neighbours are deleted, and workers need share nothing but the store. Pieces hold names and values
as the files had them: symbols and splits are applied in the merge.
"""

import itertools
import json
from collections.abc import Iterator, Sequence
from typing import Any

import icechunk
import numpy as np
import polars as pl
import xxhash
from numpy.typing import NDArray

from .blobs import Key, blob_name, get_ranges, put_blob
from .placed import Piece, Placed, decode, decode_format_1, encode
from .repository import FORMAT, Snapshot

PIECE_ROWS = 2**15
JOINED_ROWS = 2**17  # of pieces that are read as one, which then stay in the processor's cache
JOINED_CURVES = 2**22  # and their names times their periods, for which splits and symbols make a table
FETCH = 32  # pieces asked for at once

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


def write_pieces(
    session: icechunk.Session, prefix: str, key: Key, rows: Placed, slots: NDArray[Any], edges: NDArray[Any]
) -> pl.DataFrame:
    """Store runs of rows as one blob, each under its slot, and return the index of its pieces."""
    starts = np.concatenate([np.arange(*run, PIECE_ROWS) for run in itertools.pairwise(edges.tolist())])
    pieces, reach = encode(rows, np.append(starts, edges[-1]))
    data, counts, names, periods, positions = zip(*pieces, strict=True)
    put_blob(session, prefix, key, list(data))
    lengths = np.array([*map(len, data)])
    columns = (
        slots[np.searchsorted(edges, starts, "right") - 1],
        *(np.full(len(data), each) for each in key),
        np.cumsum(lengths) - lengths,
        lengths,
        [*map(xxhash.xxh3_64_intdigest, data)],
        np.full(len(data), FORMAT),
        counts,
        reach,
        [*map(json.dumps, names)],
        _lists(periods),
        _lists(positions),
    )
    return pl.DataFrame(dict(zip(PIECES, columns, strict=True)), PIECES)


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
    if len(set(map(len, arrays))) == 1:
        return pl.Series(np.stack(arrays)).arr.to_list()
    row = np.repeat(np.arange(len(arrays)), [len(each) for each in arrays])
    cells = pl.DataFrame({"row": row, "cell": np.concatenate(arrays)})
    return cells.group_by("row", maintain_order=True).agg("cell")["cell"]


def read_pieces(view: Snapshot, pieces: pl.DataFrame) -> Iterator[Placed]:
    for version, piece in _stored(view, pieces):
        yield decode_format_1(piece) if version == 1 else decode([piece])


def read_joined(view: Snapshot, pieces: pl.DataFrame, *, order: bool) -> Iterator[tuple[int, Placed]]:
    """The same rows in fewer lots, each with its format. For `order`, see `decode`."""
    lot: list[Piece] = []
    rows = names = periods = 0
    for version, piece in _stored(view, pieces):
        rows, names, periods = rows + piece.rows, names + len(piece.names), periods + len(piece.periods)
        if lot and (version == 1 or rows > JOINED_ROWS or names * periods > JOINED_CURVES):
            yield FORMAT, decode(lot, order=order)
            lot, rows, names, periods = [], piece.rows, len(piece.names), len(piece.periods)
        if version == 1:
            yield version, decode_format_1(piece)
        else:
            lot.append(piece)
    if lot:
        yield FORMAT, decode(lot, order=order)


def _stored(view: Snapshot, pieces: pl.DataFrame) -> Iterator[tuple[int, Piece]]:
    """Each piece with its format."""
    for some in pieces.iter_slices(FETCH):
        entries = some.rows(named=True)
        for entry, data in zip(entries, _fetch(view, entries), strict=True):
            if xxhash.xxh3_64_intdigest(data) != entry["digest"]:
                name = blob_name(view.prefix, (entry["blob"], entry["batch"]))
                raise OSError(f"{name} does not match its checksum. Run `curvepanel verify`.")
            labels = np.array(entry["periods"], np.int64), np.array(entry["positions"], float)
            yield entry["format"], Piece(data, entry["rows"], json.loads(entry["names"]), *labels)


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
