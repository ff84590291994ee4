"""The other task of ingest: merge pieces into the chunks of observations that they touch."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl
import zarr

from ... import InputError
from ...ops.curves.cells import combine, occurrence, settle
from ...ops.curves.volumes import fill_zeros, rises
from ...ops.types import Array
from ...storage.store.arrays import digest
from ...storage.store.pieces import FIRST, LAST, read_joined
from ...storage.store.repository import Snapshot
from ...storage.store.schema import OBSERVATIONS, TALLIES
from ...storage.store.writer import receipt, redeem
from ..config.words import label
from .clues import Clues, Extent, extent_of
from .rules import Factors
from .splits import Jumps, scan_tile
from .tiles import Merging, Tile

BYTES_A_ROW = 160  # while rows that share cells are sorted
STALE_POINTS = 10  # a curve of this many equal values is stale
ZEROS, UNKNOWN = TALLIES.index("zeros"), TALLIES.index("unknown")


class Merged(NamedTuple):
    receipt: bytes
    digests: Array
    tally: Array  # (time, block, tally)
    stale: dict[str, int]  # the series that have a stale curve, each with its last such period
    jumps: Jumps | None  # of prices
    clues: Clues


def merge_tile(ticket: bytes, staged: Snapshot, tile: Tile, merging: Merging, task_bytes: int) -> Merged:
    """Rebuild a tile from its pieces, and write the chunks that come out different."""
    clues, points = Clues(), staged.array(OBSERVATIONS).shape[2]
    values, extent, counts = tile_values(staged, tile, points, merging, task_bytes, clues)
    merged = write_tile(ticket, staged, tile, values, extent, counts, zero_is_stale=merging.unit != "shares")
    return merged._replace(
        jumps=scan_tile(values, tile.axes, extent) if merging.unit == "price" else None, clues=clues
    )


def write_tile(
    ticket: bytes,
    staged: Snapshot,
    tile: Tile,
    values: Array,
    extent: Extent,
    counts: Array,
    *,
    zero_is_stale: bool,
) -> Merged:
    """Write the chunks that differ from those stored, and complete each curve's `counts`."""
    session = redeem(ticket)
    stored = zarr.open_array(session.store, path=staged.path(OBSERVATIONS), mode="r+", zarr_format=3)
    (rows, columns), digests = tile.axes.chunks, np.zeros_like(tile.digests)
    seen, highest = extent.counts - counts[..., ZEROS], extent.highest
    stale = (seen >= STALE_POINTS) & (highest == extent.lowest) & (zero_is_stale | (highest != 0))
    counts[..., :3] = np.stack([seen > 0, seen, stale], axis=-1)
    places = {
        (i, j): np.s_[i * rows : (i + 1) * rows, j * columns : (j + 1) * columns]
        for i, j in np.ndindex(digests.shape)
    }
    for at, place in places.items():
        digests[at] = digest(values[place], seen[place] > 0)
    changed = [place for at, place in places.items() if digests[at] != tile.digests[at]]
    if 2 * len(changed) > len(places) and not digests[digests == tile.digests].any():
        changed = [np.s_[0:, 0:]]  # in one call, Zarr writes them side by side
    for down, across in changed:
        top, left = tile.corner[0] * rows + down.start, tile.corner[1] * columns + across.start
        block = values[down, across]
        stored[top : top + len(block), left : left + block.shape[1]] = block
    tally = np.add.reduceat(counts, np.arange(0, counts.shape[1], columns), axis=1)
    down, across = np.nonzero(stale)
    names, periods = tile.axes.series[across].tolist(), tile.axes.periods[down].tolist()
    return Merged(receipt(session), digests, tally, dict(zip(names, periods, strict=True)), None, Clues())


def tile_values(
    staged: Snapshot, tile: Tile, points: int, merging: Merging, task_bytes: int, clues: Clues
) -> tuple[Array, Extent, Array]:
    """A tile's values with their extent, and each curve's tallies, with all but the first three filled in."""
    axes = tile.axes
    values = np.full((*axes.shape[:2], points), np.nan)
    counts = np.zeros((*values.shape[:2], len(TALLIES)), np.int64)
    if not _scatter(staged, tile, merging, values):
        _reduce(staged, tile, merging, values, counts, task_bytes, clues)
    if merging.how.rows == "totals":
        values = rises(values.reshape(-1, points)).reshape(values.shape)
    extent = extent_of(values)
    clues.saw_tile(values, extent, axes, summed=merging.how.reduce == "sum" or merging.unit == "shares")
    if merging.frontier:  # what is yet to come of the last period is no zero
        period, seen = merging.frontier
        counts[..., ZEROS] = fill_zeros(
            values, np.where(axes.periods == period, axes.lengths.clip(0, seen), axes.lengths)
        )
    if merging.how.rows in ("bars", "totals") and (unknown := values < 0).any():
        values[unknown], counts[..., UNKNOWN] = np.nan, unknown.sum(axis=2)
    if counts[..., ZEROS].any() or counts[..., UNKNOWN].any():
        extent = extent_of(values)
    return values, extent, counts


def _rows(
    staged: Snapshot, tile: Tile, merging: Merging, pieces: pl.DataFrame, points: int, *, order: bool
) -> Iterator[list[Array]]:
    """The rows within the tile, renamed and adjusted: flat cell and value; in `order`, offset, key, slot."""
    axes, rules = tile.axes, merging.rules
    factors, applied = (Factors(each, merging.grid, axes.periods) for each in (rules.factors, rules.applied))
    column_of = {name: index * points for index, name in enumerate(axes.series)}
    outside, slots, ends, done = -(2**60), pieces["slot"].to_numpy(), pieces["rows"].cum_sum().to_numpy(), 0
    for version, raw in read_joined(staged, pieces, order=order or bool(factors.cuts or applied.cuts)):
        piece, value = rules.renamed(raw), raw.value
        if merging.how.bars and value.min() < 0:
            value = np.where(value < 0, -np.inf, value)  # so that a sum with an unknown bar is unknown
        if factors.cuts or applied.cuts:
            value = value * (factors.of(piece) / (applied.of(raw) if version == 1 else 1))
        column = np.fromiter(map(column_of.get, piece.names, itertools.repeat(outside)), int)
        row = np.minimum(np.searchsorted(axes.periods, piece.periods), len(axes.periods) - 1)
        lengths = np.where(axes.periods[row] == piece.periods, axes.lengths[row], 2**31)
        if not axes.positions and piece.point.max() >= lengths.min():
            _check_points(piece.periods[piece.period[piece.point >= lengths[piece.period]]], merging)
        row = np.where(axes.periods[row] == piece.periods, row * len(axes.series) * points, outside)
        point = (
            np.searchsorted(axes.positions, piece.positions)[piece.point] if axes.positions else piece.point
        )
        columns = [row[piece.period] + column[piece.series] + point, value]
        if order:
            sizes = np.diff(ends.clip(done, done + len(value)), prepend=done)
            columns += [piece.offset, piece.key, slots.repeat(sizes)]
        done += len(value)
        if row.min() < 0 or column.min() < 0:
            inside = columns[0] >= 0
            columns = [each[inside] for each in columns]
        yield columns


def _check_points(periods: Array, merging: Merging) -> None:
    """A point beyond its period's end would fall in another curve."""
    if len(periods):
        raise InputError(
            f"The store has rows of {label(periods.view('M8[ns]')[0])} that were placed under another "
            f"version of the calendar {merging.grid.period}. Pass --rebuild to make the panel anew."
        )


def _scatter(staged: Snapshot, tile: Tile, merging: Merging, values: Array) -> bool:
    """The usual case, in which no two rows share a cell. False if that is not so."""
    flat, rows = values.reshape(-1), 0
    for cell, value in _rows(staged, tile, merging, tile.pieces, values.shape[2], order=False):
        flat[cell] = value
        rows += len(cell)
        if rows > len(flat) or (cell[1:] == cell[:-1]).any():
            return False
    return rows == len(flat) - np.count_nonzero(np.isnan(flat))


def _reduce(
    staged: Snapshot,
    tile: Tile,
    merging: Merging,
    values: Array,
    counts: Array,
    task_bytes: int,
    clues: Clues,
) -> None:
    """Sort the rows of each cell, in as many runs of cells as it takes to fit in memory."""
    flat, points, periods, how = values.reshape(-1), values.shape[2], tile.axes.periods, merging.how
    parts = 1 + int(tile.pieces["rows"].sum()) * BYTES_A_ROW // (task_bytes // 2)
    edges = np.unique(np.linspace(0, len(flat), parts + 1).astype(int))
    for low, high in itertools.pairwise(edges):
        first, last = periods[np.array([low, high - 1]) // values[0].size]
        pieces = tile.pieces.filter(LAST.ge(first), FIRST.le(last))
        found = [
            [each[(columns[0] >= low) & (columns[0] < high)] for each in columns]
            for columns in _rows(staged, tile, merging, pieces, points, order=True)
        ]
        if not found:
            continue
        cell, value, offset, key, slot = map(np.concatenate, zip(*found, strict=True))
        del found
        if how.rows == "trades":  # like trades of one file each count, and another file's may repeat them
            key += occurrence(slot, cell, offset, key, value)
        settled = settle(cell, offset, key, value, winner=how.winner, bars=how.bars)
        conflicts = settled.conflicts[: 0 if how.rows in ("trades", "numbered", "totals") else None]
        if how.winner or how.bars:
            clues.saw_conflicts(
                periods[cell[conflicts[:, 0]] // values[0].size], offset[conflicts[:, 0]], value[conflicts]
            )
        cells, combined = combine(
            cell[settled.rows], value[settled.rows], "last" if how.winner else how.reduce
        )
        flat[cells] = combined
        for name, rows in (("duplicates", settled.duplicates), ("conflicts", conflicts[:, 0])):
            np.add.at(counts.reshape(-1, len(TALLIES))[:, TALLIES.index(name)], cell[rows] // points, 1)
