"""Many rows to one value a cell, whatever the order in which the rows came."""

from typing import NamedTuple

import numpy as np

from ..types import Array


class Settled(NamedTuple):
    rows: Array | slice  # those that count, in order of cell
    duplicates: Array  # the rows that repeat another
    conflicts: Array  # (conflict, 2): a row that shares its stamp with another and differs, and that other


def settle(
    cell: Array, offset: Array, key: Array, value: Array, *, winner: bool, bars: bool = False
) -> Settled:
    """Order rows by (cell, offset, key, value) and drop repeats.

    With `winner`, only each cell's last row is kept, and with `bars` only each stamp's last.
    """
    none = np.zeros((0, 2), int)
    if (cell[1:] > cell[:-1]).all():
        return Settled(slice(None), none[:, 0], none)
    order = np.argsort(cell, kind="stable")
    cells, offsets = cell[order], offset[order]
    same_cell = cells[1:] == cells[:-1]
    if (same_cell & (offsets[1:] < offsets[:-1])).any():
        order = np.lexsort((offset, cell))
        offsets = offset[order]
    tied = same_cell & (offsets[1:] == offsets[:-1])
    repeats = tied
    if tied.any():
        group = np.cumsum(np.append(True, ~tied))
        places = np.flatnonzero(np.append(tied, False) | np.append(False, tied))
        rows = order[places]
        order[places] = rows[np.lexsort((value[rows], key[rows], group[places]))]
        values, keys = value[order], key[order]
        repeats = tied & (values[1:] == values[:-1]) & (winner | bars | (keys[1:] == keys[:-1]))
    keep = np.append(~(same_cell if winner else tied if bars else repeats), True)
    rivals = np.flatnonzero(tied & ~repeats)[:, None] + np.arange(2)
    return Settled(order[keep], order[:-1][repeats], order[rivals])


def occurrence(*columns: Array) -> Array:
    """For each row of some 64-bit columns, how many before it are the same in all of them."""
    mixed = np.zeros(len(columns[0]), np.uint64)
    for column in columns:
        mixed = (mixed ^ column.view(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
        mixed ^= mixed >> np.uint64(29)
    order, places = np.argsort(mixed, kind="stable"), np.arange(len(mixed))
    starts = np.diff(mixed[order], prepend=~mixed[order[:1]]) != 0
    counts = np.empty(len(mixed), np.int64)
    counts[order] = places - np.maximum.accumulate(places * starts)
    return counts


def combine(cell: Array, value: Array, reduce: str) -> tuple[Array, Array]:
    """The cells and values that settled rows come to."""
    if reduce in ("first", "last") or not len(cell):
        return cell, value
    starts = np.flatnonzero(np.diff(cell, prepend=-1))
    total = np.add.reduceat(value, starts)
    return cell[starts], total if reduce == "sum" else total / np.diff(starts, append=len(cell))
