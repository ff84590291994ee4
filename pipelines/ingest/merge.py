"""The other task of ingest: merge pieces into the chunks of observations that they touch."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import icechunk
import numpy as np
import polars as pl
import zarr

from ...ops.curves.cells import combine, settle
from ...ops.types import Array
from ...storage.store.arrays import digest
from ...storage.store.pieces import NAMES, read_pieces
from ...storage.store.repository import Snapshot
from ...storage.store.schema import OBSERVATIONS, TALLIES
from ...storage.store.writer import redeem
from .axes import Axes
from .splits import Jumps, scan_tile

BYTES_A_ROW = 160  # while rows that share cells are sorted
STALE_POINTS = 10  # a curve of this many equal values is stale
MOST_TILE_BYTES = 64 * 2**20


@dataclass(frozen=True)
class Tile:
    """A rectangle of whole chunks, with the pieces that reach into it."""

    corner: tuple[int, int]  # its first chunk
    axes: Axes  # its own part of them
    pieces: pl.DataFrame
    digests: Array  # of its chunks, as stored


class Merged(NamedTuple):
    session: icechunk.ForkSession
    digests: Array
    tally: Array  # (time, block, tally)
    stale: dict[str, int]  # the series that have a stale curve, each with its last such period
    jumps: Jumps


def reach(pieces: pl.DataFrame, axes: Axes) -> pl.DataFrame:
    """Each piece's row number, with a block of series in it and its first and last block of periods."""
    periods = pieces["periods"].list
    first = np.searchsorted(axes.periods, periods.first().to_numpy())
    last = np.searchsorted(axes.periods, periods.last().to_numpy(), "right") - 1
    blocks = np.arange(len(axes.series)) // axes.chunks[1]
    return (
        pieces.select(NAMES, first=first // axes.chunks[0], last=last // axes.chunks[0])
        .with_row_index("piece")
        .filter(first <= last)
        .explode("names")
        .join(pl.DataFrame({"names": axes.series.tolist(), "block": blocks}), on="names")
        .select("piece", "block", "first", "last")
        .unique()
    )


def plan_tiles(
    pieces: pl.DataFrame, changed: pl.DataFrame, axes: Axes, digests: Array, task_bytes: int, lanes: int
) -> list[Tile]:
    """Tiles that cover every chunk which a changed piece touches."""
    touched = np.zeros(axes.blocks, bool)
    for block, first, last in reach(changed, axes).drop("piece").unique().iter_rows():
        touched[first : last + 1, block] = True
    if not touched.any():
        return []
    rows, columns = axes.chunks
    earliest = axes.periods[touched.any(axis=1).argmax() * rows]
    pieces = pieces.filter(pl.col("periods").list.last() >= earliest)
    piece, block, first, last = reach(pieces, axes).to_numpy().T
    chunks = min(task_bytes // 3, MOST_TILE_BYTES) // (8 * rows * columns * axes.shape[2])
    chunks = max(1, min(chunks, int(touched.sum()) // (2 * lanes)))
    # A piece is read once by each tile that it reaches, so tiles lie the way that pieces do.
    height = min(
        axes.blocks[0], chunks if (last - first).mean() * len(piece) > len(piece) - len(pieces) else 1
    )
    width = max(1, chunks // height)
    tiles = []
    for top in range(0, axes.blocks[0], height):
        for left in range(0, axes.blocks[1], width):
            down, across = np.nonzero(touched[top : top + height, left : left + width])
            if not len(down):
                continue
            t0, t1, s0, s1 = (
                top + down.min(),
                top + down.max() + 1,
                left + across.min(),
                left + across.max() + 1,
            )
            inside = (block >= s0) & (block < s1) & (last >= t0) & (first < t1)
            own = axes.part(slice(t0 * rows, t1 * rows), slice(s0 * columns, s1 * columns))
            tiles.append(
                Tile((int(t0), int(s0)), own, pieces[np.unique(piece[inside])], digests[t0:t1, s0:s1])
            )
    return tiles


def merge_tile(ticket: bytes, staged: Snapshot, tile: Tile, reduce: str, task_bytes: int) -> Merged:
    """Rebuild a tile from its pieces, and write the chunks that come out different."""
    session = redeem(ticket)
    stored = zarr.open_array(session.store, path=OBSERVATIONS, mode="r+", zarr_format=3)
    rows, columns = tile.axes.chunks
    values, counts = tile_values(staged, tile, stored.shape[2], reduce, task_bytes)
    digests = np.zeros_like(tile.digests)
    for i, j in np.ndindex(digests.shape):
        place = np.s_[i * rows : (i + 1) * rows, j * columns : (j + 1) * columns]
        block = np.ascontiguousarray(values[place])
        seen = block.shape[2] - np.count_nonzero(np.isnan(block), axis=2)
        stale = (seen >= STALE_POINTS) & (np.fmax.reduce(block, axis=2) == np.fmin.reduce(block, axis=2))
        counts[place][..., :3] = np.stack([seen > 0, seen, stale], axis=-1)
        digests[i, j] = digest(block, seen > 0)
        if digests[i, j] != tile.digests[i, j]:
            top, left = (tile.corner[0] + i) * rows, (tile.corner[1] + j) * columns
            stored[top : top + len(block), left : left + block.shape[1]] = block
    tally = np.add.reduceat(counts, np.arange(0, counts.shape[1], columns), axis=1)
    down, across = np.nonzero(counts[..., TALLIES.index("stale")])
    names, periods = tile.axes.series[across].tolist(), tile.axes.periods[down].tolist()
    return Merged(
        session, digests, tally, dict(zip(names, periods, strict=True)), scan_tile(values, tile.axes)
    )


def tile_values(
    staged: Snapshot, tile: Tile, points: int, reduce: str, task_bytes: int
) -> tuple[Array, Array]:
    """A tile's values, and each curve's tallies, of which the duplicates and conflicts are filled in."""
    values = np.full((*tile.axes.shape[:2], points), np.nan)
    counts = np.zeros((*values.shape[:2], len(TALLIES)), np.int64)
    if not _scatter(staged, tile, values):
        _reduce(staged, tile, values, counts, reduce, task_bytes)
    return values, counts


def _rows(staged: Snapshot, tile: Tile, pieces: pl.DataFrame, points: int) -> Iterator[list[Array]]:
    """Each piece's rows within the tile, as (flat cell, offset, key, value)."""
    axes = tile.axes
    column_of = {name: index for index, name in enumerate(axes.series)}
    outside = -(2**60)
    for piece in read_pieces(staged.session, pieces):
        column = np.array(
            [column_of[name] * points if name in column_of else outside for name in piece.names]
        )
        row = np.minimum(np.searchsorted(axes.periods, piece.periods), len(axes.periods) - 1)
        row = np.where(axes.periods[row] == piece.periods, row * len(axes.series) * points, outside)
        point = (
            np.searchsorted(axes.positions, piece.positions)[piece.point] if axes.positions else piece.point
        )
        columns = [row[piece.period] + column[piece.series] + point, piece.offset, piece.key, piece.value]
        if row.min() < 0 or column.min() < 0:
            inside = columns[0] >= 0
            columns = [each[inside] for each in columns]
        yield columns


def _scatter(staged: Snapshot, tile: Tile, values: Array) -> bool:
    """The usual case, in which no two rows share a cell. False if that is not so."""
    flat, rows = values.reshape(-1), 0
    for cell, _, _, value in _rows(staged, tile, tile.pieces, values.shape[2]):
        flat[cell] = value
        rows += len(cell)
        if rows > len(flat):
            return False
    return rows == len(flat) - np.count_nonzero(np.isnan(flat))


def _reduce(staged: Snapshot, tile: Tile, values: Array, counts: Array, reduce: str, task_bytes: int) -> None:
    """Sort the rows of each cell, in as many runs of cells as it takes to fit in memory."""
    flat, points, periods = values.reshape(-1), values.shape[2], tile.axes.periods
    parts = 1 + int(tile.pieces["rows"].sum()) * BYTES_A_ROW // (task_bytes // 2)
    edges = np.unique(np.linspace(0, len(flat), parts + 1).astype(int))
    for low, high in itertools.pairwise(edges):
        first, last = periods[np.array([low, high - 1]) // values[0].size]
        span = pl.col("periods").list
        found = [
            [each[(columns[0] >= low) & (columns[0] < high)] for each in columns]
            for columns in _rows(
                staged, tile, tile.pieces.filter(span.last() >= first, span.first() <= last), points
            )
        ]
        if not found:
            continue
        cell, offset, key, value = map(np.concatenate, zip(*found, strict=True))
        del found
        settled = settle(cell, offset, key, value, winner=reduce in ("first", "last"))
        cells, combined = combine(cell[settled.rows], value[settled.rows], reduce)
        flat[cells] = combined
        for name in ("duplicates", "conflicts"):
            np.add.at(
                counts.reshape(-1, len(TALLIES))[:, TALLIES.index(name)], getattr(settled, name) // points, 1
            )
