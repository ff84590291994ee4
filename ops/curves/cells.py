"""Many rows to one value a cell, whatever the order in which the rows came."""

from typing import NamedTuple

import numpy as np

from ..types import Array


class Settled(NamedTuple):
    rows: Array | slice  # those that count, in order of cell
    duplicates: Array  # the cell of each row that repeats another
    conflicts: Array  # the cell of each row that shares a stamp with another and differs from it


def settle(cell: Array, offset: Array, key: Array, value: Array, *, winner: bool) -> Settled:
    """Order rows by (cell, offset, key, value) and drop repeats; with `winner`, all but each cell's last."""
    none = cell[:0]
    if (cell[1:] > cell[:-1]).all():
        return Settled(slice(None), none, none)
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
        repeats = tied & (values[1:] == values[:-1]) & (winner | (keys[1:] == keys[:-1]))
    keep = np.append(~(same_cell if winner else repeats), True)
    return Settled(order[keep], cells[1:][repeats], cells[1:][tied & ~repeats])


def combine(cell: Array, value: Array, reduce: str) -> tuple[Array, Array]:
    """The cells and values that settled rows come to."""
    if reduce in ("first", "last") or not len(cell):
        return cell, value
    starts = np.flatnonzero(np.diff(cell, prepend=-1))
    total = np.add.reduceat(value, starts)
    return cell[starts], total if reduce == "sum" else total / np.diff(starts, append=len(cell))
