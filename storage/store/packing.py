"""Columns of 64-bit numbers in few bytes, without loss.

A column is cut into runs at its `edges`, which begin with 0 and end with its length. Each run is packed on
its own, but the arithmetic is done for all at once: threads that make many short calls to NumPy spend their
time waiting for each other.
"""

import struct
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numcodecs import blosc  # pyright: ignore[reportAttributeAccessIssue]
from numpy.typing import NDArray

Column = NDArray[Any]
SCALES = np.array([1, 1e2, 1e4, 1e6, 1e8])
SAMPLE = 32  # the values of a run that settle its scale
_HEADER = struct.Struct("<qBI")  # the number taken off, the bytes of each that is left, and of them all
_WIDTHS = np.array([1, 2**8, 2**16, 2**32], np.uint64)  # the least range that takes 1, 2, 4 and 8 bytes


def spread(values: Column, edges: Column) -> Column:
    """Each run's value for each of its rows, or one that broadcasts."""
    return values[0] if (values == values[0]).all() else values.repeat(np.diff(edges))


def pack(column: Column, edges: Column) -> list[bytes]:
    """Integers less their least, in the narrowest type that holds them. A constant takes only the header."""
    if not column.any():
        return [_HEADER.pack(0, 0, 0)] * (len(edges) - 1)
    low, high = (extreme.reduceat(column, edges[:-1]) for extreme in (np.minimum, np.maximum))
    widths = (2 ** np.searchsorted(_WIDTHS, (high - low).view(np.uint64), "right") // 2).tolist()
    above = column - spread(low, edges) if low.any() else column
    narrow, runs = {width: above.astype(f"<u{width}") for width in set(widths) - {0}}, []
    for least, width, (start, stop) in zip(low.tolist(), widths, pairwise(edges.tolist()), strict=True):
        data = blosc.compress(narrow[width][start:stop], b"lz4", 5, blosc.SHUFFLE) if width else b""
        runs.append(_HEADER.pack(least, width, len(data)) + data)
    return runs


def columns_in(data: memoryview) -> list[memoryview]:
    """Packed runs that lie end to end."""
    found = []
    while data:
        end = _HEADER.size + _HEADER.unpack_from(data)[2]
        found.append(data[:end])
        data = data[end:]
    return found


def unpack(runs: Sequence[bytes | memoryview], edges: Column) -> Column:
    lows, widths, _ = zip(*map(_HEADER.unpack_from, runs), strict=True)
    if not any(widths):
        return np.broadcast_to(spread(np.array(lows), edges), edges[-1])
    parts = [
        np.frombuffer(blosc.decompress(run[_HEADER.size :]) if width else bytes(rows), f"<u{width or 1}")
        for run, width, rows in zip(runs, widths, np.diff(edges).tolist(), strict=True)
    ]
    column = np.concatenate(parts, dtype=np.int64, casting="unsafe")
    return np.add(column, spread(np.array(lows), edges), column) if any(lows) else column


def steps(column: Column, edges: Column) -> Column:
    """Differences with the sign in their lowest bit, so that small ones of either sign are small."""
    if not column.any():
        return column
    rises = np.empty(len(column), np.int64)
    np.subtract(column[1:], column[:-1], rises[1:])
    rises[edges[:-1]] = column[edges[:-1]]
    signs = rises >> 63
    rises <<= 1
    return np.bitwise_xor(rises, signs, rises)


def summed(steps: Column, edges: Column) -> Column:
    if not steps.any():
        return steps
    rises, signs = (steps.view(np.uint64) >> 1).view(np.int64), steps & 1
    rises ^= np.negative(signs, signs)
    rises[edges[1:-1]] -= np.add.reduceat(rises, edges[:-1])[:-1]
    return np.cumsum(rises, out=rises)


def as_decimals(values: Column, edges: Column) -> tuple[Column, Column, Column]:
    """Each run's power of ten, the values times it as whole numbers, and by how much their bits then differ.

    Most values were written with a few decimals, and differ by nothing.
    """
    places = edges[:-1] + np.arange(SAMPLE)[:, None] * (np.diff(edges) // SAMPLE + 1)
    inside, sample = places < edges[1:], values.take(places, mode="clip")[..., None]
    with np.errstate(all="ignore"):  # a value that overflows only differs by more
        fits = ((np.rint(sample * SCALES) / SCALES == sample) & inside[..., None]).sum(axis=0)
        scales = SCALES[np.argmax(fits >= 0.9 * inside.sum(axis=0)[:, None], axis=1)]
        scaled = values * (scale := spread(scales, edges))
        whole = np.rint(scaled, scaled).astype(np.int64)
    rest = np.divide(whole, scale, scaled).view(np.int64)
    return scales, whole, np.subtract(values.view(np.int64), rest, rest)


def from_decimals(scales: Column, whole: Column, rest: Column, edges: Column) -> Column:
    bits = (whole / spread(scales, edges)).view(np.int64)
    return np.add(bits, rest, bits).view(np.float64)
