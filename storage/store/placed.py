"""Rows that have their places on a grid, and the bytes that pieces of them take."""

import struct
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numcodecs import blosc  # pyright: ignore[reportAttributeAccessIssue]

from .packing import Column, as_decimals, columns_in, from_decimals, pack, spread, steps, summed, unpack

_HEADER = struct.Struct("<qd")  # the points that a cell's number allows for, and the values' scale


class Placed(NamedTuple):
    """Rows that index three tables of labels. A piece's are in order of series, period and point."""

    names: Column
    periods: Column
    positions: Column
    series: Column
    period: Column
    point: Column
    offset: Column  # with `key` and `value`, the order of the rows in one cell
    key: Column
    value: Column

    def take(self, rows: slice | Column) -> "Placed":
        return Placed(*self[:3], *(column[rows] for column in self[3:]))


class Piece(NamedTuple):
    """Some rows as they are stored, with the labels that they use."""

    data: bytes
    rows: int
    names: Sequence[str]
    periods: Column
    positions: Column


def encode(rows: Placed, edges: Column) -> tuple[list[Piece], Column]:
    """A piece for each run of rows; and the points of each one's last period, up to the last with a row."""
    opens = np.append(True, (rows.series[1:] != rows.series[:-1]) | (rows.period[1:] != rows.period[:-1]))
    opens[edges[:-1]] = True
    starts = np.flatnonzero(opens)  # of the curves, which are far fewer than the rows
    curves = np.append(np.searchsorted(starts, edges[:-1]), len(starts))
    names, series = _own_labels(rows.names, rows.series[starts], curves)
    periods, period = _own_labels(rows.periods, rows.period[starts], curves)
    positions, point = [rows.positions] * len(names), rows.point
    if len(rows.positions):
        positions, point = _own_labels(rows.positions, point, edges)
    ends, counts = np.maximum.reduceat(point, starts) + 1, spread(np.array([*map(len, periods)]), curves)
    points, reach = (np.maximum.reduceat(each, curves[:-1]) for each in (ends, ends * (period == counts - 1)))
    cell = ((series * counts + period) * spread(points, curves)).repeat(np.diff(starts, append=len(point)))
    cell += point
    scales, whole, rest = as_decimals(rows.value, edges)
    columns = [pack(steps(each, edges), edges) for each in (cell, rows.offset, rows.key, whole)]
    headers = map(_HEADER.pack, points.tolist(), scales.tolist())
    data = map(b"".join, zip(headers, *columns, pack(rest, edges), strict=True))
    return list(map(Piece, data, np.diff(edges).tolist(), map(list, names), periods, positions)), reach


def _own_labels(labels: Column, index: Column, edges: Column) -> tuple[list[Column], Column]:
    """The labels that occur in each run, and the index renumbered to them."""
    bases = np.arange(len(edges)) * len(labels)
    used, index = _used(index + bases[:-1].repeat(np.diff(edges)), int(bases[-1]))
    firsts = np.searchsorted(used, bases[:-1])
    return np.split(labels[used % len(labels)], firsts[1:]), index - spread(firsts, edges)


def _used(index: Column, size: int) -> tuple[Column, Column]:
    """The numbers below `size` that occur, and the index renumbered to them."""
    if size > 8 * len(index):
        return np.unique(index, return_inverse=True)
    occurs = np.zeros(size, bool)
    occurs[index] = True
    return np.flatnonzero(occurs), (np.cumsum(occurs) - 1)[index]


def used_labels(labels: Column, index: Column) -> tuple[Column, Column]:
    used, index = _used(index, len(labels))
    return labels[used], index


def decode(pieces: Sequence[Piece], *, order: bool = True) -> Placed:
    """The rows of one piece after another. Without `order`, their offsets and keys are left at 0."""
    edges = np.cumsum([0, *(each.rows for each in pieces)])
    points, scales = map(np.array, zip(*(_HEADER.unpack_from(each.data) for each in pieces), strict=True))
    packed = list(zip(*(columns_in(memoryview(each.data)[_HEADER.size :]) for each in pieces), strict=True))
    zeros = np.broadcast_to(0, edges[-1])
    cell, offset, key, whole = (
        summed(unpack(runs, edges), edges) if wanted else zeros
        for runs, wanted in zip(packed, (True, order, order, True), strict=False)
    )
    curve, point = _divided(cell, spread(points, edges))
    series, period = _divided(curve, spread(np.array([len(each.periods) for each in pieces]), edges))
    names, series = _joined([np.array(each.names, object) for each in pieces], series, edges, sort=False)
    periods, period = _joined([each.periods for each in pieces], period, edges)
    positions = pieces[0].positions
    if len(positions):
        positions, point = _joined([each.positions for each in pieces], point, edges)
    value = from_decimals(scales, whole, unpack(packed[4], edges), edges)
    return Placed(names, periods, positions, series, period, point, offset, key, value)


def _divided(numbers: Column, by: Column) -> tuple[Column, Column]:
    """NumPy's `divmod` takes several times as long."""
    quotients = numbers // by
    multiples = quotients * by
    return quotients, np.subtract(numbers, multiples, multiples)


def _joined(
    tables: list[Column], index: Column, edges: Column, *, sort: bool = True
) -> tuple[Column, Column]:
    """One table for the runs' own, and the index renumbered to it."""
    if len(tables) == 1:
        return tables[0], index
    places, labels = pd.factorize(np.concatenate(tables), sort=sort)
    index += spread(np.cumsum([0, *map(len, tables[:-1])]), edges)
    return np.asarray(labels), places[index]


def decode_format_1(piece: Piece) -> Placed:
    cell, offset, key, value = np.frombuffer(blosc.decompress(piece.data), "<i8").reshape(4, -1)
    labels = np.array(piece.names, object), piece.periods, piece.positions
    return Placed(
        *labels, cell >> 44, cell >> 24 & 2**20 - 1, cell & 2**24 - 1, offset, key, value.view("<f8")
    )
